"""``spectrax objects``: from scans to one table, with a row for each object."""

import argparse
import hashlib
import importlib.util
import json
import secrets
import warnings
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from spectrax._load import load
from spectrax.base.checks import require, whole
from spectrax.base.credentials import bare_url, is_url
from spectrax.base.errors import ArgumentError, DataError, OutputExistsError, warn
from spectrax.cli import batch, options
from spectrax.cli.options import (
    add_preprocess_option,
    add_scan_options,
    load_mask,
    load_preprocess,
    load_references,
    recipe_files,
    scan_files,
)
from spectrax.io.formats import format_named_by
from spectrax.io.paths import expand, in_natural_order, side_files, with_companions
from spectrax.io.saving import output_format, write
from spectrax.storage.atomic import as_path, as_place, atomic_output, is_zarr_store, real_path
from spectrax.storage.urls import Url

if TYPE_CHECKING:
    from spectrax.imaging.masks import ObjectRules

_PER_SCAN = ("white", "dark", "mask")
# Of the options, these cannot change what is found in a scan.
_BESIDE_THE_POINT = (
    *("inputs", "output", "overwrite", "skip_existing", "model", "pictures", "run"),
    *("threads", "workers", "scheduler", "quiet", "storage_options"),
)
_MADE_FROM, _DOUBT, _REMARKS = "nir_made_from", "nir_mask_doubt", "nir_object_remarks"

_DESCRIPTION = """\
Find the objects in each scan, and write one table with a row for each object. A row is named
after its scan and its label, as in tray2_14."""

