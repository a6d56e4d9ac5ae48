"""Options that several commands share, and what they do."""

import argparse
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax._load import load
from spectrax.base.errors import ArgumentError, FileError
from spectrax.cli.compute import progress as progress
from spectrax.cli.messages import printable
from spectrax.io.opening import open_spectra
from spectrax.io.paths import existing_path
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import is_record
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


def add_recipe_argument(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("recipe", metavar="RECIPE", help=help)
    add_steps_option(parser)


def add_steps_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--steps",
        metavar="FILE.py",
        action="append",
        default=[],
        help="a Python file to run first, which registers steps of your own",
    )


def run_step_files(args: argparse.Namespace) -> None:
    """Not imported, so that a cluster's workers get the classes themselves and need no file."""
    for path in map(existing_path, args.steps):
        code = compile(path.read_bytes(), str(path), "exec")
        exec(code, {"__name__": f"<{path.name}>", "__file__": str(path)})


def recipe_files(args: argparse.Namespace) -> list[Path]:
    """The files behind the recipe, which no output may replace."""
    names = (getattr(args, "recipe", None), *args.steps)
    return [Path(name) for name in names if name and os.path.exists(name)]


def load_recipe(args: argparse.Namespace) -> Any:
    """A Pipeline from recipe text, or the pipeline or model in a file."""
    run_step_files(args)
    text = args.recipe.strip()
    if names_a_file(text):
        if not is_record(text):
            state = "is damaged, or holds something else" if os.path.exists(text) else "is missing"
            order = " RECIPE comes before the inputs." if args.command in ("apply", "fit") else ""
            raise FileError(
                f"{text} is neither a recipe nor a saved pipeline or model: "
                f"the file {state}.{order}"
            )
        return load(text)
    first, _, rest = text.partition("|")
    if first.strip() in ("flat_field", "flat_field()"):
        if args.white is None:
            raise ArgumentError("flat_field needs its references: --white FILE and --dark FILE.")
        text = rest
    return Pipeline(text)


def names_a_file(text: str) -> bool:
    """Step names have no dot or slash, so a file that happens to be called "snv" is ignored."""
    if "|" in text or not re.search(r"[./\\]", text):
        return False
    return "(" not in text or os.path.isfile(text) or bool(re.search(r"\.[A-Za-z]\w*$", text))


def add_preprocess_option(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--preprocess", dest="recipe", metavar="RECIPE", help=help)
    add_steps_option(parser)


def load_preprocess(args: argparse.Namespace) -> Any:
    """The Pipeline that --preprocess gives, which is empty if it is left out."""
    recipe = load_recipe(args) if args.recipe is not None else Pipeline()
    if not isinstance(recipe, Pipeline):
        raise ArgumentError(f"{args.recipe} is a model. --preprocess takes a recipe or a pipeline.")
    return recipe


def count_or_share(text: str) -> int | float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, got {text!r}") from None
