"""Total variation with spacing, and anisotropic, as an objective and as a set, against CVXPY in any unit of length."""

import cvxpy as cp
import numpy as np
import pytest

from parsolve import Ball, Box, InputError, Objective, Problem, TotalVariation, read_problem, solve
from parsolve.io.problems import write_problem
from tests.layouts import x_layout  # noqa: F401
from tests.sets.examples import variation

SHAPE = (3, 4, 2)
RNG = np.random.default_rng(0)
A = RNG.uniform(0, 1, (10, 24))
B = A @ RNG.uniform(0, 1, 24)


@pytest.mark.parametrize(
    ("anisotropic", "unit"), [(False, 1), pytest.param(True, 1, marks=pytest.mark.mpi), (False, 1e-4), (True, 1e3)]
)
def test_the_least_variation_is_found_and_proven(anisotropic, unit, x_layout):  # noqa: F811
    x, spacing = cp.Variable(24), np.array([3, 1, 0.5])
    measured, roughness = [cp.norm(A @ x - B) <= 0.1, x >= 0, x <= 1], variation(x, SHAPE, spacing, anisotropic)
    least = cp.Problem(cp.Minimize(roughness), measured).solve() / unit
    keys, rest = {"spacing": unit * spacing, "anisotropic": anisotropic}, {"Q": Ball(B, 0.1), "omega": Box(0, 1)}

    best = solve(Problem(A, objective=Objective("total_variation", shape=SHAPE, **keys), **rest))
    assert best.optimal and best.objective_lower_bound <= least * (1 + 1e-6) <= best.objective * (1 + 1e-4)
    for factor, status in ((1.02, "feasible"), (0.98, "infeasible")):
        assert solve(Problem(A, C=TotalVariation(SHAPE, factor * least, **keys), **rest)).status == status

    brightest = cp.Problem(cp.Maximize(x[5]), [*measured, roughness <= 1.1 * least * unit]).solve()
    term = Objective("mean", indices=[5], sense="max")
    held = solve(Problem(A, C=TotalVariation(SHAPE, 1.1 * least, **keys), objective=term, **rest))
    assert held.x[5] == pytest.approx(brightest, rel=6e-3) and held.objective_lower_bound <= -brightest + 1e-6


def test_the_keys_are_stored_only_where_they_are_given(tmp_path):
    assert TotalVariation(SHAPE, 1, anisotropic=False).key_values() == {"shape": SHAPE, "upper": 1}
    write_problem(tmp_path / "p.h5", Problem(A, C=TotalVariation(SHAPE, 1, spacing=2, anisotropic=True)))
    stored = read_problem(tmp_path / "p.h5").C[0].set
    assert (stored.spacing, stored.anisotropic) == ((2, 2, 2), True)


@pytest.mark.parametrize("keys", [{"spacing": [1, 2]}, {"spacing": [1, 0, 1]}, {"anisotropic": "no"}])
def test_a_wrong_key_is_refused(keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))} must be"):
        TotalVariation(SHAPE, 1, **keys)
