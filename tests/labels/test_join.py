"""Values, standards and tables of references are paired by one rule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spectrax as sx
from spectrax.cli.reference_table import join_references, read_references
from spectrax.labels.join import Rows, order_of_names, spelled_as
from spectrax.labels.per_spectrum import per_spectrum, responses
from spectrax.transforms.instrument_transfer import paired_standards

IDS, ORDER = np.array(["a", "b", "c", "d"]), [2, 0, 3, 1]
PLOTS = np.arange(17, 21)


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
        ({"day": [1, 1, 2, 2]}, {"day": [2, 1, 2, 1]}, "by position.*'day'"),
        ({"sample": range(4), "ID": PLOTS}, {"sample": range(4), "id": PLOTS[ORDER]}, "17 .* 19"),
        (
            {"sample": range(4), "well": IDS},
            {"sample": range(4), "well": list("abcx")},
            "'d' .* 'x'",
        ),
        ({"sample": range(4), "ID": IDS}, {"sample": range(4), "ID": list("wxyz")}, "'a' .* 'w'"),
        ({"ID": PLOTS}, {"sample": PLOTS[ORDER]}, "'ID' is, but in another order"),
        ({"sample": PLOTS}, {"ID": PLOTS[ORDER]}, "'ID' is, but in another order"),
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


@both_ways
@pytest.mark.parametrize("name", ["ID", "id"])
@pytest.mark.parametrize("kind", [int, float, str, object])
def test_identifiers_may_be_numbers_and_their_name_in_any_case(joined, name, kind):
    assert joined(table(ID=PLOTS), table(ORDER, **{name: PLOTS[ORDER].astype(kind)})) == [
        0,
        1,
        2,
        3,
    ]


def test_an_identifier_that_differs_in_one_row_costs_that_row_alone():
    ours, theirs = table(ID=IDS), table(ORDER, ID=["c", "a", "x", "b"])
    with pytest.warns(sx.SpectraxWarning, match=r"the spectra: \['d'\].*y: \['x'\]"):
        np.testing.assert_array_equal(as_y(ours, theirs), [0, 1, 2, np.nan])
    with pytest.warns(sx.SpectraxWarning, match=r"new: \['d'\].*to: \['x'\]"):
        assert as_standards(ours, theirs) == [0, 1, 2]


def test_replicates_find_their_value_by_an_identifier_that_is_no_index():
    assert as_y(table(ID=[19, 19, 17, 17]), table(ORDER, ID=PLOTS[ORDER])) == [2, 2, 0, 0]


def test_identifiers_from_1_are_not_taken_for_row_numbers_from_0():
    ours = table(range(12), sample=range(12), ID=np.arange(12, 0, -1))
    with pytest.raises(sx.ArgumentError, match="'ID' is, but in another order"):
        as_y(ours, table(range(12), sample=range(1, 13)))


def test_measurements_that_came_along_show_that_row_numbers_were_reset():
    fat, order = np.linspace(1, 2, 12), np.arange(12)[::-1]
    ours = table(range(12), sample=range(12), fat=fat)
    with pytest.raises(sx.ArgumentError, match="'fat' then differs"):
        as_y(ours, table(order, sample=range(12), fat=fat[order]))


@both_ways
def test_the_order_of_measuring_does_not_contradict_names(joined):
    ours, theirs = table(sample=IDS, run=range(4)), table(ORDER, sample=IDS[ORDER], run=range(4))
    assert joined(ours, theirs) == [0, 1, 2, 3]


LAB = pd.DataFrame({"Id": PLOTS[ORDER], "fat": np.array(ORDER, float)})


@pytest.mark.parametrize(
    "y",
    [
        LAB,
        LAB.set_index("Id"),
        LAB.set_index("Id").fat,
        LAB.to_xarray(),
        LAB.set_index("Id").to_xarray(),
    ],
)
def test_a_laboratory_table_in_every_form(y):
    (found,), _ = responses(table(sample=range(4), ID=PLOTS), "band", y)
    assert (found.name, found.values.tolist()) == ("fat", [0, 1, 2, 3])


def test_a_series_goes_to_the_coordinate_that_it_fits_and_says_so_if_two_do():
    plots = pd.Series(np.arange(4.0), pd.Index([3, 1, 4, 2], name="plot")).sort_index()
    ours = table(sample=range(1, 5), name=list("3142"))
    with pytest.warns(sx.SpectraxWarning, match="'plot', which is taken for the spectra's 'name'"):
        assert per_spectrum(ours, "band", plots, "y").values.tolist() == [0, 1, 2, 3]
    ours = ours.drop_vars("sample")
    assert per_spectrum(ours, "band", plots, "y").values.tolist() == [0, 1, 2, 3]


def test_stacked_and_unstacked_values_find_each_other():
    truth = xr.DataArray(np.arange(12.0).reshape(3, 4), {"y": [5, 6, 7], "x": range(4)}, name="v")
    image = truth.expand_dims(band=2, axis=-1)
    stacked, shuffled = image.stack(p=("y", "x")), truth.stack(p=("x", "y"))[::-1]
    for spectra in (image, stacked):
        for y in (truth, shuffled, shuffled.to_series()):
            assert per_spectrum(spectra, "band", y, "y").values.ravel().tolist() == [*range(12)]


def test_names():
    assert order_of_names(["a", "b", "c"], ["c", "a", "b"]) == [1, 2, 0]
    assert order_of_names(["a", "b"], ["c", "A"]) == [1, None]
    assert order_of_names(["a", "A"], ["a", "c"]) == [0, None]
    assert spelled_as("id", ["ID", "day"]) == "ID"
    assert spelled_as("id", ["ID", "Id"]) is None


def test_names_decide_before_the_numbers_of_a_run():
    ours, theirs = table(name=IDS, run=range(4)), table(ORDER, name=IDS[ORDER], run=range(4))
    assert as_standards(ours, theirs) == [0, 1, 2, 3]


@pytest.mark.parametrize("form", [pd.DataFrame, lambda columns: pd.DataFrame(columns).to_xarray()])
def test_whole_numbers_of_any_name_identify_the_rows_of_a_table(form):
    lab = form({"plot": PLOTS[ORDER], "fat": np.array(ORDER, float)})
    (found,), _ = responses(table(sample=range(4), plot=PLOTS), "band", lab)
    assert (found.name, found.values.tolist()) == ("fat", [0, 1, 2, 3])


def test_two_columns_identify_together_and_names_beat_a_column_of_row_numbers():
    keys = {"block": np.array([1, 1, 2, 2]), "plot": np.array([1, 2, 1, 2])}
    lab = pd.DataFrame({name: key[ORDER] for name, key in keys.items()}).assign(fat=ORDER)
    assert responses(table(**keys), "band", lab)[0][0].values.tolist() == [0, 1, 2, 3]
    lab = pd.DataFrame({"sample": range(4), "ID": IDS[ORDER], "fat": ORDER})
    (found,), _ = responses(table(sample=range(4), ID=IDS), "band", lab)
    assert found.values.tolist() == [0, 1, 2, 3]


def test_whole_numbers_stay_a_response_beside_an_index_that_names_the_rows():
    lab = pd.DataFrame({"dose": PLOTS, "fat": 0.5}, pd.Index(IDS, name="sample"))
    found, _ = responses(table(sample=IDS, dose=PLOTS), "band", lab)
    assert [values.name for values in found] == ["dose", "fat"]


def test_groups_may_be_a_table_with_an_identifier():
    assert per_spectrum(table(ID=PLOTS), "band", LAB, "groups").values.tolist() == [0, 1, 2, 3]


@both_ways
@pytest.mark.parametrize("index", [{}, {"sample": range(4)}])
def test_the_same_identifiers_under_two_names_are_not_passed_over(joined, index):
    ours = table(ID=IDS, **index)
    with pytest.raises(sx.SpectraxError, match=r"rename\(\{'LabNo': 'ID'"):
        joined(ours, table(ORDER, LabNo=IDS[ORDER], **index))
    assert joined(ours, table(LabNo=IDS, **index)) == [0, 1, 2, 3]
    assert joined(table(cup=range(4), **index), table(run=ORDER, **index)) == [0, 1, 2, 3]


@both_ways
def test_the_measurements_of_a_few_standards_show_reset_row_numbers(joined):
    fat = np.linspace(1.1, 2.3, 4)
    with pytest.raises(sx.SpectraxError, match="'fat' then differs"):
        joined(table(sample=range(4), fat=fat), table(ORDER, sample=range(4), fat=fat[ORDER]))


@both_ways
@pytest.mark.parametrize("spelled", [int, str])
def test_leading_zeros_may_be_lost(joined, spelled):
    numbers = np.array([7, 10, 99, 100])
    ours = table(sample=[f"{number:03}" for number in numbers])
    assert joined(ours, table(ORDER, sample=numbers[ORDER].astype(spelled))) == [0, 1, 2, 3]


def test_leading_zeros_that_tell_samples_apart_are_kept():
    names = np.array(["1", "01", "001", "2"])
    with pytest.warns(sx.SpectraxWarning, match="not paired"):
        found = as_y(table(sample=[*names[:3], "x"]), table(ORDER, sample=names[ORDER]))
    assert found[:3] == [0, 1, 2]


def from_file(tmp_path, ours, frame, **options):
    frame.to_csv(tmp_path / "lab.csv", **options)
    lab = read_references(str(tmp_path / "lab.csv"), None, None, ["fat"])
    return join_references(ours, lab, None, ["fat"], None)[0].fat.values.tolist()


@pytest.mark.parametrize("numbers", [range(4), [3, 1, 0, 2]])
def test_the_row_numbers_that_pandas_writes_do_not_outvote_an_identifier(tmp_path, numbers):
    lab = pd.DataFrame({"ID": IDS[ORDER], "fat": ORDER}, numbers)
    with pytest.raises(sx.DataError, match="--id sample or --id ID=ID"):
        from_file(tmp_path, table(sample=range(4), ID=IDS), lab)


def test_a_file_of_references_may_have_lost_its_leading_zeros(tmp_path):
    lab = pd.DataFrame({"ID": np.array([7, 10, 99, 100])[ORDER], "fat": ORDER})
    ours = table(ID=["007", "010", "099", "100"])
    assert from_file(tmp_path, ours, lab, index=False) == [0, 1, 2, 3]
