"""Writing a cube, maps or a class map as GeoTIFF."""

import itertools
import json
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_unit, convert, convert_widths
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import listed, require
from spectrax.base.errors import ArgumentError, warn
from spectrax.io.block_source import BLOCK_BYTES, Key, chunk_keys
from spectrax.io.block_writing import write_blocks
from spectrax.io.file_labels import CF_ATTRS, DEFAULT_NAME
from spectrax.io.geotiff.reader import (
    CACHE_BYTES,
    OWN_ITEM,
    block_ends,
    headers_beside,
    opened_tiff,
    side_files,
    world_files,
)
from spectrax.io.raster.band_stack import BandInfo, bands_last, class_bytes
from spectrax.io.raster.map_position import crs_name, position_to_store, wkt_to_store
from spectrax.io.unpack import stated_packing, storable
from spectrax.labels.flags import colour_bytes, flags_of
from spectrax.storage.atomic import atomic_output, same_file, temporary_beside
from spectrax.storage.legal_netcdf import legal_attrs

MAX_BANDS = 65_535
_STRIP_BYTES = 2**18
# Up to this, a cloud-optimised file gets overviews. For a cube they take far longer than the rest.
_FEW_BANDS = 8
_WIDENED = {"b1": "u1", "f2": "f4"}


def write_geotiff(
    obj: xr.DataArray | xr.Dataset,
    path: Path,
    *,
    overwrite: bool,
    sources: Sequence[Path],
    compress: int,
    interleave: str | None,
) -> None:
    rasterio = require("rasterio", "geotiff", "GeoTIFF")
    array = _storable_image(obj)
    classes = class_bytes(array)
    array = array if classes is None else classes
    is_cog = path.stem.lower().endswith(".cog")
    if is_cog and interleave == "bsq":
        raise ArgumentError("A cloud-optimised GeoTIFF has its bands last. Leave out interleave=.")
    profile = _creation_options(array, rasterio)
    profile["interleave"] = "band" if interleave == "bsq" else "pixel"
    # Regrouping tiles into strips would hold whole rows of them.
    comes_in_tiles = bool(array.chunks and len(array.chunks[1]) > 1 and array.shape[1] > 512)
    layout, (rows, columns) = _layout(array.shape, profile, is_cog or comes_in_tiles)
    if compress and not is_cog:
        profile |= {"compress": "deflate", "zlevel": compress}
    replaces = path.exists()
    with (
        atomic_output(path, overwrite=overwrite, sources=sources) as temporary,
        rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, GDAL_PAM_ENABLED=False),
        _library_errors(),
    ):
        with opened_tiff(temporary, "w", bigtiff="if_safer", **layout, **profile) as image:
            _write_tags(image, array)
            if classes is not None:
                image.write_colormap(1, colour_bytes(list(flags_of(classes))))
            target = _Target(image)
            if is_lazy(array.data):
                write_blocks([array.data.rechunk((rows, columns, -1))], [target], temporary)
            else:
                for key in chunk_keys(array.shape[:2], (rows, columns)):
                    target[key] = array.data[key]
        _verify(temporary, profile)
        if is_cog:
            _optimise(temporary, profile, compress)
    _clear_side_files(path, replaces, bool(profile["transform"]), sources)


def _clear_side_files(path: Path, replaces: bool, is_placed: bool, sources: Sequence[Path]) -> None:
    """Readers would take these for the new file's position, overviews, mask and band centres.

    They go with the file that was replaced, as in GDAL, unless they may belong to another.
    """
    stem, suffix = path.with_suffix(""), path.suffix.lower()
    own = side_files(path, ".aux.xml", ".ovr", ".msk", ".msk.ovr")
    world = world_files(path)
    found = [*own, *world, *headers_beside(path)]
    if replaces and found:
        other_tiffs = side_files(stem, ".tiff" if suffix == ".tif" else ".tif")
        other_images = side_files(stem, ".png", ".jpg", ".jpeg", ".jp2", ".gif", ".bmp", ".bil")
        for file in found:
            is_shared = other_tiffs or (other_images and file.suffix.lower() == ".wld")
            is_input = any(same_file(file, source) for source in sources)
            if not is_input and not (is_shared and file.stem == stem.name):
                with suppress(OSError):
                    file.unlink()
    # A position inside the file outranks that of a world file.
    if left := [f.name for f in found if f.exists() and not (is_placed and f in world)]:
        warn(
            f"Beside {path} there is an older {listed(left)}, which will be read as part of it. "
            "Delete that unless it describes this image too."
        )


def _storable_image(obj: xr.DataArray | xr.Dataset) -> xr.DataArray:
    array = bands_last(obj, "GeoTIFF")
    if array.ndim != 3:
        raise ArgumentError(
            f"GeoTIFF holds images, but these spectra have the dimensions {listed(array.dims)}. "
            "Save them to NetCDF or CSV."
        )
    if (
        array.dtype.kind not in "biuf"
        or array.dtype.itemsize > 8
        or not array.size
        or array.shape[2] > MAX_BANDS
    ):
        raise ArgumentError(
            f"GeoTIFF holds real numbers, in 1 to {MAX_BANDS:,} bands; this is {array.dtype} of "
            f"shape {array.shape}. Save it to NetCDF."
        )
    return array


