"""Comparing with a few named spectra: the angles to references, and abundances of endmembers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_dim
from spectrax.base.arrays import all_nan, is_lazy
from spectrax.base.checks import choice, shown
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.bridge import transform_values
from spectrax.engine.tiles import Stage
from spectrax.kernels.angles_and_abundances import (
    abundances,
    angles,
    orthogonalise,
    subset_solutions,
    zero_padded,
)
from spectrax.kernels.missing import rounding
from spectrax.labels.join import Rows, tells_apart
from spectrax.labels.quantity import OTHER_SCALE, Scale
from spectrax.labels.results import (
    LAYERS,
    SAMPLE,
    marked_as_layers,
    numbered,
    only_variable,
    per_spectrum_dataset,
    warn_if_undecoded,
)
from spectrax.labels.variables import spectral_variables, with_centres_as_coordinate
from spectrax.stats.components import TOO_LARGE
from spectrax.stats.subsets import with_scale_checked
from spectrax.transforms.spectrum_arguments import as_labelled, matched, warn_of_other_scale

CONSTRAINTS = ("none", "nonnegative", "full")


@dataclass(frozen=True)
class Known:
    """A few spectra as float64 `rows` on the bands of the data, with NaN where they have none.

    `names` is their coordinate. `is_single` tells that one spectrum was given by itself, and
    `given` holds the types and attributes that they had.
    """

    noun: str
    rows: np.ndarray
    names: xr.Variable
    is_single: bool
    given: list[xr.DataArray]

    def name(self, position: int) -> str:
        return f"{self.noun} {shown(self.names.values[position])}"


def spectral_angle(spectra: xr.DataArray, axis: Axis, references: Any) -> xr.DataArray:
    known = _known_spectra("reference", references, spectra, axis)
    has, rows = np.isfinite(known.rows).astype(np.float64), np.nan_to_num(known.rows)
    for position in np.flatnonzero(~rows.any(axis=1) | (has.sum(axis=1) < 2))[:1]:
        raise DataError(
            f"The {known.name(position)} is zero throughout or has only one band, so it has no "
            "direction to measure an angle from. Leave it out."
        )
    rows /= np.abs(rows).max(axis=1, keepdims=True)  # so that no square overflows
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    stage = Stage(angles, len(rows), (zero_padded(rows), zero_padded(has), bool(has.all())))
    attrs = {"long_name": "spectral angle", "units": "rad"}
    return _for_each_known(spectra, axis, known, stage, "angle", attrs, "spectral_angle")


def unmix(spectra: xr.DataArray, axis: Axis, endmembers: Any, constraint: str) -> xr.DataArray:
    constraint = choice("constraint", constraint, CONSTRAINTS)
    known = _known_spectra("endmember", endmembers, spectra, axis)
    sums_to_one = constraint == "full"
    if sums_to_one and len(known.rows) < 2:
        raise ArgumentError(
            "Abundances that sum to 1 need at least two endmembers. Give more, or use "
            "constraint='nonnegative'."
        )
    has = np.isfinite(known.rows).all(axis=0)
    rows, weights = np.ascontiguousarray(np.where(has, known.rows, 0)), has.astype(np.float64)
    # Whole numbers are exact, but floats are only as distinct as their rounding lets them be.
    tolerance = 4 * max(
        float(rounding(part.dtype if part.dtype.kind == "f" else np.dtype(np.float64)))
        for part in known.given
    )
    triangle = _triangle_if_distinct(known, rows, weights, sums_to_one, tolerance)
    if sums_to_one and (scale := Scale.of(rows[:, has])):
        # On another scale, every pixel would silently become the brightest or darkest endmember.
        # Any of them may be the usual one in a scene, so the brightest sets what is expected.
        expected, message = Scale(scale.largest, scale.largest), partial(_scale_warning, scale)
        spectra = with_scale_checked(spectra, axis.dim, expected, message, may_be_dark=True)
    warn_of_other_scale("the first endmember", known.given[0], spectra.attrs.get("units"))
    origin = np.where(has, sums_to_one * rows[0], np.nan)
    bounded = constraint != "none"
    solutions = subset_solutions(triangle, bounded, sums_to_one)
    arguments = (rows, origin, bounded, sums_to_one, tolerance, solutions)
    stage, attrs = Stage(abundances, len(rows), arguments), {"long_name": "abundance", "units": "1"}
    step = f"unmix(constraint={constraint!r})"
    return _for_each_known(spectra, axis, known, stage, "abundance", attrs, step)


def _known_spectra(noun: str, value: Any, spectra: xr.DataArray, axis: Axis) -> Known:
    """`noun` is "reference" or "endmember", and names their dimension where they bring none."""
    dim: Hashable = noun
    names, parts = _parts(noun, value)
    if not parts:
        raise ArgumentError(f"{noun}s holds no spectra. Give at least one.")
    given = [_on_bands(noun, part, axis, 1 if names is not None else 2) for part in parts]
    rows = np.vstack([part.values.astype(np.float64) for part in given])
    coordinate = None
    if isinstance(value, pd.DataFrame):
        index = _names_down(value).index
        names = None if index.equals(pd.RangeIndex(len(index))) else index.tolist()
    elif isinstance(value, xr.DataArray | xr.Dataset) and given[0].ndim == 2:
        own = given[0].dims[0]
        # A table of the results, such as that of per_object, needs "sample" for its rows.
        dim = noun if own in {*spectra.dims, *spectra.coords, SAMPLE, "dim_0"} else own
        coordinate = _text_index(given[0], dim)
        names = _row_names(given[0]) if coordinate is None else None
    if names is not None and any(isinstance(name, tuple) for name in names):
        names = [str(name) for name in names]
    if coordinate is None:
        coordinate = numbered(len(rows), str(dim)) if names is None else xr.Variable((dim,), names)
    is_single = len(parts) == 1 and given[0].ndim == 1 and parts[0] is value
    rows[np.isinf(rows)] = np.nan
    known = Known(noun, rows, coordinate, is_single, given)
    for position in np.flatnonzero(np.isnan(rows).all(axis=1))[:1]:
        raise DataError(
            f"The {known.name(position)} has no values. If it is the mean of a region, check "
            "that the region holds valid pixels."
        )
    return known


def _for_each_known(
    spectra: xr.DataArray,
    axis: Axis,
    known: Known,
    stage: Stage,
    name: str,
    attrs: dict[str, str],
    step: str,
) -> xr.DataArray:
    """Run `stage`, which gives a number for each known spectrum, and label its result."""
    warn_if_undecoded(spectra)
    (dim,) = known.names.dims
    ordered = spectra if spectra.dims[-1] == axis.dim else spectra.transpose(..., axis.dim)
    values = transform_values(ordered, axis.dim, [stage], [])
    if not is_lazy(values) and all_nan(values) and np.isfinite(spectra.values).any():
        warn(
            f"The result of {step} is all NaN. Check that the spectra have values other than 0, "
            f"at enough of the bands where the {known.noun}s have theirs."
        )
    variables = {name: (values[..., 0] if known.is_single else values, attrs | {LAYERS: str(dim)})}
    names = None if known.is_single else marked_as_layers(known.names)
    return only_variable(per_spectrum_dataset(spectra, axis.dim, variables, step, names))


def _parts(noun: str, value: Any) -> tuple[Any, list[Any]]:
    """Names and single spectra, or else no names and one array."""
    if isinstance(value, xr.Dataset):
        value = with_centres_as_coordinate(value)
        own = spectral_variables(value, find_dim(value))
        if any(value[name].ndim > 1 for name in own):
            return None, [value]
        return own, [value[name] for name in own]
    if isinstance(value, Mapping):
        return list(value), list(value.values())
    if isinstance(value, list | tuple) and all(
        isinstance(one, xr.DataArray | pd.Series) and one.ndim for one in value
    ):
        return _own_names(value), list(value)
    return None, [_names_down(value) if isinstance(value, pd.DataFrame) else value]


def _text_index(table: xr.DataArray, dim: Hashable) -> xr.Variable | None:
    """Its rows' own index, if that names them along `dim`. Making one anew slows a small image."""
    index = table.coords.variables.get(dim)
    if index is None or index.dims != (dim,) or dim != table.dims[0]:
        return None
    if index.dtype.kind != "U" or not index.to_index().is_unique:
        return None
    index = index.copy(deep=False)
    index.attrs, index.encoding = {}, {}
    return index


