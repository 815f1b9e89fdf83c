import numpy as np
import pytest

import parsolve
from parsolve.runtime.hooks import Hooks
from parsolve.settings import METHODS, Settings
from parsolve.solving.run import run
from tests.methods.dense import Case, box, mixed_case

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]


@pytest.mark.parametrize("objective", [None, parsolve.Objective("norm")], ids=["plain", "superiorized"])
@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_a_resumed_run_is_the_unbroken_run(method, objective, team):
    problem = Case(mixed_case().A, Q=[box(1.0, 1.5)], omega=box(-1.0, 2.0)).problem(objective=objective)

    def until(count, **hooks):
        return run(problem, Settings(method, "scipy", tol=0, max_iter=count), team, Hooks(**hooks))

    saved = []
    until(4, save=saved.append)
    unbroken, resumed = until(9), until(9, resume=saved[-1])
    assert resumed.resumed_from == 4
    np.testing.assert_array_equal(resumed.x, unbroken.x)
    np.testing.assert_array_equal(resumed.history[:, [0, 2, 3]], unbroken.history[:, [0, 2, 3]])
