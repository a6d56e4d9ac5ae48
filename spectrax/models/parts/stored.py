"""Parts of a model as typed records, which label their own arrays and save themselves.

A field's name is its name in a saved file, so renaming one changes the format.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, NamedTuple, Self, TypeVar, get_type_hints

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.labels.results import numbered, on_bands
from spectrax.pipeline.saved_format import Record

# Dimensions whose size the model knows. An array on BANDS holds the bands that the model uses,
# and is shown and saved on all of them. One on USED_BANDS is saved as it is.
BANDS, USED_BANDS, SAMPLES = "<bands>", "used_band", "sample"
# One for each response or class, and one for each setting that cross-validation chose from.
COLUMNS, CANDIDATES = "<columns>", "<candidates>"
# A sorted list, of any length.
RANKS = "rank"

Entries = tuple[dict[str, Any], dict[str, xr.DataArray]]


class NotHeldError(DataError, AttributeError):
    """Of what a model lacks. It is also an AttributeError, so that `hasattr` can tell."""


class Layout(NamedTuple):
    """What labels a model's arrays: its pre-treated bands, its columns and its candidates."""

    axis: Axis
    used: np.ndarray
    n_samples: int
    spectrum_attrs: Mapping[Any, Any] = {}
    column_dim: str = ""
    columns: Sequence[Any] = ()
    candidate_dim: str = ""


class On:
    """Marks a field as float64 values on `dims`. With none, it is a DataArray, saved as it is.

    `fill` stands at the bands that the model ignores. The first dimension may be numbered from 1.
    Loading refuses an array of the wrong shape, and one that should be finite and is not.
    """

    def __init__(
        self, *dims: str, fill: float = np.nan, numbered: bool = False, finite: bool = True
    ) -> None:
        self.dims, self.fill, self.is_numbered, self.is_finite = dims, fill, numbered, finite


T = TypeVar("T")
# Marks a field that no file holds under its name.
Unsaved = Annotated[T, "unsaved"]


@dataclass(frozen=True, eq=False)
class Part:
    """Each field is an array `On` some dimensions, `Unsaved`, or a value that JSON can hold.

    A field that defaults to None is left out of the file while it is None.
    """

    def labelled(self, name: str, layout: Layout) -> xr.DataArray:
        """A copy of an array, with its dimensions and coordinates."""
        values, about = getattr(self, name), self._saved_fields()[name]
        assert about is not None
        if not about.dims:
            return values.copy()
        real = {COLUMNS: layout.column_dim, CANDIDATES: layout.candidate_dim}
        dims: list[Hashable] = [real.get(dim, dim) for dim in about.dims]
        if BANDS in dims:
            position = dims.index(BANDS)
            values, others = np.moveaxis(values, position, -1), [d for d in dims if d != BANDS]
            dims[position] = layout.axis.dim
            result = on_bands(values, layout.axis, layout.used, *others, fill=about.fill)
            result = result.transpose(*dims)
        else:
            result = xr.DataArray(values.copy(), dims=dims)
        if about.is_numbered:
            result.coords[dims[0]] = numbered(len(result), str(dims[0]))
        if COLUMNS in about.dims:
            result.coords[layout.column_dim] = list(layout.columns)
        return result

    def entries(self, layout: Layout) -> Entries:
        """The parameters and the arrays that stand for it in a file."""
        parameters, arrays = {}, {}
        for name, about in self._saved_fields().items():
            if getattr(self, name) is None and self._is_optional(name):
                continue
            if about is None:
                parameters[name] = getattr(self, name)
            else:
                arrays[name] = self.labelled(name, layout)
        return parameters, arrays

    def write(self, record: Record, layout: Layout) -> None:
        """Add it to a file's record. It may share a name with another part only for one value."""
        parameters, arrays = self.entries(layout)
        clashes = [k for k, v in parameters.items() if record.parameters.setdefault(k, v) != v]
        for name, array in arrays.items():
            if name in record.arrays and not record.arrays[name].equals(array):
                clashes.append(name)
            record.arrays[name] = array
        if clashes:
            raise TypeError(f"Rename {type(self).__name__}.{clashes[0]}, which another part has.")

    @classmethod
    def read(cls, record: Record, layout: Layout | None, /, **given: Any) -> Self:
        """From a file's record, with the `given` values for the fields that are not saved."""
        sizes: dict[str, int] = {}
        for name, about in cls._saved_fields().items():
            held = record.parameters if about is None else record.arrays
            if name not in held and cls._is_optional(name):
                continue
            given[name] = held[name]
            if about is not None and about.dims:
                assert layout is not None
                given[name] = _plain(name, held[name].values, about, layout, sizes)
        return cls(**given)

    @classmethod
    def _is_optional(cls, name: str) -> bool:
        return cls.__dataclass_fields__[name].default is None

    @classmethod
    @cache
    def _saved_fields(cls) -> dict[str, On | None]:
        """The names of the fields that a file holds, each with its mark if it is an array."""
        hints = get_type_hints(cls, include_extras=True)
        marks = {f.name: getattr(hints[f.name], "__metadata__", [None])[0] for f in fields(cls)}
        return {name: mark for name, mark in marks.items() if mark != "unsaved"}


def _plain(
    name: str, values: np.ndarray, about: On, layout: Layout, sizes: dict[str, int]
) -> np.ndarray:
    """A loaded array as its field holds it. `sizes` gathers those that the part's arrays share.

    It is checked now, since the kernels would read past the end of a short one.
    """
    known = {
        BANDS: layout.used.size,
        USED_BANDS: int(layout.used.sum()),
        SAMPLES: layout.n_samples,
        COLUMNS: len(layout.columns),
    }
    sizes.pop(RANKS, None)
    sizes |= dict(zip(about.dims, values.shape, strict=False)) | sizes | known
    if values.shape != (shape := tuple(sizes.get(dim) for dim in about.dims)):
        raise ValueError(f"{name!r} has the shape {values.shape}, not {shape}")
    if BANDS in about.dims:
        values = values.compress(layout.used, about.dims.index(BANDS))
    if about.is_finite and not (
        values.dtype == np.float64 and values.size and np.isfinite(values).all()
    ):
        raise ValueError(f"{name!r} does not hold finite 64-bit numbers")
    return values
