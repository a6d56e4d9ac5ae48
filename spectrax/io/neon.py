"""Airborne reflectance from the National Ecological Observatory Network (NEON), in HDF5.

`sx.open_spectra` opens NEON's ``.h5`` files, in their present and their earliest layout, as a lazy
``(y, x, wavelength)`` cube. It comes with its band widths in ``fwhm``, and with its map position.
The values are divided by the file's scale factor, and its no-data value becomes NaN. If the file
has no scale factor, you get the stored whole numbers and a warning.

Where a file holds several sites, choose one with ``variable=``. NEON's radiance files are refused,
so convert those to ENVI with NEON's own tools. spectrax does not write this format.
"""

# Files hold SITE/Reflectance/Reflectance_Data as (y, x, band), with a group of metadata beside it.
# The earliest ones hold Reflectance as (band, y, x), with everything at the top.

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from spectrax.base.checks import listed
from spectrax.base.errors import FileError, read_as, warn
from spectrax.io.block_source import spectra_variable
from spectrax.io.cells import as_number
from spectrax.io.envi.header import Header
from spectrax.io.envi.map_info import map_coordinates
from spectrax.io.file_labels import no_such_variable, spectral_coordinate
from spectrax.io.guards import Allowance, damaged
from spectrax.io.hdf5 import loaded, member, on_disk, plain_file
from spectrax.io.raster.map_position import CRS
from spectrax.io.unpack import Packing, Unpacked, describe_packing, storable

_NAME = "reflectance"
_MOST_SITES = 100
_PLACES = {
    "wavelength": ("Metadata", "Spectral_Data", "Wavelength"),
    "fwhm": ("Metadata", "Spectral_Data", "FWHM"),
    "map info": ("Metadata", "Coordinate_System", "Map_Info"),
    "coordinate system string": ("Metadata", "Coordinate_System", "Coordinate_System_String"),
}


def recognise(path: Path) -> bool:
    try:
        with plain_file(path) as file:
            return bool(_cubes(file))
    except FileError:
        return False  # NetCDF's reader says what is wrong with it


def _cubes(file: h5py.File) -> dict[str, h5py.Dataset]:
    """The reflectance and radiance datasets that lie where NEON puts them, by path."""
    places: list[tuple[str, ...]] = [] if member(file, "map info") is None else [("Reflectance",)]
    for site in file if len(file) <= _MOST_SITES else ():
        places += [
            (site, "Reflectance", "Reflectance_Data"),
            (site, "Radiance", "RadianceDecimalPart"),
        ]
    found = {"/".join(place): member(file, *place) for place in places}
    return {name: node for name, node in found.items() if isinstance(node, h5py.Dataset)}


def read(
    path: Path, variable: Hashable | None, units: str | None, mask_and_scale: bool, chunks: Any
) -> xr.DataArray:
    with read_as(path, "NEON HDF5"):
        with plain_file(path) as file:
            cube = _chosen_cube(_cubes(file), variable)
            early = cube.name == "/Reflectance"
            stored, packing = on_disk(cube), _packing(cube)
            nodes = {
                name: member(cube.parent, *((name,) if early else place))
                for name, place in _PLACES.items()
            }
            allowance = Allowance(path)
            found = {k: loaded(n, allowance).ravel() for k, n in nodes.items() if n is not None}
            if "wavelength" not in found:
                raise damaged("It has no wavelengths")
            centres = found["wavelength"].astype(np.float64)
            stated = _attribute(nodes["wavelength"], "units", "unit")
        order = (1, 2, 0) if early else (0, 1, 2)
        if stored.ndim != 3 or stored.shape[order[2]] != centres.size or 0 in stored.shape:
            raise damaged(f"It has {centres.size} wavelengths for a cube of {stored.shape}")
        axis = spectral_coordinate(centres, stated=stated, units=units, name="wavelength")
    source = Unpacked(stored, order, packing if mask_and_scale else Packing())
    values = spectra_variable(source, ("y", "x", *axis.dims), chunks)
    coords: dict[Hashable, xr.Variable] = {axis.dims[0]: axis}
    widths = found.get("fwhm")
    if widths is not None and widths.shape == centres.shape and widths.dtype.kind == "f":
        unit = {"units": axis.attrs["units"]} if "units" in axis.attrs else {}
        coords["fwhm"] = xr.Variable(axis.dims, widths.astype(np.float64), unit)
    coords |= map_coordinates(_map_header(path, found), values)
    values.attrs = {"grid_mapping": CRS} if CRS in coords else {}
    if not mask_and_scale:
        describe_packing(packing, axis.dims[0], values.attrs, coords)
    elif packing.divisor is None and stored.dtype.kind != "f":
        warn(f"{path.name} has no Scale_Factor, so these are its stored whole numbers.")
    return xr.Dataset({_NAME: values}, coords)[_NAME]


def _chosen_cube(cubes: dict[str, h5py.Dataset], variable: Hashable | None) -> h5py.Dataset:
    names = [name for name in cubes if "Reflectance" in name.split("/")]
    if not names:
        raise FileError(
            "It holds radiance, split into whole and decimal parts, and spectrax reads only "
            "NEON's reflectance. Convert it to ENVI with NEON's tools."
        )
    asked = f"/{str(variable).strip('/').lower()}/"
    fitting = [name for name in names if variable is None or asked in f"/{name.lower()}/"]
    if not fitting:
        raise no_such_variable(variable, names)
    if len(fitting) > 1:
        raise FileError(f"It has several cubes: {listed(fitting)}. Choose with variable=.")
    if cubes[fitting[0]].dtype.kind not in "iuf":
        raise damaged("Its reflectance is not numbers")
    return cubes[fitting[0]]


def _text(values: Any) -> str:
    items = np.ravel(values)[:100].tolist()
    return ",".join(i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items)


def _attribute(node: h5py.Dataset, *names: str) -> str | None:
    """Their spelling has changed over the years, and numbers are sometimes text."""
    keys = (key for key in node.attrs if key.lower().replace("_", " ") in names)
    return next((_text(node.attrs[key]) for key in keys), None)


def _packing(cube: h5py.Dataset) -> Packing:
    scale, no_data = _attribute(cube, "scale factor"), _attribute(cube, "data ignore value")
    divisor = None if scale is None else float(scale)
    if divisor is not None and not 1 <= divisor < np.inf:
        raise damaged(f"Its scale factor is {divisor:g}, where NEON's is a divisor such as 10000")
    ignored = [] if no_data is None else [float(no_data)]
    return Packing(storable(ignored, cube.dtype), divisor=divisor)


def _map_header(path: Path, found: dict[str, np.ndarray]) -> Header:
    """The texts are ENVI's, but that the angle comes last and without its name."""
    fields: dict[str, str] = {
        name: _text(found[name]).strip("{} \0")
        for name in ("map info", "coordinate system string")
        if name in found
    }
    start, _, angle = fields.get("map info", "").rpartition(",")
    if "units" in start.lower() and as_number(angle.strip()) is not None:
        fields["map info"] = f"{start}, rotation={angle.strip()}"
    return Header(path, fields)
