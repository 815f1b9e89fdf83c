"""What the methods that work row by row have in common."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.methods.base import Method, fixed_relaxation
from parsolve.parallel.team import refuse
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import linear_rows
from parsolve.settings import Settings


def reciprocal(values: Vector) -> Vector:
    """1 / value, and 0 for an empty row or column."""
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


class RowMethod(Method):
    takes, needs_rows = ("relaxation",), True

    def __init__(self, instance: Instance, settings: Settings, default_relaxation: float) -> None:
        super().__init__(instance, settings)
        lowered = linear_rows(instance, needs_rows=True)
        if instance.matrix.block is None:
            raise refuse(f"{self.name} needs the entries of A, which is matrix-free: use the method auto")
        if not lowered.is_linear():
            curved = lowered.C.curved + lowered.Q.curved
            culprit = f"set {curved[0].name!r} is not linear" if curved else "Q has too many slabs"
            raise refuse(f"{self.name} takes boxes, points and slabs, and {culprit}: use the method auto")
        self.parts = lowered.parts
        self.relaxation = fixed_relaxation(settings, default_relaxation)

    def advance(self) -> None:
        self.instance.matrix.products += 2
        super().advance()
