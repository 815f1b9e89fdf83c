import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits

import parsolve
from parsolve.parallel.threads import USER_SETTINGS
from parsolve.settings import METHODS

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

A = np.array([[2.0, 0, 1], [1, 3, 0], [0, 1, 1], [1, 0, 2]])
BAND = parsolve.Box(lower=[3, 4, 2, 3], upper=5)
PROBLEM = parsolve.Problem(A, Q=[BAND])


def assert_solves(problem=PROBLEM, method="auto", **settings):
    result = parsolve.solve(problem, method, **settings)
    assert result.status == "feasible"
    np.testing.assert_allclose(A @ result.x, np.clip(A @ result.x, BAND.lower, 5), rtol=2e-6)
    return result


def test_all_ranks_get_the_same_result_and_nothing_is_printed(team, capfd):
    result = assert_solves()
    assert len(set(team.allgather(repr(result) + str((result.x.tolist(), result.history.tolist()))))) == 1
    assert result.ranks == team.size and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", METHODS)
def test_inputs_are_never_changed(method):
    start, rows = np.full(3, -1.0), np.array([3, 0, 1])
    problem = parsolve.Problem(A.copy(), Q=[parsolve.Constraint(parsolve.Box(1, 2), rows)], omega=parsolve.Box(0, 1))
    before = pickle.dumps((problem, start, rows))
    parsolve.solve(problem, method, x0=start, max_iter=3, engine="scipy").x[:] = 7
    assert pickle.dumps((problem, start, rows)) == before


@pytest.mark.parametrize("method", ["auto", "subgradient"])
def test_sets_of_ones_own(method):
    def clip_in_place(v):
        return np.clip(v, BAND.lower, 5, out=v)

    disc = parsolve.LevelSet(lambda v: v @ v - 3.5, lambda v: 2 * v)
    problem = parsolve.Problem(A, C=[disc], Q=[parsolve.ProjectionSet(clip_in_place)])
    result = assert_solves(problem, method, x0=[4, 0, 0], engine="scipy")
    assert result.x @ result.x <= 3.5 + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_the_smallest_problems(method):
    def solved(*arguments, **sets):
        return parsolve.solve(parsolve.Problem(*arguments, **sets), method, inflate=0, max_iter=200, engine="scipy")

    at_least_1 = parsolve.Box(lower=1)
    assert solved(A, C=[at_least_1]).x.min() >= 1 - 1e-6
    assert solved([[1], [2]], Q=[at_least_1]).x[0] >= 1 - 1e-6
    assert solved([[0, 0], [1, 1]], Q=[parsolve.Box(lower=[-1, 1])]).status == "feasible"
    assert solved(A, C=[parsolve.Polyhedron([[0, 0, 0]], lower=-1)]).status == "feasible"


@pytest.mark.parametrize("method", ["auto", "simultaneous", "sequential"])
def test_a_limit_on_a_zero_row_cannot_be_met(method):
    result = parsolve.solve(parsolve.Problem([[0, 0], [1, 1]], Q=[parsolve.Box(lower=2)]), method)
    assert result.status == "infeasible" and result.proximity == pytest.approx(2, rel=1e-3)


def test_one_set_needs_no_list():
    assert_solves(parsolve.Problem(A, C=parsolve.Box(lower=0), Q=parsolve.Constraint(BAND)))


def test_a_callback_on_one_rank_sees_each_iterate_and_stops_all(team):
    seen = []

    def watch(progress, x):
        assert not x.flags.writeable
        seen.append(progress)
        return progress.iteration == 2

    watching = team.rank == team.size - 1
    result = parsolve.solve(PROBLEM, "simultaneous", callback=watch if watching else None)
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert [line.proximity for line in seen] == (result.history[:, 2].tolist() if watching else [])


def test_sub_communicators_solve_different_problems(team, engine):
    if team.comm is None:
        pytest.skip("needs MPI")
    group = team.rank % 2
    comm = team.comm.Split(group)
    result = parsolve.solve(parsolve.Problem(A, Q=[parsolve.Point(A @ np.full(3, group))]), comm=comm, engine=engine)
    assert (result.ranks, result.engine) == (comm.Get_size(), engine)
    np.testing.assert_allclose(result.x, group, atol=1e-5)
    comm.Free()


