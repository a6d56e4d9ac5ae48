"""Band formulas such as ``(R800 - R670) / (R800 + R670)``: parsed, and never run as Python."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES, axis_unit, convert, convert_widths
from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed, positive, shown, suggestion
from spectrax.base.errors import ArgumentError, BandError, warn
from spectrax.engine.streaming import bands_last, map_spectra, watched
from spectrax.labels.quantity import Quantity, excess_over_fractions, full_scale
from spectrax.labels.results import only_variable, per_spectrum_dataset, warn_if_undecoded
from spectrax.pipeline.recipe import quantity_made_by


class Named(NamedTuple):
    """`formula` is in nanometres, and for reflectance as a fraction."""

    title: str
    formula: str


def _difference(title: str, a: int, b: int) -> Named:
    """A normalised difference of the bands at `a` and `b` nm."""
    return Named(title, f"(R{a} - R{b}) / (R{a} + R{b})")


INDICES = {
    "ndvi": _difference("normalised difference vegetation index", 800, 670),
    "gndvi": _difference("green normalised difference vegetation index", 800, 550),
    "ndre": _difference("normalised difference red edge index", 790, 720),
    "sr": Named("simple ratio", "R800 / R670"),
    "evi": Named(
        "enhanced vegetation index", "2.5 * (R800 - R670) / (R800 + 6 * R670 - 7.5 * R475 + 1)"
    ),
    "savi": Named("soil-adjusted vegetation index", "1.5 * (R800 - R670) / (R800 + R670 + 0.5)"),
    "mcari": Named(
        "modified chlorophyll absorption in reflectance index",
        "((R700 - R670) - 0.2 * (R700 - R550)) * R700 / R670",
    ),
    "pri": _difference("photochemical reflectance index", 531, 570),
    "psri": Named("plant senescence reflectance index", "(R680 - R500) / R750"),
    "wbi": Named("water band index", "R900 / R970"),
    "ndwi": _difference("normalised difference water index", 860, 1240),
    "ndii": _difference("normalised difference infrared index", 819, 1649),
    "msi": Named("moisture stress index", "R1599 / R819"),
    "nbr": _difference("normalised burn ratio", 860, 2200),
    "cai": Named("cellulose absorption index", "0.5 * (R2000 + R2200) - R2100"),
    "ndni": Named(
        "normalised difference nitrogen index", "log(R1680 / R1510) / -log(R1510 * R1680)"
    ),
    "ndli": Named("normalised difference lignin index", "log(R1680 / R1754) / -log(R1754 * R1680)"),
}

_FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
}
_LONGEST = 1000
# However far apart a camera's bands are, one that is further off than this is another colour.
_FURTHEST_SHARE = 0.05


class Band(NamedTuple):
    """`of_index` is the named index that asks for it, if one does."""

    at: float
    of_index: str | None


# A number, a band, or a function followed by its arguments.
Term = float | Band | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    text: str
    term: Term
    bands: tuple[Band, ...]
    is_condition: bool

    @classmethod
    def parse(cls, text: Any) -> Self:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise ArgumentError(
                f"formula must be text of at most {_LONGEST} characters, such as 'ndvi' or "
                f"'R900 / R970', got {shown(text)}."
            )
        bands: list[Band] = []
        try:
            tree = _tree(text)
            is_condition = isinstance(tree, ast.Compare | ast.BoolOp)
            term = _condition(tree, bands) if is_condition else _quantity(tree, bands, None)
        except (SyntaxError, RecursionError, OverflowError, MemoryError) as error:
            cause = error.msg if isinstance(error, SyntaxError) else "it is too large"
            raise ArgumentError(
                f"Cannot read the formula {text!r}: {cause}. Write bands as R800, and use numbers, "
                f"+ - * / **, brackets, {', '.join(_FUNCTIONS)}, or the indices "
                f"{', '.join(INDICES)}."
            ) from None
        if not bands:
            raise ArgumentError(f"The formula {text!r} has no band. Write the one at 800 as R800.")
        return cls(text.strip(), term, tuple(dict.fromkeys(bands)), is_condition)

    def values(self, columns: Mapping[Band, Any]) -> np.ndarray:
        """NaN where a value is missing or undefined. A condition is false there."""
        with np.errstate(all="ignore"):
            return np.asarray(_value(self.term, columns))


def _tree(text: str) -> ast.expr:
    # R800.5 is no Python name, and ^ would bind more loosely than a sum.
    text = re.sub(r"\b([Rr]\d+)\.(\d+)", r"\1_\2", text).replace("^", "**").replace("−", "-")
    return ast.parse(" ".join(text.replace("\0", "?").split()), mode="eval").body


def _condition(node: ast.expr, bands: list[Band]) -> Term:
    """The term for comparisons joined by and or or. The bands that it uses are added to `bands`."""
    match node:
        case ast.BoolOp(op, values):
            join = _all if isinstance(op, ast.And) else _any
            return (join, *(_condition(value, bands) for value in values))
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            sides = [_quantity(side, bands, None) for side in (left, *others)]
            pairs = ((_COMPARISONS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops))
            return (_all, *pairs)
    raise SyntaxError(f"{ast.unparse(node)!r} is no comparison by <, <=, > or >=")


def _quantity(node: ast.expr, bands: list[Band], index: str | None) -> Term:
    """The term for arithmetic, whose bands are added to `bands` as those of the named `index`."""
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(name) if re.fullmatch(r"[Rr][0-9]+(_[0-9]+)?", name):
            bands.append(Band(float(name[1:].replace("_", ".")), index))
            return bands[-1]
        case ast.Name(name) if name.lower() in INDICES:
            return _quantity(_tree(INDICES[name.lower()].formula), bands, name.lower())
        case ast.Name(name):
            hint = suggestion(name, INDICES).lower().replace(" did", " (did", 1)
            raise SyntaxError(f"{listed([name])} is unknown{hint}{')' * bool(hint)}")
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], *(_quantity(n, bands, index) for n in (left, right)))
        case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)], _quantity(operand, bands, index)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name], _quantity(argument, bands, index)
    raise SyntaxError(f"{ast.unparse(node)!r} is not allowed")


def _value(term: Term, columns: Mapping[Band, Any]) -> Any:
    """Work a term out on the bands' values. What is infinite becomes NaN."""
    if isinstance(term, float):
        return term
    if isinstance(term, Band):
        result = columns[term]
    else:
        result = term[0](*(_value(part, columns) for part in term[1:]))
    return result if result.dtype == bool else np.where(np.isinf(result), np.nan, result)


