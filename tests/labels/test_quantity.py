"""Which quantity a heading or a label names, and when values are on another scale."""

import numpy as np
import pytest
import xarray as xr

from spectrax.labels.quantity import Quantity, Scale, ratio_in, usual_percentage, without_ratio
from tests.imaging.scenes import scene


def labelled(label):
    return Quantity.of(xr.DataArray([1.0], name=label))


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("reflectance", ["Reflectance", "refl", "rfl", "%R", "R %", "abs. reflectance"]),
        ("absorbance", ["Abs", "log(1/R)", "Log 1/T", "-log reflectance", "log10(1/reflectance)"]),
        ("absorbance", ["absorbance from reflectance", "log(1/transmittance)"]),
        ("transmittance", ["Transmittance", "%T"]),
        ("kubelka_munk", ["Kubelka-Munk function"]),
        (None, ["log reflectance", "log10(reflectance)", "spectra", "irradiance", "slabs"]),
    ],
)
def test_a_heading_and_a_label_agree(name, texts):
    for text in texts:
        assert ratio_in(text) == name, text
        assert labelled(text).name == (name or ""), text


def test_what_only_a_heading_or_only_a_label_can_say():
    assert (ratio_in("R"), labelled("R").name) == ("reflectance", "")
    assert (ratio_in("raw_counts"), labelled("raw_counts").name) == (None, "counts")
    assert labelled("SurfaceReflectance").name == "reflectance"
    assert labelled("reflected radiance").name == "radiance"
    assert ratio_in("reflectance_01.asd") is None
    assert without_ratio("dark reflectance counts").split() == ["dark", "counts"]


def test_a_model_remembers_only_the_names_that_its_files_can_hold():
    labels = ["absorbance", "refl", "radiance", "digital number", "transmittance", "Kubelka-Munk"]
    saved = ["absorbance", "reflectance", "radiance", "counts", "", ""]
    assert [labelled(label).saved_name for label in labels] == saved


def test_minus_log_reflectance_contradicts_no_saved_model():
    """Models that were fitted on it have been saved as taking reflectance."""
    for label in ("-log reflectance", "-Log10(Reflectance)"):
        assert (labelled(label).name, labelled(label).saved_name) == ("absorbance", "")
    assert labelled("absorbance, -log reflectance").saved_name == "absorbance"


def test_the_long_name_and_the_recipe_tell_what_steps_made_of_it():
    cube = scene()
    assert Quantity.of(cube.nir.absorbance()).name == "absorbance"
    for kept in (cube, cube.nir.savgol(5), cube.rename("leaf transmittance")):
        assert Quantity.of(kept).suits_absorbance
    for other in (cube.nir.detrend(), cube.rename("refl"), cube.rename("log-scaled reflectance")):
        assert Quantity.of(other).name == "reflectance"
        assert not Quantity.of(other).suits_absorbance


def test_a_scale_leaves_out_gaps_and_empty_spectra():
    table = np.array([[1, -3], [np.nan, 4], [0, 0], [np.nan, np.inf], [9, 9]])
    assert Scale.of(table) == (4, 9)
    assert Scale.of(table[2:4]) is None


@pytest.mark.parametrize(
    ("expected", "found", "in_a_table", "in_an_image"),
    [
        ((0.4, 0.6), (40, 60), "larger", "larger"),
        ((0.4, 0.6), (4, 60), "", ""),  # a few glints
        ((0.01, 0.6), (0.9, 0.9), "", ""),  # a calibration that was mostly background
        ((40, 60), (0.4, 0.6), "smaller", "smaller"),
        ((40, 60), (0.4, 30), "", ""),
        ((0.4, 0.6), (0.004, 0.006), "smaller", ""),
        ((4000, 6000), (40, 60), "smaller", ""),
    ],
)
def test_another_scale(expected, found, in_a_table, in_an_image):
    assert Scale(*expected).misfit(Scale(*found), may_be_dark=False) == in_a_table
    assert Scale(*expected).misfit(Scale(*found), may_be_dark=True) == in_an_image


def test_percent_lies_between_fractions_and_counts():
    found = [usual_percentage("reflectance", np.full(4, value)) for value in (0.5, 50, 5000)]
    assert found == [None, 50, None]
    assert usual_percentage("absorbance", np.full(4, 3.0)) is None


@pytest.mark.parametrize("step", ["absorbance", "kubelka_munk", "snv", "savgol(5, deriv=1)"])
def test_what_cannot_be_reflectance(step):
    assert Quantity.of(scene().nir.apply(step)).rules_out_reflectance
    assert not Quantity.of(scene().nir.savgol(5)).rules_out_reflectance
