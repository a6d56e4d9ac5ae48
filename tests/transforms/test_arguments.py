"""Bad arguments fail at the call, even on lazy data, with the value in the message."""

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.support import computes_at_most
from tests.transforms.cases import W, labelled, table


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("savgol(6)", "odd, got 6. Use 5 or 7"),
        ("crop(1000, 1040) | savgol(7)", "spans 7 bands, but the spectra have 5"),
        ("savgol(7, 2, 3)", r"deriv \(3\) must be at most polyorder \(2\)"),
        ("savgol(3, 3)", r"polyorder \(3\) must be less than window \(3\)"),
        ("savgol(7.5)", "whole number.*7.5"),
        ("savgol(True)", "whole number.*True"),
        ("savgol(7, edge='trimm')", "Did you mean 'trim'"),
        ("drop_bands((1100, 1300)) | savgol(15)", "2 runs of at most 10.*split_gaps=False"),
        ("gap_derivative(gap=30, segment=10)", "spans 50 bands"),
        ("difference(lag=0)", "lag.*got 0"),
        ("detrend(-1)", "order.*got -1"),
        ("detrend(40)", "at least 41 bands"),
        ("snv(ddof=40)", "at least 41 bands"),
        ("snv(weights=[1, -1])", "none negative.*-1"),
        ("snv(weights=[0, 0])", "only zeros"),
        ("snv(weights='vsn')", "must be a spectrum.*'vsn'"),
        (f"snv(weights={[1] + [0] * 39})", "only 1 of 40"),
        ("msc('mode')", "'mean', 'median', got 'mode'"),
        (f"msc({[1] * 40})", "reference is flat"),
        (f"emsc({W.tolist()})", "cannot tell its terms apart"),
        ("rnv(101)", "at most 100, got 101"),
        ("rnv(0.25)", "0 to 100"),
        ("normalize('l3')", "got 'l3'"),
        ("absorbance(0)", "greater than 0, got 0"),
        ("vsn(tol=-1)", "greater than 0, got -1"),
        ("crop(1.1, 1.3)", "none of.*1000 to 1390 nm"),
        ("drop_bands(1100, 1200)", "as a pair"),
        ("drop_bands((1.35, 1.45))", "far outside"),
        ("drop_bands", "needs a range"),
        ("bin(2, 3)", "exactly one"),
        ("bin(count=41)", "count 41"),
        ("resample([1.1, 1.2])", "same unit"),
        ("resample_fwhm([1100, 1200], [1, 2, 3])", "3 values for 2 bands"),
        ("resample_fwhm([1100])", "Give fwhm"),
        ("convert_axis('furlong')", "got 'furlong'"),
        ("splice_correction", r"at=\(1000, 1830\) do not lie inside"),
        ("splice_correction((1100, 1130))", "only 3"),
        ("remove_baseline('aslss')", "Did you mean 'asls'"),
        ("remove_baseline('asls', lamda=1)", "no option 'lamda'"),
        ("remove_baseline('asls', p=7)", "cannot run 'asls'"),
        ("flat_field('white.hdr')", "open_spectra"),
        ("snv(variables='leaf')", "this is a DataArray"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_arguments(recipe, message):
    with computes_at_most(0), pytest.raises(sx.ArgumentError, match=message):
        table().chunk().nir.apply(recipe)


@pytest.mark.parametrize(
    ("data", "recipe", "message"),
    [
        (labelled(W, np.where(W == 1020, np.nan, W)), "detrend", "at band 2"),
        (labelled(W, W.astype(str)), "snv", "numbers as text"),
        (labelled(W, units=None), "convert_axis('um')", "unit of 'wavelength'.* is unknown"),
        (labelled(W)[:0], "snv", "no bands"),
        (labelled(W + 1j), "snv", "real numbers"),
        (xr.Dataset(coords={"wavelength": W}), "snv", "No numeric variable"),
        (labelled(W).to_dataset(name="leaf"), "snv(variables='leef')", "Did you mean 'leaf'"),
    ],
)
def test_bad_data(data, recipe, message):
    with pytest.raises(sx.SpectraxError, match=message):
        data.nir.apply(recipe)


def test_a_wrong_guess_between_variable_and_variables_is_told_the_right_one():
    dataset = sx.simulate.forage(8).to_dataset(name="r")
    for method in (dataset.nir.snv, dataset.nir.apply, sx.Pipeline().savgol):
        with pytest.raises(sx.ArgumentError, match="takes variables= with one name or several"):
            method(variable="r")
    for method in (dataset.nir.kennard_stone, dataset.nir.pls, sx.Pipeline().learned):
        with pytest.raises(sx.ArgumentError, match="takes variable= with one name,"):
            method(variables=["r"])
