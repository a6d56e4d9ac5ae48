"""The codes, names and colours of classes, which a class map holds as CF's flags."""

import colorsys
import json
import re
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import shown
from spectrax.base.errors import DataError, warn
from spectrax.labels.results import LAYERS

FLAG_ATTRS = ("flag_values", "flag_meanings")
# A class map is floats in memory, with NaN for no class, and is saved as these integers.
CODE = np.iinfo(np.int16)
CLASS_MAP_ENCODING = {"dtype": CODE.dtype, "_FillValue": CODE.min}

_UNLABELLED = re.compile(r"masked|no.?(data|class|label)|un(classified|label+ed|defined)", re.I)
# A classifier may learn these as a class, but they are no object.
_NO_CLASS = re.compile(rf"0|none|background|outside|un(known|named)|{_UNLABELLED.pattern}", re.I)
# CF's words have no spaces and little punctuation, so the names as written stand beside them.
_FULL_NAMES, _LAYER_NAMES = "region_names", "nir_layer_names"
LEGEND_ATTRS = (*FLAG_ATTRS, _FULL_NAMES)
# First Okabe and Ito's eight, with those that stand out best on white in front. Each further
# colour is the farthest in CIELAB from white, grey and those before it. The total is prime, so
# that codes in steps of 10 or 100 fall on different ones.
_COLOURS = (
    "#0072B2 #E69F00 #009E73 #CC79A7 #56B4E9 #D55E00 #000000 #F0E442 "
    "#661188 #771122 #555500 #77DD66 #9988FF #005555 #FF5566 #889900 "
    "#BB0077 #BB8855 #00DDDD #664466 #007700 #BBCC88 #DDBBFF"
)
CLASS_PALETTE = tuple(_COLOURS.split())


def has_flags(values: xr.DataArray | xr.Variable) -> bool:
    """Whether the numbers stand for named things, and are no measurements."""
    return "flag_meanings" in values.attrs


def is_class_map(values: xr.DataArray) -> bool:
    """Whether its flags, or its being text or true and false, show that it measures nothing."""
    return has_flags(values) or "flag_values" in values.attrs or values.dtype.kind in "bOSTU"


def flags_of(values: xr.DataArray) -> dict[int, str]:
    """The name of each code in CF flags, also where a header has made text of them."""
    stated, meanings = values.attrs.get("flag_values"), values.attrs.get("flag_meanings")
    if "flag_masks" in values.attrs or (stated is None and meanings is None):
        return {}  # Bits can be set together, so they do not name classes.
    if values.dtype.kind == "b":
        return {}  # A comparison leaves those of the class map on the mask.
    listed = re.findall(r"[^\s,;{}\[\]()]+", stated) if isinstance(stated, str) else stated
    numbers = pd.to_numeric(np.ravel([] if listed is None else listed), errors="coerce")
    codes = [int(number) for number in numbers.tolist() if float(number).is_integer()]
    if meanings is None:
        names = [str(code) for code in codes]
    elif isinstance(meanings, str):
        names = re.split(r"\s*,\s*" if "," in meanings else r"\s+", meanings.strip("{} \n"))
        names = names if len(names) == len(codes) else meanings.split()
    else:
        names = [str(name) for name in np.ravel(meanings)]
    if len(set(codes)) == len(numbers) == len(names):
        return dict(zip(codes, names, strict=True))
    warn(
        f"The flags of {values.name or 'the classes'!r} cannot be used, so the classes go by "
        "number. Give flag_values one different whole number for each word of flag_meanings; "
        f"they are {shown(stated)} and {shown(meanings)}."
    )
    return {}


def names_of(labels: xr.DataArray) -> dict[int, str]:
    """As `flags_of`, but with the names as the user wrote them, if those are still known."""
    flags = flags_of(labels)
    try:
        names = [str(name) for name in json.loads(labels.attrs[_FULL_NAMES])]
    except (KeyError, TypeError, ValueError):
        return flags
    still_hold = len(names) == len(flags) and _words(flags, names) == [*flags.values()]
    return dict(zip(flags, names, strict=True)) if still_hold else flags


def names_a_class(word: str | None) -> bool:
    """Whether the word for the code 0 stands for something, and not for the lack of a class."""
    return word is not None and not _NO_CLASS.fullmatch(word)


def means_unlabelled(labels: xr.DataArray) -> bool:
    """Whether the code 0 marks the pixels whose class nobody knows, as it does in ENVI."""
    return bool(_UNLABELLED.fullmatch(flags_of(labels).get(0, "")))


def flag_attrs(codes: Any, names: Iterable[str] | None = None) -> dict[str, Any]:
    """The flags that give each code a different word. Without names, that is its number."""
    words = _words(codes, map(str, codes) if names is None else names)
    return {"flag_values": codes, "flag_meanings": " ".join(words)}


