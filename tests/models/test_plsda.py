import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, cross_val_predict

import spectrax as sx
from tests.models.cases import cube, mixtures

CLASSES = np.array(["dry stem", "leaf", "root"])


def indicators(spectra):
    return (spectra.kind.values[:, None] == CLASSES).astype(float)


def test_equals_scikit_learn_on_indicators():
    spectra, new = mixtures(), mixtures(30, seed=5)
    model = spectra.nir.plsda("kind", 2)
    expected = (
        PLSRegression(2, scale=False).fit(spectra.values, indicators(spectra)).predict(new.values)
    )
    assert_allclose(model.indicators(new), expected, atol=1e-9)
    assert_allclose(new @ model.coefficients + model.intercept, expected, atol=1e-9)
    assert_array_equal(model.predict(new), CLASSES[expected.argmax(axis=1)])
    found = model.evaluate(new)
    assert_array_equal(
        found.confusion, confusion_matrix(new.kind, CLASSES[expected.argmax(axis=1)])
    )
    assert found.accuracy == (model.predict(new) == new.kind).mean()


def test_folds_are_stratified_so_sorted_classes_work():
    spectra = mixtures().sortby("kind")
    model = spectra.nir.plsda("kind", 3, cv=3)
    folds = StratifiedKFold(3).split(spectra.values, spectra.kind.values)
    predicted = cross_val_predict(
        PLSRegression(3, scale=False), spectra.values, indicators(spectra), cv=folds
    )
    assert_array_equal(model.calibration.cross_validated, CLASSES[predicted.argmax(axis=1)])
    assert model.accuracy_cv[-1] == np.mean(
        CLASSES[predicted.argmax(axis=1)] == spectra.kind.values
    )


def test_auto_takes_the_fewest_components_within_a_standard_error():
    model = mixtures().nir.plsda("kind", groups="batch", cv=3)
    best = float(model.accuracy_cv.max())
    near = model.accuracy_cv >= best - (best * (1 - best) / 48) ** 0.5
    assert model.n_components == near.idxmax()


@pytest.mark.parametrize("write", [sx.save, xr.DataArray.to_netcdf])
def test_a_class_map_saves_with_cf_flags(tmp_path, write):
    model, image = mixtures().nir.plsda("kind", 3), cube()
    image[0, 0] = np.nan
    write(model.predict(image.chunk(y=3)), tmp_path / "map.nc")
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        stored = file["kind_predicted"]
        assert stored.dtype == stored.flag_values.dtype == np.int16
        assert stored.flag_meanings == "dry_stem leaf root"
        assert stored.flag_values.tolist() == [0, 1, 2]
        codes = stored[:]
    assert np.argwhere(codes.mask).tolist() == [[0, 0]]
    labels = model.predict(image.chunk(y=3), codes=False).values
    assert_array_equal(np.append(CLASSES, "")[codes.filled(-1)], labels)


def test_numbers_and_booleans_stay_themselves():
    spectra, image = mixtures(), cube()
    numbered = spectra.nir.plsda(xr.where(spectra.a > 1, 20, 10), 3)
    flagged = spectra.nir.plsda((spectra.a > 1).rename("rich"), 3)
    assert_array_equal(numbered.predict(image), 10 + 10 * flagged.predict(image))
    assert flagged.predict(image).flag_meanings == "not_rich rich"
    assert (
        flagged.evaluate(spectra, spectra.a > 1).accuracy
        == (flagged.predict(spectra) == (spectra.a > 1)).mean()
    )


def test_a_label_map_s_flags_carry_over_and_other_values_are_unlabelled():
    image = cube()
    labels = xr.where(image.a > 1.1, 5, xr.where(image.a < 0.9, 2, 0))
    labels.attrs = {"flag_values": [2, 5], "flag_meanings": "poor rich"}
    model = image.nir.plsda(labels, 3)
    assert model.n_samples == (labels > 0).sum()
    predicted = model.predict(image)
    assert (predicted.flag_values.tolist(), predicted.flag_meanings) == ([2, 5], "poor rich")


