"""Band formulas such as ``(R800 - R670) / (R800 + R670)``: parsed, and never run as Python."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError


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
    def parse(cls, text: Any) -> Formula:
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
            return (
                _all,
                *((_COMPARISONS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)),
            )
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
