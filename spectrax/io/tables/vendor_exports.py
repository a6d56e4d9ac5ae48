"""Vendors' text exports, which are recognised by their titles and read with no guess at layout."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_word, names_axis, unit_in
from spectrax.base.checks import shown
from spectrax.base.errors import FileError
from spectrax.io.bands.account import Account, columns_phrase
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.channels import (
    BAND_NUMBER,
    LETTERS,
    channel,
    is_reading,
    pick_columns,
)
from spectrax.io.bands.headings import BandLabels
from spectrax.io.file_labels import percent_in
from spectrax.io.tables.assemble import COLUMNS, Found, assemble
from spectrax.io.tables.delimited_text import grid_of
from spectrax.io.tables.grid import Grid, Limit, carried_on, filled_width, split
from spectrax.io.unpack import unstated_percent, without_markers
from spectrax.labels.quantity import ratio_in

_SIGNATURE_LINES, _SIGNATURE_WIDTH = 200, 200
_NUMBERS = re.compile(r'(?i)[\s"]*+[-+]?\.?\d(?:[-+\d\s.,;|"*e]++|nan?|inf(?:inity)?)*+')
_BEGINS_WITH_NUMBER = re.compile(r'[\s"]*+[-+]?\.?\d')
_BLANK = re.compile(r'[\s,;|"]*+')


@dataclass
class Titles:
    """The lines above an export's numbers that are not empty."""

    lines: list[str]
    separator: str

    def cells(self, row: int = -1) -> list[str]:
        """The cells of a line, counted back from -1 for the last."""
        line = self.lines[row] if -row <= len(self.lines) else ""
        cells = split(line, self.separator) if self.separator in line else line.split()
        return [cell.strip() for cell in cells]

    def stated(self, pattern: str) -> list[str]:
        found = re.findall(pattern, "\n".join(self.lines), re.IGNORECASE | re.MULTILINE)
        return [text.strip(' \t,;"') for text in found]

    def first(self, pattern: str) -> str:
        return next(iter(self.stated(pattern)), "")


@dataclass(frozen=True)
class Dialect:
    """One kind of export, with its bands in rows.

    `signature` is sought in the first lines, and the numbers come after it. `columns` gives the
    columns' names, of which the last `optional` ones may be absent. They are channels of one
    measurement, unless they are `named_samples`. `unit` is that of a wavelength whose name has
    none. The patterns `count` and `labels` find the number of bands and the samples' coordinates
    in the titles, and `missing` finds text that stands for no value.
    """

    name: str
    signature: str
    columns: Callable[[Titles], list[str]]
    optional: int = 0
    named_samples: bool = False
    samples: Callable[[Titles], list[str]] | None = None
    unit: str = "nm"
    count: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    missing: str = ""


def _avantes_columns(titles: Titles) -> list[str]:
    """A row of names above a row of units."""
    units = titles.cells(-1)
    if not units[0].startswith("["):
        return units
    names = titles.cells(-2)
    return [f"{name} {unit}".strip() for name, unit in zip(names, units + [""] * 9, strict=False)]


def _ocean_columns(titles: Titles) -> list[str]:
    letters = LETTERS | {"W": "Wavelength"}
    if ">>>>>" not in titles.lines[-1]:
        return [letters.get(cell.upper(), cell) for cell in titles.cells(-1)]
    mode = titles.first(r"XAxis mode:(.*)")
    return ["Wavenumber" if "raman" in mode.lower() else mode or "x", "Processed"]


def _is_collated(titles: Titles) -> bool:
    """Whether ENLIGHTEN put the labels in the header, and each channel's name above its group."""
    return "Processed" in titles.cells(-2) and "Processed" not in titles.cells(-1)


def _wasatch_columns(titles: Titles) -> list[str]:
    names = titles.cells(-1)
    if _is_collated(titles):
        first = titles.cells(-2).index("Processed")
        groups = carried_on(titles.cells(-2), len(names))
        names[first:] = [n and group for n, group in zip(names, groups, strict=True)][first:]
    technique = titles.first(r"^\W?Technique\W+(.*)")
    # "Reflectance/Transmission" does not say which.
    quantity = "/" not in technique and ratio_in(technique)
    return [f"{name} ({quantity})" if quantity and name == "Processed" else name for name in names]


