from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import spectrax as sx
from spectrax.pipeline.saved_format import FORMAT_VERSION, read_record, write_record
from tests.models.cases import KINDS, cube, fit, forward_selection, mixtures, msc
from tests.models.saved_models import simulated
from tests.support import DATA, computes_at_most


def public_arrays(model):
    names = [name for name in dir(model) if not name.startswith("_") and name != "plot"]
    values = {name: getattr(model, name, None) for name in names}
    return {name: v for name, v in values.items() if isinstance(v, xr.DataArray | xr.Dataset)}


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_is_the_saved_one(kind, tmp_path):
    spectra = mixtures()
    spectra[:, 0] = np.nan
    model = fit(kind, spectra, preprocess="savgol(5, deriv=1) | msc")
    model.save(tmp_path / "model.nc")
    loaded = sx.load(tmp_path / "model.nc")
    assert type(loaded) is type(model)
    assert loaded._repr_html_() == model._repr_html_()
    for name, array in public_arrays(model).items():
        xr.testing.assert_identical(getattr(loaded, name), array)
    xr.testing.assert_identical(loaded.outliers(), model.outliers())
    xr.testing.assert_identical(loaded.apply(cube()), model.apply(cube()))
    loaded.save(tmp_path / "model.nc", overwrite=True)
    with pytest.raises(sx.OutputExistsError):
        model.save(tmp_path / "model.nc")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_each_format_version_still_give_the_right_values(kind, version):
    train, new = simulated(range(20)), simulated(range(20, 30))
    x, x_new = (msc(s.values, train.values.mean(axis=0)) for s in (train, new))
    model = sx.load(DATA / f"model_{kind}_v{version}.nc")
    assert (model.kind, model.n_components, str(model.preprocess)) == (kind, 3, "msc")
    found = model.apply(new)
    if kind == "pca":
        theirs = PCA(3).fit(x)
        assert_allclose(found.scores, theirs.transform(x_new), atol=1e-9)
    elif kind == "plsda":
        theirs = PLSRegression(3, scale=False).fit(x, train.kind.values == "rich")
        assert_allclose(model.indicators(new).sel(label="rich"), theirs.predict(x_new))
        assert_array_equal(
            found.kind_predicted, np.where(theirs.predict(x_new) > 0.5, "rich", "poor")
        )
    else:
        bands = forward_selection(x, train.a.values, 3) if kind == "mlr" else slice(None)
        theirs = {
            "pls": PLSRegression(3, scale=False),
            "pcr": make_pipeline(PCA(3), LinearRegression()),
            "mlr": LinearRegression(),
        }[kind].fit(x[:, bands], train.a.values)
        assert_allclose(found.a_predicted, theirs.predict(x_new[:, bands]))
        assert_allclose(model.r2, theirs.score(x[:, bands], train.a.values))
    if kind in ("pca", "pls", "plsda"):
        residuals = x_new - theirs.inverse_transform(theirs.transform(x_new))
        assert_allclose(found.q, (residuals**2).sum(axis=1))
    assert set(public_arrays(model)) >= {"scores", "loadings"}
    # Only later versions know their held-out residuals, and the size of their input.
    assert (found.q_limit == model.outliers().q_limit) == (version == 1)
    with pytest.warns(sx.SpectraxWarning, match="larger") if version > 1 else nullcontext():
        model.apply(100 * new)


def test_awkward_names_and_coordinates_survive(tmp_path):
    spectra = cube().stack(pixel=("y", "x")).rename(a="N/total [%]")
    days = np.datetime64("2020-01-01", "ns") + np.arange(80) * np.timedelta64(1, "D")
    spectra = spectra.assign_coords(day=("pixel", days), component=("pixel", np.arange(80) > 3))
    model = spectra.nir.pls(["N/total [%]", "b"], 3)
    model.save(tmp_path / "model.nc")
    loaded = sx.load(tmp_path / "model.nc")
    xr.testing.assert_identical(loaded.apply(spectra), model.apply(spectra))
    assert_array_equal(loaded.calibration.day, days)


def test_the_scores_of_a_large_cube_are_neither_computed_nor_saved(tmp_path):
    values = np.random.default_rng(0).normal(size=(400, 300, 3))
    image = xr.DataArray(values, dims=("y", "x", "band")).chunk(y=200)
    model = image.nir.pca(2)
    with computes_at_most(0):
        model.save(tmp_path / "pca.nc")
    loaded = sx.load(tmp_path / "pca.nc")
    assert_allclose(loaded.transform(image[:2]), model.scores[:2])
    with pytest.raises(sx.DataError, match="saved without the scores"):
        loaded.outliers()


@pytest.mark.parametrize("kind", ["pca", "pls"])
def test_a_model_never_replaces_the_file_of_its_spectra(kind, tmp_path):
    sx.save(mixtures(), tmp_path / "spectra.nc")
    model = fit(kind, sx.open_spectra(tmp_path / "spectra.nc"))
    with pytest.raises(sx.FileError):
        model.save(tmp_path / "spectra.nc", overwrite=True)
    assert sx.open_spectra(tmp_path / "spectra.nc").shape == (48, 24)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r._replace(kind="forest"), "Upgrade"),
        (lambda r: r._replace(parameters={}), "damaged"),
        (
            lambda r: r._replace(arrays=r.arrays | {"rotations": r.arrays["rotations"][:, 1:]}),
            "shape",
        ),
        (
            lambda r: r._replace(arrays={k: v for k, v in r.arrays.items() if k != "y_mean"}),
            "y_mean",
        ),
    ],
)
def test_a_damaged_model_is_refused_on_loading(damage, message, tmp_path):
    write_record(damage(read_record(DATA / "model_pls_v1.nc")), tmp_path / "bad.nc", False)
    with pytest.raises(sx.FileError, match=message):
        sx.load(tmp_path / "bad.nc")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["cube.nc", "cube.hdr"])
def test_saving_never_replaces_the_calibration_spectra(kind, name, tmp_path):
    path, given = tmp_path / name, cube()
    sx.save(given.reset_coords(drop=True).drop_vars(["y", "x"]), path)
    before = path.read_bytes()
    spectra = (2 * sx.open_spectra(path).drop_vars("wavelength")).drop_encoding()
    spectra = spectra.assign_coords(a=given.a.variable, kind=given.kind.variable)
    with pytest.raises(sx.FileError, match="would destroy the input"):
        fit(kind, spectra).save(path, overwrite=True)
    assert path.read_bytes() == before


def test_saving_never_replaces_a_reference_of_the_pretreatment(tmp_path):
    spectra, path = mixtures(), tmp_path / "reference.nc"
    sx.save(spectra.mean("sample"), path)
    model = fit("pls", spectra, preprocess=sx.Pipeline().msc(sx.open_spectra(path)))
    with pytest.raises(sx.FileError, match="would destroy the input"):
        model.save(path, overwrite=True)
