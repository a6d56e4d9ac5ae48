"""Simulated spectra, laid out as many programs export theirs."""

import numpy as np
import pandas as pd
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
    simulated,
    with_warnings,
)

FRAME = pd.DataFrame(X, index=NAMES, columns=W)
ONE, ONE_TABS = in_columns(X[:1]), in_columns(X[:1], sep="\t")
LONG = FRAME.rename_axis("id").reset_index().melt("id", var_name="wavelength", value_name="abs")
QUOTED = [f'"{name}"' for name in NAMES]
R_LABELS = [f'"X{w:g}"' for w in W]
NUMBERED = [f'"{n}"' for n in range(1, 5)]


def rows_with(header, *columns, sep=","):
    return header + "".join(line(*cells, sep=sep) for cells in zip(*columns, strict=True))


TABLES = {
    "R write.csv": rows_with(line('""', '"id"', R_LABELS), NUMBERED, QUOTED, X),
    "R write.csv2": in_rows(R_LABELS, '""', QUOTED, sep=";").replace(".", ","),
    "R write.table": rows_with(line(R_LABELS, sep=" "), QUOTED, X, sep=" "),
    "R write.table, with a column": rows_with(
        line('"id"', R_LABELS, sep=" "), NUMBERED, QUOTED, X, sep=" "
    ),
    "R, transposed": line('""', QUOTED) + in_columns(centres=R_LABELS),
    "pandas": FRAME.to_csv(),
    "pandas, numbered": FRAME.reset_index(drop=True).to_csv(),
    "pandas, no index": FRAME.to_csv(index=False),
    "pandas, saved twice": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "pandas, transposed": FRAME.T.to_csv(),
    "pandas, transposed and numbered": FRAME.reset_index(drop=True).T.to_csv(),
    "pandas, all numbered": pd.DataFrame(np.c_[W, X.T]).to_csv(index=False),
    "pandas, all floats": pd.DataFrame(
        np.c_[W, X.T], np.arange(40.0), ["nm", 0.0, 1.0, 2.0, 3.0]
    ).to_csv(),
    "pandas, all quoted": FRAME.to_csv(quoting=1),
    "pandas, quoted decimal commas": FRAME.to_csv(decimal=","),
    "xarray to_pandas": FRAME.rename_axis(index="sample", columns="wavelength").to_csv(),
    "long": LONG.to_csv(index=False),
    "long, with an index": LONG.to_csv(),
    "long, by sample": LONG.sort_values(
        "id", key=lambda s: s.map(NAMES.index), kind="stable"
    ).to_csv(),
    "long, melted R names": LONG.assign(wavelength=[f"X{w:g}" for w in LONG.wavelength])
    .rename(columns={"wavelength": "variable", "abs": "value"})
    .to_csv(index=False),
    "long, by pixel": "x,y,wavelength,R\n"
    + "".join(line(n % 2, n // 2, w, v) for n in range(4) for w, v in zip(W, X[n], strict=True)),
    "long, no header": LONG.to_csv(index=False, header=False),
    "blocks one below another": "".join(line("nm", "A") + in_columns(x[None]) for x in X),
    "NumPy savetxt": "# wavelength a b c d\n".replace("# ", "#")
    + "".join(" ".join(f"{v:.18e}" for v in row) + "\n" for row in np.c_[W, X.T]),
    "NumPy savetxt, spaced comment": "# wavelength a b c d\n" + in_columns(sep=" "),
    "axis in the first row": "".join(map(line, [W, *X])),
    "axis in the first column": in_columns(),
    "Unscrambler": rows_with(
        line("", "", "Protein", W, sep="\t"), NAMES, range(1, 5), [9.1, 8.2, 7.7, 9.4], X, sep="\t"
    ),
    "Unscrambler, with column numbers": line("", range(1, 41)) + in_rows(first=""),
    "names above centres": line("ID", "Protein", ["Spectra"] + [""] * 39)
    + rows_with(line("", "", W), NAMES, [9.1, 8.2, 7.7, 9.4], X),
    "units row": in_rows().replace("\n", "\n" + line("", ["nm"] * 40), 1),
    "corner names the header": in_rows(first="Wavelength (nm)"),
    "corner names the header, numbered rows": in_rows(first="Wavelength", names=range(1, 5)),
    "trailing separators": in_rows().replace("\n", ",\n"),
    "trailing separators below the header": in_rows().replace("\n", ",\n").replace(",\n", "\n", 1),
    "references after the bands": rows_with(line(W, "fat", "class"), X, [1.5, 2, 3, 4], NAMES),
    "concatenated": in_rows(names=NAMES[:2], values=X[:2]) + in_rows(names=NAMES[2:], values=X[2:]),
    "Excel's sep line": "sep=;\n" + in_rows(sep=";"),
    "padded commas": in_rows(sep=",\t"),
    "names with spaces and numbers": in_rows(names=[f"plot {n} 2" for n in range(4)], sep="\t"),
    "OceanView time series": "Data from leaf.txt Node\nIntegration Time (sec): 1.0E-1\n"
    ">>>>>Begin Spectral Data<<<<<\n"
    + rows_with(
        line("", "", W, sep="\t"),
        ["2024-05-02 10:00:00.1"] * 4,
        range(1714644000100, 1714644000104),
        X,
        sep="\t",
    ),
    "Cary pairs": line([c for name in NAMES for c in (name, "")], "")
    + line(["Wavelength (nm)", "Abs"] * 4, "")
    + "".join(line([c for v in row for c in (w, v)], "") for w, row in zip(W, X.T, strict=True)),
    "ViewSpec": line("Wavelength", [f"leaf0000{n}.asd" for n in range(4)], sep="\t")
    + in_columns(sep="\t"),
    "numbered samples in columns": line("Wavelength", [101, 102, 103, 104]) + in_columns(),
    "coded samples in columns": line("nm", ["S1001", "S1005", "S1020", "S1100"]) + in_columns(),
    "years in columns": line("wl", [2019, 2020, 2021, 2022]) + in_columns(),
    "pixel numbers": rows_with(line("Pixel", "Wavelength", NAMES), range(40), W, X.T),
    "German": line("Wellenlänge [nm]", NAMES, sep=";") + in_columns(sep=";").replace(".", ","),
}
SPECTRA = {
    "OceanView": "Data from leaf.txt Node\n\n"
    "Date: Thu May 02 10:00:00 CEST 2024\nScans to average: 10\n"
    "XAxis mode: Wavelengths\nNumber of Pixels in Spectrum: 40\n>>>>>Begin Spectral Data<<<<<\n"
    + ONE_TABS,
    "SpectraSuite": "SpectraSuite Data File\n++++++++\nIntegration Time (usec): 100000 (USB2G1)\n"
    ">>>>>Begin Processed Spectral Data<<<<<\n"
    + ONE_TABS.replace(".", ",")
    + ">>>>>End Processed Spectral Data<<<<<\n",
    "PerkinElmer asc": "PE UV       SUBTECH     SPECTRUM    ASCII       PEDS        4.00\n"
    "   -1\nLEAF.SP\n24/05/02\n"
    "1100.000000\n#HDR\n-1\n-1\n#GR\nnm\nA\n1.0\n0.0\n1100.0\n2.0\n40\n8\n#DATA\n" + ONE_TABS,
    "PerkinElmer csv": "Created as New Dataset,"
    "Sample 012 By Analyst Date Thursday May 02 2024\nnm,A\n" + ONE,
    "Shimadzu UVProbe": '"leaf - RawData"\n"Wavelength nm."\t"Abs."\n' + ONE_TABS,
    "Shimadzu IRsolution": "##TITLE=leaf\n##DATA TYPE=INFRARED SPECTRUM\n"
    "##XUNITS=NANOMETERS\n##YUNITS=ABS\n" + ONE_TABS,
    "JASCO": "TITLE\tleaf\nXUNITS\tNANOMETERS\nYUNITS\tABSORBANCE\n"
    "FIRSTX\t1100.0\nNPOINTS\t40\nXYDATA\n" + ONE_TABS,
    "a setting just above": "Instrument\tNIRQuest\nAverages\t10\n" + ONE_TABS,
    "ECOSTRESS": "Name: Oak\nX Units: Wavelength (nanometers)\nY Units: Reflectance (percent)\n\n"
    + "".join(f" {w:.4f}\t {x:.5f}\n" for w, x in zip(W, X[0], strict=True)),
    "aligned with spaces": "Wavelength (nm)   Absorbance\n" + in_columns(X[:1], sep="      "),
    "spaces and decimal commas": "".join(
        f"{w:.1f} {x}\n" for w, x in zip(W, X[0], strict=True)
    ).replace(".", ","),
    "OMNIC": "".join(f"{w:.6e},{x:.6e}\n" for w, x in zip(W, X[0], strict=True)),
    "one row": in_rows(names=["oak"], values=X[:1]),
    "long, one sample": LONG[LONG.id == "oak"].to_csv(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind):
    assert_spectra(opened(tmp_path, TABLES[kind]))


@pytest.mark.parametrize("kind", SPECTRA)
def test_single_spectra(tmp_path, kind):
    assert_spectra(opened(tmp_path, SPECTRA[kind]), X[0])


@pytest.mark.parametrize(
    "kind",
    [
        "R write.csv2",
        "R write.table",
        "R, transposed",
        "pandas",
        "pandas, saved twice",
        "pandas, transposed",
        "Cary pairs",
        "corner names the header",
        "German",
        "long",
        "names above centres",
        "NumPy savetxt",
    ],
)
def test_samples_keep_their_names(tmp_path, kind):
    found = opened(tmp_path, TABLES[kind])
    names = list("abcd") if kind == "NumPy savetxt" else NAMES
    assert names in [c.values.tolist() for c in found.coords.values()]


@pytest.mark.parametrize(
    ("kind", "name", "units"),
    [
        ("JASCO", "absorbance", None),
        ("ECOSTRESS", "reflectance", "%"),
        ("Shimadzu UVProbe", "absorbance", None),
        ("Shimadzu IRsolution", "absorbance", None),
        ("PerkinElmer csv", "absorbance", None),
    ],
)
def test_stated_quantities_and_units(tmp_path, kind, name, units):
    found = opened(tmp_path, SPECTRA[kind])
    assert (found.name, found.attrs.get("units")) == (name, units)
    assert found.wavelength.attrs == {"units": "nm"}


def test_title_lines_are_kept(tmp_path):
    assert "Scans to average: 10" in opened(tmp_path, SPECTRA["OceanView"]).attrs["comment"]


@pytest.mark.parametrize(
    "label",
    [
        "X{:g}",
        "spc.{:g}",
        "{:g}nm",
        "{:g} NM",
        "nm_{:g}",
        "wl{:.1f}",
        "scan_visnir.{:g}_ref",
        "{:.3E}",
        "R({:g})",
        "X{:g}.nm",
        "{:g} [nm]",
    ],
)
def test_band_labels(tmp_path, label):
    found = opened(tmp_path, in_rows([label.format(w) for w in W]))
    assert_spectra(found)
    assert found.dims == ("sample", "wavelength")
    assert "units" not in found.attrs


@pytest.mark.parametrize(
    "label", ["{:g},5", "X{:g}.5", "x{:g}_5", "{:g},5 nm", "Band 7 ({:g}.5 nm)"]
)
@pytest.mark.parametrize("decimal", ".,")
def test_fractional_labels_with_either_decimal_mark(tmp_path, label, decimal):
    labels = [label.format(w).replace("Band 7", f"Band {n}") for n, w in enumerate(W)]
    body = in_rows(sep=";").partition("\n")[2].replace(".", decimal)
    assert_spectra(opened(tmp_path, line("ID", labels, sep=";") + body), centres=W + 0.5)


@pytest.mark.parametrize(
    "centres", [np.arange(900.0, 1100, 5), np.arange(805.0, 1005, 5), np.arange(995.0, 1195, 5)]
)
@pytest.mark.parametrize("prefix", ["", "X"])
def test_columns_sorted_as_text(tmp_path, centres, prefix):
    labels = np.array([f"{prefix}{w:g}" for w in centres])
    order = labels.argsort()
    assert_spectra(opened(tmp_path, in_rows(labels[order], values=X[:, order])), X, centres)


@pytest.mark.parametrize(
    "centres",
    [
        W[::-1],
        np.r_[W[:20], W[20:] - 7],
        np.r_[W[:38], 1500, 1502],
        np.r_[400, W[1:]],
        W / 1000,
        W * 1e-9,
        1e7 / W,
        np.arange(350.0, 390),
        np.r_[W[:-1], 1179],
    ],
    ids=[
        "falling",
        "overlap",
        "gap",
        "lone first",
        "um",
        "m",
        "cm-1",
        "unit steps",
        "short last step",
    ],
)
def test_real_axes_stay_as_they_are(tmp_path, centres):
    assert_spectra(opened(tmp_path, in_rows(centres)), X, centres)
    assert_spectra(opened(tmp_path, line("wavelength", NAMES) + in_columns(X, centres)), X, centres)


def test_a_few_filter_bands(tmp_path):
    centres = [1445, 1680, 1940, 2100, 2180, 2230, 2310]
    assert_spectra(opened(tmp_path, in_rows(centres, values=X[:, :7])), X[:, :7], centres)


@pytest.mark.parametrize("extra", [[2019, 2020, 2021], [2020], [1, 2], [13]])
@pytest.mark.parametrize("before", [True, False])
@pytest.mark.parametrize("centres", [W, np.arange(1900.0, 2300, 10), np.arange(1990.0, 2070, 2)])
def test_years_and_codes_beside_the_bands(tmp_path, extra, before, centres):
    references = np.arange(4.0 * len(extra)).reshape(4, -1) + 50
    parts = slice(None, None, 1 if before else -1)
    text = in_rows(
        np.concatenate([extra, centres][parts]), values=np.hstack([references, X][parts])
    )
    found, said = with_warnings(opened, tmp_path, text)
    assert_spectra(found, X, centres)
    np.testing.assert_array_equal(found[str(extra[0])], references[:, 0])
    assert f"Kept '{extra[0]}'" in said


def test_numbered_reference_columns(tmp_path):
    names = ["rep1", "rep2", "rep3", "N15", "yield_2019", "yield_2020", "yield_2021"]
    found = opened(tmp_path, in_rows([*names, *W], values=np.c_[X[:, :7], X]))
    assert_spectra(found)
    np.testing.assert_array_equal(found.yield_2021, X[:, 6])


def test_band_numbers_are_no_wavelengths(tmp_path):
    found = opened(tmp_path, in_rows([f"wl{n + 1}" for n in range(40)]))
    assert found.dims == ("sample", "band")
    assert "band" not in found.coords
    np.testing.assert_array_equal(found, X)


def test_identifiers_and_references(tmp_path):
    columns = {
        "code": ["007", "008", "008", "010"],
        "ID": ["1.1", "1.10", "12E3", "2"],
        "barcode": ["12345678901234567890"] * 4,
        "country": ["NA", "FR", "", "None"],
        "n": ["1", "2", "-3", "4"],
        "fat [%]": ["1.5", "NA", "", "2"],
        "limit": ["0.2", "<0.1", "0.3", "1"],
        "dry": ["TRUE", "FALSE", "true", "False"],
        "band": list("abab"),
    }
    found = opened(tmp_path, rows_with(line(list(columns), W), *columns.values(), X))
    for name in ("code", "ID", "barcode", "country", "limit"):
        assert found[name].values.tolist() == columns[name]
    assert found.n.values.tolist() == [1, 2, -3, 4]
    np.testing.assert_array_equal(found.fat, [1.5, np.nan, np.nan, 2])
    assert found.fat.units == "%"
    assert found.dry.values.tolist() == [True, False, True, False]
    assert found.band_column.values.tolist() == list("abab")


@pytest.mark.parametrize(
    "text",
    [
        in_rows(names=["a"] * 4),
        line("nm", ["a"] * 4) + in_columns(),
        LONG.assign(id="a").to_csv(index=False),
    ],
)
def test_duplicate_identifiers_stay_separate_spectra(tmp_path, text):
    assert_spectra(opened(tmp_path, text))


def test_many_numbered_samples_are_no_axis(tmp_path):
    values = simulated(300)
    assert_spectra(opened(tmp_path, in_rows(names=range(1001, 1301), values=values)), values)


def test_reference_rows_of_a_transposed_table(tmp_path):
    text = (
        line("Wavelength", NAMES)
        + line("Protein", [9.1, 8, 7, 6])
        + in_columns()
        + line("Site", list("aabb"))
    )
    found = opened(tmp_path, text)
    assert_spectra(found)
    assert found.Protein.values.tolist() == [9.1, 8, 7, 6]
    assert found.Site.values.tolist() == list("aabb")


def test_long_tables_keep_references_and_mark_gaps(tmp_path):
    table = LONG.assign(fat=LONG.id.map(dict(zip(NAMES, [1.5, 2.5, 2.5, 4], strict=True)))).drop(5)
    with pytest.warns(sx.SpectraxWarning, match="have no row"):
        found = opened(tmp_path, table.to_csv(index=False))
    expected = X.copy()
    expected[1, 1] = np.nan
    assert_spectra(found, expected)
    assert (found.name, found.fat.values.tolist()) == ("absorbance", [1.5, 2.5, 2.5, 4])


@pytest.mark.parametrize(
    "header",
    [
        "Wave;Sample;Dark;Reflectance\n[nm];[counts];[counts];[%]\n",
        "/*** Spectra Vista SIG Data ***/\nname= a.sig\ndata=\n",
    ],
)
def test_the_result_is_preferred_to_raw_readings(tmp_path, header):
    text = header + in_columns(X[:3], sep=";" if ";" in header else "  ")
    with pytest.warns(sx.SpectraxWarning, match="left out the raw readings"):
        found = opened(tmp_path, text)
    assert_spectra(found, X[2])
    assert (found.name, found.units) == ("reflectance", "%")
    assert_spectra(opened(tmp_path, text, variable="reflectance"), X[2])
    assert_spectra(opened(tmp_path, text, variable="dark" if ";" in header else "target"), X[1])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (rows_with(line('""', [f"V{n + 1}" for n in range(40)]), range(1, 6), [W, *X]), "Kept '1'"),
        (in_rows() + line("Total", X.sum(0)), "the total"),
        (in_rows() + "[7766 more lines]", "Left out line 6"),
        (in_rows() + "Exported by, someone\n", "Left out line 6"),
        (in_rows() + "End of report" + "," * 40 + "\n", "Left out line 6"),
        (in_rows().replace("\nelm", "\n# second day\nelm"), "Left out line 4"),
        (in_rows().replace("\n", "\n" + line("cm-1", (1e7 / W).round(-1)), 1), "second header"),
        (in_rows().replace("\n", "\n" + line("FWHM", [5.5] * 40), 1), "second header"),
        (line("nm", NAMES) + in_columns() + "\nScan mode,fast\n2024\n", "Left out line 43"),
        (rows_with(line("nm", "Wavenumber", NAMES), W, 1e7 / W, X.T), "second spectral axis"),
    ],
    ids=range(10),
)
def test_nothing_is_left_out_silently(tmp_path, text, warning):
    with pytest.warns(sx.SpectraxWarning, match=warning):
        assert_spectra(opened(tmp_path, text))


def test_raw_readings_after_the_result(tmp_path):
    header = "Wavelength (nm),Absorbance (AU),Reference Signal (unitless),Sample Signal (unitless)"
    with pytest.warns(sx.SpectraxWarning, match="raw readings"):
        found = opened(tmp_path, f"Temperature:,31.5,30.2\n{header}\n" + in_columns(X[:3]))
    assert_spectra(found, X[0])


def test_samples_are_not_mistaken_for_raw_readings(tmp_path):
    text = line("nm", "Sample A", "Sample B", "Reference", "ABS plastic") + in_columns()
    with pytest.warns(sx.SpectraxWarning, match="every column as a spectrum"):
        assert_spectra(opened(tmp_path, text))


def test_a_spectrum_of_zeros_is_a_spectrum(tmp_path):
    values = X[:2] * [[0], [1]]
    assert_spectra(opened(tmp_path, line("nm", "Sample", "Blank") + in_columns(values)), values)


def test_summary_rows_are_pointed_out(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match="'Mean' as spectra"):
        opened(tmp_path, in_rows() + line("Mean", X.mean(0)))


@pytest.mark.parametrize("missing", ["", "NA", "nan", "#N/A", "-", " n/a ", "#DIV/0!"])
@pytest.mark.parametrize("sample", [0, 2])
def test_missing_values(tmp_path, missing, sample):
    cells, expected = X.astype(object), X.copy()
    cells[sample], expected[sample] = missing, np.nan
    cells[1, -1], expected[1, -1] = missing, np.nan
    found, said = with_warnings(opened, tmp_path, in_rows(values=cells))
    assert_spectra(found, expected)
    assert ("no values" in said) == (missing == "")
    assert_spectra(opened(tmp_path, line("nm", NAMES) + in_columns(cells)), expected)
