"""R's .rda, .RData and .rds files: matrices, data frames, lists and hyperSpec objects.

rdata parses them into a tree, within limits, and nothing in them is evaluated. Its own conversion
is not used: it fails on a matrix in a data frame, and on unknown classes.
"""

import bz2
import contextlib
import gzip
import importlib
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import require
from spectrax.base.errors import ArgumentError, FileError, SpectraxError, read_as, warn
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.finder import Across, find_bands
from spectrax.io.file_labels import BAND, DEFAULT_NAME, text_array
from spectrax.io.guards import MAX_ITEMS, Allowance, damaged, library_errors
from spectrax.io.workspaces.columns import (
    Joined,
    as_asked,
    beside_axis,
    others_than_axes,
    table_of,
    under_headings,
)
from spectrax.io.workspaces.find_spectra import spectra_among
from spectrax.io.workspaces.named_array import Array, Place, gathered, is_vector

_LATIN_1 = 4
_NA_INTEGER64 = -(2**63)
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
# A workspace's own line, then the encoding of the rest, and version 2 or 3 in that encoding.
_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?"
    rb"(?:(X)\n(?=\0\0\0[\2\3])|(B)\n(?=[\2\3]\0\0\0)|(A)\r?\n(?=[23]\r?\n\d{6}\r?\n\d{6}\r?\n))"
)
_PARSERS = {b"X": ("_xdr", "XDR"), b"B": ("_binary", "Binary"), b"A": ("_ascii", "ASCII")}
_STEP = 2**22


class _Asked(NamedTuple):
    """The user's options, which bear on how a data frame's columns make matrices."""

    variable: Any
    dim: Any
    table: Asked
    refusals: list[SpectraxError]  # why `table` did not fit a data frame


def recognise(path: Path, head: bytes) -> bool:
    if head.startswith(tuple(_PACKERS)):
        if path.suffix.lower() in (".rda", ".rdata", ".rds"):
            return True
        with contextlib.suppress(OSError, EOFError, zlib.error, lzma.LZMAError):
            head = _decompressed(io.BytesIO(head)).read(64)
    return bool(_START.match(head))


def read(path: Path, **options: Any) -> xr.DataArray:
    table = Asked.checked(options.get("layout"), options.get("bands"), options.get("axis"))
    asked = _Asked(options.get("variable"), options.get("dim"), table, [])
    with read_as(path, "R data"):
        top, is_workspace = _parse(path, Allowance(path))
        with library_errors():
            if is_workspace:
                arrays = [
                    a for name, node in _pairs(top).items() for a in _arrays((name,), node, asked)
                ]
            else:
                arrays = list(_arrays(("",), top, asked))
        for array in arrays:
            if not array.place[0]:  # the one object of an .rds file has no name
                first, *rest = array.place[1:] or (DEFAULT_NAME,)
                array.place = (first.lstrip("$@"), *rest)
        try:
            if asked.refusals and all(len(array.shape) == 1 for array in arrays):
                raise asked.refusals[-1]
            return spectra_among(arrays, path, **options)
        except (ArgumentError, FileError):
            if (spectra := _as_table(arrays, asked, options.get("units"), path)) is None:
                raise
            return spectra


def _as_table(
    arrays: list[Array], asked: _Asked, units: str | None, path: Path
) -> xr.DataArray | None:
    """A file of nothing but one data frame is a table, and may be in any layout that those have."""
    from spectrax.io.tables.frame import read_frame

    frames = {(array.place[:-1], array.shape, array.is_column) for array in arrays}
    is_flat = len(frames) == 1 and arrays[0].is_column and len(arrays[0].shape) == 1
    if not is_flat or asked.variable is not None or asked.dim is not None:
        return None
    frame = pd.DataFrame({array.short_name: array.values for array in arrays})
    try:
        spectra, notes = read_frame(frame, asked.table, units)
    except SpectraxError:
        if asked.table.layout == "long":
            raise
        return None
    # A text table is opened for its spectra, but a frame with no band centres may be anything.
    if spectra.dims[-1] == BAND and asked.table.layout != "long":
        return None
    for note in notes:
        warn(f"In {path.name}: {note}")
    return spectra


def _type_name(node: Any) -> str:
    return "NIL" if node is None else node.info.type.name


