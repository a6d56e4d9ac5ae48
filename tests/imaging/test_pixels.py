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


@pytest.mark.filterwarnings("ignore:The model gives none")
def test_labels_that_mean_other_classes_in_each_scan_are_doubted():
    tables = []
    for scan, names in ("one", ["oat", "rye", "rye"]), ("two", ["rye", "wheat", "rye"]):
        classes = LABELS.copy(data=np.array(["", *names])[discs()])
        tables.append(scene().nir.pixels(classes, 20, scan=scan))
    table = xr.concat(tables, "sample")
    with pytest.warns(sx.SpectraxWarning, match="label 1 stands for 'oat', 'rye'.*'name' as y"):
        table.nir.plsda("label", 1, cv=None)
    assert table.nir.plsda("name", 1, cv=None).classes.size == 3
    assert tables[0].nir.plsda("label", 1, cv=None).classes.size == 2


@pytest.mark.parametrize("method", ["pixels", "per_object"])
def test_an_unnamed_class_0_is_not_left_out_in_silence(method):
    cube, area = scene(), int((LABELS == 0).sum())
    predicted = LABELS.assign_attrs(flag_values=[0, 1, 2, 3], flag_meanings="0 1 2 3")
    with pytest.warns(sx.SpectraxWarning, match=f"its {area:,} pixels are taken for background"):
        getattr(cube.nir, method)(predicted)
    for name, first in ("background", 1), ("belt", 0):
        named = predicted.assign_attrs(flag_meanings=f"{name} 1 2 3")
        assert getattr(cube.nir, method)(named).label.min() == first
