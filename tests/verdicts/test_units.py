"""The tolerance follows a problem's scale, and means what it always did at an ordinary one."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from parsolve import Ball, Box, Constraint, Halfspace, LevelSet, Point, Problem, ProjectionSet, solve
from parsolve.solving.run import check
from tests.sets.examples import EXAMPLES, scaled

SCALES = (1e-9, 1e-4, 1e9)


def equations(seed=0):
    """A third of the right-hand side is 0."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(12, 8)), rng.normal(size=8)
    A[:4] -= np.outer(A[:4] @ x, x) / (x @ x)
    return A, x, np.append(np.zeros(4), A[4:] @ x)


@pytest.mark.mpi
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize("scale", SCALES)
def test_scaling_changes_neither_status_nor_answer(scale, method, form, team):
    A, x, b = equations()
    problem = Problem(form(scale * A), Q=[Point(scale * b)])
    result = solve(problem, method)
    assert result.status == "feasible" and result.x == pytest.approx(x, abs=1e-5)
    assert check(problem, result.x, team)[0].max_violation <= 1e-6 < check(problem, 1.001 * x, team)[0].max_violation


@pytest.mark.parametrize("scale", SCALES)
def test_scaling_keeps_a_conflict(scale):
    A, _, b = equations()
    b[0] = 1
    result = solve(Problem(scale * A, Q=[Point(scale * b)]))
    least = np.linalg.lstsq(A, b, rcond=None)[1][0] / 2
    assert result.status == "infeasible" and result.lower_bound == pytest.approx(least * scale**2, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_set_follows_a_tiny_scale(name):
    rng = np.random.default_rng(3)
    made, A = EXAMPLES[name](rng, 4), np.eye(5) + rng.normal(size=(5, 5)) / 5
    sets = [Constraint(scaled(made.set, 1e-9), range(4)), Constraint(Box(lower=1e-9), [4])]
    result = solve(Problem(1e-9 * A, Q=sets), x0=3 * rng.normal(size=5))
    assert result.status == "feasible"
    assert made.set.violation(A[:4] @ result.x) <= 1e-6 and A[4] @ result.x >= 1 - 1e-6


def disc(kind, center, radius):
    ball = Ball(center, radius)
    squares = LevelSet(lambda v: (v - center) @ (v - center) - radius**2, lambda v: 2 * (v - center))
    return {"built-in": ball, "projection": ProjectionSet(ball.project), "function": squares}[kind]


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["built-in", "projection", "function"])
def test_tiny_noise_ball_is_entered(kind):
    A, _, b = equations()
    result = solve(Problem(1e-7 * A, Q=[disc(kind, 1e-7 * b, 1e-8)]))
    assert result.status == "feasible" and np.linalg.norm(A @ result.x - b) <= 0.1 * (1 + 1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("around", [lambda b, width: Box(b - width, b + width), Ball])
def test_matrix_free_rows_of_any_scale_are_balanced_against_sets_on_x(around, scale):
    A, x, b = equations()
    near = Ball(x + 0.1, 0.3)
    result = solve(Problem(aslinearoperator(scale * A[4:8]), C=[near], Q=[around(scale * b[4:8], scale * 0.1)]))
    assert result.status == "feasible" and np.abs(A[4:8] @ result.x - b[4:8]).max() <= 0.1 + 1e-5


@pytest.mark.mpi
def test_bounds_of_zero_take_their_scale_from_the_sets_on_x():
    A, x, _ = equations()
    for size_of_A, size_of_x in ((1e-9, 1.0), (1.0, 1e-9)):
        result = solve(Problem(size_of_A * A[:4], C=[Constraint(Point(size_of_x * x[:3]), range(3))], Q=[Point(0)]))
        assert result.status == "feasible"
        assert np.append(A[:4] @ result.x, result.x[:3]) / size_of_x == pytest.approx([0] * 4 + [*x[:3]], abs=1e-5)


@pytest.mark.mpi
def test_tiny_rows_count_among_ordinary_ones():
    rows = Problem(np.diag([1, 1e-9]), C=[Halfspace([0, -1e-12], -3e-12)], Q=[Box(lower=[1, 2e-9])])
    assert np.all(solve(rows).x >= np.array([1, 3]) * (1 - 1e-6))
    assert solve(Problem([[0.0], [1e-9]], Q=[Box(lower=1e-9)])).status == "infeasible"


@pytest.mark.mpi
def test_omega_is_measured_in_the_scale_of_x(team):
    problem = Problem([[1.0, 1.0]], Q=[Point(1e-9)], omega=Box(lower=0))
    assert check(problem, [2e-9, -1e-9], team)[0].max_violation > 1


def test_ordinary_problem_keeps_a_unit_of_one(team):
    """Among its bounds are a rounded zero and a huge one, and among its rows one that rounding has left."""
    A = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1], [1e-17, 0]])
    problem = Problem(A, Q=[Box([0.5, 1e-17, -np.inf, 0, 0], [0.5, 1e-17, 1e12, np.inf, 0])])
    assert check(problem, [0.5 + 3e-7, 2e-7], team)[0].max_violation == pytest.approx(3e-7)
