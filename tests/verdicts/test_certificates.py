from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from parsolve import Ball, Box, Constraint, DoseVolume, LevelSet, Point, Problem, solve
from parsolve.solving.run import check

pytestmark = pytest.mark.mpi

ROWS = np.array([[1.0, 2.0], [1.0, 2.0]])


def apart(gap, A=ROWS, omega=None):
    """The same row must be at least 1 + gap and at most 1, so the least p is gap²/4."""
    return Problem(A, Q=[Box([1 + gap, -np.inf], [np.inf, 1])], omega=omega)


@pytest.mark.parametrize(
    ("omega", "kind"), [(None, "farkas"), (Box(lower=0), "bounded"), (Ball(radius=5), "bounded")], ids=str
)
def test_result_says_what_the_proof_rests_on(omega, kind):
    result = solve(apart(2.0, omega=omega))
    assert (result.status, result.certificate.kind) == ("infeasible", kind)
    assert 0.999 <= result.lower_bound <= 1 <= result.proximity + 1e-12


def test_matrix_free_problem_gets_a_proof():
    result = solve(apart(2.0, aslinearoperator(ROWS)))
    assert result.status == "infeasible"
    assert 0.999 <= result.lower_bound <= 1


def test_level_sets_get_a_proof():
    discs = [LevelSet(lambda v, c=c: (v - c) @ (v - c) - 1, lambda v, c=c: 2 * (v - c)) for c in (0.0, 3.0)]
    result = solve(Problem(np.eye(2), C=discs[:1], Q=discs[1:]), conflict_time=0)
    assert result.status == "infeasible"
    assert 0 < result.lower_bound <= (3 * np.sqrt(2) - 2) ** 2 / 4


def test_no_multipliers_prove_a_feasible_problem_infeasible(team):
    proof = solve(apart(2.0)).certificate
    rng = np.random.default_rng(0)
    for multipliers in [proof.multipliers, *rng.normal(size=(10, 2)), np.array([-1.0, np.nan])]:
        for gap in (0.0, -1.0):
            assert check(apart(gap), proof.point, team, replace(proof, multipliers=multipliers))[1] is None


def test_claim_is_cut_down_to_what_is_proven(team):
    proof = solve(apart(2.0)).certificate
    assert 0.999 <= check(apart(2.0), proof.point, team, replace(proof, lower_bound=50.0))[1] <= 1
    assert check(apart(2.0), proof.point, team, replace(proof, kind="bounded"))[1] is None


FAR_AWAY = {
    "tiny matrix": Problem([[1e-12]], Q=[Box(lower=1)]),
    "tiny column": Problem(np.diag([1, 1e-9]), Q=[Point(1)]),
    "nearly parallel rows": Problem([[1, -1], [1, -1 - 1e-7]], Q=[Box([1, -np.inf], [np.inf, 0])]),
    "tenfold chain": Problem(np.eye(11) - 10 * np.eye(11, k=-1), Q=[Box(lower=np.eye(11)[0])], omega=Box(lower=0)),
}


@pytest.mark.parametrize("name", FAR_AWAY)
def test_distant_solution_is_not_mistaken_for_none(name):
    assert solve(FAR_AWAY[name]).status == "feasible"
    assert solve(FAR_AWAY[name], "simultaneous", max_iter=300).status in ("feasible", "limit", "stalled")


def test_limit_is_no_verdict():
    rng = np.random.default_rng(0)
    result = solve(Problem(rng.normal(size=(40, 20)), Q=[Point(rng.normal(size=40))]), max_iter=2)
    assert (result.status, result.iterations, result.conflict) == ("limit", 2, None)


def test_zero_row_that_must_be_positive():
    result = solve(Problem([[0, 0], [1, 1]], Q=[Box(lower=3)], omega=Box(lower=0)))
    assert result.status == "infeasible"
    assert result.proximity == pytest.approx(4.5, rel=1e-3)


def test_dose_volume_limit_with_no_convex_relaxation_gets_no_verdict():
    limits = [Box(lower=2), Constraint(DoseVolume(fraction=0.25, upper=1), name="hot")]
    result = solve(Problem(np.eye(8), Q=limits))
    assert (result.status, result.lower_bound) == ("stalled", None)


def test_crossing_boxes_are_proven_before_the_first_step(team):
    """In rows 1 and 2 they cross by 1 and 3, and weights of 1 and 3 share that as 3/4 of a squared gap."""
    sets = [Box(lower=[0, 2, 4, 0]), Constraint(Box(upper=1), [2, 1, 0], weight=3), Box(-9, 9)]
    problem = Problem(np.random.default_rng(0).normal(size=(4, 5)), Q=sets)
    result = solve(problem, max_iter=0)
    assert (result.status, result.lower_bound) == ("limit", pytest.approx(0.75 * (1 + 9) / 2))
    assert check(problem, result.x, team, result.certificate)[1] == pytest.approx(result.lower_bound)
