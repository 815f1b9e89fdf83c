"""Step a method and judge its iterates. Only a full pass gives `feasible`, and only a proof `infeasible`."""

from dataclasses import dataclass
from functools import partial
from math import inf, isfinite
from typing import TYPE_CHECKING, NamedTuple

from parsolve.arrays import Vector
from parsolve.errors import RunError
from parsolve.methods.base import Method, State, nested, unnested
from parsolve.parallel.team import mark_raised_on_all_ranks
from parsolve.proximity.assessment import assess
from parsolve.proximity.tally import Evaluation
from parsolve.result import Assessment, Certificate, LimitCost, ObjectiveBound, ObjectiveStatus, Status
from parsolve.search.proofs import Proofs, saved_certificate

if TYPE_CHECKING:
    from parsolve.search.convex_part import ConvexPart

DIVERGED = 1e150
LEAST_PROGRESS = 1e-12
SETTLING = 0.95
"""p has nearly ceased to fall if it keeps this much of itself from one try at a proof to the next."""
ANY_LEVEL = 1e-4
"""Of p. A proof that aims no higher has tighter bounds on x to rest on."""
FIRST_TURN = 40
STEPS_A_TURN, STEPS_AT_A_STALL = 5, 5000
"""For the convex part: for each of the method's steps, and once the method can do no more."""


class Optimum(NamedTuple):
    """How the search for the least objective has ended."""

    status: ObjectiveStatus
    lower_bound: float | None = None
    certificate: list[ObjectiveBound] | None = None
    limit_costs: list[LimitCost] | None = None


@dataclass(frozen=True)
class Outcome:
    status: Status
    x: Vector
    assessment: Assessment
    certificate: Certificate | None = None
    optimum: Optimum | None = None
    refuted: tuple[str, ...] = ()
    """The names of users' sets that were found not to be convex."""


class _Point(NamedTuple):
    x: Vector
    proximity: float


