"""The one way in for new spectra: the calibration's bands, its checks and its pre-treatment."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.matching import match_bands
from spectrax.axis.names import is_percent
from spectrax.axis.spectral_axis import Axis, axis_of, find_axis
from spectrax.base.arrays import all_nan, is_lazy, result_dtype
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.engine.tiles import Stage, run_stages
from spectrax.io.paths import source_files
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.quantity import OTHER_SCALE, Quantity, Scale, full_scale
from spectrax.labels.results import (
    are_objects,
    array_of,
    labels_except,
    on_bands,
    take_positions,
    units_of,
)
from spectrax.models.parts.stored import Layout, On, Part, Unsaved
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.planning import Programs
from spectrax.pipeline.recipe import recorded_steps
from spectrax.pipeline.running import Job, planned
from spectrax.pipeline.transfer_fitting import keeping_residuals
from spectrax.stats.components import project
from spectrax.stats.moments import complete_spectra
from spectrax.stats.subsets import measured_scale, with_scale_checked, with_scale_noted

Spectra = xr.DataArray | xr.Dataset
OnTable = Callable[[np.ndarray], np.ndarray]


class PerSpectrum(NamedTuple):
    """A `function` from a table to `width` float64 values for each row, and its `needed` bands."""

    function: OnTable
    width: int
    needed: np.ndarray


@dataclass(frozen=True, eq=False)
class Linear:
    """The function (table[:, needed] − mean) @ directions.T + offset."""

    needed: np.ndarray
    mean: np.ndarray
    directions: np.ndarray
    offset: Any

    def __call__(self, table: np.ndarray) -> np.ndarray:
        return project(self.needed, self.mean, self.directions, table) + self.offset

    def before(self, taps: tuple[np.ndarray, np.ndarray], bands: int) -> Linear:
        """The same function of the `bands` that go into a filter, which then need not run."""
        from spectrax.kernels.scores import before_filter

        directions = np.ascontiguousarray(self.directions)
        found = before_filter(*taps, np.flatnonzero(self.needed), directions, bands)
        needed, offset = found[-1] > 0, self.offset - directions @ self.mean
        return Linear(needed, np.zeros(needed.sum()), found[:-1].compress(needed, axis=1), offset)


class Treated:
    """Spectra after a pre-treatment, with the axis that they then have. It unpacks as those two.

    New spectra also keep what they were `before` it.
    """

    def __init__(self, spectra: xr.DataArray, axis: Axis, before: Treated | None = None) -> None:
        self._spectra, self.axis, self.before = spectra, axis, before

    def __iter__(self) -> Iterator[Any]:
        return iter((self.spectra, self.axis))

    @classmethod
    def by(cls, pipeline: Pipeline, spectra: xr.DataArray, axis: Axis) -> Treated:
        treated = pipeline.transform(spectra, dim=axis.key)
        if axis.name in treated.coords:
            return cls(treated, find_axis(treated, axis.name))
        return cls(treated, find_axis(treated, treated.dims[spectra.dims.index(axis.dim)]))

    @property
    def spectra(self) -> xr.DataArray:
        return self._spectra

    @property
    def labels(self) -> Treated:
        """With their attributes and their labels of each spectrum, but any bands and values."""
        return self

    @property
    def data(self) -> Any:
        """With the bands last."""
        return bands_last(self.spectra, self.axis.dim)

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of their results."""
        return result_dtype(self.labels.spectra.dtype)

    def labels_at(self, rows: np.ndarray) -> Treated:
        """The spectra at flat positions, with one band, which is enough to label results."""
        spectra, axis = self.labels
        return Treated(rows_of(spectra.isel({axis.dim: slice(1)}), axis, rows), axis)

    def map(self, function: OnTable, width: int, needed: np.ndarray) -> Any:
        """`width` float64 values for each spectrum, by a function of tables. Lazy if they are."""
        return self.map_all(PerSpectrum(function, width, needed))[0]

    def map_all(self, *wanted: PerSpectrum) -> list[Any]:
        """As `map` for each, in one pass over the spectra."""
        ends = list(accumulate((one.width for one in wanted), initial=0))
        joined = self._mapped([one.function for one in wanted], ends[-1])
        results = [joined[..., start:end] for start, end in pairwise(ends)]
        for one, result in zip(wanted, results, strict=True):
            self.warn_of_absent_bands(one.needed, result)
        return results

    def _mapped(self, functions: Sequence[OnTable], width: int) -> Any:
        return map_spectra(partial(_side_by_side, functions), self.data, width)

    def warn_of_absent_bands(self, needed: np.ndarray, result: Any) -> None:
        """Explain a result that is NaN throughout, as far as that is known without computing."""
        axis = self.axis
        absent = np.zeros(axis.size, bool)
        if not is_lazy(result):
            if not result.size or all_nan(result):
                present = complete_spectra(self.data.reshape(-1, axis.size))[0]
                absent = ~present & present.any()
                if present.any() and not absent[needed].any():
                    warn(
                        "The model's results are all NaN, since each spectrum misses some band "
                        "that it needs. Calibrate without the unreliable bands, by starting "
                        "preprocess with crop or drop_bands."
                    )
        else:
            absent = ~axis.good
        if (lacking := axis.values[absent & needed]).size:
            warn(
                f"The model needs {lacking.size} bands that these spectra lack or flag as bad, the "
                f"first at {lacking[0]:g}; where they are missing, its results are NaN. Calibrate "
                "without those bands, by starting preprocess with drop_bands."
            )


