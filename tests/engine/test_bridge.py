import dask
import numpy as np
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax  # noqa: F401


def test_editing_a_lazy_input_leaves_earlier_results_alone():
    table = xr.DataArray(np.random.default_rng(0).uniform(0.1, 1, (4, 20)), dims=("sample", "band"))
    expected = table.nir.absorbance().nir.snv()
    lazy = table.chunk(sample=2)
    absorbance = lazy.nir.absorbance()
    lazy[:, 5] = 0.001
    assert_array_equal(absorbance.nir.snv(), expected)


def test_indexes_along_the_bands_follow_a_crop():
    w = 1000.0 + np.arange(5)
    coords = {"wavelength": ("band", w, {"units": "nm"}), "band": np.arange(5)}
    cropped = xr.DataArray(w, coords, "band").set_xindex("wavelength").nir.crop(1001, 1003)
    assert cropped.sel(wavelength=1002) == cropped.sel(band=2) == 1002
    assert cropped.wavelength.attrs == {"units": "nm"}
    assert cropped.wavelength.encoding == {"_FillValue": None}


def test_dask_fuses_chained_calls_into_one_task_for_each_block():
    lazy = xr.DataArray(np.ones((20, 4)), dims=("band", "sample")).chunk(sample=2)
    chained, single = dask.optimize(lazy.nir.absorbance().nir.snv().data)[0], lazy.nir.snv().data
    assert len(chained.dask) == len(dask.optimize(single)[0].dask)
