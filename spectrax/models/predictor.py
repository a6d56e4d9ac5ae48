"""What all models that predict something share: calibrating, and lazy predictions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.labels.results import Variables, only_variable, per_spectrum_dataset
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.base_model import Arrays, Spectra, base_state
from spectrax.models.cross_validation import Calibration, Task, Validation
from spectrax.models.new_spectra import warn_of_absent_bands
from spectrax.models.search_record import SearchRecord
from spectrax.models.training import Training, rows_of
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.completeness import warn_left_out


class Fit(NamedTuple):
    """What a kind makes of a `Calibration`. `chosen` counts its candidates from 1.

    `fitted` is (calibration spectra, candidates, columns).
    """

    parameters: dict[str, Any]
    arrays: Arrays
    fitted: np.ndarray
    validation: Validation | None
    chosen: int


class Predictor(SearchRecord):
    """A kind gives `_fit`, `_chosen` and `_predict_table`, and is a `Regressor` or a `Classifier`.

    What it predicts has a column for each response or class, along the dimension `_column`.
    """

    _column: ClassVar[str]
    # The dimension of the settings that cross-validation chooses from, and what they count.
    _candidate: ClassVar[str]
    _noun: ClassVar[str]
    # The arrays that hold a figure of merit for each candidate, by their headings.
    _figures: ClassVar[dict[str, str]]

    @property
    def rmsecv(self) -> xr.DataArray:
        """The root mean square error of cross-validation, for each ``component`` count tried."""
        self._require_validation()
        return self._by_column("rmsecv")

    @property
    def calibration(self) -> xr.Dataset:
        """The calibration spectra's ``measured``, ``fitted`` and ``cross_validated`` values."""
        names = ["measured", "fitted", "cross_validated"]
        values = {name: self._arrays[name].values.copy() for name in names if name in self._arrays}
        variables, extra = self._as_given(values)
        labels = self._arrays["scores" if self._has_components else "samples"]
        return per_spectrum_dataset(labels, COMPONENT, variables, self._history(), extra)

    @classmethod
    def _calibrate(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        y: Any,
        pipelines: Sequence[Pipeline],
        cv: Any,
        groups: Any,
        *,
        weights: Any = None,
        **settings: Any,
    ) -> list[Self]:
        """A model for each pre-treatment, all on the same spectra and the same folds."""
        settings = cls._checked(cv, **settings)
        task = cls._task(spectra, axis, y, pipelines, groups, weights).in_folds(cv)
        models = [cls._built(task, task.after(p), settings)._fitted_to(spectra) for p in pipelines]
        for model in models:
            model._review()
        return models

    @classmethod
    def _task(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        y: Any,
        pipelines: Sequence[Pipeline],
        groups: Any,
        weights: Any = None,
    ) -> Task:
        if spectra.ndim < 2:
            raise DataError("This is a single spectrum. A calibration needs a table or a cube.")
        training, about, names = cls._training(spectra, axis, y, groups, pipelines)
        if weights is not None:
            training = training.weighted(spectra, axis, weights)
        return Task(training, about, names, [])

    @classmethod
    def _built(cls, task: Task, data: Calibration, settings: dict[str, Any]) -> Self:
        return cls._holding(task, data, *cls._state(data, settings))

    @classmethod
    def _holding(
        cls, task: Task, data: Calibration, parameters: dict[str, Any], arrays: Arrays
    ) -> Self:
        for name, array in arrays.items():
            if cls._column in array.dims and name != "scores":
                arrays[name] = array.assign_coords({cls._column: task.names})
        return cls(data.pipeline, parameters | task.about, arrays)

    @classmethod
    def _state(cls, data: Calibration, settings: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
        given = data.training.table, data.training.axis
        parameters, arrays = base_state(
            data.pipeline,
            given,
            (data.treated, data.axis),
            data.used,
            np.average(data.x, 0, data.weights),
            len(data.x),
        )
        fit = cls._fit(data, arrays["mean"], **settings)
        about, results = cls._results(data, fit)
        if "scores" not in fit.arrays:
            rows: Variables = {"samples": (data.training.rows, {})}
            labelled = per_spectrum_dataset(data.treated, data.axis.dim, rows, "samples")
            arrays["samples"] = only_variable(labelled)
        return parameters | about | fit.parameters, arrays | results | fit.arrays

    @classmethod
    def _results(cls, data: Calibration, fit: Fit) -> tuple[dict[str, Any], Arrays]:
        """The calibration's values, and each candidate's figures."""
        parameters, arrays = {}, {}
        columns = {"measured": data.y, "fitted": fit.fitted[:, fit.chosen - 1]}
        if fit.validation is not None:
            parameters["folds"] = len(data.folds)
            columns["cross_validated"] = fit.validation.predicted[:, fit.chosen - 1]
        for name, values in columns.items():
            arrays[name] = xr.DataArray(values.copy(), dims=("sample", cls._column))
        for name, values in cls._figures_of(data, fit).items():
            numbers = {cls._candidate: numbered(len(values), cls._candidate)}
            arrays[name] = xr.DataArray(
                values, numbers, (cls._candidate, cls._column)[: values.ndim]
            )
        return parameters, arrays

    @classmethod
    def _figures_of(cls, data: Calibration, fit: Fit) -> dict[str, np.ndarray]:
        figures = cls._merits(data.y, fit)
        if fit.validation is not None:
            figures["rmsecv"] = np.sqrt(fit.validation.mean_squares)
        return figures

    @classmethod
    def _checked(cls, cv: Any, *args: Any, **settings: Any) -> dict[str, Any]:
        """The kind's own arguments, as `_fit` takes them. Bad ones fail before anything is read."""
        return settings

    @classmethod
    def _fit(cls, data: Calibration, mean: xr.DataArray, *args: Any, **settings: Any) -> Fit:
        raise NotImplementedError

    @property
    def _chosen(self) -> int:
        raise NotImplementedError

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        """(spectra, columns) from complete, pre-treated float64 spectra on the used bands."""
        raise NotImplementedError

    @classmethod
    def _training(
        cls, spectra: xr.DataArray, axis: Axis, y: Any, groups: Any, pipelines: Sequence[Pipeline]
    ) -> tuple[Training, dict[str, Any], list[Any]]:
        """The spectra with their y as columns, the parameters that describe y, and its labels."""
        raise NotImplementedError

    @classmethod
    def _choose(cls, validation: Validation, y: np.ndarray) -> int:
        """The simplest candidate that is about as good as the best."""
        raise NotImplementedError

    @classmethod
    def _merits(cls, y: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
        """Figures for each candidate, and perhaps each column."""
        raise NotImplementedError

    def _as_given(self, values: dict[str, np.ndarray]) -> tuple[Variables, xr.Variable | None]:
        """(..., column) arrays in the form in which `y` was given, and their extra coordinate."""
        raise NotImplementedError

    def _review(self) -> None:
        """Warn of what the figures of a new model would hide."""

    def _require_validation(self) -> None:
        if "rmsecv" not in self._arrays:
            raise DataError("This model was not cross-validated. Fit it again without cv=None.")

    def _figures_at(self, candidate: int) -> dict[str, np.ndarray]:
        held = {label: name for label, name in self._figures.items() if name in self._arrays}
        return {label: self._arrays[name].values[candidate - 1] for label, name in held.items()}

    def _chosen_figure(self, name: str) -> xr.DataArray:
        return self._by_column(name).sel({self._candidate: self._chosen}, drop=True)

    def _predicted(self, treated: xr.DataArray, axis: Axis) -> Any:
        """Predictions with the columns last, in float64. Lazy if the spectra are."""
        used, width = self._arrays["mean"].notnull().values, self._arrays["measured"].shape[1]
        on_table = partial(self._predict_complete, used, width)
        result = map_spectra(on_table, bands_last(treated, axis.dim), width)
        warn_of_absent_bands(treated, axis, used, result)
        return result

    def _predict_complete(self, used: np.ndarray, width: int, table: np.ndarray) -> np.ndarray:
        table, result = table[:, used].astype(np.float64), np.full((len(table), width), np.nan)
        if (complete := np.isfinite(table).all(axis=1)).any():
            result[complete] = self._predict_table(table[complete])
        return result

    def _treat_table(
        self, spectra: Spectra, dim: Hashable | None, variable: Hashable | None
    ) -> tuple[xr.DataArray, Axis]:
        treated, axis = self._treat(spectra, dim, variable)
        if treated.ndim == 1:
            raise DataError("This is a single spectrum. An evaluation needs a table or a cube.")
        return treated, axis

    def _predicted_where(
        self, treated: xr.DataArray, axis: Axis, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flat positions that are `known` and have a prediction, and those predictions."""
        non_empty = np.isfinite(bands_last(treated, axis.dim)).any(axis=-1, keepdims=True)
        # Joined, so that a lazy cube is read once.
        both = np.asarray(np.concatenate([self._predicted(treated, axis), non_empty], axis=-1))
        both = both.reshape(known.size, both.shape[-1])
        predicted = both[:, :-1]
        rows = np.flatnonzero(known & np.isfinite(predicted[:, 0]))
        if not rows.size:
            raise DataError(
                f"None of the {known.size} spectra has both a reference value and a prediction."
            )
        warn_left_out(rows.size, int(both[known, -1].sum()))
        return rows, predicted[rows]

    def _pairs(
        self,
        treated: xr.DataArray,
        axis: Axis,
        rows: np.ndarray,
        variables: Variables,
        extra: xr.Variable | None = None,
    ) -> xr.Dataset:
        """Values of the spectra at `rows`, with the labels of those spectra."""
        labels = rows_of(treated.isel({axis.dim: slice(1)}), axis, rows)
        return self._label(labels, axis, variables, extra)

    def _validated(self) -> str:
        return f" in {self._parameters['folds']} folds" if "folds" in self._parameters else ""
