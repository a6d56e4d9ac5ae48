"""Along which dimension of an array the bands run, and where their centres are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectrax.axis.names import axis_word, names_axis_vector
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.finder import FEWEST_BARE_BANDS, Table, find_bands
from spectrax.io.bands.headings import families
from spectrax.io.header_vocabulary import names_other_series
from spectrax.io.workspaces.named_array import Array

_SETTLE = 'layout="rows" if each row is a spectrum, or layout="columns" if each column is'
_SETTLE_CUBE = "the position of the bands as dim=0, 1 or 2"
_CLEARLY = 2.0


@dataclass(frozen=True)
class ArrayAxis:
    """The `position` of the bands among an array's dimensions, and their centres.

    `text` is what the file says of them, `source` the vector that gave them, and `doubt` what to
    warn of.
    """

    position: int
    centres: np.ndarray | None = None
    text: str = ""
    source: Array | None = None
    doubt: str = ""
    in_first: bool = False  # the centres are the array's first row or column


def stated_axes(array: Array, others: Sequence[Array]) -> list[ArrayAxis]:
    """Each axis that the file offers for an array, of the best kind that it has."""
    if array.centres is not None and array.bands is not None:
        return [ArrayAxis(array.bands, array.centres, array.axis_text)]
    positions = range(len(array.shape)) if array.bands is None else [array.bands]
    last = len(array.shape) - 1
    for least in (scoring.CERTAIN, scoring.CONVINCING, scoring.LIKELY):
        for position in reversed(positions):
            if found := _centres_in_labels(array.headings.get(position), least):
                return [ArrayAxis(position, *found)]
    named, unnamed = [], []
    for other in others:
        for position in positions:
            if other.shape == (array.shape[position],) and other is not array:
                if names_axis_vector(other.short_name) and (found := _centres_in(other)):
                    named.append(ArrayAxis(position, *found, other))
                elif found := _passes_for_axis(other):
                    doubt = (
                        f"{other.name!r} was taken for the band centres, from its values alone. "
                        f"Give dim={other.name!r} to confirm."
                    )
                    unnamed.append(ArrayAxis(position, *found, other, doubt))
    named = [bands for bands in named if not _only_counts(bands.centres)] or named
    if unnamed and last == 1 and array.bands is None:
        # Sorted reference values look like an axis too.
        smooth = _smooth_along(array)
        unnamed = [bands for bands in unnamed if smooth in (None, bands.position)]
    # Less telling names count only for columns: those of rows are mostly the samples' numbers.
    least = scoring.SERIAL if array.shape[last] >= FEWEST_BARE_BANDS else scoring.POSSIBLE
    if (
        not named
        and last in positions
        and (found := _centres_in_labels(array.headings.get(last), least))
    ):
        doubt = f"The column names of {array} were taken for band centres. Give {_SETTLE}."
        return [ArrayAxis(last, *found, doubt=doubt if array.bands is None else "")]
    return named or unnamed


def axis_of_array(
    array: Array, others: Sequence[Array], dim: str | int | None, layout: str | None
) -> ArrayAxis:
    """`dim` names the vector of centres or gives the bands' position; `layout` does so in words."""
    ndim = len(array.shape)
    position = {None: None, "rows": ndim - 1, "columns": 0}[layout]
    if str(dim) in map(str, range(-ndim, ndim)):
        dim, position = None, int(str(dim)) % ndim
    if position is not None and position != array.bands:
        array = replace(array, bands=position, centres=None)
    found = stated_axes(array, others) if dim is None else _axes_from_dim(array, others, str(dim))
    if len({bands.position for bands in found}) > 1 and len({b.source for b in found}) == 1:
        settle = _SETTLE if ndim == 2 else _SETTLE_CUBE
        raise FileError(f"The band centres fit {array} in more than one way. Give {settle}.")
    if not all(_agree(found[0], other) for other in found[1:]):
        names = dict.fromkeys(bands.source.name for bands in found if bands.source)
        raise FileError(f"The axis of {array} could be any of {listed(names)}. Choose with dim=.")
    if found:
        return found[0]
    if ndim == 2 and (inside := _axis_in_first_line(array)):
        return inside
    if array.bands is not None or ndim == 1:
        return ArrayAxis(array.bands or 0)
    return _bare_table_axis(array, others) if ndim == 2 else _bare_cube_axis(array, others)


def _axes_from_dim(array: Array, others: Sequence[Array], dim: str) -> list[ArrayAxis]:
    positions = range(len(array.shape)) if array.bands is None else [array.bands]
    fitting = [
        ArrayAxis(position, found[0], found[1], other)
        for other in others
        for position in positions
        if other.shape == (array.shape[position],) and other is not array
        if (found := (other.values, other.short_name) if other.is_numeric else _centres_in(other))
    ]
    if chosen := [b for b in fitting if b.source and dim in (b.source.name, b.source.short_name)]:
        return chosen
    raise ArgumentError(
        f"dim must be the position of the bands in {array}, from 0, or name a vector of their "
        f"centres; got {dim!r}. The vectors that fit are: "
        f"{listed(bands.source.name for bands in fitting[:20] if bands.source)}."
    )


