"""What the tests of binary formats share."""

import contextlib
import time
import tracemalloc
import warnings

import numpy as np
import pytest

import spectrax as sx

NM = np.arange(1100.0, 1160, 2)
X = np.arange(1, 6)[:, None] + np.arange(1, 31) / 64
CUBE = np.arange(4 * 6 * 30).reshape(4, 6, 30) / 8


def assert_refused(path, match, most_mib=32, **options):
    """Quickly, and in little memory."""
    tracemalloc.start()
    start = time.process_time()
    try:
        with pytest.raises(sx.FileError, match=match):
            sx.open_spectra(path, **options).load()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 5
    assert peak < most_mib * 2**20


def assert_cuts_refused(path, **options):
    data = path.read_bytes()
    for size in {*np.linspace(20, len(data) - 1, 25).astype(int), len(data) - 3}:
        path.write_bytes(data[:size])
        with pytest.raises(sx.FileError, match=r"damaged|cut short"):
            sx.open_spectra(path, **options).load()


def outcomes_of_damage(path, data, rounds, seed=0):
    """How many randomly damaged copies opened, and how many were refused with our own errors."""
    random, opened = np.random.default_rng(seed), 0
    words = [b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", bytes(4), b"\1\0\0\0"]
    for _ in range(rounds):
        changed = bytearray(data)
        for at in random.integers(20, len(data), random.integers(1, 6)):
            new = random.bytes(1) if random.random() < 0.6 else words[random.integers(len(words))]
            at -= at % len(new)
            changed[at : at + len(new)] = new
        path.write_bytes(changed)
        with contextlib.suppress(sx.SpectraxError), warnings.catch_warnings():
            warnings.simplefilter("ignore", sx.SpectraxWarning)
            sx.open_spectra(path).load()
            opened += 1
    return opened, rounds - opened
