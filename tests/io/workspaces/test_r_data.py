"""Files that R wrote, from tests/data/r/make.R."""

import gzip
import shutil
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.io.binary_support import NM, X, assert_cuts_refused, assert_refused, outcomes_of_damage
from tests.support import DATA

pytest.importorskip("rdata")
R = DATA / "r"
START = b"X\n" + struct.pack(">3i", 2, 0x40200, 0x20300)


@pytest.mark.parametrize(
    "name", ["soil.RData", "soil_xz.rda", "soil_bzip2.rda", "soil_ascii.rda", "soil.rds"]
)
def test_a_matrix_column_with_the_other_columns(name):
    soil = sx.open_spectra(R / name)
    assert (soil.name, soil.dims) == ("spc", ("sample", "wavelength"))
    assert_array_equal(soil, X)
    assert_array_equal(soil.wavelength, NM)
    assert_array_equal(soil["sample"], list("abcde"))
    assert_array_equal(soil.N + 0, [0.5, np.nan, 1.5, 2, 2.5])
    assert_array_equal(soil["plot"], [1, 2, np.nan, 4, 5])
    assert_array_equal(soil.kind, ["clay", "sand", "", "clay", "löss"])
    assert_array_equal(soil.train, [True, True, False, True, False])
    assert_array_equal(soil.day[3:], np.array(["2020-03-04", "NaT"], "datetime64[us]"))
    assert_array_equal(soil.water, [6, 7, 8, 9, 10])


@pytest.mark.parametrize("variable", ["soil$spc", "soil", "spc"])
def test_ways_to_name_the_spectra(variable):
    assert_array_equal(sx.open_spectra(R / "soil.RData", variable), X)


def test_several_frames_are_listed_and_keep_their_own_columns():
    with pytest.raises(sx.FileError, match=r"'train\$NIR' \(5 × 30\), 'test\$NIR'.*variable="):
        sx.open_spectra(R / "two.rda")
    with pytest.raises(sx.ArgumentError, match=r"Did you mean 'test\$NIR'"):
        sx.open_spectra(R / "two.rda", "test$NIRS")
    test = sx.open_spectra(R / "two.rda", "test$NIR")
    assert_array_equal(test, X + 1)
    assert set(test.coords) == {"z", "wavelength"}
    assert test.wavelength.attrs == {"units": "nm"}


@pytest.mark.parametrize(
    ("name", "axis", "centres", "labels"),
    [
        ("wide", "wavelength", NM, {"id": list("ABCDE"), "pH": range(4, 9)}),
        ("nested", "wavelength", NM, {"pH": range(4, 9)}),
        ("down", "wavelength", NM, {"sample": list("ABCDE")}),
        ("turned", "wavelength", NM, {"sample": ["T10", "T20", "T30", "T40", "T50"]}),
        ("falling", "wavenumber", range(4029, 3999, -1), {}),
        ("list", "wavenumber", range(4029, 3999, -1), {"pH": range(4, 9)}),
        ("hyperspec", "wavenumber", NM + 0.123456, {"c": np.arange(1, 6) / 10}),
    ],
)
def test_other_shapes(name, axis, centres, labels):
    spectra = sx.open_spectra(R / f"{name}.rds")
    assert_array_equal(spectra, X)
    assert_array_equal(spectra[axis], centres)
    assert set(spectra.coords) == {axis, *labels}
    for label, values in labels.items():
        assert_array_equal(spectra[label], values)


def test_a_cube_and_a_single_row():
    assert_array_equal(sx.open_spectra(R / "cube.rds"), [X, X])
    one = sx.open_spectra(R / "one_row.rds")
    assert_array_equal(one, X[:1])
    assert (one.N.item(), one.water.item(), one.wavelength[0]) == (0.5, 6, 1100)


NIL, NA_INT = struct.pack(">i", 254), -(2**31)
NA_REAL = np.array(0x7FF00000000007A2).view(float)


def chars(text):
    if text is None:
        return struct.pack(">2i", 9, -1)
    return struct.pack(">2i", 0x40009, len(text)) + text.encode()


def symbol(name):
    return struct.pack(">i", 1) + chars(name)


def vector(kind, items, **attrs):
    """As R serialises it. The kinds are 10 logical, 13 integer, 14 double, 16 text and 19 list."""
    body = items.tobytes() if kind < 16 else b"".join(map(chars, items) if kind == 16 else items)
    tail = b"".join(struct.pack(">i", 0x402) + symbol(k) + v for k, v in attrs.items())
    return struct.pack(">2i", kind | bool(attrs) << 9, len(items)) + body + (tail and tail + NIL)


def integers(*values, kind=13, **attrs):
    return vector(kind, np.array(values, ">i4"), **attrs)


