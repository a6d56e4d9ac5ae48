"""Where the bands of a table are: across its headings, or down one of its columns.

Text, Excel, R, MATLAB and NumPy files each give a `Table`, and `find_bands` decides for all.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spectrax.axis.names import axis_word, names_axis, unit_in
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.asked import Asked, Headings
from spectrax.io.bands.headings import BandLabels, families, labels_at, largest_family
from spectrax.io.cells import WHOLE, is_plain_number, value
from spectrax.io.file_labels import names_other_series

LEADING_COLUMNS = 4  # an axis with no telling name is one of these
FEWEST_BARE_BANDS = 20
# What programs call a column that was given no name.
ANONYMOUS = frozenset({"", "x", "x1", "v1", "0", "band", "bands", "variable", "name", "key"})
_FEWEST_PREFIXED_BANDS = 8

Cells = list[str] | np.ndarray


class NoSpectraError(FileError):
    """The table was read, but holds no spectra."""


class NoAxisError(NoSpectraError):
    """No row or column is evidently the axis. The reader adds the layouts that would succeed."""


class TwoAxesError(FileError):
    """Both a row and a column may be the axis. The reader adds the layouts that would succeed."""


class Row(NamedTuple):
    """A row that `axis=` names: its position as the format counts it, and its cells."""

    at: int
    cells: list[str]


@dataclass
class Across:
    """A row of headings that label the bands, above one spectrum a row.

    `candidates` are its sets of labels, largest first, and `place` describes it in messages.
    Where the user has named the columns it `is_chosen`, and the centres may be in an `axis_row`.
    """

    row: int
    candidates: list[BandLabels]
    strength: float
    place: str = "the headings"
    is_chosen: bool = False
    axis_row: int | None = None

    @property
    def is_instrument_axis(self) -> bool:
        """Whether these are centres such as 900.73, with which nobody numbers samples."""
        centres = self.candidates[0].values
        fractional = (centres != centres.round()).any()
        many = centres.size >= 8 and centres.min() >= 100 and self.strength >= scoring.POSSIBLE
        return bool(many and (fractional or self.strength >= scoring.CONVINCING))


@dataclass
class Down:
    """A column of band centres from row `start` on, under the `names` in row `header`.

    Where its bands `repeat`, the table has one value a row. `spectra` are the columns that the
    user has named.
    """

    column: int
    start: int
    header: int | None
    names: list[str]
    repeats: bool
    strength: float
    spectra: list[int] | None = None

    @property
    def name_is_unknown(self) -> bool:
        name = self.names[self.column]
        return name.lower() not in ANONYMOUS and not names_axis(name)


@dataclass(frozen=True)
class Table:
    """Named columns of text or numbers, in whichever format they were stored.

    ``read(columns, count)`` gives the first `count` cells of those columns, or for None enough to
    judge by. They begin in row `start`, and the first `width` columns are filled. `header` is the
    row that gave the `names`, if any did, and `across` the row that may label bands.
    ``row(key)`` finds a row by its name or position.

    A text file or a sheet was opened because it `holds_spectra`, so the best guess is taken. A
    matrix or data frame among others may be anything, so only what is evident counts.
    """

    names: list[str]
    read: Callable[[Sequence[int], int | None], Sequence[Cells]]
    width: int
    header: int | None
    start: int
    across: Across | None
    decimal: str = "."
    holds_spectra: bool = True
    row: Callable[[int | str], Row | None] = lambda key: None

    @classmethod
    def of_numbers(
        cls,
        columns: Sequence[Cells],
        names: list[str] | None = None,
        row_names: Sequence[str] = (),
    ) -> Self:
        """The columns of a data frame, or without `names` those of a matrix."""

        def row(key: int | str) -> Row | None:
            size = len(columns[0]) if len(columns) else 0
            found = Headings(row_names).matching(key) if isinstance(key, str) else [key]
            if not found or not -size <= found[0] < size:
                return None
            return Row(found[0] % size, [str(column[found[0]]) for column in columns])

        def read(wanted: Sequence[int], count: int | None) -> list[Cells]:
            return [columns[at][:count] for at in wanted if at < len(columns)]

        sets = [
            bands.without_strays() if bands.strength >= scoring.POSSIBLE else bands
            for bands in families(names or (), ".")
            if _are_evident(bands)
        ]
        return cls(
            names or [""] * len(columns),
            read,
            width=len(columns),
            header=0 if names else None,
            start=1 if names else 0,
            across=Across(0, sets, max(bands.strength for bands in sets)) if sets else None,
            holds_spectra=False,
            row=row,
        )

    def numbers(self, cells: Cells) -> np.ndarray:
        """With NaN for text."""
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        return np.array([value(cell, self.decimal) for cell in cells], dtype=np.float64)


def find_bands(table: Table, asked: Asked) -> Across | Down | None:
    """Where the user says that the bands are, or else where they seem to be, if anywhere."""
    with np.errstate(all="ignore"):  # any cell may hold 1e308
        spectra = asked.columns(table.names, table.decimal)
        if asked.axis is not None:
            return _named_axis(table, asked, spectra)
        if spectra is None:
            return _likeliest(table, asked.layout, ())
        found = _likeliest(table, asked.layout, spectra)
        if isinstance(found, Down):
            return replace(found, column=_own_axis(table, found, spectra), spectra=spectra)
        return _chosen_headings(table, spectra) if asked.layout in (None, "rows") else None


def is_twin_axis(name: str, other: str, cells: np.ndarray) -> bool:
    """Whether the column `other` is the x of another x, y pair, like the axis of this `name`."""
    if names_axis(other):
        return (unit_in(other), axis_word(other)) == (unit_in(name), axis_word(name))
    if _unnumbered(name) != _unnumbered(other):
        return False
    present = cells[np.isfinite(cells)]
    if _unnumbered(name) == "x":  # R calls every column X1, X2
        return present.size > 2 and scoring.is_regular(present)
    return present.size >= 8 and present.min() >= 100 and scoring.is_regular(present)


def _unnumbered(name: str) -> str:
    return re.sub(r"[\d\W_]", "", name).lower()


def _own_axis(table: Table, down: Down, spectra: list[int]) -> int:
    """In x, y pairs, each spectrum is on the nearest axis to its left."""
    name = table.names[down.column]
    others = [
        column
        for column, other in enumerate(table.names[: 0 if down.repeats else max(spectra)])
        if column not in spectra and abs(column - down.column) != 1
        if names_axis(other) or _unnumbered(other) == _unnumbered(name)
    ]
    columns = sorted({down.column, *others})
    axes = {
        column: cells
        for column, cells in zip(
            columns, map(table.numbers, table.read(columns, None)), strict=True
        )
        if column == down.column or is_twin_axis(name, table.names[column], cells)
    }
    first, *rest = sorted({max((a for a in axes if a < s), default=down.column) for s in spectra})
    for other in rest:
        if not np.array_equal(axes[first], axes[other], equal_nan=True):
            raise two_axes_differ(first, other)
    return first


def two_axes_differ(first: int, other: int) -> FileError:
    return FileError(
        f"Columns {first + 1} and {other + 1} are two spectral axes that differ. "
        "Read each axis with its own spectra by naming them with axis= and bands=; "
        "resample can then put them on the same bands."
    )


def _chosen_headings(table: Table, spectra: list[int]) -> Across:
    """Headings that are no band centres give way to a count, with no strength."""
    bands, strength = labels_at(table.names, spectra, table.decimal), scoring.CERTAIN
    if bands is None or not (bands.strength or bands.has_band_prefix):
        counts, strength = np.arange(1.0, len(spectra) + 1), scoring.NO_AXIS
        names = [table.names[column] for column in spectra]
        bands = BandLabels("", "", spectra, names, [f"{n:g}" for n in counts], counts)
    return Across(table.header or 0, [bands], strength, is_chosen=True)


def _named_axis(table: Table, asked: Asked, spectra: list[int] | None) -> Across | Down:
    """The row or the column of that name or position, whichever holds band centres."""
    assert asked.axis is not None
    row = table.row(asked.axis) if asked.layout in (None, "rows") else None
    column = None if asked.layout == "rows" else asked.axis_column(table.names)
    offers = [
        None if row is None else _in_row(table, row, spectra),
        None if column is None or column in (spectra or ()) else _in_column(table, column, spectra),
    ]
    found = sorted(filter(None, offers), key=lambda offer: -offer.strength)
    if not found:
        kinds = {None: "row or column", "rows": "row"}.get(asked.layout, "column")
        raise ArgumentError(
            f"axis={asked.axis!r} is no {kinds} with a centre for each band. "
            f"The table has {Headings(table.names)}, and positions count from 0."
        )
    if len(found) > 1 and found[0].strength < min(found[1].strength + 1, 2 * found[1].strength):
        raise TwoAxesError(f"axis={asked.axis!r} fits both a row and a column.")
    return found[0]


def _in_row(table: Table, row: Row, spectra: list[int] | None) -> Across | None:
    if spectra is None:
        bands = next((b.without_strays() for b in families(row.cells, table.decimal)), None)
    else:
        bands = labels_at(row.cells + [""] * table.width, spectra, table.decimal)
    if bands is None or not (strength := bands.strength or _if_in_order(bands.values)):
        return None
    return Across(table.header or 0, [bands], strength, is_chosen=True, axis_row=row.at)


def _in_column(table: Table, column: int, spectra: list[int] | None) -> Down | None:
    (cells,) = table.read([column], None)
    strength, first, repeats = _judge_column(cells, "wavelength", table.decimal)
    if not (strength := strength or _if_in_order(table.numbers(cells)[first:])):
        return None
    return Down(column, table.start + first, table.header, table.names, repeats, strength, spectra)


def _if_in_order(values: np.ndarray) -> float:
    """The little strength of any numbers that run one way, which is enough if the user says so."""
    steps = np.diff(values[np.isfinite(values)])
    return scoring.COUNTER / 2 * bool(steps.size and ((steps > 0).all() or (steps < 0).all()))


def _likeliest(table: Table, layout: str | None, spectra: Sequence[int]) -> Across | Down | None:
    """The more convincing of the headings and of the columns that are not known to be `spectra`.

    A `layout` of "columns" or "long" says that there is such a column, so less proof will do.
    """
    across = table.across
    if layout == "rows" or (table.holds_spectra and across and across.strength >= scoring.CERTAIN):
        return across
    columns = [down for down in _axis_columns(table, layout) if down.column not in spectra]
    if not table.holds_spectra:
        columns = [down for down in columns if _is_evident(table, down)][:1]
    down = max(columns, key=lambda down: down.strength, default=None)
    if down is None and spectra:
        return across
    if down is None:
        _refuse_disordered_axis(table, layout)
        return across
    if across is None or down.strength >= across.strength + 1:
        return down
    if table.holds_spectra and across.strength < down.strength + 1:
        raise TwoAxesError(
            f"Both {across.place} and column {down.column + 1} could be the spectral axis."
        )
    return across


def _are_evident(bands: BandLabels) -> bool:
    """Headings that only count, as X1 to X5 do, are more often reference values than bands."""
    fewest = _FEWEST_PREFIXED_BANDS if bands.has_band_prefix else FEWEST_BARE_BANDS
    return bands.strength >= scoring.POSSIBLE or bool(bands.strength and len(bands) >= fewest)


def _is_evident(table: Table, down: Down) -> bool:
    """Whether a column's name vouches for it, or it comes first and can be nothing but an axis."""
    centres = table.numbers(table.read([down.column], None)[0])
    strength = scoring.strength(centres)
    if table.header is not None:
        is_unrivalled = table.across is None or table.across.strength <= scoring.SERIAL
        is_named = names_axis(table.names[down.column])
        return is_named and is_unrivalled and strength > scoring.COUNTER and not down.repeats
    beside = table.numbers(table.read([1], None)[0])
    # Small even steps are micrometres only if the next column has none.
    is_ramp = centres.min() < 100 and scoring.strength(beside) >= scoring.LIKELY
    is_likely = down.column == 0 and strength >= scoring.LIKELY and not is_ramp
    return is_likely and scoring.stands_alone(centres, beside)


