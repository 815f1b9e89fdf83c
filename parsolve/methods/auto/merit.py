"""The one merit function of `auto`: a sum over the few rows that matter, and over parts that are not rows."""

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.auto.tuning import SCREENING_COST, SPACING_STEPS, STEP_COST, WIDEST_SPACING
from parsolve.methods.auto.working_rows import WorkingRows
from parsolve.parallel.tally import Evaluation, Tally
from parsolve.proximity.instance import Instance

Rows = TypeVar("Rows", bound=WorkingRows)


class Part(Protocol):
    @property
    def cost(self) -> float:
        """Of an evaluation on this rank, in nonzeros."""

    def add_to(self, tally: Tally, padded_x: Vector) -> None: ...

    def add_curvature(self, total: Vector) -> None:
        """This rank's contribution to a rough diagonal of the Hessian."""


class Merit(Generic[Rows]):
    """Every method is collective."""

    def __init__(self, instance: Instance, rows: Sequence[Rows], parts: Sequence[Part]) -> None:
        self.instance, self.vectors, self.rows, self.parts = instance, instance.vectors, rows, parts
        self._screened_at: Vector | float = 0.0
        self.complete = False
        """Whether every row is active."""
        self.step_cost = self.screening_cost = float(STEP_COST)

    def __call__(self, x: Vector, origin: Evaluation | None = None) -> Evaluation:
        return self.tally(x).reduce(origin)

    def tally(self, x: Vector) -> Tally:
        """This rank's share of an evaluation, to which more may be added."""
        self.add_to(tally := self.instance.tally(x), self.local(x))
        self.instance.matrix.count_passes(2, self.step_cost - STEP_COST)
        return tally

    def add_to(self, tally: Tally, padded_x: Vector) -> None:
        with self.instance.team.clock.products:
            for rows in self.rows:
                rows.add_to(tally, padded_x)
        for part in self.parts:
            part.add_to(tally, padded_x)

    def add_curvature(self, total: Vector) -> None:
        """As if every active row were violated."""
        with self.instance.team.clock.products:
            for rows in self.rows:
                rows.add_curvature(total)
        for part in self.parts:
            part.add_curvature(total)

    def curvature(self) -> Vector:
        self.add_curvature(total := np.zeros(self.vectors.width))
        return self.vectors.assemble(total)

    def local(self, x: Vector) -> Vector:
        """x as the rows take it. It is copied only for ghosts, or for packed rows."""
        stores = [own for own in (self.instance.matrix.store, *(rows.store for rows in self.rows)) if own is not None]
        if any(store.packs for store in stores):
            return self.vectors.padded(x)
        return self.vectors.with_ghosts(x) if stores else x

    def choose_rows(self, x: Vector, margin: float) -> None:
        """Admit every row that x violates and some that it nears, and drop those that have fallen idle.

        All rows are taken if they cost less than `margin` times those.
        """
        moved, self._screened_at, clock = self.vectors.norm(x - self._screened_at), x, self.instance.team.clock
        padded_x = self.local(x) if self.rows else x
        with clock.products:
            for rows in self.rows:
                rows.catch_up(self.instance, x, padded_x)
            screened = [(rows, *rows.screen(padded_x, moved)) for rows in self.rows]
        costs = np.reshape([(rows.costs[own].sum(), cost, rows.costs.sum()) for rows, own, cost in screened], (-1, 3))
        wanted, stale, full, other = self.vectors.sum_contributions([*costs.sum(axis=0), self.cost_of_parts])
        self.complete = bool(full < margin * wanted + other + STEP_COST)
        with clock.products:
            for rows, own, _ in screened:
                rows.activate(np.flatnonzero(own | self.complete))
        self.step_cost = (full if self.complete else wanted) + other + STEP_COST
        self.screening_cost = SCREENING_COST * (stale or full) + 4 * self.step_cost

    @property
    def cost_of_parts(self) -> float:
        return sum(part.cost for part in self.parts)

    def screening_is_due(self, steps_since: int, iteration: int) -> bool:
        return steps_since * self.step_cost >= self.screening_cost * min(1 + iteration / SPACING_STEPS, WIDEST_SPACING)
