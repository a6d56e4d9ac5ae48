"""A GeoTIFF as labelled spectra, through GDAL, which must not be led to any other file."""

import json
import math
import os
import re
import threading
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import BAND_CENTRE_ITEM, axis_unit, convert
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import require
from spectrax.base.errors import ArgumentError, FileError, SpectraxError, warn
from spectrax.io.block_source import BlockSource, Key, SeenFile, spectra_variable
from spectrax.io.cells import as_number
from spectrax.io.envi.fields import NUMBER_FIELDS, STRUCTURAL_FIELDS, as_numbers
from spectrax.io.envi.header import read_header
from spectrax.io.file_labels import CF_ATTRS, DEFAULT_NAME
from spectrax.io.raster.band_stack import BandInfo, as_spectra, listed_bands
from spectrax.io.raster.map_position import (
    CRS,
    crs_attrs,
    is_geographic,
    map_unit,
    parsed_transform,
    pixel_centres,
    transform_text,
)
from spectrax.io.staging import staged_if_needed
from spectrax.io.unpack import Packing, Unpacked, describe_packing, storable

MAX_SIDE = 10_000_000
MAX_BLOCK_BYTES = 2**31
# Deflate shrinks by 1,000 at most, and Zstandard by about 30,000.
MAX_RATIO = 50_000
_SMALL_BYTES = 2**26
# GDAL's own default is a twentieth of the machine's memory.
CACHE_BYTES = 2**25
_FILTERS_LOCK = threading.Lock()  # warning filters are shared by all threads

# Our own item. It is JSON, since GDAL's items are text with plain names.
OWN_ITEM = "SPECTRAX_ARRAY"
# What a band's items are called, in lower case and without separators.
_BAND_ITEMS = {
    "wavelength": BAND_CENTRE_ITEM,
    "fwhm": "(fwhm|fullwidthhalfmax(imum)?|bandwidth)(?P<unit>nm|um)?",
    "bbl": "bbl",
    "wavelength units": "wavelengthunits?",
}
_NOT_ATTRS = re.compile(
    r"spectrax_array|area_or_point|band_[0-9]+|tifftag_.*resolution.*|netcdf_.*|.*#.*"
)


@contextmanager
def opened_tiff(
    path: Path, mode: str = "r", sidecars: bool = False, **options: Any
) -> Iterator[Any]:
    """With the GeoTIFF driver alone.

    `sidecars` lets GDAL read a world file and an .aux.xml. Ask it for no overview, mask or file
    list then: it opens those with any driver, and they can name other files and addresses.
    """
    rasterio = require("rasterio", "geotiff", "GeoTIFF")
    settings = {
        "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE" if sidecars else "EMPTY_DIR",
        "GDAL_PAM_ENABLED": sidecars and os.path.isfile(f"{path}.aux.xml"),
    }
    with rasterio.Env(**settings):
        with _FILTERS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # As an absolute path, no name is taken for an address or a driver's prefix.
            image = rasterio.open(os.path.abspath(path), mode, driver="GTiff", **options)
        with image:
            yield image


@contextmanager
def _reading_tiff(path: Path, sidecars: bool = False) -> Iterator[Any]:
    try:
        with opened_tiff(path, sidecars=sidecars) as image:
            yield image
    except Exception as error:  # GDAL's errors have no public base class
        if isinstance(error, SpectraxError | MemoryError | Warning):
            raise
        raise FileError(
            f"Cannot read {path} ({error.__cause__ or error}). It is damaged, cut short, or a "
            "kind of TIFF that GDAL does not know."
        ) from error


def block_ends(image: Any, blocks: Iterable[tuple[int, int, int]]) -> Iterator[int]:
    """Where each (band, row, column) ends in the file; 0 for one that was never written."""
    for band, row, column in blocks:
        yield sum(
            int(image.get_tag_item(f"BLOCK_{part}_{column}_{row}", "TIFF", bidx=band) or 0)
            for part in ("OFFSET", "SIZE")
        )


