"""The steps that are known by name, and the method that each becomes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Protocol, TypeVar, cast, overload

from spectrax.base.checks import names_its_variable_argument
from spectrax.transforms.step import BaseStep, Dim, Variables, signature_of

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
    end = min((text + s).index(s) for s in ("Notes\n-", "References\n-", "Examples\n-"))
    head = text[:end].rstrip()
    heading = "\n" if "Parameters\n-" in head else "\n\nParameters\n----------\n"
    return head + heading + _Y_PARAMETER * _takes_y(kind) + _SHARED_PARAMETERS + text[end:]
