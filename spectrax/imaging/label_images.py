"""Which pixels each label of a mask, a label image or a class map has."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.errors import DataError, warn
from spectrax.labels.flags import as_class_map, flags_of, holds_text, in_numbers, names_a_class
from spectrax.labels.image_plane import on_pixels, whole_numbers


class Objects(NamedTuple):
    """A label image, its labels in order, and each pixel's place among those, or -1."""

    image: xr.DataArray
    numbers: np.ndarray
    rows: np.ndarray


def objects_on(obj: Any, labels: Any, method: str) -> Objects:
    """From the `labels` that a user gave for the pixels of `obj`."""
    image = coded(on_pixels(obj, labels, "labels", method).compute())
    numbers, rows = label_rows(image, "labels")
    if not numbers.size:
        raise DataError(
            "labels is 0 everywhere, so there are no objects. Check the mask that it came from."
        )
    return Objects(image, numbers, rows)


def coded(image: xr.DataArray) -> xr.DataArray:
    """Text, and what idxmin chose, as codes with flags. Other numbers gain no names."""
    return as_class_map(image) if holds_text(image) else in_numbers(image)


def label_rows(image: xr.DataArray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """As `nonzero_rows`, except that 0 is no background where it has the name of a class."""
    labels = whole_numbers(image, what)
    if not names_a_class((flags := flags_of(image)).get(0)):
        # With one other class it is a mask, whose 0 is no surprise.
        if flags.get(0) == "0" and len(flags) > 2 and (count := int((image.values == 0).sum())):
            warn(
                f"The class 0 has no name, so its {count:,} pixels are taken for background and "
                "left out. Name it in the attribute 'flag_meanings', as 'background' if it is "
                "that, or number the classes from 1."
            )
        return nonzero_rows(labels)
    numbers, rows = np.unique(labels[is_known := (image.values == labels)], return_inverse=True)
    places = np.full(labels.shape, -1, np.int32)
    places[is_known] = rows
    return numbers, places


def nonzero_rows(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels other than 0, and each pixel's place among them, or -1."""
    if labels.size and 0 <= labels.min() <= labels.max() <= labels.size:
        present = np.zeros(int(labels.max()) + 1, bool)
        present[labels] = True
        present[0] = False
        lookup = np.where(present, np.cumsum(present) - 1, -1).astype(np.int32)
        return np.flatnonzero(present), lookup[labels]
    numbers = np.unique(labels[labels != 0])
    return numbers, np.where(labels != 0, np.searchsorted(numbers, labels), -1).astype(np.int32)
