"""What a sparse symmetric factorisation will cost, found before any of it is paid."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse
from parsolve.methods.auto.interior.ordering import column_order
from parsolve.methods.auto.interior.tuning import MOST_FILL, MOST_SEARCHED_FLOPS
from parsolve.runtime.compilation import kernel
from parsolve.runtime.interruption import call_polling, on_every_rank

QUICK_NODES, QUICK_LINKS = 50_000, 1_000_000
"""An order of no more than these is found within about a second, so it need not hear a stop."""


class Ordered(NamedTuple):
    order: Indices
    matrix: Sparse
    flops: float


def _ordered(matrix: Sparse, guide: Sparse, method: str) -> Ordered:
    """By the links of `guide`. Nodes that touch most others would make the search quadratic, and come last anyway."""
    crowded = np.diff(matrix.indptr) > 10 * np.sqrt(matrix.shape[0])
    rest = np.flatnonzero(~crowded)
    links = sp.csc_matrix((np.ones(guide.nnz), guide.indices, guide.indptr), guide.shape)[rest][:, rest]
    dominant = sp.csc_matrix(links + sp.identity(len(rest)) * (len(rest) + 1.0))
    with on_every_rank():
        is_long = len(rest) > QUICK_NODES or guide.nnz > QUICK_LINKS
        found = call_polling(column_order, dominant, method) if is_long else column_order(dominant, method)
    order = np.append(rest[found], np.flatnonzero(crowded))
    matrix = matrix[order][:, order]
    return Ordered(order, matrix, factorisation_flops(matrix.indptr, matrix.indices, MOST_FILL))


def reduce_fill(coupling: Sparse) -> Ordered:
    """Reorder [[0, Bᵀ], [B, 0]], in CSC. In a solve, all ranks call it at once.

    COLAMD on one of its triangles orders as for BᵀB or for BBᵀ, in a time that does not grow with the fill.
    """
    if coupling.shape[0] ** 3 / 3 > MOST_SEARCHED_FLOPS:
        quick = (_ordered(coupling, half(coupling, format="csc"), "COLAMD") for half in (sp.tril, sp.triu))
        if (best := min(quick, key=lambda ordered: ordered.flops)).flops > MOST_SEARCHED_FLOPS:
            return best
    return _ordered(coupling, coupling, "MMD_AT_PLUS_A")


@kernel
def factorisation_flops(starts: Indices, rows: Indices, most_fill: int) -> float:
    """The sum of squared column lengths of the factor, by walking the elimination tree. Infinite past `most_fill`."""
    size = len(starts) - 1
    parent, visitor, lengths = np.full(size, -1), np.full(size, -1), np.zeros(size)
    fill = 0
    for column in range(size):
        for entry in range(starts[column], starts[column + 1]):
            node = np.int64(rows[entry])
            while node < column and visitor[node] != column:
                visitor[node] = column
                lengths[node] += 1
                fill += 1
                if parent[node] < 0:
                    parent[node] = column
                node = parent[node]
        if fill > most_fill:
            return np.inf
    return (lengths**2).sum()
