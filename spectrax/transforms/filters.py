"""Smoothing, derivatives and the removal of spikes."""

from typing import Any, Literal, get_args

import numpy as np

from spectrax.axis.names import per_axis_unit
from spectrax.axis.spectral_axis import GAP_RATIO, band_runs
from spectrax.base.checks import choice, flag, positive, whole
from spectrax.base.errors import ArgumentError, warn
from spectrax.engine.tiles import Stage
from spectrax.transforms.linear_stages import in_sorted_order
from spectrax.transforms.step import BaseStep, Given, Plan
from spectrax.transforms.windows import (
    MANY_BANDS,
    Differences,
    Median,
    Polynomial,
    Segments,
    Window,
    plan_window,
)

Edge = Literal["trim", "fit", "nan", "nearest", "mirror"]
Per = Literal["coordinate", "band"]
_HIGHEST_ORDER = 50
_HIGHEST_LAM = 1e18
# Spikes in one band are a shared line if they are in this share of the spectra, and their number
# is beyond chance: at least the fewest, plus so many times the mean of the other bands.
_SHARED, _FEWEST_SHARED, _OVER_OTHER_BANDS = 0.05, 8, 4


class _Filter(BaseStep):
    _nan_where = "a window has a missing band, or the result is too large for its type"

    def __init__(self, edge: str, per: str, split_gaps: bool) -> None:
        self.edge = choice("edge", edge, get_args(Edge))
        self.per = choice("per", per, ("coordinate", "band"))
        self.split_gaps = flag("split_gaps", split_gaps)

    def _filter(self, given: Given, size: str, window: Window) -> Plan:
        """The plan of a window, with the name and units of what it gives."""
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
    edge : {"trim", "fit", "nan", "nearest", "mirror"}
        What becomes of the bands where the window does not fit. "trim" drops them, "fit" repeats
        the mean of the last window that fits, and "nan" makes them NaN. "nearest" and "mirror"
        continue the spectrum as SciPy does, with its end value or its mirror image.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    See Also
    --------
    savgol, whittaker, bin

    Examples
    --------
    >>> da = xr.DataArray([1.0, 3.0, 2.0, 6.0], coords={"wavelength": [900, 902, 904, 906]})
    >>> smooth = da.nir.moving_average(2)
    >>> smooth.values, smooth.wavelength.values
    (array([2. , 2.5, 4. ]), array([901., 903., 905.]))
    """

    name = "moving_average"
    _only_cleans = True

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
    edge : {"trim", "fit", "nan", "nearest", "mirror"}
        What becomes of the ``window // 2`` bands at each end. "trim" drops them, "fit" takes them
        from the polynomial of the last window that fits, and "nan" makes them NaN. "nearest" and
        "mirror" continue the spectrum as SciPy does, with its end value or its mirror image.
    per : {"coordinate", "band"}
        Differentiate per unit of the coordinate, or per band as prospectr and SciPy do.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    See Also
    --------
    whittaker, gap_derivative

    Notes
    -----
    "nearest" and "mirror" invent values, and pull a first derivative towards 0 at the ends. Use
    them to match the results of another program.

    Every window filter applies `edge` on both sides of a gap too, and warns if trimming there costs
    over a fifth of the bands. The result is NaN wherever a missing band would have had weight. A
    first derivative gives no weight to its centre band.

    References
    ----------
    Savitzky and Golay (1964).

    Examples
    --------
    >>> w = np.array([1.0, 2.0, 4.0, 5.0, 8.0])
    >>> parabola = xr.DataArray(w**2, coords={"wavelength": w})
    >>> parabola.nir.savgol(3, deriv=1, edge="fit").values.round(6)
    array([ 2.,  4.,  8., 10., 16.])
    """

    name = "savgol"
    _only_cleans = True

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
        self.window = window = _odd_window(window)
        self.polyorder = polyorder = whole("polyorder", polyorder, 0, _HIGHEST_ORDER)
        self.deriv = deriv = whole("deriv", deriv)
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
    edge : {"trim", "fit", "nan", "nearest", "mirror"}
        What becomes of the bands where the window does not fit. "trim" drops them, "fit" repeats
        the value of the last window that fits, and "nan" makes them NaN. "nearest" and "mirror"
        continue the spectrum as SciPy does, with its end value or its mirror image.
        A window of an even number of bands is labelled midway between its middle two.
    per : {"coordinate", "band"}
        Differentiate per unit of the coordinate, or per band.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    See Also
    --------
    savgol, difference

    References
    ----------
    Norris and Williams (1984).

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


