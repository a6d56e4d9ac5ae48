import math
from decimal import Decimal

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx


def spectrum(values, dtype):
    return xr.DataArray(np.array(values, dtype), dims="band")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("full_scale", [1, 10_000])
def test_absorbance_of_subnormal_values(dtype, full_scale):
    limits = np.finfo(dtype)
    values = spectrum(float(limits.smallest_subnormal) * 1.7 ** np.arange(100), dtype)
    expected = [math.log10(full_scale) - math.log10(value) for value in values.values.tolist()]
    assert_allclose(values.nir.absorbance(full_scale), expected, rtol=4 * limits.eps)
    with pytest.warns(sx.SpectraxWarning, match="all NaN"):
        assert (-values).nir.absorbance(full_scale).isnull().all()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_reflectance_at_both_ends_of_the_range(dtype):
    limits = np.finfo(dtype)
    low, high = math.log10(limits.smallest_subnormal), math.log10(limits.max)
    values = spectrum([*np.linspace(-low - 20, -low + 1, 200), 0.01 - high], dtype)
    expected = [float(10 ** Decimal(-value)) for value in values.values.tolist()]
    assert_allclose(
        values.nir.reflectance(), expected, 4 * limits.eps, float(limits.smallest_subnormal)
    )
    beyond = spectrum([1e30, -0.01 - high, -1e30, np.inf, -np.inf, np.nan], dtype)
    assert_array_equal(beyond.nir.reflectance(), [0, *[np.nan] * 5])
