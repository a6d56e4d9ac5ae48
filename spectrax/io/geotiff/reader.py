"""A GeoTIFF as labelled spectra, through GDAL, which must not be led to any other file."""

import json
import math
import os
import re
import threading
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
from spectrax.io.envi.header import files_among, read_header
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
from spectrax.io.unpack import Packing, Unpacked, describe_packing, storable, with_float_limit

MAX_SIDE = 10_000_000
MAX_BLOCK_BYTES = 2**31
# Deflate shrinks by 1,000 at most, and Zstandard by about 30,000.
MAX_RATIO = 50_000
_SMALL_BYTES = 2**26
# GDAL's own default is a twentieth of the machine's memory.
CACHE_BYTES = 2**25
_ALPHA_WIDTH, _ALPHA_LEVELS = 2048, 8  # how much of a row is seen; the most levels of a plain mask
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
    """The stored values as (band, y, x). Each read opens the file, so threads share nothing.

    `bands` are GDAL's numbers of the bands to read, which are all by default.
    """

    path: Path

    def __init__(self, path: Path, bands: Sequence[int] = ()) -> None:
        self._file = SeenFile(path)
        self.path, self.identity = self._file.path, (self._file.identity, tuple(bands))
        with _reading_tiff(path) as image:
            if not image.count or "complex" in image.dtypes[0]:
                raise FileError(f"{path} holds complex numbers or no bands. Spectra are real.")
            self.dtype, self.shape = np.dtype(image.dtypes[0]), (image.count, *image.shape)
            by_pixel = image.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
            self.disk_chunks = (image.count if by_pixel else 1, *image.block_shapes[0])
            self._refuse_absurd(image, self.disk_chunks)
            flags = {flag.name for flag in image.mask_flag_enums[0]}
            self.has_mask = "per_dataset" in flags and "alpha" not in flags
            kinds = zip(image.indexes, image.colorinterp, strict=True)
            self.called_alpha = [band for band, kind in kinds if kind.name == "alpha"]
            self.bands = list(bands or image.indexes)
        self.shape = (len(self.bands), *self.shape[1:])
        self.disk_chunks = (len(self.bands) if by_pixel else 1, *self.disk_chunks[1:])

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), _reading_tiff(self._file.path) as image:
            return self._from(image, self.bands[key[0]], window=_window(key))

    def _from(self, image: Any, bands: list[int], window: Any) -> np.ndarray:
        return image.read(bands, window=window)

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


class _InnerMask(TiffValues):
    """The mask that the file keeps beside these bands."""

    def _from(self, image: Any, bands: list[int], window: Any) -> np.ndarray:
        return image.read_masks(bands, window=window)


def _window(key: Key) -> tuple[tuple[int, int], ...]:
    return tuple((part.start, part.stop) for part in key[1:])


class _Masked(BlockSource):
    """Unpacked (y, x, band) values, with NaN where a mask of one band or of all bands is 0."""

    def __init__(self, values: BlockSource, mask: TiffValues) -> None:
        self._values, self._mask = values, mask
        self.shape, self.dtype, self.path = values.shape, result_dtype(values.dtype), values.path
        self.disk_chunks, self.identity = values.disk_chunks, (values.identity, mask.identity)

    def read(self, key: Key) -> np.ndarray:
        block = self._values.read(key).astype(self.dtype, copy=False)
        bands = key[2] if self._mask.shape[0] > 1 else slice(0, 1)
        np.copyto(block, np.nan, where=self._mask.read((bands, *key[:2])).transpose(1, 2, 0) == 0)
        return block


