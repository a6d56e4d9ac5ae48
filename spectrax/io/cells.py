"""Text in files: its encoding, and whether a cell holds a number, a missing value or words."""

import codecs
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, FileError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_NUMBERS_ONLY = re.compile(r"[\s\x00]*+[-+.]?\d[-+\d\s\x00.,;eE]*+")
HEAD_BYTES = 4096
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
# As nearly all numbers are written, which needs no closer look.
_USUAL = re.compile(r"-?[0-9]++(?:\.[0-9]++)?+(?:e[-+]?[0-9]++)?+")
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


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text in the given encoding, else in the one that the bytes show."""
    known = encoding or _wide_encoding(data[:HEAD_BYTES])
    if encoding is None and data.startswith(codecs.BOM_UTF8):
        known = "utf-8"
    try:
        text = data.decode(known or "utf-8")
    except LookupError as error:
        raise ArgumentError(
            f"encoding must name a text encoding, such as 'utf-8' or 'cp1252', "
            f"got {shown(encoding)}."
        ) from error
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if known:
            raise FileError(
                f"Byte {start} is not valid {known}. "
                "The file is damaged, or needs another encoding=."
            ) from error
        # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
        text = _STRAY_BYTES.sub(_as_windows_1252, data.decode("utf-8", "surrogateescape"))
        start = len(data[:start].decode())
        notes.append(
            f"It is not UTF-8, so it was read as Windows-1252: "
            f"{text[max(start - 8, 0) : start + 9]!r}. "
            "Give encoding='cp1252' if that is right, or the true encoding if not."
        )
    text = _unpadded(text.lstrip("\ufeff").rstrip("\x1a\x00"))
    _refuse_control_codes(text[:HEAD_BYTES])
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise FileError(
            f"Line {line} holds NUL bytes: the file is binary or damaged. Export it again as text."
        )
    return text


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """As `decode`, without copying a large file that is plain already."""
    if encoding is None and data.isascii() and b"\0" not in data and not data.endswith(b"\x1a"):
        _refuse_control_codes(data[:HEAD_BYTES].decode())
        return data
    return decode(data, encoding, notes).encode(errors="replace")


def refuse_binary(head: bytes) -> None:
    """From a file's first bytes, so that the rest of it need not be read."""
    if _wide_encoding(head) is None:
        _refuse_control_codes(_unpadded(head.decode("latin-1").rstrip("\x00")))


def _unpadded(text: str) -> str:
    """Without the NULs that fill up a title line. Among the numbers they mean damage."""
    if "\x00" not in text[:HEAD_BYTES]:
        return text
    lines = re.split(r"(?<=[\r\n])", text[:HEAD_BYTES])
    for position, line in enumerate(lines[:-1]):
        if _NUMBERS_ONLY.fullmatch(line):
            break
        if line.rstrip().endswith("\x00"):
            lines[position] = line.replace("\x00", "")
    return "".join(lines) + text[HEAD_BYTES:]


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero half of each ASCII character."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = (half.count(0) / max(len(half), 1) for half in (head[::2], head[1::2]))
    if max(even, odd) > 0.7 and min(even, odd) < 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_control_codes(head: str) -> None:
    if len(_CONTROL.findall(head)) > 0.02 * len(head):
        raise FileError(
            "It is a binary file in no format that spectrax reads, or a damaged one. ENVI data "
            "needs its .hdr file beside it; export other files as text or JCAMP-DX."
        )


def c_string(data: bytes) -> str:
    """A text field of a binary header, which ends at its first NUL."""
    return data.partition(b"\0")[0].decode("cp1252", "replace").strip()


class Quoted(str):
    """A cell that stood in quotation marks."""


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, or None where it is no number."""
    if decimal == "." and _USUAL.fullmatch(cell):
        return float(cell)
    text = _as_lower_ascii(cell)
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\d{decimal}]", "", text).replace(",", "."))
    return None


def value(cell: str, decimal: str) -> float | None:
    """As `number`, with NaN for a missing value."""
    return math.nan if is_missing(cell) else number(cell, decimal)


def usual_numbers(cells: Sequence[str], decimal: str) -> np.ndarray | None:
    """A quick way to the values of many cells. None where any needs a closer look."""
    text = "\n".join(cells)
    if text.encode(errors="replace").translate(None, f"-+0123456789e\n{decimal}".encode()):
        return None
    try:
        return np.array(cells if decimal == "." else [c.replace(",", ".") for c in cells], float)
    except ValueError:
        return None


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
    if _USUAL.fullmatch(cell):
        return True
    if "," in cell and "." in cell and " " not in cell.strip():
        return number(cell, "." if cell.rfind(".") > cell.rfind(",") else ",") is not None
    return is_plain_number(cell)


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark of these cells."""
    cells = list(cells)
    if "," not in "".join(cells) and any(
        "." in cell and _USUAL.fullmatch(cell) and not TWO_WAYS.fullmatch(cell) for cell in cells
    ):
        return "."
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
