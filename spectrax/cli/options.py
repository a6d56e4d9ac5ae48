"""Options that several commands share, and what they do."""

import argparse
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax._load import load
from spectrax.base.arrays import result_dtype
from spectrax.base.credentials import is_url
from spectrax.base.errors import ArgumentError, FileError
from spectrax.cli.compute import progress as progress
from spectrax.cli.messages import printable
from spectrax.io.cells import as_number
from spectrax.io.formats import format_of
from spectrax.io.opening import open_spectra, read_container
from spectrax.io.paths import existing_path, existing_place
from spectrax.labels.flags import has_flags
from spectrax.labels.image_plane import on_pixels, whole_numbers
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import is_record
from spectrax.storage.atomic import PathLike, as_place


def _key(text: str) -> int | str:
    """A whole number is a position, and anything else a heading, as is a number in quotes."""
    text = text.strip()
    return int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else text.strip("'\"")


def _bands(text: str) -> slice | list[int | str]:
    if "," in text or ":" not in text:
        return [_key(part) for part in text.split(",") if part.strip()]
    ends = [_key(part) if part.strip() else None for part in text.split(":")]
    if len(ends) > 3:
        raise argparse.ArgumentTypeError(f"must be FIRST:LAST or a list with commas, got {text!r}")
    return slice(*ends)


def _axis(text: str) -> int | str | np.ndarray:
    """Centres as a list or as FIRST:LAST:STEP, or else a position or a name."""
    numbers = [as_number(part) for part in re.split("[,:]", text)]
    if len(numbers) < 2 or None in numbers:
        return _key(text)
    given = np.array(numbers, np.float64)
    if ":" not in text:
        return given
    with np.errstate(all="ignore"):
        steps = (given[1] - given[0]) / given[-1]
    if len(given) != 3 or not 0 < steps < 1e7 or abs(steps - round(steps)) > 1e-6:
        raise argparse.ArgumentTypeError(
            f"must be FIRST:LAST:STEP, with a whole number of steps, got {text!r}"
        )
    return np.linspace(given[0], given[1], round(steps) + 1)


_TABLE_OPTIONS: dict[str, dict[str, Any]] = {
    "layout": {
        "choices": ("rows", "columns", "long"),
        "help": "whether a table has one spectrum a row, one a column, or one value a row",
    },
    "separator": {"metavar": "CHAR", "help": "a table's separator: one character, tab or space"},
    "decimal": {"metavar": "CHAR", "help": "a table's decimal mark: a point or a comma"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1252"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, by name or by position from 0"},
    "header_row": {
        "metavar": "N",
        "type": int,
        "help": "the line with the column names, counted from 1; 0 for none",
    },
    "bands": {
        "metavar": "COLUMNS",
        "type": _bands,
        "help": "the columns that hold spectra, by heading or by position from 0: "
        "X1100:X2498, 3: or a,b,c",
    },
    "axis": {
        "metavar": "AXIS",
        "type": _axis,
        "help": "the band centres, as 1100:2498:2 or a list with commas; or the name or position "
        "of the row, column or variable that holds them",
    },
}


def add_input_options(parser: argparse.ArgumentParser, *, several_variables: bool = False) -> None:
    group = parser.add_argument_group("reading the input (needed only where an error asks)")
    group.add_argument(
        "--variable",
        metavar="NAME",
        action="append" if several_variables else "store",
        help="the spectra to read, where a file has several"
        + ("; repeat it to treat more than one" if several_variables else ""),
    )
    group.add_argument(
        "--dim", metavar="NAME", help="the spectral dimension, or the variable of band centres"
    )
    group.add_argument(
        "--units", metavar="UNIT", help="the axis unit where the file has none: nm, um, m or cm-1"
    )
    for name, settings in _TABLE_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)
    group.add_argument(
        "--storage-options",
        metavar="JSON",
        type=_storage_options,
        help="for URLs: options for fsspec, such as '{\"anon\": true}', or a file that holds them, "
        "which keeps a password out of the shell's history",
    )


def add_output_options(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("-o", "--output", required=True, help=help)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing output, but never an input"
    )


