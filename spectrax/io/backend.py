"""The xarray backend for ENVI. xarray imports this whenever it opens any file, so it is light."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class EnviBackend(BackendEntrypoint):
    """Lets ``xr.open_dataset`` open an ENVI image or library by its header or its data file."""

    description = "Open ENVI images and spectral libraries with spectrax"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "mask_and_scale", "units")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        from spectrax.io.envi.header import is_envi

        return isinstance(filename_or_obj, str | os.PathLike) and is_envi(Path(filename_or_obj))

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        units: str | None = None,
        **decoders: Any,  # of times and text, which ENVI does not have
    ) -> xr.Dataset:
        from spectrax.io.envi.reader import read_envi
        from spectrax.io.paths import existing_place

        spectra = read_envi(
            existing_place(filename_or_obj), units=units, mask_and_scale=mask_and_scale, chunks=None
        )
        return spectra.to_dataset().drop_vars(drop_variables or (), errors="ignore")
