"""From a mask to numbered objects."""

from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import dim_to_store
from spectrax.base.checks import flag, whole
from spectrax.base.errors import DataError
from spectrax.labels.image_plane import blank_image, plane_of, whole_numbers
from spectrax.labels.results import only_variable, per_spectrum_dataset

_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def objects(mask: Any, min_size: Any, fill_holes: Any, shrink: Any) -> xr.DataArray:
    from scipy import ndimage

    min_size, shrink = whole("min_size", min_size, 1), whole("shrink", shrink)
    fill_holes = flag("fill_holes", fill_holes)
    if isinstance(mask, xr.Dataset) or mask.ndim != 2 or dim_to_store(mask) is not None:
        raise DataError(
            f"objects needs one mask, with two dimensions, but the sizes are {dict(mask.sizes)}. "
            "Make it with cube.nir.foreground(), or select one."
        )
    image = mask.transpose(*plane_of(mask, "objects"))
    inside = whole_numbers(image, "The mask") != 0
    if not inside.any():
        raise DataError(
            "The mask is empty, so there are no objects. Check its formula and its threshold."
        )
    if fill_holes:
        inside = ndimage.binary_fill_holes(inside)
    if shrink:
        inside = ndimage.binary_erosion(inside, iterations=shrink, border_value=1)
    labels, _ = ndimage.label(inside, _EIGHT_NEIGHBOURS)
    areas = np.bincount(labels.ravel())[1:]
    if not (kept := areas >= min_size).any():
        raise DataError(
            f"No object is left: the largest has {areas.max(initial=0)} pixels, with "
            f"min_size={min_size} and shrink={shrink}. Lower those, or check the mask."
        )
    labels = np.append(0, np.cumsum(kept) * kept).astype(np.int32)[labels]
    step = f"objects(min_size={min_size}, fill_holes={fill_holes}, shrink={shrink})"
    variables = {"label": (labels, {"long_name": "object"})}
    result = per_spectrum_dataset(blank_image(image, image.dims), None, variables, step)
    return only_variable(result).transpose(*mask.dims)
