"""A convex quadratic."""

from dataclasses import dataclass

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.base import RAY_TOLERANCE
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import Matrix, Numbers
from parsolve.objectives.base import SmoothCriterion
from parsolve.sets.quadratic_function import quadratic_function


@dataclass(eq=False)
class Quadratic(SmoothCriterion):
    """½ vᵀ·matrix·v + linearᵀv, for a positive semidefinite matrix."""

    matrix: Matrix = None
    linear: Numbers = 0.0
    type_name = "quadratic"

    def __post_init__(self) -> None:
        self._function = quadratic_function(self.matrix, self.linear)
        self.matrix, self.linear = self._function.matrix, self._function.linear

    def validate(self, size: int) -> None:
        self._function.validate(size)

    def value(self, v: Vector) -> float:
        return self._function.value(v)

    def subgradient(self, v: Vector) -> Vector:
        return self._function.gradient(v)

    def recession(self, v: Vector, direction: Vector) -> float:
        if np.any(np.abs(self.matrix @ direction) > RAY_TOLERANCE * (abs(self.matrix) @ np.abs(direction))):
            return np.inf
        slope = float(self.linear @ direction)
        return slope if abs(slope) > RAY_TOLERANCE * (np.abs(self.linear) @ np.abs(direction)) else 0.0

    def floor(self) -> float:
        return self._function.least

    def sublevel_box(self, size: int, level: float) -> BoxForm | None:
        return self._function.box_below(level)
