"""The simplex, and the threshold search that the 1-norm ball and total variation share with it."""

from dataclasses import dataclass

import numpy as np

from parsolve.arrays import Vector
from parsolve.holders import ALONE, Holders
from parsolve.sets.base import BoxForm, ConstraintSet, Limit, Unit
from parsolve.sets.bounds import relative_excess
from parsolve.sets.keys import Number, as_nonnegative


def threshold(values: Vector, total: float, holders: Holders = ALONE) -> float:
    """The least t with Σ max(values - t, 0) = total.

    Newton's method on this piecewise linear sum, which drops entries for good at each step (Michelot's algorithm).
    """
    above, count = holders.totals(values.sum(), len(values))
    while True:
        level, earlier = (above - total) / count, count
        values = values[values > level]
        above, count = holders.totals(values.sum(), len(values))
        if count in (0, earlier):
            return level


@dataclass(eq=False)
class Simplex(ConstraintSet):
    """v >= 0 and Σ v = total.

    Args:
        total: at least 0.

    >>> Simplex().project(np.array([1.0, 0.5, -2.0])).tolist()
    [0.75, 0.25, 0.0]
    """

    total: Number = 1.0
    _entry_keys = ()

    def __post_init__(self) -> None:
        self.total = as_nonnegative("total", self.total)

    def project(self, v: Vector) -> Vector:
        # Measured from the largest entry, a far point loses none of the total to rounding.
        shifted = v - self._holders.largest(v)
        return np.maximum(shifted - threshold(shifted, self.total, self._holders), 0.0)

    def violation(self, v: Vector, unit: Unit = 1.0) -> float:
        least, total = (limit.achieved for limit in self.limits(v))
        return max(relative_excess(total, self.total, self.total, unit), relative_excess(least, 0.0, unit=unit))

    def limits(self, v: Vector) -> list[Limit]:
        least, total = -self._holders.largest(-v), self._holders.total(v.sum())
        return [Limit("min", ">=", 0.0, least), Limit("sum", "==", self.total, total)]

    def enclosing_box(self, size: int) -> BoxForm:
        return BoxForm(
            self._each_entry(self.total if self._whole_size(size) == 1 else 0.0, size),
            self._each_entry(self.total, size),
        )
