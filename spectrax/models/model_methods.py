"""Models, as accessor methods."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase

if TYPE_CHECKING:
    from spectrax.models.kmeans import KMeansModel
    from spectrax.models.linear.linear_kinds import MLRModel, PCRModel, PLSDAModel, PLSModel
    from spectrax.models.mnf import MNFModel
    from spectrax.models.pca import PCAModel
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


def _shared_parameters(method: F) -> F:
    """Keeps each method's help complete, though the common part is written once."""
    if method.__doc__:
        # Python 3.13 and later strip the docstring's indentation.
        indent = "\n        " if "\n        Parameters" in method.__doc__ else "\n"
        for mark, text in (("<shared>", _PARAMETERS), ("<y>", _Y), ("<weights>", _WEIGHTS)):
            method.__doc__ = method.__doc__.replace(mark, text.replace("\n        ", indent))
    return method


class ModelMethods(AccessorBase):
    __slots__ = ()

    def pca(
        self,
        n_components: int | float,
        preprocess: str | Pipeline | None = None,
        *,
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
        from spectrax.models.pca import PCAModel

        return PCAModel._fit(*spectra_of(self._obj, variable, dim), n_components, preprocess)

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

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 32, noise=0.01)
        >>> cube.nir.mnf(4).transform(cube).sizes
        Frozen({'y': 60, 'x': 80, 'component': 4})
        """
        from spectrax.models.mnf import MNFModel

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
            Sets the random starts.
        preprocess : str or Pipeline, optional
            A pre-treatment. The model fits it, keeps it and applies it to new spectra. Without
            one such as ``"snv"``, clusters mostly follow brightness.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        KMeansModel

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 32)
        >>> cube.nir.kmeans(3).predict(cube).attrs["flag_values"].tolist()
        [1, 2, 3]
        """
        from spectrax.models.kmeans import KMeansModel

        return KMeansModel._fit(*spectra_of(self._obj, variable, dim), n, seed, preprocess)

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
        settings = {"count": n_components, "most": max_components, "cv": cv, "groups": groups}
        return _fit(self._obj, "pls", y, preprocess, dim, variable, weights=weights, **settings)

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
        settings = {"count": n_components, "most": max_components, "cv": cv, "groups": groups}
        return _fit(self._obj, "pcr", y, preprocess, dim, variable, weights=weights, **settings)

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
        priors: Literal["equal"] | None = None,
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
        priors : "equal", optional
            Weights the spectra so that every class counts the same, in the fit and in the
            cross-validated accuracy. Otherwise a rare class may never be predicted.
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
        settings = {"count": n_components, "most": max_components, "cv": cv, "groups": groups}
        settings["priors"] = priors
        return _fit(
            self._obj, "plsda", labels, preprocess, dim, variable, weights=weights, **settings
        )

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
        settings = {"count": n_terms, "most": max_terms, "cv": cv, "groups": groups}
        return _fit(self._obj, "mlr", y, preprocess, dim, variable, weights=weights, **settings)


def _fit(
    obj: Any, kind: str, y: Any, preprocess: Any, dim: Any, variable: Any, **settings: Any
) -> Any:
    from spectrax.models.kinds import predictor_for
    from spectrax.models.new_spectra import as_pipeline

    spectra, axis = spectra_of(obj, variable, dim)
    predictor = predictor_for(kind, spectra, axis.dim, y)
    return predictor._calibrate(spectra, axis, y, [as_pipeline(preprocess)], **settings)[0]
