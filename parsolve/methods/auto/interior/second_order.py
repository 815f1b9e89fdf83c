"""Interior-point steps on the working set of a linear problem."""

import numpy as np

from parsolve.data.arrays import Array, Vector
from parsolve.kernels import passes
from parsolve.methods.auto.interior.interior_point import Rows
from parsolve.methods.auto.interior.run import InteriorRun, lacks_memory
from parsolve.methods.auto.interior.saddle_point import least_step_cost
from parsolve.methods.auto.interior.tuning import (
    MOST_GROWTH,
    MOST_NEW_ROWS,
    MOST_STEPS,
    USUAL_STEPS,
    WIDENING,
)
from parsolve.methods.auto.proximity_merit import ProximityMerit
from parsolve.parallel.tally import Evaluation
from parsolve.proximity.instance import Instance


def _parked(instance: Instance, merit: ProximityMerit, at: Evaluation) -> Array | None:
    """The entries of x that press hardest on their bounds. None where all rows are active, for a cold start."""
    if merit.complete:
        return None
    pressure = instance.vectors.whole(np.abs(at.gradient) * instance.omega.holds(at.x, at.gradient))
    live = min(int(WIDENING * np.sum(pressure == 0)) + 10, len(pressure))
    return instance.team.broadcast_array(pressure > np.sort(pressure)[live - 1])


def _live_count(instance: Instance, parked: Array | None) -> int:
    return instance.vectors.extent - (0 if parked is None else int(parked.sum()))


def least_second_order_cost(instance: Instance, merit: ProximityMerit, at: Evaluation) -> float:
    """Of a whole run, in nonzeros of a quasi-Newton step; infinite where the method does not apply. Collective."""
    if instance.C.curved or instance.Q.curved or instance.matrix.block is None or not instance.omega.is_box:
        return np.inf
    if lacks_memory(instance) or merit.parts:
        return np.inf
    sizes = [(len(part.active), part.store.lengths[part.inequalities.rows[part.active]].sum()) for part in merit.rows]
    rows, nonzeros = instance.team.sum(np.sum(sizes, axis=0, dtype=float)) * (1 if merit.complete else WIDENING)
    live = _live_count(instance, _parked(instance, merit, at))
    return USUAL_STEPS * least_step_cost((rows, instance.vectors.extent), nonzeros, live) if nonzeros else np.inf


class SecondOrder(InteriorRun):
    """A row that has once been active stays."""

    def __init__(self, instance: Instance, merit: ProximityMerit, start: Evaluation) -> None:
        super().__init__(instance, instance.slots)
        self._merit, self._included = merit, [np.zeros(len(rows.inequalities), bool) for rows in merit.rows]
        rows, parked = self._new_rows(), _parked(instance, merit, start)
        self._live = _live_count(instance, parked)
        self.cost = USUAL_STEPS * self._plan(rows, start.x, self._live, parked)
        """Of a whole run."""
        self._most_step_cost = MOST_GROWTH * self._least_step_cost()

    def _least_step_cost(self) -> float:
        return least_step_cost((len(self._slots), self._instance.vectors.extent), self._nonzeros, self._live)

    def _new_rows(self, only_worst: bool = False) -> Rows:
        """The worst few will do later on, since mending a row also mends its neighbours."""
        chosen = []
        for rows, included in zip(self._merit.rows, self._included, strict=True):
            new = np.flatnonzero(~included[rows.active])
            if only_worst:
                new = new[np.argsort(-np.abs(rows.pulls()[new]))[: int(MOST_NEW_ROWS * included.sum()) + 10]]
            included[rows.active[new]] = True
            chosen.append((rows, rows.active[new], rows.terms[new, passes.MERIT_WEIGHT]))
        return self._gather(chosen)

    def step(self) -> Vector | None:
        """The next x, or None when the method has no more to give."""
        rows = self._new_rows(only_worst=True)
        if self._least_step_cost() > self._most_step_cost:
            return None
        if len(rows.lower):
            self._solver.extend(rows)
        x = self._advance(MOST_STEPS)
        return None if x is None else self._instance.omega.project(self._instance.vectors.part(x))
