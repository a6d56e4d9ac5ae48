"""A kernel that Python runs gives the same bits as its machine code."""

import itertools

import numpy as np
import pytest

import spectrax as sx
from spectrax.kernels import compiler, jit
from spectrax.kernels.jit import Kernel, all_kernels
from tests.transforms.cases import labelled

pytestmark = pytest.mark.skipif(not compiler.USES_HOOKS, reason="stock Numba compiles every call")

PORTABLE = [kernel for kernel in all_kernels() if kernel.portable]


def awkward_spectra(rng, bands):
    """Noise on offsets, with each kind of missing, degenerate and extreme spectrum among them."""
    t = np.linspace(-1, 1, bands)
    x = rng.normal(size=(19, bands)) * 10 ** rng.uniform(-3, 3, (19, 1)) + rng.normal(
        0, 50, (19, 1)
    )
    x[1], x[2], x[3], x[4], x[5] = np.nan, 0.1, 0, 3 + t - t * t, 3e38 * (-1) ** np.arange(bands)
    x[6:9, 0], x[8, -1], x[9, bands // 2], x[10, 2:], x[11] = np.nan, np.inf, -np.inf, np.nan, 1e-42
    x[12, rng.random(bands) < 0.3] = np.nan
    return x


def pipelines(rng, w):
    def spectrum():
        return labelled(rng.uniform(1, 2, w.size), w)

    new = sx.Pipeline
    yield from map(new, ["snv", "detrend(1)", "snv(0) | detrend", "kubelka_munk", "bin(2)"])
    yield from (new().crop(w[1], w[-1]), new().flat_field(spectrum(), spectrum() - 0.9))
    yield new().flat_field(spectrum(), saturation=0.7)
    yield from (new().msc(spectrum()), new().center().fit(labelled(rng.random((3, w.size)), w)))
    if w.size > 10:
        yield from (new().detrend(4, weights=spectrum()), new().emsc(reference=spectrum()))
        yield from map(new, ["snv | detrend | savgol(11, deriv=1)", "savgol(7, edge='fit') | snv"])
        yield from map(new, ["detrend(1) | moving_average(5)", "snv | detrend | savgol(5) | snv"])


@pytest.mark.filterwarnings("ignore::spectrax.SpectraxWarning")
def test_python_and_machine_code_give_the_same_bits(monkeypatch):
    compared = set()

    def both_ways(kernel):
        def run(x, out, *arguments):
            before = out.copy()
            copies = [tuple(map(np.copy, a)) if isinstance(a, tuple) else a for a in arguments]
            copies = [np.copy(a) if isinstance(a, np.ndarray) else a for a in copies]
            kernel.interpret(x, before, *copies)
            kernel(x, out, *arguments)
            ours, theirs = (np.where(np.isnan(a), np.nan, a) for a in (before, out))
            assert ours.tobytes() == theirs.tobytes(), kernel.__name__
            compared.add(kernel)

        return run

    for kernel in PORTABLE:
        monkeypatch.setitem(kernel.py_func.__globals__, kernel.__name__, both_ways(kernel))
    rng = np.random.default_rng(0)
    for (bands, jitter), dtype in itertools.product([(5, 0), (16, 0), (64, 0), (77, 1)], "fd"):
        w = 1000 + 4.0 * np.arange(bands) + jitter * rng.random(bands)
        spectra = labelled(awkward_spectra(rng, bands).astype(dtype), w)
        for pipeline in pipelines(rng, w):
            pipeline.transform(spectra)
    assert compared == set(PORTABLE)


@pytest.fixture
def fresh(monkeypatch, folders):
    """A kernel that was never called, with an empty cache."""
    from spectrax.kernels.reorder import take

    monkeypatch.delenv("SPECTRAX_ALWAYS_COMPILE")
    return lambda: Kernel(take.py_func, take.options, portable=True)


def compiles(kernel, values):
    x, out = np.arange(float(values))[None], np.zeros((1, values))
    kernel(x, out, np.array([[0, 0, values, 1]]))
    np.testing.assert_array_equal(out, x)
    return bool(kernel.versions)


def test_python_takes_only_the_first_small_calls_and_only_without_a_cache(fresh):
    kernel = fresh()
    assert [compiles(kernel, 10) for _ in range(4)] == [False, False, False, True]
    assert compiles(fresh(), 10)


def test_a_large_call_is_compiled_at_once(fresh):
    assert compiles(fresh(), jit._WORTH_COMPILING + 1)


def test_python_can_be_ruled_out(fresh, monkeypatch):
    monkeypatch.setenv("SPECTRAX_ALWAYS_COMPILE", "1")
    assert compiles(fresh(), 10)
