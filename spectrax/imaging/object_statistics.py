"""A row for each label of an image, from one pass over its blocks."""

import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.checks import choice, flag
from spectrax.base.errors import DataError, FileError, warn
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, merge_tree
from spectrax.engine.threads import thread_count, thread_map
from spectrax.engine.tiles import contiguous_tiles
from spectrax.imaging.label_images import coded, nonzero_rows, objects_on
from spectrax.imaging.shapes import shapes_of
from spectrax.labels.flags import flags_of, holds_text, names_of, without_legend
from spectrax.labels.image_plane import Plane, centres_along
from spectrax.labels.intake import without_quantities
from spectrax.labels.relabelling import with_dims_renamed
from spectrax.labels.results import (
    SAMPLE,
    fresh_encoding,
    make_room,
    warn_if_undecoded,
    with_history,
    without_stale,
)
from spectrax.stats.moments import Moments, merge_moments

_CELL_METHODS = {"mean": "mean", "median": "median", "std": "standard_deviation"}
_VALUES = "_values"
_MEDIAN_BYTES = 2 * CHUNK_BYTES


class _Part(NamedTuple):
    """The moments of the objects that some blocks hold, by their rows in the table."""

    rows: np.ndarray
    moments: Moments


class _Piece(NamedTuple):
    """Pixels of one block in the scratch file, band after band, and the row that each is for."""

    offset: int
    rows: np.ndarray


def per_object(obj: Any, labels: Any, statistic: Any, shape: Any) -> Any:
    statistic = choice("statistic", statistic, list(_CELL_METHODS))
    image, numbers, rows = objects_on(obj, labels, "per_object")
    plane, obj = image.dims, without_quantities(obj)
    obj = obj if isinstance(obj, xr.Dataset) or holds_text(obj) else coded(obj)
    whole = obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name=_VALUES)
    own = _labels(whole, image, numbers, rows)
    if flag("shape", shape):
        own |= shapes_of(rows, [whole[dim] for dim in plane])
    wanted, texts = {}, {}
    for name, array in whole.data_vars.items():
        if {*plane} <= {*array.dims} and holds_text(array) and name not in own:
            array = texts[name] = coded(array)
        if {*plane} <= {*array.dims} and array.dtype.kind in "biuf" and name not in own:
            warn_if_undecoded(array.rename(obj.name) if name == _VALUES else array)
            wanted[name] = array.variable, "mode" if flags_of(array) else statistic
    if not wanted:
        raise DataError(f"per_object needs numbers on the dimensions {plane}, and finds none.")
    places = [name for name, c in whole.coords.items() if {*c.dims} == {*plane} and _is_position(c)]
    wanted |= {name: (whole[name].variable, "centre") for name in places}
    found = _statistics(wanted, plane, rows, numbers.size)
    found |= {name: _as_text(found[name], names_of(codes)) for name, codes in texts.items()}
    others = whole.drop_dims(plane)
    renames = make_room(others, own)
    others = others.rename(renames) if renames else others
    renames["_row"] = SAMPLE
    found = {name: with_dims_renamed(values, renames) for name, values in found.items()}
    coords = own | {name: found.pop(name) for name in places} | dict(others.coords.variables)
    table = xr.Dataset(found | dict(others.data_vars.variables), coords, whole.attrs)
    result: Any = table if isinstance(obj, xr.Dataset) else table[_VALUES].rename(obj.name)
    result.attrs = with_history(result.attrs, f"per_object({statistic!r})")
    return result


def _labels(
    whole: xr.Dataset, image: xr.DataArray, numbers: np.ndarray, rows: np.ndarray
) -> dict[Any, xr.Variable]:
    """What identifies each object, and its area and centre."""
    from spectrax.kernels.object_sums import areas_and_centres

    own: dict[Any, xr.Variable] = {name: xr.Variable(SAMPLE, numbers) for name in (SAMPLE, "label")}
    if names := names_of(image):
        own["name"] = xr.Variable(SAMPLE, [names.get(n, str(n)) for n in numbers.tolist()])
    centres = (np.array(centres_along(whole, dim), np.float64) for dim in image.dims)
    areas, *sums = areas_and_centres(np.ascontiguousarray(rows), numbers.size, *centres).T
    own["area"] = xr.Variable(SAMPLE, areas.astype(np.int64), {"long_name": "pixel count"})
    for dim, total in zip(image.dims, sums, strict=True):
        attrs = whole.variables[dim].attrs if dim in whole.variables else {}
        about = {k: v for k, v in attrs.items() if k in ("units", "standard_name", "long_name")}
        own[dim] = xr.Variable(SAMPLE, total / areas, about)
    return own


