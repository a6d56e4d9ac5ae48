"""Continuum removal, detector steps, and the baselines of pybaselines, some compiled here."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import xarray as xr

from spectrax.axis.matching import at_most
from spectrax.axis.names import WAVENUMBER, convert
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, listed, literal, number, require, shown, suggestion, whole
from spectrax.base.errors import ArgumentError, warn
from spectrax.engine.tiles import Stage
from spectrax.transforms.linear_stages import in_sorted_order
from spectrax.transforms.spectrum_arguments import as_labelled, band_values, spectrum_argument
from spectrax.transforms.step import BaseStep, Given, Learned, Plan

Kind = Literal["reflectance", "absorbance"]
Interpolation = Literal["linear", "cubic"]
# The options of pybaselines that may have a value for each band.
_PER_BAND = ("weights", "alpha")
_SHARED = {"diff_order": 2, "max_iter": 50, "tol": 1e-3, "weights": None}
DEFAULTS: dict[str, dict[str, Any]] = {
    "asls": {"lam": 1e6, "p": 0.01, **_SHARED},
    "arpls": {"lam": 1e5, **_SHARED},
    "airpls": {"lam": 1e6, **_SHARED, "normalize_weights": False},
}
# The open range of each number.
_LIMITS = {"lam": (0, np.inf), "p": (0, 1), "diff_order": (0, np.inf), "max_iter": (-1, np.inf)}


class RemoveContinuum(BaseStep):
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

    See Also
    --------
    continuum, remove_baseline

    References
    ----------
    Clark and Roush (1984).

    Examples
    --------
    >>> da = xr.DataArray([0.4, 0.3, 0.8], coords={"wavelength": [2100, 2200, 2300]})
    >>> da.nir.remove_continuum().values
    array([1. , 0.5, 1. ])
    """

    name = "remove_continuum"

    def __init__(
        self,
        kind: Kind = "reflectance",
        method: Literal["divide", "subtract"] = "divide",
        interpolation: Interpolation = "linear",
    ) -> None:
        self.kind = choice("kind", kind, ("reflectance", "absorbance"))
        self.method = choice("method", method, ("divide", "subtract"))
        self.interpolation = choice("interpolation", interpolation, ("linear", "cubic"))

    def _plan(self, given: Given) -> Plan:
        stages = _hull_stages(given.axis, self.method, self.kind, self.interpolation)
        keeps_units = self.method == "subtract" and self.kind == "reflectance"
        return Plan(stages, "continuum-removed {}", given.units if keeps_units else "1")


