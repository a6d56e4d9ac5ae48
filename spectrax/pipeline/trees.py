"""Running steps on a DataTree: each node with spectra as a Dataset, and the others in step."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis, dim_to_store
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, BandError, SpectraxError, warn
from spectrax.labels.relabelling import reassembled
from spectrax.labels.results import bounds_of
from spectrax.labels.variables import BAND_METADATA, spectral_variables, with_centres_as_coordinate
from spectrax.pipeline.planning import BoundStep
from spectrax.pipeline.running import (
    dataset_axis,
    fit_unfitted,
    measured,
    run_on_dataset,
    starting_point,
)
from spectrax.transforms.step import Dim

Treatable = TypeVar("Treatable", xr.DataArray, xr.Dataset, xr.DataTree)


class _Treated(NamedTuple):
    """A node's result, and its axis before and after the steps."""

    dataset: xr.Dataset
    before: Axis
    after: Axis


def run_on_tree(
    steps: Sequence[BoundStep], tree: xr.DataTree, dim: Dim, y: Any = None, *, learn: bool
) -> xr.DataTree:
    """With `learn`, the steps that are not fitted learn from each node by itself."""
    if not steps:
        return tree.copy()
    for _, run in groupby(steps, key=lambda bound: bound.variables):
        group = list(run)
        treated = _treated_nodes(group, tree, dim, y, learn)
        _warn_of_separate_fits(group, list(treated))
        tree = _rebuilt(tree, treated)
        dim = None if dim is None else next(iter(treated.values())).after.key
    return tree


def _treated_nodes(
    steps: list[BoundStep], tree: xr.DataTree, dim: Dim, y: Any, learn: bool
) -> dict[str, _Treated]:
    """By path, each node that holds spectra. The steps must name the same variables."""
    wanted, treated = steps[0].variables, {}
    for node in tree.subtree:
        dataset, own_dim = starting_point(steps, _with_band_labels(node), dim)
        names = wanted and tuple(name for name in wanted if name in dataset.data_vars)
        try:
            if names == () or (axis := _axis_of_spectra(dataset, own_dim)) is None:
                continue
            own = [replace(bound, variables=names) for bound in steps]
            own = fit_unfitted(own, dataset, own_dim, y) if learn else own
            result, after = run_on_dataset(measured(own, dataset, own_dim), dataset, axis)
        except SpectraxError as error:
            raise type(error)(f"In the node {node.path}: {error}") from error.__cause__
        treated[node.path] = _Treated(result, axis, after)
    found = {name for result in treated.values() for name in result.dataset.data_vars}
    if absent := [name for name in wanted or () if name not in found]:
        raise ArgumentError(
            f"No node with spectra has the variable {absent[0]!r}. Check variables=."
        )
    if not treated:
        dims = dict.fromkeys(name for node in tree.subtree for name in node.dims)
        raise BandError(
            f"No node of the tree holds spectra; its dimensions are {listed(dims)}. Name the "
            "spectral one with dim=."
        )
    return treated


def _with_band_labels(node: xr.DataTree) -> xr.Dataset:
    """A node with the coordinates that it uses, and what other nodes say of its bands.

    xarray hands down only indexes. Centres, widths and flags may also be plain variables of a
    node above, or of one that only describes the bands, and positions must not stand in for them.
    """
    own, dataset = node.to_dataset(inherit=False), node.to_dataset()
    lent: dict[Hashable, xr.Variable] = {}
    above = {k: v for parent in reversed(node.parents) for k, v in _band_labels(parent).items()}
    tables = [other for other in node.root.subtree if _only_describes(other)]
    children = [other for other in tables if other.parent is node]
    others = () if _only_describes(node) else tables
    for lenders in (map(_band_labels, children), [above], map(_band_labels, others)):
        settled = {*node.variables, *lent}
        for name, labels in (pair for lender in lenders for pair in lender.items()):
            fits = name not in settled and own.sizes.get(labels.dims[0]) == len(labels)
            if fits and not lent.setdefault(name, labels).equals(labels):
                raise BandError(
                    f"Several nodes give {node.path} different values of {name!r}. Assign the "
                    "right ones to it as a coordinate."
                )
    return dataset.drop_dims(set(dataset.dims) - set(own.dims)).assign_coords(lent)


