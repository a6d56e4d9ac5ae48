"""Naming the few spectra or reference values that spoil a whole calibration."""

from dataclasses import replace

import numpy as np

from spectrax.base.checks import listed
from spectrax.base.errors import warn
from spectrax.labels.join import Rows
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.parts.targets import Responses
from spectrax.models.parts.validation import robust_z
from spectrax.models.parts.whole import Parts

# Clean data reach 16, or 23 where a kernel extrapolates. A slipped decimal point mostly gives 38.
_GROSS_Z = 25
# A small table absorbs much of a slip, so less will do where the value is ten times off.
_SLIP_Z, _SLIP_DECADES = 7, 0.15
_MOST_NAMED = 12


def with_doubts_told(parts: Parts, training: TrainingSet) -> Parts:
    """Warn of what the figures of a finished model hide. Its summary repeats any gross errors."""
    validation = parts.validated()
    validation.warn_of_unpredicted_classes()
    if not isinstance(validation.target, Responses):
        return parts
    predicted = validation.cross_validated if validation.folds else validation.fitted
    assert predicted is not None
    measured, doubts = validation.measured, []
    scores, squares = robust_z(measured, predicted), np.nan_to_num(predicted - measured) ** 2
    with np.errstate(all="ignore"):
        are_tenfold = np.abs(np.abs(np.log10(measured / predicted)) - 1) < _SLIP_DECADES
    limits = np.where(are_tenfold, _SLIP_Z, _GROSS_Z)
    for column, name in enumerate(validation.target.columns):
        z, own = scores[:, column], squares[:, column]
        # A gross error also pulls the predictions of sound samples away, but by far less.
        gross = z > np.maximum(limits[:, column], np.nanmax(z) / 3)
        # Where many are that far out, or they hardly raise the error, the tail is simply long.
        if are_few(gross) and own[gross].sum() > own[~gross].sum():
            rows = np.flatnonzero(gross)[np.argsort(-z[gross])]
            who, call = named(training, rows)
            worst = rows[0], column
            doubts.append(
                f"The {name} of {who} lies far from its prediction ({measured[worst]:.4g} against "
                f"{predicted[worst]:.4g}, which is {z[rows[0]]:.0f} robust standard deviations), "
                f"and may spoil the whole model. Check the value and the spectrum, or fit again "
                f"on {call}."
            )
    for doubt in doubts:
        warn(doubt)
    return replace(parts, validation=replace(validation, doubt=" ".join(doubts) or None))


def are_few(marked: np.ndarray) -> bool:
    """Whether some spectra are marked, but so few that they are exceptions."""
    return bool(0 < marked.sum() <= max(1, marked.size // 10))


def named(training: TrainingSet, rows: np.ndarray) -> tuple[str, str]:
    """Words for these rows as the user knows them, and the call that leaves them out."""
    given, positions = training.given, training.rows[rows]
    dims = [dim for dim in given.dims if dim != training.axis.dim]
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    if len(dims) > 1:
        places = np.unravel_index(positions[:_MOST_NAMED], [given.sizes[dim] for dim in dims])
        pixels = ", ".join(str(tuple(place)) for place in np.transpose(places).tolist())
        return f"the spectra at ({listed(dims)}) = {pixels}{more}", "y with NaN at those positions"
    (dim,), labels = dims, Rows.along("", given, dims[0])
    names = [n for n in labels.labels if n not in training.not_samples and labels.names_samples(n)]
    # Names are better than row numbers, and the index is better than another coordinate.
    name = min(names, key=lambda n: (labels.counts_rows(n), n != dim), default=None)
    shown = positions[:_MOST_NAMED]
    who = f"the spectrum at position {listed(shown.tolist())}"
    if name is not None:
        who = f"{name} {listed(dict.fromkeys(labels[name][shown].tolist()))}"
    way, which = "isel", shown.tolist()
    index = given.indexes.get(dim)
    if index is not None and index.is_unique and index.inferred_type in ("string", "integer"):
        way, which = "sel", index[shown].tolist()
    return who + more, f"spectra.drop_{way}({{{dim!r}: {which}}})"
