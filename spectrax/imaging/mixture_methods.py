"""Spectral angles and unmixing, as accessor methods."""

from spectrax.labels.variables import AccessorBase


class MixtureMethods(AccessorBase):
    __slots__ = ()
