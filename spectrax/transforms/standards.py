"""Standards: the same samples measured on two instruments, paired by their labels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.attrs import warn_if_undecoded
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

    def take(self, rows: np.ndarray) -> Standards:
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
    found = Standards(ours, our_axis, theirs[_partners(ours, theirs, by)], their_axis)
    complete = complete_spectra(found.new.values)[1] & complete_spectra(found.to.values)[1]
    if complete.any():
        warn_left_out(int(complete.sum()), complete.size)
    return found.take(complete)


def _first_in(obj: Any, *names: Hashable | None) -> Hashable | None:
    known = [*getattr(obj, "dims", ()), *getattr(obj, "coords", ())]
    return next((name for name in names if name in known), None)


def _table(
    name: str, given: Any, dim: Hashable | None, variable: Hashable | None
) -> tuple[xr.DataArray, Axis]:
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


def _partners(new: xr.DataArray, to: xr.DataArray, by: Hashable | None) -> np.ndarray:
    """For each standard of `new`, its row in `to`."""
    ours, theirs = _labels(new), _labels(to)
    shared = [name for name in ours if name in theirs]
    if by is not None:
        if by not in shared:
            raise ArgumentError(
                f"by={shown(by)} is not a coordinate of both sets of standards; those are "
                f"{listed(shared)}."
            )
        return _rows(by, ours[by], theirs[by])
    names = [n for n in shared if ours[n].is_unique and ours[n].inferred_type == "string"]
    alike = [name for name in names if set(ours[name]) == set(theirs[name])]
    if new.dims[0] in ours and to.dims[0] in theirs:
        first = new.dims[0]
        rows = _rows(first, ours[first], theirs[to.dims[0]])
    elif names:
        first = (alike or names)[0]
        rows = _rows(first, ours[first], theirs[first])
    elif len(new) == len(to):
        first, rows = "position", np.arange(len(new))
        alike = [name for name in shared if set(ours[name]) == set(theirs[name])]
    else:
        raise DataError(
            f"The standards cannot be paired: new has {len(new)} and to has {len(to)}, and no "
            "coordinate names them in both. Give both one, and its name as by=."
        )
    for name in alike:
        if not ours[name].equals(theirs[name][rows]):
            raise DataError(
                f"The standards pair up in one way by {first!r} and in another by {name!r}. "
                "Name the coordinate that identifies them with by=."
            )
    return rows


def _labels(table: xr.DataArray) -> dict[Hashable, pd.Index]:
    along = table.dims[:1]
    return {name: pd.Index(c.values) for name, c in table.coords.items() if c.dims == along}


def _rows(name: Hashable, ours: pd.Index, theirs: pd.Index) -> np.ndarray:
    sides = (("new", ours, theirs), ("to", theirs, ours))
    for side, labels, _ in sides:
        if not labels.is_unique:
            raise DataError(
                f"The standards cannot be paired: {side} has several with {name} "
                f"{shown(labels[labels.duplicated()][0])}. Average replicates first, or name "
                "another coordinate with by=."
            )
    alone = [
        f" Only in {side}: {shown(own[~own.isin(other)].tolist())}."
        for side, own, other in sides
        if not own.isin(other).all()
    ]
    if alone:
        raise DataError(
            f"Some standards are not paired by {name!r}.{''.join(alone)} Keep those that both "
            "instruments measured, or name the coordinate that identifies them with by=."
        )
    return theirs.get_indexer(ours)
