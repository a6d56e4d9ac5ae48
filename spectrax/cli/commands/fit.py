"""``spectrax fit``: learn a recipe's steps from spectra, and save the pipeline."""

import argparse
from typing import Any

from spectrax.base.errors import ArgumentError
from spectrax.cli import options
from spectrax.cli.batch import open_checked
from spectrax.cli.options import (
    add_recipe_argument,
    add_scan_options,
    load_recipe,
    load_references,
    masked,
)
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import require_netcdf_name

_DESCRIPTION = """\
Learn what a recipe's steps need, such as the reference spectrum of msc, and save the pipeline.
`spectrax apply` then treats every other file in exactly the same way."""

_NOTES = """\
The pipeline keeps the references of --white and --dark, so do not give them again when you apply
it. It does not keep the mask.

Examples:

  spectrax fit "absorbance | msc" training.nc -o prep.nc
  spectrax fit "snv | osc" scans.csv --y protein -o prep.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="learn a recipe from spectra and save it as a pipeline",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    add_recipe_argument(parser, "steps joined by |, or a saved pipeline to fit afresh")
    parser.add_argument(
        "inputs", metavar="INPUT", nargs="+", help="a file, or several to stack into one table"
    )
    options.add_output_options(parser, "the pipeline's file (.nc)")
    parser.add_argument(
        "--y",
        metavar="NAME",
        action="append",
        help="the column or variable with reference values, for steps that need them",
    )
    add_scan_options(parser, "the pixels to learn from")
    options.add_input_options(parser)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> None:
    recipe = load_recipe(args)
    if not isinstance(recipe, Pipeline):
        raise ArgumentError(f"{args.recipe} is a model. `spectrax calibrate` fits models.")
    require_netcdf_name(args.output)
    spectra, _ = open_checked(args)
    with options.progress("Learning"):
        y = args.y[0] if len(args.y or ()) == 1 else args.y
        references, dim = load_references(args), spectra.dims[-1]
        if args.mask:
            spectra = masked(spectra, args.mask, references.transform(spectra, dim=dim))
        fitted = references.apply(recipe).fit(spectra, y, dim=dim)
    fitted.save(args.output, overwrite=args.overwrite)
    options.say(args, f"{fitted} -> {args.output}")
