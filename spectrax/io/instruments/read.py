"""Recognising an instrument's file by its contents, since extensions such as .001 say nothing."""

import importlib
import re
from pathlib import Path

import numpy as np
import xarray as xr

from spectrax.base.errors import ArgumentError, FileError

MAX_BYTES = 2**30
_JCAMP = re.compile(rb"(?:\s|\$\$[^\r\n]*+)*+##\s*(?:TITLE|JCAMP)[^=\r\n]*=", re.I)
# Some text exports begin like JCAMP-DX and go on as a plain table.
_JCAMP_ONLY = re.compile(rb"##\s*(?:JCAMP|XYDATA|XYPOINTS|PEAK|NTUPLES|BLOCKS)", re.I)
_HEAD_BYTES = 2**14
_ASD = re.compile(rb"ASD|as[2-9d]")


def instrument_format(path: Path) -> str | None:
    """One of "ASD", "OPUS", "JCAMP-DX" and "SPC", or None for any other file."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\n\n\xfe\xfe"):
        return "OPUS"
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in UTF-8 or UTF-16
    if _JCAMP.match(text) and _JCAMP_ONLY.search(text):
        return "JCAMP-DX"
    head = head[:512]
    if _ASD.match(head) and b"\0" in head:
        return "ASD"
    # SPC has no signature but a version byte, which is also a letter.
    if head[1:2] in (b"K", b"L", b"M") and b"\0" in head and _is_spc(head, path):
        return "SPC"
    return None


def _is_spc(head: bytes, path: Path) -> bool:
    if path.suffix.lower() == ".spc":
        return True
    is_zip = head.startswith(b"PK\x03\x04")
    return not is_zip and len(head) == 512 and head[1:2] == b"K" and not any(head[-100:])


def read_instrument(path: Path, kind: str, variable: str | None, units: str | None) -> xr.DataArray:
    module = kind.lower().removesuffix("-dx")
    read = importlib.import_module(f"spectrax.io.instruments.{module}").read
    try:
        if path.stat().st_size > MAX_BYTES:
            raise FileError(f"It has more than {MAX_BYTES:,} bytes, the limit for this format.")
        with np.errstate(all="ignore"):
            return read(path, variable).labelled(units)
    except (FileError, ArgumentError) as error:
        raise type(error)(f"Cannot read {path.name} as {kind}. {error}") from error.__cause__
