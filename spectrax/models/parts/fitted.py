"""What a method has learned: the part of a model that differs from kind to kind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spectrax.engine.threads import one_blas_thread
from spectrax.engine.tiles import TILE_VALUES
from spectrax.models.parts.inputs import Inputs, Treated
from spectrax.models.parts.stored import Part

_MOST_ROWS = 2048
# The squares of larger values would overflow.
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Fitted(Part):
    """A kind adds its fields and, if it predicts, `predict`."""

    def predict(self, x: np.ndarray) -> np.ndarray:
        """(spectra, columns) from complete, pre-treated float64 spectra on the used bands."""
        raise NotImplementedError

    def predict_spectra(self, treated: Treated, inputs: Inputs, width: int) -> Any:
        """`predict` for spectra of any shape, with NaN for incomplete ones. Lazy if they are."""
        return map_complete(self.predict, treated, inputs.used, width)

    def require_savable(self) -> None:
        """Raise if it holds more than numbers."""

    @property
    def chosen_count(self) -> int | None:
        """The count that cross-validation chose, where that is not the model's components."""
        return None

    @property
    def threshold(self) -> float | None:
        """For classes: where no column reaches this, the answer is "none of these"."""
        return None


def map_complete(
    function: Callable[[np.ndarray], np.ndarray], treated: Treated, used: np.ndarray, width: int
) -> Any:
    """`function` of the spectra that have all the `used` bands, and NaN for the others."""
    return treated.map(partial(_in_tiles, function, used, width), width, used)


def _in_tiles(
    function: Callable[[np.ndarray], np.ndarray], used: np.ndarray, width: int, table: np.ndarray
) -> np.ndarray:
    """A few spectra at a time, however large the block."""
    result = np.full((len(table), width), np.nan)
    step = min(max(1, TILE_VALUES // table.shape[1]), _MOST_ROWS)
    with one_blas_thread():
        for start in range(0, len(table), step):
            tile = table[start : start + step].compress(used, axis=1).astype(np.float64)
            if (complete := (np.abs(tile) < _LARGEST).all(axis=1)).any():
                result[start : start + step][complete] = function(tile[complete])
    return result
