"""The weights of window filters, run by run, with their edges."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spectrax.axis.matching import same_values
from spectrax.axis.spectral_axis import Axis, band_runs
from spectrax.base.errors import ArgumentError
from spectrax.engine.tiles import Stage
from spectrax.transforms.linear_stages import banded_stage
from spectrax.transforms.step import Plan

# The share of the bands that a filter may lose at gaps without a warning.
MANY_BANDS = 0.2
# A weight this far under the largest must be 0, or a missing band there would count.
_ROUNDING = 1e-11
# The edges that continue a run past its ends, with NumPy's names for them.
_PADDING: dict[str, Literal["edge", "reflect"]] = {"nearest": "edge", "mirror": "reflect"}


class Polynomial(NamedTuple):
    """A derivative of the least-squares polynomial through each window."""

    size: int
    order: int
    deriv: int

    def weights(self, local: np.ndarray, at: np.ndarray) -> np.ndarray | None:
        if local.shape[1] <= self.order:
            return None
        if self.order == 0:
            return np.full(local.shape, 1 / local.shape[1])
        derivative = legendre.legder(np.eye(self.order + 1), self.deriv)
        row = legendre.legval(at, derivative).T[:, None, :]
        return (row @ np.linalg.pinv(legendre.legvander(local, self.order)))[:, 0]


class Segments(NamedTuple):
    """The combination of segment means that gives m! for wᵐ and 0 for all lower powers."""

    size: int
    segment: int
    gap: int
    deriv: int

    def weights(self, local: np.ndarray, at: np.ndarray) -> np.ndarray | None:
        if local.shape[1] < self.size:
            return None
        starts = np.arange(self.deriv + 1) * (self.segment + self.gap)
        offset = np.arange(self.size) - starts[:, None]
        means = ((offset >= 0) & (offset < self.segment)) / self.segment
        leading = legendre.legder(np.eye(self.deriv + 1)[-1], self.deriv)[0]
        inverse = np.linalg.pinv(means @ legendre.legvander(local, self.deriv))
        return leading * inverse[:, -1] @ means


class Differences(NamedTuple):
    """Plain differences. The weights do not depend on the axis."""

    size: int
    lag: int
    deriv: int

    def weights(self, local: np.ndarray, at: np.ndarray) -> np.ndarray | None:
        row = np.zeros(self.size)
        row[:: self.lag] = [
            (-1) ** (self.deriv - k) * math.comb(self.deriv, k) for k in range(self.deriv + 1)
        ]
        return np.tile(row, (len(local), 1))


class Median(NamedTuple):
    """The middle value of each window, which has no weights."""

    size: int
    deriv: int = 0


Linear = Polynomial | Segments | Differences
Window = Linear | Median


def plan_window(
    axis: Axis, what: str, window: Window, edge: str, per: str, split_gaps: bool
) -> Plan:
    """The filter's stage and output axis. `what` names the step and its arguments in messages."""
    if window.size > axis.size:
        raise ArgumentError(
            f"{what} spans {window.size} bands, but the spectra have {axis.size}. "
            "Use a smaller window."
        )
    stage, centres, kept, doubts = _plan(axis.values.tobytes(), what, window, edge, per, split_gaps)
    if kept is None:
        axis = axis.with_new_bands(centres.copy())
    elif len(kept) != axis.size:
        axis = axis.take(kept)
    return Plan([stage], axis=axis, doubts=doubts)


@lru_cache(maxsize=32, typed=True)
def _plan(
    axis_bytes: bytes, what: str, window: Window, edge: str, per: str, split_gaps: bool
) -> tuple[Stage, np.ndarray, np.ndarray | None, list[str]]:
    values = np.frombuffer(axis_bytes)
    runs = band_runs(values) if split_gaps else [(0, values.size)]
    longest = max(stop - start for start, stop in runs)
    if isinstance(window, Median):
        left, stream, ends = _median_windows(runs, window.size, edge)
        undefined = ends < 0
    else:
        rows = _padded_rows if edge in _PADDING else _run_rows
        parts = [rows(values, start, stop, window, edge, per) for start, stop in runs]
        left, starts, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        undefined = np.isnan(weights).any(axis=1)
    if undefined.all():
        raise ArgumentError(
            f"{what} spans {window.size} bands, but gaps or reversals cut the axis into "
            f"{len(runs)} runs of at most {longest}. Use a smaller window, sort the bands, or "
            "pass split_gaps=False."
        )
    if isinstance(window, Median):
        from spectrax.kernels.quantiles import running_median

        stage = Stage(running_median, ends.size, (window.size, stream, ends))
    else:
        stage = banded_stage(starts, weights, np.where(undefined, np.nan, float(window.deriv == 0)))
    on_bands = window.size % 2 == 1
    if isinstance(window, Differences):
        share = np.abs(weights[0]) / 2.0**window.deriv  # the midpoint of midpoints
        centres = values[starts[:, None] + np.arange(window.size)] @ share
        on_bands = on_bands and bool(same_values(values[left], centres).all())
    else:
        centres = values[left] if on_bands else (values[left] + values[left + 1]) / 2
    unbroken = values.size - (window.size - 1 if edge in ("trim", "nan") else 1 - window.size % 2)
    lost, doubts = unbroken - int((~undefined).sum()), []
    if lost > MANY_BANDS * values.size:
        doubts.append(
            f"{what} loses {lost} of {values.size} bands at the {len(runs) - 1} gaps or reversals "
            "of the axis, since it treats each run of bands by itself. Use a smaller window, "
            "edge='fit' or split_gaps=False, or filter before you drop bands."
        )
    return stage, centres, left if on_bands else None, doubts