def _wasatch_samples(titles: Titles) -> list[str]:
    names = titles.cells(-1)
    return names if _is_collated(titles) else carried_on(titles.cells(-2), len(names))


DIALECTS = [
    Dialect(
        "SVC",
        r"/\*\*\* Spectra Vista",
        lambda titles: ["Wavelength", "Reference", "Target", "Reflectance (%)"],
    ),
    Dialect(
        "GER",
        r"///GER (?:SIGNATUR|ASCII) FILE",
        lambda titles: ["Wavelength", "Target", "Reference", "Reflectance (%)"],
        optional=1,
    ),
    Dialect(
        "Spectral Evolution",
        r"^\W?Data:\W*\n\W?(?:Chan\.#\W+)?Wvl\b",
        Titles.cells,
        count=r"^Channels: *(\d+)",
    ),
    Dialect(
        "ECOSTRESS or ASTER",
        r"^\W?X Units ?:.*\n\s*\W?Y Units ?:",
        lambda titles: [titles.first(rf"^\W?{axis} Units ?:(.*)") for axis in "XY"],
        unit="",
        count=r"^Number of X Values: *(\d+)",
        labels={"sample_name": r"\AName:(.*)"},
    ),
    Dialect(
        "USGS",
        r"wavelength\s+reflectance\s+standard deviation\W*\n(?:.*\n){1,6}?\W?-{10}",
        lambda titles: ["Wavelength", "Reflectance", "Standard deviation"],
        unit="um",
        labels={"sample_name": r"^-{10,}\n(.*)"},
        missing=r"\*{5,}",
    ),
    Dialect(
        "USGS version 7",
        r"\A\s*s(?:plib)?07\w* Record=\d+:(?! *errorbars).* (?:[AR]REF|RTGC|TRAN)\b",
        lambda titles: ["Transmittance" if titles.first(r" (TRAN)\b") else "Reflectance"],
        labels={"sample_name": r"Record=\d+:(.*)"},
    ),
    Dialect(
        "Ocean",
        r"^\W?>>>>>.*<<<<<",
        _ocean_columns,
        count=r"^Number of Pixels in (?:Processed )?(?:Spectrum|File): *(\d+)",
    ),
    Dialect(
        "Wasatch",
        r"\A\W*ENLIGHTEN Version|^(?:Pixel|Wavelength),(?:Wave\w+,){0,2}Processed\b",
        _wasatch_columns,
        samples=_wasatch_samples,
    ),
    Dialect("Avantes", r"^\W?Data measured with spectrometer", _avantes_columns, optional=1),
    Dialect(
        "ASD text",
        r"^\W?Text conversion of header file",
        Titles.cells,
        named_samples=True,
        labels={
            "join_1 [nm]": r"^Join between VNIR and SWIR1 was ([1-9][\d.]*) nm",
            "join_2 [nm]": r"^Join between SWIR1 and SWIR2 was ([1-9][\d.]*) nm",
        },
    ),
    Dialect(
        "PerkinElmer",
        r"\APE (?s:.*)^#DATA",
        lambda titles: [titles.first(rf"^#GR\s*\n{skip}(.*)") for skip in ("", r".*\n")],
        unit="",
    ),
    Dialect(
        "PSI SpectraPen",
        r"^Index[,;\t].*\n(?:.*\n){0,4}?\[nm\]\W*$",
        lambda titles: ["Wavelength", *re.findall(r"\w+", titles.first(r"^Index(.*)"))],
        named_samples=True,
    ),
    Dialect(
        "ENVI plot",
        r"\A\W*ENVI ASCII Plot File",
        lambda titles: titles.stated(r"^Column \d+:(.*?)(?:~~.*)?$"),
        named_samples=True,
        unit="",
    ),
]

_ORANGE_FLAGS = re.compile(r'(?:[\s,;"]++|class|meta|ignore|weight|[cmiw]\b|\w++=[^\s,;]*+)*+')


def without_orange_rows(lines: Sequence[str]) -> Sequence[str]:
    """Orange writes a row of types and a row of roles below the header of a plain table."""
    if len(lines) < 4 or not _ORANGE_FLAGS.fullmatch(lines[2]):
        return lines
    types = [cell.strip(' "') for cell in re.split(r"[\t,;]", lines[1].rstrip())]
    if sum(cell in ("continuous", "c") for cell in types) > max(2, filled_width(types) / 2):
        return [lines[0], "\n", "\n", *lines[3:]]
    return lines


