"""Kinds of table that pass for something else."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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
    simulated,
    with_warnings,
)
from tests.support import DATA, PUBLIC


def test_numbered_headings_that_begin_like_wavelength(tmp_path):
    values = np.random.default_rng(0).uniform(0.2, 0.4, (30, 1)) + X[0]
    text = in_rows([f"Wave{n}" for n in range(1, 41)], names=range(30), values=values.round(5))
    assert_array_equal(opened(tmp_path, text), values.round(5))


def test_a_comment_in_prose_is_no_header(tmp_path):
    text = "# measured from 1100nm to 1178nm in steps of 2nm\n" + in_columns(sep=" ")
    assert_spectra(opened(tmp_path, text))


def test_a_comment_that_lists_the_columns(tmp_path):
    comment = "# Wavelength in nm, Mean reflectance by 2nm, Standard deviation: N = 5, Hour: 10"
    with pytest.warns(sx.SpectraxWarning, match="left out the deviations"):
        spectra = opened(tmp_path, f"{comment}\n{in_columns(X[:2], sep=' ')}")
    assert_spectra(spectra, X[0])
    assert (spectra.name, spectra.comment) == ("reflectance", comment.replace("# ", "#"))


@pytest.mark.parametrize(("within", "between"), [(", ", "\t"), (",", ";"), (" ", ";"), (";", "\t")])
@pytest.mark.parametrize("count", [2, 4])
def test_pairs_with_a_separator_of_their_own(tmp_path, within, between, count):
    text = "".join(
        between.join(f"{w:.1f}{within}{x}" for x in row) + "\n"
        for w, row in zip(W, X[:count].T, strict=True)
    )
    assert_spectra(opened(tmp_path, text), X[:count])


def test_a_header_with_a_separator_of_its_own(tmp_path):
    assert_spectra(opened(tmp_path, line("ID", W) + in_rows(sep="\t").partition("\n")[2]))
    spectra = opened(tmp_path, line("nm", NAMES, sep=";") + in_columns())
    assert list(spectra["sample"]) == NAMES


def test_a_label_with_numbers_in_it_is_not_split(tmp_path):
    places = ["45.1, 7.2", "45.3, 7.1", "44.0, 7.9", "45.1, 7.0"]
    assert list(opened(tmp_path, in_rows(names=places, sep="\t")).ID) == places


def test_a_constant_beside_a_reading_is_a_setting(tmp_path):
    text = line("wavelength", "intensity", "length") + in_columns(np.r_[X[:1], [[40] * 40]])
    spectra = opened(tmp_path, text)
    assert_spectra(spectra, X[0])
    assert spectra.length.item() == 40


def test_a_constant_beside_samples_is_pointed_out(tmp_path):
    text = line("wavelength", NAMES, "gain") + in_columns(np.r_[X, [[40] * 40]])
    with pytest.warns(sx.SpectraxWarning, match="'gain' as spectra.*bands="):
        opened(tmp_path, text)
    spectra = opened(tmp_path, text, bands=NAMES)
    assert_spectra(spectra)
    assert list(spectra.gain) == [40] * 4


def test_dark_and_reference_under_one_letter(tmp_path):
    text = line("nm", "D", "R", "S") + in_columns(X[:3])
    with pytest.warns(sx.SpectraxWarning, match="left out the raw readings 'D', 'R'"):
        assert_spectra(opened(tmp_path, text), X[2])
    assert_spectra(opened(tmp_path, text, variable="dark"), X[0])
    assert_spectra(opened(tmp_path, line("nm", "A", "D", "R", "S") + in_columns()))


@pytest.mark.parametrize("has_index", [False, True])
def test_the_header_that_pandas_gives_a_bare_matrix(tmp_path, has_index):
    rows = [line([n] * has_index, row) for n, row in enumerate(X.T)]
    text = line([""] * has_index, [0, 1, 2, 3]) + "".join(rows)
    assert_array_equal(opened(tmp_path, text, layout="columns"), X)


def test_a_falling_count_keeps_its_numbers(tmp_path):
    assert_spectra(opened(tmp_path, in_rows(range(39, -1, -1))), X, range(39, -1, -1))


def test_micrometres_in_two_step_sizes(tmp_path):
    centres = np.r_[np.arange(400, 430), np.arange(432, 472, 4)] / 1000
    assert_spectra(opened(tmp_path, in_columns(centres=centres, sep=" ")), X, centres)


@pytest.mark.parametrize("first", [1100, 0, -20])
@pytest.mark.parametrize("above", ["Raman Shift,Intensity\n", "Raman spectrum of oil\nx,y\n"])
def test_raman_shifts_are_wavenumbers(tmp_path, above, first):
    shifts = first + 10.0 * np.arange(40)
    spectra, said = with_warnings(opened, tmp_path, above + in_columns(X[:1], shifts))
    assert ("because of the title" in said) == ("oil" in above)
    assert_spectra(spectra, X[0], shifts)
    assert spectra.wavenumber.units == "cm-1"


def test_a_title_of_raman_does_not_overrule_the_heading(tmp_path):
    spectra = opened(tmp_path, "Raman\nWavelength,y\n" + in_columns(X[:1]))
    assert spectra.wavelength.units == "nm"


def test_times_from_zero_are_no_shifts(tmp_path):
    values = simulated(30)
    names = [f"V{n}" for n in range(1, 41)]
    assert_array_equal(opened(tmp_path, in_rows(names, "", range(0, 300, 10), values)), values)
    assert_spectra(opened(tmp_path, line("", range(0, 300, 10)) + in_columns(values)), values)


def test_the_first_row_of_a_long_table_is_read_like_the_rest(tmp_path):
    rows = [line(NAMES[n], w, x) for n in range(4) for w, x in zip(W, X[n], strict=True)]
    text = "ID,nm,value\noak,1100,{}\n" + "".join(rows[1:])
    assert_spectra(opened(tmp_path, text.format("")), np.where(X[0, 0] == X, np.nan, X))
    with pytest.raises(sx.FileError, match="Line 2, column 3"):
        opened(tmp_path, text.format("about 0.3"))


EXPECTED = {
    manifest.parent / entry["path"]: entry["expected"]
    for manifest in (folder / "misread" / "manifest.json" for folder in (DATA, PUBLIC))
    if manifest.exists()
    for entry in json.loads(manifest.read_bytes())
}


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: path.name)
def test_simulated_and_public_files(path):
    if path.suffix in (".rds", ".rda"):
        pytest.importorskip("rdata")
    expected = EXPECTED[path]
    options = {key: expected[key] for key in ("layout", "units", "variable") if key in expected}
    spectra, _ = with_warnings(sx.open_spectra, path, **options)
    axis = spectra[spectra.dims[-1]]
    assert spectra.shape == (expected["n_spectra"], expected["n_bands"])
    assert_allclose(spectra.mean(), expected["mean"], rtol=1e-6)
    assert (axis[0], axis.attrs.get("units")) == (expected["axis_first"], expected["axis_units"])


@pytest.mark.parametrize(
    "title",
    [
        "NIR spectra for the NIR-Raman fusion study",
        "Raman study, 1100 to 1178 nm",
        "Operator: Priya Raman",
        "Measured by Priya Raman",
        "Instrument: FT-IR/Raman",
    ],
)
def test_raman_in_a_title_that_is_not_the_method(tmp_path, title):
    assert opened(tmp_path, f"{title}\n{in_rows()}").wavelength.units == "nm"


def test_a_title_of_raman_is_a_guess(tmp_path):
    text = "Raman spectra at 785 nm\n" + in_rows()
    with pytest.warns(sx.SpectraxWarning, match="because of the title"):
        assert opened(tmp_path, text).wavenumber.units == "cm-1"
    assert opened(tmp_path, text, units="nm").wavelength.units == "nm"


@pytest.mark.parametrize("header", ["nm,Abs,nm,Abs\n", "x1,y1,x2,y2\n", ""])
@pytest.mark.parametrize("second", [W + 30, W + 2, W[::-1]], ids=["shifted", "near", "falling"])
def test_each_pair_has_its_own_axis(tmp_path, header, second):
    text = header + in_columns(np.array([X[0], second, X[1]]))
    for bands in (None, [1, 3]):
        with pytest.raises(sx.FileError, match="two spectral axes that differ"):
            opened(tmp_path, text, bands=bands)
    assert_spectra(opened(tmp_path, text, bands=[1]), X[0])
    assert_spectra(opened(tmp_path, text, bands=[3]), X[1], second)


@pytest.mark.parametrize("corner", ["", "ID"])
def test_a_header_that_comes_again(tmp_path, corner):
    first, rest = in_rows(first=corner), in_rows().partition("\n")[2]
    spectra = opened(tmp_path, first + line("", [f"{w:.1f}" for w in W]) + rest)
    assert_spectra(spectra, np.r_[X, X])
    assert "left out line 6" in spectra.read_as
    for centres in (W + 2, 2 * W - 900):
        with pytest.raises(sx.FileError, match="Line 6 starts a second table"):
            opened(tmp_path, first + line("", centres) + rest)


@pytest.mark.parametrize("pixels", [np.arange(40), 20 + 2 * np.arange(40)])
def test_a_row_of_pixel_numbers(tmp_path, pixels):
    text = in_rows(first="Wavelength").replace("\n", "\n" + line("Pixel", pixels), 1)
    with pytest.warns(sx.SpectraxWarning, match="a second header"):
        assert_spectra(opened(tmp_path, text))


@pytest.mark.parametrize(
    ("header", "others"),
    [("WL,D,R,S,A", X[1:] * 1000), ("Wavelength (nm),Energy (eV),S1", [(1239.8 / W).round(2)])],
)
def test_readings_and_energies_beside_a_spectrum(tmp_path, header, others):
    with pytest.warns(sx.SpectraxWarning, match="(?i)left out"):
        assert_spectra(opened(tmp_path, f"{header}\n" + in_columns(np.r_[others, X[:1]])), X[0])


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_a_row_of_empty_cells(tmp_path, ending):
    def with_gap(text, gap):
        lines = text.splitlines()
        return ending.join([*lines[:3], gap, *lines[3:], gap, ""])

    bare = line(W) + "".join(map(line, X))
    with pytest.warns(sx.SpectraxWarning, match="line 4, whose cells are all empty"):
        assert opened(tmp_path, with_gap(bare, "," * 39)).read_as.endswith("left out line 4.")
    assert opened(tmp_path, with_gap(in_rows(), "," * 40)).read_as.endswith("left out line 4.")
    assert opened(tmp_path, with_gap(bare, "")).read_as.endswith("nothing left out.")


def test_totals_below_a_long_table(tmp_path):
    rows = [line(n, w, v) for n, x in zip(NAMES, X, strict=True) for w, v in zip(W, x, strict=True)]
    text = "id,wavelength,value\n" + "".join(rows) + line("Total", 4 * W.sum(), X.sum())
    with pytest.warns(sx.SpectraxWarning, match="Left out line 162"):
        assert_spectra(opened(tmp_path, text))
    with pytest.raises(sx.FileError, match=r"remove any rows of totals\.$"):
        opened(tmp_path, text + line("Twice", 9 * W.sum(), 1))
