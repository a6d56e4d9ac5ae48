"""What a model remembers of its moves to other instruments."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.errors import DataError


class Move(NamedTuple):
    """One transfer. Its correction of the spectra is a step of the model's pipeline.

    For each response, `errors` is the RMS difference for standards that were left out, and `slope`
    and `bias` correct the predictions.
    """

    method: str
    standards: int
    errors: list[float] | None = None
    slope: list[float] | None = None
    bias: list[float] | None = None

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def describe(self) -> str:
        held = {
            "slope": self.slope,
            "bias": self.bias,
            "RMS difference of those left out": self.errors,
        }
        figures = [
            f"{label} {', '.join(f'{value:.4g}' for value in values)}"
            for label, values in held.items()
            if values is not None
        ]
        text = f"by {self.method} from {self.standards} standard{'s' if self.standards > 1 else ''}"
        return f"{text} ({'; '.join(figures)})" if figures else text


def corrected(values: Any, moves: Iterable[Move], with_bias: bool = True) -> Any:
    """(..., response) predictions after the slope and bias of each move that has them."""
    for move in moves:
        if move.slope is not None:
            values = values * np.array(move.slope) + with_bias * np.array(move.bias)
    return values


def widened(margin: np.ndarray, coverage: float, moves: Iterable[Move]) -> np.ndarray:
    """An interval's half width with the error of each move, taken as normal and independent."""
    for move in moves:
        from scipy.special import stdtrit

        if move.errors is None:
            raise DataError(
                "The error of this model's transfer is unknown, because it could not spare a "
                "standard to test it on. For intervals, transfer it with more standards."
            )
        factor = stdtrit(move.standards - 1, (1 + coverage) / 2)
        margin = np.hypot(margin, factor * np.array(move.errors))
    return margin
