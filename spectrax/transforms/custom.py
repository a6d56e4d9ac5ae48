"""Users' own steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError
from spectrax.engine.stage import Stage
from spectrax.transforms.resampling import Targets, onto_targets, targets_argument
from spectrax.transforms.spectrum_arguments import Checked
from spectrax.transforms.step import Dim, Family, Given, Plan, R_co, Step, Variables, transform


class Custom(Family[R_co]):
    __slots__ = ()

    @transform
    def map(
        self,
        func: Callable[..., Any],
        *,
        to: Targets | None = None,
        units: str | None = None,
        dim: Dim = None,
        variables: Variables = None,
        **options: Any,
    ) -> R_co:
        """Run your own NumPy function on the spectra, under the rules of every other transform.

        Parameters
        ----------
        func : callable
            ``func(spectra, axis)`` gets a float64 table of shape (spectra, bands) and the 1-D band
            centres, and returns a table of the same shape. It is called on tiles, from several
            threads, so it must treat each row by itself. Missing bands arrive as NaN and stay NaN;
            empty spectra never arrive.
        to : list, array or DataArray, optional
            The band centres of the result, if `func` returns other bands than it gets.
        units : str, optional
            The units of the result, if `func` changes them.
        **options
            Passed on to `func`.

        Notes
        -----
        A pipeline with this step cannot be saved, since saved files hold no code.

        Examples
        --------
        >>> def minus_first_band(spectra, axis):
        ...     return spectra - spectra[:, [axis.argmin()]]
        >>> da = xr.DataArray([3.0, 5.0, 4.0], coords={"wavelength": [1000, 1100, 1200]})
        >>> da.nir.map(minus_first_band).values
        array([0., 2., 1.])
        """
        if not callable(func):
            raise ArgumentError(f"func must be a function of (spectra, axis), got {shown(func)}.")
        if units is not None and not isinstance(units, str):
            raise ArgumentError(f"units must be text, got {shown(units)}.")
        targets = None if to is None else targets_argument(to)
        parameters = {"func": func, "to": targets, "units": units, **options}
        return self._then(Step("map", parameters, _map), dim, variables)


def _map(
    given: Given, /, func: Callable[..., Any], to: Checked | None, units: str | None, **options: Any
) -> Plan:
    axis = given.axis if to is None else onto_targets(given.axis, to)[1]
    stage = Stage(
        call_function, axis.size, (func, given.axis.values, options, to is None), slow=True
    )
    return Plan([stage], "transformed {}", given.units if units is None else units, axis)


def call_function(
    x: np.ndarray,
    out: np.ndarray,
    func: Callable[..., Any],
    axis: np.ndarray,
    options: Mapping[str, Any],
    same_bands: bool,
) -> None:
    present = np.isfinite(x)
    rows = present.any(axis=1)
    out[:] = np.nan
    if not rows.any():
        return
    spectra = np.where(present, x, np.nan)[rows].astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        try:
            result = np.asarray(func(spectra, axis.copy(), **options))
        except Exception as error:
            error.add_note(
                "nir.map calls func(spectra, axis) with a (spectra, bands) table and the band "
                "centres. The bands are along axis=-1."
            )
            raise
        expected = (len(spectra), out.shape[1])
        if result.shape != expected or result.dtype.kind not in "biuf":
            raise ArgumentError(
                f"func must return real numbers of shape {expected}, got {result.dtype} of shape "
                f"{result.shape}. If it makes other bands, give their centres as to=."
            )
        out[rows] = result
    out[np.isinf(out) | (~present if same_bands else False)] = np.nan
