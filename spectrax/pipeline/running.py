"""Fitting steps to a DataArray or to a Dataset's variables, and running them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES
from spectrax.axis.spectral_axis import Axis, find_axis, find_dim
from spectrax.base.arrays import all_nan, is_lazy
from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import ArgumentError, BandError, warn
from spectrax.engine.bridge import transform_values
from spectrax.io.paths import source_files
from spectrax.labels.intake import without_quantities
from spectrax.labels.per_spectrum import response_table, with_variables
from spectrax.labels.relabelling import labelled, reassembled
from spectrax.labels.results import fresh_encoding, warn_if_undecoded, with_step
from spectrax.labels.variables import (
    band_descriptions,
    one_spectral_variable,
    require_numbers,
    spectral_variables,
    with_centres_as_coordinate,
)
from spectrax.pipeline.maps import is_for_maps, run_on_maps
from spectrax.pipeline.planning import BoundStep, Program, Programs, orientation_of, plan_steps
from spectrax.transforms.step import Dim, Learned

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
# Stands in for the bands of a Dataset's variable that has none.
_LONE_BAND = "band_of_one"


def fit_and_run(steps: Sequence[BoundStep], data: Data, dim: Dim = None, y: Any = None) -> Data:
    """Run `steps`, after fitting those that still have to learn."""
    data, dim = starting_point(steps, data, dim)
    return _run(_fit(steps, data, dim, y), data, dim)[0]


def fit_unfitted(
    steps: Sequence[BoundStep], data: Data, dim: Dim = None, y: Any = None
) -> list[BoundStep]:
    """The steps as `fit_and_run` would run them."""
    return _fit(steps, *starting_point(steps, data, dim), y)


def run_steps(steps: Sequence[BoundStep], data: Data, dim: Dim = None) -> Data:
    return _run(steps, *starting_point(steps, data, dim))[0]


def fit_steps(steps: Sequence[BoundStep], data: Data, dim: Dim, y: Any) -> list[BoundStep]:
    """Fit the steps afresh, and note the unit and direction of the axis that each one gets."""
    data, dim = starting_point(steps, data, dim)
    sources = frozenset(source_files(data))
    fresh = [
        p if p.is_kept else replace(p, learned={}, orientation=None, sources=sources) for p in steps
    ]
    fitted = []
    for bound in _fit(fresh, data, dim, y):
        if is_for_maps(bound, data, dim):
            fitted.append(bound)
            continue
        axis = _axis(data, dim)
        if noted := bound.step._noted(data, axis):
            bound = replace(bound, learned={"": noted})
        fitted.append(replace(bound, orientation=bound.orientation or orientation_of(axis)))
        data, dim = _run([bound], data, dim, labels_only=True)
    return fitted


def starting_point(steps: Sequence[BoundStep], data: Data, dim: Dim) -> tuple[Data, Dim]:
    """The spectra, and the dimension that they start with. A later step may know it by another."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        one_spectral_variable(data)  # refuses it
    named = []
    for bound in steps:
        named += [] if bound.dim is None or bound.dim in named else [bound.dim]
        if bound.step._may_rename_axis:
            break
    if len(named) > 1:
        raise ArgumentError(
            f"The steps name different dimensions ({listed(named)}). Use a pipeline for each."
        )
    if dim is None and named:
        dim = named[0]
        # A fitted step takes its bands in another unit, which gives them another name.
        is_fitted = all(bound.orientation for bound in steps)
        if (
            is_fitted
            and str(dim).lower() in PHYSICAL_NAMES
            and dim not in {*data.dims, *data.coords}
        ):
            dim = None
    return without_quantities(data), dim


def _axis(data: xr.DataArray | xr.Dataset, dim: Dim) -> Axis:
    if isinstance(data, xr.Dataset):
        return dataset_axis(data, dim)
    return one_spectral_variable(data, None, dim)[1]


def _fit(steps: Sequence[BoundStep], data: Data, dim: Dim, y: Any) -> list[BoundStep]:
    """Each step that has to learn does so in a pass of its own, on what the earlier steps give."""
    for bound in steps:
        if bound.step.needs_y and not bound.is_fitted and y is None:
            raise ArgumentError(
                f"The step {bound.name} learns from reference values. Give them as y= to its "
                "method, to nir.apply or to Pipeline.fit, or as --y to spectrax fit, or use it in "
                "a calibration."
            )
    fitted: list[BoundStep] = []
    done = 0
    for bound in steps:
        if not bound.is_fitted:
            if fitted[done:]:
                data, dim = _run(fitted[done:], data, dim)
                done = len(fitted)
            bound = replace(bound, learned=_learn(bound, data, _axis(data, dim), y))
        fitted.append(bound)
    return fitted


def _learn(bound: BoundStep, data: Data, axis: Axis, y: Any) -> dict[str, Learned]:
    if isinstance(data, xr.Dataset):
        parts = {str(name): part for name, part in _treated_variables(data, axis, [bound]).items()}
    else:
        _check_no_other_variables([bound], data)
        parts = {"": (data, axis)}
    learned = {}
    for key, (spectra, own) in parts.items():
        if bound.step.needs_y or bound.step._measures:
            spectra = with_variables(data, spectra, own.dim)
        table = response_table(spectra, own.dim, y) if bound.step.needs_y else None
        learned[key] = bound.step._learn(spectra, own, table)
    return learned


