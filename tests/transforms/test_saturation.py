"""Clipped counts in `flat_field`. They are simulated, unless a test says otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.support import PUBLIC, needs_public_files
from tests.transforms.scans import image

LAMP = 2000 + 3200 * np.exp(-(((np.linspace(950, 1700, 40) - 1250) / 200) ** 2))


def counts(reflectance, top=4095, lines=20):
    light = 100 + reflectance * LAMP + np.random.default_rng(0).normal(0, 8, (lines, 30, 40))
    return image(light.clip(0, top).astype("uint16"))


@pytest.mark.parametrize("top", [4095, 3900])
@pytest.mark.parametrize(
    "form", [lambda w: w, lambda w: w.chunk(y=7), lambda w: w.mean("y"), lambda w: w.values[0, 0]]
)
def test_a_saturated_white_reference_is_not_used_silently(top, form):
    with pytest.warns(sx.SpectraxWarning, match=f"white reference looks sat.*saturation={top} "):
        result = counts(0.5).nir.flat_field(form(counts(1, top)), counts(0)).compute()
    assert result.notnull().all()


@pytest.mark.parametrize("lines", [2, 200])
def test_a_saturated_scan_warns_when_it_is_computed(lines):
    lazy = counts(1, lines=lines).chunk().nir.flat_field(counts(0.5))
    with pytest.warns(sx.SpectraxWarning, match="scan looks saturated.*4095"):
        lazy.compute()


def test_hot_elements_plain_objects_and_smooth_lamps_are_no_saturation():
    hot, tile = counts(0.7), counts(0.3)
    hot[:, 3, 5], tile[:5] = 4095, 3000
    smooth = (0 * hot + 200 - np.linspace(-4, 4, 40) ** 2).round()
    for white in (hot, smooth, 0 * hot + 4000, 4095):
        assert tile.nir.flat_field(white).notnull().all()


@pytest.mark.parametrize("lazy", [False, True])
def test_counts_at_the_limit_are_nan_in_the_scan_and_in_white(lazy, tmp_path):
    scan, white = counts(0.3), counts(0.7)
    scan[1, 2, 3], scan[2, 2, 3], scan[3, 2, 3], white[7, 4, 5] = 4000, 4095, 3999, 4000
    expected = (scan - 100.0) / (white.mean("y") - 100)
    expected[1:3, 2, 3] = expected[:, 4, 5] = np.nan
    if lazy:
        scan, white = scan.chunk(y=3), white.chunk(y=6)
    sx.Pipeline().flat_field(white, 100, saturation=4000).save(tmp_path / "flat.nc")
    assert_allclose(scan.nir.flat_field(white, 100, saturation=4000), expected, rtol=1e-6)
    assert_allclose(sx.load(tmp_path / "flat.nc").transform(scan), expected, rtol=1e-6)


def test_saturation_in_recipes_and_in_one_spectrum():
    scan, white = counts(0.3), counts(1).values[0, 0]
    assert_array_equal(scan.nir.flat_field(white, saturation=4095)[0, 0].isnull(), white == 4095)
    recipe = "flat_field(900, saturation=1000)"
    assert str(sx.Pipeline(recipe)) == recipe
    assert_array_equal(scan.nir.apply(recipe).isnull(), scan >= 1000)
    with pytest.raises(sx.ArgumentError, match="saturation"):
        scan.nir.flat_field(white, saturation=0)


def test_the_flag(tmp_path, capsys):
    scan, white, out = (str(tmp_path / f"{name}.nc") for name in ("scan", "white", "out"))
    sx.save(counts(0.5), scan)
    sx.save(counts(1), white)
    command = ["apply", "flat_field", scan, "--white", white, "-o", out, "--overwrite"]
    assert main(command) == 0
    assert capsys.readouterr().err.count("looks saturated") == 1
    assert main([*command, "--saturation", "4095"]) == 0
    assert "saturated" not in capsys.readouterr().err
    assert_array_equal(sx.open_spectra(out)[0].isnull(), (counts(1) == 4095).any("y"))


@needs_public_files
def test_real_references_warn_only_once_they_are_clipped():
    names = ("corn_kernel", "corn_kernel_white", "corn_kernel_dark", "headwall_dark")
    scan, white, dark, other = (sx.open_spectra(PUBLIC / "envi" / f"{n}.hdr") for n in names)
    scan.nir.flat_field(white, dark).compute()
    for unclipped in (dark, other, white[0], white[0, 0], white.chunk(y=1, x=9)):
        unclipped.nir.flat_field(unclipped + 1).compute()
    with pytest.warns(sx.SpectraxWarning, match="pile up at 2800"):
        scan.nir.flat_field(white.clip(max=2800), dark).compute()
