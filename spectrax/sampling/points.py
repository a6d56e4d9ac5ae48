"""The valid spectra as points, held in memory or streamed, and how ties among them are settled."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import DataError
from spectrax.engine.streaming import gather, map_spectra, reduce_blocks
from spectrax.engine.tiles import kernel_table
from spectrax.kernels.scores import nearest_target
from spectrax.stats.components import TOO_LARGE, Components, fit_components, project
from spectrax.stats.moments import complete_spectra, count_non_empty, too_few_spectra
from spectrax.stats.subsets import some_of

# Points up to this size are held in memory. Larger ones are made afresh for each pass.
HELD_BYTES = 128 * 2**20
# So are points this narrow, since a search keeps about as many numbers per spectrum anyway.
HELD_WIDTH = 16
# The most that a search fetches at once.
BATCH_BYTES = 64 * 2**20

TableFunction = Callable[[np.ndarray], np.ndarray]
# Values that differ only by rounding count as tied, and ties go to the lowest position. Otherwise
# the last bit of a PCA, which changes with the chunks and the machine, would decide.
TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Points:
    """A point for each valid spectrum, numbered in order of position.

    `convert` turns a table of the spectra in `data` into points, `positions` says which spectra
    are valid, and `held` is the table of all points where it fits in memory.
    """

    data: Any
    convert: TableFunction
    positions: np.ndarray
    width: int
    held: np.ndarray | None
    used: np.ndarray
    non_empty: int
    components: Components | None = None
    whitened: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def total(self) -> int:
        """The number of spectra, valid or not."""
        return int(np.prod(self.data.shape[:-1]))

    @property
    def batch_size(self) -> int:
        return max(2, BATCH_BYTES // (8 * self.width))

    def require(self, count: int, what: str) -> None:
        if len(self) < count:
            raise too_few_spectra(what, count, len(self), self.total)

    def batches(self, indices: np.ndarray) -> Iterator[np.ndarray]:
        for start in range(0, len(indices), self.batch_size):
            yield indices[start : start + self.batch_size]

    def rows(self, indices: np.ndarray) -> np.ndarray:
        """Some of the points, as a new float64 table."""
        if self.held is not None:
            return self.held[indices].astype(np.float64, copy=False)
        table = self.convert(gather(self.data, self.positions[indices]))
        return table.astype(np.float64, copy=False)

    def measure(self, function: TableFunction, width: int) -> np.ndarray:
        """One pass: `function` turns a table of points into `width` numbers for each."""
        if self.held is not None:
            return map_spectra(function, self.held, width)
        values = _table(partial(_converted, function, self.convert), self.data, width)
        return values if len(self) == self.total else values[self.positions]

    def nearest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One pass: each point's squared distance to its nearest target, and which that is."""
        distances, which = self.measure(partial(_nearest, targets), 2).T
        return distances, which

    def sample(self, limit: int) -> np.ndarray:
        """At most `limit` of the points: always the same ones."""
        return self.rows(some_of(len(self), limit))


def band_points(data: Any) -> Points:
    """The spectra of a bands-last array themselves, less the bands that all of them miss."""
    data = _loaded_if_small(data)
    used, non_empty = reduce_blocks(data, _presence, _merge_presence)
    convert = partial(kernel_table, used=used)
    positions, held = np.arange(0), None
    if used.any():
        peaks = _table(partial(_converted, _peaks, convert), data, 1)[:, 0]
        positions = np.flatnonzero(np.isfinite(peaks))
        if peaks[positions].max(initial=0) > 1e150:
            raise DataError(TOO_LARGE)
        if _fits(len(positions), data.shape[-1]):
            held = convert(gather(data, positions))
    return Points(data, convert, positions, int(used.sum()), held, used, non_empty)


def score_points(data: Any, pcs: int | float, *, whiten: bool, hold: bool = False) -> Points:
    """Their scores on `pcs` principal components. `hold` keeps these in memory at any size."""
    data = _loaded_if_small(data)
    components = fit_components(data)
    width = components.how_many(pcs)
    if whiten and width > components.rank:
        raise DataError(
            f"The covariance is singular with pcs={width}: the spectra vary in only "
            f"{components.rank} direction{'s' * (components.rank > 1)} beyond rounding, so further "
            f"scores cannot be scaled to unit variance. Use pcs={components.rank} or fewer."
        )
    convert = partial(
        project, components.used, components.mean, components.directions(width, whiten)
    )
    if hold or _fits(components.count, width):
        scores = _table(convert, data, width)
        positions = np.flatnonzero(~np.isnan(scores[:, 0]))
        held = scores if len(positions) == len(scores) else scores[positions]
    else:
        first = np.asarray(components.scores(data, 1))
        positions, held = np.flatnonzero(~np.isnan(first)), None
    used, non_empty = components.used, components.non_empty
    return Points(data, convert, positions, width, held, used, non_empty, components, whiten)


def _fits(count: int, width: int) -> bool:
    """Whether so many points may be held in memory."""
    return width <= HELD_WIDTH or 8 * count * width <= HELD_BYTES


def _loaded_if_small(data: Any) -> Any:
    return data.compute() if is_lazy(data) and data.nbytes <= HELD_BYTES else data


def _table(function: TableFunction, data: Any, width: int) -> np.ndarray:
    """`function` of all spectra, computed, with a row for each."""
    return np.asarray(map_spectra(function, data, width)).reshape(-1, width)


def _converted(function: TableFunction, convert: TableFunction, table: np.ndarray) -> np.ndarray:
    return function(convert(table))


def _presence(table: np.ndarray) -> tuple[np.ndarray, int]:
    """The bands that any spectrum has, and the number of spectra that have any band."""
    used, complete = complete_spectra(table)
    return used, count_non_empty(table, complete)


def _merge_presence(a: tuple[np.ndarray, int], b: tuple[np.ndarray, int]) -> tuple[np.ndarray, int]:
    return a[0] | b[0], a[1] + b[1]


def _peaks(table: np.ndarray) -> np.ndarray:
    return np.abs(table).max(axis=1).astype(np.float64)


def _nearest(targets: np.ndarray, table: np.ndarray) -> np.ndarray:
    return nearest_target(table, targets)


def first_largest(values: np.ndarray) -> int:
    largest = values.max()
    return int(np.argmax(values >= largest - TIE * abs(largest)))


def largest_first(values: np.ndarray) -> np.ndarray:
    """The positions of non-negative values, from the largest down."""
    order = np.argsort(-values, kind="stable")
    ranked = values[order]
    level = np.cumsum(np.r_[False, ranked[1:] < ranked[:-1] * (1 - TIE)])
    return order[np.lexsort((order, level))]
