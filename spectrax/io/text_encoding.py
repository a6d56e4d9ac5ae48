"""Bytes as text: whole files in any encoding, and the fields of binary headers."""

import codecs
import re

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
