"""Indices, masks and objects, as accessor methods."""

from spectrax.labels.variables import AccessorBase


class ObjectMethods(AccessorBase):
    __slots__ = ()
