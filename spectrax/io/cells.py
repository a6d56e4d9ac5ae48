"""What the text of one cell means: a number, a missing value, or text."""

import math
import re
from collections.abc import Iterable

from spectrax.base.errors import FileError

_MISSING_WORDS = ("", "NA", "N/A", "NaN", "-NaN", "NULL", "None", "-", "--", "---", ".", "?")
_SPREADSHEET_ERRORS = ("#N/A", "#NV", "#DIV/0!", "#NUM!", "#VALUE!", "#REF!", "<NA>", "n.a.", "–")
_NAN_ON_WINDOWS = ("-nan(ind)", "1.#QNAN", "-1.#IND", "-1.#IND00")
MISSING = frozenset(
    word.lower() for word in (*_MISSING_WORDS, *_SPREADSHEET_ERRORS, *_NAN_ON_WINDOWS, "—", "\\N")
)

_PLAIN = {
    mark: re.compile(rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '’\xa0\u202f]\d{{3}})+(?:[{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
# The typographic minus, and the full-width characters of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# 1.234 and 1,234: a fraction in one country, a thousand and more in the next.
TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
WHOLE = re.compile(r"(\d{1,18})(?:[.,]0+)?")
# Apostrophes count too, so that text which really starts with one can be told from a guard.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
PERCENT_ADVICE = (
    "A number with a percent sign is text: remove the signs, or give the cells a plain number "
    "format before exporting."
)


class Quoted(str):
    """A cell that stood in quotation marks."""


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, or None where it is no number."""
    text = _as_lower_ascii(cell)
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\d{decimal}]", "", text).replace(",", "."))
    return None


def value(cell: str, decimal: str) -> float | None:
    """As `number`, with NaN for a missing value."""
    return math.nan if is_missing(cell) else number(cell, decimal)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_plain_number(cell: str) -> bool:
    """Whether it is a number under either decimal mark."""
    return _PLAIN["."].fullmatch(_as_lower_ascii(cell).replace(",", ".")) is not None


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and is_plain_number(cell[:-1])


def _as_lower_ascii(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip().lower()


def is_number(cell: str) -> bool:
    """As `is_plain_number`, but 1.234,5 and 1,234.5 count too."""
    if "," in cell and "." in cell and " " not in cell.strip():
        return number(cell, "." if cell.rfind(".") > cell.rfind(",") else ",") is not None
    return is_plain_number(cell)


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark of these cells."""
    certain = {".": 0, ",": 0}
    doubtful = {}
    hundreds = False
    for cell in map(str.strip, cells):
        if TWO_WAYS.fullmatch(cell):
            doubtful[cell[-4]] = cell
        elif "." in cell or "," in cell:
            for mark in certain:
                certain[mark] += mark in cell and number(cell, mark) is not None
        elif len(cell) == 3 and cell.isdecimal():
            hundreds = True
    if any(certain.values()):
        return max(certain, key=certain.__getitem__)
    # Beside whole hundreds, 1.234 may well be the next count up.
    example = doubtful.get(",", doubtful.get(".") if hundreds and separator != "," else None)
    if example:
        raise FileError(
            f"The number {example} may have a decimal mark or a thousands mark, and no other "
            "number settles it. Give the decimal mark: decimal='.' or decimal=','."
        )
    return "."


def guarded(text: str) -> str:
    """Text that no spreadsheet runs as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else str(text)


def as_number(text: str) -> float | None:
    """A number as programs write it in headers and tags, where no locale applies."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None
