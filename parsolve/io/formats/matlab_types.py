"""How MATLAB's classes appear in Python, whatever the version of the file."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from parsolve.data.arrays import Array

# In the order of the class numbers 6 to 15 of a version 5 file.
NUMBER_CLASSES = ("double", "single", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")


class StructArray(np.ndarray):
    """An object array of dicts. It differs from a cell only in its subscripts: `s(2)` against `c{2}`."""


def cell_array(items: Iterable[Any], shape: Sequence[int]) -> Array:
    """`items` come in MATLAB's order, down the columns."""
    cell = np.empty(math.prod(shape), dtype=object)
    for position, item in enumerate(items):
        cell[position] = item
    return cell.reshape(shape, order="F")


def struct_array(records: list[dict[str, Any]], shape: Sequence[int]) -> Any:
    return records[0] if len(records) == 1 else cell_array(records, shape).view(StructArray)


def text_of(codes: Array) -> str:
    """A char array as a string, with one line for each row."""
    if codes.size == 0:
        return ""
    units = "\n".join("".join(map(chr, row)) for row in codes.reshape(len(codes), -1).astype(int).tolist())
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