class Continuum(BaseStep):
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
    Clark and Roush (1984).

    Examples
    --------
    >>> da = xr.DataArray([0.4, 0.3, 0.8], coords={"wavelength": [2100, 2200, 2300]})
    >>> da.nir.continuum().values
    array([0.4, 0.6, 0.8])
    """

    name = "continuum"

    def __init__(self, kind: Kind = "reflectance", interpolation: Interpolation = "linear") -> None:
        self.kind = choice("kind", kind, ("reflectance", "absorbance"))
        self.interpolation = choice("interpolation", interpolation, ("linear", "cubic"))

    def _plan(self, given: Given) -> Plan:
        stages = _hull_stages(given.axis, "hull", self.kind, self.interpolation)
        return Plan(stages, "continuum of {}")


class RemoveBaseline(BaseStep):
    """Subtract a baseline from each spectrum.

    Parameters
    ----------
    method : str
        "rubberband" is the lower convex hull. "asls" (asymmetric least squares), "arpls" and
        "airpls" (asymmetrically reweighted, and adaptive iteratively reweighted, penalised least
        squares) fit a smooth curve under the peaks. These four are compiled. Any other name, such
        as "snip", is a method of ``pybaselines.Baseline``, which needs the ``baselines`` extra and
        runs one spectrum at a time.
    **options
        Those of the pybaselines method, such as ``lam=1e6``. ``weights`` are matched to the
        bands as for `snv`.

    See Also
    --------
    detrend, remove_continuum

    Notes
    -----
    "asls", "arpls" and "airpls" find the baseline z that minimises Σ w·(x − z)² + lam·Σ (Δ²z)²,
    lower the weights w of the bands above it, and repeat. As in pybaselines, the differences Δ are
    between neighbouring bands, whatever their distance. The options are ``lam`` (1e6, or 1e5 for
    "arpls"), ``diff_order=2``, ``max_iter=50``, ``tol=1e-3`` and the first round's ``weights``.
    "asls" also has ``p=0.01``, the weight of a band above the baseline, and "airpls" has
    ``normalize_weights=False``. A ``diff_order`` over 2 runs in pybaselines.

    A larger ``lam`` makes the baseline stiffer. A missing band stays NaN, and the baseline is
    fitted to the others.

    References
    ----------
    "asls" is from Eilers and Boelens (2005), "arpls" from Baek and others (2015), and "airpls" from
    Zhang, Chen and Liang (2010). The other methods are those of Erb's library pybaselines.

    Examples
    --------
    >>> da = xr.DataArray([1.0, 5.0, 3.0], coords={"wavelength": [1000, 1100, 1200]})
    >>> da.nir.remove_baseline().values
    array([0., 3., 0.])
    >>> da.nir.remove_baseline("asls", p=0.001).values.round(2) + 0
    array([0., 3., 0.])
    """

    name = "remove_baseline"

    def __init__(self, method: str = "rubberband", **options: Any) -> None:
        self.method = method
        self._is_hull = method == "rubberband" and not options
        self.options = {} if self._is_hull else _checked_options(method, options)

    def _plan(self, given: Given) -> Plan:
        axis = given.axis
        if self._is_hull:
            stages = _hull_stages(axis, self.method)
        else:
            stages = in_sorted_order(axis, _fitted_stage(axis, self.method, self.options))
        return Plan(stages, "baseline-corrected {}")


class SpliceCorrection(BaseStep):
    """Remove the steps where one detector hands over to the next.

    A line is fitted to the middle detector's bands nearest each join. The outer detector is
    shifted so that its nearest band takes the line's value at the join, as in prospectr. With
    one join, the lower detector is shifted.

    Parameters
    ----------
    at : float or pair of floats
        The last band before each step, going up the axis, in the coordinate's unit. Left out,
        the joins are those in the coordinates ``join_1`` and ``join_2``, which spectra from ASD
        files have. Spectra without them get those of the fit, or else 1000 and 1830.
    bands : int
        How many bands of the middle detector the line is fitted to.

    Examples
    --------
    >>> da = xr.DataArray([6.0, 7.0, 3.0, 4.0], coords={"wavelength": [999, 1000, 1001, 1002]})
    >>> da.nir.splice_correction(at=1000, bands=2).values
    array([1., 2., 3., 4.])
    """

    name = "splice_correction"
    _prepares = True

    # Told from a caller's own (1000, 1830) by its identity.
    _USUAL = (1000, 1830)
    _reads_labels = True

    def __init__(self, at: float | Sequence[float] = _USUAL, bands: int = 10) -> None:
        self._at_given = at is not self._USUAL
        self.at = tuple(sorted(number("at", join) for join in np.ravel(np.array(at, dtype=object))))
        if len(self.at) not in (1, 2):
            raise ArgumentError(f"at must give one or two joins, got {shown(at)}.")
        self.bands = whole("bands", bands, 2)

    @property
    def _arguments(self) -> dict[str, Any]:
        if not self._at_given:
            return {"bands": self.bands}
        # As a list, it is written in a recipe even where it equals the default.
        return {"at": list(self.at) if self.at == self._USUAL else self.at, "bands": self.bands}

    @staticmethod
    def _stated_joins(spectra: Any) -> tuple[float, ...]:
        """In nm. NaN stands for a spectrum whose file gave none."""
        joins = []
        for name in ("join_1", "join_2"):
            if name not in spectra.coords or spectra.coords[name].dtype.kind not in "iuf":
                continue
            values = np.ravel(spectra.coords[name].values)
            stated = np.unique(values[np.isfinite(values)]).tolist()
            if len(stated) > 1:
                raise ArgumentError(
                    f"The spectra have different detector joins: {name} is {stated[0]:g} nm for "
                    f"some and {stated[1]:g} nm for others. Correct each instrument's spectra by "
                    "themselves, or give at= to treat all alike."
                )
            if stated and not np.isfinite(values).all():
                warn(f"Only some spectra have {name}; all get its {stated[0]:g} nm. Give at=.")
            joins += stated
        return tuple(joins)

    def _noted(self, spectra: xr.DataArray | xr.Dataset, axis: Axis) -> Learned:
        stated = () if self._at_given else self._stated_joins(spectra)
        joins = xr.DataArray(list(stated), dims="join", attrs={"units": "nm"})
        return {"joins": joins, "_bands": axis.label(np.arange(axis.size))} if stated else {}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.spikes_and_steps import remove_steps

        axis, at, bands = given.axis, self.at, self.bands
        stated = () if self._at_given else self._stated_joins(given.spectra)
        stated = stated or tuple(np.ravel(given.learned.get("joins", ())).tolist())
        at, centres = stated or at, convert(axis.values, axis.unit, "nm" if stated else None)
        ends = [int(at_most(centres, join).sum()) for join in at]
        if stated and axis.unit == WAVENUMBER:
            ends = [axis.size - end for end in reversed(ends)]
        if (np.diff([0, *ends, axis.size]) == 0).any():
            raise ArgumentError(
                f"The joins at={at} do not lie inside the spectra ({axis.describe()}). Give the "
                "last band before each step, in the coordinate's unit."
            )
        start, stop = [*ends, axis.size][:2]
        if stop - start < bands:
            raise ArgumentError(
                f"bands={bands}, but the middle detector has only {stop - start}. Use fewer."
            )
        stage = Stage(remove_steps, axis.size, (np.sort(axis.values), start, stop, bands))
        return Plan(in_sorted_order(axis, stage), "splice-corrected {}")


def _hull_stages(
    axis: Axis, mode: str, kind: str = "reflectance", interpolation: str = "linear"
) -> list[Stage]:
    from spectrax.kernels.hull import MODES, apply_hull

    arguments = (np.sort(axis.values), MODES[mode], kind == "absorbance", interpolation == "cubic")
    return in_sorted_order(axis, Stage(apply_hull, axis.size, arguments))


def _checked_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    is_ours = isinstance(method, str) and method in DEFAULTS
    known = list(DEFAULTS[method]) if is_ours else _option_names(method)
    for name in options:
        if name not in known:
            raise ArgumentError(
                f"The baseline method {method!r} has no option {name!r}; it has "
                f"{listed(known)}.{suggestion(name, known)}"
            )
    checked = {name: _option(name, value) for name, value in options.items()}
    if is_ours:
        check_ranges(method, checked)
    return checked


def _option_names(method: str) -> list[str]:
    fitter = _fitter_class(method)
    names = [name for name, _ in inspect.getmembers(fitter, callable) if not name.startswith("_")]
    signature = inspect.signature(getattr(fitter, choice("method", method, names)))
    return [p.name for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD][2:]


def _option(name: str, value: Any) -> Any:
    """A checked option. One with a value for each band keeps its labels."""
    if name not in _PER_BAND or value is None or np.isscalar(value):
        return literal(name, value)
    array = as_labelled(name, value).fillna(0)
    return spectrum_argument(name, array) if array.coords else literal(name, array.values)


def _per_band(options: Mapping[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """`options` with each array of bands changed, also among those for an inner method."""
    changed = dict(options)
    for name, value in options.items():
        if isinstance(value, dict):
            changed[name] = _per_band(value, change)
        elif name in _PER_BAND and np.ndim(value):
            changed[name] = change(name, value)
    return changed


def _fitted_stage(axis: Axis, method: str, options: Mapping[str, Any]) -> Stage:
    """The stage for sorted bands. A trial run finds bad option values now, not in mid-job."""
    order = np.argsort(axis.values, kind="stable")
    values, given = axis.values[order], options
    options = _per_band(given, lambda name, array: band_values(array, axis, name)[order])
    position = np.linspace(-1, 1, axis.size)
    trial = 1 + position / 3 + np.exp(-50 * position**2) + np.sin(997 * position) / 100
    used = shown(dict(given)) if given else "its default options"
    if is_compiled(method, options):
        result = np.empty((1, axis.size))
        subtract_penalised(trial[None], result, method, options)
        if np.isnan(result).any():
            raise ArgumentError(
                f"remove_baseline cannot run {method!r} with {used} on {axis.size} bands, since "
                "its equations have no stable solution. Lower lam, or use more bands."
            )
        return Stage(subtract_penalised, axis.size, (method, options), slow=True)
    fitter = _fitter_class(method, used if method in DEFAULTS else "")
    try:
        _baseline(fitter(values), method, options, trial)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"pybaselines cannot run {method!r} with {used} on "
            f"{axis.size} bands: {error}. Change the options or the method."
        ) from error
    return Stage(subtract_baselines, axis.size, (values, method, options), slow=True)


def subtract_baselines(
    x: np.ndarray, out: np.ndarray, axis: np.ndarray, method: str, options: Mapping[str, Any]
) -> None:
    fitter_class = _fitter_class(method)
    fitter, pattern = None, None
    out[:] = np.nan
    for spectrum, result in zip(x, out, strict=True):
        present = np.isfinite(spectrum)
        if not present.any():
            continue
        values = spectrum[present].astype(np.float64)
        own = _per_band(options, lambda _, array, kept=present: array[kept])  # type: ignore[misc]
        try:
            if pattern is None or not np.array_equal(present, pattern):
                fitter, pattern = fitter_class(axis[present]), present
            corrected = values - _baseline(fitter, method, own, values)
        except (ArithmeticError, LookupError, ValueError):
            continue  # the options passed their trial, so this spectrum has too little to fit
        result[present] = np.where(np.isfinite(corrected), corrected, np.nan)


def _fitter_class(method: str, options: str = "") -> Any:
    purpose = f"The baseline method {method!r}" + (options and f" with {options}")
    return require("pybaselines", "baselines", purpose).Baseline


def _baseline(fitter: Any, method: str, options: Mapping[str, Any], values: np.ndarray) -> Any:
    with np.errstate(all="ignore"):
        return getattr(fitter, method)(values, **options)[0]


def check_ranges(method: str, options: Mapping[str, Any]) -> None:
    for name, (low, high) in _LIMITS.items():
        value = options.get(name)
        if isinstance(value, int | float) and not low < value < high:
            wanted = f"greater than {low}" if high == np.inf else f"between {low} and {high}"
            raise ArgumentError(
                f"remove_baseline cannot run {method!r} with {name}={shown(value)}. "
                f"It must be {wanted}."
            )


def is_compiled(method: str, options: Mapping[str, Any]) -> bool:
    """Higher differences are left to pybaselines, and so is any odd form of an option."""
    if method not in DEFAULTS:
        return False
    given = DEFAULTS[method] | dict(options)
    return (
        all(isinstance(given.get(name, 0), int | float) for name in ("lam", "p", "tol"))
        and all(isinstance(given[name], int) for name in ("diff_order", "max_iter"))
        and given["diff_order"] <= 2
        and (given["weights"] is None or np.ndim(given["weights"]) == 1)
    )


def subtract_penalised(
    x: np.ndarray, out: np.ndarray, method: str, options: Mapping[str, Any]
) -> None:
    """Missing bands are closed up, so spectra with equally many bands are solved together."""
    from spectrax.kernels import whittaker

    given = DEFAULTS[method] | dict(options)
    name = "NORMALISED_AIRPLS" if given.get("normalize_weights") else method.upper()
    rule, most = getattr(whittaker, name), min(int(given["max_iter"]), 2**62)
    settings = rule, float(given.get("p", 0)), float(given["tol"]), most
    weights = np.ones(x.shape[1]) if given["weights"] is None else given["weights"]

    def corrected(values: np.ndarray, first: np.ndarray, bands: int) -> np.ndarray:
        table, first = (np.array(a, np.float64).reshape(-1, bands) for a in (values, first))
        penalty = given["lam"] * _penalty(bands, given["diff_order"], whittaker.MARGIN)
        whittaker.subtract_reweighted(table, first, penalty, *settings)
        largest = np.finfo(out.dtype).max
        table[(table > largest) | (table < -largest)] = np.nan
        return table

    present = np.isfinite(x)
    if present.all() and x.shape[1] > given["diff_order"]:
        out[:] = corrected(x, weights, x.shape[1])
        return
    out[:] = np.nan
    counts = present.sum(axis=1)
    for count in np.unique(counts[counts > given["diff_order"]]).tolist():
        rows = np.flatnonzero(counts == count)
        bands = np.nonzero(present[rows])[1].reshape(-1, count)
        out[rows[:, None], bands] = corrected(x[rows[:, None], bands], weights[bands], count)


@lru_cache(maxsize=256)
def _penalty(bands: int, order: int, margin: int) -> np.ndarray:
    """The diagonal of DᵀD and the two below it, where D takes differences of that order."""
    row, count = np.diff(np.eye(order + 1), order)[:, 0], bands - order
    diagonals = np.zeros((3, bands + 2 * margin))
    for i in range(order + 1):
        for j in range(i + 1):
            diagonals[i - j, margin + i : margin + i + count] += row[i] * row[j]
    return diagonals
