import inspect
import sys
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline

import spectrax as sx
from spectrax.transforms.baselines import DEFAULTS
from tests import plain
from tests.transforms.cases import W, labelled, table

COMPILED = ["asls", "arpls", "airpls"]


def test_a_straight_line_is_its_own_continuum():
    w = np.array([1.0, 2, 7, 20])
    assert_allclose(labelled(0.1 + 0.03 * w, w).nir.remove_continuum(), 1, rtol=1e-15)


def test_a_steep_edge_from_zero_in_any_unit():
    w, values = np.array([400.0, 401, 402, 403, 404]), [0, 0.1, 0.8, 0.6, 0.9]
    for axis in (w, w / 1000):
        assert_allclose(labelled(values, axis).nir.remove_continuum(), [1, 0.25, 1, 0.6 / 0.85, 1])


@pytest.mark.parametrize("seed", range(6))
def test_hulls_equal_qhull_on_shuffled_uneven_bands(seed):
    rng = np.random.default_rng(seed)
    w = np.sort(rng.uniform(400, 2500, rng.integers(3, 80)))
    x = rng.uniform(0.1, 1, (15, w.size))
    shuffle = rng.permutation(w.size)
    spectra = labelled(x, w)[:, shuffle]
    hull = plain.continuum(x, w)
    for result, expected in [
        (spectra.nir.continuum(), hull),
        (spectra.nir.continuum(interpolation="cubic"), plain.continuum(x, w, cubic=True)),
        (spectra.nir.continuum("absorbance"), 1 / plain.continuum(1 / x, w)),
        (spectra.nir.remove_continuum(), x / hull),
        (spectra.nir.remove_continuum(method="subtract"), 1 + x - hull),
        (spectra.nir.remove_baseline(), x + plain.continuum(-x, w)),
    ]:
        assert_allclose(result, expected[:, shuffle], rtol=1e-9, atol=1e-12)


def test_repeated_centres_share_one_hull():
    assert_allclose(
        labelled([1, 2, 4, 3, 1, 2], [1, 1, 2, 2, 3, 3]).nir.continuum(), [2, 2, 4, 4, 2, 2]
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [("asls", {"diff_order": 3}), ("arpls", {"lam": [1e3]}), ("snip", {"max_half_window": 6})],
)
def test_pybaselines_methods(spectra, method, options):
    baselines = [getattr(Baseline(W), method)(row, **options)[0] for row in spectra.values]
    assert_allclose(spectra.nir.remove_baseline(method, **options), spectra - baselines, atol=1e-12)


def test_pybaselines_names_its_extra(spectra, monkeypatch):
    monkeypatch.setitem(sys.modules, "pybaselines", None)
    with pytest.raises(sx.MissingExtraError, match=r"\[baselines\]"):
        spectra.nir.remove_baseline("snip")
    with pytest.raises(sx.MissingExtraError, match=r"'asls' with .*diff_order.* needs"):
        spectra.nir.remove_baseline("asls", diff_order=3)
    assert spectra.nir.remove_baseline().min() == 0
    for method in COMPILED:
        assert np.isfinite(spectra.nir.remove_baseline(method, lam=100)).all()


def by_pybaselines(x, method, weights=None, **options):
    """Over the bands that each spectrum has, if they are enough."""
    expected = np.full(x.shape, np.nan)
    for row, result in zip(x, expected, strict=True):
        if (kept := np.isfinite(row)).sum() > options.get("diff_order", 2):
            own = None if weights is None else weights[kept]
            result[kept] = (
                row[kept] - getattr(Baseline(), method)(row[kept], weights=own, **options)[0]
            )
    return expected


@pytest.mark.filterwarnings("ignore:almost all baseline points")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        *product(COMPILED, [{}, {"lam": 50, "diff_order": 1}, {"lam": 1e3, "tol": 0.05}]),
        *product(COMPILED, [{"max_iter": 0}, {"max_iter": 2}, {"weights": np.linspace(0, 1, 90)}]),
        ("asls", {"p": 0.2, "lam": 1e10}),
        ("airpls", {"normalize_weights": True, "lam": 1e3}),
        ("airpls", {"tol": 1e-4, "lam": 1e4}),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else value,
)
def test_compiled_baselines_equal_pybaselines(method, options):
    """There are more complete spectra than the solver takes at a time, and some with holes."""
    rng = np.random.default_rng(0)
    spectra = table(60, np.cumsum(rng.uniform(1, 3, 90)))
    spectra.values[45:][rng.random((15, 90)) < 0.03] = np.nan
    spectra[3], spectra[4, 2:], spectra[5, 4:] = np.nan, np.inf, np.nan
    expected = by_pybaselines(spectra.values, method, **options)
    assert_allclose(spectra.nir.remove_baseline(method, **options), expected, rtol=0, atol=1e-7)
    if "weights" in options:
        options = {"weights": options["weights"][::-1]}
    turned = spectra[:, ::-1].nir.remove_baseline(method, **options)
    assert_allclose(turned[:, ::-1], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", COMPILED)
def test_compiled_baselines_have_the_options_of_pybaselines(method):
    theirs = list(inspect.signature(getattr(Baseline, method)).parameters.values())[2:]
    assert DEFAULTS[method] == {parameter.name: parameter.default for parameter in theirs}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": 0}, "lam=0. It must be greater than 0"),
        ({"max_iter": -1}, "max_iter=-1"),
        ({"diff_order": 0}, "diff_order=0"),
        ({"lam": 1e300}, "no stable solution"),
        ({"lam": "large"}, "pybaselines cannot run"),
    ],
)
def test_bad_options_of_a_compiled_baseline(spectra, options, message):
    with pytest.raises(sx.ArgumentError, match=message):
        spectra.chunk().nir.remove_baseline("asls", **options)


def test_splice_correction(spectra):
    expected = plain.splice_correction(spectra.values, W, (1100, 1290), 5)
    assert_allclose(spectra.nir.splice_correction((1100, 1290), 5), expected)
    line = labelled(W / 1000)
    stepped = line + 0.3 * (W <= 1100)
    assert_allclose(stepped.nir.splice_correction(1100), line)
    assert_array_equal(stepped.nir.splice_correction(1100)[11:], line[11:])


def test_splice_correction_of_detectors_with_different_spacings():
    w = np.r_[1000:1100:5, 1100:1200:10, 1200:1400:20].astype(float)
    spectra = labelled(np.random.default_rng(0).uniform(size=(3, w.size)), w)
    expected = plain.splice_correction(spectra.values, w, (1095, 1190), 5)
    assert_allclose(spectra.nir.splice_correction((1095, 1190), 5), expected)


def test_a_fit_keeps_the_joins_for_spectra_that_state_none(tmp_path):
    w = np.arange(900.0, 2000, 10)

    def stepped(join):
        return labelled([0.5 - 0.05 * (w > join)], w).assign_coords(join_1=1000.0, join_2=join)

    sx.Pipeline("splice_correction").fit(stepped(1800.0)).save(tmp_path / "splice.nc")
    fitted = sx.load(tmp_path / "splice.nc")
    for new in (stepped(1800.0).reset_coords(drop=True), stepped(1850.0)):
        assert_allclose(fitted.transform(new), 0.5)
