"""However `y` is given, each value reaches its own spectrum."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression

import spectrax as sx
from tests.models.cases import cube, mixtures


def coefficients(x, y):
    return PLSRegression(3, scale=False).fit(np.asarray(x), np.asarray(y)).coef_[0]


def by_id(spectra):
    """As a table opens: identifiers in a plain coordinate, and no index."""
    return spectra.assign_coords(ID=spectra.sample.variable).drop_vars("sample")


@pytest.mark.parametrize(
    "form",
    [
        lambda s: (s, s.a[::-1]),
        lambda s: (s, s.a.chunk(7)),
        lambda s: (s, s.a.values),
        lambda s: (s, s.a.values.tolist()),
        lambda s: (s, s.a.to_series()[::-1]),
        lambda s: (s.T.chunk(sample=9, wavelength=5), "a"),
        lambda s: (s.to_dataset().reset_coords(), "a"),
        lambda s: (s.rename(sample="leaf"), "a"),
        lambda s: (by_id(s), s.a.to_series().rename_axis("ID")[::-1]),
        lambda s: (by_id(s), by_id(s).a),
    ],
)
def test_forms_of_y(form):
    spectra = mixtures()
    data, y = form(spectra)
    assert_allclose(data.nir.pls(y, 3, cv=None).coefficients, coefficients(spectra, spectra.a))


@pytest.mark.parametrize(
    "form",
    [
        lambda s: [s.a, "b"],
        lambda s: s.coords.to_dataset().reset_coords()[["a", "b"]],
        lambda s: pd.DataFrame({"a": s.a.to_series(), "b": s.b.to_series()})[::-1],
        lambda s: np.column_stack([s.a, s.b]),
        lambda s: xr.DataArray([s.a, s.b], {"analyte": ["a", "b"], "sample": s.sample.values}),
    ],
)
def test_forms_of_several_responses(form):
    spectra = mixtures()
    expected = spectra.nir.pls(["a", "b"], 3, cv=None).coefficients
    assert_allclose(spectra.nir.pls(form(spectra), 3, cv=None).coefficients, expected)


def test_spectra_without_a_value_are_left_out_of_the_pretreatment_too():
    spectra = mixtures()
    model = spectra.nir.pls(spectra.a[10:], 3, preprocess="msc")
    assert model.scores.sample.values.tolist() == spectra.sample.values[10:].tolist()
    assert_allclose(model.preprocess.learned("msc").reference, spectra[10:].mean("sample"))


def test_an_undecoded_fill_value_is_no_value():
    spectra = mixtures()
    y = (100 * spectra.a).astype(int).where(spectra.batch > 0, -9999).assign_attrs(_FillValue=-9999)
    assert spectra.nir.pls(y, 3).n_samples == 40


def test_a_dimension_without_labels_can_be_the_groups():
    image = cube()
    expected = image.nir.pls("a", 3, groups="y").rmsecv
    assert_allclose(image.drop_vars("y").nir.pls("a", 3, groups="y").rmsecv, expected)


def test_replicates_share_their_sample_s_value():
    spectra = mixtures()
    twice = xr.concat([spectra, spectra + 0.01], "sample")
    model = twice.nir.pls(spectra.a, 3, groups="sample")
    assert_allclose(model.coefficients, coefficients(twice, twice.a))


def test_a_map_given_as_x_y_or_with_float32_positions_is_the_same():
    image = cube()
    sparse = image.a.where(image.b > 9).reset_coords(drop=True)
    known = sparse.notnull().values
    expected = coefficients(image.values[known], image.a.values[known])
    rounded = sparse.assign_coords(x=sparse.x.astype("f4"))[::-1]
    for y in (sparse, sparse.T, rounded):
        assert_allclose(
            image.chunk(y=3, wavelength=7).nir.pls(y, 3, cv=None).coefficients, expected
        )


def test_pixels_taken_from_a_cube_find_their_values_in_a_map():
    image = cube()
    pixels = image.nir.take(image.b > 9)
    kept = pixels[pixels.x > 0]
    model = pixels.nir.pls(image.a.T[1:], 3, cv=None)
    assert_allclose(model.coefficients, coefficients(kept, kept.a))


def test_only_chunks_with_a_reference_value_are_read():
    def refuse_later_lines(block, block_id=None):
        assert block_id[0] == 0
        return block

    image = cube().chunk(y=2)
    guarded = image.copy(data=image.data.map_blocks(refuse_later_lines, meta=image.data._meta))
    model = guarded.nir.pls(image.a.where(image.y < 0.15), 3)
    assert model.n_samples == 20
    assert {"x", "y"} <= set(model.scores.coords)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda s: (s, "A"), "Did you mean 'a'"),
        (lambda s: (s, "wavelength"), "one value per spectrum"),
        (lambda s: (s, None), "must be a DataArray"),
        (lambda s: (s, []), "empty"),
        (lambda s: (s, ["a", "a"]), "its own name"),
        (lambda s: (s, s.a.values[1:]), r"shape \(47,\)"),
        (lambda s: (s, s.a.rename(sample="row")), "dimension 'row'"),
        (lambda s: (s, s.a.assign_coords(sample=np.arange(48))), "share no label"),
        (lambda s: (s, s.a[[0, 0, 1]]), "several rows for sample 'S000'"),
        (lambda s: (s, s.a.astype(str)), "to_numeric"),
        (lambda s: (s, s.kind.values.tolist()), "use plsda"),
        (lambda s: (s, s.batch.values.astype("M8[D]")), "real numbers"),
        (lambda s: (s.assign_coords(sample=np.arange(1, 49)), pd.Series(s.a.values)), "to_numpy"),
        (
            lambda s: (by_id(s), s.a.to_series().rename(str.swapcase).add_prefix("x")),
            "does not label",
        ),
        (lambda s: (by_id(s), by_id(s).a[::-1].drop_vars("ID")), "cannot be paired by position"),
    ],
)
def test_what_cannot_be_matched_is_refused(form, message):
    data, y = form(mixtures())
    with pytest.raises(sx.SpectraxError, match=message):
        data.nir.pls(y, 2)
