"""The purest spectra, as the corners of the largest simplex among the principal components."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import whole
from spectrax.base.errors import DataError, warn
from spectrax.engine.bridge import transform_values
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, gather
from spectrax.engine.threads import one_blas_thread
from spectrax.labels.image_plane import image_dims
from spectrax.labels.results import (
    SAMPLE,
    fresh_encoding,
    make_room,
    numbered,
    take_positions,
    warn_if_undecoded,
    with_history,
    without_stale,
)
from spectrax.stats.components import Components, fit_components
from spectrax.stats.moments import warn_left_out
from spectrax.transforms.spatial import SpatialFilter, is_table

ENDMEMBER = "endmember"

# Within this share two pixels are equally good, so that no rounding decides between them.
_TIE = 1e-9
_PIECE_VALUES = 2**17


def endmembers(spectra: xr.DataArray, axis: Axis, n: int) -> xr.DataArray:
    n = whole("n", n, 2)
    warn_if_undecoded(spectra)
    others = [dim for dim in spectra.dims if dim != axis.dim]
    plane = image_dims(spectra, others) or ()
    # Ties go to the first pixel, so the order of the dimensions is fixed.
    others = [*sorted((dim for dim in others if dim not in plane), key=str), *plane]
    spectra = spectra.transpose(*others, axis.dim)
    data = bands_last(spectra, axis.dim)
    if plane and not is_table(spectra, plane):
        data = transform_values(spectra, axis.dim, [SpatialFilter(3).stage(axis.size)], [])
    components = fit_components(data)
    if n > components.rank + 1:
        raise DataError(
            f"n={n} is too many: these spectra are all mixtures of {components.rank + 1}, but for "
            "rounding error. Ask for fewer endmembers."
        )
    warn_left_out(components.count, components.non_empty)
    with SpooledTemporaryFile(2 * CHUNK_BYTES) as file, one_blas_thread():
        scores = _Scores(file, components, data, n - 1)
        positions = np.array(_largest_simplex(scores, _far_apart(scores)))
    values = gather(data, positions)
    if not np.nan_to_num(values).any(axis=1).all():
        warn(
            "One endmember is zero throughout. If zeros mark pixels without data, mask them first, "
            f"as in cube.where(cube.any({axis.dim!r}))."
        )
    return _labelled(values, spectra, tuple(others), positions, f"endmembers({n})")


class _Scores:
    """Those of all spectra. The search passes over them often, so many wait in a temporary file."""

    def __init__(self, file: IO[bytes], components: Components, data: Any, width: int) -> None:
        self._file, self.width = file, width
        self._count = math.prod(data.shape[:-1])
        self._write(components, data)

    def _write(self, components: Components, data: Any) -> None:
        step = CHUNK_BYTES // (8 * self.width * math.prod(data.shape[1:-1]))
        for start in range(0, len(data), max(step, 1)):
            if step:
                scores = components.scores(data[start : start + step], self.width)
                self._file.write(np.ascontiguousarray(scores).data)
            else:
                self._write(components, data[start])

    def rows(self, start: int, count: int = 1) -> np.ndarray:
        self._file.seek(8 * self.width * start)
        return np.frombuffer(self._file.read(8 * self.width * count)).reshape(-1, self.width)

    def best(self, merit: Callable[[np.ndarray], np.ndarray]) -> tuple[int, float]:
        """The first position with the highest merit, and that merit, which is 0 or more."""
        step = max(1, _PIECE_VALUES // self.width)
        starts = range(0, self._count, step)
        tops = np.array([np.fmax.reduce(merit(self.rows(at, step)), initial=0) for at in starts])
        enough = tops.max() * (1 - _TIE)
        start = starts[int(np.argmax(tops >= enough))]
        return start + int(np.argmax(merit(self.rows(start, step)) >= enough)), float(tops.max())


def _far_apart(scores: _Scores) -> list[int]:
    """ATGP: the spectrum farthest from the mean, then each that those before it explain least."""
    origin, unexplained = np.zeros(scores.width), np.eye(scores.width)
    corners: list[int] = []
    for _ in range(scores.width + 1):
        corners.append(scores.best(partial(_distances, origin, unexplained))[0])
        points = np.vstack([scores.rows(corner) for corner in corners])
        origin = points[0]
        unexplained = np.linalg.qr((points[1:] - origin).T, "complete")[0][:, len(corners) - 1 :]
    return corners


def _distances(origin: np.ndarray, directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    left = (rows - origin) @ directions
    return np.einsum("ij,ij->i", left, left)


def _largest_simplex(scores: _Scores, corners: list[int]) -> list[int]:
    """N-FINDR: each corner in turn moves to where the volume is largest, until none gains."""
    turn = settled = 0
    while settled < len(corners):
        points = np.vstack([scores.rows(corner) for corner in corners])
        inverse = np.linalg.inv(np.column_stack([np.ones(len(points)), points]))
        position, growth = scores.best(partial(_volume_ratios, inverse[:, turn]))
        if growth > 1 + 1000 * _TIE and position not in corners:
            corners[turn], settled = position, 0
        turn, settled = (turn + 1) % len(corners), settled + 1
    return corners


def _volume_ratios(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """By Cramer's rule, a spectrum in place of a corner scales the volume by its abundance."""
    return np.abs(rows @ weights[1:] + weights[0])


def _labelled(
    values: np.ndarray,
    spectra: xr.DataArray,
    others: tuple[Hashable, ...],
    positions: np.ndarray,
    step: str,
) -> xr.DataArray:
    """A table along `endmember`, with the labels of the spectra at flat positions."""
    blank = spectra.copy(deep=False, data=np.broadcast_to(False, spectra.shape))
    table = take_positions(blank, others, positions).copy(deep=False, data=values).compute()
    table = table.rename(make_room(table, [ENDMEMBER]))
    table = table.assign_coords({ENDMEMBER: (SAMPLE, numbered(len(values)).values)})
    table = table.swap_dims({SAMPLE: ENDMEMBER})
    table.attrs = with_history(without_stale(spectra.attrs), step)
    table.encoding = fresh_encoding(spectra.encoding)
    return table
