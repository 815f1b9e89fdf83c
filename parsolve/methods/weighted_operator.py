"""SART and Cimmino's method for a matrix-free A, whose row and column weights come from products alone."""

from abc import abstractmethod

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.base import Method, fixed_relaxation
from parsolve.methods.row_methods import reciprocal
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.runtime.interruption import on_every_rank, poll
from parsolve.settings import Settings

MOST_EXACT_COLUMNS = 2000
PROBES = 100
"""With more columns, a row's squared norm is the mean over this many random vectors, which is within about 15%."""


class _WeightedOperator(Method):
    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        problem = instance.problem
        if problem.C or instance.Q.curved or len(instance.Q.slabs):
            raise refuse(f"on a matrix-free A, {self.name} takes only boxes and points on Ax: use the method auto")
        self._boxes, self._row_count = instance.Q.boxes_on(instance.matrix.layout), instance.matrix.layout.size
        self._places = self._boxes.rows
        self._row_factors, column_factors = self.factors()
        self._steps = fixed_relaxation(settings, 1.9) * column_factors

    @abstractmethod
    def factors(self) -> tuple[Vector, Vector | float]:
        """Of this rank's inequalities, and of the columns."""

    def _on_rows(self, values: Vector) -> Vector:
        return np.bincount(self._places, values, self._row_count).astype(float)

    def move_to(self, x: Vector) -> None:
        matrix, tally = self.instance.matrix, self.instance.tally(x)
        excess, violation = self._boxes.excess(matrix.multiply(x)[self._places])
        self._pulls = self._row_factors * excess
        tally.add(self._pulls @ excess / 2, self._boxes.weight @ excess**2 / 2, violation)
        matrix.add_transposed(self._on_rows(self._pulls), tally.padded_gradient)
        self.current = tally.reduce()

    def step(self) -> None:
        self.move_to(self.instance.omega.project(self.current.x - self._steps * self.current.gradient))

    def multipliers(self) -> Vector:
        multipliers = self.instance.slots.zeros()
        multipliers[self._boxes.slots] = self._pulls
        return self.instance.slots.sum(multipliers)


class OperatorSart(_WeightedOperator):
    """A·1 and Aᵀ·1 are the sums of magnitudes if no entry is negative."""

    def factors(self) -> tuple[Vector, Vector | float]:
        instance, matrix = self.instance, self.instance.matrix
        if not instance.omega.is_box:
            raise refuse("sart scales the columns, so omega must be a box: use the method cimmino or auto")
        rows = matrix.multiply(self.vectors.zeros() + 1)[self._places]
        columns = matrix.transposed_product(self._on_rows(np.ones(len(rows))))
        largest = self.vectors.greatest_contribution([np.abs(sums).max(initial=0) for sums in (rows, columns)])
        noise = 1e3 * matrix.precision * largest
        if self.vectors.anywhere(bool(np.any(rows < -noise[0]) or np.any(columns < -noise[1]))):
            raise refuse("on a matrix-free A, sart needs entries that are not negative: use the method cimmino or auto")
        return reciprocal(rows * (rows > noise[0])), reciprocal(columns * (columns > noise[1]))


class OperatorCimmino(_WeightedOperator):
    def factors(self) -> tuple[Vector, Vector | float]:
        instance, vectors, random = self.instance, self.vectors, np.random.default_rng(0)
        is_exact, squares = vectors.extent <= MOST_EXACT_COLUMNS, np.zeros(self._row_count)
        for number in range(vectors.extent if is_exact else PROBES):
            with on_every_rank():
                poll()
            probe = vectors.layout.held == number if is_exact else np.sign(vectors.random(random)) / np.sqrt(PROBES)
            squares += instance.matrix.multiply(probe.astype(float)) ** 2
        if not is_exact:
            instance.run.note(f"cimmino estimated the norms of A's rows from {PROBES} products with random vectors.")
        return reciprocal(squares[self._places]), 1 / self.vectors.sum_contributions(len(self._places))
