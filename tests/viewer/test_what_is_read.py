"""The viewer reads only what it shows."""

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.io.envi.reader import DataFile
from spectrax.viewer import cube_viewer
from tests.viewer.asking import ask, coded_cube, edit, lines, picture

ROWS, COLUMNS, BANDS = 12_000, 2000, 224  # 10 GiB


def sparse_envi(folder, interleave, shape=(ROWS, COLUMNS, BANDS)):
    rows, columns, bands = shape
    centres = ", ".join(str(1000 + 5 * band) for band in range(bands))
    (folder / "cube.hdr").write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\ndata type = 12\n"
        f"interleave = {interleave}\nbyte order = 0\nwavelength units = nm\n"
        f"wavelength = {{{centres}}}\n"
    )
    with open(folder / "cube.img", "wb") as file:
        file.truncate(2 * rows * columns * bands)
    return sx.open_spectra(folder / "cube.hdr")


@pytest.fixture
def values_read(monkeypatch):
    """Gives the number of values read from ENVI files since it was last called."""
    sizes, read = [], DataFile.read

    def counting(self, key):
        block = read(self, key)
        sizes.append(block.size)
        assert sum(sizes) < 2**26, "far too much"
        return block

    def since():
        return sum(sizes.pop() for _ in range(len(sizes)))

    monkeypatch.setattr(DataFile, "read", counting)
    return since


@pytest.mark.parametrize("interleave", ["bil", "bsq"])
def test_of_10_gib_a_picture_reads_its_lines_and_a_click_one_spectrum(
    tmp_path, values_read, interleave
):
    viewer = sparse_envi(tmp_path, interleave).nir.explore("snv")
    assert values_read() < 4 * COLUMNS * BANDS  # three lines, to choose the bands
    frame, _ = picture(viewer, [200, 100, 10], room=(300, 50))
    assert frame["shape"] == [300, 50]
    assert 300 * 50 * 3 < values_read() <= 300 * COLUMNS * 3
    picture(viewer, [7], [[5000, 5100], [300, 380]])
    assert values_read() == 100 * 80
    edit(viewer, "pick", place=[1234, 9876])
    assert values_read() == BANDS
    edit(viewer, "draw", kind="rectangle", places=[[10, 20], [19.5, 24.5]], name="")
    assert values_read() == 50 * BANDS
    edit(viewer, "pick", place=[5, 5])
    assert values_read() == BANDS


def test_learning_and_a_huge_region_read_a_bounded_sample(tmp_path, values_read):
    viewer = sparse_envi(tmp_path, "bil").nir.explore(bands=1200)
    values_read()
    edit(viewer, "draw", kind="rectangle", places=[[0, 0], [COLUMNS, ROWS]], name="all")
    assert 0 < values_read() <= 2**24
    assert viewer._spectra["regions"][0]["size"] == "74,000 of about 24,000,000 pixels"
    edit(viewer, "remove", name="all")
    edit(viewer, "recipe", text="center")
    assert 0 < values_read() <= 2**24
    assert "37 of the 12,000 lines" in viewer._spectra["notes"][0]


def test_bands_that_lie_side_by_side_are_read_in_one_pass(tmp_path, values_read):
    viewer = sparse_envi(tmp_path, "bip", (40, 30, 20)).nir.explore(bands=1000)
    values_read()
    picture(viewer, [12, 7, 2])
    assert values_read() == 40 * 30 * 11


@pytest.mark.parametrize("kind", ["bil", "bsq", "bip", "nc", "xarray"])
def test_files_give_the_picture_and_spectra_of_memory(tmp_path, kind):
    cube = coded_cube(40, 30, dtype=np.uint16)
    if kind in ("nc", "xarray"):
        encoding = {"counts": {"zlib": True, "chunksizes": (2, 7, 9)}}
        cube.transpose("wavelength", "x", "y").to_netcdf(tmp_path / "cube.nc", encoding=encoding)
        opened = (sx.open_spectra if kind == "nc" else xr.open_dataarray)(tmp_path / "cube.nc")
    else:
        sx.save(cube, tmp_path / "cube.hdr", interleave=kind)
        opened = sx.open_spectra(tmp_path / "cube.hdr")
    shapes = {"a": [{"x": (2, 11), "y": (3, 20)}, {"x": (25, 28), "y": (30, 31)}]}
    ours, theirs = (own.nir.explore("snv", shapes=shapes) for own in (opened, cube))
    for room in ((40, 30), (13, 9)):
        np.testing.assert_array_equal(
            *(picture(v, [8, 1, 2], room=room)[1] for v in (ours, theirs))
        )
    np.testing.assert_array_equal(lines(ours), lines(theirs))
    opened.close()


def test_a_computed_cube_comes_coarse_to_fine_and_each_chunk_once(monkeypatch):
    monkeypatch.setattr(cube_viewer, "_SECONDS_A_REPLY", 0)
    cube, computed = coded_cube(128, 16), []

    def noting(block):
        computed.append(int(block[0, 0, 0]) // 1000)
        return block

    lazy = cube.chunk(y=4)
    viewer = lazy.copy(data=lazy.data.map_blocks(noting, meta=np.empty((0, 0, 0)))).nir.explore()
    computed.clear()
    wanted = {"view": [[0, 128], [0, 16]], "room": (500, 500), "bands": [0, 4, 8]}
    reply, (rgba,) = ask(viewer, "frame", **wanted, stretch=False)
    assert not reply["frame"]["is_complete"]
    assert sorted(computed) == list(range(0, 128, 16))
    red = np.frombuffer(rgba, np.uint8).reshape(128, 16, 4)[:, 0, 0]
    assert red[3] == red[9] < red[10] == red[16]  # the nearest line that has been read
    finished = picture(viewer, **wanted)[1]
    assert sorted(computed) == list(range(0, 128, 4))
    np.testing.assert_array_equal(finished, picture(cube.nir.explore(), **wanted)[1])
    computed.clear()
    picture(viewer, [0], [[40, 48], [0, 16]])
    edit(viewer, "pick", place=[3, 101])
    assert sorted(computed) == [40, 44, 100]


def test_a_file_that_has_gone_is_reported_in_the_widget(tmp_path):
    viewer = sparse_envi(tmp_path, "bil", (4, 5, 6)).nir.explore()
    (tmp_path / "cube.img").unlink()
    reply, _ = ask(viewer, "frame", view=[[0, 4], [0, 5]], room=(9, 9), bands=[0], stretch=False)
    assert "cube.img" in reply["error"]
    edit(viewer, "pick", place=[0, 0])
    assert "cube.img" in viewer._spectra["errors"][0]
