"""A matrix that is spread over the ranks, and whose products every rank receives whole."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse, Vector
from parsolve.parallel.team import Team

MOST_IMBALANCE = 1.2


class SpreadMatrix(NamedTuple):
    """This rank's rows and columns of a matrix. The ranks' parts sum to it. Every method is collective."""

    entries: Sparse
    rows: Indices
    columns: Indices
    shape: tuple[int, int]
    team: Team

    @classmethod
    def stack(cls, own: Sparse, team: Team) -> "SpreadMatrix":
        """The ranks' rows in rank order. They stay where they are, unless one rank has far more than its part."""
        counts = team.allgather(own.shape[0])
        rows, shape = sum(counts[: team.rank]) + np.arange(own.shape[0]), (sum(counts), own.shape[1])
        spread = cls(own, rows, np.arange(shape[1]), shape, team)
        if max(counts) <= MOST_IMBALANCE * shape[0] / team.size + 1:
            return spread
        rows = np.arange(shape[0] * team.rank // team.size, shape[0] * (team.rank + 1) // team.size)
        return spread._replace(entries=spread.whole()[rows], rows=rows)

    def whole(self) -> Sparse:
        """Of one that `stack` made."""
        own, join = self.entries, self.team.concatenate
        starts = np.append(0, np.cumsum(join(np.diff(own.indptr).astype(np.int64)))).astype(np.int32)
        return sp.csr_array((join(own.data), join(own.indices.astype(np.int32, copy=False)), starts), self.shape)

    def squared(self) -> "SpreadMatrix":
        own = self.entries
        return self._replace(entries=sp.csr_array((own.data**2, own.indices, own.indptr), own.shape))

    def multiply(self, x: Vector) -> Vector:
        product = np.zeros(self.shape[0])
        with self.team.clock.products:
            product[self.rows] = self.entries @ x[self.columns]
        return self.team.sum(product)

    def multiply_transposed(self, y: Vector) -> Vector:
        product = np.zeros(self.shape[1])
        with self.team.clock.products:
            product[self.columns] = self.entries.T @ y[self.rows]
        return self.team.sum(product)
