"""Any term of an objective on RBE-weighted dose, by the chain rule."""

from parsolve.data.arrays import Vector
from parsolve.objectives.base import Criterion
from parsolve.sets.rbe_weighted import OnWeightedDose


class RBEWeightedCriterion(OnWeightedDose, Criterion):
    def value(self, v: Vector) -> float:
        return self.inner.value(self.dose(v))

    def subgradient(self, v: Vector) -> Vector:
        return self.dose.pull_back(v, self.inner.subgradient(self.dose(v)))

    def floor(self) -> float:
        return self.inner.floor()
