"""Names for the array types in signatures, and ways to make such arrays."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsolve.errors import InputError

Vector: TypeAlias = NDArray[Any]
"""One dimension, float64."""

Indices: TypeAlias = NDArray[Any]
"""One dimension, whole numbers, 0-based."""

Array: TypeAlias = NDArray[Any]

Shape: TypeAlias = tuple[int, ...]

Sparse: TypeAlias = Any
"""A SciPy sparse matrix; CSR unless the signature says otherwise."""


def as_array(given: ArrayLike, name: str) -> Array:
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError("its rows differ in length", name) from None


def _long_axes(shape: Iterable[int]) -> Shape:
    return tuple(int(extent) for extent in shape if extent != 1)


def own_shape(shape: Shape | None) -> Shape | None:
    """The shape, unless it is that of a number, a flat vector, a row or a column."""
    return tuple(map(int, shape)) if shape is not None and len(_long_axes(shape)) > 1 else None


def same_shape(first: Shape, second: Shape) -> bool:
    """Axes of length 1 do not count, since they change no entry's place."""
    return _long_axes(first) == _long_axes(second)


def as_shape(given: Any, name: str) -> Shape:
    extents = np.atleast_1d(as_array(given, name))
    if extents.ndim > 1 or extents.dtype.kind not in "iu" or extents.min() < 1:
        raise InputError(f"must be whole numbers above 0, such as (256, 256), not {given!r:.40}", key=name)
    return tuple(extents.tolist())


def join_vectors(parts: Iterable[Vector]) -> Vector:
    return np.concatenate([np.empty(0), *parts])


def add_at(total: Vector, places: Indices | slice, values: Vector) -> None:
    """As `np.add.at`, which is slow before NumPy 1.25."""
    if isinstance(places, slice):
        total[places] += values
    elif len(places):
        first = places.min()
        sums = np.bincount(places - first, values)
        total[first : first + len(sums)] += sums


def narrowed(numbers: Indices) -> Indices:
    """In half the memory, if they are small enough to be added to each other there."""
    return numbers.astype(np.int32) if numbers.max(initial=0) < 2**30 else numbers


def join_indices(parts: Iterable[Indices]) -> Indices:
    return np.concatenate([np.empty(0, np.int64), *parts])
