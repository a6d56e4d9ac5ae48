"""Tables with a column of band centres: beside a column for each spectrum, or one value a row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spectrax.axis.names import names_axis, unit_in
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.account import Account, columns_phrase
from spectrax.io.bands.channels import BAND_NUMBER, ENERGY, WIDTH, chosen, pick_columns, settings
from spectrax.io.bands.finder import Down, NoSpectraError, is_twin_axis, two_axes_differ
from spectrax.io.bands.headings import BandLabels, largest_family
from spectrax.io.cells import is_missing, number, value
from spectrax.io.file_labels import names_value, percent_in
from spectrax.io.tables.assemble import COLUMNS, LONG, Found, counts_rows, header_phrase
from spectrax.io.tables.grid import Grid, Limit, filled_width, rows_except
from spectrax.io.tables.layout import Shape, fits
from spectrax.labels.quantity import ratio_in


@dataclass
class _Body:
    """The rows that hold a band, and the others below the header, before and after those."""

    rows: list[int]
    bands: BandLabels
    before: list[int]
    after: list[int]


def _find_body(grid: Grid, down: Down) -> _Body:
    first = down.start if down.header is None else down.header + 1
    rest = range(first, len(grid))
    header = None if down.header is None else grid.records[down.header]
    unusual = grid.unusual(rest, len(down.names), header)
    below = rows_except(rest, [row for row in unusual if grid.records[row] == header])
    bands = largest_family(grid.columns(below, [down.column])[0], grid.decimal)
    rows = np.array(below, int)[bands.positions]
    # Titles and footers hold lone numbers too: a year, a count of rows.
    lone = (rows < down.start) | np.isin(rows, [r for r in unusual if grid.widths(r)[0] == 1])
    if down.repeats:  # a first row whose value is missing or spoilt has a centre like the others
        lone[lone] = ~np.isin(bands.values[lone], bands.values[~lone]) | np.array(
            [grid.widths(row)[0] < len(down.names) for row in rows[lone]], bool
        )
    lone[-1:] |= scoring.ends_in_total(bands.values)
    inner = np.flatnonzero(~lone)
    if not inner.size:
        raise NoSpectraError("It holds no spectra: there are no values beside the band centres.")
    lone[inner[0] : inner[-1]] = False
    bands, rows = bands.without(lone), rows[~lone]
    for row in rows[np.isin(rows, unusual)]:
        width, filled = grid.widths(row)
        if filled > len(down.names) or width < filled_width(down.names) or width == 1:
            raise FileError(
                f"Line {grid.lines[row]} has {width} cells where the table has {len(down.names)}. "
                f"It may be cut short, or a number may hold the separator {grid.separator!r}. "
                "Correct or remove the line."
            )
    spanned = below[bands.positions[0] : bands.positions[-1] + 1]
    between = np.setdiff1d(spanned, rows).tolist() if len(spanned) > rows.size else []
    for row in between:
        if _has_numbers(grid, row):
            if bands.values[0] in bands.values[rows > row]:
                raise FileError(
                    f"It has two blocks of spectra, or more: the bands start again below "
                    f"{grid.quote(row)}. Give each block its own file."
                )
            raise FileError(
                f"There are values on {grid.quote(row)}, but no band centre in column "
                f"{down.column + 1}. Correct or remove the line."
            )
    grid.leave_out(between)
    return _Body(
        rows.tolist(), bands, below[: bands.positions[0]], below[bands.positions[-1] + 1 :]
    )


def _has_numbers(grid: Grid, row: int) -> bool:
    cells = grid.cells(row)
    return not cells[0].startswith("#") and any(number(c, grid.decimal) is not None for c in cells)


def read_columns(grid: Grid, shape: Shape, down: Down, variable: str | None) -> Found:
    body = _find_body(grid, down)
    names = down.names
    columns, constants, widths = _sort_columns(grid, down, body)
    labels = [(names[column], grid.columns(body.rows[:1], [column])[0]) for column in constants]
    values = grid.numbers(body.rows, columns)
    if down.spectra is None:
        keep = _spectra_only(grid, down, body.bands.values, columns, values)
        columns, values = [columns[i] for i in keep], values[:, keep]
    _note_lost_band(grid, down, body, columns, values[0])
    units, references = _other_rows(grid, shape, down, body, columns)
    described = {c: f"{names[c]} {units[c]}".strip() for c in (*columns, down.column)}
    titles = list(range(down.start if down.header is None else down.header))
    samples = [names[column] for column in columns]
    picked = list(range(len(columns)))
    if down.spectra is None:
        picked = pick_columns(samples, variable, grid.notes)
        _note_flat_columns(grid, [samples[i] for i in picked], values[:, picked])
    read = [columns[i] for i in picked]
    if titles and len(set(samples)) == 1 and grid.widths(titles[-1])[0] >= shape.filled - 1:
        above = grid.cells(titles[-1], len(names))
        paired = [above[column] or above[column - 1] for column in columns]
        padded = grid.widths(titles[-1])[0] == shape.width > shape.filled
        if all(paired) and (len(columns) > 1 or (padded and paired[0][0].isalnum())):
            samples, titles = paired, titles[:-1]
    texts = {described[columns[i]] for i in picked}
    value_text = texts.pop() if len(texts) == 1 else _shared_quantity(texts, units, columns)
    is_quantity = len({samples[i] for i in picked}) == 1 and names_value(samples[picked[0]])
    if not is_quantity:
        labels.insert(0, ("", samples))
    labels = [
        (name, [cells[i % len(cells)] for i in picked]) for name, cells in (*labels, *references)
    ]
    named_sample = (
        not is_quantity and not ratio_in(units[columns[0]]) and samples[0] == names[columns[0]]
    )
    return Found(
        values[:, picked].T,
        body.bands,
        labels,
        titles,
        _account(COLUMNS, grid, down, read, [*constants, *widths[-1:]]),
        axis_text=described[down.column],
        value_text=units[columns[picked[0]]] if named_sample and len(picked) == 1 else value_text,
        per_band={"fwhm": grid.numbers(body.rows, widths[-1:])[:, 0]} if widths else {},
    )


def _account(layout: str, grid: Grid, down: Down, read: list[int], kept: list[int]) -> Account:
    unused = sorted(set(range(len(down.names))).difference(read, kept, [down.column]))
    return Account(
        layout,
        columns_phrase(down.names, read),
        columns_phrase(down.names, [down.column]),
        header_phrase(grid, down.header),
        [columns_phrase(down.names, [column]) for column in unused],
        is_chosen=True,
    )


def _note_flat_columns(grid: Grid, names: list[str], values: np.ndarray) -> None:
    """A blank or a standard may be flat, but seldom at a level that no other spectrum has."""
    is_flat = (values == values[0]).all(axis=0)
    if is_flat.any() and len(values) > 5 and np.isfinite(others := values[:, ~is_flat]).any():
        low, high = min(np.nanmin(others), 0), max(np.nanmax(others), 1)
        odd = np.flatnonzero(is_flat & ((values[0] < 2 * low) | (values[0] > 2 * high)))
        if odd.size:
            grid.notes.append(
                f"Read {listed(str(names[i]) for i in odd[:8])} as spectra, though they have one "
                "value throughout. Name the columns that hold spectra with bands=."
            )


def _note_lost_band(
    grid: Grid, down: Down, body: _Body, columns: list[int], first: np.ndarray
) -> None:
    """A first band with a spoilt centre would pass for a header or a title."""
    if row := body.rows[0]:
        cells = grid.cells(row - 1, len(down.names))
        above = np.array([number(cells[column], grid.decimal) for column in columns], dtype=float)
        if not names_axis(cells[down.column]) and np.allclose(above, first, rtol=0.2, atol=0):
            grid.notes.append(
                f"Did not read {grid.quote(row - 1)} as a band: it has no band centre."
            )


def _shared_quantity(texts: set[str], units: list[str], columns: list[int]) -> str:
    """What all columns say of their values: "a.sp %T" and "b.sp %T" both hold transmittance."""
    quantities = {ratio_in(text) for text in texts}
    if len(quantities) > 1 or None in quantities:
        return units[columns[0]] if len({units[column] for column in columns}) == 1 else ""
    return f"{quantities.pop()} {'%' if all(map(percent_in, texts)) else ''}"


def _sort_columns(grid: Grid, down: Down, body: _Body) -> tuple[list[int], list[int], list[int]]:
    """The columns that may be spectra, those that describe the one sample, and band widths."""
    probes = [grid.cells(body.rows[i], len(down.names)) for i in (0, len(body.rows) // 2, -1)]
    spectra, labels, widths = [], [], []
    given = set(down.spectra or ())
    first, *later = probes
    steady = {c: first[c] for c in range(len(down.names)) if all(r[c] == first[c] for r in later)}
    constants = settings(down.names, down.column, steady, bool(given))
    for column, name in enumerate(down.names):
        if column == down.column or column in given:
            continue
        seen = [cells[column] for cells in probes]
        text = all(value(cell, grid.decimal) is None for cell in seen)
        if WIDTH.fullmatch(name):
            widths.append(column)
        elif text or column < down.column or column in constants:
            cells = grid.columns(body.rows, [column])[0]
            if len(set(cells)) == 1 and (text or name):
                labels.append(column)
            elif text and not counts_rows(cells) and not given:
                grid.notes.append(f"Left out column {column + 1} ({name!r}), which holds text.")
            elif any(cells) and not counts_rows(cells):
                spectra.append(column)
        else:
            spectra.append(column)
    if not (spectra := down.spectra or spectra):
        raise NoSpectraError("It holds no spectra: there are no values beside the band centres.")
    return spectra, labels, widths


def _spectra_only(
    grid: Grid, down: Down, axis: np.ndarray, columns: list[int], values: np.ndarray
) -> list[int]:
    """Without the columns that give the axis again: before each spectrum, or in another unit."""
    keep = []
    name = down.names[down.column]
    for position, column in enumerate(columns):
        other, cells = down.names[column], values[:, position]
        same = (
            axis.size > 2
            and scoring.is_same_axis(axis, cells)
            and (axis.max() > 30 or names_axis(other))
        )
        if np.array_equal(cells, axis) and (same or other == name):
            continue
        is_between = 0 < position < len(columns) - 1
        is_told = bool(other) and (same or names_axis(other) or BAND_NUMBER.fullmatch(other))
        if (other and (is_between or names_axis(other)) and is_twin_axis(name, other, cells)) or (
            not is_told and _is_shifted_axis(axis, cells, position, len(columns))
        ):
            raise two_axes_differ(down.column, column)
        if same or names_axis(other) or ENERGY.fullmatch(other):
            grid.notes.append(f"Left out column {column + 1} ({other!r}), a second spectral axis.")
        elif not (BAND_NUMBER.fullmatch(other) and scoring.strength(cells)):
            keep.append(position)
    if not keep:
        raise NoSpectraError("It holds no spectra: there are no values beside the band centres.")
    return keep


def _is_shifted_axis(axis: np.ndarray, cells: np.ndarray, position: int, count: int) -> bool:
    """Whether this is the x of another x, y pair."""
    present = cells[np.isfinite(cells)]
    if not (count % 2 and position % 2 and present.size > 2 and present.min() >= 100):
        return False
    return (
        scoring.strength(present) >= scoring.LIKELY
        and present.min() < axis.max()
        and np.ptp(np.diff(present)) < 0.2 * abs(present[1] - present[0])
    )


def _other_rows(
    grid: Grid, shape: Shape, down: Down, body: _Body, columns: list[int]
) -> tuple[list[str], list[tuple[str, list[str]]]]:
    """Each column's units, and the rows of reference values above and below the bands."""
    units = [""] * len(down.names)
    references, left_out = [], []
    footer = False
    for row in (*body.before, *body.after):
        cells = grid.cells(row, len(units))
        name, under = cells[down.column], [cells[column] for column in columns]
        is_after = row > body.rows[-1]
        if not is_after and (unit_in(name) or not name) and not _has_numbers(grid, row):
            units = [f"{old} {new}".strip() for old, new in zip(units, cells, strict=False)]
        elif (
            name
            and fits(grid, row, shape)
            and not (is_after and (footer or len(columns) < 2))
            and sum(not is_missing(c) for c in under) > (len(under) > 1)
        ):
            references.append((name, under))
        elif not name.startswith(">>>>>End"):
            left_out.append(row)
            footer = is_after
    grid.leave_out(left_out)
    return units, references


