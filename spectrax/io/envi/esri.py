"""ESRI's BIL header, which some cameras write under the same extension as ENVI's."""

import re
from pathlib import Path

from spectrax.base.errors import FileError, reading

_RENAMED = {
    "nrows": "lines",
    "ncols": "samples",
    "nbands": "bands",
    "layout": "interleave",
    "skipbytes": "header offset",
    "nodata": "data ignore value",
}
_BYTE_ORDERS = {"i": "0", "lsbfirst": "0", "m": "1", "msbfirst": "1"}
_DATA_TYPES = {
    ("unsignedint", "8"): "1",
    ("signedint", "16"): "2",
    ("signedint", "32"): "3",
    ("float", "32"): "4",
    ("float", "64"): "5",
    ("unsignedint", "16"): "12",
    ("unsignedint", "32"): "13",
}
_PAIR = re.compile(r"^[ \t]*+([A-Za-z]\w*+)[ \t]++(\S.*+)", re.MULTILINE)


def fields_from_esri(text: str, path: Path) -> dict[str, str]:
    """The same facts under ENVI's names, or nothing if `text` is not such a header."""
    given = {name.lower(): value.strip() for name, value in _PAIR.findall(text)}
    if not {"nrows", "ncols"} <= given.keys():
        return {}
    kind = given.pop("pixeltype", "unsignedint").lower(), given.pop("nbits", "8")
    if kind not in _DATA_TYPES:
        raise FileError(f"The ESRI header {path} has {kind[1]}-bit {kind[0]} values: unsupported.")
    _refuse_padding(given, int(kind[1]) // 8, path)
    order = given.pop("byteorder", "I")
    fields = {"bands": "1", "interleave": "bil"}
    fields |= {_RENAMED.get(name, name): value for name, value in given.items()}
    fields |= {"data type": _DATA_TYPES[kind], "byte order": _BYTE_ORDERS.get(order.lower(), order)}
    fields |= _map_fields(fields, path)
    if start := re.search(r"^WAVELENGTHS[ \t]*+$", text, re.MULTILINE):
        fields["wavelength"] = text[start.end() :].partition("WAVELENGTHS_END")[0].strip()
    return fields


def _map_fields(fields: dict[str, str], path: Path) -> dict[str, str]:
    """ULXMAP and ULYMAP are the first pixel's centre. A .prj file has the coordinate system."""
    if not {"ulxmap", "ulymap"} <= fields.keys():
        return {}
    numbers = ", ".join(fields.pop(name, "1") for name in ("ulxmap", "ulymap", "xdim", "ydim"))
    wkt, system = "", path.with_suffix(".prj")
    if system.is_file():
        with reading(system), system.open("rb") as file:
            wkt = file.read(2**16).decode(errors="replace").strip()
    return {
        "map info": f"Arbitrary, 1.5, 1.5, {numbers}",
        "coordinate system string": wkt * ("[" in wkt),
    }


def _refuse_padding(given: dict[str, str], itemsize: int, path: Path) -> None:
    counts = given["ncols"], given.get("nbands", "1")
    if not all(re.fullmatch(r"[0-9]{1,18}", count) for count in counts):
        return  # reported with the other fields
    row = int(counts[0]) * itemsize
    rows = {row, row * int(counts[1])} if given.get("layout", "").lower() == "bsq" else set()
    unpadded = {"bandrowbytes": {row}, "totalrowbytes": rows or {row * int(counts[1])}}
    for name, sizes in (unpadded | {"bandgapbytes": {0}}).items():
        if name in given and given.pop(name) not in map(str, sizes):
            raise FileError(f"The ESRI header {path} pads its rows ({name.upper()}): unsupported.")
