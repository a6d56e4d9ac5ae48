"""What every instrument's reader gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import FileError, read_as, warn
from spectrax.io.file_labels import (
    DEFAULT_NAME,
    name_and_units,
    no_such_variable,
    spectral_coordinate,
)
from spectrax.io.guards import MAX_BYTES, damaged
from spectrax.io.unpack import without_markers
from spectrax.labels.results import SAMPLE


@dataclass
class Measurement:
    """Spectra on one axis. `labels` has a value for each spectrum, or one for all.

    A label's name may end with its unit, as in "join_1 [nm]". `notes` are warned about.
    """

    values: np.ndarray
    centres: np.ndarray
    unit: str | None
    quantity: str | None
    value_units: str | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def labelled(self, units: str | None) -> xr.DataArray:
        values = without_markers(np.array(self.values, ndmin=2), self.notes)
        if values.shape[1] != self.centres.size or not values.size:
            raise damaged(f"It has {values.shape[1]} values for {self.centres.size} bands")
        if self.centres.size > 1 and not np.ptp(self.centres) > 0:
            raise damaged("Its band centres are missing or all the same")
        axis = spectral_coordinate(self.centres, stated=self.unit, units=units)
        coords = {
            name: xr.Variable(SAMPLE, np.broadcast_to(label, len(values)).copy(), attrs)
            for heading, label in self.labels.items()
            for name, attrs in [name_and_units(heading)]
            if label is not None and np.any(np.asarray(label).astype(str) != "")
        }
        return xr.DataArray(
            values,
            dims=(SAMPLE, axis.dims[0]),
            coords={axis.dims[0]: axis, **coords},
            name=self.quantity or DEFAULT_NAME,
            attrs={"units": self.value_units} if self.value_units else {},
        )


def reader(kind: str) -> Callable[[Callable[..., Measurement]], Callable[..., xr.DataArray]]:
    """Turns ``read(path, variable)`` into what the table of formats calls."""

    def decorate(read: Callable[..., Measurement]) -> Callable[..., xr.DataArray]:
        def labelled(path: Path, variable: str | None, units: str | None) -> xr.DataArray:
            with read_as(path, kind):
                if path.stat().st_size > MAX_BYTES:
                    raise FileError(
                        f"It has more than {MAX_BYTES:,} bytes, the limit for this format."
                    )
                with np.errstate(all="ignore"):
                    measurement = read(path, variable)
                    spectra = measurement.labelled(units)
            for note in measurement.notes:
                warn(f"{path.name}: {note}")
            return spectra

        return labelled

    return decorate


def pick(variable: str | None, names: Sequence[str]) -> str:
    """The name that `variable=` asks for, or the first."""
    for name in names:
        if variable is None or name.lower() == str(variable).lower():
            return name
    raise no_such_variable(variable, names)
