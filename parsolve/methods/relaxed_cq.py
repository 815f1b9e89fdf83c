"""Algorithm 3, Yang's relaxed CQ algorithm, with the maxima (14) and (15) where there are several sets."""

from parsolve.data.arrays import Vector
from parsolve.methods.base import GradientMethod
from parsolve.proximity.instance import Instance
from parsolve.proximity.maximum import Maximum
from parsolve.settings import Settings


def _distance_factor(value: float, squared_norm: float) -> float:
    return value / squared_norm if value > 0 and squared_norm > 0 else 0.0


class RelaxedCQ(GradientMethod):
    """The step is followed by the projection onto Ω, where there is one. Weights play no part in it."""

    takes, loads_all_rows = ("step",), True

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        self._c = Maximum(instance.problem.C, instance.C.views, self.vectors.layout, instance.run.alarms)
        self._q = Maximum(instance.problem.Q, instance.Q.views, instance.matrix.layout, instance.run.alarms)
        self._gamma = self.choose_step(self.radius(), "λ")

    def move_to(self, x: Vector) -> None:
        matrix, tally = self.instance.matrix, self.instance.tally(x)
        Ax = matrix.multiply(x)
        with self.instance.team.clock.projections:
            self.proximity.image(Ax, tally)
            self.proximity.domain(x, tally)
            value, squared_norm, subgradient = self._q.linearize(Ax)
        matrix.add_transposed(_distance_factor(value, squared_norm) * subgradient, tally.padded_gradient)
        self.current = tally.reduce()

    def step(self) -> None:
        x = self.current.x
        target = x - self._gamma * self.current.gradient
        value, squared_norm, subgradient = self._c.linearize(x)
        target -= _distance_factor(value + self.vectors.dot(subgradient, target - x), squared_norm) * subgradient
        self.move_to(self.instance.omega.project(target))
