"""``spectrax select``: pick calibration spectra, and write which they are."""

import argparse
import inspect
from typing import Any

from spectrax.base.errors import ArgumentError
from spectrax.cli import options
from spectrax.cli.batch import open_checked
from spectrax.cli.options import (
    add_preprocess_option,
    add_scan_options,
    count_or_share,
    load_preprocess,
    prepared,
)
from spectrax.io.saving import output_format, write
from spectrax.sampling.sampling_methods import SamplingMethods

METHODS = ("kennard_stone", "duplex", "spxy", "naes", "shenk_west", "puchwein", "honigs")

# Each is an argument of one or more methods, which check its value.
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "n": {"type": int, "metavar": "N", "help": "how many to pick; for duplex, in each set"},
    "y": {
        "metavar": "NAME",
        "action": "append",
        "help": "a column of reference values; repeat it for several",
    },
    "metric": {"metavar": "NAME", "help": "euclidean or mahalanobis"},
    "pcs": {
        "type": count_or_share,
        "metavar": "N",
        "help": "principal components: a count, or under 1 a share of the variance",
    },
    "groups": {"metavar": "NAME", "help": "a column whose equal values stay together"},
    "init": {"metavar": "NAME", "help": "a column that is 1 for the spectra to start from"},
    "method": {"metavar": "NAME", "help": "which member of a cluster: nearest, farthest or random"},
    "seed": {"type": int, "metavar": "N", "help": "the random seed"},
    "d_min": {"type": float, "metavar": "X", "help": "the size of a neighbourhood"},
    "remove_outliers": {"action": "store_const", "const": True, "help": "never pick an outlier"},
    "k": {"type": float, "metavar": "X", "help": "sets the distance of the first loop"},
    "min_selected": {"type": int, "metavar": "N", "help": "loop while more than N are kept"},
    "kind": {"metavar": "NAME", "help": "absorbance, reflectance or continuum_removed"},
}

_DESCRIPTION = """\
Pick the spectra to send for reference analysis. A CSV file lists the picks in order, with their
identifiers or pixel coordinates and the columns set and order. A NetCDF file holds the whole
result, with a mask of the picks."""

_NOTES = """\
Each argument that a method has in Python, such as those of `kennard_stone`, is an option here,
with the same default. The options --y, --groups and --init name a column or a coordinate of the
spectra.

Examples:

  spectrax select kennard_stone soil.csv -n 50 --pcs 0.99 -o picks.csv
  spectrax select spxy soil.csv --y carbon -n 200 -o picks.csv
  spectrax select naes leaf.hdr -n 30 --pcs 5 -o picks.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "select",
        help="pick calibration samples or pixels",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument(
        "sampler",
        metavar="METHOD",
        type=lambda text: text.replace("-", "_"),
        choices=METHODS,
        help=", ".join(METHODS),
    )
    parser.add_argument(
        "inputs", metavar="INPUT", nargs="+", help="a file, or several to stack into one table"
    )
    options.add_output_options(parser, "the picks (.csv or .tsv) or the whole result (.nc, .zarr)")
    add_preprocess_option(parser, "a recipe or saved pipeline to apply before picking")
    parser.add_argument("--all", action="store_true", help="also list unpicked spectra in a CSV")
    group = parser.add_argument_group("options of the methods")
    for name, settings in _ARGUMENTS.items():
        users = ", ".join(method for method in METHODS if name in _parameters(method))
        flags = [_flag(name), f"--{name}"] if len(name) == 1 else [_flag(name)]
        group.add_argument(*flags, **{**settings, "help": f"{settings['help']} ({users})"})
    add_scan_options(parser, "the pixels to pick from")
    options.add_input_options(parser)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> None:
    from spectrax.sampling.result import listing

    arguments = _method_arguments(args)
    row, _ = output_format(args.output)
    if row.one_array:
        raise ArgumentError(
            f"Picks cannot be written as {row.name} ({args.output}). Use .csv or .nc."
        )
    recipe = load_preprocess(args)
    spectra, sources = open_checked(args)
    with options.progress("Picking"):
        spectra = prepared(spectra, args)
        if len(recipe):
            spectra = spectra.nir.apply(recipe, y=arguments.get("y"), dim=spectra.dims[-1])
        result = getattr(spectra.nir, args.sampler)(**arguments, dim=spectra.dims[-1])
    picked, valid = int((result["order"] > 0).sum()), int(result["valid"].sum())
    if row.is_table and not (picked or args.all):
        raise ArgumentError("Nothing was picked, so there is no list to write.")
    with options.progress("Writing"):
        output = listing(result, everything=args.all) if row.is_table else result
        write(output, args.output, overwrite=args.overwrite, sources=sources)
    incomplete = result["valid"].size - valid
    why = "masked or with missing bands" if args.mask else "with missing bands"
    left_out = f" ({incomplete} {why} left out)" if incomplete else ""
    options.say(args, f"Picked {picked} of {valid} spectra{left_out} -> {args.output}")


def _method_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, once they are seen to be those of the chosen method."""
    accepted = _parameters(args.sampler)
    given = {name: value for name in _ARGUMENTS if (value := getattr(args, name)) is not None}
    if foreign := [name for name in given if name not in accepted]:
        flags = ", ".join(_flag(name) for name in accepted if name in _ARGUMENTS)
        raise ArgumentError(f"{args.sampler} does not take {_flag(foreign[0])}. It takes {flags}.")
    if "n" in accepted and "n" not in given:
        raise ArgumentError(f"{args.sampler} needs the number of spectra to pick. Add -n N.")
    if "y" in accepted:
        if "y" not in given:
            raise ArgumentError(f"{args.sampler} needs reference values. Add --y NAME.")
        given["y"] = given["y"][0] if len(given["y"]) == 1 else given["y"]
    return given


def _parameters(method: str) -> list[str]:
    return list(inspect.signature(getattr(SamplingMethods, method)).parameters)


def _flag(name: str) -> str:
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")
