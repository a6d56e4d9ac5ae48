"""A model's parts together, with what its method has learned: their results, and their file."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import xarray as xr

from spectrax.base.errors import DataError
from spectrax.engine.streaming import gather
from spectrax.engine.threads import one_blas_thread
from spectrax.engine.tiles import TILE_VALUES, kernel_table
from spectrax.labels.results import COMPONENT, Variables, are_objects, per_spectrum_dataset
from spectrax.models.parts.components import Components, along
from spectrax.models.parts.inputs import Inputs, PerSpectrum, Spectra, Treated
from spectrax.models.parts.stored import Layout, NotHeldError, Part
from spectrax.models.parts.targets import Classes, Target
from spectrax.models.parts.validation import (
    Move,
    SearchRecord,
    Validation,
    corrected,
    is_transferred,
    with_columns,
)
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import PIPELINE, Record
from spectrax.stats.moments import warn_left_out
from spectrax.stats.subsets import some_of

_MOST_ROWS = 2048
# The squares of larger values would overflow.
_LARGEST = 1e100
# In a file, the names of the pipeline's arrays and of each member's start with these.
_STEP, _MEMBER = "step", "member"
# The scores of a whole cube would make a PCA's file huge, and saving it slow.
_MOST_SAVED_SCORES = 100_000
_FEWEST_PIXELS, _MOST_PIXELS = 20, 20_000
# Of the members' standard deviation, in RMSECVs. Ordinary spectra stay well under it.
_MOST_DISAGREEMENT = 2.0
# Classes that lie far apart have almost no error, and members may then differ without harm.
_LEAST_ERROR_OF_CLASSES = 0.1


@dataclass(frozen=True, eq=False)
class Fitted(Part):
    """A kind adds its fields and, if it predicts, `predict`."""

    knows_spread: ClassVar[bool] = False

    def with_spread(self, x: np.ndarray) -> np.ndarray:
        """`predict`'s values and their standard deviations, stacked, if it `knows_spread`."""
        raise NotImplementedError

    def predict(self, x: np.ndarray) -> np.ndarray:
        """(spectra, columns) from complete, pre-treated float64 spectra on the used bands."""
        raise NotImplementedError

    def predictor(self, treated: Treated, inputs: Inputs, width: int) -> PerSpectrum:
        """`predict` for any table of these spectra, with NaN for incomplete ones."""
        return if_complete(self.predict, inputs.used, width)

    def for_pixels(self, sample: Callable[[], np.ndarray]) -> Self:
        """With limits for single pixels, if it has any of its own. `sample` reads some."""
        return self

    def require_savable(self) -> None:
        """Raise if it holds more than numbers."""

    @property
    def chosen_count(self) -> int | None:
        """The count that cross-validation chose, where that is not the model's components."""
        return None

    @property
    def threshold(self) -> float | None:
        """For classes: where no column reaches this, the answer is "none of these"."""
        return None


def map_complete(
    function: Callable[[np.ndarray], np.ndarray], treated: Treated, used: np.ndarray, width: int
) -> Any:
    """`function` of the spectra that have all the `used` bands, and NaN for the others."""
    return treated.map(*if_complete(function, used, width))


def if_complete(
    function: Callable[[np.ndarray], np.ndarray], used: np.ndarray, width: int
) -> PerSpectrum:
    """What `map_complete` maps, for a pass that does more."""
    return PerSpectrum(partial(_in_tiles, function, used, width), width, used)


