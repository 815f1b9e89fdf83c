"""Proofs beside limits that are not convex. parsolve is research software, not a medical device."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from parsolve import Box, Constraint, DoseVolume, Mean, Problem, ProjectionSet, read_problem, solve
from parsolve.solving.run import check


def named(**sets):
    return [Constraint(set, name=name) for name, set in sets.items()]


def proven(problem, team, method="auto"):
    result = solve(problem, method)
    assert result.status == "infeasible"
    assert check(problem, result.x, team, result.certificate)[1] == pytest.approx(result.lower_bound, rel=1e-3)
    return result


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize("harmless", [DoseVolume(0.5, upper=100), ProjectionSet(lambda v: v, convex=False)])
def test_harmless_limit_hides_no_conflict(harmless, method, team):
    result = proven(Problem(np.eye(4), Q=named(low=Box(lower=3), high=Box(upper=1), other=harmless)), team, method)
    assert sorted(result.conflict) == ["high", "low"] and result.conflict_irreducible
    assert result.lower_bound == pytest.approx(4, rel=1e-3)


def test_hidden_conflict(shared_data, team):
    result = proven(read_problem(shared_data / "cases/hidden-conflict/plan.toml"), team)
    assert sorted(result.conflict) == ["Body", "Target"] and result.proximity <= 1.001 * result.lower_bound


@pytest.mark.mpi
def test_box_on_the_same_voxels_bounds_the_mean_excess(team):
    """With 2 of 8 voxels at 10 and the others at 1, the mean is 3.25."""
    sets = named(hot=DoseVolume(0.25, upper=1), cap=Box(upper=10), idle=Box(lower=-50))
    result = proven(Problem(np.eye(8), Q=sets + named(mean=Mean(lower=3.3))), team)
    assert sorted(result.conflict) == ["cap", "hot", "mean"]
    assert solve(Problem(np.eye(8), Q=sets + named(mean=Mean(lower=3.2))), max_iter=300).lower_bound is None


@pytest.mark.mpi
def test_coverage_conflicts_with_a_maximum_since_no_dose_is_negative(team):
    A = np.random.default_rng(0).random((20, 6))
    result = proven(Problem(A, Q=named(D95=DoseVolume(0.05, lower=70), cap=Box(upper=60)), omega=Box(lower=0)), team)
    assert sorted(result.conflict) == ["D95", "cap"]


def least_over_all_exemptions(A, weights, limit, cap, floor):
    def proximity(x, bound):
        over, capped, under = (np.maximum(gap, 0) for gap in (A @ x - bound, A @ x - cap, floor - A @ x))
        value = weights @ [over @ over, capped @ capped, under @ under] / 2
        return value, A.T @ (weights @ np.array([over, capped, -under]))

    bounds = (np.where(np.isin(range(len(A)), exempt), np.inf, limit) for exempt in combinations(range(len(A)), 2))
    return min(minimize(proximity, np.zeros(A.shape[1]), bound, jac=True, tol=1e-12).fun for bound in bounds)


def test_bound_never_exceeds_the_least_over_all_choices_of_exempt_voxels():
    bounds = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A, weights = rng.random((6, 5)), 10 ** rng.uniform(-2, 2, 3)
        cap, floor = rng.uniform(2, 3, 6), rng.uniform(0.5, 2.5, 6)
        sets = DoseVolume(1 / 3, upper=1), Box(upper=cap), Box(lower=floor)
        result = solve(
            Problem(A, Q=[Constraint(s, weight=w) for s, w in zip(sets, weights, strict=True)]), conflict_time=0
        )
        if result.lower_bound is not None:
            bounds += 1
            assert result.lower_bound <= least_over_all_exemptions(A, weights, 1, cap, floor)
    assert bounds >= 6
