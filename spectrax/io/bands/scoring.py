"""Whether a series of numbers is a spectral axis, and in which order its bands belong."""

from collections.abc import Sequence

import numpy as np

from spectrax.base.errors import FileError

# How much a series looks like band centres. Evidence from names is added to these, and a layout
# is taken only where it leads the other by a whole point.
NO_AXIS = 0.0
COUNTER = 1.0  # 1, 2, 3: band numbers, or anything else
SERIAL = 1.5  # 101, 102, 103: more often samples than bands
POSSIBLE = 2.0
LIKELY = 2.5  # 350, 351, … 2500
CONVINCING = 3.0
CERTAIN = 5.0

_MOST_DETECTOR_JOINS = 3
_MOST_STRAYS = 12


def strength(values: np.ndarray, labels: Sequence[str] = ()) -> float:
    """How much these values look like band centres. `labels` is their text, which may be sorted."""
    if values.size < 2 or not np.isfinite(values).all():
        return NO_AXIS
    ordered, counts = np.unique(values, return_counts=True)
    if ordered.size >= 8 and counts.min() == counts.max() > 1:
        return strength(values[: ordered.size])  # the same axis twice, which is refused later
    if ordered.size < max(2, 0.9 * values.size):
        return NO_AXIS
    steps = np.diff(ordered)
    if ordered[0] < 0:
        return SERIAL if passes_zero(values) else NO_AXIS
    whole = bool((ordered == ordered.round()).all())
    serial = whole and np.median(steps) == 1
    if whole and ordered[0] < 100 and (serial or ordered[0] < 2):
        return COUNTER if serial else NO_AXIS
    low, high = ordered[0], ordered[-1]
    if not (0.1 <= low < high <= 60_000 or 1e-7 <= low < high <= 1e-4):
        return NO_AXIS
    even = _is_even(steps)
    if not (_in_order(values) or (even and values.size >= 8) or _sorted_as_text(labels)):
        return NO_AXIS
    if serial:
        # Samples are numbered from 101 or 2001; spectrometers start at 190 nm or above.
        return LIKELY if values.size >= 100 and low >= 180 and low % 100 != 1 else SERIAL
    return CONVINCING if even and values.size >= 20 else POSSIBLE


def passes_zero(values: np.ndarray) -> bool:
    """Whether these may be Raman shifts, which begin at the laser's line or before it."""
    if values.size < 20 or not -values.max() <= values.min() <= 0 or not 100 <= values.max() < 1e4:
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all()) and _is_even(np.abs(steps))


def ends_in_total(values: np.ndarray) -> bool:
    """Whether the last is the sum of the others, as in a spreadsheet's row of totals."""
    return values.size > 5 and bool(np.isclose(values[-1], values[:-1].sum(), rtol=1e-3, atol=0))


def is_regular(values: np.ndarray) -> bool:
    """Whether the steps are all but equal, in wavelength or in wavenumber. No spectrum's are.

    An axis may also change from one exact step to another, as it does between detectors.
    """
    with np.errstate(all="ignore"):
        steps = (np.diff(values), np.diff(1 / values))
        changes = np.count_nonzero(~np.isclose(steps[0][1:], steps[0][:-1], rtol=1e-3, atol=0))
    one_way = (steps[0] > 0).all() or (steps[0] < 0).all()
    if one_way and values.size >= 20 and changes <= min(2 * _MOST_DETECTOR_JOINS, values.size / 10):
        return True
    return values.size > 2 and any(0 <= np.ptp(s) < 0.02 * abs(s[0]) for s in steps)


def stands_alone(values: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether numbers with no name to vouch for them are an axis, and not one more spectrum."""
    present = values[np.isfinite(values)]
    if present.size and np.median(present) < 100:
        return present.size >= 8 and is_regular(present)
    return not resembles(values, neighbour)


def resembles(values: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a supposed axis is just one more spectrum like its neighbour, smooth and rising."""
    both = np.isfinite(values) & np.isfinite(neighbour)
    ours, theirs = values[both], neighbour[both]
    steps = np.diff(ours)
    if ours.size < 3 or is_regular(ours):
        return False
    with np.errstate(all="ignore"):
        alike = np.mean((theirs > ours / 2) & (theirs < ours * 2)) > 0.9
        return bool(alike and np.mean(np.sign(np.diff(theirs)) == np.sign(steps)) > 0.8)


def roughness(table: np.ndarray, order: int = 1) -> float:
    """The typical step from one row to the next, or for `order` 2 the change in that step."""
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(table, order, axis=0))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if steps.size else np.nan


