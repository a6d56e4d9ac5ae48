"""Pre-treating one table by many recipes and in many folds, without doing anything twice."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError
from spectrax.models.parts.inputs import Treated
from spectrax.pipeline.bound_step import BoundStep
from spectrax.pipeline.pipeline import Pipeline

# Past this, tables are worked out again when they are needed.
_KEPT_BYTES = 192 * 2**20


class TreatmentCache:
    """The `pipelines` are cut where they part ways, and where they start to learn.

    So a common start runs once, or once in each fold if it learns. Threads may share this: at
    worst, two of them work out the same table.
    """

    def __init__(
        self, table: xr.DataArray, axis: Axis, y: np.ndarray, pipelines: Sequence[Pipeline] = ()
    ) -> None:
        self.table, self.axis, self.y = table, axis, y
        self.pipelines = list(pipelines)  # some keys are the identities of their steps
        self._users = Counter(start for p in pipelines for start in _starts(p._steps))
        self._fitted: dict[Hashable, Pipeline] = {}
        self._tables: dict[Hashable, tuple[Pipeline, xr.DataArray, Axis]] = {}
        self._bytes = 0

    def of(self, pipeline: Pipeline, train: np.ndarray | None = None) -> tuple[Pipeline, Treated]:
        """The pipeline fitted to the rows `train`, or to all, and what it makes of all rows."""
        if not any(pipeline is known for known in self.pipelines):
            self.pipelines.append(pipeline)
        steps, starts = pipeline._steps, _starts(pipeline._steps)
        learns = [p.step._learns and not p.is_kept for p in steps]
        fixed = learns.index(True) if any(learns) else len(steps)
        users = [self._users[start] for start in starts]
        forks = [n for n in range(1, len(steps)) if users[n] > users[n + 1]]
        fitted, table, axis = Pipeline(), self.table, self.axis
        for first, last in pairwise(sorted({0, fixed, *forks, len(steps)})):
            rows = None if last <= fixed else train
            key = starts[last], None if rows is None else rows.tobytes()
            if key in self._tables:
                fitted, table, axis = self._tables[key]
                continue
            if last < len(steps):  # as between the steps of one pipeline
                table = table.astype(np.float64, copy=False)
            part = self._fit(steps[first:last], key, table, axis, rows)
            fitted, (table, axis) = fitted.apply(part), Treated.by(part, table, axis)
            is_shared = last < len(steps) or users[last] > 1
            room = _KEPT_BYTES if is_shared else _KEPT_BYTES // 2 * (rows is None)
            if self._bytes + table.nbytes <= room:
                self._tables[key] = fitted, table, axis
                self._bytes += table.nbytes
        if steps:
            table = table.astype(result_dtype(self.table.dtype), copy=False)
        return fitted, Treated(table, axis)

    def _fit(
        self,
        steps: Sequence[BoundStep],
        key: tuple[Hashable, bytes | None],
        table: xr.DataArray,
        axis: Axis,
        rows: np.ndarray | None,
    ) -> Pipeline:
        """These steps, fitted to the `rows` of what the earlier ones gave."""
        part = Pipeline._of(steps)
        if rows is not None and part._learns_in_fit:
            return part.fit(table[rows], self.y[rows], dim=axis.key)
        # What learns nothing is the same in every fold.
        name = key[0], len(steps)
        if name not in self._fitted:
            self._fitted[name] = part.fit(table, self.y, dim=axis.key)
        return self._fitted[name]


def named_pipelines(recipes: Any) -> dict[str, Pipeline]:
    """One recipe, a list or a dict of them, by the names that a table of results gives them."""
    if recipes is None or isinstance(recipes, str | Pipeline):
        recipes = [recipes]
    if isinstance(recipes, Mapping):
        pairs = [(str(name), Pipeline(recipe)) for name, recipe in recipes.items()]
    elif isinstance(recipes, Iterable):
        pairs = [(str(pipeline) or "raw", pipeline) for pipeline in map(Pipeline, recipes)]
    else:
        pairs = []
    if not pairs:
        raise ArgumentError(f"recipes must be a list such as ['raw', 'snv'], got {shown(recipes)}.")
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ArgumentError(
            f"Two recipes are both called {repeated[0]!r}. Remove one, or name them in a dict."
        )
    return dict(pairs)


def _starts(steps: Sequence[BoundStep]) -> list[tuple[Hashable, ...]]:
    """A key for the first 0, 1, … steps. Recipe text does not show arrays, code or kept fits."""
    keys = [
        id(p) if p.is_kept or p.step._holds_code or "<array>" in (text := str(p)) else text
        for p in steps
    ]
    return [tuple(keys[:count]) for count in range(len(steps) + 1)]