def measured(steps: Sequence[BoundStep], data: Data, dim: Dim) -> list[BoundStep]:
    """The steps, with what some of them take from this very scan."""
    ready: list[BoundStep] = []
    for bound in steps:
        if bound.step._measures and not bound.learned:
            given, own = _run(ready, data, dim)
            bound = replace(bound, learned=_learn(bound, given, _axis(given, own), None))
        ready.append(bound)
    return ready


def _run(
    steps: Sequence[BoundStep], data: Data, dim: Dim, labels_only: bool = False
) -> tuple[Data, Dim]:
    """The result, and `dim` as it is called there."""
    if not steps:
        _axis(data, dim)
        return data.copy(deep=False), dim
    for i, bound in enumerate(steps):
        if is_for_maps(bound, data, dim):
            data, dim = _run(steps[:i], data, dim, labels_only) if i else (data, dim)
            data, rest = run_on_maps(bound, data), steps[i + 1 :]
            return _run(rest, data, dim, labels_only) if rest else (data, dim)
    steps = steps if labels_only else measured(steps, data, dim)
    if isinstance(data, xr.Dataset):
        for _, group in groupby(steps, key=lambda bound: bound.variables):
            data, after = run_on_dataset(list(group), data, dataset_axis(data, dim), labels_only)
            dim = None if dim is None else after.key
        return data, dim
    job = Job.of(steps, data, dim)
    if not labels_only:
        warn_if_undecoded(data)
        job = job._replace(spectra=_screened(steps, data))
    return job.result(labels_only), None if dim is None else job.program.axis.key


def _screened(steps: Sequence[BoundStep], spectra: xr.DataArray) -> xr.DataArray:
    """Let the first step that converts the spectra judge them, if they reach it on their scale."""
    for i, bound in enumerate(steps):
        if any(bound.step._converts):
            # A transfer, which keeps what it learned, gives the scale of another instrument.
            kept = (p.step._keeps_quantity(str(p)) and not p.step.keeps_learned for p in steps[:i])
            return bound.step._screened(spectra) if all(kept) else spectra
    return spectra


class Job(NamedTuple):
    """Steps that are planned for a DataArray, with every check made that its labels allow."""

    steps: Sequence[BoundStep]
    program: Program
    spectra: xr.DataArray
    axis: Axis

    @classmethod
    def of(
        cls, steps: Sequence[BoundStep], spectra: xr.DataArray, dim: Dim, plan: Any = plan_steps
    ) -> Self:
        axis = _axis(spectra, dim)
        _check_no_other_variables(steps, spectra)
        return cls(steps, plan(steps, spectra, axis), spectra, axis)

    def result(self, labels_only: bool = False) -> xr.DataArray:
        _, program, spectra, axis = self
        values = _values(*self, labels_only)
        return labelled(values, spectra, axis, program.axis, program.attrs(spectra))


def planned(steps: Sequence[BoundStep], spectra: xr.DataArray, dim: Dim, kept: Programs) -> Job:
    """What `run_steps` does before it computes, with a plan that may have been `kept`."""
    spectra, dim = starting_point(steps, spectra, dim)
    job = Job.of(measured(steps, spectra, dim), spectra, dim, kept.plan)
    warn_if_undecoded(spectra)
    return job


def run_on_dataset(
    steps: Sequence[BoundStep], dataset: xr.Dataset, axis: Axis, labels_only: bool = False
) -> tuple[xr.Dataset, Axis]:
    """The result of fitted steps that name the same variables, and its axis."""
    treated, after = {}, None
    for name, (block, own) in _treated_variables(dataset, axis, steps).items():
        ours = steps if own is axis else [replace(bound, orientation=None) for bound in steps]
        program = plan_steps(ours, block, own, in_dataset=True)
        if own is axis:
            _check_same_bands(steps, name, program.axis, after)
            after = program.axis
        if not labels_only:
            warn_if_undecoded(block)
            block = _screened(ours, block)
        treated[name] = xr.Variable(
            [program.axis.dim if dim == own.dim else dim for dim in block.dims],
            _values(ours, program, block, own, labels_only),
            program.attrs(block),
            fresh_encoding(block.encoding),
        )
    treated = {k: v.squeeze(_LONE_BAND) if _LONE_BAND in v.dims else v for k, v in treated.items()}
    after = after or axis
    result = reassembled(dataset, treated, axis, after)
    for bound in steps:
        result.attrs = with_step(result.attrs, str(replace(bound, dim=None)))
    return result, after


