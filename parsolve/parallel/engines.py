"""Products with a rank's rows of A."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Indices, Sparse, Vector
from parsolve.errors import InputError
from parsolve.parallel.team import Team, refuse
from parsolve.parallel.vectors import VectorSpace

DOUBLE = float(np.finfo(float).eps)
ADJOINT_TOLERANCE = 1e-4
"""Loose enough for operators that compute in single precision."""
UNMATCHED_REMEDY = 'If that is meant, as with many back-projectors, solve with adjoint="unmatched"'
PIECE_NONZEROS = 1 << 19
"""So many values, in double precision, stay in the processor's cache. Smaller pieces were slower."""


class Engine(Protocol):
    """Both products are collective. x and `total` are local vectors, as `VectorSpace` has them."""

    name: str

    def multiply(self, x: Vector) -> Vector:
        """This rank's rows of Ax."""

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        """Add this rank's contribution to Aᵀ·residual to `total`. They sum to the whole product."""

    def close(self) -> None: ...


def row_ranges(block: Sparse, nonzeros: int) -> list[tuple[int, int]]:
    """Runs of rows with about so many nonzeros."""
    cuts = np.searchsorted(block.indptr, np.arange(nonzeros, block.nnz, nonzeros))
    edges = np.unique([0, *cuts, block.shape[0]]).tolist()
    return list(zip(edges[:-1], edges[1:], strict=True))


class Pieces(ABC):
    """An engine with no copy of A, for a method that steps by the kernels and only checks its answer here.

    Neither library multiplies float32 values in float64, so those are widened a few rows at a time, in one buffer.
    """

    def __init__(self, block: Sparse) -> None:
        self._block, self._widens, starts = block, block.dtype != np.float64, block.indptr
        ranges = row_ranges(block, PIECE_NONZEROS if self._widens else block.nnz + 1)
        self._ranges = [(slice(first, end), slice(starts[first], starts[end])) for first, end in ranges]
        self._buffer = np.zeros(max([0, *(entries.stop - entries.start for _, entries in self._ranges)]) * self._widens)
        self._pieces = [
            self._piece(
                starts[rows.start : rows.stop + 1] - entries.start
                if entries.start
                else starts[rows.start : rows.stop + 1],
                block.indices[entries],
                self._buffer[: entries.stop - entries.start] if self._widens else block.data[entries],
            )
            for rows, entries in self._ranges
        ]

    @abstractmethod
    def _piece(self, starts: Indices, columns: Indices, values: Vector) -> Any:
        """The library's matrix, which lives in these arrays."""

    @abstractmethod
    def _multiply_piece(self, piece: Any, x: Vector, product: Vector) -> None: ...

    def multiply(self, x: Vector) -> Vector:
        product = np.zeros(self._block.shape[0])
        for piece, (rows, entries) in zip(self._pieces, self._ranges, strict=True):
            if self._widens:
                self._buffer[: entries.stop - entries.start] = self._block.data[entries]
            self._multiply_piece(piece, x, product[rows])
        return product

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        from parsolve.kernels import passes, storage  # they load Numba

        passes.add_rows(*storage.unpacked(self._block), np.arange(len(residual)), np.array(residual), total)

    def close(self) -> None:
        self._pieces = []


class ScipyPieces(Pieces):
    name = "scipy"

    def _piece(self, starts: Indices, columns: Indices, values: Vector) -> Sparse:
        piece = sp.csr_array((len(starts) - 1, self._block.shape[1]))
        piece.indptr, piece.indices, piece.data = starts, columns, values  # its constructor would copy them
        return piece

    def _multiply_piece(self, piece: Sparse, x: Vector, product: Vector) -> None:
        product[:] = piece @ x


class ScipyEngine:
    name = "scipy"

    def __init__(self, block: Sparse) -> None:
        # SciPy would widen float32 values again for every product.
        self._block = sp.csr_array((block.data.astype(float, copy=False), block.indices, block.indptr), block.shape)
        self._transposed = self._block.T

    def multiply(self, x: Vector) -> Vector:
        return self._block @ x

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        total += self._transposed @ residual

    def close(self) -> None:
        pass


class OperatorEngine:
    """A user's matrix-free rows, or none."""

    name = "operator"

    def __init__(self, operator: Any, places: Any = slice(None)) -> None:
        """It acts on these places of a local vector."""
        self._operator, self._places = operator, places

    def multiply(self, x: Vector) -> Vector:
        return np.empty(0) if self._operator is None else _real(self._operator.matvec(np.array(x[self._places])))

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        if self._operator is not None:
            try:
                total[self._places] += _real(self._operator.rmatvec(residual.copy()))
            except NotImplementedError:
                raise InputError("A: a LinearOperator needs rmatvec, the product with its transpose") from None

    def close(self) -> None:
        pass


def _real(product: Any) -> Vector:
    if np.iscomplexobj(product):
        raise InputError("A returns complex values, but its dtype is not complex: give the operator dtype=complex")
    return np.array(product, float)


class GuardedEngine:
    """Around an engine that runs a user's code: an exception on one rank is raised on all."""

    def __init__(self, engine: Engine, team: Team) -> None:
        self.name, self._engine, self._team = engine.name, engine, team

    def multiply(self, x: Vector) -> Vector:
        with self._team.together():
            return self._engine.multiply(x)

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        with self._team.together():
            self._engine.add_transposed(residual, total)

    def close(self) -> None:
        self._engine.close()


def _pulled_back(engine: Engine, y: Vector, vectors: VectorSpace) -> Vector:
    """This rank's contribution to Aᵀy."""
    total = np.zeros(vectors.width)
    engine.add_transposed(y, total)
    return total


def measure_precision(engine: Engine, vectors: VectorSpace) -> float:
    """The relative rounding error of the products, from how far they are from linear. Collective."""
    team, x = vectors.team, vectors.with_ghosts(vectors.random(0))
    forward = [engine.multiply(factor * x) / factor for factor in (1.0, 0.7)]
    y = np.random.default_rng([2, team.rank]).standard_normal(len(forward[0]))
    backward = [_pulled_back(engine, factor * y, vectors) / factor for factor in (1.0, 0.7)]
    squares = team.sum(np.array([[(a - b) @ (a - b), a @ a] for a, b in (forward, backward)]))
    error = np.sqrt(np.max(squares[:, 0] / np.where(squares[:, 1] > 0, squares[:, 1], 1.0)))
    return DOUBLE if error < 1e-11 else max(float(np.finfo(np.float32).eps), float(error))


def check_adjoint(engine: Engine, vectors: VectorSpace) -> None:
    """Raise InputError unless <Ax, y> = <x, Aᵀy> for random x and y. Collective."""
    team, x = vectors.team, vectors.with_ghosts(vectors.random(0))
    forward = engine.multiply(x)
    y = np.random.default_rng([1, team.rank]).standard_normal(len(forward))
    backward = _pulled_back(engine, y, vectors)
    left, right, *squares = team.sum(np.array([forward @ y, x @ backward, forward @ forward, backward @ backward]))
    if not abs(left - right) <= ADJOINT_TOLERANCE * np.sqrt(squares).sum():
        cause = f"<Ax, y> = {left:.6g} but <x, A'y> = {right:.6g}"
        raise refuse(f"A: its transposed product is not the adjoint: {cause}. {UNMATCHED_REMEDY}")
