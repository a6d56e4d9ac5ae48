"""Plots, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import band_at
from spectrax.base.checks import choice, flag
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.flags import names_of
from spectrax.labels.image_plane import on_pixels, whole_numbers
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase, one_spectral_variable
from spectrax.pipeline.pipeline import Pipeline
from spectrax.plot import canvas, images, layer_plots, line_plots, scatter_plots
from spectrax.plot.colours import legend_entries
from spectrax.plot.thinning import classed_sample, coloured_sample, draw_sample, finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Along these, a result such as a correlation has a few curves that must be told apart.
_NAMED_CURVES = ("response", "label", "component", "cluster", "endmember")


class PlotMethods(AccessorBase):
    """Plots of spectra, cubes, maps and picks: ``da.nir.plot``. They need the ``plot`` extra.

    Each method draws on ``ax``, or on a new figure, and returns the axes. ``dim`` names the
    spectral dimension, and ``variable`` the variable of a Dataset, where they cannot be found.
    Other keywords go to matplotlib. A model's plots are under ``model.plot``.

    Called by itself, ``da.nir.plot()`` draws spectra with `nir.plot.spectra`. For a result without
    bands it chooses among `nir.plot.image`, `nir.plot.classes` and `nir.plot.layers`.

    Notes
    -----
    Labels come from the attributes ``long_name`` and ``units``. Lines break at missing bands and at
    gaps in the axis. Wavenumbers run from high to low.

    A plot never loads the whole of a lazy cube. It takes a part, always the same one, and says so
    above its top right corner. An image is read a few chunks at a time.
    """

    __slots__ = ()

    def spectra(
        self,
        color: Any = None,
        *,
        max_spectra: int = 500,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a line for each spectrum. ``da.nir.plot()`` is short for this.

        Parameters
        ----------
        color
            The name of a coordinate or variable, an array with a value for each spectrum, or one
            matplotlib colour. Text, booleans, CF flags and up to eight different integers are
            classes, with a legend. Other numbers get a colour bar, by default in viridis. Missing
            values are grey.
        max_spectra
            Of more spectra than this, a repeatable random sample is drawn, and the plot says so.
            Empty spectra are skipped. Of a lazy array, well-spread chunks are read, up to about
            512 MiB or 500,000 spectra, and a few more for each class that is rare in them.
        **style
            ``cmap`` (for classes, also a list of colours), ``vmin``, ``vmax``, ``colorbar=False``,
            and properties of a ``LineCollection`` such as ``linewidth``, ``alpha`` and ``label``.

        Notes
        -----
        A plot by class reads all the labels, which takes a full pass if they are a lazy prediction.
        Each class then gets at least half of an equal share of the sample, or all its spectra,
        provided that ``max_spectra`` is no less than the number of classes. Where this changed the
        sample, the remark above the plot ends in "all classes", and the number of lines no longer
        shows how common each class is.

        Examples
        --------
        >>> sx.simulate.forage().nir.plot.spectra("nitrogen").get_xlabel()
        'wavelength (nm)'
        """
        data, axis = spectra_of(self._obj, variable, dim)
        if color is None and data.ndim == 2:
            color = next((d for d in data.indexes if d in _NAMED_CURVES), None)
        if isinstance(color, str) and color == "label" and color in data.indexes:
            sample, hue = classed_sample(data, axis.dim, max_spectra, color)
        else:
            sample, hue = coloured_sample(data, axis.dim, max_spectra, color, style)
        ax = canvas.axes(ax, beside=legend_entries(hue))
        line_plots.draw_spectra(ax, axis, sample.table, hue, style)
        line_plots.label_axes(ax, axis, sample)
        return ax

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Draw what the array holds, with :meth:`spectra`, `layers`, `classes` or `image`."""
        name = "spectra" if options.get("dim") is not None else layer_plots.usual_plot(self._obj)
        return getattr(self, name)(*arguments, **options)

    def mean(
        self,
        by: Any = None,
        *,
        spread: str | None = "std",
        max_spectra: int = 10_000,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the mean spectrum and the spread around it, of all spectra or of each class.

        Parameters
        ----------
        by
            The name of a coordinate or variable, or an array, that gives each spectrum's class.
        spread
            ``"std"`` for ± one standard deviation (ddof 1), ``"range"``, or None.
        max_spectra
            Beyond this many spectra, the statistics are those of a sample, as in :meth:`spectra`.
        **style
            ``cmap`` for the classes, and properties of the lines.

        Examples
        --------
        >>> ax = sx.simulate.forage().nir.plot.mean("species")
        >>> [line.get_label() for line in ax.lines]
        ['clover', 'grass', 'lucerne']
        """
        data, axis = spectra_of(self._obj, variable, dim)
        if spread is not None:
            choice("spread", spread, ("std", "range"))
        if by is None:
            sample, classes = draw_sample(data, axis.dim, max_spectra), None
        else:
            sample, classes = classed_sample(data, axis.dim, max_spectra, by)
        cmap = style.pop("cmap", None)
        ax = canvas.axes(ax, beside=legend_entries(classes))
        groups: Any = classes.groups(cmap) if classes else [(None, None, None, slice(None))]
        alpha = min(0.25, 1 / len(groups))  # or the spreads of many classes bury the means
        handles = []
        for name, colour, _, members in groups:
            centre, low, high = line_plots.centre_and_spread(sample.table[members], spread)
            look = {"color": colour, "label": name, **style}
            handles.append(line_plots.curve(ax, axis, centre, **look))
            if spread is not None:
                x, edges = line_plots.broken_at_gaps(axis, np.array([low, high]))
                ax.fill_between(x, *edges, color=handles[-1].get_color(), alpha=alpha, linewidth=0)
        if classes:
            classes.explain(ax, handles)
        shown_as = {"std": "mean ± sd", "range": "mean and range", None: "mean"}[spread]
        line_plots.label_axes(ax, axis, sample, shown_as)
        return ax

    def before_after(
        self,
        after: str | Pipeline | xr.DataArray | xr.Dataset,
        color: Any = None,
        *,
        max_spectra: int = 500,
        ax: Sequence[Axes] | np.ndarray | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> tuple[Axes, Axes]:
        """Draw the same spectra before and after a pre-treatment, on a pair of axes.

        Parameters
        ----------
        after
            A recipe or Pipeline, or the treated spectra. A step that has yet to learn from the
            data, such as ``msc``, streams through all of it once. Give a fitted Pipeline to avoid
            that.
        color, max_spectra, **style
            As in :meth:`spectra`.

        Examples
        --------
        >>> before, after = sx.simulate.forage().nir.plot.before_after("snv", "particle_size")
        """
        data, axis = spectra_of(self._obj, variable, dim)
        treated, treated_axis = line_plots.treated_spectra(data, axis, after)
        sample, hue = coloured_sample(data, axis.dim, max_spectra, color, style)
        table = finite(gather(bands_last(treated, treated_axis.dim), sample.positions))
        left, right = canvas.axes_pair(ax, legend_entries(hue))
        line_plots.draw_spectra(left, axis, sample.table, hue, style, explain=False)
        line_plots.label_axes(left, axis, sample)
        line_plots.draw_spectra(right, treated_axis, table, hue, style)
        canvas.label_spectral_axis(right, treated_axis)
        right.set_ylabel(canvas.label_of(treated))
        earlier, steps = (str(part.attrs.get("nir_recipe", "")) for part in (data, treated))
        added = steps.removeprefix(earlier).removeprefix(" | ")
        left.set_title("before", loc="left")
        right.set_title(canvas.plain(f"after {added}" if len(added) <= 45 else "after"), loc="left")
        return left, right

    def weights(
        self,
        weights: xr.DataArray | None = None,
        *,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw band weights, such as VSN's, over the mean spectrum.

        Parameters
        ----------
        weights
            A weight for each band. Left out, this array is itself drawn as the weights.
        **style
            Properties of the line.

        Examples
        --------
        >>> spectra = sx.simulate.peaks()
        >>> ax = spectra.nir.plot.weights(spectra.nir.vsn_weights(tol=0.001))
        """
        obj = self._obj
        if isinstance(obj, xr.DataArray) and obj.dtype == bool:
            obj = obj.astype(float)
        return line_plots.weights(*one_spectral_variable(obj, variable, dim), weights, ax, style)

    def band(
        self,
        at: float,
        *,
        max_size: int = 1000,
        colorbar: bool = True,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw one band of a cube as an image.

        Parameters
        ----------
        at
            The nearest band to this is drawn. It is in the unit of the spectral axis.
        max_size, colorbar, **style
            As in :meth:`image`.

        Examples
        --------
        >>> sx.simulate.apple_leaf(60, 80, 31).nir.plot.band(1440).get_title("left")
        '1450 nm'
        """
        cube, axis = spectra_of(self._obj, variable, dim)
        images.picture_dims(cube, axis.dim)
        position = band_at(axis, "at", at)
        image = cube.isel({axis.dim: position}, drop=True)
        ax = images.values(image, max_size, colorbar, ax, style)
        canvas.title(ax, images.band_names(axis, [position]))
        return ax

    def false_color(
        self,
        red: float | None = None,
        green: float | None = None,
        blue: float | None = None,
        *,
        max_size: int = 1000,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
        **style: Any,
    ) -> Axes:
        """Draw three bands of a cube as colours, each from its 2nd to its 98th percentile.

        Parameters
        ----------
        red, green, blue
            Where on the spectral axis each colour comes from. The defaults are a long, a middle
            and a short wavelength. They pass over bands that are mostly missing or zero, constant,
            flagged as bad, or only noise.
        max_size, **style
            As in :meth:`image`.

        Examples
        --------
        >>> ax = sx.simulate.apple_leaf(60, 80, 31).nir.plot.false_color(1950, 1650, 1100)
        """
        channels = {"red": red, "green": green, "blue": blue}
        cube, axis = spectra_of(self._obj, variable, dim)
        return images.false_color(cube, axis, channels, max_size, ax, style)

    def image(
        self,
        variable: Hashable | None = None,
        *,
        max_size: int = 1000,
        colorbar: bool = True,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a map of values, such as a prediction. Missing pixels are left blank.

        Row numbers grow downwards. A coordinate that has ``units``, such as a northing, grows
        upwards, and ``origin=`` overrides either. An unevenly spaced coordinate is drawn by pixel
        number.

        Parameters
        ----------
        variable
            A variable of a Dataset, or a coordinate. Left out, this array is the map.
        max_size
            Of a larger image, every n-th row and column is drawn, and the plot says so. Small
            regions that stand out are kept, as the notes describe.
        colorbar
            Whether to add a colour bar.
        **style
            Arguments of ``imshow``. ``vmin`` and ``vmax`` default to the 2nd and 98th percentile.

        Notes
        -----
        A thinned image keeps small regions that fall between its rows and columns: a class that is
        not shown nearby, an island among missing pixels, or a spot that differs from its
        surroundings by half the colour scale. These take up at most one cell in 500 for each
        class, so that noise does not spread. A single cell is faint on a small figure, so enlarge
        the figure to find it.

        Examples
        --------
        >>> ax = sx.simulate.apple_leaf(60, 80, 31).mean("wavelength").nir.plot.image()
        """
        return images.values(images.one_map(self._obj, variable), max_size, colorbar, ax, style)

    def classes(
        self,
        variable: Hashable | None = None,
        *,
        max_size: int = 1000,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a map of classes with a legend: PLS-DA's prediction, a mask, text or integers.

        Parameters
        ----------
        variable, max_size
            As in :meth:`image`. A Dataset with only one class map needs no ``variable``.
        **style
            ``cmap``, and arguments of ``imshow``. ``cmap`` may be a list of colours, which is
            indexed by class number if it is long enough, and is otherwise used in order.

        Notes
        -----
        Class names come from the attributes ``flag_values`` and ``flag_meanings`` of the Climate
        and Forecast (CF) conventions. If the two do not pair up, you get a warning, and the
        classes are shown by number. One value that the flags do not list is taken for missing
        data. Several such values get a warning, and are shown by number. The legend stands to the
        right of the axes, and is left out for more than 24 classes.

        A word of ``flag_meanings`` cannot hold spaces or most punctuation, so regions and predicted
        maps also carry the names as you wrote them, in the attribute ``region_names``. NetCDF,
        ENVI and GeoTIFF files keep it. ENVI's ``class names`` show the names to other programs
        too, with commas and braces escaped.

        A class's colour follows from its number, so it is the same in a map of the truth, in a
        prediction that lacks some classes, and in the plots of spectra and of a model. Numbers 0
        to 7 take Okabe and Ito's palette for colour-blind readers, and 15 further colours follow.
        Larger and negative numbers wrap around these 23, and one that meets another class's colour
        takes the next free one. The viewer's regions and the colour tables of ENVI and GeoTIFF
        have the same colours. Only a map that came from an ENVI classification goes back to ENVI
        with that file's own.

        Text labels, such as those from ``idxmin``, are numbered from 0 in alphabetical order, as
        `plsda` numbers them, so a table and the class map of a model fitted to it agree. A table
        that lacks some of the classes is numbered afresh, unless its labels carry the class map's
        two attributes.

        Examples
        --------
        >>> ax = sx.simulate.apple_leaf(60, 80, 31).nir.plot.classes("scab")
        """
        return images.classes(images.class_map(self._obj, variable), max_size, ax, style)

    def objects(
        self,
        labels: Any,
        *,
        max_size: int = 1000,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Axes:
        """Draw a cube in false colour, with each object's outline and its number or name.

        Parameters
        ----------
        labels
            A label image or a mask, as for ``per_object``.
        max_size
            As in :meth:`image`.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> ax = leaf.nir.plot.objects(leaf.scab.nir.objects())
        """
        cube, axis = spectra_of(self._obj, variable, dim)
        image = on_pixels(cube, labels, "labels", "plot.objects")
        numbers = whole_numbers(image, "labels")
        channels: dict[str, float | None] = dict.fromkeys(("red", "green", "blue"))
        ax = images.false_color(cube.transpose(*image.dims, ...), axis, channels, max_size, ax, {})
        return images.outline(ax, numbers, names_of(image))

    def layers(
        self,
        variable: Hashable | None = None,
        *,
        max_size: int = 1000,
        colorbar: bool = True,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw angles, abundances or scores: a named map for each.

        The maps share a colour scale, unless they are components. It returns an array of axes, and
        ``ax`` takes one for each map. The values of a table are drawn as points on one axes.

        Parameters
        ----------
        variable, max_size, colorbar, **style
            As in :meth:`image`.

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 31)
        >>> angles = cube.nir.spectral_angle({"leaf": cube[30, 40], "belt": cube[0, 0]})
        >>> [ax.get_title("left") for ax in angles.nir.plot.layers()]
        ['leaf', 'belt']
        """
        stack = images.one_map(self._obj, variable)
        return layer_plots.layers(stack, max_size, flag("colorbar", colorbar), ax, style)

    def picks(
        self,
        picked: xr.Dataset | None = None,
        *,
        components: Sequence[int] | None = None,
        numbered: bool = False,
        ax: Axes | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Axes:
        """Draw a sampling method's picks among the other spectra, on two principal components.

        The result's own scores are used where it has two or more, and else a PCA of these
        spectra. Every pick is drawn, among at most 10,000 other spectra.

        Parameters
        ----------
        picked
            The result of ``kennard_stone`` or another method. Left out, it is this Dataset.
        components
            The two components, counted from 1. The default is the first two.
        numbered
            Write the order of picking beside each pick.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> ax = forage.nir.plot.picks(forage.nir.duplex(10), numbered=True)
        """
        numbered = flag("numbered", numbered)
        return scatter_plots.picks(self._obj, picked, components, numbered, ax, dim, variable)
