"""Local PLS, as a kind of model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from spectrax.base.checks import choice, positive, shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import one_blas_thread, thread_count, thread_map
from spectrax.models.fitting.cross_validation import HeldOut, Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome, global_components
from spectrax.models.parts.components import Components
from spectrax.models.parts.fitted import Fitted
from spectrax.models.parts.inputs import Inputs
from spectrax.models.parts.stored import COLUMNS, SAMPLES, USED_BANDS, On
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.parts.whole import Parts
from spectrax.models.regressor import Regressor
from spectrax.stats.neighbourhoods import METHODS, Library, Local

# The kernel holds the neighbours' inner products.
_MOST_NEIGHBOURS = 3000
# The published default, and neighbourhoods of half and twice its size.
_NEIGHBOURHOODS = (Local(50, 3, 10), Local(), Local(200, 6, 20))


@dataclass(frozen=True, eq=False)
class LibrarySpectra(Fitted):
    """The calibration spectra and their y. `local` holds the fields of a `Local`."""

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
        return Library(self.library, self.measured, Local(**self.local))


@dataclass(frozen=True)
class LocalPLS(Method):
    sizes = ("n_components",)
    searched_for = (Responses, Classes)

    local: Local = field(default_factory=Local)

    @classmethod
    def of(cls, n_components: Any = (4, 15), **others: Any) -> Self:
        ends = n_components if isinstance(n_components, tuple | list) else [n_components] * 2
        if len(ends) != 2:
            raise ArgumentError(
                "n_components must be a number, or the fewest and the most to average, such as "
                f"(4, 15); got {shown(n_components)}."
            )
        given, fewest = Local(**others), whole("n_components", ends[0], 1)
        most = whole("The second of n_components", ends[1], fewest)
        neighbours = whole("neighbours", given.neighbours, 2, _MOST_NEIGHBOURS)
        if neighbours <= most:
            raise ArgumentError(
                f"{neighbours} neighbours cannot support {most} components. Give more neighbours, "
                "or a smaller n_components."
            )
        method = choice("method", given.method, METHODS)
        pcs, h = whole("pcs", given.pcs, 1), positive("h", given.h)
        return cls(Local(neighbours, fewest, most, pcs, h, method))

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 100

    def cross_validate(self, data: TreatedSet) -> HeldOut | None:
        if data.learns or not data.folds:
            return data.cross_validate(self._predict_on_all_cores)
        parts = Library(data.table.x, data.table.y, self.local).held_out(data.folds)
        return data.pooled([part[:, -1:] for part in parts])

    def calibrate(self, data: TreatedSet) -> Outcome:
        table = data.table
        if len(table.x) <= self.local.most:
            raise DataError(
                f"{len(table.x)} spectra are too few for local models of {self.local.most} "
                "components. Give a smaller n_components, or use pls, which suits a small table "
                "better."
            )
        fitted = LibrarySpectra(table.x.copy(), table.y.copy(), self.local._asdict())
        return Outcome(
            fitted, self._predict_on_all_cores(table, table.x), self.cross_validate(data)
        )

    def components(self, data: TreatedSet, inputs: Inputs, outcome: Outcome) -> Components:
        return global_components(data, inputs, self.local.pcs)

    def candidates(self, data: TreatedSet) -> Sequence[Method]:
        """The neighbourhoods that leave out a third of the training spectra, or the smallest."""
        smallest = min(len(train) for train, _ in data.folds)
        if smallest <= _NEIGHBOURHOODS[0].most:
            raise DataError(f"{smallest} training spectra are too few for local models.")
        fitting = [local for local in _NEIGHBOURHOODS if 1.5 * local.neighbours <= smallest]
        return [LocalPLS(local) for local in fitting or _NEIGHBOURHOODS[:1]]

    def describe(self) -> str:
        local = self.local
        return f"{local.neighbours} neighbours, {local.fewest} to {local.most} components"

    def _predict_on_all_cores(self, table: Table, new: np.ndarray) -> np.ndarray:
        library = Library(table.x, table.y, self.local, len(new))
        with one_blas_thread():
            parts = thread_map(library.predict, np.array_split(new, thread_count()))
        return np.concatenate(parts)[:, -1:]


class LocalPLSModel(Regressor):
    """A PLS for each new spectrum on its nearest neighbours, as ``da.nir.local_pls`` gives it.

    It holds its pre-treated calibration spectra. Its `scores`, `loadings` and `n_components` are
    those of the global PLS that flags outliers.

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
        return min(Local(**self._parts.fitted.local).neighbours, self.n_samples)

    def _settings(self) -> dict[str, str]:
        local = Local(**self._parts.fitted.local)
        nearest = f"nearest on {local.pcs} global PLS scores, weighted with h = {local.h:g}"
        averaged = f"{local.fewest} to {local.most}, averaged"
        if local.method == "shenk":
            nearest, averaged = "best correlated", f"{averaged} with Shenk's weights"
        return {
            "neighbours": f"the {self.neighbours} {nearest}",
            "components": averaged if local.fewest < local.most else f"{local.most}",
        }
