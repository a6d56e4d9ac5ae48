"""Conversions between reflectance and the scales that are nearer to linear in concentration."""

from __future__ import annotations

from spectrax.axis.units import is_percent
from spectrax.base.checks import positive
from spectrax.engine.stage import Stage
from spectrax.transforms.step import Dim, Family, Given, Plan, R_co, Step, Variables, transform


class Conversions(Family[R_co]):
    __slots__ = ()

    @transform
    def absorbance(
        self, full_scale: float | None = None, *, dim: Dim = None, variables: Variables = None
    ) -> R_co:
        """Convert reflectance or transmittance R to apparent absorbance, ``log10(1 / R)``.

        R of zero or less gives NaN.

        Parameters
        ----------
        full_scale : float, optional
            The value of a perfect reflector. Left out, it is 100 where the ``units`` attribute
            says percent, and otherwise 1.

        Examples
        --------
        >>> xr.DataArray([1.0, 0.1, 0.0], dims="wavelength").nir.absorbance().values
        array([ 0.,  1., nan])
        """
        return self._then(Step("absorbance", _scale(full_scale), _absorbance), dim, variables)

    @transform
    def reflectance(self, *, dim: Dim = None, variables: Variables = None) -> R_co:
        """Convert absorbance A to reflectance as a fraction, ``10 ** -A``.

        Examples
        --------
        >>> xr.DataArray([0.0, 1.0, 2.0], dims="wavelength").nir.reflectance().values
        array([1.  , 0.1 , 0.01])
        """
        return self._then(Step("reflectance", {}, _reflectance), dim, variables)

    @transform
    def kubelka_munk(
        self, full_scale: float | None = None, *, dim: Dim = None, variables: Variables = None
    ) -> R_co:
        """Convert diffuse reflectance R to absorption over scattering, ``(1 - R)**2 / (2 * R)``.

        R of zero or less gives NaN.

        Parameters
        ----------
        full_scale : float, optional
            The value of a perfect reflector. Left out, it is 100 where the ``units`` attribute
            says percent, and otherwise 1.

        References
        ----------
        Kubelka and Munk (1931), Zeitschrift für technische Physik 12, 593-601.

        Examples
        --------
        >>> xr.DataArray([1.0, 0.5, 0.2], dims="wavelength").nir.kubelka_munk().values
        array([0.  , 0.25, 1.6 ])
        """
        return self._then(Step("kubelka_munk", _scale(full_scale), _kubelka_munk), dim, variables)


def _scale(full_scale: float | None) -> dict[str, float | None]:
    return {"full_scale": None if full_scale is None else positive("full_scale", full_scale)}


def _resolved(given: Given, full_scale: float | None) -> tuple[float]:
    return (float(full_scale or (100 if is_percent(given.units) else 1)),)


def _absorbance(given: Given, full_scale: float | None) -> Plan:
    from spectrax.kernels.logarithms import absorbance

    stage = Stage(absorbance, given.axis.size, _resolved(given, full_scale))
    return Plan([stage], "absorbance", "1")


def _reflectance(given: Given) -> Plan:
    from spectrax.kernels.logarithms import reflectance

    return Plan([Stage(reflectance, given.axis.size)], "reflectance", "1")


def _kubelka_munk(given: Given, full_scale: float | None) -> Plan:
    from spectrax.kernels.pointwise import kubelka_munk

    stage = Stage(kubelka_munk, given.axis.size, _resolved(given, full_scale))
    return Plan([stage], "Kubelka-Munk function", "1")
