"""``spectrax transfer``."""

import pytest
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.cli.main import main

OLD = sx.simulate.forage(30)[:, ::20].astype(float)
NEW = OLD.copy(data=1.1 * OLD.values + 0.05)
FILES = ["--new", "new.csv", "--to", "old.csv"]


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.save(NEW[:8][::-1], "new.csv")
    sx.save(OLD[:8], "old.csv")
    fitted = OLD.nir.pls("nitrogen", 4, cv=None)
    fitted.save("model.nc")
    return fitted


def test_moves_a_model(model, capsys):
    assert main(["transfer", "model.nc", *FILES, "-o", "moved.nc"]) == 0
    assert "by slope_bias from 8 standards" in capsys.readouterr().out
    assert_allclose(sx.load("moved.nc").predict(NEW), model.predict(OLD), rtol=1e-6)


def test_without_a_model_it_saves_the_pipeline():
    assert main(["transfer", *FILES, "--method", "pds", "--window", "1", "-o", "steps.nc"]) == 0
    assert str(sx.load("steps.nc")) == "transfer('pds', n_components=1, window=1)"
    assert_allclose(sx.load("steps.nc").transform(NEW), OLD, rtol=1e-6)


def test_two_variables_of_one_file(model):
    OLD.to_dataset(name="lab").assign(line=NEW).to_netcdf("both.nc")
    names = ["--new", "both.nc", "--variable", "line", "--to", "both.nc", "--to-variable", "lab"]
    assert main(["transfer", "model.nc", *names, "--method", "ds", "-o", "moved.nc"]) == 0
    assert_allclose(sx.load("moved.nc").predict(NEW), model.predict(OLD), rtol=1e-6)


def test_mistakes(capsys):
    assert main(["transfer", "model.nc", *FILES, "-o", "model.nc", "--overwrite"]) == 1
    assert "transferred" not in repr(sx.load("model.nc"))
    sx.Pipeline("snv").save("snv.nc")
    assert main(["transfer", "snv.nc", *FILES, "-o", "moved.nc"]) == 1
    assert "is a pipeline" in capsys.readouterr().err
    sx.save(OLD[:7], "old.csv", overwrite=True)
    assert main(["transfer", "model.nc", *FILES, "-o", "moved.nc"]) == 1
    assert "not paired" in capsys.readouterr().err
