"""`calibrate`: the trials that it runs on which spectra, and the model that their winners make."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.names import convert
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, flag, shown, whole
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.base.progress import Progress
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.labels.per_spectrum import holds_classes
from spectrax.labels.quantity import Quantity
from spectrax.models.fitting.bad_rows import are_few, named, with_doubts_told
from spectrax.models.fitting.cross_validation import TreatedSet, in_folds, variances_of
from spectrax.models.fitting.method import Outcome, Tuned, parts_of, parts_of_ensemble
from spectrax.models.fitting.training_set import TrainingSet, named_pipelines
from spectrax.models.kinds.ensemble import EnsembleClassifier, EnsembleModel
from spectrax.models.kinds.table import Predictor, predictors
from spectrax.models.model import Model
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.parts.validation import SearchRecord, Standing
from spectrax.models.parts.whole import Fitted
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.folds import Fold, dealt, random_folds
from spectrax.stats.subsets import some_of

# A larger table is screened on this many spectra, and only the leaders see all of it.
MOST_SEARCHED = 1000
_FINALISTS = 8
# No user could tell apart two models whose errors differ by less than this factor.
_AS_GOOD = 1.01
_FEWEST = 10
# Filters span from less than a narrow near-infrared band to about a broad one. Each has a width
# in nm, a share of the bands for an axis without a unit, and the fewest bands that it may span.
_WINDOWS = ((14, 0.01, 5), (30, 0.021, 7), (50, 0.036, 11), (82, 0.059, 15))
_SCATTER = ("{}", "snv | {}", "{} | snv", "snv | detrend | {}")


class Trial(NamedTuple):
    """A kind after a recipe, with the settings that did best in the shared folds."""

    predictor: Predictor
    recipe: str
    tuned: Tuned


class Ranking(NamedTuple):
    """The `trials` on all spectra, best first; those `screened` out on fewer; and any remarks."""

    trials: list[Trial]
    screened: list[Trial]
    notes: list[str]


@dataclass(frozen=True)
class Search:
    """The first of `predictors` tries all `recipes`, the others its best and the `standard`.

    A kind that treats the spectra itself tries only the first standard one, if there are such. Any
    `partner` is blended with the winners, whatever its rank.
    """

    recipes: dict[str, Pipeline]
    standard: Sequence[str]
    predictors: Sequence[Predictor]
    average: int
    seed: int
    progress: Progress
    partner: Predictor | None = None

    def run(self, training: TrainingSet) -> Ranking:
        notes: list[str] = []
        total = len(training.y)
        finalists = min(_FINALISTS + len(self.standard), len(self.recipes))
        last = self.average * (1 if total <= MOST_SEARCHED else 2)
        last += self.partner is not None
        self.progress.next_round(len(self.recipes) + (len(self.predictors) - 1) * finalists + last)
        if total <= MOST_SEARCHED:
            return Ranking(self._search(training, notes), [], notes)
        some = within(training, some_of(total, MOST_SEARCHED, self.seed), self.seed)
        screened = self._search(some, notes)
        kinds = [id(trial.predictor) for trial in screened]
        leaders = sorted({*range(min(self.average, len(screened))), *map(kinds.index, kinds)})
        trials = []
        for predictor, recipe, tuned in (screened[place] for place in leaders):
            # One at a time, since each holds tables of all the spectra.
            entry = predictor._replace(method=tuned.method), recipe
            trials += self._try(training, [entry], notes, is_screened=True)
        notes.append(
            f"The search used {len(some.y):,} of the {total:,} spectra. Its "
            f"{len(leaders)} leaders were then cross-validated on all, and fitted to all."
        )
        others = [trial for place, trial in enumerate(screened) if place not in leaders]
        return Ranking(_ranked(trials, training, notes), others, notes)

    def _search(self, training: TrainingSet, notes: list[str]) -> list[Trial]:
        """Both rounds on these spectra, best first."""
        first, *others = self.predictors
        trials = self._try(training, self._entries(first, self.recipes), notes)
        best = [trial.recipe for trial in _ranked(trials, training, notes)[:_FINALISTS]]
        finalists = dict.fromkeys([*best, *self.standard])
        entries = [entry for predictor in others for entry in self._entries(predictor, finalists)]
        return _ranked(trials + self._try(training, entries, notes), training, notes)

    def _entries(self, predictor: Predictor, recipes: Iterable[str]) -> list[tuple[Predictor, str]]:
        plain = self.standard[:1] if predictor.method.treats_itself else ()
        return [(predictor, recipe) for recipe in plain or recipes]

    def _try(
        self,
        training: TrainingSet,
        entries: list[tuple[Predictor, str]],
        notes: list[str],
        is_screened: bool = False,
    ) -> list[Trial]:
        """A trial of each kind after its recipe, or a note of why the spectra allow none."""

        def one(entry: tuple[Predictor, str]) -> Trial | str:
            predictor, recipe = entry
            try:
                data = TreatedSet(training, self.recipes[recipe])
                return Trial(predictor, recipe, predictor.method.tune(data, is_screened))
            except DataError as error:
                return f"{predictor.kind.kind} after {recipe!r} was left out. {error}"
            finally:
                self.progress.advance()

        with one_blas_thread():
            results = thread_map(one, entries)
        notes += [result for result in results if isinstance(result, str)]
        return [result for result in results if isinstance(result, Trial)]


def _ranked(trials: list[Trial], training: TrainingSet, notes: list[str]) -> list[Trial]:
    if not trials:
        raise DataError(f"No model could be fitted: {notes[0]}")
    return sorted(trials, key=lambda trial: trial.tuned.held_out.loss(training))


def chosen_without_each_fold(
    trials: list[Trial], training: TrainingSet, average: int
) -> np.ndarray:
    """Each fold's predictions by the trials and settings that did best in the other folds.

    The winners' own residuals are too small, since they won by them. These are nearly free of that
    bias, and need no further fit (as in Tibshirani and Tibshirani 2009).
    """
    y, each = training.y, [trial.tuned.alternatives for trial in trials]
    scale, result = variances_of(y), np.full(y.shape, np.nan)
    errors = [np.nansum((predicted - y[:, None]) ** 2 / scale, axis=2) for predicted in each]
    totals = [error.sum(axis=0) for error in errors]
    for _, test in training.folds:
        left = [
            total - error[test].sum(axis=0) for total, error in zip(totals, errors, strict=True)
        ]
        best = np.argsort([loss.min() for loss in left], kind="stable")[:average]
        result[test] = np.mean([each[i][test, left[i].argmin()] for i in best], axis=0)
    return result


def default_folds(training: TrainingSet, seed: int) -> list[Fold]:
    """The copies of a spectrum stay together, as its group does."""
    groups = training.groups if training.copies is None else training.copies
    return random_folds(training.y, groups, training.of_classes, seed)


def within(training: TrainingSet, rows: np.ndarray, seed: int) -> TrainingSet:
    """Some of the spectra, in what is left of their folds if that is enough."""
    some, position = training.only(rows), np.full(len(training.y), -1)
    position[rows] = np.arange(len(rows))
    pairs = [(position[train], position[test]) for train, test in training.folds]
    folds = [(train[train >= 0], test[test >= 0]) for train, test in pairs]
    folds = [(train, test) for train, test in folds if test.size and train.size > 1]
    return replace(some, folds=folds if len(folds) > 2 else default_folds(some, seed))


def outer_folds(training: TrainingSet, count: int = 5) -> list[Fold]:
    """Its folds, joined into fewer where they simply divide the spectra."""
    total, tests = len(training.y), [test for _, test in training.folds]
    divides = np.array_equal(np.sort(np.concatenate(tests)), np.arange(total))
    if not divides or any(len(train) + len(test) < total for train, test in training.folds):
        return training.folds
    fold = np.empty(total, int)
    for number, test in enumerate(tests):
        fold[test] = number % count
    return dealt(fold)


def calibrate(
    spectra: xr.DataArray,
    axis: Axis,
    y: Any,
    recipes: Any,
    models: Any,
    *,
    average: Any,
    may_blend: bool,
    seed: Any,
    cv: Any,
    groups: Any,
    preprocess: Any,
    nested: Any,
    progress: Any,
) -> Model:
    is_default = may_blend and _is_auto(recipes) and _is_auto(models)
    average, seed = whole("average", average, 1), whole("seed", seed)
    nested = flag("nested", nested)
    progress = None if progress is None else flag("progress", progress)
    if cv is None:
        raise ArgumentError("calibrate chooses by cross-validation, so cv cannot be None.")
    asked = [] if _is_auto(models) else _asked_for(models)
    of_classes = holds_classes(spectra, axis.dim, y) or any(
        predictor.kind._predicts is Classes for predictor in asked
    )
    start = Pipeline(preprocess)
    pipelines = {} if _is_auto(recipes) else _after(start, recipes)
    predicts = Classes if of_classes else Responses
    training = TrainingSet.of(spectra, axis, y, predicts, groups, [*pipelines.values()] or [start])
    if (count := len(training.y)) < _FEWEST:
        raise DataError(
            f"calibrate needs at least {_FEWEST} spectra to choose between models, but there are "
            f"{count}. Use pls or plsda, with few components."
        )
    notes: list[str] = []
    standard: list[str] = []
    if not pipelines:
        training, pipelines, standard = _with_default_recipes(training, start, notes)
    asked = asked or _default_predictors(training, notes)
    partner = _partner(training) if is_default and not of_classes else None
    copies = training.copies if _is_auto(cv) else None
    if _is_auto(cv):  # counted as a user's folds are, among all the spectra that were given
        cv = [(training.rows[a], training.rows[b]) for a, b in default_folds(training, seed)]
    training = in_folds(training, cv)
    if copies is not None:  # so that no kind tunes itself to recognise them
        training = replace(training, groups=copies)
        notes.append(
            "Some spectra are exact copies of others, and were kept in one fold with them."
        )

    outer = outer_folds(training) if nested else []
    with Progress("Calibrating", progress, 1 + len(outer)) as bar:
        search = Search(pipelines, standard, asked, average, seed, bar, partner)
        model = _winner(search, training, notes)
        if outer:
            predicted = np.full(training.y.shape, np.nan)
            for train, test in outer:
                inner = _winner(search, within(training, train, seed), [])._parts
                treated = inner.treat(training.table[test], training.axis.key, None)
                predicted[test] = inner.predicted(treated)
            record = replace(model._parts.searched(), nested=predicted)
            model = type(model)(replace(model._parts, search=record))
    return type(model)(with_doubts_told(model._parts, training))


def _winner(search: Search, training: TrainingSet, notes: list[str]) -> Model:
    """The best trial's model, or the mean of the best, with the record of the search."""
    trials, screened, remarks = search.run(training)
    best, count = trials[: search.average], len(training.y)
    unseen = chosen_without_each_fold(trials, training, search.average)
    models: dict[int, Model] = {}
    shares: dict[int, float] = {}
    if search.partner is not None:
        trial, model = _partner_trial(search, search.partner, training)
        share = trial.tuned.method.share_of_blend
        best = _quickest_of_equals(trials, len(best), trial, training.y)
        shares = {key: (1 - share) * n / len(best) for key, n in Counter(map(id, best)).items()}
        shares[id(trial)] = share
        unseen = (1 - share) * unseen + share * trial.tuned.held_out.predicted[:, 0]
        everyone = {id(one): one for one in (*trials, *best, trial)}
        trials, models[id(trial)] = _ranked([*everyone.values()], training, notes), model
        best = [trial for trial in trials if id(trial) in shares]

    def fitted(trial: Trial) -> Model:
        member = models.get(id(trial)) or _model_of(trial, training, search.recipes[trial.recipe])
        search.progress.advance()
        return member

    with one_blas_thread():
        members = thread_map(fitted, best) if count <= MOST_SEARCHED else list(map(fitted, best))
    kind, parts = type(members[0]), members[0]._parts
    weights = [shares[id(trial)] for trial in best] if shares else None
    if search.average > 1 or not isinstance(training.target, kind._predicts or ()):
        data = TreatedSet(training, Pipeline())
        mean = np.average([trial.tuned.held_out.predicted for trial in best], 0, weights)
        own = np.average([member._parts.validated().fitted for member in members], 0, weights)
        held_out = data.pooled([mean[test] for _, test in training.folds])
        kind = EnsembleClassifier if training.of_classes else EnsembleModel
        parts = parts_of_ensemble(members, data, Outcome(Fitted(), own[:, None], held_out))
    remarks += filter(None, dict.fromkeys(trial.tuned.method.remark(count) for trial in trials))
    rows = [*trials, *screened]
    record = SearchRecord(
        [_standing(trial, training) for trial in rows],
        len(best),
        [*notes, *remarks],
        unseen,
        shares=weights and [shares.get(id(trial), 0.0) for trial in rows],
    )
    return kind(replace(parts, search=record))


