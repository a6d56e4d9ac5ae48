"""CF attributes that name other variables, or that belong to the file as a whole."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr

_LISTS = ("ancillary_variables", "coordinates")
_NAMING = (*_LISTS, "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms")
_GLOBAL = ("Conventions", "featureType", "external_variables")


def with_renamed_references(attrs: dict[str, Any], names: Mapping[Hashable, str]) -> dict[str, Any]:
    renamed = dict(attrs)
    for key in _NAMING:
        if isinstance(text := attrs.get(key), str):
            renamed[key] = names.get(text) or " ".join(names.get(w, w) for w in text.split())
    return renamed


def self_contained(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups of one file, naming no variable that it lacks, with global attributes global."""
    result = {path: dataset.copy() for path, dataset in groups.items()}
    present = {str(name) for dataset in result.values() for name in dataset.variables}
    for dataset in result.values():
        for variable in dataset.data_vars.variables.values():
            for key in _GLOBAL:
                if key in variable.attrs:
                    result.get("/", dataset).attrs.setdefault(key, variable.attrs.pop(key))
    for dataset in result.values():
        present.update(str(dataset.attrs.get("external_variables", "")).split())
        for variable in dataset.variables.values():
            _drop_absent(variable.attrs, present)
    return result


def _drop_absent(attrs: dict[Any, Any], present: Collection[str]) -> None:
    for key in _NAMING:
        if isinstance(text := attrs.get(key), str) and text not in present:
            # A word that ends in a colon is a role, as in "area: cell_area".
            words = [word for word in text.split() if not word.endswith(":")]
            found = [word for word in words if word.rpartition("/")[2] in present]
            if found and key in _LISTS:
                attrs[key] = " ".join(found)
            elif found != words:
                del attrs[key]
