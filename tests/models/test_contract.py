"""Every kind in the table, alone and in each wrapper, gives the same answer or says why not."""

import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.labels.per_spectrum import spectra_of
from spectrax.models.classifier import Classifier
from spectrax.models.kinds.table import predictors, unsupervised
from tests.models.cases import mixtures
from tests.support import computes_at_most

RECIPES = ["absorbance | snv", "absorbance"]
WRAPPERS = ["alone", "ensemble", "moved", "moved ensemble", "loaded", "loaded moved by ds ensemble"]


def reflectance(count, seed):
    """Simulated, in fractions."""
    table = mixtures(count, seed=seed)
    return (10 ** (-table / 3)).assign_attrs(long_name="reflectance").rename("spectra")


TRAIN, NEW = reflectance(60, 0), reflectance(24, 1)


def on_other_instrument(spectra):
    return spectra.copy(data=1.02 * spectra.values + 0.005)


def target(kind):
    return "kind" if issubclass(predictors()[kind].kind, Classifier) else "a"


def fitted(kind, is_ensemble, spectra, y=None, **options):
    if kind in unsupervised():
        image = spectra.drop_vars("sample").coarsen(sample=6).construct(sample=("y", "x"))
        return unsupervised()[kind]._fit(*spectra_of(image, None, None), 3, RECIPES[1])
    y, options = target(kind) if y is None else y, {"cv": 4} | options
    if is_ensemble:
        return spectra.nir.calibrate(y, RECIPES, kind, **options)
    return predictors()[kind].fit(spectra_of(spectra, None, None), y, RECIPES[1], **options)


@cache
def built(kind, wrapper, in_percent=False):
    """The model, and the new spectra as its instrument would record them."""
    train, new = TRAIN, NEW
    if in_percent:
        train, new = (s.copy(data=100 * s.values).assign_attrs(units="%") for s in (train, new))
    model = fitted(kind, "ensemble" in wrapper, train)
    if "moved" in wrapper:
        method = "ds" if "ds" in wrapper else "slope_bias"
        model = model.transfer(on_other_instrument(train[:8]), train[:8], method)
        new = on_other_instrument(new)
    if "loaded" in wrapper:
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder, "model.nc"))
            model = sx.load(Path(folder, "model.nc"))
    return model, new


def cases(kinds, wrappers=WRAPPERS):
    searchable = [kind for kind, one in predictors().items() if one.method.is_searchable]
    pairs = [(k, w) for k in kinds for w in wrappers if k in searchable or "ensemble" not in w]
    return pytest.mark.parametrize(("kind", "wrapper"), pairs)


every_model = cases([*predictors(), *unsupervised()])
every_fit = cases(predictors(), WRAPPERS[:2])
OF_NUMBERS = [kind for kind in predictors() if target(kind) == "a"]


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        if values.dtype.kind == "f":
            assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            assert_array_equal(found[name], values, err_msg=name)


@every_model
def test_the_order_of_rows_and_bands_and_the_unit_change_nothing(kind, wrapper):
    model, new = built(kind, wrapper)
    expected, order = model.apply(new), np.random.default_rng(0).permutation(len(new))
    assert_same(model.apply(new[order]).sel(sample=new.sample), expected)
    assert_same(model.apply(new[:, ::-1].T), expected)
    wavenumbers = ("wavenumber", 1e7 / new.wavelength.values, {"units": "cm-1"})
    other = new.rename(wavelength="wavenumber").assign_coords(wavenumber=wavenumbers)
    assert_same(model.apply(other), expected)


@every_model
def test_lazy_spectra_stay_lazy_and_give_the_same(kind, wrapper):
    model, new = built(kind, wrapper)
    with computes_at_most(0):
        found = model.apply(new.chunk(sample=7))
    assert_same(found.compute(), model.apply(new))


