"""Local PLS: for each new spectrum, a model of its neighbours among the calibration's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from spectrax.base.checks import choice, positive, shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import one_blas_thread, thread_count, thread_map
from spectrax.models.fitting.cross_validation import HeldOut, Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome, global_components
from spectrax.models.parts.components import Components
from spectrax.models.parts.inputs import Inputs
from spectrax.models.parts.stored import COLUMNS, SAMPLES, USED_BANDS, On
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.models.regressor import Regressor
from spectrax.stats.folds import Fold
from spectrax.stats.moments import MAD_TO_SD
from spectrax.stats.pls import fit_pls_folds

METHODS = ("lwplsr", "shenk")

# Up to this many spectra all their inner products are kept, in 72 MB. Beyond it, those of each
# neighbourhood are worked out when needed, with the same result.
_MOST_PRODUCTS = 3000
_BLOCK_VALUES = 2**19
_FOLDS_AT_ONCE = 48
# The kernel holds the neighbours' inner products.
_MOST_NEIGHBOURS = 3000


class Library:
    """Spectra among which neighbours are sought.

    Its predictions are (spectra, most + 1, columns): those of 1 to `most` components, and last
    the method's average.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, settings: LocalPLS, uses: float = np.inf
    ) -> None:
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
        centred = np.subtract(new, self._mean, order="C")
        centred /= self._scale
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
        from spectrax.kernels.local_fits import local_fits, products_with_neighbours, workspace
        from spectrax.kernels.simd import LANES

        # The last neighbour fills the last vector, without weight.
        filling = (0, 0), (0, -near.shape[1] % LANES)
        near, weights = np.pad(near, filling, "edge"), np.pad(weights, filling)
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
        cross = products_with_neighbours(self._x, new, near)
        lengths = np.einsum("ij,ij->i", new[: len(doubts)], new[: len(doubts)])
        given = self._y, lengths, cross, near, weights, products, rows, columns
        local_fits(*given, predicted, doubts, workspace(size, predicted.shape[1]))
        averaged = np.s_[:, self._settings.fewest :]
        trust = 1 / np.maximum(doubts[averaged], 1e-150) if len(doubts) else None
        average = np.average(predicted[averaged], axis=1, weights=trust)
        return np.concatenate([predicted[:, 1:], average[:, None]], axis=1)


def _weights(distances: np.ndarray, h: float) -> np.ndarray:
    middle = _medians(distances)
    spread = np.maximum(MAD_TO_SD * _medians(np.abs(distances - middle)), 1e-6)
    weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / (h * spread))
    return np.maximum(weights * (distances < middle + 4 * spread), 1e-5)


