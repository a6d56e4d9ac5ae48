"""Models that predict classes, from a number for each class of which the largest wins."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import flag, listed
from spectrax.base.errors import DataError, warn
from spectrax.labels.flags import flags_of
from spectrax.labels.per_spectrum import categories, per_spectrum
from spectrax.labels.results import Variables, only_variable
from spectrax.models.base_model import Spectra
from spectrax.models.cross_validation import Validation
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.training import Training
from spectrax.pipeline.pipeline import Pipeline

LABEL = "label"

_NO_CLASS = np.iinfo(np.int16).min
_NONE_OF_THESE = "none of these"


@dataclass(frozen=True, eq=False)
class ClassTraining(Training):
    """With the class of each column of y."""

    labels: np.ndarray = field(kw_only=True)


def labels_of(training: Training) -> np.ndarray:
    assert isinstance(training, ClassTraining)
    return training.labels


class Classifier(Predictor):
    """Its y is a 0/1 indicator for each class, along the dimension ``label``.

    A kind with a `_threshold` answers "none of these" where no class's number reaches it.
    """

    _column = LABEL
    _figures: ClassVar = {"accuracy": "accuracy", "cross-validated": "accuracy_cv"}
    _takes_priors: ClassVar = False

    @property
    def classes(self) -> xr.DataArray:
        """The classes, sorted."""
        return xr.DataArray(self._classes(), {LABEL: self._classes()}, [LABEL], name="classes")

    @property
    def accuracy_cv(self) -> xr.DataArray:
        """The share classified rightly in cross-validation, for each ``component`` count tried."""
        self._require_validation()
        return self._array("accuracy_cv")

    def predict(
        self,
        spectra: Spectra,
        *,
        codes: bool | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """The class of each spectrum. `apply` gives T² and Q beside it.

        Parameters
        ----------
        spectra
            A spectrum, a table or a cube.
        codes
            True gives a class map: numbers, named by the CF attributes ``flag_values`` and
            ``flag_meanings``, NaN where there is no prediction, and saved as 16-bit integers.
            False gives the labels themselves, with ``""`` or NaN for none. By default an image
            (two or more dimensions beside the bands) gets a class map, and a table gets labels.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.plsda("species", preprocess="snv")
        >>> model.predict(forage, codes=True).attrs["flag_meanings"]
        'clover grass lucerne'
        """
        codes = None if codes is None else flag("codes", codes)
        treated, axis = self._treat(spectra, dim, variable)
        return only_variable(self._classified(treated, axis, codes, {}))

    def evaluate(
        self,
        spectra: Spectra,
        labels: Any = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Compare predicted classes with known ones, where a spectrum has both.

        Parameters
        ----------
        spectra
            Spectra that the model has not seen.
        labels
            Their classes, given as to ``plsda``. By default, the coordinate or variable of the
            same name as in the calibration.

        Returns
        -------
        xarray.Dataset
            ``accuracy``, as a fraction; ``confusion``, the counts by ``true_label`` and
            ``predicted_label``; and ``n_samples``. A class that the model has never seen gets a
            row of its own, and counts as wrong unless SIMCA answers "none of these".

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.plsda("species", preprocess="snv")
        >>> int(model.evaluate(forage[90:]).confusion.sum())
        30
        """
        pairs = self._paired(spectra, labels, dim, variable)
        classes, answers = pd.Index(self._classes()), pd.Index(self._answers()[0])
        true = classes.append(pd.Index(np.unique(pairs.measured)).difference(classes))
        confusion = np.zeros((len(true), len(answers)), np.int64)
        cells = true.get_indexer(pairs.measured.values), answers.get_indexer(pairs.predicted.values)
        np.add.at(confusion, cells, 1)
        return xr.Dataset(
            {
                "accuracy": self._is_right(pairs.measured.values, pairs.predicted.values).mean(),
                "confusion": (("true_label", "predicted_label"), confusion),
                "n_samples": confusion.sum(),
            },
            coords={"true_label": true.tolist(), "predicted_label": answers.tolist()},
        )

    @classmethod
    def _training(
        cls, spectra: xr.DataArray, axis: Axis, y: Any, groups: Any, pipelines: Sequence[Pipeline]
    ) -> tuple[Training, dict[str, Any], list[Any]]:
        labels = per_spectrum(spectra, axis.dim, y, "labels")
        positions, classes = categories(labels, "labels")
        classes = as_classes(classes)
        known = np.where(positions < 0, np.nan, 0)[:, None]
        training = Training.of(spectra, axis, known, groups, [labels.name], classes=True)
        _check_counts(len(classes), len(training.rows))
        indicators = positions[training.rows, None] == np.arange(len(classes))
        training = replace(training, y=indicators.astype(np.float64)).complete_after(pipelines)
        present = training.y.any(axis=0)
        classes = classes[present]
        _check_counts(len(classes), len(training.rows))
        about = {"name": "class" if labels.name is None else str(labels.name)}
        about |= {"classes": classes.tolist(), **class_flags(classes, labels)}
        fields: dict[str, Any] = vars(training) | {"y": training.y[:, present], "labels": classes}
        return ClassTraining(**fields), about, classes.tolist()

    @classmethod
    def _choose(cls, validation: Validation, y: np.ndarray) -> int:
        """The first within one binomial standard error of the best accuracy."""
        best = validation.accuracy.max()
        return int(np.argmax(validation.accuracy >= best - np.sqrt(best * (1 - best) / len(y)))) + 1

    @classmethod
    def _merits(cls, y: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
        merits = {"accuracy": (fit.fitted.argmax(axis=2) == y.argmax(axis=1)[:, None]).mean(axis=0)}
        return (
            merits if fit.validation is None else merits | {"accuracy_cv": fit.validation.accuracy}
        )

    def _review(self) -> None:
        predicted = self._arrays.get("cross_validated", self._arrays["fitted"]).values
        winners = _winners(np.arange(predicted.shape[1] + 2), self._threshold, predicted)
        names = self._parameters["flag_meanings"].split()
        if never := [name for number, name in enumerate(names) if number not in winners]:
            warn(
                f"The model gives none of its calibration spectra the class {listed(never)}"
                f"{' in cross-validation' * ('folds' in self._parameters)}, which its accuracy "
                "hides. Give the classes more equal numbers of spectra, or try "
                + (
                    "priors='equal'."
                    if self._takes_priors and "priors" not in self._parameters
                    else "other settings."
                )
            )

    def _paired(
        self,
        spectra: Spectra,
        labels: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        treated, axis = self._treat_table(spectra, dim, variable)
        given = self._parameters["name"] if labels is None else labels
        positions, found = categories(per_spectrum(treated, axis.dim, given, "labels"), "labels")
        found, classes = as_classes(found), self._classes()
        # Strangers alone are a fair test of a model that can turn them away.
        comparable = self._threshold is not None and found.dtype.kind == classes.dtype.kind
        if found.size and not comparable and not set(found.tolist()) & set(classes.tolist()):
            raise DataError(
                f"The model's classes are {listed(classes.tolist())}, but the labels are others, "
                f"such as {listed(found[:5].tolist())}."
            )
        rows, predicted = self._predicted_where(treated, axis, positions >= 0)
        attrs = {"long_name": self._parameters["name"]}
        variables = {
            "measured": (found[positions[rows]], attrs),
            "predicted": (self._answered(predicted), attrs),
        }
        return self._pairs(treated, axis, rows, variables)

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        return self._classified(treated, axis, None, distances)

    def _classified(
        self, treated: xr.DataArray, axis: Axis, codes: bool | None, beside: Variables
    ) -> xr.Dataset:
        name = f"{self._parameters['name']}_predicted"
        attrs: dict[str, Any] = {"long_name": f"predicted {self._parameters['name']}"}
        indicators = self._predicted(treated, axis)
        if not (treated.ndim > 2 if codes is None else codes):
            labels = _winners(self._labels_or_none(), self._threshold, indicators)
            first = {name: (labels, attrs | self._names_of_codes())}
            return self._label(treated, axis, first | beside)
        _, values, meanings = self._answers()
        attrs |= {"flag_values": np.array(values, np.int16), "flag_meanings": meanings}
        choices = np.append(values, np.nan).astype(np.float32)
        first = {name: (_winners(choices, self._threshold, indicators), attrs)}
        result = self._label(treated, axis, first | beside)
        result[name].encoding.update(dtype=np.dtype(np.int16), _FillValue=_NO_CLASS)
        return result

    def _as_given(self, values: dict[str, np.ndarray]) -> tuple[Variables, None]:
        attrs = {"long_name": self._parameters["name"], **self._names_of_codes()}
        winners = partial(_winners, self._labels_or_none(), self._threshold)
        return {name: (winners(array), attrs) for name, array in values.items()}, None

    @property
    def _threshold(self) -> float | None:
        return None

    def _answers(self) -> tuple[list[Any], list[int], str]:
        """All that it may answer: as labels, as the codes of a class map, and as their meanings."""
        labels, codes, meanings = (
            self._parameters[name] for name in ("classes", "flag_values", "flag_meanings")
        )
        if self._threshold is None:
            return labels, codes, meanings
        spare, word = -1, _NONE_OF_THESE
        while spare in labels:
            spare -= 1
        while word in labels or word.replace(" ", "_") in meanings.split():
            word += " classes"
        label = word if isinstance(labels[0], str) else spare
        return [*labels, label], [*codes, spare], f"{meanings} {word.replace(' ', '_')}"

    def _answered(self, indicators: np.ndarray) -> np.ndarray:
        """For spectra that all have a prediction, so that whole numbers stay whole."""
        labels = self._answers()[0]
        return np.asarray(_winners(np.array([*labels, labels[0]]), self._threshold, indicators))

    def _is_right(self, measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        classes = self._classes()
        turned_away = ~np.isin(measured, classes) & ~np.isin(predicted, classes)
        return np.asarray((measured == predicted) | turned_away)

    def _names_of_codes(self) -> dict[str, Any]:
        """CF flags for labels that are whole numbers with names."""
        labels, values, meanings = self._answers()
        if values != labels or meanings.split() == list(map(str, values)):
            return {}
        return {"flag_values": np.array(values), "flag_meanings": meanings}

    def _classes(self) -> np.ndarray:
        return np.array(self._parameters["classes"])

    def _labels_or_none(self) -> np.ndarray:
        classes = np.array(self._answers()[0])
        return np.append(classes, "" if classes.dtype.kind == "U" else np.nan)

    def _summary(self) -> dict[str, str]:
        counts = self._arrays["measured"].values.sum(axis=0)
        classes = zip(self._parameters["classes"], counts, strict=True)
        figures = self._figures_at(self._chosen).items()
        return super()._summary() | {
            "classes": ", ".join(f"{label} ({count:.0f})" for label, count in classes),
            f"y = {self._parameters['name']}": ", ".join(f"{k} {v:.1%}" for k, v in figures)
            + self._validated(),
        }

    def _table(self) -> list[list[str]]:
        counts = range(1, self._arrays["accuracy"].size + 1)
        rows = [[f"{k}", *(f"{v:.1%}" for v in self._figures_at(k).values())] for k in counts]
        return [[self._candidate, *self._figures_at(1)], *rows]


def _check_counts(classes: int, spectra: int) -> None:
    if classes < 2 or classes > 0.8 * spectra:
        raise DataError(
            f"The labels put {spectra} spectra in {classes} classes. A classifier needs at least "
            "2 classes, with several spectra each; use pls to predict a number."
        )


def as_classes(distinct: np.ndarray) -> np.ndarray:
    """Distinct labels as text or integers. False and true become 0 and 1."""
    if distinct.dtype.kind not in "biuf":
        return distinct.astype(str)
    if not (np.isfinite(distinct) & (distinct == np.round(distinct.astype(float)))).all():
        raise DataError(
            "The labels hold fractions, so they look like measurements. Use pls for those, or "
            "convert them with astype(str) if they do name classes."
        )
    return distinct.astype(np.int64)


def class_flags(classes: np.ndarray, labels: xr.DataArray) -> dict[str, Any]:
    """The CF flags of a class map. Labels that are small integers stay as they are."""
    names = [str(label) for label in classes]
    values = list(range(len(classes)))
    if classes.dtype.kind == "i":
        values = classes.tolist() if np.abs(classes).max() < -_NO_CLASS else values
        known = flags_of(labels)
        if labels.dtype.kind == "b":
            known = {0: f"not_{labels.name}", 1: str(labels.name)} if labels.name else {}
        names = [known.get(label, str(label)) for label in classes.tolist()]
    words = [re.sub(r"[^\w.+@-]+", "_", name.strip()) for name in names]
    if len(set(words)) < len(words):
        words = [f"{word}_{value}" for word, value in zip(words, values, strict=True)]
    return {"flag_values": values, "flag_meanings": " ".join(words)}


def _winners(choices: np.ndarray, threshold: float | None, indicators: Any) -> Any:
    """The choice for the largest indicator, or the last choice where they are NaN.

    The last but one is for where none reaches the `threshold`.
    """
    if is_lazy(indicators):
        meta = np.empty((0,) * (indicators.ndim - 1), choices.dtype)
        last = indicators.ndim - 1
        on_block = partial(_winners, choices, threshold)
        return indicators.map_blocks(on_block, drop_axis=last, meta=meta)
    winner = np.where(np.isnan(indicators[..., 0]), -1, indicators.argmax(axis=-1))
    if threshold is not None:
        winner = np.where(indicators.max(axis=-1) < threshold, -2, winner)
    return np.asarray(choices[winner], choices.dtype)
