"""Diagnostics, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from spectrax.base.checks import y_or_labels
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase, one_spectral_variable

if TYPE_CHECKING:
    from spectrax.pipeline.pipeline import Pipeline


class DiagnosticMethods(AccessorBase):
    __slots__ = ()

    def trend(self, *, dim: Hashable | None = None, variable: Hashable | None = None) -> xr.Dataset:
        """Each spectrum's slope and curvature along the axis (Barnes, Dhanoa and Lister 1989).

        The fits use the coordinate's values and the bands that a spectrum has. On a lazy cube the
        result is lazy.

        Parameters
        ----------
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        xarray.Dataset
            ``slope`` and ``intercept`` of the least-squares line; ``linear_r2`` and
            ``quadratic_r2``, the fractions of the variance that the line and a parabola explain;
            and ``quadratic_t``, the parabola's quadratic coefficient over its standard error,
            which is NaN for an exact fit.

        See Also
        --------
        detrend

        Examples
        --------
        >>> w = np.arange(1100.0, 2500.0, 2.0)
        >>> line = xr.DataArray(0.002 * w - 1, coords={"wavelength": w}).nir.trend()
        >>> round(float(line.slope), 6), round(float(line.intercept), 6)
        (0.002, -1.0)
        """
        from spectrax.diagnostics.correlation import trend

        return trend(*one_spectral_variable(self._obj, variable, dim))

    def scatter_fit(
        self,
        reference: str | xr.DataArray = "mean",
        *,
        weights: xr.DataArray | None = None,
        min_slope: float = 0.1,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The regression behind MSC, x = offset + slope · reference, and where it is unsafe.

        MSC divides by the slope: a negative one turns a spectrum over, and one near zero makes it
        a far outlier (Fearn and others 2009). Mask such a spectrum, or give a reference that
        resembles it. The fit uses the bands that each spectrum has. On a lazy cube the result is
        lazy, after one pass to learn the reference.

        Parameters
        ----------
        reference : "mean", "median" or DataArray
            As for `msc`.
        weights : DataArray, optional
            As for `msc`.
        min_slope : float
            Slopes under this count as near zero.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        xarray.Dataset
            ``offset``, ``slope``, the root mean square ``residual``, and ``suspect``: true where
            the slope is negative or under `min_slope`, or so small beside the residual that the
            reference explains under a tenth of the spectrum's variance.

        See Also
        --------
        msc

        Examples
        --------
        >>> reference = sx.simulate.forage()[0]
        >>> fit = (1 - 0.5 * reference).nir.scatter_fit(reference)
        >>> round(float(fit.slope), 6), bool(fit.suspect)
        (-0.5, True)
        """
        from spectrax.diagnostics.correlation import scatter_fit

        spectra, axis = one_spectral_variable(self._obj, variable, dim)
        return scatter_fit(spectra, axis, reference, weights, min_slope)

    @y_or_labels
    def correlation(
        self, y: Any, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """Pearson's r between each band and `y`, over the spectra that have both.

        A lazy cube is read in one streaming pass. A constant band gives NaN.

        Parameters
        ----------
        y : str, DataArray or list of those
            Reference values, as for `pls`. A list adds a ``response`` dimension.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Examples
        --------
        >>> r = sx.simulate.forage().nir.snv().nir.correlation("nitrogen")
        >>> r.dims, bool(r.max() > 0.5)
        (('wavelength',), True)
        """
        from spectrax.diagnostics.correlation import correlation

        return correlation(*spectra_of(self._obj, variable, dim), y)

    def collinearity(
        self, a: float, b: float, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """R² between the bands nearest `a` and `b`, over the spectra that have both.

        A value near 1 for chemically unrelated bands shows that scatter dominates (Barnes, Dhanoa
        and Lister 1989). A lower value after a pre-treatment is no proof of a better calibration. A
        lazy cube is read in one streaming pass.

        Parameters
        ----------
        a, b : float
            Positions on the axis, in its unit. The result's coordinates give the bands used.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> before = float(forage.nir.collinearity(1700, 2100))
        >>> float(forage.nir.snv().nir.collinearity(1700, 2100)) < before
        True
        """
        from spectrax.diagnostics.correlation import collinearity

        return collinearity(*one_spectral_variable(self._obj, variable, dim), a, b)

    @y_or_labels
    def compare(
        self,
        recipes: Iterable[str | Pipeline | None] | Mapping[str, str | Pipeline | None],
        y: Any = None,
        *,
        model: Any = None,
        n_components: int | Literal["auto"] = "auto",
        max_components: int = 20,
        cv: Any = 10,
        groups: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """What each of several pre-treatments does to the variance, and to a calibration.

        All calibrations use the same spectra and the same folds, and fit their pre-treatment
        within each fold. A lazy cube is streamed once per recipe, more where a step learns.

        Parameters
        ----------
        recipes : list or dict
            Recipes or pipelines, with ``"raw"`` for none. A dict gives them names.
        y : str, DataArray or list of those, optional
            Reference values as for `pls`, or classes as for `plsda`.
        model : str or estimator, optional
            Any kind that predicts, such as ``"pcr"`` or ``"simca"``, or a scikit-learn estimator.
            By default PLS-DA for text, booleans and maps with CF flags, and PLS for numbers.
        n_components, max_components, cv, groups
            As for `pls`. For MLR the components are its terms.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        xarray.Dataset
            Along ``recipe``: ``pc1``, ``pc2`` and ``pc3``, the fractions of the variance of all
            spectra on the first principal components. With `y`: ``n_components`` and either
            ``r2``, ``sec`` and ``rmsecv``, or for classes ``accuracy`` and ``accuracy_cv``. A kind
            that chooses no count of components has neither ``n_components`` nor ``sec``.

        See Also
        --------
        calibrate : Also tries several kinds of model, and returns the best.

        Notes
        -----
        Judge by ``rmsecv`` or ``accuracy_cv``. ``r2``, ``sec`` and ``accuracy`` describe the fit to
        the calibration spectra, which more components tend to improve.

        Missing bands are treated as the models treat them. Recipes that start with the same steps
        share that work, and all cores are used.

        Examples
        --------
        >>> table = sx.simulate.forage().nir.compare(["raw", "snv"], "nitrogen").to_pandas()
        >>> list(table.index), list(table.columns)
        (['raw', 'snv'], ['pc1', 'pc2', 'pc3', 'n_components', 'r2', 'sec', 'rmsecv'])
        """
        from spectrax.diagnostics.compare import compare

        given = spectra_of(self._obj, variable, dim)
        return compare(*given, recipes, y, model, cv, groups, n_components, max_components)

    def cochran(
        self,
        groups: Any,
        *,
        alpha: float = 0.05,
        summary: Literal["mean", "pc1", "pc2"] = "mean",
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Flag groups of replicates whose variance is too large, by the test of Cochran (1941).

        Each spectrum is summarised by one number. C = νs² / Σνs² is a group's share of the sum of
        squares within L groups, with ν one less than its size ('t Lam 2010). It is compared with
        the 1 − alpha / L quantile of its beta distribution; the worst group that fails is removed
        and the test repeated. A lazy cube is read in two streaming passes.

        Parameters
        ----------
        groups : str or DataArray
            What each spectrum is a replicate of. Groups may differ in size, and groups of one are
            not tested.
        alpha : float
            The chance of flagging any group where all have the same variance.
        summary : "mean", "pc1" or "pc2"
            A spectrum's mean over the bands that it has, or its score on that principal component.
            After `snv` or `detrend` all spectra have the same mean, so use "pc1" there.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        xarray.Dataset
            Along ``group``: ``variance``, ``n_replicates``, ``statistic``, ``critical`` and
            ``outlier``. Per spectrum: ``suspect``, true in an outlying group.

        Examples
        --------
        >>> levels = [1.0, 1.01, 2.0, 2.01, 3.0, 3.5, 4.0, 4.01]
        >>> scans = xr.DataArray(np.outer(levels, np.ones(5)), dims=("sample", "wavelength"))
        >>> scans.nir.cochran(list("aabbccdd")).outlier.values
        array([False, False,  True, False])
        """
        from spectrax.diagnostics.cochran import cochran

        return cochran(*spectra_of(self._obj, variable, dim), groups, alpha, summary)
