"""Standards: the same samples measured on two instruments, paired by their labels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed
from spectrax.base.errors import DataError
from spectrax.labels.attrs import warn_if_undecoded
from spectrax.labels.join import Join, Rows
from spectrax.labels.per_spectrum import spectra_of
from spectrax.stats.completeness import complete_spectra, warn_left_out
from spectrax.transforms.spectrum_arguments import warn_of_other_scale


@dataclass(frozen=True, eq=False)
class Standards:
    """Two float64 (standard, band) tables, row for row. A band is NaN in all rows or in none."""

    new: xr.DataArray
    new_axis: Axis
    to: xr.DataArray
    to_axis: Axis

    def __len__(self) -> int:
        return len(self.new)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, new=self.new[rows], to=self.to[rows])


def paired_standards(
    new: Any,
    to: Any,
    by: Hashable | None,
    dim: Hashable | None,
    variable: Hashable | None,
    usual_dim: Hashable | None = None,
) -> Standards:
    """`dim` and `variable` describe `new`, and also `to` if it has them."""
    ours, our_axis = _table("new", new, dim or _first_in(new, usual_dim), variable)
    its_variable = variable if variable in getattr(to, "data_vars", ()) else None
    theirs, their_axis = _table("to", to, _first_in(to, usual_dim, dim), its_variable)
    warn_of_other_scale("to", theirs, ours.attrs.get("units"))
    sides = Rows.along("new", ours, ours.dims[0]), Rows.along("to", theirs, theirs.dims[0])
    advice = "Or name the coordinate that identifies the standards with by=."
    rows = Join(*sides, one_to_one=True, error=DataError, advice=advice).partners(by)
    found = Standards(ours, our_axis, theirs[rows], their_axis)
    complete = complete_spectra(found.new.values)[1] & complete_spectra(found.to.values)[1]
    if complete.any():
        warn_left_out(int(complete.sum()), complete.size)
    return found.take(complete)


def _first_in(obj: Any, *names: Hashable | None) -> Hashable | None:
    """The first of the names that is a dimension or coordinate of `obj`."""
    known = [*getattr(obj, "dims", ()), *getattr(obj, "coords", ())]
    return next((name for name in names if name in known), None)


def _table(
    name: str, given: Any, dim: Hashable | None, variable: Hashable | None
) -> tuple[xr.DataArray, Axis]:
    """One instrument's standards as float64 rows in memory, and their axis."""
    spectra, axis = spectra_of(given, variable, dim)
    if spectra.ndim > 2:
        raise DataError(
            f"{name} must be a table with a spectrum for each standard, but has the dimensions "
            f"{listed(spectra.dims)}. Average the pixels of each standard first."
        )
    warn_if_undecoded(spectra)
    table = spectra.expand_dims("standard") if spectra.ndim == 1 else spectra
    table = table.transpose(..., axis.dim).compute()
    values = table.values.astype(np.float64)
    return table.copy(data=np.where(np.isfinite(values), values, np.nan)), axis
