"""Recipe text: steps joined by "|", with Python literals as arguments. It is never evaluated."""

import ast
import re
import warnings
from typing import Any, NamedTuple

from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.credentials import without_secrets
from spectrax.base.errors import RecipeError
from spectrax.transforms.step import RAW, STEPS, BaseStep, method_signature, signature_of
from spectrax.transforms.user_steps import find_step, step_names

MAX_CHARACTERS = 200_000
MAX_STEPS = 200
MAX_NESTING = 10
MAX_RANGE = 100_000
MAX_IN_RANGES = 1_000_000
MAX_DIGITS = 300  # any more overflow a float

_EXAMPLE = 'as in "snv | savgol(11, deriv=1)"'
_TEXT = r"""'(?:[^'\\\n]|\\.)*'?|"(?:[^"\\\n]|\\.)*"?"""
_STRUCTURE = re.compile(rf"{_TEXT}|<array>|<function \w*>|<object>|[()\[\]{{}}|]")


class Call(NamedTuple):
    kind: type[BaseStep]
    positional: list[Any]
    named: dict[str, Any]


def parse_recipe(text: str) -> list[Call]:
    """The calls that `text` names. Their argument values are for the steps to check."""
    if len(text) > MAX_CHARACTERS:
        raise RecipeError(
            f"The recipe has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Pass long lists as arrays to a Pipeline, and save that."
        )
    parts = [part.strip() for part in _split_steps(text)] if text.strip() else []
    calls = [_parse_step(part) for part in parts if part not in (RAW, f"{RAW}()")]
    values = [value for call in calls for value in (*call.positional, *call.named.values())]
    if sum(len(value) for value in values if isinstance(value, range)) > MAX_IN_RANGES:
        raise RecipeError(f"The recipe's ranges hold more than {MAX_IN_RANGES:,} numbers in all.")
    return [
        Call(kind, list(map(_spelled_out, given)), {k: _spelled_out(v) for k, v in named.items()})
        for kind, given, named in calls
    ]


def step_text(step: BaseStep, **scope: Any) -> str:
    """A step as a recipe writes it, without its defaults. `scope` adds dim and variables."""
    declared = signature_of(type(step)).parameters
    arguments: list[str] = []
    for name, value in step._arguments.items():
        p = declared.get(name)
        if p is not None and p.kind is p.VAR_POSITIONAL:
            arguments += map(_value_text, value)
        elif p is not None and p.kind is p.POSITIONAL_OR_KEYWORD and p.default is p.empty:
            arguments.append(_value_text(value))
        elif p is None or _differs(value, p.default):
            arguments.append(f"{name}={_value_text(value)}")
    arguments += [f"{name}={_value_text(v)}" for name, v in scope.items() if v is not None]
    return type(step).name + (f"({', '.join(arguments)})" if arguments else "")


def recorded_steps(text: str) -> list[tuple[str, type[BaseStep]]]:
    """Each step of any recipe, even one that cannot be replayed, with its class if known."""
    parts = (part.strip() for part in re.findall(rf"(?:{_TEXT}|[^|])+", text))
    return [(part, STEPS.get(part.partition("(")[0], BaseStep)) for part in parts if part]


def quantity_made_by(text: str) -> str | None:
    """What a recipe leaves: a quantity, "" for something else, or None for what it was given."""
    made = None
    for part, kind in recorded_steps(text):
        if any(kind._converts):
            made = "" if made == "" and kind._converts[0] else kind._converts[1]
        elif kind is not BaseStep and not kind._keeps_quantity(part):
            made = ""
    return made


def _differs(value: Any, default: Any) -> bool:
    return hasattr(value, "shape") or hasattr(default, "shape") or value != default


def _value_text(value: Any) -> str:
    if value is None or isinstance(value, bool | int | float | str | list | tuple | dict):
        return repr(value)
    if hasattr(value, "shape"):
        return "<array>"
    if callable(value):
        return "<function {}>".format(re.sub(r"\W", "", getattr(value, "__name__", "")))
    return "<object>"


def _spelled_out(value: Any) -> Any:
    """A range as a list. This waits until all ranges are known to be small enough."""
    return list(value) if isinstance(value, range) else value


