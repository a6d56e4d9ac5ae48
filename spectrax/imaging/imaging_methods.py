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
            A name such as ``"ndvi"`` (Rouse and others 1974), ``"ndwi"`` (Gao 1996) or ``"pri"``
            (Gamon, Peñuelas and Field 1992), or arithmetic such as ``"R900 / R970"``. ``R900`` is
            the band nearest 900 that is not flagged as bad. The numbers are in the axis's unit, or
            in nm if they fit the axis only so. A formula may use numbers, ``+ - * / **``, brackets,
            ``abs``, ``sqrt``, ``exp``, ``log``, ``log10`` and the names below. It is parsed, and
            never run as code.
        tolerance : float, optional
            How far away the nearest band may be, in the axis's unit. By default it is the step
            between bands, up to 5% of the wavelength, or half the band's ``fwhm`` if that is more.
            A band that is further away gives an error.

        Returns
        -------
        DataArray
            Floats, with NaN where a band is missing or the formula divides by zero. The attributes
            ``formula`` and ``bands_used`` say what was computed.

        See Also
        --------
        foreground : A mask from a formula.

        Notes
        -----
        These indices have names. Wavelengths are in nm, and ND(a, b) stands for the normalised
        difference (a - b) / (a + b). Authors differ on the exact bands, so write the formula out
        if you follow a particular paper.

        ========= ================ ==========================================================
        Name      Subject          Formula
        ========= ================ ==========================================================
        ``ndvi``  Green vegetation ND(R800, R670)
        ``gndvi`` Green vegetation ND(R800, R550)
        ``ndre``  Green vegetation ND(R790, R720)
        ``sr``    Green vegetation R800 / R670
        ``evi``   Green vegetation 2.5 · (R800 - R670) / (R800 + 6 · R670 - 7.5 · R475 + 1)
        ``savi``  Green vegetation 1.5 · (R800 - R670) / (R800 + R670 + 0.5)
        ``pri``   Pigments         ND(R531, R570)
        ``mcari`` Pigments         ((R700 - R670) - 0.2 · (R700 - R550)) · R700 / R670
        ``psri``  Pigments         (R680 - R500) / R750
        ``ndwi``  Water            ND(R860, R1240)
        ``ndii``  Water            ND(R819, R1649)
        ``wbi``   Water            R900 / R970
        ``msi``   Water            R1599 / R819
        ``ndni``  Nitrogen         ND(log(1 / R1510), log(1 / R1680))
        ``ndli``  Lignin           ND(log(1 / R1754), log(1 / R1680))
        ``cai``   Cellulose        (R2000 + R2200) / 2 - R2100
        ``nbr``   Burns            ND(R860, R2200)
        ========= ================ ==========================================================

        The named indices are defined on reflectance. They convert percent, and warn where the
        label, the recorded recipe or the values show something else. The arithmetic is in floating
        point, so unsigned counts are safe.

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
        """A mask that is true on the objects in a cube, or where a formula or a map is high.

        ``cube.where(mask)`` then sets the background to NaN, and all methods leave it out.

        Parameters
        ----------
        formula : str, optional
            As for `index`, or a condition such as ``"ndvi > 0.3 and R800 > 0.1"``. Put a minus
            before a band, as in ``"-R1450"``, for objects that are darker than their background.
            Left out, the foreground of a cube is what differs from its background, as the notes
            describe, and that of a map is where the map is high.
        threshold : float or "otsu"
            ``"otsu"`` finds the value that leaves the least variance within the two groups (Otsu
            1979), which reads the cube, and warns if there are no two clear groups. It chooses
            anew for each scan, so give a number if areas are to be compared between scans. Without
            a formula, a number applies to the bands' mean.

        Returns
        -------
        DataArray
            False where the formula is NaN. The attribute ``rule`` says what was applied. With a
            number or a condition, the mask of a lazy cube is lazy. Where the comparison with the
            background is unsure, a warning and the attribute ``doubt`` say why.

        See Also
        --------
        objects, index, regions

        Notes
        -----
        The automatic mask is spectrax's own method. The background is whatever most of the image's
        border shows. It is modelled as a smooth surface in each of 16 groups of bands, fitted to
        the border and then to all pixels like it, so the light may be uneven. A pixel's contrast
        is its distance from that model, in brightness and in shape, over the background's own
        scatter. The scatter is the measured noise together with a share of the background's level.
        The mask holds the pixels with a contrast above 4. However low the noise, such a pixel is
        about 20% brighter, 28% darker, or 4% different in the shape of its spectrum.

        Each pixel is compared with the background alone, so light and dark objects are found
        together, and a white tile in view is one more object. An empty belt gives an empty mask
        and a warning. A blurred outline is drawn at half of the object's own contrast. A shadow
        beside an object is left out if it takes less than half of the light and has the
        background's colour. A deeper one may count as part of the object.

        Values that are labelled as absorbance are compared as reflectance. Near zero absorbance,
        as on white paper, the percentages are of the absorbance itself. Make the mask before SNV
        or a derivative, which remove the brightness. Missing pixels are not in the mask. Bands
        that are missing, flagged as bad or far noisier than the rest play no part.

        The mask is unsure in three cases. If it covers much of the border, objects and background
        may have changed places, so leave a margin in the scan. If some patches differ only
        faintly, or as a shadow would, a formula for a band in which the objects stand out may do
        better. If the border shows a frame or the sides of a belt, the objects are sought in the
        large rectangle inside it. A round dish, however, is one object, so mask what lies around
        it first.

        On a black background a ratio such as NDVI is only noise, so add a condition on brightness
        to such a formula.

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
        in_rows: bool = False,
    ) -> xr.DataArray:
        """Number the separate objects of this mask. Pixels that touch at a corner belong together.

        It also takes a class map: a model's prediction, text such as ``idxmin`` gives, or several
        whole numbers with NaN for no class. The objects are then the connected patches of each
        class, and keep its name. An unnamed 0, and a class with a name such as "background", give
        no object.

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
        in_rows : bool
            Whether the objects were laid out in rows, and are to be numbered as you would read
            them: from left to right in each row. The rows may be up to 15° askew. You get a warning
            unless all hold the same number of objects, or the last one fewer.

        Returns
        -------
        DataArray
            A label image in memory: 0 for the background, and 1, 2, … for the objects. Without
            `in_rows` they are in the order of their topmost pixels.

        See Also
        --------
        foreground, regions, per_object, pixels

        Notes
        -----
        With ``split=True``, a cut is made only at a neck that is at most 85% as wide as the
        narrower part and has a notch at both ends, or at a mere thread. A long grain, a lobed
        leaf, a branched plant and a seed with glints therefore stay whole. Grains that lie side by
        side have no such neck and stay together, as do many that are under 10 pixels wide. Glints
        that bite into an outline from both sides can cause a false cut.

        You get a warning where some parts of a heap are far larger than the rest, but none where a
        tight heap is not cut at all. Look at `nir.plot.objects`, and drop clumps with
        ``max_size``.

        Examples
        --------
        >>> mask = xr.DataArray([[1, 0, 0, 1], [0, 1, 0, 1]], dims=("y", "x"))
        >>> mask.nir.objects().values
        array([[1, 0, 0, 2],
               [0, 1, 0, 2]], dtype=int32)
        """
        from spectrax.imaging.masks import ObjectRules, objects

        rules = ObjectRules(min_size, fill_holes, shrink, split, max_size, border, in_rows)
        return objects(self._obj, rules)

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
            0 for the background and 1, 2, … for the regions, with their names in the attributes
            that `nir.plot.classes` describes. Where shapes overlap, the later one wins, with a
            warning.

        See Also
        --------
        explore : Draw the shapes in a notebook.
        per_object : A spectrum for each region.

        Notes
        -----
        GeoJSON that names no coordinate system is taken to be in degrees, unless its numbers are
        too large for that or the image has no system itself.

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
        """A table with a row for each object: its spectrum in a cube, or its value on a map.

        A lazy cube is read once, however many objects there are, and the table is in memory.

        Parameters
        ----------
        labels : DataArray, array or str
            A label image, mask or class map on the same pixels, or the name of such a coordinate.
            The label 0 is the background. In a class map, 0 gets a row if it has the name of a
            class, but not a name such as "background" or "unclassified". If it has no name, it is
            left out with a warning.
        statistic : {"mean", "median", "std"}
            It is taken over the object's pixels, band by band and without missing values. The
            median resists glints, and keeps the labelled pixels in a scratch file if they are
            many. ``"std"`` shows how uniform an object is, and divides by n − 1. The mean of a
            mask is its share of true values. A class map gives its most frequent class instead.
        shape : bool
            Whether to add the coordinates ``length``, ``width``, ``perimeter``, ``eccentricity``
            and ``solidity``, which the notes define. It needs the ``shapes`` extra.

        Returns
        -------
        DataArray or Dataset
            Along ``sample``, which holds the labels. Its coordinates are ``label``, the ``area`` in
            pixels, the centre as ``y`` and ``x``, and a ``name`` where the labels have names.

        See Also
        --------
        objects, regions, pixels

        Notes
        -----
        ``width`` and ``length`` are the sides of the narrowest rectangle around the object.
        ``perimeter`` is the length of its outer outline, with the pixels' steps smoothed out.
        ``eccentricity`` is that of the ellipse with the same second moments: 0 for a circle, and
        near 1 for a needle. ``solidity`` is the area within the outline over that of its convex
        hull. On ellipses and rectangles about 30 pixels wide, length and width are right to a
        pixel, and the rest to 2.5%.

        Lengths are in the unit of ``y`` and ``x`` if both have the same ``units`` attribute, and
        the pixels may then be oblong. Otherwise, and for degrees, they are in pixels. Their own
        ``units`` says which. ``area`` is always a count of pixels.

        A table of treated objects that is saved as CSV has the columns ``nir_recipe`` and
        ``nir_quantity``, so that a model fitted to it can warn of scans that were prepared
        otherwise.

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

        A lazy cube is read once, and the table is in memory, so give ``n`` for a large cube.

        Parameters
        ----------
        labels : DataArray, array or str
            As for `per_object`.
        n : int, optional
            The most pixels for each label. They are drawn at random, but are the same in every run
            and in any chunks.
        scan : str, optional
            The scan's name. By default it is the file's name and a code that follows from the
            table's values, so that different scans never share one. Give it yourself if you take
            several tables from one scan.

        Returns
        -------
        DataArray
            Along ``sample``, with the coordinates ``label``, ``name``, ``y``, ``x``, ``scan`` and
            ``object``. The last is the scan and the label together, as in ``leaf2_14``.

        See Also
        --------
        per_object : One spectrum for each object.

        Notes
        -----
        Join the tables of several scans with ``xr.concat(tables, "sample")``. Pixels of one object
        are nearly copies of each other, so always validate a model with ``groups="object"`` or
        ``groups="scan"``. Do not group by ``label``, which starts at 1 in every scan.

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
        """The angle between each spectrum and each reference (Kruse and others 1993).

        It is arccos(x·r / (‖x‖ ‖r‖)) over the bands that both have, so brightness plays no part.
        It is NaN for a spectrum of zeros, and where they share fewer than two bands.

        Parameters
        ----------
        references : DataArray, Dataset, dict, list, array or DataFrame
            One spectrum or several, with the same pre-treatment as the spectra. Their bands are
            matched by coordinate, in any order and any convertible unit, and plain numbers by
            position. Other bands are an error, so put a library on the cube's bands first with
            `resample`, or with `resample_fwhm` if it is much finer than the camera.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        DataArray
            Radians from 0 to π, lazy if the spectra are. The last dimension holds the references'
            names, and is called ``reference``. A table of references keeps its own dimension
            instead, unless that is ``sample`` or the spectra have it too. One spectrum by itself
            adds no dimension.

        See Also
        --------
        unmix, kmeans

        Notes
        -----
        The references' names are a dict's keys, a Dataset's variables, a table's labels, or a
        DataFrame's index (its columns if the bands run down). In a list or a NumPy array they are
        the spectra's own names, or else 1, 2, 3, …

        Angles near 0 and π are worked out from their sine, so they stay accurate where the
        arccosine would not.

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

        Mixtures lie between their pure materials, so it looks for the `n` spectra that span the
        largest simplex on the first n − 1 principal components. The search starts from the spectra
        that the automatic target generation process, ATGP, picks (Ren and Chang 2003).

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

        See Also
        --------
        unmix, kmeans

        Notes
        -----
        An image first gets a 3 × 3 mean, so that noise and single odd pixels count for less. Each
        material must therefore be pure in some 3 × 3 pixels.

        A band that no spectrum has stays NaN, and a spectrum that misses any other is left out
        with a warning. A lazy cube is read twice, at the call, and scores beyond 32 MiB wait in a
        temporary file.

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
            be a linear combination of the others, and there may not be more of them than the bands
            can tell apart.
        constraint : "full", "nonnegative" or "none"
            With ``"full"``, the abundances are not negative and sum to 1 (Heinz and Chang 2001),
            which suits endmembers that cover all that is in the scene. ``"nonnegative"`` leaves
            their sum free, which suits a brightness that varies, as on a curved surface. With
            ``"none"``, negative abundances show where the endmembers do not fit.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        DataArray
            Lazy if the spectra are. The last dimension holds the endmembers' names, and is called
            ``endmember``. A table of endmembers keeps its own dimension instead, unless that is
            ``sample`` or the spectra have it too. When the result is saved, a GeoTIFF or ENVI file
            gets a named band for each endmember, and a CSV file a column.

        See Also
        --------
        endmembers, spectral_angle

        Notes
        -----
        The solution stays exact for dozens of endmembers, or nearly equal ones. Noise still decides
        between those that are nearly equal, so trust only the sum of their abundances.

        With ``"full"``, an endmember of zeros stands for shade. Spectra that seem to be on another
        scale than the endmembers, such as counts for reflectance, then get a warning.

        If the endmembers are a DataArray along ``endmember``, the misfit is
        ``spectra - xr.dot(abundances, endmembers)``. It is large where an endmember is lacking.

        Examples
        --------
        >>> pure = {"leaf": [0.1, 0.5, 0.3], "soil": [0.2, 0.3, 0.4]}
        >>> xr.DataArray([0.175, 0.35, 0.375], dims="band").nir.unmix(pure).round(6).values
        array([0.25, 0.75])
        """
        from spectrax.imaging.known_spectra import unmix

        return unmix(*spectra_of(self._obj, variable, dim), endmembers, constraint)
