"""The distance from a point."""

from dataclasses import dataclass

import numpy as np

from parsolve.arrays import Vector
from parsolve.objectives.base import SupportFunction
from parsolve.sets.ball import DUAL_NORMS, Ball, as_center_and_weights, as_norm, length, phases
from parsolve.sets.base import BoxForm
from parsolve.sets.keys import Numbers, check_lengths, data_shape
from parsolve.sets.splitting import split


@dataclass(eq=False)
class Norm(SupportFunction):
    """‖weights·(v - center)‖, in the norm 2, 1 or "inf". The keys are those of a ball."""

    center: Numbers = None
    norm: int | str = 2
    weights: Numbers = None
    _entry_keys = "center", "weights"

    def __post_init__(self) -> None:
        self.data_shape = data_shape(center=self.center, weights=self.weights)
        center, self.weights = as_center_and_weights(self.origin, self.weights)
        self.center = None if self.center is None else center
        self.norm = as_norm(self.norm)

    def _ball(self, center: Numbers, radius: float, norm: int | str, weights: Numbers) -> Ball:
        """On the same entries. A rank's own may be none, which a new ball would refuse."""
        ball = Ball(radius=radius, norm=norm)
        ball = ball if self._part is None else split(ball, self._part)
        ball.center, ball.weights = center, weights
        return ball

    @property
    def origin(self) -> Numbers:
        return 0.0 if self.center is None else self.center

    def _weighted(self, v: Vector) -> Vector:
        return v if self.weights is None else self.weights * v

    def validate(self, size: int) -> None:
        check_lengths(size, center=self.origin, weights=self.weights)

    def value(self, v: Vector) -> float:
        return length(self._weighted(v - self.origin), self.norm, self._holders)

    def subgradient(self, v: Vector) -> Vector:
        offset, value = self._weighted(v - self.origin), self.value(v)
        if self.norm == 1 or value == 0:
            return self._weighted(phases(offset))
        if self.norm == 2:
            return self._weighted(offset / value)
        farthest = np.abs(offset) == value
        return self._weighted(phases(offset) * farthest / self._holders.total(farthest.sum()))

    def nearest_multipliers(self, y: Vector) -> Vector:
        inverses = None if self.weights is None else 1 / np.where(self.weights > 0, self.weights, np.inf)
        dual_ball = self._ball(0.0, 1.0, DUAL_NORMS[self.norm], inverses)
        nearest = dual_ball.project(y if self.weights is None else y * (self.weights > 0))
        return nearest / max(1.0, dual_ball.reach(nearest))  # a far y loses digits

    def floor(self) -> float:
        return 0.0

    def enclosing_box(self, size: int, level: float) -> BoxForm:
        if not level < np.inf:
            return super().enclosing_box(size, level)
        return self._ball(self.origin, max(level, 0.0), 2, self.weights).enclosing_box(size)
