"""Indices, masks, objects and mixtures, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from spectrax.axis.spectral_axis import dim_to_store
from spectrax.base.errors import ArgumentError
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase, one_spectral_variable


class ImagingMethods(AccessorBase):
    __slots__ = ()

    def index(
        self,
        formula: str,
        *,
        tolerance: float | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """A spectral index for each spectrum, from the nearest bands. Lazy on a lazy cube.

        Parameters
        ----------
        formula : str
            A name such as ``"ndvi"`` (Rouse et al. 1974), ``"ndwi"`` (Gao 1996) or ``"pri"`` (Gamon
            et al. 1992), or arithmetic such as ``"(R800 - R670) / (R800 + R670)"``. ``R800`` is
            the band at 800, in the axis's unit or else in nm. The text is parsed, never run.
        tolerance : float, optional
            How far away the nearest band may be, in the axis's unit. By default it is the step
            between bands, up to 5% of the wavelength, or half the band's ``fwhm`` if that is more.

        Returns
        -------
        DataArray
            Floats, with NaN where a band is missing or the formula divides by zero. The attributes
            ``formula`` and ``bands_used`` say what was computed.

        Examples
        --------
        >>> counts = xr.DataArray(np.uint8([200, 50]), {"wavelength": [671, 799]})
        >>> counts.nir.index("ndvi").values
        array(-0.6, dtype=float32)
        """
        from spectrax.imaging.formulas import Formula, index

        parsed = Formula.parse(formula)
        return index(*one_spectral_variable(self._obj, variable, dim), parsed, tolerance)

    def foreground(
        self,
        formula: str | None = None,
        threshold: float | Literal["otsu"] = "otsu",
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """A mask that is true where a formula, or this map itself, is above a threshold.

        Parameters
        ----------
        formula : str, optional
            As for `index`, or a condition such as ``"ndvi > 0.3 and R800 > 0.1"``. Put a minus
            before it for objects that are darker than their background. Left out, the foreground
            of a cube is what differs from its background, as the notes describe.
        threshold : float or "otsu"
            ``"otsu"`` finds the value that leaves the least variance within the two groups (Otsu
            1979), which reads the cube. Without a formula, a number applies to the bands' mean.

        Returns
        -------
        DataArray
            False where the formula is NaN. The attribute ``rule`` says what was applied. With a
            number or a condition, the mask of a lazy cube is lazy. Where the comparison with the
            background is unsure, a warning and the attribute ``doubt`` say why.

        Notes
        -----
        The background is whatever most of the image's border shows. It is modelled as a smooth
        surface in each of 16 groups of bands, fitted to the border and then to all pixels like
        it. A pixel's contrast is its distance from that model, in brightness and in shape, over
        the background's own scatter. The scatter is the measured noise together with a share of
        the background's level: 5% brighter, 7% darker and 1% in shape. The mask holds the pixels
        with a contrast above 4, without the shadow beside an object, and without the blurred
        fringe under half of that object's own contrast.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> float((leaf.nir.foreground() == leaf.leaf).mean()) > 0.95
        True
        """
        from spectrax.imaging.foreground import foreground

        obj = self._obj
        if isinstance(obj, xr.Dataset) or dim is not None or dim_to_store(obj) is not None:
            return foreground(*one_spectral_variable(obj, variable, dim), formula, threshold)
        if formula is not None or obj.ndim > 2:
            raise ArgumentError(
                f"No dimension of {dict(obj.sizes)} looks spectral. Name it with dim=, or give "
                "one map and no formula."
            )
        return foreground(obj, None, None, threshold)

    def objects(
        self,
        min_size: int = 1,
        *,
        fill_holes: bool = False,
        shrink: int = 0,
        split: bool = False,
        max_size: int | None = None,
        border: bool = True,
    ) -> xr.DataArray:
        """Number the separate objects of this mask. Pixels that touch at a corner belong together.

        The objects of a class map are the connected patches of each class, and keep its name.

        Parameters
        ----------
        min_size, max_size : int
            The fewest and the most pixels that an object may have, after the other options.
        fill_holes : bool
            Whether background that an object encloses, such as a glint, becomes part of it.
        shrink : int
            How many pixels to take off every outline. This removes the mixed pixels at the edges,
            and parts objects that just touch.
        split : bool
            Whether to cut rounded objects apart where they touch, by a watershed on the distance
            to the background. No pixel is lost. It needs the ``shapes`` extra.
        border : bool
            Whether to keep the objects that reach the edge of the image.

        Returns
        -------
        DataArray
            A label image in memory: 0 for the background, and 1, 2, … in the order in which the
            objects are met when the image is read row by row.

        Examples
        --------
        >>> mask = xr.DataArray([[1, 0, 0, 1], [0, 1, 0, 1]], dims=("y", "x"))
        >>> mask.nir.objects().values
        array([[1, 0, 0, 2],
               [0, 1, 0, 2]], dtype=int32)
        """
        from spectrax.imaging.masks import ObjectRules, objects

        return objects(
            self._obj, ObjectRules(min_size, fill_holes, shrink, split, max_size, border)
        )

    def regions(self, shapes: Any, *, by: str | None = None) -> xr.DataArray:
        """A label image from named shapes. A pixel belongs to a shape that holds its centre.

        Parameters
        ----------
        shapes : dict, path or GeoJSON
            From each name to a rectangle such as ``{"x": (10, 20), "y": (5, 15)}``, with both ends
            included, to a polygon's ``(x, y)`` corners, or to a list of those. They are in the
            image's coordinates, or in pixels where it has none. GeoJSON may be a file, a dict or a
            GeoDataFrame, and is moved to the image's coordinate system.
        by : str, optional
            The property that names GeoJSON's features. By default ``name``, or else ``id``.

        Returns
        -------
        DataArray
            0 for the background and 1, 2, … for the regions, with their names as CF flags.

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(3, 5, 31)
        >>> cube.nir.regions({"left": {"x": (0, 1)}, "spot": {"x": (3, 4), "y": (1, 1)}}).values
        array([[1, 1, 0, 0, 0],
               [1, 1, 0, 2, 2],
               [1, 1, 0, 0, 0]], dtype=int32)
        """
        from spectrax.imaging.regions import regions

        return regions(self._obj, shapes, by)

    def per_object(
        self,
        labels: Any,
        statistic: Literal["mean", "median", "std"] = "mean",
        *,
        shape: bool = False,
    ) -> Any:
        """A row for each label other than 0: a table of spectra for a cube, or values for a map.

        A lazy cube is read once, however many objects there are, and the table is in memory.

        Parameters
        ----------
        labels : DataArray, array or str
            A label image, mask or class map on the same pixels, or the name of such a coordinate.
        statistic : {"mean", "median", "std"}
            Over the object's pixels, band by band and without missing values. ``"std"`` divides by
            n − 1. A class map gives its most frequent class instead.
        shape : bool
            Whether to add the coordinates ``length``, ``width``, ``perimeter``, ``eccentricity``
            and ``solidity``. Lengths are in the ``units`` that the image's two coordinates share,
            unless those are degrees, and otherwise in pixels. It needs the ``shapes`` extra.

        Returns
        -------
        DataArray or Dataset
            Along ``sample``, which holds the labels. Its coordinates are ``label``, the ``area`` in
            pixels, the centre as ``y`` and ``x``, and a ``name`` where the labels have names.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> table = leaf.nir.per_object(leaf.scab.nir.objects())
        >>> table.dims, int(table.area.sum()) == int(leaf.scab.sum())
        (('sample', 'wavelength'), True)
        """
        from spectrax.imaging.object_statistics import per_object

        return per_object(self._obj, labels, statistic, shape)

    def pixels(
        self,
        labels: Any,
        n: int | None = None,
        *,
        scan: str | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """A table of the labelled pixels' spectra, to join with those of other scans.

        A lazy cube is read once, and the table is in memory.

        Parameters
        ----------
        labels : DataArray, array or str
            As for `per_object`.
        n : int, optional
            The most pixels for each label. They are drawn at random, and always the same ones.
        scan : str, optional
            The scan's name. By default it is the file's name and a code that follows from the
            table's values, so that different scans never share one.

        Returns
        -------
        DataArray
            Along ``sample``, with the coordinates ``label``, ``name``, ``y``, ``x``, ``scan`` and
            ``object``. The last is the scan and the label together, for ``groups="object"``.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> leaf.nir.pixels(leaf.leaf, 2, scan="first").object.values.tolist()
        ['first_1', 'first_1']
        """
        from spectrax.imaging.pixels import pixels

        spectra, axis = spectra_of(self._obj, variable, dim)
        return pixels(spectra, axis, labels, n, scan)

    def spectral_angle(
        self, references: Any, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The angle between each spectrum and each reference (Kruse et al. 1993).

        It is arccos(x·r / (‖x‖ ‖r‖)) over the bands that both have, so brightness plays no part.
        It is NaN for a spectrum of zeros, and where they share fewer than two bands.

        Parameters
        ----------
        references : DataArray, dict, list or DataFrame
            One spectrum, a table of them, or a dict from names to spectra. They must have the
            bands of the spectra, in any order and any convertible unit.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        DataArray
            Radians from 0 to π, lazy if the spectra are. The last dimension holds the references'
            names. It is their own, or ``reference`` in place of ``sample`` or a name that the
            spectra use. One spectrum by itself adds no dimension.

        Examples
        --------
        >>> spectrum = xr.DataArray([3.0, 3.0], dims="band")
        >>> angles = spectrum.nir.spectral_angle({"grey": [1, 1], "red": [0, 1]})
        >>> np.degrees(angles).round(6).values, angles.idxmin("reference").item()
        (array([ 0., 45.]), 'grey')
        """
        from spectrax.imaging.known_spectra import spectral_angle

        return spectral_angle(*spectra_of(self._obj, variable, dim), references)

    def endmembers(
        self, n: int, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """Find the `n` purest spectra by N-FINDR (Winter 1999), ready for `unmix`.

        They span the largest simplex on the first n − 1 principal components that a search from
        an ATGP start (Ren and Chang 2003) finds. An image first gets a 3 × 3 mean, so that noise
        and single odd pixels count for less. A lazy cube is read twice, at the call. A band that
        no spectrum has stays NaN, and a spectrum that misses any other is left out.

        Parameters
        ----------
        n : int
            The number of materials, at least 2. A background that is not masked counts as one.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        DataArray
            A table in memory along ``endmember``, numbered from 1: an image's 3 × 3 means, or a
            table's own rows. Its coordinates, such as ``y`` and ``x``, say where each was found.

        Examples
        --------
        >>> mixtures = xr.DataArray([[3.0, 3], [5, 1], [4, 2], [2, 4]], dims=("sample", "band"))
        >>> pure = mixtures.nir.endmembers(2)
        >>> pure["sample"].values, mixtures.nir.unmix(pure).values[0].round(2)
        (array([1, 3]), array([0.33, 0.67]))
        """
        from spectrax.imaging.endmembers import endmembers

        return endmembers(*spectra_of(self._obj, variable, dim), n)

    def unmix(
        self,
        endmembers: Any,
        constraint: Literal["none", "nonnegative", "full"] = "full",
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """The abundances a that minimise ‖x − Σ aₖ·eₖ‖² for each spectrum x and endmembers e.

        The solution is exact, by the active-set method of Lawson and Hanson (1974) or, for a few
        endmembers, by trying all their subsets. A spectrum is fitted on the bands that it and all
        the endmembers have, and is NaN if those cannot tell the endmembers apart.

        Parameters
        ----------
        endmembers : DataArray, dict, list or DataFrame
            The pure spectra, given as to `spectral_angle`, on the scale of the spectra. None may
            be a linear combination of the others.
        constraint : "full", "nonnegative" or "none"
            ``"nonnegative"`` keeps every abundance at 0 or above. ``"full"`` also makes them sum
            to 1.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        DataArray
            Lazy if the spectra are. The last dimension holds the endmembers' names. It is their
            own, or ``endmember`` in place of ``sample`` or a name that the spectra use.

        Examples
        --------
        >>> pure = {"leaf": [0.1, 0.5, 0.3], "soil": [0.2, 0.3, 0.4]}
        >>> xr.DataArray([0.175, 0.35, 0.375], dims="band").nir.unmix(pure).round(6).values
        array([0.25, 0.75])
        """
        from spectrax.imaging.known_spectra import unmix

        return unmix(*spectra_of(self._obj, variable, dim), endmembers, constraint)
