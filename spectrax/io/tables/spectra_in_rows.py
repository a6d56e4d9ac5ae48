"""Tables with one spectrum a row."""

import re

import numpy as np

from spectrax.axis.names import names_axis
from spectrax.base.checks import listed
from spectrax.base.errors import FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.account import Account, columns_phrase
from spectrax.io.bands.channels import BAND_NUMBER, chosen
from spectrax.io.bands.finder import Across, NoSpectraError
from spectrax.io.bands.headings import BandLabels, families
from spectrax.io.cells import Quoted, is_missing, number, value
from spectrax.io.file_labels import names_identifier
from spectrax.io.tables.assemble import COLUMNS, ROWS, Found, counts_rows, header_phrase
from spectrax.io.tables.grid import Grid, filled_width, rows_except
from spectrax.io.tables.layout import Shape, fits

_SUMMARY = re.compile(r"(?i)(?:grand )?total|sum|mean|average|avg|median|std?|sd|stdev|min|max")
_ABOUT_BANDS = re.compile(r"(?i)fwhm|bandwidth|units?")


def read_rows(grid: Grid, shape: Shape, across: Across, variable: str | None) -> Found:
    bands = _chosen_bands(across.candidates, variable)
    names = grid.cells(across.row)
    shift = _row_names_shift(grid, across.row, bands, across.is_chosen)
    names = [""] * shift + names
    columns = [position + (0 if across.is_chosen else shift) for position in bands.positions]
    names += [""] * (max(columns) + 1 - len(names))
    titles = list(range(across.row))
    if titles and not shift and fits(grid, titles[-1], shape):
        _fill_names(names, grid.cells(titles[-1]), columns)
    axis_text = names[columns[0] - 1] if columns[0] else ""
    axis_text = axis_text if names_axis(axis_text) else ""
    start, units_row = _below_header(grid, across.row, names, columns, bands)
    rows = _body(grid, start, names, sorted(columns), across.row)
    rows, values = _without_headers(grid, rows, grid.numbers(rows, columns), bands)
    rivals = [
        [position + shift for position in other.positions]
        for other in _rivals(across.candidates)
        if other is not bands
    ]
    others = sorted(set(range(len(names))).difference(columns, *rivals))
    labels = _label_columns(grid, rows, names, others)
    _note_empty_rows(grid, across.row, rows, labels)
    if not across.is_chosen:
        _note_doubtful_labels(grid, labels, bands)
        _note_lost_labels(grid, names, columns, grid.cells(rows[0], len(names)))
    account = Account(
        ROWS,
        columns_phrase(names, columns),
        "the header",
        header_phrase(grid, across.row),
        [columns_phrase(names, other) for other in rivals],
        across.is_chosen,
    )
    if axis_text and not names_identifier(axis_text) and others[:1] == [columns[0] - 1]:
        labels[0] = ("", labels[0][1])  # the corner cell names the header, not its column
    named = None if bands.has_band_prefix and not bands.unit else bands.name
    first = grid.cells(rows[0], len(names))
    return Found(
        values,
        bands,
        labels,
        titles,
        account,
        axis_text=f"{axis_text} {units_row} {grid.header_name}",
        value_text=f"{bands.name if len(bands.name) > 1 else ''} {units_row}",
        name=named if named and not names_axis(named) else None,
        value_units=bands.value_units,
        quotes_mark_text=not any(isinstance(first[column], Quoted) for column in columns),
    )


