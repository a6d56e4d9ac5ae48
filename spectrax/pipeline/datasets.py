"""Which variables of a Dataset a step treats."""

from collections.abc import Hashable, Sequence

import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_axis, find_dim
from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import ArgumentError
from spectrax.labels.variables import (
    band_descriptions,
    require_numbers,
    spectral_variables,
    with_centres_as_coordinate,
)
from spectrax.pipeline.bound_step import BoundStep
from spectrax.transforms.step import Dim

LONE_BAND = "band_of_one"


def dataset_axis(dataset: xr.Dataset, dim: Dim) -> Axis:
    """The spectral axis, with the data variables that describe the bands among its coordinates."""
    dataset = with_centres_as_coordinate(dataset)
    describing = band_descriptions(dataset, find_dim(dataset, dim))
    return find_axis(dataset.set_coords(describing) if describing else dataset, dim)


def treated_variables(
    dataset: xr.Dataset, axis: Axis, steps: Sequence[BoundStep]
) -> dict[Hashable, tuple[xr.DataArray, Axis]]:
    """The variables that `steps` treat, each with its axis. The steps must name the same ones."""
    spectral = spectral_variables(dataset, axis.dim)
    names = spectral if steps[0].variables is None else steps[0].variables
    if not names:
        raise ArgumentError(
            f"No numeric variable has the dimension {axis.dim!r}; the variables are "
            f"{listed(dataset.data_vars)}. Name the spectral dimension with dim=."
        )
    samples = {dim for name in spectral for dim in dataset.variables[name].dims}
    chosen = {}
    for name in names:
        if name not in dataset.data_vars:
            hint = " It is a coordinate: call reset_coords first." if name in dataset.coords else ""
            raise ArgumentError(
                f"There is no variable {name!r}; the variables are {listed(dataset.data_vars)}."
                + (hint or suggestion(name, dataset.data_vars))
            )
        block = dataset[name]
        require_numbers(block)
        if name in spectral:
            chosen[name] = block, axis
            continue
        own = [dim for dim in block.dims if dim not in samples]
        allowed = all(bound.step._takes_ancillary for bound in steps)
        if axis.dim in block.dims or len(own) > 1 or not allowed:
            raise ArgumentError(
                f"The variable {name!r} does not hold spectra along {axis.dim!r}; those that do "
                f"are {listed(spectral)}. Leave it out of variables=."
            )
        block = block if own else block.expand_dims(LONE_BAND, -1)
        chosen[name] = block, find_axis(block, own[0] if own else LONE_BAND)
    return chosen
