"""One bad value or scan is named, and a long tail is not. The spectra are simulated."""

import re

import numpy as np
import pytest

import spectrax as sx
from tests.models.cases import constituents, cube


def slipped(spectra, *rows):
    fat = spectra.fat.values.copy()
    fat[list(rows)] *= 10
    return spectra.assign_coords(fat=("sample", fat))


@pytest.mark.parametrize(
    ("labels", "who"),
    [
        ({}, "the spectrum at position 5"),
        ({"sample": np.arange(300, 500)}, "sample 305"),
        ({"sample": range(200), "ID": ("sample", [f"P{n}" for n in range(200)])}, "ID 'P5'"),
    ],
)
def test_the_call_in_the_warning_leaves_the_sample_out(labels, who):
    spectra = slipped(constituents(200), 5).assign_coords(labels)
    spectra["fat"] = spectra.fat.where(np.arange(200) != 2)  # positions count this one too
    with pytest.warns(sx.SpectraxWarning, match=f"fat of {who} lies") as caught:
        model = spectra.nir.pls(["water", "fat"], 6)
    assert model.summary()["doubt"] == str(caught[0].message)
    kept = eval(re.search(r"spectra\.drop.*\)", model.summary()["doubt"])[0])
    assert "doubt" not in kept.nir.pls("fat", 6).summary()
    assert len(kept) == 199


def test_a_pixel_is_named_by_its_place():
    image = cube(20, 20)
    y = image.a.copy()
    y[3, 4] *= 100
    with pytest.warns(sx.SpectraxWarning, match=r"\('y', 'x'\) = \(3, 4\) lies"):
        image.nir.pls(y, 4)


def test_errors_that_grow_with_the_value_are_no_slip():
    spectra, rng = constituents(300), np.random.default_rng(0)
    y = spectra.fat.values + 0.1 * rng.standard_t(3, 300)
    assert "doubt" not in spectra.nir.pls(y, 6).summary()


def test_many_scans_that_cost_a_recipe_are_only_noted():
    spectra = constituents(40).nir.reflectance()
    spectra[::2, 0] = -0.01
    assert (
        "Absorbance was not tried" in spectra.nir.calibrate("fat", models="pls").leaderboard.notes
    )


@pytest.mark.parametrize("factor", [0.1, 0])
def test_a_tenth_of_the_prediction_or_a_zero_needs_to_stand_out_less(factor):
    spectra, rng = constituents(40), np.random.default_rng(0)
    y = 20 + spectra.fat.values + rng.normal(0, 1.3, 40)
    y[7] *= factor
    with pytest.warns(sx.SpectraxWarning, match=r"position 7 .* is 1?\d robust"):
        spectra.nir.pls(y, 6)


ONE_SPLIT = [(np.arange(40), np.arange(40, 60))]


@pytest.mark.parametrize(
    "call",
    [
        lambda nir: nir.pls("fat", 3, cv=ONE_SPLIT),
        lambda nir: nir.calibrate("fat", ["raw", "snv"], "pls", cv=ONE_SPLIT),
        lambda nir: nir.compare(["raw", "snv"], "fat"),
    ],
)
def test_a_slip_is_named_also_where_it_is_never_held_out_and_in_a_comparison(call):
    with pytest.warns(sx.SpectraxWarning, match="position 5 lies"):
        call(slipped(constituents(60), 5).nir)


def test_the_call_leaves_out_every_replicate():
    samples = np.repeat(np.arange(30), 15)
    spectra = slipped(constituents(30), 5)[samples].assign_coords(ID=("sample", samples))
    with pytest.warns(sx.SpectraxWarning, match="fat of ID 5 lies") as caught:
        spectra.nir.pls("fat", 6, groups="ID")
    assert 5 not in eval(re.search(r"spectra\.drop.*\)", str(caught[0].message))[0]).ID
