"""SIMCA: a PCA for each class, and the probability of a spectrum's distance from each."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import listed, whole
from spectrax.base.errors import DataError
from spectrax.labels.sample_table import COMPONENT
from spectrax.models.classifier import LABEL, labels_of
from spectrax.models.cross_validation import Calibration
from spectrax.models.limits import probability
from spectrax.models.linear.linear_model import LinearModel
from spectrax.models.outlier_guard import GuardedClassifier, cross_validate_with_groups, guard
from spectrax.models.predictor import Fit

_FEWEST = 5
_INNER_FOLDS = 10
# Under this share of a class's variance, a component or a residual is rounding error.
_ROUNDING = 1e-12


class ClassModel(NamedTuple):
    """A class's PCA. The components that it cannot support have zero `loadings`.

    `scales` has a row for each number of components: the factors of T² and Q that make their sum a
    χ², and its degrees of freedom.
    """

    mean: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray
    scales: np.ndarray

    def probabilities(self, new: np.ndarray) -> np.ndarray:
        """(spectra, rows of `scales`), for the last so many numbers of components."""
        from scipy.special import chdtrc

        last = np.s_[:, -len(self.scales) :]
        t2, q = (part[last] for part in _distances(new - self.mean, self.loadings, self.variances))
        return np.asarray(chdtrc(self.scales[:, 2], t2 * self.scales[:, 0] + q * self.scales[:, 1]))


class SIMCAModel(GuardedClassifier):
    """Soft independent modelling of class analogy, as ``da.nir.simca`` gives it.

    Its `scores` and `loadings` are those of the global PLS that flags outliers, which has as many
    components as each class. Its accuracy counts "none of these" as wrong for a known class, so
    expect no more than the `confidence`.

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> forage.nir.simca("species", 4).evaluate(forage).predicted_label.values.tolist()
    ['clover', 'grass', 'lucerne', 'none of these']
    """

    kind = "simca"
    _title = "soft independent modelling of class analogy"
    _candidate, _noun = COMPONENT, "components"
    _layout: ClassVar = {
        "class_means": ("columns", "bands"),
        "class_loadings": ("columns", "components", "bands"),
        "class_variances": ("columns", "components"),
        "class_scales": ("columns", 1, 3),
    }

    @property
    def confidence(self) -> float:
        """The share of its own members that a class should accept."""
        return probability("confidence", self._parameters["confidence"])

    def _by_column(self, name: str) -> xr.DataArray:
        if name == "rmsecv":
            raise DataError(
                "A SIMCA model has no RMSECV. See its accuracy_cv, or plot.confusion()."
            )
        return super()._by_column(name)

    @classmethod
    def _checked(
        cls, cv: Any, count: Any = "auto", most: Any = 10, confidence: Any = 0.95
    ) -> dict[str, Any]:
        sizes = LinearModel._checked(cv, count, most)
        return sizes | {"confidence": probability("confidence", confidence)}

    @classmethod
    def _fit(
        cls, data: Calibration, mean: xr.DataArray, wanted: int | None, most: int, confidence: float
    ) -> Fit:
        most = min(wanted or most, data.x.shape[1])
        models = _class_models(data.x, data.y, data.training.groups, most)
        lacking = np.array([model is None for model in models]) | (data.y.sum(axis=0) < _FEWEST)
        if lacking.any():
            raise DataError(
                f"SIMCA needs at least {_FEWEST} different spectra of each class, which "
                f"{listed(labels_of(data.training)[lacking].tolist())} lacks. Add spectra, leave "
                "the class out, or use lda."
            )
        sound = [model for model in models if model is not None]
        count = max(int(model.loadings.any(axis=1).sum()) for model in sound)
        if wanted and wanted > count:
            raise DataError(
                f"n_components={wanted} is too many: no class supports more than {count}. "
                "Ask for fewer."
            )

        def predict(x: np.ndarray, y: np.ndarray, groups: Any, new: np.ndarray) -> np.ndarray:
            return _probabilities(_class_models(x, y, groups, count), new, count)

        validation, chosen = cross_validate_with_groups(data, predict), count
        if validation is not None:
            accuracy = _accuracy(validation.predicted, data.y, confidence)
            validation = replace(validation, accuracy=accuracy)
            chosen = wanted or cls._choose(validation, data.y)
        parameters, arrays = guard(data, mean, chosen)
        parts = [
            (m.mean, m.loadings[:chosen], m.variances[:chosen], m.scales[chosen - 1 : chosen])
            for m in sound
        ]
        dims = [("used_band",), ("pc", "used_band"), ("pc",), ("size", "scale")]
        for name, own, values in zip(cls._layout, dims, zip(*parts, strict=True), strict=True):
            arrays[name] = xr.DataArray(np.array(values), dims=(LABEL, *own))
        fitted = _probabilities(models, data.x, most)[:, :count]
        return Fit(parameters | {"confidence": confidence}, arrays, fitted, validation, chosen)

    @classmethod
    def _merits(cls, y: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
        accuracy = _accuracy(fit.fitted, y, fit.parameters["confidence"])
        return super()._merits(y, fit) | {"accuracy": accuracy}

    @property
    def _chosen(self) -> int:
        return whole("n_components", self._arrays["class_variances"].shape[1], 1)

    @property
    def _threshold(self) -> float:
        return 1 - self.confidence

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        parts = zip(*(self._arrays[name].values for name in self._layout), strict=True)
        return _probabilities([ClassModel(*part) for part in parts], table, 1)[:, 0]

    def _settings(self) -> dict[str, str]:
        counts = self._arrays["class_loadings"].values.any(axis=2).sum(axis=1)
        each = f"{counts[0]} in each class" if not np.ptp(counts) else ", ".join(map(str, counts))
        return {
            "components": each,
            "none of these": f"where no class has a probability of {self._threshold:.3g}",
        }


def _class_models(
    x: np.ndarray, y: np.ndarray, groups: np.ndarray | None, count: int
) -> list[ClassModel | None]:
    groups = np.arange(len(x)) if groups is None else groups
    return [_class_model(x[members], groups[members], count) for members in y.T > 0]


def _class_model(x: np.ndarray, groups: np.ndarray, count: int) -> ClassModel | None:
    """None for spectra that are too few or too alike to hold some out."""
    if len(x) < 3 or not np.ptp(x, axis=0).any():
        return None
    mean = x.mean(axis=0)
    centred = x - mean
    # The folds are refitted among the leading components, in which theirs all but lie.
    leading, variances = _pca(centred, 2 * count + 40)
    scores = centred @ leading.T
    beyond = ((centred - scores @ leading) ** 2).sum(axis=1, keepdims=True)
    folds = (pd.factorize(groups)[0] if np.ptp(groups) else np.arange(len(x))) % _INNER_FOLDS
    kept = max(1, min(count, len(leading), len(x) - np.bincount(folds).max() - 2))
    t2, q = np.zeros((2, len(x), kept))
    for fold in np.unique(folds):
        others, own = scores[folds != fold], folds == fold
        centre = others.mean(axis=0)
        refitted = _padded(*_pca(others - centre, kept), kept)
        t2[own], q[own] = _distances(scores[own] - centre, *refitted)
    q += beyond + _ROUNDING * variances.sum()
    (t2_factor, _), (q_factor, _) = _as_chi_square(t2), _as_chi_square(q)
    factor, freedom = _as_chi_square(t2_factor * t2 + q_factor * q)
    scales = np.column_stack([factor * t2_factor, factor * q_factor, freedom])
    scales = scales[np.minimum(np.arange(count), kept - 1)]
    return ClassModel(mean, *_padded(leading[:kept], variances[:kept], count), scales)


def _pca(centred: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The loadings and variances of up to `count` components."""
    wide = len(centred) < centred.shape[1]
    squares, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(squares > max(_ROUNDING * squares[-1], 0))[::-1][:count]
    squares, loadings = squares[kept], vectors.T[kept]
    if wide:
        loadings = loadings @ centred / np.sqrt(squares)[:, None]
    return loadings, squares / max(len(centred) - 1, 1)