def _creation_options(array: xr.DataArray, rasterio: Any) -> dict[str, Any]:
    kind = array.dtype.str[1:]
    dtype = np.dtype(_WIDENED.get(kind, kind))
    no_data = storable([stated_packing(array)[0]], dtype)
    transform, crs = position_to_store(array)
    wkt = wkt_to_store(crs)
    try:
        system = rasterio.CRS.from_wkt(wkt) if wkt else None
    except ValueError:
        warn("GDAL does not know the image's coordinate system, so it is left out.")
        system = None
    return {
        **dict(zip(("height", "width", "count"), array.shape, strict=True)),
        "dtype": dtype.name,
        "nodata": no_data[0].item() if no_data else np.nan if dtype.kind == "f" else None,
        "crs": system,
        "transform": transform and rasterio.Affine.from_gdal(*transform),
        "photometric": "minisblack",  # or three bands of bytes would be colours, and a fourth alpha
    }


def _layout(
    shape: tuple[int, ...], profile: dict[str, Any], tiled: bool
) -> tuple[dict[str, Any], tuple[int, int]]:
    """The file's strips or tiles, and the rows and columns to write at once.

    Each is written whole and once, so that none waits in memory or is compressed twice.
    """
    height, width, bands = shape
    pixel = bands * np.dtype(profile["dtype"]).itemsize
    if tiled:
        side = 512 if bands <= _FEW_BANDS else 128  # a tile holds every band
        across = side * max(1, BLOCK_BYTES // (side * side * pixel))
        return {"tiled": True, "blockxsize": side, "blockysize": side}, (side, across)
    row = width * pixel
    in_strip = row // bands if profile["interleave"] == "band" else row
    strip = max(1, min(_STRIP_BYTES // in_strip, BLOCK_BYTES // row, height))
    return {"blockysize": strip}, (strip * max(1, BLOCK_BYTES // (strip * row)), width)


def _write_tags(image: Any, array: xr.DataArray) -> None:
    info = BandInfo.of(array)
    unit, lists = info.unit, info.lists()
    for i, band in enumerate(image.indexes):
        items = {name: values[i] for name, values in lists.items()}
        image.update_tags(band, **items, **({"wavelength_units": unit} if unit else {}))
        if known := axis_unit(unit):
            centre = np.array(items["wavelength"], float)
            imagery = {"CENTRAL_WAVELENGTH_UM": convert(centre, known, "um")}
            if "fwhm" in items:
                imagery["FWHM_UM"] = convert_widths(np.array(items["fwhm"]), centre, known, "um")
            image.update_tags(band, ns="IMAGERY", **imagery)
    if info.names:
        image.descriptions = info.names
    elif axis_unit(unit):
        image.descriptions = [f"{centre:g} {unit}" for centre in lists["wavelength"]]
    _, gains, offsets = stated_packing(array)
    if gains or offsets:
        image.scales, image.offsets = gains or [1] * image.count, offsets or [0] * image.count
    attrs = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in legal_attrs(array.attrs).items()
        if name not in CF_ATTRS
    }
    for name, value in attrs.items():
        if re.fullmatch(r"[a-z][a-z0-9_]*", name) and name not in ("ns", "bidx", "self"):
            text = ",".join(map(str, value)) if isinstance(value, list) else value
            image.update_tags(**{name: text})
    name = DEFAULT_NAME if array.name is None else str(array.name)
    own = {"name": name, "attrs": attrs, "guessed": 1 if info.is_guessed else None}
    image.update_tags(**{OWN_ITEM: json.dumps(own | {"mapped": crs_name(array) is not None})})


class _Target:
    """Takes blocks of (y, x, band) that have every band."""

    def __init__(self, image: Any) -> None:
        self._image, self._dtype, self._lock = image, image.dtypes[0], threading.Lock()

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        stored = np.ascontiguousarray(np.moveaxis(block, 2, 0), self._dtype)
        window = [
            (part.start, part.start + n) for part, n in zip(key[:2], block.shape, strict=False)
        ]
        with self._lock:
            self._image.write(stored, window=tuple(window))


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("rasterio"):
            raise
        raise OSError(f"{error.__cause__ or error} (a full disk is the usual cause)") from error


def _verify(path: Path, profile: dict[str, Any]) -> None:
    """GDAL writes its last blocks on closing, when it no longer reports a failure."""
    size = path.stat().st_size
    with opened_tiff(path) as image:
        bands = image.indexes if profile["interleave"] == "band" else [1]
        counts = (-(-n // step) for n, step in zip(image.shape, image.block_shapes[0], strict=True))
        blocks: Any = itertools.product(bands, *map(range, counts))
        if not all(0 < end <= size for end in block_ends(image, blocks)):
            raise OSError("a part of it did not reach the disk, which may be full")
        if profile["crs"] and not image.crs:
            warn("GeoTIFF cannot hold this coordinate system, so it is left out. NetCDF can.")


def _optimise(path: Path, profile: dict[str, Any], compress: int) -> None:
    """Tiles and overviews, in the order that suits reading over a network."""
    from rasterio.shutil import copy

    options = {"compress": "deflate", "level": compress} if compress else {"compress": "none"}
    options["overviews"] = "auto" if profile["count"] <= _FEW_BANDS else "none"
    plain = path.rename(temporary_beside(path))
    try:
        with opened_tiff(plain) as image:
            options |= {"blocksize": image.block_shapes[0][0], "bigtiff": "if_safer"}
            options["resampling"] = "nearest"  # class numbers cannot be averaged
            copy(image, str(path), driver="COG", **options)
    finally:
        plain.unlink()
    _verify(path, profile | {"crs": None})