def _alpha_band(image: Any, path: Path, marked: list[int]) -> TiffValues | None:
    """The band that says which pixels are blank, unless it holds measurements.

    GDAL marks the last of four bands of bytes as alpha by default, and that is often near infrared.
    """
    if not marked or image.count < 2:
        return None
    if _band_info(image, path, image.indexes).centres is not None:
        return None
    alpha = TiffValues(path, marked[-1:])
    _, height, width = alpha.shape
    middle = slice(max(0, width // 2 - _ALPHA_WIDTH // 2), width // 2 + _ALPHA_WIDTH // 2)
    rows = {height * sixth // 6 for sixth in (1, 3, 5)}
    seen = np.concatenate([alpha[0, row, middle] for row in rows])
    counts = np.unique(seen[seen > 0], return_counts=True)[1]
    # Feathered edges have many levels too, but most of what shows is fully opaque.
    if counts.size <= _ALPHA_LEVELS or counts[-1] > counts.sum() / 4:
        return alpha
    warn(
        f"{path} marks band {marked[-1]} as alpha, but it varies as a measurement does, so it is "
        "kept as a band. If it is a mask, select the other bands where it is above 0."
    )
    return None


def _mask_of(stored: TiffValues) -> TiffValues | None:
    """The mask inside the file, or else the one that GDAL wrote beside it."""
    if stored.has_mask:
        return _InnerMask(stored.path, stored.bands[:1])
    beside = side_files(stored.path, ".msk")
    if not beside:
        return None
    with suppress(FileError):
        mask = TiffValues(beside[0])
        with _reading_tiff(mask.path) as image:
            is_mask = "INTERNAL_MASK_FLAGS_1" in image.tags() and image.shape == stored.shape[1:]
        if is_mask and len(mask.bands) == 1:
            return mask
        if is_mask and len(mask.bands) >= stored.bands[-1]:
            return TiffValues(mask.path, stored.bands)
    warn(f"{beside[0]} is not applied, since it is not a TIFF mask of this image's size.")
    return None


def side_files(start: Path, *endings: str) -> list[Path]:
    """The files whose names are that of `start` with an ending, in either case as for GDAL."""
    cases = (case for ending in endings for case in (ending, ending.upper()))
    return files_among(start.parent / (start.name + case) for case in cases)


def world_files(path: Path) -> list[Path]:
    return side_files(path.with_suffix(""), ".tfw", f"{path.suffix.lower()}w", ".wld")


def read_with(path: Path) -> list[Path]:
    """The files beside a GeoTIFF that can mask it, place it or describe its bands."""
    own = side_files(path, ".aux.xml", ".msk", ".hdr")
    return [*own, *world_files(path), *side_files(path.with_suffix(""), ".hdr")]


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
        if alpha := _alpha_band(image, path, stored.called_alpha):
            stored = TiffValues(path, [band for band in stored.bands if band not in alpha.bands])
        own = _own_notes(image)
        name, attrs = str(own.get("name", DEFAULT_NAME)), _attrs(image, stored, own)
        bands = _band_info(image, path, stored.bands)
        bands.is_guessed = str(own.get("guessed")) == "1"
        no_data, gains, offsets = (
            _of_bands(each, stored.bands)
            for each in (image.nodatavals, image.scales, image.offsets)
        )
        transform = None if image.transform.is_identity else image.transform.to_gdal()
        wkt = image.crs.to_wkt() if image.crs else ""
        has_tie_points = transform is None and bool(image.gcps[0] or image.tags(ns="RPC"))
    if variable not in (None, name):
        raise ArgumentError(f"{path} holds only {name!r}. Leave out variable={variable!r}.")
    if has_tie_points:
        warn(f"{path} is placed by tie points, which are not kept. gdalwarp puts it on a grid.")
    dim, coords = bands.coordinates(units)
    packing = Packing(
        no_data=_no_data(no_data, stored.dtype),
        within_rounding=True,
        gain=_unless(gains, 1),
        offset=_unless(offsets, 0),
        good=coords["good_band"].values if "good_band" in coords else None,
    )
    if not mask_and_scale:
        describe_packing(packing, dim, attrs, coords)
    source: BlockSource = staged_if_needed(stored, 0)
    source = Unpacked(source, (1, 2, 0), packing if mask_and_scale else Packing())
    for mask in filter(None, (alpha, _mask_of(stored)) if mask_and_scale else ()):
        source = _Masked(source, mask)
    values = spectra_variable(source, ("y", "x", dim), chunks)
    if alpha and not mask_and_scale:
        layer = spectra_variable(Unpacked(alpha, (1, 2, 0), Packing()), values.dims, chunks)[..., 0]
        coords["alpha"] = (
            layer.chunk({d: values.chunksizes[d] for d in "yx"}) if values.chunks else layer
        )
    crs = crs_attrs(wkt) if wkt else {}
    if transform := parsed_transform(transform):
        coords |= pixel_centres(transform, values, is_geographic(wkt), map_unit(wkt))
        if wkt or own.get("mapped", True):  # otherwise x and y were plain pixel numbers
            crs["GeoTransform"] = transform_text(transform)
    if crs:
        coords[CRS], attrs["grid_mapping"] = xr.Variable((), 0, crs), CRS
    values.attrs = attrs
    return as_spectra(values, coords, name, stored.dtype, packing.no_data)


def _of_bands(items: Sequence[Any], bands: Sequence[int]) -> list[Any]:
    return [items[band - 1] for band in bands]


def _no_data(stated: list[float | None], dtype: np.dtype) -> tuple[Any, ...]:
    """The file has one value for all bands, but an .aux.xml may give each band its own."""
    each = [storable([value], dtype) for value in stated]
    if len(set(each)) == 1:
        return storable(with_float_limit(stated[0])[::-1], dtype)
    values = [own[0] if own else np.nan for own in each]
    return (np.array(values, dtype if dtype.kind == "f" else float),)


def _unless(numbers: list[float], neutral: int) -> Any:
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


def _attrs(image: Any, stored: TiffValues, own: dict[str, Any]) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        name: text
        for name, text in image.tags().items()
        if not _NOT_ATTRS.fullmatch(name.lower())
        and name not in CF_ATTRS
        and name.lower().replace("_", " ") not in STRUCTURAL_FIELDS - {"description"}
    }
    for name, text in attrs.items():
        if name.replace("_", " ") in NUMBER_FIELDS:
            numbers = as_numbers(text.strip("{}"), stored.dtype)
            attrs[name] = text if numbers is None else numbers
    units = _of_bands(image.units, stored.bands)
    if len(set(units)) == 1 and units[0]:
        attrs["units"] = units[0]
    for name, value in own.get("attrs", {}).items():
        if not (name in attrs and name.replace("_", " ") in NUMBER_FIELDS):
            is_numbers = isinstance(value, list) and all(isinstance(v, int | float) for v in value)
            attrs[name] = np.array(value) if is_numbers else value
    return attrs


def _band_info(image: Any, path: Path, bands: Sequence[int]) -> BandInfo:
    """From the first of the places that programs use which gives the band centres."""
    shared = {
        name.lower().replace("_", " "): text.strip("{} ")
        for name, text in (image.tags(ns="ENVI") | image.tags()).items()
    }
    described = zip(bands, _of_bands(image.descriptions, bands), strict=True)
    names = [text or shared.get(f"band {band}", "") for band, text in described]
    header = next(iter(headers_beside(path).values()), {})
    places = (
        _from_items([image.tags(band) for band in bands], shared),
        {field: shared[field] for field in _BAND_ITEMS if field in shared},
        {field: header[field] for field in _BAND_ITEMS if field in header},
        # Last, since GDAL rounds these to whole nanometres.
        _from_items([image.tags(band, ns="IMAGERY") for band in bands], {}),
    )
    # A list for the whole file outlives a choice of bands, and then fits no longer.
    fitting = (
        p for p in places if len(p.get("wavelength", "").replace(",", " ").split()) == len(bands)
    )
    fields = next(fitting, {"bbl": places[0]["bbl"]} if "bbl" in places[0] else {})
    info = listed_bands(lambda name: fields.get(name, ""), len(bands), str(path))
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


def headers_beside(path: Path) -> dict[Path, dict[str, str]]:
    """ENVI writes its header beside a TIFF too."""
    found = {}
    for beside in (Path(f"{path}.hdr"), path.with_suffix(".hdr")):
        try:
            fields = read_header(beside).fields if beside.is_file() else {}
        except FileError:
            continue  # it belongs to some other file
        if "tiff" in fields.get("file type", "").lower():
            found[beside] = fields
    return found
