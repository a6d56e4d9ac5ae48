"""Simulated spectra in the vendors' text exports, with the readings that go with them."""

import numpy as np
import pytest

import spectrax as sx
from tests.io.tables.support import (
    NAMES,
    W,
    X,
    assert_spectra,
    in_columns,
    in_rows,
    line,
    opened,
    with_warnings,
)
from tests.support import PUBLIC, needs_public_files, public_files

RESULT, TARGET, WHITE, DARK = X
PIXELS = np.arange(40)


def rows(*columns, sep="\t"):
    return "".join(line(*cells, sep=sep) for cells in zip(*columns, strict=True))


SED = "Version: 2.2\nIntegration: 20,32,27,50\nChannels: 40\nColumns [4]:\nData:\n"
AVANTES = "M- \nAverage: 20 scans\nData measured with spectrometer name: TOY1" + "\0" * 55 + "\n"
OCEAN = "Jaz Data File\nNumber of Pixels in Processed Spectrum: 40\n>>>>>Begin Data<<<<<\n"
WASATCH = "ENLIGHTEN Version,2.2.7\nTechnique,Absorbance\nCCD C0,247.9\nPixel Count,40\n\n"
ECOSTRESS = (
    'Name: Oak\nDescription: a 2" leaf, sieved to\n45, 125\n1990 2\nFirst Column: X\n'
    "X Units: Wavelength (nanometers)\nY Units:Reflectance (percentage)\nNumber of X Values: 40\n\n"
)
USGS = (
    "line 17 to end:  3-columns of data:\n  wavelength  reflectance  standard deviation\n\n"
    "(  -1.23e34  indicates a deleted number)\n" + "-" * 40 + "\nOak leaf W1R1\ncopy of 7 r 932\n"
)
ASD_TEXT = (
    "\nText conversion of header file reflec.asd\n ----\nleaf" + "\0" * 150 + "\nxmin = 350\n"
    "Join between VNIR and SWIR1 was 1120 nm\nJoin between SWIR1 and SWIR2 was 1150 nm\n"
    "100 dark measurements taken\nSerial#  0\n\n"
)
# The text, the result's name and units, and what variable= reaches.
EXPORTS = {
    "SVC": (
        "/*** Spectra Vista SIG Data ***/\nmemory slot= 0, 0\ndata= \n"
        + rows(W, WHITE, TARGET, RESULT, sep="  "),
        ("reflectance", "%"),
        {"reference": WHITE, "target": TARGET},
    ),
    "GER": (
        "///GER SIGNATUR FILE///\nname= a\ndata=\n" + rows(W, RESULT, WHITE, sep="  "),
        ("spectra", None),
        {"reference": WHITE},
    ),
    "Spectral Evolution": (
        SED
        + "Chan.#\tWvl\tIrr. (Ref.)\tIrr. (Target)\tTgt./Ref. %\t-log Reflect.\n"
        + rows(PIXELS, W, WHITE, TARGET, RESULT, DARK),
        ("reflectance", "%"),
        {"reference": WHITE, "Irr. (Target)": TARGET, "absorbance": DARK},
    ),
    "Spectral Evolution, no ratio": (
        SED + "Wvl\tNorm. DN (Ref.)\tNorm. DN (Target)\n" + rows(W, WHITE, RESULT),
        ("spectra", None),
        {"reference": WHITE},
    ),
    "Avantes": (
        AVANTES
        + "Wave ;Dark ;Ref ;Sample ;Transmittance\n[nm] ;[counts] ;[counts] ;[counts] ;[%]\n"
        + rows(W, DARK, WHITE, TARGET, RESULT, sep=";").replace(".", ","),
        ("transmittance", "%"),
        {"dark": DARK, "reference": WHITE, "sample": TARGET},
    ),
    "Avantes, scope mode": (
        AVANTES
        + "Wave;Sample;Dark;Reference;Scope\n[nm];[counts];[counts];[counts]\n\n"
        + rows(W, RESULT, DARK, WHITE, sep=";"),
        ("spectra", None),
        {"dark": DARK},
    ),
    "Avantes, irradiance": (
        AVANTES
        + "Wave,Dark,Sample,Absolute Irradiance,Photon Counts\n"
        + "[nm],[counts],[counts],[µWatt/cm²/nm],[µMol/s/m²/nm]\n"
        + rows(W, DARK, TARGET, RESULT, WHITE, sep=","),
        ("spectra", None),
        {"photon counts": WHITE},
    ),
    "Jaz": (
        OCEAN + "W\tD\tR\tS\tP\n" + rows(W, DARK, WHITE, TARGET, RESULT) + ">>>>>End Data<<<<<\n",
        ("spectra", None),
        {"dark": DARK, "reference": WHITE, "target": TARGET},
    ),
    "Wasatch": (
        WASATCH
        + "Pixel,Wavelength,Wavenumber,Processed,Raw,Dark,Reference\n"
        + rows(PIXELS, W, PIXELS * 7.5, RESULT, TARGET, DARK, [""] * 40, sep=","),
        ("absorbance", None),
        {"raw": TARGET, "dark": DARK, "processed": RESULT},
    ),
    "ECOSTRESS": (ECOSTRESS + rows(W, RESULT), ("reflectance", "%"), {}),
    "USGS": (
        USGS + rows(W, RESULT, DARK, sep="    "),
        ("reflectance", None),
        {"deviation": DARK},
    ),
    "ASD text": (ASD_TEXT + "Wavelength\treflec.asd\n" + rows(W, RESULT), ("spectra", None), {}),
    "PerkinElmer": (
        "PE UV  SUBTECH  SPECTRUM\n#HDR\n-1\n#GR\nNM\n%T\n1.0\n0.0\n#DATA\n" + rows(W, RESULT),
        ("transmittance", "%"),
        {},
    ),
    "no signature, raw readings": (
        "Wavelength,Dark,Reference,Sample\n" + rows(W, DARK, WHITE, RESULT, sep=","),
        ("spectra", None),
        {"dark": DARK},
    ),
    "no signature, deviations": (
        "Wavelength,reflectance,reflectance_sd\n" + rows(W, RESULT, DARK, sep=","),
        ("reflectance", None),
        {"deviation": DARK},
    ),
}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("kind", EXPORTS)
def test_only_the_result_is_a_sample(tmp_path, kind, ending):
    text, described, others = EXPORTS[kind]
    text = text.replace("\n", ending)
    found, said = with_warnings(opened, tmp_path, text)
    assert_spectra(found, RESULT)
    assert (found.name, found.attrs.get("units")) == described
    assert "left out" in said if others else not said
    for variable, values in others.items():
        other, said = with_warnings(opened, tmp_path, text, variable=variable)
        assert_spectra(other, values)
        assert "raw readings" not in said
        if variable in ("dark", "reference"):
            assert other.name != "reflectance"
            assert "units" not in other.attrs


