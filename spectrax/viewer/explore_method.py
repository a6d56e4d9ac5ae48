"""The viewer, as an accessor method."""

from spectrax.labels.variables import AccessorBase


class ExploreMethod(AccessorBase):
    __slots__ = ()
