import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.io.binary_support import X, assert_cuts_refused, assert_refused, outcomes_of_damage

DAY = 86_400


def spectrum(values, title=None, first=4058.0, last=4000.0, unit=1, quantity=17, count=None):
    header = struct.pack("<4I2f", 3, count or len(values), unit, quantity, first, last)
    blocks = [(2, header.ljust(140, b"\0")), (106, bytes(56))]
    if title:
        blocks.append((107, title.encode().ljust(256, b"\0") + struct.pack("<II", 2 * DAY, 0)))
    return [*blocks, (3, values.astype("<f4").tobytes())]


def omnic(*spectra):
    blocks = [block for one in spectra for block in one]
    data = b"Spectral Data File\r\n".ljust(30, b"\0") + b"Leaf".ljust(264, b"\0")
    data += struct.pack("<HI4x", len(blocks), DAY)
    at = 304 + 16 * len(blocks)
    for kind, block in blocks:
        data += struct.pack("<HII6x", kind, at, len(block))
        at += len(block)
    return data + b"".join(block for _, block in blocks)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "a.spa").write_bytes(data)
        return tmp_path / "a.spa"

    return save


def test_one_spectrum(saved):
    found = sx.open_spectra(saved(omnic(spectrum(X[0], quantity=16))))
    assert (found.name, found.units, found.title.item()) == ("transmittance", "%", "Leaf")
    assert_array_equal(found, X[:1])
    assert_array_equal(found.wavenumber, np.arange(4058, 3999, -2))
    assert found.time[0] == np.datetime64("1900-01-01")
    in_nm = sx.open_spectra(saved(omnic(spectrum(X[0], unit=3))))
    assert in_nm.wavelength.attrs == {"units": "nm"}


def test_a_group(saved):
    found = sx.open_spectra(saved(omnic(*map(spectrum, X, "edcba"))))
    assert_array_equal(found, X)
    assert_array_equal(found.title, list("edcba"))
    assert (found.time == np.datetime64("1900-01-02")).all()


@pytest.mark.parametrize("change", [{"quantity": 16}, {"first": 5000}])
def test_a_mixed_group_needs_a_choice(saved, change):
    path = saved(omnic(spectrum(X[0], "a"), spectrum(X[1], "b", **change)))
    assert_refused(path, "variable=, from 'absorbance', .*'a', 'b'")
    assert_array_equal(sx.open_spectra(path, "b"), X[1:2])
    with pytest.raises(sx.ArgumentError, match="no variable 'c'"):
        sx.open_spectra(path, "c")


def test_wrong_sizes(saved):
    assert_cuts_refused(saved(omnic(spectrum(X[0], "a"), spectrum(X[1], "b"))))
    assert_refused(saved(omnic(spectrum(X[0], count=2**32 - 1))), "30 values for 4294967295 bands")


def test_one_block_cannot_be_many_spectra(saved):
    data = bytearray(omnic(spectrum(np.ones(50_000)), *[spectrum(X[0])] * 2000))
    data[352 : 352 + 48 * 2000] = data[304:352] * 2000
    assert_refused(saved(data), "overlap")


def test_random_damage(tmp_path):
    data = omnic(spectrum(X[0], "a"), spectrum(X[1], "b"))
    assert min(outcomes_of_damage(tmp_path / "a.spg", data, 300)) > 15
