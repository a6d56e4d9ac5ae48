"""Reordering, relabelling or converting an argument never changes a result silently."""

import warnings

import numpy as np
import pandas as pd
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline
from sklearn.utils.estimator_checks import check_transformer_get_feature_names_out

import spectrax as sx
from spectrax.sklearn import SpectralTransformer
from tests.models.cases import cube, mixtures
from tests.transforms.cases import W, labelled, table

UNITS = pint.get_application_registry()
SEEDS = pytest.mark.parametrize("seed", range(3))


def forms_of_values(series, rng):
    """One value for each label of a Series with some missing, in every form that a user has."""
    shuffled, missing = series.sample(frac=1, random_state=rng), series.isna().to_numpy()
    filled = series.ffill().bfill().to_numpy()
    yield from (shuffled, shuffled.dropna(), shuffled.convert_dtypes(), shuffled.astype("category"))
    yield from (xr.DataArray(shuffled), xr.DataArray(shuffled.dropna()))
    yield from (series.convert_dtypes().array, series.astype("category").array, series.tolist())
    masked = np.ma.array(filled, mask=missing)
    yield from (masked, list(masked), pd.Index(series), series.to_numpy(object, na_value=None))


def forms_of_spectrum(spectrum, rng):
    """A value for each band, with some missing."""
    shuffled = spectrum[rng.permutation(spectrum.size)]
    masked = np.ma.array(spectrum.fillna(7).values, mask=spectrum.isnull())
    series = shuffled.to_series()
    yield from (shuffled.nir.convert_axis(unit) for unit in ("nm", "um", "cm-1"))
    yield from (series, series.convert_dtypes(), series.rename(index=str), masked, list(masked))
    yield from (UNITS.Quantity(masked, ""), shuffled.nir.convert_axis("um").pint.quantify())
    yield pd.Series(spectrum.values[::-1], pd.RangeIndex(1390, 990, -10))


def identified(rng):
    ids = rng.permutation(48) + 1
    return mixtures().assign_coords(sample=ids), pd.Index(ids, name="sample")


@SEEDS
def test_any_form_of_y_and_of_labels(seed):
    rng = np.random.default_rng(seed)
    spectra, ids = identified(rng)
    known = rng.random(48) > 0.2
    for method, name in (("pls", "a"), ("plsda", "kind")):
        for y in forms_of_values(pd.Series(spectra[name].values, ids).where(known), rng):
            found = getattr(spectra.nir, method)(y, 3, cv=None).calibration
            assert_array_equal(found.sample, ids[known])
            assert_array_equal(found.measured, spectra[name][known])


@SEEDS
def test_any_form_of_a_mask_and_of_groups(seed):
    rng = np.random.default_rng(seed)
    spectra, ids = identified(rng)
    known, marked = rng.random((2, 48)) > [[0.2], [0.8]]
    for mask in forms_of_values(pd.Series(marked, ids, object).where(known), rng):
        assert_array_equal(spectra.nir.take(mask).sample, ids[known & marked])
    expected = spectra.nir.pls("a", 2, groups="batch").rmsecv
    for groups in forms_of_values(pd.Series(spectra.batch.values, ids), rng):
        assert_allclose(spectra.nir.pls("a", 2, groups=groups).rmsecv, expected)


@SEEDS
@pytest.mark.parametrize(
    "call",
    [
        lambda data, values: data.nir.snv(weights=values),
        lambda data, values: data.nir.msc(values),
        lambda data, values: data.nir.emsc(table()[0], interferents=values),
        lambda data, values: data.nir.flat_field(values),
        lambda data, values: data.nir.remove_baseline("poly", weights=values),
    ],
)
def test_any_form_of_a_spectrum(call, seed):
    rng = np.random.default_rng(seed)
    values = labelled(np.where(rng.random(W.size) < 0.1, np.nan, rng.uniform(1, 2, W.size)))
    expected = call(table(3), values)
    for form in forms_of_spectrum(values, rng):
        assert_allclose(call(table(3), form), expected, atol=1e-9)


@SEEDS
def test_row_numbers_are_never_taken_for_identifiers_in_silence(seed):
    rng = np.random.default_rng(seed)
    spectra = mixtures().assign_coords(sample=np.arange(1, 49))
    rows = pd.Series(spectra.a.values)
    longer = pd.concat([rows, rows[:5]], ignore_index=True)
    for y in (
        rows,
        rows[rng.random(48) > 0.2],
        rows[1:],
        rows.sample(frac=1, random_state=rng),
        longer,
    ):
        with pytest.raises((sx.ArgumentError, sx.SpectraxWarning), match="index"):
            spectra.nir.pls(y, 2, cv=None)
    assert spectra.nir.pls(rows.set_axis(range(1, 49)), 2, cv=None).n_samples == 48


def test_labels_that_another_coordinate_holds_are_not_paired_by_position():
    spectra = mixtures()
    by_id = spectra.assign_coords(ID=spectra.sample.variable).drop_vars("sample")
    y = spectra.a.reset_coords(drop=True)
    with pytest.raises(sx.ArgumentError, match="'ID' is, but in another order"):
        by_id.nir.pls(y[::-1], 2)
    assert_array_equal(by_id.nir.pls(y, 2).calibration.measured, y)


