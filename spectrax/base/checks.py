"""Checks of arguments, which return plain Python values, and of optional dependencies."""

import difflib
import functools
import importlib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from spectrax.base.credentials import bare_url, is_url, without_secrets
from spectrax.base.errors import ArgumentError, MissingExtraError

Function = TypeVar("Function", bound=Callable[..., Any])


class _Short(reprlib.Repr):
    def repr_str(self, x: str, level: int) -> str:
        return super().repr_str(bare_url(x) if is_url(x) else without_secrets(x), level)

    def repr_instance(self, x: Any, level: int) -> str:
        if isinstance(x, PurePath | bytes) and (text := without_secrets(repr(x))) != repr(x):
            return text[: self.maxother]
        return super().repr_instance(x, level)


def shown(value: Any) -> str:
    """A value as a message shows it: short, and without NumPy's type names."""
    return _Short().repr(value.item() if isinstance(value, np.generic) else value)


def whole(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or int(value) < minimum
        or (maximum is not None and int(value) > maximum)
    ):
        span = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ArgumentError(f"{name} must be a whole number {span}, got {shown(value)}.")
    return int(value)


def number(name: str, value: Any) -> float:
    """A finite number. Integers stay integers, so that recipes read as they were typed."""
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        value = value.item() if value.ndim == 0 else value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral) and abs(int(value)) < 2**53:
            return int(value)
        if not isinstance(value, numbers.Integral) and math.isfinite(value):
            return float(value)
    raise ArgumentError(f"{name} must be a finite number, got {shown(value)}.")


def positive(name: str, value: Any) -> float:
    checked = number(name, value)
    if checked <= 0:
        raise ArgumentError(f"{name} must be greater than 0, got {shown(value)}.")
    return checked


def probability(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise ArgumentError(f"{name} must lie between 0 and 1, not in percent; got {shown(value)}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, got {shown(value)}.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(
            f"{name} must be one of {listed(options)}, got {shown(value)}."
            + suggestion(value, options)
        )
    return str(value)


def literal(name: str, value: Any) -> Any:
    """A value that both recipe text and JSON can hold."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return literal(name, value.tolist())
    if isinstance(value, list | tuple):
        return [literal(name, item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: literal(name, item) for key, item in value.items()}
    if isinstance(value, numbers.Real):
        return number(name, value)
    raise ArgumentError(f"{name} must be a number, text, or a list of them, got {shown(value)}.")


def y_or_labels(method: Function) -> Function:
    """Lets a method that has the parameter `y` or `labels` be given it by the other name too."""
    own, other = ("y", "labels") if "y" in inspect.signature(method).parameters else ("labels", "y")

    @functools.wraps(method)
    def with_either(*args: Any, **keywords: Any) -> Any:
        if other in keywords:
            if own in keywords:
                raise ArgumentError("y and labels are two names for one argument. Give one.")
            keywords[own] = keywords.pop(other)
        return method(*args, **keywords)

    return cast(Function, with_either)


def listed(names: Iterable[Any]) -> str:
    return ", ".join(repr(name) for name in names) or "none"


def first_few(items: Sequence[Any], most: int, text: Callable[[Any], str] = str) -> str:
    """The first `most` as a list in words, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(text, items[:most])) + more


def suggestion(value: Any, options: Iterable[Any]) -> str:
    """The sentence " Did you mean …?", or nothing where no option is close."""
    if not isinstance(value, str):
        return ""
    by_lower = {str(option).lower(): option for option in options}
    typed = value.lower()[:100]
    close = difflib.get_close_matches(typed, by_lower, n=2)
    scores = [difflib.SequenceMatcher(None, name, typed).ratio() for name in close]
    best = [repr(by_lower[name]) for name in close[: scores.count(max(scores, default=0))]]
    return f" Did you mean {' or '.join(sorted(best))}?" if best else ""


def names_its_variable_argument(method: Function) -> Function:
    """Pre-treatments take `variables` and the rest `variable`. A wrong guess is told which."""
    parameters = inspect.signature(method).parameters
    own = {"variable", "variables"} & set(parameters)
    if len(own) != 1 or any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return method
    (right,), (wrong,) = own, {"variable", "variables"} - own

    @functools.wraps(method)
    def checked(*args: Any, **named: Any) -> Any:
        if wrong in named:
            how_many = "one name" if right == "variable" else "one name or several"
            raise ArgumentError(f"{method.__name__} takes {right}= with {how_many}, not {wrong}=.")
        return method(*args, **named)

    return cast(Function, checked)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it. `purpose` starts the sentence."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'In your clone of spectrax, run: pip install ".[{extra}]"'
        ) from error
