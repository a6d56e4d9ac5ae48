"""Delimited text as a grid: its separator, its records and its decimal mark."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from spectrax.axis.names import names_axis
from spectrax.base.errors import FileError
from spectrax.io.cells import HEAD_BYTES, as_utf8, find_decimal, is_number, refuse_binary
from spectrax.io.file_labels import names_value
from spectrax.io.tables.grid import Grid, Limit, in_quotes, split, trimmed
from spectrax.io.tables.lines import Lines, Records, count_of

SPACE = " "
# Commas and spaces also occur inside cells, so they need more numbers on their side.
_WEIGHTS = {"\t": 3, ";": 3, "|": 3, ",": 1, SPACE: 1}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# A word, with the unit that follows it in brackets. It ends at a space, never at a comma.
_WORD = re.compile(r'(?:"(?:[^"]++|"")*+"(?!\S)|\S++)(?: [(\[][^\s()\[\]]{1,20}[)\]](?!\S))?')
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 60, 3000
_COUNTED_FIRST = 2**26  # bytes, above which the places of the lines could fill the memory
_HEADER_LINES = 30
_SECOND_SEPARATORS = {
    **{mark: re.compile(f" *{mark} *") for mark in "\t;,"},
    SPACE: re.compile(r"(?<=[\d.]) +(?=[-+]?\.?\d)"),
}


def text_grid(path: Path, separator: str | None, decimal: str | None, encoding: str | None) -> Grid:
    notes: list[str] = []
    return grid_of(text_lines(path, encoding, notes), separator, decimal, notes)


def text_lines(path: Path, encoding: str | None, notes: list[str]) -> Lines:
    """The lines with their endings."""
    data = as_utf8(_contents(path), encoding, notes)
    Limit.BYTES.check(len(data))
    for end in "\r\n" if len(data) > _COUNTED_FIRST else "":
        Limit.LINES.check(count_of(data, end))
    lines = Lines.of(data)
    Limit.LINES.check(len(lines))
    return lines


def grid_of(
    lines: Sequence[str], separator: str | None, decimal: str | None, notes: list[str]
) -> Grid:
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        separator, lines = separator or declared[1], ["\n", *lines[1:]]
    guessed = separator is None
    if separator is None:
        sample = _sample(lines)
        separator = _find_separator(sample)
        if second := _second_separator(sample, separator):
            lines = [second.sub(separator, line) for line in lines]
    grid = _grid_in_place(lines, separator) or _grid_by_line(lines, separator)
    grid.notes = notes
    if guessed and separator == ",":
        _refuse_split_numbers(grid)
    if guessed:
        _split_header(grid)
    grid.decimal_given = decimal is not None
    grid.decimal = decimal or find_decimal((c for row in grid.sample for c in row), separator)
    if lines and not lines[-1].endswith(("\n", "\r")) and _ends_early(grid):
        notes.append(f"The file may be cut short: it stops at {grid.cells(-1)[-1]!r}.")
    return grid


def _sample(lines: Sequence[str]) -> list[str]:
    """The beginnings of some lines from all over the text."""
    step = max(1, len(lines) // _SNIFFED_LINES)
    runs = (range(start, min(start + step, len(lines))) for start in range(0, len(lines), step))
    firsts = (next((lines[at] for at in run if not lines[at].isspace()), "") for run in runs)
    return [line[:_SNIFFED_CHARACTERS] for line in firsts if line]


def _blank(separator: str) -> re.Pattern[str]:
    return re.compile(rf'(?:[\s{re.escape(separator)}]++|"")*+')


def _grid_in_place(lines: Sequence[str], separator: str) -> Grid | None:
    """The usual case, in which the lines are the records as they stand."""
    if not (isinstance(lines, Lines) and lines) or separator == SPACE:
        return None
    if len(lines.data) + len(lines) > Limit.CELLS.most:
        Limit.CELLS.check(count_of(lines.data, separator) + len(lines))
    if (records := Records.among(lines, separator)) is None:
        return None
    for row in np.flatnonzero((records.counts < 0) | (records.counts >= Limit.COLUMNS.most)):
        Limit.COLUMNS.check(records[row].count(separator) + 1)
    doubtful, is_blank = (
        np.flatnonzero(records.may_be_empty(separator)),
        _blank(separator).fullmatch,
    )
    blank = [row for row in doubtful.tolist() if is_blank(records[row])]
    numbers = np.delete(np.arange(1, len(lines) + 1), blank).tolist()
    empty = [row + 1 for row in blank if records.counts[row]]
    return Grid(records.without(blank), numbers, separator, empty=empty)


def _grid_by_line(lines: Sequence[str], separator: str) -> Grid:
    records, numbers, empty, cells = [], [], [], 0
    blank, between = _blank(separator), "\t" if separator == SPACE else separator
    for position, record in _records(lines, separator):
        if blank.fullmatch(record):
            empty += [position + 1] if separator in record and separator != SPACE else []
            continue
        if separator == SPACE:
            # NumPy puts "# ", and IDL "; ", before the names of the columns.
            record = "\t".join(_WORD.findall(re.sub(r"^[#;%!] +(?=\S)", "#", record)))
        width = record.count(between) + 1
        cells += width
        Limit.COLUMNS.check(width)
        Limit.CELLS.check(cells)
        records.append(record)
        numbers.append(position + 1)
    return Grid(records, numbers, between, empty=empty, is_spaced=separator == SPACE)


def _find_separator(lines: list[str]) -> str:
    """The separator that sets most numbers free, then least text, then parts most lines."""
    sample = [line.strip("\r\n") for line in lines]

    def merit(separator: str) -> tuple[int, int, int]:
        numbers = others = parted = 0
        for line in sample:
            if separator not in line and separator != SPACE:
                continue
            cells = _WORD.findall(line) if separator == SPACE else split(line, separator)
            # In "1100,<tab>0.5" the tab is padding.
            padding = separator in "\t " and cells[0].endswith((",", ";")) if cells else True
            if len(cells) > 1 and not padding:
                count, parted = sum(map(is_number, cells)), parted + (separator != SPACE)
                numbers, others = numbers + count, others + (len(cells) - count if count else 0)
        return numbers * _WEIGHTS[separator], -others, parted

    text = "".join(sample)
    if [separator for separator in _WEIGHTS if separator in text] == [","]:
        return ","
    return max(_WEIGHTS, key=merit)


def _second_separator(sample: list[str], separator: str) -> re.Pattern[str] | None:
    """What else parts most of the numbers, as in "x, y" pairs that are joined by tabs."""
    lines = [line.strip() for line in sample[len(sample) // 2 :][:3] if '"' not in line]
    for other, pattern in _SECOND_SEPARATORS.items():
        if other == separator or not lines or not all(other in line for line in lines):
            continue
        free = joined = 0
        for line in lines:
            for cell in line.split(None if separator == SPACE else separator):
                if is_number(cell):
                    free += 1
                elif all(map(is_number, parts := pattern.split(cell.strip()))):
                    joined += len(parts)
        if joined >= max(free, 1):
            return pattern
    return None


def _split_header(grid: Grid) -> None:
    """The line above the numbers may list the columns with a separator of its own."""
    for row in range(1, min(len(grid), _HEADER_LINES)):
        if len(cells := grid.raw(row)) > 1 and all(map(is_number, cells[1:][-3:])):
            break
    else:
        return
    line = grid.records[row - 1].replace("\t", " ") if grid.separator == "\t" else None
    if grid.widths(row - 1)[0] in (len(cells), len(cells) - 1) and grid.widths(row - 1)[0] > 1:
        return
    for other in ",;\t":
        names = [name.strip() for name in (line or grid.records[row - 1]).split(other)]
        if other == grid.separator or len(names) < len(cells) or '"' in grid.records[row - 1]:
            continue
        is_exact, names_bands = len(names) == len(cells), all(map(is_number, names[1:][-3:]))
        lists_columns = names_axis(names[0]) and (names_value(names[1]) or len(cells) > 2)
        if is_exact and (lists_columns or (names_bands and len(cells) > 3)):
            grid.records = [
                *grid.records[: row - 1],
                _joined(names, grid.separator),
                *grid.records[row:],
            ]
        elif names_axis(names[0]) and names_value(names[1]):
            # A comment that goes on after the names stays, as a title.
            short = [name.partition(":")[0] for name in names[: len(cells)]]
            grid.records = [
                *grid.records[:row],
                _joined(short, grid.separator),
                *grid.records[row:],
            ]
            grid.lines.insert(row, grid.lines[row - 1])
        else:
            continue
        return


def _joined(names: list[str], separator: str) -> str:
    return separator.join(in_quotes(name) if separator in name else name for name in names)


def _records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, str]]:
    """Each record with its first line's position. A quoted cell may span lines."""
    position = 0
    while position < len(lines):
        record, count = lines[position], 1
        if record.count('"') % 2:
            following = (lines[i] for i in range(position, len(lines)))
            reader = csv.reader(following, delimiter=separator, strict=True)
            try:
                next(reader)
            except csv.Error as error:
                raise FileError(
                    f"Line {position + 1} opens a quotation mark that is not closed ({error}). "
                    "Close it or remove it."
                ) from error
            count = reader.line_num
            record = "".join(lines[position : position + count])
        yield position, record.rstrip("\r\n")
        position += count


