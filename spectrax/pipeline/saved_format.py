"""The file format of saved pipelines and models: NetCDF with JSON parameters, and no pickle."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax._version import __version__
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, FileError, MissingFileError, RecipeError
from spectrax.io.formats import NETCDF, format_named_by
from spectrax.labels.results import without_stale
from spectrax.pipeline.planning import BoundStep, Orientation
from spectrax.pipeline.recipe import step_text
from spectrax.storage.atomic import PathLike, as_path, atomic_output, check_output
from spectrax.storage.legal_netcdf import OPEN_LOCK, legal
from spectrax.storage.netcdf_paths import name_to_write, open_apart
from spectrax.storage.provenance import SAVED_KIND, read_from
from spectrax.transforms.step import BaseStep, signature_of
from spectrax.transforms.user_steps import Step, find_step

# Raise this whenever files gain anything. Migrate in read_record if older ones would be misread.
FORMAT_VERSION = 3

_VALUES = "values"
PIPELINE = "pipeline"
# Marks an argument that was a NumPy array, and so is not to be matched to the bands.
_UNLABELLED = "unlabelled"


class Record(NamedTuple):
    """What a file holds. Each array is a group of its own, so arrays may differ in their bands."""

    kind: str
    parameters: dict[str, Any]
    arrays: dict[str, xr.DataArray]


def write_record(
    record: Record, path: PathLike, overwrite: bool, sources: Iterable[PathLike] = ()
) -> None:
    sources = {*sources, *(file for array in record.arrays.values() for file in read_from(array))}
    check_output(path, overwrite=overwrite, sources=sources)
    require_netcdf_name(path)
    groups = {name: _group(array) for name, array in record.arrays.items()}
    root = xr.Dataset(
        attrs={
            SAVED_KIND: record.kind,
            "spectrax_format_version": FORMAT_VERSION,
            "spectrax_version": __version__,
            "parameters": json.dumps(record.parameters),
            "arrays": json.dumps({name: _name(array) for name, array in record.arrays.items()}),
        }
    )
    with (
        atomic_output(path, overwrite=overwrite, sources=sources) as temporary,
        name_to_write(temporary) as name,
        OPEN_LOCK,
    ):
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(name, engine="netcdf4")


def require_netcdf_name(path: PathLike) -> None:
    if format_named_by(path) not in (None, NETCDF):
        raise ArgumentError(
            f"Pipelines and models are saved as NetCDF, which {path} is not. Use .nc."
        )


def read_record(path: PathLike) -> Record:
    file = as_path(path)
    if not file.exists():
        raise MissingFileError(f"{path} does not exist. Check the name and the folder.")
    attrs = _root_attrs(file)
    if attrs is None:
        raise FileError(f"{path} is damaged or is not NetCDF, so it is no saved pipeline or model.")
    if SAVED_KIND not in attrs:
        raise FileError(
            f"{path} holds no saved pipeline or model. If it holds spectra, use sx.open_spectra."
        )
    try:
        if (version := int(attrs["spectrax_format_version"])) > FORMAT_VERSION:
            raise FileError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade spectrax."
            )
        arrays = _read_arrays(file, json.loads(attrs["arrays"]))
        return Record(str(attrs[SAVED_KIND]), json.loads(attrs["parameters"]), arrays)
    except FileError:
        raise
    except (AttributeError, LookupError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


def is_record(path: PathLike) -> bool:
    return os.path.isfile(path) and SAVED_KIND in (_root_attrs(path) or {})


def damaged(path: PathLike, error: Exception) -> FileError:
    reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
    return FileError(f"{path} is damaged: {reason}. Restore it from a copy, or save it again.")


def _root_attrs(path: PathLike) -> dict[str, Any] | None:
    """None for a file that is not readable NetCDF."""
    try:
        with OPEN_LOCK, open_apart(Path(path)) as file:
            return {name: file.getncattr(name) for name in file.ncattrs()}
    except (AttributeError, OSError, RuntimeError, ValueError):
        return None


def _name(array: xr.DataArray) -> str | None:
    return None if array.name is None else str(array.name)


def _group(array: xr.DataArray) -> xr.Dataset:
    """An array as a Dataset that NetCDF gives back unchanged."""
    name = _VALUES
    while name in array.coords or name in array.dims:
        name += "_"
    group = array.compute().to_dataset(name=name).copy(deep=False)
    for variable in group.variables.values():  # or a reader would mask and scale the values
        variable.attrs = without_stale(variable.attrs)
    group = legal(group)
    if array.dtype.kind in "iuf" and array.ndim and array.size:
        group[name].encoding["fletcher32"] = True  # a flipped bit must not become a wrong model
    return group


def _read_arrays(file: Path, names: dict[str, str | None]) -> dict[str, xr.DataArray]:
    arrays = {}
    with OPEN_LOCK, open_apart(file) as root:
        for key, name in names.items():
            store = xr.backends.NetCDF4DataStore(root.groups[key])
            group = xr.open_dataset(store, engine="store", decode_timedelta=False).load()
            (arrays[key],) = group.drop_encoding().data_vars.values()
            arrays[key].name = name
    return arrays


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
