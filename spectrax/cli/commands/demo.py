"""``spectrax demo``: from a simulated leaf to a map of its scab."""

import argparse
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import FileError, MissingExtraError, OutputExistsError
from spectrax.cli.messages import quoted, report
from spectrax.cli.options import add_compute_options, progress, say
from spectrax.io.opening import open_spectra
from spectrax.io.saving import save
from spectrax.simulate import apple_leaf
from spectrax.storage.atomic import as_path, atomic_output

LEAF, MODEL, CORRECTED = "leaf.nc", "scab_model.nc", "leaf_corrected.nc"
MAP, PICTURE = "scab_map.nc", "demo.png"
_SIZE = (270, 360, 101)
_AREA_SIDE = 6
_AREAS_PER_CLASS = 40
_WATER_BAND = 1450

_DESCRIPTION = """\
Simulate a hyperspectral image of an apple leaf, correct its shading with VSN from one NetCDF
file to another, map its scab with PLS-DA, and draw a picture. It downloads nothing and writes
about 80 MB."""

_NOTES = """\
The folder gets five files. leaf.nc is the simulated cube with its true masks, and
leaf_corrected.nc is that cube after VSN. scab_model.nc holds VSN and a PLS-DA of two components,
fitted to the means of 80 small areas of the leaf. scab_map.nc has the class of each pixel of the
leaf. demo.png is drawn only if the plot extra is installed.

A second run replaces these files if they are as the demo left them, which it tells by the
checksums in .spectrax-demo.json. Any other file with one of these names stops the demo, unless
you give --overwrite.

Example:

  spectrax demo my-demo"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="correct a simulated leaf image and map its scab",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument(
        "folder",
        metavar="DIR",
        nargs="?",
        default="spectrax-demo",
        help="the folder to write to (default: spectrax-demo)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="also replace files that the demo did not write"
    )
    add_compute_options(parser)


def run(args: argparse.Namespace) -> None:
    folder = _Folder(as_path(args.folder), args.overwrite)
    width = len(str(folder.path / CORRECTED))

    def write(name: str, writer: Callable[[Path], None], meaning: str) -> Path:
        with progress(name):
            path = folder.write(name, writer)
        say(args, f"{path!s:<{width}}  {meaning}")
        return path

    def write_array(name: str, array: xr.DataArray, meaning: str) -> Path:
        return write(name, lambda path: save(array, path, overwrite=True), meaning)

    size = "{} x {} pixels, {} bands".format(*_SIZE)
    cube = open_spectra(write_array(LEAF, apple_leaf(*_SIZE), f"a simulated apple leaf: {size}"))
    leaf = cube.where(cube.leaf)
    with progress("area means"):
        areas = _area_means(cube)
    model = areas.nir.plsda("tissue", 2, cv=None, preprocess="vsn")
    meaning = f"VSN and PLS-DA, fitted to the mean spectra of {len(areas)} small areas"
    write(MODEL, lambda path: model.save(path, overwrite=True), meaning)
    meaning = "the leaf after VSN, which removes shading and gloss"
    corrected = open_spectra(write_array(CORRECTED, model.preprocess.transform(leaf), meaning))
    with progress(MAP):
        tissue = model.predict(leaf).compute()
    agreement = float(((tissue == 1) == tissue.scab).where(tissue.leaf).mean())
    write_array(MAP, tissue, f"the scab map: {agreement:.1%} of the leaf's pixels are right")

    try:
        figure = _figure(leaf, corrected, areas, model, tissue)
    except MissingExtraError as error:
        report("no picture", error)
    else:
        write(PICTURE, lambda path: _save_figure(figure, path), "before, after and the map")
    say(args, f"\nNext, try: spectrax info {quoted(folder.path / CORRECTED)}")


def _area_means(cube: xr.DataArray) -> xr.DataArray:
    """The mean spectra of some squares that are wholly healthy, and as many wholly scabbed."""
    squares = cube.reset_coords().coarsen(y=_AREA_SIDE, x=_AREA_SIDE, boundary="trim")
    means = squares.reduce(np.mean).compute()
    tables = []
    for tissue, share in (("healthy", 0), ("scab", 1)):
        table = means[cube.name].nir.take((means.leaf == 1) & (means.scab == share))
        spread = np.linspace(0, len(table) - 1, _AREAS_PER_CLASS).astype(int)
        tables.append(table[spread].assign_coords(tissue=("sample", [tissue] * spread.size)))
    return xr.concat(tables, "sample").assign_attrs(cube.attrs)


def _save_figure(figure: Any, path: Path) -> None:
    with atomic_output(path, overwrite=True) as temporary:
        figure.savefig(temporary, format="png")


def _figure(
    leaf: xr.DataArray,
    corrected: xr.DataArray,
    areas: xr.DataArray,
    model: Any,
    tissue: xr.DataArray,
) -> Any:
    """Spectra above and images below; raw, corrected and classified from left to right."""
    from spectrax.plot.canvas import require_matplotlib

    # Without pyplot, so that no window system is needed.
    figure = require_matplotlib("matplotlib.figure").Figure(
        figsize=(12, 6.3), dpi=110, layout="constrained"
    )
    above, below = (row.subplots(1, 3) for row in figure.subfigures(2, height_ratios=(1.15, 1)))

    areas.nir.plot.spectra("tissue", ax=above[0])
    model.preprocess.transform(areas).nir.plot.spectra("tissue", ax=above[1])
    model.plot.scores(ax=above[2])
    leaf.nir.plot.band(_WATER_BAND, colorbar=False, ax=below[0])
    corrected.nir.plot.band(_WATER_BAND, colorbar=False, ax=below[1])
    tissue.nir.plot.classes(ax=below[2])

    band = below[0].get_title("left")
    titles = [
        "Before: light and shade dominate",
        "After VSN: the water bands differ",
        "PLS-DA scores",
        f"Before, at {band}",
        f"After, at {band}",
        "Scab map",
    ]
    for ax, title in zip([*above, *below], titles, strict=True):
        ax.set_title(title, loc="left", fontweight="bold", fontsize="medium")
    for ax in above:
        ax.spines[["top", "right"]].set_visible(False)
    # The three share their classes, so the last legend serves them all.
    for ax in above[:2]:
        ax.get_legend().remove()
    rows, columns = leaf.sizes["y"], leaf.sizes["x"]
    for ax in below:
        ax.set(ylim=(0.92 * rows, 0.16 * rows), xlim=(0, 0.95 * columns))
        ax.set_axis_off()
    below[2].legend(
        handles=below[2].get_legend().legend_handles, loc="lower right", fontsize="small"
    )
    figure.suptitle("A simulated apple leaf with scab", x=0.005, ha="left", fontsize="x-large")
    return figure


class _Folder:
    """Keeps a checksum of each file written, so that a later run replaces only those."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._ledger = path, path / ".spectrax-demo.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(
                f"Cannot make the folder {path}: {error.strerror}. Name another: spectrax demo DIR."
            ) from error
        try:
            self._checksums = dict(json.loads(self._ledger.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._checksums = {}
        for name in (LEAF, MODEL, CORRECTED, MAP, PICTURE):
            if not overwrite and os.path.lexists(path / name) and not self._is_ours(name):
                raise OutputExistsError(
                    f"{path / name} exists, and is not as the demo wrote it. Name another folder "
                    "(spectrax demo DIR), or replace it with --overwrite."
                )

    def write(self, name: str, writer: Callable[[Path], None]) -> Path:
        writer(self.path / name)
        self._checksums[name] = self._checksum(name)
        with atomic_output(self._ledger, overwrite=True) as temporary:
            temporary.write_text(json.dumps(self._checksums), "ascii")
        return self.path / name

    def _is_ours(self, name: str) -> bool:
        """Whether the file is just as an earlier demo wrote it."""
        recorded = self._checksums.get(name)
        return bool(recorded) and (self.path / name).is_file() and recorded == self._checksum(name)

    def _checksum(self, name: str) -> str:
        with open(self.path / name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