def foreign_ends(spectra: np.ndarray) -> tuple[int, int]:
    """How many of the first and of the last columns jump away from the rest, as responses do."""
    few = min(_MOST_STRAYS, spectra.shape[1] // 4)
    if few < 4 or len(spectra) < 3:
        return 0, 0
    with np.errstate(all="ignore"):
        some = np.nan_to_num(spectra[:: len(spectra) // 50 + 1].astype(np.float64))
        steps = np.median(np.abs(np.diff(some)), axis=0)
        height = np.median(np.ptp(some[:, few:-few], axis=1))
        jumps = steps > max(2 * height, 20 * steps[few:-few].max())
    first, last = (max(np.flatnonzero(end[:few]) + 1, default=0) for end in (jumps, jumps[::-1]))
    return int(first), int(last)


def is_same_axis(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` gives these bands again, perhaps rounded, in this unit or another."""
    with np.errstate(all="ignore"):
        ratios = (other / values, other / values / 1e3, other / values * 1e3)
        products = (other * values / 1e7, other * values / 1e4)
        return any(bool((np.abs(r - 1) < 0.006).all()) for r in (*ratios, *products))


def band_order(values: np.ndarray, labels: Sequence[str], notes: list[str]) -> np.ndarray:
    """The file's order if it is an instrument's, overlapping detectors included; else rising."""
    centres, counts = np.unique(values, return_counts=True)
    if centres.size < values.size:
        repeated = f"The band {centres[counts.argmax()]:g} occurs {counts.max()} times"
        if centres.size < 0.9 * values.size:
            raise FileError(
                f"{repeated}, and {values.size} bands have only {centres.size} centres. "
                "Give each block of spectra its own file, or its own prefix in the header."
            )
        notes.append(f"{repeated}; all are kept.")
    monotonic = not ((np.diff(values) > 0).any() and (np.diff(values) < 0).any())
    if monotonic or (_in_order(values) and not _sorted_as_text(labels)):
        return np.arange(values.size)
    return np.argsort(values, kind="stable")


def strays(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which numbered columns at either end of a header are no bands: years, codes, treatments."""
    found = np.zeros(values.size, dtype=bool)
    if values.size < 5:
        return found
    steps = np.diff(values)
    usual = np.median(steps)
    with np.errstate(all="ignore"):
        breaks = (np.diff(columns) > 1) | (steps * usual < 0) | (np.abs(steps) > 5 * abs(usual))
    cuts = np.flatnonzero(breaks) + 1
    few = min(_MOST_STRAYS, (values.size - 1) // 2)
    start = max(cuts[cuts <= few], default=0)
    stop = min(cuts[cuts >= values.size - few], default=values.size)
    main = values[start:stop]
    if main.size < 4 or not _is_even(np.diff(np.unique(main))):
        return found
    for end, after in ((np.arange(start)[::-1], False), (np.arange(stop, values.size), True)):
        beside = stop - 1 if after else start
        for position in end:
            if _is_band(values, columns, position, beside, main, usual * (1 if after else -1)):
                beside = position
            else:
                found[position] = True
    return found


def _is_band(
    values: np.ndarray, columns: np.ndarray, at: int, beside: int, main: np.ndarray, outward: float
) -> bool:
    """Whether a column set apart from the `main` run continues it, in steps of about `outward`."""
    value = values[at]
    distance = np.abs(np.delete(values, at) - value).min() / (abs(outward) or 1)
    gap = max(main.min() - value, value - main.max()) / (abs(outward) or 1)
    if 0.5 < distance < 2 and (0 < gap <= _MOST_STRAYS + 1 or np.abs(main - value).min() == 0):
        return gap > 0 or abs(columns[at] - columns[beside]) == 1
    if 0.8 < distance < 1.25 and np.count_nonzero(values == value) == 1 and abs(outward) != 1:
        return True  # on the grid, in a header that is out of order
    in_line = abs(columns[at] - columns[beside]) == 1 and (value - values[beside]) * outward > 0
    year = 1980 <= value <= 2040 and value == round(value)
    return bool(in_line and not year and main.min() / 3 < value < main.max() * 3)


def _is_even(steps: np.ndarray) -> bool:
    """Whether most steps are like the one before."""
    return steps.size < 2 or bool(np.mean(np.abs(np.diff(steps)) <= 0.35 * steps[1:]) >= 0.8)


def _in_order(values: np.ndarray) -> bool:
    """Whether they run one way, but for short steps back where one detector overlaps the next."""
    steps = np.diff(values)
    back = np.abs(steps[steps * np.sign(np.median(steps)) < 0])
    allowed = min(_MOST_DETECTOR_JOINS, values.size // 8)
    return back.size <= allowed and bool((back < 0.25 * np.ptp(values)).all())


def _sorted_as_text(labels: Sequence[str]) -> bool:
    """Whether a program put them in the order of the alphabet, in which 1000 comes before 998."""
    return len({len(label.partition(".")[0]) for label in labels}) > 1 and list(labels) in (
        sorted(labels),
        sorted(labels, reverse=True),
    )
