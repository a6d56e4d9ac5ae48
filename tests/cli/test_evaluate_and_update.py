"""``spectrax evaluate`` and ``spectrax update``, and ``beyond_range`` in the files of ``apply``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.models.cases import cube, mixtures

TRAIN, NEW = mixtures(), mixtures(12, seed=1)
MODEL, LAB = TRAIN.nir.pls("a", 4), 1.2 * NEW.a.values + 0.3
FILES = ["model.nc", "scans.csv", "--references", "lab.csv"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MODEL.save("model.nc")
    sx.save(NEW.reset_coords(drop=True), "scans.csv")
    days = np.datetime64("2024-05-01") + np.arange(12)
    columns = {"a": LAB, "other": LAB + 1, "day": days, "lot": [*"uvwx"] * 3, "kind": NEW.kind}
    pd.DataFrame(columns, NEW.get_index("sample"))[::-1].to_csv("lab.csv")


def printed(capsys):
    text = capsys.readouterr().out
    return {line.split()[0]: line.split()[1:] for line in text.splitlines()}, text


def test_evaluate_prints_the_figures_and_what_the_tests_find(capsys):
    assert main(["evaluate", *FILES, "--groups", "lot"]) == 0
    (rows, text), expected = printed(capsys), MODEL.evaluate(NEW, LAB, groups=[*"uvwx"] * 3)
    for name in expected:
        assert_allclose(np.array(rows[name], float), [expected[name], MODEL.metrics[name]], 1e-3)
    assert "the bias differs from 0" in text
    assert "12 spectra for 4 samples" in text


def test_evaluate_several_responses_without_cross_validation_and_classes(capsys):
    sx.save(NEW, "own.nc")
    model = TRAIN.nir.pls(["a", "b"], 4, cv=None)
    model.save("model.nc", overwrite=True)
    assert main(["evaluate", "model.nc", "own.nc"]) == 0
    rows, text = printed(capsys)
    assert_allclose(float(*rows["rmse"]), model.evaluate(NEW).rmse[1], 1e-3)
    assert "too little to go on for sep_p" in text
    (model := TRAIN.nir.plsda("kind", 2)).save("model.nc", overwrite=True)
    assert main(["evaluate", *FILES]) == 0
    assert f"accuracy {float(model.evaluate(NEW).accuracy):.1%} of 12" in printed(capsys)[1]
    assert main(["update", *FILES, "-o", "new.nc"]) == 1
    assert "predicts classes" in capsys.readouterr().err


def test_evaluate_writes_a_report_with_a_chart_by_date(tmp_path):
    pytest.importorskip("matplotlib")
    command = ["evaluate", *FILES, "--by", "day", "--report", "may.html"]
    assert main(command) == 0
    page = (tmp_path / "may.html").read_text(encoding="utf-8")
    for words in ("Control chart", "<td>scans.csv</td>", "<td>lab.csv</td>"):
        assert words in page
    assert main(command) == 1


def test_update_saves_the_corrected_model():
    assert main(["update", *FILES, "--y", "other", "--method", "slope_bias", "-o", "new.nc"]) == 0
    expected = MODEL.update(NEW, LAB + 1, "slope_bias")
    assert_allclose(sx.load("new.nc").predict(NEW), expected.predict(NEW), rtol=1e-6)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["evaluate", "model.nc", "scans.csv"], "--references FILE"),
        (["evaluate", *FILES, "--by", "day"], "Add --report"),
        (["evaluate", "model.nc", "scans.csv", "--id", "sample"], "Add --references"),
        (["evaluate", "pca.nc", "scans.csv"], "predicts nothing"),
        (["update", *FILES, "-o", "model.nc", "--overwrite"], "model.nc"),
    ],
)
def test_mistakes(command, message, capsys):
    TRAIN.nir.pca(2).save("pca.nc")
    assert main(command) == 1
    assert message in capsys.readouterr().err
    assert "updated" not in sx.load("model.nc").summary()


@pytest.mark.parametrize("extension", ["nc", "csv", "hdr", "tif"])
def test_beyond_range_is_written_after_all_else(extension):
    if extension == "tif":
        pytest.importorskip("rasterio")
    model, path = TRAIN[:12].nir.pls("a", 4), f"out.{extension}"
    scan = mixtures(80, seed=1) if extension == "csv" else cube()
    model.save("model.nc", overwrite=True)
    sx.save(scan.reset_coords(drop=True), "scan.nc")
    assert main(["apply", "model.nc", "scan.nc", "--interval", "0.8", "-o", path]) == 0
    if extension == "nc":
        found = xr.load_dataset(path).beyond_range
    else:
        found = (
            pd.read_csv(path).iloc[:, -1] if extension == "csv" else sx.open_spectra(path)[..., -1]
        )
    expected = model.apply(scan).beyond_range
    assert 0 < expected.mean() < 1
    assert_array_equal(found, expected)


@pytest.mark.parametrize("command", [["evaluate"], ["update", "-o", "new.nc", "--overwrite"]])
def test_calibration_spectra_are_no_test(command, capsys):
    both = xr.concat([TRAIN[:7], NEW.assign_coords(sample=[*"ABCDEFGHIJKL"])], "sample")
    for unknown, expected in [(2, "5 of these 17 spectra are also calibration"), (7, None)]:
        values = both.a.where(np.arange(19) >= unknown)
        sx.save(both.assign_coords(a=values), "both.csv", overwrite=True)
        assert main([*command, "model.nc", "both.csv"]) == 0
        said = capsys.readouterr().err
        assert expected in said if expected else not said


def test_text_in_the_spectra_s_own_file_gets_advice_without_python(capsys):
    sx.save(NEW.assign_coords(a=("sample", ["n.d.", *map(str, LAB[1:])])), "own.nc")
    assert main(["evaluate", "model.nc", "own.nc"]) == 1
    assert "'n.d.'. Correct such values, or empty their cells" in capsys.readouterr().err


def test_the_names_of_classes_may_mix_numbers_and_text():
    pd.Series(["1", "2", "2b"] * 4, NEW.get_index("sample"), name="grade").to_csv("lab.csv")
    options = ["--y", "grade", "--model", "plsda", "--cv", "0", "--components", "2"]
    assert main(["calibrate", *FILES[1:], *options, "-o", "model.nc", "--overwrite"]) == 0
    assert main(["evaluate", *FILES]) == 0
