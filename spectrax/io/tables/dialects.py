"""The table of vendors' text exports: how each is recognised, and what its columns are."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from spectrax.io.tables.grid import filled_width, split
from spectrax.labels.quantity import ratio_in


@dataclass
class Titles:
    """The lines above an export's numbers that are not empty."""

    lines: list[str]
    separator: str

    def cells(self, row: int) -> list[str]:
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


def _header(titles: Titles) -> list[str]:
    return titles.cells(-1)


def _avantes(titles: Titles) -> list[str]:
    """A row of names above a row of units."""
    units = titles.cells(-1)
    if not units[0].startswith("["):
        return units
    names = titles.cells(-2)
    return [f"{name} {unit}".strip() for name, unit in zip(names, units + [""] * 9, strict=False)]


def _ocean(titles: Titles) -> list[str]:
    letters = {"W": "Wavelength", "D": "Dark", "R": "Reference", "S": "Sample", "P": "Processed"}
    if ">>>>>" not in titles.lines[-1]:
        return [letters.get(cell.upper(), cell) for cell in titles.cells(-1)]
    mode = titles.first(r"XAxis mode:(.*)")
    return ["Wavenumber" if "raman" in mode.lower() else mode or "x", "Processed"]


def _is_collated(titles: Titles) -> bool:
    """Whether ENLIGHTEN put the labels in the header, and each channel's name above its group."""
    return "Processed" in titles.cells(-2) and "Processed" not in titles.cells(-1)


def _wasatch(titles: Titles) -> list[str]:
    names = titles.cells(-1)
    if _is_collated(titles):
        first = titles.cells(-2).index("Processed")
        groups = _carried_on(titles.cells(-2), len(names))
        names[first:] = [n and group for n, group in zip(names, groups, strict=True)][first:]
    technique = titles.first(r"^\W?Technique\W+(.*)")
    # "Reflectance/Transmission" does not say which.
    quantity = "/" not in technique and ratio_in(technique)
    return [f"{name} ({quantity})" if quantity and name == "Processed" else name for name in names]


def _wasatch_samples(titles: Titles) -> list[str]:
    names = titles.cells(-1)
    return names if _is_collated(titles) else _carried_on(titles.cells(-2), len(names))


def _carried_on(cells: list[str], width: int) -> list[str]:
    """Each empty cell as the last one before it that is filled."""
    filled = [""]
    for cell in (cells + [""] * width)[:width]:
        filled.append(cell or filled[-1])
    return filled[1:]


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
        _header,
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
        _ocean,
        count=r"^Number of Pixels in (?:Processed )?(?:Spectrum|File): *(\d+)",
    ),
    Dialect(
        "Wasatch",
        r"\A\W*ENLIGHTEN Version|^(?:Pixel|Wavelength),(?:Wave\w+,){0,2}Processed\b",
        _wasatch,
        samples=_wasatch_samples,
    ),
    Dialect("Avantes", r"^\W?Data measured with spectrometer", _avantes, optional=1),
    Dialect(
        "ASD text",
        r"^\W?Text conversion of header file",
        _header,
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


def blank_orange_rows(lines: list[str]) -> None:
    """Orange writes a row of types and a row of roles below the header of a plain table."""
    if len(lines) < 4 or not _ORANGE_FLAGS.fullmatch(lines[2]):
        return
    types = [cell.strip(' "') for cell in re.split(r"[\t,;]", lines[1].rstrip())]
    if sum(cell in ("continuous", "c") for cell in types) > max(2, filled_width(types) / 2):
        lines[1:3] = ["\n", "\n"]
