"""The stack of bands that ENVI and GeoTIFF hold, with what they say of each band, and back."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_unit, convert, convert_widths
from spectrax.axis.spectral_axis import dim_to_store, find_axis
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError, FileError, warn
from spectrax.io.cells import as_number
from spectrax.io.file_labels import BAND, CF_ATTRS, DEFAULT_NAME, GUESSED, spectral_coordinate
from spectrax.io.raster.map_position import crs_name
from spectrax.io.unpack import meant_kind, with_one_no_data
from spectrax.labels.flags import LEGEND_ATTRS, flags_of, in_numbers, names_along
from spectrax.labels.image_plane import plane_dims
from spectrax.labels.variables import one_spectral_variable

# As ENVI spells them, and GDAL after it.
_UNIT_NAMES = {
    "nm": "Nanometers",
    "um": "Micrometers",
    "mm": "Millimeters",
    "cm": "Centimeters",
    "m": "Meters",
    "angstrom": "Angstroms",
    "cm-1": "Wavenumber",
}
# "376.44 Nanometers", "Band 1 (376.44 nm)", "Resize (Band 1:scan) (376.44)" or "376.44".
_CENTRE_IN_NAME = re.compile(r"(?:^|\()([0-9]++(?:\.[0-9]*+)?) ?([^\s()0-9][^\s()]*+)?\)?$")
_DELETED = 1e30  # libraries mark a deleted centre or width with -1.23e34

_NO_CLASS = 255


@dataclass
class BandInfo:
    """Each list has an item for every band.

    `unit` is that of both the centres and the widths, in any spelling. It `is_guessed` where
    spectrax wrote a unit that it had guessed. `good` is 0 for a band that is flagged as bad.
    """

    centres: np.ndarray | None = None
    unit: str = ""
    is_guessed: bool = False
    widths: np.ndarray | None = None
    good: np.ndarray | None = None
    names: list[str] | None = None

    @classmethod
    def of(cls, array: xr.DataArray) -> Self:
        """What a writer can keep of an array that has its bands last."""
        axis, info = find_axis(array, array.dims[-1]), cls()
        coords = {name: c for name, c in axis.coords.items() if c.ndim == 1}
        if axis.name is not None:
            attrs = coords[axis.name].attrs
            unit = _UNIT_NAMES.get(axis.unit or "", attrs.get("units"))
            info.unit = unit or ("Index" if axis.name == BAND else "Unknown")
            info.centres, info.is_guessed = axis.values, bool(attrs.get(GUESSED))
        if "fwhm" in coords:
            own = axis_unit(coords["fwhm"].attrs.get("units"))
            widths, centres = coords["fwhm"].values, convert(axis.values, axis.unit, own)
            info.widths = convert_widths(widths.astype(np.float64), centres, own, axis.unit)
        if "good_band" in coords:
            info.good = (coords["good_band"].values != 0).astype(int)
        names = coords.get("band_name", coords.get(axis.dim) if axis.name is None else None)
        if array.ndim == 3 and names is not None:
            info.names = [str(name) for name in names.values]
        return info

    def lists(self) -> dict[str, list[float]]:
        """Those of the lists of numbers that it has, under the names that GDAL gives them."""
        lists = {"wavelength": self.centres, "fwhm": self.widths, "bbl": self.good}
        return {name: values.tolist() for name, values in lists.items() if values is not None}

    def coordinates(self, units: str | None) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
        """The spectral dimension and what lies along it. `units` is the user's."""
        centres, stated, name, names = self.centres, self.unit, "wavelength", self.names
        if centres is None and names and (in_names := _centres_in(names)):
            centres, stated, name, names = in_names[0], in_names[1] or stated, "", None
        dim: Hashable = BAND
        coords: dict[Hashable, xr.Variable] = {}
        if centres is not None:
            stated = "" if self.is_guessed and units else stated
            axis = spectral_coordinate(centres, stated=stated, units=units, name=name)
            axis.attrs |= {GUESSED: 1} if self.is_guessed and stated else {}
            dim = axis.dims[0]
            coords[dim] = axis
        if self.widths is not None:
            unit = coords[dim].attrs.get("units") if coords else None
            widths = np.where(self.widths < -_DELETED, np.nan, self.widths)
            coords["fwhm"] = xr.Variable((dim,), widths, {"units": unit} if unit else {})
        if self.good is not None:
            coords["good_band"] = xr.Variable((dim,), self.good != 0)
        if names:
            coords["band_name"] = xr.Variable((dim,), np.array(names, object))
        return dim, coords