def _as_text(codes: xr.Variable, names: dict[int, str]) -> xr.Variable:
    """The names of the classes, and empty text for none."""
    text = np.reshape([names.get(code, "") for code in codes.values.ravel().tolist()], codes.shape)
    return xr.Variable(codes.dims, text, without_legend(codes.attrs))


def _is_position(coord: xr.DataArray) -> bool:
    return coord.name in ("xc", "yc") or str(coord.attrs.get("units")).startswith("degrees_")


def _statistics(
    wanted: dict[Any, tuple[xr.Variable, str]], plane: Plane, rows: np.ndarray, count: int
) -> dict[Any, xr.Variable]:
    """All variables at once, since those of one model come from the same blocks of a cube."""
    sizes = dict(zip(plane, rows.shape, strict=True))
    cubes = {name: _as_cube(variable, sizes) for name, (variable, _) in wanted.items()}
    summed = [name for name, (_, kind) in wanted.items() if kind not in ("median", "mode")]
    parts: Any = {name: _summed(cubes[name], rows, wanted[name][1] == "std") for name in summed}
    # A map is small enough to hold.
    held = {k: _whole(cube) for k, cube in cubes.items() if k not in parts and cube.shape[2] == 1}
    if any(is_lazy(cubes[name]) for name in (*parts, *held)):
        import dask

        parts, held = dask.compute(parts, held)
    found = {}
    for name, (variable, kind) in wanted.items():
        if name in parts:
            values = _finished(parts[name].moments, kind)
        else:
            values = _ordered(held.get(name, cubes[name]), rows, count, kind)
        rest = {d: size for d, size in variable.sizes.items() if d not in plane}
        attrs = without_stale(variable.attrs)
        if kind != "centre":
            attrs["cell_methods"] = f"area: {_CELL_METHODS.get(kind, kind)}"
            values = values.astype(result_dtype(variable.dtype))
        if np.isnan(values).all() and kind != "std":
            warn("The result of per_object is all NaN, since every labelled pixel is missing.")
        values, encoding = values.reshape(count, *rest.values()), fresh_encoding(variable.encoding)
        found[name] = xr.Variable(("_row", *rest), values, attrs, encoding)
    return found


def _as_cube(variable: xr.Variable, sizes: dict[Any, int]) -> Any:
    """(rows, columns, everything else)."""
    rest: dict[Any, int] = {d: size for d, size in variable.sizes.items() if d not in sizes}
    variable = variable.to_base_variable().set_dims({**sizes, **(rest or {"_one": 1})})
    data = bands_last(variable, variable.dims[-1])
    if data.ndim > 3 and is_lazy(data):
        data = data.rechunk({0: "auto"} | dict.fromkeys(range(2, data.ndim), -1), None, CHUNK_BYTES)
    return data.reshape(*sizes.values(), math.prod(rest.values()))


def _whole(cube: Any) -> Any:
    """As a task, since dask would compute what an array shares with other tasks a second time."""
    if not is_lazy(cube):
        return cube
    from dask import delayed

    return delayed(np.block)(cube.to_delayed(optimize_graph=False).tolist())


