"""A long x takes leaner paths than a short one. With the thresholds lowered, small problems take them too."""

import cvxpy as cp
import numpy as np
import pytest

import parsolve
from parsolve.certificates import separation
from parsolve.data import chunked
from parsolve.parallel import vectors
from parsolve.proximity import table
from parsolve.sets import ball
from parsolve.solving.run import check
from tests.parallel.test_layouts import blur, deblurring, solve

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

SIZE = 60
A = blur(SIZE).astype(np.float32)
TRUTH = np.random.default_rng(0).uniform(0.1, 0.9, SIZE)
SOME = np.random.default_rng(1).permutation(SIZE)[:45]


@pytest.fixture(autouse=True)
def x_is_long(monkeypatch):
    monkeypatch.setattr(vectors, "LONG_X", 10)
    monkeypatch.setattr("parsolve.parallel.layout_choice.LONG_X", 10)
    monkeypatch.setattr(chunked, "CACHED_ENTRIES", 7)
    for module in (table, separation, ball):
        monkeypatch.setattr(module, "CHUNK_LENGTH", 9)


def band(width=0.02):
    return parsolve.Box(A @ TRUTH - width, A @ TRUTH + width)


def limits_on_x(x, most):
    """Each as parsolve's sets, and as CVXPY's excesses, half of whose weighted squares sum to p."""
    box, excess = parsolve.Box(0.1, most), cp.pos(x - most) + cp.pos(0.1 - x)
    mean = most - 0.35
    return {
        "box": ([box], [(1, excess)]),
        "two boxes": (
            [parsolve.Constraint(parsolve.Box(upper=np.full(45, most)), SOME, weight=3), parsolve.Box(lower=0.1)],
            [(3, cp.pos(x[SOME] - most)), (1, cp.pos(0.1 - x))],
        ),
        "box and mean": ([box, parsolve.Mean(upper=mean)], [(1, excess), (SIZE, cp.pos(cp.mean(x) - mean))]),
    }


KINDS = list(limits_on_x(cp.Variable(SIZE), 1.0))


@pytest.mark.parametrize("kind", KINDS)
def test_a_feasible_point_is_found(kind, team):
    C, excesses = limits_on_x(x := cp.Variable(SIZE), 0.9)[kind]
    result = solve(parsolve.Problem(A, C, [band()]), team, "auto")
    x.value = result.x
    assert (result.status, result.x_layout) == ("feasible", "distributed")
    assert max(np.max(excess.value) for _, excess in excesses) <= 1e-6
    assert np.abs(A @ (result.x - TRUTH)).max() <= 0.02 + 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_the_least_proximity_is_found_and_proven(kind, team):
    C, excesses = limits_on_x(x := cp.Variable(SIZE), 0.6)[kind]
    excesses.append((1, cp.pos(cp.abs(A @ x - A @ TRUTH) - 0.02)))
    proximity = sum(weight * cp.sum_squares(excess) for weight, excess in excesses) / 2
    least = cp.Problem(cp.Minimize(proximity), [x >= 0, x <= 1]).solve(cp.CLARABEL)
    problem = parsolve.Problem(A, C, [band()], parsolve.Box(0, 1))
    result = solve(problem, team, "auto", conflict_time=0)
    assert result.status == "infeasible" and result.proximity == pytest.approx(least, rel=2e-3)
    assert 0.99 * least <= result.lower_bound <= least * (1 + 1e-6)
    assert check(problem, result.x, team, result.certificate)[1] == pytest.approx(result.lower_bound, rel=1e-9)


def test_an_objective_is_proven_under_a_long_box(team):
    cost, x = np.random.default_rng(2).normal(size=SIZE), cp.Variable(SIZE)
    least = cp.Problem(cp.Minimize(cost @ x), [x >= 0, x <= 1, cp.abs(A @ x - A @ TRUTH) <= 0.1]).solve(cp.CLARABEL)
    problem = parsolve.Problem(
        A, [parsolve.Box(0, 1)], [band(0.1)], objective=parsolve.Objective("linear", normal=cost)
    )
    result = solve(problem, team, "auto")
    assert result.optimal and result.objective == pytest.approx(least, rel=5e-3)
    assert result.objective_lower_bound <= least + 1e-7


@pytest.mark.parametrize("method", ["simultaneous", "subgradient", "cimmino"])
def test_iterates_are_those_of_a_whole_x(method, team):
    linear = parsolve.Problem(A, limits_on_x(cp.Variable(SIZE), 0.6)["two boxes"][0], [band()])
    problem = deblurring() if method == "subgradient" else linear
    whole, split = (solve(problem, team, layout, method, tol=0, max_iter=5) for layout in ("replicated", "auto"))
    np.testing.assert_allclose(split.x, whole.x, rtol=0, atol=1e-10)


def test_a_skipped_interior_point_finish_is_noted(team):
    problem = parsolve.Problem(A, [parsolve.Box(0.1, 0.6)], [band()])
    assert "interior-point finish was not considered" in solve(problem, team, "auto", conflict_time=0).notes[0]
