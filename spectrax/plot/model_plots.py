"""Plots of a fitted model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import find_axis
from spectrax.base.checks import y_or_labels
from spectrax.base.errors import ArgumentError
from spectrax.plot import canvas, colours, control_chart, line_plots, scatter_plots, validation
from spectrax.plot.colours import legend_entries
from spectrax.plot.thinning import coloured_sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelPlots:
    """The plots of a fitted model, which you reach as ``model.plot``.

    They need the ``plot`` extra. Each method draws on ``ax``, or on a new figure, and returns the
    axes, so you can draw twice on the same axes to compare. ``**style`` goes to matplotlib's
    ``plot`` or ``scatter``. Components are counted from 1.

    `plot.scores`, `plot.loadings` and `plot.explained_variance` need a model with components. An
    ensemble has none, so draw them for one of its ``members``. k-means has only `plot.centres`.
    """

    __slots__ = ("_model",)

    def __init__(self, model: Any) -> None:
        self._model = model

    def scores(
        self,
        color: Any = None,
        *,
        components: Sequence[int] | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the scores of the calibration spectra, or of a sample of 10,000 if there are more.

        Parameters
        ----------
        color
            As in ``da.nir.plot.spectra``. The default is the measured response or class.
        components
            The two components. The default is the first two.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pca(3, preprocess="snv").plot.scores("species")
        """
        model = self._model
        scores = model.scores
        plane = scatter_plots.ScorePlane(components, scores.sizes["component"], *self._naming())
        key = validation.model_key(model)
        if color is None and hasattr(type(model), "calibration"):
            measured = model.calibration["measured"]
            color = measured if measured.ndim == 1 else None
        elif key:
            # Other whole numbers, such as batches, must not get the names of the classes.
            name, own = getattr(color, "name", color), model.answers.name
            key = key if isinstance(name, str) and name in (own, f"{own}_predicted") else {}
        limit = scatter_plots.MOST_POINTS
        sample, hue = coloured_sample(scores, "component", limit, color, style, key)
        ax = canvas.axes(ax, scatter_plots.SQUARE, legend_entries(hue))
        scatter_plots.scatter(ax, *plane.xy(sample.table, sample.positions), hue, style)
        plane.label(ax)
        canvas.note(ax, sample.remark)
        return ax

    def loadings(
        self, components: int | Sequence[int] | None = None, *, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Draw the loadings of some components; by default, the first three.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pca(5).plot.loadings([1, 4])
        """
        loadings = self._model.loadings
        count = loadings.sizes["component"]
        wanted = range(1, min(count, 3) + 1) if components is None else components
        shares, prefix = self._naming()
        curves: list[validation.Curve] = [
            (scatter_plots.component_name(prefix, i, shares), None, loadings.isel(component=i))
            for i in scatter_plots.component_positions(wanted, count)
        ]
        return self._along_bands(curves, "loading", 0, ax, style)

    def coefficients(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the coefficients of PLS, PCR, MLR, PLS-DA or LDA, for each response or class.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pls("nitrogen", 6).plot.coefficients()
        """
        self._require("coefficients", "coefficients", "linear calibrations")
        model = self._model
        curves = validation.by_response(model, model.coefficients.where(model.mean.notnull()))
        return self._along_bands(curves, "coefficient", 0, ax, style)

    def vip(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw each band's variable importance in projection (VIP), with a line at 1.

        It is for PLS, PCR, MLR and PLS-DA.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pls("nitrogen", 6).plot.vip()
        """
        self._require("vip", "vip", "linear calibrations")
        return self._along_bands([("", None, self._model.vip)], "VIP", 1, ax, style)

    def band_weights(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a Gaussian process's weight of each band, on a logarithmic scale.

        For the result of ``calibrate``, they are those of the process among its members.

        Examples
        --------
        >>> model = sx.simulate.forage(40).nir.gaussian_process("nitrogen", cv=None)
        >>> ax = model.plot.band_weights()
        """
        for member in getattr(self._model, "members", ()):
            if hasattr(member, "band_weights"):
                return ModelPlots(member).band_weights(ax=ax, **style)
        self._require("band_weights", "band_weights", "Gaussian processes")
        curves = validation.by_response(self._model, self._model.band_weights)
        ax = self._along_bands(curves, "band weight", 1, ax, style)
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "25"))
        return ax

    def explained_variance(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the share of the spectra's variance on each component, and its running total.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pca(6, preprocess="snv").plot.explained_variance()
        """
        percent = 100 * self._model.explained_variance_ratio.values
        numbers = np.arange(1, percent.size + 1)
        ax = canvas.axes(ax)
        ax.bar(numbers, percent, **{"color": colours.BLUE, "label": "each", **style})
        ax.plot(numbers, percent.cumsum(), "o-", color=colours.ORANGE, label="cumulative")
        ax.set(xlabel="component", ylabel="variance explained (%)")
        canvas.whole_number_ticks(ax.xaxis)
        canvas.legend(ax)
        return ax

    def eigenvalues(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw all of an MNF's eigenvalues on logarithmic axes. Noise alone gives about 1.

        Examples
        --------
        >>> ax = sx.simulate.apple_leaf(60, 80, 32).nir.mnf(4).plot.eigenvalues()
        """
        self._require("eigenvalues", "eigenvalues", "MNF", " Use plot.explained_variance().")
        every, kept = self._model.all_eigenvalues, self._model.eigenvalues
        ax = canvas.axes(ax)
        ax.loglog(every["component"], every, ".-", color="0.45", linewidth=1, label="all")
        look = {"color": colours.BLUE, "marker": "o", "linestyle": "", "label": "kept", **style}
        ax.plot(kept["component"], kept, **look)
        ax.axhline(1, color=colours.GREY, linewidth=0.8, zorder=0)
        ax.set(xlabel="component", ylabel="eigenvalue (1 + signal to noise)")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
        canvas.legend(ax)
        return ax

    def centres(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the centre of each k-means cluster, in the colour that it has on the map.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.kmeans(3, preprocess="snv").plot.centres()
        """
        self._require("centres", "centres", "k-means")
        centres, shares = self._model.centres, self._model.shares.values
        numbers = centres["cluster"].values.tolist()
        rows = zip(numbers, shares, colours.class_colours(numbers), centres, strict=False)
        curves: list[validation.Curve] = [
            (f"{number} ({share:.0%})", tuple(colour), centre)
            for number, share, colour, centre in rows
        ]
        return self._along_bands(curves, canvas.label_of(centres), None, ax, style)

    def rmsecv(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the cross-validated error by number of components, and ring the number in use.

        It is for PLS, PCR, MLR and PLS-DA.

        Examples
        --------
        >>> sx.simulate.forage().nir.pls("nitrogen").plot.rmsecv().get_ylabel()
        'RMSECV (%)'
        """
        self._require("rmsecv", "rmsecv", "models that predict")
        if "component" not in self._model.rmsecv.dims:
            raise ArgumentError(
                f"plot.rmsecv() compares numbers of components, and a {self._model.kind!r} model "
                "chooses none. Use plot.predicted(), or plot.confusion() for classes."
            )
        return validation.rmsecv(self._model, ax, style)

    def leaderboard(
        self, top: int = 15, *, response: str | None = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """Draw how each kind of model did with the `top` recipes of ``calibrate``.

        The recipes of the model's members are always shown. Where the model has several responses,
        `response` names one; by default, the first.

        Examples
        --------
        >>> model = sx.simulate.forage().nir.calibrate("nitrogen", ["raw", "snv"], "pls")
        >>> model.plot.leaderboard().get_xlabel()
        'RMSECV (%)'
        """
        self._require("leaderboard", "leaderboard", "the models that calibrate gives")
        return validation.leaderboard(self._model, top, response, ax, style)

    @y_or_labels
    def predicted(
        self,
        spectra: xr.DataArray | xr.Dataset | None = None,
        y: Any = None,
        *,
        response: str | None = None,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw predicted against measured values, with the 1:1 line, RMSE and R².

        Parameters
        ----------
        spectra, y
            Other spectra and their measured values, as for ``evaluate``. Left out, the
            calibration is drawn: cross-validated, or fitted if the model has ``cv=None``.
        response
            Which response to draw, where the model has several.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", 6, preprocess="snv")
        >>> ax = model.plot.predicted()
        >>> ax = model.plot.predicted(forage[90:], "nitrogen", ax=ax)
        """
        self._require("predicted", "r2", "models of numbers", " Use plot.confusion() for classes.")
        pairs = self._model.pairs(spectra, y, dim=dim, variable=variable)
        return validation.predicted(pairs, response, ax, style)

    @y_or_labels
    def control(
        self,
        spectra: xr.DataArray | xr.Dataset | None = None,
        y: Any = None,
        *,
        by: Any = None,
        error: float | None = None,
        response: str | None = None,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a control chart: predicted − measured, with lines at 2 and 3 times the error.

        While the calibration holds, about 1 point in 20 lies beyond the first pair of lines, and
        3 in 1,000 beyond the second. A long run on one side of zero is a bias.

        Parameters
        ----------
        spectra, y
            Spectra and their measured values, as for ``evaluate``. Left out, the calibration's
            cross-validated errors are drawn.
        by
            A coordinate to draw the errors against: numbers, dates, or dates as text in the form
            2024-05-01. Other text, such as a batch's name, keeps its order of appearance. By
            default the errors are drawn in order.
        error
            The error that sets the lines, such as the SEP of a validation. By default, the model's
            ``expected_error``, or the calibration's RMSE for its own chart.
        response
            Which response to draw, where the model has several.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", 6, preprocess="snv")
        >>> days = np.datetime64("2024-05-01") + np.arange(30)
        >>> ax = model.plot.control(forage[90:].assign_coords(day=("sample", days)), by="day")
        """
        self._require("control", "r2", "models of numbers", " Use plot.confusion() for classes.")
        pairs = control_chart.placed_pairs(self._model, spectra, y, by, dim, variable)
        return control_chart.control(self._model, pairs, error, response, ax, style)

    @y_or_labels
    def confusion(
        self,
        spectra: xr.DataArray | xr.Dataset | None = None,
        labels: Any = None,
        *,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Axes:
        """Draw the counts of true against predicted classes.

        The figure grows with the number of classes, and leaves out the zeros for more than 8. If
        you give your own axes, allow about half an inch for each class.

        Parameters
        ----------
        spectra, labels
            Spectra and their known classes, as for ``evaluate``. Left out, the calibration is
            drawn: cross-validated, or fitted if the model has ``cv=None``.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.plsda("species", 6).plot.confusion()
        """
        self._require("confusion", "classes", "models of classes")
        return validation.confusion(self._model, spectra, labels, ax, dim, variable)

    def outliers(
        self,
        spectra: xr.DataArray | xr.Dataset | None = None,
        *,
        confidence: float = 0.95,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw Q against T² with their limits, and name the five worst outliers of a table.

        Parameters
        ----------
        spectra, confidence
            As for ``model.outliers``, so by default the calibration is drawn. Of more than 10,000
            spectra, a sample is drawn. It includes the 100 worst, except for a lazy cube of over
            500,000 spectra.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.pca(4, preprocess="snv").plot.outliers()
        """
        found = self._model.outliers(spectra, confidence=confidence, dim=dim, variable=variable)
        return validation.outliers(found, confidence, ax, style)

    def _naming(self) -> tuple[np.ndarray, str]:
        return self._model.explained_variance_ratio.values, self._model.component_prefix

    def _require(self, plot: str, attribute: str, models: str, advice: str = "") -> None:
        """Refuse a `plot` for a kind of model that lacks the `attribute` that it draws."""
        if not hasattr(type(self._model), attribute):
            raise ArgumentError(
                f"plot.{plot}() is for {models}, and this is a {self._model.kind!r} model.{advice}"
            )

    def _along_bands(
        self,
        curves: list[validation.Curve],
        label: str,
        level: float | None,
        ax: Axes | None,
        style: dict[str, Any],
    ) -> Axes:
        ax = validation.axes_for(curves, ax)
        for name, colour, values in curves:
            axis = find_axis(values, values.dims[0])
            look = {"label": name or None, **({} if "c" in style else {"color": colour}), **style}
            line_plots.curve(ax, axis, values.values, **look)
        if level is not None:
            ax.axhline(level, color=colours.GREY, linewidth=0.8, zorder=0)
        ax.set_ylabel(label)
        validation.name_curves(ax, curves)
        return ax