def _in_tiles(
    function: Callable[[np.ndarray], np.ndarray], used: np.ndarray, width: int, table: np.ndarray
) -> np.ndarray:
    """A few spectra at a time, however large the block."""
    result = np.full((len(table), width), np.nan)
    step = min(max(1, TILE_VALUES // table.shape[1]), _MOST_ROWS)
    with one_blas_thread():
        for start in range(0, len(table), step):
            tile = kernel_table(table[start : start + step], used).astype(np.float64)
            if tile.min() > -_LARGEST and tile.max() < _LARGEST:
                result[start : start + step] = function(tile)
            elif (complete := (np.abs(tile) < _LARGEST).all(axis=1)).any():
                result[start : start + step][complete] = function(tile[complete])
    return result


State = TypeVar("State", bound=Fitted, covariant=True)


class Assessment(NamedTuple):
    """The predictions or else the scores, the result of ``outliers``, and any `Parts.spread`."""

    values: Any
    distances: Variables
    spread: Any = None


class Holder(Protocol):
    """What the parts need to know of a `Model`."""

    kind: ClassVar[str]
    _state: ClassVar[type[Any]]
    _predicts: ClassVar[type[Target] | None]
    _has_components: ClassVar[bool]
    _parts: Parts

    def __init__(self, _parts: Parts) -> None: ...


@dataclass(frozen=True, eq=False)
class Parts(Generic[State]):
    """A model that predicts has a `validation`, and any but k-means and ensembles `components`.

    An ensemble predicts the mean of its `members`. Its own pipeline holds only transfers.
    """

    inputs: Inputs
    fitted: State
    components: Components | None = None
    validation: Validation | None = None
    search: SearchRecord | None = None
    moves: tuple[Move, ...] = ()
    members: tuple[Holder, ...] = ()

    @property
    def layout(self) -> Layout:
        return self.inputs.layout if self.validation is None else self.validation.layout

    def treat(self, spectra: Any, dim: Hashable | None, variable: Hashable | None) -> Treated:
        """The one way in: a user's spectra, on the calibration's bands, checked and pre-treated.

        An ensemble has no checks but those of its members, until a transfer sets its own.
        """
        given = self.inputs.matched(spectra, dim, variable)
        if not self.members or is_transferred(self.moves):
            return self.inputs.treat(self.inputs.checked(given))
        each = (member._parts.inputs for member in self.members)
        for inputs in {(one.quantity, one.converts_reflectance): one for one in each}.values():
            given = inputs.checked(given)
        return given

    @property
    def quantity(self) -> str:
        """What it or any of its members takes, where that is known."""
        each = (self, *(member._parts for member in self.members))
        return next(filter(None, (parts.inputs.quantity for parts in each)), "")

    def predicted(self, treated: Treated) -> Any:
        """Float64 predictions, with a column for each response or class last. Lazy if it is."""
        if self.members:
            values = self._mean([parts.predicted(own) for parts, own in self.for_members(treated)])
        else:
            values = treated.map(*self._predictor(treated))
        return corrected(values, self.moves)

    @property
    def knowing_spread(self) -> Parts | None:
        """Those of the model, or of its first member, that can tell how unsure it is."""
        each = (self, *(member._parts for member in self.members))
        return next((parts for parts in each if parts.fitted.knows_spread), None)

    def spread(self, treated: Treated) -> Any:
        """The standard deviations by `knowing_spread`, in the shape of `predicted`, or None."""
        if (parts := self.knowing_spread) is None:
            return None
        own = treated if parts is self else parts.inputs.treat(treated)
        return own.map(*parts._predictor(own, with_spread=True))[..., len(self.layout.columns) :]

    def assessed(self, treated: Treated, confidence: float) -> Assessment:
        return self._assessed(treated, self.inputs.with_residuals(treated), confidence)

    def outliers(self, treated: Treated, confidence: float) -> Variables:
        if self.components is None:
            return self.assessed(treated, confidence).distances
        whole = self.inputs.with_residuals(treated) or treated
        return self.components.project(whole, self.inputs, confidence)[1]

    def own_outliers(self, confidence: float) -> Variables:
        """Those of the calibration spectra."""
        if self.components is not None:
            return self.components.own_distances(self.inputs, confidence)
        each = [member._parts for member in self.members]
        own = [Assessment(p.validated().fitted, p.own_outliers(confidence)) for p in each]
        return self._joined(own, _MOST_DISAGREEMENT)

    def with_pixel_limits(self, scans: Sequence[Treated]) -> Self:
        """With limits from these pixels, for each member and for any limits of the kind's own."""
        if self.components is None:
            members = tuple(
                type(m)(m._parts.with_pixel_limits([m._parts.inputs.treat(one) for one in scans]))
                for m in self.members
            )
            each = [[p.predicted(own) for p, own in self.for_members(scan)] for scan in scans]
            apart = np.concatenate([np.ravel(np.asarray(self._disagreement(one))) for one in each])
            apart = apart[np.isfinite(apart)]
            ranked = np.sort(apart[some_of(apart.size, _MOST_PIXELS)])
            validation = replace(self.validated(), pixel_disagreement=ranked)
            return replace(self, members=members, validation=validation)
        found = [self.components.t2_and_q(scan, self.inputs) for scan in scans]
        pairs = np.concatenate([np.empty((0, 2)), *found])
        valid = np.flatnonzero(np.isfinite(pairs).all(axis=1))
        if len(valid) < _FEWEST_PIXELS:
            raise DataError(
                f"Limits need at least {_FEWEST_PIXELS} pixels with all the model's bands, but "
                f"there are {len(valid)}. Check the mask."
            )
        valid = valid[some_of(len(valid), _MOST_PIXELS)]

        def sample() -> np.ndarray:
            starts = np.cumsum([0, *map(len, found)])
            rows = np.split(valid, np.searchsorted(valid, starts[1:-1]))
            parts = zip(scans, rows, starts, strict=False)
            tables = [gather(scan.data, own - start) for scan, own, start in parts if own.size]
            return np.concatenate(tables, dtype=np.float64)[:, self.inputs.used]

        t2, q = np.sort(pairs[valid], axis=0).T
        components = replace(self.components, pixel_t2=t2, pixel_q=q)
        return replace(self, components=components, fitted=self.fitted.for_pixels(sample))

    def treat_table(
        self, spectra: Spectra, dim: Hashable | None, variable: Hashable | None
    ) -> Treated:
        treated = self.treat(spectra, dim, variable)
        if treated.labels.spectra.ndim == 1:
            raise DataError("This is a single spectrum. An evaluation needs a table or a cube.")
        return treated

    def predicted_where(self, treated: Treated, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat positions that are `known` and have a prediction, and those predictions."""
        non_empty = np.isfinite(treated.data).any(axis=-1, keepdims=True)
        # Joined, so that a lazy cube is read once.
        both = np.asarray(np.concatenate([self.predicted(treated), non_empty], axis=-1))
        both = both.reshape(known.size, both.shape[-1])
        predicted = both[:, :-1]
        rows = np.flatnonzero(known & np.isfinite(predicted[:, 0]))
        if not rows.size:
            raise DataError(
                f"None of the {known.size} spectra has both a reference value and a prediction."
            )
        warn_left_out(rows.size, int(both[known, -1].sum()))
        return rows, predicted[rows]

    def labelled(self, part: Part, name: str) -> xr.DataArray:
        """An array of one of its parts, as a user gets it."""
        return part.labelled(name, self.layout).rename(name)

    def calibration(self, history: str) -> xr.Dataset:
        """The calibration spectra's values, with their labels."""
        validation = self.validated()
        values = {
            "measured": validation.measured,
            "fitted": validation.fitted,
            "cross_validated": validation.cross_validated,
            "nested": self.search.nested if self.search else None,
        }
        held = {name: columns.copy() for name, columns in values.items() if columns is not None}
        variables, extra = validation.target.as_given(held)
        labels = self.components.scores if self.components else validation.samples
        assert labels is not None
        return per_spectrum_dataset(labels, COMPONENT, variables, history, extra)

    def validated(self) -> Validation:
        if self.validation is None:
            raise NotHeldError("This model predicts nothing, so it has no figures of merit.")
        return self.validation

    def unseen(self) -> np.ndarray:
        """Cross-validated predictions, which had no say in a search's choice where that can be."""
        validation = self.validated()
        # One split leaves no other folds to choose a winner by.
        if self.search is None or self.search.held_out is None or validation.folds == 1:
            return validation.held_out()
        return self.search.held_out

    def searched(self) -> SearchRecord:
        if self.search is None:
            raise NotHeldError("This model did not come from a search by calibrate.")
        return self.search

    def sources(self) -> list[os.PathLike[str]]:
        """The files behind its spectra and its pre-treatments, which must never be replaced."""
        members = (source for member in self.members for source in member._parts.sources())
        return [*self.inputs.sources, *self.inputs.pipeline._sources, *members]

    def require_savable(self) -> None:
        for parts in (self, *(member._parts for member in self.members)):
            parts.fitted.require_savable()

    def fingerprint(self) -> str:
        """A digest of its numbers, which saving and loading keep."""
        digest = hashlib.sha256(str(self.inputs.pipeline).encode())
        for name, array in sorted(replace(self, members=()).to_record("").arrays.items()):
            if name not in ("scores", "q") and array.dtype.kind == "f":  # those two may be lazy
                digest.update(np.nan_to_num(array.values).astype("<f8").tobytes())
        for member in self.members:
            digest.update(member._parts.fingerprint().encode())
        for move in filter(lambda move: move.is_update, self.moves):
            digest.update(np.array([move.slope, move.bias], "<f8").tobytes())
        return digest.hexdigest()[:16]

    def to_record(self, kind: str) -> Record:
        steps, components = self.inputs.pipeline._to_record(), self.components
        if components and self.validation is None and self.inputs.n_given > _MOST_SAVED_SCORES:
            components = replace(components, scores=None, q=None)
        record = Record(kind, {"preprocess": steps.parameters}, dict(steps.arrays))
        if self.validation is not None:
            record.parameters.update(self.validation.target.parameters())
        for part in (self.inputs, components, self.validation, self.search, self.fitted):
            if part is not None:
                part.write(record, self.layout)
        if self.moves:
            record.parameters["transfers"] = [move.stated() for move in self.moves]
        for number, member in enumerate(self.members):
            own = member._parts.to_record(member.kind)
            entry = {"kind": own.kind, "parameters": own.parameters}
            record.parameters.setdefault("members", []).append(entry)
            record.arrays.update({f"{_MEMBER}{number}_{k}": v for k, v in own.arrays.items()})
        return record

    @classmethod
    def from_record(cls, record: Record, kind: type[Holder], members: tuple[Holder, ...]) -> Self:
        """The parts of a model of this `kind`, whose `members` are loaded already."""
        saved, arrays = record.parameters, record.arrays
        steps = {name: array for name, array in arrays.items() if name.startswith(_STEP)}
        pipeline = Pipeline._from_record(Record(PIPELINE, saved["preprocess"], steps))
        inputs = Inputs.read(record, None, pipeline=pipeline)
        layout = inputs.layout
        components = Components.read(record, layout) if kind._has_components else None
        moves = tuple(Move(**move) for move in saved.get("transfers", ()))
        if kind._predicts is None:
            return cls(inputs, kind._state.read(record, layout), components, moves=moves)
        target = kind._predicts.from_parameters(saved)
        is_counted = COMPONENT in arrays[next(iter(target.figures))].dims
        layout = with_columns(layout, target, is_counted)
        fitted = kind._state.read(record, layout)
        if isinstance(target, Classes):
            target = replace(target, threshold=fitted.threshold)
        chosen = (fitted.chosen_count or components.count) if components and is_counted else 1
        validation = Validation.read(record, layout, target=target, layout=layout, chosen=chosen)
        theirs = {(m._parts.inputs.n_samples, len(m._parts.layout.columns)) for m in members}
        if components is None and theirs != {validation.measured.shape}:
            raise ValueError("its members do not predict what it does")
        search = SearchRecord.read(record, layout) if "search" in saved else None
        return cls(inputs, fitted, components, validation, search, moves, members)

    def for_members(self, treated: Treated) -> Iterator[tuple[Parts, Treated]]:
        """Each member's parts, with the spectra after its own pre-treatment."""
        for member in self.members:
            yield member._parts, member._parts.inputs.treat(treated)

    def _assessed(self, treated: Treated, whole: Treated | None, confidence: float) -> Assessment:
        """The distances are those of the spectra left `whole`, if a transfer drops a part."""
        if self.components is None:
            each = [
                parts._assessed(own, whole and parts.inputs.treat(whole), confidence)
                for parts, own in self.for_members(treated)
            ]
            mean = self._mean([one.values for one in each])
            spread = next((one.spread for one in each if one.spread is not None), None)
            limit, pixels = _MOST_DISAGREEMENT, self.validated().pixel_disagreement
            if pixels is not None and not are_objects(treated.labels.spectra):
                limit = max(limit, float(np.quantile(pixels, confidence)))
            return Assessment(corrected(mean, self.moves), self._joined(each, limit), spread)
        project = partial(self.components.project, whole or treated, self.inputs, confidence)
        if self.validation is None:
            scores, distances = project()
            if whole is not None:
                scores = treated.map(*along(self.components.rotations, self.inputs))
            return Assessment(scores, distances)
        width, knows_spread = len(self.layout.columns), self.fitted.knows_spread
        predictor = self._predictor(treated, knows_spread)
        if whole is None:
            _, distances, values = project(predictor)
        else:
            distances, values = project()[1], treated.map(*predictor)
        spread = values[..., width:] if knows_spread else None
        return Assessment(corrected(values[..., :width], self.moves), distances, spread)

    def _predictor(self, treated: Treated, with_spread: bool = False) -> PerSpectrum:
        """`with_spread`, the standard deviations follow the predictions."""
        width = len(self.layout.columns)
        if with_spread:
            return if_complete(partial(_then_spread, self.fitted), self.inputs.used, 2 * width)
        return self.fitted.predictor(treated, self.inputs, width)

    def _mean(self, each: list[Any]) -> Any:
        """Of the members' values."""
        if self.search is None or self.search.shares is None:
            return sum(each) / len(each)
        shares = filter(None, self.search.shares)
        return sum(share * values for share, values in zip(shares, each, strict=True))

    def _disagreement(self, predictions: list[Any]) -> Any:
        """The standard deviation of the members' predictions, in RMSECVs of the worst column."""
        validation = self.validated()
        least = 1e-7 * validation.measured.std(axis=0)
        least = _LEAST_ERROR_OF_CLASSES if isinstance(validation.target, Classes) else least
        errors = np.maximum(validation.figure("rmsecv").values, least)
        return (np.stack(predictions).std(axis=0) / errors).max(axis=-1)

    def _joined(self, each: list[Assessment], limit: float) -> Variables:
        """The best member's distances, flagged where any member flags or the members disagree."""
        best, disagreement = each[0].distances, self._disagreement([one.values for one in each])
        flags = [one.distances["outlier"][0] for one in each]
        outlier = reduce(np.logical_or, flags, disagreement > limit)
        about = {"long_name": "members' standard deviation over RMSECV", "limit": limit}
        return best | {
            "outlier": (outlier, {"long_name": "over a member's limit, or members disagree"}),
            "disagreement": (disagreement.astype(best["t2"][0].dtype), about),
        }


def _then_spread(fitted: Fitted, x: np.ndarray) -> np.ndarray:
    return np.concatenate(fitted.with_spread(x), axis=1)


def member_records(record: Record) -> Iterator[Record]:
    """What each member of a saved ensemble would hold in a file of its own."""
    for number, entry in enumerate(record.parameters.get("members", ())):
        prefix = f"{_MEMBER}{number}_"
        held = record.arrays.items()
        own = {name.removeprefix(prefix): array for name, array in held if name.startswith(prefix)}
        yield Record(entry["kind"], entry["parameters"], own)
