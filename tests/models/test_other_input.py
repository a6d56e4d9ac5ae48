"""A model says so when it is given something else than it was fitted on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.cli.main import main
from tests.models.cases import cube, fit, mixtures
from tests.support import computes_at_most


def fractions(spectra):
    return (10**-spectra).rename("spectra")


@pytest.mark.parametrize("other", ["savgol(7, deriv=2)", "savgol(7, deriv=1, per='band')"])
def test_another_derivative(other):
    spectra = mixtures()
    model = spectra.nir.savgol(7, deriv=1).nir.pls("a", 3)
    model.predict(spectra.nir.apply("crop(None, 3000) | savgol(7, 2, 1)"))
    with pytest.warns(sx.SpectraxWarning, match="but these have the pre-treatment"):
        model.predict(spectra.nir.apply(other))


def test_a_reference_that_was_learned_may_be_given():
    spectra = mixtures()
    model = spectra.nir.msc().nir.pls("a", 3)
    assert_allclose(
        model.predict(spectra.nir.msc(spectra.mean("sample"))), model.calibration.fitted
    )


@pytest.mark.parametrize("kind", ["pca", "pls", "plsda"])
@pytest.mark.parametrize(
    ("ours", "theirs", "word"), [(1, 100, "larger"), (1, 4000, "larger"), (100, 1, "smaller")]
)
def test_another_scale_in_memory_and_once_a_lazy_cube_is_read(kind, ours, theirs, word):
    model, image = fit(kind, ours * fractions(mixtures())), theirs * fractions(cube())
    with pytest.warns(sx.SpectraxWarning, match=word):
        expected = model.apply(image)
    with computes_at_most(0):
        lazy = model.apply(image.transpose("y", "wavelength", "x").chunk(y=4))
    with pytest.warns(sx.SpectraxWarning, match=word):
        assert_allclose(lazy.q.compute(), expected.q)


def test_a_dark_background_is_no_other_scale():
    image = fractions(cube())
    image[:4] /= 200
    model = fit("pls", fractions(mixtures()))
    assert_allclose(model.predict(image.chunk(y=2)), model.predict(image))


def test_percent_that_a_conversion_was_told_of():
    spectra = fractions(mixtures())
    percent = (100 * spectra).assign_attrs(units="%")
    model = percent.nir.pls("a", 3, preprocess="absorbance")
    assert_allclose(model.predict(spectra), model.predict(percent))
    with pytest.warns(sx.SpectraxWarning, match="state any percent"):
        model.predict(100 * spectra)


def test_counts_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit("pls", fractions(mixtures())).save("model.nc")
    sx.save((4000 * fractions(cube())).astype("u2").reset_coords(drop=True), "raw.nc")
    assert main(["apply", "model.nc", "raw.nc", "-o", "map.nc"]) == 0
    assert "raw counts, which need flat_field (--white)" in capsys.readouterr().err


def test_radiance_for_reflectance_and_y_in_another_unit():
    spectra = fractions(mixtures()).rename("reflectance")
    model = fit("pls", spectra)
    with pytest.warns(sx.SpectraxWarning, match="takes reflectance.*labelled as radiance"):
        model.predict(spectra.rename("radiance"))
    with pytest.warns(sx.SpectraxWarning, match="predicts a in '%', but y is in 'g/kg'"):
        model.evaluate(spectra, (10 * spectra.a).assign_attrs(units="g/kg"))


def test_results_that_are_all_nan_through_scattered_gaps():
    spectra = mixtures(24)
    with pytest.warns(sx.SpectraxWarning, match="each spectrum misses some band"):
        fit("pls", spectra).predict(spectra.where(np.eye(24) == 0))
