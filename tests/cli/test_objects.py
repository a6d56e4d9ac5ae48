"""``spectrax objects``, and the references and masks that other commands share with it."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.imaging.scenes import LEAF, WAVELENGTHS, discs, scene

REFERENCES = "--white scans/white.hdr --dark scans/dark.hdr --panel 0.5"
LAMP = 1000 + np.linspace(0, 500, 50)[:, None] + WAVELENGTHS


def run(command):
    return main(command.split() if isinstance(command, str) else command)


def save_counts(reflectance, path):
    counts = (100 + 2 * LAMP * reflectance).rename("counts")
    sx.save(counts, path, overwrite=True)


@pytest.fixture(autouse=True)
def _scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("scans")
    save_counts(scene(), "scans/tray10.hdr")
    save_counts(scene(discs(centres=[(20, 20)])), "scans/tray2.nc")
    save_counts(scene()[:3] * 0 + 0.5, "scans/white.hdr")
    save_counts(scene()[:3] * 0, "scans/dark.hdr")
    Path("scans/notes.txt").write_text("not a scan")


def test_a_folder_of_raw_scans_becomes_one_table():
    assert run(f"objects scans {REFERENCES} -o seeds.csv") == 0
    table = sx.open_spectra("seeds.csv")
    assert table["sample"].values.tolist() == ["tray2_1", "tray10_1", "tray10_2", "tray10_3"]
    assert table.file.values.tolist() == ["tray2.nc", *["tray10.hdr"] * 3]
    assert_array_equal(table.area, 81)
    assert_allclose(table.x, [20, 30, 10, 22])
    assert_allclose(table, np.outer([1.1, 1.1, 1.2, 1.3], LEAF), atol=1e-3)
    assert_array_equal(xr.load_dataarray("seeds_objects/tray10.labels.nc"), discs())
    assert Path("seeds_objects/tray2.png").read_bytes()[:4] == b"\x89PNG"


def test_an_unsure_mask_is_reported_with_its_scan_also_when_resuming(capsys):
    save_counts(scene((np.indices((40, 50))[1] < 22) * 1), "scans/crowded.nc")
    for more in ("", "--skip-existing"):
        assert run(f"objects scans {REFERENCES} -o seeds.csv --no-pictures --quiet {more}") == 0
        (said,) = [line for line in capsys.readouterr().err.splitlines() if "unsure" in line]
        assert "crowded.nc is unsure: it covers" in said


def test_unequal_rows_are_reported_with_their_scan_also_when_resuming(capsys):
    save_counts(scene(discs(centres=((10, 25), (28, 10), (29, 38)))), "scans/short.nc")
    command = f"objects scans/short.nc {REFERENCES} --in-rows -o seeds.csv --no-pictures"
    for more in ("", "--skip-existing"):
        assert run(f"{command} {more}") == 0
        assert "short.nc: The rows hold 1, 2 objects" in capsys.readouterr().err
    assert pd.read_csv("seeds.csv").x.round().tolist() == [25, 10, 38]


def test_a_run_resumes_and_notices_what_changed(capsys):
    command = f"objects scans {REFERENCES} -o seeds.csv --no-pictures"
    Path("scans/broken.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    assert run(command) == 1
    assert "1 of 3 inputs failed" in capsys.readouterr().err
    assert len(pd.read_csv("seeds.csv")) == 4

    def reused(more):
        assert run(f"{command} {more}") == 0
        return capsys.readouterr().out.count("as found before")

    save_counts(scene(), "scans/broken.nc")
    assert run(command) == 1
    assert reused("--skip-existing") == 2
    assert len(pd.read_csv("seeds.csv")) == 7
    save_counts(scene(), "scans/tray2.nc")
    assert reused("--skip-existing") == 2
    assert len(pd.read_csv("seeds.csv")) == 9
    os.remove("seeds.csv")
    assert reused("") == 3
    assert reused("--overwrite") == 0
    assert reused("--skip-existing --min-size 2") == 0
    os.utime("scans/white.img", (1e9, 1e9))
    assert reused("--skip-existing --min-size 2") == 0

    pd.read_csv("seeds.csv").assign(oil=1).to_csv("seeds.csv", index=False)
    assert run(f"{command} --skip-existing") == 1
    assert "your changes would be lost" in capsys.readouterr().err
    assert "oil" in pd.read_csv("seeds.csv")


def test_each_scan_may_have_its_own_references_and_regions():
    os.mkdir("own")
    for name, level in (("a", 1), ("b", 2)):
        save_counts(level * scene(), f"own/{name}.nc")
        sx.save((100 + 2 * LAMP * level + 0 * scene()[:2]), f"own/{name}_white.nc")
    corners = [[[29.5, 7.5], [31.5, 7.5], [31.5, 8.5], [29.5, 8.5]]]
    geometry = {"type": "Polygon", "coordinates": corners}
    spot = {"type": "Feature", "properties": {"name": "=spot"}, "geometry": geometry}
    Path("spot.geojson").write_text(json.dumps(spot))
    references = "--white own/{name}_white.nc --dark scans/dark.hdr"
    assert run(f"objects own {references} --mask spot.geojson -o t.csv --no-pictures") == 0
    table = sx.open_spectra("t.csv")
    assert_allclose(table, [scene()[8, 30:32].mean("x")] * 2)
    assert table["name"].values.tolist() == ["=spot"] * 2


def test_from_scans_to_a_model_its_predictions_and_its_map(capsys):
    labels = np.kron(np.arange(1, 21).reshape(4, 5), np.pad(np.ones((8, 8), int), 1))
    save_counts(scene(labels) / 4, "tray.nc")
    scan = ["tray.nc", *REFERENCES.split(), "--mask", "R900 > 0.05"]
    assert run(["objects", *scan, "-o", "seeds.csv", "--no-pictures"]) == 0
    oil = pd.DataFrame({"sample": [f"tray_{n}" for n in range(1, 21)], "oil": np.arange(1, 21)})
    oil[::-1].to_csv("oil.csv", index=False)
    fit = "calibrate seeds.csv --references oil.csv --y oil --components 1 --cv venetian"
    assert run(f"{fit} -o means.nc") == 0
    assert run([*fit.split(), "-o", "pixels.nc", "--limits-from", *scan]) == 0
    capsys.readouterr()
    shares = []
    for model in ("means.nc", "pixels.nc"):
        assert run(["apply", model, *scan, "-o", "map.nc", "--overwrite"]) == 0
        found = xr.load_dataset("map.nc")
        assert_array_equal(found.oil_predicted.notnull(), labels > 0)
        shares.append(found.outlier.values[labels > 0].mean())
        assert ("--limits-from" in capsys.readouterr().err) == (model == "means.nc")
    assert shares[0] > 0.95
    assert 0.03 < shares[1] < 0.11
    assert run(["objects", *scan, "--model", "pixels.nc", "-o", "oil.tsv", "--no-pictures"]) == 0
    assert_allclose(pd.read_csv("oil.tsv", sep="\t").oil_predicted, oil.oil, atol=0.05)
    assert pd.read_csv("oil.tsv", sep="\t").columns[-1] == "beyond_range"


@pytest.mark.parametrize("suffix", ["nc", "hdr", "tif"])
def test_the_other_commands_take_a_mask_and_references(suffix):
    inside = discs() == 2
    sx.save(xr.DataArray(255 * inside.astype("u1"), dims=("y", "x"), name="m"), f"mask.{suffix}")
    scan = f"scans/tray10.hdr {REFERENCES} --mask mask.{suffix} -q"
    assert run(f"select kennard_stone {scan} -n 9 -o picks.csv") == 0
    picks = pd.read_csv("picks.csv")
    assert inside[picks.y, picks.x].all()
    assert run(f"calibrate {scan} --model pca --components 1 -o pca.nc") == 0
    assert_allclose(sx.load("pca.nc").mean, scene().values[inside].mean(axis=0))
    assert run(f"fit center {scan} -o centre.nc") == 0
    assert_allclose(sx.load("centre.nc").learned("center")["mean"], scene().values[inside].mean(0))
    assert run(f"apply flat_field {scan} -o mask.{suffix} --overwrite") == 1


def test_a_panel_may_be_a_certificate():
    Path("panel.csv").write_text(
        "wavelength (nm),reflectance (%)\n"
        + "".join(f"{w},{w / 20}\n" for w in range(400, 1101, 50))
    )
    assert run(f"apply flat_field scans/tray10.hdr {REFERENCES} --panel panel.csv -o r.nc") == 0
    assert_allclose(sx.open_spectra("r.nc"), scene() * WAVELENGTHS / 1000, atol=1e-9)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("objects scans/tray2.nc --mask R900>1e9 -o t.csv", "The mask is empty"),
        ("objects scans/tray2.nc --mask ndiv -o t.csv", "did you mean"),
        ("objects scans/tray2.nc --mask absent.tif -o t.csv", "no file absent.tif"),
        ("objects scans/tray2.nc --mask scans/white.hdr -o t.csv", "a value for each pixel"),
        ("objects scans/tray2.nc -o t.hdr", "cannot hold a table"),
        ("objects scans/tray2.nc --panel 0.5 -o t.csv", "need a white reference"),
        ("objects . -o t.csv", "There is no scan in"),
        ("apply snv scans/tray2.nc --mask R900>1e9 -o t.nc", "leaves nothing"),
    ],
)
def test_mistakes(command, message, capsys):
    assert run(command) == 1
    assert message in capsys.readouterr().err
    assert not list(Path().glob("t.*"))


@pytest.mark.parametrize(
    "command",
    ["objects {0} --no-pictures -o {0}.csv", "apply raw {0}/*.hdr -o {0}_out/ --format hdr"],
)
def test_the_work_for_one_scan_does_not_grow_with_their_number(monkeypatch, command):
    calls, stat, listdir = [], os.stat, os.listdir

    def looks_per_scan(count):
        os.mkdir(folder := f"of{count}")
        for i in range(count):
            sx.save(scene(), f"{folder}/{i}.hdr")
        calls.clear()
        assert run(command.format(folder)) == 0
        return len(calls) / count

    monkeypatch.setattr(os, "stat", lambda *a, **k: calls.append(None) or stat(*a, **k))
    monkeypatch.setattr(os, "listdir", lambda p: calls.extend(listdir(p) * 20) or listdir(p))
    looks_per_scan(1)
    assert looks_per_scan(20) < 1.2 * looks_per_scan(2)


def test_one_scans_results_do_not_replace_another_scan(capsys):
    os.mkdir("seeds_objects")
    sx.save(scene(), other := "seeds_objects/tray2.labels.nc")
    assert run(f"objects scans/tray2.nc {other} --no-pictures -o seeds.csv") == 1
    assert "would destroy the input" in capsys.readouterr().err
    assert_array_equal(sx.open_spectra(other), scene())


def test_objects_are_split_limited_and_measured():
    save_counts(scene(discs(centres=[(20, 15), (20, 25), (2, 40)]).clip(0, 1)), "touch.nc")
    command = f"objects touch.nc {REFERENCES} --no-pictures --no-border --overwrite -o seeds.csv"
    assert run(f"{command} --split --shape --max-size 100") == 0
    table = sx.open_spectra("seeds.csv")
    assert table.shape == (2, LEAF.size)
    assert_allclose(table.x, [15, 25], atol=0.2)
    assert_allclose(table.width, 10, atol=1)
    assert run(f"{command} --max-size 100") == 1


@pytest.mark.parametrize("table", ["pixels.csv", "pixels.nc"])
def test_pixels_of_many_scans_go_into_one_model(table, capsys):
    command = f"objects scans {REFERENCES} --no-pictures --pixels 10 -o {table}"
    assert run(f"{command} --shape") != 0
    assert run(f"{command} --preprocess absorbance") == 0
    assert "40 pixels of 4 objects in 2 scans" in capsys.readouterr().out
    found, names = sx.open_spectra(table), ["tray2_1", "tray10_1", "tray10_2", "tray10_3"]
    assert_array_equal(found["object"], np.repeat(names, 10))
    assert "absorbance" in found.nir_recipe
    pd.DataFrame({"object": names, "kind": [*"aabb"]}).to_csv("kinds.csv", index=False)
    fit = f"calibrate {table} --references kinds.csv --y kind --groups object --model plsda"
    assert run(f"{fit} --components 2 -o kinds.nc") == 0
    assert sx.load("kinds.nc").predict(found).values.tolist() == [*"a" * 20, *"b" * 20]
