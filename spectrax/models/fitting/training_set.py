"""The spectra that a calibration learns from, with their y, groups, weights and treatments."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import choice, listed, positive, shown
from spectrax.base.errors import ArgumentError, DataError, SpectraxError, SpectraxWarning, warn
from spectrax.engine.threads import thread_map
from spectrax.labels.flags import as_classes, class_flags
from spectrax.labels.join import order_of_names
from spectrax.labels.per_spectrum import (
    as_columns,
    group_numbers,
    known_classes,
    per_spectrum,
    responses,
)
from spectrax.labels.quantity import Quantity
from spectrax.labels.results import units_of
from spectrax.models.parts.inputs import Treated, rows_of
from spectrax.models.parts.targets import Classes, Response, Responses, Target
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.planning import BoundStep, plan_steps
from spectrax.stats.folds import Fold, agree_within
from spectrax.stats.moments import complete_spectra, count_non_empty, too_few_spectra, warn_left_out

_FEWEST = 3
# Past this, tables are worked out again when they are needed.
_KEPT_BYTES = 192 * 2**20


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """An in-memory (sample, band) `table`, with a row of `y` and perhaps a group for each.

    They are those at the flat positions `rows` among the `total` spectra that were `given`. The
    coordinates in `not_samples` identify no sample. `weights` are positive, with a mean of 1.
    """

    given: xr.DataArray
    cache: TreatmentCache
    target: Target
    groups: np.ndarray | None
    rows: np.ndarray
    not_samples: Sequence[Hashable]
    weights: np.ndarray | None = None
    folds: list[Fold] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        y: Any,
        predicts: type[Target],
        groups: Any,
        pipelines: Sequence[Pipeline],
    ) -> Self:
        """The spectra that have a `y`, and all bands after each pipeline. No others are read."""
        if spectra.ndim < 2:
            raise DataError("This is a single spectrum. A calibration needs a table or a cube.")
        read = cls._of_classes if predicts is Classes else cls._of_numbers
        return read(spectra, axis, y, groups, pipelines)

    @property
    def table(self) -> xr.DataArray:
        return self.cache.table

    @property
    def axis(self) -> Axis:
        return self.cache.axis

    @property
    def y(self) -> np.ndarray:
        return self.cache.y

    @property
    def total(self) -> int:
        return self.given.size // self.axis.size

    @property
    def of_classes(self) -> bool:
        return isinstance(self.target, Classes)

    @property
    def replicates(self) -> np.ndarray | None:
        """A number for each sample, if some spectra share both their group and, nearly, their y."""
        if self.groups is None or self.of_classes:
            return None
        y = self.y[:, :0] if agree_within(self.groups, self.y) else self.y
        samples = np.unique(np.column_stack([self.groups, y]), axis=0, return_inverse=True)[1]
        return samples.ravel() if samples.max() + 1 < samples.size else None

    @cached_property
    def copies(self) -> np.ndarray | None:
        """A number for each distinct spectrum, if there are no groups and some rows are copies."""
        if self.groups is not None:
            return None
        rows = np.ascontiguousarray(self.table.values)
        numbers = pd.factorize(np.array([hash(row.tobytes()) for row in rows]))[0]
        return numbers if 1 < numbers.max() + 1 < numbers.size else None

    def expecting(self, pipelines: Sequence[Pipeline]) -> Self:
        """Told which pre-treatments are to come, so that they can share their work."""
        return replace(self, cache=TreatmentCache(self.table, self.axis, self.y, pipelines))

    def only(self, keep: np.ndarray) -> Self:
        """Some of the spectra, by mask or by position, and no folds."""
        return replace(
            self,
            cache=TreatmentCache(self.table[keep], self.axis, self.y[keep], self.cache.pipelines),
            groups=None if self.groups is None else self.groups[keep],
            rows=self.rows[keep],
            weights=None if self.weights is None else self.weights[keep],
            folds=[],
        )

    def weighted(self, weights: Any) -> Self:
        """With a weight for each of the given spectra. Those of weight 0 are left out."""
        values = per_spectrum(self.given, self.axis.dim, weights, "weights").values
        values = values.ravel()[self.rows]
        if values.dtype.kind not in "biuf" or not (np.isfinite(values) & (values >= 0)).all():
            raise ArgumentError(
                "weights must hold a finite number, 0 or more, for each calibration spectrum."
            )
        if (count := np.count_nonzero(values)) < _FEWEST:
            raise DataError(
                f"A calibration needs at least {_FEWEST} spectra with a weight above 0, "
                f"but {count} have one."
            )
        values = values.astype(np.float64)
        weighted = replace(self, weights=values / values[values > 0].mean())
        return weighted if values.all() else weighted.only(values > 0)

    def with_priors(self, priors: Any) -> Self:
        """Weighted so that each class as a whole counts by its prior."""
        assert isinstance(self.target, Classes)
        target = replace(self.target, priors=_checked_priors(priors, self.target))
        shares, y = np.asarray(target.prior_shares), self.y
        weights = np.ones(len(y)) if self.weights is None else self.weights
        weights = weights * (y @ (shares / shares.max())) / (y @ (weights @ y))
        return replace(self, target=target, weights=weights / weights.mean())

    @classmethod
    def _of_numbers(
        cls, spectra: xr.DataArray, axis: Axis, y: Any, groups: Any, pipelines: Sequence[Pipeline]
    ) -> Self:
        found, several = responses(spectra, axis.dim, y)
        each = (
            Response(str(v.name), str(v.attrs.get("long_name", v.name)), **units_of(v.attrs))
            for v in found
        )
        target, columns = Responses(tuple(each), several), as_columns(found)
        rows = _enough(np.isfinite(columns).all(axis=1), len(found))
        training = cls._at(spectra, axis, rows, columns[rows], target, groups, target.columns)
        training = training._without_incomplete(pipelines)
        for name, column in zip(target.columns, training.y.T, strict=True):
            if not np.ptp(column):
                raise DataError(
                    f"{name!r} is {column[0]:g} for all {column.size} calibration spectra, "
                    "so there is nothing to predict."
                )
        return training

    @classmethod
    def _of_classes(
        cls, spectra: xr.DataArray, axis: Axis, y: Any, groups: Any, pipelines: Sequence[Pipeline]
    ) -> Self:
        labels = per_spectrum(spectra, axis.dim, y, "labels")
        _warn_if_numbered_by_scan(spectra, labels)
        positions, classes = known_classes(labels, "labels")
        # As text, durations sort differently.
        classes, places = np.unique(as_classes(classes), return_inverse=True)
        rows, positions = _enough(positions >= 0, 1), np.append(places, -1)[positions]
        target = _classes_target(classes, labels, len(rows))
        indicators = (positions[rows, None] == np.arange(len(classes))).astype(np.float64)
        training = cls._at(spectra, axis, rows, indicators, target, groups, [labels.name])
        training = training._without_incomplete(pipelines)
        present = training.y.any(axis=0)
        target = _classes_target(classes[present], labels, len(training.rows))
        if present.all():
            return training
        cache = TreatmentCache(training.table, training.axis, training.y[:, present], pipelines)
        return replace(training, cache=cache, target=target)

    @classmethod
    def _at(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        rows: np.ndarray,
        y: np.ndarray,
        target: Target,
        groups: Any,
        names_of_y: Sequence[Hashable],
    ) -> Self:
        """The spectra at `rows`, read into memory."""
        if groups is not None:
            groups = group_numbers(spectra, axis.dim, groups, rows)
        not_samples = [*names_of_y, *(spectra.dims if spectra.ndim > 2 else ())]
        table = rows_of(spectra, axis, rows).compute()
        cache = TreatmentCache(table, find_axis(table, axis.key), y)
        return cls(spectra, cache, target, groups, rows, not_samples)

    def _without_incomplete(self, pipelines: Sequence[Pipeline]) -> Self:
        """Without the spectra that miss a band after any of these pre-treatments."""
        training = self.expecting(pipelines)
        keep = np.all(thread_map(training.complete_after, pipelines), axis=0)
        if keep.all():
            return training
        if keep.sum() < _FEWEST:
            raise too_few_spectra("A calibration", _FEWEST, int(keep.sum()), keep.size)
        warn_left_out(int(keep.sum()), count_non_empty(self.table.values, keep))
        return training.only(keep)

    def lost_to(self, pipeline: Pipeline) -> np.ndarray:
        """The spectra that it would lose: all, if it raises a doubt. Nobody asked for it."""
        with warnings.catch_warnings(action="error", category=SpectraxWarning):
            try:
                return ~self.complete_after(pipeline)
            except (SpectraxError, SpectraxWarning):
                return np.ones(len(self.y), bool)

    def to_absorbance(self, start: Pipeline) -> Pipeline:
        """`start`, followed by the conversion if it leaves reflectance that allows one."""
        longer = start.apply("absorbance")
        suits = Quantity.of(self.cache.of(start)[1].spectra).suits_absorbance
        return longer if suits and not self.lost_to(longer).any() else start

    def complete_after(self, pipeline: Pipeline) -> np.ndarray:
        """Which spectra have all the bands that any has, after this pre-treatment."""
        return complete_spectra(self.cache.of(pipeline)[1].spectra.values)[1]


def _enough(has_reference: np.ndarray, n_responses: int) -> np.ndarray:
    """The positions of the spectra with a reference value, unless they are too few."""
    rows = np.flatnonzero(has_reference)
    if rows.size < _FEWEST:
        every = " for every response" if n_responses > 1 else ""
        raise DataError(
            f"A calibration needs at least {_FEWEST} spectra with a reference value{every}, "
            f"but {rows.size} of the {has_reference.size} have one."
        )
    return rows


def _warn_if_numbered_by_scan(spectra: xr.DataArray, labels: xr.DataArray) -> None:
    """`pixels` and `per_object` number the classes of each scan by themselves."""
    if spectra.ndim != 2 or not {"label", "name", "y", "x"} <= set(spectra.coords):
        return
    if labels.name != "label" or (names := spectra["name"]).dims != labels.dims:
        return
    pairs = pd.DataFrame({"label": labels.values, "name": names.values}).dropna().drop_duplicates()
    for label in pairs["label"][pairs["label"].duplicated()][:1]:
        warn(
            f"The label {label} stands for {listed(pairs['name'][pairs['label'] == label])}, since "
            "each scan has numbers of its own. If those are the classes, give 'name' as y."
        )


def _classes_target(classes: np.ndarray, labels: xr.DataArray, n_spectra: int) -> Classes:
    if len(classes) < 2 or len(classes) > 0.8 * n_spectra:
        raise DataError(
            f"The labels put {n_spectra} spectra in {len(classes)} classes. A classifier needs at "
            "least 2 classes, with several spectra each; use pls to predict a number."
        )
    name = "class" if labels.name is None else str(labels.name)
    return Classes(name, classes.tolist(), **class_flags(classes, labels))


def _checked_priors(priors: Any, target: Classes) -> str | list[float]:
    """As `Classes` holds them, from "equal", a list, or numbers by class."""
    if isinstance(priors, str):
        return choice("priors, unless they are numbers,", priors, ["equal"])
    if isinstance(priors, xr.DataArray) and priors.ndim == 1 and priors.indexes:
        priors = priors.to_series()
    if isinstance(priors, Mapping | pd.Series):
        names, values = list(priors.keys()), [value for _, value in priors.items()]
        order = order_of_names(target.matched(np.array(names), {}).tolist(), target.columns)
        is_whole = None not in order and len(set(order)) == len(order)
        priors = [values[position] for position in np.argsort(np.array(order))] if is_whole else []
    if np.shape(priors) != (len(target.columns),):
        raise ArgumentError(f"priors must give one number for each of {listed(target.names)}.")
    shares = np.array([positive("Each of priors", prior) for prior in priors])
    return list(map(float, shares / shares.sum()))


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
        self._lines: dict[Hashable, np.ndarray | None] = {}
        self._folds_left: dict[Hashable, Iterator[np.ndarray]] = {}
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
            if last < len(steps) and table.dtype != np.float64:  # as between a pipeline's steps
                table = table.astype(np.float64)
            part = self._fit(steps[first:last], key, table, axis, rows)
            fitted, (table, axis) = fitted.apply(part), Treated.by(part, table, axis)
            is_shared = last < len(steps) or users[last] > 1
            room = _KEPT_BYTES if is_shared else _KEPT_BYTES // 2 * (rows is None)
            if self._bytes + table.nbytes <= room:
                self._tables[key] = fitted, table, axis
                self._bytes += table.nbytes
        if steps and table.dtype != (dtype := result_dtype(self.table.dtype)):
            table = table.astype(dtype)
        return fitted, Treated(table, axis)

    def lines(self, pipeline: Pipeline, trains: Sequence[np.ndarray]) -> np.ndarray | None:
        """(folds, 2, rows): the factors and offsets that turn the table of all into each fold's.

        They exist where what is learned only stretches and shifts each spectrum, as in MSC, and
        only filters follow. Ten such recipes are then compared in 0.39 s instead of 0.7 s.
        """
        from spectrax.kernels.banded import apply_banded

        steps = self.of(pipeline)[0]._steps
        cut = max(n for n, bound in enumerate(steps, 1) if bound.step._learns)
        start, gain = Pipeline._of(pipeline._steps[:cut]), 1.0
        table, axis = self.of(start)[1]
        for stage in plan_steps(steps[cut:], table, axis).stages:
            if stage.kernel is not apply_banded or np.ptp(stage.arguments[0]):
                return None
            gain *= stage.arguments[0][0]  # what the filter makes of a constant
        name = _starts(start._steps)[-1]
        # Threads that need the same folds each take the next, and then look up the others.
        left = self._folds_left.setdefault(name, iter(trains))
        for train in chain(left, trains):
            if (key := (name, train.tobytes())) not in self._lines:
                self._lines[key] = _line(table.values, self.of(start, train)[1].spectra.values)
            if self._lines[key] is None:
                return None
        found = [self._lines[name, train.tobytes()] for train in trains]
        return np.array(found) * [[1], [gain]]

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


def _line(given: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """For each row, the factor and offset that turn one table into the other but for rounding."""
    if given.shape != wanted.shape or given.dtype != np.float64:
        return None
    rows, low, high = np.arange(len(given)), given.argmin(axis=1), given.argmax(axis=1)
    with np.errstate(all="ignore"):
        span = wanted[rows, high] - wanted[rows, low]
        factors = span / (given[rows, high] - given[rows, low])
        misfit = given * factors[:, None]
        misfit -= wanted
        is_exact = np.ptp(misfit, axis=1) <= 1e-13 * np.abs(span)
        offsets = wanted[rows, low] - factors * given[rows, low]
    return np.array([factors, offsets]) if is_exact.all() else None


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
