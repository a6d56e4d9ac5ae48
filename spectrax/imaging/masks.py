"""From a mask or a class map to numbered objects."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from spectrax.axis.spectral_axis import dim_to_store
from spectrax.base.checks import flag, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.imaging.label_images import coded, label_rows
from spectrax.imaging.reading_order import in_reading_order
from spectrax.imaging.splitting import EIGHT_NEIGHBOURS, grown_box, split_touching
from spectrax.labels.flags import names_a_class, names_of, region_flags
from spectrax.labels.image_plane import blank_image, plane_of
from spectrax.labels.results import only_variable, per_spectrum_dataset

_FOUR_NEIGHBOURS = ndimage.generate_binary_structure(2, 1)


@dataclass(frozen=True)
class ObjectRules:
    """The arguments of `objects`."""

    min_size: int = 1
    fill_holes: bool = False
    shrink: int = 0
    split: bool = False
    max_size: int | None = None
    border: bool = True
    in_rows: bool = False

    def __post_init__(self) -> None:
        whole("min_size", self.min_size, 1)
        whole("shrink", self.shrink)
        for name in ("fill_holes", "split", "border", "in_rows"):
            flag(name, getattr(self, name))
        if self.max_size is not None and whole("max_size", self.max_size, 1) < self.min_size:
            raise ArgumentError(f"max_size={self.max_size} is under min_size={self.min_size}.")

    @property
    def are_defaults(self) -> bool:
        return self == ObjectRules()

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in asdict(self).items())


def objects(mask: Any, rules: ObjectRules) -> xr.DataArray:
    if isinstance(mask, xr.Dataset) or mask.ndim != 2 or dim_to_store(mask) is not None:
        raise DataError(
            f"objects needs one mask, with two dimensions, but the sizes are {dict(mask.sizes)}. "
            "Make it with cube.nir.foreground(), or select one."
        )
    image = coded(mask.transpose(*plane_of(mask, "objects")).compute())
    names, (codes, rows) = names_of(image), label_rows(image, "The mask")
    is_wanted = [not _is_background(code, names) for code in codes.tolist()]
    classes = np.where(np.append(is_wanted, False)[rows], rows + 1, 0)
    if not classes.any():
        raise DataError(
            "The mask is empty, so there are no objects. Check its formula and its threshold."
        )
    labels, class_of = np.zeros(classes.shape, np.int32), [0]
    for number, box in enumerate(ndimage.find_objects(classes), 1):
        if box is not None:
            box = grown_box(box)
            found = _patches(classes[box], number, rules)
            labels[box][found > 0] = found[found > 0] + len(class_of) - 1
            class_of += [int(codes[number - 1])] * int(found.max())
    kept = _kept(labels, rules)
    kept = in_reading_order(labels, kept) if rules.in_rows else kept
    lookup = np.zeros(len(class_of), np.int32)
    lookup[kept] = np.arange(1, kept.size + 1)
    attrs = {"long_name": "object"}
    if names:
        attrs |= region_flags([names.get(class_of[n], str(class_of[n])) for n in kept.tolist()])
    variables, blank = {"label": (lookup[labels], attrs)}, blank_image(image, image.dims)
    result = per_spectrum_dataset(blank, None, variables, f"objects({rules})")
    return only_variable(result).transpose(*mask.dims)


def _is_background(code: int, names: dict[int, str]) -> bool:
    """A model that learned the mask `leaf` calls the rest `not_leaf`."""
    name = names.get(code)
    if name is None or name == "0":
        return code == 0
    return not names_a_class(name) or (code == 0 and name == f"not_{names.get(1)}")


def _patches(classes: np.ndarray, number: int, rules: ObjectRules) -> np.ndarray:
    """The objects of one class, under numbers that need not be in order."""
    inside = classes == number
    filled = inside | _empty_holes(inside, classes) if rules.fill_holes else inside
    if rules.split:
        parts = split_touching(inside) * filled
        for _ in range(rules.shrink):
            lowest = ndimage.grey_erosion(parts, footprint=_FOUR_NEIGHBOURS)
            parts *= lowest == ndimage.grey_dilation(parts, footprint=_FOUR_NEIGHBOURS)
        return parts
    if rules.shrink:
        filled = ndimage.binary_erosion(filled, iterations=int(rules.shrink), border_value=1)
    return ndimage.label(filled, EIGHT_NEIGHBOURS)[0]


def _empty_holes(inside: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """A hole with another class in it stays, or a belt would swallow its seeds."""
    holes, _ = ndimage.label(ndimage.binary_fill_holes(inside) & ~inside)
    return (holes > 0) & ~np.isin(holes, holes[(classes > 0) & ~inside])


def _kept(labels: np.ndarray, rules: ObjectRules) -> np.ndarray:
    """The labels within the limits, in the order in which they are met row by row."""
    numbers, firsts, areas = np.unique(labels[labels > 0], return_index=True, return_counts=True)
    is_kept = (areas >= rules.min_size) & (areas <= (rules.max_size or labels.size))
    if not rules.border:
        is_kept &= ~np.isin(numbers, np.append(labels[[0, -1]], labels[:, [0, -1]]))
    if not is_kept.any():
        raise DataError(
            f"No object is left: of {areas.size}, the largest has {areas.max(initial=0)} pixels, "
            f"with {rules}. Loosen those limits, or check the mask."
        )
    return numbers[is_kept][np.argsort(firsts[is_kept])]
