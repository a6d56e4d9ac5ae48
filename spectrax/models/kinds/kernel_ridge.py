"""Kernel ridge regression, as a kind of model."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np

from spectrax.base.checks import choice, positive
from spectrax.base.errors import DataError
from spectrax.models.fitting.cross_validation import Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome, Tuned
from spectrax.models.parts.fitted import Fitted
from spectrax.models.parts.stored import COLUMNS, USED_BANDS, On
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.parts.whole import Parts
from spectrax.models.regressor import Regressor
from spectrax.stats.gaussian_ridge import CENTRES, MOST_EXACT, KernelTable, Ridge, fit_ridge

_FEWEST = 5
# Folds × spectra², up to which each fold tunes for itself: ten folds of 1,000 spectra.
_MOST_RETUNED = 10**7
# The tuned penalty first, and then those that another sample of spectra might have preferred.
_OTHER_ALPHAS = (1, 0.1, 0.3, 3, 10)


@dataclass(frozen=True, eq=False)
class KernelWeights(Fitted):
    """A `Ridge`, with the names of the settings that were `tuned`, and whether in each fold."""

    centres: Annotated[np.ndarray, On("row", USED_BANDS)]
    kernel_weights: Annotated[np.ndarray, On("row", COLUMNS)]
    kernel_intercept: Annotated[np.ndarray, On(COLUMNS)]
    gamma: float
    alpha: float
    median: float
    tuned: list[str]
    retuned: bool

    def __post_init__(self) -> None:
        for name in ("gamma", "alpha", "median"):  # they may come from a damaged file
            positive(name, getattr(self, name))

    def predict(self, x: np.ndarray) -> np.ndarray:
        weights = self.centres, self.kernel_weights, self.kernel_intercept
        return Ridge(*weights, self.gamma, self.alpha, self.median).predict(x)


@dataclass(frozen=True)
class KernelRidge(Method):
    """A setting that is None is tuned."""

    searched_for = (Responses, Classes)

    gamma: float | None = None
    alpha: float | None = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        for name, value in given.items():
            if isinstance(value, str):
                choice(f"{name}, unless it is a number,", value, ["auto"])
        return cls(**{k: float(positive(k, v)) for k, v in given.items() if not isinstance(v, str)})

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 15

    def fit(self, table: Table) -> KernelWeights:
        ridge = fit_ridge(table.x, table.y, table.groups, self.gamma, self.alpha)
        tuned = [name for name in ("gamma", "alpha") if getattr(self, name) is None]
        return KernelWeights(ridge.centres.copy(), *ridge[1:], tuned, retuned=True)

    def calibrate(self, data: TreatedSet) -> Outcome:
        x = data.table.x
        if len(x) < _FEWEST:
            raise DataError(
                f"Kernel ridge needs at least {_FEWEST} spectra, but there are {len(x)}."
            )
        retuned = len(data.folds) * len(x) ** 2 <= _MOST_RETUNED
        fitted = replace(self.fit(data.table), retuned=retuned)
        in_folds = self if retuned else KernelRidge(fitted.gamma, fitted.alpha)
        return Outcome(fitted, fitted.predict(x)[:, None], in_folds.cross_validate(data))

    def tune(self, data: TreatedSet, is_screened: bool) -> Tuned:
        """One decomposition tunes it, and predicts for the folds too if they share a table."""
        x, y, groups, _, _ = data.table
        found, alpha = KernelTable(x, y).tuned(groups, self.gamma)
        method = KernelRidge(found.gamma, alpha)
        if data.learns:
            held_out = method.cross_validate(data)
        else:
            factors = (1,) if is_screened else _OTHER_ALPHAS
            each = [found.held_out(alpha * factor, data.folds) for factor in factors]
            held_out = data.pooled([np.stack(parts, axis=1) for parts in zip(*each, strict=True)])
        assert held_out is not None
        words = f"gamma {found.gamma:.3g}, alpha {alpha:.3g}"
        return Tuned(method, words, held_out.only(0), held_out.predicted)

    def remark(self, n_spectra: int) -> str | None:
        if n_spectra <= MOST_EXACT:
            return None
        return f"Kernel ridge was approximated around {CENTRES:,} of the spectra."


class KernelRidgeModel(Regressor):
    """Kernel ridge regression, as ``da.nir.kernel_ridge`` gives it.

    It holds its pre-treated calibration spectra. Its `scores`, `loadings` and `n_components` are
    those of the global PLS that flags outliers.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.kernel_ridge("nitrogen", 0.1, 1e-4)
    >>> model.gamma, model.alpha
    (0.1, 0.0001)
    """

    kind, title = "kernel_ridge", "kernel ridge regression"
    _method, _state = KernelRidge, KernelWeights
    _parts: Parts[KernelWeights]

    @property
    def gamma(self) -> float:
        """How fast the kernel falls, in units of the median squared distance between spectra."""
        return self._parts.fitted.gamma

    @property
    def alpha(self) -> float:
        """The ridge penalty, which is added to the diagonal of the kernel matrix."""
        return self._parts.fitted.alpha

    def _settings(self) -> dict[str, str]:
        fitted = self._parts.fitted
        lines = {"kernel": f"Gaussian, gamma {fitted.gamma:.3g}, alpha {fitted.alpha:.3g}"}
        if len(fitted.centres) < self.n_samples:
            lines["kernel"] += f", approximated around {len(fitted.centres)} of the spectra"
        if fitted.tuned:
            lines["tuned"] = " and ".join(fitted.tuned)
            if self._parts.validated().folds:
                once = " on all spectra, so the RMSECV is a little optimistic"
                lines["tuned"] += ", afresh in each fold" if fitted.retuned else once
        return lines