class FeasibilitySearch:
    """Every method is collective. With `any_proof`, the first certificate ends it, however far p is from its bound."""

    standing = None, None

    def __init__(self, method: Method, any_proof: bool = False, seeks_proof: bool = True) -> None:
        """No proof need be sought where a feasible point is known to exist."""
        self._any_proof, self._seeks_proof = any_proof, seeks_proof and method.instance.matrix.is_matched
        self.method, self._instance, self._settings = method, method.instance, method.settings
        self.status: Status | None = None
        self._best: _Point | None = None
        self._improved_at, self._is_out_of_patience = 0, False
        self.proofs = Proofs(self._instance, self._make_convex_part)
        self._assessed: tuple[Vector, Assessment] | None = None
        # With no tolerance, a method with a formula runs for exactly the iterations that were asked for.
        self._runs_blind = self._settings.tol == 0 and self._settings.method != "auto"
        self._has_costly_cuts = not method.minimises_proximity and any(
            member.set.has_surrogate for member in self._instance.members
        )
        self._tried_proximity = self._halved = inf
        self._turn = FIRST_TURN

    @property
    def iteration(self) -> int:
        return self.method.iteration

    @property
    def products(self) -> float:
        return self._instance.matrix.products

    @property
    def current(self) -> Evaluation:
        return self.method.current

    @property
    def certificate(self) -> Certificate | None:
        return self.proofs.certificate

    @property
    def _stalled(self) -> bool:
        return self._is_out_of_patience or self.method.stalled

    def _make_convex_part(self) -> "ConvexPart":
        from parsolve.search.convex_part import ConvexPart

        return ConvexPart(self._instance, self._settings, partial(FeasibilitySearch, any_proof=self._any_proof))

    @property
    def best_point(self) -> Vector | None:
        return None if self._best is None else self._best.x

    def start(self, x: Vector) -> None:
        self.method.start(x)
        self._judge()
        if self.status is None and self._seeks_proof and not self._runs_blind:
            self.proofs.try_crossing_bounds(self.current.x)
            if self.certificate is not None and self._any_proof:
                self.status = "infeasible"
            elif self.certificate is not None:
                self._learn(self.certificate.lower_bound)

    def step(self) -> None:
        self.method.advance()
        self._judge()

    def _assess(self, x: Vector) -> Assessment:
        if self._assessed is None or self._instance.vectors.anywhere(self._assessed[0] is not x):
            self._assessed = x, assess(self._instance, x)
        return self._assessed[1]

    def _is_in_omega(self, x: Vector) -> bool:
        if self._instance.problem.omega is None or (self.method.keeps_omega and self.iteration > 0):
            return True
        return self._instance.omega_violation(x) <= self._settings.tol

    def _judge(self) -> None:
        method, current = self.method, self.method.current
        if self._settings.allow_divergence and self._best is not None and not current.proximity < DIVERGED:
            self._instance.note(f"The iterates diverged: p passed {DIVERGED:g} at iteration {self.iteration}.")
            self.status = "stalled"
            return
        if not isfinite(current.proximity):
            raise mark_raised_on_all_ranks(RunError(f"p became NaN or infinite at iteration {self.iteration}"))
        if not (method.complete and self._is_in_omega(current.x)):
            self._improved_at = self.iteration
            return
        if self._best is None or current.proximity < (1 - LEAST_PROGRESS) * self._best.proximity or not method.may_stop:
            self._improved_at = self.iteration
        if self._best is None or current.proximity <= self._best.proximity:
            self._best = _Point(current.x, current.proximity)
        if self._runs_blind:
            return
        if current.violation <= self._settings.tol and method.may_stop and self._is_feasible(current.x):
            self._best, self.status = _Point(current.x, current.proximity), "feasible"
            return
        if method.patience is not None and self.iteration - self._improved_at >= method.patience:
            self._is_out_of_patience = True
        if not self._seeks_proof:
            self.status = "stalled" if self._stalled else None
            return
        if self._instance.convex and (self._stalled or self._proof_is_due(self._best)):
            self.status = self._seek_proof()
        if not self._instance.convex and self.status is None:
            self.status = self._judge_convex_part()

    def _proof_is_due(self, best: _Point) -> bool:
        """A cut of a set with a surrogate costs many steps, so then p must also have nearly ceased to fall."""
        if not self.method.proof_is_due():
            return False
        earlier, self._tried_proximity = self._tried_proximity, best.proximity
        return not self._has_costly_cuts or best.proximity > SETTLING * earlier

    def _is_feasible(self, x: Vector) -> bool:
        return self._assess(x).max_violation <= self._settings.tol

    def _closes_gap(self, lower_bound: float) -> bool:
        enough, best = lower_bound * (1 + self._settings.gap), self._best
        if lower_bound <= 0 or best is None or best.proximity > enough:
            return False
        assessment = self._assess(best.x)
        return assessment.proximity <= enough and assessment.max_violation > self._settings.tol

    def _is_enough(self) -> bool:
        return self.certificate is not None and (self._any_proof or self._closes_gap(self.certificate.lower_bound))

    def _is_stationary(self) -> bool:
        assert self._best is not None
        bound = self.proofs.stationary_bound
        return self._closes_gap(bound) and bound <= 1.001 * self._best.proximity

    def _is_proven(self, x: Vector) -> bool:
        return self.certificate is not None and self.proofs.withstands(x, self._assess(x))

    def _learn(self, lower_bound: float) -> None:
        if self.method.learn(lower_bound):
            self._best = _Point(self.current.x, self.current.proximity)

    def _seek_proof(self) -> Status | None:
        assert self._best is not None
        method, best = self.method, self._best
        level = best.proximity * (ANY_LEVEL if self._any_proof else 1.0)
        if self.current.violation > self._settings.tol:
            if (smoothed := method.smoothed()) is not None:
                self.proofs.attempt(*smoothed, level)
                del smoothed
            bounds = self.proofs.attempt(self.current.x, method.multipliers(), level)
            if not self._instance.convex:
                return None
            # A small gradient may mean a minimum or only a long, flat valley, and `auto` can tell which.
            unsure = self._stalled and not method.minimises_proximity and not self._closes_gap(bounds.farkas)
            if unsure and self._closes_gap(bounds.estimate):
                self.proofs.ask_convex_part(best.x, STEPS_AT_A_STALL)
        if self._is_enough() and self._is_proven(best.x):
            return "infeasible"
        if self.certificate is not None:
            self._learn(self.certificate.lower_bound)
        if not self._stalled:
            return None
        if self._is_feasible(self._best.x):
            return "feasible"
        if self._is_proven(self._best.x):
            return "infeasible" if method.minimises_proximity or self._is_stationary() else "stalled"
        return "least_violation" if self._is_stationary() else "stalled"

    def _judge_convex_part(self) -> Status | None:
        """Once p has ceased to halve, the convex part gets its turn each time the iterations have grown by half."""
        assert self._best is not None
        method, iteration = self.method, self.iteration
        if self._best.proximity < self._halved / 2 and self.certificate is None and not self._any_proof:
            self._halved, self._turn = self._best.proximity, iteration + max(iteration, FIRST_TURN)
        if not self._stalled and iteration < self._turn:
            return None
        if self._stalled and self._is_feasible(self._best.x):
            return "feasible"
        earlier, self._tried_proximity, self._turn = self._tried_proximity, self._best.proximity, 3 * iteration // 2
        if self.certificate is None or not self._misses_a_nonconvex_set(self._best.x):
            self.proofs.ask_convex_part(self._best.x, STEPS_A_TURN * iteration + STEPS_AT_A_STALL * self._stalled)
        if self.certificate is None:
            return "stalled" if self._stalled else None
        x = self.proofs.convex_part.best_point()
        if method.minimises_proximity and x is not None and self._assess(x).proximity < self._best.proximity:
            self._best = _Point(x, self._assess(x).proximity)
        settled = self._stalled or self._best.proximity > SETTLING * earlier
        if settled and not self._stalled and not self.proofs.convex_part.finished:
            settled = self._misses_a_nonconvex_set(self._best.x)  # if it does not, the gap can still be closed
        if not (settled or self._is_enough()):
            self._learn(self.certificate.lower_bound)
            return None
        if self._is_feasible(self._best.x):
            return "feasible"
        return "infeasible" if self._is_proven(self._best.x) else "stalled" if self._stalled else None

    def _misses_a_nonconvex_set(self, x: Vector) -> bool:
        reports = zip(self._instance.members, self._assess(x).sets, strict=False)
        return any(report.proximity > 0 and not self._instance.is_convex(member) for member, report in reports)

    def finish(self, status: Status) -> Outcome:
        """`status` is how the driver stopped."""
        if self.status is None and not self.method.complete:
            self.method.move_to(self.current.x)
            self._judge()
        exact_iterate = self._runs_blind and status == "limit"
        x = self.current.x if self._best is None or exact_iterate else self._best.x
        if self.status is not None:
            status = self.status
        elif status == "limit" and self._is_feasible(x):
            status = "feasible"
        certificate = self.certificate if status != "feasible" and self._is_proven(x) else None
        refuted = tuple(sorted(member.name for member in self._instance.refuted))
        return Outcome(status, x, self._assess(x), certificate, refuted=refuted)

    def state(self) -> State:
        state = nested("method", self.method.state()) | {"improved_at": self._improved_at}
        if self._best is not None:
            state |= nested(
                "best", {"x": self._instance.vectors.saved(self._best.x), "proximity": self._best.proximity}
            )
        if self.certificate is not None:
            proof = saved_certificate(self.certificate, self._instance)
            fields = {"tolerance": proof.tolerance, "lower_bound": proof.lower_bound}
            state |= nested("certificate", fields | {"point": proof.point, "multipliers": proof.multipliers})
        return state

    def restore(self, state: State) -> None:
        self.method.restore(unnested("method", state))
        self._improved_at = int(state["improved_at"])
        if best := unnested("best", state):
            self._best = _Point(self._instance.vectors.part(best["x"]), float(best["proximity"]))
        if proof := unnested("certificate", state):
            tolerance, bound = float(proof["tolerance"]), float(proof["lower_bound"])
            kind = "farkas" if tolerance else "bounded"
            self.proofs.restore(Certificate(kind, tolerance, bound, proof["point"], proof["multipliers"]))  # type: ignore[arg-type]
        self._judge()
