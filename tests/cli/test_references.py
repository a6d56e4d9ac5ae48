"""Laboratories' tables of reference values, as they come."""

import numpy as np
import openpyxl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.cli.reference_table import join_references, read_references

SPECTRA = xr.DataArray(
    np.ones((4, 2)),
    {
        "ID": ("sample", ["W1", "W2", "W3", "W4"]),
        "plot_id": ("sample", [17, 12, 40, 33]),
        "run": ("sample", [1, 2, 3, 4]),
        "lot": ("sample", ["a", "a", "b", "b"]),
    },
    ("sample", "band"),
)
ROWS = "W3,9.3\nW1,9.1\nW4,9.4\nW2,9.2\n"
PROTEIN = [9.1, 9.2, 9.3, 9.4]


@pytest.fixture
def joined(tmp_path):
    def join(text, key=None, y="protein"):
        if text is not None:
            (tmp_path / "lab").write_text(text, encoding="utf-8")
        table = read_references(str(tmp_path / "lab"), None, None, [y])
        spectra, report = join_references(SPECTRA, table, key, [y], None)
        return spectra[y].assign_attrs(report=report)

    return join


@pytest.mark.parametrize(
    "above",
    [
        "Protein results\n\nID,protein\n",
        "protein\nDate,2024\nAnalyte:,protein\nID,protein\n",
        "Simulated, by the laboratory, in May\nID,protein\n",
        "ID,Chemistry\n,protein\n",
        ",protein\nID,\n",
    ],
)
@pytest.mark.parametrize("key", [None, "ID", "ID=ID"])
def test_titles_and_second_headers(joined, above, key):
    assert_array_equal(joined(above + ROWS, key), PROTEIN)


@pytest.mark.parametrize(("row", "units"), [(",%", "%"), ("-,[g/kg]", "g/kg"), ("W9,n.d.", None)])
def test_a_row_of_units(joined, row, units):
    protein = joined(f"ID,protein\n{row}\n{ROWS}")
    assert_array_equal(protein, PROTEIN)
    assert protein.attrs.get("units") == units


def test_a_second_header_tells_twins_apart(joined):
    text = "ID,N,N\n,total,free\n" + ROWS.replace(",", ",0,")
    assert_array_equal(joined(text, y="N free"), PROTEIN)
    text = ",wet,,dry,\nID,N,P,N,P\n" + ROWS.replace(",", ",0,0,0,")
    assert_array_equal(joined(text, y="dry P"), PROTEIN)


def test_remarks_and_repeated_headers(joined):
    text = f"ID,protein\nblank,n.d.\nblank,n.d.\nID,protein\n{ROWS}Mean,9.25\nBy A, B, and C\n"
    assert_array_equal(joined(text), PROTEIN)


def test_a_split_number_is_refused(joined):
    with pytest.raises(sx.FileError, match=r"line 2 .* more cells"):
        joined("ID,protein\n" + ROWS.replace("9.3", "9,3"))


@pytest.mark.parametrize("separator", ",;\t")
def test_classes_with_no_number_in_the_file(joined, separator):
    text = "Our kinds\nID,kind\nW2,oak\nW1,ash\nW3,elm\nW4,oak\n".replace(",", separator)
    assert list(joined(text, y="kind")) == ["ash", "oak", "elm", "oak"]


@pytest.mark.parametrize("key", [None, "ID", "Probe"])
def test_the_column_that_matches(joined, key):
    text = "No,lot,Probe,protein\n1,b,W3,9.3\n2,a,W1,9.1\n3,b,W4,9.4\n4,a,W2,9.2\n"
    protein = joined(text, key)
    assert_array_equal(protein, PROTEIN)
    assert protein.report == "4 of 4 spectra matched to lab by ID=Probe"


def test_numbers_match_only_under_the_name_of_an_identifier(joined):
    rows = "9.3,40\n9.1,17\n9.4,33\n9.2,12\n"
    assert_array_equal(joined("protein,Sample\n" + rows), PROTEIN)
    for text in ("protein,ash\n" + rows, "Sample,protein\n1,9.3\n2,9.1\n3,9.4\n4,9.2\n"):
        with pytest.raises(sx.ArgumentError, match="--id NAME=NAME"):
            joined(text)


def test_row_numbers_do_not_overrule_names(joined):
    text = "run,Probe,protein\n1,W3,9.3\n2,W1,9.1\n3,W4,9.4\n4,W2,9.2\n"
    with pytest.raises(sx.DataError, match="--id run=run or --id ID=Probe"):
        joined(text)
    assert_array_equal(joined(text, "ID=Probe"), PROTEIN)
    assert_array_equal(joined(text, "run"), [9.3, 9.1, 9.4, 9.2])


def test_row_names_as_r_writes_them(joined):
    assert_array_equal(
        joined('"ash","protein"\n' + ROWS.replace("W", '"W').replace(",", '",1,')), PROTEIN
    )