def _text(node: Any) -> str:
    node = node.referenced_object or node
    node = node.value if _type_name(node) == "SYM" else node
    if not node.info.gp & _LATIN_1:
        try:
            return (node.value or b"").decode()
        except UnicodeDecodeError:
            pass
    return (node.value or b"").decode("cp1252", "replace")


def _pairs(node: Any) -> dict[str, Any]:
    """The items of a pair list by name, which is how R keeps attributes and workspaces."""
    found = {}
    while _type_name(node) == "LIST":
        found[_text(node.tag) if node.tag else ""], node = node.value
    return found


def _texts(node: Any) -> list[str]:
    return [_text(item) for item in node.value] if _type_name(node) == "STR" else []


def _vector(node: Any) -> np.ndarray | None:
    """Missing numbers become NaN, and missing text becomes empty."""
    if _type_name(node) == "STR":
        return text_array(_texts(node))
    if _type_name(node) not in ("LGL", "INT", "REAL"):
        return None
    values, attrs = node.value, _pairs(node.attributes)
    classes = _texts(attrs.get("class"))
    if "factor" in classes:
        return text_array(["", *_texts(attrs.get("levels"))])[np.ma.filled(values, 0)]
    if "integer64" in classes:
        return _integer64(values.view(np.int64))
    if np.ma.is_masked(values):
        values = values.astype(np.float64).filled(np.nan)
    values = np.asarray(values)
    if values.dtype.kind == "f":
        values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns
    if "Date" in classes or "POSIXct" in classes:
        micro = values * (86_400e6 if "Date" in classes else 1e6)
        return np.where(np.abs(micro) < 2**62, micro.round(), np.nan).astype("datetime64[us]")
    return values


def _integer64(values: np.ndarray) -> np.ndarray:
    """Those of the package bit64. Beside an NA, long identifiers stay exact only as text."""
    missing = values == _NA_INTEGER64
    if not missing.any():
        return values
    if (np.abs(values[~missing]) > 2**53).any():
        return text_array(np.where(missing, "", values.astype(str)).tolist())
    return np.where(missing, np.nan, values)


def _arrays(place: Place, node: Any, asked: _Asked, in_frame: bool = False) -> Iterator[Array]:
    """Every vector, matrix and array in an object, however deep."""
    attrs = _pairs(node.attributes)
    classes = _texts(attrs.get("class"))
    if (values := _vector(node)) is not None:
        yield _shaped(place, values, attrs, in_frame)
    elif "hyperSpec" in classes and "data" in attrs:
        yield from _hyperspec(place, attrs, asked)
    elif _type_name(node) == "S4":
        for name, slot in attrs.items():
            if name != "class":
                yield from _arrays((*place, f"@{name}"), slot, asked)
    elif "data.frame" in classes and _type_name(node) == "VEC":
        yield from _frame(place, node, asked)
    elif _type_name(node) == "VEC" and "POSIXlt" not in classes:
        names = _texts(attrs.get("names"))
        if not names and (whole := gathered(place, [_vector(item) for item in _plain(node)])):
            yield whole
            return
        for at, item in enumerate(node.value):
            step = f"${names[at]}" if names and names[at] else f"[[{at + 1}]]"
            yield from _arrays((*place, step), item, asked)


def _plain(node: Any) -> list[Any]:
    """A list's items, unless any is a matrix."""
    return [] if any("dim" in _pairs(item.attributes) for item in node.value) else node.value


def _shaped(place: Place, values: np.ndarray, attrs: dict[str, Any], in_frame: bool) -> Array:
    """A vector in the shape and with the names that its attributes give it."""
    names = [attrs.get("names")]
    if "dim" in attrs:
        values = values.reshape(attrs["dim"].value, order="F")
        names = attrs["dimnames"].value if _type_name(attrs.get("dimnames")) == "VEC" else []
    headings = {
        at: text_array(texts)
        for at, (node, size) in enumerate(zip(names, values.shape, strict=False))
        if len(texts := _texts(node)) == size
    }
    one_row = values.shape[:-1] == (1,) and values.size > 1
    if is_vector(values) and not (one_row and (1 in headings or in_frame)):
        along = [texts for texts in headings.values() if texts.size == values.size]
        return Array(place, values.ravel(), dict(enumerate(along[:1])))
    return Array(place, values, headings)