@pytest.mark.parametrize(
    "table",
    [
        "WP-1,,oak,,ash,\nPixel,Wavelength,Processed,Dark,Processed,Dark\n"
        + rows(PIXELS, W, X[0], DARK, X[1], DARK, sep=","),
        "WP-1,Processed,,,Dark,,\nWavelength,,oak,ash,,oak,ash\n"
        + rows(W, [""] * 40, X[0], X[1], [""] * 40, DARK, DARK, sep=","),
    ],
    ids=["by measurement", "collated"],
)
def test_a_wasatch_session(tmp_path, table):
    with pytest.warns(sx.SpectraxWarning, match="raw readings 'Dark'"):
        found = opened(tmp_path, WASATCH + table)
    assert_spectra(found, X[:2])
    assert found.sample.values.tolist() == NAMES[:2]


@pytest.mark.parametrize(
    "head",
    [
        ASD_TEXT + line("Wavelength", NAMES, sep="\t"),
        "ENVI ASCII Plot File [Wed Feb 25]\nColumn 1: Wavelength\n"
        + "".join(f"Column {n}: {name}~~{n}\n" for n, name in enumerate(NAMES, 2)),
        "; Wavelength " + line(NAMES, sep=" "),
    ],
    ids=["ASD", "ENVI", "IDL"],
)
def test_named_samples(tmp_path, head):
    found = opened(tmp_path, head + in_columns(sep=" " if head[0] == ";" else "\t"))
    assert_spectra(found)
    assert found.sample.values.tolist() == NAMES


