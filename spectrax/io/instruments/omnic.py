"""Thermo OMNIC spectra (.spa) and groups of spectra (.spg).

Read directly: the one library for them is under the CeCILL-B licence, and trusts every size.
A table of 16-byte entries gives the kind, place and size of each block. Each spectrum has a
header block and a block of values, and in a group also a block with its title and time.
"""

import struct
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectrax.base.checks import listed
from spectrax.base.errors import FileError
from spectrax.io.cells import c_string
from spectrax.io.file_labels import DEFAULT_NAME, no_such_variable
from spectrax.io.guards import damaged, require_bytes
from spectrax.io.instruments.measurement import Measurement, reader

_TABLE = 304
_HEADER, _VALUES, _TITLE = 2, 3, 107
_INTERFEROGRAMS = (102, 103)
_EPOCH = np.datetime64("1899-12-31", "us")
_AXIS_UNITS = {1: "cm-1", 2: "points", 3: "nm", 4: "um", 32: "cm-1"}
_QUANTITIES = {
    11: ("reflectance", "%"),
    12: ("absorbance", None),  # log(1/R)
    15: ("single_beam", None),
    16: ("transmittance", "%"),
    17: ("absorbance", None),
    20: ("kubelka_munk", None),
    21: ("reflectance", None),
    22: ("interferogram", "V"),
    26: ("photoacoustic", None),
    31: ("raman_intensity", None),
}


class _Spectrum(NamedTuple):
    title: str
    time: np.datetime64
    values: np.ndarray
    axis: tuple[float, float, int, int]  # first, last, count and the code of the unit
    quantity: str
    units: str | None


def recognise(path: Path, head: bytes) -> bool:
    """Maps and series begin in the same way, and hold their spectra differently."""
    return head.startswith(b"Spectral Data File") and path.suffix.lower() not in (".map", ".srs")


@reader("OMNIC")
def read(path: Path, variable: str | None) -> Measurement:
    spectra = _spectra(path.read_bytes())
    names = list(dict.fromkeys([s.quantity for s in spectra] + [s.title for s in spectra]))[:20]
    if variable is not None:
        spectra = [s for s in spectra if variable in (s.quantity, s.title)]
        if not spectra:
            raise no_such_variable(variable, names)
    if len({(s.axis, s.quantity) for s in spectra}) > 1:
        raise FileError(
            "Its spectra differ in their bands or their quantity. Choose a quantity or a title "
            f"with variable=, from {listed(names)}."
        )
    one = spectra[0]
    first, last, count, unit = one.axis
    times = np.array([s.time for s in spectra])
    return Measurement(
        np.array([s.values for s in spectra]),
        np.linspace(first, last, count),
        _AXIS_UNITS.get(unit),
        one.quantity,
        one.units,
        {"title": [s.title for s in spectra], "time": None if np.isnat(times).all() else times},
    )


def _spectra(data: bytes) -> list[_Spectrum]:
    blocks = _blocks(data)
    headers, values, titles = blocks[_HEADER], blocks[_VALUES], blocks[_TITLE]
    if len(headers) == 1 and not titles:
        titles = [memoryview(data[30:286] + data[296:300])]
    titles = titles or [memoryview(bytes(260))] * len(headers)
    if not 0 < len(headers) == len(values) == len(titles):
        raise damaged(
            f"It has {len(headers)} headers and {len(titles)} titles for {len(values)} spectra"
        )
    return [_spectrum(*parts) for parts in zip(headers, values, titles, strict=True)]


def _blocks(data: bytes) -> dict[int, list[memoryview]]:
    end = _TABLE + 16 * int.from_bytes(data[294:296], "little")
    require_bytes(len(data), end)
    blocks = defaultdict(list)
    for kind, start, size in struct.iter_unpack("<BxII6x", data[_TABLE:end]):
        if kind in (_HEADER, _VALUES, _TITLE, *_INTERFEROGRAMS):
            if size and (start < end or start + size > len(data)):
                raise damaged(f"It has {len(data)} bytes, and a block of {size} at byte {start}")
            blocks[kind].append(memoryview(data)[start : start + size])
    if sum(map(len, blocks[_VALUES])) > len(data):
        raise damaged("Its spectra overlap")
    return blocks


def _spectrum(header: memoryview, values: memoryview, title: memoryview) -> _Spectrum:
    if len(header) < 24:
        raise damaged(f"A spectrum's header has only {len(header)} bytes")
    count, unit, quantity, first, last = struct.unpack_from("<4xIB3xB3xff", header)
    if len(values) // 4 != count or not np.isfinite([first, last]).all():
        raise damaged(f"It has {len(values) // 4} values for {count} bands from {first} to {last}")
    seconds = int.from_bytes(title[256:260], "little")
    return _Spectrum(
        c_string(bytes(title[:256])),
        _EPOCH + np.timedelta64(seconds or "NaT", "s"),
        np.frombuffer(values, "<f4", count),
        (first, last, count, unit),
        *_QUANTITIES.get(quantity, (DEFAULT_NAME, None)),
    )
