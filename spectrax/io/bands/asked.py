"""What the user says of a table with `layout=`, `bands=` and `axis=`, which overrules any guess."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spectrax.axis.names import axis_unit
from spectrax.base.checks import choice, listed, shown, suggestion
from spectrax.base.errors import ArgumentError, warn
from spectrax.io.bands.headings import families
from spectrax.io.cells import as_number

# A position from 0, a heading, or the number in a heading.
Key = int | str | float
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Asked:
    """`axis` is the row, column or variable with the band centres, unless the `centres` are given.

    The table's first `uncounted` columns have no position, as the index of a DataFrame has none.
    """

    layout: str | None = None
    bands: slice | tuple[Key, ...] | None = None
    axis: int | str | None = None
    centres: np.ndarray | None = None
    centres_unit: str | None = None
    uncounted: int = 0

    @classmethod
    def checked(cls, layout: Any, bands: Any, axis: Any) -> Self:
        if layout is not None:
            choice("layout", layout, ("rows", "columns", "long"))
        bands = None if bands is None else _checked_bands(bands)
        if axis is None or isinstance(axis, str):
            return cls(layout, bands, axis)
        if _is_position(axis):
            return cls(layout, bands, int(axis))
        unit = axis_unit(getattr(axis, "attrs", {}).get("units"))
        return cls(layout, bands, None, _checked_centres(axis), unit)

    @property
    def names_cells(self) -> bool:
        """Whether it points to some of the table's rows or columns."""
        return self.bands is not None or self.axis is not None

    @property
    def headings(self) -> list[str | float]:
        """Those that `bands` names."""
        keys = (self.bands.start, self.bands.stop) if isinstance(self.bands, slice) else self.bands
        return [key for key in keys or () if isinstance(key, str | float)]

    def columns(self, names: Sequence[str], decimal: str = ".") -> list[int] | None:
        """The positions of `bands` among columns of these `names`."""
        if self.bands is None:
            return None
        headings, counted = Headings(names, decimal), range(self.uncounted, len(names))
        is_slice = isinstance(self.bands, slice)
        keys = [self.bands.start, self.bands.stop] if isinstance(self.bands, slice) else self.bands
        whole = [key for key in keys if isinstance(key, int)]
        are_headings = bool(whole) and all(headings.matching(float(key)) for key in whole)
        if any(not -len(counted) <= key < len(counted) + is_slice for key in whole):
            if not are_headings:
                raise ArgumentError(
                    f"bands= has {listed(whole[:_MOST_LISTED])}, but the table has the positions "
                    f"0 to {len(counted) - 1}, and {headings}."
                )
            keys = [float(key) if isinstance(key, int) else key for key in keys]
        elif are_headings and min(whole) >= 100 and not headings.matching(1.0):
            warn(
                f"bands= has {whole[0]}, which was taken for a position, but is a heading too. "
                f"For the heading, write {whole[0]}.0."
            )
        if isinstance(self.bands, slice):
            found = _span(keys[0], keys[1], counted, headings)[:: self.bands.step]
        else:
            found = [counted[k] if isinstance(k, int) else headings.only(k) for k in keys]
        if not found or len(set(found)) < len(found):
            raise ArgumentError(
                f"bands= must name some columns, each once, but gives {shown(found)}. "
                f"The table has {headings}."
            )
        return found

    def axis_column(self, names: Sequence[str]) -> int | None:
        """The column that `axis` may mean."""
        if isinstance(self.axis, int):
            counted = range(self.uncounted, len(names))
            return counted[self.axis] if -len(counted) <= self.axis < len(counted) else None
        return next(iter(Headings(names).matching(str(self.axis))), None)

    def require_centres_for(self, count: int) -> None:
        if self.centres is not None and self.centres.size != count:
            raise ArgumentError(
                f"axis= has {self.centres.size} centres, but the spectra have {count} bands. "
                "If those are not the right columns, name them with bands=."
            )


class Headings:
    """The names of columns or rows, to be found by their text or by the number in them."""

    def __init__(self, names: Sequence[str], decimal: str = ".") -> None:
        self.names = [str(name) for name in names]
        self._by_text: dict[str, list[int]] = {}
        self._by_number: dict[float, list[int]] = {}
        for position, name in enumerate(self.names):
            self._by_text.setdefault(name.strip().lower(), []).append(position)
        for group in reversed(families(self.names, decimal)):
            # The largest set of labels has the last word: 2 means X2 rather than rep2.
            own: dict[float, list[int]] = {}
            for position, centre in zip(group.positions, group.values.tolist(), strict=True):
                own.setdefault(centre, []).append(position)
            self._by_number |= own

    def __str__(self) -> str:
        if not any(self.names):
            return "no headings"
        more = len(self.names) > _MOST_LISTED
        shortened = [name[:30] for name in self.names[:_MOST_LISTED]]
        return f"the headings {listed(shortened)}" + (f" … {self.names[-1]!r}" if more else "")

    def matching(self, key: str | float) -> list[int]:
        if isinstance(key, float):
            return self._by_number.get(key, [])
        alike = self._by_text.get(key.strip().lower(), [])
        centre = as_number(key)
        exact = [position for position in alike if self.names[position] == key]
        return exact or alike or ([] if centre is None else self.matching(centre))

    def only(self, key: str | float) -> int:
        found = self.matching(key)
        if len(found) > 1:
            raise ArgumentError(f"The columns {listed(found)} are all {key!r}. Give positions.")
        if not found:
            raise ArgumentError(
                f"bands= names {shown(key)}, but the table has {self}."
                + suggestion(key, self.names[:1000])
            )
        return found[0]


def _span(start: Any, stop: Any, counted: range, headings: Headings) -> list[int]:
    """As in pandas, a slice includes a heading at its end, and not a position."""
    first, end = counted.start, counted.stop
    if start is not None:
        first = counted[start:].start if isinstance(start, int) else headings.only(start)
    if stop is not None:
        end = counted[:stop].stop if isinstance(stop, int) else headings.only(stop) + 1
    return list(range(first, end))


def _is_position(key: Any) -> bool:
    return isinstance(key, numbers.Integral) and not isinstance(key, bool)


def _checked_bands(bands: Any) -> slice | tuple[Key, ...]:
    def key(item: Any) -> Key:
        if _is_position(item):
            return int(item)
        if isinstance(item, str | float | np.floating):
            return str(item) if isinstance(item, str) else float(str(item))
        raise ArgumentError(
            "bands must be a slice or a list of the headings or positions of columns, "
            f"got {shown(bands)}."
        )

    if not isinstance(bands, slice):
        return tuple(map(key, bands if np.iterable(bands) and type(bands) is not str else [bands]))
    if bands.step is not None and not (_is_position(bands.step) and bands.step > 0):
        raise ArgumentError(f"The step of bands must be a whole number above 0, got {bands}.")
    start, stop = (None if end is None else key(end) for end in (bands.start, bands.stop))
    return slice(start, stop, bands.step)


def _checked_centres(axis: Any) -> np.ndarray:
    try:
        centres = np.array(axis, np.float64)
    except (TypeError, ValueError):
        centres = np.empty(0)
    if centres.ndim != 1 or not centres.size or not np.isfinite(centres).all():
        raise ArgumentError(
            "axis must be the band centres, or the name or position of the row, column or "
            f"variable that holds them, got {shown(axis)}."
        )
    return centres
