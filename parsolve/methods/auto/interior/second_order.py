"""Interior-point steps on the working set of a linear problem. They work on all of x, on every rank."""

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Array, Indices, Vector, join_indices, join_vectors
from parsolve.kernels import passes
from parsolve.methods.auto.interior.interior_point import InteriorPoint, Rows
from parsolve.methods.auto.interior.saddle_point import least_step_cost, plan_system
from parsolve.methods.auto.interior.tuning import (
    LEAST_BARRIER,
    MOST_GROWTH,
    MOST_NEW_ROWS,
    MOST_STEPS,
    USUAL_STEPS,
    WIDENING,
)
from parsolve.methods.auto.working_set import WorkingSet
from parsolve.parallel.spread_matrix import SpreadMatrix
from parsolve.parallel.vectors import VectorSpace
from parsolve.proximity.instance import Instance
from parsolve.proximity.omega import Omega
from parsolve.proximity.tally import Evaluation


def _parked(instance: Instance, merit: WorkingSet, at: Evaluation) -> Array | None:
    """The entries of x that press hardest on their bounds. None where all rows are active, for a cold start."""
    if merit.complete:
        return None
    pressure = instance.vectors.whole(np.abs(at.gradient) * instance.omega.holds(at.x, at.gradient))
    live = min(int(WIDENING * np.sum(pressure == 0)) + 10, len(pressure))
    return instance.team.broadcast_array(pressure > np.sort(pressure)[live - 1])


def _live_count(instance: Instance, parked: Array | None) -> int:
    return instance.columns - (0 if parked is None else int(parked.sum()))


def least_second_order_cost(instance: Instance, merit: WorkingSet, at: Evaluation) -> float:
    """Of a whole run, in nonzeros of a quasi-Newton step; infinite where the method does not apply. Collective."""
    if instance.C.curved or instance.Q.curved or instance.matrix.block is None or not instance.omega.is_box:
        return np.inf
    if instance.vectors.is_long and (instance.vectors.holders.size > 1 or not merit.is_linear):
        instance.note("The interior-point finish was not considered, because of the memory that so long an x needs.")
        return np.inf
    if not merit.is_linear:
        return np.inf
    sizes = [(len(part.active), part.store.lengths[part.inequalities.rows[part.active]].sum()) for part in merit.parts]
    rows, nonzeros = instance.team.sum(np.sum(sizes, axis=0, dtype=float)) * (1 if merit.complete else WIDENING)
    live = _live_count(instance, _parked(instance, merit, at))
    return USUAL_STEPS * least_step_cost((rows, instance.columns), nonzeros, live) if nonzeros else np.inf


class SecondOrder:
    """Every method is collective. A row that has once been active stays."""

    name = "interior-point"

    def __init__(self, instance: Instance, merit: WorkingSet, start: Evaluation) -> None:
        self._instance, self._merit = instance, merit
        self._included = [np.zeros(len(part.inequalities), bool) for part in merit.parts]
        self._slots: Indices = np.empty(0, np.int64)
        self._is_mine = np.empty(0, bool)
        self._nonzeros, self._steps = 0.0, 0
        rows, parked = self._gather_new_rows(), _parked(instance, merit, start)
        self._live = _live_count(instance, parked)
        system, step_cost = plan_system(rows.matrix, self._nonzeros, self._live)
        self.cost = USUAL_STEPS * step_cost
        """Of a whole run. No step may be taken if it is infinite."""
        self._most_step_cost = MOST_GROWTH * self._least_step_cost()
        if system is not None:
            omega = Omega(instance.problem.omega, VectorSpace(instance.columns, instance.team), instance.alarms)
            self._solver = InteriorPoint(rows, system, omega, instance.vectors.whole(start.x), parked)

    def _least_step_cost(self) -> float:
        return least_step_cost((len(self._slots), self._instance.columns), self._nonzeros, self._live)

    def _gather_new_rows(self) -> Rows:
        """After the first time only the worst few, since mending a row also mends its neighbours."""
        matrices, terms, slots = [], [], []
        for part, included in zip(self._merit.parts, self._included, strict=True):
            new = np.flatnonzero(~included[part.active])
            if self._steps:
                new = new[np.argsort(-np.abs(part.pulls()[new]))[: int(MOST_NEW_ROWS * included.sum()) + 10]]
            included[part.active[new]] = True
            matrices.append(part.store.block[part.inequalities.rows[part.active[new]]])
            terms.append(part.terms[new])
            slots.append(part.inequalities.slots[part.active[new]])
        team, join = self._instance.team, self._instance.team.concatenate
        own = matrices[0] if len(matrices) == 1 else sp.csr_array(sp.vstack(matrices, format="csr"))
        own.data = own.data.astype(float, copy=False)
        if (vectors := self._instance.vectors).width < vectors.extent:
            own = sp.csr_array(
                (own.data, vectors.local_entries()[own.indices], own.indptr), (own.shape[0], vectors.extent)
            )
        self._slots = np.append(self._slots, join(join_indices(slots)))
        self._is_mine = np.append(self._is_mine, join(np.full(own.shape[0], team.rank)) == team.rank)
        self._nonzeros += team.total(own.nnz)
        fields = (passes.LOWER, passes.UPPER, passes.MERIT_WEIGHT)
        columns = (join(join_vectors(block[:, field] for block in terms)) for field in fields)
        return Rows(SpreadMatrix.stack(own, team), *columns)

    def step(self) -> Vector | None:
        """The next x, or None when the method has no more to give."""
        self._steps += 1
        rows, team, solver = self._gather_new_rows(), self._instance.team, self._solver
        if self._least_step_cost() > self._most_step_cost:
            return None
        if len(rows.lower):
            solver.extend(rows)
        exhausted = self._steps > 3 and solver.barrier <= LEAST_BARRIER * solver.first_barrier
        if team.any(exhausted) or self._steps > MOST_STEPS or not solver.step():
            return None
        if self._instance.vectors.holders.size > 1:
            self._instance.note("x was distributed, but gathered for the interior-point finish.")
        return self._instance.omega.project(self._instance.vectors.part(team.broadcast_array(np.array(solver.x))))

    def multipliers(self) -> Vector:
        multipliers = np.zeros(self._instance.slot_count)
        agreed = self._instance.team.broadcast_array(self._solver.multipliers)
        multipliers[self._slots[self._is_mine]] = agreed[self._is_mine]
        return self._instance.sum_multipliers(multipliers)
