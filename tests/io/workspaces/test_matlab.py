"""MAT-files from SciPy's writer, and for version 7.3 from hdf5storage's."""

import pickle
import struct
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import spectrax as sx
from spectrax.cli.main import main
from tests.io.binary_support import (
    CUBE,
    NM,
    X,
    assert_cuts_refused,
    assert_refused,
    outcomes_of_damage,
)
from tests.support import computes_at_most

HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
Y = np.array([3.0, 1, 4, 1, 5])


def write(path, version, **variables):
    if version == "7.3":
        pytest.importorskip("hdf5storage").savemat(
            str(path), variables, store_python_metadata=False, truncate_existing=True
        )
    else:
        savemat(path, variables, format=min(version, "5"), do_compression=version == "7")
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mat"


@pytest.fixture(params=["7", "7.3"])
def version(request):
    return request.param


def cell(*rows):
    made = np.empty((len(rows), len(rows[0])), object)
    for at in np.ndindex(made.shape):
        made[at] = rows[at[0]][at[1]]
    return made


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
@pytest.mark.parametrize("stored", [X, X.T], ids=["rows", "columns"])
def test_a_table_with_its_axis_and_values(path, version, stored):
    write(path, version, NIR=stored, wavelengths=NM, fat=Y, Y=np.c_[Y, 2 * Y], fwhm=NM / 100)
    spectra = sx.open_spectra(path)
    assert (spectra.name, spectra.dims) == ("NIR", ("sample", "wavelength"))
    assert_array_equal(spectra, X)
    assert_array_equal(spectra.wavelength, NM)
    assert_array_equal(spectra.fwhm, NM / 100)
    assert_array_equal([spectra.fat, spectra.Y_2], [Y, 2 * Y])


def test_structs_and_cells(path, version):
    names = cell(["a", "bb", "é", "d", "e"])
    write(path, version, cal={"X": X, "names": names}, val={"X": X + 1, "y": Y}, wl_nm=NM)
    with pytest.raises(sx.FileError, match=r"'cal.X' \(5 × 30\), 'val.X'.*variable="):
        sx.open_spectra(path)
    spectra = sx.open_spectra(path, "cal.X")
    assert set(spectra.coords) == {"names", "wavelength"}
    assert_array_equal(spectra.names, names[0])
    assert spectra.wavelength.attrs == {"units": "nm"}


def test_an_array_of_records(path, version):
    records = np.empty((1, 5), [("values", object), ("wl", object), ("fat", object)])
    for at in range(5):
        records[0, at] = X[at], NM, Y[at]
    spectra = sx.open_spectra(write(path, version, s=records))
    assert_array_equal(spectra, X)
    assert_array_equal(spectra.wavelength, NM)
    assert_array_equal(spectra.fat, Y)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_a_cube_with_a_map(path, version, order):
    classes = np.arange(24, dtype=np.uint8).reshape(4, 6)
    cube = sx.open_spectra(write(path, version, cube=CUBE.transpose(order), wl=NM, gt=classes))
    assert cube.dims == ("y", "x", "wavelength")
    assert_array_equal(cube, CUBE)
    assert_array_equal(cube.gt - 1, classes.astype(int) - 1)


def test_a_large_cube_of_version_7_3_stays_on_disk(path):
    values = np.tile(CUBE, (5, 4, 1))
    write(path, "7.3", cube=values, wavelength=NM)
    with computes_at_most(0):
        cube = sx.open_spectra(path, chunks={"y": 7})
    assert cube.chunks[0] == (7, 7, 6)
    assert_array_equal(pickle.loads(pickle.dumps(cube)), values)


