"""The codes and names of classes."""

import numpy as np
import pytest
import xarray as xr

from spectrax import DataError
from spectrax.labels.flags import (
    as_class_map,
    class_flags,
    file_flags,
    flag_attrs,
    names_of,
    region_flags,
)


def test_names_that_would_become_one_word_get_their_codes():
    assert flag_attrs([3, 7], ["dry corn", "soy"])["flag_meanings"] == "dry_corn soy"
    assert flag_attrs([3, 7], ["a b", "a/b"])["flag_meanings"] == "a_b_3 a_b_7"
    assert flag_attrs([3, 7])["flag_meanings"] == "3 7"


def test_a_files_legend_keeps_its_punctuation():
    assert file_flags(np.arange(2), ["", "Corn (dry)"])["flag_meanings"] == "unnamed Corn_(dry)"


def test_full_names_hold_until_the_flags_are_changed():
    labels = xr.DataArray([1, 2], attrs=region_flags(["a b", "a/b"]))
    assert names_of(labels) == {1: "a b", 2: "a/b"}
    assert names_of(labels.assign_attrs(flag_meanings="c d")) == {1: "c", 2: "d"}


@pytest.mark.parametrize(
    ("classes", "codes"),
    [([5, 32767], [5, 32767]), ([5, 32768], [0, 1]), ([-32768, 5], [0, 1]), (["a", "b"], [0, 1])],
)
def test_whole_numbers_are_their_own_codes_if_a_class_map_can_hold_them(classes, codes):
    flags = class_flags(np.array(classes), xr.DataArray(classes))
    assert flags == {"flag_values": codes, "flag_meanings": " ".join(map(str, classes))}


@pytest.mark.parametrize(
    ("values", "codes", "names"),
    [
        (["soy", "dry corn", "soy"], [2, 1, 2], {1: "dry corn", 2: "soy"}),
        (np.array(["soy", np.nan, " ", None], object), [1, *[np.nan] * 3], {1: "soy"}),
        (np.array([b"soy", b""]), [1, np.nan], {1: "soy"}),
        ([True, False], [1, 0], {0: "background", 1: "leaf"}),
        ([7.0, np.nan, 0.0], [7, np.nan, 0], {0: "0", 7: "7"}),
        ([70_000, -9, 2], [70_000, np.nan, 2], {2: "2", 70_000: "70000"}),
        ([np.nan], [np.nan], {}),
    ],
)
def test_any_map_of_classes_becomes_codes_with_flags(values, codes, names):
    found = as_class_map(xr.DataArray(values, name="leaf", attrs={"_FillValue": -9}))
    np.testing.assert_array_equal(found, codes)
    if names:
        assert names_of(found) == names
        assert as_class_map(found) is found


def test_measurements_are_no_class_map():
    with pytest.raises(DataError, match="holds fractions"):
        as_class_map(xr.DataArray([0.5, 1.0]))