def listed_bands(text_of: Callable[[str], str], bands: int, where: str) -> BandInfo:
    """From the text of the lists "wavelength", "fwhm" and "bbl". `where` begins each message."""
    centres = per_band(text_of("wavelength"), "wavelength", bands, where)
    if centres is not None and not (np.abs(centres) < _DELETED).all():
        raise FileError(
            f"{where} has a wavelength that is not finite. Correct or remove that field."
        )
    try:
        widths = per_band(text_of("fwhm"), "fwhm", bands, where)
    except FileError as error:
        warn(f"{error} It is left out.")
        widths = None
    return BandInfo(centres, widths=widths, good=per_band(text_of("bbl"), "bbl", bands, where))


def numbers_in(text: str, name: str, where: str) -> np.ndarray | None:
    """The list called `name`, which has commas or spaces between its numbers. None if empty."""
    items = text.replace(",", " ").split()
    for item in items:
        if as_number(item) is None:
            raise FileError(f"{where} has {shown(item)} in '{name}', which is not a number.")
    return np.array([float(item) for item in items]) if items else None


def per_band(text: str, name: str, bands: int, where: str) -> np.ndarray | None:
    """As `numbers_in`, for a list that needs one number for each band."""
    values = numbers_in(text, name, where)
    if values is not None and values.size != bands:
        hint = " Decimal commas must be points." if values.size == 2 * bands else ""
        raise FileError(
            f"{where} lists {values.size} values of '{name}' for {bands} bands. "
            f"Correct that field or remove it.{hint}"
        )
    return values


def _centres_in(names: list[str]) -> tuple[np.ndarray, str] | None:
    """GDAL keeps the axis only in the band names."""
    found = [match for name in names if (match := _CENTRE_IN_NAME.search(name[-200:]))]
    units = {match[2] or "" for match in found}
    if len(found) != len(names) or len(units) != 1:
        return None
    centres, unit = np.array([float(match[1]) for match in found]), units.pop()
    if not (axis_unit(unit) if unit else spectral_coordinate(centres).dims != (BAND,)):
        return None
    return centres, unit


def bands_last(obj: xr.DataArray | xr.Dataset, kind: str) -> xr.DataArray:
    """As (y, x, band), or as (sample, band). `kind` is the format's name, for messages."""
    if isinstance(obj, xr.Dataset) and (crs := crs_name(obj)) is not None:
        obj = obj.set_coords([crs, *(name for name in ("xc", "yc") if name in obj)])
    if (dim := dim_to_store(obj)) is None:
        obj, dim = _maps_as_bands(obj, kind), "band"
    if isinstance(obj, xr.Dataset):
        try:
            obj = one_spectral_variable(obj, dim=dim)[0]
        except ArgumentError:
            raise ArgumentError(
                f"{kind} holds one array, but the Dataset has {listed(obj.data_vars)}. "
                "Save one of them, or save to NetCDF."
            ) from None
    others = [d for d in obj.dims if d != dim]
    if len(others) > 2:
        raise ArgumentError(
            f"{kind} holds two dimensions beside the bands, but these spectra have "
            f"{listed(others)}. Select from the others, or save to NetCDF."
        )
    obj = with_one_no_data(_with_meant_sign(obj))
    if not others:
        named = "sample" in obj.coords and not obj["sample"].ndim
        return (obj if named else obj.drop_vars("sample", errors="ignore")).expand_dims("sample")
    plane = plane_dims(obj)
    return obj.transpose(*(plane if set(plane) == set(others) else others), dim)


def _with_meant_sign(array: xr.DataArray) -> xr.DataArray:
    """With whole numbers in the type that `_Unsigned` means, since only NetCDF knows that."""
    if not (kind := meant_kind(array.attrs, array.dtype)):
        return array
    meant = array.copy(deep=False, data=array.data.astype(f"{kind}{array.dtype.itemsize}"))
    del meant.attrs["_Unsigned"]
    for key in {"_FillValue", "missing_value"} & meant.attrs.keys():
        meant.attrs[key] = np.asarray(meant.attrs[key]).astype(meant.dtype)[()]
    return meant