def _check_same_bands(
    steps: Sequence[BoundStep], name: Hashable, axis: Axis, earlier: Axis | None
) -> None:
    """Each variable is fitted by itself, so a step that learns may keep other bands of each."""
    learners = [bound.name for bound in steps if bound.learned]
    if learners and earlier is not None and not np.array_equal(axis.values, earlier.values):
        raise BandError(
            f"After {listed(learners)}, {name!r} has other bands than the variables before it, "
            "but a Dataset has one set of bands. Choose one with variables=, or fit a pipeline to "
            "one variable and transform the Dataset with it."
        )


def _values(
    steps: Sequence[BoundStep],
    program: Program,
    spectra: xr.DataArray,
    axis: Axis,
    labels_only: bool,
) -> Any:
    """The treated values. With `labels_only`, a blank of their shape that costs nothing."""
    if labels_only:
        shape = {**spectra.sizes, axis.dim: program.axis.size}
        return np.broadcast_to(np.nan, tuple(shape.values()))
    values = transform_values(spectra, axis.dim, program.stages, program.references)
    if not is_lazy(values) and all_nan(values):
        _explain_all_nan(steps, spectra, axis)
    return values


def warn_if_lazy_result_is_nan(result: xr.DataArray, steps: Sequence[BoundStep]) -> None:
    """For batch jobs, whose results nobody looks at. It mostly computes just one block."""
    if not (steps and is_lazy(result.data) and result.size):
        return
    blocks = list(np.ndindex(result.data.numblocks))
    for share in (0.5, 0.25, 0.75, 0.1, 0.9)[: len(blocks)]:
        if not all_nan(result.data.blocks[blocks[int(share * len(blocks))]].compute()):
            return
    if len(blocks) == 1 or result.isnull().all():
        warn(f"The result is all NaN.{_why_nan(steps)}")


def _why_nan(steps: Sequence[BoundStep]) -> str:
    """Sentences on where these steps give NaN."""
    causes = [f" {p.name} gives NaN where {p.step._nan_where}." for p in steps if p.step._nan_where]
    return (
        "".join(dict.fromkeys(causes)) + " Check the order of the steps, and drop bad bands first."
    )


def _explain_all_nan(steps: Sequence[BoundStep], spectra: xr.DataArray, axis: Axis) -> None:
    """Name the first step that leaves nothing. Empty and constant spectra need no explaining."""
    finite = spectra.where(np.isfinite(spectra))
    if not (finite.fillna(-np.inf).max([axis.dim]) > finite.fillna(np.inf).min([axis.dim])).any():
        return
    for count, bound in enumerate(steps, 1):
        if count < len(steps):
            program = plan_steps(steps[:count], spectra, axis)
            if not all_nan(transform_values(spectra, axis.dim, program.stages, program.references)):
                continue
        warn(f"The result is all NaN from the step {bound.name} on.{_why_nan([bound])}")
        return


def _check_no_other_variables(steps: Sequence[BoundStep], spectra: xr.DataArray) -> None:
    for bound in steps:
        if bound.variables is not None and spectra.name not in bound.variables:
            raise ArgumentError(
                f"variables={list(bound.variables)} chooses from a Dataset, but this is a "
                f"DataArray named {spectra.name!r}. Leave it out, or pass the Dataset."
            )


def dataset_axis(dataset: xr.Dataset, dim: Dim) -> Axis:
    """The spectral axis, with the data variables that describe the bands among its coordinates."""
    dataset = with_centres_as_coordinate(dataset)
    describing = band_descriptions(dataset, find_dim(dataset, dim))
    return find_axis(dataset.set_coords(describing) if describing else dataset, dim)


def _treated_variables(
    dataset: xr.Dataset, axis: Axis, steps: Sequence[BoundStep]
) -> dict[Hashable, tuple[xr.DataArray, Axis]]:
    """The variables that `steps` treat, each with its axis. The steps must name the same ones."""
    spectral = spectral_variables(dataset, axis.dim)
    names = spectral if steps[0].variables is None else steps[0].variables
    if not names:
        raise ArgumentError(
            f"No numeric variable has the dimension {axis.dim!r}; the variables are "
            f"{listed(dataset.data_vars)}. Name the spectral dimension with dim=."
        )
    samples = {dim for name in spectral for dim in dataset.variables[name].dims}
    chosen = {}
    for name in names:
        if name not in dataset.data_vars:
            hint = " It is a coordinate: call reset_coords first." if name in dataset.coords else ""
            raise ArgumentError(
                f"There is no variable {name!r}; the variables are {listed(dataset.data_vars)}."
                + (hint or suggestion(name, dataset.data_vars))
            )
        block = dataset[name]
        require_numbers(block)
        if name in spectral:
            chosen[name] = block, axis
            continue
        own = [dim for dim in block.dims if dim not in samples]
        allowed = all(bound.step._takes_ancillary for bound in steps)
        if axis.dim in block.dims or len(own) > 1 or not allowed:
            raise ArgumentError(
                f"The variable {name!r} does not hold spectra along {axis.dim!r}; those that do "
                f"are {listed(spectral)}. Leave it out of variables=."
            )
        block = block if own else block.expand_dims(_LONE_BAND, -1)
        chosen[name] = block, find_axis(block, own[0] if own else _LONE_BAND)
    return chosen