def add_compute_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("computing")
    group.add_argument(
        "--threads",
        metavar="N",
        type=_positive_count,
        help="the number of threads (default: one for each core, up to 6); with --workers, the "
        "number in each worker (default: 1)",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        metavar="N",
        type=_positive_count,
        help="use N worker processes on this machine",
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
    return [as_place(name) for name in names if name and (is_url(name) or os.path.exists(name))]


def load_recipe(args: argparse.Namespace) -> Any:
    """A Pipeline from recipe text, or the pipeline or model in a file."""
    run_step_files(args)
    text = args.recipe.strip()
    if names_a_file(text):
        if not is_url(text) and not is_record(text):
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
    if is_url(text):
        return True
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


def add_scan_options(parser: argparse.ArgumentParser, mask_help: str) -> None:
    group = parser.add_argument_group("raw counts and masks")
    group.add_argument(
        "--white", metavar="FILE", help="the white reference, which turns counts into reflectance"
    )
    group.add_argument("--dark", metavar="FILE", help="the dark reference")
    group.add_argument(
        "--panel",
        metavar="R",
        help="the white panel's reflectance: a fraction, or a file with its certificate's spectrum",
    )
    group.add_argument(
        "--saturation",
        metavar="COUNTS",
        type=float,
        help="counts at or over this, in a scan or the white reference, give NaN",
    )
    group.add_argument(
        "--over",
        metavar="DIM",
        help="the scan direction, over which references are averaged (default: y); "
        "none corrects pixel by pixel",
    )
    group.add_argument(
        "--mask",
        metavar="RULE",
        help=f'{mask_help}: auto, a formula such as ndvi, a condition such as "R800 > 0.2", '
        "an image file that is 0 on the background, or a GeoJSON file",
    )


def scan_files(args: argparse.Namespace) -> list[Path]:
    """The files behind these options, which no output may replace."""
    names = [args.white, args.dark, *(n for n in (args.panel, args.mask) if n and _is_file(n))]
    return [as_place(name) for name in names if name]


def load_references(args: argparse.Namespace) -> Pipeline:
    """A Pipeline with the flat_field step, or an empty one where no reference is given."""
    if args.white is None:
        if args.dark or args.over or args.panel or args.saturation is not None:
            raise ArgumentError(
                "--saturation, --dark, --panel and --over need a white reference. Add --white FILE."
            )
        return Pipeline()
    dark = None if args.dark is None else open_input(args.dark, args)
    over = {} if args.over is None else {"over": None if args.over == "none" else args.over}
    white, panel = open_input(args.white, args), _panel(args.panel)
    return Pipeline().flat_field(white, dark, panel, saturation=args.saturation, **over)


def prepared(spectra: xr.DataArray, args: argparse.Namespace) -> xr.DataArray:
    if len(references := load_references(args)):
        spectra = references.transform(spectra, dim=spectra.dims[-1])
    return masked(spectra, args.mask)


def masked(spectra: xr.DataArray, rule: str | None, like: Any = None) -> xr.DataArray:
    """With NaN outside the mask. A formula is for `like`, if that is given."""
    if rule is None:
        return spectra
    mask = load_mask(spectra if like is None else like, rule)
    if not mask.values.any():
        raise ArgumentError(f"--mask {rule} leaves nothing. Check it against the spectra's values.")
    result = spectra.copy(deep=False)
    result.data = (
        spectra.variable.astype(result_dtype(spectra.dtype)).where(mask.variable != 0).data
    )
    return result


def load_mask(spectra: xr.DataArray, rule: str) -> xr.DataArray:
    """In memory: true or false, or the labels of a file that tells objects apart."""
    if not _is_file(rule):
        formula = None if rule == "auto" else rule
        return spectra.nir.foreground(formula, dim=spectra.dims[-1]).compute()
    if as_place(rule).name.lower().endswith("json"):
        return spectra.nir.regions(rule)
    image = on_pixels(spectra, _image(rule), f"--mask {rule}", "--mask").compute()
    values = whole_numbers(image, f"--mask {rule}")
    several = has_flags(image) or len(set(values[values != 0].tolist())) > 1
    return image.copy(data=values if several else values != 0)


def _is_file(text: str) -> bool:
    """A formula has dots and slashes too, but no extension."""
    has_extension = Path(text).suffix[1:2].isalpha()
    return is_url(text) or (names_a_file(text) and (os.path.exists(text) or has_extension))


def _image(name: str) -> xr.DataArray:
    """The one image in a mask's file."""
    path = existing_place(name)
    row = format_of(path)
    if not row.read_groups:
        return open_spectra(path)
    groups = read_container(row, path).groups.values()
    images = [a for group in groups for a in group.data_vars.values() if a.squeeze().ndim == 2]
    if len(images) != 1:
        raise ArgumentError(f"A mask's file must hold one image, but {name} has {len(images)}.")
    return images[0]


def _panel(text: str | None) -> Any:
    """The panel's reflectance that --panel gives: a fraction, or a certificate's spectrum."""
    if text is None or _is_file(text):
        return 1 if text is None else open_spectra(text)
    try:
        return float(text)
    except ValueError:
        raise ArgumentError(f"--panel must be a fraction or a file, got {text!r}.") from None