class MedianFilter(_Filter):
    """Smooth with the median of a centred window of bands.

    It keeps steps sharp, and removes any feature that is under half a window wide, real or not.
    `despike` changes only the spikes. A window with a missing band gives NaN.

    Parameters
    ----------
    window : int
        The odd number of bands.
    edge : {"trim", "fit", "nan", "nearest", "mirror"}
        What becomes of the bands where the window does not fit. "trim" drops them, "fit" repeats
        the median of the last window that fits, and "nan" makes them NaN. "nearest" and "mirror"
        continue the spectrum as SciPy does, with its end value or its mirror image.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself.

    References
    ----------
    Tukey (1977).

    Examples
    --------
    >>> da = xr.DataArray([1.0, 2.0, 9.0, 3.0, 4.0], coords={"wavelength": [1, 2, 3, 4, 5]})
    >>> da.nir.median_filter(3, edge="nearest").values
    array([1., 2., 3., 4., 4.])
    """

    name = "median_filter"
    _only_cleans = True

    def __init__(self, window: int, edge: Edge = "trim", *, split_gaps: bool = True) -> None:
        self.window = _odd_window(window)
        super().__init__(edge, "band", split_gaps)

    def _plan(self, given: Given) -> Plan:
        plan = self._filter(given, f"window {self.window}", Median(self.window))
        return plan._replace(long_name="median-filtered {}")


class Whittaker(BaseStep):
    """Smooth by penalised least squares, which keeps all the bands.

    The result z minimises Σ (x − z)² + lam·Σ (Δz)². On even bands, Δz is the plain difference of
    the given order, whatever their step and unit. On uneven bands it is the derivative of that
    order, by divided differences, on an axis that counts in median steps.

    A missing band stays NaN, and the others are smoothed without it.

    Parameters
    ----------
    lam : float
        The larger, the smoother. A wave with a period of about ``2π * lam ** (1 / (2 * order))``
        bands is halved: with order 2, that is 20 bands for 100, and 63 for 10,000. Try 1 to
        10,000, in steps of ten times.
    order : int
        The order of the differences, from 1 to 6. Polynomials of a lower order pass unchanged.
    split_gaps : bool
        Treat each run of bands between gaps or reversals of the axis by itself. Otherwise one
        curve goes through all the bands, in the order of their centres.

    See Also
    --------
    savgol

    References
    ----------
    Eilers (2003).

    Examples
    --------
    >>> da = xr.DataArray([0.0, 7.0, 0.0], coords={"wavelength": [900, 902, 904]})
    >>> da.nir.whittaker(1).values.round(6)
    array([2., 3., 2.])
    """

    name = "whittaker"
    _only_cleans = True

    def __init__(self, lam: float, order: int = 2, *, split_gaps: bool = True) -> None:
        self.lam = positive("lam", lam)
        self.order = whole("order", order, 1, 6)
        self.split_gaps = flag("split_gaps", split_gaps)
        if self.lam > _HIGHEST_LAM:
            raise ArgumentError(
                f"lam must be at most {_HIGHEST_LAM:g}, got {lam:g}. Rounding would take over."
            )

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.whittaker import smooth

        axis = given.axis
        values = axis.values if self.split_gaps else np.sort(axis.values)
        spans = band_runs(values) if self.split_gaps else [(0, axis.size)]
        runs, doubts = _numbered(spans, f"whittaker with order {self.order}", self.order + 1)
        steps = np.abs(np.diff(values))[np.diff(runs) == 0]
        if steps.min() <= 1e-8 * np.median(steps):
            twice = values[1:][np.diff(runs) == 0][steps.argmin()]
            raise ArgumentError(
                f"whittaker needs distinct band centres, but {twice:g} is there twice. Drop one."
            )
        centres = (values - values[0]) / np.median(steps)
        stage = Stage(smooth, axis.size, (centres, runs, float(self.lam), self.order))
        stages = [stage] if self.split_gaps else in_sorted_order(axis, stage)
        return Plan(stages, "smoothed {}", doubts=doubts)


