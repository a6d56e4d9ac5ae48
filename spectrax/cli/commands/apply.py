"""``spectrax apply``: a recipe, a saved pipeline or a saved model, from file to file."""

import argparse
import os
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.credentials import without_secrets
from spectrax.base.errors import ArgumentError
from spectrax.cli import batch, options
from spectrax.cli.options import (
    add_recipe_argument,
    add_scan_options,
    load_recipe,
    load_references,
    masked,
)
from spectrax.io.formats import FORMATS, either, format_of, output_extensions, refuse_options
from spectrax.io.opening import read_container
from spectrax.io.paths import existing_place
from spectrax.io.saving import Groups, check_target, output_format, write
from spectrax.labels.results import with_history
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.running import warn_if_lazy_result_is_nan
from spectrax.storage.atomic import is_zarr_store
from spectrax.storage.urls import Url

_DESCRIPTION = """\
Run a recipe, a saved pipeline or a saved model on files. The output's extension chooses its
format."""

_NOTES = """\
If the output is a folder, each input gets a file of its own name there, and the folder is made
if need be. A bad file is reported, the others are still treated, and the exit status is 1. An
output appears only when it is complete, so --skip-existing resumes a run that was stopped. It
does not check that the recipe is the same. If the output is one file, several inputs are stacked
into one table.

A step that learns, such as msc, learns afresh from each file. To treat all files alike, apply a
pipeline from `spectrax fit`.

With --white, each scan is first turned into reflectance by `flat_field`. Then --mask sets the
background to NaN, and the recipe or model runs last. Steps that clean an image, such as
destripe, should see the whole scan, so clean it in one command and mask it in the next.

A model writes its predictions, with T², Q and a flag for outliers. For a model of protein,
--interval adds protein_lower and protein_upper. A PCA or MNF model writes its scores with T² and
Q, and k-means writes each spectrum's cluster and its distance from the cluster's centre.

When a recipe or pipeline runs from NetCDF or Zarr to NetCDF or Zarr, the treated variable takes
the place of the original, with the same name and order of dimensions. The other variables,
coordinates, groups and attributes are copied as they are stored, and the global history gains a
line. If the recipe drops bands, as crop and savgol do, the other variables along the bands lose
the same ones. If it makes new bands, as bin, resample and convert_axis do, those variables stay
on the old bands, in a dimension such as input_wavelength. With other formats, and with a model,
the output holds only the result and its coordinates.

URLs that differ only in their query get a code in their output's name, but only if one command
has several of them. So give --skip-existing the whole list of such URLs each time.

Examples:

  spectrax apply "snv | detrend | savgol(11, deriv=1)" leaf.nc -o leaf_d1.nc
  spectrax apply snv scan.hdr --white white.hdr --dark dark.hdr -o scan.nc
  spectrax apply "panel({'x': (0, 40), 'y': (0, 60)}, 0.5)" raw.hdr -o scan.nc
  spectrax apply prep.nc "scans/*.hdr" -o treated/ --skip-existing
  spectrax apply snv "field/*.asd" -o field.csv
  spectrax apply protein.nc field.hdr --interval 0.9 -o protein_map.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "apply",
        help="run a recipe, a saved pipeline or a saved model on files",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    add_recipe_argument(parser, "steps joined by |, a saved pipeline or model, or raw to convert")
    parser.add_argument("inputs", metavar="INPUT", nargs="+", help="files, URLs or patterns")
    options.add_output_options(
        parser, f"a file, as {either(FORMATS)}, or a folder, which gets one file for each input"
    )
    parser.add_argument(
        "--skip-existing", action="store_true", help="leave out inputs whose output is finished"
    )
    parser.add_argument(
        "--format",
        choices=output_extensions(),
        help="the extension of outputs in a folder (default: nc, or zarr at a URL)",
    )
    parser.add_argument(
        "--compress", action="store_true", help="compress NetCDF or GeoTIFF, without loss"
    )
    parser.add_argument(
        "--interleave",
        choices=("bip", "bil", "bsq"),
        help="store the bands last (bip), by line (bil, ENVI only) or first (bsq); GDAL and QGIS "
        "need bsq to see the image in a NetCDF file",
    )
    parser.add_argument(
        "--interval",
        metavar="COVERAGE",
        type=float,
        help="add limits to a model's predictions that cover this share of the reference values, "
        "such as 0.9",
    )
    add_scan_options(parser, "the pixels to treat, with NaN for the others")
    options.add_input_options(parser, several_variables=True)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.overwrite and args.skip_existing:
        raise ArgumentError("--overwrite and --skip-existing contradict each other. Choose one.")
    recipe = load_recipe(args)
    jobs = batch.plan_jobs(args.inputs, args.output, args.format)
    output_format(jobs[0].output, args.compress, interleave=args.interleave)
    batch.refuse_replacing_inputs(jobs, batch.sources_of(args))
    treatment = _Treatment(load_references(args), args.mask, recipe, args.interval)
    is_folder = batch.is_folder(args.inputs, args.output, args.format)
    with batch.output_folder(jobs[0].output.parent) if is_folder else nullcontext():
        results, failed = batch.run_each(jobs, lambda job: _run_job(job, treatment, args))
    if len(jobs) > 1:
        written = sum(results.values())
        options.say(
            args, f"{written} written, {len(results) - written} skipped, {len(failed)} failed"
        )
    return batch.status(failed, jobs)


class _Treatment:
    """The flat field and the mask, and then a pipeline or a model."""

    def __init__(
        self, references: Any, mask: str | None, recipe: Any, coverage: float | None
    ) -> None:
        self.is_model = not isinstance(recipe, Pipeline)
        self._references, self._mask, self._recipe = references, mask, recipe
        self._coverage = coverage
        if coverage is not None:
            if not hasattr(recipe, "interval"):
                raise ArgumentError("--interval needs a saved model that predicts numbers.")
            recipe.margin(coverage)  # fails before any file is read

    def __call__(self, spectra: xr.DataArray) -> Any:
        if len(self._references):
            spectra = self._references.transform(spectra, dim=spectra.dims[-1])
        spectra = masked(spectra, self._mask)
        if self.is_model:
            interval = {} if self._coverage is None else {"coverage": self._coverage}
            result = self._recipe.apply(spectra, dim=spectra.dims[-1], **interval)
            first, steps = next(iter(result.values())), self._recipe.preprocess._steps
        else:
            first = result = spectra.nir.apply(self._recipe, dim=spectra.dims[-1])
            steps = self._recipe._steps
        if first.dtype.kind == "f" and self._mask is None:  # a sample may miss what is left
            warn_if_lazy_result_is_nan(first, (*self._references._steps, *steps))
        return result


def _run_job(job: batch.Job, treatment: _Treatment, args: argparse.Namespace) -> bool:
    """Returns whether it wrote, rather than skipped."""
    name = str(job.inputs[0]) if len(job.inputs) == 1 else f"{len(job.inputs)} files"
    companions = output_format(job.output)[0].companions
    is_complete = companions is None or companions(job.output)
    exists: Any = is_zarr_store if isinstance(job.output, Url) else os.path.exists
    if args.skip_existing and exists(job.output) and is_complete:
        options.say(args, f"{name}: skipped, {job.output} exists")
        return False
    sources = batch.sources_of(args, job.inputs)
    check_target(job.output, overwrite=args.overwrite, sources=sources)
    started = time.perf_counter()
    with options.progress(f"Learning from {name}"):
        result = _treated(job, treatment, args)
    with options.progress(f"Writing {job.output}"):
        write(
            result,
            job.output,
            overwrite=args.overwrite,
            compress=args.compress or None,
            interleave=args.interleave,
            sources=sources,
        )
    options.say(args, f"{name} -> {job.output} ({time.perf_counter() - started:.1f} s)")
    return True


def _treated(job: batch.Job, treatment: _Treatment, args: argparse.Namespace) -> Any:
    """What to write: a container in and out keeps all its groups, and others give one array."""
    single = existing_place(job.inputs[0]) if len(job.inputs) == 1 else None
    keeps_groups = output_format(job.output)[0].read_groups and not treatment.is_model
    if single and keeps_groups and format_of(single).read_groups:
        return _whole_file(single, treatment, args)
    if len(args.variable or ()) > 1:
        raise ArgumentError(
            "Several --variable need a recipe or pipeline, and NetCDF or Zarr both in and out."
        )
    return treatment(options.open_input(single or job.inputs, args))


def _whole_file(path: Path, treatment: _Treatment, args: argparse.Namespace) -> Any:
    """The treated spectra, with everything else that the file holds."""
    from spectrax.io.cf.discover import ROOT, locate_spectra
    from spectrax.io.cf.extract import extract_spectra
    from spectrax.io.cf.rebuild import rebuilt

    row = format_of(path)
    refuse_options(row, path, options.table_options(args))
    container = read_container(row, path)
    places = dict.fromkeys(locate_spectra(container, v, args.dim) for v in args.variable or [None])
    inputs = [(place, extract_spectra(container, place, units=args.units)) for place in places]
    groups = Groups(rebuilt(container, inputs, treatment))
    recipe = without_secrets(repr(args.recipe))
    line = f"apply {recipe} to {', '.join(map(str, places))} of {path.name}"
    groups[ROOT] = groups[ROOT].assign_attrs(with_history(groups[ROOT].attrs, line))
    return groups