def _maps_as_bands(obj: xr.DataArray | xr.Dataset, kind: str) -> xr.DataArray:
    """Results with no spectral axis as one image, with a named band for each map or layer."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    arrays = [in_numbers(a) if a.ndim == 2 else a for a in arrays if a.ndim]
    plane = plane_dims(obj) or min((array.dims[:2] for array in arrays), key=len, default=())
    maps, names, attrs = [], [], dict(obj.attrs) if isinstance(obj, xr.Dataset) else {}
    for array in arrays:
        extra = [dim for dim in array.dims if dim not in plane]
        if len(plane) != 2 or len(extra) > 1 or array.ndim - len(extra) != 2:
            raise ArgumentError(
                f"{kind} holds spectra or images, but {array.name or 'the array'!r} has the "
                f"dimensions {listed(array.dims)}. Save it to NetCDF or CSV."
            )
        for layer in array.transpose(*extra, *plane) if extra else [array.transpose(*plane)]:
            maps.append(layer.variable)
            labels = (str(names_along(layer, dim).item()) for dim in extra)
            names.append(" ".join([str(array.name or "map"), *labels]))
        if len(arrays) > 1:  # a legend then belongs to one band, and is named after it
            attrs |= {f"{array.name}_{k}": v for k, v in array.attrs.items() if k in LEGEND_ATTRS}
    if not maps:
        raise ArgumentError(f"{kind} holds spectra or images, and this has neither.")
    first = arrays[0]
    coords = {name: c for name, c in first.coords.variables.items() if set(c.dims) <= set(plane)}
    image = xr.DataArray(
        xr.Variable.concat(maps, "band").transpose(*plane, "band"),
        coords | {"band_name": ("band", names)},
    )
    image.attrs = attrs | ({"grid_mapping": crs} if (crs := crs_name(first)) else {})
    if len(arrays) == 1:
        image.name, image.encoding = first.name, dict(first.encoding)
        image.attrs |= first.attrs
    return image


def class_bytes(image: xr.DataArray) -> xr.DataArray | None:
    """A class map as bytes, with 255 for no class. None if it is none, or bytes cannot hold it."""
    flags = np.ravel(image.attrs.get("flag_values", []))
    meanings = str(image.attrs.get("flag_meanings", "")).split()
    if image.shape[2:] != (1,) or not 0 < len(meanings) == flags.size or not _fit_in_bytes(flags):
        return None
    if (flags.dtype.kind == "f" and np.isnan(flags).any()) or not flags_of(image):
        return None
    if image.dtype == np.uint8:
        return image
    if image.attrs.keys() & CF_ATTRS - {"grid_mapping"}:  # stored values keep their own packing
        return None
    if image.chunks is None:
        data = _as_bytes(image.values) if _fit_in_bytes(image.values) else None
    else:  # unseen, but a model's map and one from a file say that they are whole numbers
        is_whole = np.dtype(image.encoding.get("dtype", float)).kind in "iu"
        data = image.data.map_blocks(_as_bytes, dtype=np.uint8) if is_whole else None
    if data is None:
        return None
    gaps = {"_FillValue": _NO_CLASS} if image.dtype.kind == "f" else {}
    return image.copy(deep=False, data=data).assign_attrs(gaps)


def as_spectra(
    values: xr.Variable,
    coords: dict[Hashable, xr.Variable],
    name: str,
    stored: np.dtype,
    no_data: tuple[Any, ...],
) -> xr.DataArray:
    """The stack of bands that a file held in the type `stored`, with its labels."""
    # So that a class map that was read as floats, for its gaps, is saved as whole numbers.
    is_widened = stored.kind in "iu" and values.dtype.kind == "f"
    if "flag_values" in values.attrs and is_widened and no_data and not np.ndim(no_data[0]):
        values.encoding |= {"dtype": stored.newbyteorder("="), "_FillValue": no_data[0]}
    spectra = xr.Dataset({"": values}, coords)[""]
    spectra.name = DEFAULT_NAME if name in (*coords, *values.dims) else name
    return spectra


def _fit_in_bytes(codes: np.ndarray) -> bool:
    return codes.dtype.kind in "biuf" and bool(
        (np.isin(codes, np.arange(_NO_CLASS)) | np.isnan(codes)).all()
    )


def _as_bytes(codes: np.ndarray) -> np.ndarray:
    if not _fit_in_bytes(codes):
        raise DataError(
            "The class map holds numbers that its flag_values do not list. Make them NaN, or "
            "save to NetCDF."
        )
    return np.where(np.isnan(codes), _NO_CLASS, codes).astype(np.uint8)
