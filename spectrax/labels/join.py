"""Which row belongs to which: the one join of spectra to values, standards and tables."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, SpectraxError, warn

# Labels that repeat, with no more distinct values than this, are classes, days or folds.
_MOST_LEVELS = 10
# Coordinates of different names hold the same identifiers if they share this much of their labels.
_SAME_SAMPLES = 0.8
_SAYS_IDENTIFIER = re.compile(r"(?i:(.*[ _-])?id|sample[ _-]?(id|name|no|number)?)|.*[a-z]I[Dd]")


@dataclass(frozen=True)
class Rows:
    """One side of a join: its `title` in messages, its labels, and which of them is its index."""

    title: str
    size: int
    labels: Mapping[Hashable, xr.Variable]
    index: Hashable | None

    @classmethod
    def along(cls, title: str, obj: xr.DataArray, dim: Hashable) -> Self:
        labels = {name: c for name, c in obj.coords.variables.items() if c.dims == (dim,)}
        if isinstance(stacked := obj.indexes.get(dim), pd.MultiIndex):
            # Its levels may come in any order, and are also labels of their own.
            flat = stacked.reorder_levels(sorted(stacked.names, key=str)).to_flat_index()
            labels[dim] = xr.Variable((dim,), np.array(list(map(str, flat)), object))
        return cls(title, obj.sizes[dim], labels, dim if dim in labels else None)

    @classmethod
    def indexed(cls, title: str, name: Hashable, labels: np.ndarray) -> Self:
        return cls(title, labels.size, {name: xr.Variable("row", labels.ravel())}, name)

    def __getitem__(self, name: Hashable) -> pd.Index:
        return self.labels[name].to_index()

    def is_text(self, name: Hashable) -> bool:
        return self.labels[name].dtype.kind in "OUT"

    def keys(self, name: Hashable) -> list[str]:
        return as_keys(self.labels[name].values)

    def names_samples(self, name: Hashable) -> bool:
        """Whether they are text or whole numbers, and too various to be classes."""
        values = self.labels[name].values
        if not (self.is_text(name) or values.dtype.kind in "iuS" or _are_whole(values)):
            return False
        keys = [key for key in self.keys(name) if key]
        return len(set(keys)) > min(_MOST_LEVELS, max(len(keys), 1) - 1)

    def identifies(self, name: Hashable) -> bool:
        """Whether they name samples, and are not just 1, 2, … in some order, as any two may be."""
        if not self.names_samples(name):
            return False
        return not set(self.keys(name)) <= set(map(str, range(self.size + 1)))

    def is_identifier(self, name: Hashable) -> bool:
        """Whether a laboratory's table could go by them: their name says so, or no two agree."""
        if not self.names_samples(name) or (name == "sample" and self.counts_rows(name, (0,))):
            return False
        is_measured = self.labels[name].dtype.kind == "f"
        return says_identifier(name) or (
            not is_measured and self.identifies(name) and tells_apart(self.keys(name))
        )

    def counts_rows(self, name: Hashable | None, starts: tuple[int, ...] = (0, 1)) -> bool:
        """Whether they only number the rows in order. So does an index that is not there."""
        if name is None:
            return True
        values = self.labels[name].values
        counts = (np.arange(start, start + self.size) for start in starts)
        return values.dtype.kind in "iu" and any(np.array_equal(values, c) for c in counts)

    def spelled_like(self, other: Self) -> Self:
        """With the names of `other` for those of its labels that differ only in letter case."""
        known = [name for name in other.labels if isinstance(name, str) and name not in self.labels]
        names = {n: spelled_as(str(n), known) or n for n in self.labels if n not in other.labels}
        labels = {names.get(name, name): values for name, values in self.labels.items()}
        return replace(self, labels=labels, index=names.get(self.index, self.index))


