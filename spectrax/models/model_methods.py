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
            blocks, stratified for classes. ``"loo"``, or a number above the count of spectra,
            leaves out each spectrum or group in turn, and ``"venetian"`` every tenth. Folds that
            overlap or split a group are refused.
        groups : str or DataArray, optional
            Spectra that must stay in one fold, such as replicates or the pixels of one leaf.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model keeps it, fits it afresh in each fold, and applies it to
            new spectra.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found."""

_Y = """y : str, DataArray, Series, array, or several of those
            Reference values, or the name of the coordinate or variable that holds them. They are
            matched to the spectra by their labels, as `pls` describes. Only spectra with a value
            for every response are read, so a sparse map can calibrate a large cube."""

_WEIGHTS = """weights : str or DataArray, optional
            How much each spectrum counts in the fit and in the cross-validated error or accuracy.
            A weight of 2 counts like two copies, and one of 0 leaves the spectrum out. The
            pre-treatment, the other figures and the intervals treat all remaining spectra alike."""

_PRIORS = """priors : "equal", dict or list, optional
            How much each class as a whole counts, in the fit and in the cross-validated accuracy.
            A list follows the sorted classes. By default each counts by its number of spectra, so
            that a rare class may never be predicted. ``evaluate`` takes no account of priors."""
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
        """Principal component analysis (PCA), after Hotelling (1933).

        The loadings are the eigenvectors of the bands' covariance, and the scores are
        (spectra − mean) @ loadings.T.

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

        See Also
        --------
        mnf : components of an image in order of signal to noise
        simca : a PCA for each class

        Notes
        -----
        The limits of T² and Q for new spectra come from calibration spectra that were held out. The
        pre-treatment is refitted without those spectra only if you give `groups`, or for a table in
        memory of up to 200 spectra. With more than 2,000 spectra and no `groups`, the Q limit comes
        from the residuals of the calibration spectra themselves.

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
        """Minimum noise fraction (MNF): an image's components, in order of signal to noise.

        They solve S·w = λ·N·w with wᵀ·N·w = 1 (Green and others 1988). S is the covariance of the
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

        See Also
        --------
        pca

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

        scikit-learn finds them from k-means++ starts (Arthur and Vassilvitskii 2007). If there are
        more than 100,000 valid spectra, or more than fit in 64 MiB as float64, it gets a random
        sample, which does not depend on the chunks. Missing bands are treated as in `pca`.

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

        See Also
        --------
        pca, plsda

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
        """Partial least squares (PLS) regression (Wold, Sjöström and Eriksson 2001).

        Each component's weight vector w maximises the covariance between the scores X·w and `y`,
        where X is what the earlier components leave of the spectra. Bands and responses are centred
        but not scaled, so the results are those of the NIPALS algorithm, and of scikit-learn with
        ``scale=False``. To scale the bands, end `preprocess` with `autoscale`.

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

        See Also
        --------
        calibrate : also chooses the pre-treatment and the kind of model
        plsda : PLS for classes
        pcr, mlr, local_pls

        Notes
        -----
        These notes hold for every kind of model that predicts, but only the linear kinds take
        `weights`.

        `y`, `groups` and `weights` take the same forms. A list, a DataFrame or a Dataset gives
        several responses, one for each column but the identifier. The response with the largest
        variance steers PLS most, so separate models often do better. Masked entries and pandas'
        ``NA`` are missing values. ``labels=`` is another name for ``y=``.

        Where both the values and the spectra have an index, the index pairs them. It is an error if
        an identifier that both have contradicts the index, as happens when row numbers were reset
        after sorting. Without two indexes, an identifier that both have pairs them. It may be text
        or whole numbers, ``ID`` and ``id`` are the same name, and ``007`` and ``7`` are the same
        sample. You get a warning if a few labels on each side find no partner, since that looks
        like a typing error. Position counts only where there is nothing else to go by, and the same
        identifiers under two names and in another order are an error.

        A Series is matched to the coordinate that its index is named after, which may be an image
        of labels. If there is no such coordinate, it is matched to the one whose labels it fits,
        with a warning where that is a guess. A Series or DataFrame whose index only numbers its
        rows, as when ``index_col`` was forgotten, is paired by position. You get a warning if the
        spectra have an identifier, unless one of their coordinates holds the same values. Give
        ``.values`` to say that position is meant.

        Bands that no spectrum has are ignored. A spectrum that misses any other band is left out,
        with a warning unless it is wholly empty. `absorbance` makes bands missing where noise takes
        the reflectance to zero or below, so `crop` a camera's noisy ends first. The calibration
        spectra are held as a table, so apply a `flat_field` with references for each pixel to the
        cube beforehand, and not in `preprocess`.

        Whatever learns from the data does so in each training fold alone: the centring, the
        reference of `msc`, the weights of `vsn`, and any step that needs `y`. That cannot hold for
        what you compute beforehand and pass in. You get a warning where spectra that look like
        replicates lie on both sides of a fold, where unshuffled blocks meet a table that is sorted
        by `y`, and where a class is never predicted. With ``cv=None``, a kind that would choose its
        number of components needs you to give it.

        One gross error, such as a slipped decimal point, can spoil a whole model. A warning and the
        model's summary therefore name any few samples whose residuals make up most of the error and
        lie more than 25 robust standard deviations out. The limit is 7 for a value that is 0, or
        off by a factor of 5 to 20. Nothing is dropped for you, but the warning gives the call that
        leaves those samples out.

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
        """Principal component regression (PCR), after Massy (1965).

        It is least squares of `y` on the first principal components. With centred spectra X,
        loadings P and scores T = X·P, the coefficients are P (TᵀT)⁻¹ Tᵀ y.

        Parameters
        ----------
        <y>
        n_components : int or "auto"
            ``"auto"`` takes the fewest whose cross-validated error is near the lowest, by the
            rule of `pls`.
        max_components : int
            The most that ``"auto"`` tries.
        <weights>
        <shared>

        Returns
        -------
        PCRModel

        See Also
        --------
        pls, pca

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

        See Also
        --------
        pls : its notes on matching labels and on cross-validation hold here too
        lda, simca

        Notes
        -----
        In a class map, the code 0 is a class like any other, unless its name is "unclassified",
        "unlabelled" or the like.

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
            ``"auto"`` takes the fewest whose cross-validated error is near the lowest, by the
            rule of `pls`.
        max_terms : int
            The most that ``"auto"`` tries.
        <weights>
        <shared>

        Returns
        -------
        MLRModel

        See Also
        --------
        pls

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
            The components of each local model, or the fewest and the most. The predictions of
            all counts in that range are then averaged.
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

        See Also
        --------
        kernel_ridge, gaussian_process, pls

        Notes
        -----
        Nothing is tuned, so the RMSECV is a fair estimate until you compare several settings by it.
        Judge the model by ``metrics.r2`` and not by ``r2``, because each calibration spectrum is
        its own nearest neighbour and is all but reproduced. The time for a map grows with the
        square of `neighbours`.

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
        """Ridge regression with a Gaussian kernel, for a `y` that is not linear in the spectra.

        The prediction is b + Σ wᵢ exp(−gamma·dᵢ² / median d²), where dᵢ are the Euclidean distances
        to the calibration spectra and the median is over all their pairs. With K the matrix of
        those similarities among the calibration spectra, the weights solve (K + alpha·I) w + b = y
        with Σ w = 0 (Suykens and others 2002). With over 2,000 spectra, the sum runs over a fixed
        random 1,000 of them and is fitted to all (Williams and Seeger 2001).

        Parameters
        ----------
        <y>
        gamma, alpha : float or "auto"
            A small `gamma` gives an almost linear model, and a large `alpha` a smoother one.
            ``"auto"`` takes what best predicts each spectrum, or each of the `groups`, when it is
            left out.
        <shared>

        Returns
        -------
        KernelRidgeModel

        See Also
        --------
        gaussian_process, local_pls

        Notes
        -----
        Give `groups` for replicates, or the tuning favours a model that only recognises a
        spectrum's twin. Far from all calibration spectra the prediction tends to a constant, so
        heed ``outlier``.

        Each fold tunes for itself, with up to 1,000 spectra in ten folds, or up to 215 that are
        left out one at a time. Beyond that the folds share one tuning, and the model's summary says
        that its RMSECV is a little optimistic.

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

        It needs no pre-treatment but one that removes bad bands. Reflectance is converted to
        absorbance, and neighbouring bands are averaged down to about 350. The model then takes six
        views of the spectra: with and without SNV, each also as a first and a second derivative.
        Each view has a Gaussian process (Rasmussen and Williams 2006), in which the covariance of
        two spectra x and x′ is

        10 + a·Σ wₖ xₖ x′ₖ + b·(1 + r) exp(−r), with r² = 3 g·Σ wₖ (xₖ − x′ₖ)²,

        plus noise, and an offset for each of the `groups`. The constants a, b and g and the smooth
        band weights w are the most probable ones given the data. For each spectrum, a view counts
        by 1 over its expected squared error. This combination of views and band weights is our own.

        Parameters
        ----------
        <y>
        <shared>

        Returns
        -------
        GaussianProcessModel

        See Also
        --------
        calibrate : blends this model with the best of a search
        kernel_ridge, local_pls

        Notes
        -----
        The square root of a skewed `y` is modelled where that suits the data better. Each response
        has a process of its own, and takes as long as the first. Give `groups` for replicates, or
        the model takes their agreement for accuracy. A row that is an exact copy of another counts
        once.

        Cross-validation learns the band weights again without the spectra that it tests, which
        takes most of the time. With up to 150 spectra, or a `preprocess` that learns, each fold is
        fitted from scratch. Otherwise two neighbouring folds of ten share weights that were learned
        without either, or four folds above 400 spectra. The RMSECV then errs a little on the
        cautious side.

        The weights are learned from at most 600 spectra, drawn at random. With over 1,500 spectra,
        the covariances are taken to 1,500 of them and fitted to all. The model's summary tells of
        these approximations and of a square root.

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
        """Linear discriminant analysis (LDA), by scikit-learn (Fisher 1936).

        Each class is taken to be normal, with its own mean μ and a covariance Σ that all share. Its
        probability is then proportional to prior × exp(xᵀΣ⁻¹μ − μᵀΣ⁻¹μ / 2), as in Hastie,
        Tibshirani and Friedman (2009).

        Parameters
        ----------
        labels : str or DataArray
            The classes, as for `plsda`.
        <priors>
        shrinkage : float or "auto", optional
            The share, from 0 to 1, by which Σ is drawn towards a diagonal. ``"auto"`` follows
            Ledoit and Wolf (2004). Try it unless there are several times as many spectra as bands.
        <shared>

        Returns
        -------
        LDAModel

        See Also
        --------
        plsda, simca

        Notes
        -----
        With fewer spectra than bands, the probabilities lie too close to 0 and 1.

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
        """Soft independent modelling of class analogy (SIMCA): a PCA for each class (Wold 1976).

        Unlike other classifiers, it can answer that a spectrum belongs to none of the classes.

        A spectrum's distance from a class is N·T² / T²₀ + M·Q / Q₀, where T²₀ and Q₀ are the
        members' means, and N and M their degrees of freedom, 2·mean² / variance (Pomerantsev and
        Rodionova 2014). All four come from held-out members, as does the scaled χ² that turns the
        distance into a probability. The most probable class wins. If its probability is under 1 −
        `confidence`, the answer is ``"none of these"``, or −1 among numbered classes.

        Parameters
        ----------
        labels : str or DataArray
            The classes, as for `plsda`. Each needs at least 5 spectra.
        n_components : int or "auto"
            The components of each class; a small class gets as many as it supports. ``"auto"``
            takes the fewest whose cross-validated accuracy is near the best, as in `plsda`.
        confidence : float
            The share of its own members that a class should accept.
        max_components : int
            The most that ``"auto"`` tries.
        <shared>

        Returns
        -------
        SIMCAModel

        See Also
        --------
        lda, plsda

        Notes
        -----
        A class needs many more than 5 spectra for dependable limits. Where classes overlap, a
        widely spread one takes members from the others, so `lda` tells them apart better. To test
        against a single class, fit a `pca` to it and use ``model.outliers``.

        A class map has the flag ``none_of_these``, and keeps NaN for pixels with missing bands. A
        model that was fitted to the mean spectra of objects turns most of their pixels away, and
        warns of that, until ``model.limits_from`` has given it limits from pixels of every class.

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

        See Also
        --------
        spectrax.sklearn.SpectralTransformer : a pre-treatment as a step of a scikit-learn pipeline

        Notes
        -----
        A classifier has ``probabilities`` if the estimator has ``predict_proba``. The model cannot
        be saved because that would need pickle, which runs code when a file is loaded.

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
        eight best and four standard ones. The winners are chosen by their cross-validated error, so
        that error is optimistic (Varma and Simon 2006): ask for `nested`, or use ``evaluate``.

        For numbers, the mean of the winners counts a third and a `gaussian_process` two thirds, so
        that each interval has its own width. The process takes part from 15 spectra, unless you
        give `recipes`, `models` or `average`. The search and this blend are our own design.

        Parameters
        ----------
        y : str, DataArray or list of those
            Reference values as for `pls`, or classes as for `plsda`.
        recipes : "auto", list or dict
            As for `compare`. ``"auto"`` combines scatter corrections with filters whose widths
            suit the axis, and tries absorbance for spectra that are labelled as reflectance.
        models : "auto", str, estimator or list
            Any of ``"pls"``, ``"pcr"``, ``"mlr"``, ``"kernel_ridge"``, ``"local_pls"``,
            ``"gaussian_process"``, and for classes ``"plsda"`` and ``"lda"``. Whole numbers count
            as measurements unless you name one of those two. A scikit-learn estimator takes part
            as it is, but a model that uses one cannot be saved.
        average : int
            How many of the best to average. 1 gives the best single model, to interpret. Any
            number that you give, even 5, leaves out the Gaussian process.
        seed : int
            Decides the default folds, and which spectra of over 1,000 the search uses.
        cv : "auto", or as for `pls`
            ``"auto"`` is ten random folds, each of which spans the range of `y` or the classes.
            Exact copies of a spectrum stay together.
        groups : str or DataArray, optional
            Spectra that must stay in one fold, such as replicates or the pixels of one leaf.
        preprocess : str or Pipeline, optional
            Steps that go before every recipe, such as a ``crop``.
        nested : bool
            Repeat the whole search without each fifth of the spectra, and test it on that fifth.
            The model's ``nested`` then holds an honest error, and the model itself stays the same.
            It takes about five times as long.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or a notebook.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        EnsembleModel or EnsembleClassifier
            With ``average=1``, a model of the winner's own kind. Either has a ``leaderboard``.

        See Also
        --------
        compare : a table of the errors of your own recipes
        pls

        Notes
        -----
        The default filters are none, smoothing, and first and second derivatives over about 14, 30,
        50 and 82 nm. A window spans at least 5 bands and at most a third of them, and on an axis
        without a unit it spans 1 to 6% of the bands. Each filter is tried alone, after `snv`,
        before `snv`, and after ``snv | detrend``. Then come `msc`, alone and before a derivative,
        and `autoscale`. Spectra whose name or ``long_name`` says reflectance or transmittance go
        through `absorbance` first, and the standard recipes also try them as they are.

        A default recipe that would lose a spectrum, or that does not suit the bands, is left out.
        The model's summary and ``leaderboard.notes`` say what was left out, and if a few scans are
        to blame, a warning names them.

        The default models are PLS, kernel ridge and local PLS. For classes they are PLS-DA and LDA,
        with kernel ridge and local PLS on a 0/1 indicator for each class. Unless you name them,
        kernel ridge takes part from 15 spectra, local PLS from 100, and LDA from three spectra for
        each band. The search needs at least 10 spectra.

        Trials are ranked by RMSECV, in which each of several responses counts relative to its
        variance. Classes are ranked by accuracy. Local PLS is slow to predict. In a default search
        for numbers, its trials therefore yield their shares to its best trial or to the next best
        of other kinds. With up to 1,000 spectra they may also take fewer neighbours. Together these
        changes raise the RMSECV of the whole by no more than 1%.

        Intervals and the probabilities of classes allow for the choice of the winners. They take
        each fold's residuals from the trials and settings that did best in the other folds, as in
        Tibshirani and Tibshirani (2009). With a single split, they come from the winners.

        With more than 1,000 spectra, the search runs on a random 1,000. Its leaders, with the best
        of each kind, are then cross-validated on all spectra, and the best of those are fitted to
        all. The leaderboard lists them first, and its ``n_samples`` tells the two sorts of row
        apart.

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
