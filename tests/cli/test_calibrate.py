import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression

import spectrax as sx
from spectrax.cli.main import main
from tests.models.cases import cube, mixtures
from tests.support import PUBLIC, needs_public_files

SPECTRA = mixtures()


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.save(SPECTRA, "all.csv")
    sx.save(SPECTRA.reset_coords(drop=True), "scans.csv")


def calibrate(text):
    return main(["calibrate", *text.split(), "-o", "model.nc"])


def expected(rows=slice(None)):
    return PLSRegression(3, scale=False).fit(SPECTRA.values[rows], SPECTRA.a.values[rows])


def laboratory():
    return pd.DataFrame({"Sample": SPECTRA.sample, "N [%]": SPECTRA.a, "lot": SPECTRA.batch})[::-1]


def test_calibrate_then_apply_to_a_cube_and_a_table(capsys):
    assert calibrate("all.csv --y a --components 3") == 0
    assert "RMSECV" in capsys.readouterr().out
    sx.save(cube(), "cube.nc")
    assert main(["apply", "model.nc", "cube.nc", "-o", "map.nc"]) == 0
    saved = xr.load_dataset("map.nc")
    assert_allclose(
        saved.a_predicted.values.ravel(), expected().predict(cube().values.reshape(80, 24))
    )
    assert {"t2", "q", "outlier"} <= set(saved)
    assert main(["apply", "model.nc", "scans.csv", "-o", "out.csv"]) == 0
    assert_allclose(pd.read_csv("out.csv")["a_predicted [%]"], expected().predict(SPECTRA.values))


@pytest.mark.parametrize(
    ("options", "same"),
    [
        ("--y kind", lambda nir: nir.plsda("kind")),
        (
            "--y a --y b --cv 3 --groups batch",
            lambda nir: nir.pls(["a", "b"], cv=3, groups="batch"),
        ),
        ("--y a --model mlr --max-components 2", lambda nir: nir.mlr("a", max_terms=2)),
        ("--y a --model pcr --components 2 --cv 0", lambda nir: nir.pcr("a", 2, cv=None)),
        (
            "--model pca --components 0.9 --preprocess msc",
            lambda nir: nir.pca(0.9, preprocess="msc"),
        ),
    ],
)
def test_options_reach_the_model(options, same):
    assert calibrate(f"all.csv {options}") == 0
    assert repr(sx.load("model.nc")) == repr(same(SPECTRA.nir))


def test_references_join_by_identifier_whatever_their_order_and_dialect():
    laboratory().to_csv("lab.csv", sep=";", decimal=",", index=False)
    assert calibrate("scans.csv --references lab.csv --y N --groups lot --components 3") == 0
    model = sx.load("model.nc")
    assert_allclose(model.coefficients, expected().coef_[0])
    assert_allclose(model.rmsecv, SPECTRA.nir.pls("a", 3, groups="batch").rmsecv)
    assert model.predict(SPECTRA).units == "%"


@pytest.mark.filterwarnings("default::spectrax.SpectraxWarning")
def test_references_from_a_workbook_with_gaps(capsys):
    book = openpyxl.Workbook()
    book.active.append(["N", "code"])
    for i in range(2, 48):
        book.active.append(["NA" if i == 2 else float(SPECTRA.a[i]), f"S{i:03d}"])
    book.save("lab.xlsx")
    assert calibrate("scans.csv --references lab.xlsx --id sample=code --y N --components 3") == 0
    assert "2 of 48 spectra have no row in lab.xlsx" in capsys.readouterr().err
    assert_allclose(sx.load("model.nc").coefficients, expected(slice(3, None)).coef_[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("all.csv", "--y NAME"),
        ("all.csv --y A", "Did you mean 'a'"),
        ("all.csv --model pca", "--components"),
        ("all.csv --model pca --components 2 --y a", "takes no --y"),
        ("all.csv --y a --cv 0", "--components N"),
        ("all.csv --y a --id sample", "--references FILE"),
        ("scans.csv --references none.csv --y N", "none.csv"),
        ("scans.csv --references lab.csv --y n", "Did you mean 'N'"),
        ("scans.csv --references lab.csv --y N --id code", "no identifier 'code'"),
        ("scans.csv --references lab.csv --y lot --id sample=N", "share no label"),
        ("scans.csv --references twice.csv --y N", "several rows for sample 'S047'"),
        ("scans.csv --references limit.csv --y N", "'<0.1'"),
    ],
)
def test_mistakes_get_one_message_and_write_nothing(options, message, capsys, tmp_path):
    table = laboratory()
    table.to_csv("lab.csv", index=False)
    pd.concat([table, table[:1]]).to_csv("twice.csv", index=False)
    table.assign(**{"N [%]": ["<0.1", *table["N [%]"][1:]]}).to_csv("limit.csv", index=False)
    assert calibrate(options) != 0
    assert message in capsys.readouterr().err
    assert not (tmp_path / "model.nc").exists()