def test_asd_text_gives_its_joins(tmp_path):
    found = opened(tmp_path, EXPORTS["ASD text"][0])
    assert (found.join_1.item(), found.join_2.item(), found.join_2.units) == (1120, 1150, "nm")


def test_uneven_falling_micrometres(tmp_path):
    centres = np.r_[np.arange(14, 4, -0.5), np.arange(2.4, 0.45, -0.1)].round(2)
    found = opened(tmp_path, ECOSTRESS.replace("nano", "micro") + rows(centres, RESULT))
    assert_spectra(found, RESULT, centres)
    assert (found.wavelength.attrs, found.sample_name.item()) == ({"units": "um"}, "Oak")


def test_usgs_deleted_values(tmp_path):
    cells, centres = RESULT.astype(object), W / 1000
    cells[[0, 5]], centres[-1] = ("-1.23e34", "*" * 15), -1.23e34
    found, said = with_warnings(opened, tmp_path, USGS + rows(centres, cells, DARK, sep="  "))
    assert_spectra(found, np.where(np.isin(PIXELS, [0, 5]), np.nan, RESULT)[:-1], centres[:-1])
    assert "no band centre" in said
    assert found.wavelength.attrs == {"units": "um"}


def test_usgs_version_7_has_no_axis(tmp_path):
    text = " splib07a Record=7: Oak leaf  ASDFRa AREF\n-1.2300000e+034\n" + rows(RESULT)
    with pytest.warns(sx.SpectraxWarning, match="no band centres"):
        found = opened(tmp_path, text)
    assert (found.name, found.dims) == ("reflectance", ("sample", "band"))
    np.testing.assert_array_equal(found[0], [np.nan, *RESULT])


@pytest.mark.parametrize("word", ["n/a", "-nan(ind)", "#DIV/0!"])
def test_missing_first_bands_are_no_header(tmp_path, word):
    text = OCEAN + "W\tD\tP\n" + rows(W, DARK, [word, word, *RESULT[2:]])
    assert_spectra(opened(tmp_path, text, variable="processed"), [np.nan, np.nan, *RESULT[2:]])


def test_damaged_exports(tmp_path):
    text = ECOSTRESS + rows(W, RESULT)
    with pytest.warns(sx.SpectraxWarning, match="announces 40 bands but has 30"):
        opened(tmp_path, ECOSTRESS + rows(W[:30], RESULT[:30]))
    with pytest.raises(sx.FileError, match="interrupted by line 15"):
        opened(tmp_path, text.replace("\n1110", "\nx110"))
    with pytest.raises(sx.FileError, match="cut short"):
        opened(tmp_path, text + "1180")
    with pytest.raises(sx.FileError, match="NUL"):
        opened(tmp_path, text.replace("\n1110", "\0\0\n1110"))
    with pytest.raises(sx.FileError, match="Line 10, column 2"):
        opened(tmp_path, text.replace(f"1100\t{RESULT[0]}", "1100.0\t0.4x"))
    with pytest.warns(sx.SpectraxWarning, match="has other columns"):
        assert_spectra(opened(tmp_path, OCEAN + in_columns(sep="\t")))


