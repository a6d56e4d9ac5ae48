"""Galactic (Thermo GRAMS) SPC files, through spc-io."""

import io
import logging
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.axis.names import axis_word, bracketed, unit_in
from spectrax.base.checks import require
from spectrax.base.errors import FileError
from spectrax.io.cells import c_string
from spectrax.io.file_labels import DEFAULT_NAME, percent_in
from spectrax.io.guards import damaged, require_bytes
from spectrax.io.instruments.measurement import Measurement, pick, reader
from spectrax.io.unpack import unstated_percent
from spectrax.labels.quantity import ratio_in

_HEADER_BYTES = 512
_AXIS_LABELS = slice(218, 248)
_LOG_OFFSET = slice(248, 252)
_MANY, _RANDOM_Z, _ORDERED_Z, _LABELLED, _OWN_AXES = 4, 8, 16, 32, 64
_FLOATS = -128
_UNITS = {
    0: None,
    1: "cm-1",
    2: "um",
    3: "nm",
    13: "cm-1",
    14: "eV",
    16: "pixel",
    17: "channel",
    22: "points",
}
_QUANTITIES = {
    2: "absorbance",
    3: "kubelka_munk",
    4: "counts",
    10: "absorbance",
    128: "transmittance",
    129: "reflectance",
}
_PERCENT = 11

# Without a handler, Python prints the library's remarks about bytes that it did not need.
logging.getLogger("spc_io").addHandler(logging.NullHandler())


def recognise(path: Path, head: bytes) -> bool:
    """SPC has no signature but a version byte, which is also a letter."""
    head = head[:512]
    if head[1:2] not in (b"K", b"L", b"M") or b"\0" not in head:
        return False
    if path.suffix.lower() == ".spc":
        return True
    is_zip = head.startswith(b"PK\x03\x04")
    return not is_zip and len(head) == 512 and head[1:2] == b"K" and not any(head[-100:])


@reader("SPC")
def read(path: Path, variable: str | None) -> Measurement:
    with _without_deprecations():
        library = require("spc_io.low_level", "instruments", "Reading SPC files")
    data = bytearray(path.read_bytes())
    if data[1] != ord("K"):
        raise FileError(
            "It is in the old (before 1996) or big-endian form of the format. "
            "Save it again in GRAMS, or export it as text or JCAMP-DX."
        )
    require_bytes(len(data), _HEADER_BYTES)
    flags, exponent, points, first, last, count, x_type, y_type = struct.unpack_from(
        "<B2xbIddIBB", data
    )
    x_label, y_label = _axis_labels(data) if flags & _LABELLED else ("", "")
    unit = _unit(x_label, x_type)
    # The library refuses unordered z values, and expects the log right behind the last spectrum.
    data[0] = flags & ~_RANDOM_Z | (_ORDERED_Z if flags & _RANDOM_Z else 0)
    data[_LOG_OFFSET] = bytes(4)
    if not flags & _MANY and not count:
        struct.pack_into("<I", data, 24, 1)
    if flags & _OWN_AXES:
        data[4:8] = bytes(4)  # the position of a directory, which is not needed
    try:
        with _without_deprecations():
            file = library.SpcRaw.from_bytes_io(io.BytesIO(data))
    except Exception as error:  # the library passes on whatever a damaged part provokes
        raise damaged(f"It does not hold the {count} spectra that its header gives") from error
    centres = _listed_centres(file, flags)
    quantity = pick(variable, [ratio_in(y_label) or _QUANTITIES.get(y_type, DEFAULT_NAME)])
    values = np.array([_values(spectrum, flags, exponent) for spectrum in file.subs])
    notes: list[str] = []
    percent = "%" if y_type == _PERCENT else percent_in(y_label)
    return Measurement(
        values,
        np.linspace(first, last, points) if centres is None else centres.astype(np.float64),
        unit,
        quantity,
        percent or unstated_percent(quantity, values, notes),
        {
            "z": [float(s.z or 0) for s in file.subs] if flags & _MANY else None,
            "comment": c_string(bytes(data[88:218])),
        },
        notes,
    )


def _without_deprecations() -> warnings.catch_warnings:
    """Python 3.14 warns of the library's ctypes structures, some of which it makes at each read."""
    return warnings.catch_warnings(action="ignore", category=DeprecationWarning)


def _axis_labels(data: bytearray) -> tuple[str, str]:
    """The text for x and y, which overrides their types unless it is empty."""
    x, _, rest = bytes(data[_AXIS_LABELS]).partition(b"\0")
    return c_string(x), c_string(rest)


def _unit(label: str, x_type: int) -> str | None:
    if stated := unit_in(label):
        return stated
    named, typed = axis_word(label), _UNITS.get(x_type)
    if named == "wavenumber" or "raman" in label.lower():
        return "cm-1"
    if named:
        return typed if typed in ("nm", "um") else None
    if x_type not in _UNITS:
        raise FileError(f"Its axis (type {x_type}) is not a wavelength or wavenumber.")
    return typed or bracketed(label) or label


def _listed_centres(file: Any, flags: int) -> np.ndarray | None:
    if not flags & _OWN_AXES:
        return file.xarray
    first = file.subs[0].xarray
    if not all(np.array_equal(spectrum.xarray, first) for spectrum in file.subs):
        raise FileError("Its spectra are on different bands. Export them as separate files.")
    return first


def _values(spectrum: Any, flags: int, exponent: int) -> np.ndarray:
    # A lone spectrum is scaled by the main header's exponent; the library would use its own.
    if not flags & _MANY and _FLOATS not in (exponent, spectrum.header.subexp):
        spectrum.header.subexp = exponent
    return np.asarray(spectrum.yarray, dtype=np.float64)
