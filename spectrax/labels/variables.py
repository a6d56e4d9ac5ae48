"""Which variables hold spectra, and which only describe their bands."""

from collections.abc import Hashable

import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES
from spectrax.axis.spectral_axis import Axis, find_axis, find_dim
from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.flags import has_flags
from spectrax.labels.intake import without_quantities
from spectrax.labels.results import bounds_of

# These describe the bands. They are not spectra, even where a file stores them as variables.
BAND_METADATA = frozenset(
    {"fwhm", "bandwidth", "bbl", "good_band", "good_wavelengths", *PHYSICAL_NAMES}
)


class AccessorBase:
    """Holds the object that an accessor was made for."""

    __slots__ = ("_obj",)

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj


def with_centres_as_coordinate(dataset: xr.Dataset) -> xr.Dataset:
    """Many files list the band centres as a plain variable, which positions must not replace."""
    centres = [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and str(name).lower() in PHYSICAL_NAMES
    ]
    labelled = not centres or any(name in dataset.coords for name in centres)
    return dataset if labelled else dataset.set_coords(centres)


def band_descriptions(dataset: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The data variables along `dim` that describe the bands, such as widths and cell bounds."""
    bounds = {bounds_of(coord) for coord in dataset.coords.variables.values()}
    return [
        name
        for name, variable in dataset.data_vars.variables.items()
        if dim in variable.dims and (str(name).lower() in BAND_METADATA or name in bounds)
    ]


def spectral_variables(dataset: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The numeric data variables that hold spectra along `dim`. Quality flags do not."""
    describing = band_descriptions(dataset, dim)
    return [
        name
        for name, variable in dataset.data_vars.variables.items()
        if variable.dims.count(dim) == 1
        and variable.dtype.kind in "iuf"
        and name not in describing
        and not has_flags(variable)
    ]


def one_spectral_variable(
    obj: xr.DataArray | xr.Dataset, variable: Hashable | None = None, dim: Hashable | None = None
) -> tuple[xr.DataArray, Axis]:
    """A DataArray itself, or a Dataset's one spectral variable, with its axis."""
    if isinstance(obj, xr.Dataset):
        obj = with_centres_as_coordinate(without_quantities(obj))
        if variable is None:
            names = spectral_variables(obj, find_dim(obj, dim))
            tables = [name for name in names if obj.variables[name].ndim > 1] or names
            if len(tables) != 1:
                raise ArgumentError(
                    f"The Dataset has {len(tables)} spectral variables ({listed(tables)}). "
                    "Choose one with variable=."
                )
            variable = tables[0]
        elif variable not in obj.data_vars:
            raise ArgumentError(
                f"There is no variable {variable!r}; the variables are {listed(obj.data_vars)}."
                + suggestion(variable, obj.data_vars)
            )
        obj = obj[variable]
    elif not isinstance(obj, xr.DataArray):
        raise ArgumentError(
            f"Spectra must be an xarray DataArray or Dataset, got {type(obj).__name__}. "
            'Label an array with xr.DataArray(values, dims=("sample", "wavelength")).'
        )
    elif variable is not None and variable != obj.name:
        raise ArgumentError(
            f"variable={variable!r} chooses from a Dataset, but this is a DataArray. Leave it out."
        )
    obj = without_quantities(obj)
    require_numbers(obj)
    return obj, find_axis(obj, dim)


def require_numbers(spectra: xr.DataArray) -> None:
    if spectra.dtype.kind not in "iuf":
        raise DataError(
            f"Spectra must be real numbers, but {spectra.name or 'the array'!r} holds "
            f"{spectra.dtype}. Convert it with astype(float)."
        )
