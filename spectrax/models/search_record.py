"""What a model that `calibrate` chose remembers of the search."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import DataError
from spectrax.labels.responses import RESPONSE
from spectrax.labels.sample_table import numbered
from spectrax.models.model import Model


class _NoSearchError(DataError, AttributeError):
    """Also an AttributeError, so that hasattr tells which models came from a search."""


class SearchRecord(Model):
    """The winner of a search may be of any kind that predicts."""

    @property
    def leaderboard(self) -> xr.Dataset:
        """All that ``calibrate`` tried, by ``rank``.

        It holds each trial's ``recipe``, ``model``, ``settings``, ``rmsecv`` and, for classes,
        ``accuracy_cv``; the ``n_samples`` behind those figures; and whether it is ``used`` in this
        model. The attribute ``notes`` says what was left out or approximated.
        """
        search = self._search()
        rows = search["trials"]
        board = xr.Dataset(coords={"rank": numbered(len(rows), "rank")})
        for name in rows[0]:
            values = np.array([row[name] for row in rows])
            board[name] = ("rank", RESPONSE)[: values.ndim], values
        board["used"] = board["rank"] <= search["averaged"]
        board["rmsecv"].attrs = self._by_column("rmsecv").attrs
        if RESPONSE in board.dims:
            board.coords[RESPONSE] = self._arrays["measured"][RESPONSE]
        return board.assign_attrs(notes=" ".join([self._caveat(), *search["notes"]]))

    @property
    def nested(self) -> xr.Dataset:
        """The figures of ``evaluate`` for spectra that were held out of the whole search.

        It needs ``calibrate(..., nested=True)``.
        """
        self._search()
        if "nested" not in self._arrays:
            raise _NoSearchError("There is no nested estimate. Use calibrate with nested=True.")
        measured, predicted = (self._arrays[name].values for name in ("measured", "nested"))
        tested = np.isfinite(predicted[:, 0])
        return self._statistics(measured[tested], predicted[tested])

    def _statistics(self, measured: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
        """Of (spectra, columns) tables. For classes, those are indicators."""
        right = measured.argmax(axis=1) == predicted.argmax(axis=1)
        return xr.Dataset({"accuracy": right.mean(), "n_samples": right.size})

    def _by_column(self, name: str) -> xr.DataArray:
        return self._array(name)

    def _search(self) -> dict[str, Any]:
        if "search" not in self._parameters:
            raise _NoSearchError(f"This {self.kind} model did not come from a search by calibrate.")
        return dict(self._parameters["search"])

    def _caveat(self) -> str:
        figure = "RMSECV" if self._predicts_numbers else "cross-validated accuracy"
        start = f"The {figure} is optimistic, since it chose the winner."
        if "nested" not in self._arrays:
            return f"{start} Use nested=True (--nested), or test on other spectra."
        if self._predicts_numbers:
            errors = ", ".join(f"{value:.4g}" for value in self.nested.rmse.values.ravel())
            return f"{start} The nested RMSE is {errors}."
        return f"{start} The nested accuracy is {float(self.nested.accuracy):.1%}."

    def _summary(self) -> dict[str, str]:
        summary = super()._summary()
        if search := self._parameters.get("search"):
            best = f"the best {search['averaged']}" if search["averaged"] > 1 else "the best"
            summary["search"] = f"{best} of {len(search['trials'])} trials. {self._caveat()}"
            summary |= {"notes": " ".join(search["notes"])} if search["notes"] else {}
        return summary
