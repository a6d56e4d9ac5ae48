"""What a model predicts: responses or classes. Either is a column of numbers for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.labels.flags import as_word, full_names
from spectrax.labels.join import order_of_names
from spectrax.labels.per_spectrum import RESPONSE
from spectrax.labels.results import Variables, units_of
from spectrax.stats.agreement import Agreement, Error

LABEL = "label"
NONE_OF_THESE = "none of these"
_SIGNIFICANT = 0.05


class Response(NamedTuple):
    name: str
    long_name: str
    units: str | None = None

    @property
    def unit_attrs(self) -> dict[str, str]:
        return units_of(self._asdict())


@dataclass(frozen=True)
class Responses:
    """Numbers. Results have a ``response`` dimension only where `several` were given."""

    dim: ClassVar = RESPONSE
    # The figures that a model holds for each setting that it tried, by their headings.
    figures: ClassVar = {"r2": "fitted R²", "sec": "SEC", "rmsecv": "RMSECV"}

    each: tuple[Response, ...]
    several: bool

    @classmethod
    def from_parameters(cls, saved: Mapping[str, Any]) -> Self:
        return cls(tuple(Response(**one) for one in saved["responses"]), saved["several"])

    def parameters(self) -> dict[str, Any]:
        each = [{"name": r.name, "long_name": r.long_name, **r.unit_attrs} for r in self.each]
        return {"responses": each, "several": self.several}

    @property
    def columns(self) -> list[str]:
        return [response.name for response in self.each]

    @property
    def unit_attrs(self) -> dict[str, str]:
        """The responses' unit, where they share one."""
        return self.each[0].unit_attrs if len({r.units for r in self.each}) == 1 else {}

    def shaped(self, by_column: Any) -> Any:
        """A labelled result in the form in which y was given."""
        return by_column if self.several else by_column.squeeze(RESPONSE, drop=True)

    def as_given(self, values: Mapping[str, Any]) -> tuple[Variables, xr.Variable | None]:
        """(..., column) arrays in the form in which y was given, and their extra coordinate."""
        if self.several:
            extra = xr.Variable((RESPONSE,), self.columns)
            return {name: (array, self.unit_attrs) for name, array in values.items()}, extra
        attrs = {"long_name": self.each[0].long_name, **self.unit_attrs}
        return {name: (array[..., 0], attrs) for name, array in values.items()}, None

    def statistics(
        self,
        measured: np.ndarray,
        predicted: np.ndarray,
        samples: np.ndarray | None = None,
        expected: Error | None = None,
    ) -> xr.Dataset:
        """The figures of ``evaluate``, for (spectra, columns) tables and each row's sample."""
        errors = np.full((len(self.each), 2), np.nan) if expected is None else np.array(expected).T
        found = [
            regression_statistics(known, given) | Agreement.of(known, given, samples).tests(*error)
            for known, given, error in zip(measured.T, predicted.T, errors, strict=True)
        ]
        result = xr.Dataset(
            {name: (RESPONSE, [one[name] for one in found]) for name in found[0]},
            coords={RESPONSE: self.columns},
        )
        for name in ("rmse", "bias", "sep"):
            result[name].attrs = self.unit_attrs
        if samples is not None and (count := np.unique(samples).size) < len(measured):
            result.attrs["replicates"] = (
                f"The p-values take the {len(measured):,} spectra for {count:,} "
                f"sample{'s' * (count > 1)}."
            )
        return self.shaped(result)


class Answers(NamedTuple):
    """All that a classifier may answer: as labels, as the codes of a map, and as their words."""

    labels: list[Any]
    codes: list[int]
    meanings: str


