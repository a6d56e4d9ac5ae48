import os

import numpy as np
import pytest
import spectral
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.io.makers import STORED_ORDER, counts, cube, names_in, write_envi


@pytest.mark.parametrize("chunks", [None, {"y": 4, "x": 2, "wavelength": 5}])
@pytest.mark.parametrize("interleave", STORED_ORDER)
def test_spectral_python_reads_it(tmp_path, interleave, chunks):
    spectra = cube().assign_coords(fwhm=("wavelength", np.full(24, 0.008), {"units": "um"}))
    given = spectra.transpose("wavelength", "x", "y")
    sx.save(given.chunk(chunks) if chunks else given, tmp_path / "a.hdr", interleave=interleave)
    image = spectral.open_image(str(tmp_path / "a.hdr"))
    assert image.metadata["interleave"] == interleave
    assert_array_equal(image[:, :, :], spectra)
    assert_array_equal(image.bands.centers, spectra.wavelength)
    assert_allclose(image.bands.bandwidths, 8)
    assert image.bands.band_unit == "Nanometers"


def test_library_keeps_awkward_text(tmp_path):
    names = ["a, b", "{c}", " 007", ";d\nlines = 9", "5%2C", "µ=1"]
    table = cube()[:, 0].rename(y="sample").assign_coords(sample=names)
    table.attrs = {"description": "x}\nbands = 2", "history": "one\ntwo", "units": "%"}
    sx.save(table, tmp_path / "a.sli")
    xr.testing.assert_identical(sx.open_spectra(tmp_path / "a.hdr"), table)
    library = spectral.envi.open(str(tmp_path / "a.hdr"))
    assert_array_equal(library.spectra, table)
    assert len(library.names) == 6


@pytest.mark.parametrize("rotation", [0, -27])
def test_a_crop_stays_in_place(tmp_path, rotation):
    height = 20 if rotation else 10
    info = f"{{UTM, 1, 1, 500000, 4000000, 20, {height}, 33, North, WGS-84, rotation={rotation}}}"
    whole = sx.open_spectra(write_envi(tmp_path / "a.hdr", counts(), map_info=info))
    for i, crop in enumerate((whole[1::2, 1::2], whole[2:3, 3:4], whole[::-1])):
        sx.save(crop, tmp_path / f"{i}.hdr")
        back = sx.open_spectra(tmp_path / f"{i}.hdr")
        for name in ("xc", "yc") if rotation else ("x", "y"):
            assert_allclose(back[name], crop[name], atol=1e-6, rtol=0)
        assert back.spatial_ref.crs_wkt == whole.spatial_ref.crs_wkt


def test_maps_become_bands(tmp_path):
    first = cube()[..., 0].drop_vars("wavelength")
    scores = cube()[..., :2].drop_vars("wavelength").rename(wavelength="component")
    maps = xr.Dataset({"scores": scores.assign_coords(component=[1, 2]), "high": first > 0.5})
    sx.save(maps.chunk(y=2), tmp_path / "a.bsq")
    image = spectral.open_image(str(tmp_path / "a.hdr"))
    assert image.metadata["band names"] == ["scores 1", "scores 2", "high"]
    assert_array_equal(image[:, :, :], np.dstack([scores, first > 0.5]))


def test_overwriting_keeps_one_data_file(tmp_path):
    header = write_envi(tmp_path / "a.hdr", counts(), data=".raw")
    with pytest.raises(sx.FileError, match="share the header"):
        sx.save(cube(), tmp_path / "a.img", overwrite=True)
    sx.save(cube(), header, overwrite=True)
    assert names_in(tmp_path) == ["a.hdr", "a.raw"]
    assert_array_equal(sx.open_spectra(header), cube())


def test_failing_between_the_two_renames_restores_both(tmp_path, monkeypatch):
    header, replace = write_envi(tmp_path / "a.hdr", counts()), os.replace

    def failing(source, target):
        if str(source).endswith(".partial") and str(target).endswith(".hdr"):
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(sx.FileError, match="No space"):
        sx.save(cube(), header, overwrite=True)
    assert names_in(tmp_path) == ["a.hdr", "a.img"]
    assert_array_equal(sx.open_spectra(header), counts())


@pytest.mark.parametrize(
    ("spectra", "message"),
    [
        (cube().expand_dims(time=2), "two dimensions"),
        (xr.Dataset({"a": cube(), "b": cube()}), "one array"),
        (cube().astype(complex), "real numbers"),
        (xr.DataArray([1, 2], dims="sample"), "spectra or images"),
    ],
)
def test_what_envi_cannot_hold(tmp_path, spectra, message):
    with pytest.raises(sx.ArgumentError, match=message):
        sx.save(spectra, tmp_path / "a.hdr")
    assert names_in(tmp_path) == []


def test_an_unrelated_file_is_not_taken_for_old_data(tmp_path):
    (tmp_path / "a.dat").write_text("notes")
    with pytest.raises(sx.FileError, match="taken for the data"):
        sx.save(cube(), tmp_path / "a.hdr", overwrite=True)
    assert (tmp_path / "a.dat").read_text() == "notes"


def test_a_library_keeps_a_lone_name_and_warns_of_lost_columns(tmp_path):
    forage = sx.simulate.forage(3).drop_vars(["moisture", "particle_size", "species"])
    sx.save(forage[1], tmp_path / "one.sli")
    assert list(sx.open_spectra(tmp_path / "one.sli")["sample"].values) == ["F002"]
    for i, table in enumerate([forage, forage.reset_coords()]):
        with pytest.warns(sx.SpectraxWarning, match="no place for 'nitrogen'"):
            sx.save(table, tmp_path / f"{i}.sli")
