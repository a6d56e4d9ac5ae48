"""Labelling what is worked out for each spectrum, each band or each component."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.labels.attrs import fresh_encoding, with_history, without_stale
from spectrax.labels.sample_table import COMPONENT, make_room, numbered

Variables = dict[str, tuple[Any, dict[str, Any]]]

_ABOUT_THE_SPECTRA = ("units", "unit", "long_name", "standard_name", "nir_recipe", "cell_methods")


def per_spectrum_dataset(
    spectra: xr.DataArray,
    dim: Hashable,
    variables: Mapping[str, tuple[Any, Mapping[str, Any]]],
    step: str,
    extra: xr.Variable | None = None,
) -> xr.Dataset:
    """Named (values, attributes) with all but the spectral labels of `spectra`.

    Values lie on the other dimensions in order, then perhaps on the 1-D coordinate `extra`.
    A single number becomes a scalar. `step` goes into the history.
    """
    dims = [d for d in spectra.dims if d != dim]
    coords = spectra.coords.to_dataset().drop_dims([dim], errors="ignore").coords
    place = xr.DataArray(np.broadcast_to(False, [spectra.sizes[d] for d in dims]), coords, dims)
    place = place.rename(make_room(place, [*variables, *(() if extra is None else extra.dims)]))
    attrs = {k: v for k, v in without_stale(spectra.attrs).items() if k not in _ABOUT_THE_SPECTRA}
    mapping = {"grid_mapping": attrs.pop("grid_mapping")} if "grid_mapping" in attrs else {}
    result = xr.Dataset(coords=place.coords, attrs=with_history(attrs, step))
    every_dim = place.dims
    if extra is not None:
        result.coords[extra.dims[0]] = extra
        every_dim += extra.dims
    encoding = fresh_encoding(spectra.encoding)
    return result.assign(
        {
            name: xr.Variable(every_dim[: np.ndim(values)], values, {**own, **mapping}, encoding)
            for name, (values, own) in variables.items()
        }
    )


def only_variable(dataset: xr.Dataset) -> xr.DataArray:
    """A Dataset's one variable, which takes over its history and other attributes."""
    (array,) = dataset.data_vars.values()
    return array.assign_attrs({**dataset.attrs, **array.attrs})


def on_bands(
    values: np.ndarray, axis: Axis, used: np.ndarray, *dims: Hashable, fill: float = np.nan
) -> xr.DataArray:
    """Values of the `used` bands, which come after `dims`, on the whole axis."""
    whole = np.full((*values.shape[:-1], axis.size), fill, np.float64)
    whole[..., used] = values
    return xr.DataArray(whole, axis.label(used).coords, (*dims, axis.dim))


def by_component(values: np.ndarray, *dims: Hashable) -> xr.DataArray:
    return xr.DataArray(values, {COMPONENT: numbered(len(values))}, (COMPONENT, *dims))