def _all(*conditions: Any) -> Any:
    return reduce(np.logical_and, conditions)


def _any(*conditions: Any) -> Any:
    return reduce(np.logical_or, conditions)


def index(spectra: xr.DataArray, axis: Axis, formula: Formula, tolerance: Any) -> xr.DataArray:
    tolerance = None if tolerance is None else positive("tolerance", tolerance)
    positions = _positions(formula, axis, tolerance)
    warn_if_undecoded(spectra)
    used = np.unique(positions)
    data = bands_last(spectra.variable.isel({axis.dim: used}), axis.dim)
    scale = full_scale(spectra.attrs.get("units"))
    data = _with_quantity_checked(formula, spectra, data, is_percent=scale != 1)
    on_table = partial(_on_table, formula, np.searchsorted(used, positions), scale)
    values = map_spectra(on_table, data, 1)[..., 0]
    values = values.astype(bool if formula.is_condition else result_dtype(spectra.dtype))
    named = INDICES.get(name := formula.text.lower())
    attrs = {
        "long_name": name.upper() if named else formula.text,
        "formula": named.formula if named else formula.text,
        "bands_used": axis.values[used],
    }
    variables = {name if named else "index": (values, attrs | {"units": "1"} if named else attrs)}
    step = f"index({formula.text!r})"
    return only_variable(per_spectrum_dataset(spectra, axis.dim, variables, step))


def _on_table(formula: Formula, places: np.ndarray, scale: float, table: np.ndarray) -> np.ndarray:
    """The formula for each row, with its bands in the columns `places`. Indices take fractions."""
    columns = {
        band: table[:, place].astype(np.float64) / (scale if band.of_index else 1)
        for band, place in zip(formula.bands, places, strict=True)
    }
    return formula.values(columns).astype(np.float64, copy=False)


