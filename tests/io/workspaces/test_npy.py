"""NumPy's files, which also show what is done with an array that has nothing beside it."""

import pathlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.io.binary_support import CUBE, NM, X, assert_cuts_refused, assert_refused
from tests.support import computes_at_most


@pytest.fixture
def saved(tmp_path):
    def save(values):
        np.save(tmp_path / "a.npy", values)
        return tmp_path / "a.npy"

    return save


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">i2"])
def test_a_cube_stays_on_disk(saved, order, dtype):
    values = (CUBE * 8).astype(dtype, order=order)
    with computes_at_most(0):
        cube = sx.open_spectra(saved(values), dim=2, chunks={"y": 3})
    assert (cube.dims, cube.chunks[0]) == (("y", "x", "band"), (3, 1))
    assert_array_equal(cube, values)


def test_the_direction_of_a_table_is_never_guessed_silently(saved):
    with pytest.warns(sx.SpectraxWarning, match="each row was taken for a spectrum"):
        assert_array_equal(sx.open_spectra(saved(X)), X)
    assert_array_equal(sx.open_spectra(saved(X), layout="rows"), X)
    assert_refused(saved(X.T), "seem to be its columns")
    assert_array_equal(sx.open_spectra(saved(X.T), layout="columns"), X)
    with pytest.raises(sx.ArgumentError, match="layout must be"):
        sx.open_spectra(saved(X), layout="long")


def test_nor_that_of_a_cube(saved):
    with pytest.warns(sx.SpectraxWarning, match="taken to be last"):
        assert_array_equal(sx.open_spectra(saved(CUBE)), CUBE)
    first = saved(CUBE[:, :4].transpose(2, 0, 1))
    assert_refused(first, "may come first")
    assert_array_equal(sx.open_spectra(first, dim="0"), CUBE[:, :4])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_centres_in_the_first_line(saved, turn):
    with pytest.warns(sx.SpectraxWarning, match="first (row|column).*band centres"):
        spectra = sx.open_spectra(saved(turn(np.vstack([NM, X]))))
    assert_array_equal(spectra, X)
    assert_array_equal(spectra.wavelength, NM)


def test_a_first_column_of_times_does_not_turn_the_table(saved):
    table = np.c_[np.arange(25) * 20 + 100, np.tile(X, (5, 1))]
    with pytest.warns(sx.SpectraxWarning, match="each row was taken|first 1 of") as said:
        assert_array_equal(sx.open_spectra(saved(table)), table)
    assert len(said) == 2


def test_one_spectrum(saved):
    assert_array_equal(sx.open_spectra(saved(X[0])), X[:1])


def test_a_pickle_is_not_run(saved, tmp_path):
    class Touch:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "ran",)

    assert_refused(saved(np.array([Touch()])), "pickled objects")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "values", [X * 1j, X.astype(str), np.zeros((2, 2, 2, 2)), np.zeros((0, 3)), np.float64(1)]
)
def test_what_is_not_spectra(saved, values):
    assert_refused(saved(values), "real numbers|no spectra")


def test_wrong_sizes(saved):
    assert_cuts_refused(path := saved(CUBE))
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6, 100)}
        np.lib.format.write_array_header_1_0(file, header)
    assert_refused(path, "needs 800,000,000,000,128")
    path.write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xff{")
    assert_refused(path, "damaged")


def test_a_file_that_changes_is_not_mixed_with_the_old(saved):
    cube = sx.open_spectra(saved(CUBE), dim=2)
    saved(CUBE[:2])
    with pytest.raises(sx.FileError, match="has changed"):
        cube.load()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_a_cube_in_an_archive(tmp_path, save, order):
    cube, centres = np.arange(240.0).reshape(4, 5, 12), np.arange(900, 1020, 10)
    save(tmp_path / "a.npz", wl=centres, cube=np.asarray(cube, order=order), mask=cube[..., 0] > 99)
    spectra = sx.open_spectra(tmp_path / "a.npz")
    assert (spectra.chunks is not None) == (save is np.savez)
    assert_array_equal(spectra, cube)
    assert_array_equal(spectra.wavelength, centres)
    assert_array_equal(spectra.mask, cube[..., 0] > 99)


def test_an_archives_pickles_are_left_out(tmp_path):
    ids = np.array([b"s%d" % n for n in range(len(X))])
    np.savez(tmp_path / "a.npz", X, ids=ids, about=np.array([{"by": "me"}]))
    with pytest.warns(sx.SpectraxWarning, match="never loaded: 'about'"):
        spectra = sx.open_spectra(tmp_path / "a.npz", layout="rows")
    assert_array_equal(spectra, X)
    assert (spectra.name, spectra.ids[1]) == ("spectra", "s1")


def test_an_archive_that_is_cut_short(tmp_path):
    np.savez(path := tmp_path / "a.npz", X)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(sx.FileError, match="cut short"):
        sx.open_spectra(path)
