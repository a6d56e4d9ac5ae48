"""Plots, classes and responses are found by their names, on simulated data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from tests.models.cases import constituents, labelled, two_halves


def test_regions_are_evaluated_by_their_names_and_not_by_their_order():
    cube, left, right = two_halves(), {"x": (0, 8)}, {"x": (11, 19)}
    model = cube.nir.plsda(cube.nir.regions({"sound": left, "mouldy": right}), 2)
    again = cube.nir.regions({"mouldy": right, "sound": left})
    found = model.evaluate(cube, again)
    assert float(found.accuracy) == 1


def test_per_object_keeps_the_class_that_a_class_map_numbers_zero():
    cube = two_halves()
    known = xr.where(cube.x < 10, "sound", "mouldy").expand_dims(y=cube.y).rename("state")
    classes = cube.nir.plsda(known, 2).predict(cube)
    table = cube.nir.per_object(classes)
    assert sorted(table["name"].values) == ["mouldy", "sound"]


def test_an_estimators_probabilities_belong_to_their_labels():
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    table = constituents(90, 12)
    stored = np.array([2, 10, 30], "m8[D]")[pd.factorize(table.kind.values, sort=True)[0]]
    model = table.nir.estimator(LinearDiscriminantAnalysis(), stored)
    assert (model.probabilities(table).idxmax("label") == model.predict(table)).all()


def test_a_stacked_cube_can_be_classified():
    cube = two_halves()
    table = cube.assign_coords(mouldy=cube.x >= 10).stack(sample=("y", "x"))
    model = table.nir.plsda("mouldy", 2, groups="x")
    assert float(model.evaluate(table).accuracy) == 1


def test_a_series_of_plots_is_not_joined_to_the_numbers_of_regions():
    table, plots = constituents(24), np.random.default_rng(0).permutation(24) + 1
    cube = labelled(np.repeat(table.values[None], 2, axis=0))
    cube = cube.assign_coords(y=[0.5, 1.5], x=np.arange(24) + 0.5)
    features = [
        {
            "type": "Feature",
            "properties": {"plot": int(plot)},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 2], [x, 2], [x, 0]]],
            },
        }
        for x, plot in enumerate(plots)
    ]
    fields = cube.nir.regions({"type": "FeatureCollection", "features": features}, by="plot")
    means = cube.nir.per_object(fields)
    laboratory = pd.Series(table.fat.values, pd.Index(plots, name="plot"), name="fat")
    with pytest.warns(sx.SpectraxWarning, match="taken for the spectra's 'name'"):
        model = means.nir.pls(laboratory, 4)
    assert np.allclose(model.calibration.measured, table.fat)


def test_y_whose_identifiers_contradict_its_row_numbers_is_refused_with_an_example():
    names, rows = np.array([f"S{n}" for n in range(40)]), np.arange(40)
    spectra = constituents(40).assign_coords(sample=rows, ID=("sample", names))
    y = xr.DataArray(
        spectra.fat.values[::-1], {"sample": rows, "ID": ("sample", names[::-1])}, "sample"
    )
    with pytest.raises(sx.ArgumentError, match="'S0' would go with 'S39'"):
        spectra.nir.pls(y, 6)


@pytest.mark.parametrize("identifiers", [np.arange(101, 113), np.array(list("abcdefghijkl"))])
def test_standards_are_not_paired_by_row_numbers_against_their_identifiers(identifiers):
    old = constituents()
    to = old[:12].assign_coords(sample=range(12), ID=("sample", identifiers))
    new = (1.1 * to + 0.03)[::-1].assign_coords(sample=range(12))
    model = old.nir.pls("fat", 6)
    with pytest.raises(sx.DataError, match="'ID' then differs"):
        model.transfer(new, to, "slope_bias")
    moved = model.transfer(new, to, "slope_bias", by="id")
    assert_allclose(moved.predict(1.1 * old + 0.03), model.predict(old))


def test_a_class_that_the_model_lacks_is_no_class_that_shares_its_code():
    cube, left, right = two_halves(), {"x": (0, 8)}, {"x": (11, 19)}
    model = cube.nir.plsda(cube.nir.regions({"sound": left, "mouldy": right}), 2)
    found = model.evaluate(cube, cube.nir.regions({"sound": left, "bruised": right}))
    assert (float(found.accuracy), found.sizes["true_label"]) == (0.5, 3)
    with pytest.raises(sx.DataError, match="such as 'good', 'bad'"):
        model.evaluate(cube, cube.nir.regions({"good": left, "bad": right}))
    text = xr.where(cube.x < 10, "Sound", "mouldy").expand_dims(y=cube.y)
    assert model.evaluate(cube, text).accuracy == 1


def test_priors_go_by_the_names_of_coded_classes():
    cube = two_halves()
    regions = cube.nir.regions({"sound": {"x": (0, 8)}, "mouldy": {"x": (11, 19)}})
    assert_allclose(cube.nir.lda(regions, {"mouldy": 1, "sound": 3}).priors, [0.75, 0.25])


@pytest.mark.parametrize("word", ["Unclassified", "background", "no_data"])
def test_a_code_0_that_is_named_as_no_class_stays_background(word):
    cube = two_halves()
    flags = {"flag_values": [0, 1], "flag_meanings": f"{word} mouldy"}
    classes = (1 * (cube.x >= 10)).expand_dims(y=cube.y).assign_attrs(flags)
    assert cube.nir.per_object(classes)["name"].values.tolist() == ["mouldy"]


def test_responses_are_matched_by_name_as_far_as_they_have_one():
    table = constituents()
    model, lab = table.nir.pls(["fat", "water"], 6), table.coords.to_dataset()[["water", "fat"]]
    lab, expected = lab.reset_coords(), model.evaluate(table).rmse
    for names in ({"water": "WATER", "fat": "Fat"}, {"water": "moisture"}):
        assert_allclose(model.evaluate(table, lab[["water", "fat"]].rename(names)).rmse, expected)
    with pytest.warns(sx.SpectraxWarning, match="'fat', 'water' are compared with 'b', 'a'"):
        model.evaluate(table, lab[["water", "fat"]].rename(water="b", fat="a"))


def test_the_warning_about_unlabelled_replicates_reads_properly():
    thrice = constituents(40)[np.tile(np.arange(40), 3)]
    with pytest.warns(sx.SpectraxWarning, match="together with their identifier as groups="):
        thrice.reset_coords(drop=True).nir.pls(thrice.fat.values)


@pytest.mark.parametrize(
    ("zero", "count"), [("Unclassified", 2), ("unlabelled", 2), ("background", 3)]
)
def test_pixels_that_nobody_labelled_are_no_class(zero, count):
    table = constituents(90)
    flags = {"flag_values": [0, 1, 2], "flag_meanings": f"{zero} a b"}
    codes = np.where(np.arange(90) % 3, 1 + (table.fat > table.fat.median()), 0)
    labels = xr.DataArray(codes, dims="sample", attrs=flags)
    model = table.nir.lda(labels)
    assert (model.classes.size, model.n_samples) == (count, 30 * count)
    right = (model.predict(table).values == codes)[(codes > 0) | (count == 3)]
    assert model.evaluate(table, labels).accuracy == right.mean()
