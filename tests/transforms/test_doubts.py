"""Results that are probably not what was meant get a warning with the cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import spectrax as sx
from spectrax.cli.main import main
from tests.transforms.cases import W, cube, labelled, table


def test_an_all_nan_result_names_the_first_step_that_leaves_nothing():
    with pytest.warns(sx.SpectraxWarning, match="from the step absorbance on.*zero or less"):
        (-table()).nir.apply("savgol(5) | absorbance | savgol(5)")
    with pytest.warns(sx.SpectraxWarning, match="from the step savgol on.*missing band"):
        table().where(table().wavelength % 40 > 0).nir.apply("absorbance | savgol(5)")
    assert (0 * table() + 1).nir.snv().isnull().all()


def test_an_all_nan_output_is_explained_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sx.save(-cube(), "in.nc")
    assert main(["apply", "absorbance", "in.nc", "-o", "nan.nc"]) == 0
    assert "all NaN. absorbance gives NaN where values are zero" in capsys.readouterr().err
    assert main(["apply", "snv | absorbance", "in.nc", "-o", "some.nc"]) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize("white", [cube() * 0 + 0.01, (cube() + 1).where(cube().x == "a")])
def test_a_swapped_or_masked_white_reference(white):
    with pytest.warns(sx.SpectraxWarning, match="flat_field gives NaN for (100|75)%.*swapped"):
        cube().chunk().nir.flat_field(white, 0.1)


def test_a_reference_in_percent_for_fractions():
    percent = (100 * cube()).assign_attrs(units="%")
    for call in (lambda: cube().nir.flat_field(percent), lambda: cube().nir.msc(percent[0, 0])):
        with pytest.warns(sx.SpectraxWarning, match="units '1', but the .*reference has '%'"):
            call()


def test_a_range_that_matches_no_band_is_named_once():
    with pytest.warns(sx.SpectraxWarning, match=r"no band in \(1350, 1450\).*Assign the band"):
        table().drop_vars("wavelength").nir.drop_bands((1350, 1450))
    with pytest.warns(sx.SpectraxWarning, match=r"no band in \(1.8, 1.95\).*their unit"):
        fitted = sx.Pipeline().drop_bands((1100, 1200), (1.8, 1.95)).fit(table())
    assert fitted.transform(table()).sizes["wavelength"] == 29


def test_a_filter_that_loses_many_bands_at_gaps():
    w = np.r_[np.arange(20.0), np.arange(40, 48), np.arange(70, 90)] + 1000
    with pytest.warns(sx.SpectraxWarning, match="loses 18 of 48 bands at the 2 gaps"):
        assert table(w=w).nir.savgol(11).sizes["wavelength"] == 20
    table(w=w).nir.savgol(11, edge="fit")
    table(w=w).nir.savgol(5)


@pytest.mark.parametrize("direction", [1, -1])
def test_cubic_resampling_does_not_ring_where_detectors_overlap(direction):
    first, second = np.arange(900, 1012, 1.5), np.arange(969.22, 1300, 3.8)
    w, to = np.r_[first, second], np.arange(910, 1290, 0.25)
    flat = labelled(np.r_[first * 0 + 0.50, second * 0 + 0.52], w)[::direction]
    assert_allclose(flat.nir.resample(to), 0.51, atol=0.01 + 1e-12)
    wave = labelled(np.sin(w / 30), w)[::direction].nir.resample(to)
    assert_allclose(
        wave[to > 1100], CubicSpline(second, np.sin(second / 30))(to[to > 1100]), atol=1e-9
    )


def test_a_fitted_step_that_names_its_dimension_takes_wavenumbers():
    fitted = sx.Pipeline().snv(dim="wavelength").fit(table())
    assert_allclose(fitted.transform(table().nir.convert_axis("cm-1")), table().nir.snv())


def test_an_unknown_wavenumber_unit_is_not_told_to_be_nm():
    spectrum = labelled([1.0, 1.0], [4000, 5000], "1 / centimeter").rename(wavelength="wavenumber")
    assert_allclose(spectrum.nir.convert_axis("nm").wavelength, [2500, 2000])
    spectrum.wavenumber.attrs["units"] = "kayser?"
    with pytest.raises(sx.BandError, match="= 'cm-1'"):
        spectrum.nir.convert_axis("nm")


def test_an_option_edited_later_changes_no_lazy_result():
    gains = {"each": np.full(W.size, 2.0)}
    lazy = table().chunk().nir.map(lambda x, axis, gains: x * gains["each"], gains=gains)
    gains["each"][:] = 5
    assert_allclose(lazy, 2 * table())
