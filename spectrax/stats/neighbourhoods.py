"""Local PLS on complete float64 tables, with y as (spectra, columns)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.stats.folds import Fold
from spectrax.stats.pls import fit_pls_folds

METHODS = ("lwplsr", "shenk")

# Up to this many spectra all their inner products are kept, in 72 MB. Beyond it, those of each
# neighbourhood are worked out when needed, with the same result.
_MOST_PRODUCTS = 3000
_BLOCK_VALUES = 2**19
_FOLDS_AT_ONCE = 48


class Local(NamedTuple):
    """The settings of ``local_pls``. It averages `fewest` to `most` components."""

    neighbours: int = 100
    fewest: int = 4
    most: int = 15
    pcs: int = 10
    h: float = 2
    method: str = "lwplsr"


class Library:
    """Spectra among which neighbours are sought.

    Its predictions are (spectra, most + 1, columns): those of 1 to `most` components, and last
    the method's average.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, settings: Local, uses: float = np.inf) -> None:
        """`uses` is how many predictions it will make, where they are few."""
        self._settings, self._mean = settings, x.mean(axis=0)
        self._x = np.ascontiguousarray(x - self._mean)
        # The powers of a derivative's tiny values would underflow.
        self._scale = float(np.abs(self._x).max()) or 1.0
        self._x /= self._scale
        self._y = np.array(y, np.float64, order="C")
        pays = len(x) <= min(_MOST_PRODUCTS, settings.neighbours * uses**0.5)
        self._products = self._x @ self._x.T if pays else None
        self._whole: tuple[np.ndarray | None, np.ndarray] | None = None

    def predict(self, new: np.ndarray) -> np.ndarray:
        """On one core, since the blocks of a cube already share them all."""
        everyone = np.arange(len(self._x))
        if self._whole is None:
            rotations = self._rotations([everyone])[0]
            self._whole = rotations, self._places(self._x, rotations)
        centred = np.ascontiguousarray((new - self._mean) / self._scale)
        return self._among(everyone, centred, *self._whole)

    @one_blas_thread()
    def held_out(self, folds: Sequence[Fold]) -> list[np.ndarray]:
        """Each fold's predictions of its test spectra, which it never learns from. On all cores."""

        def predict(task: tuple[Fold, np.ndarray | None]) -> np.ndarray:
            (train, test), rotations = task
            return self._among(
                train, self._x[test], rotations, self._places(self._x, rotations)[train]
            )

        results = []
        for start in range(0, len(folds), _FOLDS_AT_ONCE):
            some = folds[start : start + _FOLDS_AT_ONCE]
            rotations = self._rotations([train for train, _ in some])
            results += thread_map(predict, list(zip(some, rotations, strict=True)))
        return results

    def _rotations(self, trains: Sequence[np.ndarray]) -> Sequence[np.ndarray | None]:
        if self._settings.method == "shenk":
            return [None] * len(trains)
        fits = fit_pls_folds(self._x, self._y, self._settings.pcs, trains)
        return [f.rotations * np.sqrt(f.n_samples / f.squares)[:, None] for f in fits]

    def _places(self, centred: np.ndarray, rotations: np.ndarray | None) -> np.ndarray:
        """Points whose Euclidean distances rank the neighbours."""
        if rotations is not None:
            return centred @ rotations.T
        shapes = centred + self._mean / self._scale
        shapes -= shapes.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(shapes, axis=1, keepdims=True)
        return shapes / np.where(lengths > 0, lengths, 1)

    def _among(
        self, train: np.ndarray, new: np.ndarray, rotations: np.ndarray | None, places: np.ndarray
    ) -> np.ndarray:
        size = min(self._settings.neighbours, len(train))
        widest = size * max(size, new.shape[1]) if self._products is None else new.shape[1]
        step = max(1, _BLOCK_VALUES // max(len(train), widest))
        result = np.empty((len(new), self._settings.most + 1, self._y.shape[1]))
        lengths = np.einsum("ij,ij->i", places, places)
        for start in range(0, len(new), step):
            block = new[start : start + step]
            own = self._places(block, rotations)
            ranks = (-2 * own) @ places.T
            ranks += lengths
            near = np.sort(np.argpartition(ranks, size - 1, axis=1)[:, :size], axis=1)
            weights = np.ones(near.shape)
            if rotations is not None:
                squares = np.take_along_axis(ranks, near, 1) + (own**2).sum(axis=1, keepdims=True)
                weights = _weights(np.sqrt(np.maximum(squares, 0)), self._settings.h)
            result[start : start + step] = self._fit(block, train[near], weights)
        return result

    def _fit(self, new: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
        from spectrax.kernels.local_fits import local_fits, workspace

        # Unsigned, so that the kernel need not allow for counting from the end.
        rows = columns = near = np.ascontiguousarray(near, np.uint32)
        products, (count, size) = self._products, near.shape
        if products is None:
            spectra = self._x[near]
            products = (spectra @ spectra.swapaxes(1, 2)).reshape(-1, size)
            rows = np.arange(near.size, dtype=np.uint32).reshape(near.shape)
            columns = np.tile(rows[0], (count, 1))
        predicted = np.empty((count, self._settings.most + 1, self._y.shape[1]))
        doubts = np.empty_like(predicted[: count * (self._settings.method == "shenk")])
        given = self._x, self._y, new, near, weights, products, rows, columns
        local_fits(*given, predicted, doubts, workspace(size, predicted.shape[1]))
        averaged = np.s_[:, self._settings.fewest :]
        trust = 1 / np.maximum(doubts[averaged], 1e-150) if len(doubts) else None
        average = np.average(predicted[averaged], axis=1, weights=trust)
        return np.concatenate([predicted[:, 1:], average[:, None]], axis=1)


def _weights(distances: np.ndarray, h: float) -> np.ndarray:
    middle = _medians(distances)
    spread = np.maximum(1.4826 * _medians(np.abs(distances - middle)), 1e-6)
    weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / (h * spread))
    return np.maximum(weights * (distances < middle + 4 * spread), 1e-5)


def _medians(rows: np.ndarray) -> np.ndarray:
    """Sorting short rows is several times as fast as `np.median`."""
    ordered, size = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, [(size - 1) // 2]] + ordered[:, [size // 2]]) / 2
