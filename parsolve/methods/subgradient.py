"""Algorithm 5: Algorithm 7 with each set replaced by the half-space that its subgradient gives."""

from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.methods.simultaneous import Simultaneous
from parsolve.proximity.function import Proximity
from parsolve.proximity.instance import Instance
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.settings import Settings


def _halfspace_penalty(placed: Placed, own_set: ConstraintSet, v: Vector) -> Penalty:
    return own_set.halfspace_penalty(v)


class Subgradient(Simultaneous):
    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        self.proximity = Proximity(instance, _halfspace_penalty)
