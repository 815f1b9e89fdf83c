"""Simultaneous row methods: x ← P_Ω(x + ρ D Aᵀ M (P(Ax) - Ax)), with diagonal D and M."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.kernels import passes
from parsolve.methods.auto.working_rows import WorkingRows
from parsolve.methods.base import Method
from parsolve.methods.row_methods import RowMethod, reciprocal
from parsolve.methods.weighted_operator import OperatorCimmino, OperatorSart
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import LinearRows
from parsolve.settings import Settings


class _Weighted(RowMethod):
    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings, default_relaxation=1.9)
        self._rows = [WorkingRows(part) for part in self.parts]
        for rows, part in zip(self._rows, self.parts, strict=True):
            rows.activate(np.arange(len(part.inequalities)))
            rows.terms[:, passes.MERIT_WEIGHT] = self.row_factors(part)
        self._column_factors = self.column_factors()
        if not instance.omega.is_box and np.ndim(self._column_factors):
            raise refuse(f"{self.name} scales the columns, so omega must be a box: use the method cimmino or auto")

    @abstractmethod
    def row_factors(self, part: LinearRows) -> Vector: ...

    @abstractmethod
    def column_factors(self) -> Vector | float: ...

    def column_sums(self, power: int) -> Vector:
        total = np.zeros(self.vectors.width)
        for store, part in self.parts:
            store.add_column_sums(part.rows, np.ones(len(part)), power, total)
        return self.vectors.assemble(total)

    def move_to(self, x: Vector) -> None:
        tally, padded_x = self.instance.tally(x), self.vectors.padded(x)
        with self.instance.team.clock.products:
            for rows in self._rows:
                rows.add_to(tally, padded_x)
        self.current = tally.reduce()

    def step(self) -> None:
        move = self.relaxation * self._column_factors * self.current.gradient
        self.move_to(self.instance.omega.project(self.current.x - move))

    def multipliers(self) -> Vector:
        multipliers = self.instance.slots.zeros()
        for rows in self._rows:
            rows.fill_multipliers(multipliers)
        return self.instance.slots.sum(multipliers)


class Cimmino(_Weighted):
    """The mean of the projections onto all rows."""

    matrix_free: ClassVar[type[Method] | None] = OperatorCimmino

    def row_factors(self, part: LinearRows) -> Vector:
        return reciprocal(part.store.row_sums(part.inequalities.rows, 2))

    def column_factors(self) -> Vector | float:
        return 1 / self.vectors.sum_contributions(sum(len(part) for _, part in self.parts))


class Drop(Cimmino):
    """Each entry of x takes the mean over only the rows that touch it."""

    matrix_free = None

    def column_factors(self) -> Vector | float:
        return reciprocal(self.column_sums(0))


class Sart(_Weighted):
    """Rows and columns are divided by their sums of magnitudes."""

    matrix_free = OperatorSart

    def row_factors(self, part: LinearRows) -> Vector:
        return reciprocal(part.store.row_sums(part.inequalities.rows, 1))

    def column_factors(self) -> Vector | float:
        return reciprocal(self.column_sums(1))