def test_the_table_of_references_is_never_replaced(tmp_path):
    laboratory().to_csv("model.nc", index=False)
    assert calibrate("scans.csv --references model.nc --y N --overwrite") != 0
    assert (tmp_path / "model.nc").read_text().startswith("Sample")


@needs_public_files
@pytest.mark.parametrize(
    ("scans", "references", "y", "decimal"),
    [
        ("sugarcane_micronir2200", "sugarcane_references", "TS", "."),
        ("forage_foss_decimal_comma", "forage_foss_references", "cp", ","),
    ],
)
def test_public_pairs_of_tables(scans, references, y, decimal):
    scans, references = (PUBLIC / "tables" / f"{name}.csv" for name in (scans, references))
    files = [str(scans), "--references", str(references)]
    assert (
        main(["calibrate", *files, "--y", y, "--components", "3", "--units", "nm", "-o", "m.nc"])
        == 0
    )
    x, table = (
        pd.read_csv(path, sep=";", decimal=decimal, index_col=0, na_values="NA ")
        for path in (scans, references)
    )
    known = table[y].dropna()
    theirs = PLSRegression(3, scale=False).fit(np.array(x.loc[known.index]), known)
    assert_allclose(sx.load("m.nc").coefficients, theirs.coef_[0], atol=1e-8)


def test_preprocess_may_be_a_saved_pipeline_which_is_never_replaced(capsys):
    sx.Pipeline("snv | msc").fit(SPECTRA[:5]).save("prep.nc")
    assert calibrate("all.csv --y a --components 3 --preprocess prep.nc") == 0
    afresh = SPECTRA.nir.pls("a", 3, preprocess="snv | msc")
    assert_allclose(sx.load("model.nc").predict(SPECTRA), afresh.predict(SPECTRA))
    again = "calibrate all.csv --y a --preprocess prep.nc -o prep.nc --overwrite"
    assert main(again.split()) != 0
    assert "would destroy" in capsys.readouterr().err


def test_a_model_is_not_written_under_the_name_of_another_format(capsys):
    assert main(["calibrate", "all.csv", "--y", "a", "-o", "model.csv"]) != 0
    assert "Use .nc" in capsys.readouterr().err


def test_whole_identifiers_stored_as_floats_match_those_in_the_table():
    SPECTRA.reset_coords(drop=True).assign_coords(sample=np.arange(48.0)).to_netcdf("scans.nc")
    laboratory().assign(Sample=np.arange(48)[::-1]).to_csv("lab.csv", index=False)
    assert calibrate("scans.nc --references lab.csv --y N --components 3") == 0
    assert_allclose(sx.load("model.nc").coefficients, expected().coef_[0])


def test_groups_that_differ_only_as_text_stay_apart():
    lots = np.array(["1.1", "1.10", "1.2", "1.20", "1.3", "1.30"])[SPECTRA.batch.values]
    laboratory().assign(lot=lots[::-1]).to_csv("lab.csv", index=False)
    assert calibrate("scans.csv --references lab.csv --y N --groups lot --components 3") == 0
    assert "in 6 folds" in repr(sx.load("model.nc"))


@pytest.mark.parametrize("cv", ["loo", "venetian"])
def test_named_folds_and_weights(cv):
    assert calibrate(f"all.csv --y a --components 3 --cv {cv} --weights b") == 0
    assert_allclose(sx.load("model.nc").rmsecv, SPECTRA.nir.pls("a", 3, cv, weights="b").rmsecv)


def test_apply_adds_the_limits_of_an_interval(capsys):
    assert calibrate("all.csv --y a --components 3") == 0
    sx.save(cube(), "cube.nc")
    assert main(["apply", "model.nc", "cube.nc", "--interval", "0.8", "-o", "map.nc"]) == 0
    saved, wanted = xr.load_dataset("map.nc"), sx.load("model.nc").interval(cube(), 0.8)
    assert_allclose([saved.a_lower, saved.a_upper], [wanted.lower, wanted.upper])
    assert saved.a_lower.long_name == "lower 80% limit of predicted a"
    assert main(["apply", "snv", "cube.nc", "--interval", "0.8", "-o", "other.nc"]) != 0
    assert "needs a saved model" in capsys.readouterr().err


def test_auto_searches_as_the_method_does(capsys):
    options = "--auto --model pls --average 2 --seed 3 --preprocess crop(1200,1900) --nested"
    assert calibrate(f"all.csv --y a {options}") == 0
    assert "The nested RMSE is" in capsys.readouterr().out
    wanted = SPECTRA.nir.calibrate("a", "auto", "pls", 2, 3, preprocess="crop(1200, 1900)")
    assert main(["apply", "model.nc", "scans.csv", "--interval", "0.9", "-o", "out.csv"]) == 0
    assert_allclose(pd.read_csv("out.csv")["a_upper [%]"], wanted.interval(SPECTRA).upper)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--auto", "needs --y"),
        ("--y a --auto --components 3", "takes no --components"),
        ("--y a --nested", "Add --auto"),
    ],
)
def test_options_that_do_not_go_with_a_search(options, message, capsys):
    assert calibrate(f"all.csv {options}") != 0
    assert message in capsys.readouterr().err
