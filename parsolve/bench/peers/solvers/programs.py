"""The problem as a linear, quadratic or conic program."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.bench.peers.model import Model, Part, differences
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Indices, Sparse, Vector, join_vectors


class Cones(NamedTuple):
    """Each `size` consecutive entries of `matrix @ z + offset` lie in one cone."""

    kind: Literal["second order", "power"]
    size: int
    matrix: Sparse
    offset: Vector
    exponent: float = 0.0


class Program(NamedTuple):
    """Minimise cost·z + ½ Σ curvature·z² within the bounds on z and on `matrix @ z`. z starts with x."""

    matrix: Sparse
    """CSC."""
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    cost: Vector
    curvature: Vector
    cones: list[Cones]


class _Builder:
    """Each block of rows is as wide as z was when it was made, and is widened at the end."""

    def __init__(self, model: Model) -> None:
        self._A, self._lower, self._upper = model.A, model.x_lower, model.x_upper
        self.cost, self.curvature = np.zeros((2, len(model.x_lower)))
        self._rows: list[tuple[Sparse, Vector, Vector]] = []
        self._cones: list[Cones] = []

    def _variables(self, count: int, lower: float = -np.inf) -> Indices:
        self._lower, self._upper = np.r_[self._lower, np.full(count, lower)], np.r_[self._upper, np.full(count, np.inf)]
        self.cost, self.curvature = np.r_[self.cost, np.zeros(count)], np.r_[self.curvature, np.zeros(count)]
        return np.arange(len(self.cost) - count, len(self.cost))

    def _wide(self, block: Sparse) -> Sparse:
        return sp.csr_array((block.data, block.indices, block.indptr), shape=(block.shape[0], len(self.cost)))

    def _pick(self, variables: Indices) -> Sparse:
        return sp.csr_array(sp.identity(len(self.cost), format="csr")[variables])

    def _sum(self, variables: Indices, factor: float = 1.0) -> Sparse:
        return sp.csr_array(np.full((1, len(variables)), factor)) @ self._pick(variables)

    def _interleaved(self, blocks: list[Sparse]) -> Sparse:
        order = np.arange(len(blocks) * blocks[0].shape[0]).reshape(len(blocks), -1).T.ravel()
        return sp.vstack([self._wide(block) for block in blocks], format="csr")[order]

    def bound(self, block: Sparse, lower: Vector | float, upper: Vector | float) -> None:
        self._rows.append((block, np.full(block.shape[0], lower), np.full(block.shape[0], upper)))

    def add_squared_excess(self, block: Sparse, lower: Vector, upper: Vector, curvature: Vector | float) -> None:
        slacks = self._variables(block.shape[0])
        self.bound(self._wide(block) - self._pick(slacks), lower, upper)
        self.curvature[slacks] = curvature

    def add_ball(self, part: Part) -> None:
        matrix = sp.vstack([sp.csr_array((1, self._A.shape[1])), self._A[part.rows]], format="csr")
        self._cones.append(Cones("second order", matrix.shape[0], matrix, np.r_[part.bound, -part.keys["center"]]))

    def epigraph(self, part: Part) -> Sparse:
        """A row on z whose least value, over the variables that this adds, is the part's."""
        v, keys, size = self._A[part.rows], part.keys, len(part.rows)
        if part.kind == "linear":
            return self._wide(v)
        if part.kind == "total_variation":
            lengths, steps = self._variables(size), differences(keys["shape"]) @ v
            blocks = [self._pick(lengths), *(steps[first : first + size] for first in range(0, steps.shape[0], size))]
            self._cones.append(
                Cones("second order", len(blocks), self._interleaved(blocks), np.zeros(size * len(blocks)))
            )
            return self._sum(lengths)
        level, shares = self._variables(1), self._variables(size, lower=0.0)
        levels = self._pick(level.repeat(size))
        if part.kind == "tail_mean":  # Rockafellar and Uryasev's form
            self.bound(keys["sign"] * self._wide(v) - levels - self._pick(shares), -np.inf, 0.0)
            return self._sum(level) + self._sum(shares, 1 / keys["count"])
        if keys["a"] == 1:
            for sign in (1, -1):
                self.bound(sign * self._wide(v) - self._pick(shares), -np.inf, 0.0)
        else:
            matrix = self._interleaved([self._pick(shares), levels, v])
            self._cones.append(Cones("power", 3, matrix, np.zeros(3 * size), 1 / keys["a"]))
        self.bound(self._sum(shares, 1 / size) - self._sum(level), 0.0, 0.0)
        return self._sum(level)

    def add_model(self, model: Model) -> None:
        bounded = model.bounded_rows
        self.bound(self._A[bounded], model.lower[bounded], model.upper[bounded])
        for limit in model.limits:
            if limit.kind == "ball":
                self.add_ball(limit)
            else:
                self.bound(self.epigraph(limit), -np.inf, limit.bound)
        for term in model.terms:
            if term.kind == "penalty":
                curvature = 2 * term.weight / len(term.rows)
                self.add_squared_excess(self._A[term.rows], term.keys["lower"], term.keys["upper"], curvature)
            else:
                row = self.epigraph(term).toarray()[0]
                self.cost += term.weight * row

    def program(self) -> Program:
        blocks, lowers, uppers = zip(*self._rows, strict=True)
        wide = [self._wide(block) for block in blocks]
        matrix = sp.csc_matrix(sp.vstack(wide, format="csr") if len(wide) > 1 else wide[0])
        cones = [group._replace(matrix=self._wide(group.matrix)) for group in self._cones]
        rows = join_vectors(lowers), join_vectors(uppers)
        return Program(matrix, *rows, self._lower, self._upper, self.cost, self.curvature, cones)


def as_program(model: Model, trial: Trial) -> Program:
    """Without terms there is no objective; or, to find the least p, a free slack on each row. The model gives up A."""
    builder = _Builder(model)
    if model.terms:
        builder.add_model(model)
    elif trial.goal.least is None:
        builder.bound(model.A, model.lower, model.upper)
    else:
        builder.add_squared_excess(model.A, model.lower, model.upper, model.weights)
    model.A = None
    return builder.program()
