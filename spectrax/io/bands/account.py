"""The sentence in ``attrs["read_as"]``, which says what was understood of a table or an array."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from spectrax.base.checks import first_few
from spectrax.io.bands import scoring
from spectrax.io.file_labels import GUESSED
from spectrax.labels.results import READ_AS

_MOST_NAMED = 8


@dataclass
class Account:
    """Phrases: how the spectra lie, where their `values` and band `centres` are, and the rest."""

    layout: str
    values: str = ""
    centres: str = ""
    header: str = ""
    left_out: list[str] = field(default_factory=list)
    # Whether the user named the columns of the spectra.
    is_chosen: bool = False

    def attach(self, spectra: xr.DataArray, units: str | None, notes: list[str]) -> None:
        """Write it into the attributes, and add to `notes` what the user should check."""
        dim = spectra.dims[-1]
        others = [str(name) for name in spectra.coords if name != dim]
        parts = [
            ", ".join(filter(None, [self.layout, self.header])),
            self.values and f"values from {self.values}",
            self._axis(spectra, units, notes),
            f"coordinates {first_few(others, _MOST_NAMED)}" if others else "no other coordinates",
            f"left out {first_few(self.left_out, _MOST_NAMED)}"
            if self.left_out
            else "nothing left out",
        ]
        spectra.attrs[READ_AS] = "; ".join(filter(None, parts)) + "."

    def _axis(self, spectra: xr.DataArray, units: str | None, notes: list[str]) -> str:
        dim, count = spectra.dims[-1], spectra.shape[-1]
        bands = f"{count} band{'s' if count > 1 else ''}"
        axis = spectra.coords.variables.get(dim)
        if axis is None or "units" not in axis.attrs:
            self._note_doubts(spectra, units, notes)
        if axis is None:
            return f"{bands} with no centres"
        first, last = axis.values[[0, -1]]
        unit = "with no unit"
        if "units" in axis.attrs:
            source = "guessed" if axis.attrs.get(GUESSED) else "given" if units else "stated"
            unit = f"{axis.attrs['units']} (unit {source})"
        elif min(first, last) < 0:
            notes.append(
                f"Its band centres, {first:g} to {last:g}, have no unit. "
                "If they are Raman shifts, give units='cm-1'."
            )
        return f"{bands}, {first:g} to {last:g} {unit}, from {self.centres}"

    def _note_doubts(self, spectra: xr.DataArray, units: str | None, notes: list[str]) -> None:
        if units:
            notes.append(f"It has no band centres that could be in {units}. Give them with axis=.")
        if self.is_chosen or spectra.ndim != 2 or not isinstance(spectra.data, np.ndarray):
            return
        ends = zip(("first", "last"), scoring.foreign_ends(spectra.data), strict=True)
        if odd := " and ".join(f"{end} {count}" for end, count in ends if count):
            notes.append(
                f"The {odd} of its {spectra.shape[1]} bands are unlike the rest, and may be "
                "reference values. Name the columns that hold the spectra with bands=."
            )


def _column_name(names: Sequence[str], column: int) -> str:
    """By its heading, or else by the position that `bands=` takes."""
    name = str(names[column]) if column < len(names) else ""
    return repr(name[:40]) if name else f"at position {column}"


def columns_phrase(names: Sequence[str], columns: Sequence[int]) -> str:
    first, last = (_column_name(names, columns[at]) for at in (0, -1))
    if len(columns) == 1:
        return f"the column {first}"
    return f"the {len(columns)} columns {first} to {last.removeprefix('at position ')}"
