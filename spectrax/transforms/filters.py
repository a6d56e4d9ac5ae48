"""Smoothing and derivatives."""

from __future__ import annotations

from typing import Literal

from spectrax.axis.units import per_axis_unit
from spectrax.base.checks import choice, flag, whole
from spectrax.base.errors import ArgumentError
from spectrax.transforms.registry import Family, R_co, as_method
from spectrax.transforms.step import BaseStep, Given, Plan
from spectrax.transforms.windows import Differences, Polynomial, Segments, plan_window

Edge = Literal["trim", "fit", "nan"]
Per = Literal["coordinate", "band"]
_HIGHEST_ORDER = 50


class _Filter(BaseStep):
    _nan_where = "a window has a missing band, or the result is too large for its type"

    def __init__(self, edge: str, per: str, split_gaps: bool) -> None:
        self.edge = choice("edge", edge, ("trim", "fit", "nan"))
        self.per = choice("per", per, ("coordinate", "band"))
        self.split_gaps = flag("split_gaps", split_gaps)

    def _filter(self, given: Given, size: str, window: Polynomial | Segments) -> Plan:
        what = f"{self.name} with {size}"
        plan = plan_window(given.axis, what, window, self.edge, self.per, self.split_gaps)
        if not window.deriv:
            return plan._replace(long_name="smoothed {}")
        units, axis = given.units, given.axis
        if self.per == "coordinate" and axis.name is not None:
            units = per_axis_unit(units, axis.unit, window.deriv)
        return plan._replace(long_name=f"{_ordinal(window.deriv)} derivative of {{}}", units=units)


class MovingAverage(_Filter):
    """Smooth with the mean of a centred window of bands.

    Parameters
    ----------
    window : int
        The number of bands. An even window is labelled midway between its two middle bands.
    edge : {"trim", "fit", "nan"}
        Where the window does not fit: drop the bands, repeat the end window's mean, or NaN.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    Examples
    --------
    >>> da = xr.DataArray([1.0, 3.0, 2.0, 6.0], coords={"wavelength": [900, 902, 904, 906]})
    >>> smooth = da.nir.moving_average(2)
    >>> smooth.values, smooth.wavelength.values
    (array([2. , 2.5, 4. ]), array([901., 903., 905.]))
    """

    name = "moving_average"

    def __init__(self, window: int, edge: Edge = "trim", *, split_gaps: bool = True) -> None:
        self.window = whole("window", window, 1)
        super().__init__(edge, "band", split_gaps)

    def _plan(self, given: Given) -> Plan:
        return self._filter(given, f"window {self.window}", Polynomial(self.window, 0, 0))


class Savgol(_Filter):
    """Smooth or differentiate with a Savitzky-Golay filter.

    Each band becomes the value, or a derivative, of the least-squares polynomial through the
    window around it. It uses the true coordinates, so uneven and descending axes are right.

    Parameters
    ----------
    window : int
        The odd number of bands in each fit.
    polyorder : int
        The order of the polynomial, less than `window`.
    deriv : int
        The order of the derivative, at most `polyorder`. 0 smooths.
    edge : {"trim", "fit", "nan"}
        For the ``window // 2`` bands at each end: drop them, evaluate the end window's
        polynomial there, or NaN.
    per : {"coordinate", "band"}
        Differentiate per unit of the coordinate, or per band as prospectr and SciPy do.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    References
    ----------
    Savitzky and Golay (1964), Analytical Chemistry 36, 1627-1639.

    Examples
    --------
    >>> w = np.array([1.0, 2.0, 4.0, 5.0, 8.0])
    >>> parabola = xr.DataArray(w**2, coords={"wavelength": w})
    >>> parabola.nir.savgol(3, deriv=1, edge="fit").values.round(6)
    array([ 2.,  4.,  8., 10., 16.])
    """

    name = "savgol"

    def __init__(
        self,
        window: int,
        polyorder: int = 2,
        deriv: int = 0,
        edge: Edge = "trim",
        per: Per = "coordinate",
        *,
        split_gaps: bool = True,
    ) -> None:
        self.window = window = whole("window", window, 1)
        self.polyorder = polyorder = whole("polyorder", polyorder, 0, _HIGHEST_ORDER)
        self.deriv = deriv = whole("deriv", deriv)
        if window % 2 == 0:
            raise ArgumentError(
                f"window must be odd, got {window}. Use {window - 1} or {window + 1}."
            )
        if polyorder >= window:
            raise ArgumentError(
                f"polyorder ({polyorder}) must be less than window ({window}). "
                "Widen the window or lower polyorder."
            )
        if deriv > polyorder:
            raise ArgumentError(
                f"deriv ({deriv}) must be at most polyorder ({polyorder}), or the result would "
                f"be all zeros. Use polyorder={deriv} or more."
            )
        super().__init__(edge, per, split_gaps)

    def _plan(self, given: Given) -> Plan:
        window = Polynomial(self.window, self.polyorder, self.deriv)
        return self._filter(given, f"window {self.window}", window)


