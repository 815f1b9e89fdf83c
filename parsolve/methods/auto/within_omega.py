"""Quasi-Newton steps for an Ω that is not a box, by the method of multipliers.

The steps minimise merit(x) + ½ρ·dist(x + u, Ω)² with no constraint. The iterate that the driver sees is the
projection of x + u, so it always lies in Ω. The rounds of an objective would serve here too, but they move u on a
fixed schedule, and that takes 1.4 to 3 times the products.
"""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.auto.proximity_merit import ProximityMerit
from parsolve.methods.auto.quasi_newton import QuasiNewton
from parsolve.methods.auto.tuning import INNER_ACCURACY, LEAST_CONTRACTION, MOST_RHO_GROWTH, RHO_GROWTH
from parsolve.methods.base import State, nested, unnested
from parsolve.parallel.tally import Evaluation
from parsolve.proximity.instance import Instance


class WithinOmega:
    name = "augmented-lagrangian"

    def __init__(self, merit: ProximityMerit, instance: Instance) -> None:
        self._merit, self._omega, self._vectors = merit, instance.omega, instance.vectors
        self._descent = QuasiNewton(self._evaluate, instance)
        self._x: Vector | None = None
        self._shown: Evaluation | None = None
        self.restart(np.ones(instance.vectors.size))

    def restart(self, scaling: Vector) -> None:
        self._first_rho = self._rho = 1 / self._vectors.largest(scaling)
        self._shift, self._distance, self._x = np.zeros(len(scaling)), np.inf, None
        self._descent.restart(scaling)

    def _evaluate(self, x: Vector, origin: Evaluation | None = None) -> Evaluation:
        self._nearest = self._omega.project(x + self._shift)
        tally = self._merit.tally(x)
        outside = x + self._shift - self._nearest
        tally.add_on_x(self._rho * outside, 0.5 * self._rho * float(outside @ outside))
        return tally.reduce(origin)

    def step(self, origin: Evaluation) -> Evaluation | None:
        # A review may have changed the merit function.
        if self._x is None or self._vectors.anywhere(origin is not self._shown):
            self._inner = self._evaluate(origin.x if self._x is None else self._x)
        following = self._descent.step(self._inner)
        inner = self._inner = following or self._evaluate(self._inner.x)
        self._x, nearest = inner.x, self._nearest
        sizes = [self._vectors.norm(v) for v in (inner.gradient, inner.x - nearest, nearest)]
        gradient, distance, size = self._vectors.agree_on(*sizes)
        if following is None and distance <= 1e-14 * size:
            return None
        if distance > 0 and (following is None or gradient <= INNER_ACCURACY * self._rho * distance):
            self._shift = self._shift + inner.x - nearest
            if distance > LEAST_CONTRACTION * self._distance and self._rho < MOST_RHO_GROWTH * self._first_rho:
                self._rho, self._shift = RHO_GROWTH * self._rho, self._shift / RHO_GROWTH
            self._distance, self._inner = distance, self._evaluate(inner.x)
        self._shown = self._merit(nearest)
        return self._shown

    def state(self) -> State:
        state: State = {"rho": self._rho, "first_rho": self._first_rho, "distance": self._distance}
        state |= {key: self._vectors.saved(v) for key, v in (("shift", self._shift), ("x", self._x)) if v is not None}
        return state | nested("descent", self._descent.state())

    def restore(self, state: State) -> None:
        self._shift = self._vectors.part(state["shift"])
        self._x = self._vectors.part(state["x"]) if "x" in state else None
        self._rho, self._first_rho, self._distance = (float(state[key]) for key in ("rho", "first_rho", "distance"))
        self._descent.restore(unnested("descent", state))