def doubles(*values, **attrs):
    return vector(14, np.array(values, ">f8"), **attrs)


def of_class(name):
    return {"class": vector(16, [name])}


def integer64(*values):
    return vector(14, np.array(values, ">i8"), **of_class("integer64"))


def as_character(numbers):
    """R saves the numbers, and turns them to text only when that is needed."""
    pair = struct.pack(">i", 2)
    form = pair + symbol("deferred_string") + pair + symbol("base") + pair + integers(16) + NIL
    return struct.pack(">i", 238) + form + pair + numbers + integers(0) + NIL


MISSING = {
    "logical": (integers(1, NA_INT, 0, kind=10), [1, np.nan, 0]),
    "integer": (integers(4, NA_INT, 1), [4, np.nan, 1]),
    "double": (doubles(4, NA_REAL, 1), [4, np.nan, 1]),
    "text": (vector(16, ["a", None, "NA"]), ["a", "", "NA"]),
    "factor": (
        integers(2, NA_INT, 1, levels=vector(16, ["a", "b"]), **of_class("factor")),
        ["b", "", "a"],
    ),
    "date": (
        integers(1, NA_INT, 0, **of_class("Date")),
        np.array(["1970-01-02", "NaT", "1970-01-01"], "datetime64[us]"),
    ),
    "time": (
        doubles(1, NA_REAL, 0, **of_class("POSIXct")),
        np.array([1, "NaT", 0], "datetime64[s]"),
    ),
    "integer64": (integer64(4, -(2**63), -1), [4, np.nan, -1]),
    "long integer64": (integer64(2**60 + 1, -(2**63), 1), [str(2**60 + 1), "", "1"]),
    "integers as text": (as_character(integers(4, NA_INT, 1)), ["4", "", "1"]),
    "doubles as text": (as_character(doubles(4.5, NA_REAL, 1)), ["4.5", "", "1"]),
}


@pytest.mark.parametrize(("column", "expected"), MISSING.values(), ids=MISSING)
def test_na_in_every_type(column, expected, tmp_path):
    counts = integers(NA_INT, *range(89), dim=integers(3, 30))
    items = [counts, doubles(*NM), column]
    (tmp_path / "a.rds").write_bytes(START + vector(19, items, names=vector(16, ["X", "wl", "v"])))
    spectra = sx.open_spectra(tmp_path / "a.rds")
    assert_array_equal(spectra.values.ravel("F"), [np.nan, *range(89)])
    assert_array_equal(spectra.v, expected)


def test_a_long_table():
    spectra, wide = sx.open_spectra(R / "long.rds"), sx.open_spectra(R / "wide.rds")
    np.testing.assert_array_equal(spectra, wide)
    np.testing.assert_array_equal(spectra.wavelength, wide.wavelength)


def test_a_function_in_the_file_is_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "code" not in sx.open_spectra(R / "soil.RData").coords
    assert not (tmp_path / "ran").exists()


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(sx.MissingExtraError, match="'r' extra"):
        sx.open_spectra(R / "soil.rds")


@pytest.mark.parametrize("name", ["soil.RData", "soil_xz.rda", "soil_bzip2.rda", "soil.rds"])
def test_cut_short(name, tmp_path):
    shutil.copy(R / name, tmp_path)
    assert_cuts_refused(tmp_path / name)


@pytest.mark.parametrize(
    ("body", "match"),
    [
        (struct.pack(">2id", 14, 2**31 - 1, 1.0), "ends before"),
        (struct.pack(">2i2d", 14, 3, 1.0, 2.0), "ends before"),
        (struct.pack(">2i", 19, 2 * 10**6) + struct.pack(">i", 254) * 2 * 10**6, "separate items"),
        (struct.pack(">3i", 21, 2**31 - 1, 254), "separate items"),
        (struct.pack(">2i", 19, 1) * 5000, "only R can read"),
    ],
    ids=["long vector", "short vector", "long list", "bytecode", "deep list"],
)
def test_absurd_contents(body, match, tmp_path):
    (tmp_path / "a.rds").write_bytes(gzip.compress(START + body, 1))
    assert_refused(tmp_path / "a.rds", match)


def test_bombs(tmp_path):
    assert_refused(R / "endless.rds", "bytes when unpacked")
    start = gzip.compress(START + struct.pack(">2i", 14, 2**27))
    (tmp_path / "a.rds").write_bytes(start + gzip.compress(bytes(2**23)) * 128)
    assert_refused(tmp_path / "a.rds", "bytes when unpacked", most_mib=100)


def test_random_damage(tmp_path):
    assert min(outcomes_of_damage(tmp_path / "a.rds", (R / "soil.rds").read_bytes(), 100)) > 5
