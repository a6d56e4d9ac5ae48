"""Options that several commands share, and what they do."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.cli.compute import progress as progress
from spectrax.cli.messages import printable
from spectrax.io.opening import open_spectra
from spectrax.storage.atomic import PathLike

_TABLE_OPTIONS: dict[str, dict[str, Any]] = {
    "layout": {
        "choices": ("rows", "columns", "long"),
        "help": "one spectrum a row, one spectrum a column, or one value a row",
    },
    "separator": {"metavar": "CHAR", "help": "one character, or tab or space"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1252"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, by name or by position from 0"},
    "header_row": {
        "metavar": "N",
        "type": int,
        "help": "the line with the column names, counted from 1; 0 for none",
    },
}


def add_input_options(parser: argparse.ArgumentParser, *, several_variables: bool = False) -> None:
    group = parser.add_argument_group("input, needed only where an error asks")
    group.add_argument(
        "--variable",
        metavar="NAME",
        action="append" if several_variables else "store",
        help="the spectra to read, where a file has several"
        + ("; repeat it to treat more than one" if several_variables else ""),
    )
    group.add_argument("--dim", metavar="NAME", help="the spectral dimension, or its variable")
    group.add_argument(
        "--units", metavar="UNIT", help="the axis unit where the file has none: nm, um, m or cm-1"
    )
    for name, settings in _TABLE_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)
    group.add_argument(
        "--storage-options",
        metavar="JSON",
        type=_storage_options,
        help="for URLs: options for fsspec, such as '{\"anon\": true}', or a file that holds them",
    )


def add_output_options(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("-o", "--output", required=True, help=help)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_compute_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("computing")
    group.add_argument(
        "--threads",
        metavar="N",
        type=_positive_count,
        help="default: one a core, up to 6; one a worker",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", metavar="N", type=_positive_count, help="use N local worker processes"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask cluster")
    group.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _TABLE_OPTIONS if (value := getattr(args, name)) is not None}


def open_input(path: PathLike | Iterable[PathLike], args: argparse.Namespace) -> xr.DataArray:
    """Several files are stacked into one table, while a lone one keeps its shape."""
    if isinstance(path, list) and len(path) == 1:
        (path,) = path
    variable = args.variable[0] if isinstance(args.variable, list) else args.variable
    return open_spectra(path, variable, args.units, dim=args.dim, **table_options(args))


def say(args: argparse.Namespace, text: str) -> None:
    if not getattr(args, "quiet", False):
        print(printable(text), flush=True)


def _storage_options(text: str) -> dict[str, Any]:
    """The error does not quote the text, which may hold a password."""
    try:
        options = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except (OSError, ValueError, RecursionError):
        options = None
    if not isinstance(options, dict):
        raise argparse.ArgumentTypeError(
            "must be a JSON object such as '{\"anon\": true}', or a file that holds one"
        )
    return options


def _positive_count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 4096):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 4096, got {text!r}")
    return int(text)
