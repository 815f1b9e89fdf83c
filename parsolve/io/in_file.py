"""Long arrays that stay in their file, from which a rank reads only what it needs."""

import os
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parsolve.arrays import Array
from parsolve.chunked import ChunkedArray
from parsolve.errors import InputError


def _version(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


class KeptFile:
    """It can be sent to other ranks. Each keeps it open from its first read, so it may then be replaced or removed."""

    def __init__(self, path: Path) -> None:
        self.path, self._version = path.absolute(), _version(path.stat())
        self._descriptor: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_descriptor": None}

    def read(self, offset: int, count: int, dtype: np.dtype[Any]) -> Array:
        values = np.empty(count, dtype)
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self.path, os.O_RDONLY)
                weakref.finalize(self, os.close, self._descriptor)
            filled = os.preadv(self._descriptor, [values.view(np.uint8).data], offset) if count else 0
            is_same = _version(os.fstat(self._descriptor)) == self._version
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        if not is_same or filled != values.nbytes:
            raise InputError(f"{self.path}: the file {'is cut short' if is_same else 'has changed during the run'}")
        return values


@dataclass(eq=False)
class ArrayInFile(ChunkedArray):
    """Stored plainly and in C order. It is read, not mapped, since maps count as memory."""

    file: KeptFile
    offset: int
    shape: tuple[int, ...]
    stored_type: np.dtype[Any]
    dtype: np.dtype[Any]

    def read(self, line: int, start: int, stop: int) -> Array:
        skipped = self.offset + (line * self.shape[-1] + start) * self.stored_type.itemsize
        return self.file.read(skipped, stop - start, self.stored_type).astype(self.dtype, copy=False)

    def window(self, start: int, stop: int) -> "ArrayInFile":
        """Of a vector."""
        return replace(self, offset=self.offset + start * self.stored_type.itemsize, shape=(stop - start,))
