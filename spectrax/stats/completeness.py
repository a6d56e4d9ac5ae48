"""Which spectra have every band, and what to say of those that do not."""

import numpy as np

from spectrax.base.errors import DataError, warn


def complete_spectra(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the bands that any spectrum has, and of the spectra that have all of those."""
    finite = np.isfinite(table)
    if finite.size and finite.all():
        return np.ones(table.shape[1], bool), np.ones(len(table), bool)
    used = finite.any(axis=0)
    return used, (finite | ~used).all(axis=1) & used.any()


def count_non_empty(table: np.ndarray, complete: np.ndarray) -> int:
    """How many spectra hold any value, given a mask of some that are known to."""
    return int(complete.sum() + np.isfinite(table[~complete]).any(axis=1).sum())


def warn_left_out(kept: int, non_empty: int) -> None:
    """Empty spectra, such as a masked background, are nobody's loss and do not count."""
    if kept < non_empty:
        warn(
            f"{non_empty - kept} of {non_empty} spectra were left out because they miss bands that "
            "others have, before or after the pre-treatment. If a few bands are to blame, remove "
            "them with drop_bands or crop."
        )


def too_few_spectra(what: str, needed: int, valid: int, total: int) -> DataError:
    verb = "is" if valid == 1 else "are"
    noun = "spectrum" if needed == 1 else "spectra"
    message = f"{what} needs at least {needed} valid {noun}, but there {verb} {valid}."
    if valid < total:
        message += (
            f" Another {total - valid} have missing bands; if a few bands are to blame, remove "
            "them with drop_bands or crop."
        )
    return DataError(message)
