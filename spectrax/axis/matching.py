"""Matching the bands of one array to those of another, by coordinate."""

from typing import Any

import numpy as np

from spectrax.axis.names import convert
from spectrax.axis.spectral_axis import FLOAT32_ROUNDING, Axis
from spectrax.base.checks import first_few, number
from spectrax.base.errors import ArgumentError, BandError


def match_bands(wanted: Axis, given: Axis, what: str, whose: str = "the spectra") -> np.ndarray:
    """For each band of `wanted`, its position in `given`.

    Both must hold the same bands, in any order and any convertible unit. Where either has no
    coordinate they are matched by position. Messages call `given` `what` and `wanted` `whose`.
    """
    details = ""
    if wanted.name is None or given.name is None:
        if wanted.size == given.size:
            return np.arange(wanted.size)
    else:
        ours, theirs = wanted.values, convert(given.values, given.unit, wanted.unit)
        if ours.size == theirs.size:
            if same_values(ours, theirs).all():
                return np.arange(ours.size)
            # Repeated centres pair up in the order in which each axis runs.
            flipped = (ours[-1] - ours[0]) * (theirs[-1] - theirs[0]) < 0
            walk = np.arange(ours.size)[:: -1 if flipped else 1]
            positions = np.empty(ours.size, dtype=np.intp)
            positions[ours.argsort(kind="stable")] = walk[theirs[walk].argsort(kind="stable")]
            if same_values(ours, theirs[positions]).all():
                return positions
        details = _only_in(whose, ours, theirs) + _only_in(what, theirs, ours)
        if (wanted.unit is None) != (given.unit is None):
            details += " One of them states no unit; if the units differ, set its 'units'."
    raise BandError(
        f"The bands of {what} ({given.describe()}) differ from those of {whose} "
        f"({wanted.describe()}).{details} Put both on the same bands with crop or resample."
    )


def same_values(a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return np.abs(a - b) <= FLOAT32_ROUNDING * np.abs(a)


def at_most(values: np.ndarray, bound: float) -> np.ndarray:
    """Which values are at or below `bound`, counting one that differs only by rounding."""
    return (values <= bound) | same_values(values, bound)


def nearest(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The position of the value nearest each target."""
    order = np.argsort(values, kind="stable")
    above = np.clip(np.searchsorted(values[order], targets), 0, values.size - 1)
    left, right = order[np.maximum(above - 1, 0)], order[above]
    return np.where(np.abs(values[left] - targets) <= np.abs(values[right] - targets), left, right)


def _only_in(owner: str, values: np.ndarray, others: np.ndarray) -> str:
    """For messages: a sentence on the `values` that the `others` lack, or nothing."""
    alone = values[~same_values(values, others[nearest(others, values)])] if others.size else values
    if not alone.size:
        return ""
    return f" Only in {owner}: {first_few(alone.tolist(), 5, '{:.8g}'.format)}."


def band_at(axis: Axis, name: str, at: Any) -> int:
    """The band nearest the argument `name`, which may lie up to one step beyond the ends."""
    at, ordered = number(name, at), np.sort(axis.values)
    steps = np.diff(ordered) if axis.size > 1 else np.zeros(1)
    if not axis.size or not ordered[0] - steps[0] <= at <= ordered[-1] + steps[-1]:
        raise ArgumentError(
            f"{name}={at:g} lies outside the spectra ({axis.describe()}). Give it in their unit."
        )
    return int(nearest(axis.values, np.array([at]))[0])
