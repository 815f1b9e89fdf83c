"""MATLAB's version 5 container, which `save -v6` and `save -v7` write.

It is parsed here because scipy.io.loadmat can crash the interpreter on a damaged file, and either narrows the
classes of numbers or, with `mat_dtype=True`, drops imaginary parts.
"""

import math
import struct
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Sparse
from parsolve.errors import InputError
from parsolve.io.formats.limits import MAX_DEFLATE_RATIO, check_array
from parsolve.io.formats.matlab_types import NUMBER_CLASSES, cell_array, struct_array, text_of
from parsolve.io.formats.matrices import from_compressed

_HEADER_BYTES = 128
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORAGE |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, UTF-16 and UTF-32
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 6, 16, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


class _Elements:
    """A cursor over tagged elements."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.data, self.order = data, order

    def take(self) -> tuple[int, memoryview]:
        kind, size = struct.unpack_from(self.order + "II", self.data)
        start, end = 8, 8 + -(-size // 8) * 8
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(self.data)):
            raise ValueError(f"an element declares {size:,} bytes, more than there are")
        payload, self.data = self.data[start : start + size], self.data[end:]
        return kind, payload

    def decode(self, kind: int, payload: memoryview) -> Array:
        if kind not in _STORAGE:
            raise ValueError(f"an element has the unknown type {kind}")
        return np.frombuffer(payload, self.order + _STORAGE[kind])

    def numbers(self) -> Array:
        return self.decode(*self.take())

    def heading(self) -> tuple[int, tuple[int, ...], str]:
        """The flags, shape and name with which every array starts."""
        flags = int(self.numbers()[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(self.numbers().tolist())
        return flags, shape, self.numbers().tobytes().decode("utf-8", "replace")

    def array(self) -> Any:
        kind, payload = self.take()
        if kind != _ARRAY:
            raise ValueError(f"expected an array but found an element of type {kind}")
        return _value(_Elements(payload, self.order)) if payload else np.empty((0, 0))


def _value(elements: _Elements) -> Any:
    flags, shape, _ = elements.heading()
    kind = flags & 0xFF
    if kind in (_FUNCTION, _OPAQUE):
        return None
    if kind == _SPARSE:
        return _sparse(elements, flags, shape)
    if kind == _CHAR:
        return _text(elements, shape)
    if kind == _OBJECT:
        elements.take()  # Its class name; the rest is a struct.
    if kind in (_STRUCT, _OBJECT):
        return _struct(elements, shape)
    check_array(shape, 1, len(elements.data))
    if kind == _CELL:
        return cell_array((elements.array() for _ in range(math.prod(shape))), shape)
    if not 0 <= kind - _DOUBLE < len(NUMBER_CLASSES):
        raise ValueError(f"an array has the unknown class {kind}")
    values = elements.numbers().astype(bool if flags & _LOGICAL_FLAG else NUMBER_CLASSES[kind - _DOUBLE])
    if flags & _COMPLEX_FLAG:
        values = values + 1j * elements.numbers()
    return values.reshape(shape, order="F")


def _text(elements: _Elements, shape: tuple[int, ...]) -> str:
    kind, payload = elements.take()
    if kind == _UTF8:
        codes = np.array([ord(character) for character in bytes(payload).decode("utf-8", "replace")])
    else:
        codes = elements.decode(kind, payload)
    # Writers disagree on whether the shape counts characters or bytes, which matters only with several rows.
    return text_of(codes.reshape(shape, order="F") if codes.size == math.prod(shape) else codes[np.newaxis])


def _struct(elements: _Elements, shape: tuple[int, ...]) -> Any:
    width, names = int(elements.numbers()[0]), elements.numbers().tobytes()
    if not names:
        return {}
    fields = [names[at : at + width].split(b"\0")[0].decode("utf-8", "replace") for at in range(0, len(names), width)]
    check_array(shape, 8 * len(fields), len(elements.data))
    return struct_array([{field: elements.array() for field in fields} for _ in range(math.prod(shape))], shape)


def _sparse(elements: _Elements, flags: int, shape: tuple[int, ...]) -> Sparse:
    rows, pointers = elements.numbers(), elements.numbers()
    count = int(pointers[-1])  # There may be room for more entries than are used.
    kind, payload = elements.take()
    if flags & _LOGICAL_FLAG and len(payload) <= len(rows):  # MATLAB tags these bytes as doubles.
        stored = np.frombuffer(payload, np.uint8)
    else:
        stored = elements.decode(kind, payload)
    values = stored[:count].astype(bool if flags & _LOGICAL_FLAG else "f4" if stored.dtype.char == "f" else "f8")
    if flags & _COMPLEX_FLAG:
        values = values + 1j * elements.numbers()[:count]
    return from_compressed("csc", values, rows[:count].copy(), pointers, shape)


def _name(stored: bytes, kind: int, order: str) -> str:
    start = zlib.decompressobj().decompress(stored, 1024)[8:] if kind == _COMPRESSED else stored
    return _Elements(memoryview(start), order).heading()[2]


def _inflated(packed: bytes, order: str) -> memoryview:
    (size,) = struct.unpack_from(order + "I", zlib.decompressobj().decompress(packed[:4096], 8), 4)
    check_array([size], 1, MAX_DEFLATE_RATIO * len(packed))
    data = zlib.decompressobj().decompress(packed, size + 64)
    if not 0 <= len(data) - 8 - size < 8:
        raise ValueError("a compressed variable does not have the length that it declares")
    return memoryview(data)[8:]


def _load(path: Path, offset: int, kind: int, size: int, order: str) -> Any:
    with path.open("rb") as file:
        file.seek(offset)
        data = _inflated(file.read(size), order) if kind == _COMPRESSED else memoryview(file.read(size))
    return _value(_Elements(data, order))


def directory(path: Path) -> dict[str, Callable[[], Any]]:
    variables: dict[str, Callable[[], Any]] = {}
    end = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while file.tell() < end:
            kind, size = struct.unpack(order + "II", file.read(8))
            if kind not in (_ARRAY, _COMPRESSED):
                raise ValueError(f"expected a variable at byte {file.tell() - 8:,}")
            if size > end - file.tell():
                raise InputError(
                    f"the file is cut short: a variable needs {size:,} bytes, {end - file.tell():,} remain"
                )
            offset = file.tell()
            # The nameless one is MATLAB's private store for objects.
            if name := _name(file.read(min(size, 4096)), kind, order):
                variables[name] = partial(_load, path, offset, kind, size, order)
            file.seek(offset + size)
    return variables
