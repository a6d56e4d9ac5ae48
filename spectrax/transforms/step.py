"""What a step is: all that it declares about itself, what it is given, and the plan it makes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from enum import Enum
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.engine.stage import Stage

Dim = Hashable | None
Variables = Hashable | Iterable[Hashable] | None
Learned = Mapping[str, xr.DataArray]


class Units(Enum):
    UNCHANGED = "unchanged"


class Given(NamedTuple):
    """What a step is planned on. `spectra` is there for its labels, not its values."""

    axis: Axis
    units: str | None
    spectra: xr.DataArray
    other_dims: tuple[Hashable, ...]
    learned: Learned


class Plan(NamedTuple):
    """What a step does to spectra on one axis.

    `long_name` has {} where the old one goes, and is None if the quantity stays the same.
    `axis` is None if the bands stay the same. `doubts` are warnings, which a fitted step gave
    in its fit and does not repeat.
    """

    stages: Sequence[Stage]
    long_name: str | None = None
    units: str | Units | None = Units.UNCHANGED
    axis: Axis | None = None
    references: Sequence[Any] = ()
    doubts: Sequence[str] = ()


class BaseStep:
    """One pre-treatment with checked arguments. Nothing changes it once it is made.

    Its constructor's signature and its docstring become those of a method (see `as_method`). The
    constructor keeps each checked argument under its own name, and may set any declaration that
    depends on one. `spectrax.Step` explains the public declarations.
    """

    name: ClassVar[str]
    uses_axis = True
    needs_y = False
    neighbouring_pixels = 0
    keeps_learned = False

    # Whether `_learn` must run before `_plan`.
    _learns = False
    # Whether `_learn` runs on all the spectra that it is applied to, and no fit keeps the result.
    _measures = False
    # Whether it also takes a Dataset's variables that have no bands.
    _takes_ancillary = False
    # Whether spectra from another file may need it, or not, to look like a calibration's.
    _prepares = False
    # The quantity that it expects, and the one that it makes of it.
    _converts: tuple[str, str] = ("", "")
    # Whether the axis may have another name afterwards, and whether that is the step's purpose.
    _may_rename_axis = False
    _relabels_axis = False
    # Where it turns values into NaN, to explain a result that has nothing else.
    _nan_where = ""
    # Whether an argument is a function, which neither a recipe nor a file can hold.
    _holds_code = False

    @classmethod
    def _called_with(cls, positional: Sequence[Any], named: Mapping[str, Any]) -> Self:
        """The step that a method's or a recipe's arguments make."""
        return cls(*positional, **named)

    @property
    def _arguments(self) -> dict[str, Any]:
        """By name, as a recipe shows them and a file holds them."""
        found: dict[str, Any] = {}
        for name, parameter in signature_of(type(self)).parameters.items():
            value = getattr(self, name)
            found |= value if parameter.kind is parameter.VAR_KEYWORD else {name: value}
        return found

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        """Arrays from one pass over the spectra. `y` is (spectra, responses) if it `needs_y`."""
        raise NotImplementedError

    def _noted(self, spectra: xr.DataArray | xr.Dataset, axis: Axis) -> Learned:
        """What a step that needs no fit keeps of the labels in one, as if it had learned it."""
        return {}

    def _plan(self, given: Given) -> Plan:
        raise NotImplementedError


signature_of: Callable[[type], inspect.Signature] = cache(inspect.signature)