def file_flags(codes: np.ndarray, names: Iterable[str]) -> dict[str, Any]:
    """The flags for a file's own legend, whose punctuation stays so that it can be written back."""
    words = ("_".join(name.split()) or "unnamed" for name in names)
    return {"flag_values": codes, "flag_meanings": " ".join(words)}


def region_flags(names: list[str]) -> dict[str, Any]:
    """The flags that name the labels 1, 2, …, and the full names for `names_of`."""
    codes = np.arange(1, len(names) + 1, dtype=np.int32)
    return {**flag_attrs(codes, names), _FULL_NAMES: json.dumps(names)}


def full_names(names: list[str], meanings: str) -> dict[str, str]:
    """The attribute for `names_of`, unless the words of `meanings` are the names already."""
    return {} if names == meanings.split() else {_FULL_NAMES: json.dumps(names)}


def layer_names(codes: Iterable[int], names: Iterable[str]) -> dict[str, str]:
    """An attribute that names numbered layers. It outlasts idxmax, which drops coordinates."""
    return {_LAYER_NAMES: json.dumps(dict(zip(codes, names, strict=True)))}


def names_coordinate(dim: Hashable) -> str:
    """The coordinate that names the classes along `dim`, where that holds their codes."""
    return f"{dim}_name"


def names_along(array: xr.DataArray, dim: Hashable) -> np.ndarray:
    """The labels along `dim`, or their names if they are codes that have some."""
    names = array.coords.get(names_coordinate(dim))
    return (array[dim] if names is None or names.dims != array[dim].dims else names).values


def as_classes(distinct: np.ndarray) -> np.ndarray:
    """Distinct labels as text or integers. False and true become 0 and 1."""
    if distinct.dtype.kind not in "biuf":
        return distinct.astype(str)
    if not (np.isfinite(distinct) & (distinct == np.round(distinct.astype(float)))).all():
        raise DataError(
            "The labels hold fractions, so they look like measurements. Use pls for those, or "
            "convert them with astype(str) if they do name classes."
        )
    return distinct.astype(np.int64)


def as_class_map(array: xr.DataArray, first: int = 1) -> xr.DataArray:
    """Any map of classes as codes with flags. One that has flags already is returned as it is.

    Text is numbered from `first` in sorted order, unless it carries flags that name all of it.
    Whole numbers stay. False is the background.
    The result is in memory, and is floats with NaN if some pixel has no class.
    """
    if array.dtype.kind in "iuf" and flags_of(array):
        return array
    values, attrs = array.values.ravel(), dict(array.attrs)
    if values.dtype.kind == "b":
        flags = flag_attrs(np.arange(2, dtype=np.uint8), ["background", str(array.name or "mask")])
        return _recoded(array, values.astype(np.uint8), attrs | flags)
    places, distinct = pd.factorize(values.astype(object) if values.dtype.kind == "T" else values)
    found = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in distinct.tolist()]
    fills = [
        v for k in ("_FillValue", "missing_value") for v in np.ravel(attrs.pop(k, ())).tolist()
    ]
    known = np.array([v not in fills and bool(str(v).strip()) for v in found], bool)
    if all(isinstance(v, Real) for v in found):
        numbers = np.array(found)[known]
        if not (np.isfinite(numbers) & (numbers == np.round(numbers))).all():
            raise DataError(
                f"{array.name or 'The map'!r} holds fractions, so it looks like a measurement and "
                "not like classes. Make a mask by comparing, as in image > 0.3."
            )
        codes = numbers.astype(np.int64)
        flags = flag_attrs(np.sort(codes))
    else:
        names, codes = np.unique(np.array([*map(str, found)])[known], return_inverse=True)
        stated = {as_word(word): code for code, word in flags_of(array).items()}
        own = [stated.get(as_word(name)) for name in names]
        is_stated = None not in own and len(set(own)) == len(own)
        numbers = np.array(own, int) if is_stated else first + np.arange(names.size)
        codes = numbers[codes]
        flags = flag_attrs(numbers, names) | {_FULL_NAMES: json.dumps(names.tolist())}
    lookup = np.full(known.size + 1, np.nan)  # the last is for what pandas found missing
    lookup[:-1][known] = codes
    is_small, pixels = np.abs(codes).max(initial=0) <= CODE.max, lookup[places]
    whole, real = (CODE.dtype, np.float32) if is_small else (np.int64, np.float64)
    flags["flag_values"] = flags["flag_values"].astype(whole)
    has_gaps = np.isnan(pixels).any()
    result = _recoded(array, pixels.astype(real if has_gaps else whole), attrs | flags)
    result.encoding.update(CLASS_MAP_ENCODING if has_gaps and is_small else {})
    return result


