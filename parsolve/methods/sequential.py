"""Row action (ART for equations, AMS for bounds). Several ranks each sweep a string of rows, and average the ends."""

from parsolve.data.arrays import Vector
from parsolve.kernels import passes
from parsolve.methods.row_methods import RowMethod, reciprocal
from parsolve.proximity.function import Proximity
from parsolve.proximity.instance import Instance
from parsolve.settings import Settings


class Sequential(RowMethod):
    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings, default_relaxation=1.0)
        self._proximity = Proximity(instance)
        self._gains = [self.relaxation * reciprocal(store.row_sums(part.rows, 2)) for store, part in self.parts]
        has_rows = any(len(part) for _, part in self.parts)
        self._weight = has_rows / self.vectors.sum_contributions(has_rows)

    def move_to(self, x: Vector) -> None:
        self.current = self._proximity(x, with_gradient=False)

    def step(self) -> None:
        start = self.vectors.with_ghosts(self.current.x)
        end = start.copy()
        with self.instance.team.clock.products:
            for (store, part), gains in zip(self.parts, self._gains, strict=True):
                passes.sweep(*store.csr, part.rows, part.lower, part.upper, gains, end)
        move = self.vectors.assemble(self._weight * (end - start))
        self.move_to(self.instance.omega.project(self.current.x + move))
