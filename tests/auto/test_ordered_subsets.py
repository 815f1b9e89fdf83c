import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from parsolve import Box, Problem, solve
from parsolve.methods.auto import ordered_subsets, working_rows
from parsolve.runtime.hooks import Hooks
from parsolve.settings import Settings
from parsolve.solving.run import run

pytestmark = pytest.mark.mpi

ROWS, COLUMNS = 900, 30


@pytest.fixture(autouse=True)
def sweeps_on_small_problems(monkeypatch):
    monkeypatch.setattr(ordered_subsets, "STEP_COST", 10_000)
    monkeypatch.setattr(working_rows, "STRIPE_COST", 100)


@pytest.fixture
def planted():
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.3))
    return A, A @ rng.uniform(0, 2, COLUMNS), rng


def bands(A, middle, width):
    return Problem(A, Q=[Box(middle - width, middle + width)], omega=Box(lower=0))


def test_sweeps_lead_to_a_feasible_point(planted):
    A, middle, _ = planted
    result = solve(bands(A, middle, 0.05))
    assert (result.status, result.method) == ("feasible", "ordered-subsets+quasi-newton")
    assert result.x.min() >= 0 and np.abs(A @ result.x - middle).max() < 0.0501


def test_one_sweep_gains_more_than_any_step_down_the_gradient(planted):
    A, middle, _ = planted
    result = solve(bands(A, middle, 0.0), max_iter=1)
    image = A @ (A.T @ middle)
    best_on_the_line = (middle @ middle - (image @ middle) ** 2 / (image @ image)) / 2
    assert result.proximity == pytest.approx(np.sum((A @ result.x - middle) ** 2) / 2)
    assert result.proximity < best_on_the_line / 10


@pytest.mark.parametrize("noise", [0.1, 100.0], ids=["sweeps help", "sweeps overshoot"])
def test_conflicting_rows_still_give_the_least_violation(planted, noise):
    A, middle, rng = planted
    middle = middle + noise * rng.normal(size=ROWS)
    least = lsq_linear(A.toarray(), middle, (0, np.inf), "bvls").cost
    result = solve(bands(A, middle, 0.0))
    assert result.status == "infeasible" and result.method.startswith("ordered-subsets")
    assert result.lower_bound <= least <= result.proximity * (1 + 1e-12) <= least * 1.0011


@pytest.mark.parametrize("recorded", [True, False], ids=["whole", "with no word of sweeps"])
def test_a_checkpoint_from_among_the_sweeps_is_resumed(planted, team, recorded):
    A, middle, _ = planted
    problem, saved = bands(A, middle, 0.05), []
    run(problem, Settings(max_iter=1), team, Hooks(save=saved.append))
    if not recorded:
        del saved[0].state["method.has_swept"]
    result = run(problem, Settings(), team, Hooks(resume=saved[0]))
    assert (result.status, result.resumed_from, "ordered-subsets" in result.method) == ("feasible", 1, recorded)
    assert np.abs(A @ result.x - middle).max() < 0.0501
