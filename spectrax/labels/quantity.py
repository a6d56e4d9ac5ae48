"""Which quantity the values of spectra are, and whether their scale is plausible."""

import re
from dataclasses import dataclass
from statistics import median
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.names import is_percent, whole_words
from spectrax.base.arrays import result_dtype

# Comparisons with a reference, which a table's heading can name its spectra after.
RATIOS = ("absorbance", "reflectance", "transmittance", "kubelka_munk")
# Where a file has several variables of spectra, one with exactly such a name is its product.
PRODUCT_NAMES = ("reflectance", "absorbance", "transmittance", "radiance", "spectra", "rrs", "rfl")
# Percent for fractions is a factor of 100. Samples of one kind differ by far less than this.
OTHER_SCALE = 20

_FRACTIONAL = ("reflectance", "transmittance")
_IN_SAVED_MODELS = ("absorbance", "reflectance", "radiance", "counts")
# Reflectance and absorbance lie under this, and percent and counts above it.
_LARGEST_FRACTION = 2
_LARGEST_PERCENT = 150

# The first row that fits decides: "abs. reflectance" is reflectance, "reflected radiance" is
# radiance, and the logarithm of reflectance has no name of its own.
_VOCABULARY = [
    (name, whole_words(words))
    for name, words in (
        ("absorbance", r"absorbance|log\w*\W*1\s*/\s*(?:[rt]|refl\w*|transm\w*)\)?"),
        ("absorbance", r"-log(?:10)?[ _(]*(?:refl|transm)\w*\)?"),
        ("", r"log(?:10|arithm)?[ _(]*(?:of +)?(?:refl|transm)\w*"),
        ("reflectance", r"(?<!1/)reflectance"),
        ("radiance", r"radiances?"),
        ("counts", r"counts|digital.numbers?"),
        ("reflectance", r"(?<!1/)refl\w*|rfl|% ?r|r ?%|^r$|tgt\./ref"),
        ("absorbance", r"abs|absorb\w*|^a$"),
        ("transmittance", r"transm\w*|% ?t|t ?%|^t$"),
        ("kubelka_munk", r"kubelka.?munk|k-m"),
    )
]
# People call a file of counts "reflectance_01.asd".
_FILE_NAME = re.compile(
    r"(?<!\S)\S*\.(?:asd|sig|sed|txt|csv|spc|spa?|dpt|j?dx)\b\S*", re.IGNORECASE
)
# What people and steps call values that are no longer on the scale that they were measured on.
_TREATED = re.compile(
    r"derivative|[sr]nv|vsn|msc|pqn|detrend|continuum|baseline|normali[sz]ed|\blog", re.IGNORECASE
)
_FULL_WORDS = re.compile("(absorbance|reflectance|transmittance)", re.IGNORECASE)


def ratio_in(text: str) -> str | None:
    """Which of `RATIOS` a file's heading, title line or unit names, if any."""
    return _named_in(text, RATIOS) or None


def without_ratio(text: str) -> str:
    """What is left of a heading beside the words for `RATIOS`."""
    for name, words in _VOCABULARY:
        text = words.sub("", text) if name in RATIOS else text
    return text


@dataclass(frozen=True)
class Quantity:
    """What the labels of spectra say that their values are.

    `name` is what was measured or converted to, which a derivative of it still has, or "" if the
    `label` does not say. `recipe` holds the steps that they have been through.
    """

    name: str
    label: str
    recipe: str

    @classmethod
    def of(cls, spectra: xr.DataArray) -> Self:
        # Transforms keep the name, so it counts only where there is no long_name.
        label = str(spectra.attrs.get("long_name", spectra.name))
        # A variable's name may run words together, and one letter may stand for anything.
        words = _FULL_WORDS.sub(r" \1 ", label) if len(label) > 1 else ""
        name = _named_in(words, (*RATIOS, "radiance", "counts"))
        return cls(name, label, str(spectra.attrs.get("nir_recipe", "")))

    @property
    def saved_name(self) -> str:
        """The name as models remember and compare it, which is "" for the rarer quantities."""
        # Saved models hold "reflectance" for this label, and must not take it for a change.
        if re.search(r"^(?!.*absorbance).*-log[\W\d_]*reflectance", self.label.lower()):
            return ""
        return self.name if self.name in _IN_SAVED_MODELS else ""

    @property
    def is_treated(self) -> bool:
        """Whether a step has made something else of it. Each that does adds to the label."""
        return bool(self.recipe) and not re.fullmatch(r"(smoothed )*\w+", self.label.lower())

    @property
    def suits_absorbance(self) -> bool:
        """Whether it may be converted unasked: the label has the full word, and no doubt."""
        label = self.label.lower()
        is_certain = self.name in label and not re.search("absorb|log", label)
        return self.is_fractional and is_certain and not self.is_treated

    @property
    def is_fractional(self) -> bool:
        return self.name in _FRACTIONAL

    @property
    def rules_out_reflectance(self) -> bool:
        """Whether the label shows that a formula for reflectance would be misled."""
        is_converted = self.name in ("absorbance", "kubelka_munk")
        return is_converted or bool(_TREATED.search(self.label))


class Scale(NamedTuple):
    """How large spectra are: the median and the largest of their mean absolute values.

    A model saves the two as its `input_size`.
    """

    typical: float
    largest: float

    @classmethod
    def of(cls, table: np.ndarray, rows: np.ndarray | None = None) -> Self | None:
        """Of (spectra, bands), or its `rows`, without the empty or zero ones. None if all are."""
        from spectrax.kernels.scores import mean_sizes

        table = np.ascontiguousarray(table, result_dtype(table.dtype))
        sizes = mean_sizes(table, np.arange(len(table)) if rows is None else rows).tolist()
        sizes = [size for size in sizes if 0 < size < np.inf]
        return cls(median(sizes), max(sizes)) if sizes else None

    @property
    def is_of_fractions(self) -> bool:
        return self.typical <= _LARGEST_FRACTION

    def misfit(self, found: Self, may_be_dark: bool) -> Literal["larger", "smaller", ""]:
        """How `found` differs, if that is by too much for spectra on this scale.

        What `may_be_dark`, such as a block of an image, may be all background. That is small
        beside anything, so it counts only as fractions where percent or counts are expected.
        """
        if found.typical > max(OTHER_SCALE * self.typical, 2 * self.largest):
            return "larger"
        if may_be_dark and not found.largest < _LARGEST_FRACTION < self.typical:
            return ""
        return "smaller" if found.largest < self.typical / OTHER_SCALE else ""


def full_scale(units: Any) -> float:
    """The value of a perfect reflector in these units."""
    return 100.0 if is_percent(units) else 1.0


def excess_over_fractions(values: np.ndarray) -> int:
    """How many more of the values are too large for fractions than are not."""
    large, small = values > _LARGEST_FRACTION, values <= _LARGEST_FRACTION
    return int(np.count_nonzero(large) - np.count_nonzero(small))


def usual_percentage(name: str | None, values: np.ndarray) -> float | None:
    """A usual value of a reflectance or transmittance that can only be in percent, else None."""
    present = values[np.isfinite(values)]
    if name not in _FRACTIONAL or not present.size:
        return None
    usual = float(np.quantile(present, 0.75))
    return usual if _LARGEST_FRACTION < usual <= _LARGEST_PERCENT else None


def _named_in(text: str, among: tuple[str, ...]) -> str:
    """The first of the quantities `among` that the vocabulary finds in the text, or "" for none."""
    text = _FILE_NAME.sub("", text).strip()
    fitting = (name for name, words in _VOCABULARY if name in (*among, "") and words.search(text))
    return next(fitting, "")
