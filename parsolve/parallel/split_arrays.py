"""Move arrays whose entries are spread over the ranks to and from rank 0, which alone touches files."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from parsolve.arrays import Array
from parsolve.chunked import ChunkedArray, Positions, count_of, overlap, taken
from parsolve.parallel.team import Team


class SplitArray(ChunkedArray):
    """Its last axis is spread. An entry that no rank holds is NaN. Reading is collective, except in `read_on_root`."""

    is_collective = True

    def __init__(self, part: Array, positions: Positions, extent: int, team: Team) -> None:
        """Ranks may have the same position, if they agree on its value."""
        self.part, self.positions, self._team = part, positions, team
        self.shape, self.dtype = (*part.shape[:-1], extent), part.dtype
        self.number: int | None = None
        """By which rank 0 asks the others for it."""

    def read(self, line: int, start: int, stop: int) -> Array:
        if self.number is not None:
            self._team.broadcast_array(np.array([self.number, line, start, stop]))
        chunk, (own, places) = np.full(stop - start, -np.inf, self.dtype), overlap(self.positions, start, stop)
        chunk[places] = np.atleast_2d(self.part)[line, own]
        return np.where(self._team.max(chunk) == -np.inf, np.nan, chunk)


class OnRoot(ChunkedArray):
    """A vector of which only rank 0's copy counts, for `take_part`."""

    def __init__(self, vector: Array | ChunkedArray) -> None:
        self._vector, self.shape, self.dtype = vector, vector.shape, vector.dtype

    def read(self, line: int, start: int, stop: int) -> Array:
        return np.array(taken(self._vector, slice(start, stop)))


def gathered(value: Any) -> Any:
    """A split array whole, on every rank, and anything else as it is. Collective."""
    return np.asarray(value) if isinstance(value, SplitArray) else value


@contextmanager
def read_on_root(values: Iterable[Any], team: Team) -> Iterator[None]:
    """In this block rank 0 may read the split arrays among `values` by itself, and must not communicate otherwise.

    The other ranks answer it once their own block has ended. Collective.
    """
    arrays = [value for value in values if isinstance(value, SplitArray)]
    for number, array in enumerate(arrays if team.is_root else []):
        array.number = number
    try:
        yield
    finally:
        for array in arrays:
            array.number = None
        while arrays and (request := team.broadcast_array(np.full(4, -1)).tolist())[0] >= 0:
            arrays[request[0]].read(*request[1:])


def take_part(whole: Array | ChunkedArray, positions: Positions, team: Team) -> Array:
    """This rank's entries along the last axis. Only rank 0 reads a chunked array. Collective."""
    if not isinstance(whole, ChunkedArray):
        return np.array(whole[..., positions])
    size = count_of(positions)
    part = np.empty((prod(whole.shape[:-1]), size), whole.dtype)
    for line, start, stop in whole.spans():
        with team.together():
            chunk = whole.read(line, start, stop) if team.is_root else np.empty(stop - start, whole.dtype)
        own, places = overlap(positions, start, stop)
        part[line, own] = team.broadcast_array(chunk)[places]
    return part.reshape((*whole.shape[:-1], size))