_NOTES = """\
For the table seeds.csv, the folder seeds_objects gets three files for each scan: a picture of
the numbered objects, the label image, and the objects' spectra.

A folder among the inputs stands for the ENVI, NetCDF, Zarr and GeoTIFF files in it, apart from
the references and masks. Use a pattern for other formats or for subfolders. In --white, --dark
and --mask, {name} stands for the name of each scan.

The mask is made before --preprocess treats the pixels. A mask file that has several labels is
used as it is. If an automatic mask is unsure, a warning names the scan and gives the reason.

To calibrate on a table from --pixels, give `spectrax calibrate` the option --groups object,
which keeps the pixels of an object in one fold. Its table of --references should then name the
objects in a column called object.

A scan that fails is reported, the table is written without it, and the exit status is 1. After
an interruption, run the same command again to resume. Once the table exists, --skip-existing
brings it up to date. In both cases, only the scans whose files or options have changed are read.
A scan at a URL is read again if its server gives neither an ETag nor a time. A table that you
have edited is replaced only with --overwrite.

Examples:

  spectrax objects scans/ --white white.hdr --min-size 50 -o seeds.csv
  spectrax objects plant.hdr --mask ndvi --model water.nc -o water.csv
  spectrax objects scans/ --white "white/{name}.hdr" -o seeds.csv
  spectrax objects scans/ --split --no-border --pixels 50 -o pixels.nc"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "objects",
        help="find the objects in scans, and write a table of their spectra or predictions",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument("inputs", metavar="INPUT", nargs="+", help="scans, folders or patterns")
    options.add_output_options(parser, "the table (.csv, .tsv or .nc)")
    parser.add_argument(
        "--skip-existing",
        action="store_true",
        help="bring the table up to date, and read only the scans that are new or changed",
    )
    parser.add_argument(
        "--model",
        metavar="FILE",
        help="a saved model, whose predictions from each object's spectrum are written instead",
    )
    add_preprocess_option(parser, "a recipe or saved pipeline for the pixels, before averaging")
    add_scan_options(parser, "where the objects are (default: auto)")
    group = parser.add_argument_group("objects")
    group.add_argument(
        "--min-size", metavar="N", type=int, default=1, help="the fewest pixels in an object"
    )
    group.add_argument("--max-size", metavar="N", type=int, help="the most pixels in an object")
    group.add_argument("--split", action="store_true", help="cut apart objects that touch")
    group.add_argument(
        "--no-border", dest="border", action="store_false", help="drop objects at the scan's edge"
    )
    group.add_argument(
        "--in-rows",
        action="store_true",
        help="number objects that lie in rows from left to right, even if the rows are askew",
    )
    group.add_argument("--fill-holes", action="store_true", help="include what an object encloses")
    group.add_argument(
        "--shrink", metavar="N", type=int, default=0, help="take N pixels off each outline"
    )
    group.add_argument(
        "--statistic",
        choices=("mean", "median", "std"),
        default="mean",
        help="how an object's pixels become one spectrum (default: mean)",
    )
    group.add_argument("--shape", action="store_true", help="add length, width and other measures")
    group.add_argument(
        "--pixels", metavar="N", type=int, help="write up to N pixels of each object, not its mean"
    )
    group.add_argument(
        "--no-pictures", dest="pictures", action="store_false", help="draw no pictures"
    )
    options.add_input_options(parser)
    options.add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    from spectrax.io.stack import stack_files

    output = as_path(args.output)
    if output_format(output)[0].one_array:
        raise ArgumentError(f"{output} cannot hold a table. Use .csv or .nc.")
    _check_options(args)
    folder = output.with_name(f"{output.stem}_objects")
    recipe, model = load_preprocess(args), _load_model(args)
    others = [*recipe_files(args), *([as_place(args.model)] if args.model else [])]
    scans = _scans(args, [output, *others])
    record = folder / f"{output.name}.written"
    updates = args.skip_existing and not args.overwrite and output.exists()
    if updates and not (record.is_file() and record.read_bytes() == _digest(output)):
        raise OutputExistsError(
            f"{output} is not as this command left it, and your changes would be lost. "
            "Choose another name, or add --overwrite."
        )
    per_scan = (file for scan in scans for file in scan_files(_for_scan(scan, args)))
    sources = batch.checked_sources(args, [*scans, *per_scan, *others])
    if args.pictures and importlib.util.find_spec("matplotlib") is None:
        warn("There are no pictures of the objects, since those need the 'plot' extra.")
        args.pictures = False
    jobs, inputs = batch.one_job_each(scans, folder, "spectra.nc"), batch.Inputs(sources)
    with batch.output_folder(folder):
        tables, failed = batch.run_each(jobs, lambda job: _table(job, recipe, inputs, args))
    if tables:
        table = stack_files(list(tables.values()), [job.inputs[0] for job in tables])
        if model is not None:
            table = model.apply(table, dim=table.dims[-1])
        write(table, output, overwrite=args.overwrite or args.skip_existing, sources=sources)
        record.write_bytes(_digest(output))
        noun = "scans" if len(tables) > 1 else "scan"
        options.say(args, f"{_counted(table, args)} in {len(tables)} {noun} -> {output}")
    return batch.status(failed, jobs)


def _check_options(args: argparse.Namespace) -> None:
    """Before any scan is read, since each would fail in the same way."""
    _rules(args)
    if args.split or args.shape:
        require("skimage", "shapes", "--split" if args.split else "--shape")
    if args.pixels is not None:
        whole("--pixels", args.pixels, 1)
        if args.shape or args.statistic != "mean":
            raise ArgumentError(
                "--shape and --statistic describe whole objects. Leave them out, or else --pixels."
            )


def _rules(args: argparse.Namespace) -> "ObjectRules":
    from spectrax.imaging.masks import ObjectRules

    return ObjectRules(**{field.name: getattr(args, field.name) for field in fields(ObjectRules)})


def _counted(table: xr.DataArray | xr.Dataset, args: argparse.Namespace) -> str:
    rows = table.sizes["sample"]
    if args.pixels is None:
        return f"{rows} objects"
    return f"{rows} pixels of {len(set(table['object'].values))} objects"


def _load_model(args: argparse.Namespace) -> Any:
    model = None if args.model is None else load(args.model)
    if model is not None and not hasattr(model, "preprocess"):
        raise ArgumentError(f"{args.model} is a pipeline. Give it as --preprocess.")
    if model is not None and args.statistic == "std":
        raise ArgumentError("A model cannot predict from standard deviations. Use the mean.")
    return model


def _scans(args: argparse.Namespace, others: list[Path]) -> list[Path]:
    """A folder stands for its cubes. References and masks among them are no scans."""
    found = []
    for path in expand(args.inputs):
        if not path.is_dir() or is_zarr_store(path):
            found.append(path)
        elif inside := [p for p in path.iterdir() if _may_be_a_cube(p)]:
            found += expand(in_natural_order(inside))
    helpers = [*others, *(file for path in found for file in scan_files(_for_scan(path, args)))]
    taken = set(map(_identity, with_companions(dict.fromkeys(helpers))))
    scans = [path for path in dict.fromkeys(found) if _identity(path) not in taken]
    if not scans:
        raise DataError(
            f"There is no scan in {', '.join(args.inputs)}. Name the files, or give a pattern "
            "such as 'scans/**/*.hdr'."
        )
    return scans


def _identity(path: Path) -> object:
    return (str(path), path.query_code()) if isinstance(path, Url) else real_path(path)


def _may_be_a_cube(path: Path) -> bool:
    row = format_named_by(path)
    return row is not None and not row.is_table and not path.name.startswith(".")


def _for_scan(scan: Path, args: argparse.Namespace) -> argparse.Namespace:
    """The options, with this scan's name in place of {name}."""
    named = {k: v.replace("{name}", scan.stem) for k in _PER_SCAN if (v := getattr(args, k))}
    return argparse.Namespace(**vars(args) | named)


