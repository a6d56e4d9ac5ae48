"""Conversions between reflectance and the scales that are nearer to linear in concentration."""

from spectrax.base.checks import positive
from spectrax.engine.tiles import Stage
from spectrax.labels.quantity import full_scale
from spectrax.transforms.step import BaseStep, Given, Plan


class _OfReflectance(BaseStep):
    uses_axis = False
    _nan_where = "values are zero or less, as they are after snv or a derivative"

    def __init__(self, full_scale: float | None = None) -> None:
        self.full_scale = None if full_scale is None else positive("full_scale", full_scale)

    def _scale(self, given: Given) -> tuple[float]:
        """The value of 100% reflectance, as the kernel's arguments."""
        return (float(self.full_scale or full_scale(given.units)),)


class Absorbance(_OfReflectance):
    """Convert reflectance or transmittance R to apparent absorbance, ``log10(1 / R)``.

    R of zero or less gives NaN.

    Parameters
    ----------
    full_scale : float, optional
        The value of a perfect reflector. Left out, it is 100 where the ``units`` attribute
        says percent, and otherwise 1.

    See Also
    --------
    reflectance, kubelka_munk

    Examples
    --------
    >>> xr.DataArray([1.0, 0.1, 0.0], dims="wavelength").nir.absorbance().values
    array([ 0.,  1., nan])
    """

    name = "absorbance"
    _prepares = True
    _converts = ("reflectance", "absorbance")

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.pointwise import absorbance

        return Plan([Stage(absorbance, given.axis.size, self._scale(given))], "absorbance", "1")


class Reflectance(BaseStep):
    """Convert absorbance A to reflectance as a fraction, ``10 ** -A``.

    See Also
    --------
    absorbance

    Examples
    --------
    >>> xr.DataArray([0.0, 1.0, 2.0], dims="wavelength").nir.reflectance().values
    array([1.  , 0.1 , 0.01])
    """

    name = "reflectance"
    uses_axis = False
    _prepares = True
    _converts = ("absorbance", "reflectance")

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.pointwise import reflectance

        return Plan([Stage(reflectance, given.axis.size)], "reflectance", "1")


class KubelkaMunk(_OfReflectance):
    """Convert diffuse reflectance R to absorption over scattering, ``(1 - R)**2 / (2 * R)``.

    R of zero or less gives NaN.

    Parameters
    ----------
    full_scale : float, optional
        The value of a perfect reflector. Left out, it is 100 where the ``units`` attribute
        says percent, and otherwise 1.

    See Also
    --------
    absorbance

    References
    ----------
    Kubelka and Munk (1931).

    Examples
    --------
    >>> xr.DataArray([1.0, 0.5, 0.2], dims="wavelength").nir.kubelka_munk().values
    array([0.  , 0.25, 1.6 ])
    """

    name = "kubelka_munk"
    _converts = ("reflectance", "")

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.pointwise import kubelka_munk

        stage = Stage(kubelka_munk, given.axis.size, self._scale(given))
        return Plan([stage], "Kubelka-Munk function", "1")