class TiffValues(BlockSource):
    """The stored values as (band, y, x). Each read opens the file, so threads share nothing."""

    def __init__(self, path: Path) -> None:
        self._file = SeenFile(path)
        self.path, self.identity = self._file.path, (self._file.identity,)
        with _reading_tiff(path) as image:
            if not image.count or "complex" in image.dtypes[0]:
                raise FileError(f"{path} holds complex numbers or no bands. Spectra are real.")
            self.dtype, self.shape = np.dtype(image.dtypes[0]), (image.count, *image.shape)
            by_pixel = image.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
            self.disk_chunks = (image.count if by_pixel else 1, *image.block_shapes[0])
            self._refuse_absurd(image, self.disk_chunks)
            self.has_mask = any(flag.name == "per_dataset" for flag in image.mask_flag_enums[0])
            self.has_mask &= image.colorinterp[-1].name != "alpha"

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), _reading_tiff(self._file.path) as image:
            return image.read(list(range(key[0].start + 1, key[0].stop + 1)), window=_window(key))

    def valid(self, key: Key) -> np.ndarray:
        """The file's own mask, for the rows and columns of `key`."""
        with self._file.unchanged(), _reading_tiff(self._file.path) as image:
            return image.read_masks(1, window=_window(key)) > 0

    def _refuse_absurd(self, image: Any, block: tuple[int, ...]) -> None:
        size, (bands, rows, columns) = self._file.size, self.shape
        claim = f"{self.path} claims {rows:,} by {columns:,} pixels of {bands:,} bands"
        whole, one = (math.prod(shape) * self.dtype.itemsize for shape in (self.shape, block))
        if max(rows, columns) > MAX_SIDE:
            raise FileError(f"{claim}; the limit is {MAX_SIDE:,} a side.")
        if max(whole, one) > max(_SMALL_BYTES, MAX_RATIO * size):
            raise FileError(f"{claim}, which its {size:,} bytes cannot hold. It is damaged.")
        if one > MAX_BLOCK_BYTES:
            raise FileError(
                f"{claim} in blocks of {one:,} bytes; the limit is {MAX_BLOCK_BYTES:,}. "
                "Rewrite it in smaller ones with gdal_translate -co TILED=YES."
            )
        last = ((rows - 1) // block[1], (columns - 1) // block[2])
        needed = max(block_ends(image, [(b, *at) for b in (1, bands) for at in ((0, 0), last)]))
        if needed > size:
            raise FileError(f"{self.path} has {size} bytes, but needs {needed}. It is cut short.")


def _window(key: Key) -> tuple[tuple[int, int], ...]:
    return tuple((part.start, part.stop) for part in key[1:])


class _Masked(BlockSource):
    """Unpacked (y, x, band) values, with NaN where the file's mask says so."""

    def __init__(self, values: BlockSource, file: TiffValues, dtype: np.dtype) -> None:
        self._values, self._file = values, file
        self.shape, self.dtype, self.path = values.shape, dtype, values.path
        self.disk_chunks, self.identity = values.disk_chunks, ("masked", values.identity)

    def read(self, key: Key) -> np.ndarray:
        block = self._values.read(key).astype(self.dtype, copy=False)
        block[~self._file.valid((key[2], *key[:2]))] = np.nan
        return block


def read_geotiff(
    path: Path,
    *,
    variable: Hashable | None = None,
    units: str | None = None,
    mask_and_scale: bool = True,
    chunks: Any = "auto",
) -> xr.DataArray:
    stored = TiffValues(path)
    with _reading_tiff(path, sidecars=True) as image:
        own = _own_notes(image)
        name, attrs = str(own.get("name", DEFAULT_NAME)), _attrs(image, stored.dtype, own)
        bands = _band_info(image, path)
        bands.is_guessed = str(own.get("guessed")) == "1"
        no_data, gains, offsets = image.nodata, image.scales, image.offsets
        transform = None if image.transform.is_identity else image.transform.to_gdal()
        wkt = image.crs.to_wkt() if image.crs else ""
        has_tie_points = transform is None and bool(image.gcps[0] or image.tags(ns="RPC"))
    if variable not in (None, name):
        raise ArgumentError(f"{path} holds only {name!r}. Leave out variable={variable!r}.")
    if has_tie_points:
        warn(f"{path} is placed by tie points, which are not kept. gdalwarp puts it on a grid.")
    if mask_and_scale and os.path.exists(f"{path}.msk"):
        warn(f"The mask {path}.msk is not applied. gdal_translate puts it inside the file.")
    dim, coords = bands.coordinates(units)
    packing = Packing(
        no_data=storable([no_data], stored.dtype),
        gain=_unless(gains, 1),
        offset=_unless(offsets, 0),
        good=coords["good_band"].values if "good_band" in coords else None,
    )
    if not mask_and_scale:
        describe_packing(packing, dim, attrs, coords)
    source: BlockSource = staged_if_needed(stored, 0)
    source = Unpacked(source, (1, 2, 0), packing if mask_and_scale else Packing())
    if mask_and_scale and stored.has_mask:
        source = _Masked(source, stored, result_dtype(source.dtype))
    values = spectra_variable(source, ("y", "x", dim), chunks)
    crs = crs_attrs(wkt) if wkt else {}
    if transform := parsed_transform(transform):
        coords |= pixel_centres(transform, values, is_geographic(wkt), map_unit(wkt))
        if wkt or own.get("mapped", True):  # otherwise x and y were plain pixel numbers
            crs["GeoTransform"] = transform_text(transform)
    if crs:
        coords[CRS], attrs["grid_mapping"] = xr.Variable((), 0, crs), CRS
    values.attrs = attrs
    return as_spectra(values, coords, name, stored.dtype, packing.no_data)


def _unless(numbers: tuple[float, ...], neutral: int) -> Any:
    """One number where all bands agree, and None where that changes nothing."""
    if len(set(numbers)) > 1:
        return np.array(numbers)
    return None if numbers[0] == neutral else numbers[0]


def _own_notes(image: Any) -> dict[str, Any]:
    """What spectrax wrote into its own item, or nothing in a file from elsewhere."""
    try:
        own = json.loads(image.tags()[OWN_ITEM])
        return {**own, "attrs": dict(own["attrs"])}
    except (KeyError, TypeError, ValueError, RecursionError):
        return {}


def _attrs(image: Any, stored: np.dtype, own: dict[str, Any]) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        name: text
        for name, text in image.tags().items()
        if not _NOT_ATTRS.fullmatch(name.lower())
        and name not in CF_ATTRS
        and name.lower().replace("_", " ") not in STRUCTURAL_FIELDS - {"description"}
    }
    for name, text in attrs.items():
        if name.replace("_", " ") in NUMBER_FIELDS:
            numbers = as_numbers(text.strip("{}"), stored)
            attrs[name] = text if numbers is None else numbers
    if len(set(image.units)) == 1 and image.units[0]:
        attrs["units"] = image.units[0]
    for name, value in own.get("attrs", {}).items():
        if not (name in attrs and name.replace("_", " ") in NUMBER_FIELDS):
            is_numbers = isinstance(value, list) and all(isinstance(v, int | float) for v in value)
            attrs[name] = np.array(value) if is_numbers else value
    return attrs


