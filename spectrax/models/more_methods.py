"""The models beyond PCA and the linear ones, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

from spectrax.labels.variables import AccessorBase
from spectrax.models.model_methods import _fit, _shared_parameters

if TYPE_CHECKING:
    from spectrax.models.kernel_ridge import KernelRidgeModel
    from spectrax.models.local_pls import LocalPLSModel
    from spectrax.pipeline.pipeline import Pipeline


class MoreModelMethods(AccessorBase):
    __slots__ = ()

    @_shared_parameters
    def local_pls(
        self,
        y: Any,
        neighbours: int = 100,
        n_components: int | tuple[int, int] = (4, 15),
        pcs: int = 10,
        h: float = 2,
        *,
        method: Literal["lwplsr", "shenk"] = "lwplsr",
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> LocalPLSModel:
        """A weighted PLS for each new spectrum, on its nearest calibration spectra.

        The distance d is Mahalanobis's, on the scores of a global PLS. A neighbour's weight is
        exp(−(d − min d) / (h·MAD)), where MAD is 1.4826 times the median absolute deviation of
        the neighbours' distances. It is 0 from their median + 4 MAD on, and then at least 1e-5
        (Lesnoff, Metz and Roger 2020). Several responses share the neighbours, but not the PLS.

        Parameters
        ----------
        <y>
        neighbours : int
            How many spectra each local model uses. A smaller table is used whole.
        n_components : int or (int, int)
            The components of each local model, or the fewest and the most to average.
        pcs : int
            The components of the global PLS.
        h : float
            The smaller it is, the faster the weights fall with distance.
        method : {"lwplsr", "shenk"}
            ``"shenk"`` is LOCAL (Shenk, Westerhaus and Berzaghi 1997). The neighbours are the
            best correlated spectra, and count equally. Each number of components is weighted by
            1 / (the RMS of its coefficients × the RMS of the new spectrum's residual).
        <shared>

        Returns
        -------
        LocalPLSModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.local_pls("nitrogen", 60, preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        settings = {"neighbours": neighbours, "n_components": n_components, "pcs": pcs, "h": h}
        shared = {"method": method, "cv": cv, "groups": groups}
        return _fit(self._obj, "local_pls", y, preprocess, dim, variable, **settings, **shared)

    @_shared_parameters
    def kernel_ridge(
        self,
        y: Any,
        gamma: float | Literal["auto"] = "auto",
        alpha: float | Literal["auto"] = "auto",
        *,
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> KernelRidgeModel:
        """Ridge regression with a Gaussian kernel, for a y that is not linear in the spectra.

        The prediction is b + Σ wᵢ exp(−gamma·dᵢ² / median d²), for the Euclidean distances dᵢ to
        the calibration spectra and the median over their pairs. The weights solve
        (K + alpha·I) w + b = y with Σ w = 0 (Suykens et al. 2002). With over 2,000 spectra, the
        sum runs over 1,000 of them and is fitted to all (Williams and Seeger 2001).

        Parameters
        ----------
        <y>
        gamma, alpha : float or "auto"
            ``"auto"`` takes what best predicts each spectrum, or each of the `groups`, when it
            is left out. Each fold tunes for itself, up to ten folds of 1,000 spectra. Beyond
            that the folds share one tuning, and the model says that its RMSECV is optimistic.
        <shared>

        Returns
        -------
        KernelRidgeModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.kernel_ridge("nitrogen", preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        settings = {"gamma": gamma, "alpha": alpha, "cv": cv, "groups": groups}
        return _fit(self._obj, "kernel_ridge", y, preprocess, dim, variable, **settings)
