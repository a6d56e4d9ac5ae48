import inspect

import numpy as np
import pytest

import spectrax as sx
from spectrax.sklearn import SpectralTransformer
from spectrax.transforms.step import STEPS


def test_text_and_chaining_agree():
    chained = sx.Pipeline().absorbance().savgol(np.int64(11), deriv=1).msc()
    assert str(chained) == "absorbance | savgol(11, deriv=1) | msc"
    assert str(
        sx.Pipeline(" absorbance()|\n savgol(window=11, deriv=1,\n edge='trim') |msc")
    ) == str(chained)
    assert str(sx.Pipeline("resample(range(1, 7, 2))")) == "resample([1, 3, 5])"
    assert len(sx.Pipeline(" ")) == 0


@pytest.mark.parametrize("recipe", ["", "raw", " raw() ", "raw | raw"])
def test_raw_is_no_step(recipe):
    spectra = sx.simulate.forage()[:5]
    assert sx.Pipeline(recipe).steps == ()
    assert spectra.nir.apply(recipe).identical(spectra)
    assert np.array_equal(SpectralTransformer(recipe).fit_transform(spectra), spectra)


def test_raw_among_other_steps():
    assert sx.Pipeline("raw | snv | raw | detrend").steps == ("snv", "detrend")


@pytest.mark.parametrize(
    "recipe",
    [
        "drop_bands((1350, 1450), (1800.5, None)) | crop(None, 2400)",
        "snv(dim='a | <array> (') | center(variables=['x', 'y'])",
        "remove_baseline(method='asls', lam=1000000.0) | splice_correction(at=(990,))",
    ],
)
def test_recipes_round_trip(recipe, tmp_path):
    assert str(sx.Pipeline(recipe)) == recipe
    sx.Pipeline(recipe).save(tmp_path / "steps.nc")
    assert str(sx.load(tmp_path / "steps.nc")) == recipe


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("svn", "Did you mean 'snv' or 'vsn'"),
        ("SNV", "Did you mean 'snv'"),
        ("snv || detrend", "no step beside it"),
        ("raw(1)", "takes no arguments"),
        ("snv, detrend", "Join steps with"),
        ("snv detrend", "Cannot read"),
        ("savgol(11", "never closed"),
        ("savgol", "missing.*'window'"),
        ("savgol(11, derive=1)", "Did you mean 'deriv'"),
        ("savgol(11, edge=fit)", "needs quotes"),
        ("savgol(5 + 6)", "not a plain value"),
        ("savgol(11, deriv=1, deriv=2)", "once"),
        ("snv(**{'ddof': 0})", "name=value"),
        ("save('x.nc')", "no step 'save'"),
        ("map(len)", "in Python"),
        ("snv(weights=<array>)", "saved pipeline"),
        ("resample(range(10000000000))", "too long"),
        ("snv | " * 300 + "snv", "200 steps"),
        ("snv(weights=" + "[" * 50, "nests"),
        ("snv(" + "-" * 50_000 + "1)", "Cannot read|not a plain value"),
        ("snv" + " " * 200_000, "limit is 200,000"),
    ],
    ids=lambda text: text[:25],
)
def test_bad_recipes(recipe, message):
    with pytest.raises(sx.RecipeError, match=message):
        sx.Pipeline(recipe)


def test_recipes_are_not_evaluated(tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(sx.RecipeError):
        sx.Pipeline(f"snv(open({str(marker)!r}, 'w'))")
    assert not marker.exists()


@pytest.mark.filterwarnings("ignore::spectrax.SpectraxWarning")
def test_random_recipes_give_a_result_or_one_of_our_errors():
    rng = np.random.default_rng(0)
    spectra = sx.simulate.peaks(4)[:, ::8]
    values = ["0", "1", "2", "5", "-1", "1.5", "1200", "1e400", "9" * 30, "None", "True", "'fit'"]
    values += ["'mean'", "'um'", "[]", "[1200, 1300]", "(1500, 1900)", "[[1], [2, 3]]", "{1: 2}"]
    values += ["{1}", "1j", "b''", "...", "['a']", "(None, None)", "[None]", "range(0)", "[[]]"]
    names = sorted(n for n, kind in STEPS.items() if n != "vsn" and not issubclass(kind, sx.Step))
    results = 0
    for _ in range(4000):
        name = rng.choice(names)
        keywords = rng.choice(
            list(inspect.signature(getattr(sx.Pipeline(), name)).parameters), rng.integers(2)
        )
        arguments = [*rng.choice(values, rng.integers(3))]
        arguments += [f"{keyword}={rng.choice(values)}" for keyword in keywords]
        text = f"{name}({', '.join(arguments)})"
        if rng.random() < 0.15:
            cut = rng.integers(len(text))
            text = text[:cut] + rng.choice(list("|()'\"\\\0\n#µ\ud800=*.")) + text[cut + 1 :]
        try:
            treated = spectra.nir.apply(text, y=[1.0, 3.0, 2.0, 5.0])
        except sx.SpectraxError:
            continue
        results += 1
        assert not np.isinf(treated).any(), text
        assert str(sx.Pipeline(str(sx.Pipeline(text)))) == str(sx.Pipeline(text))
    assert results > 300
