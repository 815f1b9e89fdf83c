"""Long inner loops hear the time limit and signals. A clock that the test moves stands in for their length."""

import os
import sys
import time

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

import parsolve
from parsolve.methods.auto.interior import fill_in
from parsolve.parallel import stopwatch
from parsolve.runtime import compilation, interruption
from parsolve.runtime.hooks import Hooks
from parsolve.search.ending import ESTIMATED
from parsolve.sets import intersection
from parsolve.sets.base import ConstraintSet
from parsolve.settings import Settings
from parsolve.solving.run import run

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

CLUSTERED = sp.diags(np.linspace(0.9, 1, 500), format="csr")


@pytest.fixture(autouse=True)
def no_grace(monkeypatch):
    monkeypatch.setattr(interruption, "GRACE_SECONDS", 0.0)


@pytest.fixture
def let_pass(monkeypatch):
    """Move this rank's clock on by some seconds."""
    passed = [0.0]
    # A kernel that compiles meanwhile would be recorded in the future, and count in later tests.
    monkeypatch.setattr(compilation, "_spans", [])
    monkeypatch.setattr(compilation, "_seconds", compilation.compile_seconds())
    for module in (compilation, stopwatch):
        monkeypatch.setattr(module, "perf_counter", lambda: time.perf_counter() + sum(passed))
    return passed.append


class Endless(ConstraintSet):
    """v <= 1. After some quick projections, one sets off the stop and would then go on for a million rounds."""

    def __init__(self, quick, set_off):
        self.quick, self.set_off, self.armed = quick, set_off, False

    def project(self, v):
        self.quick -= self.armed
        if self.quick < 0:
            self.set_off()
            for _ in range(10**6):
                interruption.poll()
            raise AssertionError("the loop was never stopped")
        return np.minimum(v, 1)

    def linearize(self, v):
        return v.max() - 1, np.eye(len(v))[v.argmax()]

    def violation(self, v, unit=1.0):
        return max(v.max() - 1, 0.0)

    def limits(self, v):
        return []


@pytest.mark.parametrize("cause", ["limit", "interrupted"])
@pytest.mark.parametrize("quick", [0, 3])
@pytest.mark.parametrize("place", ["C", "Q", "omega"])
@pytest.mark.parametrize("method", ["auto", "fista"])
def test_a_projection_that_is_given_up_leaves_no_verdict_and_a_run_that_resumes(
    team, let_pass, method, place, quick, cause
):
    signals, saved, A = [], [], np.diag([1.0, 0.5, 0.2, 0.1])
    endless = Endless(quick, (lambda: let_pass(100)) if cause == "limit" else lambda: signals.append(1))
    sets = {"C": [], "Q": [parsolve.Box(lower=2)], "omega": None}
    sets[place] = endless if place == "omega" else [*sets[place], endless]
    problem, settings = parsolve.Problem(A, **sets), Settings(method, "scipy", time_limit=50)
    hooks = Hooks(interrupted=lambda: bool(signals), save=saved.append, loaded=lambda: setattr(endless, "armed", True))
    result = run(problem, settings, team, hooks)

    assert result.status == cause
    assert result.history[:, 0].tolist() == list(range(result.iterations + 1))
    assert result.sets[-2 if place == "Q" else -1].violation == pytest.approx(max(1 - (A @ result.x).min() / 2, 0))
    assert (ESTIMATED in result.notes) == (place != "omega")

    endless.quick = np.inf
    resumed = run(problem, Settings(method, "scipy"), team, Hooks(resume=saved[-1] if saved else None))
    straight = run(problem, Settings(method, "scipy"), team)
    assert resumed.status == straight.status and resumed.proximity == pytest.approx(straight.proximity, rel=1e-2)


@pytest.mark.parametrize("cause", ["limit", "interrupted"])
def test_the_search_for_the_spectral_radius_is_given_up(team, let_pass, cause):
    products, signals = [], []

    def multiply(x):
        products.append(1)
        if len(products) == 10 and team.rank == team.size - 1:
            let_pass(100) if cause == "limit" else signals.append(1)
        return CLUSTERED @ x

    block = scipy.sparse.linalg.LinearOperator((500, 500), multiply, CLUSTERED.dot, dtype=float)
    problem = parsolve.Problem(parsolve.RowBlock(block), Q=[parsolve.Box(lower=1)])
    result = run(problem, Settings("simultaneous", time_limit=50), team, Hooks(interrupted=lambda: bool(signals)))
    assert (result.status, result.iterations, result.spectral_radius) == (cause, 0, None)
    assert len(products) < 15 and result.proximity == result.history[0, 2] == 250 * team.size


@pytest.mark.parametrize(
    "make",
    [
        lambda: parsolve.Polyhedron([[1.0, 1.0], [1.0, -1.0]], upper=0),
        lambda: parsolve.Quadratic(sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (1600, 1600)), upper=1),
    ],
    ids=["polyhedron", "quadratic"],
)
def test_iterated_projections_poll(make):
    shape = make()
    with interruption.watching(lambda: True), pytest.raises(interruption.Interrupted):
        shape.project(np.ones(shape.matrix.shape[1]))


def test_an_ordering_that_one_rank_gives_up_is_given_up_by_all(team, monkeypatch):
    monkeypatch.setattr(fill_in, "QUICK_NODES", 0)
    with interruption.watching(lambda: team.is_root, team.together), pytest.raises(interruption.Interrupted):
        fill_in.reduce_fill(sp.csc_matrix(np.eye(4)[::-1]))


def test_a_library_call_that_is_given_up_is_killed():
    answers = []
    with interruption.watching(lambda: bool(answers) and answers.pop()):
        worker = interruption.call_polling(os.getpid)
        answers += [True, False, False]
        with pytest.raises(interruption.Interrupted):
            interruption.call_polling(time.sleep, 1000)
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


@pytest.mark.parametrize("python", [sys.executable, "/absent/python"], ids=["in a worker", "with no worker"])
def test_a_polled_library_call_gives_the_same_answer(monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(intersection, "_QUICK_SIDE", 0)
    with interruption.watching(lambda: False):
        nearest = parsolve.Polyhedron([[1.0, 1.0], [1.0, -1.0]], upper=0).project(np.array([1.0, 3.0]))
        assert (interruption.call_polling(os.getpid) == os.getpid()) == (python == "/absent/python")
    np.testing.assert_allclose(nearest, [-1, 1], atol=1e-12)


def test_waiting_for_other_ranks_to_compile_does_not_count(team, let_pass):
    def compile_in_turn(progress, x):
        for rank in range(team.size * (progress.iteration == 1)):
            start = compilation.perf_counter()
            let_pass(100)
            if rank == team.rank:
                compilation._spans.append((start, start + 100))
                compilation._seconds += 100

    problem = parsolve.Problem(np.diag([1, 0.5]), Q=[parsolve.Point([1, 1])])
    result = run(problem, Settings("simultaneous", "scipy", time_limit=50), team, Hooks(display=compile_in_turn))
    assert result.status == "feasible" and result.iterations > 5
    assert result.seconds["solve"] < 50 and result.seconds["compile"] == pytest.approx(100 * team.size, abs=10)
    assert np.all(np.diff(result.history[:, 1]) > -1)
