"""Interior-point steps on all the rows, where the limits are linear and the objective is linear or a penalty."""

import numpy as np

from parsolve.methods.auto.interior.run import InteriorRun, lacks_memory
from parsolve.methods.auto.interior.saddle_point import least_step_cost
from parsolve.methods.auto.interior.tuning import MOST_OBJECTIVE_STEPS, USUAL_OBJECTIVE_STEPS
from parsolve.methods.auto.multipliers.augmented import AugmentedLagrangian
from parsolve.methods.auto.multipliers.rounds import Round
from parsolve.parallel.tally import Evaluation


def least_cost(merit: AugmentedLagrangian) -> float:
    """Of a whole run, in nonzeros of a quasi-Newton step; infinite where the method does not apply. Collective."""
    if merit.held or merit.parts or lacks_memory(merit.instance):
        return np.inf
    sizes = [(0, 0), *((len(part.costs), part.store.lengths[part.inequalities.rows].sum()) for part in merit.rows)]
    (rows, nonzeros), columns = merit.instance.team.sum(np.sum(sizes, axis=0, dtype=float)), merit.vectors.extent
    return USUAL_OBJECTIVE_STEPS * least_step_cost((rows, columns), nonzeros, columns) if nonzeros else np.inf


class LinearProgram(InteriorRun):
    """It starts cold, and its iterates meet the limits only as they converge."""

    def __init__(self, merit: AugmentedLagrangian, start: Evaluation) -> None:
        super().__init__(merit.instance, merit.lagrangian.slots)
        self._slope, self._constant = merit.vectors.whole(merit.objective.slope), merit.objective.constant
        weights = (np.where(rows.is_penalty, rows.inequalities.weight, np.inf) for rows in merit.rows)
        self._rows = self._gather([(r, np.arange(len(w)), w) for r, w in zip(merit.rows, weights, strict=True)])
        self.current, self.step_cost = start, self._plan(self._rows, start.x, len(self._slope), None, self._slope)
        self.cost = USUAL_OBJECTIVE_STEPS * self.step_cost
        """Of a whole run."""

    def step(self) -> Round | None:
        """None when the method has no more to give."""
        if (x := self._advance(MOST_OBJECTIVE_STEPS)) is None:
            return None
        vectors, rows, multipliers, y = self._instance.vectors, self._rows, self.multipliers(), self._solver.multipliers
        values, gradient = rows.matrix.multiply(x), self._slope + rows.matrix.multiply_transposed(y)
        nearest, hard = np.clip(values, rows.lower, rows.upper), np.isinf(rows.weight)
        excess = np.abs(values - nearest)
        value, primal_error, dual_error, exposure, violation = vectors.agree_on(
            self._slope @ x + self._constant + rows.weight[~hard] @ excess[~hard] ** 2 / 2,
            np.abs(y) @ (hard * excess),
            self._solver.duality_gap,
            np.abs(y) @ np.abs(hard * nearest),
            np.max(hard * excess / np.maximum(np.abs(nearest), 1.0)),
        )
        self.current = self.current._replace(x=vectors.part(x), violation=violation)
        return Round(self.current.x, value, primal_error, dual_error, exposure, multipliers, vectors.part(gradient))
