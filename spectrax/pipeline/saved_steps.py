"""Steps as the JSON parameters and named arrays of a saved file, and back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, FileError, RecipeError
from spectrax.pipeline.bound_step import BoundStep, Orientation
from spectrax.pipeline.recipe import step_text
from spectrax.pipeline.saved_format import Record
from spectrax.transforms.step import BaseStep, signature_of
from spectrax.transforms.user_steps import Step, find_step

PIPELINE = "pipeline"
# Marks an argument that was a NumPy array, and so is not to be matched to the bands.
_UNLABELLED = "unlabelled"


def record_from_steps(steps: Sequence[BoundStep]) -> Record:
    arrays: dict[str, xr.DataArray] = {}

    def stored(name: str, array: xr.DataArray | np.ndarray) -> str:
        if isinstance(array, np.ndarray):
            array = xr.DataArray(array, attrs={_UNLABELLED: 1})
        arrays[name] = array
        return name

    entries = []
    for n, bound in enumerate(steps):
        step, arguments = bound.step, bound.step._arguments
        if step._holds_code:
            raise ArgumentError(
                f"The step {step_text(step)} cannot be saved, since saved files hold no code. "
                "Write it as an sx.Step, or save the other steps and add this one after loading."
            )
        given = {k: v for k, v in arguments.items() if isinstance(v, xr.DataArray | np.ndarray)}
        entries.append(
            {
                "name": bound.name,
                "parameters": {k: v for k, v in arguments.items() if k not in given},
                "arrays": {k: stored(f"step{n}_{k}", v) for k, v in given.items()},
                "learned": {
                    variable: {k: stored(f"step{n}_learned{i}_{k}", v) for k, v in own.items()}
                    for i, (variable, own) in enumerate(bound.learned.items())
                },
                "dim": bound.dim,
                "variables": bound.variables,
                "orientation": bound.orientation and bound.orientation._asdict(),
                **({"defined_in": type(step).__module__} if isinstance(step, Step) else {}),
            }
        )
    return Record(PIPELINE, {"recipe": " | ".join(map(str, steps)), "steps": entries}, arrays)


def steps_from_record(record: Record) -> Iterator[BoundStep]:
    """Each step goes through its constructor again, so a file's arguments are checked too."""
    for entry in record.parameters["steps"]:
        kind = _saved_kind(entry["name"], entry.get("defined_in"))
        named = dict(entry["parameters"])
        for name, key in entry["arrays"].items():
            array = record.arrays[key]
            named[name] = array.values if array.attrs.get(_UNLABELLED) else array
        starred = [p for p in signature_of(kind).parameters.values() if p.kind is p.VAR_POSITIONAL]
        positional = [item for parameter in starred for item in named.pop(parameter.name)]
        try:
            step = kind._called_with(positional, named)
        except (TypeError, ValueError) as error:
            if not issubclass(kind, Step):
                raise
            raise FileError(
                f"the installed step {kind.name!r} does not take the saved arguments ({error}). "
                "Use the version of that step that wrote the file"
            ) from error
        learned = {
            variable: {name: record.arrays[key] for name, key in own.items()}
            for variable, own in entry["learned"].items()
        }
        orientation = entry["orientation"] and Orientation(**entry["orientation"])
        bound = BoundStep(step).scoped(entry["dim"], entry["variables"])
        yield replace(bound, learned=learned, orientation=orientation)


def _saved_kind(name: Any, module: Any) -> type[BaseStep]:
    """`module` is where a user's step came from. It is for the message, and is never imported."""
    try:
        kind = find_step(name)
    except RecipeError as error:
        raise FileError(str(error)) from error
    if kind is not None and issubclass(kind, Step) == (module is not None):
        return kind
    if module is None:
        raise FileError(f"it has the step {name!r}, which this release lacks. Upgrade spectrax")
    raise FileError(
        f"it has the step {name!r} from {shown(module)}, which is not installed. Install the "
        "package that offers it, or first run the code that registers it (on the command line, "
        "with --steps FILE.py)"
    )
