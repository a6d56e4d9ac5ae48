"""Models, as accessor methods."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from spectrax.base.checks import y_or_labels
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase

if TYPE_CHECKING:
    from spectrax.models.kinds.gaussian_process import GaussianProcessModel
    from spectrax.models.kinds.kernel_ridge import KernelRidgeModel
    from spectrax.models.kinds.kmeans import KMeansModel
    from spectrax.models.kinds.lda import LDAModel
    from spectrax.models.kinds.linear import MLRModel, PCRModel, PLSDAModel, PLSModel
    from spectrax.models.kinds.local_pls import LocalPLSModel
    from spectrax.models.kinds.mnf import MNFModel
    from spectrax.models.kinds.pca import PCAModel
    from spectrax.models.kinds.simca import SIMCAModel
    from spectrax.models.kinds.table import Predictor
    from spectrax.pipeline.pipeline import Pipeline

F = TypeVar("F", bound=Callable[..., Any])

_PARAMETERS = """cv : int, "loo", "venetian", splitter or None
            A number of folds, a scikit-learn splitter, ``(train, test)`` pairs of positions, or
            None for no cross-validation. A number means what it does in scikit-learn: unshuffled
            blocks, stratified for classes. ``"loo"`` leaves out each spectrum or group in turn,
            and ``"venetian"`` every tenth.
        groups : str or DataArray, optional
            Spectra that must stay in one fold, such as replicates or the pixels of one leaf.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model keeps it, fits it afresh in each fold, and applies it to
            new spectra.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found."""

_Y = """y : str, DataArray or list of those
            Reference values, or the name of the coordinate or variable that holds them. They are
            matched to the spectra by coordinate. Only spectra with a value for every response
            are read, so a sparse map can calibrate a large cube."""

_WEIGHTS = """weights : str or DataArray, optional
            How much each spectrum counts in the fit and in the cross-validated figures. A weight
            of 2 counts like two copies, and one of 0 leaves the spectrum out."""

_PRIORS = """priors : "equal", dict or list, optional
            How much each class as a whole counts, in the fit and in the cross-validated accuracy.
            A list follows the sorted classes. By default each counts by its number of spectra, so
            that a rare class may never be predicted."""
_MARKS = {"<shared>": _PARAMETERS, "<y>": _Y, "<weights>": _WEIGHTS, "<priors>": _PRIORS}


class _Unstated(int):
    """A default that can be told from the same number given on purpose."""


def _shared_parameters(method: F) -> F:
    """Keeps each method's help complete, though the common part is written once."""
    if method.__doc__:
        # Python 3.13 and later strip the docstring's indentation.
        indent = "\n        " if "\n        Parameters" in method.__doc__ else "\n"
        for mark, text in _MARKS.items():
            method.__doc__ = method.__doc__.replace(mark, text.replace("\n        ", indent))
    return method