def dataset(version, **fields):
    if version == "7.3":
        return fields
    record = np.empty((1, 1), [(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    return MatlabObject(record, "dataset")


def test_an_eigenvector_dataset(path, version):
    none = np.empty((0, 0))
    lookup = cell([1.0, "wheat"], [2.0, "rye"])
    spectra = dataset(
        version,
        data=X,
        label=cell([cell(list("abcde")), ""], [none, ""]),
        axisscale=cell([Y, "hours"], [NM, "Wavenumber (cm-1)"]),
        classlookup=cell([lookup], [none]),
        include=cell([np.array([1.0, 2, 5])], [np.arange(1.0, 31)]),
        **{"class": cell([np.array([1.0, 1, 2, 1, 2]), "crop"], [none, ""])},
    )
    properties = dataset(
        version,
        data=np.c_[Y, 2 * Y],
        label=cell([none, ""], [cell(["oil", "starch"]), ""]),
        axisscale=cell([none, ""], [none, ""]),
    )
    found = sx.open_spectra(write(path, version, spectra=spectra, properties=properties))
    assert_array_equal(found, X)
    assert_array_equal(found.wavenumber, NM)
    assert_array_equal(found["sample"], list("abcde"))
    assert_array_equal(found.crop, ["wheat", "wheat", "rye", "wheat", "rye"])
    assert_array_equal(found.included, [True, True, False, False, True])
    assert_array_equal([found.hours, found.starch], [Y, 2 * Y])


def test_an_eigenvector_image_is_folded_down_its_columns(path, version):
    none = np.empty((0, 0))
    image = dataset(
        version,
        data=np.concatenate([CUBE[:, column] for column in range(6)]),
        imagesize=np.array([4.0, 6]),
        label=cell([none, ""], [none, ""]),
        axisscale=cell([none, ""], [NM, ""]),
    )
    assert_array_equal(sx.open_spectra(write(path, version, image=image)), CUBE)


def test_two_axes_are_not_chosen_between(path):
    write(path, "7", X=X, wl=NM, wl_new=NM + 0.5)
    with pytest.raises(sx.FileError, match=r"any of 'wl', 'wl_new'\. Choose with dim="):
        sx.open_spectra(path)
    assert_array_equal(sx.open_spectra(path, dim="wl_new").wavelength, NM + 0.5)
    with pytest.raises(sx.ArgumentError, match="fit are: 'wl', 'wl_new'"):
        sx.open_spectra(path, dim="other")
    assert_array_equal(sx.open_spectra(write(path, "7", X=X, wl=NM, wn=1e7 / NM)).wavelength, NM)


def test_a_square_matrix_needs_its_layout(path):
    square = np.tile(X, (6, 1))
    write(path, "7", X=square, wl=NM)
    with pytest.raises(sx.FileError, match=r"more than one way.*layout="):
        sx.open_spectra(path)
    assert_array_equal(sx.open_spectra(path, layout="columns"), square.T)


def test_an_axis_without_a_telling_name_is_a_guess(path):
    write(path, "7", X=X, v=NM)
    with pytest.warns(sx.SpectraxWarning, match="'v' was taken for the band centres"):
        assert_array_equal(sx.open_spectra(path).wavelength, NM)
    assert_array_equal(sx.open_spectra(path, dim="v").wavelength, NM)
    hours = np.linspace(100, 200, 25)
    series = sx.open_spectra(write(path, "7", X=np.tile(X, (5, 1)), time=hours))
    assert series.dims == ("sample", "band")
    assert_array_equal(series.time, hours)


def test_centres_as_text_and_one_spectrum(path):
    write(path, "7", X=X, VarLabels=np.array([f"{nm:g}" for nm in NM]))
    assert_array_equal(sx.open_spectra(path).wavelength, NM)
    assert_array_equal(sx.open_spectra(write(path, "7", r=X[0], wavelength=NM)), X[:1])


def test_few_spectra_beside_many_are_not_taken_for_reference_values(path):
    write(path, "7", many=np.tile(X, (4, 1)), few=X[:2])
    assert_refused(path, "several sets of spectra")


def test_complex_numbers_are_not_spectra(path):
    assert_refused(write(path, "7", X=X * 1j, wl=NM[:3]), "real numbers")


def test_the_command_line(path, version, tmp_path, capsys):
    write(path, version, X=X, wl=NM, fat=Y)
    assert main(["info", str(path)]) == 0
    assert "MATLAB" in capsys.readouterr().out
    assert main(["apply", "crop(1100, 1110)", str(path), "-o", str(tmp_path / "out.nc")]) == 0
    assert_array_equal(sx.open_spectra(tmp_path / "out.nc"), X[:, :6])


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_cut_short(path, version):
    assert_cuts_refused(write(path, version, X=X))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, *parts, name=b"a"):
    start = element(6, struct.pack("<II", kind, 0)) + element(5, np.array(shape, "<i4").tobytes())
    return element(14, start + element(1, name) + b"".join(parts))


def nested(depth):
    return matrix(1, (1, 1), nested(depth - 1)) if depth else element(14, b"")


def test_packed_doubles_count_at_their_full_size(path):
    zeros = matrix(6, (2**25, 1), element(2, bytes(2**25)))
    path.write_bytes(HEADER + element(15, zlib.compress(zeros, 1)))
    assert_refused(path, "bytes when unpacked", most_mib=100)


COUNTS = 100 + np.arange(150).reshape(5, 30)
AXIS = matrix(6, (1, 30), element(4, NM.astype("<u2").tobytes()), name=b"wl")


@pytest.mark.parametrize(("kind", "dtype"), [(6, "f8"), (7, "f4"), (10, "i2"), (9, "u1")])
@pytest.mark.parametrize("in_struct", [False, True])
def test_numbers_have_the_type_of_their_class(path, kind, dtype, in_struct):
    """MATLAB stores whole numbers in the smallest type, in which a difference would wrap round."""
    body = matrix(kind, COUNTS.shape, element(2, COUNTS.astype("u1").tobytes("F")))
    if in_struct:  # beside complex numbers, which SciPy would make real
        ones = element(2, bytes([1]) * 150)
        names = element(5, struct.pack("<i", 4)) + element(1, b"X\0\0\0Z\0\0\0")
        body = matrix(2, (1, 1), names, body, matrix(0x806, COUNTS.shape, ones, ones))
    path.write_bytes(HEADER + body + AXIS)
    spectra = sx.open_spectra(path)
    assert spectra.dtype == dtype
    assert_array_equal(spectra, COUNTS)
    assert_array_equal(spectra.wavelength, NM)


def test_version_4_has_only_doubles(path):
    spectra = sx.open_spectra(write(path, "4", X=COUNTS.astype("u1"), wl=NM))
    assert_array_equal(spectra[0] - spectra[1], np.full(30, -30.0), strict=True)


def test_the_class_counts_in_version_7_3_too(path):
    write(path, "7.3", X=COUNTS.astype("u1"), wl=NM)
    with h5py.File(path, "a") as file:
        file["X"].attrs["MATLAB_class"] = np.bytes_("double")
    assert_array_equal(sx.open_spectra(path), COUNTS.astype(float), strict=True)


def test_logical_values_can_select(path, version):
    spectra = sx.open_spectra(write(path, version, X=X, wl=NM, train=Y > 2))
    assert_array_equal(spectra[spectra.train], X[Y > 2])


@pytest.mark.parametrize(
    ("body", "match"),
    [
        (matrix(6, (10**6, 10**6), element(9, bytes(8))), "claims 1,000,000,000,000 values"),
        (matrix(1, (30_000, 30_000)), "separate items"),
        (matrix(2, (30_000, 30_000), element(5, b" \0\0\0"), element(1, b"")), "separate items"),
        (matrix(4, (1, 2**31 - 1), element(4, b"")), "bytes when unpacked"),
        (matrix(6, (1, 1), element(99, bytes(8))), "lacks one of its parts"),
        (matrix(4, (), element(16, b"a")), "has the dimensions"),
        (nested(100), "levels of nesting"),
        (element(15, zlib.compress(struct.pack("<II", 14, 2**32 - 8))), "bytes when unpacked"),
        (element(15, zlib.compress(nested(1) + bytes(2**26), 1)), "does not unpack to"),
    ],
    ids=[
        "numbers",
        "cells",
        "structs",
        "text",
        "type",
        "no shape",
        "depth",
        "honest bomb",
        "lying bomb",
    ],
)
def test_absurd_contents(path, body, match):
    path.write_bytes(HEADER + body)
    assert_refused(path, match)


def test_objects_that_only_matlab_reads_are_named(path):
    names = b"".join(element(1, text) for text in (b"T", b"MCOS", b"table"))
    ids = matrix(13, (1, 1), element(6, bytes(4)), name=b"")
    table = element(14, element(6, struct.pack("<II", 17, 0)) + names + ids)
    path.write_bytes(HEADER + table)
    assert_refused(path, "other objects: 'T'.*table2array")
    path.write_bytes(write(path, "7", X=X, wl=NM).read_bytes() + table)
    with pytest.warns(sx.SpectraxWarning, match="left out.*'T'"):
        assert_array_equal(sx.open_spectra(path), X)


def test_absurd_hdf5(path):
    with h5py.File(write(path, "7.3", wl=NM), "r+") as file:
        file.create_dataset("X", (30, 10**6, 10**6), "f8", chunks=(30, 8, 8))
    assert_refused(path, "claims 240,000,000,000,000 bytes")
    with h5py.File(write(path, "7.3", s={"X": X}), "r+") as file:
        file["s/again"] = file["s"]
    assert_refused(path, "levels of nesting")


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_no_other_file_is_opened(path, tmp_path, way):
    other, raw = write(tmp_path / "other.mat", "7.3", X=X), tmp_path / "raw"
    X.T.tofile(raw)
    with h5py.File(write(path, "7.3", wl=NM, fat=Y), "r+") as file:
        if way == "storage":
            file.create_dataset("X", (30, 5), "f8", external=[(raw, 0, X.nbytes)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((30, 5), "f8")
            layout[:] = h5py.VirtualSource(other, "X", (30, 5))
            file.create_virtual_dataset("X", layout)
        else:
            file["#out"] = h5py.ExternalLink(other, "/")
            file["X"] = h5py.ExternalLink(other, "X") if way == "link" else h5py.SoftLink("/#out/X")
    assert_refused(path, "it has only" if "link" in way else "in other files")


def test_random_damage(path):
    write(path, "6", s={"X": X[:2], "wl": NM, "names": cell(["a", "b"])})
    assert min(outcomes_of_damage(path, path.read_bytes(), 150)) > 5


@pytest.mark.parametrize(
    "variables",
    [
        {"X": X, "wavelengths": np.tile(NM, (5, 1))},
        {"X": X, "wl": NM, "bands": np.arange(1, 31)},
        {"spectra": {"X": X}, "about": {"wavelength": NM}},
        {"X": X.T, "Y": np.array([Y, Y + 1]), "lam": NM},
    ],
    ids=["for each spectrum", "beside band numbers", "in another struct", "all turned"],
)
def test_where_people_keep_the_axis(path, variables):
    spectra = sx.open_spectra(write(path, "7", **variables))
    assert_array_equal(spectra, X)
    assert_array_equal(spectra.wavelength, NM)


def test_sorted_reference_values_are_no_axis(path):
    table, sugar = np.tile(X, (5, 1)), np.linspace(100, 500, 25)
    spectra = sx.open_spectra(write(path, "7", X=table, sugar=sugar))
    assert_array_equal(spectra, table)
    assert_array_equal(spectra.sugar, sugar)
