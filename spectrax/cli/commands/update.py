"""``spectrax update``: correct a saved model by a few new reference values."""

import argparse
from typing import Any

from spectrax.base.errors import ArgumentError
from spectrax.cli import options, references
from spectrax.cli.batch import checked_sources
from spectrax.models.fitting.updating import UPDATE_METHODS

_DESCRIPTION = """\
Save a new model, whose predictions are corrected for the bias, or the slope and bias, that these
samples show. `spectrax evaluate` tells whether a correction is needed."""

_NOTES = """\
The table of --references is read and joined as in `spectrax calibrate`. --groups can name a
column of that table or of the spectra's file. A model of classes cannot be updated.

Example:

  spectrax update model.nc may.csv --references lab.csv -o model_may.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "update",
        help="correct a saved model by a few new reference values",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    options.add_output_options(parser, "the new model's file (.nc)")
    parser.add_argument(
        "--method",
        choices=UPDATE_METHODS,
        default="bias",
        help="what to correct (default: bias); slope_bias needs samples from the whole range",
    )
    references.add_check_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from spectrax.pipeline.saved_format import require_netcdf_name

    require_netcdf_name(args.output)
    model = references.checked_model(args)
    if not hasattr(model, "update"):
        raise ArgumentError(f"{args.model} predicts classes, which have no bias. Calibrate again.")
    checked_sources(args, references.check_files(args))
    spectra, y = references.check_spectra(model, args)
    with options.progress("Updating"):
        updated = model.update(spectra, y, args.method, groups=args.groups, dim=spectra.dims[-1])
        references.warn_of_calibration_spectra(model, spectra, y, "they may hide a change")
        updated.save(args.output, overwrite=args.overwrite)
    options.say(args, f"{updated!r}\n-> {args.output}")
