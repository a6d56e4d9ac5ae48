"""The RECIPE argument and --preprocess."""

import argparse
import os
import re
from pathlib import Path
from typing import Any

from spectrax._load import load
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.paths import existing_path
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import is_record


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
