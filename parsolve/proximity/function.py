"""The proximity function of equation (20) and its gradient, over all rows."""

from parsolve.data.arrays import Vector
from parsolve.parallel.tally import Evaluation
from parsolve.proximity.instance import Instance
from parsolve.proximity.residuals import PenaltyOf, Residuals


class Proximity:
    def __init__(self, instance: Instance, penalty_of: PenaltyOf | None = None) -> None:
        self._instance = instance
        vectors, alarms = instance.vectors, instance.run.alarms
        self.domain = Residuals(instance.C.dealt(vectors.sharers), vectors.layout, alarms, penalty_of)
        self.image = Residuals(instance.Q, instance.matrix.layout, alarms, penalty_of)

    def __call__(self, x: Vector, with_gradient: bool = True) -> Evaluation:
        """Collective."""
        matrix, tally = self._instance.matrix, self._instance.tally(x)
        Ax = matrix.multiply(x)
        with matrix.team.clock.projections:
            residual = self.image(Ax, tally)
            self.domain.add_to(tally.gradient, x, tally)
        if with_gradient:
            matrix.add_transposed(residual, tally.padded_gradient)
        return tally.reduce()
