"""Solvers for the Newton equations [[D, Bᵀ], [B, -E]] (dx, dy) = (a, b), with positive diagonal D and E.

Where D is infinite, dx is 0. Every rank holds all the vectors, and every method is collective.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Sparse, Vector
from parsolve.methods.auto.interior.cholesky import cholesky
from parsolve.methods.auto.interior.fill_in import reduce_fill
from parsolve.methods.auto.interior.tuning import (
    DENSE_FILL,
    FLOPS_PER_NONZERO,
    MOST_DENSE_ENTRIES,
    MOST_GRAM_SIDE,
    MOST_SPARSE_NONZEROS,
)
from parsolve.parallel.spread_matrix import SpreadMatrix

Solve = Callable[[Vector, Vector], tuple[Vector, Vector]]


def _is_dense(shape: tuple[float, float], nonzeros: float) -> bool:
    return nonzeros > DENSE_FILL * shape[0] * shape[1] and shape[0] * shape[1] > 20_000


def least_step_cost(shape: tuple[float, float], nonzeros: float, live: float) -> float:
    """In nonzeros of a quasi-Newton step, with `live` columns that may move and no fill-in. Infinite if too large."""
    (rows, columns), side = shape, min(shape[0], live)
    if _is_dense(shape, nonzeros):
        flops = side * rows * live + side**3 / 3
        return flops / FLOPS_PER_NONZERO + 20 * rows * columns if rows * columns <= MOST_DENSE_ENTRIES else np.inf
    return 500 * nonzeros + 5000 * side if nonzeros <= MOST_SPARSE_NONZEROS else np.inf


class GramSystem:
    """Dense Cholesky on the smaller normal equations. The ranks share the long side of B."""

    def __init__(self, matrix: SpreadMatrix, live: int, dense: bool) -> None:
        team, (height, width) = matrix.team, matrix.shape
        self.team, self._dense, self._tall = team, dense, height >= 0.9 * live
        columns = np.arange(width) if self._tall else np.arange(team.rank, width, team.size)
        self._spread = SpreadMatrix(np.empty((0, len(columns))), np.empty(0, int), columns, (0, width), team)
        self._room = np.empty((0, len(columns)))
        self.extend(matrix)

    def extend(self, matrix: SpreadMatrix) -> None:
        spread, mine, new = self._spread, matrix.entries, matrix.rows
        with self.team.clock.products:
            if not self._tall and self.team.size > 1:
                mine, new = matrix.whole()[:, spread.columns], np.arange(matrix.shape[0])
            entries = (
                self._stacked(mine) if self._dense else sp.csr_array(sp.vstack([sp.csr_array(spread.entries), mine]))
            )
        shape = spread.shape[0] + matrix.shape[0], spread.shape[1]
        self._spread = spread._replace(entries=entries, rows=np.append(spread.rows, spread.shape[0] + new), shape=shape)

    def _stacked(self, matrix: Sparse) -> Vector:
        used = len(self._spread.rows)
        needed = used + matrix.shape[0]
        if needed > len(self._room):
            self._room = np.zeros((2 * needed, matrix.shape[1]))
            self._room[:used] = self._spread.entries
        matrix.toarray(out=self._room[used:needed])
        return self._room[:needed]

    def multiply(self, x: Vector) -> Vector:
        return self._spread.multiply(x)

    def multiply_transposed(self, y: Vector) -> Vector:
        return self._spread.multiply_transposed(y)

    def _scaled_gram(self, row_scales: Vector, column_scales: Vector) -> tuple[SpreadMatrix, Vector]:
        """The scaled matrix without the columns whose scale is 0, and this rank's term of its Gram matrix."""
        from scipy.linalg import blas

        spread = self._spread
        live = np.flatnonzero(column_scales[spread.columns])
        with self.team.clock.products:
            scales = row_scales[spread.rows, None] if self._tall else column_scales[spread.columns[live]]
            if self._dense:
                scaled = spread.entries.take(live, axis=1)
                scaled *= scales
                side = len(live) if self._tall else len(spread.rows)
                gram = np.zeros((side, side), order="F")
                if scaled.size:
                    blas.dsyrk(1.0, scaled.T, c=gram, trans=not self._tall, lower=True, overwrite_c=True)
            else:
                scaled = sp.csr_array(spread.entries[:, live] * scales)
                gram = (scaled.T @ scaled if self._tall else scaled @ scaled.T).toarray().T
        return spread._replace(entries=scaled, columns=spread.columns[live]), np.asfortranarray(gram)

    def factor(self, D: Vector, E: Vector, shift: float) -> Solve | None:
        from scipy.linalg import blas

        root_E, root_D = E**-0.5, D**-0.5
        scaled, gram = self._scaled_gram(root_E, root_D)
        triangle = cholesky(gram, D[scaled.columns] if self._tall else E, shift, self.team) if gram.size else None
        if triangle is None:
            return None

        def invert(vector: Vector) -> Vector:
            return blas.dtrsv(triangle, blas.dtrsv(triangle, vector, lower=True), lower=True, trans=True)

        def solve(a: Vector, b: Vector) -> tuple[Vector, Vector]:
            if self._tall:
                dx = np.zeros(len(a))
                dx[scaled.columns] = invert((a + scaled.multiply_transposed(root_E * b))[scaled.columns])
                return dx, root_E * scaled.multiply(dx) - b / E
            dy = invert(scaled.multiply(root_D * a) - b)
            return a / D - root_D * scaled.multiply_transposed(dy), dy

        return solve


