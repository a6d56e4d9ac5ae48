"""Stages, each a kernel with its arguments, and running them over an array tile by tile."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.arrays import result_dtype
from spectrax.engine.threads import thread_count, thread_map

# Smaller tiles fit a nearer cache, but the threads then queue for the GIL between kernels.
TILE_VALUES = 2**18
# Over fewer values than this, `copyto` loses only milliseconds, and spares a compilation.
_WORTH_GATHERING = 2**22

Tile = tuple[int, np.ndarray]


class Stage(NamedTuple):
    """Calls ``kernel(x, out, *arguments)`` on (spectra, bands) tiles. `out` has `width` bands.

    `references` counts the arrays, such as a white reference, that vary from pixel to pixel. Each
    reaches the kernel as two more arguments: a table, and each spectrum's row in it.
    `slow` marks one that runs Python for each tile or spectrum, such as a user's function.
    One with a `reach` looks that many pixels to each side, and gets (y, x, bands) pieces instead.
    If it looks only `along` one dimension, it needs less rim, and gets contiguous (lines, columns,
    bands) floats, on which it works in their own type.
    A filter has `taps`: each output's first band, and its weights from there on, or NaN.
    """

    kernel: Callable[..., None]
    width: int
    arguments: tuple[Any, ...] = ()
    references: int = 0
    slow: bool = False
    reach: int = 0
    along: Hashable | None = None
    taps: tuple[np.ndarray, np.ndarray] | None = None


def fused(stages: list[Stage]) -> list[Stage]:
    """The same stages, with plain SNV folded into a plain detrend, and that into a filter."""
    result = stages[:1]
    for stage in stages[1:]:
        if both := _as_one(result[-1], stage):
            result[-1] = both
        else:
            result.append(stage)
    return result


def _as_one(first: Stage, second: Stage) -> Stage | None:
    """One stage that does the work of both, if there is a kernel for this pair."""
    from spectrax.kernels.banded import apply_banded
    from spectrax.kernels.basis_fit import TERMS, filter_detrended, remove_fit
    from spectrax.kernels.standardise import snv

    def is_plain_detrend(stage: Stage) -> bool:
        if stage.kernel is not remove_fit:
            return False
        _, weights, has_reference, _ = stage.arguments
        return not has_reference and bool((weights == 1).all())

    if first.kernel is snv and is_plain_detrend(second):
        return second._replace(arguments=(*second.arguments[:-1], *first.arguments))
    if second.kernel is apply_banded and is_plain_detrend(first):
        (basis, *_, snv_ddof), (sums, stripes, singles) = first.arguments, second.arguments
        if len(basis) <= TERMS and not singles[0].size:
            return Stage(filter_detrended, second.width, (basis, snv_ddof, sums, *stripes))
    return None


def run_stages(
    stages: Sequence[Stage],
    data: np.ndarray,
    *references: np.ndarray,
    threaded: bool = False,
    dtype: Any = None,
) -> np.ndarray:
    """The result of `stages` on a bands-last array of any layout and real type."""
    out = np.empty((*data.shape[:-1], stages[-1].width), dtype or result_dtype(data.dtype))
    if out.size == 0:
        return out
    table = out.reshape(-1, out.shape[-1])
    widest = max(data.shape[-1], *(stage.width for stage in stages))
    lookups = [_lookup(reference, data.shape[:-1]) for reference in references]
    # One compiled stage on data that needs no conversion has nothing to keep in the cache.
    direct = len(stages) == 1 and not stages[0].slow and _is_ready(data)
    tiles = list(split_tiles(data, max(1, TILE_VALUES * (4 if direct else 1) // widest)))

    def run(share: Iterable[Tile]) -> None:
        with _workspaces() as spaces:
            for start, view in share:
                _run_tile(stages, load_tile(view, spaces[0]), table, start, lookups, spaces)

    if threaded and len(tiles) > 1:
        # Long shares keep each thread on its own memory pages; several each even out the load.
        length = math.ceil(len(tiles) / (4 * thread_count()))
        thread_map(run, [tiles[i : i + length] for i in range(0, len(tiles), length)])
    else:
        run(tiles)
    return out


def _run_tile(
    stages: Sequence[Stage],
    x: np.ndarray,
    table: np.ndarray,
    start: int,
    lookups: Sequence[tuple[np.ndarray, np.ndarray]],
    spaces: Sequence["Workspace"],
) -> None:
    rows, pending = slice(start, start + len(x)), iter(lookups)
    for number, stage in enumerate(stages, 1):
        if number == len(stages):
            result = table[rows]
        else:
            result = spaces[number % 2].table(len(x), stage.width, np.dtype(np.float64))
        arguments = stage.arguments
        for _ in range(stage.references):
            values, row_of = next(pending)
            arguments += (values, row_of[rows])
        stage.kernel(x, result, *arguments)
        x = _read_only(result)


def contiguous_tiles(data: np.ndarray) -> Iterator[np.ndarray]:
    """The spectra of a bands-last array as tables for a kernel. Each overwrites the last."""
    if data.size:
        with _workspaces() as spaces:
            for _, view in split_tiles(data, max(1, TILE_VALUES // data.shape[-1])):
                yield load_tile(view, spaces[0])


def memory_blocks(data: np.ndarray, size: int) -> list[Tile]:
    """At least one view, even of an empty array, each of about `size` bytes at most."""
    if data.nbytes <= size:
        return [(0, data)]
    spectra, most = data.size // data.shape[-1], max(1, size // (data.shape[-1] * data.itemsize))
    count = math.ceil(spectra / most)
    count += count % 2  # or one thread would wait while another does the last
    return list(split_tiles(data, math.ceil(spectra / count)))


def split_tiles(data: np.ndarray, rows: int, start: int = 0) -> Iterator[Tile]:
    """Views of at most `rows` spectra, in C order, each with the position of its first."""
    if data.ndim == 1 or data.flags.c_contiguous:
        data = data.reshape(-1, data.shape[-1])
    per_item = math.prod(data.shape[1:-1])
    if per_item > rows:
        for i, item in enumerate(data):
            yield from split_tiles(item, rows, start + i * per_item)
    else:
        step = math.ceil(len(data) / math.ceil(len(data) / (rows // per_item)))
        for i in range(0, len(data), step):
            yield start + i * per_item, data[i : i + step]


class Workspace:
    """Memory that is used again for each tile."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def table(self, rows: int, bands: int, dtype: np.dtype) -> np.ndarray:
        size = rows * bands * dtype.itemsize
        if size > self._bytes.size:
            spare = np.empty(size + 64, np.uint8)
            self._bytes = spare[-spare.ctypes.data % 64 :]  # on a cache line, for vector loads
        return np.ndarray((rows, bands), dtype, self._bytes)


