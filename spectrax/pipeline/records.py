"""Steps as the JSON parameters and named arrays of a saved file."""

from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from spectrax.base.errors import ArgumentError, FileError
from spectrax.pipeline.recipe import Call, step_text
from spectrax.pipeline.saved_format import Record
from spectrax.transforms.step import SIGNATURES, Orientation, Step


def record_from_steps(steps: Sequence[Step]) -> Record:
    arrays: dict[str, xr.DataArray] = {}

    def stored(name: str, array: xr.DataArray) -> str:
        arrays[name] = array
        return name

    entries = []
    for n, step in enumerate(steps):
        if step.name == "map":
            raise ArgumentError(
                f"The step {step_text(step)} cannot be saved, since saved files hold no code. Save "
                "the other steps, and add this one again after loading."
            )
        given = {k: v for k, v in step.parameters.items() if isinstance(v, xr.DataArray)}
        entries.append(
            {
                "name": step.name,
                "parameters": {k: v for k, v in step.parameters.items() if k not in given},
                "arrays": {k: stored(f"step{n}_{k}", v) for k, v in given.items()},
                "learned": {
                    variable: {k: stored(f"step{n}_learned{i}_{k}", v) for k, v in own.items()}
                    for i, (variable, own) in enumerate(step.learned.items())
                },
                "dim": step.dim,
                "variables": step.variables,
                "orientation": step.orientation and step.orientation._asdict(),
            }
        )
    recipe = " | ".join(step_text(step, with_scope=True) for step in steps)
    return Record("pipeline", {"recipe": recipe, "steps": entries}, arrays)


def calls_from_record(record: Record) -> Iterator[tuple[Call, dict[str, Any]]]:
    """For each step, the call that builds it and the fields that fitting gave it."""
    for entry in record.parameters["steps"]:
        name = entry["name"]
        if name not in SIGNATURES:
            raise FileError(f"it has the step {name!r}, which this release lacks. Upgrade spectrax")
        named = {
            **entry["parameters"],
            **{key: record.arrays[array] for key, array in entry["arrays"].items()},
            "dim": entry["dim"],
            "variables": entry["variables"],
        }
        starred = [p for p in SIGNATURES[name].parameters.values() if p.kind is p.VAR_POSITIONAL]
        positional = [item for parameter in starred for item in named.pop(parameter.name)]
        learned = {
            variable: {key: record.arrays[array] for key, array in own.items()}
            for variable, own in entry["learned"].items()
        }
        orientation = entry["orientation"] and Orientation(**entry["orientation"])
        yield Call(name, positional, named), {"learned": learned, "orientation": orientation}
