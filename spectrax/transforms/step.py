"""What a step is: all that it declares about itself, what it is given, and the plan it makes."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from enum import Enum
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed
from spectrax.base.errors import DataError
from spectrax.engine.stage import Stage
from spectrax.labels.image_plane import Plane, image_dims
from spectrax.stats.completeness import complete_spectra
from spectrax.stats.subsets import subsample_with_y

Dim = Hashable | None
Variables = Hashable | Iterable[Hashable] | None
Learned = Mapping[str, xr.DataArray]

_FEWEST_WITH_Y = 3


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


class Supervised(BaseStep):
    """The base of built-in steps that learn from y, on at most 100,000 spectra that have one."""

    needs_y = _learns = True
    uses_axis = False

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        assert y is not None
        table, y = subsample_with_y(spectra, axis.dim, y)
        used, complete = complete_spectra(table)
        if complete.sum() < _FEWEST_WITH_Y:
            raise DataError(
                f"The step {self.name} needs at least {_FEWEST_WITH_Y} spectra with a reference "
                f"value and without missing bands, but there are {complete.sum()}."
            )
        y = y[complete]
        if not (varies := np.ptp(y, axis=0) > 0).any():
            raise DataError(
                f"y is the same for all {len(y)} spectra, so the step {self.name} has nothing to "
                "learn from."
            )
        # In the order of their centres, so that the direction of the axis changes no result.
        bands = np.flatnonzero(used)[np.argsort(axis.values[used], kind="stable")]
        x, y = table[np.ix_(complete, bands)].astype(np.float64), y[:, varies]
        if not np.ptp(x, axis=0).any():
            raise DataError(
                f"The step {self.name} cannot learn from spectra that are all the same."
            )
        learned = {}
        for name, (values, blank) in self._learn_table(x, (y - y.mean(0)) / y.std(0)).items():
            whole = np.full((*values.shape[:-1], axis.size), blank, values.dtype)
            whole[..., bands] = values
            dims = ("component", axis.dim)[-whole.ndim :]
            learned[name] = xr.DataArray(whole, axis.label(used).coords, dims)
        return learned

    def _learn_table(self, x: np.ndarray, y: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
        """From complete spectra and autoscaled y: arrays with the bands last, each with the value
        for bands that no spectrum has.
        """
        raise NotImplementedError


def require_image(step: str, spectra: xr.DataArray, others: Sequence[Hashable]) -> Plane:
    """The rows and columns among the `others` beside the bands, for a step that needs an image."""
    if (plane := image_dims(spectra, others)) is None:
        raise DataError(
            f"The step {step} needs an image, with y and x or just two dimensions beside "
            f"the bands, but these spectra have {listed(others)}. A calibration takes its pixels "
            "out of the image, so apply this step to the cube first."
        )
    return plane


signature_of: Callable[[type], inspect.Signature] = cache(inspect.signature)
