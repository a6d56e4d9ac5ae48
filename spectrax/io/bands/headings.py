"""Band centres in labels such as 1100, X1100, spc.1100, 1100nm and 1100,5."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spectrax.axis.names import axis_unit, axis_word, names_axis, unit_in
from spectrax.io.bands import scoring
from spectrax.io.cells import TWO_WAYS, number, usual_numbers
from spectrax.io.file_labels import names_other_series

# How a label begins where its unit does not show that it is a band's.
SPELLED_OUT = ("wavelength ", "wavenumber ", "band ")
_NUMBER = r"\d++(?:[.,]\d++)?+(?:[eE][-+]?\d{1,3}+(?!\d))?+"
_WITH_UNIT = re.compile(rf"(?<![\d.,])({_NUMBER})(?=[ _.]?(?:nm|[uµμ]m|cm-1)\b)", re.IGNORECASE)
_ANY_NUMBER = re.compile(rf"({_NUMBER})")
_R_NAME = re.compile(r"[xX]\d+_\d+")  # janitor's spelling of 1100.5
_VALUE_UNITS = re.compile(r"(.*?) \[(.*)\]", re.DOTALL)
_BAND_PREFIX = re.compile(r"(?:x|v|b|bands?|spc|spec\w*|nir|ch|channel|var|px|pixel)?", re.I)
_BAND_COUNT = re.compile(r"(?i)(band\W?)\d+")
_LONGEST_LABEL = 200
_FEWEST_NUMBERED_COLUMNS = 20


@dataclass
class BandLabels:
    """Labels that differ only in their number, with the position of each among its cells."""

    prefix: str
    suffix: str
    positions: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def name(self) -> str:
        """What the labels call the spectra, as in reflectance_1100."""
        text = self.prefix + " " + (self._split_suffix[0] if self.unit is None else "")
        text = re.sub(r"(?i)\b(?:wavelength|wavenumber|band) +$", "", text)
        return text.strip(" _.-:()[]#")

    @property
    def _split_suffix(self) -> tuple[str, str | None]:
        found = _VALUE_UNITS.fullmatch(self.suffix)
        if found is None or (not found[1] and unit_in(found[2]) and not self.prefix):
            return self.suffix, None
        return found[1], found[2]

    @property
    def value_units(self) -> str | None:
        return self._split_suffix[1]

    @property
    def unit(self) -> str | None:
        suffix = self._split_suffix[0]
        stated = axis_unit(suffix) if suffix.startswith(" ") else None
        if self.prefix.endswith(SPELLED_OUT):
            stated = stated or suffix.strip() or None
        return stated or unit_in(suffix) or unit_in(self.prefix)

    @property
    def has_band_prefix(self) -> bool:
        prefix = self.prefix.strip(" _.-#")
        return bool(_BAND_PREFIX.fullmatch(prefix) or names_axis(prefix) or self.unit)

    @property
    def strength(self) -> float:
        found = scoring.strength(self.values, self.labels)
        if not found and scoring.passes_zero(self.values):
            found = scoring.SERIAL
        if self.unit or self.prefix.lower().endswith(SPELLED_OUT):
            # One "SWIR 1450 nm" among other columns is a measurement, not a spectrum.
            return scoring.CERTAIN if len(self) > 2 or not self.name else scoring.NO_AXIS
        if axis_word(self.prefix) and found > scoring.COUNTER:
            return scoring.CERTAIN
        if len(self) < 3 or names_other_series(self.prefix):
            return scoring.NO_AXIS
        # A number between letters, as in DM9057A, is part of a code.
        in_code = self.prefix[-1:].isalpha() and self.suffix[:1].isalpha()
        if (found <= scoring.SERIAL or in_code) and not self.has_band_prefix:
            return found if len(self) >= _FEWEST_NUMBERED_COLUMNS else scoring.NO_AXIS
        return found

    def without_strays(self) -> "BandLabels":
        """Without the years and codes at either end of a header. A unit shows that none is one."""
        if self.unit or not np.isfinite(self.values).all():
            return self
        return self.without(scoring.strays(np.array(self.positions), self.values))

    def without(self, dropped: np.ndarray) -> "BandLabels":
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped).tolist()
        return replace(
            self,
            positions=[self.positions[i] for i in kept],
            labels=[self.labels[i] for i in kept],
            numbers=[self.numbers[i] for i in kept],
            values=self.values[kept],
        )


def families(cells: Sequence[str], decimal: str) -> list[BandLabels]:
    """The cells that hold a number, grouped by the text around it, largest group first."""
    groups: dict[tuple[str, str], BandLabels] = defaultdict(lambda: BandLabels("", ""))
    for position, cell in enumerate(cells):
        if parts := _split_label(cell.strip(), decimal):
            prefix, digits, suffix = parts
            # "Band 7 (412.5 nm)" and "Band 8 (415.1 nm)" belong together.
            key = prefix and _BAND_COUNT.sub(r"\1", prefix).lower(), suffix.lower()
            if not (bands := groups[key]).positions:
                bands.prefix, bands.suffix = prefix if key[0] == prefix.lower() else "", suffix
            bands.positions.append(position)
            bands.labels.append(cell)
            bands.numbers.append(digits)
    for bands in groups.values():
        bands.values = _values(bands.numbers, decimal, bare=not bands.prefix)
    return sorted(groups.values(), key=len, reverse=True)


def largest_family(cells: list[str], decimal: str) -> BandLabels:
    """The first of the `families`, or an empty one. Cells that repeat are looked at once."""
    codes, distinct = pd.factorize(np.array(cells, object))
    counts = np.bincount(codes)
    groups = families(distinct.tolist(), decimal) or [BandLabels("", "")]
    bands = max(groups, key=lambda group: counts[group.positions].sum())
    members = np.full(distinct.size, -1)
    members[bands.positions] = np.arange(len(bands))
    positions = np.flatnonzero(members[codes] >= 0)
    at = members[codes[positions]]
    labels, numbers = (
        np.array(texts, object)[at].tolist() for texts in (bands.labels, bands.numbers)
    )
    return BandLabels(
        bands.prefix, bands.suffix, positions.tolist(), labels, numbers, bands.values[at]
    )


def labels_at(cells: Sequence[str], positions: Sequence[int], decimal: str) -> BandLabels | None:
    """These cells as one set of bands, whatever their words, if each has a number."""
    labels = [cells[position] for position in positions]
    groups = families(labels, decimal)
    if sum(map(len, groups)) < len(labels):
        return None
    numbers = dict(pair for g in groups for pair in zip(g.positions, g.numbers, strict=True))
    texts = [numbers[at] for at in range(len(labels))]
    values = _values(texts, decimal, bare=not groups[0].prefix)
    if not np.isfinite(values).all():
        return None
    # One label with a unit must not lend it to labels in another.
    alike = len({group.unit for group in groups} - {None}) < 2
    prefix, suffix = (groups[0].prefix, groups[0].suffix) if alike else ("", "")
    return BandLabels(prefix, suffix, list(positions), labels, texts, values)


def _split_label(cell: str, decimal: str) -> tuple[str, str, str] | None:
    """The text before the number of a band, the number, and the text after it."""
    if len(cell) > _LONGEST_LABEL or not _ANY_NUMBER.search(cell):
        return None
    if number(cell, decimal) is not None:
        return "", cell, ""
    if _R_NAME.fullmatch(cell):
        return cell[0], cell[1:].replace("_", "."), ""
    stop = cell.rfind(" [") if cell.endswith("]") else -1
    head = cell if stop < 0 else cell[:stop]
    numbers = list(_ANY_NUMBER.finditer(head))
    if not numbers:
        return None
    found = _WITH_UNIT.search(head) or max(numbers[::-1], key=lambda n: len(n[1]) > 2)
    return cell[: found.start()], found[1], cell[found.end() :]


def _values(numbers: list[str], decimal: str, bare: bool) -> np.ndarray:
    """Headers often keep a point where the values have commas, so either mark may be decimal."""
    if (usual := usual_numbers(numbers, decimal)) is not None:
        return usual
    other = "." if decimal == "," else ","
    thousands = bare and all(
        TWO_WAYS.fullmatch(n) for n in numbers if other in n and decimal not in n
    )
    marks = (decimal, other) if thousands else (other, decimal)
    values = []
    for text in numbers:
        first, second = marks if other in text and decimal not in text else (decimal, other)
        parsed = number(text, first)
        values.append(number(text, second) if parsed is None else parsed)
    return np.array(values, dtype=np.float64)
