"""Simulated spectra with known truth, for trying things out and for tests."""

from spectrax.simulate._leaf import apple_leaf
from spectrax.simulate._tables import forage, peaks

__all__ = ["apple_leaf", "forage", "peaks"]
