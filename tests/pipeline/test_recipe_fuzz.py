"""Whatever the text, a recipe gives a pipeline or one of our own errors, and soon."""

import contextlib
import random
import time

import pytest

import spectrax as sx
from spectrax.transforms.step import STEPS, method_signature

VALUES = [
    *("0", "1", "2", "11", "-1", "0.5", "1100", "1e999", "-1e999", "1e-320", "1j", "9" * 30),
    *("9" * 400, "9" * 5000, "0x" + "f" * 5000, "None", "True", "...", "b'a'", "''", "'nm'"),
    *("'\\ud800'", "'\\0'", "[]", "()", "{}", "{1}", "set()", "{[]: 1}", "{'a': 1}", "[None]"),
    *("[1, 2]", "(1100, 1200)", "[[1, 2], [3]]", "[(1, 2)]", "['a', 1]", "[1e999]", "[1j]"),
    *("range(5)", "range(0, 5, 0)", "range(10**30)", "range(1.5)", f"range({'9' * 30})"),
    *("*[1]", "x", "1+1j", f"{'9' * 400}+1j", "f'{1}'", "lambda: 0", "-" * 3000 + "1"),
    *(f"[{'9' * 400}]", f"[0x{'f' * 5000}]", "1+" * 3000 + "1", "a" + ".a" * 3000),
]
MARKS = [*"|()[]{},='\"\\#\n\r\0\f\t *:;é\ud800\u2028", "'''", "<array>", "**"]


def recipe(rng):
    steps, built_in = [], sorted(n for n, kind in STEPS.items() if not issubclass(kind, sx.Step))
    for name in rng.choices(built_in, k=rng.choice([1, 1, 1, 2])):
        names = list(method_signature(STEPS[name]).parameters)[1:]
        arguments = rng.choices(VALUES[:7] + VALUES, k=rng.choice([0, 1, 1, 2]))
        arguments += [f"{n}={rng.choice(VALUES)}" for n in rng.sample(names, rng.choice([0, 1]))]
        steps.append(f"{name}({', '.join(arguments)})")
    text = " | ".join(steps)
    for _ in range(rng.choice([0, 0, 1, 3])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(MARKS) + text[at + rng.randrange(2) :]
    return text


def test_random_recipes():
    rng, built, start = random.Random(0), 0, time.process_time()
    for _ in range(2000):
        with contextlib.suppress(sx.SpectraxError):
            built += bool(str(sx.Pipeline(recipe(rng))))
    assert time.process_time() - start < 30
    assert 50 < built < 1000


@pytest.mark.parametrize(
    ("text", "match"),
    [
        (f"savgol(0x{'f' * 5000})", "300 digits"),
        (f"drop_bands({'range(100000), ' * 11})", "1,000,000 numbers in all"),
    ],
    ids=["digits", "ranges"],
)
def test_sizes_that_only_add_up(text, match):
    with pytest.raises(sx.RecipeError, match=match):
        sx.Pipeline(text)
