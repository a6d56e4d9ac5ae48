import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import spectrax as sx
from spectrax.cli.commands import demo
from spectrax.cli.main import main

DATA_FILES = {"leaf.nc", "leaf_corrected.nc", "scab_model.nc", "scab_map.nc"}


def names_in(folder):
    return {path.name for path in folder.iterdir()} - {".spectrax-demo.json"}


@pytest.fixture
def quick(monkeypatch):
    """A small leaf, and no matplotlib."""
    monkeypatch.setattr(demo, "_SIZE", (135, 180, 16))
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)


def test_the_demo_corrects_the_leaf_and_finds_its_scab(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    folder = tmp_path / "spectrax-demo"
    assert names_in(folder) == {*DATA_FILES, "demo.png"}
    assert imread(folder / "demo.png").std() > 0.1

    raw, corrected, scab_map = (
        xr.load_dataarray(folder / f"{name}.nc") for name in ("leaf", "leaf_corrected", "scab_map")
    )
    assert all("simulated" in part.attrs["source"] for part in (raw, corrected, scab_map))
    weights = sx.load(folder / "scab_model.nc").preprocess.learned("vsn").weights.values
    pixel = raw.values[135, 180].astype(float)
    expected = (pixel - np.average(pixel, weights=weights)) / np.cov(pixel, aweights=weights) ** 0.5
    np.testing.assert_allclose(corrected[135, 180], expected, atol=1e-5)

    assert scab_map.attrs["flag_meanings"] == "healthy scab"
    np.testing.assert_array_equal(scab_map.notnull(), raw.leaf)
    right = (scab_map.values == raw.scab.values)[raw.leaf.values].mean()
    assert right > 0.98
    printed = capsys.readouterr()
    assert f"{right:.1%}" in printed.out
    assert printed.err == ""


def test_it_runs_twice_and_without_matplotlib_but_spares_changed_files(tmp_path, quick, capsys):
    folder = tmp_path / "new" / "folder"
    for _ in range(2):
        assert main(["demo", str(folder)]) == 0
        assert "'plot' extra" in capsys.readouterr().err
        assert names_in(folder) == DATA_FILES

    (folder / "scab_map.nc").write_text("mine now")
    assert main(["demo", str(folder)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (folder / "scab_map.nc").read_text() == "mine now"

    assert main(["demo", str(folder), "--overwrite", "--quiet"]) == 0
    assert capsys.readouterr().out == ""
    assert xr.load_dataarray(folder / "scab_map.nc").shape == (135, 180)


@pytest.mark.parametrize("name", sorted({*DATA_FILES, "demo.png"}))
def test_a_users_file_stops_it_before_anything_is_written(tmp_path, name, capsys):
    (tmp_path / name).write_text("mine")
    assert main(["demo", str(tmp_path)]) == 1
    assert name in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_in_place_of_the_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["demo", str(tmp_path / "taken")]) == 1
    assert "Cannot make the folder" in capsys.readouterr().err
