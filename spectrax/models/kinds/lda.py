"""Linear discriminant analysis."""

import warnings
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, number, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.models.classifier import Classifier, softmax
from spectrax.models.fitting.cross_validation import Table, TreatedSet
from spectrax.models.fitting.method import Method, Tuned
from spectrax.models.parts.inputs import Treated
from spectrax.models.parts.stored import BANDS, COLUMNS, On
from spectrax.models.parts.targets import Classes
from spectrax.models.parts.whole import Fitted, Parts

# The logarithm of the probability of a class that a fold lacks.
_NEVER = -1e300
# The spectra for each band that a covariance matrix needs, unless it is shrunk.
_PER_BAND = 3


@dataclass(frozen=True, eq=False)
class Discriminants(Fitted):
    coefficients: Annotated[np.ndarray, On(BANDS, COLUMNS, fill=0)]
    intercept: Annotated[np.ndarray, On(COLUMNS)]
    priors: Annotated[np.ndarray, On(COLUMNS)]
    shrinkage: float | str | None

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(softmax(x @ self.coefficients + self.intercept))


@dataclass(frozen=True)
class LDA(Method):
    searched_for = (Classes,)

    shrinkage: float | str | None = None

    @classmethod
    def of(cls, shrinkage: Any = None, **others: Any) -> Self:
        if isinstance(shrinkage, str):
            choice("shrinkage, unless it is a number,", shrinkage, ["auto"])
        elif shrinkage is not None and not 0 <= (shrinkage := number("shrinkage", shrinkage)) <= 1:
            raise ArgumentError(f"shrinkage must lie between 0 and 1, got {shown(shrinkage)}.")
        return cls(shrinkage or None, **others)

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return _PER_BAND * bands

    def fit(self, table: Table) -> Discriminants:
        assert table.classes is not None
        priors = table.classes.prior_shares
        coefficients, intercept = _discriminants(table.x, table.y, priors, self.shrinkage)
        shares = table.y.mean(axis=0) if priors is None else priors
        return Discriminants(coefficients, intercept, shares, self.shrinkage)

    def tune(self, data: TreatedSet, is_screened: bool) -> Tuned:
        """The shape of the table decides, also where a part of it had another."""
        count, bands = data.table.x.shape
        return Method.tune(LDA(None if count >= _PER_BAND * bands else "auto"), data, True)

    def describe(self) -> str:
        return f"shrinkage {self.shrinkage or 'none'}"


class LDAModel(Classifier):
    """A linear discriminant analysis (LDA).

    Fit one with ``da.nir.lda``, or read a saved one with ``sx.load``.

    Its `scores`, `loadings` and `n_components` are those of a PLS of all the calibration spectra,
    with up to 10 components, which gives T² and Q.

    Examples
    --------
    >>> sx.simulate.forage().nir.lda("species", "equal").priors.values.round(2)
    array([0.33, 0.33, 0.33])
    """

    kind, title = "lda", "linear discriminant analysis"
    _method, _state = LDA, Discriminants
    _parts: Parts[Discriminants]

    @property
    def coefficients(self) -> xr.DataArray:
        """The coefficient of each band in each class's discriminant function.

        Pre-treated spectra @ coefficients + intercept is the logarithm of each class's probability,
        up to a constant for each spectrum.
        """
        return self._parts.labelled(self._parts.fitted, "coefficients")

    @property
    def intercept(self) -> xr.DataArray:
        """Each class's discriminant function for a pre-treated spectrum of zeros."""
        return self._parts.labelled(self._parts.fitted, "intercept")

    @property
    def priors(self) -> xr.DataArray:
        """Each class's probability before a spectrum is seen."""
        return self._parts.labelled(self._parts.fitted, "priors")

    def _probabilities(self, treated: Treated) -> Any:
        return self._parts.predicted(treated)

    def _settings(self) -> dict[str, str]:
        fitted = self._parts.fitted
        return {
            "priors": ", ".join(f"{prior:.3g}" for prior in fitted.priors),
            "shrinkage": str(fitted.shrinkage or "none"),
        }


def _discriminants(
    x: np.ndarray, y: np.ndarray, priors: np.ndarray | None, shrinkage: Any
) -> tuple[np.ndarray, np.ndarray]:
    """(bands, classes) coefficients, and an intercept for each class."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    counts, mean, positions = y.sum(axis=0), x.mean(axis=0), y.argmax(axis=1)
    present = np.flatnonzero(counts)
    coefficients, intercept = np.zeros((x.shape[1], len(counts))), np.where(counts, 0.0, _NEVER)
    if len(present) < 2:
        return coefficients, intercept
    if not any(np.ptp(x[positions == k], axis=0).any() for k in present):
        raise DataError(
            f"Among {len(x)} training spectra, none differs from the others of its class, so LDA "
            "cannot estimate their spread. Give each class several spectra."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one sample available|The number of unique classes")
        solver = "lsqr" if shrinkage else "svd"
        fitted = LinearDiscriminantAnalysis(solver, shrinkage).fit(x - mean, positions)
    # Of two classes, scikit-learn gives only the second's advantage over the first.
    halves = np.array([-0.5, 0.5]) if len(present) == 2 else 1
    coefficients[:, present] = fitted.coef_.T * halves
    intercept[present] = fitted.intercept_ * halves
    if priors is not None:  # added here, since its solvers differ in what else they change
        intercept[present] += np.log(priors[present] / counts[present])
    return coefficients, intercept - mean @ coefficients