def read_unlabelled(grid: Grid, shape: Shape, across: bool, given: list[int] | None) -> Found:
    """A matrix with no axis: the `given` columns, or all those of numbers, are spectral values."""
    header = shape.header
    names = [""] * shape.filled if header is None else grid.cells(header, shape.filled)
    first = grid.cells(shape.start, len(names))
    columns = given or [
        column
        for column, cell in enumerate(first[: shape.filled])
        if value(cell, grid.decimal) is not None
        and not (across and names_identifier(names[column]))
    ]
    if not columns:
        raise NoSpectraError("It holds no spectra: all its numbers are identifiers.")
    body = _body(grid, shape.start, names, sorted(columns), header)
    has_index = header is not None and not names[0] and columns[0] == 0 and len(columns) > 1
    if has_index and not given and counts_rows(grid.columns(body, [0])[0]):
        columns = columns[1:]
    values = grid.numbers(body, columns)
    others = sorted(set(range(len(names))).difference(columns))
    for column in others if across and given else ():
        # With no name, a first column would be taken for the names of the samples.
        is_measured = grid.decimal in first[column] and number(first[column], grid.decimal)
        names[column] = names[column] or (f"column_{column + 1}" if is_measured else "")
    labels = _label_columns(grid, body, names, others)
    if across:
        _note_empty_rows(grid, body[0] if header is None else header, body, labels)
    titles = range(shape.start if header is None else header)
    account = Account(
        ROWS if across else COLUMNS,
        columns_phrase(names, columns),
        header=header_phrase(grid, header),
        is_chosen=bool(given) or not across,
    )
    is_doubtful = not given and not all(names[column].isdecimal() for column in columns)
    if across:
        if header is not None and is_doubtful:
            grid.notes.append(
                f"Its header gives no band centres, so all {len(columns)} columns of numbers, from "
                f"{names[columns[0]]!r} to {names[columns[-1]]!r}, were taken for bands. "
                "Name others with bands=."
            )
        return Found(values, None, labels, titles, account)
    account.left_out = [columns_phrase(names, [column]) for column in others]
    if header is not None and is_doubtful:
        grid.notes.append(
            f"No column holds band centres, so all from {names[columns[0]]!r} on were taken for "
            "spectra. If one does, name it with axis=."
        )
    if not given and any(any(cells) and not counts_rows(cells) for _, cells in labels):
        grid.notes.append(f"Left out column {others[0] + 1}, which holds text.")
    return Found(values.T, None, [("", [names[column] for column in columns])], titles, account)


def _label_columns(
    grid: Grid, rows: list[int], names: list[str], columns: list[int]
) -> list[tuple[str, list[str]]]:
    return list(zip((names[c] for c in columns), grid.columns(rows, columns), strict=True))


def _rivals(candidates: list[BandLabels]) -> list[BandLabels]:
    """The groups of columns that could each be the spectra."""
    largest = candidates[0]
    return [
        bands
        for bands in candidates
        if bands is largest or (bands.strength > scoring.SERIAL and len(bands) >= len(largest) / 10)
    ]


def _chosen_bands(candidates: list[BandLabels], variable: str | None) -> BandLabels:
    rivals = _rivals(candidates)
    names = [bands.name or bands.labels[0] for bands in rivals]
    if variable is not None:
        return rivals[chosen(variable, names)]
    if len(rivals) > 1:
        spans = ", ".join(f"{b.labels[0]!r} to {b.labels[-1]!r}" for b in rivals[:6])
        raise FileError(
            f"Its header has several sets of bands ({spans}). "
            f"Choose with variable=, one of {listed(map(str, names[:6]))}."
        )
    return rivals[0]


def _row_names_shift(grid: Grid, header: int, bands: BandLabels, is_chosen: bool) -> int:
    """1 where the header has no cell for the first column, as R's write.table leaves it."""
    width, filled = grid.widths(header)
    rows = range(header + 1, min(header + 6, len(grid)))
    if not rows or any(grid.widths(row) != (width + 1, filled + 1) for row in rows[:-1] or rows):
        return 0
    first = grid.cells(rows[0])[0]
    text = number(first, grid.decimal) is None
    # Row names are quoted, and so are the names in the header, but not the values.
    from_r = isinstance(first, Quoted) and not isinstance(grid.cells(rows[0])[-1], Quoted)
    if not (from_r or (text and bands.positions[0] <= is_chosen)):
        counts = grid.columns(rows[:2], [0])[0] in (["1", "2"], ["0", "1"])
        if not (counts and bands.positions[0] <= is_chosen):
            raise FileError(
                f"The header on line {grid.lines[header]} has {filled} names, but the rows have "
                f"{filled + 1} cells. Name the first column or the last, whichever lacks a name."
            )
    return 1


def _fill_names(names: list[str], other: list[str], columns: list[int]) -> None:
    """Names often stand in one header row and band centres in another."""
    for column in set(range(min(len(names), len(other)))).difference(columns):
        if other[column] and (not names[column] or names_axis(names[column])):
            names[column] = names[column] if filled_width(other) < 2 else other[column]


