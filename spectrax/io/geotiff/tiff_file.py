"""Opening a TIFF through GDAL, which must not be led to any other file, and its stored values."""

import math
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.base.checks import require
from spectrax.base.errors import FileError, SpectraxError
from spectrax.io.block_source import BlockSource, Key, SeenFile

MAX_SIDE = 10_000_000
MAX_BLOCK_BYTES = 2**31
# Deflate shrinks by 1,000 at most, and Zstandard by about 30,000.
MAX_RATIO = 50_000
_SMALL_BYTES = 2**26
# GDAL's own default is a twentieth of the machine's memory.
CACHE_BYTES = 2**25
_FILTERS_LOCK = threading.Lock()  # warning filters are shared by all threads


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
def reading_tiff(path: Path, sidecars: bool = False) -> Iterator[Any]:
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
        with reading_tiff(path) as image:
            if not image.count or "complex" in image.dtypes[0]:
                raise FileError(f"{path} holds complex numbers or no bands. Spectra are real.")
            self.dtype, self.shape = np.dtype(image.dtypes[0]), (image.count, *image.shape)
            by_pixel = image.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
            self.disk_chunks = (image.count if by_pixel else 1, *image.block_shapes[0])
            self._refuse_absurd(image, self.disk_chunks)
            self.has_mask = any(flag.name == "per_dataset" for flag in image.mask_flag_enums[0])
            self.has_mask &= image.colorinterp[-1].name != "alpha"

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), reading_tiff(self._file.path) as image:
            return image.read(list(range(key[0].start + 1, key[0].stop + 1)), window=_window(key))

    def valid(self, key: Key) -> np.ndarray:
        """The file's own mask, for the rows and columns of `key`."""
        with self._file.unchanged(), reading_tiff(self._file.path) as image:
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


class Masked(BlockSource):
    """Unpacked (y, x, band) values, with NaN where the file's mask says so."""

    def __init__(self, values: BlockSource, file: TiffValues, dtype: np.dtype) -> None:
        self._values, self._file = values, file
        self.shape, self.dtype, self.path = values.shape, dtype, values.path
        self.disk_chunks, self.identity = values.disk_chunks, ("masked", values.identity)

    def read(self, key: Key) -> np.ndarray:
        block = self._values.read(key).astype(self.dtype, copy=False)
        block[~self._file.valid((key[2], *key[:2]))] = np.nan
        return block