@dataclass(frozen=True)
class Join:
    """The pairing of two sets of rows, by their indexes, else an identifier, else position.

    Any other identifier that both have must agree with it. Several of `ours` may have one
    partner, and some none. With `one_to_one` the two are measurements of the same samples: each
    needs its own partner, and labels such as a date may differ. A refusal is an `error` that ends
    with the `advice`.
    """

    ours: Rows
    theirs: Rows
    one_to_one: bool = False
    error: type[SpectraxError] = ArgumentError
    advice: str = ""
    # False for a caller that reports the rows without a partner itself.
    tells_strays: bool = True

    def partners(self, by: Hashable | None = None) -> np.ndarray:
        """For each of our rows, the position of theirs, or -1. Labels named `by` decide alone."""
        join = replace(self, theirs=self.theirs.spelled_like(self.ours))
        ours, theirs = join.ours, join.theirs
        shared = [name for name in ours.labels if name in theirs.labels]
        if by is not None:
            if (key := spelled_as(str(by), shared) if by not in shared else by) is None:
                raise ArgumentError(
                    f"by={shown(by)} is not a coordinate of both {ours.title} and {theirs.title}; "
                    f"those are {listed(shared)}."
                )
            return join._looked_up(key, key)
        # The usual case, which needs no look at what the labels are.
        is_alike = ours.size == theirs.size and theirs.index in (None, ours.index)
        is_alike = is_alike and len(shared) == min(len(ours.labels), len(theirs.labels))
        is_alike = is_alike and (bool(shared) or not theirs.labels)
        if is_alike and not self.one_to_one and all(map(join._is_same, shared)):
            return np.arange(ours.size)
        return join._by_best_evidence(shared)

    def _by_best_evidence(self, shared: list[Hashable]) -> np.ndarray:
        ours, theirs = self.ours, self.theirs
        if ours.index is not None and theirs.index is not None:
            others = [name for name in shared if name != ours.index]
            rows, evidence = self._looked_up(ours.index, theirs.index), repr(ours.index)
            are_names = ours.is_text(ours.index)
            self._confirm(rows, evidence, [n for n in others if self._is_witness(n, are_names)])
        elif (key := self._identifier(shared)) is not None:
            rows, others = self._looked_up(key, key), [name for name in shared if name != key]
            if self.one_to_one:
                others = [name for name in others if self._is_witness(name, ours.is_text(key))]
            self._confirm(rows, repr(key), others)
            return rows
        else:
            rows = self._by_position()
            self._confirm(rows, "position", [n for n in shared if self._may_speak_of_position(n)])
        self._refuse_misnamed_index(ours, theirs, np.flatnonzero(rows >= 0), rows[rows >= 0])
        self._refuse_misnamed_index(theirs, ours, rows[rows >= 0], np.flatnonzero(rows >= 0))
        self._refuse_misnamed_identifier(rows)
        return rows

    def _identifier(self, shared: list[Hashable]) -> Hashable | None:
        """The shared labels that best name their rows one by one. Text goes before numbers."""
        ours, theirs = self.ours, self.theirs
        ranks = {}
        for name in shared:
            keys = [key for key in theirs.keys(name) if key]
            if theirs.names_samples(name) and len(set(keys)) == len(keys):
                fits = overlap(ours, name, theirs, name) >= 0.5
                if fits or (ours.is_text(name) and ours.names_samples(name)):
                    ranks[name] = fits, ours.is_text(name)
        return max(ranks, key=ranks.__getitem__, default=None)

    def _is_witness(self, name: Hashable, against_names: bool) -> bool:
        """Whether these labels mean the same samples on both sides, and so must agree."""
        ours, theirs = self.ours, self.theirs
        if not (ours.names_samples(name) and theirs.names_samples(name)):
            # Measurements that came along with shuffled rows give those away too.
            is_various = len(set(keys := ours.keys(name))) > min(_MOST_LEVELS, ours.size // 2)
            return is_various and not against_names and sorted(keys) == sorted(theirs.keys(name))
        if against_names:
            is_order = ours.counts_rows(name) or theirs.counts_rows(name)
            return not is_order and overlap(ours, name, theirs, name) >= 0.5
        return says_identifier(name) or overlap(ours, name, theirs, name) >= 0.5

    def _may_speak_of_position(self, name: Hashable) -> bool:
        """With nothing else to go by, even classes do, unless a second measurement changed them."""
        is_shuffled = set(self.ours.keys(name)) == set(self.theirs.keys(name))
        return not self.one_to_one or is_shuffled or self._is_witness(name, False)

    def _is_same(self, name: Hashable) -> bool:
        """Whether the labels are plainly equal. xarray's allowance for NaN is slow on text."""
        ours, theirs = self.ours.labels[name], self.theirs.labels[name]
        if name == self.ours.index:
            return ours.equals(theirs)
        return ours.equals(theirs, lambda a, b: np.array_equal(np.asarray(a), np.asarray(b)))

    def _looked_up(self, name: Hashable, their_name: Hashable) -> np.ndarray:
        """Where they have each of our labels, or -1."""
        ours, theirs = self.ours[name], self.theirs[their_name]
        is_index = name == self.ours.index
        if self.one_to_one:
            self._require_unique(self.ours, ours, name)
        if ours.equals(theirs):
            return np.arange(len(ours))
        named = np.flatnonzero(identifiers_as_text(theirs.to_numpy()) != "")
        theirs = theirs[named]
        self._require_unique(self.theirs, theirs, their_name)
        if "string" in (ours.inferred_type, theirs.inferred_type):
            ours, theirs = _spelled_alike(ours, theirs)
            self._require_unique(self.theirs, theirs, their_name)
        if np.float32 in (ours.dtype, theirs.dtype) and ours.dtype.kind == theirs.dtype.kind:
            rows = nearest(theirs.to_numpy(), ours.to_numpy())
            rows[~same_values(ours.to_numpy(), theirs.to_numpy()[rows])] = -1
        else:
            rows = theirs.get_indexer(ours)
        alone = ours[rows < 0].unique(), theirs.delete(rows[rows >= 0])
        if self.one_to_one and (is_index or (rows < 0).mean() > 0.5):
            self._require_partners(name, *alone)
        if (rows < 0).all():
            raise self._refusal(
                f"{self.theirs.title} and {self.ours.title} share no label: {their_name!r} starts "
                f"{shown(theirs[:3].tolist())} in {self.theirs.title}, and {name!r} starts "
                f"{shown(ours[:3].tolist())} in {self.ours.title}."
            )
        self._warn_of_strays(name, *alone)
        return np.append(named, -1)[rows]

    def _by_position(self) -> np.ndarray:
        ours, theirs = self.ours, self.theirs
        if ours.size != theirs.size:
            raise self._refusal(
                f"There are {ours.size} rows in {ours.title} and {theirs.size} in {theirs.title}, "
                "and no coordinate names them in both. Give both one to match them by."
            )
        return np.arange(ours.size)

    def _confirm(self, rows: np.ndarray, evidence: str, witnesses: list[Hashable]) -> None:
        """Refuse pairs that differ in the labels of any of the `witnesses`."""
        ours, theirs = self.ours, self.theirs
        for name in sorted(witnesses, key=ours.names_samples, reverse=True):
            their_keys = theirs.keys(name)
            for row, key in enumerate(ours.keys(name)):
                if rows[row] >= 0 and key and their_keys[rows[row]] not in (key, ""):
                    one, other = ours[name].tolist()[row], theirs[name].tolist()[rows[row]]
                    raise self._refusal(
                        f"The rows of {ours.title} and {theirs.title} cannot be paired by "
                        f"{evidence}, since their coordinate {name!r} then differs: {shown(one)} "
                        f"would go with {shown(other)}. If {name!r} identifies them, make it the "
                        "index of both with swap_dims, and drop the other. If not, drop it."
                    )

    def _refuse_misnamed_index(
        self, side: Rows, other: Rows, rows: np.ndarray, its_rows: np.ndarray
    ) -> None:
        """Row numbers do not decide where the `other` side's index fits an identifier better."""
        index = other.index
        if index is None or other.counts_rows(index, (0,)) or not side.counts_rows(side.index):
            return
        best = 0.49 if side.index is None else overlap(side, side.index, other, index)
        keys = np.array(other.keys(index))[its_rows]
        for name in side.labels:
            is_rival = name not in other.labels and side.names_samples(name)
            is_rival = is_rival and overlap(side, name, other, index) > best
            if is_rival and not np.array_equal(np.array(side.keys(name))[rows], keys):
                raise self._refusal(
                    f"The index of {other.title} is labelled as the coordinate {name!r} is, but in "
                    f"another order. Match them by that with .rename({{{index!r}: {name!r}}})."
                )

    def _refuse_misnamed_identifier(self, rows: np.ndarray) -> None:
        """Nor do they where both sides have the same identifiers, each under a name of its own."""
        ours, theirs = self.ours, self.theirs
        if ours.index is not None and ours.is_text(ours.index):
            return
        unshared = (
            [name for name in side.labels if name not in other.labels and side.identifies(name)]
            for side, other in ((ours, theirs), (theirs, ours))
        )
        for name, its_name in product(*unshared):
            pairs = zip(ours.keys(name), np.append(theirs.keys(its_name), "")[rows], strict=True)
            differ = any(one != other and one and other for one, other in pairs)
            if differ and overlap(ours, name, theirs, its_name) >= _SAME_SAMPLES:
                raise self._refusal(
                    f"The coordinate {its_name!r} of {theirs.title} has the labels of {name!r} of "
                    f"{ours.title}, but in another order. Match them by that with "
                    f".rename({{{its_name!r}: {name!r}}}), or drop it."
                )

    def _require_unique(self, side: Rows, labels: pd.Index, name: Hashable) -> None:
        if not labels.is_unique:
            raise self._refusal(
                f"{side.title} has several rows for {name} {shown(labels[labels.duplicated()][0])}"
                ", so they cannot be paired. Keep one, or average them."
            )

    def _warn_of_strays(self, name: Hashable, only_ours: pd.Index, only_theirs: pd.Index) -> None:
        """Either side may have samples to spare. A few on both sides look like a typing error."""
        if self.one_to_one:
            is_odd = bool(only_ours.size or only_theirs.size)
        else:
            ours, theirs = (set(as_keys(own.to_numpy())) - {""} for own in (only_ours, only_theirs))
            are_few = 0 < len(ours) == len(theirs) <= 1 + self.ours.size // 10
            is_odd = bool(ours & theirs) or (are_few and self.ours.is_text(name))
        if is_odd and self.tells_strays:
            warn(f"{self._unpaired(name, only_ours, only_theirs)} They are left out.")

    def _require_partners(self, name: Hashable, only_ours: pd.Index, only_theirs: pd.Index) -> None:
        if only_ours.size or only_theirs.size:
            problem = self._unpaired(name, only_ours, only_theirs)
            raise self._refusal(f"{problem} Keep those that both have.")

    def _unpaired(self, name: Hashable, only_ours: pd.Index, only_theirs: pd.Index) -> str:
        sides = (self.ours, only_ours), (self.theirs, only_theirs)
        alone = [f"Only in {side.title}: {shown(own.tolist())}." for side, own in sides if own.size]
        return f"Some samples are not paired by {name!r}. {' '.join(alone)}"

    def _refusal(self, message: str) -> SpectraxError:
        return self.error(f"{message} {self.advice}".rstrip())


def overlap(one: Rows, name: Hashable, other: Rows, its_name: Hashable) -> float:
    """The share of the labels, on the side with fewer, that the other side has too."""
    ours, theirs = set(one.keys(name)) - {""}, set(other.keys(its_name)) - {""}
    return len(ours & theirs) / max(min(len(ours), len(theirs)), 1)


def says_identifier(name: Hashable) -> bool:
    """Whether a name such as "ID" or "sample_no" leaves no doubt of what the labels are."""
    return bool(_SAYS_IDENTIFIER.fullmatch(str(name)))


def tells_apart(labels: Collection[Any]) -> bool:
    """Whether labels identify things unasked, which only text with no repeats does."""
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)


