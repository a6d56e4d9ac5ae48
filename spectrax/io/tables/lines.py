"""The lines of a text, which stay in its bytes so that a large table needs no loop over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

_BLOCK_BYTES = 2**18  # stays in the processor's cache
_NEWLINE, _RETURN, _QUOTE, _SPACE = b'\n\r" '


@dataclass(frozen=True, eq=False)
class Lines(Sequence[str]):
    """Each runs from its start to its stop in the UTF-8 `data`."""

    data: bytes
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, data: bytes) -> Self:
        """With their endings, of whichever system."""
        ends = _places(data, _NEWLINE)
        returns = _places(data, _RETURN)
        alone = returns[_codes(data).take(returns + 1, mode="clip") != _NEWLINE]
        ends = np.sort(np.r_[ends, alone]) if alone.size else ends
        is_open = bool(data) and not data.endswith((b"\n", b"\r"))
        edges = np.concatenate([[0], ends + 1, [len(data)] * is_open]).astype(np.int32)
        return cls(data, edges[:-1], edges[1:])

    def __len__(self) -> int:
        return self.starts.size

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return list(Lines(self.data, self.starts[at], self.stops[at]))
        return self.data[self.starts.item(at) : self.stops.item(at)].decode()

    def __iter__(self) -> Iterator[str]:
        for start, stop in zip(self.starts.tolist(), self.stops.tolist(), strict=True):
            yield self.data[start:stop].decode()

    def stripped(self) -> "Lines":
        """Without their endings."""
        stops = self.stops
        for ending in (_NEWLINE, _RETURN):
            stops = stops - ((stops > self.starts) & (_codes(self.data)[stops - 1] == ending))
        return Lines(self.data, self.starts, stops)


@dataclass(frozen=True, eq=False)
class Records(Lines):
    """Lines of cells, and the places of all the `separators`.

    Each line has `counts` of those, from its `firsts` on. The count is -1 where one is in quotes.
    """

    separators: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray

    @classmethod
    def among(cls, lines: Lines, separator: str) -> Self | None:
        """None unless each line is a record, and ends as pandas expects."""
        data, starts, stops = lines.data, lines.starts, lines.stripped().stops
        quotes = _places(data, _QUOTE)
        if (quotes.searchsorted(stops) % 2).any():
            return None
        if (_codes(data)[lines.stops - 1] == _RETURN).any():
            return None
        separators = _places(data, ord(separator))
        firsts = separators.searchsorted(starts)
        counts = np.diff(firsts, append=separators.size)
        before = separators.searchsorted(quotes)
        counts[stops.searchsorted(quotes[::2][before[::2] != before[1::2]])] = -1
        return cls(data, starts, stops, separators, firsts, counts)

    def without(self, rows: Sequence[int]) -> Self:
        starts, stops, firsts, counts = (
            np.delete(each, rows) for each in (self.starts, self.stops, self.firsts, self.counts)
        )
        return type(self)(self.data, starts, stops, self.separators, firsts, counts)

    def may_be_empty(self, separator: str) -> np.ndarray:
        """For each line, whether its last cell may hold nothing."""
        last, before = (_codes(self.data).take(self.stops - n, mode="clip") for n in (1, 2))
        is_bare = (last == ord(separator)) | ((last == _QUOTE) & (before == _QUOTE))
        return (self.starts == self.stops) | is_bare | (last <= _SPACE) | (last > 127)

    def begin_with(self, text: str, rows: np.ndarray) -> np.ndarray:
        """Those of the `rows` that do."""
        for offset, code in enumerate(text.encode()):
            if rows.size:
                rows = rows[_codes(self.data).take(self.starts[rows] + offset, mode="clip") == code]
        return rows

    def column(self, rows: np.ndarray, column: int) -> str | None:
        """Its cells, each with a newline behind it. None unless all the rows plainly have one."""
        firsts, counts = self.firsts[rows], self.counts[rows]
        if counts.min() < column or not self.separators.size:
            return None
        starts = self.separators[firsts + column - 1] + 1 if column else self.starts[rows]
        following = self.separators.take(firsts + column, mode="clip")
        sizes = np.where(counts > column, following, self.stops[rows]) - starts + 1
        ends = sizes.cumsum(dtype=np.int32)
        places = np.repeat(starts - ends + sizes, sizes) + np.arange(ends[-1], dtype=np.int32)
        cells = _codes(self.data).take(places, mode="clip")
        cells[ends - 1] = _NEWLINE
        return cells.tobytes().decode()


def count_of(data: bytes, character: str) -> int:
    """As `bytes.count`, which takes several times as long."""
    return sum(int(np.count_nonzero(found)) for _, found in _matches(data, ord(character)))


def _codes(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8)


def _matches(data: bytes, code: int) -> Iterator[tuple[int, np.ndarray]]:
    for start in range(0, len(data) if code in data else 0, _BLOCK_BYTES):
        yield start, _codes(data)[start : start + _BLOCK_BYTES] == code


def _places(data: bytes, code: int) -> np.ndarray:
    parts = [found.nonzero()[0].astype(np.int32) + start for start, found in _matches(data, code)]
    return np.concatenate([np.empty(0, np.int32), *parts])