def _below_header(
    grid: Grid, header: int, names: list[str], columns: list[int], bands: BandLabels
) -> tuple[int, str]:
    """The first row of data, past any further header rows, and the units that those give."""
    units = ""
    for row in range(header + 1, len(grid)):
        cells = grid.cells(row, len(names))
        under = [cells[column] for column in columns]
        values = np.array([value(cell, grid.decimal) for cell in under], dtype=float)
        corner = cells[columns[0] - 1] if columns[0] else ""
        if not any(under):
            # pandas gives the name of the index a row of its own.
            if not (cells[0] and (not names[0] or names_axis(names[0]))):
                return row, units
            if not names_identifier(cells[0]) or any(map(str.isdigit, cells[0])):
                return row, units
            _fill_names(names, [*cells[: columns[0]], "-"], columns)
        elif np.isnan(values).all() and not all(map(is_missing, under)):
            _fill_names(names, cells, columns)
            if len(set(under)) == 1:
                units += f" {under[0]}"
            else:
                grid.leave_out([row], "a second header")
        elif (
            (
                len(bands) > 2
                and scoring.is_same_axis(bands.values, values)
                and bands.values.max() > 30
            )
            or (scoring.strength(values) and names_axis(corner))
            or (len(bands) > 8 and values[0] in (0, 1) and (np.diff(values) == 1).all())
            or (any(map(BAND_NUMBER.fullmatch, cells[: columns[0]])) and scoring.is_regular(values))
            or _ABOUT_BANDS.fullmatch(corner.partition(" (")[0])
        ):
            grid.leave_out([row], "a second header")
        else:
            return row, units
    return len(grid), units


def _body(
    grid: Grid, start: int, names: list[str], columns: list[int], header: int | None
) -> list[int]:
    """The rows that hold a spectrum."""
    width = len(names)
    repeats, remarks, short, blank = [], [], [], []
    labelled = None if header is None else grid.records[header]
    corner = "" if header is None or not columns[0] else grid.raw(header, 1)[0]
    opening = (
        None
        if header is None
        else grid.records[header].partition(grid.separator)[0] + grid.separator
    )
    rest = range(start, len(grid))
    for row in grid.unusual(rest, width, opening):
        record = grid.records[row]
        count, filled = grid.widths(row)
        if record == labelled:
            repeats.append(row)
        elif (filled == 1 and count < width) or (count < width and _is_remark(grid, row, columns)):
            remarks.append(row)
        elif filled > width or count <= columns[-1]:
            raise FileError(
                f"Line {grid.lines[row]} has {filled if filled > width else count} cells where the "
                f"table has {width}. It may be cut short, or a cell may hold the separator "
                f"{grid.separator!r} without quotation marks. Correct or remove the line."
            )
        elif (
            corner.strip()
            and record.startswith(corner + grid.separator)
            and _is_band_header(grid, row)
        ):
            raise _second_table(grid, row)
        else:
            blank += [row] if filled <= max(columns[0], 1) < columns[-1] else []
            short += [row] if count < filled_width(names) else []
    rows = rows_except(rest, [*repeats, *remarks])
    # Spreadsheets fill a footer up with separators; a missing spectrum has a row below, or NaN.
    while rows and _is_remark(grid, rows[-1], columns):
        remarks.append(rows.pop())
    grid.leave_out(sorted(remarks))
    if len(rows) > 2 and _is_total(grid, rows[-1], rows[:-1], columns):
        grid.leave_out([rows.pop()], "the total of the rows above")
    if blank := [row for row in blank if row <= max(rows, default=0)]:
        more = f" and {len(blank) - 1} more" if len(blank) > 1 else ""
        grid.notes.append(f"There are no values on {grid.quote(blank[0])}{more}; kept as NaN.")
    if short:
        grid.notes.append(f"The last cells of {grid.quote(short[0])} are missing.")
    if not rows:
        below = 0 if header is None else header + 1
        text = f", only text such as {grid.quote(below)}" if below < len(grid) else ""
        raise NoSpectraError(f"It holds no spectra: there are no numbers below the header{text}.")
    return rows


def _without_headers(
    grid: Grid, rows: list[int], values: np.ndarray, bands: BandLabels
) -> tuple[list[int], np.ndarray]:
    """The header may come again in another spelling, which is harmless, or with other bands."""
    centres = bands.values
    if len(bands) < 3 or scoring.strength(centres, bands.labels) <= scoring.COUNTER:
        return rows, values
    ends, steps = values[:, [0, -1]], np.diff(values[:, :8])
    is_near = ((ends > centres.min() / 2) & (ends < 2 * centres.max())).all(axis=1)
    suspects = np.flatnonzero(is_near & ((steps > 0).all(axis=1) | (steps < 0).all(axis=1)))
    repeats = [at for at in suspects if np.allclose(values[at], centres, rtol=1e-6, atol=0)]
    others = [
        at
        for at in np.setdiff1d(suspects, repeats)
        if (len(bands) >= 8 and scoring.is_regular(values[at]))
        or (centres.min() >= 100 and scoring.is_same_axis(centres, values[at]))
    ]
    # Among straight lines, as test data are, one more is no header.
    if 0 < len(others) < len(rows) / 2 and not scoring.is_regular(values[others[0] - 1]):
        raise _second_table(grid, rows[others[0]])
    if not 0 < len(repeats) < len(rows):
        return rows, values
    grid.left_out += [grid.lines[rows[at]] for at in repeats]
    return np.delete(rows, repeats).tolist(), np.delete(values, repeats, axis=0)