class SparseSystem:
    """LU on the diagonal, which a quasi-definite matrix allows in any order. Every rank does all of it."""

    def __init__(self, matrix: SpreadMatrix) -> None:
        self.team, self._matrix = matrix.team, matrix.entries[:0]
        self.extend(matrix)

    def extend(self, matrix: SpreadMatrix) -> None:
        self._matrix = sp.csr_array(sp.vstack([self._matrix, matrix.whole()]))
        self._transposed = self._matrix.T
        self._squares = self._transposed.multiply(self._transposed)
        coupling = sp.bmat([[None, self._transposed], [self._matrix, None]], format="csc")
        self._order, self._coupling, self.flops = reduce_fill(coupling)

    def multiply(self, x: Vector) -> Vector:
        return self._matrix @ x

    def multiply_transposed(self, y: Vector) -> Vector:
        return self._transposed @ y

    def factor(self, D: Vector, E: Vector, shift: float) -> Solve | None:
        from scipy.sparse.linalg import splu

        order, diagonal = self._order, np.concatenate([np.minimum(D, 1e100) + shift * (self._squares @ (1 / E)), -E])
        try:
            system = sp.csc_matrix(self._coupling + sp.diags(diagonal[order]))
            factors = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a zero pivot
            factors = None
        if self.team.any(factors is None):
            return None

        def solve(a: Vector, b: Vector) -> tuple[Vector, Vector]:
            solution = np.empty(len(order))
            solution[order] = factors.solve(np.concatenate([a, b])[order])
            return solution[: len(a)] * np.isfinite(D), solution[len(a) :]

        return solve


def plan_system(matrix: SpreadMatrix, nonzeros: float, live: int) -> tuple[GramSystem | SparseSystem | None, float]:
    """The quicker way to solve with this matrix, if any is bearable, and the cost of a step."""
    side, least = min(matrix.shape[0], live), least_step_cost(matrix.shape, nonzeros, live)
    if least == np.inf:
        return None, least
    if _is_dense(matrix.shape, nonzeros):
        return GramSystem(matrix, live, dense=True), least
    sparse = SparseSystem(matrix)
    gram_cost = side**3 / (3 * FLOPS_PER_NONZERO) + 30 * side**2 if side <= MOST_GRAM_SIDE else np.inf
    if sparse.flops > max(gram_cost, least):  # the normal equations are less accurate, so a small gain is not taken
        return GramSystem(matrix, live, dense=False), least + gram_cost
    return sparse if sparse.flops < np.inf else None, least + sparse.flops
