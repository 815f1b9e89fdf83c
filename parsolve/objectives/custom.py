"""An objective made from a user's own serial function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.callables import call_for_number, call_for_vector
from parsolve.objectives.base import SmoothCriterion


@dataclass(eq=False)
class CallableCriterion(SmoothCriterion):
    """`sign` times a function. Without a gradient it takes central differences, at two calls an entry."""

    function: Callable[[Vector], Any]
    gradient: Callable[[Vector], Any] | None = None
    sign: float = 1.0
    convex = False

    def value(self, v: Vector) -> float:
        return self.sign * call_for_number("the objective", self.function, v)

    def subgradient(self, v: Vector) -> Vector:
        if self.gradient is not None:
            return self.sign * call_for_vector("the objective's gradient", self.gradient, v)
        steps = np.cbrt(np.finfo(float).eps) * np.maximum(1.0, np.abs(v))
        moved, rises = np.array(v, dtype=float), np.empty(len(v))
        for entry, step in enumerate(steps):
            moved[entry] = v[entry] + step
            ahead = self.value(moved)
            moved[entry] = v[entry] - step
            rises[entry] = ahead - self.value(moved)
            moved[entry] = v[entry]
        return rises / (2 * steps)