def _table(job: batch.Job, recipe: Any, inputs: batch.Inputs, args: Any) -> xr.DataArray:
    """The spectra of one scan's objects. Their file comes last, and says what they came from."""
    (scan,), args = job.inputs, _for_scan(job.inputs[0], args)
    name = job.output.name.removesuffix(".spectra.nc")
    picture, made_from = job.output.with_name(f"{name}.png"), _origin(scan, args)
    image = job.output.with_name(f"{name}.labels.nc")
    sources = [file for path in (job.output, image, picture) for file in inputs.at_risk_from(path)]
    resumes = args.skip_existing or not args.overwrite
    if resumes and job.output.exists() and (picture.exists() or not args.pictures):
        table = xr.load_dataarray(job.output, engine="netcdf4")
        if table.attrs.pop(_MADE_FROM, None) == made_from:
            _report_doubt(scan, table.attrs.pop(_DOUBT, ""))
            _report_remarks(scan, table.attrs.pop(_REMARKS, ""))
            options.say(args, f"{scan}: {_counted(table, args)}, as found before")
            return table
    with options.progress(f"Reading {scan}"):
        cube = options.open_input(scan, args)
        if len(references := load_references(args)):
            cube = references.transform(cube, dim=cube.dims[-1])
        labels = _mask_of(cube, scan, args)
        doubt, remarks = labels.attrs.get("doubt", ""), ""
        if labels.dtype == bool:
            with warnings.catch_warnings(record=True) as caught:
                labels = labels.nir.objects(**asdict(_rules(args)))
            _report_remarks(scan, remarks := " ".join(str(one.message) for one in caught))
        elif not _rules(args).are_defaults:
            raise ArgumentError(
                f"{args.mask} has its own labels, so --min-size, --max-size, --fill-holes, "
                "--shrink, --split, --in-rows and --no-border do not apply. Leave them out."
            )
        treated = cube.nir.apply(recipe, dim=cube.dims[-1]) if len(recipe) else cube
        table = _rows(treated, labels, name, args)
        if args.pictures:
            _save_picture(cube, labels, name, picture, sources)
    saved: dict[str, Any] = {"overwrite": True, "sources": sources}
    write(labels, image, compress=True, **saved)
    notes = {_MADE_FROM: made_from, _DOUBT: doubt, _REMARKS: remarks}
    write(table.assign_attrs(notes), job.output, **saved)
    options.say(
        args, f"{scan}: {_counted(table, args)}" + (f" -> {picture}" if args.pictures else "")
    )
    return table


def _rows(cube: xr.DataArray, labels: xr.DataArray, scan: str, args: Any) -> xr.DataArray:
    """A row for each object or pixel, under a name that no other scan's rows have."""
    if args.pixels is None:
        table = cube.nir.per_object(labels, args.statistic, shape=args.shape)
        return table.assign_coords(sample=[f"{scan}_{label}" for label in table.label.values])
    table = cube.nir.pixels(labels, args.pixels, scan=scan, dim=cube.dims[-1])
    names = [f"{name}_{row}" for row, name in enumerate(table["object"].values, 1)]
    return table.assign_coords(sample=names)


def _mask_of(cube: xr.DataArray, scan: Path, args: Any) -> xr.DataArray:
    """Among many scans, a doubt is of use only with the name of its scan."""
    from spectrax.imaging.foreground import UNSURE

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", UNSURE)
        mask = load_mask(cube, args.mask or "auto")
    _report_doubt(scan, mask.attrs.get("doubt", ""))
    return mask


def _report_doubt(scan: Path, doubt: str) -> None:
    if doubt:
        warn(f"The mask of {scan} is unsure: {doubt}. Look at it, and give --mask if it is wrong.")


def _report_remarks(scan: Path, remarks: str) -> None:
    if remarks:
        warn(f"{scan}: {remarks}")


def _save_picture(
    cube: xr.DataArray, labels: xr.DataArray, name: str, path: Path, sources: Any
) -> None:
    from matplotlib.figure import Figure  # not pyplot, so that no window system is needed

    from spectrax.plot.canvas import plain

    figure = Figure(figsize=(9, 9), dpi=130)
    ax = cube.nir.plot.objects(labels, ax=figure.subplots(), dim=cube.dims[-1])
    ax.set_title(plain(name), loc="left")
    with atomic_output(path, overwrite=True, sources=sources) as temporary:
        figure.savefig(temporary, format="png", bbox_inches="tight")


def _origin(scan: Path, args: argparse.Namespace) -> str:
    """Changes with any option or file that the objects of this scan depend on."""
    settings = {k: v for k, v in vars(args).items() if k not in _BESIDE_THE_POINT}
    settings |= {k: bare_url(v) for k, v in settings.items() if is_url(v)}  # signatures expire
    files = batch.sources_of(args, [scan])
    files += [beside for file in files for beside in side_files(file)]
    parts = [p for f in files if not isinstance(f, Url) for p in (f, *sorted(f.rglob("*")))]
    states: list[Any] = [_file_state(p) if p.exists() else str(p) for p in parts]
    urls: Any = with_companions((f for f in files if isinstance(f, Url)), ask_servers=True)
    # Where the server cannot show that a file is the same, it counts as changed.
    states += [(str(url), url.query_code(), url.version() or secrets.token_hex()) for url in urls]
    return hashlib.sha256(json.dumps([settings, states], sort_keys=True).encode()).hexdigest()


def _file_state(path: Path) -> tuple[str, int, int]:
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def _digest(table: Path) -> bytes:
    """Tells whether the table was edited since this command wrote it."""
    return hashlib.sha256(table.read_bytes() if table.is_file() else b"").hexdigest().encode()
