"""What a model that `calibrate` chose remembers of the search."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.labels.responses import RESPONSE
from spectrax.labels.sample_table import numbered
from spectrax.models.parts.stored import (
    COLUMNS,
    SAMPLES,
    Entries,
    Layout,
    NotHeldError,
    On,
    Part,
    Unsaved,
)
from spectrax.models.parts.targets import Responses
from spectrax.models.parts.validation import Validation
from spectrax.pipeline.saved_format import Record


class Standing(NamedTuple):
    """A row of the leaderboard. `rmsecv` is a list for several responses."""

    recipe: str
    model: str
    settings: str
    accuracy_cv: float | None
    rmsecv: float | list[float]
    n_samples: int

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False)
class SearchRecord(Part):
    """All `trials`, best first, of which the first so many are `averaged`.

    The residuals of `held_out` give the intervals. `nested` is what searches without each
    spectrum predicted for it.
    """

    trials: Unsaved[list[Standing]]
    averaged: Unsaved[int]
    notes: Unsaved[list[str]]
    held_out: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None
    nested: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None

    def entries(self, layout: Layout) -> Entries:
        trials = [trial.stated() for trial in self.trials]
        search = {"trials": trials, "averaged": self.averaged, "notes": self.notes}
        return {"search": search}, super().entries(layout)[1]

    @classmethod
    def read(cls, record: Record, layout: Layout | None, /, **given: Any) -> Self:
        search = record.parameters["search"]
        trials = [Standing(**{"accuracy_cv": None} | row) for row in search["trials"]]
        return super().read(record, layout, **search | {"trials": trials})

    def leaderboard(self, validation: Validation) -> xr.Dataset:
        board = xr.Dataset(coords={"rank": numbered(len(self.trials), "rank")})
        for name in self.trials[0].stated():
            values = np.array([getattr(trial, name) for trial in self.trials])
            board[name] = ("rank", RESPONSE)[: values.ndim], values
        board["used"] = board["rank"] <= self.averaged
        board["rmsecv"].attrs = validation.figure("rmsecv").attrs
        if RESPONSE in board.dims:
            board.coords[RESPONSE] = validation.target.columns
        return board.assign_attrs(notes=" ".join([self._caveat(validation), *self.notes]))

    def nested_figures(self, validation: Validation) -> xr.Dataset:
        if self.nested is None:
            raise NotHeldError("There is no nested estimate. Use calibrate with nested=True.")
        found = validation.statistics(self.nested)
        return found.drop_dims(["true_label", "predicted_label"], errors="ignore")

    def summary(self, validation: Validation) -> dict[str, str]:
        best = f"the best {self.averaged}" if self.averaged > 1 else "the best"
        lines = {"search": f"{best} of {len(self.trials)} trials. {self._caveat(validation)}"}
        return lines | {"notes": " ".join(self.notes)} if self.notes else lines

    def table(self) -> list[list[str]]:
        """A heading, and a row for each trial."""
        figure = "rmsecv" if self.trials[0].accuracy_cv is None else "accuracy_cv"
        rows = [["rank", "recipe", "model", "settings", figure]]
        for rank, trial in enumerate(self.trials, 1):
            values = ", ".join(f"{value:.4g}" for value in np.ravel(getattr(trial, figure)))
            rows.append([f"{rank}", trial.recipe, trial.model, trial.settings, values])
        return rows

    def _caveat(self, validation: Validation) -> str:
        """That the winner's figure flatters it, with the nested figure if there is one."""
        of_numbers = isinstance(validation.target, Responses)
        figure = "RMSECV" if of_numbers else "cross-validated accuracy"
        start = f"The {figure} is optimistic, since it chose the winner."
        if self.nested is None:
            return f"{start} Use nested=True (--nested), or test on other spectra."
        found = self.nested_figures(validation)
        if of_numbers:
            errors = ", ".join(f"{value:.4g}" for value in found.rmse.values.ravel())
            return f"{start} The nested RMSE is {errors}."
        return f"{start} The nested accuracy is {float(found.accuracy):.1%}."