def _partner(training: TrainingSet) -> Predictor | None:
    """The kind that a default search blends its winners with, if there are spectra enough."""
    for predictor in predictors().values():
        method = predictor.method
        if method.share_of_blend and len(training.y) >= method.fewest_spectra(training.axis.size):
            return predictor
    return None


def _partner_trial(
    search: Search, partner: Predictor, training: TrainingSet
) -> tuple[Trial, Model]:
    """On all spectra and in the search's folds, after its plainest recipe."""
    (kind, method), recipe = partner, next(iter(search.standard or search.recipes))
    data = TreatedSet(training, search.recipes[recipe])
    outcome = method.calibrate(data)
    assert outcome.held_out is not None
    tuned = Tuned(method, method.describe(), outcome.held_out, outcome.held_out.predicted)
    return Trial(partner, recipe, tuned), kind(parts_of(method, data, outcome, training.target))


def _quickest_of_equals(
    trials: list[Trial], count: int, partner: Trial, y: np.ndarray
) -> list[Trial]:
    """The best `count`, where slow ones yield their places while the blend stays as good.

    A place goes to the next quick trial, or to the best slow one, which then counts twice. One
    that stays takes quicker settings, as a new trial.
    """
    share = partner.tuned.method.share_of_blend

    def error(members: list[Trial]) -> float:
        own, *others = (trial.tuned.held_out.predicted[:, 0] for trial in (partner, *members))
        blend = share * own + (1 - share) * np.mean(others, axis=0)
        return float(np.sqrt(np.nanmean((blend - y) ** 2 / variances_of(y))))

    best, allowed = trials[:count], _AS_GOOD * error(trials[:count])
    spare = [trial for trial in trials[count:] if not trial.tuned.method.is_slow_to_predict]
    slow = [place for place, trial in enumerate(best) if trial.tuned.method.is_slow_to_predict]
    for place in reversed(slow):
        heirs = [*spare[:1], *([trials[slow[0]]] if place > slow[0] else [])]
        options = ([heir if one is trials[place] else one for one in best] for heir in heirs)
        if error(other := min(options, key=error, default=best)) <= allowed:
            best, spare = other, [trial for trial in spare if trial is not other[place]]
    for trial in (trials[place] for place in slow):
        for tuned in trial.tuned.earlier:
            quicker = trial._replace(tuned=tuned)
            if error(other := [quicker if one is trial else one for one in best]) <= allowed:
                best = other
                break
    return best


