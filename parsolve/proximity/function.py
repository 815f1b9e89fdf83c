"""The proximity function of equation (20) and its gradient, over all rows."""

from parsolve.arrays import Vector
from parsolve.proximity.instance import Instance
from parsolve.proximity.residuals import PenaltyOf, Residuals
from parsolve.proximity.tally import Evaluation, Tally


class Proximity:
    def __init__(self, instance: Instance, penalty_of: PenaltyOf | None = None) -> None:
        self._instance = instance
        self.domain = Residuals(instance.dealt(instance.C), instance.vectors.layout, instance.alarms, penalty_of)
        self.image = Residuals(instance.Q, instance.matrix.layout, instance.alarms, penalty_of)

    def __call__(self, x: Vector, with_gradient: bool = True) -> Evaluation:
        """Collective."""
        matrix, tally = self._instance.matrix, Tally(self._instance, x)
        Ax = matrix.multiply(x)
        with matrix.team.clock.projections:
            residual = self.image(Ax, tally)
            self.domain.add_to(tally.gradient, x, tally)
        if with_gradient:
            matrix.add_transposed(residual, tally.padded_gradient)
        return tally.reduce()
