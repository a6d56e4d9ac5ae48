"""Which row belongs to which: the one join of spectra to values, standards and tables."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, SpectraxError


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
        return cls(title, obj.sizes[dim], labels, dim if dim in labels else None)

    @classmethod
    def indexed(cls, title: str, name: Hashable, labels: np.ndarray) -> Self:
        return cls(title, labels.size, {name: xr.Variable("row", labels.ravel())}, name)

    def __getitem__(self, name: Hashable) -> pd.Index:
        return self.labels[name].to_index()

    def is_text(self, name: Hashable) -> bool:
        return self.labels[name].dtype.kind in "OUT"

    def is_identifier(self, name: Hashable) -> bool:
        return self.is_text(name) and tells_apart(self.labels[name].values.tolist())


@dataclass(frozen=True)
class Join:
    """The pairing of two sets of rows, by their indexes, else an identifier, else position.

    Several of `ours` may have one partner, and some none. With `one_to_one` the two are
    measurements of the same samples: each needs its own partner, and labels such as a date may
    differ. A refusal is an `error` that ends with the `advice`.
    """

    ours: Rows
    theirs: Rows
    one_to_one: bool = False
    error: type[SpectraxError] = ArgumentError
    advice: str = ""

    def partners(self, by: Hashable | None = None) -> np.ndarray:
        """For each of our rows, the position of theirs, or -1. Labels named `by` decide alone."""
        ours, theirs = self.ours, self.theirs
        shared = [name for name in ours.labels if name in theirs.labels]
        if by is not None:
            if by not in shared:
                raise ArgumentError(
                    f"by={shown(by)} is not a coordinate of both {ours.title} and {theirs.title}; "
                    f"those are {listed(shared)}."
                )
            return self._looked_up(by, by)
        # The usual case, which needs no look at what the labels are.
        is_alike = ours.size == theirs.size and theirs.index in (None, ours.index)
        if is_alike and not self.one_to_one and all(map(self._is_same, shared)):
            return np.arange(ours.size)
        if ours.index is not None and theirs.index is not None:
            rows = self._looked_up(ours.index, theirs.index)
            texts = [name for name in shared if name != ours.index and ours.is_text(name)]
            doubts = [name for name in self._differing(texts, rows) if ours.is_identifier(name)]
            return self._confirmed(rows, repr(ours.index), self._in_common(doubts))
        identifiers = [name for name in shared if ours.is_identifier(name)]
        if identifiers:
            key = (self._in_common(identifiers) or identifiers)[0]
            rows, evidence = self._looked_up(key, key), repr(key)
        else:
            rows, evidence = self._by_position(), "position"
        witnesses = self._in_common(identifiers or shared) if self.one_to_one else shared
        return self._confirmed(rows, evidence, self._differing(witnesses, rows))

    def _is_same(self, name: Hashable) -> bool:
        """Whether the labels are plainly equal. xarray's allowance for NaN is slow on text."""
        ours, theirs = self.ours.labels[name], self.theirs.labels[name]
        if name == self.ours.index:
            return ours.equals(theirs)
        return ours.equals(theirs, lambda a, b: np.array_equal(np.asarray(a), np.asarray(b)))

    def _in_common(self, names: list[Hashable]) -> list[Hashable]:
        """The names under which both have the same labels, in any order."""
        return [n for n in names if set(self.ours[n].tolist()) == set(self.theirs[n].tolist())]

    def _differing(self, names: list[Hashable], rows: np.ndarray) -> list[Hashable]:
        """The names whose labels differ within some pair."""
        paired = rows >= 0

        def at(side: Rows, name: Hashable, which: np.ndarray) -> xr.Variable:
            return xr.Variable("row", side.labels[name].values[which])

        ours, theirs = self.ours, self.theirs
        return [n for n in names if not at(ours, n, paired).equals(at(theirs, n, rows[paired]))]

    def _looked_up(self, name: Hashable, their_name: Hashable) -> np.ndarray:
        """Where they have each of our labels, or -1."""
        ours, theirs = self.ours[name], self.theirs[their_name]
        if self.one_to_one:
            self._require_unique(self.ours, name)
        if ours.equals(theirs):
            return np.arange(len(ours))
        self._require_unique(self.theirs, their_name)
        if np.float32 in (ours.dtype, theirs.dtype) and ours.dtype.kind == theirs.dtype.kind:
            rows = nearest(theirs.to_numpy(), ours.to_numpy())
            rows[~same_values(ours.to_numpy(), theirs.to_numpy()[rows])] = -1
        else:
            rows = theirs.get_indexer(ours)
        if self.one_to_one:
            self._require_partners(name, ours[rows < 0], theirs.delete(rows[rows >= 0]))
        if (rows < 0).all():
            raise self._refusal(
                f"{self.theirs.title} and {self.ours.title} share no label: {their_name!r} starts "
                f"{shown(theirs[:3].tolist())} in {self.theirs.title}, and {name!r} starts "
                f"{shown(ours[:3].tolist())} in {self.ours.title}."
            )
        return rows

    def _by_position(self) -> np.ndarray:
        """Row for row, unless the sizes differ or their index is one of our labels reordered."""
        ours, theirs = self.ours, self.theirs
        if ours.size != theirs.size:
            raise self._refusal(
                f"There are {ours.size} rows in {ours.title} and {theirs.size} in {theirs.title}, "
                "and no coordinate names them in both. Give both one to match them by."
            )
        if theirs.index is not None and (index := theirs[theirs.index]).dtype.kind not in "iuf":
            for name in ours.labels:
                if not index.equals(ours[name]) and set(index) == set(ours[name]):
                    raise self._refusal(
                        f"{theirs.title} is labelled as the coordinate {name!r} is, but in another "
                        f"order. Match them by that with .rename({{{theirs.index!r}: {name!r}}})."
                    )
        return np.arange(ours.size)

    def _confirmed(self, rows: np.ndarray, evidence: str, against: list[Hashable]) -> np.ndarray:
        """`rows`, unless the labels of some name speak `against` the `evidence` for them."""
        if against:
            raise self._refusal(
                f"The rows of {self.ours.title} and {self.theirs.title} cannot be paired by "
                f"{evidence}, since their coordinate {against[0]!r} then differs. Make the one "
                "that identifies them the index of both, and drop the other."
            )
        return rows

    def _require_unique(self, side: Rows, name: Hashable) -> None:
        if not (labels := side[name]).is_unique:
            raise self._refusal(
                f"{side.title} has several rows for {name} {shown(labels[labels.duplicated()][0])}"
                ", so they cannot be paired. Keep one, or average them."
            )

    def _require_partners(self, name: Hashable, only_ours: pd.Index, only_theirs: pd.Index) -> None:
        sides = (self.ours, only_ours), (self.theirs, only_theirs)
        alone = [f"Only in {side.title}: {shown(own.tolist())}." for side, own in sides if own.size]
        if alone:
            raise self._refusal(
                f"Some samples are not paired by {name!r}. {' '.join(alone)} Keep those that both "
                "have."
            )

    def _refusal(self, message: str) -> SpectraxError:
        return self.error(f"{message} {self.advice}".rstrip())


def tells_apart(labels: Collection[Any]) -> bool:
    """Whether labels identify things unasked, which only text with no repeats does."""
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)


def order_of_names(wanted: Sequence[Hashable], given: Sequence[Hashable]) -> list[int] | None:
    """Where `given` has each of the `wanted` names, or None unless it has just those."""
    if len(given) != len(wanted) or set(given) != set(wanted):
        return None
    return [given.index(name) for name in wanted]


def spelled_as(name: str, known: Sequence[str]) -> str | None:
    """The only one of the `known` names that is `name` in some letter case."""
    alike = [one for one in known if one.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


def identifiers_as_text(labels: np.ndarray) -> np.ndarray:
    """As a text file holds them, with "" for none."""
    return np.array([_as_text(label) for label in labels.ravel()], object)


def _as_text(label: Any) -> str:
    # A column of whole numbers with a gap in it has been read as floats.
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return "" if pd.isna(label) else str(label).strip()
