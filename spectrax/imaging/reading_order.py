"""The order in which one reads objects that were laid out in rows, which may be askew."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spectrax.base.checks import first_few
from spectrax.base.errors import warn

_TILTS = np.radians(np.linspace(-15, 15, 121))
# A row is at most this wide, in objects' heights or in distances between neighbours.
_WIDEST = 0.7


def in_reading_order(labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """These `numbers` of a label image, row by row from the top, and from left to right."""
    if numbers.size < 2:
        return numbers
    centres = np.array(ndimage.center_of_mass(labels > 0, labels, numbers))
    boxes = ndimage.find_objects(labels)
    height = np.median([boxes[n - 1][0].stop - boxes[n - 1][0].start for n in numbers])
    apart = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
    each = [_rows(centres @ [np.cos(t), np.sin(t)], _WIDEST * max(height, apart)) for t in _TILTS]
    # The tilt that gives the fewest rows, and then the straightest.
    rows, _ = min(each, key=lambda found: (found[0].max(), found[1]))
    *counts, last = np.bincount(rows).tolist()
    if counts and (len(set(counts)) > 1 or last > counts[0]):
        warn(
            f"The rows hold {first_few([*counts, last], 12)} objects. If they should be equal, an "
            "object is missing, extra or out of line, and all later numbers are shifted. Look at "
            "the picture of the objects."
        )
    return numbers[np.lexsort((centres[:, 1], rows))]


def _rows(heights: np.ndarray, widest: float) -> tuple[np.ndarray, float]:
    """The row of each height, and the sum of their squares about the rows' means."""
    ordered, starts, at = np.sort(heights), [], 0
    while at < ordered.size:
        starts.append(ordered[at])
        at = int(np.searchsorted(ordered, ordered[at] + widest, "right"))
    rows = np.searchsorted(starts, heights, "right") - 1
    means = np.bincount(rows, heights) / np.bincount(rows)
    return rows, float(((heights - means[rows]) ** 2).sum())
