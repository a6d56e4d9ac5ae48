"""Encodings, separators and workbooks; what is ambiguous, damaged or too large."""

import gzip
import itertools
import warnings

import numpy as np
import openpyxl
import pytest

import spectrax as sx
from spectrax.io.tables.grid import Limit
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
from tests.io.tables.test_exports import LONG, SPECTRA, TABLES

ACCENTED = ["chêne", "frêne", "orme", "if"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("across", [True, False])
def test_every_way_of_saving_gives_the_same(tmp_path, encoding, across):
    labels = [f"{w:g}nm" for w in W]
    text = (
        in_rows(labels, "sample", ACCENTED)
        if across
        else line("Wavelength", ACCENTED) + in_columns()
    )
    marks = [",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]
    endings, cases = (
        itertools.cycle(["\n", "\r\n", "\r"]),
        itertools.cycle([str.upper, str.lower, str]),
    )
    for (sep, decimal), title in itertools.product(marks, ["", "Trial 3, May 2024\n\n"]):
        case = next(cases)
        saved = case(text).translate({44: sep, 46: decimal})
        saved = title + saved.replace("\n", f"\n{sep * 3}\n\n", 3)
        found = opened(tmp_path, saved.replace("\n", next(endings)).encode(encoding))
        assert_spectra(found)
        names = next(c for name, c in found.coords.items() if name.lower() == "sample")
        assert names.values.tolist() == [case(name) for name in ACCENTED]


def test_a_code_page_is_a_guess(tmp_path):
    data = in_rows(names=ACCENTED).encode("cp1252")
    with pytest.warns(sx.SpectraxWarning, match=r"Windows-1252.*encoding="):
        assert opened(tmp_path, data).ID.values.tolist() == ACCENTED
    names = ["дуб", "ясень", "вяз", "тис"]
    found = opened(tmp_path, in_rows(names=names).encode("cp1251"), encoding="cp1251")
    assert found.ID.values.tolist() == names


def test_a_stray_byte_spoils_nothing_else(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match="Windows-1252"):
        found = opened(tmp_path, in_rows(names=ACCENTED).encode().replace(b"orme", b"orm\xe9"))
    assert found.ID.values.tolist() == ["chêne", "frêne", "ormé", "if"]


def test_full_width_digits(tmp_path):
    assert_spectra(opened(tmp_path, in_columns().replace("1100", "１１００．０")))


def test_references_with_the_other_decimal_mark(tmp_path):
    text = in_rows(first="fat", names=["@"] * 4, sep=";").replace(".", ",")
    found = opened(tmp_path, text.replace("@", "9.5", 1).replace("@", "9.986"))
    assert found.fat.values.tolist() == [9.5, 9.986, 9.986, 9.986]
    with pytest.warns(sx.SpectraxWarning, match="Read 9.986 as 9986"):
        opened(tmp_path, text.replace("@", "9.986"))


@pytest.mark.parametrize("label", ["", "NaN", "#REF!", "inf", "ca. 1100"])
def test_a_spoilt_band_centre_is_pointed_out(tmp_path, label):
    for text in (in_rows(), in_columns(X[:1]), in_columns()):
        found, said = with_warnings(opened, tmp_path, text.replace("1100", label, 1))
        np.testing.assert_array_equal(found.wavelength, W[1:])
        assert "band" in said


def test_counts_with_thousands_points(tmp_path):
    text = "".join(f"{w + 0.5},{f'{n:,}'.replace(',', '.')}\n" for n, w in enumerate(W, 990))
    with pytest.warns(sx.SpectraxWarning, match="marks thousands"):
        opened(tmp_path, text)


def test_an_axis_of_unknown_name(tmp_path):
    text = line("Aallonpituus", NAMES) + in_columns()
    with pytest.warns(sx.SpectraxWarning, match="Took the column 'Aallonpituus'"):
        assert_spectra(opened(tmp_path, text))
    assert_spectra(opened(tmp_path, text, layout="columns"))


def test_gzip(tmp_path):
    assert_spectra(opened(tmp_path, gzip.compress(in_rows().encode()), "table.csv.gz"))


def test_thousands_marks(tmp_path):
    german = "".join(f"{w:,.1f};{x * 1e4:,.1f}\n" for w, x in zip(W, X[0], strict=True))
    found = opened(tmp_path, german.translate({44: ".", 46: ","}))
    assert_spectra(found, (X[0] * 1e4).round(1))
    text = in_rows([f'"{w:,.0f}"' for w in W])
    with pytest.warns(sx.SpectraxWarning, match="Read 1,100 as 1100"):
        assert_spectra(opened(tmp_path, text))
    assert_spectra(opened(tmp_path, text, decimal="."))


COUNTS = np.arange(1001, 1161).reshape(4, 40)
SQUARE = simulated(40)
AMBIGUOUS = [
    (
        "decimal",
        in_rows(values=[[f"{v:,}" for v in row] for row in COUNTS], sep=";"),
        {"decimal": ","},
        COUNTS / 1000,
    ),
    ("layout", in_rows(first="", names=W + 400, values=SQUARE), {"layout": "rows"}, SQUARE),
    ("layout", in_rows(first="", names=W + 400, values=SQUARE), {"layout": "columns"}, SQUARE.T),
    ("layout", "".join(map(line, X)), {"layout": "rows", "header_row": 0}, X),
    ("layout", "".join(map(line, X)), {"layout": "rows"}, X),
    ("layout", in_rows().partition("\n")[2], {"layout": "rows"}, X),
    ("layout", "".join(map(line, X.T)), {"layout": "columns"}, X),
    ("layout", "".join(map(line, X * 4000)), {"layout": "rows"}, X * 4000),
    (
        "variable",
        in_rows([f"{p}_{w:g}" for p in ("raw", "snv") for w in W], values=np.c_[X, -X]),
        {"variable": "snv"},
        -X,
    ),
    (
        "variable",
        line("nm", "Absorbance", "Transmittance") + in_columns(X[:2]),
        {"variable": "transmittance"},
        X[1:2],
    ),
    ("variable", LONG.assign(reflectance=-LONG["abs"]).to_csv(), {"variable": "reflectance"}, -X),
    (
        "layout",
        in_rows(names=W * 5, values=SQUARE).partition("\n")[2],
        {"layout": "rows", "bands": slice(None)},
        np.c_[W * 5, SQUARE],
    ),
    ("separator", in_rows(sep="~"), {"separator": "~"}, X),
]


@pytest.mark.parametrize(
    ("option", "text", "options", "expected"), AMBIGUOUS, ids=range(len(AMBIGUOUS))
)
def test_the_option_that_an_error_names_settles_it(tmp_path, option, text, options, expected):
    with pytest.raises(sx.FileError, match=f"{option}="):
        opened(tmp_path, text)
    np.testing.assert_allclose(opened(tmp_path, text, **options), expected, rtol=1e-9)


def test_header_row_counts_lines_from_one(tmp_path):
    assert_spectra(opened(tmp_path, line("old", W + 1) + "\n" + in_rows(), header_row=3))


PAIRS = "".join(line(w, a, w + 1, b) for w, a, b in zip(W, X[0], X[1], strict=True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("just some words\nand more\n", "no spectra"),
        (line("ID", W), "no spectra"),
        ("Sample;TS;CP\n" + "".join(f"{n};0.{n};7\n" for n in range(100, 260)), "no spectra"),
        ("year,rain\n" + "".join(f"{n},4.{n}\n" for n in range(1850, 2020)), "no spectra"),
        (in_rows()[:-60], "Line 5 has 3. cells.*cut short"),
        (in_rows().replace("elm", "elm, field"), "Line 4 has 42 cells"),
        (in_rows().replace(str(X[2, 3]), "OVER"), "Line 4, column 5 holds 'OVER'"),
        (in_rows(sep=";").replace(str(X[2, 3]), "0,5"), "decimal="),
        (in_rows().replace("elm", '"elm'), "Line 4 opens a quotation mark"),
        (in_rows() + in_rows(W + 1), "Line 6 starts a second table"),
        (
            in_rows().replace("\n", ",7\n").replace(",7\n", "\n", 1),
            "41 names, but the rows have 42",
        ),
        (in_rows(np.r_[W, W], values=np.c_[X, X]), "occurs 2 times"),
        (in_columns(X[:1]).replace(".", ","), "decimal comma"),
        (line("nm", "A") + in_columns(X[:1]).replace(".", ","), "decimal comma"),
        (line("nm", NAMES) + in_columns().replace("\n1110", "\n"), "no band centre"),
        (line("nm", NAMES) + in_columns()[:-20], "cut short"),
        (PAIRS, "two spectral axes"),
        (
            line("", "nm", range(4)) + in_columns(centres=[f"{n}," for n in range(40)]),
            "named as the spectral axis",
        ),
        (line(["nm", "A"] * 2) + PAIRS, "two spectral axes"),
        (LONG.iloc[[*range(160), 7]].to_csv(index=False), "occurs twice for one sample"),
        (in_rows().encode() + bytes(50) + b"x", "binary|NUL"),
        (np.random.default_rng(0).bytes(2000), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"\.xls"),
        (gzip.compress(in_rows().encode())[:-30], "damaged gzip"),
        (in_rows().encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_errors_name_the_cause(tmp_path, content, message):
    with pytest.raises(sx.FileError, match=message) as caught:
        opened(tmp_path, content)
    assert "table.csv" in str(caught.value)


def test_a_file_cut_inside_its_last_number(tmp_path):
    text = "".join(f"{w},{x:.5f}\n" for w, x in zip(W, X[0], strict=True))
    with pytest.warns(sx.SpectraxWarning, match="cut short"):
        opened(tmp_path, text[:-4])
    assert_spectra(opened(tmp_path, text[:-1]), X[0])


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "wide"},
        {"decimal": ";"},
        {"separator": ",,"},
        {"encoding": "latin-99"},
        {"encoding": "hex"},
        {"header_row": -1},
        {"header_row": 99},
        {"variable": "fat"},
        {"units": "kg"},
        {"sheet": 1.5},
        {"sheet": "a"},
    ],
    ids=str,
)
def test_bad_options(tmp_path, options):
    with pytest.raises(sx.ArgumentError, match=next(iter(options))):
        opened(tmp_path, in_rows(), **options)


def test_units(tmp_path):
    assert opened(tmp_path, in_rows()).wavelength.attrs == {"units": "nm", "units_guessed": 1}
    assert opened(tmp_path, in_rows(), units="cm-1").wavenumber.attrs == {"units": "cm-1"}
    for header in ("cm-1", "Wavenumber [1/cm]", "Wavelength (cm⁻¹)"):
        found = opened(tmp_path, line(header, NAMES) + in_columns())
        assert found.wavenumber.attrs == {"units": "cm-1"}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


SHEET = [["ID", *W], *([name, *row] for name, row in zip(NAMES, X, strict=True))]


def test_workbook_with_titles_margins_and_formats(tmp_path):
    rows = [[None, "Trial 3"], [], *([None, *row] for row in SHEET)]
    rows[4][2] = str(rows[4][2]).replace(".", ",")
    book = workbook(tmp_path / "a.xlsx", data=rows)
    book["data"]["B4"], book["data"]["B5"] = 7, 'two\nlines, "quoted"'
    book["data"]["B4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    found = sx.open_spectra(tmp_path / "a.xlsx")
    assert_spectra(found)
    assert found.ID.values.tolist() == ["007", 'two\nlines, "quoted"', "elm", "yew"]
    assert found.comment == "Trial 3"


def test_sheets(tmp_path):
    path = tmp_path / "a.xlsx"
    workbook(path, notes=[["Measured in May"]], empty=[], raw=SHEET)
    with pytest.warns(sx.SpectraxWarning, match="left out 'notes'"):
        assert_spectra(sx.open_spectra(path))
    workbook(path, first=SHEET[:2], raw=SHEET)
    with pytest.raises(sx.FileError, match=r"'first', 'raw' all hold spectra.*sheet="):
        sx.open_spectra(path)
    for sheet in ("raw", 1, "1"):
        assert_spectra(sx.open_spectra(path, sheet=sheet))
    with pytest.raises(sx.ArgumentError, match="Did you mean 'raw'"):
        sx.open_spectra(path, sheet="Raws")


def test_damaged_workbook(tmp_path):
    workbook(tmp_path / "a.xlsx", raw=SHEET)
    with pytest.raises(sx.FileError, match="xlsx workbook"):
        opened(tmp_path, (tmp_path / "a.xlsx").read_bytes()[:-200], "b.xlsx")


def test_formulas_that_were_never_calculated(tmp_path):
    workbook(tmp_path / "a.xlsx", raw=[*SHEET, ["twice", *["=B2*2"] * 40], SHEET[1]])
    found, said = with_warnings(sx.open_spectra, tmp_path / "a.xlsx")
    assert found[4].isnull().all()
    assert "no values" in said


@pytest.mark.parametrize(
    ("limit", "word"),
    [
        ("BYTES", "bytes"),
        ("CELLS", "cells"),
        ("LINES", "lines"),
        ("COLUMNS", "columns"),
        ("TITLE_LINES", "lines above"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(tmp_path, monkeypatch, limit, word, pack):
    monkeypatch.setattr(Limit[limit], "most", 3)
    with pytest.raises(sx.FileError, match=f"more than 3 {word}"):
        opened(tmp_path, pack(("title\n" * 5 + in_rows()).encode()))


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "w") as file:
        file.write(in_rows() * 5)
        file.truncate(Limit.BYTES.most + 1)
    with pytest.raises(sx.FileError, match="1,073,741,824 bytes"):
        sx.open_spectra(tmp_path / "huge.csv")


def test_a_far_cell_does_not_fill_the_memory(tmp_path):
    book = workbook(tmp_path / "a.xlsx", raw=[[1, 2]] * 2000)
    book["raw"]["XFD2001"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(sx.FileError, match="cells in a sheet"):
        sx.open_spectra(tmp_path / "a.xlsx")


PIECES = [
    *",;\t \"\n\r.-#[]()%='e0",
    "\n\n",
    "nm",
    "1e999",
    "NaN",
    "wavelength",
    "sample",
    "band ",
    "٣",
    "²",
    "\ufeff",
    "9" * 400,
    "1,234",
    "TRUE",
]
OPTIONS = [{}] * 6 + [{"layout": kind} for kind in ("rows", "columns", "long")]
OPTIONS += [{"header_row": n} for n in (0, 1, 2)] + [
    {"decimal": ","},
    {"separator": "space"},
    {"variable": "abs"},
]


def mangled(generator):
    texts = [*TABLES.values(), *SPECTRA.values()]
    lines = texts[generator.integers(len(texts))].splitlines(True)
    if generator.random() < 0.5:
        width = generator.integers(1, 60)
        lines = [text[:width].rstrip("\n") + "\n" for text in lines[: generator.integers(1, 9)]]
    text = "".join(lines)
    for _ in range(generator.integers(0, 6)):
        at = int(len(text) * generator.random() ** 3)
        piece = PIECES[generator.integers(len(PIECES))]
        text = text[:at] + piece + text[at + generator.choice([0, 0, 1, 5, 80]) :]
    return text


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_spectra_or_one_of_our_errors(tmp_path, seed):
    generator = np.random.default_rng(seed)
    results = 0
    for _ in range(150):
        text, options = mangled(generator), OPTIONS[generator.integers(len(OPTIONS))]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", sx.SpectraxWarning)
            try:
                found = opened(tmp_path, text, **options)
            except sx.SpectraxError:
                continue
        assert found.ndim == 2
        assert found.size
        results += 1
    assert results > 15


@pytest.mark.parametrize("seed", range(4))
def test_random_tables_are_read_rightly_or_refused(tmp_path, seed):
    generator = np.random.default_rng(seed)
    results = 0
    for _ in range(60):
        count, bands = (
            generator.choice([1, 2, 3, 8, 30, 120]),
            generator.choice([3, 6, 19, 50, 130]),
        )
        start, step = [(350, 1), (1100, 2), (901.85, 3.91), (9000, -7.714), (0.4, 0.01)][
            generator.integers(5)
        ]
        centres = (start + step * np.arange(bands)).round(3)
        values = simulated(count, bands) + generator.choice([0, 0.01]) * generator.normal(
            size=(count, bands)
        )
        values = (values * generator.choice([1, 100, 4000])).round(4)
        first = generator.choice([0, 1, 101, 2001])
        names = [f"{generator.choice(['', 'S', 'leaf '])}{{}}".format, int][generator.integers(2)]
        names = [names(n) for n in range(first, first + count)]
        if generator.random() < 0.5:
            text = in_rows(
                centres, generator.choice(["", "ID", "Wavelength", "Échantillon"]), names, values
            )
        else:
            header = line(generator.choice(["", "nm", "Wavelength", "x"]), names)
            text = header * (generator.random() < 0.8) + in_columns(values, centres)
        try:
            found, _ = with_warnings(opened, tmp_path, text)
        except sx.FileError:
            continue
        assert found.shape == values.shape, text[:300]
        assert_spectra(found, values, centres)
        results += 1
    assert results > 40


@pytest.mark.parametrize(
    "text",
    [
        "ID,1100,1102,1104\na,32.1%,33%,34%\nb,30%,31%,32%\n",
        "ID,1100,1102,1104\na,32.1%,33,34\nb,30,31,32\n",
        "nm;a\n1100;32,1 %\n1102;33,1 %\n1104;34,1 %\n",
        "id,nm,r\n" + "".join(f"{i},{w},32.1%\n" for i in "ab" for w in (1100, 1102, 1104)),
    ],
)
def test_percent_signs_are_named_as_the_cause(tmp_path, text):
    with pytest.raises(sx.FileError, match=r"Line 2\b.*'32.1 ?%'.*percent sign"):
        opened(tmp_path, text)


def test_values_with_units_are_quoted_in_the_refusal(tmp_path):
    with pytest.raises(sx.FileError, match=r"only text such as line 2 \('a,0.1 AU"):
        opened(tmp_path, "ID,1100,1102,1104\na,0.1 AU,0.2 AU,0.3 AU\n")


@pytest.mark.parametrize(("last", "units"), [(2600, "nm"), (3400, "nm"), (4000, "cm-1")])
def test_the_unit_of_bare_numbers_follows_from_their_range(tmp_path, last, units):
    found, _ = with_warnings(opened, tmp_path, in_rows(last - 20.0 * np.arange(40)[::-1]))
    assert found[found.dims[1]].units == units


def test_a_typographic_minus_is_a_minus(tmp_path):
    text = in_rows([f"{w:g} nm" for w in W], values=-X).replace("-", "−")
    assert_spectra(opened(tmp_path, text), -X)


@pytest.mark.parametrize("heading", ["log(1/R)", "Log1/T"])
def test_the_logarithm_of_a_reciprocal_is_absorbance(tmp_path, heading):
    assert opened(tmp_path, line("nm", heading) + in_columns(X[:1])).name == "absorbance"