def read_export(
    lines: Sequence[str],
    separator: str | None,
    decimal: str | None,
    variable: str | None,
    units: str | None,
    asked: Asked,
    notes: list[str],
) -> xr.DataArray | None:
    """None leaves the file to the general reader."""
    dialect, start = _recognised(lines)
    if dialect is None:
        return None
    stop = next((i for i in range(start, len(lines)) if _is_text(lines[i])), len(lines))
    body = lines[start:stop]
    if dialect.missing:
        body = [re.sub(dialect.missing, " NaN ", line) for line in body]
    grid = grid_of(["\n"] * start + list(body), separator, decimal, [])
    above = [line.rstrip() for line in lines[:start] if not _BLANK.fullmatch(line)]
    found = _found(dialect, Titles(above, grid.separator), grid, variable)
    if found is None:
        notes.append(
            f"It begins like an export of the kind {dialect.name!r}, but has other columns, so it "
            "was read as a plain table. Check that each spectrum is a sample."
        )
        return None
    _check_lines_after(lines, stop, grid)
    if found.bands is None and asked.centres is None:
        grid.notes.append(
            "It has no band centres. The library keeps them in a file of wavelengths for each "
            "instrument: give those with axis=."
        )
    spectra = assemble(found, grid, units, asked)
    notes += grid.notes
    return spectra


def _recognised(lines: Sequence[str]) -> tuple[Dialect | None, int]:
    """The dialect, and the position of its first line of numbers."""
    head = "".join(line[:_SIGNATURE_WIDTH].rstrip() + "\n" for line in lines[:_SIGNATURE_LINES])
    head = head.replace("\xa0", " ")
    for dialect in DIALECTS:
        if match := re.search(dialect.signature, head, re.MULTILINE | re.IGNORECASE):
            after = head.count("\n", 0, match.end()) + 1
            filled = [
                i
                for i in range(after, min(after + Limit.TITLE_LINES.most, len(lines)))
                if not _BLANK.fullmatch(lines[i])
            ]
            for row, following in pairwise(filled):
                if _NUMBERS.fullmatch(lines[row]) and _NUMBERS.fullmatch(lines[following]):
                    while row > after and _is_band_before(lines[row - 1], lines[row]):
                        row -= 1
                    return dialect, row
    return None, 0


def _is_band_before(line: str, following: str) -> bool:
    """A first band with a word among its values, such as n/a, must not pass for the header."""
    ours, theirs = (re.match(r'[\s"]*(\d{1,6})[.,;\s"]', text) for text in (line, following))
    return bool(ours and theirs and abs(int(ours[1]) - int(theirs[1])) <= 1 + int(theirs[1]) / 10)


def _is_text(line: str) -> bool:
    return not (_BEGINS_WITH_NUMBER.match(line) or _BLANK.fullmatch(line))


def _check_lines_after(lines: Sequence[str], stop: int, grid: Grid) -> None:
    rest = [i for i in range(stop, len(lines)) if not _BLANK.fullmatch(lines[i])]
    closed = bool(rest) and ">>>>>" in lines[rest[0]]
    if not (rest := rest[closed:]):
        return
    grid.left_out += [position + 1 for position in rest]
    quoted = f"line {rest[0] + 1} ({shown(lines[rest[0]].strip())})"
    if not closed and _recognised(lines[stop:])[0]:
        grid.notes.append(f"Read the first block of spectra, and not those from {quoted} on.")
        return
    if not closed and any(_NUMBERS.fullmatch(lines[i]) for i in rest):
        raise FileError(
            f"Its numbers are interrupted by {quoted}. Correct the line, or if a second block of "
            "spectra starts there, give each block its own file."
        )
    grid.notes.append(f"Left out everything from {quoted} on.")


