"""What people who study methods need: their own, odd steps, operators, and many solves of one matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import parsolve
from parsolve import Ball, Box, Constraint, InputError, Point, Problem, solve
from parsolve.data.rows import RowSource

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

RNG = np.random.default_rng(8)
A = RNG.uniform(0, 1, (12, 7))
A[4] = 0
B = A @ RNG.uniform(0.5, 1, 7)
SETS = {"C": [Ball(radius=2.5)], "Q": [Constraint(Box(B - 0.05, B + 0.05), name="band")], "omega": Box(lower=0)}
RADIUS = np.linalg.norm(A, 2) ** 2


def descended(x):
    """P_Ω(x - ∇p/L), written out."""
    outside = x * max(0.0, 1 - 2.5 / (np.linalg.norm(x) or 1.0))
    return np.maximum(x - (outside + A.T @ (A @ x - np.clip(A @ x, B - 0.05, B + 0.05))) / (1 + RADIUS), 0)


def inertial(ops, x):
    previous = x
    while True:
        y = x + 0.3 * (x - previous)
        previous, x = x, ops.project_omega(y - ops.gradient(y) / ops.lipschitz)
        yield x


def halpern(ops, x):
    anchor = x
    for k in range(1, 10**6):
        x = (anchor + k * ops.project_omega(x - ops.gradient(x) / ops.lipschitz)) / (k + 1)
        yield x


def iterates(method, problem, count=12, **settings):
    seen = []
    solve(problem, method, max_iter=count, tol=0, callback=lambda _, x: seen.append(x.copy()), **settings)
    return np.array(seen)


def test_inertial_and_halpern_methods_are_their_formulas():
    start = np.linspace(0, 3, 7)
    swung, anchored = [start, start], [start]
    for k in range(1, 13):
        swung.append(descended(swung[-1] + 0.3 * (swung[-1] - swung[-2])))
        anchored.append((start + k * descended(anchored[-1])) / (k + 1))
    assert_allclose(iterates(inertial, Problem(A, **SETS), x0=start), swung[1:], atol=1e-10)
    assert_allclose(iterates(halpern, Problem(A, **SETS), x0=start), anchored, atol=1e-10)


def test_the_other_operations_and_a_step_in_place():
    def adaptive_cq(ops, x):
        while True:
            residual = ops.matvec(x) - ops.project("band", ops.matvec(x))
            gradient = ops.rmatvec(residual)
            x -= ops.norm(residual) ** 2 / ops.dot(gradient, gradient) * gradient
            x = ops.project("C1", x)
            yield x

    expected = [np.zeros(7)]
    for _ in range(4):
        residual = A @ expected[-1] - np.clip(A @ expected[-1], B - 0.05, B + 0.05)
        x = expected[-1] - residual @ residual / np.sum((A.T @ residual) ** 2) * (A.T @ residual)
        expected.append(x * min(1, 2.5 / np.linalg.norm(x)))
    assert_allclose(iterates(adaptive_cq, Problem(A, **SETS), 4), expected, atol=1e-10)


def test_a_users_method_gets_verdicts():
    result = solve(Problem(A, **SETS), inertial, tol=1e-4)
    assert (result.status, result.method) == ("feasible", "inertial")
    assert solve(Problem(A, **SETS | {"C": [Ball(radius=1)]}), inertial).status == "infeasible"
    assert solve(Problem(A, **SETS), lambda ops, x: iter([x + 1e-3])).status == "stalled"


def test_a_fault_in_a_users_method_on_one_rank_ends_all(team):
    def faulty(ops, x):
        yield x
        if team.rank == team.size - 1:
            raise KeyError("mine")
        yield x - ops.gradient(x)

    with pytest.raises(KeyError, match="mine"):
        solve(Problem(A, **SETS), faulty)
    with pytest.raises(InputError, match="generator function"):
        solve(Problem(A, **SETS), lambda ops, x: x)


def test_products_are_counted():
    counts = []
    solve(Problem(A, **SETS), "extrapolated", max_iter=3, tol=0, callback=lambda line, _: counts.append(line.products))
    assert np.diff(counts).tolist() == [2, 2, 2]


def test_a_step_beyond_the_safe_range_diverges_as_it_should():
    problem, step = Problem(A, Q=[Point(B)]), 3 / RADIUS
    with pytest.raises(InputError, match="allow_divergence"):
        solve(problem, "simultaneous", step=step)
    result = solve(problem, "simultaneous", step=step, allow_divergence=True)
    assert result.status == "stalled" and any("diverged" in note for note in result.notes)
    assert result.history[-1, 2] / result.history[-2, 2] == pytest.approx((1 - 3) ** 2)


def test_an_ignored_setting_gets_a_note():
    assert solve(Problem(A, **SETS), "extrapolated", step=0.1, max_iter=1).notes[-1:] == [
        "The method extrapolated ignores the setting step."
    ]


@pytest.mark.parametrize("method", ["sart", "cimmino"])
def test_row_methods_on_an_operator_take_the_steps_of_the_matrix(method):
    Q = [*SETS["Q"], Constraint(Point(B[:3]), range(3))]
    stored, free = (iterates(method, Problem(form, Q=Q, omega=Box(lower=0))) for form in (A, aslinearoperator(A)))
    assert_allclose(free, stored, atol=1e-10)


def test_an_unmatched_back_projector_needs_leave_and_proves_nothing():
    back = A * (1 + 0.01 * np.random.default_rng(0).normal(size=A.shape))
    pair = LinearOperator(A.shape, A.dot, back.T.dot, dtype=float)
    with pytest.raises(InputError, match='adjoint="unmatched"'):
        solve(Problem(pair, Q=[Ball(B, 0.1)]))
    result = solve(Problem(pair, Q=[Ball(B, 0.1)], omega=Box(lower=0)), adjoint="unmatched")
    assert result.status == "feasible" and np.linalg.norm(A @ result.x - B) <= 0.1 + 1e-6
    result = solve(Problem(pair, Q=[Ball(B, 0.1)], omega=Box(0, 0.1)), adjoint="unmatched")
    assert (result.status, result.lower_bound) == ("stalled", None)


class Counted(RowSource):
    shape, reads = A.shape, 0

    def row_lengths(self):
        return np.full(len(A), 7)

    def read_rows(self, rows):
        self.reads += 1
        return A[rows]


def test_a_distributed_matrix_is_read_again_only_for_new_rows():
    source, some = Counted(), Constraint(Point(B[:4]), range(4))
    with parsolve.distribute(Problem(source, Q=[some])) as loaded:
        reads = source.reads
        for factor in (1, 2):
            result = solve(Problem(loaded, Q=[Constraint(Point(factor * B[:3]), range(3))]))
            assert_allclose(A[:3] @ result.x, factor * B[:3], rtol=1e-5)
        assert source.reads == reads
        assert_allclose(A @ solve(Problem(loaded, Q=[Point(B)])).x, B, rtol=1e-5)
        assert source.reads > reads
        reads = source.reads
        assert solve(Problem(loaded, Q=[some])).status == "feasible" and source.reads == reads
    with pytest.raises(InputError, match="closed"):
        solve(Problem(loaded, Q=[some]))


def test_a_distributed_matrix_does_not_mix_up_operators():
    with parsolve.distribute(A) as loaded:
        for factor in (1, 2):
            fixed = Constraint(Point([1]), operator=factor * np.eye(7)[:1])
            assert solve(Problem(loaded, Q=[Box(upper=100), fixed])).x[0] == pytest.approx(1 / factor, rel=1e-5)
