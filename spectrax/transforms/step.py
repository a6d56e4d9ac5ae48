"""What a step is, and how a family of methods hands its steps on."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.engine.stage import Stage

R_co = TypeVar("R_co", covariant=True)
F = TypeVar("F", bound=Callable[..., Any])

Dim = Hashable | None
Variables = Hashable | Iterable[Hashable] | None
Learned = Mapping[str, xr.DataArray]

# The signature of every method that a recipe may name.
SIGNATURES: dict[str, inspect.Signature] = {}


class Units(Enum):
    UNCHANGED = "unchanged"


class Given(NamedTuple):
    """What a step is planned on. `spectra` is there for its other dimensions, not its values."""

    axis: Axis
    units: str | None
    spectra: xr.DataArray
    other_dims: tuple[Hashable, ...]


class Plan(NamedTuple):
    """What a step does to spectra on one axis.

    `long_name` has {} where the old one goes, and is None if the quantity stays the same.
    `axis` is None if the bands stay the same.
    """

    stages: Sequence[Stage]
    long_name: str | None = None
    units: str | Units | None = Units.UNCHANGED
    axis: Axis | None = None
    references: Sequence[Any] = ()


class Orientation(NamedTuple):
    """The direction and unit of the axis that a step was fitted on."""

    descending: bool
    unit: str | None


# The orientation of an axis without a coordinate.
POSITIONS = Orientation(False, "position")


@dataclass(frozen=True, eq=False)
class Step:
    """One pre-treatment with checked parameters.

    ``planner(given, **parameters)`` makes its `Plan`. A step that learns from the data has a
    ``learner(spectra, axis, **parameters)``, whose arrays the planner gets beside, or in place
    of, the parameters. `learned` holds them by variable name, with "" for a DataArray.
    `ancillary` steps also take a Dataset's variables that have no bands. `sources` are the files
    of the training data, which saving must not replace.
    """

    name: str
    parameters: Mapping[str, Any]
    planner: Callable[..., Plan]
    learner: Callable[..., Learned] | None = None
    ancillary: bool = False
    dim: Dim = None
    variables: tuple[Hashable, ...] | None = None
    learned: Mapping[str, Learned] = field(default_factory=dict)
    orientation: Orientation | None = None
    sources: frozenset[Path] = frozenset()

    @property
    def is_fitted(self) -> bool:
        return self.learner is None or bool(self.learned)


class Family(Generic[R_co]):
    """The base of each family of methods. An accessor runs a step, and a pipeline appends it."""

    __slots__ = ()

    def _then(self, step: Step, dim: Dim, variables: Variables) -> R_co:
        raise NotImplementedError


_SHARED_PARAMETERS = """\
dim : hashable, optional
    The spectral dimension. Left out, it is found by its name or its coordinate's name.
variables : hashable or list, optional
    On a Dataset, the variables to treat. Left out, all numeric ones with that dimension.

Returns
-------
DataArray, Dataset or Pipeline
    The treated spectra, lazy if the input is. On a pipeline, a new one with this step added.

"""


def transform(method: F) -> F:
    """Make a method known to recipes, and add the parts of its docstring that all share."""
    SIGNATURES[method.__name__] = inspect.signature(method)
    if method.__doc__:
        text = inspect.cleandoc(method.__doc__)
        end = min(text.find(s) % len(text) for s in ("Notes\n-", "References\n-", "Examples\n-"))
        head = text[:end].rstrip()
        heading = "\n" if "Parameters\n-" in head else "\n\nParameters\n----------\n"
        method.__doc__ = head + heading + _SHARED_PARAMETERS + text[end:]
    return method
