"""``spectrax select``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spectrax as sx
from spectrax.cli.main import main
from tests.sampling.helpers import picks


@pytest.fixture
def forage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forage = sx.simulate.forage(40).nir.bin(10)
    forage = forage.assign_coords(done=("sample", (np.arange(40) == 5).astype(int)))
    sx.save(forage.assign_coords(set=forage.species), "forage.csv")
    return forage


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("kennard-stone -n 6 --init done", {"n": 6, "init": [5]}),
        (
            "kennard_stone --n 20 --metric mahalanobis --pcs 0.999 --groups species",
            {"n": 20, "metric": "mahalanobis", "pcs": 0.999, "groups": "species"},
        ),
        ("naes -n 4 --method random --seed 3", {"n": 4, "method": "random", "seed": 3}),
        (
            "shenk_west --d-min 0.3 --pcs 2 --remove-outliers",
            {"d_min": 0.3, "pcs": 2, "remove_outliers": True},
        ),
        ("puchwein -k 0.1 --pcs 3 --min-selected 4", {"k": 0.1, "pcs": 3, "min_selected": 4}),
        ("honigs -n 5 --kind reflectance", {"n": 5, "kind": "reflectance"}),
    ],
)
def test_a_csv_lists_the_picks_in_order(forage, command, options):
    method, *flags = command.split()
    assert main(["select", method, "forage.csv", "-o", "picks.csv", *flags]) == 0
    expected = getattr(forage.nir, method.replace("-", "_"))(**options)
    rows = pd.read_csv("picks.csv")
    assert rows["sample"].tolist() == forage.sample.values[picks(expected)].tolist()
    assert rows["order"].tolist() == list(range(1, len(rows) + 1))
    assert set(rows["set"]) == {"calibration"}
    assert rows["input_set"].tolist() == forage.species.values[picks(expected)].tolist()
    if method == "honigs":
        assert rows["bands [nm]"].tolist() == expected.bands.values.tolist()


def test_both_sets_of_duplex_and_the_rest(forage):
    expected = forage.nir.snv().nir.duplex(5)
    command = ["select", "duplex", "forage.csv", "-n", "5", "--preprocess", "snv", "-o"]
    assert main([*command, "picks.csv"]) == main([*command, "all.csv", "--all"]) == 0
    rows, everything = pd.read_csv("picks.csv"), pd.read_csv("all.csv")
    positions = picks(expected) + picks(expected, "validation")
    assert rows["sample"].tolist() == forage.sample.values[positions].tolist()
    assert rows["set"].tolist() == ["calibration"] * 5 + ["validation"] * 5
    assert everything["set"][positions].tolist() == rows["set"].tolist()
    assert (everything["set"] == "unused").sum() == 30


def test_pixels_of_a_cube(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    leaf = sx.simulate.apple_leaf(20, 30, 16)
    leaf = leaf.where(leaf.leaf).assign_coords(y=900 - 2.5 * np.arange(20))
    sx.save(leaf, "leaf.nc")
    expected = leaf.nir.kennard_stone(7, pcs=3)
    for output in ("picks.csv", "picks.nc"):
        assert main(["select", "kennard_stone", "leaf.nc", "-n7", "--pcs=3", "-o", output]) == 0
    assert f"Picked 7 of {int(leaf.leaf.sum())} spectra" in capsys.readouterr().out
    rows, (line, column) = pd.read_csv("picks.csv"), np.divmod(picks(expected), 30)
    assert (rows["y_index"].tolist(), rows["x"].tolist()) == (line.tolist(), column.tolist())
    assert rows["y"].tolist() == (900 - 2.5 * line).tolist()
    saved = xr.load_dataset("picks.nc")
    assert picks(saved) == picks(expected)
    assert leaf.nir.take(saved.calibration).shape == (7, 16)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("kennard_stone -o picks.csv", "Add -n"),
        ("kennard_stone -n 41 -o picks.csv", "there are 40"),
        ("puchwein -n 5 -o picks.csv", "does not take -n"),
        ("duplex -n 5 --groups speces -o picks.csv", "'species'"),
        ("naes -n 5 --pcs many -o picks.csv", "must be a number"),
        ("shenk_west --d-min 1e-12 -o picks.csv", "Nothing was picked"),
        ("honigs -n 5 -o picks.hdr", "Use .csv or .nc"),
        ("honigs -n 5 -o forage.csv --overwrite", "forage.csv"),
    ],
)
def test_a_mistake_gives_a_message_and_no_file(forage, command, message, capsys, tmp_path):
    before = (tmp_path / "forage.csv").read_bytes()
    method, *flags = command.split()
    assert main(["select", method, "forage.csv", *flags]) != 0
    assert message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
