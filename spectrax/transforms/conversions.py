"""Conversions between reflectance and the scales that are nearer to linear in concentration."""

import numpy as np
import xarray as xr

from spectrax.axis.names import is_percent
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import positive
from spectrax.base.errors import warn
from spectrax.engine.streaming import watched
from spectrax.engine.tiles import Stage
from spectrax.labels.quantity import Quantity, excess_over_fractions, full_scale
from spectrax.transforms.step import BaseStep, Given, Plan

# Where an array is sampled. Steps of the golden ratio keep to no band or column of any shape.
_PLACES = np.arange(256) * 0.6180339887 % 1


class _OfReflectance(BaseStep):
    uses_axis = False
    _nan_where = "values are zero or less, as they are after snv or a derivative"

    def __init__(self, full_scale: float | None = None) -> None:
        self.full_scale = None if full_scale is None else positive("full_scale", full_scale)

    def _screened(self, spectra: xr.DataArray) -> xr.DataArray:
        if self.full_scale is not None or is_percent(spectra.attrs.get("units")):
            return spectra
        quantity = Quantity.of(spectra)
        if quantity.name == "radiance":  # which can be as small as a fraction
            self._warn("are labelled as radiance")
        elif not is_lazy(data := spectra.data):
            self._warn_if_large([_sampled_excess(data)])
        elif data.dtype.kind in "iu":
            self._warn("are whole numbers")
        elif not quantity.is_fractional:
            return spectra.copy(False, watched(data, _sampled_excess, self._warn_if_large))
        return spectra

    def _warn_if_large(self, excesses: list[int]) -> None:
        if sum(excesses) > 0:
            self._warn("are mostly far above 1")

    def _warn(self, evidence: str) -> None:
        warn(
            f"{self.name} takes reflectance or transmittance from 0 to 1, but these values "
            f"{evidence}. Convert raw counts or radiance with flat_field (on the command line, "
            f"--white), or give the value of a perfect reflector, as in full_scale=100."
        )

    def _scale(self, given: Given) -> tuple[float]:
        """The value of 100% reflectance, as the kernel's arguments."""
        return (float(self.full_scale or full_scale(given.units)),)


def _sampled_excess(values: np.ndarray) -> int:
    is_small = values.size <= _PLACES.size
    sample = values if is_small else values.flat[(_PLACES * values.size).astype(np.intp)]
    return excess_over_fractions(sample[sample != 0])  # zeros are a background on any scale


class Absorbance(_OfReflectance):
    """Convert reflectance or transmittance R to apparent absorbance, ``log10(1 / R)``.

    R of zero or less gives NaN. Unless you give ``full_scale`` or the units say percent, you get a
    warning for radiance, and for values that look like raw counts.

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

    R of zero or less gives NaN. Unless you give ``full_scale`` or the units say percent, you get a
    warning for radiance, and for values that look like raw counts.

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