def _row_names(table: xr.DataArray) -> np.ndarray | None:
    """The first text that tells the rows apart, or else their index."""
    rows = Rows.along("", table, table.dims[0])
    keys = [key for key in (rows.index, "name", *rows.labels) if key in rows.labels]
    key = next((key for key in keys if tells_apart(rows[key].tolist())), rows.index)
    return None if key is None else table.coords.variables[key].values


def _own_names(spectra: Any) -> list[Any]:
    """Their names or a text label that tells them apart, or else their numbers."""
    candidates = [[one.name for one in spectra]]
    if spectra and all(isinstance(one, xr.DataArray) for one in spectra):
        for key in spectra[0].coords:
            if all(key in one.coords and not one[key].ndim for one in spectra):
                candidates.append([one[key].item() for one in spectra])
    return next(filter(tells_apart, candidates), list(range(1, len(spectra) + 1)))


def _names_down(frame: pd.DataFrame) -> pd.DataFrame:
    """A spectral library often has the bands down its index, and a named column for each."""
    has_names_across = pd.to_numeric(frame.columns.astype(str), errors="coerce").isna().all()
    counts_rows = frame.index.equals(pd.RangeIndex(len(frame)))
    has_bands_down = frame.index.dtype.kind in "iuf" and not counts_rows
    return frame.T if has_names_across and has_bands_down else frame