@dataclass(frozen=True)
class Classes:
    """Classes, of which the one with the largest column wins. In y, the columns are 0 or 1.

    With a `threshold`, the answer is "none of these" where no column reaches it. `priors` are
    "equal" or each class's share, if the user gave any. `class_names` are the names of coded
    classes as the user wrote them, if those are not the words of `flag_meanings`.
    """

    dim: ClassVar = LABEL
    figures: ClassVar = {"accuracy": "fitted accuracy", "accuracy_cv": "cross-validated"}

    name: str
    columns: list[Any]
    flag_values: list[int]
    flag_meanings: str
    priors: str | list[float] | None = None
    threshold: float | None = None
    class_names: list[str] | None = None

    @classmethod
    def from_parameters(cls, saved: Mapping[str, Any]) -> Self:
        flags = saved["flag_values"], saved["flag_meanings"]
        optional: dict[str, Any] = {key: saved.get(key) for key in ("priors", "class_names")}
        return cls(saved["name"], saved["classes"], *flags, **optional)

    def parameters(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"name": self.name, "classes": self.columns}
        saved |= {"flag_values": self.flag_values, "flag_meanings": self.flag_meanings}
        optional = {"priors": self.priors, "class_names": self.class_names}
        return saved | {key: value for key, value in optional.items() if value is not None}

    @property
    def labels(self) -> np.ndarray:
        return np.array(self.columns)

    @property
    def names(self) -> list[Any]:
        """The classes as people know them: text, the name of a code, or else the number."""
        words = zip(self.columns, self.class_names or self.flag_meanings.split(), strict=True)
        return [c if isinstance(c, str) or word == str(c) else word for c, word in words]

    def matched(self, labels: np.ndarray, names: Mapping[int, str]) -> np.ndarray:
        """Distinct `labels` as the model has them, by name wherever both sides have names.

        `names` are those of their codes. An unknown class gets a label that the model lacks.
        """
        given = [names.get(label, label) for label in labels.tolist()]
        is_named = [
            any(isinstance(n, str) and not n.isdigit() for n in s) for s in (given, self.names)
        ]
        if not all(is_named):
            return labels
        words = [[as_word(str(name)) for name in side] for side in (given, self.names)]
        is_coded, spare = self.labels.dtype.kind == "i", -2
        found: list[Any] = []
        for label, name, at in zip(labels.tolist(), given, order_of_names(*words), strict=True):
            at = self.names.index(name) if name in self.names else at
            if at is not None:
                label = self.columns[at]
            elif not is_coded:
                label = str(name)
            elif isinstance(label, str) or label in self.answers.labels:
                while spare in (*self.answers.labels, *labels.tolist(), *found):
                    spare -= 1
                label = spare
            found.append(label)
        return np.array(found)

    @property
    def prior_shares(self) -> np.ndarray | None:
        if self.priors is None:
            return None
        values = np.ones(len(self.columns)) if self.priors == "equal" else np.array(self.priors)
        return np.asarray(values / values.sum())

    @property
    def answers(self) -> Answers:
        labels, codes, meanings = self.columns, self.flag_values, self.flag_meanings
        if self.threshold is None:
            return Answers(labels, codes, meanings)
        spare, word = -1, NONE_OF_THESE
        while spare in labels:
            spare -= 1
        while word in labels or word.replace(" ", "_") in meanings.split():
            word += " classes"
        label = word if isinstance(labels[0], str) else spare
        return Answers([*labels, label], [*codes, spare], f"{meanings} {word.replace(' ', '_')}")

    @property
    def answer_names(self) -> list[str]:
        return [*map(str, self.names), *[NONE_OF_THESE] * (self.threshold is not None)]

    def flags(self, dtype: Any = None) -> dict[str, Any]:
        """The attributes that name the codes of a class map."""
        _, codes, meanings = self.answers
        flags = {"flag_values": np.array(codes, dtype), "flag_meanings": meanings}
        return flags | full_names(self.answer_names, meanings)

    @property
    def label_flags(self) -> dict[str, Any]:
        """CF flags for labels that are whole numbers with names, and none for other labels."""
        labels, codes, meanings = self.answers
        if codes != labels or meanings.split() == list(map(str, codes)):
            return {}
        return self.flags()

    def as_responses(self) -> Responses:
        """The 0/1 columns, as a regression that takes part in a search for classes has them."""
        names = map(str, self.columns)
        return Responses(tuple(Response(name, f"indicator of {name}") for name in names), True)

    def winners(self, choices: np.ndarray, columns: Any) -> Any:
        """For each spectrum, its answer's entry in `choices`, or the last entry for NaN."""
        if is_lazy(columns):
            last = columns.ndim - 1
            meta = np.empty((0,) * last, choices.dtype)
            return columns.map_blocks(partial(self.winners, choices), drop_axis=last, meta=meta)
        winner = np.where(np.isnan(columns[..., 0]), -1, columns.argmax(axis=-1))
        if self.threshold is not None:
            winner = np.where(columns.max(axis=-1) < self.threshold, -2, winner)
        return np.asarray(choices[winner], choices.dtype)

    def labels_for(self, columns: Any) -> Any:
        """Each spectrum's answer, with "" or NaN where it has no prediction."""
        labels = np.array(self.answers.labels)
        return self.winners(np.append(labels, "" if labels.dtype.kind == "U" else np.nan), columns)

    def labels_for_complete(self, columns: np.ndarray) -> np.ndarray:
        """For spectra that all have a prediction, so that whole numbers stay whole."""
        labels = self.answers.labels
        return np.asarray(self.winners(np.array([*labels, labels[0]]), columns))

    def positions_for(self, columns: np.ndarray) -> np.ndarray:
        """Each spectrum's answer as its position among the classes, or one beyond those."""
        return np.asarray(self.winners(np.arange(len(self.columns) + 2), columns))

    def shaped(self, by_column: Any) -> Any:
        return by_column

    def as_given(self, values: Mapping[str, Any]) -> tuple[Variables, None]:
        attrs = {"long_name": self.name, **self.label_flags}
        return {name: (self.labels_for(array), attrs) for name, array in values.items()}, None

    def statistics(self, measured: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
        return self.confusion(*map(self.labels_for_complete, (measured, predicted)))

    def confusion(self, measured: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
        """The figures of ``evaluate``, for labels. `measured` may hold unknown classes."""
        classes, answers = pd.Index(self.labels), pd.Index(self.answers.labels)
        true = classes.append(pd.Index(np.unique(measured)).difference(classes))
        counts = np.zeros((len(true), len(answers)), np.int64)
        np.add.at(counts, (true.get_indexer(measured), answers.get_indexer(predicted)), 1)
        return xr.Dataset(
            {
                "accuracy": is_right(self.labels, measured, predicted).mean(),
                "confusion": (("true_label", "predicted_label"), counts),
                "n_samples": counts.sum(),
            },
            coords={"true_label": true.tolist(), "predicted_label": answers.tolist()},
        )


Target = Responses | Classes


def is_right(classes: np.ndarray, measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """It is also right to give a spectrum of none of the `classes` none of them."""
    turned_away = ~np.isin(measured, classes) & ~np.isin(predicted, classes)
    return np.asarray((measured == predicted) | turned_away)


def findings(figures: xr.Dataset) -> str:
    """What the tests of ``evaluate`` say of one response, in words."""
    claims = {
        "bias_p": "the bias differs from 0",
        "slope_p": "the reference slope differs from 1",
        "sep_p": "the SEP exceeds the expected error",
    }
    found = [claim for name, claim in claims.items() if figures[name] < _SIGNIFICANT]
    verdict = "; ".join(found) or "no fault is found"
    text = f"For the test spectra, at the {_SIGNIFICANT:.0%} level, {verdict}."
    if untested := [name for name in claims if figures[name].isnull()]:
        text = "" if len(untested) == len(claims) else text
        text += f" There is too little to go on for {', '.join(untested)}."
    return f"{text} {figures.attrs.get('replicates', '')}".strip()


def regression_statistics(measured: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    """Of one response, over the pairs that have both values."""
    both = np.isfinite(measured) & np.isfinite(predicted)
    measured, errors = measured[both], predicted[both] - measured[both]
    count = measured.size
    varies = count and np.ptp(measured)
    centred = measured - measured.mean() if varies else np.full(count or 1, np.nan)
    spread = np.ptp(np.quantile(measured, [0.25, 0.75])) if varies else np.nan
    with np.errstate(all="ignore"):
        bias, rmse = errors.sum() / count, np.sqrt((errors**2).sum() / count)
        total = (centred**2).sum()
        about_bias = ((errors - bias) ** 2).sum() if count > 1 else np.float64(np.nan)
        return {
            "rmse": rmse,
            "r2": 1 - (errors**2).sum() / total,
            "bias": bias,
            "sep": np.sqrt(about_bias / (count - 1)),
            "rpd": np.sqrt(total / about_bias) if about_bias > 0 else np.nan,
            "rpiq": spread / rmse if rmse > 0 else np.nan,
            "slope": 1 + (centred * errors).sum() / total,
            "n_samples": count,
        }
