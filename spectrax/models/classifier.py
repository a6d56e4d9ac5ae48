"""Models that predict classes, from a number for each class of which the largest wins."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spectrax.base.checks import flag, listed, y_or_labels
from spectrax.base.errors import DataError
from spectrax.labels.flags import (
    CLASS_MAP_ENCODING,
    CODE,
    as_classes,
    layer_names,
    names_coordinate,
    names_of,
)
from spectrax.labels.per_spectrum import known_classes, per_spectrum, require_references
from spectrax.labels.results import LAYERS, Variables, marked_as_layers, only_variable
from spectrax.models.fitting.method import Method
from spectrax.models.model import Model
from spectrax.models.parts.inputs import Spectra, Treated
from spectrax.models.parts.targets import LABEL, Classes
from spectrax.models.parts.validation import own_pairs

# Of the factor's logarithm. Scores are of the order of 1, so this runs from flat to certain.
_BOUNDS = (-7.0, 7.0)


class Classifier(Model):
    """What all models of classes have in common, such as `PLSDAModel` and `LDAModel`.

    Their results for each class lie along the dimension ``label``.
    """

    _predicts = Classes
    # What fits it. An ensemble has none.
    _method: ClassVar[type[Method] | None] = None

    @property
    def classes(self) -> xr.DataArray:
        """The classes that the model was fitted to, in sorted order."""
        labels = self._target.labels
        return xr.DataArray(labels, {LABEL: labels}, [LABEL], name="classes")

    @property
    def answers(self) -> xr.DataArray:
        """All that `predict` may answer, with the ``code`` and the ``name`` of each on a map.

        They are the classes, and for SIMCA "none of these". The array has the name of the labels.
        """
        labels, codes, _ = self._target.answers
        names = self._target.answer_names
        coords = {LABEL: labels, "code": (LABEL, codes), "name": (LABEL, names)}
        return xr.DataArray(labels, coords, [LABEL], name=self._target.name)

    @property
    def accuracy_cv(self) -> xr.DataArray:
        """The share of the spectra that cross-validation put in the right class.

        PLS-DA and SIMCA give it for each number of components that they tried, along ``component``.
        For every kind, ``metrics.accuracy`` is the accuracy of the settings in use.
        """
        return self._parts.validated().figure("accuracy_cv")

    @property
    def rmsecv(self) -> xr.DataArray:
        """The cross-validated error of each class's indicator or probability against 0 or 1."""
        return self._parts.validated().figure("rmsecv")

    @property
    def calibration(self) -> xr.Dataset:
        """The calibration spectra's ``measured``, ``fitted`` and ``cross_validated`` classes.

        ``calibrate(..., nested=True)`` adds the ``nested`` predictions.
        """
        return self._parts.calibration(self._history())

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
        treated = self._parts.treat(spectra, dim, variable)
        return only_variable(self._classified(treated, self._parts.predicted(treated), codes, {}))

    def probabilities(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """Each class's probability, along ``label``: lazy maps for a lazy cube.

        Where ``label`` holds the codes of named classes, ``label_name`` holds their names.

        They sum to 1, except for SIMCA. There each is the chance that a member of the class lies
        at least as far from it as this spectrum, so all may be small, or several large.

        LDA, SIMCA and scikit-learn's classifiers give their own. For PLS-DA and ensembles they are
        exp(β·s) / Σ exp(β·s), for the classes' predicted indicators s. The one factor β maximises
        the likelihood of the cross-validated predictions, so the most probable class is the one
        that `predict` gives. This scaling is our own. On a few dozen spectra it may be too sharp by
        chance. If a rare class is seldom predicted, its probabilities are too low as well, so
        calibrate with ``priors``. They do not hold for a spectrum that `outliers` flags.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.plsda("species").probabilities(forage).dims
        ('sample', 'label')
        """
        treated = self._parts.treat(spectra, dim, variable)
        return self._by_class(
            treated, "probabilities", self._probabilities(treated), "class probability"
        )

    @y_or_labels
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
            same name as in the calibration. Named classes are matched by name, so two class maps
            may number them differently.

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
        treated = self._parts.treat_table(spectra, dim, variable)
        return self._target.confusion(*self._referenced(treated, labels)[1:])

    @y_or_labels
    def pairs(
        self,
        spectra: Spectra | None = None,
        labels: Any = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The ``measured`` and ``predicted`` class of each spectrum that `evaluate` would use.

        Without spectra, they are the calibration's: cross-validated, or fitted if the model has
        ``cv=None``. The attribute ``kind`` says which.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage[:90].nir.plsda("species").pairs(forage[90:]).sizes
        Frozen({'sample': 30})
        """
        if spectra is None:
            return own_pairs(self.calibration, labels)
        treated = self._parts.treat_table(spectra, dim, variable)
        rows, measured, predicted = self._referenced(treated, labels)
        attrs = {"long_name": self._target.name}
        variables = {"measured": (measured, attrs), "predicted": (predicted, attrs)}
        return self._results(treated.labels_at(rows), variables).assign_attrs(kind="predicted")

    @property
    def _target(self) -> Classes:
        target = self._parts.validated().target
        assert isinstance(target, Classes)
        return target

    def _referenced(
        self, treated: Treated, labels: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flat positions that have a known class and a prediction, and those two as labels."""
        target, (spectra, axis) = self._target, treated
        if labels is None:
            require_references(spectra, axis.dim, [target.name])
        given = per_spectrum(spectra, axis.dim, target.name if labels is None else labels, "labels")
        positions, found = known_classes(given, "labels")
        found = target.matched(as_classes(found), names_of(given))
        # Strangers alone are a fair test of a model that can turn them away.
        comparable = target.threshold is not None and found.dtype.kind == target.labels.dtype.kind
        if found.size and not comparable and not set(found.tolist()) & set(target.columns):
            raise DataError(
                f"The model's classes are {listed(target.names)}, but the labels are others, "
                f"such as {listed([*names_of(given).values()][:5] or found[:5].tolist())}."
            )
        rows, predicted = self._parts.predicted_where(treated, positions >= 0)
        return rows, found[positions[rows]], target.labels_for_complete(predicted)

    def _probabilities(self, treated: Treated) -> Any:
        """A kind whose columns are probabilities already gives those."""
        measured, priors = self._parts.validated().measured, self._target.prior_shares
        sharpness = fit_sharpness(self._parts.unseen(), measured, priors)
        return softmax(sharpness * self._parts.predicted(treated))

    def _by_class(self, treated: Treated, name: str, values: Any, long_name: str) -> xr.DataArray:
        """A value for each spectrum and class, labelled."""
        names, codes = self._target.names, self._target.columns
        named = {} if names == codes else layer_names(codes, map(str, names))
        attrs = {"long_name": long_name, LAYERS: LABEL} | named
        variables: Variables = {name: (values.astype(treated.dtype), attrs)}
        labels = marked_as_layers(self.classes.variable, **named)
        result = only_variable(self._results(treated, variables, labels))
        if not named:
            return result
        return result.assign_coords({names_coordinate(LABEL): (LABEL, list(map(str, names)))})

    def _applied(self, treated: Treated, confidence: float) -> xr.Dataset:
        columns, distances, _ = self._parts.assessed(treated, confidence)
        return self._classified(treated, columns, None, distances)

    def _classified(
        self, treated: Treated, columns: Any, codes: bool | None, beside: Variables
    ) -> xr.Dataset:
        """Each spectrum's class as `predict` gives it, and the variables `beside` it."""
        target = self._target
        name = f"{target.name}_predicted"
        attrs: dict[str, Any] = {"long_name": f"predicted {target.name}"}
        if not (treated.labels.spectra.ndim > 2 if codes is None else codes):
            first = {name: (target.labels_for(columns), attrs | target.label_flags)}
            return self._results(treated, first | beside)
        attrs |= target.flags(CODE.dtype)
        choices = np.append(target.answers.codes, np.nan).astype(np.float32)
        result = self._results(treated, {name: (target.winners(choices, columns), attrs)} | beside)
        result[name].encoding.update(CLASS_MAP_ENCODING)
        return result


def softmax(scores: Any) -> Any:
    """exp(s) / Σ exp(s) along the last axis. Lazy if `scores` is."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def fit_sharpness(scores: np.ndarray, indicators: np.ndarray, priors: np.ndarray | None) -> float:
    """The β for which softmax(β · held-out scores) makes the known classes most likely.

    Each of the n members of a class counts as (n + 1) / (n + 2) sure, by Laplace's rule of
    succession, so that a few spectra without a mistake do not give certainty. With `priors`, each
    class as a whole counts by its own. Rows of NaN, which were not tested, are left out.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    tested = np.isfinite(scores).all(axis=1)
    scores, indicators = scores[tested], indicators[tested]
    members = indicators @ indicators.sum(axis=0)
    doubt = (1 / (members + 2))[:, None]
    wanted = np.where(indicators > 0, 1 - doubt, doubt / (scores.shape[1] - 1))
    if priors is not None:
        wanted *= (indicators @ priors / members)[:, None]

    def loss(logarithm: float) -> float:
        return -float((wanted * log_softmax(np.exp(logarithm) * scores, axis=1)).sum())

    return float(np.exp(minimize_scalar(loss, bounds=_BOUNDS, method="bounded").x))
