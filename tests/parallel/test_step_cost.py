"""What one step costs, counted rather than timed."""

import sys
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp

import parsolve
from parsolve.parallel.team import Team
from parsolve.runtime.hooks import Hooks
from parsolve.settings import Settings
from parsolve.solving.run import run

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

A = np.random.default_rng(0).random((500, 4))


class _Counting:
    """A communicator that counts its calls, blocking or not."""

    def __init__(self, comm):
        self._comm, self.calls = comm, Counter()

    def __getattr__(self, name):
        self.calls[name.removeprefix("I").lower()] += 1
        return getattr(self._comm, name)


def calls_in_a_step(team, Q, method):
    if team.size == 1:
        pytest.skip("one rank does not communicate")
    comm, seen = _Counting(team.comm), []
    hooks = Hooks(display=lambda *_: seen.append(comm.calls.copy()))
    problem = parsolve.Problem(A, C=[parsolve.Ball(radius=1), parsolve.Simplex(), parsolve.Box(upper=0)], Q=Q)
    run(problem, Settings(method, "scipy", tol=0, max_iter=2), Team(comm), hooks)
    return seen[2] - seen[1]


def structures(count, kinds):
    return [parsolve.Constraint(kinds[k % len(kinds)], [k, (k + 170) % 500, (k + 340) % 500]) for k in range(count)]


def test_a_step_on_boxes_is_one_allreduce(team):
    assert calls_in_a_step(team, structures(50, [parsolve.Box(lower=1)]), "simultaneous") == {"allreduce": 1}


@pytest.mark.parametrize("method", ["simultaneous", "subgradient", "perturbed", "relaxed-cq", "fista"])
def test_500_structures_cost_no_more_collectives_than_5(team, method):
    kinds = [parsolve.Box(lower=1), parsolve.Ball(radius=1), parsolve.Mean(lower=2), parsolve.Simplex()]
    few, many = (calls_in_a_step(team, structures(count, kinds), method) for count in (5, 500))
    assert few == many and few["alltoallv"] > 0


def lines_run(work):
    """Lines of Python that parsolve runs, outside the communication whose waiting is a loop."""
    count, earlier = 0, sys.gettrace()

    def trace(frame, event, _):
        nonlocal count
        module = frame.f_globals.get("__name__", "")
        count += event == "line"
        return trace if module.startswith("parsolve") and module != Team.__module__ else None

    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


@pytest.mark.parametrize(
    ("method", "space"), [("simultaneous", "C"), ("perturbed", "Q"), ("cimmino", "C"), ("auto", "Q")]
)
def test_100000_halfspaces_cost_no_python_loop(method, space):
    normals = sp.csr_array(np.random.default_rng(0).uniform(0.5, 1, (100_000, 2)))

    def work():
        problem = parsolve.Problem(np.eye(2), **{space: [parsolve.Polyhedron(normals, lower=1)]})
        assert parsolve.solve(problem, method, max_iter=2, engine="scipy").proximity < 0.5 * 100_000

    assert 0 < lines_run(work) < 20_000