def _found(dialect: Dialect, titles: Titles, grid: Grid, variable: str | None) -> Found | None:
    """None where the columns are not the dialect's."""
    names = _names(dialect, titles, grid)
    named_axes = [column for column, name in enumerate(names) if names_axis(name)]
    axis = None if len(names) == 1 else next(iter(named_axes), 0)
    if dialect.named_samples:
        named_axes = named_axes[:1]
    columns = [
        column
        for column, name in enumerate(names)
        if name and column not in (axis, *named_axes) and not BAND_NUMBER.fullmatch(name)
    ]
    if not columns or len({names[column] for column in named_axes}) < len(named_axes):
        return None
    if len(columns) > 1 and not (dialect.named_samples or any(channel(names[c]) for c in columns)):
        return None
    rows, bands = (list(range(len(grid))), None) if axis is None else _bands(grid, axis)
    if bands is None and axis is not None:
        return None
    for column in named_axes[1:]:
        grid.notes.append(f"Left out column {column + 1} ({names[column]!r}), a second axis.")
    stated = titles.first(dialect.count) if dialect.count else ""
    if stated and stated.lstrip("0") != str(len(grid)):
        grid.notes.append(f"It announces {stated} bands but has {len(grid)}: it may be cut short.")
    if variable is not None or not dialect.named_samples:
        picked = pick_columns([names[c] for c in columns], variable, grid.notes, one_result=True)
        columns = [columns[i] for i in picked]
    values = without_markers(grid.numbers(rows, columns).T, grid.notes)
    axis_text = "" if axis is None else names[axis]
    if axis_word(axis_text) == "wavelength" and not unit_in(axis_text):
        axis_text += f" {dialect.unit}"
    unused = sorted(set(range(len(names))).difference(columns, [axis]))
    account = Account(
        f"{COLUMNS}, in an export of the kind {dialect.name!r}",
        columns_phrase(names, columns),
        "" if axis is None else columns_phrase(names, [axis]),
        f"from line {grid.lines[0]} on",
        [columns_phrase(names, [column]) for column in unused],
        is_chosen=True,
    )
    labels = _sample_labels(dialect, titles, names, columns)
    found = Found(values, bands, labels, (), account, axis_text)
    found.title_lines = titles.lines
    if not dialect.named_samples:
        found.value_text = names[columns[0]]
        kind = channel(found.value_text)
        found.name = kind if is_reading(kind) else ratio_in(found.value_text)
        if not percent_in(found.value_text):
            found.value_units = unstated_percent(found.name, values, grid.notes)
    return found


def _names(dialect: Dialect, titles: Titles, grid: Grid) -> list[str]:
    """One for each column, or none where they do not fit."""
    names = dialect.columns(titles)
    names = names[: filled_width(names)]
    widths = [grid.widths(row) for row in range(len(grid))]
    filled = max((filled for _, filled in widths), default=0)
    if len(names) - dialect.optional <= filled < len(names):
        names = names[:filled]
    if not widths or not filled <= len(names) <= max(widths)[0]:
        return []
    for row, (width, _) in enumerate(widths):
        if width < len(names):
            raise FileError(
                f"Line {grid.lines[row]} has {width} cells where the table has {len(names)}. "
                "It may be cut short. Correct or remove the line."
            )
    return names


def _bands(grid: Grid, column: int) -> tuple[list[int], BandLabels | None]:
    """The rows that have a band centre, and those centres if they run one way."""
    centres = without_markers(grid.numbers(range(len(grid)), [column])[:, 0], [])
    grid.leave_out(np.flatnonzero(np.isnan(centres)).tolist(), "with no band centre")
    rows = np.flatnonzero(~np.isnan(centres)).tolist()
    steps = np.diff(centres[rows])
    if not steps.size or min((steps > 0).sum(), (steps < 0).sum()) > max(2, 0.02 * steps.size):
        return rows, None
    cells = grid.columns(rows, [column])[0]
    return rows, BandLabels("", "", rows, cells, cells, centres[rows])


def _sample_labels(
    dialect: Dialect, titles: Titles, names: list[str], columns: list[int]
) -> list[tuple[str, list[str]]]:
    labels = []
    if dialect.named_samples:
        labels.append(("", [names[column] for column in columns]))
    elif dialect.samples and len(columns) > 1:
        samples = dialect.samples(titles)
        labels.append(("", [samples[column] for column in columns]))
    for name, pattern in dialect.labels.items():
        stated = titles.stated(pattern)
        if len(set(stated)) == 1:
            labels.append((name, stated[:1] * len(columns)))
        elif len(stated) == len(names) - 1:  # a header for each sample
            labels.append((name, [stated[column - 1] for column in columns]))
    return labels