def _only_describes(node: xr.DataTree) -> bool:
    return all(v.ndim < 2 or name in _band_labels(node) for name, v in node.data_vars.items())


def _band_labels(node: xr.DataTree) -> dict[Hashable, xr.Variable]:
    """A node's own variables that describe bands, with their cell bounds."""
    own = node.to_dataset(inherit=False).variables
    labels = {k: v for k, v in own.items() if v.ndim == 1 and str(k).lower() in BAND_METADATA}
    return labels | {k: own[k] for k in map(bounds_of, labels.values()) if k in own}


def _axis_of_spectra(dataset: xr.Dataset, dim: Dim) -> Axis | None:
    """None for a node without spectra. Doubt about which dimension is spectral is an error."""
    if dim is None:
        has_bands = dim_to_store(with_centres_as_coordinate(dataset)) is not None
    else:
        has_bands = dim in dataset.dims or dim in dataset.variables
    if not has_bands:
        return None
    axis = dataset_axis(dataset, dim)
    return axis if spectral_variables(dataset, axis.dim) else None


def _warn_of_separate_fits(steps: list[BoundStep], paths: list[str]) -> None:
    """Repairs such as `destripe` belong to each scan, so they need no warning."""
    learners = [bound.name for bound in steps if not (bound.is_fitted or bound.step._prepares)]
    if learners and len(paths) > 1:
        warn(
            f"{listed(learners)} learned from each of {len(paths)} nodes by itself, so their "
            "results cannot be compared. To treat all alike, fit a pipeline to one node: "
            f"sx.Pipeline(recipe).fit(tree[{paths[0]!r}].dataset).transform(tree)."
        )


def _rebuilt(tree: xr.DataTree, treated: dict[str, _Treated]) -> xr.DataTree:
    """The tree with the treated nodes, and with new bands in every node that shares theirs."""
    datasets = {node.path: node.to_dataset(inherit=node is tree) for node in tree.subtree}
    leaders: dict[tuple[str, Hashable], str] = {}
    for path, (dataset, before, after) in treated.items():
        datasets[path] = dataset
        # The highest node with a dimension hands it down to all that are below.
        line = [tree.root[path], *tree.root[path].parents]
        top = [node for node in line if node.path in datasets and before.dim in node.dims][-1]
        leader = leaders.setdefault((top.path, before.dim), path)
        if leader != path:
            _check_same_bands(treated, leader, path, top.path)
        elif after is not before:
            for node in top.subtree:
                if node.path not in treated and before.dim in datasets[node.path].dims:
                    datasets[node.path] = _on_new_bands(datasets[node.path], before, after)
    relative = {path.removeprefix(tree.path) or "/": dataset for path, dataset in datasets.items()}
    return xr.DataTree.from_dict(relative, name=tree.name)


def _check_same_bands(treated: dict[str, _Treated], first: str, second: str, top: str) -> None:
    a, b = treated[first].after, treated[second].after
    same_index = a.dim not in a.coords or a.coords[a.dim].equals(b.coords.get(a.dim))
    same_kept = a.kept is None or b.kept is None or np.array_equal(a.kept, b.kept)
    if not (a.size == b.size and same_index and same_kept):
        raise BandError(
            f"The steps leave {first} and {second} with different bands, but both take theirs from "
            f"{top}. Fit a pipeline to one node and transform the tree with it, or treat each "
            "node's dataset by itself."
        )


def _on_new_bands(dataset: xr.Dataset, before: Axis, after: Axis) -> xr.Dataset:
    """A node that is not treated, as a Dataset's other variables become when its bands change."""
    if before.dim in before.coords:  # the index, which it may have had by inheritance alone
        dataset = dataset.assign_coords({before.dim: before.coords[before.dim]})
    shared = {k: v for k, v in before.coords.items() if v.equals(dataset.variables.get(k))}
    coords = {k: v for k, v in after.coords.items() if k in shared or k not in before.coords}
    return reassembled(dataset, {}, replace(before, coords=shared), replace(after, coords=coords))
