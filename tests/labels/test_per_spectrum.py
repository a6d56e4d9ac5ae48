"""Classes and reference values as files hold them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.models.cases import cube, mixtures


def test_an_undecoded_fill_value_is_no_class():
    spectra = mixtures()
    labels = (spectra.a > 1).astype(int).where(spectra.batch > 0, 255).assign_attrs(_FillValue=255)
    model = spectra.nir.plsda(labels, 2, cv=None)
    assert (model.classes.values.tolist(), model.n_samples) == ([0, 1], 40)


def test_labels_stored_as_bytes_are_read_as_utf_8():
    spectra = mixtures()
    labels = np.char.encode(np.where(spectra.a > 1, "blé", "maïs"), "utf-8")
    assert spectra.nir.plsda(labels, 2, cv=None).classes.values.tolist() == ["blé", "maïs"]


def test_pixels_beyond_a_map_with_float32_positions_do_not_borrow_a_neighbour_s_value():
    image = cube()
    part = image.a.reset_coords(drop=True)[:, :6]
    model = image.nir.pls(part.assign_coords(x=part.x.astype("f4")), 2, cv=None)
    assert model.calibration.measured.values.tolist() == part.values.ravel().tolist()


OWN = mixtures()
TABLE = OWN.to_dataset().drop_dims("wavelength").to_dataframe().reset_index(drop=True)
BARE = OWN.drop_vars(["sample", "a", "b", "kind", "batch"])
NUMBERED = BARE.assign_coords(ID=("sample", np.arange(1, 49)))
BY_POSITION = "by position, and not by '{0}'.*index_col='{0}'.*set_index.*give .values"


@pytest.mark.parametrize(
    "coords",
    [
        {"ID": np.arange(1, 49)},
        {"ID": np.arange(48) // 2 + 100},
        {"Probe": OWN["sample"].values},
        {"Probe": np.arange(48) + 700},
        {"ID": np.arange(1, 49), "sample": np.arange(48)},
    ],
)
def test_row_numbers_against_an_identifier_pair_by_position_with_a_warning(coords):
    spectra = BARE.assign_coords({name: ("sample", labels) for name, labels in coords.items()})
    with pytest.warns(sx.SpectraxWarning, match=BY_POSITION.format(next(iter(coords)))):
        model = spectra.nir.pls(TABLE.a, 2, cv=None)
    assert_array_equal(model.calibration.measured, TABLE.a)


@pytest.mark.parametrize(
    "call",
    [
        lambda: NUMBERED.nir.pls(TABLE[["a", "b"]], 2, cv=None),
        lambda: NUMBERED.nir.plsda(TABLE.kind, 2, cv=None),
        lambda: NUMBERED.nir.pls(TABLE.a.values, 2, cv=3, groups=TABLE[["batch"]]),
        lambda: NUMBERED.nir.pls(TABLE.a.values, 2, cv=None, weights=TABLE.b),
        lambda: OWN.nir.pls("a", 2).evaluate(NUMBERED, TABLE.a),
    ],
)
def test_every_kind_of_value_is_warned_of(call):
    with pytest.warns(sx.SpectraxWarning, match=BY_POSITION.format("ID")):
        call()


def test_position_is_not_warned_of_where_it_is_meant_or_all_there_is():
    gap = TABLE.a.where(TABLE.index != 3)
    own = NUMBERED.assign_coords(a=("sample", gap.astype("f4")), kind=("sample", OWN.kind.values))
    unnamed = BARE.assign_coords(sample=np.arange(48), lot=("sample", np.arange(48) % 12))
    named = BARE.assign_coords(ID=("sample", OWN["sample"].values))
    for spectra, y in [
        (own, gap),
        (own.assign_coords(sample=np.arange(48)), gap[5:]),
        (BARE, gap),
        (unnamed, gap),
        (NUMBERED, gap.values),
        (named, gap.rename_axis("sample")),
    ]:
        model = spectra.nir.pls(y, 2, cv=None, weights=pd.Series(np.ones(48)))
        assert_array_equal(model.calibration.measured, y[~np.isnan(y)])
    assert own.nir.plsda(TABLE.kind, 2, cv=None).n_samples == 48


@pytest.mark.parametrize(("kind", "y"), [("pls", "a"), ("plsda", "kind")])
def test_a_test_without_its_reference_values_says_where_they_go(kind, y):
    model = getattr(OWN.nir, kind)(y, 2, cv=None)
    with pytest.raises(sx.ArgumentError, match=f"'{y}' is not a coord.*as the next argument"):
        model.evaluate(NUMBERED)
