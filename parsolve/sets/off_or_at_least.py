"""Weights that a machine can deliver: none at all, or at least its minimum."""

from dataclasses import dataclass

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import Numbers, as_numbers, check_lengths, full, refuse_negative
from parsolve.sets.base import ConstraintSet, Limit


@dataclass(eq=False)
class OffOrAtLeast(ConstraintSet):
    """Each entry is 0 or at least `minimum`. The set is not convex.

    Args:
        minimum: the least weight of a spot that is on: one number, or one for each entry.

    >>> OffOrAtLeast(4).project(np.array([1.0, 3.0, 9.0])).tolist()
    [0.0, 4.0, 9.0]
    """

    minimum: Numbers = None
    type_name, convex = "off_or_at_least", False

    def __post_init__(self) -> None:
        self.minimum = as_numbers("minimum", self.minimum)
        refuse_negative("minimum", self.minimum)

    def validate(self, size: int) -> None:
        check_lengths(size, minimum=self.minimum)

    def project(self, v: Vector) -> Vector:
        return np.where(v < self.minimum / 2, 0.0, np.maximum(v, self.minimum))

    def limits(self, v: Vector) -> list[Limit]:
        return [Limit("distance from 0 or the minimum", "<=", 0.0, float(np.abs(v - self.project(v)).max()))]

    def enclosing_box(self, size: int) -> BoxForm:
        return BoxForm(np.zeros(size), full(np.inf, size))