def read_long(grid: Grid, down: Down, variable: str | None) -> Found:
    """From rows that each have a sample, a band centre and a value."""
    body = _find_body(grid, down)
    grid.leave_out([*body.before, *body.after])
    band, centres = pd.factorize(body.bands.values)
    others = [column for column in range(len(down.names)) if column != down.column]
    cells = dict(zip(others, grid.columns(body.rows, others), strict=True))
    column, keys = _value_and_keys(grid, down, cells, band, variable)
    sample = _samples([cells[key] for key in keys], band, centres)
    first_rows = np.flatnonzero(~pd.Index(sample).duplicated())
    Limit.CELLS.check(first_rows.size * centres.size)
    if band.size < first_rows.size * centres.size / 2:
        raise FileError(
            f"Its {first_rows.size} spectra, told apart by "
            f"{listed(down.names[k] for k in keys)}, are "
            "on different bands. Give each set of bands its own file, or remove the columns that "
            "change within a spectrum."
        )
    if absent := first_rows.size * centres.size - band.size:
        grid.notes.append(f"{absent} values have no row, and are NaN.")
    values = np.full((first_rows.size, centres.size), np.nan)
    values[sample, band] = grid.numbers(body.rows, [column])[:, 0]
    return Found(
        values,
        body.bands.without(pd.Index(band).duplicated()),
        [(down.names[key], [cells[key][row] for row in first_rows]) for key in keys],
        range(down.start if down.header is None else down.header),
        _account(LONG, grid, down, [column], keys),
        axis_text=down.names[down.column],
        value_text=down.names[column],
    )