def test_blocks_one_below_another(tmp_path):
    block = "Irradiance,\nTime,1/2/2024 9:00,1/2/2024 9:01,\nIndex,1,2,\n[nm],\n"
    with pytest.warns(sx.SpectraxWarning, match="first block"):
        found = opened(tmp_path, block + in_columns(X[:2]) + "\n" + block + in_columns(X[2:]))
    assert_spectra(found, X[:2])
    with pytest.raises(sx.FileError, match="two blocks"):
        opened(tmp_path, line("nm", NAMES) + in_columns() + line("Run", range(4)) + in_columns())


def test_a_dark_column_among_samples_is_pointed_out(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match="though 'Dark' and 'oak'"):
        assert_spectra(opened(tmp_path, line("nm", NAMES[:3], "Dark") + in_columns()))


def test_orange_header_rows(tmp_path):
    head = line(W, "plot") + line(["continuous"] * 41) + line([""] * 40, "meta")
    found = opened(tmp_path, head + rows(X, range(4), sep=","))
    assert_spectra(found)
    assert found["plot"].values.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("references", [[8.6, 8.7, 8.9, 9.4], [8.6, 8.6, 8.7, 8.7] * 3 + [9.1] * 4])
def test_rows_sorted_by_an_unnamed_reference(tmp_path, references):
    values, centres = np.resize(X[:, :12], (len(references), 12)), W[:12] + 0.73
    assert_spectra(
        opened(tmp_path, in_rows(centres, "", sorted(references), values)), values, centres
    )


def test_sample_codes_are_no_bands(tmp_path):
    codes = ["DM09057A0", "DM09111A0", "DM12047A0", "DM12051A0"]
    with pytest.raises(sx.FileError, match="holds no spectra"):
        opened(tmp_path, line("angle", codes) + in_columns(centres=W / 200))


def test_decorations_name_nothing(tmp_path):
    titled = opened(tmp_path, "***Scan Data***,,,\nnm,Reflectance\n" + in_columns(X[:1]))
    assert "sample" not in titled.coords
    assert opened(tmp_path, in_rows([f"#{n + 1}" for n in PIXELS])).name == "spectra"
    assert opened(tmp_path, "nm,reflec_01.asd\n" + in_columns(X[:1])).name == "spectra"


@pytest.mark.parametrize("marker", [-1.23e34, -3.4028235e38, 9.96921e36, -9999, -999])
def test_no_data_markers(tmp_path, marker):
    values = np.c_[[1.5, marker, 2, 3], X]
    values[2, 7] = marker
    found, said = with_warnings(opened, tmp_path, in_rows(["fat", *W], values=values))
    expected = np.where(values == marker, np.nan, values)
    assert_spectra(found, expected[:, 1:])
    np.testing.assert_array_equal(found.fat, expected[:, 0])
    assert ("no-data marker" in said) == (abs(marker) < 1e5)


def test_a_round_number_among_its_like_is_a_value(tmp_path):
    values = (X * -2000).round()
    values[0, 0] = -999
    assert_spectra(opened(tmp_path, in_rows(values=values)), values)


@needs_public_files
@pytest.mark.parametrize(
    "entry",
    [e for e in public_files("wild/") if e["format"] in ("text", "sig", "sed", "xlsx", "xls")],
    ids=lambda entry: entry["path"],
)
def test_public_exports(entry):
    expected, options = entry["expected"], {}
    if entry["format"] == "xls":
        pytest.importorskip("xlrd")
        options = {"sheet": "Z_600_800"}
    found, _ = with_warnings(sx.open_spectra, PUBLIC / entry["path"], **options)
    assert found.shape == (expected["n_spectra"], expected["n_bands"])
    assert float(found.mean()) == pytest.approx(expected["mean"], rel=1e-9)
    if expected["axis_first"]:
        axis = found.wavelength
        np.testing.assert_allclose(axis[[0, -1]], [expected["axis_first"], expected["axis_last"]])
        assert axis.units == expected["axis_units"]
