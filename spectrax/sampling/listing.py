"""A sampling result as a list with a row for each pick, to hand to a laboratory."""

import numpy as np
import xarray as xr

from spectrax.labels.sample_table import SAMPLE, make_room, take_positions
from spectrax.sampling.result import PICK

_SETS = np.array(["calibration", "validation", "unused", "invalid"])
_FLAGS = ["calibration", "validation", "valid"]


def listing(result: xr.Dataset, *, everything: bool) -> xr.Dataset:
    """The picks, set by set in their order, or with `everything` all spectra where they lay."""
    dims = result["order"].dims
    order = result["order"].values.ravel()
    sets = np.select([result[flag].values.ravel() for flag in _FLAGS], [0, 1, 2], 3)
    positions = np.arange(len(order))
    if not everything:
        positions = np.flatnonzero(order)
        positions = positions[np.lexsort((order[positions], sets[positions]))]

    columns = result[[n for n in result if result[n].dims == dims and n not in _FLAGS]]
    # Map coordinates do not say which pixel of the file is meant.
    mapped = [d for d in dims if (result[d].values != np.arange(result.sizes[d])).any()]
    indices = {f"{d}_index": (d, np.arange(result.sizes[d])) for d in mapped if len(dims) > 1}
    per_pick = {name: v for name, v in result.data_vars.items() if v.dims == (PICK,)}
    columns = columns.rename(make_room(columns, ["set", *indices])).assign_coords(indices)
    rows = take_positions(columns, dims, positions)
    own = {
        name: (
            SAMPLE,
            np.r_[np.nan, values.values][order[positions]] if everything else values.values,
            values.attrs,
        )
        for name, values in per_pick.items()
    }
    return (
        xr.Dataset({"set": (SAMPLE, _SETS[sets[positions]])}, rows.coords).merge(rows).assign(own)
    )
