"""Bring each set's entries to the one rank that owns it, and take its residual back."""

from collections.abc import Sequence

import numpy as np

from parsolve.data.arrays import Indices, Vector, join_indices, join_vectors
from parsolve.parallel.partition import Layout, balance_sets


class Ownership:
    """However many sets there are, each direction is one exchange. Building it is collective."""

    def __init__(self, entries: Sequence[Indices], layout: Layout) -> None:
        team = self._team = layout.team
        self._local_size = layout.size
        owners = balance_sets([len(indices) for indices in entries], team.size)
        self.owned: list[int] = np.flatnonzero(owners == team.rank).tolist()

        by_owner = np.argsort(owners, kind="stable")
        outgoing = join_indices([entries[number] for number in by_owner])
        edges = np.append(0, np.cumsum(np.bincount(owners, [len(indices) for indices in entries], team.size)))
        self._total = len(outgoing)
        here, self._sent = layout.locate(outgoing)
        self._sent_counts = np.diff(np.searchsorted(here, edges))
        arrived, self._received_counts = team.deliver(here, self._sent_counts)
        self._arrival_order = arrived - int(edges[team.rank])
        ends = np.cumsum([len(entries[number]) for number in self.owned])
        self._spans = [slice(end - len(entries[number]), end) for number, end in zip(self.owned, ends, strict=True)]

    def collect(self, part: Vector) -> list[Vector]:
        """The entries of each owned set, from every rank's part of the vector. Collective."""
        values = np.empty(len(self._arrival_order))
        arrived = self._team.exchange(part[self._sent], self._sent_counts, self._received_counts, self._total)
        values[self._arrival_order] = arrived
        return [values[span] for span in self._spans]

    def deliver(self, residuals: Sequence[Vector]) -> Vector:
        """This rank's part of the sum of all owners' residuals. Collective."""
        values = join_vectors(residuals)[self._arrival_order]
        returned = self._team.exchange(values, self._received_counts, self._sent_counts, self._total)
        return np.bincount(self._sent, returned, self._local_size).astype(float, copy=False)