def _model_of(trial: Trial, training: TrainingSet, pipeline: Pipeline) -> Model:
    """Fitted to all spectra, with the trial's cross-validation."""
    kind, method, target = trial.predictor.kind, trial.tuned.method, training.target
    if isinstance(target, Classes) and kind._predicts is Responses:
        target = target.as_responses()
    data = TreatedSet(training, pipeline)
    if method.counts:  # quick, and it keeps the errors of every count
        outcome = method.calibrate(data)
    else:
        outcome = method.calibrate(TreatedSet(replace(training, folds=[]), pipeline))
        outcome = outcome._replace(held_out=trial.tuned.held_out)
    return kind(parts_of(method, data, outcome, target))


def _standing(trial: Trial, training: TrainingSet) -> Standing:
    """A trial's row of the leaderboard."""
    held_out, target = trial.tuned.held_out, training.target
    accuracy = float(held_out.accuracy[0]) if training.of_classes else None
    squares, several = held_out.mean_squares[0], isinstance(target, Responses) and target.several
    error = np.sqrt(squares if several else squares.mean()).tolist()
    kind, count = trial.predictor.kind.kind, len(held_out.predicted)
    return Standing(trial.recipe, kind, trial.tuned.words, accuracy, error, count)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _asked_for(models: Any) -> list[Predictor]:
    """A kind that counts components goes first, since it is the quickest to try every recipe."""
    is_one = isinstance(models, str) or hasattr(models, "fit") or not isinstance(models, Iterable)
    known, asked = predictors(), {}
    for model in [models] if is_one else models:
        if hasattr(model, "fit"):
            asked[id(model)] = Predictor.of_estimator(model)
        elif isinstance(model, str) and model in known and not known[model].method.is_searchable:
            raise ArgumentError(
                f"calibrate cannot rank or average {model} with other kinds. To choose its "
                f"pre-treatment, use compare(recipes, y, model={model!r})."
            )
        else:
            names = [name for name, predictor in known.items() if predictor.method.is_searchable]
            predictor = known[choice("Each of models", model, names)]
            asked[id(predictor)] = predictor
    if not asked:
        raise ArgumentError(f"models must name at least one kind, got {shown(models)}.")
    return sorted(asked.values(), key=lambda predictor: not predictor.method.counts)


