"""Products with a rank's rows of A."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse, Vector, join_vectors
from parsolve.data.chunked import count_of, row_runs
from parsolve.errors import InputError
from parsolve.parallel.team import Team, refuse
from parsolve.parallel.vectors import VectorSpace

DOUBLE = float(np.finfo(float).eps)
ADJOINT_TOLERANCE = 1e-4
"""Loose enough for operators that compute in single precision."""
UNMATCHED_REMEDY = 'If that is meant, as with many back-projectors, solve with adjoint="unmatched"'
PIECE_NONZEROS = 1 << 18
"""So many values, in double precision, stay in the processor's cache. Smaller pieces were slower."""


class Engine(Protocol):
    """Both products are collective. x and `total` are local vectors, as `VectorSpace` has them."""

    name: str

    def multiply(self, x: Vector) -> Vector:
        """This rank's rows of Ax."""

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        """Add this rank's contribution to Aᵀ·residual to `total`. They sum to the whole product."""

    def close(self) -> None: ...


class LocalEngine(ABC):
    """A rank's own rows, in the block's own arrays.

    Neither library multiplies float32 values in double precision. They are widened once if it `copies`, and otherwise
    for each product, a piece of the block at a time, in one buffer.
    """

    def __init__(self, block: Sparse, copies: bool) -> None:
        values = block.data.astype(float, copy=False) if copies else block.data
        self._block, self._widens = block, values.dtype != np.float64
        runs = row_runs(np.diff(block.indptr), PIECE_NONZEROS) if self._widens else [slice(0, block.shape[0])]
        self._ranges = [(rows, slice(*block.indptr[[rows.start, rows.stop]])) for rows in runs if count_of(rows)]
        self._buffer = np.zeros(max([0, *(count_of(entries) for _, entries in self._ranges)]) * self._widens)
        self._pieces = []
        for rows, entries in self._ranges:
            starts = block.indptr[rows.start : rows.stop + 1]
            own = self._buffer[: count_of(entries)] if self._widens else values[entries]
            self._pieces.append(self._piece(starts - starts[0] if starts[0] else starts, block.indices[entries], own))

    @abstractmethod
    def _piece(self, starts: Indices, columns: Indices, values: Vector) -> Any:
        """The library's matrix, which lives in these arrays."""

    def _each_piece(self) -> Iterator[tuple[Any, slice]]:
        """With its rows. It is good until the next."""
        for piece, (rows, entries) in zip(self._pieces, self._ranges, strict=True):
            if self._widens:
                self._buffer[: count_of(entries)] = self._block.data[entries]
            yield piece, rows


class ScipyEngine(LocalEngine):
    name = "scipy"

    def _piece(self, starts: Indices, columns: Indices, values: Vector) -> tuple[Sparse, Sparse]:
        shape = len(starts) - 1, self._block.shape[1]
        piece, transposed = sp.csr_array(shape), sp.csc_array(shape[::-1])
        for matrix in (piece, transposed):  # their constructors would copy
            matrix.indptr, matrix.indices, matrix.data = starts, columns, values
        return piece, transposed

    def multiply(self, x: Vector) -> Vector:
        return join_vectors(piece @ x for (piece, _), _ in self._each_piece())

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        for (_, transposed), rows in self._each_piece():
            total += transposed @ residual[rows]

    def close(self) -> None:
        pass


class KernelEngine:
    """Float32 rows as they are. Widening them for each product would be slower, most of all when the cores are busy."""

    name = "kernels"

    def __init__(self, block: Sparse) -> None:
        from parsolve.kernels import passes, storage  # they load Numba

        self._passes, self._rows = passes, (*storage.unpacked(block), np.arange(block.shape[0]))

    def multiply(self, x: Vector) -> Vector:
        return self._passes.multiply(*self._rows, np.require(x, float, ["C_CONTIGUOUS", "WRITEABLE"]))

    def add_transposed(self, residual: Vector, total: Vector) -> None:
        self._passes.add_rows(*self._rows, np.array(residual, float), total)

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
                raise InputError("a LinearOperator needs rmatvec, the product with its transpose", "A") from None

    def close(self) -> None:
        pass


def _real(product: Any) -> Vector:
    if np.iscomplexobj(product):
        raise InputError(
            "returns complex values, but its dtype is not complex: give the operator dtype=complex", key="A"
        )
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
        raise refuse(f"its transposed product is not the adjoint: {cause}. {UNMATCHED_REMEDY}", "A")