@every_model
def test_a_missing_band_gives_no_answer_and_absent_bands_are_refused(kind, wrapper):
    model, new = built(kind, wrapper)
    holed = new.where((new.sample != "S003") | (new.wavelength != new.wavelength[5]))
    found = model.apply(holed)
    assert found["distance" if "distance" in found else "q"].isnull().values.nonzero()[0] == [3]
    with pytest.raises(sx.BandError):
        model.apply(new[:, 1:])


@every_model
def test_foreign_spectra_stand_out_and_ordinary_ones_mostly_do_not(kind, wrapper):
    model, new = built(kind, wrapper)
    foreign = new.copy(data=new.values * (1 + 0.5 * np.sin(new.wavelength.values / 25)))
    usual, strange = model.apply(new), model.apply(foreign)
    if "outlier" not in usual:
        assert strange.distance.median() > usual.distance.median()
        return
    assert strange.outlier.all()
    assert usual.outlier.mean() < 0.35
    assert_array_equal(model.outliers(foreign).outlier, strange.outlier)
    if hasattr(model, "interval"):
        mixed = xr.concat([new, foreign], "sample")
        assert_array_equal(model.interval(mixed).outlier, model.apply(mixed).outlier)


MISTAKES = {
    "percent for fractions": (False, lambda s: s.copy(data=100 * s.values), "larger"),
    "counts on a small scale": (False, lambda s: s.copy(data=s.values / 1000), "smaller"),
    "percent without its unit": (True, lambda s: s.assign_attrs(units="1"), "larger|units"),
    "fractions called percent": (True, lambda s: s.copy(data=s.values / 100), "smaller"),
    "another quantity": (False, lambda s: s.nir.absorbance(), "takes reflectance"),
    "a quantity by its recipe": (
        False,
        lambda s: s.nir.absorbance().assign_attrs(long_name="values"),
        "takes reflectance",
    ),
    "treated already": (False, lambda s: s.nir.normalize(), "pre-treatment .normalize"),
}


@every_model
@pytest.mark.parametrize("mistake", MISTAKES)
def test_other_values_are_warned_of_in_memory_and_lazily_alike(kind, wrapper, mistake):
    in_percent, spoiled, message = MISTAKES[mistake]
    model, new = built(kind, wrapper, in_percent)
    with pytest.warns(sx.SpectraxWarning) as in_memory:
        model.apply(spoiled(new))
    with pytest.warns(sx.SpectraxWarning) as lazily:
        model.apply(spoiled(new).chunk(sample=12)).compute()
    said = [{str(w.message) for w in caught} for caught in (in_memory, lazily)]
    assert any(re.search(message, text) for text in said[0] & said[1])


@cases(predictors(), ["alone", "ensemble", "loaded"])
def test_a_model_that_converts_takes_percent_that_says_so(kind, wrapper):
    model, new = built(kind, wrapper)
    percent = new.copy(data=100 * new.values).assign_attrs(units="%")
    assert_same(model.apply(percent), model.apply(new))


@every_fit
def test_references_and_groups_are_joined_by_numbers_under_another_spelling(kind, wrapper):
    numbers, order = np.arange(101, 161), np.random.default_rng(0).permutation(60)
    spectra = TRAIN.reset_coords(drop=True).assign_coords(sample=range(60), ID=("sample", numbers))
    lab = TRAIN.coords.to_dataset()[[target(kind), "batch"]].to_dataframe()
    lab = lab.set_axis(pd.Index(numbers, name="id")).iloc[order]
    found = fitted(kind, wrapper == "ensemble", spectra, lab[target(kind)], groups=lab.batch)
    expected = fitted(kind, wrapper == "ensemble", TRAIN, groups="batch")
    assert_same(found.apply(NEW), expected.apply(NEW))
    assert_same(found.metrics, expected.metrics)


@cases(predictors())
def test_an_evaluation_joins_by_identifier(kind, wrapper):
    model, new = built(kind, wrapper)
    assert_same(model.evaluate(new, new[target(kind)].to_series()[::-1]), model.evaluate(new))