def _axis_columns(table: Table, layout: str | None) -> Iterator[Down]:
    """Each column that may hold the band centres, from the left."""
    names, asked = table.names, layout is not None
    rival = scoring.NO_AXIS if table.across is None else table.across.strength
    named = [column for column, name in enumerate(names) if names_axis(name)]
    # Side by side, Wave1, Wave2 and Wave3 are bands. Each axis of x, y pairs stands alone.
    runs = {
        named[at]
        for bands in families([names[c] for c in named[: 2 * LEADING_COLUMNS]], table.decimal)
        if len(bands) > 2 and named[bands.positions[2]] - named[bands.positions[0]] == 2
        for at in bands.positions
    }
    leading = {*named[:LEADING_COLUMNS], *range(min(LEADING_COLUMNS, table.width - 1))}
    columns = sorted(leading - runs)
    # Reading down a column takes time, and is of no use where its name rules it out.
    columns = [c for c in columns if _with_name(scoring.CONVINCING, names[c], False, rival, asked)]
    # Under a header of band centres, a rising column with no name is a sorted reference value.
    outranked = not asked and table.across is not None and table.across.is_instrument_axis
    among_spectra = False  # an axis with no name comes before them
    for column, cells in zip(columns, table.read(columns, None), strict=True):
        strength, first, repeats = _judge_column(cells, names[column], table.decimal)
        is_series = strength > scoring.COUNTER and not repeats
        if column not in named and repeats and outranked:
            strength = scoring.NO_AXIS
        elif column not in named and is_series:
            strength *= not among_spectra and _stands_alone(table, column, cells, asked, outranked)
        if strength := _with_name(strength, names[column], repeats, rival, asked):
            yield Down(column, table.start + first, table.header, names, repeats, strength)
        among_spectra |= not repeats and (strength > scoring.COUNTER or _is_measured(cells))


