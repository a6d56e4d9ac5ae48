"""What the commands that take reference values share: their table, and the report."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax._load import load
from spectrax.base.checks import first_few
from spectrax.base.credentials import without_secrets
from spectrax.base.errors import ArgumentError, warn
from spectrax.cli import options
from spectrax.io.paths import expand, local_file
from spectrax.labels.per_spectrum import known_classes, per_spectrum
from spectrax.models.classifier import Classifier
from spectrax.models.regressor import Regressor
from spectrax.storage.atomic import as_place, atomic_output, check_output

_MOST_NAMED = 10


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reference values in a separate table")
    group.add_argument(
        "--references",
        metavar="FILE",
        help="a text table or a workbook, with a row for each sample",
    )
    group.add_argument(
        "--references-sheet", metavar="NAME", help="the sheet to read, where a workbook has several"
    )
    group.add_argument(
        "--references-decimal", choices=(".", ","), metavar="CHAR", help="that table's decimal mark"
    )
    group.add_argument(
        "--id",
        metavar="NAME[=NAME]",
        help="the identifier to join by; ID=Sample joins the spectra's ID to the table's Sample "
        "(default: the column that matches a coordinate of the spectra)",
    )


def check_table_options(args: argparse.Namespace) -> None:
    for name in ("id", "references_sheet", "references_decimal"):
        if not args.references and getattr(args, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise ArgumentError(f"{flag} describes a table of references. Add --references FILE.")


def joined(
    spectra: xr.DataArray,
    args: argparse.Namespace,
    y: list[str],
    *labels: str | None,
    weights: str | None = None,
    of_classes: bool = False,
) -> xr.DataArray:
    """With `y` from any --references, and with those other columns that the spectra lack."""
    if not args.references:
        return spectra
    from spectrax.cli.reference_table import join_references, read_references

    with local_file(args.references, "table") as file:
        table = read_references(str(file), args.references_sheet, args.references_decimal, y)
    numbers = [*y, weights] if weights and weights not in spectra.coords else y
    spectra, report = join_references(
        spectra, table, args.id, numbers, *labels, of_classes=of_classes
    )
    options.say(args, report)
    return spectra


def add_check_arguments(parser: argparse.ArgumentParser) -> None:
    """For a saved model, and new spectra that have reference values."""
    parser.add_argument("model", metavar="MODEL", help="a saved model")
    parser.add_argument(
        "inputs", metavar="INPUT", nargs="+", help="a file, or several to stack into one table"
    )
    parser.add_argument(
        "--y",
        metavar="NAME",
        action="append",
        help="the column of reference values; repeat it for several (default: the model's names)",
    )
    parser.add_argument(
        "--groups", metavar="NAME", help="a column that names the sample behind each spectrum"
    )
    options.add_steps_option(parser)
    add_table_options(parser)
    options.add_scan_options(parser, "the pixels to use")
    options.add_input_options(parser)
    options.add_compute_options(parser)


def checked_model(args: argparse.Namespace) -> Any:
    """The model of `add_check_arguments`."""
    check_table_options(args)
    options.run_step_files(args)
    model = load(args.model)
    if not isinstance(model, Regressor | Classifier):
        raise ArgumentError(f"{args.model} predicts nothing. Give a model that was fitted to --y.")
    if isinstance(model, Classifier) and (args.groups or len(args.y or ()) > 1):
        raise ArgumentError("A model of classes takes one --y and no --groups.")
    return model


def check_files(args: argparse.Namespace) -> list[Path]:
    """Those that `add_check_arguments` names."""
    return [*expand(args.inputs), *(as_place(n) for n in (args.model, args.references) if n)]


def check_spectra(model: Any, args: argparse.Namespace, by: str | None = None) -> tuple[Any, Any]:
    """The spectra of `add_check_arguments`, and the `y` that names their reference values."""
    is_numbers = isinstance(model, Regressor)
    y = args.y or (model.responses.values.tolist() if is_numbers else [str(model.answers.name)])
    spectra = options.open_input(expand(args.inputs), args)
    spectra = joined(spectra, args, y, args.groups, by, of_classes=not is_numbers)
    if absent := [name for name in y if name not in spectra.coords and not args.y]:
        raise ArgumentError(
            f"The spectra have no reference values called {absent[0]!r}. Name their column with "
            "--y NAME, or give a table of them as --references FILE."
        )
    return options.prepared(spectra, args), y[0] if len(y) == 1 else y


def warn_of_calibration_spectra(model: Any, spectra: Any, y: str | list[str], so: str) -> None:
    """For the results of `check_spectra`. Spectra without reference values take no part."""
    from spectrax.plot.report import count_calibration_spectra

    columns = (per_spectrum(spectra, spectra.dims[-1], n, "y") for n in np.atleast_1d(y).tolist())
    known = [known_classes(values, "y")[0] >= 0 for values in columns]
    used = xr.DataArray(np.any(known, axis=0).reshape(spectra.shape[:-1]), dims=spectra.dims[:-1])
    if seen := count_calibration_spectra(model, spectra, used):
        warn(
            f"{seen:,} of these {int(used.sum()):,} spectra are also calibration spectra, so {so}. "
            "Give spectra that the model has not seen."
        )


def check_report_option(args: argparse.Namespace, sources: list[Path]) -> None:
    if args.report is not None:
        from spectrax.plot.report import check_report

        check_report(args.report)
        check_output(args.report, overwrite=args.overwrite, sources=sources)


def write_report(
    model: Any, file: str, args: argparse.Namespace, sources: list[Path], **test: Any
) -> None:
    """Of the model in `file`. `test` holds any further arguments of its ``report``."""
    facts = {"model file": file, "references": args.references, "groups": args.groups}
    if test:
        facts["test files"] = first_few(args.inputs, _MOST_NAMED, without_secrets)
    facts = {name: without_secrets(str(value)) for name, value in facts.items() if value}
    page = model._report(facts, **test)
    with atomic_output(args.report, overwrite=args.overwrite, sources=sources) as temporary:
        temporary.write_bytes(page)
    options.say(args, f"-> {args.report}")