class Despike(BaseStep):
    """Replace lone spikes from their neighbours, and leave every other value exactly as it is.

    A spike is one band that lies above or below both its neighbours, and more than `threshold`
    times the noise from the line through them. It is moved onto that line. At an end of a run of
    bands, the line is that through the next two, and a spike must be twice as high.

    The noise is the standard deviation of the same distance among the bands around it, and at least
    half a step of quantised values. A feature that also lifts its neighbours is kept, so narrow
    bands, edges and steps stay, and so do spikes that are two bands wide or come in a cluster. This
    method is spectrax's own.

    Use this step before any that smooths or resamples. A missing band stays NaN, and the nearest
    others are the neighbours. A run of under 12 bands, between gaps or missing stretches, is kept.

    Parameters
    ----------
    threshold : float
        The height of a spike, in multiples of the noise. Under about 5, some noise is replaced too.

    See Also
    --------
    median_filter, repair_pixels

    Notes
    -----
    A real line that only one band sees cannot be told from a spike. The oxygen line at 760 nm is an
    example, in radiance with bands 10 nm apart. You therefore get a warning if at least 5% of the
    spectra in a stretch of the data lose the same band, and their number is at least eight and more
    than chance explains. For lazy spectra the warning comes when they are computed. To keep such a
    line, raise `threshold` or copy its band back.

    ``median_filter(5)`` removes spikes that are two bands wide, but it changes the whole spectrum.

    Examples
    --------
    >>> da = xr.DataArray(np.arange(15.0), coords={"wavelength": np.arange(900, 930, 2)})
    >>> da[3] = 40
    >>> da.nir.despike().values[:6]
    array([0., 1., 2., 3., 4., 5.])
    """

    name = "despike"
    _only_cleans = True

    def __init__(self, threshold: float = 6) -> None:
        self.threshold = positive("threshold", threshold)

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.spikes_and_steps import SHORTEST

        axis = given.axis
        runs, doubts = _numbered(band_runs(axis.values), "despike", SHORTEST)
        arguments = (np.array(axis.values), runs, GAP_RATIO, float(self.threshold))
        return Plan([Stage(_despike_and_tell, axis.size, arguments)], doubts=doubts)


def _despike_and_tell(x: np.ndarray, out: np.ndarray, centres: np.ndarray, *settings: Any) -> None:
    """Each tile is judged alone, so that the values never depend on the other spectra."""
    from spectrax.kernels.spikes_and_steps import remove_spikes

    remove_spikes(x, out, centres, *settings)
    if len(x) < _FEWEST_SHARED:
        return
    with np.errstate(over="ignore"):
        given = x.astype(out.dtype, copy=False)
    taken = np.count_nonzero((out < given) | (out > given), axis=0)
    by_chance = _FEWEST_SHARED + _OVER_OTHER_BANDS * (taken.sum() - taken) / (taken.size - 1)
    if (shared := taken >= by_chance).any():
        present = np.isfinite(x[:, shared]).sum(axis=0)
        for centre in centres[shared][taken[shared] >= _SHARED * present]:
            warn(
                f"despike replaced the band at {centre:g} in many spectra, so that may be a real "
                "line and no spike. To keep it, copy that band back from the input, or raise "
                "threshold. If the band is faulty, drop it with drop_bands."
            )


def _odd_window(window: int) -> int:
    window = whole("window", window, 1)
    if window % 2 == 0:
        raise ArgumentError(f"window must be odd, got {window}. Use {window - 1} or {window + 1}.")
    return window


def _numbered(
    runs: list[tuple[int, int]], what: str, shortest: int
) -> tuple[np.ndarray, list[str]]:
    """The number of each band's run, and a doubt if many runs are too short to be treated."""
    sizes = np.array([stop - start for start, stop in runs])
    left, total = sizes[sizes < shortest].sum(), sizes.sum()
    if left == total and len(runs) == 1:
        raise ArgumentError(
            f"{what} needs at least {shortest} bands, but the spectra have {total}."
        )
    cause = (
        f"{what} needs {shortest} bands in a row, but gaps or reversals cut the axis into "
        f"{len(runs)} runs, and {left} of {total} bands lie in shorter ones."
    )
    advice = "Sort the bands, or filter before you drop any."
    if left == total:
        raise ArgumentError(f"{cause} {advice}")
    doubts = [f"{cause} They stay as they are. {advice}"] if left > MANY_BANDS * total else []
    return np.repeat(np.arange(len(runs)), sizes), doubts


def _ordinal(n: int) -> str:
    return {1: "first", 2: "second", 3: "third", 4: "fourth"}.get(n, f"order-{n}")