def test_missing_labels_are_no_class_and_unseen_ones_count_as_wrong():
    spectra = mixtures()
    labels = [None, np.nan, " ", *spectra.kind.values[3:]]
    model = spectra.nir.plsda(labels, 3)
    assert (model.n_samples, model.classes.values.tolist()) == (45, CLASSES.tolist())
    right = (model.predict(spectra) == spectra.kind).values
    found = model.evaluate(spectra, ["bark"] * 8 + spectra.kind.values[8:].tolist())
    assert found.confusion.sel(true_label="bark").sum() == 8
    assert found.accuracy == right[8:].sum() / 48
    with pytest.raises(sx.DataError, match="labels are others"):
        model.evaluate(spectra, "batch")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("a", "fractions"),
        ("sample", "48 classes"),
        (["x"] * 48, "1 classes"),
        ([1, "x"] * 24, "mixes"),
    ],
)
def test_labels_that_are_no_classes(labels, message):
    with pytest.raises(sx.DataError, match=message):
        mixtures().nir.plsda(labels, 2)


def noisy(seed):
    spectra = mixtures(seed=seed)
    return spectra + np.random.default_rng(seed).normal(0, 0.15, spectra.shape)


def held_out(spectra, count, folds):
    reference = PLSRegression(count, scale=False)
    return cross_val_predict(reference, spectra.values, indicators(spectra), cv=folds)


def accuracy(spectra, predicted):
    return np.mean(CLASSES[predicted.argmax(axis=1)] == spectra.kind.values)


def test_the_margin_on_the_best_accuracy_is_one_standard_error():
    choices = []
    for spectra in map(noisy, (0, 6)):
        folds = list(StratifiedKFold(4).split(spectra.values, spectra.kind.values))
        right = np.array([accuracy(spectra, held_out(spectra, k, folds)) for k in range(1, 7)])
        error = np.sqrt(right.max() * (1 - right.max()) / 48)
        fewer, expected, more = (
            1 + np.argmax(right >= right.max() - margin * error) for margin in (1.5, 1, 0.5)
        )
        assert spectra.nir.plsda("kind", cv=4, max_components=6).n_components == expected
        choices.append((fewer, expected, more))
    # These spectra tell one standard error from its neighbours.
    assert len(set(zip(*choices, strict=True))) == 3


def test_folds_of_groups_are_stratified_too():
    spectra = noisy(0)
    groups = np.arange(48) // 2
    folds = list(StratifiedGroupKFold(3).split(spectra.values, spectra.kind.values, groups))
    errors = held_out(spectra, 3, folds) - indicators(spectra)
    model = spectra.nir.plsda("kind", 3, cv=3, groups=groups)
    assert_allclose(model.rmsecv.sel(component=3), np.sqrt((errors**2).mean(axis=0)))


def test_accuracies_count_the_spectra_that_were_tested():
    spectra = noisy(0)
    train, test = spectra[:30], spectra[30:]
    model = spectra.nir.plsda("kind", 2, cv=[(np.arange(30), np.arange(30, 48))])
    theirs = PLSRegression(2, scale=False).fit(train.values, indicators(train))
    assert model.accuracy_cv[-1] == accuracy(test, theirs.predict(test.values))
    fitted = theirs.fit(spectra.values, indicators(spectra)).predict(spectra.values)
    assert f">{accuracy(spectra, fitted):.1%}<" in model._repr_html_()


def test_a_class_with_no_complete_spectrum_does_not_rename_the_others():
    spectra = mixtures()
    rest = spectra[spectra.kind != "dry stem"]
    model = spectra.where(spectra.kind != "dry stem").nir.plsda("kind", 3, cv=None)
    theirs = PLSRegression(3, scale=False).fit(rest.values, indicators(rest)[:, 1:])
    assert_array_equal(model.predict(rest), CLASSES[1:][theirs.predict(rest.values).argmax(axis=1)])


@pytest.mark.parametrize("stated", [[4, 5, 6], "4, 5, 6"])
def test_a_table_of_numbered_classes_keeps_their_names(stated):
    spectra = mixtures()
    codes = 4 + np.unique(spectra.kind, return_inverse=True)[1]
    flags = {"flag_values": stated, "flag_meanings": "stem leaf root"}
    model = spectra.nir.plsda(spectra.a.copy(data=codes).assign_attrs(flags), 3)
    for labels in (model.predict(spectra), model.calibration.measured):
        assert labels.attrs["flag_values"].tolist() == [4, 5, 6]
        assert labels.attrs["flag_meanings"] == "stem leaf root"
