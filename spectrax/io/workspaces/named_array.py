"""What the readers of MATLAB, R and NumPy files find, before any of it is taken for spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spectrax.io.bands.asked import Asked
from spectrax.io.block_source import BlockSource
from spectrax.io.file_labels import text_array
from spectrax.io.guards import Allowance
from spectrax.io.unpack import Packing, Unpacked

# The steps to a value as its own language spells them, such as ("NIRsoil", "$spc").
Place = tuple[str, ...]


@dataclass(eq=False)
class Array:
    """Vectors have one dimension and are in memory; larger arrays may still be in the file.

    `headings` names the positions along a dimension. `bands` is the spectral dimension where the
    structure fixes it, with its `centres` and what the file says of them in `axis_text`.
    `attached` has the name, dimensions and values of labels that the array itself carries.

    An array that was put together from some `columns` of a table says which, and where its
    centres are from. Its row `axis_row` is no spectrum, and `unmet` has what is left to do of
    the user's options. `notes` are what to warn of if it is read.
    """

    place: Place
    values: Any
    headings: dict[int, np.ndarray] = field(default_factory=dict)
    bands: int | None = None
    centres: np.ndarray | None = None
    axis_text: str = ""
    attached: list[tuple[str, tuple[int, ...], np.ndarray]] = field(default_factory=list)
    is_column: bool = False
    columns: str = ""
    centres_from: str = "its own scale"
    axis_row: int | None = None
    unmet: Asked | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return "".join(self.place)

    @property
    def short_name(self) -> str:
        return self.place[-1].lstrip("$@.") if len(self.place) > 1 else self.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    def __str__(self) -> str:
        return f"{self.name!r} ({' × '.join(map(str, self.shape))})"


def in_memory(values: Any, allowance: Allowance) -> np.ndarray:
    if not isinstance(values, BlockSource):
        return values
    allowance.charge(int(np.prod(values.shape)) * values.dtype.itemsize)
    return values[()]


def transposed(values: Any, order: Sequence[int]) -> Any:
    if isinstance(values, BlockSource):
        return Unpacked(values, order, Packing())
    return values.transpose(order)


def is_vector(values: Any) -> bool:
    return sum(size != 1 for size in values.shape) <= 1


def gathered(place: Place, items: Sequence[Any]) -> Array | None:
    """A list with a text, a number or a spectrum for each sample, as one array."""
    if len(items) < 2 or not all(isinstance(i, np.ndarray) and is_vector(i) for i in items):
        return None
    sizes, filled = {item.size for item in items}, [item for item in items if item.size]
    if filled and sizes <= {0, 1} and all(isinstance(item.item(), str) for item in filled):
        return Array(place, text_array([item.item() if item.size else "" for item in items]))
    if not filled or any(item.dtype.kind not in "iufb" for item in filled):
        return None
    if sizes <= {0, 1}:
        return Array(place, np.array([item.item() if item.size else np.nan for item in items]))
    if len(sizes) > 1:
        return None
    rows = np.array([item.ravel() for item in items])
    # Records often each carry a copy of the axis.
    return Array(place, rows[0]) if (rows == rows[0]).all() else Array(place, rows, bands=1)


class Cell(NamedTuple):
    """A cell array of MATLAB, with its items in its order: down each column."""

    shape: tuple[int, ...]
    items: list[Any]
