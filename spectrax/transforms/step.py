"""What a step is: what it declares, is given and plans, and the named method that it becomes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from functools import cache
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    cast,
    overload,
)

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, names_its_variable_argument
from spectrax.base.errors import DataError
from spectrax.engine.tiles import Stage
from spectrax.labels.image_plane import Plane, image_dims
from spectrax.stats.moments import complete_spectra
from spectrax.stats.subsets import subsample_with_y

Dim = Hashable | None
Variables = Hashable | Iterable[Hashable] | None
Learned = Mapping[str, xr.DataArray]

_FEWEST_WITH_Y = 3
P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

STEPS: dict[str, type[BaseStep]] = {}
# In a recipe this stands for no step, so no step can have the name.
RAW = "raw"

_SELF = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
_SCOPE = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=name.title())
    for name in ("dim", "variables")
]
_Y = inspect.Parameter("y", inspect.Parameter.KEYWORD_ONLY, default=None, annotation="Any")
_Y_PARAMETER = """\
y : str, DataArray, array or list of those
    On the accessor, reference values or classes, given as to ``pls``. A pipeline gets them in
    `fit` instead, and a model gives those of each training fold.
"""
_SHARED_PARAMETERS = """\
dim : hashable, optional
    The spectral dimension. Left out, it is found by its name or its coordinate's name.
variables : hashable or list, optional
    On a Dataset or a tree, the variables to treat. Left out, all numeric ones with that dimension.

Returns
-------
DataArray, Dataset, DataTree or Pipeline
    The treated spectra, lazy if the input is. On a pipeline, a new one with this step added.

"""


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
    # Whether `_plan` looks at `given.spectra`, so that its plan holds for those spectra alone.
    _reads_labels = False
    # Whether it also takes a Dataset's variables that have no bands.
    _takes_ancillary = False
    # Whether it also takes a map, of classes or without bands, which then goes to `_on_map`.
    _takes_maps = False
    # Whether spectra from another file may need it, or not, to look like a calibration's.
    _prepares = False
    # Whether it only takes away noise or bands, unless it is asked for a derivative.
    _only_cleans = False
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
    def _keeps_quantity(cls, recorded: str) -> bool:
        """Whether reflectance is still reflectance after the step that a recipe records so."""
        return cls._prepares or (cls._only_cleans and "deriv" not in recorded)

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

    def _screened(self, spectra: xr.DataArray) -> xr.DataArray:
        """The spectra, with a warning if a step that `_converts` is given another quantity."""
        return spectra

    def _plan(self, given: Given) -> Plan:
        raise NotImplementedError

    def _on_map(self, image: xr.DataArray) -> xr.DataArray:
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


class StepTaker(Generic[R_co]):
    """What a step's method hands the step to. An accessor runs it, and a pipeline appends it."""

    __slots__ = ()

    def _then(self, step: BaseStep, dim: Dim, variables: Variables, y: Any = None) -> R_co:
        """Run or append `step`."""
        raise NotImplementedError


if TYPE_CHECKING:

    class _BoundMethod(Protocol[P, R_co]):
        @overload
        def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...
        @overload
        def __call__(self, *args: Any, dim: Dim, **kwargs: Any) -> R_co: ...
        @overload
        def __call__(self, *args: Any, variables: Variables, **kwargs: Any) -> R_co: ...
        @overload
        def __call__(self, *args: Any, y: Any, **kwargs: Any) -> R_co: ...

    class _Method(Protocol[P]):
        def __get__(self, owner: StepTaker[R], kind: type) -> _BoundMethod[P, R]: ...


def as_method(step: Callable[P, BaseStep]) -> _Method[P]:
    """Make a built-in step known to recipes and saved files, and give its method."""
    kind = cast(type[BaseStep], step)
    STEPS[kind.name] = kind
    return method_of(kind)


def method_of(kind: type[BaseStep]) -> Any:
    """A function that takes the step's arguments, `dim`, `variables` and, if it needs one, `y`."""

    def method(
        self: StepTaker[Any],
        /,
        *args: Any,
        dim: Dim = None,
        variables: Variables = None,
        **named: Any,
    ) -> Any:
        y = named.pop("y", None) if _takes_y(kind) else None
        return self._then(kind._called_with(args, named), dim, variables, y)

    method.__signature__ = method_signature(kind)  # type: ignore[attr-defined]
    method.__name__ = method.__qualname__ = kind.name
    method.__doc__ = kind.__doc__ and _with_shared_parameters(kind)
    return names_its_variable_argument(method)


def method_signature(kind: type[BaseStep]) -> inspect.Signature:
    parameters = [_SELF, *signature_of(kind).parameters.values(), *[_Y] * _takes_y(kind), *_SCOPE]
    return inspect.Signature(sorted(parameters, key=lambda parameter: parameter.kind))


def method_owners(base: Any = StepTaker) -> Iterator[type]:
    """Every class that has steps as its methods."""
    for subclass in base.__subclasses__():
        yield from (subclass, *method_owners(subclass))


def _takes_y(kind: type[BaseStep]) -> bool:
    return kind.needs_y and "y" not in signature_of(kind).parameters


def _with_shared_parameters(kind: type[BaseStep]) -> str:
    """A step's docstring, with the arguments and the result that all methods have."""
    text = inspect.cleandoc(kind.__doc__ or "")
    later = ("See Also\n-", "Notes\n-", "References\n-", "Examples\n-")
    end = min((text + title).index(title) for title in later)
    head = text[:end].rstrip()
    heading = "\n" if "Parameters\n-" in head else "\n\nParameters\n----------\n"
    return head + heading + _Y_PARAMETER * _takes_y(kind) + _SHARED_PARAMETERS + text[end:]