def _agree(first: ArrayAxis, other: ArrayAxis) -> bool:
    """Whether two vectors give one axis, so that it does not matter which is taken."""
    assert first.centres is not None
    assert other.centres is not None
    return first.position == other.position and (
        np.array_equal(first.centres, other.centres)
        # In two units. Two calibrations of one instrument are as close, and are not the same axis.
        or (
            scoring.is_same_axis(first.centres, other.centres)
            and not np.allclose(first.centres, other.centres, rtol=0.01, atol=0)
        )
    )


def _centres_in(vector: Array) -> tuple[np.ndarray, str] | None:
    if not vector.is_numeric:
        return _centres_in_labels(vector.values, scoring.POSSIBLE)
    values = vector.values.astype(np.float64)
    if np.unique(values).size < max(2, 0.9 * values.size) or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    in_order = (
        (steps > 0).all() or (steps < 0).all() or scoring.strength(values) >= scoring.POSSIBLE
    )
    name = vector.short_name
    return (values, f"{name} cm-1" if "raman" in name.lower() else name) if in_order else None


def _centres_in_labels(labels: np.ndarray | None, least: float) -> tuple[np.ndarray, str] | None:
    if labels is None or labels.dtype.kind not in "UO":
        return None
    for bands in families(labels.tolist(), ".")[:1]:
        if len(bands) == labels.size and bands.strength >= least:
            return bands.values, f"{axis_word(bands.prefix)} {bands.unit or ''}"
    return None


def _only_counts(values: np.ndarray | None) -> bool:
    return (
        values is not None
        and scoring.strength(values) <= scoring.COUNTER
        and values.min() in (0, 1)
    )


def _passes_for_axis(vector: Array) -> tuple[np.ndarray, str] | None:
    """The centres in a vector whose name says nothing, if its values leave little doubt."""
    if vector.is_column or names_other_series(vector.short_name):
        return None
    found = _centres_in(vector)
    likely = found and scoring.strength(found[0]) >= scoring.LIKELY and found[0].min() >= 100
    return found if likely else None


def _axis_in_first_line(array: Array) -> ArrayAxis | None:
    """As in [wavelengths, spectra], which MATLAB's users often save."""
    found = []
    for position in (0, 1) if array.bands is None else (array.bands,):
        if array.shape[1 - position] < 2:
            continue
        lines = array.values[:2] if position else array.values[:, :2].T
        if find_bands(Table.of_numbers(list(lines)), "columns") and _smooth_along(array) in (
            None,
            position,
        ):
            line = "row" if position else "column"
            doubt = f"The first {line} of {array} was taken for the band centres, from its values."
            found.append(ArrayAxis(position, lines[0], doubt=doubt, in_first=True))
    return found[0] if len(found) == 1 else None


def _bare_table_axis(array: Array, others: Sequence[Array]) -> ArrayAxis:
    """Spectra are rows by custom, are smooth, and have one reference value each."""
    rows, columns = array.shape
    lengths = {other.shape[0] for other in others if other.shape != array.shape}
    lengths |= {other.shape[-1] for other in others if other.shape != array.shape}
    by_row, by_column = rows in lengths, columns in lengths
    smooth = _smooth_along(array)
    if smooth == 0 or (by_column and not by_row and smooth is None):
        raise FileError(
            f"{array} has no band centres, and its spectra seem to be its columns. Give {_SETTLE}."
        )
    if by_row and not by_column and smooth == 1:
        return ArrayAxis(1)
    doubt = f"{array} has no band centres, so each row was taken for a spectrum. Give {_SETTLE}."
    return ArrayAxis(1, doubt=doubt)


def _smooth_along(array: Array) -> int | None:
    """The dimension along which a matrix is clearly smoother, as spectra are, if either."""
    corner = np.asarray(array.values[:512, :512], np.float64)
    down, across = scoring.roughness(corner), scoring.roughness(corner.T)
    return 0 if down * _CLEARLY < across else 1 if across * _CLEARLY < down else None


def _bare_cube_axis(array: Array, others: Sequence[Array]) -> ArrayAxis:
    """A map of the pixels, such as their classes, shows which two dimensions are the image."""
    shape, maps = array.shape, {other.shape for other in others}
    fits = [at for at in range(3) if shape[:at] + shape[at + 1 :] in maps]
    if len(fits) == 1:
        return ArrayAxis(fits[0])
    if shape[0] != shape[1] == shape[2]:
        raise FileError(
            f"{array} has no band centres, and its bands may come first. Give {_SETTLE_CUBE}."
        )
    doubt = f"{array} has no band centres, so its bands were taken to be last. Give {_SETTLE_CUBE}."
    return ArrayAxis(2, doubt=doubt)
