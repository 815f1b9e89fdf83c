"""Superiorization: before each step of a method, a move against the objective's gradient. The moves are summable."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.base import Method, State
from parsolve.parallel.team import refuse

DECAY = 0.99
"""Of the moves' length, at each trial."""
FIRST_MOVE = 0.1
"""Relative to the size of x."""
LAST_MOVE = 1e-3
"""Relative to the first. Until then a feasible point does not end the run, as it may have come by luck."""
MOST_TRIALS = 50


class Superiorized(Method):
    def __init__(self, basic: Method) -> None:
        super().__init__(basic.instance, basic.settings)
        if len(basic.instance.problem.priorities) > 1:
            raise refuse(f"an objective with priorities needs the method auto, not {basic.name}")
        self._basic, self._terms = basic, basic.instance.problem.terms
        self._is_on_Ax = any(term.space == "Q" for term in self._terms)
        self.spectral_radius, self.step_size = basic.spectral_radius, basic.step_size
        self.keeps_omega = basic.keeps_omega
        self._factor, self._size = 1.0, 0.0
        self.instance.note_gathered(t for t in self._terms if not self.instance.views[t.space].is_split(t))

    @property
    def name(self) -> str:
        return f"superiorized {self._basic.name}"

    def move_to(self, x: Vector) -> None:
        self._basic.move_to(x)
        self._follow()

    def _follow(self) -> None:
        self.current, self.may_stop = self._basic.current, self._factor < LAST_MOVE

    def _entries(self, x: Vector) -> tuple[Any, Any]:
        """The terms' criteria, and the entries that each takes."""
        on = {"C": x, "Q": self.instance.matrix.image(x) if self._is_on_Ax else x}
        views = [(self.instance.views[term.space], term) for term in self._terms]
        return [own.function(term) for own, term in views], [own.entries(term, on[term.space]) for own, term in views]

    def _value(self, criteria: list[Any], entries: Iterable[Vector]) -> float:
        return sum(t.weight * own.value(v) for t, own, v in zip(self._terms, criteria, entries, strict=True))

    def _gradient(self, criteria: list[Any], entries: list[Vector]) -> Vector:
        instance = self.instance
        parts = instance.vectors.work_out(
            lambda: [own.subgradient(v) for own, v in zip(criteria, entries, strict=True)]
        )
        sums = instance.zeros()
        for term, part in zip(self._terms, parts, strict=True):
            here, places = instance.views[term.space].placement(term)
            sums[term.space][places] += term.weight * part[here]
        return instance.matrix.pulled_back(sums["C"], sums["Q"])

    def _perturb(self, x: Vector) -> Vector:
        vectors, (criteria, entries) = self.instance.vectors, self._entries(x)
        gradient = self._gradient(criteria, entries)
        self._size = max(self._size, vectors.norm(x))
        if self._size == 0 and self.current.violation <= self.settings.tol:
            self._size = 1.0  # the method will not leave a feasible origin, so no size would ever appear
        move = -FIRST_MOVE * self._size * gradient / (vectors.norm(gradient) or 1.0)
        change = self._entries(move)[1]

        def first_descent() -> tuple[float, float]:
            value, factor = self._value(criteria, entries), self._factor
            for _ in range(MOST_TRIALS):
                factor *= DECAY
                if self._value(criteria, (v + factor * dv for v, dv in zip(entries, change, strict=True))) <= value:
                    return factor, factor
            return factor, 0.0

        self._factor, taken = self.instance.vectors.settle(first_descent)
        return x + taken * move

    def step(self) -> None:
        if self._factor > np.finfo(float).eps:
            self._basic.move_to(self._perturb(self.current.x))
        self._basic.advance()
        self._follow()

    def multipliers(self) -> Vector:
        return self._basic.multipliers()

    def state(self) -> State:
        return self._basic.state() | {"factor": self._factor, "size": self._size}

    def restore(self, state: State) -> None:
        self.iteration, self._factor, self._size = int(state["iteration"]), float(state["factor"]), float(state["size"])
        self._basic.restore(state)
        self._follow()
