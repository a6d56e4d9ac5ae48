"""Where the bands of a table are, which is decided alike for every format."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.io.tables.support import W, assert_spectra, simulated, with_warnings

MANY = simulated(25)


@pytest.fixture(params=["csv", "xlsx", "rds"])
def kind(request):
    return request.param


def opened(tmp_path, frame, kind, **options):
    path = tmp_path / f"table.{kind}"
    if kind == "rds":
        pytest.importorskip("rdata").write_rds(path, frame)
    else:
        (frame.to_csv if kind == "csv" else frame.to_excel)(path, index=False)
    return sx.open_spectra(path, **options)


def framed(values, names, **first):
    return pd.DataFrame(first | dict(zip(names, values.T, strict=True)))


@pytest.mark.parametrize("pattern", ["V{}", "oak.{:04}"])
def test_a_column_of_wavelengths_outweighs_numbered_samples(tmp_path, kind, pattern):
    names = [pattern.format(n) for n in range(1, 26)]
    spectra = opened(tmp_path, framed(MANY.T, names, wl=W), kind)
    assert_spectra(spectra, MANY)
    assert_array_equal(spectra["sample"], names)


@pytest.mark.parametrize(
    "options", [{}, {"layout": "columns"}, {"dim": 0}, {"layout": "columns", "dim": "wl"}]
)
def test_one_kind_of_numbered_samples_in_r_can_be_chosen(tmp_path, options):
    names = [f"{kind}.{n:04}" for kind in ("oak", "ash") for n in range(1, 26)]
    frame = framed(np.c_[MANY.T + 1, MANY.T], names, wl=W)
    spectra = opened(tmp_path, frame, "rds", variable="ash", **options)
    assert_spectra(spectra, MANY)
    assert_array_equal(spectra["sample"], names[25:])
    assert (spectra.name, set(spectra.coords)) == ("ash", {"wavelength", "sample"})
    assert len(opened(tmp_path, frame, "rds", **options)) == 50


def test_the_layout_overrules_a_column_of_wavelengths(tmp_path, kind):
    frame = framed(MANY.T, [f"V{n}" for n in range(1, 26)], wl=W)
    spectra, _ = with_warnings(opened, tmp_path, frame, kind, layout="rows")
    assert_array_equal(spectra, MANY.T)
    assert any(np.array_equal(column, W) for column in spectra.coords.values())


def test_a_heading_with_a_unit_is_a_band_however_far_from_the_others(tmp_path, kind):
    centres = np.append(W[:-1], 2020)
    frame = framed(MANY, [f"{centre:g} nm" for centre in centres])
    assert_spectra(opened(tmp_path, frame, kind), MANY, centres)


def test_a_year_beside_bare_centres_is_no_band(tmp_path, kind):
    frame = framed(np.c_[MANY, np.arange(25.0)], [f"{centre:g}" for centre in (*W, 2020)])
    spectra, _ = with_warnings(opened, tmp_path, frame, kind)
    assert_spectra(spectra, MANY)
    assert_array_equal(spectra["2020"], np.arange(25))


def test_band_centres_in_a_frames_names_outweigh_a_sorted_column_of_peaks(tmp_path):
    peaks = np.linspace(1400, 1460, 25)
    frame = framed(MANY[:, :6], [f"X{centre:g}" for centre in W[:6]], peak_wl=peaks)
    spectra = opened(tmp_path, frame, "rds")
    assert_spectra(spectra, MANY[:, :6], W[:6])
    assert_array_equal(spectra.peak_wl, peaks)


def test_a_few_numbered_columns_of_a_frame_are_not_bands(tmp_path):
    with pytest.raises(sx.FileError, match="it has only 'X1'"):
        opened(tmp_path, framed(MANY[:, :7], [f"X{n}" for n in range(1, 8)]), "rds")
    eight = opened(tmp_path, framed(MANY[:, :8], [f"X{n}" for n in range(1, 9)]), "rds")
    assert_array_equal(eight, MANY[:, :8])


def test_an_even_column_of_reference_values_is_not_taken_for_an_axis(tmp_path):
    columns = {"x": np.linspace(500, 740, 25), "fat": MANY[:, 0]}
    contents = {"wl": W, "spc": MANY, "lab": pd.DataFrame(columns)}
    pytest.importorskip("rdata").write_rds(tmp_path / "a.rds", contents)
    spectra = sx.open_spectra(tmp_path / "a.rds")
    assert_spectra(spectra, MANY)
    assert set(spectra.coords) == {"wavelength", *columns}


def test_small_even_steps_are_an_axis_only_beside_something_else(tmp_path):
    micrometres = np.linspace(0.9, 1.7, W.size)
    np.save(tmp_path / "axis.npy", np.vstack([micrometres, np.sin(MANY[:1] * 9) + 1]))
    with pytest.warns(sx.SpectraxWarning, match="first row"):
        spectra = sx.open_spectra(tmp_path / "axis.npy", layout="rows")
    assert_array_equal(spectra.wavelength, micrometres)
    np.save(tmp_path / "ramps.npy", ramps := micrometres + np.array([[0], [0.5]]))
    assert_array_equal(sx.open_spectra(tmp_path / "ramps.npy", layout="rows"), ramps)


def test_a_missing_value_beside_an_axis_in_micrometres_does_not_hide_it(tmp_path):
    micrometres, spectrum = np.linspace(0.9, 1.7, W.size), MANY[0] + 0.7
    spectrum[7] = np.nan
    np.save(tmp_path / "a.npy", [micrometres, spectrum])
    with pytest.warns(sx.SpectraxWarning, match="first row"):
        assert_spectra(sx.open_spectra(tmp_path / "a.npy", layout="rows"), spectrum, micrometres)