def _positions(formula: Formula, axis: Axis, tolerance: float | None) -> np.ndarray:
    """The numbers of a user's formula are in the axis's unit or, if they fit only so, in nm."""
    in_nm = np.array([band.of_index is not None for band in formula.bands])
    is_physical = axis.unit is not None or str(axis.name).lower() in PHYSICAL_NAMES
    if axis.name is None or not axis.size or (in_nm.any() and not is_physical):
        raise BandError(
            f"{formula.text!r} needs the bands' wavelengths, and these spectra have none. "
            f"Give them with assign_coords(wavelength=({axis.dim!r}, values))."
        )
    written = np.array([band.at for band in formula.bands])
    converted = convert(written, "nm", axis.unit)
    wanted = np.where(in_nm, converted, written)
    found, near = _nearest_good(axis, wanted, tolerance)
    if not near[~in_nm].any() and _nearest_good(axis, converted, tolerance)[1][~in_nm].any():
        wanted = converted
        found, near = _nearest_good(axis, wanted, tolerance)
    if not near.all():
        first = int(near.argmin())
        unit = " nm" if in_nm[first] else ""
        hint = "" if axis.unit else " If the axis is not in nm, set its 'units' attribute."
        raise BandError(
            f"{formula.text!r} needs a band at {written[first]:g}{unit}, but "
            f"the nearest is at {axis.values[found[first]]:g} ({axis.describe()}). Write a formula "
            f"on bands that you have, or allow that distance with tolerance=.{hint}"
        )
    first_at: dict[tuple[int, str | None], Band] = {}
    for band, position in zip(formula.bands, found, strict=True):
        if (other := first_at.setdefault((position, band.of_index), band)) != band:
            raise BandError(
                f"In {formula.text!r}, R{other.at:g} and R{band.at:g} are both nearest the band at "
                f"{axis.values[position]:g}. The bands are too far apart for this formula."
            )
    return found


def _nearest_good(
    axis: Axis, wanted: np.ndarray, tolerance: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest band that is not flagged as bad, and whether it is near enough."""
    distances = np.abs(axis.values - wanted[:, None])
    distances[:, ~axis.good] = np.inf
    order = np.argsort(axis.values, kind="stable")  # so that a tie goes the same way in any order
    found = order[distances[:, order].argmin(axis=1)]
    allowed = _reach(axis)[found] if tolerance is None else tolerance
    return found, distances.min(axis=1) <= allowed + 1e-6 * np.abs(axis.values[found])


def _reach(axis: Axis) -> np.ndarray:
    """How far each band stands in for others: a step, but not across a gap, or its half width."""
    centres, places = np.unique(axis.values, return_inverse=True)
    steps = np.diff(centres) if centres.size > 1 else np.full(1, np.inf)
    smaller = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[places]
    reach = np.minimum(np.maximum(smaller, np.median(steps)), _FURTHEST_SHARE * np.abs(axis.values))
    if (fwhm := axis.coords.get("fwhm")) is not None and fwhm.ndim == 1:
        unit = axis_unit(fwhm.attrs.get("units"))
        at = convert(axis.values, axis.unit, unit)
        return np.fmax(reach, convert_widths(fwhm.values, at, unit, axis.unit) / 2)
    return reach


def _with_quantity_checked(
    formula: Formula, spectra: xr.DataArray, data: Any, is_percent: bool
) -> Any:
    """Warn where a named index gets no reflectance. Lazy `data` comes back to do so when read."""
    quantity = Quantity.of(spectra)
    is_altered = quantity_made_by(quantity.recipe) not in (None, "reflectance")
    for name in dict.fromkeys(band.of_index for band in formula.bands if band.of_index):
        if quantity.rules_out_reflectance or is_altered:
            recipe = f", after {quantity.recipe!r}" if is_altered else ""
            warn(
                f"{name} is defined on reflectance, but these spectra are labelled as "
                f"{quantity.label}{recipe}."
            )
        elif is_percent or not _depends_on_scale(name):
            continue
        elif data.dtype.kind in "iu":
            _warn_of_counts(name, [1])
        else:
            data = watched(data, excess_over_fractions, partial(_warn_of_counts, name))
    return data


def _warn_of_counts(name: str, excesses: list[int]) -> None:
    if sum(excesses) > 0:
        warn(
            f"{name} is defined on reflectance from 0 to 1, but these values look like counts "
            "or are scaled. Use flat_field, or divide by their scale factor."
        )


def _depends_on_scale(name: str) -> bool:
    """Whether a named index changes when the spectrum is doubled."""
    formula = Formula.parse(name)
    one, other = ({b: np.array(s / b.at) for b in formula.bands} for s in (100, 200))
    return not np.isclose(formula.values(one), formula.values(other))
