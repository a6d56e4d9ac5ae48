"""Tables of labelled pixels, from several scans."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.imaging.scenes import CHUNKS, chunked, discs, scene

LABELS = xr.DataArray(discs(), dims=("y", "x"))


@pytest.mark.parametrize("chunks", CHUNKS)
def test_each_row_is_a_pixel_of_its_object_in_any_chunks_and_order(chunks):
    cube = scene()
    table = chunked(cube, chunks).transpose("wavelength", "x", "y").nir.pixels(LABELS, 20)
    xr.testing.assert_identical(table, cube.nir.pixels(LABELS, 20))
    assert_array_equal(table, cube.values[table.y, table.x])
    assert_array_equal(table.label, np.repeat([1, 2, 3], 20))
    assert_array_equal(table.label, discs()[table.y, table.x])
    assert len({*zip(table.y.values, table.x.values, strict=True)}) == 60
    assert np.ptp(table.y.values[:20]) > 6  # not only the first rows


def test_all_pixels_at_the_images_coordinates():
    cube = scene().assign_coords(y=100.0 - np.arange(40), x=np.arange(50) / 2)
    for n in (None, 1000):
        table = cube.nir.pixels(LABELS, n)
        assert len(table) == 3 * 81
        assert_array_equal(table, cube.sel(y=table.y, x=table.x))


def test_a_lazy_cube_is_read_once():
    reads = []

    def noted(block):
        reads.append(block.shape)
        return block

    cube = scene().chunk(y=20)
    cube.copy(data=cube.data.map_blocks(noted, meta=np.empty((0, 0, 0)))).nir.pixels(LABELS, 5)
    assert len(reads) == 2


def test_objects_of_scans_with_one_name_stay_apart(tmp_path):
    tables = []
    for seed in range(3):
        (folder := tmp_path / str(seed)).mkdir()
        sx.save(scene(seed=seed), folder / "raw.nc")
        cube = sx.open_spectra(folder / "raw.nc") if seed else scene().assign_coords(day=3)
        kinds = LABELS.copy(data=np.array(["", "oat", "rye", "rye"])[discs()])
        tables.append(cube.nir.pixels(kinds.nir.objects(), 10))
    table = xr.concat(tables, "sample")
    assert [name[:4] for name in table.scan.values[::30]] == ["scan", "raw-", "raw-"]
    assert (len({*table.scan.values}), len({*table["object"].values})) == (3, 9)
    for groups in ("object", "scan"):
        model = table.nir.lda("name", groups=groups, cv=3)
        assert {*model.predict(table).values} == {"oat", "rye"}


def test_refusals():
    with pytest.raises(sx.ArgumentError, match="n must be"):
        scene().nir.pixels(LABELS, 0)
    with pytest.raises(sx.ArgumentError, match="scan must be a name"):
        scene().nir.pixels(LABELS, scan=3)
    with pytest.raises(sx.DataError, match="one scan at a time"):
        scene().expand_dims(time=2).nir.pixels(LABELS)
