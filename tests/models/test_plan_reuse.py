"""A model that has seen other spectra gives the answers and warnings of one that has seen none."""

import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.axis.spectral_axis import find_axis
from spectrax.models.parts.inputs import Linear
from spectrax.pipeline import planning
from spectrax.transforms.linear_stages import banded_stage
from spectrax.transforms.step import Given
from tests.models.cases import cube, mixtures
from tests.transforms import cases

RECIPE = "crop(1100, 2400) | absorbance | snv | savgol(5, deriv=1)"


def reflectance(count=48, seed=0):
    spectra = mixtures(count, seed=seed)
    spectra = spectra.copy(data=10 ** -(spectra.values / 3)).assign_attrs(units="1")
    good = ("wavelength", np.ones(24, bool))
    spectra = spectra.rename("reflectance").assign_coords(good_band=good)
    spectra = spectra.swap_dims(wavelength="band")
    return spectra.assign_coords(wavelength=("band", np.array(spectra.wavelength), {"units": "nm"}))


def fitted(recipe=RECIPE):
    return reflectance().nir.pls("a", 3, preprocess=recipe)


def outcome(model, spectra):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = model.apply(spectra)
            model.predict(spectra.copy(data=spectra.chunk().data))
        except sx.SpectraxError as error:
            result = xr.Dataset(attrs={"error": str(error)})
    return result, [str(warning.message) for warning in caught]


def as_percent(spectra):
    spectra.values *= 100
    spectra.attrs["units"] = "%"


CHANGES = {
    "percent": as_percent,
    "scale": lambda s: np.multiply(s.values, 100, out=s.values),
    "quantity": lambda s: s.attrs.update(long_name="radiance"),
    "recipe": lambda s: s.attrs.update(nir_recipe="snv"),
    "history": lambda s: s.attrs.update(history="scan 2", operator="Ann"),
    "undecoded": lambda s: s.attrs.update(scale_factor=0.5),
    "unit": lambda s: s.wavelength.attrs.update(units="um"),
    "centres": lambda s: np.add(s.wavelength.values, 1, out=s.wavelength.values),
    "order": lambda s: np.copyto(s.wavelength.values, s.wavelength.values[::-1].copy()),
    "flags": lambda s: s.good_band.values.put(9, False),
    "absent": lambda s: s.values[:, 9].fill(np.nan),
    "negative": lambda s: np.negative(s.values, out=s.values),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_place_counts_at_each_call(change):
    model, new = fitted(), reflectance(5, seed=1).copy(deep=True)
    original = new.copy(deep=True)
    before = outcome(model, new)
    CHANGES[change](new)
    expected, said = outcome(fitted(), new)
    assert said or not expected.identical(before[0])
    for spectra, wanted in [(new, (expected, said))] * 2 + [(original, before)]:
        result, warned = outcome(model, spectra)
        xr.testing.assert_identical(result, wanted[0])
        assert warned == wanted[1]


def test_scans_with_attributes_of_their_own_share_one_plan(monkeypatch):
    model, calls, plan = fitted(), [], planning.plan_steps
    monkeypatch.setattr(planning, "plan_steps", lambda *given: calls.append(1) or plan(*given))
    for scan in range(3):
        assert model.predict(reflectance(2 + scan).assign_attrs(scan=scan)).scan == scan
    assert len(calls) == 1


def test_a_plan_that_warns_does_so_at_each_call(monkeypatch):
    model, new = fitted("snv"), reflectance(5)
    step = type(model.preprocess._steps[0].step)
    plan = step._plan
    monkeypatch.setattr(step, "_plan", lambda *given: planning.warn("Doubt.") or plan(*given))
    assert [outcome(model, new)[1] for _ in range(2)] == [["Doubt."] * 2] * 2


def test_the_joins_that_each_scan_states_are_followed():
    model = (
        mixtures()
        .assign_coords(join_1=1700.0)
        .nir.pls("a", 3, preprocess="splice_correction(bands=3)")
    )
    new = mixtures(5)
    first, second = (new.assign_coords(join_1=at) for at in (1500.0, 2000.0))
    assert not np.allclose(model.predict(first), model.predict(second))


@pytest.mark.parametrize("case", cases.CASES, ids=str)
def test_a_step_that_reads_labels_says_so(case):
    spectra = cases.cube()
    (bound,) = case(sx.Pipeline()).fit(spectra, case.y_for(spectra))._steps
    shown = spectra if bound.step._reads_labels else None
    given = Given(find_axis(spectra), "1", shown, ("y", "x"), bound.learned.get("", {}))
    assert bound.step._plan(given).stages


def test_results_share_no_attributes_with_the_spectra():
    new = reflectance(5)
    fitted().predict(new).a.attrs["units"] = "kg"
    assert new.a.units == "%"


def test_threads_and_a_pickled_copy_agree():
    model, new = fitted(), reflectance(5, seed=1)
    scans = [new.rename(f"reflectance {n % 12}") * (1 + n / 100) for n in range(48)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(model.predict, scans))
    copy = pickle.loads(pickle.dumps(model))
    for scan, result in zip(scans, results, strict=True):
        xr.testing.assert_identical(copy.predict(scan), result)


@pytest.mark.parametrize("method", ["predict", "apply"])
def test_no_treated_copy_of_a_cube_is_made(method):
    model = mixtures(bands=400).nir.pls("a", 3, preprocess="snv | savgol(5, deriv=1)")
    image = cube(120, 120, 400)
    expected = model.preprocess.transform(image) @ model.coefficients + model.intercept
    with dask.config.set(num_workers=2):
        getattr(model, method)(image)
        tracemalloc.start()
        result = getattr(model, method)(image)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < image.nbytes / 4
    predicted = result if method == "predict" else result.a_predicted
    np.testing.assert_allclose(predicted, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "recipe",
    [
        "savgol(5, deriv=1)",
        "snv | savgol(7, deriv=2, edge='fit')",
        "msc | moving_average(4, edge='mirror')",
        "crop(1200, 2400) | gap_derivative(1, 3, 2)",
        "snv | difference",
    ],
)
@pytest.mark.parametrize("kind", ["pls", "mlr"])
def test_a_last_filter_taken_into_the_coefficients_needs_the_same_bands(kind, recipe):
    model = getattr(mixtures(bands=60).nir, kind)(["a", "b"], 2, preprocess=recipe)
    new = mixtures(61, 60, seed=1)
    np.fill_diagonal(new.values, np.nan)
    weighed = model.coefficients[(model.coefficients != 0).any("response")]
    treated = model.preprocess.transform(new).sel(wavelength=weighed.wavelength)
    expected = treated.values @ weighed.values + model.intercept.values
    np.testing.assert_allclose(model.predict(new), expected, rtol=1e-9)
    single = new.astype("f4")
    np.testing.assert_array_equal(model.apply(single).a_predicted, model.predict(single)[:, 0])


def test_an_output_that_a_filter_leaves_undefined_stays_so():
    stage = banded_stage(np.arange(2), np.ones((2, 2)), np.array([2, np.nan]))
    for needed, expected in ([True, False], 3), ([True, True], np.nan):
        ones = np.ones(sum(needed))
        function = Linear(np.array(needed), 0 * ones, ones[None], 0).before(stage.taps, 3)
        np.testing.assert_equal(function(np.array([[1.0, 2, 4]])), [[expected]])


def test_a_result_has_labels_of_its_own():
    table = mixtures()
    table.nir.pls("a", 2).predict(table).b.values[:] = -1
    assert (table.b != -1).all()