def _judge_column(cells: Cells, name: str, decimal: str) -> tuple[float, int, bool]:
    """A column's strength as an axis, its first band's position, and whether its bands repeat."""
    if isinstance(cells, np.ndarray):
        values, labels, start = cells.astype(np.float64), [], 0
    else:
        bands = largest_family(cells, decimal)
        if len(bands) < 3 or not (bands.has_band_prefix or names_axis(name)):
            return scoring.NO_AXIS, 0, False
        values, labels, start = bands.values, bands.labels, bands.positions[0]
    if scoring.ends_in_total(values):
        values, labels = values[:-1], labels[:-1]
    first = np.sort(np.unique(values, return_index=True)[1])
    if first.size > 0.75 * values.size:
        is_shift = (names_axis(name) or name.lower() == "x") and scoring.passes_zero(values)
        return scoring.strength(values, labels) or scoring.SERIAL * is_shift, start, False
    distinct = np.sort(values[first]) if names_axis(name) else values[first]
    return scoring.strength(distinct) * (first.size > 2), start, True


def _with_name(strength: float, name: str, repeats: bool, rival: float, asked: bool) -> float:
    """A column's strength, given its name and the strength of the header as an axis."""
    if names_axis(name):
        # In the corner of a table, "Wavelength" may name the row as well as the column.
        corner = strength <= scoring.SERIAL <= rival
        return strength + (0.5 if corner else 1) if strength else float(asked)
    if names_other_series(name):
        return scoring.NO_AXIS
    if asked:
        return strength
    if name and rival > scoring.SERIAL:
        return scoring.NO_AXIS
    if name.lower() in ANONYMOUS:
        return strength if strength > scoring.COUNTER or name.lower().startswith("band") else 0
    return strength - 0.5 if strength >= scoring.LIKELY and not repeats else scoring.NO_AXIS