_idle_workspaces: list[tuple[Workspace, Workspace]] = []


@contextmanager
def _workspaces() -> Iterator[tuple[Workspace, Workspace]]:
    """A pair for one thread. They are kept, since fresh memory costs a fault for each page."""
    try:
        spaces = _idle_workspaces.pop()
    except IndexError:
        spaces = Workspace(), Workspace()
    try:
        yield spaces
    finally:
        _idle_workspaces.append(spaces)


def load_tile(view: np.ndarray, space: Workspace) -> np.ndarray:
    """`view` as a read-only, contiguous table of floats, so each kernel compiles for few types."""
    if _is_ready(view):
        return _read_only(view.reshape(-1, view.shape[-1]))
    table = space.table(view.size // view.shape[-1], view.shape[-1], result_dtype(view.dtype))
    bands_apart = view.ndim <= 3 and view.strides[-2] == view.itemsize
    if not (bands_apart and _gathered(view, table)):
        np.copyto(table.reshape(view.shape), view)
    return _read_only(table)


def _gathered(view: np.ndarray, table: np.ndarray) -> bool:
    """Copy by a kernel, where that pays.

    It is 1.8 times as fast as `copyto` from uint16, and 1 to 3.5 times from float32.
    """
    from spectrax.kernels import reorder

    gather: Any = reorder.gather_bands
    known = view.flags.aligned and view.dtype in reorder.GATHERED.split()
    if not known or (not gather.versions and gather.can_wait(view.size / _WORTH_GATHERING)):
        return False
    gather(_read_only((view if view.ndim == 3 else view[None]).swapaxes(1, 2)), table)
    return True


def _is_ready(data: np.ndarray) -> bool:
    """Whether kernels can read it without a copy."""
    return data.dtype == result_dtype(data.dtype) and data.flags.c_contiguous and data.flags.aligned


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.setflags(write=False)
    return view


def _lookup(reference: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A reference as a table, and the row of it that belongs to each spectrum."""
    values = np.ascontiguousarray(reference, np.float64).reshape(-1, reference.shape[-1])
    rows = np.arange(len(values)).reshape(reference.shape[:-1])
    return _read_only(values), _read_only(np.broadcast_to(rows, shape).ravel())


def kernel_table(table: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The `used` bands of a table, as contiguous native floats."""
    table = table if used.all() else table.compress(used, axis=1)
    return np.ascontiguousarray(table, result_dtype(table.dtype))
