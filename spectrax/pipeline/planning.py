"""A pipeline's steps, and the stages and labels that they give on an axis. No value is read."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base import errors
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, BandError, warn
from spectrax.engine.tiles import Stage, fused
from spectrax.labels.results import with_step, without_stale
from spectrax.pipeline.recipe import step_text
from spectrax.transforms.bands import converted_axis
from spectrax.transforms.linear_stages import take_stage
from spectrax.transforms.step import (
    BaseStep,
    Dim,
    Given,
    Learned,
    Plan,
    Units,
    Variables,
    require_image,
)

_MOST_KEPT = 8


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


class Program(NamedTuple):
    """`plans` has that of each step, with the step as text."""

    stages: list[Stage]
    references: list[Any]
    axis: Axis
    plans: list[tuple[Plan, str]]

    @property
    def is_plain(self) -> bool:
        """Whether compiled code treats each spectrum by itself, wherever it lies."""
        return not any(stage.references or stage.reach or stage.slow for stage in self.stages)

    def attrs(self, spectra: xr.DataArray) -> dict[Any, Any]:
        """Those of its result."""
        attrs = without_stale(spectra.attrs)
        for plan, text in self.plans:
            attrs = with_step(_described(attrs, plan, spectra), text)
        return attrs


class Programs:
    """The programs that one list of steps has had, by all that went into their planning.

    One that warned is not kept, so that each call warns. Threads may share this: at worst, two of
    them make the same plan.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Program, bool]] = {}

    def plan(self, steps: Sequence[BoundStep], spectra: xr.DataArray, start: Axis) -> Program:
        """As `plan_steps`. The result's axis may be shared, so no user must get its arrays."""
        is_simple = all(c.ndim == 1 and not is_lazy(c.data) for c in start.coords.values())
        if not is_simple or any(bound.step._reads_labels for bound in steps):
            return plan_steps(steps, spectra, start)
        key = (
            (spectra.dims, str(spectra.name), repr(spectra.attrs.get("units"))),
            (start.dim, start.name, start.size),
            *((name, _contents(coord)) for name, coord in start.coords.items()),
        )
        if (kept := self._kept.get(key)) is None:
            own, before = deepcopy(start), errors.last_warning
            program = plan_steps(steps, spectra, own)
            kept = program, program.axis is own
            if program.is_plain and errors.last_warning is before:
                self._kept = {**(self._kept if len(self._kept) < _MOST_KEPT else {}), key: kept}
        program, keeps_axis = kept
        return program._replace(axis=start) if keeps_axis else program


def _contents(coord: xr.Variable) -> Hashable:
    values = coord.values
    held = repr(values.tolist()) if values.dtype.hasobject else values.tobytes()
    return values.dtype, held, repr(coord.attrs), repr(coord.encoding)


def plan_steps(
    steps: Sequence[BoundStep], spectra: xr.DataArray, start: Axis, in_dataset: bool = False
) -> Program:
    if not start.size:
        raise BandError(f"The dimension {start.dim!r} has no bands. Check the selection.")
    stages: list[Stage] = []
    references: list[Any] = []
    axis, attrs, plans = start, spectra.attrs, []
    others = tuple(dim for dim in spectra.dims if dim != start.dim)
    turned = False
    for bound in steps:
        _check_coordinate_as_fitted(bound, axis)
        if bound.step.neighbouring_pixels:
            require_image(bound.name, spectra, others)
        turn, as_fitted = _as_fitted(axis, bound.orientation)
        turned, axis = turned or as_fitted is not axis, as_fitted
        units = None if attrs.get("units") is None else str(attrs["units"])
        learned = _learned(bound, spectra, in_dataset)
        plan = bound.step._plan(Given(axis, units, spectra, others, learned))
        for doubt in plan.doubts if bound.orientation is None else ():
            warn(doubt)
        stages += [*turn, *plan.stages]
        references += plan.references
        axis = plan.axis or axis
        attrs = _described(attrs, plan, spectra)
        plans.append((plan, step_text(bound.step)))
    if turned and axis.kept is not None and not any(p.step._relabels_axis for p in steps):
        # The bands are still the caller's, so they get the caller's order and unit back.
        order = np.argsort(axis.kept)
        stages.append(take_stage(order))
        axis = start if axis.size == start.size else start.take(axis.kept[order])
    return Program(fused(stages), references, axis, plans)


def orientation_of(axis: Axis) -> Orientation:
    return POSITIONS if axis.name is None else Orientation(axis.descending, axis.unit)


def _check_coordinate_as_fitted(bound: BoundStep, axis: Axis) -> None:
    """A derivative per band is not one per nm, and bands matched by position would hide that."""
    fitted = bound.orientation
    if not bound.step.uses_axis or fitted is None or (fitted == POSITIONS) == (axis.name is None):
        return
    problem = (
        f"with a coordinate, but {axis.dim!r} has none. Assign the band centres with assign_coords"
        if axis.name is None
        else f"by band position, but these spectra have the coordinate {axis.name!r}. Remove it "
        "with drop_vars, or fit on spectra that have it"
    )
    raise BandError(f"The step {step_text(bound.step)} was fitted {problem}.")


def _as_fitted(axis: Axis, fitted: Orientation | None) -> tuple[list[Stage], Axis]:
    """The axis in the unit and direction of the fit, on which limits, signs and scales depend."""
    if fitted is None or fitted == POSITIONS or axis.name is None:
        return [], axis
    if fitted.unit is not None and axis.unit is not None:
        axis = converted_axis(axis, fitted.unit)
    if axis.size == 1 or axis.descending == fitted.descending:
        return [], axis
    backwards = np.arange(axis.size)[::-1]
    return [take_stage(backwards)], axis.take(backwards)


def _learned(bound: BoundStep, spectra: xr.DataArray, in_dataset: bool) -> Learned:
    """What a step learned for these spectra, of all the variables that it was fitted on."""
    if not (bound.step._learns or (bound.step._measures and bound.learned)):
        return bound.learned.get("", {})
    if not bound.learned:
        raise ArgumentError(
            f"The step {bound.name} learns from data and is not fitted. Use "
            "pipeline.fit(training).transform(spectra), or pipeline.fit_transform(spectra)."
        )
    if str(spectra.name) in bound.learned:
        return bound.learned[str(spectra.name)]
    if "" in bound.learned or (len(bound.learned) == 1 and not in_dataset):
        return next(iter(bound.learned.values()))
    raise ArgumentError(
        f"The step {bound.name} was fitted on {listed(bound.learned)}, not on {spectra.name!r}. "
        "Rename the variable, or fit the pipeline on data that has it."
    )


def _described(attrs: dict[Any, Any], plan: Plan, spectra: xr.DataArray) -> dict[Any, Any]:
    """The attributes with the name and units that a plan gives its result."""
    if plan.long_name is not None:
        before = attrs.get("long_name")
        # rioxarray keeps one long_name for each band, as a tuple.
        before = before if isinstance(before, str) and before else spectra.name or "spectra"
        attrs = {**attrs, "long_name": plan.long_name.replace("{}", str(before))}
        attrs.pop("standard_name", None)
    elif plan.axis is not None and not isinstance(attrs.get("long_name", ""), str):
        attrs = {key: value for key, value in attrs.items() if key != "long_name"}
    if plan.units is None:
        return {key: value for key, value in attrs.items() if key != "units"}
    return attrs if plan.units is Units.UNCHANGED else {**attrs, "units": plan.units}