def _default_predictors(training: TrainingSet, notes: list[str]) -> list[Predictor]:
    chosen, count = [], min(len(training.y), MOST_SEARCHED)
    for name, predictor in predictors().items():
        if not isinstance(training.target, predictor.method.searched_for):
            continue
        if count >= (fewest := predictor.method.fewest_spectra(training.axis.size)):
            chosen.append(predictor)
        else:
            notes.append(
                f"{name} was left out, since it suits a search on {fewest:,} spectra or more."
            )
    return chosen


def _after(start: Pipeline, recipes: Any) -> dict[str, Pipeline]:
    """By their names, which are whole recipes unless the user gave others."""
    given = named_pipelines(recipes)
    if isinstance(recipes, Mapping):
        return {name: start.apply(pipeline) for name, pipeline in given.items()}
    return named_pipelines([start.apply(pipeline) for pipeline in given.values()])


def _with_default_recipes(
    training: TrainingSet, start: Pipeline, notes: list[str]
) -> tuple[TrainingSet, dict[str, Pipeline], list[str]]:
    """The set that expects them, the recipes that suit its spectra, and the standard ones."""
    treated = training.cache.of(start)[1]
    spoilers = []
    for converts in (True, False):
        recipes, standard = default_recipes(treated.spectra, treated.axis, converts)
        tried = _after(start, recipes)
        training = training.expecting(list(tried.values()))
        if recipes[0] != "absorbance":
            break
        if not (lost := training.lost_to(next(iter(tried.values())))).any():
            break
        notes.append("Absorbance was not tried, since it does not suit some of these values.")
        spoilers.append(lost)
    losses = {name: training.lost_to(pipeline) for name, pipeline in tried.items()}
    kept = {name: tried[name] for name, lost in losses.items() if not lost.any()}
    if len(kept) < len(tried):
        notes.append(
            f"{len(tried) - len(kept)} recipes were left out, such as "
            f"{next(name for name in tried if name not in kept)!r}, since they do not suit these "
            "bands or would lose spectra."
        )
    if spoilers := list(filter(are_few, [*spoilers, *losses.values()])):
        who, call = named(training, np.flatnonzero(np.any(spoilers, axis=0)))
        notes.append(
            f"The search went without some of its recipes because of {who}, for which they give "
            f"no values, as for a flat scan or a reflectance of 0. Check that, or search on {call}."
        )
        warn(notes[-1])
    standard = [name for name in _after(start, standard) if name in kept]
    return training, kept or _after(start, "raw"), standard