def test_the_sheet_that_has_the_response(joined, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Results")
    for line in f"Report\nProbe,protein\n,%\n{ROWS}".splitlines():
        sheet.append(line.split(","))
    book.save(tmp_path / "lab")
    assert_array_equal(joined(None), PROTEIN)


@pytest.fixture(params=["csv", "xlsx"])
def in_either(request, joined, tmp_path):
    def join(text, **options):
        if request.param == "csv":
            return joined(text, **options)
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append([cell or None for cell in line.split(",")])
        book.save(tmp_path / "lab")
        return joined(None, **options)

    return join


@pytest.mark.parametrize("title", ["Parameter,protein,\nOperator,Bob,\n", "For,protein,water\n"])
def test_a_title_that_names_the_response(in_either, title):
    assert_array_equal(in_either(f"{title}ID,water,protein\n" + ROWS.replace(",", ",14,")), PROTEIN)


@pytest.mark.parametrize(
    "second",
    ["ID,water,protein [%]", "ID,protein [g/kg],water", "ID,protein,water\n,g/kg,%", "ID,ash,fat"],
)
def test_a_batch_with_another_header(in_either, second):
    text = "ID,protein [%],water\nW3,9.3,14\nW1,9.1,14\n\n{}\nW4,9.4,14\nW2,9.2,14\n"
    with pytest.raises(sx.FileError, match=r"line 5 .* another header"):
        in_either(text.format(second))
    assert_array_equal(in_either(text.format("Id,Protein [%],ash") + second), PROTEIN)


def test_a_merged_heading(in_either):
    text = "ID,protein,\n,SD,Mean\n" + ROWS.replace(",", ",0.1,")
    with pytest.raises(sx.ArgumentError, match="'protein SD', 'protein Mean'"):
        in_either(text)
    assert_array_equal(in_either(text, y="protein Mean"), PROTEIN)
    assert_array_equal(in_either("ID,protein,\n,Mean,SD\n" + ROWS.replace("\n", ",1\n")), PROTEIN)


@pytest.mark.parametrize("separator", " ,")
def test_a_gap_that_shifts_the_values(joined, separator):
    text = "ID,protein,water\nW1,9.1,14.1\nW2,{}14.2\nW3,9.3,14.3\nW4,9.4,14.4\n"
    with pytest.raises(sx.FileError, match=r"line 3 .* Write NA"):
        joined(text.format("").replace(",", separator))
    assert_array_equal(joined(text.format("NA,").replace(",", separator)), [9.1, np.nan, 9.3, 9.4])


def test_rows_that_only_lack_their_last_cells(joined):
    text = "ID,protein,water\nW1,9.1,14.1\nW2,9.2\nW3,9.3,14.3\nW4,9.4,14.4\n"
    assert_array_equal(joined(text), PROTEIN)
    assert_array_equal(joined("ID protein note\nW1 9.1 wet\nW2 9.2\nW3 9.3\nW4 9.4\n"), PROTEIN)


def test_numbers_that_match_as_well_are_rivals(joined):
    text = "Lab ID,Customer,protein\n17,40,9.3\n12,17,9.1\n40,33,9.4\n99,12,9.2\n"
    with pytest.raises(sx.DataError, match='"plot_id=Lab ID" or --id plot_id=Customer'):
        joined(text)
    assert_array_equal(joined(text, "plot_id=Customer"), PROTEIN)
    counted = "Place,Sample,protein\n1,40,9.3\n2,17,9.1\n3,33,9.4\n4,12,9.2\n"
    assert_array_equal(joined(counted), PROTEIN)


def test_row_numbers_do_not_outvote_numbered_samples(tmp_path):
    (tmp_path / "lab").write_text(",LabNo,protein\n0,40,9.3\n1,17,9.1\n2,99,9.4\n3,12,9.2\n")
    table = read_references(str(tmp_path / "lab"), None, None, ["protein"])
    spectra = SPECTRA.assign_coords(sample=range(4))
    with pytest.raises(sx.DataError, match="--id sample or --id plot_id=LabNo"):
        join_references(spectra, table, None, ["protein"])
    by_row, _ = join_references(spectra, table, "sample", ["protein"])
    assert_array_equal(by_row.protein, [9.3, 9.1, 9.4, 9.2])


def test_the_line_counts_the_missing_values_among_those_matched(joined):
    protein = joined("ID,protein\nW3,\nW1,9.1\nW4,NA\nW2,9.2\nW9,\n")
    assert protein.report == "4 of 4 spectra matched to lab by ID; protein is missing for 2 of them"


def test_text_among_numbers_is_named_by_its_row_in_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    rows = [["ID", "protein"], ["W3", 9.3], [], ["W1", "n.d."], ["W4", "<0.5"], ["W2", 9.2]]
    for row in [["Results"], [], *rows]:
        book.active.append(row)
    book.save(tmp_path / "lab.xlsx")
    table = read_references(str(tmp_path / "lab.xlsx"), None, None, ["protein"])
    with pytest.raises(sx.DataError, match=r"row 6 has the text 'n.d.'.*text: 7.*empty the cell"):
        join_references(SPECTRA, table, None, ["protein"])