def _value_and_keys(
    grid: Grid, down: Down, cells: dict[int, list[str]], band: np.ndarray, variable: str | None
) -> tuple[int, list[int]]:
    """The column of values, and the columns that stay the same within a spectrum."""
    spectra = np.bincount(band).max()
    keys, numeric, left_out = [], [], []
    if down.spectra is not None and len(down.spectra) > 1:
        raise ArgumentError("It has one value a row, so bands= must name one column of values.")
    for column, texts in cells.items():
        name = down.names[column]
        if [column] == down.spectra:
            continue
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        numbers = np.mean([value(text, grid.decimal) is not None for text in distinct[:100]]) > 0.5
        unique = distinct.size == band.size
        if unique and (counts_rows(texts) or (not name and all(map(str.isdecimal, texts)))):
            continue  # row numbers
        per_band = (
            distinct.size > 1 and pd.unique(band * distinct.size + codes).size == band.max() + 1
        )
        named = numbers and name != "y" and (name == variable or names_value(name))
        if per_band and not named:
            left_out.append(column)
        elif named or (numbers and distinct.size > 1.5 * spectra):
            numeric.append(column)
        else:
            keys.append(column)
    if down.spectra:
        return down.spectra[0], keys
    if not numeric:
        has_numbers = any(value(cells[c][0], grid.decimal) is not None for c in keys + left_out)
        advice = " Name the column of values with bands=." if has_numbers else ""
        raise NoSpectraError(
            f"It holds no spectra: the bands in column {down.column + 1} repeat, but no column "
            f"has a value for each.{advice}"
        )
    names = [str(down.names[column]) for column in numeric]
    likely = [i for i, name in enumerate(names) if names_value(name)] or range(len(names))
    if variable is None and len(likely) > 1:
        raise FileError(
            f"It has several columns of values. Choose with variable=, one of {listed(names)}."
        )
    column = numeric[likely[0] if variable is None else chosen(variable, names)]
    left_out += [other for other in numeric if other != column and variable is None]
    if left_out:
        grid.notes.append(
            f"Left out {listed(str(down.names[c]) for c in left_out)}, "
            "which change from band to band."
        )
    return column, keys


def _samples(keys: list[list[str]], band: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each row's spectrum. Where an identifier has every band twice, those are two spectra."""
    group = np.zeros(band.size, dtype=np.int64)
    for cells in keys:
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        group = pd.factorize(group * distinct.size + codes)[0]
    frame = pd.DataFrame({"group": group, "band": band})
    scan = frame.groupby(["group", "band"]).cumcount().to_numpy()
    sample = pd.factorize(group * (scan.max() + 1) + scan)[0]
    # With a band missing from one of them, the later scans' values would move up a spectrum.
    incomplete = (scan > 0) & (np.bincount(sample)[sample] < centres.size)
    if incomplete.any():
        raise FileError(
            f"The band {centres[band[incomplete.argmax()]]:g} occurs twice for one sample, but not "
            "every band does. Add a column that tells the spectra apart, "
            "or remove the repeated rows."
        )
    return sample
