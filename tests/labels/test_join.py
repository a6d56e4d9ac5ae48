"""Values, standards and tables of references are paired by one rule."""

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.cli.reference_table import join_references, read_references
from spectrax.labels.join import Rows, order_of_names, spelled_as
from spectrax.labels.per_spectrum import per_spectrum
from spectrax.transforms.instrument_transfer import paired_standards

IDS, ORDER = np.array(["a", "b", "c", "d"]), [2, 0, 3, 1]


def table(rows=(0, 1, 2, 3), **labels):
    """Each spectrum holds the number of its sample."""
    coords = {name: ("sample", values) for name, values in labels.items()}
    return xr.DataArray(np.outer(rows, [1.0, 1.0]), coords, ("sample", "band"))


def as_y(ours, theirs):
    return per_spectrum(ours, "band", theirs[:, 0], "y").values.tolist()


def as_standards(ours, theirs):
    return paired_standards(ours, theirs, None, None, None).to.values[:, 0].tolist()


both_ways = pytest.mark.parametrize("joined", [as_y, as_standards])


@both_ways
@pytest.mark.parametrize("name", ["sample", "ID"])
def test_an_index_or_an_identifier_decides(joined, name):
    assert joined(table(**{name: IDS}), table(ORDER, **{name: IDS[ORDER]})) == [0, 1, 2, 3]


@both_ways
def test_row_numbers_on_one_side_do_not_hide_an_identifier(joined):
    assert joined(table(sample=range(4), ID=IDS), table(ORDER, ID=IDS[ORDER])) == [0, 1, 2, 3]


@both_ways
@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({"sample": range(4), "ID": IDS}, {"sample": range(4), "ID": IDS[ORDER]}, "by 'sample'"),
        ({"ID": IDS, "well": IDS}, {"ID": IDS[ORDER], "well": IDS}, "by 'ID'.*'well'"),
        ({"plot": range(4)}, {"plot": ORDER}, "by position.*'plot'"),
        ({"ID": IDS}, {"sample": IDS[ORDER]}, "'ID' is, but in another order"),
    ],
)
def test_labels_that_contradict_each_other_are_refused(joined, ours, theirs, message):
    with pytest.raises(sx.SpectraxError, match=message):
        joined(table(**ours), table(ORDER, **theirs))


def test_standards_may_differ_in_what_describes_the_measurement():
    ours = table(file=np.char.add(IDS, ".new"), ID=IDS, day=[1, 1, 2, 2])
    theirs = table(ORDER, file=np.char.add(IDS, ".old"), ID=IDS[ORDER], day=[5, 5, 6, 6])
    assert as_standards(ours, theirs) == [0, 1, 2, 3]
    with pytest.raises(sx.ArgumentError, match=r"by 'ID'.*'day'"):
        as_y(ours.drop_vars("file"), theirs)


@both_ways
def test_only_the_same_identifiers_can_contradict_an_index(joined):
    ours = table(sample=range(4), file=np.char.add(IDS, ".new"), operator=["p", "p", "q", "q"])
    theirs = table(sample=range(4), file=np.char.add(IDS, ".old"), operator=["q", "p", "q", "p"])
    assert joined(ours, theirs) == [0, 1, 2, 3]


@pytest.mark.parametrize("index", [{}, {"sample": IDS}])
def test_equal_labels_are_not_looked_through(monkeypatch, index):
    monkeypatch.delattr(Rows, "is_text")
    assert as_y(table(ID=IDS, **index), table(ID=IDS.copy(), **index)) == [0, 1, 2, 3]


def test_replicates_share_a_value_but_not_a_standard():
    ours, theirs = table(sample=["b", "b", "a", "e"]), table(sample=IDS)
    np.testing.assert_array_equal(as_y(ours, theirs), [1, 1, 0, np.nan])
    assert as_y(ours, ours) == [0, 1, 2, 3]
    with pytest.raises(sx.DataError, match="new has several rows for sample 'b'"):
        as_standards(ours, ours)


def test_shuffled_labels_are_not_sorted_back_by_their_old_selves():
    spectra = table(ID=IDS, tag=IDS)
    shuffled = spectra.tag.copy(data=IDS[ORDER]).assign_coords(tag=("sample", IDS[ORDER]))
    assert per_spectrum(spectra, "band", shuffled, "y").values.tolist() == IDS[ORDER].tolist()


def test_a_table_of_references_with_blank_identifiers(tmp_path):
    (tmp_path / "lab.csv").write_text("plot,fat\n,9\n3,30\n,8\n1,10\n")
    references = read_references(str(tmp_path / "lab.csv"), None, None)
    with pytest.warns(sx.SpectraxWarning, match="2 of 4 spectra have no row"):
        found, _ = join_references(table(Plot=[1, np.nan, 3, 4]), references, None, ["fat"], None)
    np.testing.assert_array_equal(found.fat, [10, np.nan, 30, np.nan])


def test_names():
    assert order_of_names(["a", "b", "c"], ["c", "a", "b"]) == [1, 2, 0]
    assert order_of_names(["a", "b"], ["a", "c"]) is None
    assert order_of_names(["a", "b"], ["a", "b", "b"]) is None
    assert spelled_as("id", ["ID", "day"]) == "ID"
    assert spelled_as("id", ["ID", "Id"]) is None
