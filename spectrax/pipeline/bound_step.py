"""A step of a pipeline, bound to what it applies to and to what fitting gave it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError
from spectrax.pipeline.recipe import step_text
from spectrax.transforms.step import BaseStep, Dim, Learned, Variables


class Orientation(NamedTuple):
    """The direction and unit of the axis that a step was fitted on."""

    descending: bool
    unit: str | None


# The orientation of an axis without a coordinate.
POSITIONS = Orientation(False, "position")


@dataclass(frozen=True, eq=False)
class BoundStep:
    """`learned` holds a step's arrays by variable name, with "" for a DataArray.

    `sources` are the files of the training data, which saving must not replace.
    """

    step: BaseStep
    dim: Dim = None
    variables: tuple[Hashable, ...] | None = None
    learned: Mapping[str, Learned] = field(default_factory=dict)
    orientation: Orientation | None = None
    sources: frozenset[Path] = frozenset()

    @property
    def name(self) -> str:
        return type(self.step).name

    @property
    def is_fitted(self) -> bool:
        return not self.step._learns or bool(self.learned)

    @property
    def is_kept(self) -> bool:
        """Whether another fit leaves it as it is."""
        return self.step.keeps_learned and bool(self.learned)

    def scoped(self, dim: Dim, variables: Variables) -> Self:
        """For a named dimension and named variables. None leaves either as it is."""
        if not isinstance(dim, Hashable):
            raise ArgumentError(f"dim must name one dimension, got {shown(dim)}.")
        if variables is None:
            return self if dim is None else replace(self, dim=dim)
        several = isinstance(variables, Iterable) and not isinstance(variables, str)
        names = tuple(cast(Iterable[Any], variables)) if several else (variables,)
        if not names or not all(isinstance(name, Hashable) for name in names):
            raise ArgumentError(
                f"variables must name one or more variables, got {shown(variables)}."
            )
        return replace(self, dim=self.dim if dim is None else dim, variables=names)

    def __str__(self) -> str:
        return step_text(self.step, dim=self.dim, variables=self.variables and list(self.variables))
