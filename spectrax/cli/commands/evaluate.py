"""``spectrax evaluate``: compare a saved model's predictions with new reference values."""

import argparse
from typing import Any

import xarray as xr

from spectrax.base.errors import ArgumentError
from spectrax.cli import options, references
from spectrax.cli.batch import sources_of
from spectrax.models.parts.targets import findings
from spectrax.models.regressor import Regressor

_DESCRIPTION = """\
Print a saved model's figures of merit on new spectra, beside those of its cross-validation, and
test its bias, slope and standard error of prediction (SEP). `spectrax update` corrects a bias or
a slope."""

_NOTES = """\
For a model of classes, the command prints the accuracy and the confusion table. The exit status
is 0 whatever the tests find.

The table of --references is read and joined as in `spectrax calibrate`. --groups and --by can
name a column of that table or of the spectra's file.

Examples:

  spectrax evaluate model.nc may.csv --references lab.csv
  spectrax evaluate model.nc may.csv --by date --report may.html"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "evaluate",
        help="compare a saved model's predictions with new reference values",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument(
        "--report", metavar="FILE", help="write a validation report with a control chart (.html)"
    )
    parser.add_argument(
        "--by", metavar="NAME", help="a column, such as a date, that orders the control chart"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing report")
    references.add_check_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.by and args.report is None:
        raise ArgumentError("--by orders the report's control chart. Add --report FILE.")
    model, sources = references.checked_model(args), sources_of(args, references.check_files(args))
    references.check_report_option(args, sources)
    spectra, y = references.check_spectra(model, args, args.by)
    given = {"dim": spectra.dims[-1]} | ({"groups": args.groups} if args.groups else {})
    with options.progress("Evaluating"):
        found = model.evaluate(spectra, y, **given)
        references.warn_of_calibration_spectra(model, spectra, y, "the test is not independent")
    lines = _of_numbers(model, found) if isinstance(model, Regressor) else _of_classes(found)
    options.say(args, "\n".join(lines))
    if args.report is not None:
        given |= {"spectra": spectra, "y": y, "by": args.by}
        references.write_report(model, args.model, args, sources, **given)


def _of_numbers(model: Regressor, found: xr.Dataset) -> list[str]:
    """The figures beside those of the cross-validation, and what the tests say."""
    tables = {"test": found}
    if hasattr(model, "metrics"):
        tables["cross-validation"] = model.metrics
    lines = []
    for at, response in enumerate(model.responses):
        own = {k: v.isel(response=at, missing_dims="ignore") for k, v in tables.items()}
        unit = f" ({response['units'].item()})" if response["units"].item() else ""
        lines += [f"{response.item()}{unit}", " " * 17 + "".join(f"{k:>18}" for k in own)]
        for name in map(str, found):
            form = "18d" if name == "n_samples" else "18.4g"
            cells = "".join(f"{table[name].item():{form}}" for table in own.values())
            lines.append(f"  {name:<15}{cells}")
        lines.append(f"  {findings(own['test'])}")
    return lines


def _of_classes(found: xr.Dataset) -> list[str]:
    heading = f"accuracy {float(found.accuracy):.1%} of {int(found.n_samples):,} spectra"
    return [heading, found.confusion.to_pandas().to_string()]
