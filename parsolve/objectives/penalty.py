"""matRad's squared deviation, overdosing and underdosing."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parsolve.arrays import Vector
from parsolve.objectives.base import SmoothCriterion
from parsolve.sets.base import BoxForm
from parsolve.sets.box import Box
from parsolve.sets.keys import Numbers
from parsolve.sets.splitting import Part, with_keys


@dataclass(eq=False)
class SquaredExcess(SmoothCriterion):
    """The mean of dist(v_i, [lower, upper])². That is the term of p of `box`, with a weight of 2 / n."""

    lower: Numbers = None
    upper: Numbers = None
    _entry_keys = "lower", "upper"

    def __post_init__(self) -> None:
        self.box = Box(self.lower, self.upper)
        self.lower, self.upper, self.data_shape = self.box.lower, self.box.upper, self.box.data_shape

    def _with_keys(self, change: Callable[[Any], Any]) -> Self:
        own = copy.copy(self)
        own.box = with_keys(self.box, change)
        own.lower, own.upper = own.box.lower, own.box.upper
        return own

    def _split(self, part: Part) -> Self:
        own = super()._split(part)
        own.box._holders, own.box._part = part.holders, part
        return own

    def validate(self, size: int) -> None:
        self.box.validate(size)

    def value(self, v: Vector) -> float:
        return 2 * self.box.penalty(v).value / self._whole_size(len(v))

    def subgradient(self, v: Vector) -> Vector:
        return 2 * self.box.penalty(v).gradient / self._whole_size(len(v))

    def floor(self) -> float:
        return 0.0

    def enclosing_box(self, size: int, level: float) -> BoxForm:
        reach = np.sqrt(level * self._whole_size(size))
        return BoxForm(self._each_entry(self.lower - reach, size), self._each_entry(self.upper + reach, size))
