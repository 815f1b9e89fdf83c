"""From a round's iterate, which misses the limits by a little, to a feasible point beside it."""

from typing import NamedTuple

from parsolve.arrays import Vector
from parsolve.methods.auto.multipliers.strategy import Minimiser
from parsolve.methods.auto.strategy import Auto
from parsolve.proximity.instance import Instance
from parsolve.result import Assessment
from parsolve.search.feasibility import FeasibilitySearch
from parsolve.settings import Settings

FULL_PASSES = 8
"""What setting out and the last check cost, in passes over A."""
LAST_INSET = 0.2
"""Of the tightening's."""


class FeasiblePoint(NamedTuple):
    x: Vector
    assessment: Assessment


class Restoration:
    """First a tightening, and then the search for feasibility. Every method is collective."""

    def __init__(self, instance: Instance, settings: Settings, minimiser: Minimiser, inset: float, most_steps: int):
        self._instance, self._settings, self._minimiser = instance, settings, minimiser
        self._inset, self._most_steps = inset, most_steps
        self.current, self.work = minimiser.current, FULL_PASSES * instance.matrix.nonzeros
        self._tightening = minimiser.tighten(inset)
        self._search: FeasibilitySearch | None = None
        self.point: FeasiblePoint | None = None

    def step(self) -> bool:
        """Whether it has ended, with a `point` or without."""
        if self._tightening is not None:
            ended, self.current = self._tightening.step(self._settings.tol), self._tightening.current
            self.work += self._minimiser.step_cost
            if ended:
                self._minimiser.resume()
                self._tightening = None
            return False
        if (search := self._search) is None:
            self._method = Auto(self._instance, self._settings, LAST_INSET * self._inset)
            search = FeasibilitySearch(self._method, seeks_proof=False)
            search.start(self._instance.vectors.agree(self.current.x))
        else:
            search.step()
        self._search, self.current = search, search.current
        if search.status is None and search.iteration < self._most_steps:
            return False
        self.work += self._method.work
        if search.status == "feasible":
            outcome = search.finish("feasible")
            self.point = FeasiblePoint(outcome.x, outcome.assessment)
        return True
