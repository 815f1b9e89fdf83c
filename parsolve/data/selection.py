"""Which entries a set or a term of the objective applies to: some or all of x, of Ax, or of its own operator's Dx."""

from math import prod
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Indices, Shape, Vector, as_array, own_shape
from parsolve.data.chunked import ChunkedArray, chunks, largest_of
from parsolve.errors import InputError

WINDOW, MOST_WINDOWS = 1 << 25, 1 << 12
"""Indices in a file that do not ascend are searched for repeats in passes, each over this many values."""


def _checked_indices(given: Array) -> Indices:
    if given.dtype == bool:
        given = np.flatnonzero(given)
    if given.ndim != 1:
        raise InputError(
            f"must be a flat list, a boolean mask or slices, not numbers of shape {given.shape}", key="indices"
        )
    if given.size == 0:
        raise InputError("the index set is empty")
    if given.dtype.kind not in "iuf" or not np.all(np.isfinite(given)) or np.any(given != np.floor(given)):
        raise InputError("must be whole numbers", key="indices")
    if given.min() < 0 or given.max() >= 2**62:
        raise InputError(f"index {given.min() if given.min() < 0 else given.max():.0f} is out of range")
    checked = given.astype(np.int64)
    ordered = np.sort(checked)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeated.size:
        raise InputError(f"index {repeated[0]} (counting from 0) appears more than once")
    return checked


def _checked_chunks(given: ChunkedArray) -> Indices | ChunkedArray:
    """Any that are at fault are read whole, for the message."""
    ascend, last, least, most = True, -1, 0, 0
    for chunk in chunks(given):
        ascend, last = ascend and chunk[0] > last and bool(np.all(chunk[1:] > chunk[:-1])), chunk[-1]
        least, most = min(least, chunk.min()), max(most, chunk.max())
    is_plain = given.dtype == np.int64 and least == 0 and most < MOST_WINDOWS * WINDOW
    if is_plain and (ascend or _count_distinct(given, int(most)) == len(given)):
        return given
    return _checked_indices(np.asarray(given))


def _count_distinct(given: ChunkedArray, most: int) -> int:
    count = 0
    for first in range(0, most + 1, WINDOW):
        seen = np.zeros(min(WINDOW, most + 1 - first), bool)
        for chunk in chunks(given):
            seen[chunk[(chunk >= first) & (chunk < first + WINDOW)] - first] = True
        count += int(np.count_nonzero(seen))
    return count


def _as_region(given: Any) -> tuple[Any, ...] | None:
    """An index in NumPy's notation, if it is one that cannot be read as a flat list."""
    parts = given if isinstance(given, tuple) else (given,)
    sliced = any(isinstance(part, slice) or part is Ellipsis for part in parts)
    coordinates = isinstance(given, tuple) and any(isinstance(part, np.ndarray) and part.ndim for part in parts)
    return parts if sliced or coordinates else None


def _refuse_overhang(region: tuple[Any, ...], shape: Shape) -> None:
    """NumPy would cut a slice short without a word."""
    skip = next((axis for axis, part in enumerate(region) if part is Ellipsis), len(region))
    for part, extent in [*zip(region[:skip], shape, strict=False), *zip(region[:skip:-1], shape[::-1], strict=False)]:
        if isinstance(part, slice) and any(end is not None and abs(end) > extent for end in (part.start, part.stop)):
            raise IndexError(f"a slice reaches beyond the {extent} entries of its axis")


class Selection:
    """Entries given as indices, a boolean mask or slices, or all of them."""

    def __init__(self, indices: Any, operator: Any = None) -> None:
        self.operator = operator
        self.region = _as_region(indices)
        """Slices, which become `indices` once the shape of their space is known."""
        self._is_tuple = isinstance(indices, tuple)
        self.indices: Indices | None = None
        self._mask_shape: Shape | None = None
        if isinstance(indices, ChunkedArray):
            self.indices = _checked_chunks(indices)  # type: ignore[assignment]
        elif indices is not None and self.region is None:
            if np.ma.isMaskedArray(indices):
                indices = indices.filled(False) if indices.dtype == bool else indices.compressed()
            given = np.atleast_1d(as_array(indices, "indices"))
            self.indices = _checked_indices(given)
            self._mask_shape = given.shape if given.dtype == bool else None

    @property
    def mask_shape(self) -> Shape | None:
        """That of a mask with several axes."""
        return own_shape(self._mask_shape)

    def select(self, vector: Vector) -> Vector:
        assert self.operator is None and self.region is None, "the problem has not been lowered"
        return vector if self.indices is None else vector[self.indices]

    def entries(self, extent: int) -> Indices:
        return np.arange(extent) if self.indices is None else self.indices

    def refuse_ambiguity(self, shape: Shape, data_has_axes: bool) -> None:
        """In a space with several axes, NumPy reads some indices differently from a flat vector's."""
        if self.region is not None and len(self.region) == 1 and self.region[0] is not Ellipsis and not data_has_axes:
            raise InputError(
                f"for one axis are ambiguous in the shape {shape}: "
                "write np.s_[a:b, ...] for the first axis, or range(a, b) for flat entries",
                key="indices",
            )
        if self._is_tuple and self.indices is not None and len(self.indices) == len(shape):
            raise InputError(
                f"the indices {tuple(self.indices.tolist())} are ambiguous in the shape {shape}: "
                "write np.s_[i, j, ...] with the dots for one entry, or a list for flat entries"
            )

    def region_in(self, shape: Shape) -> Array:
        """The flat numbers of the sliced entries, in the shape that the slices leave."""
        assert self.region is not None
        try:
            _refuse_overhang(self.region, shape)
            numbers = np.arange(prod(shape)).reshape(shape)[self.region]
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"do not fit the shape {shape}: {error}", key="indices") from None
        return _checked_indices(np.ravel(numbers)).reshape(np.shape(numbers))

    def checked_size(self, extent: int, owner: str, unit: str) -> int:
        """How many entries it selects, where `owner` has `extent` of `unit`, as "A" has 9 "rows"."""
        if self._mask_shape is not None and prod(self._mask_shape) != extent:
            raise InputError(f"the mask has {prod(self._mask_shape)} entries, but {owner} has {extent} {unit}")
        if self.indices is not None and (last := largest_of(np.max, self.indices)) >= extent:
            raise InputError(f"index {last} (counting from 0) is out of range: {owner} has {extent} {unit}")
        return extent if self.indices is None else len(self.indices)
