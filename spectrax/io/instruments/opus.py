"""Bruker OPUS files, through brukeropus."""

import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.base.checks import require
from spectrax.base.errors import FileError, warn
from spectrax.io.guards import damaged
from spectrax.io.instruments.measurement import Measurement, pick, reader

# The library's block keys, in order of preference.
_QUANTITIES = {
    "a": "absorbance",
    "r": "reflectance",
    "t": "transmittance",
    "km": "kubelka_munk",
    "logr": "log_reflectance",
    "atr": "atr",
    "pas": "photoacoustic",
    "ra": "raman",
    "e": "emission",
    "aria": "absorbance_like",
    "arit": "transmittance_like",
    "sm": "single_channel",
    "rf": "reference",
}
_UNITS = {"WN": "cm-1", "MI": "um", "NM": "nm", "LGW": "log(cm-1)", "PNT": "points"}
_FLOAT32 = 1


def recognise(path: Path, head: bytes) -> bool:
    return head.startswith(b"\n\n\xfe\xfe")


@reader("OPUS")
def read(path: Path, variable: str | None) -> Measurement:
    with warnings.catch_warnings(action="ignore"):  # of an escape in one of its docstrings
        library = require("brukeropus", "instruments", "Reading OPUS files")
    _check_directory(path.read_bytes())
    try:
        file = library.read_opus(str(path))
        keys = _spectra(file.all_data_keys)
        blocks = {name: getattr(file, key) for name, key in keys.items()}
        parameters = {name: dict(block.params.items()) for name, block in blocks.items()}
        sample_name = dict(file.params.items()).get("snm")
        lost = [b for b in (*file.parse_error_blocks, *file.unmatched_data_blocks) if _is_result(b)]
    except Exception as error:  # the library passes on whatever a damaged block provokes
        raise damaged(f"A block cannot be parsed ({error})") from error
    if not blocks:
        raise FileError("It holds no spectrum. Interferograms must be transformed in OPUS first.")
    name = pick(variable, list(blocks))
    if variable is None and name in ("single_channel", "reference"):
        if lost:
            raise damaged(f"Its block {lost[0].get_label()!r} cannot be read")
        warn(f"{path.name} has no result spectrum. Give variable={name!r} to confirm this raw one.")
    elif variable is None and (others := [n for n in blocks if re.fullmatch(rf"{name}_\d+", n)]):
        warn(
            f"{path.name}: Read the latest {name} block. "
            f"Choose with variable={name!r} or {others[0]!r}."
        )
    block, stated = blocks[name], parameters[name]
    if stated.get("dpf", _FLOAT32) != _FLOAT32:
        raise FileError(
            "Its values are stored as integers, which brukeropus misreads. Export it as text."
        )
    # The library scales single spectra, but not series.
    values = block.y * stated.get("csf", 1) if block.y.ndim == 2 else block.y
    time = None if block.params.datetime is None else np.datetime64(block.params.datetime, "us")
    labels = {"sample_name": sample_name, "time": time if values.ndim == 1 else None}
    quantity = re.sub(r"_\d+$", "", name)
    return Measurement(values, block.x, _UNITS.get(stated.get("dxu", "")), quantity, labels=labels)


def _spectra(keys: list[str]) -> dict[str, str]:
    """The library's keys by our names. It lists the block written last first."""
    found = {}
    for code, quantity in _QUANTITIES.items():
        matching = [key for key in keys if key.partition("_")[0] == code]
        for count, key in enumerate(matching, start=1):
            found[quantity if count == 1 else f"{quantity}_{count}"] = key
    return found


def _is_result(block: Any) -> bool:
    code = str(block.get_data_key()).partition("_")[0]
    return code in _QUANTITIES and code not in ("sm", "rf")


def _check_directory(data: bytes) -> None:
    """The library skips blocks that are cut off, and would then give another spectrum instead."""
    start, _, count = struct.unpack_from("<3i", data.ljust(24, b"\0"), 12)
    if not (start >= 24 and 0 < count <= (len(data) - start) // 12):
        raise damaged("Its directory of blocks is missing")
    for kind, words, offset in struct.iter_unpack("<3i", data[start : start + 12 * count]):
        if offset > 0 and not 0 <= 4 * words <= len(data) - offset:
            raise damaged(f"It has {len(data)} bytes but needs {offset + 4 * abs(words)}")
        # A series states its own size, which the library allocates unchecked.
        if (kind >> 19) & 7 == 2 and not (kind >> 4) & 63 and (kind >> 10) & 127 and words >= 4:
            spectra, _, size = struct.unpack_from("<3i", data, max(offset, 0) + 4)
            if spectra * size > 100 * len(data) or spectra > len(data):
                raise damaged(f"It claims {spectra} spectra")
