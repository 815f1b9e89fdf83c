"""A search by `auto`, beside the main one, for a proof that the convex part of a problem cannot be met."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from parsolve.arrays import Vector
from parsolve.certificates.relaxation import relaxations
from parsolve.interruption import on_every_rank, poll
from parsolve.methods.base import Method
from parsolve.methods.catalogue import make_method
from parsolve.problem import Constraint
from parsolve.proximity.instance import Instance
from parsolve.result import Certificate
from parsolve.settings import Settings

if TYPE_CHECKING:
    from parsolve.search.feasibility import FeasibilitySearch


class ConvexPart:
    """First the convex sets alone, which are often linear and quick; if they can be met, the relaxations as well.

    Every method is collective.
    """

    def __init__(
        self, instance: Instance, settings: Settings, make_search: Callable[[Method], "FeasibilitySearch"]
    ) -> None:
        self._instance, self._make_search = instance, make_search
        self._settings = Settings(tol=settings.tol or Settings.tol, gap=settings.gap)
        self._stages = self._stand_ins()
        self._search: FeasibilitySearch | None = None
        self._originals: dict[Constraint, Constraint] = {}
        self._steps = 0
        self.finished = False

    def _stand_ins(self) -> Iterator[dict[Constraint, Constraint]]:
        instance = self._instance
        convex = {c: c for c in instance.problem.C + instance.problem.Q if instance.is_convex(c)}
        if convex:
            yield convex
        relaxed = {
            c: Constraint(relaxation.set, c.indices, weight=c.weight, name=c.name)
            for c, relaxation in relaxations(instance).items()
            if relaxation is not None
        }
        if relaxed:
            yield convex | relaxed

    def _begin(self, x: Vector) -> None:
        stand_ins, problem = next(self._stages, None), self._instance.problem
        if stand_ins is None or problem.omega in self._instance.refuted:
            self.finished = True
            return
        C, Q = ([stand_ins[c] for c in sets if c in stand_ins] for sets in (problem.C, problem.Q))
        search = self._make_search(make_method(self._instance.with_sets(C, Q), self._settings))
        search.start(x)
        self._search, self._originals = search, {stand_in: c for c, stand_in in stand_ins.items()}

    def advance(self, x: Vector, steps: int) -> None:
        """From x, until it has taken this many steps in all, or half as many again as its first proof took."""
        had_proof = self._has_proof()
        while not self.finished and self._steps < steps:
            with on_every_rank():
                poll()
            if self._search is None:
                self._begin(x)
            elif self._search.status is None:
                self._search.step()
                self._steps += 1
                if self._has_proof() and not had_proof:
                    steps, had_proof = min(steps, 3 * self._steps // 2), True
            elif not self._has_proof() or self._search.status == "feasible":
                self._begin(self._search.current.x)
            else:
                self.finished = True

    def _has_proof(self) -> bool:
        return self._search is not None and self._search.certificate is not None

    def best_point(self) -> Vector | None:
        return None if self._search is None else self._search.best_point

    def certificate(self) -> Certificate | None:
        """With the multipliers of the whole problem, which has yet to confirm it."""
        if self._search is None or (found := self._search.certificate) is None:
            return None
        part, multipliers = self._search.method.instance, np.zeros(self._instance.slot_count)
        for stand_in, original in self._originals.items():
            own, slots = found.multipliers[part.slots[stand_in]], self._instance.slots[original]
            multipliers[slots] = own if stand_in is original else (0.0, own[0])
        return replace(found, multipliers=multipliers)
