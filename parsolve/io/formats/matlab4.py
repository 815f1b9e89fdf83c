"""MATLAB's version 4: a row of plain matrices, each behind five integers and a name."""

import math
import os
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Sparse
from parsolve.io.formats.limits import check_array
from parsolve.io.formats.matlab_types import text_of
from parsolve.io.formats.matrices import from_coordinates

_STORAGE = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2


def _sparse(table: Array) -> Sparse:
    """Each line is a 1-based row and column, a value and maybe its imaginary part. The last holds the shape."""
    entries = table[:-1]
    values = entries[:, 2] + 1j * entries[:, 3] if table.shape[1] == 4 else entries[:, 2]
    return from_coordinates(values, entries[:, 0] - 1, entries[:, 1] - 1, table[-1, :2].tolist()).tocsc()


def _load(path: Path, offset: int, kind: int, dtype: Any, shape: tuple[int, ...]) -> Any:
    parts = np.fromfile(path, dtype, math.prod(shape), offset=offset).reshape(shape, order="F")
    values = parts[..., 0] + 1j * parts[..., 1] if shape[2] == 2 else parts[..., 0].astype(dtype.name)
    return _sparse(values) if kind == _SPARSE else text_of(values) if kind == _TEXT else values


def directory(path: Path) -> dict[str, Callable[[], Any]]:
    variables: dict[str, Callable[[], Any]] = {}
    end = path.stat().st_size
    with path.open("rb") as file:
        while header := file.read(20):
            order = "<" if int.from_bytes(header[:4], "little") < 1000 and any(header[16:18]) else ">"
            code, rows, columns, imaginary, name_length = struct.unpack(order + "5I", header)
            dtype = np.dtype(order + _STORAGE[code // 10 % 10])
            shape = (rows, columns, 2 if imaginary else 1)
            check_array(shape, dtype.itemsize, end - file.tell() - name_length)
            name = file.read(name_length).rstrip(b"\0").decode("latin-1")
            variables[name] = partial(_load, path, file.tell(), code % 10, dtype, shape)
            file.seek(math.prod(shape) * dtype.itemsize, os.SEEK_CUR)
    return variables
