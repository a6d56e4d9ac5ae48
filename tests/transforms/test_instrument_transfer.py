"""The transfer of spectra, against the methods' definitions."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.support import computes_at_most
from tests.transforms.cases import W, cube, labelled, table

METHODS = ["offset", "slope_bias", "ds", "pds", "sst"]
methods = pytest.mark.parametrize("method", METHODS)


def named(spectra):
    return spectra.assign_coords(sample=[f"s{i}" for i in range(len(spectra))])


def elsewhere(spectra, seed=3):
    """With a shift of the bands, a gain, a tilt and noise."""
    values = 0.7 * spectra.values + 0.3 * np.roll(spectra.values, 1, axis=-1)
    noise = np.random.default_rng(seed).normal(0, 1e-3, values.shape)
    return spectra.copy(data=1.1 * values + W / 1e4 + noise)


TO = named(table(8))
NEW, LATER = elsewhere(TO), elsewhere(table(seed=5), 4)


def by_definition(method, new, to, x, count=None, window=11):
    x, new, mean, to = x - new.mean(0), new - new.mean(0), to.mean(0), to - to.mean(0)
    if method == "offset":
        return mean + x
    if method == "slope_bias":
        return mean + x * [np.polyfit(a, b, 1)[0] for a, b in zip(new.T, to.T, strict=True)]
    if method == "ds":
        right = np.linalg.svd(new)[2][: count or len(new) - 1].T
        return mean + x @ right @ np.linalg.lstsq(new @ right, to, rcond=None)[0]
    if method == "sst":
        old, own = np.hsplit(np.linalg.svd(np.hstack([to, new]))[2][: count or 4], 2)
        return mean + x + x @ np.linalg.pinv(own) @ (old - own)
    result = np.empty_like(x)
    for band in range(x.shape[1]):
        near = slice(max(0, band - window // 2), band + window // 2 + 1)
        result[:, band] = by_definition("ds", new[:, near], to, x[:, near], count or 1)[:, band]
    return mean + result


@pytest.mark.parametrize(
    ("method", "count", "window"),
    [(method, None, None) for method in METHODS]
    + [("ds", 2, None), ("sst", 2, None), ("pds", 2, 5), ("pds", 1, 1), ("pds", 3, 101)],
)
def test_values(method, count, window):
    pipeline = NEW.nir.transfer(TO, method, n_components=count, window=window)
    expected = by_definition(method, NEW.values, TO.values, LATER.values, count, window or 11)
    assert_allclose(pipeline.transform(LATER), expected, atol=1e-10)


def test_a_window_stops_at_a_gap():
    w = np.r_[W[:20], W[20:] + 500]
    new, to, later = (labelled(one.values, w) for one in (NEW, TO, LATER))
    parts = [
        by_definition("pds", *(one.values[:, part] for one in (new, to, later)))
        for part in (slice(20), slice(20, None))
    ]
    assert_allclose(new.nir.transfer(to, "pds").transform(later), np.hstack(parts), atol=1e-10)


@methods
def test_labels_types_laziness_and_saving(method, tmp_path):
    pipeline = NEW.nir.transfer(TO.assign_attrs(units="AU"), method)
    data = cube().astype("f4").transpose("wavelength", ...)
    result = pipeline.transform(data)
    assert (result.dims, result.dtype, result.name) == (data.dims, np.float32, "leaf")
    assert (result.attrs["units"], result.attrs["nir_recipe"]) == ("AU", str(pipeline))
    xr.testing.assert_identical(result.height, data.height)
    with computes_at_most(0):
        lazy = pipeline.transform(data.chunk(x=1, wavelength=7))
    xr.testing.assert_identical(lazy.compute(), result)
    xr.testing.assert_identical(pipeline.transform(data[:, 1, 2]), result[:, 1, 2])
    xr.testing.assert_identical(pipeline.transform(data.to_dataset()).leaf, result)
    turned = data.assign_coords(wavelength=("wavelength", W / 1000, {"units": "um"}))[::-1]
    xr.testing.assert_identical(pipeline.transform(turned), result)
    pipeline.save(tmp_path / "transfer.nc")
    for again in (sx.load(tmp_path / "transfer.nc"), pickle.loads(pickle.dumps(pipeline))):
        xr.testing.assert_identical(again.transform(data), result)
    assert pipeline.learned("transfer").offset.dims == ("wavelength",)


@pytest.mark.parametrize(("method", "lost"), list(zip(METHODS, (1, 1, 40, 11, 40), strict=True)))
def test_a_missing_band_spreads_to_where_it_has_weight(method, lost):
    pipeline, data = NEW.nir.transfer(TO, method), LATER.copy()
    data[0, 20], data[1, 20] = np.nan, np.inf
    result = pipeline.transform(data)
    assert result.isnull().sum("wavelength").values.tolist() == [lost, lost] + [0] * 10
    assert_array_equal(result[2:], pipeline.transform(LATER)[2:])


@pytest.mark.parametrize("method", ["offset", "slope_bias", "ds", "sst"])
def test_a_band_that_all_standards_miss_is_left_out(method):
    there = W[20] != W
    new, to, later = (one.where(there) for one in (NEW, TO, LATER))
    result = new.nir.transfer(to, method).transform(later)
    expected = by_definition(method, *(one.values[:, there] for one in (NEW, TO, LATER)))
    assert_allclose(result[:, there], expected, atol=1e-10)
    assert result[:, 20].isnull().all()


def cubic(numbers, seed):
    """A spline through these is exact, on an axis of wavenumbers."""
    return np.random.default_rng(seed).normal(size=(8, 4)) @ np.vander(numbers / 1500 - 6, 4).T


@pytest.mark.parametrize("method", ["offset", "slope_bias", "ds", "sst", "auto"])
def test_other_bands_in_another_unit(method):
    def spectra(seed):
        numbers = np.linspace(10_100, 7100, 55)
        return xr.DataArray(
            cubic(numbers, seed) + 0.5,
            {"wavenumber": ("wavenumber", numbers, {"units": "cm-1"})},
            ("sample", "wavenumber"),
        )

    result = spectra(0).nir.transfer(labelled(cubic(1e7 / W, 0)), method).transform(spectra(1))
    xr.testing.assert_identical(result.wavelength, TO.wavelength)
    assert_allclose(result, cubic(1e7 / W, 1), atol=1e-8)


def test_the_last_band_stands_in_for_two_steps_only():
    result = NEW[:, :-5].nir.transfer(TO, "offset").transform(NEW[:, :-5])
    assert result.isnull().any("sample").values.tolist() == [False] * 37 + [True] * 3
    assert_allclose(result[:, 36] - NEW[:, 34], float((TO[:, 36] - NEW[:, 34]).mean()))


def test_only_ds_takes_other_bands_without_a_coordinate():
    new, to = NEW.drop_vars("wavelength")[:, ::2], TO.drop_vars("wavelength")
    assert_allclose(new.nir.transfer(to, "ds").transform(new), to, atol=1e-10)
    with pytest.raises(sx.BandError, match="method='ds'"):
        new.nir.transfer(to, "pds")


def test_a_later_fit_keeps_it():
    pipeline = NEW.nir.transfer(TO, "sst")
    model = LATER.nir.pls(np.arange(12.0) % 5, 2, preprocess=pipeline.center(), cv=3)
    moved = pipeline.transform(LATER)
    assert_allclose(model.preprocess.transform(LATER), moved - moved.mean("sample"), atol=1e-12)
    with pytest.raises(sx.ArgumentError, match="standards measured on both"):
        LATER.nir.apply(str(pipeline))


def test_auto_keeps_the_offset_unless_another_method_is_clearly_better():
    noise = np.random.default_rng(0).normal(0, 1e-3, TO.shape)
    assert str((TO + 0.1 + noise).nir.transfer(TO)) == "transfer('offset')"
    assert str((TO + 0.1).nir.transfer(TO)) == "transfer('offset')"
    assert str((TO * 1.3 + 0.1).nir.transfer(TO)) == "transfer('slope_bias')"


# Pairing


def through_pairs(new, to, **options):
    return new.nir.transfer(to, "slope_bias", **options).transform(LATER).values


def test_standards_are_paired_by_their_labels():
    expected, order = through_pairs(NEW, TO), [3, 1, 0, 7, 2, 6, 5, 4]
    assert_allclose(through_pairs(NEW[order].T.chunk(), TO.to_dataset(name="a")), expected)
    assert_allclose(through_pairs(NEW.drop_vars("sample"), TO.drop_vars("sample")), expected)
    new, to = (x.assign_coords(id=x.sample.variable.copy()) for x in (NEW[order], TO))
    assert_allclose(through_pairs(new.drop_vars("sample"), to.drop_vars("sample")), expected)
    new, to = (x.assign_coords(sample=np.arange(8)) for x in (new, to))
    assert_allclose(through_pairs(new, to, by="id"), expected)
    with pytest.raises(sx.DataError, match="paired by 'sample', since their coordinate 'id'"):
        through_pairs(new, to)


@pytest.mark.parametrize(
    ("new", "to", "message"),
    [
        (NEW[:6], TO[1:], r"not paired by 'sample'. Only in new: \['s0'\]. Only in to: \['s6', "),
        (NEW[[0, 0, 1, 2]], TO[:3], "new has several rows for sample 's0'"),
        (NEW[:5].drop_vars("sample"), TO, "5 rows in new and 8 in to"),
        (NEW[:2], TO[:2], "too few standards: 'auto' needs at least 3 .* got 2"),
        (NEW[:0], TO[:0], "too few standards"),
        (cube(), TO, "Average the pixels"),
    ],
)
def test_unpaired_and_too_few_standards(new, to, message):
    with pytest.raises(sx.DataError, match=message):
        new.nir.transfer(to)


def test_one_standard_gives_an_offset_and_no_more():
    assert_allclose(NEW[0].nir.transfer(TO[0], "offset").transform(NEW[0]), TO[0])
    with pytest.raises(sx.DataError, match="n_components=8 needs at least 9"):
        NEW.nir.transfer(TO, "sst", n_components=8)
    with pytest.raises(sx.DataError, match="the same spectrum"):
        (0 * NEW + NEW[0].values).nir.transfer(TO, "ds")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "PDS"}, "Did you mean 'pds'"),
        ({"window": 5}, "Name it with method="),
        ({"method": "ds", "window": 5}, "Only 'pds'"),
        ({"method": "offset", "n_components": 1}, "no components"),
        ({"method": "pds", "window": 4}, "odd"),
        ({"method": "pds", "window": 3, "n_components": 4}, "from 1 to 3"),
        ({"by": "name"}, "those are 'sample'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sx.ArgumentError, match=message):
        NEW.nir.transfer(TO, **options)


def test_warnings():
    with pytest.warns(sx.SpectraxWarning, match="1 of 8 spectra were left out"):
        found = through_pairs(NEW.where((NEW.sample != "s0") | (NEW.wavelength > 1000)), TO)
    assert_allclose(found, through_pairs(NEW[1:], TO[1:]))
    with pytest.warns(sx.SpectraxWarning, match="Scale one by 100"):
        NEW.assign_attrs(units="%").nir.transfer(TO.assign_attrs(units="1"), "offset")
    with pytest.warns(sx.SpectraxWarning, match="the standards' scale"):
        NEW.nir.transfer(TO, "offset").transform(LATER.assign_attrs(units="%"))
