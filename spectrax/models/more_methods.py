"""The models beyond PCA and the linear ones, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase
from spectrax.models.model_methods import _fit, _shared_parameters

if TYPE_CHECKING:
    from spectrax.models.kernel_ridge import KernelRidgeModel
    from spectrax.models.lda import LDAModel
    from spectrax.models.local_pls import LocalPLSModel
    from spectrax.models.simca import SIMCAModel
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

    @_shared_parameters
    def lda(
        self,
        labels: Any,
        priors: Any = None,
        *,
        shrinkage: float | Literal["auto"] | None = None,
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> LDAModel:
        """Linear discriminant analysis, by scikit-learn (Fisher 1936; Hastie et al. 2009).

        Each class is taken to be normal, with its own mean μ and a covariance Σ that all share.
        Its probability is then proportional to prior × exp(xᵀΣ⁻¹μ − μᵀΣ⁻¹μ / 2).

        Parameters
        ----------
        labels : str or DataArray
            The classes, as for `plsda`.
        priors : "equal", dict or list, optional
            How common each class is among the spectra to come. A list follows the sorted classes.
            By default, each is as common as in the calibration.
        shrinkage : float or "auto", optional
            The share, from 0 to 1, by which Σ is drawn towards a diagonal. ``"auto"`` is Ledoit
            and Wolf's (2004). Try it unless there are several times as many spectra as bands.
        <shared>

        Returns
        -------
        LDAModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.lda("species", preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).accuracy > 0.8)
        True
        """
        settings = {"priors": priors, "shrinkage": shrinkage, "cv": cv, "groups": groups}
        return _fit(self._obj, "lda", labels, preprocess, dim, variable, **settings)

    @_shared_parameters
    def simca(
        self,
        labels: Any,
        n_components: int | Literal["auto"] = "auto",
        *,
        confidence: float = 0.95,
        max_components: int = 10,
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> SIMCAModel:
        """A PCA for each class, so that a spectrum may belong to none of them (Wold 1976).

        A spectrum's distance from a class is N·T² / T²₀ + M·Q / Q₀, where T²₀ and Q₀ are the
        members' means, and N and M their degrees of freedom, 2·mean² / variance (Pomerantsev and
        Rodionova 2014). All four come from held-out members, as does the scaled χ² that turns
        the distance into a probability. The most probable class wins. If its probability is
        under 1 − `confidence`, the answer is ``"none of these"``, or −1 among numbered classes.

        Parameters
        ----------
        labels : str or DataArray
            The classes, as for `plsda`. Each needs at least 5 spectra.
        n_components : int or "auto"
            The components of each class; a small class gets as many as it supports. ``"auto"``
            takes the fewest whose cross-validated accuracy is near the best, as `plsda`.
        confidence : float
            The share of its own members that a class should accept.
        max_components : int
            The most that ``"auto"`` tries.
        <shared>

        Returns
        -------
        SIMCAModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.simca("species", preprocess="snv")
        >>> model.predict(forage[0] + 0.1 * np.sin(forage.wavelength)).item()
        'none of these'
        """
        settings = {"count": n_components, "most": max_components, "confidence": confidence}
        shared = {"cv": cv, "groups": groups}
        return _fit(self._obj, "simca", labels, preprocess, dim, variable, **settings, **shared)

    @_shared_parameters
    def estimator(
        self,
        estimator: Any,
        y: Any,
        *,
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Any:
        """Any scikit-learn regressor or classifier, with the checks, labels and maps of a model.

        Parameters
        ----------
        estimator
            Such as ``SVC(C=100)``, a scikit-learn pipeline or a ``GridSearchCV``. It is left as
            it is: a clone is fitted, and another in each fold. A search that splits its spectra
            again is not told of the `groups`.
        y : str, DataArray or list of those
            Reference values as for `pls` or, for a classifier, classes as for `plsda`.
        <shared>

        Returns
        -------
        EstimatorModel
            With the methods of a regression or of a classifier. It cannot be saved.

        Examples
        --------
        >>> from sklearn.svm import SVC
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.estimator(SVC(C=100), "species", preprocess="snv | autoscale")
        >>> model.predict(forage).name
        'species_predicted'
        """
        from spectrax.models.estimator import kind_for
        from spectrax.models.new_spectra import as_pipeline

        kind, given = kind_for(estimator), spectra_of(self._obj, variable, dim)
        pipelines = [as_pipeline(preprocess)]
        return kind._calibrate(*given, y, pipelines, cv, groups, estimator=estimator)[0]