class _Pending(Treated):
    """New spectra that are treated piece by piece in each `map`, until someone asks for them."""

    def __init__(self, job: Job, before: Treated) -> None:
        self._job, self.axis, self.before = job, job.program.axis, before
        self._is_treated = False

    @property
    def spectra(self) -> xr.DataArray:
        if not self._is_treated:
            job = self._job
            if self.axis is not job.axis:  # a user may get them, and must not reach the plan
                job = job._replace(program=job.program._replace(axis=deepcopy(self.axis)))
            self._spectra, self._is_treated = job.result(), True
        return self._spectra

    @cached_property
    def labels(self) -> Treated:
        _, program, spectra, axis = self._job
        variable = spectra.variable.copy(deep=False)
        variable.attrs = program.attrs(spectra)
        coords = labels_except(spectra, lambda _, coord: axis.dim in coord.dims)
        return Treated(array_of(variable, *coords, spectra.name), axis)

    def _mapped(self, functions: Sequence[OnTable], width: int) -> Any:
        _, program, spectra, axis = self._job
        (*stages, last), dtype = program.stages, self.dtype
        takes_filter = last.taps and any(isinstance(one, Linear) for one in functions)
        if not program.is_plain or (self._is_treated and not takes_filter):
            return super()._mapped(functions, width)
        if last.taps and takes_filter:  # the filter took half of the time of a linear model's map
            bands = stages[-1].width if stages else axis.size
            functions = [
                one.before(last.taps, bands)
                if isinstance(one, Linear)
                else partial(_after, last, dtype, one)
                for one in functions
            ]
            first = partial(run_stages, stages, dtype=np.float64) if stages else None
        else:
            first = partial(run_stages, program.stages)
        data = bands_last(spectra, axis.dim)
        return map_spectra(partial(_side_by_side, functions), data, width, first)


def _after(stage: Stage, dtype: Any, function: OnTable, table: np.ndarray) -> np.ndarray:
    return function(run_stages([stage], table, dtype=dtype))


def _side_by_side(functions: Sequence[OnTable], table: np.ndarray) -> np.ndarray:
    return np.concatenate([function(table) for function in functions], axis=1, dtype=np.float64)