def order_of_names(wanted: Sequence[Hashable], given: Sequence[Hashable]) -> list[int | None]:
    """Where `given` has each of the `wanted` names, in any letter case, or None."""
    names = [name if name in given else spelled_as(str(name), given) for name in wanted]
    # Of "a" and "A", only one can have the "a" that was given.
    names = [n if n == w or n not in wanted else None for n, w in zip(names, wanted, strict=True)]
    return [None if name is None else given.index(name) for name in names]


def spelled_as(name: str, known: Sequence[Any]) -> Any:
    """The only one of the `known` names that is `name` in some letter case, or None."""
    alike = [one for one in known if str(one).casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def identifiers_as_text(labels: np.ndarray) -> np.ndarray:
    """As a text file holds them, with "" for none."""
    return np.array([_as_text(label) for label in labels.ravel()], object)


def as_keys(labels: np.ndarray) -> list[str]:
    """The labels in one spelling: 7.0 and "007" are "7", and "S1 " is "s1"."""
    return [_unpadded(key.casefold()) for key in identifiers_as_text(labels)]


def _unpadded(key: str) -> str:
    return (key.lstrip("0") or "0") if key.isdigit() else key


def _spelled_alike(ours: pd.Index, theirs: pd.Index) -> list[pd.Index]:
    """Both as text, since one file may have numbers, and a spreadsheet makes 7 of "007"."""
    sides = [pd.Index(identifiers_as_text(own.to_numpy())) for own in (ours, theirs)]
    if sides[0].isin(sides[1]).all():
        return sides
    plain = [own.map(_unpadded) for own in sides]
    are_distinct = all(a.nunique() == b.nunique() for a, b in zip(sides, plain, strict=True))
    return plain if are_distinct else sides


def _as_text(label: Any) -> str:
    # A column of whole numbers with a gap in it has been read as floats.
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    return "" if pd.isna(label) is True else str(label).strip()


def _are_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and bool((np.isnan(values) | (values == values.round())).all())
