"""Where the spectra lie, per-spectrum arguments matched to them, and taking some out."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_dim
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last
from spectrax.labels.per_spectrum import categories, per_spectrum, response_table, with_variables
from spectrax.labels.results import take_positions
from spectrax.labels.variables import one_spectral_variable, spectral_variables
from spectrax.storage.legal_netcdf import legal

_COLUMN_NAMES = ("x", "col", "column", "crosstrack")


@dataclass(frozen=True, eq=False)
class Layout:
    """`dims` are the non-spectral dimensions in the order in which positions are counted.

    That order comes from their names, so transposing the spectra changes no pick.
    """

    source: xr.DataArray | xr.Dataset
    spectra: xr.DataArray
    axis: Axis
    dims: tuple[Hashable, ...]

    @classmethod
    def of(
        cls, source: xr.DataArray | xr.Dataset, variable: Hashable | None, dim: Hashable | None
    ) -> Self:
        spectra, axis = one_spectral_variable(source, variable, dim)
        if spectra.ndim < 2:
            raise DataError(
                f"This is a single spectrum, along {axis.dim!r}. Sampling needs a table or a cube."
            )
        return cls(source, spectra, axis, _rows_first(d for d in spectra.dims if d != axis.dim))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.spectra.sizes[dim] for dim in self.dims)

    @property
    def data(self) -> Any:
        return bands_last(self.spectra.variable.transpose(*self.dims, ...), self.axis.dim)

    def mask(self, name: str, given: Any) -> np.ndarray:
        """A flag for each position. Spectra that a labelled mask leaves out are not flagged."""
        if isinstance(given, xr.Dataset):
            raise ArgumentError(
                f"{name} is a whole Dataset. Give one of its variables, such as picked.calibration."
            )
        if isinstance(given, xr.DataArray):
            given = self._with_own_labels(given.copy(deep=False, data=given.values))
        values = self._lined_up(name, given).values.ravel()
        marked = values == 1
        if not (marked | (values == 0) | pd.isna(values)).all():
            raise ArgumentError(
                f"{name} must hold only True and False, or 1 and 0. Make it with a comparison, "
                "such as picked.order == 1."
            )
        if isinstance(given, xr.DataArray):
            self._refuse_lost_marks(name, given)
        return marked

    def groups(self, given: Any) -> np.ndarray:
        """The number of each position's group, or −1 where it has none."""
        return categories(self._lined_up("groups", given), "groups")[0]

    def responses(self, y: Any) -> np.ndarray:
        """A row of reference values for each position, with NaN for none. Classes are 0/1."""
        spectra = with_variables(self.source, self.spectra, self.axis.dim)
        dims = [dim for dim in spectra.dims if dim in self.dims]
        table = response_table(spectra, self.axis.dim, y)
        table = table.reshape(*(spectra.sizes[dim] for dim in dims), table.shape[1])
        return table.transpose(*map(dims.index, self.dims), -1).reshape(-1, table.shape[-1])

    def _lined_up(self, name: str, given: Any) -> xr.DataArray:
        """An argument with a value for each spectrum, in the order of the spectra."""
        spectra = with_variables(self.source, self.spectra, self.axis.dim)
        return per_spectrum(spectra, self.axis.dim, given, name).transpose(*self.dims)

    def _with_own_labels(self, mask: xr.DataArray) -> xr.DataArray:
        """A selection holds labels as NetCDF can, such as times in UTC. These get ours back."""
        if not all(self.spectra.sizes.get(dim) == size for dim, size in mask.sizes.items()):
            return mask
        labels = self.spectra.coords.to_dataset()
        stored = legal(labels.drop_vars([k for k, v in labels.variables.items() if v.chunks]))
        same = [
            name
            for name, coord in mask.coords.variables.items()
            if name in stored.variables
            and not coord.chunks
            and coord.equals(stored.variables[name])
        ]
        differs = any(dim in mask.coords and dim not in same for dim in mask.dims)
        return mask if differs else mask.drop_vars(same)

    def _refuse_lost_marks(self, name: str, mask: xr.DataArray) -> None:
        """A mask must not mark spectra that are absent, since those would silently be dropped."""
        for dim in set(mask.dims) & set(mask.indexes):
            numbers = xr.DataArray(np.arange(mask.sizes[dim]), mask[dim].coords, [dim])
            line = self.spectra.isel({d: slice(1) for d in self.dims if d != dim})
            found = per_spectrum(line, self.axis.dim, numbers, name)
            lost = mask.isel({dim: np.setdiff1d(numbers, found)})
            if (lost == 1).any():
                raise ArgumentError(
                    f"{name} marks spectra that are not here, with other labels along {dim!r}. "
                    f"To leave those out, use {name}.reindex_like(spectra)."
                )


def _rows_first(dims: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """An order of the dimensions that does not depend on how the array is stored."""
    return tuple(sorted(dims, key=lambda dim: (str(dim).lower() in _COLUMN_NAMES, str(dim))))


def take(
    source: xr.DataArray | xr.Dataset, mask: Any, variable: Hashable | None, dim: Hashable | None
) -> Any:
    if isinstance(source, xr.Dataset) and variable is None:
        variable = _any_of_a_kind(source, dim)
    layout = Layout.of(source, variable, dim)
    return take_positions(source, layout.dims, np.flatnonzero(layout.mask("mask", mask)))


def _any_of_a_kind(dataset: xr.Dataset, dim: Hashable | None) -> Hashable | None:
    """Where all spectral variables lie on the same dimensions, it does not matter which leads."""
    names = [n for n in spectral_variables(dataset, find_dim(dataset, dim)) if dataset[n].ndim > 1]
    return names[0] if len({frozenset(dataset[name].dims) for name in names}) == 1 else None
