"""The table of formats: how each is recognised, read and written."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from spectrax.base.errors import ArgumentError, FileError, reading
from spectrax.storage.atomic import PathLike, as_path, atomic_output, is_zarr_store, remote_output
from spectrax.storage.urls import Url

Function = Callable[..., Any]

_CUBE_OPTIONS = ("mask_and_scale", "chunks")
_LAYOUT_OPTIONS = ("layout", "bands", "axis")
_HEAD_BYTES = 2**14


@dataclass(frozen=True)
class Format:
    """One row of the table.

    ``recognise(path, head)`` gets a file's first bytes. ``read(path, variable=, units=, ...)``
    gives labelled spectra, and also gets those options of `open_spectra` that `read_options` names.
    A format with groups of variables has ``read_groups(path)`` instead, which gives a `Container`.

    ``write(obj, path, overwrite=, sources=, ...)`` gets the `write_options`, whose values here are
    their defaults; with groups, `obj` is legal Datasets by group. `extensions` ask for the format
    on output, as do the `other_extensions` that messages and --format leave out.
    ``companions(path)`` gives the other files that belong with one, and ``side_files(path)`` those
    that it can do without, but that change how it is read.
    """

    name: str
    recognise: Function | None = None
    read: Function | None = None
    read_groups: Function | None = None
    read_options: tuple[str, ...] = ()
    write: Function | None = None
    write_options: Mapping[str, Any] = field(default_factory=dict)
    interleaves: tuple[str, ...] = ("bip", "bsq")  # where it has that option
    extensions: tuple[str, ...] = ()
    other_extensions: tuple[str, ...] = ()
    companions: Function | None = None
    side_files: Function | None = None
    # Whether it holds rows of named columns, and whether it can hold no more than one array.
    is_table: bool = False
    one_array: bool = False
    # Whether its reader and its writer take a `Url`. Other formats are fetched whole.
    reads_urls: bool = False
    writes_urls: bool = False

    def is_named_by(self, path: Path) -> bool:
        return path.suffix.lower()[1:] in (*self.extensions, *self.other_extensions)


def _later(module: str, function: str) -> Function:
    """A function of `spectrax.io`, whose module is imported only when it is called."""

    def call(*args: Any, **options: Any) -> Any:
        return getattr(importlib.import_module(f"spectrax.io.{module}"), function)(*args, **options)

    return call


def _atomic(write: Function) -> Function:
    """For a writer of one file or folder, which then appears complete or not at all."""

    def call(obj: Any, path: Path, *, overwrite: bool, sources: Any, **options: Any) -> None:
        output: Any = remote_output if isinstance(path, Url) else atomic_output
        with output(path, overwrite=overwrite, sources=sources) as temporary:
            write(obj, temporary, **options)

    return call


def _module(name: str, module: str, **more: Any) -> Format:
    """The row of a format whose module has `recognise` and `read`."""
    return Format(name, _later(module, "recognise"), _later(module, "read"), **more)


def _is_netcdf(path: Path, head: bytes) -> bool:
    signatures = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
    return not path.is_dir() and (head.startswith(signatures) or NETCDF.is_named_by(path))


def _is_neon(path: Path, head: bytes) -> bool:
    """Only its groups show it, so a file that is plainly NetCDF is not opened to look."""
    plainly_netcdf = NETCDF.is_named_by(path) or b"_NCProperties" in head
    return head.startswith(b"\x89HDF") and not plainly_netcdf and _later("neon", "recognise")(path)


_write_table = _atomic(_later("tables.writer", "write_csv"))

NETCDF = Format(
    "NetCDF",
    _is_netcdf,
    read_groups=_later("cf.netcdf_read", "read_netcdf"),
    read_options=("dim", *_CUBE_OPTIONS),
    write=_atomic(_later("cf.netcdf_write", "write_netcdf")),
    write_options={"compress": 0, "interleave": None},
    extensions=("nc",),
    other_extensions=("nc4", "cdf", "netcdf"),
    reads_urls=True,
)

# A file that no row of `FORMATS` recognises is refused by name if it is known, and else a table.
_UNREADABLE = _module("unreadable", "unreadable", reads_urls=True)
_TABLE = Format(
    "table",
    read=_later("tables.reader", "read_table"),
    read_options=(*_LAYOUT_OPTIONS, "separator", "decimal", "encoding", "sheet", "header_row"),
)

# The first row that recognises a file reads it, which matters only where two could: NEON's files
# are HDF5 as NetCDF's are, and any file may have an ENVI header of its name beside it.
FORMATS = [
    Format("NEON HDF5", _is_neon, _later("neon", "read"), read_options=_CUBE_OPTIONS),
    NETCDF,
    Format(
        "Zarr",
        lambda path, head: is_zarr_store(path),
        read_groups=_later("cf.zarr_store", "read_zarr"),
        read_options=("dim", *_CUBE_OPTIONS),
        write=_atomic(_later("cf.zarr_store", "write_zarr")),
        write_options={"compress": 1, "interleave": None},
        extensions=("zarr",),
        reads_urls=True,
        writes_urls=True,
    ),
    _module("MATLAB", "workspaces.matlab", read_options=("dim", *_LAYOUT_OPTIONS)),
    _module("R", "workspaces.r_data", read_options=("dim", *_LAYOUT_OPTIONS)),
    _module("NumPy", "workspaces.npy", read_options=("dim", *_LAYOUT_OPTIONS)),
    _module("OMNIC", "instruments.omnic"),
    Format(
        "ENVI",
        _later("envi.header", "recognise"),
        _later("envi.reader", "read_envi"),
        read_options=_CUBE_OPTIONS,
        write=_later("envi.writer", "write_envi"),
        write_options={"interleave": None},
        interleaves=("bip", "bil", "bsq"),
        extensions=("hdr",),
        other_extensions=("img", "raw", "bil", "bip", "bsq", "sli"),
        companions=_later("envi.header", "companions"),
        reads_urls=True,
        one_array=True,
    ),
    Format(
        "GeoTIFF",
        lambda path, head: head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
        _later("geotiff.reader", "read_geotiff"),
        read_options=_CUBE_OPTIONS,
        write=_later("geotiff.writer", "write_geotiff"),
        write_options={"compress": 0, "interleave": None},
        extensions=("tif",),
        other_extensions=("tiff",),
        side_files=_later("geotiff.reader", "read_with"),
        one_array=True,
    ),
    _module("OPUS", "instruments.opus"),
    _module("JCAMP-DX", "instruments.jcamp"),
    _module("ASD", "instruments.asd"),
    _module("SPC", "instruments.spc"),
    _TABLE,
    Format("CSV", write=_write_table, extensions=("csv",), is_table=True),
    Format("TSV", write=partial(_write_table, separator="\t"), extensions=("tsv",), is_table=True),
]


def format_of(path: Path) -> Format:
    """The format of an existing file or store."""
    head = b""
    with reading(path):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
        elif not path.is_dir():
            raise FileError(f"{path} is not a regular file. Save its contents to a file first.")
        elif not is_zarr_store(path):
            raise FileError(
                f"{path} is a folder, and not a Zarr store. Name a file in it, or several with "
                f"a pattern such as {path / '*.hdr'}."
            )
        rows = (*FORMATS, _UNREADABLE)
        return next((row for row in rows if row.recognise and row.recognise(path, head)), _TABLE)


def format_named_by(path: PathLike) -> Format | None:
    """The format that an output's extension asks for."""
    place: Any = path if isinstance(path, Url) else as_path(path)
    return next((row for row in FORMATS if row.is_named_by(place)), None)


def output_extensions() -> list[str]:
    return [extension for row in FORMATS for extension in row.extensions]


def either(rows: Iterable[Format]) -> str:
    """For advice: ".nc (NetCDF) or .hdr (ENVI)"."""
    choices = [
        f".{extension}" if extension == row.name.lower() else f".{extension} ({row.name})"
        for row in rows
        for extension in row.extensions
    ]
    return _joined(choices, "or")


def refuse_options(row: Format, path: PathLike, options: Iterable[str]) -> None:
    """Say which formats an option is for, if this one does not take it."""
    for option in options:
        takers = [r for r in FORMATS if option in (*r.read_options, *r.write_options)]
        if row not in takers:
            names = [f"{r.name}s" if r.name.islower() else r.name for r in takers]
            raise ArgumentError(
                f"{option}= is for {_joined(names, 'and')}, which {path} is not. Leave it out."
            )


def _joined(words: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
