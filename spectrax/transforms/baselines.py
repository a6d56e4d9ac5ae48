"""Continuum removal, baselines, and the steps between detectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from spectrax.axis.matching import at_most
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, literal, number, shown, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.stage import Stage
from spectrax.transforms import fitted_baselines
from spectrax.transforms.matrices import in_sorted_order
from spectrax.transforms.step import Dim, Family, Given, Plan, R_co, Step, Variables, transform

Kind = Literal["reflectance", "absorbance"]
Interpolation = Literal["linear", "cubic"]


class Baselines(Family[R_co]):
    __slots__ = ()

    @transform
    def remove_continuum(
        self,
        kind: Kind = "reflectance",
        method: Literal["divide", "subtract"] = "divide",
        interpolation: Interpolation = "linear",
        *,
        dim: Dim = None,
        variables: Variables = None,
    ) -> R_co:
        """Express each spectrum relative to its continuum c, the upper convex hull.

        Parameters
        ----------
        kind : {"reflectance", "absorbance"}
            Absorbance is treated as ``1 / x``, and ``1 / result - 1`` is returned, as in
            prospectr: peaks rise from 0. Absorbance of zero or less counts as missing.
        method : {"divide", "subtract"}
            ``x / c``, or ``1 + x - c``. Both are 1 on the hull.
        interpolation : {"linear", "cubic"}
            Join the corners of the hull with lines, or with a not-a-knot spline.

        References
        ----------
        Clark and Roush (1984), Journal of Geophysical Research 89, 6329-6340.

        Examples
        --------
        >>> da = xr.DataArray([0.4, 0.3, 0.8], coords={"wavelength": [2100, 2200, 2300]})
        >>> da.nir.remove_continuum().values
        array([1. , 0.5, 1. ])
        """
        parameters = {
            "kind": choice("kind", kind, ("reflectance", "absorbance")),
            "method": choice("method", method, ("divide", "subtract")),
            "interpolation": choice("interpolation", interpolation, ("linear", "cubic")),
        }
        return self._then(Step("remove_continuum", parameters, _remove_continuum), dim, variables)

    @transform
    def continuum(
        self,
        kind: Kind = "reflectance",
        interpolation: Interpolation = "linear",
        *,
        dim: Dim = None,
        variables: Variables = None,
    ) -> R_co:
        """Give the continuum itself: the upper convex hull that `remove_continuum` divides by.

        Parameters
        ----------
        kind : {"reflectance", "absorbance"}
            For absorbance it is the reciprocal of the hull of ``1 / x``, which lies under the
            spectrum and has its units.
        interpolation : {"linear", "cubic"}
            Join the corners of the hull with lines, or with a not-a-knot spline.

        References
        ----------
        Clark and Roush (1984), Journal of Geophysical Research 89, 6329-6340.

        Examples
        --------
        >>> da = xr.DataArray([0.4, 0.3, 0.8], coords={"wavelength": [2100, 2200, 2300]})
        >>> da.nir.continuum().values
        array([0.4, 0.6, 0.8])
        """
        parameters = {
            "kind": choice("kind", kind, ("reflectance", "absorbance")),
            "interpolation": choice("interpolation", interpolation, ("linear", "cubic")),
        }
        return self._then(Step("continuum", parameters, _continuum), dim, variables)

    @transform
    def remove_baseline(
        self,
        method: str = "rubberband",
        *,
        dim: Dim = None,
        variables: Variables = None,
        **options: Any,
    ) -> R_co:
        """Subtract a baseline from each spectrum.

        Parameters
        ----------
        method : str
            "rubberband" is the lower convex hull, compiled. Any other name, such as "asls" or
            "snip", is a method of ``pybaselines.Baseline``. Those need the ``baselines`` extra
            and run one spectrum at a time.
        **options
            Passed to the pybaselines method, such as ``lam=1e6``.

        References
        ----------
        Erb, pybaselines: A Python library of algorithms for the baseline correction of
        experimental data.

        Examples
        --------
        >>> da = xr.DataArray([1.0, 5.0, 3.0], coords={"wavelength": [1000, 1100, 1200]})
        >>> da.nir.remove_baseline().values
        array([0., 3., 0.])
        """
        options = {name: literal(name, value) for name, value in options.items()}
        if method != "rubberband" or options:
            fitted_baselines.check_method(method, options)
        step = Step("remove_baseline", {"method": method, **options}, _remove_baseline)
        return self._then(step, dim, variables)

    @transform
    def splice_correction(
        self,
        at: float | Sequence[float] = (1000, 1830),
        bands: int = 10,
        *,
        dim: Dim = None,
        variables: Variables = None,
    ) -> R_co:
        """Remove the steps where one detector hands over to the next.

        A line is fitted to the middle detector's bands nearest each join. The outer detector is
        shifted so that its nearest band takes the line's value at the join, as in prospectr. With
        one join, the lower detector is shifted.

        Parameters
        ----------
        at : float or pair of floats
            The last band before each step, going up the axis, in the coordinate's unit.
        bands : int
            How many bands of the middle detector the line is fitted to.

        Examples
        --------
        >>> da = xr.DataArray([6.0, 7.0, 3.0, 4.0], coords={"wavelength": [999, 1000, 1001, 1002]})
        >>> da.nir.splice_correction(at=1000, bands=2).values
        array([1., 2., 3., 4.])
        """
        joins = tuple(sorted(number("at", join) for join in np.ravel(np.array(at, dtype=object))))
        if len(joins) not in (1, 2):
            raise ArgumentError(f"at must give one or two joins, got {shown(at)}.")
        parameters = {"at": joins, "bands": whole("bands", bands, 2)}
        return self._then(Step("splice_correction", parameters, _splice), dim, variables)


def _hull_stages(
    axis: Axis, mode: str, kind: str = "reflectance", interpolation: str = "linear"
) -> list[Stage]:
    from spectrax.kernels.hull import MODES, apply_hull

    arguments = (np.sort(axis.values), MODES[mode], kind == "absorbance", interpolation == "cubic")
    return in_sorted_order(axis, Stage(apply_hull, axis.size, arguments))


def _remove_continuum(given: Given, kind: str, method: str, interpolation: str) -> Plan:
    stages = _hull_stages(given.axis, method, kind, interpolation)
    keeps_units = method == "subtract" and kind == "reflectance"
    return Plan(stages, "continuum-removed {}", given.units if keeps_units else "1")


def _continuum(given: Given, kind: str, interpolation: str) -> Plan:
    return Plan(_hull_stages(given.axis, "hull", kind, interpolation), "continuum of {}")


def _remove_baseline(given: Given, /, method: str, **options: Any) -> Plan:
    if method == "rubberband" and not options:
        stages = _hull_stages(given.axis, method)
    else:
        stages = in_sorted_order(given.axis, fitted_baselines.stage(given.axis, method, options))
    return Plan(stages, "baseline-corrected {}")


def _splice(given: Given, at: tuple[float, ...], bands: int) -> Plan:
    from spectrax.kernels.splice import remove_steps

    axis = given.axis
    ends = [int(at_most(axis.values, join).sum()) for join in at]
    if (np.diff([0, *ends, axis.size]) == 0).any():
        raise ArgumentError(
            f"The joins at={at} do not lie inside the spectra ({axis.describe()}). Give the last "
            "band before each step, in the coordinate's unit."
        )
    start, stop = [*ends, axis.size][:2]
    if stop - start < bands:
        raise ArgumentError(
            f"bands={bands}, but the middle detector has only {stop - start}. Use fewer."
        )
    stage = Stage(remove_steps, axis.size, (np.sort(axis.values), start, stop, bands))
    return Plan(in_sorted_order(axis, stage), "splice-corrected {}")
