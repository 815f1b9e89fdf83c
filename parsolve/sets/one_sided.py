"""What sets share that bound one statistic of the entries, from above or from below."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import Number, full
from parsolve.sets.base import ConstraintSet, Limit, Unit
from parsolve.sets.bounds import relative_excess


class OneSidedSet(ConstraintSet):
    """statistic(v) <= upper, or statistic(v) >= lower. The bound that does not apply is None."""

    lower: Number = None
    upper: Number = None

    @property
    def quantity(self) -> str:
        """The statistic's name in a result."""
        raise NotImplementedError

    def statistic(self, v: Vector) -> float:
        raise NotImplementedError

    @property
    def sign(self) -> float:  # type: ignore[override]
        """The factor that turns the bound into an upper one."""
        return 1.0 if self.lower is None else -1.0

    @property
    def bound(self) -> float:
        return self.upper if self.lower is None else self.lower

    def violation(self, v: Vector, unit: Unit = 1.0) -> float:
        return relative_excess(self.sign * self.statistic(v), upper=self.sign * self.bound, unit=unit)

    @property
    def least_bound(self) -> float:
        return abs(self.bound)

    def limits(self, v: Vector) -> list[Limit]:
        return [Limit(self.quantity, "<=" if self.lower is None else ">=", self.bound, self.statistic(v))]

    def _bound_on_every_entry(self, size: int) -> BoxForm:
        lower, upper = (-np.inf, self.upper) if self.lower is None else (self.lower, np.inf)
        return BoxForm(full(lower, size), full(upper, size))