def _refuse_split_numbers(grid: Grid) -> None:
    """In 1100,0,52 the second comma is a decimal mark."""
    rows = [row for row in grid.sample if row[0].isdecimal()]
    if len(rows) < 5 or not all(re.fullmatch(r"\d+(?:,-?\d+){2,3}", ",".join(r)) for r in rows):
        return
    if all(row[-2] in ("0", "-0") for row in rows) or any(re.match(r"0\d", r[-1]) for r in rows):
        raise FileError(
            f"The line {','.join(rows[0])} seems to have decimal commas "
            "between commas that separate. "
            "Export it with another separator, or give separator=',' if these are whole numbers."
        )


def _ends_early(grid: Grid) -> bool:
    """Whether the last number has fewer decimals than all those above it."""
    if len(grid) < 22:
        return False
    *above, last = (trimmed(grid.raw(row)[-1]) for row in range(max(1, len(grid) - 30), len(grid)))
    places = {len(cell.partition(grid.decimal)[2]) for cell in above}
    return (
        len(places) == 1 and is_number(last) and len(last.partition(grid.decimal)[2]) < min(places)
    )


def _contents(path: Path) -> bytes:
    """A file's contents, unpacked if it is gzipped. A binary file is refused unread."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head.startswith(b"\x1f\x8b"):
        refuse_binary(head)
        Limit.BYTES.check(path.stat().st_size)
        return path.read_bytes()
    try:
        with gzip.open(path) as packed:
            # Measured first, so that a small file cannot fill the memory.
            Limit.BYTES.check(packed.seek(Limit.BYTES.most + 1))
            packed.seek(0)
            return packed.read()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"It is a damaged gzip file ({error}). Copy it again.") from error