class ModelMethods(AccessorBase):
    __slots__ = ()

    def pca(
        self,
        n_components: int | float,
        preprocess: str | Pipeline | None = None,
        *,
        groups: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> PCAModel:
        """Principal component analysis: the eigenvectors of the bands' covariance.

        Bands are centred, not scaled. A lazy cube is read in one streaming pass, after any that
        `preprocess` needs to learn, and its scores stay lazy. Bands that no spectrum has are
        ignored; a spectrum that misses any other is left out, with a warning, and has NaN scores.

        Parameters
        ----------
        n_components : int or float
            A count or, under 1, the share of the variance to reach.
        groups : str or DataArray, optional
            In a table, the sample that each scan belongs to. Replicates are then held out together
            for the outlier limits, which would otherwise be too tight for a new sample.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model fits it, keeps it and applies it to new spectra.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        PCAModel

        Examples
        --------
        >>> model = sx.simulate.forage().nir.pca(0.99, preprocess="snv")
        >>> bool(model.explained_variance_ratio.sum() >= 0.99)
        True
        """
        from spectrax.models.kinds.pca import PCAModel

        given = spectra_of(self._obj, variable, dim)
        return PCAModel._fit(*given, n_components, preprocess, groups)

    def mnf(
        self,
        n_components: int,
        preprocess: str | Pipeline | None = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> MNFModel:
        """Minimum noise fraction: an image's components, in order of signal to noise.

        They solve S·w = λ·N·w with wᵀ·N·w = 1 (Green et al. 1988). S is the covariance of the
        pixels, and N is half that of each pixel's difference from its lower right neighbour.

        A lazy cube is read in one streaming pass. Missing bands are treated as in `pca`, and a
        difference counts only if both pixels do, so ``cube.where(mask)`` fits a part of an image.

        Parameters
        ----------
        n_components : int
            How many to keep. ``model.plot.eigenvalues()`` shows where the signal ends.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model fits it, keeps it and applies it to new spectra.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        MNFModel

        See Also
        --------
        pca : Components in order of variance, also of a table.

        Notes
        -----
        The noise comes from neighbouring pixels, so the spectra must be an image, and fine texture
        counts as noise too. There must be more pairs of neighbours than bands. With further
        dimensions beside ``y`` and ``x`` (or ``lat`` and ``lon``), such as time, all the images
        are pooled.

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 32, noise=0.01)
        >>> cube.nir.mnf(4).transform(cube).sizes
        Frozen({'y': 60, 'x': 80, 'component': 4})
        """
        from spectrax.models.kinds.mnf import MNFModel

        return MNFModel._fit(*spectra_of(self._obj, variable, dim), n_components, preprocess)

    def kmeans(
        self,
        n: int,
        seed: int = 0,
        preprocess: str | Pipeline | None = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> KMeansModel:
        """k-means: `n` centres that make Σ ‖spectrum − nearest centre‖² small (Lloyd 1982).

        scikit-learn finds them from k-means++ starts. Of more than 100,000 valid spectra, or than
        fit in 64 MiB as float64, it gets a random sample, which is the same in any chunks. Missing
        bands are treated as in `pca`.

        Parameters
        ----------
        n : int
            The number of clusters. They are numbered from 1, the largest first.
        seed : int
            Sets the random starts. The same seed gives the same clusters.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model fits it, keeps it and applies it to new spectra. Without
            one such as ``"snv"``, clusters mostly follow brightness.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        KMeansModel

        See Also
        --------
        spectral_angle : Match each spectrum with known ones.

        Notes
        -----
        With 256 bands, the sample holds 32,768 spectra. A material that covers only a few pixels
        of a large image may therefore get no cluster. A lazy cube is read up to three times.

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 32)
        >>> cube.nir.kmeans(3).predict(cube).attrs["flag_values"].tolist()
        [1, 2, 3]
        """
        from spectrax.models.kinds.kmeans import KMeansModel

        return KMeansModel._fit(*spectra_of(self._obj, variable, dim), n, preprocess, seed)

    @y_or_labels
    @_shared_parameters
    def pls(
        self,
        y: Any,
        n_components: int | Literal["auto"] = "auto",
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        *,
        max_components: int = 20,
        weights: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> PLSModel:
        """Partial least squares regression, with the results of NIPALS (Wold et al. 2001).

        Each component is the direction of largest covariance between what is left of the spectra
        and of `y`. Bands and responses are centred, not scaled.

        Parameters
        ----------
        <y>
        n_components : int or "auto"
            ``"auto"`` takes the fewest whose cross-validated mean square error is within a factor
            F(0.75; n, n) of the lowest, for n spectra (Haaland and Thomas 1988).
        max_components : int
            The most that ``"auto"`` tries.
        <weights>
        <shared>

        Returns
        -------
        PLSModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv | detrend")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        predictor = _predictor("pls", n_components=n_components, max_components=max_components)
        given = spectra_of(self._obj, variable, dim)
        return predictor.fit(given, y, preprocess, cv, groups, weights)

    @y_or_labels
    @_shared_parameters
    def pcr(
        self,
        y: Any,
        n_components: int | Literal["auto"] = "auto",
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        *,
        max_components: int = 20,
        weights: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> PCRModel:
        """Principal component regression: least squares of `y` on the first principal components.

        Parameters
        ----------
        <y>
        n_components : int or "auto"
            ``"auto"`` takes the fewest whose cross-validated error is near the lowest, as `pls`.
        max_components : int
            The most that ``"auto"`` tries.
        <weights>
        <shared>

        Returns
        -------
        PCRModel

        Examples
        --------
        >>> bool(sx.simulate.forage().nir.pcr("nitrogen", preprocess="snv").r2 > 0.9)
        True
        """
        predictor = _predictor("pcr", n_components=n_components, max_components=max_components)
        given = spectra_of(self._obj, variable, dim)
        return predictor.fit(given, y, preprocess, cv, groups, weights)

    @y_or_labels
    @_shared_parameters
    def plsda(
        self,
        labels: Any,
        n_components: int | Literal["auto"] = "auto",
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        *,
        max_components: int = 20,
        weights: Any = None,
        priors: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> PLSDAModel:
        """PLS discriminant analysis: PLS on a 0/1 indicator per class (Barker and Rayens 2003).

        A spectrum gets the class whose predicted indicator is largest.

        Parameters
        ----------
        labels : str or DataArray
            Classes as text, whole numbers or booleans, or the name of the coordinate or variable
            that holds them. Spectra labelled NaN, None or ``""`` are not read.
        n_components : int or "auto"
            ``"auto"`` takes the fewest whose cross-validated accuracy is within one standard
            error, √(a(1 − a) / n), of the best accuracy a.
        max_components : int
            The most that ``"auto"`` tries.
        <weights>
        <priors>
        <shared>

        Returns
        -------
        PLSDAModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.plsda("species", preprocess="snv").predict(forage).name
        'species_predicted'
        """
        predictor = _predictor("plsda", n_components=n_components, max_components=max_components)
        given = spectra_of(self._obj, variable, dim)
        return predictor.fit(given, labels, preprocess, cv, groups, weights, priors)

    @y_or_labels
    @_shared_parameters
    def mlr(
        self,
        y: Any,
        n_terms: int | Literal["auto"] = "auto",
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        *,
        max_terms: int = 10,
        weights: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> MLRModel:
        """Multiple linear regression on bands chosen by forward selection.

        Each step adds the band that raises R² most, or the mean R² of several responses. The
        selection is repeated in each fold, so RMSECV shows the overfitting that R² and SEC hide.

        Parameters
        ----------
        <y>
        n_terms : int or "auto"
            ``"auto"`` takes the fewest whose cross-validated error is near the lowest, as `pls`.
        max_terms : int
            The most that ``"auto"`` tries.
        <weights>
        <shared>

        Returns
        -------
        MLRModel

        Examples
        --------
        >>> model = sx.simulate.forage().nir.mlr("nitrogen", 3, preprocess="snv | detrend")
        >>> model.terms.wavelength.size
        3
        """
        predictor = _predictor("mlr", n_components=n_terms, max_components=max_terms)
        given = spectra_of(self._obj, variable, dim)
        return predictor.fit(given, y, preprocess, cv, groups, weights)

    @y_or_labels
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
        predictor = _predictor("local_pls", method=method, **settings)
        return predictor.fit(spectra_of(self._obj, variable, dim), y, preprocess, cv, groups)

    @y_or_labels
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
        predictor = _predictor("kernel_ridge", gamma=gamma, alpha=alpha)
        return predictor.fit(spectra_of(self._obj, variable, dim), y, preprocess, cv, groups)

    @y_or_labels
    @_shared_parameters
    def gaussian_process(
        self,
        y: Any,
        *,
        cv: Any = 10,
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> GaussianProcessModel:
        """A Gaussian process that learns which bands matter, and knows how unsure it is.

        It needs no pre-treatment. Reflectance goes to absorbance, and neighbouring bands are
        averaged down to about 350. It then takes six views: the spectra with and without SNV, each
        also as a first and a second derivative. In each view the covariance of two spectra is

        10 + a·Σ wₖ xₖ x′ₖ + b·(1 + r) exp(−r), with r² = 3 g·Σ wₖ (xₖ − x′ₖ)²,

        with noise, and an offset for each of the `groups` (Rasmussen and Williams 2006). The
        constants and the smooth band weights w are the most probable ones. √y is modelled where
        that suits the data better. For each spectrum, a view counts by 1 over its expected squared
        error. The weights are learned from at most 600 spectra, and with over 1,500 the covariances
        are taken to that many and fitted to all.

        No fold's test spectra have a say in its weights. To save time, neighbouring folds share
        weights that were learned without any of them.

        Parameters
        ----------
        <y>
        <shared>

        Returns
        -------
        GaussianProcessModel

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.gaussian_process("nitrogen", cv=3)
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        given = spectra_of(self._obj, variable, dim)
        return _predictor("gaussian_process").fit(given, y, preprocess, cv, groups)

    @y_or_labels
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
        <priors>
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
        predictor, given = (
            _predictor("lda", shrinkage=shrinkage),
            spectra_of(self._obj, variable, dim),
        )
        return predictor.fit(given, labels, preprocess, cv, groups, priors=priors)

    @y_or_labels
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
        sizes = {"n_components": n_components, "max_components": max_components}
        predictor = _predictor("simca", confidence=confidence, **sizes)
        return predictor.fit(spectra_of(self._obj, variable, dim), labels, preprocess, cv, groups)

    @y_or_labels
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
        from spectrax.models.kinds.table import Predictor

        predictor = Predictor.of_estimator(estimator)
        return predictor.fit(spectra_of(self._obj, variable, dim), y, preprocess, cv, groups)

    @y_or_labels
    def calibrate(
        self,
        y: Any,
        recipes: str | Iterable[str | Pipeline | None] | Mapping[str, Any] = "auto",
        models: Any = "auto",
        average: int = _Unstated(5),
        seed: int = 0,
        *,
        cv: Any = "auto",
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        nested: bool = False,
        progress: bool | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Any:
        """Cross-validate many recipes and kinds of model, and give the mean of the best.

        All use the same spectra and folds. PLS tries every recipe, and the slower kinds try its
        eight best and a few standard ones. The winners are chosen by their cross-validated error,
        so that error is optimistic (Varma and Simon 2006): ask for `nested`, or use ``evaluate``.

        For numbers, and unless you give `recipes`, `models` or `average`, that mean counts
        a third, and a `gaussian_process` two thirds. Each interval then has its own width.

        Parameters
        ----------
        y : str, DataArray or list of those
            Reference values as for `pls`, or classes as for `plsda`.
        recipes : "auto", list or dict
            As for `compare`. ``"auto"`` combines scatter corrections with filters whose widths
            suit the axis, and tries absorbance for spectra that are labelled as reflectance.
        models : "auto", str, estimator or list
            Any of ``"pls"``, ``"pcr"``, ``"mlr"``, ``"kernel_ridge"``, ``"local_pls"``,
            ``"gaussian_process"``, and for classes ``"plsda"`` and ``"lda"``. Naming one of those
            two makes whole numbers classes.
            A scikit-learn estimator takes part as it is; a model that uses one cannot be saved.
        average : int
            How many of the best to average. 1 gives the best single model, to interpret.
        seed : int
            Decides the default folds, and which spectra of over 1,000 the search uses.
        cv : "auto", or as for `pls`
            ``"auto"`` is ten random folds, each of which spans the range of `y`.
        groups : str or DataArray, optional
            Spectra that must stay in one fold, such as replicates or the pixels of one leaf.
        preprocess : str or Pipeline, optional
            Steps that go before every recipe, such as a ``crop``.
        nested : bool
            Repeat the whole search without each fifth of the spectra, and test it on that fifth.
            The model's ``nested`` then holds an honest error. It takes about five times as long.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or a notebook.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        EnsembleModel or EnsembleClassifier
            With ``average=1``, a model of the winner's own kind. Either has a ``leaderboard``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.calibrate("nitrogen")
        >>> list(model.leaderboard)
        ['recipe', 'model', 'settings', 'rmsecv', 'n_samples', 'used']
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        from spectrax.models.search.best_model import calibrate

        return calibrate(
            *spectra_of(self._obj, variable, dim),
            y,
            recipes,
            models,
            average=average,
            may_blend=isinstance(average, _Unstated),
            seed=seed,
            cv=cv,
            groups=groups,
            preprocess=preprocess,
            nested=nested,
            progress=progress,
        )


def _predictor(kind: str, **settings: Any) -> Predictor:
    """The kind of this name, with these settings checked."""
    from spectrax.models.kinds.table import predictors

    default = predictors()[kind]
    return default._replace(method=default.method.of(**settings))
