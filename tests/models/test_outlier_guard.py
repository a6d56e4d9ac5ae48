"""What local PLS, kernel ridge, LDA, SIMCA and estimators all do."""

import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

import spectrax as sx
from spectrax.cli.main import main
from spectrax.models.kinds.local_pls import LocalPLS
from spectrax.models.kinds.table import model_from_record
from spectrax.pipeline.saved_format import read_record, write_record
from tests.models import test_discriminants, test_kernel_ridge, test_local_pls
from tests.models.cases import GUARDED, cube, fit_guarded, mixtures, msc
from tests.models.saved_models import simulated
from tests.support import DATA, computes_at_most, needs_todays_lda

every_kind = pytest.mark.parametrize("kind", [*GUARDED, "estimator"])
saved_kinds = pytest.mark.parametrize("kind", GUARDED)


def fit(kind, spectra, **options):
    if kind == "estimator":
        return spectra.nir.estimator(Ridge(1e-3), "a", **options)
    return fit_guarded(kind, spectra, **options)


@every_kind
def test_the_pre_treatment_is_refitted_in_each_fold(kind):
    data, folds = mixtures(60), [(np.arange(45), np.arange(45, 60))]
    data[45:] += np.linspace(0, 0.05, 24)
    model = fit(kind, data, preprocess="msc", cv=folds)
    alone = fit(kind, data[:45], preprocess="msc", cv=None)
    expected = getattr(alone, "probabilities", alone.predict)(data[45:]).values.reshape(15, -1)
    assert_allclose(model._parts.validation.cross_validated[45:], expected, rtol=1e-6, atol=1e-12)


@every_kind
def test_a_cube_is_mapped_lazily_with_outliers(kind):
    data, image = mixtures(), cube()
    data[:, 5] = np.nan
    model = fit(kind, data)
    assert isinstance(model, sx.Model)
    assert type(model).__name__ in model._repr_html_()
    image[0, 0, 3] = np.nan
    image[0, 1] += np.sin(image.wavelength)
    with computes_at_most(0):
        lazy = pickle.loads(pickle.dumps(model.apply(image.chunk(y=3, x=4)[..., ::-1])))
    xr.testing.assert_allclose(lazy.compute(), model.apply(image), atol=1e-8)
    predicted = next(iter(lazy.values())).values
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [0]
    assert lazy.outlier[0, 1].values
    assert lazy.outlier.values.mean() < 0.3


@every_kind
def test_a_large_block_needs_little_more_memory(kind):
    model, block = fit(kind, mixtures(bands=200)), mixtures(10, 200).astype(np.float32)
    model.predict(block)
    block = block[np.arange(20_000) % 10].drop_vars("sample").chunk()
    lazy = model.predict(block)
    tracemalloc.start()
    lazy.compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * block.nbytes


@every_kind
def test_nothing_to_learn_from_is_an_error(kind):
    data = mixtures()
    with pytest.raises(sx.DataError, match=r"nothing to predict|at least 2 classes"):
        fit(kind, data.assign_coords(a=0 * data.a, kind=("sample", ["leaf"] * 48)))
    with pytest.raises(sx.DataError, match="at least 3 spectra"):
        fit(kind, data[:2])
    with pytest.raises(sx.DataError, match=r"all the same|different spectra|none differs"):
        fit(kind, 0 * data + data[0].values)


@every_kind
def test_it_draws_or_refuses_each_plot(kind):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = fit(kind, mixtures())
    own, other = ["predicted", "confusion"][:: -1 if kind in ("lda", "simca") else 1]
    for name in ("scores", "loadings", "explained_variance", "outliers", own):
        assert getattr(model.plot, name)().has_data()
    pyplot.close("all")
    for name in ("vip", "rmsecv", other):
        with pytest.raises(sx.SpectraxError, match=f"(?i){kind}"):
            getattr(model.plot, name)()


@saved_kinds
def test_it_reloads_and_predicts_the_same(kind, tmp_path):
    model = fit(kind, mixtures(), preprocess="msc")
    model.save(tmp_path / "model.nc")
    loaded = sx.load(tmp_path / "model.nc")
    assert repr(loaded) == repr(model)
    xr.testing.assert_identical(loaded.apply(cube()), model.apply(cube()))
    xr.testing.assert_equal(loaded.calibration, model.calibration)


@saved_kinds
def test_damaged_arrays_are_refused(kind):
    record = read_record(DATA / f"model_{kind}_v2.nc")
    model = model_from_record(record)
    for name in [*model._parts.fitted.entries(model._parts.layout)[1], "measured"]:
        array = record.arrays[name]
        for broken in [array[:-1], array[..., :-1], array * np.nan]:
            with pytest.raises(ValueError, match=r"has the shape|does not hold finite"):
                model_from_record(record._replace(arrays=record.arrays | {name: broken}))


@pytest.mark.parametrize("change", [{"neighbours": -5}, {"most": 10**9}, {"fewest": 9}])
def test_damaged_settings_never_reach_the_kernel(change, tmp_path):
    record = read_record(DATA / "model_local_pls_v2.nc")
    record.parameters["local"] |= change
    write_record(record, tmp_path / "model.nc", False)
    with pytest.raises(sx.FileError, match="damaged"):
        sx.load(tmp_path / "model.nc")


@needs_todays_lda
def test_files_of_version_2_still_predict():
    data, new = simulated(range(20)), simulated(range(20, 30))
    x, treated = (msc(part.values, data.values.mean(axis=0)) for part in (data, new))
    local, ridge, lda, simca = (sx.load(DATA / f"model_{kind}_v2.nc") for kind in GUARDED)
    expected = test_local_pls.plain(x, data.a.values, treated, LocalPLS(12, 2, 4, 3))
    assert_allclose(local.predict(new), expected, rtol=1e-7)
    expected = test_kernel_ridge.plain(x, data.a.values, treated, ridge.gamma, ridge.alpha)
    assert_allclose(ridge.predict(new), expected, rtol=1e-5)
    peer = LinearDiscriminantAnalysis().fit(x, data.kind)
    odds = softmax(np.outer(peer.decision_function(treated), [0, 1]), axis=1)
    assert_allclose(lda.probabilities(new), odds, atol=1e-7)
    for label in ("poor", "rich"):
        expected = test_discriminants.plain_simca(x[data.kind == label], treated)
        assert_allclose(simca.probabilities(new).sel(label=label), expected, atol=1e-7)


@saved_kinds
def test_the_command_line_calibrates_and_applies(kind, tmp_path, capsys):
    table, model, result = (str(tmp_path / name) for name in ("table.nc", "model.nc", "out.nc"))
    sx.save(mixtures(), table)
    y = "kind" if kind in ("lda", "simca") else "a"
    command = ["calibrate", table, "--y", y, "--model", kind, "-o", model]
    if kind in ("lda", "kernel_ridge"):
        assert main([*command, "--components", "3"]) != 0
        assert f"{kind} takes no --components" in capsys.readouterr().err
        options, expected = [], getattr(mixtures().nir, kind)(y)
    else:
        options, expected = ["--components", "3"], getattr(mixtures().nir, kind)(y, n_components=3)
    assert main([*command, *options, "--cv", "0"]) == 0
    assert main(["apply", model, table, "-o", result]) == 0
    assert_array_equal(xr.load_dataset(result)[f"{y}_predicted"], expected.predict(mixtures()))