def _second_table(grid: Grid, row: int) -> FileError:
    return FileError(
        f"Line {grid.lines[row]} starts a second table with another header. "
        "Give each table its own file."
    )


def _note_empty_rows(
    grid: Grid, top: int, rows: list[int], labels: list[tuple[str, list[str]]]
) -> None:
    """Without identifiers, spectra are paired with their reference values by position."""
    empty = [line for line in grid.empty if grid.lines[top] < line < grid.lines[rows[-1]]]
    grid.left_out += empty
    if empty and not any(
        names_identifier(name) or (cells[0] and (not name or value(cells[0], grid.decimal) is None))
        for name, cells in labels
    ):
        more = f" and {len(empty) - 1} more" if len(empty) > 1 else ""
        grid.notes.append(
            f"Left out line {empty[0]}{more}, whose cells are all empty, so the spectra below have "
            "moved up. To keep the place of a missing spectrum, write NaN in its cells."
        )


def _is_remark(grid: Grid, row: int, columns: list[int]) -> bool:
    """Whether a row has next to no cells, or no number under any band."""
    cells = grid.cells(row, columns[-1] + 1)
    if filled_width(cells) <= 2 < len(columns):
        return True
    return not any(cells[c] and value(cells[c], grid.decimal) is not None for c in columns)


def _is_total(grid: Grid, row: int, above: list[int], columns: list[int]) -> bool:
    """Whether a row is named like a summary, and is as large as the sum of those above."""
    if not any(_SUMMARY.fullmatch(cell.strip(" :")) for cell in grid.cells(row)[: columns[0]]):
        return False
    *parts, total = grid.numbers([*above, row], columns[:3])
    return bool((np.abs(total) >= 0.999 * np.abs(np.nansum(parts, axis=0))).all())


def _is_band_header(grid: Grid, row: int) -> bool:
    return any(b.strength > scoring.COUNTER for b in families(grid.cells(row), grid.decimal)[:1])


def _note_lost_labels(grid: Grid, names: list[str], columns: list[int], first: list[str]) -> None:
    """A column of measurements among or beside the bands, with no label, was probably a band."""
    around = range(max(columns[0] - 1, 1), min(columns[-1] + 2, len(names)))
    for column in sorted(set(around).difference(columns)):
        unlabelled = value(names[column], grid.decimal) in (np.inf, -np.inf) or is_missing(
            names[column]
        )
        measured = number(first[column], grid.decimal)
        if unlabelled and measured is not None and grid.decimal in first[column]:
            grid.notes.append(
                f"Column {column + 1} has no band centre, so it was kept as a coordinate."
            )


def _note_doubtful_labels(
    grid: Grid, labels: list[tuple[str, list[str]]], bands: BandLabels
) -> None:
    names = [name for name, _ in labels]
    margin = 1.5 * np.ptp(bands.values) / len(bands)
    low, high = bands.values.min() - margin, bands.values.max() + margin
    numbered = [
        label
        for other in families(names, grid.decimal)
        for label, centre in zip(other.labels, other.values, strict=True)
        if not bands.unit
        if (other.prefix.lower(), other.suffix) == (bands.prefix.lower(), bands.suffix)
        or (low <= centre <= high and low >= 100 and not 1980 <= centre <= 2040 and len(other) < 3)
    ]
    if numbered:
        grid.notes.append(
            f"Kept {listed(map(str, numbered[:8]))} as coordinates, since these columns do not fit "
            f"among the bands {bands.labels[0]} to {bands.labels[-1]}. If they are bands, "
            "name all the bands with bands=, or label them alike, as in '1100 nm'."
        )
    for _, cells in labels[:1]:
        if summaries := [
            str(c) for c in cells[1:][-4:] if _SUMMARY.fullmatch(c.strip(" :")) and not bands.unit
        ]:
            grid.notes.append(f"Read {listed(summaries)} as spectra, but they may be summary rows.")