def test_a_petsc_communicator(PETSc):
    assert assert_solves(comm=PETSc.COMM_SELF).ranks == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"problem": A}, "expected a parsolve.Problem"),
        ({"method": "fist"}, "method 'fist' is unknown"),
        ({"method": None}, "method"),
        ({"maxiter": 3}, "did you mean 'max_iter'"),
        ({"tol": "1e-3"}, "tol must be a number"),
        ({"tol": None}, "tol must be a number"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"step": [0.1]}, "step must be a number"),
        ({"time_limit": "1h"}, "time_limit must be a number"),
        ({"method": "sart", "relaxation": "1"}, "relaxation must be a number"),
        ({"method": "perturbed", "relaxation": lambda k: None}, "relaxation must"),
        ({"method": "perturbed", "sequences": [abs]}, "sequences must"),
        ({"method": "perturbed", "sequences": {"Q1": BAND}}, "sequences must"),
        ({"method": "perturbed", "sequences": {"Q2": abs}}, "no set is named 'Q2'"),
        ({"method": "perturbed", "sequences": {"Q1": abs}}, "must give sets"),
        ({"sequences": {"Q1": abs}}, "perturbed"),
        ({"callback": 3}, "callback must be"),
        ({"comm": "world"}, "comm must be"),
        ({"x0": [1, 2]}, "x0 has shape"),
        ({"x0": "zeros"}, "x0 must hold real numbers"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(parsolve.InputError, match=cause):
        parsolve.solve(**{"problem": PROBLEM, "engine": "scipy"} | arguments)


def test_numpy_numbers_and_whole_floats_are_settings():
    assert parsolve.solve(PROBLEM, "simultaneous", tol=np.float32(0), max_iter=3.0).iterations == 3


def test_settings_that_differ_between_ranks_are_refused(team):
    if team.size == 1:
        pytest.skip("needs several ranks")
    with pytest.raises(parsolve.InputError, match="max_iter differs between ranks"):
        parsolve.solve(PROBLEM, max_iter=team.rank)


def faulty(function, failing, calls=2):
    """`function`, which on a failing rank raises after so many calls."""
    left = iter(range(calls))

    def call(*arguments):
        if failing and next(left, None) is None:
            raise ZeroDivisionError("the user's own")
        return function(*arguments)

    return call


def with_fault(place, failing):
    """Arguments for `solve`. Sets belong to rank 0 first, so that is the rank to fail."""
    own_set = parsolve.ProjectionSet(faulty(lambda v: np.clip(v, 0, 5), failing))
    sequence = faulty(lambda k: parsolve.Box(0, 5), failing, 1)
    operator = LinearOperator(A.shape, faulty(A.dot, failing), A.T.dot, dtype=float)
    in_omega = parsolve.Problem(A, Q=[BAND], omega=parsolve.Box(0, 5))
    return {
        "C": {"problem": parsolve.Problem(A, C=[own_set], Q=[BAND])},
        "Q": {"problem": parsolve.Problem(A, Q=[own_set, BAND])},
        "omega": {"problem": parsolve.Problem(A, Q=[BAND], omega=own_set)},
        "operator": {"problem": parsolve.Problem(operator, Q=[BAND])},
        "objective": {"problem": parsolve.Problem(A, Q=[BAND], objective=parsolve.Objective(faulty(sum, failing)))},
        "callback": {"problem": PROBLEM, "callback": faulty(lambda *_: None, failing, 1)},
        "sequence": {"problem": PROBLEM, "sequences": {"Q1": sequence}},
        "omega sequence": {"problem": in_omega, "sequences": {"omega": sequence}},
        "epsilon": {"problem": PROBLEM, "relaxation": faulty(lambda k: 0.5, failing)},
    }[place]


@pytest.mark.parametrize(
    ("place", "method"),
    [(place, method) for place in ("C", "Q", "omega") for method in ("auto", "fista", "perturbed", "relaxed-cq")]
    + [(place, method) for place in ("operator", "objective", "callback") for method in ("auto", "simultaneous")]
    + [(place, "perturbed") for place in ("sequence", "omega sequence", "epsilon")],
)
def test_a_fault_on_one_rank_is_raised_on_all_and_leaves_them_in_step(team, place, method):
    with pytest.raises(ZeroDivisionError, match="the user's own"):
        parsolve.solve(method=method, **with_fault(place, team.is_root), engine="scipy")
    assert_solves(engine="scipy")


def test_mask_must_be_as_long_as_its_space():
    with pytest.raises(parsolve.InputError, match="mask has 2 entries, but A has 3 rows"):
        parsolve.solve(parsolve.Problem(np.eye(3), Q=[parsolve.Constraint(parsolve.Box(lower=1), [True, False])]))


def test_a_solve_has_one_thread_a_rank_and_gives_the_others_back(monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    for name in USER_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    during = set()
    with threadpool_limits(2):
        assert_solves(callback=lambda *_: during.update(counts()))
        assert during == {1} and 2 in counts()
