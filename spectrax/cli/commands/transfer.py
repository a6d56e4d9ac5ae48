"""``spectrax transfer``: move a saved model to another instrument."""

import argparse
from typing import Any

from spectrax.base.errors import ArgumentError
from spectrax.cli import options
from spectrax.cli.batch import checked_sources
from spectrax.cli.options import add_steps_option, run_step_files
from spectrax.io.paths import expand
from spectrax.storage.atomic import as_place
from spectrax.transforms.instrument_transfer import METHODS

_DESCRIPTION = """\
From standards that were measured on two instruments, make a model that takes the new
instrument's spectra. Without MODEL, save a pipeline that makes those spectra look like the old
instrument's. `spectrax apply` runs either."""

_NOTES = """\
The standards need no reference values. If one file holds the spectra of both instruments, give
it to both --new and --to, and choose with --variable and --to-variable. The methods are those of
`transfer` in Python.

Examples:

  spectrax transfer model.nc --new line.csv --to lab.csv -o line_model.nc
  spectrax transfer --new line.csv --to lab.csv --method pds -o to_lab.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "transfer",
        help="move a model to another instrument",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument("model", metavar="MODEL", nargs="?", help="a saved model")
    for flag, where in (("--new", "the new instrument"), ("--to", "the model's own instrument")):
        parser.add_argument(
            flag,
            metavar="INPUT",
            nargs="+",
            required=True,
            help=f"the standards on {where}: a file, or several to stack",
        )
    options.add_output_options(parser, "the new model's or the pipeline's file (.nc)")
    parser.add_argument(
        "--method",
        choices=("auto", *METHODS),
        default="auto",
        help="the default, auto, corrects only an offset unless another method is clearly better",
    )
    parser.add_argument(
        "--components", metavar="N", type=int, help="the number of components, for ds, pds and sst"
    )
    parser.add_argument(
        "--window", metavar="N", type=int, help="the bands in each window of pds (default: 11)"
    )
    parser.add_argument("--id", metavar="NAME", help="the column that identifies the standards")
    parser.add_argument(
        "--to-variable",
        metavar="NAME",
        help="the spectra to read from --to (default: as --variable)",
    )
    add_steps_option(parser)
    options.add_input_options(parser)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> None:
    from spectrax._load import load
    from spectrax.models.model import Model
    from spectrax.pipeline.saved_format import require_netcdf_name

    require_netcdf_name(args.output)
    run_step_files(args)
    model = None if args.model is None else load(args.model)
    if not isinstance(model, Model | None):
        raise ArgumentError(f"{args.model} is a pipeline. Give a model, or leave MODEL out.")
    new_files, to_files = expand(args.new), expand(args.to)
    checked_sources(args, [*new_files, *to_files, *([as_place(args.model)] if args.model else [])])
    to_args = argparse.Namespace(**{**vars(args), "variable": args.to_variable or args.variable})
    new, to = options.open_input(new_files, args), options.open_input(to_files, to_args)
    named = {"n_components": args.components, "window": args.window, "by": args.id}
    with options.progress("Transferring"):
        if model is None:
            result = new.nir.transfer(to, args.method, dim=new.dims[-1], **named)
        else:
            result = model.transfer(new, to, args.method, dim=new.dims[-1], **named)
        result.save(args.output, overwrite=args.overwrite)
    options.say(args, f"{result!r}\n-> {args.output}")
