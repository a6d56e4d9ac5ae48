"""What ensembles and transferred models warn of and flag, on simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.models.cases import constituents, two_halves


def test_direct_standardisation_does_not_hide_foreign_spectra():
    old = constituents(120)
    new = 1.05 * old + 0.02
    foreign = constituents(100, seed=3) + 0.05 * np.sin(old.wavelength / 15)
    model = old.nir.pls("fat", 6)
    assert model.outliers(foreign).outlier.all()
    found = model.transfer(new[:7], old[:7], "ds").outliers(1.05 * foreign + 0.02)
    assert float(found.outlier.mean()) > 0.9


def test_auto_transfer_does_not_keep_an_offset_that_failed_its_test():
    old = 10 ** (0.5 - 2 * constituents())
    new = 1.5 * old
    model = old.nir.pls("fat", 6, preprocess="absorbance")
    found = model.transfer(new[:15], old[:15]).evaluate(new)
    assert float(found.rmse) < 0.2


def test_a_cropped_search_for_classes_moves_to_an_instrument_that_covers_its_crop():
    old = constituents(90)
    new = (old + 0.02).sel(wavelength=slice(1250, 2250))
    model = old.nir.calibrate("kind", ["raw", "snv"], "plsda", preprocess="crop(1300, 2200)")
    moved = model.transfer(new[:4], old[:4], "offset")
    assert (moved.predict(new) == model.predict(old)).all()


def test_direct_standardisation_to_other_bands_and_another_scale_keeps_the_guard():
    def on_new(spectra):
        return 3 * spectra.nir.resample(np.linspace(1100, 2400, 119)) + 0.02

    old, usual = constituents(120), constituents(100, seed=3)
    model = old.nir.pls("fat", 6).transfer(on_new(old[:7]), old[:7], "ds")
    assert model.outliers(on_new(usual + 0.05 * np.sin(old.wavelength / 15))).outlier.all()
    assert model.outliers(on_new(usual)).outlier.mean() < 0.5


def test_direct_standardisation_without_band_centres_says_what_it_cannot_see():
    old = constituents()
    with pytest.warns(sx.SpectraxWarning, match="foreign spectra may not be flagged"):
        old.nir.pls("fat", 6).transfer(old[:9, ::2].drop_vars("wavelength"), old[:9], "ds")


def test_a_transfer_that_fails_on_its_own_standards_says_so():
    old = 10 ** (0.5 - 2 * constituents())
    with pytest.warns(sx.SpectraxWarning, match="no result for some standards"):
        old.nir.pls("fat", 6, preprocess="absorbance").transfer(1.5 * old[:15], old[:15], "offset")
    with pytest.warns(sx.SpectraxWarning, match="paired rightly"):
        constituents().nir.pls("fat", 6).transfer(
            constituents(15, seed=5).reset_coords(drop=True), constituents()[:15]
        )


def test_a_transferred_model_remembers_its_quantity_where_the_standards_do_not_say():
    old = constituents().assign_attrs(long_name="absorbance")
    model = old.nir.pls("fat", 6).transfer(constituents()[:5] + 0.1, old[:5], "offset")
    with pytest.warns(sx.SpectraxWarning, match="takes absorbance"):
        model.predict(old.assign_attrs(long_name="reflectance"))


def test_an_ensemble_flags_what_any_member_flags_and_where_they_disagree():
    forage = sx.simulate.forage()
    model = forage[:90].nir.calibrate("nitrogen", ["snv", "raw"], models="pls", average=2)
    new = forage[90:].copy(data=forage[90:].values * np.linspace(1, 2, 30)[:, None])
    found = model.outliers(new, confidence=1 - 1e-15)
    each = [member.apply(new, confidence=1 - 1e-15) for member in model.members]
    spread = abs(each[0].nitrogen_predicted - each[1].nitrogen_predicted) / 2 / model.metrics.rmse
    assert_allclose(found.disagreement, spread, rtol=1e-3, atol=1e-3)
    flagged = each[0].outlier | each[1].outlier
    assert flagged.sum() < found.outlier.sum()
    assert_array_equal(found.outlier, flagged | (spread > 2))
    for spectra in (new, None):
        first, second = (member.outliers(spectra).outlier for member in model.members)
        assert (first != second).any()
        assert (model.outliers(spectra).outlier >= (first | second)).all()


def test_pixel_limits_reach_every_member(tmp_path):
    model = constituents().nir.calibrate("fat", ["snv", "raw"], "pls")
    pixels = constituents(400, seed=1, noise=0.2)
    assert model.outliers(pixels).outlier.mean() > 0.9
    model.limits_from(pixels).save(tmp_path / "model.nc")
    assert sx.load(tmp_path / "model.nc").outliers(pixels).outlier.mean() < 0.2


def test_a_model_of_a_lazy_cube_knows_its_scale():
    cube = two_halves()
    with pytest.warns(sx.SpectraxWarning, match="larger"):
        cube.chunk(y=4).nir.pca(2, "snv").transform(100 * cube)


def test_a_dark_block_of_a_lazy_cube_is_no_other_scale():
    cube = two_halves()
    model, dim = cube.nir.pca(2), cube.where(cube.y > 2, cube / 1000)
    assert_allclose(model.transform(dim.chunk(y=3)), model.transform(dim))


def test_a_table_of_objects_in_csv_remembers_its_treatment(tmp_path):
    cube = two_halves().assign_attrs(long_name="reflectance")
    labels = (cube.y // 3 * 10 + cube.x // 4 + 1).rename("label")
    table = cube.nir.apply("absorbance | savgol(5, deriv=1)").nir.per_object(labels)
    sx.save(table, tmp_path / "objects.csv")
    again = sx.open_spectra(tmp_path / "objects.csv")
    assert (again.nir_recipe, again.long_name) == (table.nir_recipe, table.long_name)
    assert set(again.coords) == set(table.coords)
    model = again.nir.pca(2)
    assert model.transform(table).notnull().all()
    with pytest.warns(sx.SpectraxWarning, match="these have no pre-treatment"):
        model.transform(cube[:, :, 2:-2])


def test_standards_in_percent_for_fractions_without_a_unit_are_pointed_out():
    old = 10 ** -constituents()
    with pytest.warns(sx.SpectraxWarning, match="units '%', but to has '1'"):
        old.nir.pls("fat", 6).transfer((100 * old[:9]).assign_attrs(units="%"), old[:9], "pds")


@pytest.mark.parametrize("other", ["raw", "detrend"])
def test_tables_of_objects_that_were_treated_differently_do_not_stack_unremarked(tmp_path, other):
    cube = two_halves()
    for recipe in ("snv", other):
        sx.save(
            cube.nir.apply(recipe).nir.per_object(cube.x // 4 + 0 * cube.y + 1),
            tmp_path / f"{recipe}.csv",
        )
    with pytest.warns(sx.SpectraxWarning, match="differ in their pre-treatment.*snv.csv has 'snv'"):
        sx.open_spectra(tmp_path / "*.csv")
