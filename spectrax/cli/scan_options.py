"""What a raw scan needs before anything else: its references, and a mask."""

import argparse
import os
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.arrays import result_dtype
from spectrax.base.errors import ArgumentError
from spectrax.cli.options import names_a_file, open_input
from spectrax.io.formats import format_of
from spectrax.io.opening import open_spectra, read_container
from spectrax.io.paths import existing_place
from spectrax.labels.flags import has_flags
from spectrax.labels.image_plane import on_pixels, whole_numbers
from spectrax.pipeline.pipeline import Pipeline
from spectrax.storage.atomic import as_place


def add_scan_options(parser: argparse.ArgumentParser, mask_help: str) -> None:
    group = parser.add_argument_group("raw scans, corrected by flat_field and then masked")
    group.add_argument("--white", metavar="FILE", help="the white reference")
    group.add_argument("--dark", metavar="FILE", help="the dark reference")
    group.add_argument(
        "--panel",
        metavar="R",
        help="the white panel's reflectance: a fraction, or a file with its certificate's spectrum",
    )
    group.add_argument(
        "--over",
        metavar="DIM",
        help="the scan direction, over which references are averaged (default: y); "
        "none for pixel by pixel",
    )
    group.add_argument(
        "--mask",
        metavar="RULE",
        help=f'{mask_help}: auto, a formula such as ndvi or "R800 > 0.2", an image file that is 0 '
        "elsewhere, or a GeoJSON file",
    )


def scan_files(args: argparse.Namespace) -> list[Path]:
    """The files behind these options, which no output may replace."""
    names = [args.white, args.dark, *(n for n in (args.panel, args.mask) if n and _is_file(n))]
    return [as_place(name) for name in names if name]


def load_references(args: argparse.Namespace) -> Pipeline:
    """A Pipeline with the flat_field step, or an empty one where no reference is given."""
    if args.white is None:
        if args.dark or args.over or args.panel:
            raise ArgumentError(
                "--dark, --panel and --over need a white reference. Add --white FILE."
            )
        return Pipeline()
    dark = None if args.dark is None else open_input(args.dark, args)
    over = {} if args.over is None else {"over": None if args.over == "none" else args.over}
    return Pipeline().flat_field(open_input(args.white, args), dark, _panel(args.panel), **over)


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
    if rule.lower().endswith("json"):
        return spectra.nir.regions(rule)
    image = on_pixels(spectra, _image(rule), f"--mask {rule}", "--mask").compute()
    values = whole_numbers(image, f"--mask {rule}")
    several = has_flags(image) or len(set(values[values != 0].tolist())) > 1
    return image.copy(data=values if several else values != 0)


def _is_file(text: str) -> bool:
    """A formula has dots and slashes too, but no extension."""
    return names_a_file(text) and (os.path.exists(text) or Path(text).suffix[1:2].isalpha())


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
