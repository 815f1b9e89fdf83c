"""Judge the rounds on one priority: keep the best feasible point and the best bound, and end when they meet."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite

import numpy as np

from parsolve.arrays import Array, Vector
from parsolve.certificates.lagrangian import Lagrangian
from parsolve.certificates.optimality import ObjectiveProver, allowed_gap
from parsolve.certificates.rays import is_descent_ray
from parsolve.methods.auto.multipliers.rounds import Round
from parsolve.methods.auto.multipliers.strategy import Minimiser
from parsolve.methods.auto.tuning import FIRST_INSET
from parsolve.methods.base import State, nested, unnested
from parsolve.objectives.exemptions import OPENING_ROUNDS
from parsolve.objectives.norm import Norm
from parsolve.proximity.assessment import assess
from parsolve.proximity.instance import Instance
from parsolve.proximity.tally import Evaluation
from parsolve.result import ObjectiveBound, ObjectiveStatus
from parsolve.search.feasibility import FeasibilitySearch
from parsolve.search.linear_ray import ray_search
from parsolve.search.restoration import FeasiblePoint, Restoration
from parsolve.settings import Settings

POLISH, POLISH_WORK = 0.01, 1e8
"""While a run has cost less than this many nonzeros, about 0.05 s, it aims at this share of the gap."""
PATIENCE_WORK = 2e9
"""No run is given up before it has cost this many."""
PROOF_PATIENCE = 8
"""A proof may take this many times the steps that the value took to settle."""
VANISHING = 1e-6
"""A dual error of this fraction of the objective may be small enough for a Farkas test."""
STATIONARY = 1e-6
"""Where no proof is to come, errors of this fraction of the objective end the search."""
NEAR = 1.5
"""A primal error of this many times the allowed gap is small enough to try for the answer."""
LEAST_STAGNATION = 3000
INSET_SHARE = 0.1
"""Of the allowed gap, that a restoration may lose by aiming inside the limits."""
RESTORATION_SHARE = 0.2
"""Of the work, that may go to feasible points along the way."""
LEAST_RESTORATION_STEPS = 300
RAY_LENGTHS = (1e3, 1e20)
"""Between these multiples of its first length, x is tested for a ray. Beyond them it is given up."""


@dataclass
class _Record:
    """The running figures that the search decides by."""

    estimates: list[tuple[int, float]] = field(default_factory=list)
    settled_at: float = inf
    progress_at: int = 0
    least_error: float = inf
    proved_at: int = 0
    restored_at: int = 0
    restored_work: float = 0.0
    restoration_cost: float = 0.0


def _is_projection(lagrangian: Lagrangian) -> bool:
    first, *others = lagrangian.groups[-1]
    norm = first.criterion
    return not others and first.space == "C" and isinstance(norm, Norm) and norm.norm == 2 and norm.center is not None


class PrioritySearch:
    """Every method is collective. Steps are the minimiser's, or those of a restoration of its iterate to the limits."""

    def __init__(self, instance: Instance, settings: Settings, gap: float, held: Array, start: FeasiblePoint) -> None:
        """`held` has a row for each earlier priority: the value that it reached, and the level that it is held to."""
        self._instance, self._settings, self._gap, self.best = instance, settings, gap, start
        self.lagrangian = Lagrangian(instance, held[:, 1].copy())
        self._prover = ObjectiveProver(self.lagrangian)
        self.minimiser = Minimiser(self.lagrangian, start.x, np.append(held[:, 0], self.value))
        self._start, self._steps = start, 0
        self._record = _Record(restoration_cost=20 * self.minimiser.step_cost)
        self._has_limits = bool(instance.problem.C or instance.problem.Q or len(held))
        self._restoration: Restoration | None = None
        self._ray_search: FeasibilitySearch | None = None
        self._has_sought_ray = False
        self._round: Round | None = None
        self._best_round: Round | None = None
        """That led to the best point, where the problem is not convex and the steps may since have left it."""
        self._is_precise, self._wants_precision = False, _is_projection(self.lagrangian)
        self._may_be_proven, self._expected = self.lagrangian.convex, -inf
        self.current: Evaluation = self.minimiser.current
        self.bound: ObjectiveBound | None = None
        self.multipliers: Vector | None = None
        """Those that tell best what the limits cost."""
        self.status: ObjectiveStatus | None = None
        self.first_value = self.value
        if self.lagrangian.convex:
            self.bound = self._prover.prove_floor(start.x, self.value)
        if self.is_optimal() and not (self._wants_precision and self.value > 0):
            self.status = "optimal"

    @property
    def value(self) -> float:
        return self.best.assessment.priorities[len(self.lagrangian.levels)]

    def allowance(self, value: float, share: float = 1.0) -> float:
        return allowed_gap(value, self.first_value, share * self._gap, self._settings.tol)

    def is_within(self, gap: float) -> bool:
        if self.bound is None:
            return False
        value, bound = self.value, self.bound.lower_bound
        return value - bound <= allowed_gap(min(value, bound, key=abs), self.first_value, gap, self._settings.tol)

    def is_optimal(self, share: float = 1.0) -> bool:
        return self.is_within(share * self._gap)

    def step(self) -> None:
        if self._ray_search is not None:
            self._follow_ray_search(self._ray_search)
            return
        if self._restoration is not None:
            self._follow_restoration(self._restoration)
            return
        was_interior, found = self.minimiser.is_interior, self.minimiser.step()
        self.current, self._steps = self.minimiser.current, self._steps + 1
        if found is not None:
            self._review(found)
        elif was_interior:
            self._seek_ray()

    def _seek_ray(self) -> None:
        """An interior-point run that goes far or ends, with no bound, may have met one. A second search is the same."""
        if self.bound is None and not self._has_sought_ray and (cost := self.minimiser.linear_cost).any():
            self._ray_search, self._has_sought_ray = ray_search(self.lagrangian, cost), True

    def _follow_ray_search(self, search: FeasibilitySearch) -> None:
        if search.status is None and search.iteration < LEAST_STAGNATION:
            search.step()
            return
        self._ray_search, start = None, self._start
        if is_descent_ray(self.lagrangian, start.x, start.assessment.Ax, search.finish("limit").x):
            self.status = "unbounded"

    def _share(self) -> float:
        """Of the gap, to aim at."""
        return POLISH if self.minimiser.work < (POLISH_WORK if self.lagrangian.convex else PATIENCE_WORK) else 1.0

    def _review(self, found: Round) -> None:
        earlier, self._round = self._round, found
        if not isfinite(found.estimate + found.primal_error + found.dual_error):
            self._end()
            return
        allowance = self.allowance(found.estimate, self._share())
        self._record.estimates.append((self._steps, found.estimate))
        if (
            self.bound is None
            or not self.lagrangian.convex
            or found.dual_error + found.primal_error < self._record.least_error
        ):
            self.multipliers = found.multipliers
        self._seek_bound(found, allowance)
        self.minimiser.allow(
            allowance,
            found.estimate - self._expected,
            self.lagrangian.convex and not (self._wants_precision and self.is_optimal()),
        )
        self._is_precise = self._wants_precision and earlier is not None and self._has_converged(earlier, found)
        self._follow_long_ray(found.x)
        if self.status is None and self._restoration_is_due(found, allowance):
            self._restore(found, allowance)
        elif self.status is None:
            self._judge()

    def _has_converged(self, earlier: Round, found: Round) -> bool:
        """A gap of ε leaves a projection √ε from the true one, so x itself must have come to rest."""
        tol, largest = self._settings.tol, self._instance.vectors.largest
        moved = largest(np.abs(found.x - earlier.x)) > tol * largest(np.abs(found.x))
        return not self._instance.team.any(moved or found.primal_error + found.dual_error > 0.1 * tol * found.estimate)

    def _seek_bound(self, found: Round, allowance: float) -> None:
        """A try costs some ten steps, so it waits until it promises much, or the steps have doubled."""
        if not self.lagrangian.convex or found.dual_error > max(20 * allowance, 0.02 * abs(found.estimate)):
            return
        multipliers, self._expected = self._prover.absorb(found.multipliers, found.gradient, self.value)
        known = -inf if self.bound is None else self.bound.lower_bound
        if self._expected == -inf:  # x has no bounds, so only a gradient that vanishes will do
            due = found.dual_error <= VANISHING * abs(self.value) and found.estimate - known > allowance / 2
        else:
            closes = min(self.value, found.estimate + found.primal_error) - self._expected <= allowance
            due = self._expected > known + allowance / 50 and (closes or self._steps >= 1.5 * self._record.proved_at)
        self._may_be_proven = self._expected > -inf
        if not due:
            return
        bound, self._record.proved_at = self._prover.prove(found.x, multipliers, self.value), self._steps
        if bound is not None and bound.lower_bound > known:
            if self.value - bound.lower_bound < 0.7 * (self.value - known):
                self._record.progress_at = self._steps
            self.bound = bound

    def _follow_long_ray(self, x: Vector) -> None:
        start, length = self._start, self.minimiser.length
        (lengths,) = self._instance.vectors.agree_on(self._instance.vectors.norm(x - start.x) / length)
        if self.bound is not None or lengths < RAY_LENGTHS[0]:
            return
        if is_descent_ray(self.lagrangian, start.x, start.assessment.Ax, x - start.x):
            self.status = "unbounded"
        elif self.minimiser.is_interior and not self._has_sought_ray:
            self._seek_ray()
        elif lengths > RAY_LENGTHS[1]:
            self._end()

    def _restoration_is_due(self, found: Round, allowance: float) -> bool:
        record, since = self._record, self.minimiser.work - self._record.restored_work
        if self._is_precise:
            return True
        if self.value - found.estimate < allowance / 4:
            return False
        closes = self.bound is not None and found.estimate + found.primal_error / 2 - self.bound.lower_bound < allowance
        if closes or found.primal_error < NEAR * allowance < self.value - found.estimate - allowance:
            return since >= record.restoration_cost or self.minimiser.is_interior
        if found.estimate + found.primal_error > self.value:
            return False
        return RESTORATION_SHARE * since >= record.restoration_cost and self._steps >= 2 * record.restored_at

    def _restore(self, found: Round, allowance: float) -> None:
        """Start the search for a feasible point from the round's own."""
        self._record.restored_at, self._record.restored_work = self._steps, self.minimiser.work
        is_inside = self.minimiser.is_interior and self.current.violation <= self._settings.tol
        if not self._has_limits or self._is_precise or is_inside:
            self._record.restoration_cost = 2 * self._instance.matrix.nonzeros
            if self.offer(found.x):
                self._judge()
                return
        inset = min(FIRST_INSET, INSET_SHARE * max(allowance, found.primal_error) / (found.exposure or inf))
        inset, most_steps = 0.0 if self._is_precise else inset, max(LEAST_RESTORATION_STEPS, self._steps)
        self._restoration = Restoration(self._instance, self._settings, self.minimiser, inset, most_steps)

    def _follow_restoration(self, restoration: Restoration) -> None:
        ended, self.current = restoration.step(), restoration.current
        if ended:
            self._restoration, self._record.restoration_cost = None, restoration.work
            if restoration.point is not None:
                self._take(restoration.point)
            self._judge()

    def offer(self, x: Vector) -> bool:
        """Keep x if it is feasible and the best so far. Says whether it is feasible."""
        x = self._instance.vectors.agree(self._instance.omega.project(x))
        assessment = assess(self._instance, x)
        if assessment.max_violation <= self._settings.tol:
            self._take(FeasiblePoint(x, assessment))
        return assessment.max_violation <= self._settings.tol

    def _take(self, point: FeasiblePoint) -> None:
        levels, sums = self.lagrangian.levels, np.array(point.assessment.priorities)
        value = sums[len(levels)]
        if np.any(sums[: len(levels)] > levels) or not (value < self.value or self._is_precise):
            return
        if self.value - value > self.allowance(value) / 4:
            self._record.progress_at = self._steps
        self.best, self._wants_precision = point, self._wants_precision and not self._is_precise
        self._best_round = None if self.lagrangian.convex else self._round
        if self.bound is not None and value < self.bound.lower_bound:  # by the tolerance on the limits
            self.bound = replace(self.bound, lower_bound=float(value))

    def _has_settled(self, allowance: float) -> bool:
        """Whether the estimate has stood still for the last half of the steps, with a feasible point beside it."""
        recent = [estimate for step, estimate in self._record.estimates if 2 * step >= self._steps]
        return len(recent) > 2 and np.ptp(recent) <= allowance / 2 and self.value - recent[-1] <= allowance

    def _has_strayed(self) -> bool:
        recent = self._record.estimates[-OPENING_ROUNDS // 2 :]
        return min(estimate for _, estimate in recent) > self.value + self.allowance(self.value)

    def _judge(self) -> None:
        found, record, steps = self._round, self._record, self._steps
        assert found is not None
        if self.is_optimal(self._share()) and not self._wants_precision:
            self._end()
            return
        has_explored = self.lagrangian.convex or len(record.estimates) > 3 * OPENING_ROUNDS
        if has_explored and self._best_round is not None and self._has_strayed():
            self.minimiser.go_back(self._best_round)
            self._best_round, record.settled_at, record.progress_at = None, inf, steps
            record.estimates.clear()
            return
        if (error := found.primal_error + found.dual_error) < record.least_error / 2:
            record.least_error, record.progress_at = error, steps
        if not self._wants_precision and self._has_settled(self.allowance(self.value)):
            record.settled_at = min(record.settled_at, steps)
        stagnant = steps - record.progress_at > max(LEAST_STAGNATION, 2 * record.progress_at)
        patience = PROOF_PATIENCE if self._may_be_proven else 1
        noise = 0.0 if self.lagrangian.convex else STATIONARY * abs(found.estimate)
        is_exact = has_explored and error <= noise and self.value <= found.estimate + noise
        if is_exact or stagnant or (steps >= patience * record.settled_at and self.minimiser.work >= PATIENCE_WORK):
            self._end()

    def _end(self) -> None:
        if not self._has_limits and self._round is not None and self._round.estimate < self.value:
            self.offer(self._round.x)
        self.status = "optimal" if self.is_optimal() else "unproven"

    def saved_bounds(self) -> list[ObjectiveBound]:
        """None or one."""
        return [] if self.bound is None else [self.lagrangian.saved_bound(self.bound)]

    def state(self) -> State:
        """A restoration or an interior-point run is not kept."""
        state = nested("method", self.minimiser.state()) | {"first_value": self.first_value}
        return state | {"start": self._instance.vectors.saved(self._start.x), "steps": self._steps}

    def restore(self, state: State, best: FeasiblePoint, bound: ObjectiveBound | None) -> None:
        self.best, self.first_value = best, float(state["first_value"])
        self.bound = self.bound if bound is None else self.lagrangian.own_bound(bound)
        self._steps = self._record.progress_at = int(state["steps"])
        self.minimiser.restore(unnested("method", state))
        self.current = self.minimiser.current