def test_a_series_is_matched_to_a_label_image_and_to_pixels():
    image = cube().assign_coords(leaf=(("y", "x"), np.arange(80).reshape(8, 10) // 12))
    lab = pd.Series([6.0, 2, 3, 4], pd.Index([6, 2, 3, 4], name="leaf"))
    found = image.nir.pls(lab, 2, cv=None).calibration
    assert found.sizes["sample"] == 44
    assert_array_equal(found.measured, found.leaf)
    found = image.nir.pls(image.a.to_series()[::-3], 2, cv=None).calibration
    assert found.sizes["sample"] == 27
    assert_array_equal(found.measured, found.a)


def test_what_a_mapped_function_masks_is_missing():
    assert_allclose(
        labelled([1, -1, 10], W[:3]).nir.map(lambda x, _: np.ma.log10(x)), [0, np.nan, 1]
    )


def test_baseline_weights_stay_with_their_bands_on_a_descending_axis():
    w = np.linspace(2500, 1000, 60)
    x, weights = 1 + w / 1e4 + np.exp(-(((w - 2200) / 50) ** 2)), 1.0 * (abs(w - 2200) > 250)
    result = labelled(x, w).nir.remove_baseline("poly", poly_order=1, weights=weights)
    assert_allclose(result, x - Baseline(w).poly(x, 1, weights)[0], atol=1e-10)


def test_widths_and_targets_keep_their_labels_and_units():
    w = 1000.0 + 2 * np.arange(300)
    spectrum = labelled(np.random.default_rng(0).random(300), w)
    centres, widths = np.array([1100.0, 1200, 1300]), np.array([20.0, 30, 40])
    response = np.exp(-4 * np.log(2) * ((w - centres[:, None]) / widths[:, None]) ** 2)
    expected = response @ spectrum.values / response.sum(axis=1)
    in_nm = labelled(widths, centres).assign_attrs(units="nm")
    for to in (
        centres,
        labelled(widths, centres / 1000, "um"),
        UNITS.Quantity(centres / 1000, "um"),
    ):
        for fwhm in (in_nm, in_nm[::-1], UNITS.Quantity(widths / 1000, "um")):
            assert_allclose(spectrum.nir.resample_fwhm(to, fwhm), expected, atol=1e-4)
    one = spectrum.nir.resample_fwhm(pd.Series(centres, [5, 2, 9]), UNITS.Quantity(0.03, "um"))
    assert_allclose(one[1], expected[1], atol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_spectra_as_pint_quantities(lazy):
    percent = labelled([[50.0, 10, 1]], [1.0, 1.1, 1.2], "um").assign_attrs(units="percent")
    given = (percent.chunk() if lazy else percent).rename("r").pint.quantify()
    for result in (given.nir.absorbance(), given.to_dataset().nir.absorbance().r):
        assert_allclose(result, [[np.log10(2), 1, 2]])
        assert_allclose(result.nir.convert_axis("nm").wavelength, [1000, 1100, 1200])


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-05-01", periods=12, freq="h", tz="Europe/Berlin"),
        pd.period_range("2024-01", periods=12, freq="M"),
        pd.interval_range(0, 12),
        pd.CategoricalIndex(list("aabbccddeeff")),
        pd.Index([1, "a", None, 2.5, *range(3, 11)]),
        pd.Index([np.nan, np.nan, *range(10)]),
        pd.Index([*range(11), None], dtype="Int64"),
        pd.Index([*"abcdefghijk", None], dtype="string"),
        np.array([b"a", b"b"] * 6),
    ],
    ids=lambda labels: str(labels.dtype),
)
@pytest.mark.parametrize("name", ["sample", "taken at/by"])
def test_a_selection_fits_the_spectra_that_it_came_from(labels, name):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        spectra = table().assign_coords({name: ("sample", labels)})
        picked = spectra.nir.kennard_stone(3).calibration
        assert_array_equal(spectra.nir.take(picked), table().values[picked.values])
        assert spectra.nir.kennard_stone(4, init=picked).calibration.values[picked.values].all()


def test_the_adapter_honours_masks_units_and_columns():
    x = table().values
    masked = np.ma.array(x, mask=x > 0.6)
    assert_allclose(
        SpectralTransformer("absorbance").fit_transform(masked), -np.log10(masked.filled(np.nan))
    )
    assert_allclose(
        SpectralTransformer("absorbance").fit_transform(UNITS.Quantity(100 * x, "%")), -np.log10(x)
    )
    in_um = SpectralTransformer("crop(1.1, 1.2)", wavelengths=UNITS.Quantity(W / 1000, "um")).fit(x)
    assert_array_equal(in_um.transform(table()[:, ::-1]), x[:, 10:21])
    frame = pd.DataFrame(x, columns=W)
    fitted = SpectralTransformer("snv", wavelengths=W).fit(frame)
    for call in (fitted.transform, fitted.fit):
        with pytest.raises(sx.BandError, match="columns of X"):
            call(frame.iloc[:, ::-1])
    with pytest.raises(sx.ArgumentError, match="wavelengths is in nm"):
        SpectralTransformer(wavelengths=table().wavelength, units="um").fit(x)
    check_transformer_get_feature_names_out("SpectralTransformer", SpectralTransformer("snv"))
