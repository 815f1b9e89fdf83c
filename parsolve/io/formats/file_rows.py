"""Matrices that stay in their file, from which each rank reads its own rows."""

import socket
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from parsolve.data.arrays import Array, Indices, Sparse
from parsolve.data.rows import FreshRows
from parsolve.errors import InputError
from parsolve.io.formats.faults import reading
from parsolve.io.formats.limits import check_memory
from parsolve.io.formats.matrices import (
    check_finite,
    check_indices,
    check_same_length,
    checked_pointers,
    checked_shape,
    index_type,
    value_type,
)

CHUNK_ENTRIES = 2**18
"""The most entries in one read."""

GAP_ENTRIES = 2**11
"""Reading through a gap this short is quicker than starting another read."""


@dataclass(frozen=True)
class FileArray:
    """An array stored plainly at `offset`. Slices along its first axis are read, not mapped: maps count as memory."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def __getitem__(self, part: slice) -> Array:
        start, stop, _ = part.indices(self.shape[0])
        result = np.empty((stop - start, *self.shape[1:]), self.dtype)
        with self.path.open("rb") as file:
            file.seek(self.offset + start * result[:1].nbytes)
            if file.readinto(result.reshape(-1).view(np.uint8).data) != result.nbytes:
                raise InputError("the file is cut short")
        return result


class FileRows(FreshRows):
    """Holds a path and no handle, so that it can be sent to other ranks."""

    def __init__(self, path: Path, variable: str, shape: Any) -> None:
        self.path = path.absolute()
        self.variable = variable
        self.shape = checked_shape(shape)
        self._file_size = path.stat().st_size

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with reading(self.path, self.variable):
            try:
                size = self.path.stat().st_size
            except OSError as error:
                raise InputError(
                    f"host {socket.gethostname()} cannot see the file ({error.strerror}). Each rank reads its own "
                    "rows, so every rank must see the file at this path: put it on a shared file system"
                ) from None
            if size != self._file_size:
                raise InputError(
                    f"on host {socket.gethostname()} the file has {size:,} bytes, but it had {self._file_size:,} "
                    "when it was opened: every rank must see the same file"
                )
            yield

    def row_lengths(self) -> Indices:
        return self.lengths_in(slice(0, self.shape[0]))

    @abstractmethod
    def lengths_in(self, run: slice) -> Indices: ...

    def _empty_block(self, lengths: Indices, dtype: Any) -> tuple[Array, Indices, Indices]:
        """Values, columns and pointers for rows of these lengths, with only the pointers filled in."""
        total = int(lengths.sum())
        check_memory(8 * total, f"{total:,} entries in one rank's rows")
        pointers = np.zeros(len(lengths) + 1, index_type(total))
        np.cumsum(lengths, out=pointers[1:])
        return np.empty(total, value_type(dtype)), np.empty(total, pointers.dtype), pointers

    def _checked_block(self, arrays: tuple[Array, Indices, Indices], rows: Indices) -> Sparse:
        block = sparse.csr_array(arrays, shape=(len(rows), self.shape[1]))
        block.sum_duplicates()
        check_finite(block, rows)
        return block


class CompressedRows(FileRows):
    """A CSR matrix in a file."""

    @abstractmethod
    def _open(self) -> AbstractContextManager[tuple[Any, Any, Any]]:
        """Values, columns and row pointers: anything with a shape and a dtype that reads when it is sliced."""

    def _pointers(self, arrays: tuple[Any, Any, Any], run: slice) -> Indices:
        """Where each row of a run starts, and where its last ends. They are checked against their neighbours too."""
        (values, columns, pointers), first = arrays, max(run.start - 1, 0)
        check_same_length(values, columns)
        window = pointers[first : run.stop + 2]
        checked = checked_pointers(pointers, self.shape[0], values.shape[0], "row", window)
        return checked[run.start - first : run.stop + 1 - first]

    def lengths_in(self, run: slice) -> Indices:
        with self._reading(), self._open() as arrays:
            return np.diff(self._pointers(arrays, run))

    def _ranges(self, arrays: tuple[Any, Any, Any], rows: Indices) -> tuple[Indices, Indices]:
        starts, stops = np.empty((2, len(rows)), np.int64)
        edges = np.unique([0, *np.searchsorted(rows, np.arange(0, self.shape[0], CHUNK_ENTRIES)), len(rows)])
        for near in map(slice, edges[:-1], edges[1:]):
            first = rows[near.start]
            pointers = self._pointers(arrays, slice(first, rows[near.stop - 1] + 1))
            starts[near], stops[near] = pointers[rows[near] - first], pointers[rows[near] - first + 1]
        if np.any(starts[1:] < stops[:-1]):  # between two windows, so look at all of them for the message
            self._pointers(arrays, slice(0, self.shape[0]))
        return starts, stops

    def read_rows(self, rows: Indices) -> Sparse:
        rows = np.asarray(rows, dtype=np.int64)
        with self._reading(), self._open() as arrays:
            (stored_values, stored_columns, _), (starts, stops) = arrays, self._ranges(arrays, rows)
            values, columns, pointers = self._empty_block(stops - starts, stored_values.dtype)
            filled = 0
            for span, wanted in plan_reads(starts, stops, CHUNK_ENTRIES, GAP_ENTRIES):
                found = stored_columns[span][wanted]
                check_indices(found, self.shape[1], "column")
                columns[filled : filled + len(found)] = found
                values[filled : filled + len(found)] = stored_values[span][wanted]
                filled += len(found)
            return self._checked_block((values, columns, pointers), rows)


class DenseRows(FileRows):
    """A dense matrix in a file, stored row by row."""

    @abstractmethod
    def _open(self) -> AbstractContextManager[Any]:
        """The matrix: anything with a dtype that reads rows when it is sliced."""

    def lengths_in(self, run: slice) -> Indices:
        return np.full(run.stop - run.start, self.shape[1])

    def _pieces(self, stored: Any, rows: Indices) -> Iterator[Array]:
        width = max(1, self.shape[1])
        for span, wanted in plan_reads(rows, rows + 1, max(1, CHUNK_ENTRIES // width), GAP_ENTRIES // width):
            yield stored[span][wanted]

    def read_rows(self, rows: Indices) -> Sparse:
        rows = np.asarray(rows, dtype=np.int64)
        with self._reading(), self._open() as stored:
            # Reading twice, first to count, keeps the peak at one copy of the result.
            lengths = [np.count_nonzero(piece, axis=1) for piece in self._pieces(stored, rows)]
            values, columns, pointers = self._empty_block(np.concatenate([rows[:0], *lengths]), stored.dtype)
            filled = 0
            for piece in self._pieces(stored, rows):
                places = np.nonzero(piece)
                part = slice(filled, filled + len(places[1]))
                values[part], columns[part], filled = piece[places], places[1], part.stop
            return self._checked_block((values, columns, pointers), rows)


def plan_reads(starts: Indices, stops: Indices, chunk: int, gap: int) -> Iterator[tuple[slice, slice | Array]]:
    """Cover ascending, disjoint ranges by spans of at most `chunk`. Yields each span and what to keep of it."""
    starts, stops = starts[stops > starts], stops[stops > starts]
    if starts.size == 0:
        return
    apart = starts[1:] != stops[:-1]
    starts, stops = starts[np.r_[True, apart]], stops[np.r_[apart, True]]
    cuts = np.arange(starts[0] // chunk + 1, stops[-1] // chunk + 1) * chunk
    cuts = cuts[cuts < stops[np.searchsorted(starts, cuts) - 1]]
    starts, stops = np.sort(np.r_[starts, cuts]), np.sort(np.r_[stops, cuts])
    breaks = np.flatnonzero((starts[1:] - stops[:-1] > gap) | (starts[1:] // chunk != starts[:-1] // chunk)) + 1
    for first, last in zip(np.r_[0, breaks], np.r_[breaks, len(starts)], strict=True):
        span = slice(int(starts[first]), int(stops[last - 1]))
        if last - first == 1:
            yield span, slice(None)
        else:
            lengths = np.diff(np.column_stack([starts[first:last], stops[first:last]]).ravel())
            yield span, np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
