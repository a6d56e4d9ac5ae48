"""``spectrax info``: what a file holds, without reading a cube's values."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax._load import load
from spectrax.axis.spectral_axis import find_axis
from spectrax.base.checks import first_few
from spectrax.cli import options
from spectrax.cli.messages import expected_errors, report
from spectrax.cli.options import add_steps_option, run_step_files
from spectrax.io.cf.discover import ROOT, qualified
from spectrax.io.file_labels import GUESSED
from spectrax.io.formats import NETCDF, format_of
from spectrax.io.opening import read_container
from spectrax.io.paths import existing_place, expand
from spectrax.labels.results import READ_AS
from spectrax.pipeline.saved_format import is_record
from spectrax.storage.provenance import SAVED_KIND
from spectrax.storage.urls import Url

Rows = Iterator[tuple[str, str]]
_MOST_NAMES = 20

_DESCRIPTION = """\
Show the spectra, the pipeline or the model that a file holds. For spectra, it shows their shape,
axis and coordinates. For a table, it also says how the table was read."""

_NOTES = """\
A cube's values are not read, so its size does not matter. A file that cannot be read is
reported, the others are still shown, and the exit status is 1.

Examples:

  spectrax info leaf.hdr model.nc
  spectrax info export.txt --header-row 3 --bands 3: --axis 1100:2498:2"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "info",
        help="show what a file holds",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument("files", metavar="FILE", nargs="+", help="files, URLs or patterns")
    add_steps_option(parser)
    options.add_input_options(parser)


def run(args: argparse.Namespace) -> int:
    run_step_files(args)
    status = 0
    for path in expand(args.files):
        try:
            rows = list(_describe(existing_place(path), args))
        except expected_errors() as error:
            report("error", error)
            status = 1
            continue
        options.say(args, "\n".join([str(path), *(f"  {name:<13}{text}" for name, text in rows)]))
    return status


def _describe(path: Path, args: argparse.Namespace) -> Rows:
    row = format_of(path)
    if row is NETCDF and _is_saved(path):
        yield "format", "saved " + type(saved := load(path)).__name__
        yield "holds", repr(saved).replace("\n", "\n" + " " * 15)
        return
    yield "format", row.name
    if row.read_groups and args.variable is None:
        yield from _describe_container(path, args)
    else:
        yield from _describe_spectra(options.open_input(path, args))


def _is_saved(path: Path) -> bool:
    """Whether NetCDF holds a pipeline or a model. One at a URL is not fetched to see."""
    from spectrax.io.cf.netcdf_read import read_netcdf

    if isinstance(path, Url):
        return SAVED_KIND in read_netcdf(path).groups[ROOT].attrs
    return is_record(path)


def _describe_container(path: Path, args: argparse.Namespace) -> Rows:
    """Several spectral variables, or none, are facts to show here rather than errors."""
    from spectrax.io.cf.discover import main_locations, spectral_locations

    container = read_container(format_of(path), path)
    found = spectral_locations(container, args.dim)
    if len(chosen := main_locations(found)) == 1:
        yield from _describe_spectra(options.open_input(path, args))
        if others := [str(place) for place in found if place not in chosen]:
            yield ("also spectra", f"{first_few(others, _MOST_NAMES)} (choose with --variable)")
        return
    choices = (
        f"{first_few(found, _MOST_NAMES)} (choose with --variable)" if found else "none (see --dim)"
    )
    yield "spectra", choices
    for group, dataset in container.groups.items():
        for name, variable in dataset.data_vars.items():
            yield "variable", f"{qualified(group, name)} {_shape(variable)}"


def _describe_spectra(spectra: xr.DataArray) -> Rows:
    axis = find_axis(spectra, spectra.dims[-1])
    units = spectra.attrs.get("units")
    yield "variable", f"{spectra.name}" + (f" [{units}]" if units is not None else "")
    yield "shape", f"{_shape(spectra)}, {_size(spectra.nbytes)}"
    notes = [axis.describe()]
    if axis.name is None:
        notes.append("no band centres")
    elif spectra[axis.name].attrs.get(GUESSED):
        notes.append("unit guessed (set it with --units)")
    if "good_band" in spectra.coords:
        notes.append(f"{np.count_nonzero(spectra['good_band'].values == 0)} flagged bad")
    yield "axis", "; ".join(notes)
    if others := [name for name in spectra.coords if name != axis.name]:
        yield "coordinates", first_few(others, _MOST_NAMES)
    if READ_AS in spectra.attrs:
        yield "read as", spectra.attrs[READ_AS]
    if spectra.chunks is not None:
        yield "chunks", f"{spectra.data.npartitions} of {spectra.data.chunksize}"
    if "nir_recipe" in spectra.attrs:
        yield "recipe", str(spectra.attrs["nir_recipe"])


def _shape(array: xr.DataArray) -> str:
    return f"({', '.join(f'{dim}: {size}' for dim, size in array.sizes.items())}) {array.dtype}"


def _size(count: int) -> str:
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    return f"{count / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"
