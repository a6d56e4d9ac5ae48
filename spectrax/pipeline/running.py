"""Fitting steps to labelled spectra, and running them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError
from spectrax.engine.bridge import transform_values
from spectrax.labels.attrs import fresh_encoding, warn_if_undecoded, with_step
from spectrax.labels.other_variables import reassembled
from spectrax.labels.relabelling import labelled
from spectrax.labels.variables import one_spectral_variable
from spectrax.pipeline.datasets import LONE_BAND, blocks, dataset_axis
from spectrax.pipeline.planning import Program, orientation_of, plan_steps
from spectrax.pipeline.recipe import step_text
from spectrax.storage.provenance import read_from
from spectrax.transforms.step import Dim, Step, Variables

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


def scoped(step: Step, dim: Dim, variables: Variables) -> Step:
    """`step` for a named dimension and named variables. None leaves either as it is."""
    if not isinstance(dim, Hashable):
        raise ArgumentError(f"dim must name one dimension, got {shown(dim)}.")
    if variables is None:
        return step if dim is None else replace(step, dim=dim)
    several = isinstance(variables, Iterable) and not isinstance(variables, str)
    names: tuple[Any, ...] = tuple(cast(Iterable[Any], variables)) if several else (variables,)
    if not names or not all(isinstance(name, Hashable) for name in names):
        raise ArgumentError(f"variables must name one or more variables, got {shown(variables)}.")
    return replace(step, dim=step.dim if dim is None else dim, variables=names)


def fit_and_run(steps: Sequence[Step], data: Data, dim: Dim = None) -> Data:
    """Run `steps`, after fitting those that still have to learn."""
    dim = _common_dim(steps, dim)
    return _run(_fit(steps, data, dim), data, dim)[0]


def run_steps(steps: Sequence[Step], data: Data, dim: Dim = None) -> Data:
    return _run(steps, data, _common_dim(steps, dim))[0]


def fit_steps(steps: Sequence[Step], data: Data, dim: Dim = None) -> list[Step]:
    """Fit every step afresh, and note the unit and direction of the axis that each one gets."""
    dim = _common_dim(steps, dim)
    _axis(data, dim)  # refuses what is not spectra
    sources = frozenset(read_from(data))
    fresh = [replace(step, learned={}, orientation=None, sources=sources) for step in steps]
    fitted = []
    for step in _fit(fresh, data, dim):
        fitted.append(replace(step, orientation=orientation_of(_axis(data, dim))))
        data, dim = _run([step], data, dim, labels_only=True)
    return fitted


def _common_dim(steps: Sequence[Step], dim: Dim) -> Dim:
    """The dimension that the first step starts from. A later step may know it by a new name."""
    named = []
    for step in steps:
        named += [] if step.dim is None or step.dim in named else [step.dim]
        if step.name in ("convert_axis", "resample", "resample_fwhm"):
            break
    if len(named) > 1:
        raise ArgumentError(
            f"The steps name different dimensions ({listed(named)}). Use a pipeline for each."
        )
    return next(iter(named), None) if dim is None else dim


def _axis(data: xr.DataArray | xr.Dataset, dim: Dim) -> Axis:
    if isinstance(data, xr.Dataset):
        return dataset_axis(data, dim)
    return one_spectral_variable(data, None, dim)[1]


def _fit(steps: Sequence[Step], data: Data, dim: Dim) -> list[Step]:
    """Each step that has to learn does so in a pass of its own, on what the earlier steps give."""
    fitted: list[Step] = []
    done = 0
    for step in steps:
        if step.learner is not None and not step.learned:
            if fitted[done:]:
                data, dim = _run(fitted[done:], data, dim)
                done = len(fitted)
            axis = _axis(data, dim)
            if isinstance(data, xr.Dataset):
                parts = {str(name): part for name, part in blocks(data, axis, [step]).items()}
            else:
                _check_no_other_variables([step], data)
                parts = {"": (data, axis)}
            learned = {key: step.learner(*part, **step.parameters) for key, part in parts.items()}
            step = replace(step, learned=learned)
        fitted.append(step)
    return fitted


def _run(
    steps: Sequence[Step], data: Data, dim: Dim, labels_only: bool = False
) -> tuple[Data, Dim]:
    """The result, and `dim` as it is called there."""
    if not steps:
        _axis(data, dim)
        return data.copy(deep=False), dim
    if isinstance(data, xr.Dataset):
        for _, group in groupby(steps, key=lambda step: step.variables):
            data, after = _run_on_dataset(list(group), data, dataset_axis(data, dim), labels_only)
            dim = None if dim is None else after.name or after.dim
        return data, dim
    axis = _axis(data, dim)
    _check_no_other_variables(steps, data)
    program = plan_steps(steps, data, axis)
    after = program.axis
    result = labelled(_values(program, data, axis, labels_only), data, axis, after, program.attrs)
    return result, None if dim is None else after.name or after.dim


def _run_on_dataset(
    steps: Sequence[Step], dataset: xr.Dataset, axis: Axis, labels_only: bool
) -> tuple[xr.Dataset, Axis]:
    treated, after = {}, axis
    for name, (block, own) in blocks(dataset, axis, steps).items():
        ours = steps if own is axis else [replace(step, orientation=None) for step in steps]
        program = plan_steps(ours, block, own, in_dataset=True)
        after = program.axis if own is axis else after
        treated[name] = xr.Variable(
            [program.axis.dim if dim == own.dim else dim for dim in block.dims],
            _values(program, block, own, labels_only),
            program.attrs,
            fresh_encoding(block.encoding),
        )
    treated = {k: v.squeeze(LONE_BAND) if LONE_BAND in v.dims else v for k, v in treated.items()}
    result = reassembled(dataset, treated, axis, after)
    for step in steps:
        result.attrs = with_step(result.attrs, step_text(replace(step, dim=None), with_scope=True))
    return result, after


def _values(program: Program, spectra: xr.DataArray, axis: Axis, labels_only: bool) -> Any:
    if labels_only:
        shape = {**spectra.sizes, axis.dim: program.axis.size}
        return np.broadcast_to(np.nan, tuple(shape.values()))
    warn_if_undecoded(spectra)
    return transform_values(spectra, axis.dim, program.stages, program.references)


def _check_no_other_variables(steps: Sequence[Step], spectra: xr.DataArray) -> None:
    for step in steps:
        if step.variables is not None and spectra.name not in step.variables:
            raise ArgumentError(
                f"variables={list(step.variables)} chooses from a Dataset, but this is a "
                f"DataArray named {spectra.name!r}. Leave it out, or pass the Dataset."
            )
