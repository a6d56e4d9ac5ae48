"""Tables with one value a row: a sample, a band centre and a value."""

import numpy as np
import pandas as pd

from spectrax.base.checks import listed
from spectrax.base.errors import FileError
from spectrax.io.bands.finder import Down, NoSpectraError
from spectrax.io.cells import value
from spectrax.io.header_vocabulary import names_value
from spectrax.io.tables.assemble import Found, chosen
from spectrax.io.tables.grid import MAX_CELLS, Grid, check_limit
from spectrax.io.tables.spectra_in_columns import counts_rows, find_body


def read_long(grid: Grid, down: Down, variable: str | None) -> Found:
    body = find_body(grid, down)
    grid.leave_out([*body.before, *body.after])
    band, centres = pd.factorize(body.bands.values)
    others = [column for column in range(len(down.names)) if column != down.column]
    cells = dict(zip(others, grid.columns(body.rows, others), strict=True))
    column, keys = _value_and_keys(grid, down, cells, band, variable)
    sample = _samples([cells[key] for key in keys], band, centres)
    first_rows = np.unique(sample, return_index=True)[1]
    check_limit(first_rows.size * centres.size, MAX_CELLS, "cells")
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
    repeated = np.ones(band.size, dtype=bool)
    repeated[np.unique(band, return_index=True)[1]] = False
    return Found(
        values,
        body.bands.without(repeated),
        [(down.names[key], [cells[key][row] for row in first_rows]) for key in keys],
        range(down.start if down.header is None else down.header),
        axis_text=down.names[down.column],
        value_text=down.names[column],
    )


def _value_and_keys(
    grid: Grid, down: Down, cells: dict[int, list[str]], band: np.ndarray, variable: str | None
) -> tuple[int, list[int]]:
    """The column of values, and the columns that stay the same within a spectrum."""
    spectra = np.bincount(band).max()
    keys, numeric, left_out = [], [], []
    for column, texts in cells.items():
        name = down.names[column]
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        numbers = np.mean([value(text, grid.decimal) is not None for text in distinct[:100]]) > 0.5
        unique = distinct.size == band.size
        if unique and (counts_rows(texts) or (not name and all(map(str.isdecimal, texts)))):
            continue  # row numbers
        per_band = (
            distinct.size > 1 and np.unique(band * distinct.size + codes).size == band.max() + 1
        )
        named = numbers and name != "y" and (name == variable or names_value(name))
        if per_band and not named:
            left_out.append(column)
        elif named or (numbers and distinct.size > 1.5 * spectra):
            numeric.append(column)
        else:
            keys.append(column)
    if not numeric:
        raise NoSpectraError(
            f"It holds no spectra: the bands in column {down.column + 1} repeat, but no column "
            "has a value for each. Name the column of values with variable=."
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