def _split_steps(text: str) -> list[str]:
    """The text between the "|" that lie outside brackets and quotes."""
    parts, start, depth = [], 0, 0
    for token in _STRUCTURE.finditer(text):
        found = token.group()
        if found.startswith("<"):
            raise RecipeError(
                f"{found} stands for an argument that recipe text cannot hold. Use the saved "
                "pipeline instead, or pass the argument to the step in Python."
            )
        depth += (found in ("(", "[", "{")) - (found in (")", "]", "}"))
        if depth > MAX_NESTING:
            raise RecipeError(f"The recipe nests brackets more than {MAX_NESTING} deep.")
        if found == "|" and depth <= 0:
            parts.append(text[start : token.start()])
            start = token.end()
        if len(parts) >= MAX_STEPS:
            raise RecipeError(f"The recipe has more than {MAX_STEPS} steps, which is the limit.")
    return [*parts, text[start:]]


def _parse_step(text: str) -> Call:
    if not text:
        raise RecipeError(f'The recipe has a "|" with no step beside it. Write it {_EXAMPLE}.')
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else "it is not Python syntax"
        raise RecipeError(
            f"Cannot read the step {_excerpt(text)}: {reason}. Write steps {_EXAMPLE}."
        ) from None
    constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    if any(isinstance(value, int) and value >= 10**MAX_DIGITS for value in constants):
        raise RecipeError(f"{_excerpt(text)} has a number of more than {MAX_DIGITS} digits.")
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if not isinstance(call.func, ast.Name):
        raise RecipeError(f'{_excerpt(text)} is not a step. Join steps with "|", {_EXAMPLE}.')
    kind = _known_step(call.func.id)
    named = {keyword.arg or "": _literal(keyword.value, text) for keyword in call.keywords}
    if "" in named or len(named) < len(call.keywords):
        raise RecipeError(f"In {_excerpt(text)}, give each argument once, as name=value.")
    parsed = Call(kind, [_literal(argument, text) for argument in call.args], named)
    _check_arguments(parsed)
    return parsed


def _known_step(name: str) -> type[BaseStep]:
    kind = find_step(name)
    if name == RAW:
        raise RecipeError(f"{RAW} stands for no pre-treatment, and takes no arguments.")
    if kind is None:
        steps = [known for known in step_names() if not STEPS.get(known, BaseStep)._holds_code]
        within = [known for known in steps if name.startswith(f"{known}_")]
        hint = suggestion(name, steps) or suggestion(max(within, default=None), within)
        raise RecipeError(
            f"There is no step {shown(name)}.{hint} The steps are: {', '.join(steps)}."
        )
    if kind._holds_code:
        raise RecipeError(
            f"{name} takes a Python function, so use it in Python: Pipeline().{name}(func)."
        )
    return kind


def _literal(node: ast.expr, step: str) -> Any:
    """The value of an argument, which must be a literal or a range."""
    try:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "range":
            numbers = range(*map(ast.literal_eval, node.args))
            if not node.keywords and len(numbers) <= MAX_RANGE:
                return numbers
            raise OverflowError
        return ast.literal_eval(node)
    except OverflowError:
        problem = f"is too long: a range may hold {MAX_RANGE:,} numbers"
    except (ValueError, TypeError, RecursionError, MemoryError):
        problem = "is not a plain value: use numbers, quoted text, lists, None, True or False"
        if isinstance(node, ast.Name):
            problem = f"needs quotes if it is text, as in {shown(node.id)}"
    argument = step.encode()[node.col_offset : node.end_col_offset].decode(errors="ignore")
    which = without_secrets(argument)[:60] if node.end_lineno == 1 else f"on line {node.lineno}"
    raise RecipeError(f"In {_excerpt(step)}, the argument {which} {problem}.")


def _check_arguments(call: Call) -> None:
    signature = method_signature(call.kind)
    try:
        signature.bind(None, *call.positional, **call.named)
    except TypeError as error:
        names = list(signature.parameters)[1:]
        hints = [suggestion(name, names) for name in call.named if name not in names]
        raise RecipeError(
            f"The step {call.kind.name}: {error}. Its arguments are {listed(names)}."
            + "".join(hints[:1])
        ) from None


def _excerpt(text: str) -> str:
    text = without_secrets(text)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")