def _stands_alone(table: Table, column: int, cells: Cells, asked: bool, outranked: bool) -> bool:
    """With no name to go by, a rising column may be one more spectrum, or one band of many."""
    ours, has_header = table.numbers(cells), table.header is not None
    # Evenly rising small numbers are doses and depths more often than micrometres.
    reaches_100 = bool((ours[:50] >= 100).any())
    is_corner = has_header and table.names[column].lower() in ANONYMOUS
    trusted = table.holds_spectra and (asked or is_corner) and (reaches_100 or not outranked)
    if has_header and not (trusted or reaches_100):
        return False
    theirs = table.numbers(table.read([column + 1], None)[0])
    if trusted:
        return not scoring.resembles(ours, theirs)
    return scoring.stands_alone(ours, theirs) and (
        has_header or not _smoother_across(table, column)
    )


def _smoother_across(table: Table, column: int) -> bool:
    """Whether the rows look more like spectra than the columns: this one may number samples."""
    columns = table.read(range(column + 1, column + 31), 30)
    block = np.array([table.numbers(cells) for cells in columns])
    block = block[np.isfinite(block).all(axis=1)]
    if min(block.shape) < 6:
        return False
    return scoring.roughness(block, order=2) < scoring.roughness(block.T, order=2) / 5


def _is_measured(cells: Cells) -> bool:
    """Whether a column begins with numbers that are not all whole, as a spectrum does."""
    first = [str(cell) for cell in cells[:5]]
    return all(map(is_plain_number, first)) and not all(map(WHOLE.fullmatch, first))


def _refuse_disordered_axis(table: Table, layout: str | None) -> None:
    """A column that is named as the axis, and is none, must not be read as one more band."""
    across = table.across
    if layout or not table.holds_spectra or (across and across.strength > scoring.SERIAL):
        return
    spectral = {p for bands in across.candidates for p in bands.positions} if across else set()
    for column, name in enumerate(table.names):
        if column and column not in spectral and names_axis(name):
            cells = table.read([column], None)[0]
            # No layout would help a table of one value a row.
            is_long = across is None and 2 < len(set(cells)) < 0.75 * len(cells)
            raise (FileError if is_long else NoAxisError)(
                f"Column {column + 1} ({name!r}) is named as the spectral axis, but does not hold "
                "band centres in order. Correct it, and remove any rows of totals."
            )