def _median_windows(
    runs: list[tuple[int, int]], size: int, edge: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each output's band, the bands to slide over, and where each output's window ends, or -1."""
    parts, reach, passed = [], size // 2, 0
    for start, stop in runs:
        bands = stream = np.arange(start, stop)
        ends = np.arange(bands.size) + reach
        inside = (ends >= size - 1) & (ends < bands.size)
        if edge in _PADDING:
            stream, ends = np.pad(bands, reach, _PADDING[edge]), passed + ends + reach
        elif edge == "trim":
            bands, ends = bands[inside], passed + ends[inside]
        elif edge == "fit" and inside.any():
            ends = passed + np.clip(ends, size - 1, bands.size - 1)
        else:
            ends = np.where(inside, passed + ends, -1)
        parts.append((bands, stream, ends))
        passed += stream.size
    bands, stream, ends = (np.concatenate(part) for part in zip(*parts, strict=True))
    return bands, stream, ends


def _padded_rows(
    values: np.ndarray, start: int, stop: int, window: Linear, edge: str, per: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_run_rows`, on a run whose spacing is mirrored at its ends.

    The weight of each band beyond an end goes to the band whose value it has.
    """
    reach = (window.size - 1) // 2
    grid = np.pad(values[start:stop], reach, "reflect", reflect_type="odd")
    left, first, weights = _run_rows(grid, 0, grid.size, window, "trim", per)
    source = np.pad(np.arange(start, stop), reach, _PADDING[edge])
    bands = source[first[:, None] + np.arange(window.size)]
    first, folded = bands.min(axis=1), np.zeros(weights.shape)
    np.add.at(folded, (np.arange(len(bands))[:, None], bands - first[:, None]), weights)
    folded[np.abs(folded) < _ROUNDING * np.abs(weights).max(axis=1, keepdims=True)] = 0.0
    return start + left - reach, first, folded


def _run_rows(
    values: np.ndarray, start: int, stop: int, window: Linear, edge: str, per: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each output of a run: the band at or just before it, its first band, and its weights."""
    bands, size = stop - start, min(window.size, stop - start)
    between = 1 - window.size % 2
    left = np.arange(bands - between)
    centred = left - (window.size - 1) // 2
    inside = (centred >= 0) & (centred + window.size <= bands)
    if edge == "trim":
        left, centred, inside = left[inside], centred[inside], inside[inside]
    first = np.clip(centred, 0, bands - size)
    weights = np.full((len(left), window.size), np.nan)
    wanted = np.flatnonzero(inside | (edge == "fit"))
    if wanted.size:
        grid = values[start:stop] if per == "coordinate" else np.arange(bands, dtype=np.float64)
        at = (grid[left] + grid[left + between]) / 2
        rows, shared = wanted, np.arange(wanted.size)
        if _is_even(grid):  # then windows differ only in where their output lies
            _, distinct, shared = np.unique(
                (left - first)[wanted], return_index=True, return_inverse=True
            )
            rows = wanted[distinct]
        found = _scaled_weights(window, grid[first[rows, None] + np.arange(size)], at[rows])
        if found is not None:
            weights[wanted] = np.pad(found, ((0, 0), (0, window.size - size)))[shared]
    return start + left, start + first, weights


def _scaled_weights(window: Linear, grid: np.ndarray, at: np.ndarray) -> np.ndarray | None:
    """Solved with each window mapped to [-1, 1], so that the axis's unit costs no digits."""
    low, high = grid.min(axis=1, keepdims=True), grid.max(axis=1, keepdims=True)
    middle, half = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
    weights = window.weights((grid - middle) / half, (at - middle[:, 0]) / half[:, 0])
    if weights is None or isinstance(window, Differences):
        return weights
    weights[np.abs(weights) < _ROUNDING * np.abs(weights).max(axis=1, keepdims=True)] = 0.0
    return weights / np.where((high > low) | (window.deriv == 0), half**window.deriv, np.nan)


def _is_even(grid: np.ndarray) -> bool:
    steps = np.diff(grid)
    return not steps.size or bool(np.ptp(steps) <= 1e-11 * abs(steps[0]))