def _frame(place: Place, node: Any, asked: _Asked) -> Iterator[Array]:
    """Spectra are a matrix column, a column for each band, or columns beside a column of bands."""
    attrs = _pairs(node.attributes)
    row_names = _texts(attrs.get("row.names"))
    columns: list[Array] = []
    for name, item in zip(_texts(attrs.get("names")), node.value, strict=False):
        for array in _arrays((*place, f"${name}"), item, asked, in_frame=True):
            if array.place[:-1] == place:
                array.is_column = True
                if len(array.shape) == 2 and array.bands is None:
                    array.bands = 1
            columns.append(array)
    plain = [c for c in columns if c.place[:-1] == place and len(c.shape) == 1]
    numbers = [column for column in plain if column.is_numeric]
    is_flat = bool(numbers) and len(plain) == len(columns)
    tables = _spectra_as_asked(place, plain, row_names, asked) if is_flat else []
    tables = tables or list(_spectra_in(place, numbers, asked))
    if not tables and is_flat and asked.table.centres is not None:
        everything = replace(asked.table, bands=slice(None), layout=asked.table.layout or "rows")
        if asked.table.centres.size == numbers[0].shape[0] != len(numbers):
            everything = replace(everything, layout=asked.table.layout or "columns")
        tables = [as_asked(place, numbers, row_names, everything)]
    used = {column for _, taken in tables for column in taken}
    for array in (*(table for table, _ in tables), *(c for c in columns if c not in used)):
        if array.bands == 1 and len(row_names) == array.shape[0]:
            array.headings[0] = text_array(row_names)
        yield array


def _spectra_as_asked(
    place: Place, columns: list[Array], row_names: list[str], asked: _Asked
) -> list[Joined]:
    """Nothing where the options do not fit this frame, since they may be for another object."""
    table = asked.table
    # The axis may also be a vector outside the frame.
    is_inside = any(column.short_name == table.axis for column in columns)
    attempts = [table] if is_inside else [table, replace(table, axis=None)]
    for attempt in attempts if table.layout != "long" else ():
        if attempt.names_cells:
            try:
                array, taken = as_asked(place, columns, row_names, attempt)
            except SpectraxError as error:
                asked.refusals.append(error)
                continue
            array.unmet = replace(table, bands=None, axis=None if attempt is table else table.axis)
            return [(array, taken)]
    return []


def _spectra_in(place: Place, columns: list[Array], asked: _Asked) -> Iterator[Joined]:
    """Each matrix of spectra that a frame's columns of numbers make, and the columns in it."""
    table = table_of(columns)
    found = find_bands(table, Asked("rows" if asked.table.layout == "rows" else None))
    found = found or find_bands(table, Asked())
    if isinstance(found, Across):
        for bands in found.candidates:
            is_only = len(found.candidates) == 1
            where = place if is_only else (*place, f"${bands.name or DEFAULT_NAME}")
            yield under_headings(where, columns, bands)
    elif found and others_than_axes(columns, found.column):
        axis = columns[found.column]
        groups: dict[Place, list[int] | None] = {place: None}
        # Samples such as oak.1 and ash.1 are one table, unless `variable=` names one of the kinds.
        kinds = table.across.candidates if table.across else []
        if len(kinds) > 1 and str(asked.variable).rpartition("$")[2] in (k.name for k in kinds):
            groups = {(*place, f"${kind.name}"): kind.positions for kind in kinds}
        # `dim=` looks for its vector among the columns that are left.
        is_sought = asked.dim in (axis.short_name, axis.name.lstrip("$"))
        for where, spectra in groups.items():
            array, taken = beside_axis(where, columns, found.column, spectra)
            yield array, taken[is_sought:]


def _hyperspec(place: Place, slots: dict[str, Any], asked: _Asked) -> Iterator[Array]:
    label: Any = slots.get("label")
    names = _texts(_pairs(label.attributes).get("names")) if _type_name(label) == "VEC" else []
    said = (
        list(_words_in_expression(label.value[names.index(".wavelength")]))
        if ".wavelength" in names
        else []
    )
    centres = _vector(slots.get("wavelength"))
    for array in _frame(place, slots["data"], asked):
        if array.short_name == "spc" and centres is not None and array.shape[1:] == centres.shape:
            array.centres = centres
            # Units are drawn by expressions, such as tilde(nu) / cm^-1 and lambda / (mu * m).
            array.axis_text = "cm-1" if "cm" in said else " ".join(said).replace("mu m", "um")
        yield array


