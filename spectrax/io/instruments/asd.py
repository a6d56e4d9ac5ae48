"""ASD (Malvern Panalytical) FieldSpec and LabSpec files, versions 1 to 8.

Read directly: pyASDReader starts a log file in the working folder and reconfigures the root
logger when it is imported, and gives no spectrum for version 1.
"""

import datetime
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.base.errors import warn
from spectrax.io.cells import c_string
from spectrax.io.guards import damaged, require_bytes
from spectrax.io.instruments.measurement import Measurement, pick, reader

_HEADER_BYTES = 484
_ALARMS, _JOINS = 422, 444
_SATURATED = 0b111
_FORMATS = {0: "<f4", 1: "<i4", 2: "<f8"}
_REFLECTANCE, _TRANSMITTANCE, _ABSORBANCE = "reflectance", "transmittance", "absorbance"
_RESULTS = {1: _REFLECTANCE, 6: _TRANSMITTANCE, 8: _ABSORBANCE}
_RADIOMETRIC = {2: "radiance", 4: "irradiance"}
_COUNTS = "counts"


def recognise(path: Path, head: bytes) -> bool:
    return bool(re.match(rb"ASD|as[2-9d]", head)) and b"\0" in head[:512]


@reader("ASD")
def read(path: Path, variable: str | None) -> Measurement:
    data = path.read_bytes()
    require_bytes(len(data), _HEADER_BYTES)
    kind, first, step, number_format, channels = struct.unpack_from("<B4xffB4xH", data, 186)
    if number_format not in _FORMATS or not (channels and 0 < first < 1e5 and 1e-3 < step < 1e3):
        raise damaged(f"Its header gives {channels} bands from {first:g} nm in steps of {step:g}")
    dtype = np.dtype(_FORMATS[number_format])
    stored = _values(data, _HEADER_BYTES, dtype, channels)
    if data.startswith(b"ASD"):
        # Version 1 stores what was on the screen; later ones store counts and the reference.
        spectra = {_RESULTS.get(kind) or _RADIOMETRIC.get(kind, _COUNTS): stored}
    else:
        spectra = _spectra_from_counts(data, stored, dtype, kind)
    radiometric = kind in _RADIOMETRIC and _COUNTS in spectra
    if variable is None and (radiometric or next(iter(spectra)) == _COUNTS):
        warn(
            f"{path.name} gives no reflectance: it has no white reference, or was saved as "
            "radiance. These are its raw counts; give variable='counts' to confirm."
        )
        variable = _COUNTS
    name = pick(variable, list(spectra))
    centres = first + step * np.arange(channels)
    labels: dict[str, Any] = {"time": _time(data), "comment": c_string(data[3:160])}
    # Instruments with fewer detectors leave 0 here, or a join beyond their range.
    joins = [j for j in struct.unpack_from("<2f", data, _JOINS) if centres[0] < j < centres[-1]]
    labels |= {f"join_{n} [nm]": join for n, join in enumerate(sorted(set(joins)), start=1)}
    notes = ["It says that a detector was saturated."] if data[_ALARMS] & _SATURATED else []
    return Measurement(spectra[name], centres, "nm", name, labels=labels, notes=notes)


def _spectra_from_counts(
    data: bytes, counts: np.ndarray, dtype: np.dtype, kind: int
) -> dict[str, np.ndarray]:
    start = _HEADER_BYTES + counts.size * dtype.itemsize
    require_bytes(len(data), start + 20)
    has_reference, description_bytes = struct.unpack_from("<H16xH", data, start)
    if has_reference not in (0, 1, 0xFFFF):
        raise damaged("Its white reference is not where its header says")
    reference = _values(data, start + 20 + description_bytes, dtype, counts.size)
    if not (has_reference and reference.any()):
        return {_COUNTS: counts}
    ratio = np.where(reference != 0, counts / reference, np.nan)
    name = _TRANSMITTANCE if _RESULTS.get(kind) == _TRANSMITTANCE else _REFLECTANCE
    return {name: ratio, _COUNTS: counts, "reference": reference}


def _values(data: bytes, start: int, dtype: np.dtype, count: int) -> np.ndarray:
    require_bytes(len(data), start + count * dtype.itemsize)
    return np.frombuffer(data, dtype, count, start).astype(np.float64)


def _time(data: bytes) -> np.datetime64 | None:
    second, minute, hour, day, month, year = struct.unpack_from("<6h", data, 160)
    try:
        year += 1900 if year < 1900 else 0
        return np.datetime64(datetime.datetime(year, month + 1, day, hour, minute, second), "us")
    except ValueError:
        return None
