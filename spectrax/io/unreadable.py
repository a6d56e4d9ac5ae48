"""Formats that are recognised only to say what they are, and how to get the spectra out."""

import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from spectrax.base.errors import FileError
from spectrax.io.envi.header import missing_header


class _Known(NamedTuple):
    """A file is of this kind if it begins as `start` says and, if any are given, has a suffix."""

    name: str
    advice: str
    start: bytes
    suffixes: tuple[str, ...] = ()


_BINARY = rb"(?!\xff\xfe|\xfe\xff).{0,512}?\0\0"  # and not UTF-16 text
_OLE = rb"\xd0\xcf\x11\xe0"
_ZIP = rb"PK\x03\x04"
_JASCO = "a JASCO file", "In Spectra Manager, export it as JCAMP-DX or text"
_FOSS = "a FOSS (WinISI or ISIscan) file", "In WinISI or Mosaic, export it as text or JCAMP-DX"
_OMNIC = "a Thermo OMNIC series or map", "In OMNIC, split it into .spa files or save it as ENVI"
_KNOWN = (
    _Known(
        "a PerkinElmer file",
        "In Spectrum, export it as JCAMP-DX or CSV",
        rb"PEPE(?:[234]D |DataSet|.{0,60}?\0)",
    ),
    _Known("a BUCHI NIRCal project", "In NIRCal, export it as JCAMP-DX", rb"NIRCAL Project File"),
    _Known(*_JASCO, rb"L~S "),
    _Known(*_JASCO, _OLE, (".jws", ".jwb")),
    _Known(*_FOSS, rb"[\x01\x02]\0.{0,250}?(?:ISIscan|NIRSystems|NIRS DS)"),
    _Known(*_FOSS, rb"[\x01\x02]\0", (".nir", ".cal")),
    _Known(*_OMNIC, rb"Spectral (?:Exte|Data) File"),
    _Known("a Renishaw WiRE file", "In WiRE, save it as text or SPC", rb"WDF1.{0,12}?\0"),
    _Known("a WITec project", "In WITec Project, export it as SPC or text", rb"WIT_(?:PR|DA)"),
    _Known("an Agilent Cary file", "In Cary WinUV, save it as CSV", rb"\x11Varian UV-VIS"),
    _Known("an Avantes file", "In AvaSoft, convert it to ASCII or JCAMP-DX", rb"AVS8\d.{0,99}?\0"),
    _Known(
        "a Shimadzu file",
        "In LabSolutions or UVProbe, export it as text",
        _OLE,
        (".spc", ".ispd"),
    ),
    _Known("a Horiba LabSpec file", "In LabSpec, save it as text", _BINARY, (".l6s", ".l6m")),
    _Known("an Unscrambler project", "Export it as MATLAB or text", _BINARY, (".unsb", ".00d")),
    _Known("an Ocean Optics file", "In OceanView, save it as text", _ZIP, (".procspec",)),
    _Known(
        "a Python pickle, which could run code",
        "If you trust it, load it in Python and write the spectra with sx.save",
        rb"\x80[\x02-\x05]",
        (".pkl", ".pickle", ".p", ".joblib", ".npy"),
    ),
    _Known("an Octave file", "In Octave, save it with -v7", rb"# Created by Octave|Octave-1-[LB]"),
    _Known(
        "a Parquet table",
        "Open it with sx.from_pandas(pandas.read_parquet(path)), or write it as CSV",
        rb"PAR1\x15",
    ),
    _Known("an HDF4 file", "Convert it to ENVI with gdal_translate", rb"\x0e\x03\x13\x01"),
)
# Only ENVI's data files are named so. With a header beside it, one would not have come here.
_ENVI_DATA = (".img", ".bil", ".bip", ".bsq", ".sli", ".hyspex", ".raw")


def _kind_of(path: Path, head: bytes) -> _Known | None:
    for kind in _KNOWN:
        named = not kind.suffixes or path.suffix.lower() in kind.suffixes
        if named and re.match(kind.start, head, re.DOTALL):
            return kind
    return None


def recognise(path: Path, head: bytes) -> bool:
    return _kind_of(path, head) is not None or path.suffix.lower() in _ENVI_DATA


def read(path: Path, **options: Any) -> NoReturn:
    with path.open("rb") as file:
        kind = _kind_of(path, file.read(1024))
    if kind is None:
        raise missing_header(path)
    raise FileError(f"{path.name} is {kind.name}, and spectrax does not read those. {kind.advice}.")
