"""SIMCA: a PCA for each class, and the probability of a spectrum's distance from each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.base.checks import listed, probability
from spectrax.base.errors import DataError, warn
from spectrax.labels.results import are_objects
from spectrax.models.classifier import Classifier
from spectrax.models.fitting.cross_validation import Table, TreatedSet
from spectrax.models.fitting.method import CountingMethod, Outcome, global_components
from spectrax.models.parts.components import Components, warn_of_pixels
from spectrax.models.parts.inputs import Inputs, PerSpectrum, Treated
from spectrax.models.parts.stored import COLUMNS, USED_BANDS, NotHeldError, On
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.stats.folds import interleaved

_FEWEST = 5
_FEWEST_PIXELS = 20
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


@dataclass(frozen=True, eq=False)
class ClassModels(Fitted):
    """The fields of each class's `ClassModel`, for one number of components.

    Any `pixel_scales` stand in for the `class_scales`, except on a table of objects.
    """

    class_means: Annotated[np.ndarray, On(COLUMNS, USED_BANDS)]
    class_loadings: Annotated[np.ndarray, On(COLUMNS, "pc", USED_BANDS)]
    class_variances: Annotated[np.ndarray, On(COLUMNS, "pc")]
    class_scales: Annotated[np.ndarray, On(COLUMNS, "size", "scale")]
    confidence: float
    pixel_scales: Annotated[np.ndarray | None, On(COLUMNS, "size", "scale")] = None

    def __post_init__(self) -> None:
        """Checks what may come from a damaged file."""
        probability("confidence", self.confidence)
        if self.class_scales.shape[1:] != (1, 3):
            raise ValueError(f"'class_scales' has the shape {self.class_scales.shape}")

    @property
    def chosen_count(self) -> int:
        return self.class_variances.shape[1]

    @property
    def threshold(self) -> float:
        return 1 - self.confidence

    def predict(self, x: np.ndarray) -> np.ndarray:
        arrays = self.class_means, self.class_loadings, self.class_variances, self.class_scales
        return _probabilities([ClassModel(*own) for own in zip(*arrays, strict=True)], x, 1)[:, 0]

    def predictor(self, treated: Treated, inputs: Inputs, width: int) -> PerSpectrum:
        models = self
        if self.pixel_scales is None:
            warn_of_pixels(treated, inputs, 'classed as "none of these"')
        elif not are_objects(treated.labels.spectra):
            models = replace(self, class_scales=self.pixel_scales)
        return Fitted.predictor(models, treated, inputs, width)

    def for_pixels(self, sample: Callable[[], np.ndarray]) -> Self:
        """Each pixel counts for the class that is likeliest, given the noise that all share."""
        x, scales = sample(), self.class_scales.copy()
        each = list(zip(self.class_means, self.class_loadings, self.class_variances, strict=True))
        t2, q = np.array([_distances(x - mean, *own) for mean, *own in each])[..., -1].swapaxes(
            0, 1
        )
        floors = _ROUNDING * self.class_variances.sum(axis=1)
        noise = np.median(q.min(axis=0)) / max(x.shape[1] - self.chosen_count, 1) + floors.max()
        within = [_distances(x - m, p, variances + noise)[0][:, -1] for m, p, variances in each]
        nearest = (q / noise + within).argmin(axis=0)
        counts = np.bincount(nearest, minlength=len(scales))
        for k in np.flatnonzero(counts >= _FEWEST_PIXELS):
            scales[k] = _scales(t2[k, nearest == k, None], q[k, nearest == k, None], floors[k])
        if lacking := int((counts < _FEWEST_PIXELS).sum()):
            warn(
                f"{lacking} of the {len(scales)} classes have fewer than {_FEWEST_PIXELS} of these "
                "pixels, and keep the limits of the calibration, which may turn their pixels away. "
                "Give limits_from scans of every class."
            )
        return replace(self, pixel_scales=scales)


@dataclass(frozen=True)
class SIMCA(CountingMethod):
    # Its probabilities do not sum to 1, and a mean would lose "none of these".
    is_searchable = False

    most: int = 10
    confidence: float = 0.95

    @classmethod
    def of(cls, *sizes: Any, confidence: Any = 0.95, **others: Any) -> Self:
        return super().of(*sizes, confidence=probability("confidence", confidence), **others)

    def calibrate(self, data: TreatedSet) -> Outcome:
        table = data.table
        most = min(self.wanted or self.most, table.x.shape[1])
        models = _sound_class_models(table, most)
        count = max(int(model.loadings.any(axis=1).sum()) for model in models)
        if self.wanted and self.wanted > count:
            raise DataError(
                f"n_components={self.wanted} is too many: no class supports more than {count}. "
                "Ask for fewer."
            )
        models, parts = _with_refitted_scales(models, data), []
        for train, test in data.folds:
            seen = data.table_in(train, test)
            own = _class_models(seen.at(train), count)
            own = _with_refitted_scales(own, data.only(train)) if data.learns else own
            parts.append(_probabilities(own, seen.x[test], count))
        held_out = data.pooled(parts)
        chosen = count
        if held_out is not None:
            accuracy = _accuracy(held_out.predicted, table.y, self.confidence)
            held_out = held_out._replace(accuracy=accuracy)
            chosen = self.wanted or held_out.fewest_by_accuracy(table.y)
        kept = [
            (m.mean, m.loadings[:chosen], m.variances[:chosen], m.scales[chosen - 1 : chosen])
            for m in models
        ]
        means, loadings, variances, scales = map(np.array, zip(*kept, strict=True))
        fitted = ClassModels(means, loadings, variances, scales, self.confidence)
        return Outcome(fitted, _probabilities(models, table.x, most)[:, :count], held_out, chosen)

    def components(self, data: TreatedSet, inputs: Inputs, outcome: Outcome) -> Components:
        return global_components(data, inputs, outcome.chosen)


class SIMCAModel(Classifier):
    """Soft independent modelling of class analogy (SIMCA): a PCA for each class.

    Fit one with ``da.nir.simca``, or read a saved one with ``sx.load``. Its accuracy counts "none
    of these" as wrong for a known class, so expect no more than the `confidence`.

    Its `scores`, `loadings` and `n_components` are those of a PLS of all the calibration spectra,
    with as many components as each class, which gives T² and Q.

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> forage.nir.simca("species", 4).evaluate(forage).predicted_label.values.tolist()
    ['clover', 'grass', 'lucerne', 'none of these']
    """

    kind, title = "simca", "soft independent modelling of class analogy"
    _method, _state = SIMCA, ClassModels
    _parts: Parts[ClassModels]

    @property
    def confidence(self) -> float:
        """The share of its own members that a class should accept."""
        return self._parts.fitted.confidence

    @property
    def rmsecv(self) -> xr.DataArray:
        """SIMCA has no RMSECV, since its probabilities do not aim at 0 or 1. Use `accuracy_cv`."""
        raise NotHeldError("A SIMCA model has no RMSECV. See its metrics, or plot.confusion().")

    def _probabilities(self, treated: Treated) -> Any:
        return self._parts.predicted(treated)

    def _settings(self) -> dict[str, str]:
        fitted = self._parts.fitted
        counts = fitted.class_loadings.any(axis=2).sum(axis=1)
        each = f"{counts[0]} in each class" if not np.ptp(counts) else ", ".join(map(str, counts))
        return {
            "components": each,
            "none of these": f"where no class has a probability of {fitted.threshold:.3g}",
        }


def _sound_class_models(table: Table, count: int) -> list[ClassModel]:
    """A model of every class, or an error that names those with too few spectra."""
    models = _class_models(table, count)
    lacking = np.array([model is None for model in models]) | (table.y.sum(axis=0) < _FEWEST)
    if lacking.any():
        assert table.classes is not None
        raise DataError(
            f"SIMCA needs at least {_FEWEST} different spectra of each class, which "
            f"{listed(table.classes.labels[lacking].tolist())} lacks. Add spectra, leave the "
            "class out, or use lda."
        )
    return [model for model in models if model is not None]


def _class_models(table: Table, count: int) -> list[ClassModel | None]:
    groups = np.arange(len(table.x)) if table.groups is None else table.groups
    return [_class_model(table.x[members], groups[members], count) for members in table.y.T > 0]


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
    folds = interleaved(len(x), _INNER_FOLDS, groups if np.ptp(groups) else None)
    kept = max(1, min(count, len(leading), min(len(others) for others, _ in folds) - 2))
    t2, q = np.zeros((2, len(x), kept))
    for others, own in folds:
        centre = scores[others].mean(axis=0)
        refitted = _padded(*_pca(scores[others] - centre, kept), kept)
        t2[own], q[own] = _distances(scores[own] - centre, *refitted)
    scales = _scales(t2, q + beyond, _ROUNDING * variances.sum())
    scales = scales[np.minimum(np.arange(count), kept - 1)]
    return ClassModel(mean, *_padded(leading[:kept], variances[:kept], count), scales)


def _with_refitted_scales(models: list[Any], data: TreatedSet) -> list[Any]:
    """With limits from spectra that the pre-treatment has not learned from either."""
    if not data.learns:
        return models
    counts = [0 if model is None else int(model.loadings.any(axis=1).sum()) for model in models]
    found: list[list[np.ndarray]] = [[] for _ in models]
    for table, [(train, test)] in data.tables_for_limits():
        for members, kept, own in zip(table.y.T > 0, counts, found, strict=True):
            others, new = table.x[train[members[train]]], table.x[test[members[test]]]
            if kept and len(others) > 2 and np.ptp(others, axis=0).any():
                centre = others.mean(axis=0)
                refitted = _padded(*_pca(others - centre, kept), kept)
                own.append(np.array(_distances(new - centre, *refitted)))
    refitted_models = []
    for model, kept, own in zip(models, counts, found, strict=True):
        if sum(part.shape[1] for part in own) >= _FEWEST:
            t2, q = np.concatenate(own, axis=1)
            scales = _scales(t2, q, _ROUNDING * model.variances[:kept].sum())
            model = model._replace(
                scales=scales[np.minimum(np.arange(len(model.scales)), kept - 1)]
            )
        refitted_models.append(model)
    return refitted_models


def _scales(t2: np.ndarray, q: np.ndarray, rounding: float) -> np.ndarray:
    """`ClassModel.scales` for members with these (spectra, numbers of components) distances.

    Where the components leave nothing, Q is only `rounding`, and adds nothing for members.
    """
    t2_factor, q_factor = _as_chi_square(t2)[0], _as_chi_square(q)[0]
    q_factor = np.where(q.mean(axis=0) > rounding, q_factor, 1e-3 / rounding)
    factor, freedom = _as_chi_square(t2_factor * t2 + q_factor * q)
    return np.column_stack([factor * t2_factor, factor * q_factor, freedom])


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
    """Filled up to `count` with components that add nothing to T² and take nothing from Q."""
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


def _probabilities(models: Sequence[ClassModel | None], new: np.ndarray, count: int) -> np.ndarray:
    """(spectra, `count` numbers of components, classes)"""
    never = np.zeros((len(new), count))
    return np.stack([never if m is None else m.probabilities(new) for m in models], axis=2)


def _accuracy(probabilities: np.ndarray, y: np.ndarray, confidence: float) -> np.ndarray:
    """For each number of components, with "none of these" as a mistake."""
    tested = np.isfinite(probabilities[:, 0, 0])
    probabilities, true = probabilities[tested], y[tested].argmax(axis=1)[:, None]
    right = (probabilities.argmax(axis=2) == true) & (probabilities.max(axis=2) >= 1 - confidence)
    return np.asarray(right.mean(axis=0))
