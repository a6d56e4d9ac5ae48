"""Blocks of an array that lies in a file in C order.

Plain reads and writes rather than a memory map: mapped pages count towards a process's memory,
and a mapped file that shrinks kills the process.
"""

import math
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from spectrax.io.block_source import BLOCK_BYTES, BlockSource, Key, SeenFile

# Below this, reading past unwanted values is cheaper than seeking over them.
_SKIP_BYTES = 2**15
# Linux caches a long write in huge pages, which a virtual machine can be slow to supply: 1 GiB
# took 3 s in writes of 8 MiB, and 0.4 s in these.
_WRITE_BYTES = 2**18


class FlatSource(BlockSource):
    """The array that begins `offset` bytes into a file."""

    def __init__(
        self, file: SeenFile, offset: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._file, self._offset = file, offset
        self.path, self.shape, self.dtype = file.path, shape, dtype
        self.identity = (file.identity, offset, shape, dtype.str)

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), self._file.path.open("rb") as file:
            return read_flat(file, self._offset, self.shape, self.dtype, key)


def read_flat(
    file: IO[bytes], offset: int, shape: Sequence[int], dtype: np.dtype, key: Key
) -> np.ndarray:
    block = np.empty([part.stop - part.start for part in key], dtype)
    _read_into(block, file, offset, tuple(shape), key)
    return block


def write_flat(
    file: IO[bytes], offset: int, shape: Sequence[int], key: Key, block: np.ndarray
) -> None:
    stride = math.prod(shape[1:]) * block.itemsize
    start = offset + key[0].start * stride
    if block.shape[1:] == tuple(shape[1:]):
        file.seek(start)
        content = np.ascontiguousarray(block).reshape(-1).view(np.uint8)
        for first in range(0, content.size, _WRITE_BYTES):
            file.write(content[first : first + _WRITE_BYTES].data)
        return
    for i, part in enumerate(block):
        write_flat(file, start + i * stride, shape[1:], key[1:], part)


def _read_into(block: np.ndarray, file: Any, offset: int, shape: tuple[int, ...], key: Key) -> None:
    stride = math.prod(shape[1:]) * block.itemsize
    start = offset + key[0].start * stride
    if block.shape[1:] == shape[1:]:
        file.seek(start)
        if file.readinto(block.reshape(-1).view(np.uint8)) != block.nbytes:
            raise OSError("the file ends early")
    elif stride <= _SKIP_BYTES:
        rows = BLOCK_BYTES // stride
        for first in range(0, len(block), rows):
            part = block[first : first + rows]
            wide = np.empty((len(part), *shape[1:]), block.dtype)
            _read_into(wide, file, start, shape, (slice(first, first + len(part)),))
            part[...] = wide[(slice(None), *key[1:])]
    else:
        for i, part in enumerate(block):
            _read_into(part, file, start + i * stride, shape[1:], key[1:])
