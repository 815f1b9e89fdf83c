"""Interior-point steps on all the rows, where the limits are linear and the objective is linear or a penalty."""

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Sparse, join_indices, join_vectors
from parsolve.certificates.lagrangian import Lagrangian
from parsolve.methods.auto.interior.interior_point import InteriorPoint, Rows
from parsolve.methods.auto.interior.saddle_point import least_step_cost, plan_system
from parsolve.methods.auto.interior.tuning import LEAST_BARRIER, MOST_OBJECTIVE_STEPS, USUAL_OBJECTIVE_STEPS
from parsolve.methods.auto.multipliers.merit import Merit
from parsolve.methods.auto.multipliers.rounds import Round
from parsolve.parallel.spread_matrix import SpreadMatrix
from parsolve.proximity.tally import Evaluation


def least_cost(lagrangian: Lagrangian, merit: Merit) -> float:
    """Of a whole run, in nonzeros of a quasi-Newton step; infinite where the method does not apply. Collective."""
    if merit.held or merit.limits.envelopes or merit.objective.envelopes:
        return np.inf
    if lagrangian.instance.vectors.is_distributed:
        lagrangian.instance.note("x was distributed, so the objective had no interior-point finish.")
        return np.inf
    sizes = [(0, 0), *((len(part.costs), part.store.lengths[part.inequalities.rows].sum()) for part in merit.rows)]
    rows, nonzeros = lagrangian.instance.team.sum(np.sum(sizes, axis=0, dtype=float))
    columns = lagrangian.instance.columns
    return USUAL_OBJECTIVE_STEPS * least_step_cost((rows, columns), nonzeros, columns) if nonzeros else np.inf


class LinearProgram:
    """Every method is collective. It starts cold, and its iterates meet the limits only as they converge."""

    name = "interior-point"

    def __init__(self, lagrangian: Lagrangian, merit: Merit, start: Evaluation) -> None:
        self._lagrangian, self._objective, self.current = lagrangian, merit.objective, start
        instance, parts, join = lagrangian.instance, merit.rows, lagrangian.instance.team.concatenate
        own: Sparse = sp.csr_array(sp.vstack([part.store.block[part.inequalities.rows] for part in parts]), dtype=float)
        self._slots = join(join_indices(part.slots for part in parts))
        self._rows = Rows(
            SpreadMatrix.stack(own, instance.team),
            join(join_vectors(part.inequalities.lower for part in parts)),
            join(join_vectors(part.inequalities.upper for part in parts)),
            join(join_vectors(np.where(part.is_penalty, part.inequalities.weight, np.inf) for part in parts)),
        )
        system, self.step_cost = plan_system(self._rows.matrix, instance.team.total(own.nnz), instance.columns)
        self.cost, self._steps = USUAL_OBJECTIVE_STEPS * self.step_cost, 0
        """Of a whole run. No step may be taken if it is infinite."""
        if system is not None:
            self._solver = InteriorPoint(self._rows, system, instance.omega, start.x, None, merit.objective.cost)

    def step(self) -> Round | None:
        """None when the method has no more to give."""
        instance, solver, rows = self._lagrangian.instance, self._solver, self._rows
        self._steps += 1
        exhausted = instance.team.any(solver.barrier <= LEAST_BARRIER * solver.first_barrier)
        if (exhausted and self._steps > 3) or self._steps > MOST_OBJECTIVE_STEPS or not solver.step():
            return None
        x, y = instance.team.broadcast_array(solver.x.copy()), instance.team.broadcast_array(solver.multipliers.copy())
        values, gradient = rows.matrix.multiply(x), self._objective.cost + rows.matrix.multiply_transposed(y)
        nearest, hard = np.clip(values, rows.lower, rows.upper), np.isinf(rows.weight)
        excess = np.abs(values - nearest)
        value = self._objective.cost @ x + self._objective.constant + rows.weight[~hard] @ excess[~hard] ** 2 / 2
        violation = np.max(hard * excess / np.maximum(np.abs(nearest), 1.0))
        figures = [
            value,
            np.abs(y) @ (hard * excess),
            solver.duality_gap,
            np.abs(y) @ np.abs(hard * nearest),
            violation,
        ]
        value, primal_error, dual_error, exposure, violation = instance.team.broadcast_array(np.array(figures)).tolist()
        multipliers = np.zeros(self._lagrangian.size)
        multipliers[self._slots] = y
        self.current = self.current._replace(x=x, violation=violation)
        return Round(x, value, primal_error, dual_error, exposure, multipliers, gradient)
