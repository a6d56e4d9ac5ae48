"""Seeded properties of the header parser."""

import warnings

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.io.makers import braces, counts, write_envi

FIELDS = {
    "description": "{Blatt 5 µm, gain = 2\n {nested} }",
    "fwhm": braces([5] * 6),
    "bbl": braces([1, 1, 0, 1, 1, 1]),
    "band_names": braces("abcdef"),
    "data_ignore_value": 7,
    "reflectance_scale_factor": 100,
    "data_gain_values": braces([1] * 6),
    "file_type": "ENVI Standard",
    "map_info": "{UTM, 1, 1, 100, 200, 2, 2, 11, North, WGS-84, rotation=0}",
    "projection_info": "{9, 6378137, 6356752.3, 23, -96, 0, 0, 29.5, 45.5, WGS-84, Albers}",
    "z_plot_titles": "{Wavelength (nm), Reflectance}",
    "class_names": "{Unclassified, leaf}",
    "solar_irradiance": "{1, 2, 3, 4, 5, 6}",
    "valid_range": "{0, 100}",
}
PIECES = [
    *"{}=,;\n\r\0 -.0²٣",
    *("nan", "inf", "-inf", "1e999", "1e-999", "9" * 5000, "-1", "{}", "ENVI", "library", "%ff"),
    *("\nNROWS 4\nNCOLS 5\n", "\nvariable name = x\n", "\ntext escapes = percent\n", "1e39"),
    *("Geographic", ", units=Seconds", ", rotation=30", "1e-320", "{=, 1, 1, 0, 0, 1, 1}"),
    *(
        '\ncoordinate system string = {PROJCS["a",UNIT["',
        "\npixel to map transform = {1,2,3,4,5,6}",
    ),
    *("\nspatial ref = {1,2,3,4,5,6}", "\nband name = {1,2,3,4,5,6}\n", "\nflag values = 1e99\n"),
]


def mutated(text, rng):
    for _ in range(rng.integers(1, 4)):
        lines = text.split("\n")
        line, piece = rng.integers(len(lines)), PIECES[rng.integers(len(PIECES))]
        cut = rng.integers(len(text) + 1)
        match rng.integers(7):
            case 0:
                text = text[:cut] + piece + text[cut + rng.integers(4) :]
            case 1:
                text = text[:cut]
            case 2:
                text = "\n".join(lines[:line] + lines[line + 1 :])
            case 3 | 4:
                items = lines[line].split(",")
                items[rng.integers(len(items))] = piece
                text = "\n".join([*lines[:line], ",".join(items), *lines[line + 1 :]])
            case _:
                lines[line] = lines[line].partition("=")[0] + "= " + piece
                text = "\n".join(lines)
    return text


@pytest.mark.parametrize("seed", range(4))
def test_damage_gives_a_cube_or_one_of_our_errors(tmp_path, seed):
    header = write_envi(tmp_path / "a.hdr", counts(), **FIELDS)
    text, rng, outcomes = header.read_text(encoding="utf-8"), np.random.default_rng(seed), set()
    for _ in range(200):
        content = mutated(text, rng).encode() if rng.random() < 0.95 else rng.bytes(200)
        header.write_bytes(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", sx.SpectraxWarning)
            try:
                outcomes.add(sx.open_spectra(header, chunks=None).size <= counts().size)
            except sx.SpectraxError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("seed", range(30))
def test_spelling_does_not_matter(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fields = {**FIELDS, "description": "{5 µm, gain = 2}"}
    header = write_envi(tmp_path / "a.hdr", counts(), **fields)
    expected = sx.open_spectra(header, chunks=None)

    def any_of(*options):
        return options[rng.integers(len(options))]

    lines = [any_of("ENVI", "envi ", "\nENVI")]
    for line in rng.permutation(header.read_text(encoding="utf-8").splitlines()[1:]):
        name, value = line.split(" = ", 1)
        if name in ("wavelength", "fwhm", "bbl"):
            value = value.replace(", ", any_of(",", "\n,", " ,\n\t", ",\n; note = {\n", " "))
        name = any_of(str.upper, str.title, str)(name).replace(" ", any_of(" ", "  ", "_"))
        lines += [any_of("", " ") + name + any_of("=", "\t= ") + value, any_of("", ";lines = 9")]
    text = "\n".join(lines).replace("\n", any_of("\n", "\r\n", "\r"))
    header.write_bytes(text.encode(any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")))
    xr.testing.assert_identical(sx.open_spectra(header, chunks=None), expected)
