"""R's serialised objects as rdata's tree, within limits. Nothing in them is evaluated."""

import bz2
import contextlib
import gzip
import importlib
import io
import lzma
import re
import warnings
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from spectrax.base.checks import require
from spectrax.base.errors import FileError
from spectrax.io.guards import MAX_ITEMS, Allowance, damaged, library_errors

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
# A workspace's own line, then the encoding of the rest, and version 2 or 3 in that encoding.
_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?"
    rb"(?:(X)\n(?=\0\0\0[\2\3])|(B)\n(?=[\2\3]\0\0\0)|(A)\r?\n(?=[23]\r?\n\d{6}\r?\n\d{6}\r?\n))"
)
_PARSERS = {b"X": ("_xdr", "XDR"), b"B": ("_binary", "Binary"), b"A": ("_ascii", "ASCII")}
_STEP = 2**22


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    head = file.read(8)
    file.seek(0)
    return next((p.open(file) for mark, p in _PACKERS.items() if head.startswith(mark)), file)


def is_serialised(path: Path, head: bytes) -> bool:
    if head.startswith(tuple(_PACKERS)):
        if path.suffix.lower() in (".rda", ".rdata", ".rds"):
            return True
        with contextlib.suppress(OSError, EOFError, zlib.error, lzma.LZMAError):
            head = _unpacked(io.BytesIO(head)).read(64)
    return bool(_START.match(head))


def parse(path: Path, allowance: Allowance) -> tuple[Any, bool]:
    """The file's object, and whether it is a workspace: a list of named objects."""
    library = require("rdata.parser", "r", "Reading R data")
    data = bytearray()
    with path.open("rb") as file, library_errors():
        stream = _unpacked(file)
        # Measured first, so that a small file cannot fill the memory.
        while part := stream.read(_STEP):
            allowance.charge(len(part))
            data += part if len(data) < 16 * _STEP else b""
        if stream.tell() > len(data):
            stream.seek(len(data))
            data += stream.read()
    start = _START.match(bytes(data[:64]))
    if start is None:
        raise damaged("It does not begin as the files of R 1.4 and later do")
    parser = _limited(start[2] or start[3] or start[4], allowance)(
        memoryview(data)[start.end() :],
        expand_altrep=True,
        altrep_constructor_dict=_compact_forms(library.DEFAULT_ALTREP_MAP, allowance),
    )
    del data
    with library_errors(), warnings.catch_warnings(action="ignore"):
        try:
            return parser.parse_all().object, bool(start[1])
        except (NotImplementedError, RecursionError, KeyError) as error:
            raise FileError(
                f"It holds something that only R can read ({error}), or is damaged. In R, save "
                "the spectra on their own with saveRDS."
            ) from error


def _limited(encoding: bytes, allowance: Allowance) -> Any:
    """rdata's public functions take no limits: a few kB of gzip make them build millions of
    objects, and they accept a last vector that is cut short. Hence these private hooks."""
    module, name = _PARSERS[encoding]
    base: Any = getattr(importlib.import_module(f"rdata.parser.{module}"), f"Parser{name}")

    class Limited(base):
        reads = 0

        def _charge_next_length(self) -> None:
            at = self.file.tell()
            allowance.charge(items=self.parse_int())
            self.file.seek(at)

        def _parse_vector_value(self, *args: Any, **options: Any) -> Any:
            self._charge_next_length()
            return super()._parse_vector_value(*args, **options)

        def _parse_bytecode(self, references: Any, repeats: Any = None) -> Any:
            if repeats is None:
                self._charge_next_length()
            return super()._parse_bytecode(references, repeats)

        def _parse_array_values(self, dtype: Any, length: int) -> Any:
            self.reads += 1
            if self.reads > 3 * MAX_ITEMS:  # pairs and code do not state their length first
                allowance.charge(items=self.reads)
            if 0 <= length <= allowance.most_bytes:
                values = super()._parse_array_values(dtype, length)
                if len(values) == length:
                    return values
            raise damaged(f"It ends before the {length:,} values that it promises")

        def parse_string(self, length: int) -> bytes:
            if len(text := super().parse_string(length)) != length:
                raise damaged("It ends within a text")
            return text

    return Limited


def _compact_forms(defaults: Any, allowance: Allowance) -> dict[bytes, Any]:
    """R saves 1:n, and numbers turned to text, as instructions that may ask for any size."""

    def sequence(name: bytes) -> Any:
        def expand(state: Any) -> Any:
            count, first, step = state.value
            allowance.charge(8 * int(count))
            # rdata's own drops the last two values of a falling sequence, such as 4000:400.
            state.value = np.ones(3)
            info, one = defaults[name](state)
            return info, (first + step * np.arange(int(count))).astype(one.dtype)

        return expand

    def texts(state: Any) -> Any:
        allowance.charge(items=len(state.value[0].value))
        return defaults[b"deferred_string"](state)

    sequences = {name: sequence(name) for name in (b"compact_intseq", b"compact_realseq")}
    return {**defaults, **sequences, b"deferred_string": texts}