class Difference(BaseStep):
    """Take plain differences, ``x[i + lag] - x[i]``, labelled at their midpoints.

    They are not divided by the band spacing, so their sign follows the order of the bands.
    `savgol` and `gap_derivative` give true derivatives.

    Parameters
    ----------
    order : int
        How many times to repeat the difference.
    lag : int
        The distance in bands.
    split_gaps : bool
        Take no difference across a gap or a reversal of the axis.

    Examples
    --------
    >>> counts = xr.DataArray(np.uint16([9, 7, 4]), coords={"wavelength": [900, 902, 904]})
    >>> counts.nir.difference().values
    array([-2., -3.], dtype=float32)
    """

    name = "difference"

    def __init__(self, order: int = 1, lag: int = 1, *, split_gaps: bool = True) -> None:
        self.order = whole("order", order, 1, _HIGHEST_ORDER)
        self.lag = whole("lag", lag, 1)
        self.split_gaps = flag("split_gaps", split_gaps)

    def _plan(self, given: Given) -> Plan:
        what = f"difference with order {self.order} and lag {self.lag}"
        window = Differences(self.order * self.lag + 1, self.lag, self.order)
        plan = plan_window(given.axis, what, window, "trim", "band", self.split_gaps)
        return plan._replace(long_name=f"{_ordinal(self.order)} difference of {{}}")


class GapDerivative(_Filter):
    """Differentiate by the gap-segment method.

    The means of ``deriv + 1`` segments are differenced `deriv` times and scaled to a true
    derivative: on even bands h apart, by ``((gap + segment) * h) ** deriv``.

    Parameters
    ----------
    deriv : int
        The order of the derivative.
    gap : int
        The number of bands between two segments.
    segment : int
        The number of bands in each mean.
    edge : {"trim", "fit", "nan"}
        Where the window does not fit: drop the bands, repeat the end window's value, or NaN.
        A window of an even number of bands is labelled midway between its middle two.
    per : {"coordinate", "band"}
        Differentiate per unit of the coordinate, or per band.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    References
    ----------
    Norris and Williams (1984), Cereal Chemistry 61, 158-165.

    Examples
    --------
    >>> w = np.arange(1000.0, 1020.0, 2.0)
    >>> parabola = xr.DataArray(w**2, coords={"wavelength": w})
    >>> parabola.nir.gap_derivative(2, gap=1, segment=2).values.round(6)
    array([2., 2., 2.])
    """

    name = "gap_derivative"

    def __init__(
        self,
        deriv: int = 1,
        gap: int = 1,
        segment: int = 1,
        edge: Edge = "trim",
        per: Per = "coordinate",
        *,
        split_gaps: bool = True,
    ) -> None:
        self.deriv = whole("deriv", deriv, 1, _HIGHEST_ORDER)
        self.gap = whole("gap", gap)
        self.segment = whole("segment", segment, 1)
        super().__init__(edge, per, split_gaps)

    def _plan(self, given: Given) -> Plan:
        deriv, gap, segment = self.deriv, self.gap, self.segment
        window = Segments(segment + deriv * (gap + segment), segment, gap, deriv)
        return self._filter(given, f"deriv {deriv}, gap {gap} and segment {segment}", window)


class Filters(Family[R_co]):
    __slots__ = ()

    moving_average = as_method(MovingAverage)
    savgol = as_method(Savgol)
    difference = as_method(Difference)
    gap_derivative = as_method(GapDerivative)


def _ordinal(n: int) -> str:
    return {1: "first", 2: "second", 3: "third", 4: "fourth"}.get(n, f"order-{n}")
