"""The public Model: what every kind does, by way of the parts that it holds."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

import xarray as xr

from spectrax.base.checks import probability, y_or_labels
from spectrax.base.errors import ArgumentError
from spectrax.io.paths import source_files
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.results import (
    COMPONENT,
    Variables,
    numbered,
    only_variable,
    per_spectrum_dataset,
)
from spectrax.models.fitting.transfer_choice import transferred
from spectrax.models.parts.components import Components, along, rebuild
from spectrax.models.parts.inputs import Spectra, Treated
from spectrax.models.parts.stored import NotHeldError
from spectrax.models.parts.targets import Target
from spectrax.models.parts.validation import move_lines
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import write_record
from spectrax.storage.atomic import atomic_output, check_output

if TYPE_CHECKING:
    from spectrax.plot.model_plots import ModelPlots
    from spectrax.transforms.instrument_transfer import Method as TransferMethod


class Model:
    """The base class of every fitted model.

    You do not make one yourself. These methods of ``da.nir`` give one, and so does ``sx.load``:

    - For numbers: `pls`, `pcr`, `mlr`, `kernel_ridge`, `local_pls` and `gaussian_process`.
    - For classes: `plsda`, `lda` and `simca`.
    - For either: `calibrate` and `estimator`.
    - Without reference values: `pca`, `mnf` and `kmeans`.

    A model keeps its fitted pre-treatment, so its methods take spectra as they were before that.
    Results are lazy where the spectra are. ``hasattr`` tells whether a model holds something, such
    as ``loadings`` or a ``leaderboard``.

    Notes
    -----
    A model compares new spectra with those that it was calibrated on. An ensemble makes the checks
    of all its members, and a transferred model compares with its standards.

    New spectra must have the calibration's bands, though these may be in another order or unit, or
    rounded to float32. Other bands give an error that lists them, so use `crop` or `resample`
    first. A spectrum that misses a band which the model needs gets NaN, and is not flagged as an
    outlier. If all spectra miss such a band, you also get a warning; for a lazy cube, only where
    its ``good_band`` coordinate shows that.

    You get a warning where names or attributes show that the spectra were pre-treated with other
    steps or arguments, or that they are another quantity, such as reflectance for absorbance.
    NetCDF, Zarr and a CSV table of objects keep the record of a pre-treatment. Other CSV files do
    not, so calibrate on the untreated table and give the steps as ``preprocess``.

    You also get a warning of values over 20 times as large or as small as the calibration's, such
    as percentages for fractions. A lazy cube is checked as it is read. Since a dark block may be
    only background, values that are too small are reported once all blocks have been read. On a
    cluster no process sees them all, so that check is lost there, and a PCA, MNF or k-means model
    does not learn the scale of its spectra.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3, preprocess="snv")
    >>> isinstance(model, sx.Model), model.kind, str(model.preprocess)
    (True, 'pca', 'snv')
    """

    kind: ClassVar[str]
    """The short name of this kind of model, such as ``"pls"``."""
    title: ClassVar[str]
    """The kind of model in words, such as "partial least squares regression"."""
    component_prefix: ClassVar[str] = "LV"
    """What plots put before the number of a component, such as "PC" or "LV" (latent variable)."""

    _state: ClassVar[type[Any]] = Fitted
    _predicts: ClassVar[type[Target] | None] = None
    _has_components: ClassVar[bool] = True
    # Otherwise they are those of a global PLS, which serves only to flag outliers.
    _has_own_components: ClassVar[bool] = False

    def __init__(self, _parts: Parts) -> None:
        self._parts = _parts

    @property
    def preprocess(self) -> Pipeline:
        """The pre-treatment, fitted to the calibration spectra. It may have no steps.

        The `members` of an ensemble each have their own.
        """
        return self._parts.inputs.pipeline

    @property
    def n_samples(self) -> int:
        """The number of spectra that the model was fitted to."""
        return int(self._parts.inputs.n_samples)

    @property
    def mean(self) -> xr.DataArray:
        """The mean pre-treated spectrum. NaN at bands that no calibration spectrum had."""
        return self._parts.inputs.mean.copy().rename("mean")

    @property
    def n_components(self) -> int:
        """The number of components, or of terms for MLR.

        A kind that has none of its own, such as kernel ridge, gives those of the global PLS that
        flags its outliers, here and in `loadings` and `scores`.
        """
        return self._components().count

    @property
    def loadings(self) -> xr.DataArray:
        """Each ``component``'s loading, such that pre-treated spectra ≈ mean + scores @ loadings.

        k-means and ensembles have no components, and so no loadings or scores.
        """
        return self._parts.labelled(self._components(), "loadings")

    @property
    def explained_variance(self) -> xr.DataArray:
        """The variance (ddof 1) of each component's scores."""
        return self._parts.labelled(self._components(), "explained_variance")

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each component's share of the pre-treated spectra's variance, as a fraction."""
        return self._parts.labelled(self._components(), "explained_variance_ratio")

    @property
    def scores(self) -> xr.DataArray:
        """The calibration spectra's scores, with their coordinates. Lazy for a lazy PCA."""
        if self._components().scores is None:
            raise NotHeldError(
                "This model was saved without the scores of its calibration spectra, which were "
                "too many. Give the spectra to transform or outliers."
            )
        return self._parts.labelled(self._components(), "scores")

    @property
    def metrics(self) -> xr.Dataset:
        """The cross-validated figures of a model that predicts, as ``evaluate`` names them.

        They are for the number of components or other settings in use, so they can compare any two
        models. ``rmse`` and ``accuracy`` allow for weights and priors, and count a spectrum each
        time that a fold tests it. In the other figures, each spectrum counts once. The attribute
        ``folds`` is the number of folds. ``sep_p`` is NaN, since it would test these errors against
        themselves.

        Examples
        --------
        >>> model = sx.simulate.forage().nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.metrics.rmse == model.rmsecv.sel(component=model.n_components))
        True
        """
        return self._parts.validated().metrics()

    @property
    def leaderboard(self) -> xr.Dataset:
        """For a model from ``calibrate``, all that the search tried, by ``rank``.

        It holds each trial's ``recipe``, ``model``, ``settings`` and ``rmsecv``, and for classes
        its ``accuracy_cv``; the ``n_samples`` behind that figure; and whether it is ``used`` in
        this model. The attribute ``notes`` says what was left out or approximated.
        """
        return self._parts.searched().leaderboard(self._parts.validated())

    @property
    def nested(self) -> xr.Dataset:
        """The figures of ``evaluate`` for spectra that were held out of the whole search.

        It needs ``calibrate(..., nested=True)``.
        """
        return self._parts.searched().nested_figures(self._parts.validated())

    @property
    def plot(self) -> ModelPlots:
        """The model's plots, such as ``model.plot.scores()``."""
        from spectrax.plot.model_plots import ModelPlots

        return ModelPlots(self)

    def transform(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The scores of spectra, with ``component`` as the last dimension.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.pca(3).transform(forage[:5]).sizes
        Frozen({'sample': 5, 'component': 3})
        """
        rotations, inputs = self._components().rotations, self._parts.inputs
        treated = self._parts.treat(spectra, dim, variable)
        scores = treated.map(*along(rotations, inputs)).astype(treated.dtype)
        variables = {"scores": (scores, {"long_name": "scores"})}
        return only_variable(self._results(treated, variables, numbered(len(rotations))))

    def inverse_transform(self, scores: xr.DataArray) -> xr.DataArray:
        """The pre-treated spectra that scores stand for: mean + scores @ loadings.

        Give some of the components to rebuild the spectra from those alone.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(8)
        >>> float(abs(model.inverse_transform(model.scores) - forage).mean()) < 0.001
        True
        """
        if not isinstance(scores, xr.DataArray) or COMPONENT not in {*scores.dims, *scores.coords}:
            raise ArgumentError(
                f"scores must be a DataArray with a {COMPONENT!r} dimension, as transform gives."
            )
        return rebuild(scores, self._parts.inputs.mean, self.loadings)

    def outliers(
        self,
        spectra: Spectra | None = None,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """How unlike the calibration each spectrum is, within the model and outside it.

        An ensemble gives the distances of its first member, and flags what any member flags. It
        adds ``disagreement``, the standard deviation of the members' predictions divided by its
        RMSECV, and also flags where that is over 2. A k-means model has no T² or Q.

        Parameters
        ----------
        spectra
            By default, the calibration spectra.
        confidence
            The share of spectra like the calibration's that each limit should let through.

        Returns
        -------
        xarray.Dataset
            ``t2``, Hotelling's T² = Σ score² / variance; ``q``, the sum of squares of the
            residual; ``t2_limit`` and ``q_limit``; and ``outlier``, true over either limit.

        Notes
        -----
        A model fits its own spectra better than new ones. For new spectra, the Q limit is therefore
        a quantile of the residuals of spectra that were held out, in interleaved folds that keep
        ``groups`` whole and refit the pre-treatment. With k components of n spectra, the T² limit
        is k(n² − 1) / (n(n − k)) · F(k, n − k). Where clearly too many held-out spectra exceed
        that, it is raised to the quantile of their T².

        For the calibration spectra, the T² limit is (n − 1)² / n · Beta(k / 2, (n − k − 1) / 2)
        (Tracy, Young and Mason 1992). The Q limit is θ₁ + (χ²(h) − h) θ₃ / θ₂, where θᵢ sums the
        i-th powers of the residual eigenvalues and h = θ₂³ / θ₃² (Pearson 1959).

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(4)
        >>> bool(model.outliers(forage[0] + 0.1 * np.sin(forage.wavelength)).outlier)
        True
        """
        confidence, parts = probability("confidence", confidence), self._parts
        judge: Any = parts.members[0] if parts.members else self
        judge._components()
        if spectra is not None:
            treated = parts.treat(spectra, dim, variable)
            return self._results(treated, parts.outliers(treated, confidence))
        scores, variables = judge.scores, parts.own_outliers(confidence)
        return per_spectrum_dataset(scores, COMPONENT, variables, judge._history())

    def apply(
        self,
        spectra: Spectra,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The model's results for each spectrum, with those of `outliers` beside them.

        The results are the classes for a classifier, and the scores for a PCA or an MNF.
        `confidence` is that of `outliers`. k-means gives only each spectrum's ``cluster`` and its
        ``distance`` from that cluster's centre.

        Saving a lazy result reads the spectra once. This is what ``spectrax apply`` runs.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> list(forage.nir.pls("nitrogen", 5).apply(forage))
        ['nitrogen_predicted', 't2', 'q', 'outlier', 't2_limit', 'q_limit', 'beyond_range']
        """
        confidence = probability("confidence", confidence)
        return self._applied(self._parts.treat(spectra, dim, variable), confidence)

    def limits_from(
        self,
        pixels: Spectra | Sequence[Spectra],
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Self:
        """A copy of this model whose limits of T² and Q suit single pixels.

        A pixel is noisier than the mean of an object, so a model that was fitted to means takes
        nearly every pixel for an outlier. The new limits are quantiles of the T² and Q of these
        pixels. Tables from ``per_object`` are still judged by the limits of the calibration.

        Predictions stay the same, except that SIMCA's classes get limits for pixels too.

        Parameters
        ----------
        pixels
            A cube or a table of good pixels, or a list of those. Give NaN for all other pixels, as
            ``cube.where(labels > 0)`` does.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> patches = (leaf.y // 6 * 100 + leaf.x // 6).where(leaf.leaf)
        >>> model = leaf.nir.per_object(patches).nir.pca(3).limits_from(leaf.where(leaf.leaf))
        >>> float(model.outliers(leaf).outlier.where(leaf.leaf).mean()) < 0.1
        True
        """
        if not self._parts.members:
            self._components()
        scans = pixels if isinstance(pixels, Sequence) else [pixels]
        treated = [self._parts.treat(scan, dim, variable) for scan in scans]
        return type(self)(self._parts.with_pixel_limits(treated))

    def transfer(
        self,
        new: Spectra,
        to: Spectra,
        method: TransferMethod = "auto",
        *,
        n_components: int | None = None,
        window: int | None = None,
        by: Hashable | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Self:
        """A copy of this model for another instrument, from standards measured on both.

        The copy is of the same kind, and its `preprocess` starts with a ``transfer`` step. It takes
        the new instrument's spectra, and checks them against that instrument's bands and scale.

        Parameters
        ----------
        new, to
            The standards on the new instrument and on the model's own, paired by coordinate. They
            need no reference values, and their bands may differ.
        method, n_components, window, by
            As for ``da.nir.transfer``, with two differences for a model that predicts numbers.
            "slope_bias" removes the offset and then corrects the predictions by a straight line.
            "auto" keeps the offset unless another method gives significantly closer predictions
            for standards that were left out.

        See Also
        --------
        NirAccessor.transfer : the methods' formulas, and how standards and bands are matched

        Notes
        -----
        The RMSECV and the outlier limits stay those of the first instrument. A model of numbers
        also records the root mean square difference between its predictions on the two instruments,
        for standards that were left out in turn. Its ``expected_error`` is √(RMSECV² +
        difference²), and its intervals are widened in the same way, by the difference times
        Student's t.

        "auto" judges a model that does not predict numbers by its pre-treated spectra, and another
        method must then also halve the offset's error. If the offset gives no result for a standard
        that was left out, the best of the others wins. You get a warning if no method gives a
        result, or if the winner does no better than to guess the standards' mean. If the model
        needs bands that the new instrument lacks, "auto" uses "ds" and warns.

        "ds" drops all that the standards do not span, and with it what would show a foreign
        spectrum. T² and Q are therefore measured with that part put back, which needs the band
        centres of both instruments. "pds" averages over its window, so it can hide a feature that
        is only a band or two wide.

        Examples
        --------
        >>> old = sx.simulate.forage()
        >>> new = 1.05 * old + 0.02
        >>> model = old.nir.pls("nitrogen", 6)
        >>> moved = model.transfer(new[:10], old[:10])
        >>> bool(abs(moved.predict(new) - model.predict(old)).max() < 1e-3)
        True
        """
        options = n_components, window
        return type(self)(transferred(self._parts, new, to, method, options, by, dim, variable))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model with its pre-treatment to a NetCDF file, which ``sx.load`` reads.

        An existing file is replaced only with `overwrite`, and never if the model's spectra or
        reference values came from it. A model that uses a scikit-learn estimator cannot be saved.

        Whoever gets the file gets the calibration samples' names, coordinates and reference values,
        and their scores, from which their pre-treated spectra can be rebuilt approximately. A
        Gaussian process, local PLS or kernel ridge model holds those spectra themselves, and so
        does a result of ``calibrate`` that contains one.

        Examples
        --------
        >>> sx.simulate.forage().nir.pca(3).save("forage_pca.nc")
        >>> sx.load("forage_pca.nc").n_components
        3
        """
        self._parts.require_savable()
        write_record(self._parts.to_record(self.kind), path, overwrite, self._parts.sources())

    @y_or_labels
    def report(
        self,
        path: str | os.PathLike[str],
        spectra: Spectra | None = None,
        y: Any = None,
        *,
        groups: Any = None,
        by: Any = None,
        overwrite: bool = False,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> None:
        """Write a validation report: one HTML file, with its pictures inside and no scripts.

        It needs the ``plot`` extra. Every kind of model but k-means can write one.

        Parameters
        ----------
        path
            The file, ending in ``.html``. It is written completely or not at all.
        spectra, y
            Test spectra and their reference values or classes, as for ``evaluate``. A PCA or an
            MNF takes the spectra alone. Without spectra, the report is of the calibration alone.
        groups, by
            For the test spectra of a model of numbers, as for ``evaluate`` and ``plot.control``.
        overwrite
            Whether to replace an existing file.

        Notes
        -----
        The report gives the recipe, bands, settings and folds, and remarks on test spectra that are
        also calibration spectra. For numbers it gives RMSE, bias, SEP, R², slope, RPD and RPIQ in
        calibration, cross-validation and test; the 90% interval and how many test values it holds;
        and the p-values and the control chart. For classes it gives accuracy, sensitivity,
        specificity and the confusion matrix.

        It lists the samples with an outlying cross-validated error or in the wrong class, and the
        spectra over the T² or Q limit. It shows the leaderboard, RMSECV curve, coefficients and
        scores where the model has them, and each sample's result for up to 1,000 samples. It
        records the date, the versions of the software, and a fingerprint that is the same for the
        model and for its saved file.

        Long tables, and the plots of each of several responses, are folded away until you click on
        them. Open those that you want on paper before you print.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> model.report("nitrogen.html", forage[90:])
        """
        from spectrax.plot.report import check_report

        check_report(path)
        sources = self._parts.sources()
        if spectra is not None:
            sources += source_files(spectra_of(spectra, variable, dim)[0])
        check_output(path, overwrite=overwrite, sources=sources)
        page = self._report({}, spectra, y, groups, by, dim=dim, variable=variable)
        with atomic_output(path, overwrite=overwrite, sources=sources) as temporary:
            temporary.write_bytes(page)

    def summary(self) -> dict[str, str]:
        """The facts that printing the model shows, by their labels.

        Its figures of merit are cross-validated. ``metrics`` has them as numbers.

        Examples
        --------
        >>> sx.simulate.forage().nir.pca(3, preprocess="snv").summary()["preprocess"]
        'snv'
        """
        parts = self._parts
        lines = parts.inputs.summary()
        if parts.members and not len(parts.inputs.pipeline):
            del lines["preprocess"]
        lines |= move_lines(parts.moves) | self._settings()
        if components := parts.components:
            if not self._has_own_components:
                lines["outliers"] = f"by T² and Q on {components.count} global PLS components"
            if components.pixel_q is not None:
                lines["pixel limits"] = f"from {components.pixel_q.size:,} pixels"
        if validation := parts.validation:
            lines |= parts.search.summary(validation) if parts.search else {}
            lines |= validation.summary()
        return lines

    def __repr__(self) -> str:
        summary = self.summary()
        width = max(map(len, summary))
        lines = [f"  {label:<{width}}  {text}" for label, text in summary.items()]
        return "\n".join([f"<spectrax.{type(self).__name__}> {self.title}", *lines])

    def _repr_html_(self) -> str:
        """No colours are set, so that it suits light and dark notebooks."""
        facts = "".join(
            f"<tr>{_cells('th', [label], 'left')}{_cells('td', [text], 'left')}</tr>"
            for label, text in self.summary().items()
        )
        folded = ""
        if table := self._table():
            heading, *rows = table
            body = "".join(f"<tr>{_cells('td', row, 'right')}</tr>" for row in rows)
            folded = (
                f"<details><summary>By {escape(heading[0])}</summary>"
                f"<table><tr>{_cells('th', heading, 'right')}</tr>{body}</table></details>"
            )
        return (
            f"<div><p><strong>spectrax.{type(self).__name__}</strong>: {escape(self.title)}</p>"
            f"<table>{facts}</table>{folded}</div>"
        )

    def _settings(self) -> dict[str, str]:
        """The kind's own lines of the summary. By default, its components or its plain fields."""
        if not self._has_own_components:
            parameters = self._parts.fitted.entries(self._parts.layout)[0]
            return {name: str(value) for name, value in parameters.items()}
        share = self._components().explained_variance_ratio.sum()
        return {"components": f"{self.n_components}, holding {share:.2%} of the spectral variance"}

    def _table(self) -> list[list[str]]:
        """A heading and some rows, which a notebook shows folded. It may be empty."""
        if self._parts.members:
            return self._parts.searched().table()
        return self._parts.validation.table() if self._parts.validation else []

    def _history(self) -> str:
        """The line that its results get in their history."""
        size = f" of {self.n_components} components" if self._has_own_components else ""
        return f"{self.kind} model{size}"

    def _applied(self, treated: Treated, confidence: float) -> xr.Dataset:
        """The result of `apply`. A model that predicts nothing gives its scores."""
        scores, distances, _ = self._parts.assessed(treated, confidence)
        first = {"scores": (scores.astype(treated.dtype), {"long_name": "scores"})}
        return self._results(treated, first | distances, numbered(self.n_components))

    def _results(
        self, treated: Treated, variables: Variables, extra: xr.Variable | None = None
    ) -> xr.Dataset:
        """Values for each spectrum, and perhaps each of `extra`, with the spectra's labels."""
        spectra, axis = treated.labels
        return per_spectrum_dataset(spectra, axis.dim, variables, self._history(), extra)

    def _components(self) -> Components:
        if self._parts.components is None:
            advice = "Each of its members has its own" if self._parts.members else "Fit a PCA"
            raise NotHeldError(f"This {self.kind} model has no components. {advice}.")
        return self._parts.components

    def _report(
        self,
        facts: dict[str, str],
        spectra: Spectra | None = None,
        y: Any = None,
        groups: Any = None,
        by: Any = None,
        **where: Any,
    ) -> bytes:
        """The page of `report`, with further `facts` of the record itself."""
        from spectrax.plot.report import Given, report_page

        fingerprint = f"{self._parts.fingerprint()} (of the model's numbers; saving keeps it)"
        facts = facts | {"fingerprint": fingerprint}
        given = Given(spectra, y, groups, by, where)
        return report_page(self, given, self._parts.inputs.sources, facts).encoded()


def _cells(tag: str, texts: list[str], side: str) -> str:
    return "".join(f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>' for text in texts)