@cases([kind for kind in predictors() if kind not in OF_NUMBERS])
def test_classes_are_compared_by_name_and_not_by_code(kind, wrapper):
    model, new = built(kind, wrapper)
    names = ["root", "leaf", "dry stem"]
    flags = {"flag_values": [0, 1, 2], "flag_meanings": "root leaf dry_stem"}
    coded = xr.DataArray(
        [names.index(name) for name in new.kind.values], dims="sample", attrs=flags
    )
    assert_same(model.evaluate(new, coded), model.evaluate(new))


@every_fit
def test_a_stacked_cube_is_a_table(kind, wrapper, tmp_path):
    image = TRAIN.drop_vars("sample").coarsen(sample=6).construct(sample=("y", "x"))
    stacked = image.assign_coords(y=range(10), x=range(6)).stack(pixel=("y", "x"))
    fitted(kind, wrapper == "ensemble", stacked).save(tmp_path / "model.nc")
    model, expected = sx.load(tmp_path / "model.nc"), built(kind, wrapper)[0]
    assert_same(model.apply(stacked), expected.apply(TRAIN))
    assert_same(model.evaluate(stacked), expected.evaluate(TRAIN))


@cases(OF_NUMBERS, WRAPPERS[:2])
def test_replicates_count_as_one_sample(kind, wrapper):
    samples = np.repeat(np.arange(15), 7)
    scans = TRAIN[samples].drop_vars("sample")
    scans = scans.copy(data=scans.values + np.random.default_rng(0).normal(0, 1e-4, scans.shape))
    model = fitted(kind, wrapper == "ensemble", scans, groups=samples)
    with pytest.warns(sx.SpectraxWarning, match="105 scans of 15"):
        widest = model.margin(0.99)
    assert model.margin(15 / 16) == widest


@cases(OF_NUMBERS, WRAPPERS[:2])
def test_a_slipped_decimal_point_is_named(kind, wrapper):
    spectra = reflectance(200, 0)
    spectra = spectra.assign_coords(a=spectra.a.where(spectra.sample != "S007", 100 * spectra.a))
    call = r"a of sample 'S007' .* spectra\.drop_sel\({'sample': \['S007'\]}\)"
    with pytest.warns(sx.SpectraxWarning, match=call):
        model = fitted(kind, wrapper == "ensemble", spectra)
    assert "'S007'" in model.summary()["doubt"]


@cases(OF_NUMBERS)
def test_updates_follow_each_other_and_are_saved(kind, wrapper, tmp_path):
    model, new = built(kind, wrapper)
    before, drifted = model.apply(new), new.assign_coords(a=1.2 * new.a + 0.3)
    updated = model.update(new[:5], new.a[:5] - 1).update(drifted, method="slope_bias")
    updated.save(tmp_path / "updated.nc")
    loaded = sx.load(tmp_path / "updated.nc")
    after, line = loaded.apply(new), np.polyfit(before.a_predicted, drifted.a, 1)
    assert_allclose(after.a_predicted, np.polyval(line, before.a_predicted.values))
    assert_allclose(loaded.predict(new), after.a_predicted)
    assert_same(after[["t2", "q", "outlier"]], before[["t2", "q", "outlier"]])
    assert_same(loaded.interval(new), updated.interval(new))
    assert loaded.summary() == updated.summary()
    assert re.fullmatch(
        "by bias from 5 .*, then by slope_bias from 24 .*", loaded.summary()["updated"]
    )
    low, high = float(TRAIN.a.min()), float(TRAIN.a.max())
    assert_array_equal(after.beyond_range, (after.a_predicted < low) | (after.a_predicted > high))
    assert list(loaded.evaluate(new)) == list(loaded.metrics)
    assert loaded.evaluate(new).bias_p < 1e-6
    with pytest.warns(sx.SpectraxWarning, match="takes reflectance"):
        loaded.apply(new.nir.absorbance())
