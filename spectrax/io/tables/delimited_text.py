"""Delimited text as a grid: its separator, its records and its decimal mark."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from spectrax.base.errors import FileError
from spectrax.io.cells import HEAD_BYTES, decode, find_decimal, is_number, refuse_binary
from spectrax.io.tables.grid import Grid, Limit, split

SPACE = " "
# Commas and spaces also occur inside cells, so they need more numbers on their side.
_WEIGHTS = {"\t": 3, ";": 3, "|": 3, ",": 1, SPACE: 1}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# A word, with the unit that follows it in brackets. It ends at a space, never at a comma.
_WORD = re.compile(r'(?:"(?:[^"]++|"")*+"(?!\S)|\S++)(?: [(\[][^\s()\[\]]{1,20}[)\]](?!\S))?')
_LINE = re.compile(r"[^\r\n]*+(?:\r\n|\r|\n)|[^\r\n]++")
_NO_BREAKS = "\v\f\x1c\x1d\x1e\x85\u2028\u2029"
_SNIFFED_CHARACTERS = 3000


def text_grid(path: Path, separator: str | None, decimal: str | None, encoding: str | None) -> Grid:
    notes: list[str] = []
    return grid_of(text_lines(path, encoding, notes), separator, decimal, notes)


def text_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    """The lines with their endings."""
    text = decode(_contents(path), encoding, notes)
    Limit.LINES.check(max(text.count(end) if end in text else 0 for end in "\r\n"))
    # splitlines is far quicker, but also breaks at characters that may stand inside a cell.
    return _LINE.findall(text) if any(c in text for c in _NO_BREAKS) else text.splitlines(True)


def grid_of(lines: list[str], separator: str | None, decimal: str | None, notes: list[str]) -> Grid:
    """`lines` is used up."""
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        separator, lines[0] = separator or declared[1], "\n"
    guessed = separator is None
    separator = separator or _find_separator([line for line in lines if not line.isspace()])
    grid = Grid([], [], "\t" if separator == SPACE else separator, notes=notes)
    blank = re.compile(rf'(?:[\s{re.escape(separator)}]++|"")*+')
    cells = 0
    for position, record in _records(lines, separator):
        if blank.fullmatch(record):
            continue
        if separator == SPACE:
            # NumPy puts "# ", and IDL "; ", before the names of the columns.
            record = "\t".join(_WORD.findall(re.sub(r"^[#;%!] +(?=\S)", "#", record)))
        width = record.count(grid.separator) + 1
        cells += width
        Limit.COLUMNS.check(width)
        Limit.CELLS.check(cells)
        grid.records.append(record)
        grid.lines.append(position + 1)
    if guessed and separator == ",":
        _refuse_split_numbers(grid)
    grid.decimal_given = decimal is not None
    grid.decimal = decimal or find_decimal((c for row in grid.sample() for c in row), separator)
    if lines and not lines[-1].endswith(("\n", "\r")) and _ends_early(grid):
        notes.append(f"The file may be cut short: it stops at {grid.cells(-1)[-1]!r}.")
    return grid


def _find_separator(lines: list[str]) -> str:
    """The separator that sets most numbers free, and then least text."""
    step = max(1, len(lines) // 60)
    sample = [line[:_SNIFFED_CHARACTERS].strip("\r\n") for line in lines[::step]]

    def merit(separator: str) -> tuple[int, int]:
        numbers = others = 0
        for line in sample:
            cells = _WORD.findall(line) if separator == SPACE else split(line, separator)
            # In "1100,<tab>0.5" the tab is padding.
            padding = separator in "\t " and cells[0].endswith((",", ";")) if cells else True
            if len(cells) > 1 and not padding:
                count = sum(map(is_number, cells))
                numbers, others = numbers + count, others + (len(cells) - count if count else 0)
        return numbers * _WEIGHTS[separator], -others

    return max(_WEIGHTS, key=merit)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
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
        # The lines are let go as the records are made, which halves the peak memory.
        if position + count < len(lines):
            lines[position] = ""
        yield position, record.rstrip("\r\n")
        position += count


def _refuse_split_numbers(grid: Grid) -> None:
    """In 1100,0,52 the second comma is a decimal mark."""
    rows = [row for row in grid.sample() if row[0].isdecimal()]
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
    *above, last = (grid.cells(row)[-1] for row in range(max(1, len(grid) - 30), len(grid)))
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