class TreatmentFit(NamedTuple):
    """A pipeline that was fitted to the `given` spectra, and what it makes of them.

    Lazy ones put their scale in `scales`, once a model has read them.
    """

    given: Treated
    pipeline: Pipeline
    treated: Treated
    scales: Sequence[Scale] = ()

    @classmethod
    def of(cls, preprocess: Any, spectra: xr.DataArray, axis: Axis) -> TreatmentFit:
        scales: list[Scale] = []
        fitted = Pipeline(preprocess).fit(spectra, dim=axis.key)
        noted = with_scale_noted(spectra, axis.dim, scales) if is_lazy(spectra.data) else spectra
        return cls(Treated(spectra, axis), fitted, Treated.by(fitted, noted, axis), scales)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs(Part):
    """What a model remembers of its calibration spectra, to check and treat new ones by.

    `mean` is the mean pre-treated spectrum, with NaN at the bands that the model ignores.
    `sources` are the files behind the spectra, which saving must never replace.
    """

    pipeline: Unsaved[Pipeline]
    sources: Unsaved[tuple[os.PathLike[str], ...]] = ()
    input_bands: Annotated[xr.DataArray, On()]
    mean: Annotated[xr.DataArray, On()]
    n_samples: int
    n_given: int
    input_recipe: str
    input_quantity: str | None = None
    of_objects: bool | None = None
    input_size: list[float] | None = None

    @classmethod
    def of(cls, fit: TreatmentFit, used: np.ndarray, mean: np.ndarray, count: int) -> Self:
        """For `count` valid spectra of a fit, whose `used` bands have this `mean`."""
        given, pipeline, treated, scales = fit
        attrs = treated.spectra.attrs
        about = units_of(attrs)
        if "long_name" in attrs:
            about["long_name"] = str(attrs["long_name"])
        return cls(
            sources=tuple(source_files(given.spectra)),
            mean=on_bands(mean, treated.axis, used).assign_attrs(about),
            n_samples=int(count),
            n_given=treated.spectra.size // treated.axis.size,
            of_objects=are_objects(given.spectra) or None,
            **_taken_in(given, pipeline, scales),
        )

    def for_instrument(self, standards: Treated, transfer: Pipeline, quantity: str) -> Self:
        """For spectra like the `standards`, which `transfer` turns into the model's `quantity`."""
        moved = replace(self, **_taken_in(standards, transfer.apply(self.pipeline)))
        ours, theirs = quantity, moved.input_quantity
        if ours and theirs and ours != theirs:
            warn(
                f"The model takes {ours}, but the new instrument's standards are labelled as "
                f"{theirs}, and a transfer is only linear. Convert them first, or correct their "
                "'long_name'."
            )
        of_objects = self.of_objects or are_objects(standards.spectra) or None
        return replace(moved, input_quantity=theirs or ours, of_objects=of_objects)

    @cached_property
    def bands(self) -> Axis:
        """Before the pre-treatment."""
        return axis_of(self.input_bands)

    @cached_property
    def treated_bands(self) -> Axis:
        return axis_of(self.mean)

    @cached_property
    def used(self) -> np.ndarray:
        """Which of the pre-treated bands the model uses."""
        return np.isfinite(self.mean.values)

    @property
    def layout(self) -> Layout:
        return Layout(self.treated_bands, self.used, self.n_samples, self.mean.attrs)

    @cached_property
    def quantity(self) -> str:
        """What it takes, if the calibration's labels or its own first conversion say so."""
        taken = [taken for taken, _ in _conversions(str(self.pipeline))]
        return self.input_quantity or (taken[0] if taken else "")

    @cached_property
    def converts_reflectance(self) -> bool:
        return _converts_reflectance(self.pipeline)

    def matched(self, obj: Any, dim: Hashable | None, variable: Hashable | None) -> Treated:
        """A user's spectra, put on the calibration's bands."""
        bands = self.bands
        if dim is None and bands.dim in getattr(obj, "dims", ()):
            dim = bands.key if bands.name in obj.coords else bands.dim
        spectra, axis = spectra_of(obj, variable, dim)
        positions = match_bands(bands, axis, "the new spectra", "the model's calibration")
        return Treated(relabelled(spectra, axis, positions, bands), bands)

    def checked(self, given: Treated) -> Treated:
        """Warn of what shows now. A lazy array is given back to warn of its values when read."""
        spectra, axis = given
        quantity = Quantity.of(spectra)
        doubt = self._other_treatment(quantity.recipe) or self._other_quantity(_name_of(quantity))
        if doubt:
            warn(doubt)
        if doubt or self.input_size is None:
            return given
        unit = full_scale(spectra.attrs.get("units")) if self.converts_reflectance else 1
        scale = Scale(*np.multiply(self.input_size, unit))
        message = partial(_other_scale, scale)
        return Treated(with_scale_checked(spectra, axis.dim, scale, message), axis)

    def with_residuals(self, treated: Treated) -> Treated | None:
        """New spectra with what a direct standardisation drops of them, or None without one."""
        if self._keeping_residuals is None or treated.before is None:
            return None
        return Treated.by(self._keeping_residuals, *treated.before)

    @cached_property
    def _keeping_residuals(self) -> Pipeline | None:
        return keeping_residuals(self.pipeline)

    @cached_property
    def _programs(self) -> Programs:
        return Programs()

    def treat(self, given: Treated) -> Treated:
        """Spectra that are on the calibration's bands already, pre-treated."""
        spectra, axis = given
        if steps := self.pipeline._steps:
            treated: Treated = _Pending(planned(steps, spectra, axis.key, self._programs), given)
        else:
            treated = Treated(spectra.copy(deep=False), find_axis(spectra, axis.key), given)
        match_bands(self.treated_bands, treated.axis, "the pre-treated spectra", "the model")
        ours, theirs = self.mean.attrs.get("units"), treated.labels.spectra.attrs.get("units")
        if ours and theirs and is_percent(ours) != is_percent(theirs):
            warn(
                f"The model's spectra have the units {ours!r}, and these have {theirs!r}. Scale "
                "them by 100 and correct their 'units' attribute."
            )
        return treated

    def summary(self) -> dict[str, str]:
        count = f"{self.n_samples}"
        if self.n_given > self.n_samples:
            count += f" valid of {self.n_given}"
        recipe = str(self.pipeline) or "none"
        return {"spectra": count, "bands": self.bands.describe(), "preprocess": recipe}

    def _other_treatment(self, theirs: str) -> str | None:
        """A warning's text, if spectra with this recipe were not prepared as the calibration's."""
        ours = self.input_recipe
        a, b = ([s for s in recorded_steps(text) if not s[1]._prepares] for text in (ours, theirs))
        # An array, such as the reference that the calibration's msc learned, cannot be compared.
        if len(a) == len(b) and all(
            one == other or (kind is other_kind and "<array>" in one + other)
            for (one, kind), (other, other_kind) in zip(a, b, strict=True)
        ):
            return None
        ours, theirs = (
            f"the pre-treatment {text!r}" if text else "no pre-treatment" for text in (ours, theirs)
        )
        return (
            f"The model was given spectra with {ours}, but these have {theirs}, by their "
            "'nir_recipe' attribute. Prepare both alike; the model applies its own preprocess "
            "steps itself."
        )

    def _other_quantity(self, theirs: str) -> str | None:
        """A warning's text, if spectra of this quantity are not what the model takes."""
        ours = self.quantity
        # Where the calibration spectra needed converting, unlabelled ones probably do too.
        made = _conversions(self.input_recipe)
        unconverted = not theirs and any(taken and given == ours for taken, given in made)
        if not ours or not (unconverted or theirs not in ("", ours)):
            return None
        return (
            f"The model takes {ours}, but these spectra are "
            f"{f'labelled as {theirs}' if theirs else 'not labelled as such'}. Convert them, with "
            f"flat_field, absorbance or reflectance, or if they are {ours}, say so in their "
            "'long_name' attribute."
        )


