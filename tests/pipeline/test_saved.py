import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from tests import plain
from tests.support import DATA, reference_dataset
from tests.transforms import own
from tests.transforms.cases import cube, less_mean, table


def test_format_version_1_still_opens():
    """The file was fitted on the first 40 simulated spectra. It must never be written again."""
    pipeline = sx.load(DATA / "pipeline_v1.nc")
    assert str(pipeline) == (
        "flat_field(<array>, dark=0.01) | drop_bands((2400, None)) | snv(weights=<array>) | "
        "savgol(11, deriv=1) | msc | autoscale"
    )
    spectra = reference_dataset("simulated").absorbance
    w = spectra.wavelength.values
    x = ((spectra.values - 0.01) / (w / 1000 - 0.01))[:, w < 2400]
    w = w[w < 2400]
    x = plain.savgol(plain.snv(x, w, weights=w - 1000), w, 11, deriv=1)
    x = plain.msc(x, w[5:-5], x[:40].mean(0))
    expected = (x - x[:40].mean(0)) / x[:40].std(0, ddof=1)
    assert_allclose(pipeline.transform(spectra), expected, atol=1e-8)
    assert_allclose(pipeline.transform(spectra[:, ::-1]), expected[:, ::-1], atol=1e-8)


@pytest.fixture
def saved(tmp_path):
    sx.Pipeline("snv | msc").fit(table()).save(tmp_path / "saved.nc")
    return tmp_path / "saved.nc"


def test_saving_harms_no_file(saved):
    before = saved.read_bytes()
    with pytest.raises(sx.OutputExistsError):
        sx.Pipeline("snv").save(saved)
    with pytest.raises(sx.ArgumentError, match="hold no code"):
        sx.Pipeline().map(less_mean).save(saved, overwrite=True)
    with pytest.raises(sx.ArgumentError, match="saved as NetCDF"):
        sx.Pipeline("snv").save(saved.with_suffix(".csv"))
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("attribute", "change", "message"),
    [
        ("spectrax_format_version", lambda _: 99, "version 99.*Upgrade"),
        ("parameters", lambda text: text[:-9], "damaged"),
        ("parameters", lambda text: text.replace('"snv"', '"save"'), "step 'save'"),
        ("parameters", lambda text: text.replace('"ddof": 1', '"ddof": -1'), "damaged: ddof"),
        ("arrays", lambda _: "{}", "damaged"),
    ],
)
def test_changed_files_are_refused(saved, attribute, change, message):
    with netCDF4.Dataset(saved, "a") as file:
        file.setncattr(attribute, change(file.getncattr(attribute)))
    with pytest.raises(sx.FileError, match=message):
        sx.load(saved)


def test_a_flipped_bit_is_noticed(saved):
    content = bytearray(saved.read_bytes())
    content[content.index(np.asarray(sx.load(saved).learned(1).reference).tobytes()) + 6] ^= 1
    saved.write_bytes(content)
    with pytest.raises(sx.FileError, match="damaged"):
        sx.load(saved)


def test_other_files_are_named_for_what_they_are(saved):
    with pytest.raises(FileNotFoundError):
        sx.load(saved.with_name("absent.nc"))
    with pytest.raises(sx.FileError, match="open_spectra"):
        sx.load(DATA / "simulated.nc")
    saved.write_bytes(saved.read_bytes()[:3000])
    with pytest.raises(sx.FileError, match="damaged"):
        sx.load(saved)


@pytest.mark.parametrize("reader", ["spectrax", "xarray", "xarray with dask"])
@pytest.mark.parametrize("role", ["white", "dark", "training"])
def test_saving_never_replaces_an_input(tmp_path, reader, role):
    path = tmp_path / "input.nc"
    cube().drop_vars("crs").drop_attrs().to_netcdf(path)
    before = path.read_bytes()
    if reader == "spectrax":
        opened = sx.open_spectra(path)
    else:
        opened = xr.open_dataarray(path, chunks={} if "dask" in reader else None)
    if role == "training":
        pipeline = sx.Pipeline("msc").fit(opened.nir.absorbance()).snv()
    else:
        pipeline = sx.Pipeline().flat_field(**{"white": 2, role: opened})
    with opened, pytest.raises(sx.FileError, match="destroy the input"):
        pipeline.save(path, overwrite=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("opened", [0, 1])
def test_saving_replaces_neither_half_of_an_envi_reference(tmp_path, opened):
    sx.save(sx.simulate.apple_leaf(8, 8, 16), tmp_path / "white.hdr")
    files = sorted(tmp_path.iterdir())
    pipeline = sx.Pipeline().flat_field(sx.open_spectra(files[opened]))
    for file in files:
        with pytest.raises(sx.FileError, match="destroy the input"):
            pipeline.save(file, overwrite=True)


def test_a_loaded_pipeline_may_replace_its_own_file(saved):
    sx.load(saved).detrend().save(saved, overwrite=True)
    assert str(sx.load(saved)) == "snv | msc | detrend"


def test_stale_packing_does_not_change_a_saved_array(tmp_path):
    reference = table()[0]
    stale = reference.assign_attrs(scale_factor=2.0, missing_value=reference.values[3])
    sx.Pipeline().pqn(stale).save(tmp_path / "pqn.nc")
    expected = plain.pqn(table().values, None, reference.values)
    assert_allclose(sx.load(tmp_path / "pqn.nc").transform(table()), expected)
    assert stale.attrs["scale_factor"] == 2.0


def test_loading_a_file_with_text_that_xarray_holds_open(tmp_path):
    """In a process of its own, since HDF5 fails here with a segmentation fault."""
    reference = table()[0].assign_coords(detector=("wavelength", ["a", "bb"] * 20))
    sx.Pipeline().msc(reference).save(tmp_path / "text.nc")
    script = (
        "import spectrax as sx, xarray as xr\n"
        "held = xr.open_dataset('text.nc', group='step0_reference')\n"
        "held.detector.values\n"
        "print(*(sx.load('text.nc') for _ in range(5)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.count("msc") == 5


def test_format_version_2_still_opens_with_users_own_steps():
    """The file was fitted on the first 40 simulated spectra. It must never be written again."""
    pipeline = sx.load(DATA / "pipeline_v2.nc")
    assert str(pipeline) == f"{own.Ratio.name}(<array>, power=2) | {own.Pareto.name}"
    spectra = reference_dataset("simulated").absorbance
    x = spectra.values / (spectra.wavelength.values / 1000) ** 2
    assert_allclose(pipeline.transform(spectra), x / np.sqrt(x[:40].std(0, dtype="f8")), rtol=1e-6)