def holds_text(image: xr.DataArray) -> bool:
    return image.dtype.kind in "OSUT"


def without_legend(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in LEGEND_ATTRS}


def is_of_layers(image: xr.DataArray) -> bool:
    """Whether it is from idxmin, which gives the layers' labels with their values' attributes."""
    return bool(image.attrs.get(LAYERS, ()) == image.name)


def in_numbers(image: xr.DataArray) -> xr.DataArray:
    """A map of text or from idxmin as a class map, numbered as in the figures.

    A mask loses the legend of the map that it came from, and other maps stay as they are.
    """
    if image.dtype.kind == "b":
        return image.drop_attrs(deep=False).assign_attrs(without_legend(image.attrs))
    if is_of_layers(image):
        kept = {k: v for k, v in image.attrs.items() if k in ("history", "grid_mapping")}
        found = as_class_map(image.drop_attrs(deep=False).assign_attrs(kept), first=0)
        if image.dtype.kind not in "iuf":
            return found
        # A layer numbered 0 is no background.
        known = {"0": f"{image.name} 0"} | json.loads(image.attrs.get(_LAYER_NAMES, "{}"))
        codes = found.attrs["flag_values"]
        names = [known.get(str(code), str(code)) for code in codes.tolist()]
        flags = flag_attrs(codes, names)
        return found.assign_attrs(flags | full_names(names, flags["flag_meanings"]))
    return as_class_map(image, first=0) if holds_text(image) else image


def _recoded(array: xr.DataArray, codes: np.ndarray, attrs: dict[str, Any]) -> xr.DataArray:
    """Of the encoding only the map's place on the ground stays, since the type has changed."""
    result = array.copy(deep=False, data=codes.reshape(array.shape))
    result.attrs = {k: v for k, v in attrs.items() if k not in ("units", "flag_masks")}
    result.encoding = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
    return result


def class_flags(classes: np.ndarray, labels: xr.DataArray) -> dict[str, Any]:
    """The flags for a model's `classes`, which it found in `labels`. Small integers stay codes."""
    codes, known = list(range(len(classes))), {}
    if classes.dtype.kind == "i":
        codes = classes.tolist() if np.abs(classes).max() <= CODE.max else codes
        known = names_of(labels)
        if labels.dtype.kind == "b":
            known = {0: f"not_{labels.name}", 1: str(labels.name)} if labels.name else {}
    names = [known.get(label, str(label)) for label in classes.tolist()]
    flags = flag_attrs(codes, names)
    is_reworded = known and names != flags["flag_meanings"].split()
    return flags | {"class_names": names} if is_reworded else flags


def as_word(name: str) -> str:
    """A name in the characters that CF allows for one word of `flag_meanings`."""
    return re.sub(r"[^\w.+@-]+", "_", name.strip()) or "_"


def colours_of(codes: list[int]) -> list[str]:
    """A colour for each code, as #rrggbb. It follows from the code, whatever others there are."""
    return [_colour_at(slot) for slot in _slots(codes)]


def colour_bytes(codes: list[int]) -> dict[int, tuple[int, ...]]:
    """As `colours_of`, in red, green and blue bytes."""
    colours = zip(codes, colours_of(codes), strict=True)
    return {code: tuple(bytes.fromhex(colour[1:])) for code, colour in colours}


def _words(codes: Iterable[int], names: Iterable[str]) -> list[str]:
    """A word for each name. If two would be the same, all get their code."""
    words = [as_word(name) for name in names]
    if len(set(words)) == len(words):
        return words
    return [f"{word}_{code}" for word, code in zip(words, codes, strict=True)]


def _slots(codes: list[int]) -> list[int]:
    """Codes wrap around the palette while it has room, and one that meets another moves on."""
    size = len(CLASS_PALETTE)
    if len(codes) > size:
        return codes
    owners: dict[int, int] = {}
    for code in sorted(codes, key=lambda code: (not 0 <= code < size, code)):
        owners[next(s for i in range(size) if (s := (code + i) % size) not in owners)] = code
    slots = {code: slot for slot, code in owners.items()}
    return [slots[code] for code in codes]


def _colour_at(slot: int) -> str:
    if 0 <= slot < len(CLASS_PALETTE):
        return CLASS_PALETTE[slot]
    # Irrational steps never come back to the same colour.
    hue, saturation, value = (slot * step % 1 for step in (0.618034, 0.414214, 0.732051))
    rgb = colorsys.hsv_to_rgb(hue, 0.4 + 0.6 * saturation, 0.5 + 0.45 * value)
    return f"#{bytes(round(255 * part) for part in rgb).hex()}"
