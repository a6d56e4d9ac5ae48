"""Models on another instrument."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.models.kinds.table import KINDS
from spectrax.models.regressor import Regressor
from tests.support import DATA, PUBLIC, computes_at_most, needs_public_files
from tests.transforms.test_instrument_transfer import by_definition

OLD = sx.simulate.forage(60)[:, ::10].astype(float)
NOISE = np.random.default_rng(0).normal(0, 2e-4, OLD.shape)
NEW = OLD.copy(data=1.08 * OLD.values + OLD.wavelength.values / 3e4 + NOISE)


def fitted(kind):
    spectra, options = OLD[:45].nir, {"preprocess": "savgol(5) | msc"}
    if kind is sx.PCAModel:
        return spectra.pca(3, **options)
    y, kind = "nitrogen" if issubclass(kind, Regressor) else "species", kind.kind
    if kind.startswith("ensemble"):
        models = "pls" if y == "nitrogen" else "plsda"
        return spectra.calibrate(y, ["snv", options["preprocess"]], models, cv=3)
    return getattr(spectra, kind)(y, cv=3, **options)


@pytest.fixture(scope="module")
def pls():
    return OLD[:45].nir.pls(["nitrogen", "moisture"], 5, cv=3)


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in (sx.MNFModel, sx.KMeansModel)])
def test_every_kind_takes_the_new_spectra_saves_and_stays_lazy(kind, tmp_path):
    model, new = fitted(kind), (OLD + OLD.wavelength / 3e4).assign_attrs(OLD.attrs)[:, ::-1]
    before = repr(model)
    moved = model.transfer(new[:8], OLD[:8])
    assert type(moved) is type(model)
    assert repr(model) == before
    assert "by offset from 8 standards" in repr(moved)
    assert "by offset from 8 standards" in moved._repr_html_()
    result = moved.apply(new[45:])
    xr.testing.assert_allclose(result, model.apply(OLD[45:]), rtol=1e-6, atol=1e-9)
    moved.save(tmp_path / "moved.nc")
    loaded = sx.load(tmp_path / "moved.nc")
    assert repr(loaded) == repr(moved)
    with computes_at_most(0):
        lazy = loaded.apply(new[45:].chunk(sample=4))
    xr.testing.assert_allclose(lazy.compute(), result, rtol=1e-9)
    if isinstance(model, Regressor):
        line = model.transfer(NEW[:8], OLD[:8], "slope_bias").predict(NEW)
        given = model.predict(NEW - (NEW[:8] - OLD[:8]).mean("sample"))
        expected = np.polyval(np.polyfit(given[:8], model.predict(OLD[:8]), 1), given)
        assert_allclose(line, expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["offset", "ds", "pds", "sst"])
def test_predictions_and_the_error_of_left_out_standards(pls, method):
    def predicted(rows, spectra):
        values = by_definition(method, NEW.values[rows], OLD.values[rows], spectra)
        return values @ pls.coefficients.values + pls.intercept.values

    moved, rows = pls.transfer(NEW[:8], OLD[:8], method), np.arange(8)
    assert_allclose(moved.predict(NEW), predicted(rows, NEW.values), rtol=1e-8)
    left_out = np.vstack([predicted(rows[rows != i], NEW.values[[i]]) for i in rows])
    first, second = np.sqrt(((left_out - pls.predict(OLD[:8]).values) ** 2).mean(axis=0))
    assert f"left out {first:.4g}, {second:.4g})" in repr(moved)


def test_slope_and_bias_correct_each_response_wherever_it_is_predicted(pls):
    moved = pls.transfer(NEW[:8], OLD[:8], "slope_bias")
    given, wanted = pls.predict(NEW).values.T, pls.predict(OLD[:8]).values.T
    lines = [np.polyval(np.polyfit(x[:8], y, 1), x) for x, y in zip(given, wanted, strict=True)]
    assert_allclose(moved.predict(NEW).T, lines, rtol=1e-9)
    assert_allclose(moved.apply(NEW).moisture_predicted, lines[1], rtol=1e-9)
    assert_allclose(moved.evaluate(NEW).bias[0], (lines[0] - NEW.nitrogen).mean(), atol=1e-9)
    by_hand = moved.preprocess.transform(NEW) @ moved.coefficients + moved.intercept
    assert_allclose(by_hand.T, lines, rtol=1e-9)


def test_intervals_take_in_the_error_of_the_transfer():
    old = sx.simulate.forage(300)[:, ::10]
    model, shares = old[:100].nir.pls("nitrogen", 6), []
    for seed in range(12):
        new = old.copy(data=old.values + np.random.default_rng(seed).normal(0.05, 0.01, old.shape))
        found = model.transfer(new[:10], old[:10], "offset").interval(new[100:])
        shares.append(((found.lower <= found.nitrogen) & (found.nitrogen <= found.upper)).mean())
    assert 0.85 < np.mean(shares) < 0.97
    unwidened = model.interval(old[0])
    assert (
        abs(found.prediction - found.nitrogen) < unwidened.upper - unwidened.prediction
    ).mean() < 0.7
    with pytest.raises(sx.DataError, match="error of this model's transfer is unknown"):
        model.transfer(new[:1], old[:1], "offset").interval(new)


def test_a_scikit_learn_estimator_moves_too():
    from sklearn.linear_model import Ridge

    model, new = OLD.nir.estimator(Ridge(1e-4), "nitrogen"), OLD.copy(data=1.3 * OLD.values)
    assert_allclose(model.transfer(new[:6], OLD[:6]).predict(new), model.predict(OLD), rtol=1e-8)


def test_a_transferred_model_can_move_again(pls):
    second, third = (OLD.copy(data=gain * OLD.values + 0.1) for gain in (1.2, 0.7))
    moved = pls.transfer(second[:5], OLD[:5], "slope_bias").transfer(third[:6], second[:6])
    assert_allclose(moved.predict(third), pls.predict(OLD), rtol=1e-8)
    assert ", then by slope_bias from 6 standards" in repr(moved)


def test_auto_leaves_the_offset_rarely_by_chance_and_surely_for_a_gain(pls):
    def method(new):
        return pls.transfer(OLD[:10].copy(data=new), OLD[:10])._parts.moves[0].method

    noises = np.random.default_rng(1).normal(0.05, 1e-4, (8, *OLD[:10].shape))
    assert [method(OLD.values[:10] + noise) for noise in noises] == ["offset"] * 8
    assert method(1.5 * OLD.values[:10] + noises[0]) != "offset"


def test_the_checks_follow_the_new_instrument(pls):
    counts = OLD.copy(data=1000 * OLD.values)[:, ::2].assign_attrs(long_name="signal")
    moved = pls.transfer(counts[:12], OLD[:12], "ds")
    assert "35 bands" in repr(moved)
    assert np.isfinite(moved.predict(counts)).all()
    with pytest.raises(sx.BandError, match="70 bands"):
        moved.predict(OLD)
    with pytest.warns(sx.SpectraxWarning, match="times smaller"):
        moved.predict(OLD[:, ::2])
    with pytest.raises(sx.BandError, match=r"bands of to \(35 bands"):
        pls.transfer(OLD[:12], counts[:12])
    with pytest.warns(sx.SpectraxWarning, match="labelled as reflectance"):
        pls.transfer(NEW[:5].assign_attrs(long_name="reflectance"), OLD[:5], "offset")


def test_bands_that_the_new_instrument_lacks():
    short = OLD[:, :50]
    cropped = OLD.nir.pls("nitrogen", 4, preprocess="crop(None, 2000) | snv", cv=None)
    assert_allclose(cropped.transfer(short[:8], OLD[:8]).predict(short), cropped.predict(OLD))
    # SNV would quietly take its statistics from fewer bands.
    model = OLD.nir.pls("nitrogen", 4, preprocess="snv | crop(None, 2000)", cv=None)
    with pytest.raises(sx.BandError, match=r"needs bands .* \(18 bands"):
        model.transfer(short[:8], OLD[:8], "pds")
    with pytest.warns(sx.SpectraxWarning, match="'ds' estimates them"):
        assert "by ds" in repr(model.transfer(short[:8], OLD[:8]))


def test_the_standards_files_are_never_replaced(pls, tmp_path):
    sx.save(NEW[:5], tmp_path / "new.nc")
    moved = pls.transfer(sx.open_spectra(tmp_path / "new.nc"), OLD[:5], "offset")
    with pytest.raises(sx.FileError):
        moved.save(tmp_path / "new.nc", overwrite=True)


def test_a_saved_file_of_version_2():
    """PLS with 3 components, moved by SST with 2 and then by slope and bias."""
    from sklearn.cross_decomposition import PLSRegression

    old, new, third = OLD.values, NEW.values, 0.9 * NEW.values
    pls = PLSRegression(3, scale=False).fit(old, OLD.nitrogen)
    given, wanted = (
        pls.predict(by_definition("sst", new[:8], old[:8], x, 2)) for x in (third, new)
    )
    expected = np.polyval(np.polyfit(given[:8], wanted[:8], 1), given)
    found = sx.load(DATA / "transferred_v2.nc").predict(NEW.copy(data=third))
    assert_allclose(found, expected, rtol=1e-5)


def public(name, **select):
    data = xr.load_dataset(PUBLIC / "calibration" / f"{name}.nc").sel(select)
    data = data.isel(sample=data.suspect == 0) if "suspect" in data.coords else data
    return data.isel(sample=data.split == "train"), data.isel(sample=data.split == "test")


@needs_public_files
@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ("protein", [0.136, 0.279, 0.135, 1.247, 0.146]),
        ("moisture", [0.310, 0.315, 0.328, 0.475, 0.274]),
        ("assay", [5.316, 5.248, 4.683, 4.355, 5.318]),
    ],
)
def test_corn_and_tablets_as_in_plain_numpy(y, expected):
    (train, test), old, new, count = public("corn"), "m5", "mp5", 10
    if y == "assay":
        train, test = public("tablets", wavelength=slice(600, 1638))
        old, new, count = "instrument1", "instrument2", 5
    model = train[old].nir.pls(y, count, cv=None)
    both = train.isel(sample=train[old].nir.kennard_stone(10).calibration)
    found = [
        model.transfer(both[new], both[old], method, n_components=size).evaluate(test[new]).rmse
        for method, size in (("offset", None), ("ds", None), ("pds", 1), ("pds", 2), ("sst", 4))
    ]
    assert_allclose(found, expected, atol=6e-4)


@needs_public_files
def test_auto_is_no_worse_than_the_offset_on_corn():
    train, test = public("corn")
    both, ratios = train.isel(sample=train.m5.nir.kennard_stone(10).calibration), []
    for y in ("moisture", "oil", "protein", "starch"):
        model = train.m5.nir.pls(y, 10, cv=None)
        for new in ("mp5", "mp6"):
            auto, offset = (model.transfer(both[new], both.m5, m) for m in ("auto", "offset"))
            ratios.append(auto.evaluate(test[new]).rmse / offset.evaluate(test[new]).rmse)
    assert np.log(ratios).mean() <= 0
