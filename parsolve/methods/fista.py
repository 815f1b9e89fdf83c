"""FISTA (Beck and Teboulle, 2009), restarted when momentum and step disagree (O'Donoghue and Candès, 2015)."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.base import TO_DIVERGE, GradientMethod, State
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.settings import Settings

MARGIN = 0.95
"""The power iteration may fall short of λ by this factor."""


def next_momentum(momentum: float) -> float:
    return (1 + np.sqrt(1 + 4 * momentum**2)) / 2


class Fista(GradientMethod):
    """Its L counts only the weights of sets that overlap, so it is at most about the paper's and often far less."""

    takes = ("step",)

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        tight = instance.C.deepest_overlap() + self.radius() * instance.Q.deepest_overlap()
        lipschitz = min(tight, self.paper_lipschitz()) or 1.0
        if settings.step is not None and settings.step * lipschitz > 1 and not settings.allow_divergence:
            raise refuse(
                f"step {settings.step:g} is outside (0, 1/L] = (0, {1 / lipschitz:.6g}], which fista needs{TO_DIVERGE}"
            )
        self.step_size = self._gamma = settings.step or MARGIN / lipschitz
        self._momentum = 1.0
        self._velocity = self.vectors.zeros()

    def move_to(self, x: Vector) -> None:
        self.current = self.proximity(x, with_gradient=False)

    def step(self) -> None:
        x, momentum = self.current.x, next_momentum(self._momentum)
        ahead = x + (self._momentum - 1) / momentum * self._velocity
        following = self.instance.omega.move(ahead, -self._gamma, self.proximity(ahead).gradient)
        self._velocity = following - x
        disagree = self.vectors.anywhere(self.vectors.dot(ahead - following, self._velocity) > 0)
        self._momentum = 1.0 if disagree else momentum
        self.move_to(following)

    def state(self) -> State:
        return super().state() | {"momentum": self._momentum, "velocity": self.vectors.saved(self._velocity)}

    def restore(self, state: State) -> None:
        self._momentum, self._velocity = float(state["momentum"]), self.vectors.part(state["velocity"])
        super().restore(state)