def _band_info(image: Any, path: Path) -> BandInfo:
    """From the first of the places that programs use which gives the band centres."""
    shared = {
        name.lower().replace("_", " "): text.strip("{} ")
        for name, text in (image.tags(ns="ENVI") | image.tags()).items()
    }
    names = [text or shared.get(f"band {i}", "") for i, text in enumerate(image.descriptions, 1)]
    places = (
        _from_items([image.tags(band) for band in image.indexes], shared),
        {field: shared[field] for field in _BAND_ITEMS if field in shared},
        _from_header(path),
        # Last, since GDAL rounds these to whole nanometres.
        _from_items([image.tags(band, ns="IMAGERY") for band in image.indexes], {}),
    )
    # A list for the whole file outlives a choice of bands, and then fits no longer.
    fitting = (
        p for p in places if len(p.get("wavelength", "").replace(",", " ").split()) == image.count
    )
    fields = next(fitting, {"bbl": places[0]["bbl"]} if "bbl" in places[0] else {})
    info = listed_bands(lambda name: fields.get(name, ""), image.count, str(path))
    info.unit = fields.get("wavelength units", "")
    if all(names) and not (info.centres is not None and all(map(_is_centre, names))):
        info.names = [name.strip() for name in names]
    return info


def _is_centre(name: str) -> bool:
    number, _, unit = name.partition(" ")
    return as_number(number) is not None and (not unit or axis_unit(unit) is not None)


def _from_items(bands: list[dict[str, str]], shared: dict[str, str]) -> dict[str, str]:
    """The items that every band has. A unit may be in the item's name, or after its number."""
    plain = [{re.sub(r"[\W_]", "", k.lower()): v.strip() for k, v in b.items()} for b in bands]
    found = {}
    for field, pattern in _BAND_ITEMS.items():
        for name in plain[0]:
            if (match := re.fullmatch(pattern, name)) and all(name in band for band in plain):
                implied = match.groupdict().get("unit") or ("cm-1" if "wavenumber" in name else "")
                found[field] = [band[name] for band in plain], implied
                break
    for_all = [shared.get("wavelength units", "")] * len(bands)
    stated, _ = found.pop("wavelength units", (for_all, ""))
    fields, first = {}, ""
    for field, (texts, implied) in found.items():
        numbers = []
        for text, band_unit in zip(texts, stated, strict=True):
            number, _, unit = text.partition(" ")
            unit = unit or implied or band_unit
            first = first or unit
            if (value := as_number(number)) is None:
                break
            units = (None, None) if field == "bbl" else (axis_unit(unit), axis_unit(first))
            numbers.append(repr(float(convert(np.float64(value), *units))))  # type: ignore[arg-type]
        else:
            fields[field] = ",".join(numbers)
    return fields | {"wavelength units": first}


def _from_header(path: Path) -> dict[str, str]:
    """ENVI writes its header beside a TIFF too."""
    for beside in (Path(f"{path}.hdr"), path.with_suffix(".hdr")):
        try:
            fields = read_header(beside).fields if beside.is_file() else {}
        except FileError:
            continue  # it belongs to some other file
        if "tiff" in fields.get("file type", "").lower():
            return {field: fields[field] for field in _BAND_ITEMS if field in fields}
    return {}