def _medians(rows: np.ndarray) -> np.ndarray:
    """Sorting short rows is several times as fast as `np.median`."""
    ordered, size = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, [(size - 1) // 2]] + ordered[:, [size // 2]]) / 2


@dataclass(frozen=True, eq=False)
class LibrarySpectra(Fitted):
    """The calibration spectra and their y. `local` holds the fields of a `LocalPLS`."""

    library: Annotated[np.ndarray, On("row", USED_BANDS)]
    measured: Annotated[np.ndarray, On(SAMPLES, COLUMNS)]
    local: dict[str, Any]

    def __post_init__(self) -> None:
        """Checks what the kernel relies on, since it may come from a damaged file."""
        if len(self.library) != len(self.measured):
            raise ValueError(f"'library' has the shape {self.library.shape}, which lacks spectra")
        saved = dict(self.local)
        LocalPLS.of(n_components=(saved.pop("fewest"), saved.pop("most")), **saved)

    def __getstate__(self) -> dict[str, Any]:
        """Without the inner products, which dask would otherwise hash and send to each worker."""
        return {name: value for name, value in vars(self).items() if name != "_with_products"}

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._with_products.predict(x)[:, -1]

    @cached_property
    def _with_products(self) -> Library:
        return Library(self.library, self.measured, LocalPLS(**self.local))


@dataclass(frozen=True)
class LocalPLS(Method):
    """It averages the predictions of `fewest` to `most` components."""

    sizes = ("n_components",)
    searched_for, is_slow_to_predict = (Responses, Classes), True

    neighbours: int = 100
    fewest: int = 4
    most: int = 15
    pcs: int = 10
    h: float = 2
    method: str = "lwplsr"

    @classmethod
    def of(cls, n_components: Any = (4, 15), **others: Any) -> Self:
        ends = n_components if isinstance(n_components, tuple | list) else [n_components] * 2
        if len(ends) != 2:
            raise ArgumentError(
                "n_components must be a number, or the fewest and the most to average, such as "
                f"(4, 15); got {shown(n_components)}."
            )
        given, fewest = cls(**others), whole("n_components", ends[0], 1)
        most = whole("The second of n_components", ends[1], fewest)
        neighbours = whole("neighbours", given.neighbours, 2, _MOST_NEIGHBOURS)
        if neighbours <= most:
            raise ArgumentError(
                f"{neighbours} neighbours cannot support {most} components. Give more neighbours, "
                "or a smaller n_components."
            )
        method = choice("method", given.method, METHODS)
        pcs, h = whole("pcs", given.pcs, 1), positive("h", given.h)
        return cls(neighbours, fewest, most, pcs, h, method)

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 100

    def cross_validate(self, data: TreatedSet) -> HeldOut | None:
        if data.learns or not data.folds:
            return data.cross_validate(self._predict_on_all_cores)
        parts = Library(data.table.x, data.table.y, self).held_out(data.folds)
        return data.pooled([part[:, -1:] for part in parts])

    def calibrate(self, data: TreatedSet) -> Outcome:
        table = data.table
        if len(table.x) <= self.most:
            raise DataError(
                f"{len(table.x)} spectra are too few for local models of {self.most} "
                "components. Give a smaller n_components, or use pls, which suits a small table "
                "better."
            )
        fitted = LibrarySpectra(table.x.copy(), table.y.copy(), asdict(self))
        return Outcome(
            fitted, self._predict_on_all_cores(table, table.x), self.cross_validate(data)
        )

    def components(self, data: TreatedSet, inputs: Inputs, outcome: Outcome) -> Components:
        return global_components(data, inputs, self.pcs)

    def candidates(self, data: TreatedSet) -> Sequence[Method]:
        """The neighbourhoods that leave out a third of the training spectra, or the smallest."""
        smallest = min(len(train) for train, _ in data.folds)
        # The published default, and neighbourhoods of half and twice its size.
        usual = [LocalPLS(50, 3, 10), LocalPLS(), LocalPLS(200, 6, 20)]
        if smallest <= usual[0].most:
            raise DataError(f"{smallest} training spectra are too few for local models.")
        return [local for local in usual if 1.5 * local.neighbours <= smallest] or usual[:1]

    def describe(self) -> str:
        return f"{self.neighbours} neighbours, {self.fewest} to {self.most} components"

    def _predict_on_all_cores(self, table: Table, new: np.ndarray) -> np.ndarray:
        library = Library(table.x, table.y, self, len(new))
        with one_blas_thread():
            parts = thread_map(library.predict, np.array_split(new, thread_count()))
        return np.concatenate(parts)[:, -1:]


class LocalPLSModel(Regressor):
    """Local partial least squares: a PLS for each new spectrum, on its nearest neighbours.

    Fit one with ``da.nir.local_pls``, or read a saved one with ``sx.load``.

    It holds its pre-treated calibration spectra, and so does its saved file. Its `scores`,
    `loadings` and `n_components` are those of a PLS of all the calibration spectra, with ``pcs``
    components, which gives T² and Q.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.local_pls("nitrogen", 50, preprocess="snv")
    >>> model.neighbours, model.rmsecv.shape
    (50, ())
    """

    kind, title = "local_pls", "local partial least squares regression"
    _method, _state = LocalPLS, LibrarySpectra
    _parts: Parts[LibrarySpectra]

    @property
    def neighbours(self) -> int:
        """The number of calibration spectra behind each prediction."""
        return min(LocalPLS(**self._parts.fitted.local).neighbours, self.n_samples)

    def _settings(self) -> dict[str, str]:
        local = LocalPLS(**self._parts.fitted.local)
        nearest = f"nearest on {local.pcs} global PLS scores, weighted with h = {local.h:g}"
        averaged = f"{local.fewest} to {local.most}, averaged"
        if local.method == "shenk":
            nearest, averaged = "best correlated", f"{averaged} with Shenk's weights"
        return {
            "neighbours": f"the {self.neighbours} {nearest}",
            "components": averaged if local.fewest < local.most else f"{local.most}",
        }
