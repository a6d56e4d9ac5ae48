"""Calibration sampling, as accessor methods."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from spectrax.labels.variables import AccessorBase
from spectrax.sampling.layout import Layout, take


class SamplingMethods(AccessorBase):
    __slots__ = ()

    def kennard_stone(
        self,
        n: int,
        metric: Literal["euclidean", "mahalanobis"] = "euclidean",
        pcs: float | None = None,
        groups: Any = None,
        init: Any = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick `n` spectra that cover the data evenly (Kennard and Stone 1969).

        Takes the two spectra that lie farthest apart, then always the one that maximises
        min d(x, pick) over the picks so far. The extremes come first, so outliers are favoured:
        remove faulty spectra beforehand.

        Parameters
        ----------
        n : int
            How many to pick, those in `init` included.
        metric : {"euclidean", "mahalanobis"}
            Mahalanobis distance is Euclidean distance between scores of unit variance. It gives a
            minor component as much weight as the first, so leave out those that are noise.
        pcs : int or float, optional
            Measure on this many principal components or, under 1, on enough to reach that share
            of the variance. By default all bands for "euclidean", and 0.99 for "mahalanobis".
        groups : str or DataArray, optional
            A label for each spectrum, or the name of one. A pick brings its whole group, so there
            may be more than `n`. A spectrum with no label stands alone.
        init : DataArray, str or list, optional
            Spectra to start from instead of the farthest pair: a mask or the name of one or, for
            a table, a list of positions from 0 or of sample names.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            It has the spectra's other dimensions and their coordinates. ``calibration`` is true for
            the picks, ``validation`` for the other valid spectra, and ``valid`` for those that miss
            no band. ``order`` counts the picks from 1, and is 0 elsewhere. Where a PCA was used,
            there are also its ``scores`` and ``explained_variance_ratio``.

        See Also
        --------
        take, duplex, spxy

        Notes
        -----
        Reads the data when called. Time grows as spectra × picks, and no distance matrix is
        held. The search for the first pair is pruned, but nears spectra² where most spectra lie
        about equally far from the centre, as pure noise does; `pcs` or `init` avoids that.

        A large cube is read some tens of times without `pcs`, and only twice with up to 16
        components. A few dozen numbers are held for each pixel, never a large cube itself. A
        warning says when the search for the first pair may take minutes.

        The following holds for all sampling methods. A spectrum that misses a band is in neither
        set, with a warning unless it is wholly empty, but bands that every spectrum misses are
        ignored. Ties, which are values equal to within one part in 10¹⁰, go to the lowest position.
        Pixels are counted line by line, ``y`` before ``x``, however the cube is transposed or
        chunked. A coordinate that has the name of a result, such as a soil's ``order``, is kept as
        ``input_order``. The result can be saved with ``to_netcdf``.

        Examples
        --------
        >>> line = xr.DataArray([[0], [1], [4], [6], [10]], dims=("sample", "wavelength"))
        >>> line.nir.kennard_stone(3).order.values.tolist()
        [1, 0, 3, 0, 2]
        """
        from spectrax.sampling.kennard_stone import kennard_stone

        return kennard_stone(Layout.of(self._obj, variable, dim), n, metric, pcs, groups, init)

    def duplex(
        self,
        n: int,
        metric: Literal["euclidean", "mahalanobis"] = "euclidean",
        pcs: float | None = None,
        groups: Any = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick a calibration and a validation set that both span the data (Snee 1977).

        The farthest pair goes to calibration and the farthest remaining pair to validation. The
        sets then take turns to add the spectrum farthest from their own nearest member.

        Parameters
        ----------
        n : int
            The size of each set, at most half the valid spectra.
        metric, pcs, groups
            As for `kennard_stone`: the distance, the principal components to measure it on, and
            labels whose spectra stay together in one set.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            Boolean ``calibration``, ``validation`` (the second set) and ``valid``; ``order``
            within each set, 0 in neither; and ``scores`` where a PCA was used.

        See Also
        --------
        kennard_stone, take

        Notes
        -----
        Reads the data when called, and costs twice what `kennard_stone` does.

        Examples
        --------
        >>> line = xr.DataArray([[0], [1], [4], [5], [9], [10]], dims=("sample", "wavelength"))
        >>> line.nir.take(line.nir.duplex(2).validation).values.tolist()
        [[1], [9]]
        """
        from spectrax.sampling.kennard_stone import duplex

        return duplex(Layout.of(self._obj, variable, dim), n, metric, pcs, groups)

    def spxy(
        self,
        y: Any,
        n: int,
        metric: Literal["euclidean", "mahalanobis"] = "euclidean",
        pcs: float | None = None,
        groups: Any = None,
        init: Any = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick `n` spectra that cover both the spectra and y (Galvão and others 2005).

        This is `kennard_stone` with the distance ``dx / max dx + dy / max dy``, where dx is the
        distance between two spectra and dy that between their reference values.

        Parameters
        ----------
        y : str, DataArray, array or list of those
            Reference values, given as to ``pls``. Several are each scaled to unit variance, and
            any two classes are equally far apart. Spectra without a value are in neither set.
        n : int
            How many to pick, those in `init` included.
        metric, pcs, groups, init
            As for `kennard_stone`: the distance between spectra, the principal components to
            measure it on, labels whose spectra stay together, and spectra to start from.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            As for `kennard_stone`.

        Notes
        -----
        Reads the data when called, with a pass for each pick. No distance matrix is held. If only
        some spectra have a reference value, those are held in memory.

        Examples
        --------
        >>> line = xr.DataArray([[0], [1], [4], [6], [10]], dims=("sample", "wavelength"))
        >>> line.nir.spxy([0, 9, 4, 5, 10], 3).order.values.tolist()
        [1, 3, 0, 0, 2]
        """
        from spectrax.sampling.kennard_stone import spxy

        return spxy(Layout.of(self._obj, variable, dim), y, n, metric, pcs, groups, init)

    def naes(
        self,
        n: int,
        pcs: float | None = None,
        method: Literal["nearest", "farthest", "random"] = "nearest",
        seed: int = 0,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick one spectrum from each of `n` k-means clusters (Næs 1987).

        The clusters minimise ``Σ |x − centre|²``, so picks follow the density of the data.

        Parameters
        ----------
        n : int
            The number of clusters and of picks.
        pcs : int or float, optional
            Cluster this many scores of unit variance or, under 1, enough to reach that share of
            the variance. By default the spectra themselves are clustered.
        method : {"nearest", "farthest", "random"}
            Take the member nearest its cluster's centre, the one farthest from the centre of all
            the data, or any one.
        seed : int
            Seeds k-means and the random choice.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            What `kennard_stone` returns, with ``cluster`` (1 for the largest; also the ``order``
            of its pick) and the clusters' ``centres``.

        See Also
        --------
        kennard_stone, take

        Notes
        -----
        Reads the data when called. The centres are fitted to at most 100,000 spectra or 128 MiB,
        chosen independently of the chunks; then every spectrum is assigned and can be picked.
        Without `pcs`, a large cube is read four times, or six for "farthest".

        Examples
        --------
        >>> line = xr.DataArray([[0], [1], [3], [20], [21]], dims=("sample", "wavelength"))
        >>> picked = line.nir.naes(2)
        >>> picked.cluster.values.tolist(), picked.order.values.tolist()
        ([1, 1, 1, 2, 2], [0, 1, 0, 2, 0])
        """
        from spectrax.sampling.naes import naes

        return naes(Layout.of(self._obj, variable, dim), n, pcs, method, seed)

    def shenk_west(
        self,
        d_min: float = 0.6,
        pcs: float = 0.95,
        remove_outliers: bool = False,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick one spectrum for each crowded neighbourhood (Shenk and Westerhaus 1991).

        Two spectra are neighbours if their squared Mahalanobis distance, divided by the number
        of components, is under `d_min`. The spectrum with most neighbours is picked and removed
        with them, until none has a neighbour. So a spectrum that stands alone is never picked.

        Parameters
        ----------
        d_min : float
            The size of a neighbourhood.
        pcs : int or float
            A number of principal components or, under 1, the share of the variance to reach.
        remove_outliers : bool
            Keep spectra that lie over 3 from the centre, on the scale of `d_min`, from being
            picked or counted. They stay in ``validation``.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            What `kennard_stone` returns, with boolean ``outlier`` and each pick's number of
            ``neighbours``.

        See Also
        --------
        puchwein, take

        Notes
        -----
        Reads the data when called, and holds the scores in memory. Neighbours are counted in a
        k-d tree, densest regions first. Time is nearly linear in the spectra on two or three
        components, and nears spectra² on many, so thin a large cube first.

        Examples
        --------
        >>> line = xr.DataArray([[0], [1], [2], [9], [10], [20]], dims=("sample", "wavelength"))
        >>> line.nir.shenk_west(d_min=0.03).order.values.tolist()
        [0, 1, 0, 2, 0, 0]
        """
        from spectrax.sampling.neighbours import shenk_west

        return shenk_west(Layout.of(self._obj, variable, dim), d_min, pcs, remove_outliers)

    def puchwein(
        self,
        k: float = 0.2,
        pcs: float = 0.95,
        min_selected: int = 5,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Thin out similar spectra, and let leverage choose how far (Puchwein 1988).

        Loop m walks from the spectrum farthest from the centre inwards, and keeps each one unless
        one already kept lies within the squared Mahalanobis distance m·k·max(components − 2, 1).
        The loop returned is the one whose summed leverage most exceeds its count times the mean
        leverage.

        Parameters
        ----------
        k : float
            Sets the distance of the first loop, and the step between loops.
        pcs : int or float
            A number of principal components or, under 1, the share of the variance to reach.
        min_selected : int
            Loops go on while they keep more spectra than this.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            What `kennard_stone` returns, with each spectrum's ``leverage`` and, along ``loop``,
            ``limit``, ``selected``, ``observed_leverage``, ``expected_leverage`` and
            ``excess_leverage``. The attribute ``best_loop`` names the loop returned.

        See Also
        --------
        shenk_west, take

        Notes
        -----
        Reads the data when called, and holds the scores in memory. Time grows as loops × spectra
        on few components, and up to loops × spectra × spectra kept on many.

        Examples
        --------
        >>> picked = sx.simulate.forage().nir.puchwein(pcs=3)
        >>> bool(picked.calibration.sum() == picked.selected.sel(loop=picked.best_loop))
        True
        """
        from spectrax.sampling.neighbours import puchwein

        return puchwein(Layout.of(self._obj, variable, dim), k, pcs, min_selected)

    def honigs(
        self,
        n: int,
        kind: Literal["absorbance", "reflectance", "continuum_removed"] = "absorbance",
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Pick `n` spectra with unique absorptions (Honigs and others 1985).

        The spectrum s that holds the largest absolute value, at band b, is picked. Every spectrum
        x becomes x − s·x[b]/s[b], which cancels that band, and the search repeats. Noise and
        spikes attract it, so smooth first.

        Parameters
        ----------
        n : int
            How many to pick, at most the number of bands.
        kind : {"absorbance", "reflectance", "continuum_removed"}
            What the spectra are. The last two are converted first, to log 1/R and 1 − x.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Dataset
            What `kennard_stone` returns, with the ``bands`` that the picks cancelled.

        Notes
        -----
        Reads the data when called. Spectra too large to hold are read once for each pick, and
        time then grows as spectra × picks².

        Examples
        --------
        >>> table = xr.DataArray([[4, 2], [3, 2], [1, 3]], dims=("sample", "wavelength"))
        >>> table.nir.honigs(2).order.values.tolist()
        [1, 0, 2]
        """
        from spectrax.sampling.honigs import honigs

        return honigs(Layout.of(self._obj, variable, dim), n, kind)

    def take(
        self, mask: Any, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> Any:
        """The masked spectra of a table or a cube, as a (sample, wavelength) table.

        Rows come in order of position and keep their coordinates, a pixel's included. Lazy
        spectra stay lazy. A Dataset gives a Dataset, with all its variables.

        Parameters
        ----------
        mask : DataArray, str or array
            True or 1 for the spectra wanted, or the name of such a coordinate or variable. A
            DataArray is matched by dimension name and by label, and may cover only some spectra.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        DataArray or Dataset

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(30, 40)
        >>> pixels = leaf.nir.take(leaf.nir.kennard_stone(12, pcs=3).calibration)
        >>> dict(pixels.sizes), pixels.x.dims
        ({'sample': 12, 'wavelength': 256}, ('sample',))
        """
        return take(self._obj, mask, variable, dim)