def _padded(loadings: np.ndarray, variances: np.ndarray, count: int) -> tuple[Any, Any]:
    more = (0, count - len(variances))
    return np.pad(loadings, (more, (0, 0))), np.pad(variances, more, constant_values=1)


def _distances(centred: np.ndarray, loadings: np.ndarray, variances: np.ndarray) -> tuple[Any, Any]:
    """T² and Q, each as (spectra, 1 or more components)."""
    squares = (centred @ loadings.T) ** 2
    q = np.einsum("ij,ij->i", centred, centred)[:, None] - squares.cumsum(axis=1)
    return (squares / variances).cumsum(axis=1), np.maximum(q, 0)


def _as_chi_square(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the factor that gives it a χ²'s mean and variance, and that χ²'s freedom."""
    mean = distances.mean(axis=0)
    mean[mean == 0] = 1
    freedom = np.clip(2 / np.maximum((distances / mean).var(axis=0, ddof=1), 1e-9), 0.5, 250)
    return freedom / mean, freedom


def _probabilities(models: list[ClassModel | None], new: np.ndarray, count: int) -> np.ndarray:
    """(spectra, `count` numbers of components, classes)"""
    never = np.zeros((len(new), count))
    return np.stack([never if m is None else m.probabilities(new) for m in models], axis=2)


def _accuracy(probabilities: np.ndarray, y: np.ndarray, confidence: float) -> np.ndarray:
    tested = np.isfinite(probabilities[:, 0, 0])
    probabilities, true = probabilities[tested], y[tested].argmax(axis=1)[:, None]
    right = (probabilities.argmax(axis=2) == true) & (probabilities.max(axis=2) >= 1 - confidence)
    return np.asarray(right.mean(axis=0))
