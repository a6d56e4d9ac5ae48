"""An ENVI header: its text, the values in it, and the data file that goes with it.

Some cameras write ESRI's BIL header under the same extension. Its facts get ENVI's names.
"""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from spectrax.base.checks import listed, shown
from spectrax.base.errors import FileError, MissingFileError, reading
from spectrax.io.raster.band_stack import numbers_in
from spectrax.storage.atomic import same_file
from spectrax.storage.urls import Url

MAX_HEADER_BYTES = 16 * 2**20
MAX_FIELDS = 100_000
# ENVI has no way to quote a comma or a brace, so headers that we write say that they escape them.
ESCAPES_FIELD = "text escapes"
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_ESRI_RENAMED = {
    "nrows": "lines",
    "ncols": "samples",
    "nbands": "bands",
    "layout": "interleave",
    "skipbytes": "header offset",
    "nodata": "data ignore value",
}
_ESRI_BYTE_ORDERS = {"i": "0", "lsbfirst": "0", "m": "1", "msbfirst": "1"}
_ESRI_DATA_TYPES = {
    ("unsignedint", "8"): "1",
    ("signedint", "16"): "2",
    ("signedint", "32"): "3",
    ("float", "32"): "4",
    ("float", "64"): "5",
    ("unsignedint", "16"): "12",
    ("unsignedint", "32"): "13",
}
_ESRI_PAIR = re.compile(r"^[ \t]*+([A-Za-z]\w*+)[ \t]++(\S.*+)", re.MULTILINE)
DATA_SUFFIXES = (".img", ".raw", ".dat", ".bil", ".bip", ".bsq", ".sli", ".bin", ".hyspex", ".cube")
# Previews, sidecars and other formats that often share a header's name.
_NEVER_DATA = frozenset(
    {
        *(".hdr", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pdf", ".xml", ".json"),
        *(".txt", ".log", ".csv", ".tsv", ".xlsx", ".nc", ".nc4", ".h5", ".zarr", ".sta", ".enp"),
        *(".ovr", ".aux", ".prj", ".roi", ".zip", ".gz", ".bak", ".md", ".py", ".asd", ".spc"),
        *(".sed", ".jdx", ".dx"),
    }
)


@dataclass
class Header:
    """Field names are lower case with single spaces. Values are text without their braces."""

    path: Path
    fields: dict[str, str]
    conflicts: frozenset[str] = frozenset()

    def __str__(self) -> str:
        return f"The header {self.path}"

    def error(self, problem: str) -> FileError:
        return FileError(f"{self} {problem}")

    def raw(self, name: str) -> str:
        if name in self.conflicts:
            raise self.error(f"gives '{name}' twice, with different values. Remove the wrong one.")
        return self.fields.get(name, "")

    def text(self, name: str) -> str:
        return self.unescaped(self.raw(name))

    def unescaped(self, text: str) -> str:
        return unquote(text) if self.fields.get(ESCAPES_FIELD) == "percent" else text

    def texts(self, name: str) -> list[str]:
        value = self.raw(name)
        return [self.unescaped(item.strip()) for item in value.split(",")] if value else []

    def whole(self, name: str, default: int | None = None, minimum: int = 0) -> int:
        value = self.raw(name)
        if not value and default is not None:
            return default
        if not value:
            raise self.error(f"has no '{name}', so its data cannot be read. Add that line.")
        digits = re.fullmatch(r"\+?([0-9]{1,18})(\.0*)?", value)
        if digits is None or int(digits[1]) < minimum:
            raise self.error(
                f"gives '{name}' as {shown(value)}; it must be a whole number, at least {minimum}."
            )
        return int(digits[1])

    def numbers(self, name: str) -> np.ndarray | None:
        return numbers_in(self.raw(name), name, str(self))

    def number(self, name: str) -> float | None:
        values = self.numbers(name)
        if values is not None and not (values[1:] == values[0]).all():
            raise self.error(f"gives '{name}' as {shown(self.raw(name))}; it must be one number.")
        return None if values is None else float(values[0])


def read_header(path: Path) -> Header:
    with reading(path), path.open("rb") as file:
        content = file.read(min(path.stat().st_size, MAX_HEADER_BYTES + 1))
    header = Header(path, {})
    if len(content) > MAX_HEADER_BYTES:
        raise header.error(f"is larger than the limit of {MAX_HEADER_BYTES // 2**20} MiB.")
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    conflicts = set()
    for count, (name, value) in enumerate(_fields(text, header)):
        if count >= MAX_FIELDS:
            raise header.error(f"has more than the limit of {MAX_FIELDS:,} fields.")
        if header.fields.setdefault(name, value).lower().split() != value.lower().split():
            conflicts.add(name)
    header.conflicts = frozenset(conflicts)
    if text.lstrip()[:4].upper() != "ENVI" and not {"samples", "lines"} <= header.fields.keys():
        header.fields = _fields_from_esri(text, path)
        if not header.fields:
            found = f"it starts with {shown(text.lstrip()[:20])}" if text.strip() else "it is empty"
            raise FileError(f"{path} is not an ENVI header, which starts with 'ENVI': {found}.")
    return header


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    # Each byte that is not UTF-8 is taken as Windows' Western code page.
    return content.decode("utf-8-sig", errors="surrogateescape").translate(_WESTERN)


_FIELD = re.compile(r"^([^=\n]*+)=[^\S\n]*+(\s*+\{)?", re.MULTILINE)
_COMMENT = re.compile(r"^[^\S\n]*+;.*+", re.MULTILINE)
_BRACE = re.compile(r"[{}]")


def _fields(text: str, header: Header) -> Iterator[tuple[str, str]]:
    text = _COMMENT.sub("", text) + "\n"
    position = 0
    while match := _FIELD.search(text, position):
        name = " ".join(match[1].lower().replace("_", " ").split())
        if match[2]:
            position = _closing_brace(text, match.end())
            if position < 0:
                raise header.error(f"never closes the brace of {shown(name)}. Is it cut short?")
        else:
            position = text.index("\n", match.end())
        if name:
            yield name, text[match.end() : position].strip()


def _closing_brace(text: str, start: int) -> int:
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return brace.start()
    return -1


def escaped(text: str, *, in_list: bool = False) -> str:
    """Text that stays one value of one field, and that `Header` reads back as it was."""
    special = r"[{}\x00-\x1f\x85\u2028\u2029]|%(?=[0-9A-Fa-f]{2})|^[;\s]|\s\Z"
    special += "|," if in_list else ""
    return re.sub(special, lambda c: "".join(f"%{byte:02X}" for byte in c[0].encode()), text)


def _fields_from_esri(text: str, path: Path) -> dict[str, str]:
    """The same facts under ENVI's names, or nothing if `text` is not such a header."""
    given = {name.lower(): value.strip() for name, value in _ESRI_PAIR.findall(text)}
    if not {"nrows", "ncols"} <= given.keys():
        return {}
    kind = given.pop("pixeltype", "unsignedint").lower(), given.pop("nbits", "8")
    if kind not in _ESRI_DATA_TYPES:
        raise FileError(f"The ESRI header {path} has {kind[1]}-bit {kind[0]} values: unsupported.")
    _refuse_esri_padding(given, int(kind[1]) // 8, path)
    order = given.pop("byteorder", "I")
    fields = {"bands": "1", "interleave": "bil"}
    fields |= {_ESRI_RENAMED.get(name, name): value for name, value in given.items()}
    fields |= {
        "data type": _ESRI_DATA_TYPES[kind],
        "byte order": _ESRI_BYTE_ORDERS.get(order.lower(), order),
    }
    fields |= _esri_map_fields(fields, path)
    if start := re.search(r"^WAVELENGTHS[ \t]*+$", text, re.MULTILINE):
        fields["wavelength"] = text[start.end() :].partition("WAVELENGTHS_END")[0].strip()
    return fields


def _esri_map_fields(fields: dict[str, str], path: Path) -> dict[str, str]:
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
        "coordinate system string": wkt if "[" in wkt else "",
    }


def _refuse_esri_padding(given: dict[str, str], itemsize: int, path: Path) -> None:
    counts = given["ncols"], given.get("nbands", "1")
    if not all(re.fullmatch(r"[0-9]{1,18}", count) for count in counts):
        return  # reported with the other fields
    row = int(counts[0]) * itemsize
    rows = {row, row * int(counts[1])} if given.get("layout", "").lower() == "bsq" else set()
    unpadded = {"bandrowbytes": {row}, "totalrowbytes": rows or {row * int(counts[1])}}
    for name, sizes in (unpadded | {"bandgapbytes": {0}}).items():
        if name in given and given.pop(name) not in map(str, sizes):
            raise FileError(f"The ESRI header {path} pads its rows ({name.upper()}): unsupported.")


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr"


def is_envi(path: Path) -> bool:
    """Whether `path` is a header, or a data file with a header beside it."""
    return is_header(path) or (_is_file(path) and find_header(path) is not None)


def recognise(path: Path, head: bytes) -> bool:
    return not path.is_dir() and is_envi(path)


def missing_header(data: Path) -> MissingFileError:
    return MissingFileError(
        f"{data} looks like ENVI data, but its header {data.stem}.hdr is not beside it."
    )


def companions(path: Path) -> list[Path]:
    """The other half of the pair, as far as it exists."""
    if is_header(path):
        return data_candidates(path)
    header = find_header(path) if _is_file(path) else None
    return [header] if header else []


def find_header(data: Path) -> Path | None:
    if data.suffix.lower() in _NEVER_DATA:
        return None
    names = [stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR")]
    header = next((path for path in map(data.parent.joinpath, names) if _is_file(path)), None)
    return None if isinstance(header, Url) and header.is_echo_of(data) else header


def data_candidates(header: Path) -> list[Path]:
    """The files beside a header that may hold its data."""
    suffixes = ("", *DATA_SUFFIXES, *(suffix.upper() for suffix in DATA_SUFFIXES))
    found = files_among(header.parent / (header.stem + suffix) for suffix in suffixes)
    if not found and _is_file(header) and header.parent.is_dir():
        found = [path for path in _namesakes(header) if _is_file(path) and find_header(path)]
    # leaf.raw belongs to leaf.raw.hdr where that exists, and not to leaf.hdr.
    return [
        path
        for path in found
        if path.name == header.stem or not _is_file(path.with_name(f"{path.name}.hdr"))
    ]


def files_among(paths: Iterable[Path]) -> list[Path]:
    """Those that exist, each once, though a file system may ignore letter case."""
    found: list[Path] = []
    for path in paths:
        if _is_file(path) and not any(same_file(path, other) for other in found):
            found.append(path)
    return found


def _namesakes(header: Path) -> list[Path]:
    """The files with its stem. A folder may hold thousands, so a Path is made only for these."""
    folder, stem = header.parent, header.stem
    names = [p.name for p in folder.iterdir()] if isinstance(folder, Url) else os.listdir(folder)
    alike = (folder / name for name in names if name.startswith(stem))
    return sorted(path for path in alike if path.stem == stem)


def find_data(header: Path, size: int) -> Path:
    """The data file of a header that describes `size` bytes."""
    found = data_candidates(header)
    if not found:
        raise MissingFileError(
            f"The header {header} has no data file beside it. Put the data in the same folder, "
            f"named {header.stem} with no extension or with one of {', '.join(DATA_SUFFIXES)}."
        )
    found = [path for path in found if path.stat().st_size == size] or found
    if len(found) > 1:
        raise FileError(
            f"The header {header} could describe any of {listed(path.name for path in found)}. "
            "Open the data file that you mean instead of the header."
        )
    return found[0]


def _is_file(path: Path) -> bool:
    return path.is_file() if isinstance(path, Url) else os.path.isfile(path)
