"""Copies of the entries of x that a rank needs and another owns."""

import numpy as np

from parsolve.data.arrays import Indices, Sparse, Vector, join_indices
from parsolve.data.chunked import chunks
from parsolve.parallel.partition import Slices


def columns_outside(block: Sparse, own: slice) -> Indices:
    """The columns that the rows touch beyond a slice, ascending."""
    found, fresh = np.empty(0, np.int64), []
    for columns in chunks(block.indices[: block.nnz]):
        fresh.append(np.unique(columns[(columns < own.start) | (columns >= own.stop)]))
        if sum(map(len, fresh)) > len(found):
            found, fresh = np.unique(join_indices([found, *fresh])), []
    return np.unique(join_indices([found, *fresh]))


class Ghosts:
    """A local vector has the ghosts below this rank's slice, the slice, and the ghosts above, so it ascends as x does.

    Building one, and each exchange, is collective.
    """

    def __init__(self, slices: Slices, wanted: Indices) -> None:
        """`wanted` ascends, and lies outside this rank's slice."""
        team = self._team = slices.team
        self.wanted, self._slices = wanted, slices
        below = int(np.searchsorted(wanted, slices.own.start))
        self.inner = slice(below, below + slices.size)
        self.width = slices.size + len(wanted)
        self._received_counts = np.diff(np.searchsorted(wanted, slices.edges))
        asked, self._sent_counts = team.deliver(wanted.astype(np.int64), self._received_counts)
        self._most = int(team.greatest(max(len(wanted), len(asked))))
        self._sent = asked - slices.own.start

    def local_numbers(self, entries: Indices) -> Indices:
        """Where these entries of x, each of them owned or wanted, stand in a local vector."""
        own = self._slices.own
        numbers = entries + (self.inner.start - own.start)
        outside = np.flatnonzero((entries < own.start) | (entries >= own.stop))
        places = np.searchsorted(self.wanted, entries[outside])
        numbers[outside] = places + self._slices.size * (places >= self.inner.start)
        return numbers

    def entries(self) -> Indices:
        """The entry of x at each place of a local vector."""
        return np.insert(self.wanted, self.inner.start, self._slices.held)

    def fetch(self, owned: Vector) -> Vector:
        """The wanted entries, from their owners' slices."""
        return self._fetch(owned) if self._most else np.empty(0)

    def update(self, local: Vector) -> Vector:
        """Fill in the ghosts from their owners, in place."""
        ghosts, below = self.fetch(local[self.inner]), self.inner.start
        local[:below], local[self.inner.stop : self.width] = ghosts[:below], ghosts[below:]
        return local

    def add_to_owners(self, local: Vector) -> Vector:
        """The reverse: this rank's slice of the sum of all local vectors, in place."""
        if self._most:
            self._deliver(self._ghosts_of(local), local[self.inner])
        return local[self.inner]

    def least_at_owners(self, local: Vector) -> Vector:
        if self._most:
            self._combine(np.minimum, self._ghosts_of(local), local[self.inner])
        return local[self.inner]

    def _ghosts_of(self, local: Vector) -> Vector:
        return np.concatenate([local[: self.inner.start], local[self.inner.stop : self.width]])

    def _fetch(self, owned: Vector) -> Vector:
        return self._team.exchange(owned[self._sent], self._sent_counts, self._received_counts, self._most)

    def _deliver(self, ghosts: Vector, owned: Vector) -> None:
        self._combine(np.add, ghosts, owned)

    def _combine(self, operation: np.ufunc, ghosts: Vector, owned: Vector) -> None:
        arrived = self._team.exchange(ghosts, self._received_counts, self._sent_counts, self._most)
        ends = np.cumsum(self._sent_counts)
        for rank in np.flatnonzero(self._sent_counts):  # entries repeat between ranks, but not within one's run
            run = slice(ends[rank] - self._sent_counts[rank], ends[rank])
            owned[self._sent[run]] = operation(owned[self._sent[run]], arrived[run])

    def close(self) -> None:
        pass
