"""Equation (2), Byrne's CQ algorithm: x ← P_C(x + γAᵀ(P_Q - I)Ax)."""

from dataclasses import replace

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.base import GradientMethod
from parsolve.parallel.slots import Slots
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.proximity.omega import Omega
from parsolve.proximity.residuals import Residuals
from parsolve.proximity.table import stack_sets
from parsolve.settings import Settings


class CQ(GradientMethod):
    """C is Ω or the one C set. Q is the product of Q sets that share no row. Weights play no part in the step."""

    takes, loads_all_rows = ("step",), True

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        problem = instance.problem
        domain_sets = [*problem.C, *([problem.omega] if problem.omega else [])]
        if sum(c.function.count for c in domain_sets) > 1:
            raise refuse("cq takes one set on x, as omega or as the only C: for several, use the method simultaneous")
        places = instance.matrix.layout.locate(instance.Q.entries())[1]
        if self.vectors.anywhere(np.bincount(places, minlength=1).max() > 1):
            raise refuse("cq takes one Q set, or several with no row in common: use the method simultaneous")
        self._C = Omega(domain_sets[0] if domain_sets else None, instance.views["C"], instance.run.alarms)
        self._unweighted: Residuals | None = None
        if any(q.weight != 1 for q in problem.Q):
            table = stack_sets([replace(q, weight=1.0) for q in problem.Q], instance.views["Q"], Slots(self.vectors))
            self._unweighted = Residuals(table, instance.matrix.layout, instance.run.alarms)
        self._gamma = self.choose_step(self.radius(), "λ")

    def move_to(self, x: Vector) -> None:
        matrix, tally = self.instance.matrix, self.instance.tally(x)
        Ax = matrix.multiply(x)
        with self.instance.team.clock.projections:
            residual = self.proximity.image(Ax, tally)
            self.proximity.domain(x, tally)
            if self._unweighted is not None:
                residual = self._unweighted(Ax, self.instance.tally(x))
        matrix.add_transposed(residual, tally.padded_gradient)
        self.current = tally.reduce()

    def step(self) -> None:
        self.move_to(self._C.move(self.current.x, -self._gamma, self.current.gradient))