def relabelled(
    spectra: xr.DataArray, axis: Axis, positions: np.ndarray, bands: Axis
) -> xr.DataArray:
    """Spectra under the labels of `bands`, which they have at `positions`. Nothing is copied."""
    if (positions != np.arange(axis.size)).any():
        spectra = spectra.isel({axis.dim: positions})
    labels = {*axis.coords, bands.dim, bands.name} - {"good_band"}
    coords, indexes = labels_except(spectra, lambda name, _: name in labels)
    spectra = array_of(spectra.variable, coords, indexes, spectra.name)
    if axis.dim != bands.dim:
        spectra = spectra.rename({axis.dim: bands.dim})
        coords, indexes = labels_except(spectra, lambda *_: False)
    theirs = labels_except(bands.labelled, lambda *_: False)
    return array_of(spectra.variable, coords | theirs[0], indexes | theirs[1], spectra.name)


def rows_of(spectra: xr.DataArray, axis: Axis, rows: np.ndarray) -> xr.DataArray:
    """The spectra at flat positions, as a table. A table keeps its own dimension's name."""
    others = tuple(d for d in spectra.dims if d != axis.dim)
    if len(others) == 1:
        return spectra.isel({others[0]: rows}).transpose(others[0], axis.dim)
    return take_positions(spectra, others, rows)


def _taken_in(given: Treated, pipeline: Pipeline, scales: Sequence[Scale] = ()) -> dict[str, Any]:
    """The fields of `Inputs` that describe spectra before `pipeline`. Lazy ones are not read."""
    spectra, axis = given
    quantity = Quantity.of(spectra)
    scale = next(iter(scales), None) if is_lazy(spectra.data) else measured_scale(given.data)
    unit = full_scale(spectra.attrs.get("units")) if _converts_reflectance(pipeline) else 1
    return {
        "pipeline": pipeline,
        "input_bands": axis.label(np.arange(axis.size)),
        "input_recipe": quantity.recipe,
        "input_quantity": _name_of(quantity),
        "input_size": scale and [size / unit for size in scale],
    }


def _name_of(quantity: Quantity) -> str:
    """By the label, or else by the last conversion in the recipe."""
    made = [given for _, given in _conversions(quantity.recipe)]
    return quantity.saved_name or (made[-1] if made else "")


def _conversions(recipe: str) -> list[tuple[str, str]]:
    """The quantities that its converting steps each take and give."""
    return [kind._converts for _, kind in recorded_steps(recipe) if any(kind._converts)]


def _converts_reflectance(pipeline: Pipeline) -> bool:
    """Whether one of its steps takes percent as such."""
    return any(taken == "reflectance" for taken, _ in _conversions(str(pipeline)))


def _other_scale(expected: Scale, misfit: str) -> str:
    """A warning's text, for spectra that are far "larger" or "smaller" than `expected`."""
    advice = (
        "They may be raw counts, which need flat_field (--white), or percent for fractions"
        if misfit == "larger"
        else "They may be fractions for percent, or reflectance for raw counts"
    )
    return (
        f"The model was calibrated on values of about {expected.typical:.3g}, and these are over "
        f"{OTHER_SCALE} times {misfit}. {advice}. Put them on the calibration's scale, and state "
        "any percent in their 'units' attribute."
    )
