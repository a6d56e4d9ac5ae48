"""Local PLS, as a kind of model."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, positive, shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import one_blas_thread, thread_count, thread_map
from spectrax.models.cross_validation import Calibration
from spectrax.models.nonlinear.neighbourhoods import METHODS, Library, Local
from spectrax.models.outlier_guard import GuardedModel, guard
from spectrax.models.predictor import Fit
from spectrax.models.regressor import Regressor

# The kernel holds the neighbours' inner products.
_MOST_NEIGHBOURS = 3000


class LocalPLSModel(GuardedModel, Regressor):
    """A PLS for each new spectrum on its nearest neighbours, as ``da.nir.local_pls`` gives it.

    It holds its pre-treated calibration spectra. Its `scores`, `loadings` and `n_components` are
    those of the global PLS that flags outliers.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.local_pls("nitrogen", 50, preprocess="snv")
    >>> model.neighbours, model.rmsecv.shape
    (50, ())
    """

    kind = "local_pls"
    _title = "local partial least squares regression"
    _layout: ClassVar = {"library": ("spectra", "bands")}

    @property
    def neighbours(self) -> int:
        """The number of calibration spectra behind each prediction."""
        return min(self._local.neighbours, self.n_samples)

    @classmethod
    def _checked(
        cls,
        cv: Any,
        neighbours: Any = 100,
        n_components: Any = (4, 15),
        pcs: Any = 10,
        h: Any = 2,
        method: Any = "lwplsr",
    ) -> dict[str, Any]:
        ends = n_components if isinstance(n_components, tuple | list) else [n_components] * 2
        if len(ends) != 2:
            raise ArgumentError(
                "n_components must be a number, or the fewest and the most to average, such as "
                f"(4, 15); got {shown(n_components)}."
            )
        fewest = whole("n_components", ends[0], 1)
        most = whole("The second of n_components", ends[1], fewest)
        neighbours = whole("neighbours", neighbours, 2, _MOST_NEIGHBOURS)
        if neighbours <= most:
            raise ArgumentError(
                f"{neighbours} neighbours cannot support {most} components. Give more neighbours, "
                "or a smaller n_components."
            )
        method = choice("method", method, METHODS)
        pcs, h = whole("pcs", pcs, 1), positive("h", h)
        return {"local": Local(neighbours, fewest, most, pcs, h, method)}

    @classmethod
    def _fit(cls, data: Calibration, mean: xr.DataArray, local: Local) -> Fit:
        if len(data.x) <= local.most:
            raise DataError(
                f"{len(data.x)} spectra are too few for local models of {local.most} components. "
                "Give a smaller n_components, or use pls, which suits a small table better."
            )
        parameters, arrays = guard(data, mean, local.pcs)

        def predict(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
            library = Library(x, y, local, len(new))
            with one_blas_thread():
                parts = thread_map(library.predict, np.array_split(new, thread_count()))
            return np.concatenate(parts)[:, -1:]

        arrays["library"] = xr.DataArray(data.x.copy(), dims=("row", "used_band"))
        parameters["local"] = local._asdict()
        fitted = predict(data.x, data.y, data.x)
        if data.learns:
            validation = data.cross_validate(predict)
        else:
            parts = Library(data.x, data.y, local).held_out(data.folds) if data.folds else []
            validation = data.pooled([part[:, -1:] for part in parts])
        return Fit(parameters, arrays, fitted, validation, 1)

    @property
    def _local(self) -> Local:
        """Checked again, since it may come from a damaged file."""
        saved = dict(self._parameters["local"])
        ends = saved.pop("fewest"), saved.pop("most")
        local: Local = self._checked(None, n_components=ends, **saved)["local"]
        return local

    @cached_property
    def _library(self) -> Library:
        return Library(self._arrays["library"].values, self._arrays["measured"].values, self._local)

    def __getstate__(self) -> dict[str, Any]:
        """Without the inner products, which dask would otherwise hash and send to each worker."""
        return {name: value for name, value in vars(self).items() if name != "_library"}

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        return self._library.predict(table)[:, -1]

    def _settings(self) -> dict[str, str]:
        local = self._local
        nearest = f"nearest on {local.pcs} global PLS scores, weighted with h = {local.h:g}"
        averaged = f"{local.fewest} to {local.most}, averaged"
        if local.method == "shenk":
            nearest, averaged = "best correlated", f"{averaged} with Shenk's weights"
        return {
            "neighbours": f"the {self.neighbours} {nearest}",
            "components": averaged if local.fewest < local.most else f"{local.most}",
        }
