"""A panel's reflectance, and white references that leave gaps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.cli.main import main
from spectrax.transforms import flat_field
from tests.support import computes_at_most
from tests.transforms.cases import W, cube, labelled

NM = np.arange(950.0, 1500.0, 50.0)


def sloped(nm):
    return 0.4 + nm / 10_000


def test_a_number_scales_the_result_and_old_recipes_read_as_before():
    assert_allclose(cube().nir.flat_field(2.1, 0.1, 0.5), (cube() - 0.1) / 4)
    percent = xr.DataArray(50, attrs={"units": "%"})
    assert_allclose(cube().nir.flat_field(2, reflectance=percent), cube() / 4)
    assert_allclose(cube().nir.apply("flat_field(2, reflectance=0.5)"), cube() / 4)
    assert str(sx.Pipeline().flat_field(2, 0.1)) == "flat_field(2, dark=0.1)"


@pytest.mark.parametrize(
    "certificate",
    [
        labelled(sloped(NM), NM),
        labelled(sloped(NM), NM)[np.random.default_rng(0).permutation(NM.size)],
        labelled(sloped(NM), NM / 1000, "µm")[::-1],
        labelled(sloped(NM), NM).where(NM != 1200),
        labelled([sloped(NM)], NM),
        labelled(100 * sloped(NM), NM).assign_attrs(units="percent"),
        labelled(sloped(W), (1e7 / W).astype("f4"), "cm-1"),
        pd.Series(sloped(NM), NM),
        sloped(W).tolist(),
    ],
)
def test_a_certificate_is_resampled_and_saved(certificate, tmp_path):
    sx.Pipeline().flat_field(2, reflectance=certificate).save(tmp_path / "flat.nc")
    for result in (
        cube().chunk(x=1).nir.flat_field(2, reflectance=certificate),
        sx.load(tmp_path / "flat.nc").transform(cube()),
    ):
        assert_allclose(result, cube() / 2 * sloped(W), rtol=1e-7)
        assert result.attrs["units"] == "1"


def test_percent_is_never_taken_for_a_fraction():
    with pytest.raises(sx.ArgumentError, match=r"For 99%, write 0\.99"):
        cube().nir.flat_field(2, reflectance=99)
    with pytest.warns(sx.SpectraxWarning, match="taken to be in percent"):
        result = cube().nir.flat_field(2, reflectance=labelled(100 * sloped(NM), NM))
    assert_allclose(result, cube() / 2 * sloped(W))


@pytest.mark.parametrize(
    ("reflectance", "message"),
    [
        (0, "greater than 0"),
        (np.nan, "finite"),
        (True, "finite number"),
        ("panel.csv", "open_spectra"),
        (labelled(sloped(NM), NM).assign_attrs(units="%"), "look like fractions"),
        (labelled(4000 * sloped(NM), NM), "not a scan"),
        (labelled(np.nan * NM, NM), "only NaN"),
        (labelled(sloped(NM), NM)[:-2], r"950 to 1350 nm\) does not cover 4 of"),
        (labelled(sloped(NM), NM).where(NM > 1000), "does not cover 5 of"),
        (labelled(sloped(NM), NM / 1000, None), "state both in 'units'"),
        ([0.5, 0.6], "differ from"),
    ],
)
def test_bad_reflectances(reflectance, message):
    with pytest.raises(sx.SpectraxError, match=message):
        cube().nir.flat_field(2, reflectance=reflectance)


def masked_white():
    return (cube() + 1).where(cube().x != "a")


def test_a_white_that_misses_a_few_columns_warns_also_once_fitted_and_saved(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match=r"NaN for 25%.*panel\(mask\)"):
        cube().nir.flat_field(masked_white())
    sx.Pipeline().flat_field(masked_white().chunk()).fit(cube()).save(tmp_path / "flat.nc")
    with pytest.warns(sx.SpectraxWarning, match="NaN for 25%"):
        sx.load(tmp_path / "flat.nc").transform(cube())


def test_lazy_references_warn_when_they_are_read(monkeypatch):
    with computes_at_most(0):
        result = cube().chunk(x=2).nir.flat_field(masked_white().chunk(x=1, wavelength=9), 0.1)
        swapped = cube().chunk().nir.flat_field(0.1, (cube() + 1).chunk())
        monkeypatch.setattr(flat_field, "CHUNK_BYTES", 100)
        large = cube().chunk().nir.flat_field(masked_white().chunk(y=1), over=None)
    with pytest.warns(sx.SpectraxWarning, match="NaN for 25%"):
        assert_allclose(result, (cube() - 0.1) / (masked_white().mean("y") - 0.1))
    with pytest.warns(sx.SpectraxWarning, match="NaN for 100%.*swapped"):
        swapped.compute()
    with pytest.warns(sx.SpectraxWarning, match="NaN for a part of the image"):
        assert_allclose(large, cube() / masked_white())


def test_a_masked_white_is_reported_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sx.save(cube(), "scan.nc")
    sx.save(masked_white().drop_vars("good_band"), "white.nc")
    assert main(["apply", "", "scan.nc", "--white", "white.nc", "-o", "out.nc"]) == 0
    assert capsys.readouterr().err.count("NaN for 25%") == 1