def default_recipes(
    spectra: xr.DataArray, axis: Axis, converts: bool
) -> tuple[list[str], list[str]]:
    """All recipes for these spectra, and the few standard ones. `converts` allows absorbance."""
    windows = _windows(axis)
    middle = windows[len(windows) // 3 :][:1]
    filters = ["", *(f"savgol({size})" for size in middle)]
    filters += [f"savgol({size}, deriv={order})" for order in (1, 2) for size in windows]
    slope = [f"savgol({size}, deriv=1)" for size in middle]
    standard = ["", "snv", *slope, *(f"snv | {step}" for step in slope)]
    recipes = [form.format(step).strip(" |") for form in _SCATTER for step in filters]
    # MSC does much the same as SNV, and has to be fitted again in each fold.
    recipes += ["msc", *(f"msc | {step}" for step in slope), "autoscale"]
    if converts and Quantity.of(spectra).suits_absorbance:
        # Absorbance is the more nearly linear in concentration, but reflectance gets its chance.
        recipes = [*(f"absorbance | {recipe}".strip(" |") for recipe in recipes), *standard]
        standard = [f"absorbance | {recipe}".strip(" |") for recipe in standard]
    return list(dict.fromkeys(recipes)), standard


def _windows(axis: Axis) -> list[int]:
    """Odd numbers of bands, none over a third of them all."""
    step = 0.0
    if axis.unit is not None and axis.size > 1:
        step = float(np.median(np.abs(np.diff(convert(axis.values, axis.unit, "nm")))))
    spans = [
        min(max(width / step if step > 0 else share * axis.size, fewest), axis.size / 3)
        for width, share, fewest in _WINDOWS
    ]
    return sorted({int(span / 2) * 2 + 1 for span in spans if span >= 5})
