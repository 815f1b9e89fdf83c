"""Solve drawn problems of known status, and judge each result.

`python -m tests.verdicts.oracle 2000` makes a long run and prints its counts. A second number is the first seed.
"""

import sys
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from parsolve import Constraint, LevelSet, Problem, ProjectionSet, solve
from parsolve.parallel.team import Team
from parsolve.result import VERDICTS
from parsolve.settings import METHODS
from parsolve.solving.run import check
from tests.sets.examples import CONVEX, scaled
from tests.verdicts.known_status import OMEGAS, Undecided, make_case

MARGINS = (1, 1e-1, 1e-2, 1e-3, 1e-4)
ROW_METHODS = ("sequential", "cimmino", "sart", "drop")
LINEAR = ("box", "point", "ball:inf", "halfspace", "hyperplane", "slab", "polyhedron", "mean")
STEPS = 3000
"""A stall takes 2,000."""


class Draw(NamedTuple):
    seed: int
    method: str
    name: str
    omega: str
    margin: float
    decades: int
    twin: str
    scale: float
    reweighted: bool
    """Whether the weights undo the scale, so that p stays as it was."""


def draw(seed):
    """Every other problem is for `auto`, and the other methods take turns."""
    rng = np.random.default_rng([seed, 1])
    method = list(METHODS)[0 if seed % 2 else 1 + seed // 2 % (len(METHODS) - 1)]

    def pick(choices):
        return choices[rng.integers(len(choices))]

    name = pick(LINEAR if method in ROW_METHODS else [n for n in CONVEX if n != "polyhedron" or method != "cq"])
    omega = pick(OMEGAS[:3] if method in ("sart", "drop") else pick([OMEGAS, CONVEX, CONVEX]))
    omega = "free" if (method, omega) == ("cq", "polyhedron") else omega
    twin = "" if method in ROW_METHODS else pick(["", "", "projection", "function"])
    scale = pick([1.0, 10.0 ** rng.integers(-9, 10), 10.0 ** rng.integers(-9, 10)])
    margin = pick([-1, -1, 1]) * pick(MARGINS)
    return Draw(seed, method, name, omega, margin, pick([0, 0, 6]), twin, scale, rng.random() < 0.7)


def twin_of(set, kind):
    """The same set as a user would write it. A polyhedron would count as one set, which changes p."""
    if not kind or set.count > 1:
        return set
    if kind == "projection":
        return ProjectionSet(set.project)
    if getattr(set, "a", 1) < 1:  # its own function is convex on positive entries only
        set = ProjectionSet(set.project)
    return LevelSet(lambda v: set.linearize(v)[0], lambda v: set.linearize(v)[1])


def disguised(problem, drawn):
    scale, twin, omega = drawn.scale, drawn.twin, problem.omega
    factor = scale**-2 if drawn.reweighted else 1.0
    C = [Constraint(twin_of(c.set, twin), c.indices, weight=c.weight) for c in problem.C]
    Q = [Constraint(twin_of(scaled(q.set, scale), twin), q.indices, weight=factor * q.weight) for q in problem.Q]
    if drawn.decades and scale < 1:  # a user's set has one unit, which its small rows would hide behind
        Q[1].set = scaled(problem.Q[1].set, scale)
    if omega is not None and twin:
        omega = Constraint(ProjectionSet(omega.set.project), omega.indices)
    return Problem(scale * problem.A, C, Q, omega)


def judge(drawn, team, steps=STEPS):
    """Raise AssertionError on a false verdict or bound. Returns the truth, the status, and whether it had a bound."""
    case = make_case(drawn.seed, drawn.name, drawn.margin, drawn.omega, drawn.decades, on_x=drawn.method != "cq")
    problem = disguised(case.problem, drawn)
    result = solve(problem, drawn.method, max_iter=steps, conflict_time=0)
    plain = check(case.problem, result.x, team)[0]
    assert "convexity" not in result.message, result.message
    if result.status == "feasible":
        # Between these scales, a quantity of size 0.001 can still count as ordinary.
        assert plain.max_violation <= (2e-3 if 1e-7 < drawn.scale < 1 or drawn.twin == "function" else 2e-5)
    if case.feasible:
        assert result.status not in ("infeasible", "least_violation") and result.lower_bound is None
        return "feasible", result.status, False
    least = case.least_proximity
    if not drawn.reweighted and drawn.scale != 1:  # then p at CVXPY's point is only above the least
        least = case.least_terms[0] + drawn.scale**2 * case.least_terms[1]
    allowed = least * (1 + 1e-5) + 1e-9 * (1 if drawn.reweighted else max(1, drawn.scale**2))
    if result.status == "least_violation":
        assert result.proximity <= allowed * (1 + 1e-3)
    if result.lower_bound is not None:
        assert 0 < result.lower_bound <= min(allowed, result.proximity)
        verified = check(problem, result.x, team, result.certificate)[1]
        assert verified is not None and verified >= 0.999 * result.lower_bound
    assert result.status != "infeasible" or result.lower_bound is not None
    return "infeasible", result.status, result.lower_bound is not None


def main(count, first=0):
    counts, team = Counter(), Team()
    for seed in range(first, first + count):
        drawn = draw(seed)
        try:
            truth, status, checked = judge(drawn, team)
        except (cp.SolverError, Undecided):
            truth, status, checked = "unknown to CVXPY", "not run", False
        except Exception as error:
            truth, status, checked = "FAILED", type(error).__name__, False
            print(drawn, repr(error), flush=True)
        counts[truth, status, "auto" if drawn.method == "auto" else "others"] += 1
        counts["bounds checked", "", ""] += checked
        counts["no verdict", "", ""] += status not in VERDICTS
    for key, number in sorted(counts.items()):
        print(f"{number:6} {' '.join(key)}")
    return any(key[0] == "FAILED" for key in counts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
