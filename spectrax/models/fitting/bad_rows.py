"""Naming the few spectra or reference values that spoil a whole calibration."""

from dataclasses import replace

import numpy as np

from spectrax.base.checks import first_few, listed
from spectrax.base.errors import warn
from spectrax.labels.join import Rows
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.parts.targets import Responses
from spectrax.models.parts.validation import Validation, robust_z
from spectrax.models.parts.whole import Parts

# Clean data reach 16, or 23 where a kernel extrapolates. A slipped decimal point mostly gives 38.
_GROSS_Z = 25
# A small table absorbs much of a slip, so less will do for a value ten times off, or a 0.
_SLIP_Z, _SLIP_DECADES = 7, 0.3
# Twice that of normal errors.
_WIDEST_NINTH_DECILE = 3.3
_MOST_NAMED = 12


def with_doubts_told(parts: Parts, training: TrainingSet) -> Parts:
    """Warn of what the figures of a finished model hide. Its summary repeats any gross errors."""
    validation = parts.validated()
    validation.warn_of_unpredicted_classes()
    doubt = " ".join(told_gross_errors(validation, training)) or None
    return replace(parts, validation=replace(validation, doubt=doubt))


def told_gross_errors(validation: Validation, training: TrainingSet) -> list[str]:
    """Warn of each response that has any, and give those sentences."""
    if not isinstance(validation.target, Responses):
        return []
    held_out = validation.cross_validated if validation.folds else validation.fitted
    assert held_out is not None
    # With one split, most spectra are never held out. Their residuals have a scale of their own.
    # A flexible model fits them so closely that they count only beyond the spread of y.
    tries = [(held_out, 0.0)]
    if (untested := np.isnan(held_out)).any():
        tries.insert(0, (np.where(untested, validation.fitted, np.nan), 1.0))
    doubts = []
    for column, name in enumerate(validation.target.columns):
        measured = validation.measured[:, column]
        for predictions, least in tries:
            predicted = predictions[:, column]
            z = robust_z(measured, predicted)
            # Where most values are the same, as zeros may be, a flexible model is exact for those.
            z /= max(1, np.nanquantile(z, 0.9, method="lower") / _WIDEST_NINTH_DECILE)
            z[abs(predicted - measured) < least * measured.std()] = 0
            if (rows := _gross(measured, predicted, z)).size:
                (who, call), worst = named(training, rows), rows[0]
                doubts.append(
                    f"The {name} of {who} lies far from its prediction ({measured[worst]:.4g} "
                    f"against {predicted[worst]:.4g}, which is {z[worst]:.0f} robust standard "
                    "deviations), and may spoil the whole model. Check the value and the spectrum. "
                    f"To leave it out, erase the value, or fit again on {call}."
                )
                warn(doubts[-1])
                break
    return doubts


def _gross(measured: np.ndarray, predicted: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The rows of gross errors, worst first."""
    with np.errstate(all="ignore"):
        are_tenfold = np.abs(np.abs(np.log10(measured / predicted)) - 1) < _SLIP_DECADES
    limits = np.where(are_tenfold | (measured == 0), _SLIP_Z, _GROSS_Z)
    # A gross error also pulls the predictions of sound samples away, but by far less.
    gross = z > np.maximum(limits, np.nanmax(z) / 3)
    squares = np.nan_to_num(predicted - measured) ** 2
    # Where many are that far out, or they hardly raise the error, the tail is simply long.
    gross &= are_few(gross) and squares[gross].sum() > squares[~gross].sum()
    return np.flatnonzero(gross)[np.argsort(-z[gross])]


def are_few(marked: np.ndarray) -> bool:
    """Whether some spectra are marked, but so few that they are exceptions."""
    return bool(0 < marked.sum() <= max(1, marked.size // 10))


def named(training: TrainingSet, rows: np.ndarray) -> tuple[str, str]:
    """Words for these rows as the user knows them, and the call that leaves them out."""
    given, positions = training.given, training.rows[rows]
    dims = [dim for dim in given.dims if dim != training.axis.dim]
    if len(dims) > 1:
        places = np.transpose(np.unravel_index(positions, [given.sizes[dim] for dim in dims]))
        pixels = first_few(list(map(tuple, places.tolist())), _MOST_NAMED)
        return f"the spectra at ({listed(dims)}) = {pixels}", "y with NaN at those positions"
    (dim,), labels = dims, Rows.along("", given, dims[0])
    names = [n for n in labels.labels if n not in training.not_samples and labels.names_samples(n)]
    # Names are better than row numbers, and the index is better than another coordinate.
    name = min(names, key=lambda n: (labels.counts_rows(n), n != dim), default=None)
    who = f"the spectrum at position {first_few(positions.tolist(), _MOST_NAMED)}"
    if name is not None:
        distinct = [*dict.fromkeys(labels[name][positions].tolist())]
        who = f"{name} {first_few(distinct, _MOST_NAMED, repr)}"
    way, which = "isel", positions.tolist()
    index = given.indexes.get(dim)
    if index is not None and index.is_unique and index.inferred_type in ("string", "integer"):
        way, which = "sel", index[positions].tolist()
    return who, f"spectra.drop_{way}({{{dim!r}: {which}}})"
