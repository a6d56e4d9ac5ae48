"""A local copy of a file at a URL, for the formats that cannot be read in parts."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spectrax.base.errors import FileError, SpectraxError, reading
from spectrax.io.block_source import require_unchanged
from spectrax.storage.urls import Url

MAX_FETCHED_BYTES = 256 * 2**20


@contextmanager
def fetched(url: Url, kind: str) -> Iterator[Path]:
    """The copy has the same name, and goes afterwards, so load what is read from it."""
    stamp = url.stamp()
    if stamp[0] > MAX_FETCHED_BYTES:
        raise FileError(
            f"{url} has {stamp[0]:,} bytes. From a URL, {kind} files are fetched whole, up to "
            f"{MAX_FETCHED_BYTES:,} bytes. Download it, or convert it to NetCDF-4, Zarr or ENVI."
        )
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(url.name).name or "spectra")
        with reading(copy), url.open("rb") as file:
            copy.write_bytes(file.read(stamp[0]))
        require_unchanged(url, stamp)
        try:
            yield copy
        except SpectraxError as error:
            raise type(error)(str(error).replace(str(copy), str(url))) from error.__cause__
