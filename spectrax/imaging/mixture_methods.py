"""Spectral angles and unmixing, as accessor methods."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase


class MixtureMethods(AccessorBase):
    __slots__ = ()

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
        from spectrax.imaging.spectral_angle import spectral_angle

        return spectral_angle(*spectra_of(self._obj, variable, dim), references)

    def unmix(
        self,
        endmembers: Any,
        constraint: Literal["none", "nonnegative", "full"] = "full",
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """The abundances a that minimise ‖x − Σ aₖ·eₖ‖² for each spectrum x and endmembers e.

        The solution is exact, by the active-set method of Lawson and Hanson (1974). A spectrum is
        fitted on the bands that it and all the endmembers have, and is NaN if those cannot tell
        the endmembers apart.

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
        from spectrax.imaging.unmix import unmix

        return unmix(*spectra_of(self._obj, variable, dim), endmembers, constraint)