def _blocks(cube: Any, rows: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """The blocks that hold a labelled pixel, as arrays or as tasks, with their part of `rows`."""
    if is_lazy(cube):
        blocks = cube.to_delayed(optimize_graph=False)[..., 0]
        tops, lefts = (np.cumsum((0, *sizes)) for sizes in cube.chunks[:2])
        pairs: Any = (
            (blocks[i, j], rows[tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]])
            for i, j in np.ndindex(blocks.shape)
        )
    else:
        step = max(1, CHUNK_BYTES // max(1, cube[0].nbytes))
        pairs = ((cube[i : i + step], rows[i : i + step]) for i in range(0, len(cube), step))
    return ((block, own) for block, own in pairs if (own >= 0).any())


def _summed(cube: Any, rows: np.ndarray, spread: bool) -> Any:
    """The moments of each object, as a dask task if the cube is lazy."""
    if not is_lazy(cube):
        return _merged(thread_map(lambda pair: _moments(spread, *pair), list(_blocks(cube, rows))))
    from dask import delayed

    parts = [delayed(_moments)(spread, *pair) for pair in _blocks(cube, rows)]
    return merge_tree(_merged, parts)


def _moments(spread: bool, block: np.ndarray, rows: np.ndarray) -> _Part:
    """The moments of the objects in one block. The squares are summed only for a `spread`."""
    from spectrax.kernels.object_sums import add_by_row, add_squares_by_row

    if block.shape[2] == 1 or block.dtype == bool:
        block = np.ascontiguousarray(block, result_dtype(block.dtype))
    present, places = nonzero_rows(rows.ravel() + 1)
    sums, absent = (np.zeros((present.size, block.shape[2])) for _ in range(2))
    squares = np.zeros(sums.shape if spread else (present.size, 1))

    def through(kernel: Callable[..., None], *arrays: np.ndarray) -> None:
        start = 0
        for tile in contiguous_tiles(block):
            kernel(tile, places[start : start + len(tile)], *arrays)
            start += len(tile)

    through(add_by_row, sums, absent)
    counts = np.bincount(places + 1)[1:, None] - absent
    means = sums / np.maximum(counts, 1)
    if spread:
        through(add_squares_by_row, means, squares)
    return _Part(present - 1, Moments(counts, means, squares))


def _merged(parts: list[_Part]) -> _Part:
    """The moments of several blocks together, each object in one row."""
    rows = np.unique(np.concatenate([part.rows for part in parts]))
    total = Moments(*(np.zeros((rows.size, parts[0].moments.mean.shape[1])) for _ in range(3)))
    for part in parts:
        at = np.searchsorted(rows, part.rows)
        both = merge_moments(Moments(*(array[at] for array in total)), part.moments)
        for array, values in zip(total, both, strict=True):
            array[at] = values
    return _Part(rows, total)


def _finished(moments: Moments, kind: str) -> np.ndarray:
    """The mean or the standard deviation."""
    if kind != "std":
        return moments.mean_or_nan()
    return np.sqrt(moments.squares / np.where(moments.n > 1, moments.n - 1, np.nan))


def _ordered(cube: Any, rows: np.ndarray, count: int, kind: str) -> np.ndarray:
    """Medians or modes. The labelled pixels go to a scratch file, and come back by object."""
    import dask

    dtype, width = result_dtype(cube.dtype), cube.shape[2]
    areas = np.bincount(rows[rows >= 0], minlength=count)
    edges = _group_edges(areas, _MEDIAN_BYTES // (width * dtype.itemsize))
    groups: list[list[_Piece]] = [[] for _ in edges[1:]]
    result = np.empty((count, width))
    folder = dask.config.get("temporary_directory", None)
    with tempfile.SpooledTemporaryFile(_MEDIAN_BYTES, dir=folder) as scratch:
        for group, members, pixels in _pieces(cube, rows, edges):
            groups[group].append(_Piece(scratch.tell(), members))
            _write(scratch, pixels)
        for (low, high), pieces in zip(pairwise(edges), groups, strict=True):
            order = np.argsort(np.concatenate([piece.rows for piece in pieces]), kind="stable")
            objects = np.split(order, np.cumsum(areas[low:high])[:-1])
            step = max(1, _MEDIAN_BYTES // (order.size * dtype.itemsize))
            for first in range(0, width, step):  # more than once only for one very large object
                bands = _read(scratch, pieces, range(width)[first : first + step], dtype)
                of_one = _middle if kind == "median" else _commonest
                result[low:high, first : first + step] = _of_each(partial(of_one, bands), objects)
    return result


def _group_edges(areas: np.ndarray, most: int) -> list[int]:
    """Where runs of objects start that have at most `most` pixels together, or are one object."""
    before, edges = np.concatenate([[0], np.cumsum(areas)]), [0]
    while (start := edges[-1]) < areas.size:
        edges.append(max(start + 1, int(before.searchsorted(before[start] + most, "right")) - 1))
    return edges


def _pieces(cube: Any, rows: np.ndarray, edges: list[int]) -> Iterator[tuple[int, Any, Any]]:
    """What `_by_group` gives for each block, with a few blocks in memory at a time."""
    import dask
    from dask.delayed import Delayed
    from dask.optimization import cull

    blocks, batch = list(_blocks(cube, rows)), 2 * min(thread_count(), 4)
    take = partial(_by_group, np.array(edges))
    graph = dict(cube.__dask_graph__()) if is_lazy(cube) else {}
    for start in range(0, len(blocks), batch):
        some = blocks[start : start + batch]
        if is_lazy(cube):
            # Left to dask, each batch costs a pass over the tasks of all blocks. With 2,000 blocks
            # that took 1.5 times as long, and it grows with the square of their number.
            needed = cull(graph, [block.key for block, _ in some])[0]
            tasks = (dask.delayed(take)(Delayed(block.key, needed), own) for block, own in some)
            yield from chain(*dask.compute(*tasks))
        else:
            yield from chain(*thread_map(lambda pair: take(*pair), some))


def _by_group(edges: np.ndarray, block: np.ndarray, rows: np.ndarray) -> list[tuple[int, Any, Any]]:
    """For each group of objects in a block: its number, the row of each of its pixels, and those
    as (bands, pixels), with NaN for what is missing."""
    at = np.argsort(rows, axis=None, kind="stable")
    members, found = rows.ravel()[at], []
    cuts = members.searchsorted(edges)
    for group in np.flatnonzero(np.diff(cuts)).tolist():
        own = slice(cuts[group], cuts[group + 1])
        spectra = block[np.unravel_index(at[own], rows.shape)]
        pixels = np.ascontiguousarray(spectra.T, result_dtype(block.dtype))
        pixels[np.isinf(pixels)] = np.nan
        found.append((group, members[own].copy(), pixels))
    return found


def _read(scratch: Any, pieces: list[_Piece], bands: range, dtype: np.dtype) -> np.ndarray:
    """These bands of all pixels of the pieces."""
    starts = np.cumsum([0, *(piece.rows.size for piece in pieces)])
    values = np.empty((len(bands), starts[-1]), dtype)
    for piece, (start, stop) in zip(pieces, pairwise(starts), strict=True):
        one_band = piece.rows.size * dtype.itemsize
        scratch.seek(piece.offset + bands.start * one_band)
        read = np.frombuffer(scratch.read(len(bands) * one_band), dtype)
        values[:, start:stop] = read.reshape(len(bands), -1)
    return values


def _of_each(statistic: Callable[[np.ndarray], Any], objects: list[np.ndarray]) -> list[Any]:
    """A few tasks for each thread, since a task costs more than a small object does."""
    size = -(-len(objects) // (4 * thread_count()))
    shares = [objects[start : start + size] for start in range(0, len(objects), size)]
    return [*chain.from_iterable(thread_map(lambda share: [*map(statistic, share)], shares))]


def _write(scratch: Any, pixels: np.ndarray) -> None:
    try:
        scratch.write(pixels.data)
    except OSError as error:
        raise FileError(
            f"The median needs a scratch file as large as the labelled pixels: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from error


def _middle(bands: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each band's median over the pixels `members`, without NaN."""
    values = bands.take(members, axis=1)
    values.sort(axis=1)  # NaN goes last
    count, each = np.count_nonzero(values == values, axis=1), np.arange(len(values))
    return (values[each, (count - 1) // 2].astype(np.float64) + values[each, count // 2]) / 2


def _commonest(bands: np.ndarray, members: np.ndarray) -> list[float]:
    """Each band's most frequent value among the pixels `members`."""
    tallies = (np.unique(row[row == row], return_counts=True) for row in bands[:, members])
    return [values[counts.argmax()] if values.size else np.nan for values, counts in tallies]
