"""``spectrax calibrate``: fit a model to spectra and reference values, and save it."""

import argparse
from typing import Any

from spectrax.base.errors import ArgumentError
from spectrax.cli import options, references
from spectrax.cli.batch import checked_sources
from spectrax.cli.options import (
    add_preprocess_option,
    add_scan_options,
    count_or_share,
    load_preprocess,
    prepared,
)
from spectrax.labels.per_spectrum import spectra_of
from spectrax.models.classifier import Classifier
from spectrax.models.kinds.table import predictor_for, predictors, unsupervised
from spectrax.storage.atomic import as_place

_SIZE_FLAGS = {"n_components": "--components", "max_components": "--max-components"}

_DESCRIPTION = """\
Cross-validate and fit a model, print its figures, and save it with its pre-treatment. `spectrax
apply` then runs it on other tables and cubes. The command fits one kind of model, unless you add
--auto, which runs the search that `calibrate` runs in Python."""

_NOTES = """\
A setting that has no option here keeps the default that it has in Python. The model keeps
neither the white and dark references nor the mask, so give them again when you apply it.

The table of --references has a row for each sample. Its header is the row that names the --y
columns, so titles, a row of units and remarks do no harm. Columns that share a name, or a merged
heading, are told apart by a second header row, as in --y "N total". Empty cells and NA are
missing values, but 0 is a value. A later header that moves a column or changes its unit is an
error. So is a short row whose values may have shifted, as in a table that is aligned with
spaces. Write NA in the gaps of such a table.

Without --id, the table is joined on the column whose identifiers match a coordinate of the
spectra, and the command says which it chose. Identifiers must match exactly, apart from
surrounding spaces. Plain numbers are taken for identifiers only if the column and the coordinate
have the same name, or both have a name such as ID. If another column matches as well but pairs
the rows differently, the command stops and asks for --id. A column that only numbers the rows
does not count as such a match.

Spectra with no row in the table are reported and left out. A repeated row is an error, unless
both files list the same identifiers in the same order.

A single pixel is noisier than the mean of an object, so a model of the means from `spectrax
objects` takes most pixels for outliers. To map pixels with such a model, name some of the scans
in --limits-from, and give their --white and --dark.

Examples:

  spectrax calibrate scans.csv --y protein --preprocess snv -o model.nc
  spectrax calibrate scans.csv --references lab.xlsx --y protein -o model.nc
  spectrax calibrate scans.csv --y protein --auto --groups ID -o model.nc
  spectrax calibrate scans.csv --y variety --model simca -o variety.nc
  spectrax calibrate leaf.hdr --model kmeans --components 4 -o clusters.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "calibrate",
        help="fit a model to spectra and reference values, and save it",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument(
        "inputs", metavar="INPUT", nargs="+", help="a file, or several to stack into one table"
    )
    options.add_output_options(parser, "the model's file (.nc)")
    parser.add_argument("--report", metavar="FILE", help="also write a validation report (.html)")
    parser.add_argument(
        "--y",
        metavar="NAME",
        action="append",
        help="the column or variable to predict; repeat it for several",
    )
    add_preprocess_option(parser, "a recipe or saved pipeline, fitted afresh and kept in the model")
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model",
        choices=[*predictors(), *unsupervised()],
        help="the kind of model (default: pls for numbers, plsda for text); with --auto, the only "
        f"kind to try; {', '.join(unsupervised())} need --components and take no --y",
    )
    group.add_argument(
        "--components",
        metavar="N",
        type=lambda text: None if text == "auto" else count_or_share(text),
        help="the number of components, or of terms for mlr or clusters for kmeans (default: "
        "chosen by cross-validation, but local_pls averages 4 to 15); pca also takes a share of "
        "the variance, such as 0.99",
    )
    group.add_argument(
        "--max-components",
        metavar="N",
        type=int,
        help="the most components that cross-validation tries",
    )
    group.add_argument(
        "--cv",
        metavar="N",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
        help="a number of folds (default: 10), loo for leave-one-out, venetian, or 0 for none",
    )
    group.add_argument("--weights", metavar="NAME", help="a column with each spectrum's weight")
    group.add_argument(
        "--groups", metavar="NAME", help="a column whose equal values stay in one fold"
    )
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--auto",
        action="store_true",
        help="try many recipes and models, and average the best; --preprocess goes before every "
        "recipe",
    )
    group.add_argument(
        "--average",
        metavar="N",
        type=int,
        help="how many of the best to average (default: 5, joined for numbers by a Gaussian "
        "process); 1 gives the best single model",
    )
    group.add_argument(
        "--seed", metavar="N", type=int, help="the seed of the random folds (default: 0)"
    )
    group.add_argument(
        "--nested",
        action="store_true",
        default=None,
        help="also test the whole search on spectra that it has not seen, which takes about five "
        "times as long",
    )
    references.add_table_options(parser)
    add_scan_options(parser, "the pixels to use")
    parser.add_argument(
        "--limits-from",
        metavar="SCAN",
        nargs="+",
        help="for a table of objects' spectra: scans whose pixels set the outlier limits for maps; "
        "--white, --dark and --mask are then for these scans",
    )
    options.add_input_options(parser)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> None:
    from spectrax.io.paths import expand

    _check_options(args)
    pipeline = load_preprocess(args)
    paths = expand(args.inputs)
    tables = [as_place(args.references)] if args.references else []
    scans = expand(args.limits_from) if args.limits_from else []
    sources = checked_sources(args, [*paths, *tables, *scans])
    references.check_report_option(args, sources)
    spectra = options.open_input(paths, args)
    named = predictors().get(args.model)
    of_classes = named is not None and issubclass(named.kind, Classifier)
    spectra = references.joined(
        spectra, args, args.y, args.groups, weights=args.weights, of_classes=of_classes
    )
    with options.progress("Calibrating"):
        model = _fit(spectra if scans else prepared(spectra, args), pipeline, args)
        if scans:
            args.mask = args.mask or "auto"
            model = model.limits_from([prepared(options.open_input(s, args), args) for s in scans])
        model.save(args.output, overwrite=args.overwrite)
    options.say(args, f"{model!r}\n-> {args.output}")
    if args.report is not None:
        references.write_report(model, args.output, args, sources)


def _check_options(args: argparse.Namespace) -> None:
    from spectrax.pipeline.saved_format import require_netcdf_name

    def given(*names: str) -> list[str]:
        return ["--" + n.replace("_", "-") for n in names if getattr(args, n) is not None]

    require_netcdf_name(args.output)
    if args.auto and (unused := given("components", "max_components", "weights")):
        raise ArgumentError(f"--auto chooses each model's settings, so it takes no {unused[0]}.")
    if args.auto and (args.cv == 0 or not args.y):
        raise ArgumentError("--auto chooses by cross-validation, so it needs --y, and no --cv 0.")
    if not args.auto and (unused := given("average", "seed", "nested")):
        raise ArgumentError(f"{unused[0]} describes a search. Add --auto.")
    predictor = predictors().get(args.model)
    if args.model in unsupervised():
        if unused := given("y", "cv", "groups", "weights", "max_components", "references"):
            raise ArgumentError(f"{args.model} predicts nothing, so it takes no {unused[0]}.")
        if args.components is None:
            raise ArgumentError(
                f"{args.model} needs --components: a count, or for pca a share such as 0.99."
            )
    elif not args.y:
        raise ArgumentError("Name the column or variable to predict with --y NAME.")
    elif predictor and issubclass(predictor.kind, Classifier) and len(args.y) > 1:
        raise ArgumentError(f"{args.model} predicts one column of classes. Give one --y.")
    if args.cv == 0 and args.components is None and (not predictor or predictor.method.counts):
        raise ArgumentError("With --cv 0 the components cannot be chosen. Give --components N.")
    references.check_table_options(args)


def _fit(spectra: Any, pipeline: Any, args: argparse.Namespace) -> Any:
    dim = spectra.dims[-1]
    if not args.y:
        kind = unsupervised()[args.model]
        return kind._fit(*spectra_of(spectra, None, dim), args.components, pipeline)
    y = args.y[0] if len(args.y) == 1 else args.y
    if args.auto:
        given = {name: getattr(args, name) for name in ("average", "seed", "nested", "cv")}
        given |= {"models": args.model, "progress": False if args.quiet else None}
        given = {name: value for name, value in given.items() if value is not None}
        return spectra.nir.calibrate(y, groups=args.groups, preprocess=pipeline, dim=dim, **given)
    sizes = {"n_components": args.components, "max_components": args.max_components}
    sizes = {name: size for name, size in sizes.items() if size is not None}
    predictor = predictor_for(args.model, spectra, dim, y).with_sizes(sizes, _SIZE_FLAGS)
    if args.weights is not None and not predictor.method.takes_weights:
        raise ArgumentError(f"{predictor.kind.kind} takes no --weights.")
    folds = {} if args.cv is None else {"cv": args.cv or None}
    given = {"groups": args.groups, "weights": args.weights, **folds}
    return predictor.fit(spectra_of(spectra, None, dim), y, pipeline, **given)