def _on_bands(noun: str, value: Any, axis: Axis, most_dims: int) -> xr.DataArray:
    """One spectrum, or with two dimensions a table, on the bands of `axis`."""
    array = as_labelled(f"{noun}s" if most_dims > 1 else f"Each {noun}", value, most_dims)
    if array.ndim > most_dims:
        array = array.squeeze(drop=True)
    if not 0 < array.ndim <= most_dims:
        wanted = (
            f"{noun}s must be a table" if most_dims > 1 else f"Each {noun} must be one spectrum"
        )
        raise ArgumentError(
            f"{wanted}, but has the dimensions {dict(array.sizes)}. Select or average over the "
            "others first."
        )
    return matched(array, axis, f"the {noun}s")


def _triangle_if_distinct(
    known: Known, rows: np.ndarray, has: np.ndarray, sums_to_one: bool, tolerance: float
) -> np.ndarray:
    """That of their QR. Endmembers whose abundances would have no single answer are refused."""
    count, bands = len(rows), int(has.sum())
    if np.abs(rows).max() > 1e30:
        raise DataError(TOO_LARGE)
    if count > bands + sums_to_one:
        raise DataError(
            f"The {bands} bands that all the endmembers have can tell at most "
            f"{bands + sums_to_one} of them apart, and there are {count}. Use fewer endmembers."
        )
    basis, triangle = np.empty_like(rows), np.empty((count, count))
    if (culprit := orthogonalise(rows, has, sums_to_one, tolerance, basis, triangle)) < 0:
        return triangle
    if not sums_to_one and not rows[culprit].any():
        raise DataError(
            f"The {known.name(culprit)} is zero throughout, so any amount of it fits. Leave it "
            "out, or use constraint='full', where it stands for shade."
        )
    raise DataError(
        f"The {known.name(culprit)} is a copy or a linear combination of those before it, so the "
        "abundances have no single answer. Leave it out."
    )


def _scale_warning(scale: Scale, misfit: str) -> str:
    return (
        f"The spectra are over {OTHER_SCALE} times {misfit} than the endmembers, whose values "
        f"reach about {scale.largest:.3g}, so abundances that sum to 1 mean nothing. Put both on "
        "one scale, such as reflectance from 0 to 1."
    )