def _words_in_expression(node: Any) -> Iterator[str]:
    if _type_name(node) in ("SYM", "CHAR") or _type_name(node.referenced_object) == "SYM":
        yield _text(node)
    elif _type_name(node) in ("STR", "EXPR", "LANG", "LIST"):
        for item in node.value:
            yield from _words_in_expression(item)


def _decompressed(file: IO[bytes]) -> IO[bytes]:
    head = file.read(8)
    file.seek(0)
    return next((p.open(file) for mark, p in _PACKERS.items() if head.startswith(mark)), file)


def _parse(path: Path, allowance: Allowance) -> tuple[Any, bool]:
    """The file's object, and whether it is a workspace: a list of named objects."""
    library = require("rdata.parser", "r", "Reading R data")
    data = bytearray()
    with path.open("rb") as file, library_errors():
        stream = _decompressed(file)
        # Measured first, so that a small file cannot fill the memory.
        while part := stream.read(_STEP):
            allowance.charge(len(part))
            data += part if len(data) < 16 * _STEP else b""
        if stream.tell() > len(data):
            stream.seek(len(data))
            data += stream.read()
    start = _START.match(bytes(data[:64]))
    if start is None:
        raise damaged("It does not begin as the files of R 1.4 and later do")
    parser = _limited(start[2] or start[3] or start[4], allowance)(
        memoryview(data)[start.end() :],
        expand_altrep=True,
        altrep_constructor_dict=_compact_forms(library.DEFAULT_ALTREP_MAP, allowance),
    )
    del data
    with library_errors(), warnings.catch_warnings(action="ignore"):
        try:
            return parser.parse_all().object, bool(start[1])
        except (NotImplementedError, RecursionError, KeyError) as error:
            raise FileError(
                f"It holds something that only R can read ({error}), or is damaged. In R, save "
                "the spectra on their own with saveRDS."
            ) from error


def _limited(encoding: bytes, allowance: Allowance) -> Any:
    """rdata's public functions take no limits: a few kB of gzip make them build millions of
    objects, and they accept a last vector that is cut short. Hence these private hooks."""
    module, name = _PARSERS[encoding]
    base: Any = getattr(importlib.import_module(f"rdata.parser.{module}"), f"Parser{name}")

    class Limited(base):
        reads = 0

        def _charge_next_length(self) -> None:
            at = self.file.tell()
            allowance.charge(items=self.parse_int())
            self.file.seek(at)

        def _parse_vector_value(self, *args: Any, **options: Any) -> Any:
            self._charge_next_length()
            return super()._parse_vector_value(*args, **options)

        def _parse_bytecode(self, references: Any, repeats: Any = None) -> Any:
            if repeats is None:
                self._charge_next_length()
            return super()._parse_bytecode(references, repeats)

        def _parse_array_values(self, dtype: Any, length: int) -> Any:
            self.reads += 1
            if self.reads > 3 * MAX_ITEMS:  # pairs and code do not state their length first
                allowance.charge(items=self.reads)
            if 0 <= length <= allowance.most_bytes:
                values = super()._parse_array_values(dtype, length)
                if len(values) == length:
                    return values
            raise damaged(f"It ends before the {length:,} values that it promises")

        def parse_string(self, length: int) -> bytes:
            if len(text := super().parse_string(length)) != length:
                raise damaged("It ends within a text")
            return text

    return Limited


def _compact_forms(defaults: Any, allowance: Allowance) -> dict[bytes, Any]:
    """R saves 1:n, and numbers turned to text, as instructions that may ask for any size."""

    def sequence(name: bytes) -> Any:
        def expand(state: Any) -> Any:
            count, first, step = state.value
            allowance.charge(8 * int(count))
            # rdata's own drops the last two values of a falling sequence, such as 4000:400.
            state.value = np.ones(3)
            info, one = defaults[name](state)
            return info, (first + step * np.arange(int(count))).astype(one.dtype)

        return expand

    def texts(state: Any) -> Any:
        numbers = state.value[0]
        allowance.charge(items=len(numbers.value))
        missing = np.ma.filled(np.isnan(numbers.value), True)
        numbers.value = np.where(missing, 0, numbers.value)
        info, items = defaults[b"deferred_string"](state)
        for at in np.flatnonzero(missing):  # rdata's own spells NA as a number
            items[at].value = None
        return info, items

    sequences = {name: sequence(name) for name in (b"compact_intseq", b"compact_realseq")}
    return {**defaults, **sequences, b"deferred_string": texts}
