import numpy as np
import pytest
import scipy.sparse as sp

from parsolve import Box, Problem
from parsolve.lowering.lowered import lower as lowered
from parsolve.methods.auto import merit as merit_module
from parsolve.methods.auto import proximity_merit
from parsolve.settings import Settings
from parsolve.solving.setting_up import instance_for

pytestmark = pytest.mark.mpi


def test_screening_finds_a_row_that_became_violated_while_it_rested(team, monkeypatch):
    monkeypatch.setattr(merit_module, "STEP_COST", 0)
    monkeypatch.setattr(proximity_merit, "LEAST_RESTING_COST", 0)
    lower = np.where(np.arange(60) % 10 == 0, 1.0, -100.0)
    problem = Problem(sp.identity(60, format="csr"), Q=[Box(lower=lower)])
    with instance_for(lowered(problem, team), team, Settings(engine="scipy")) as instance:
        merit = proximity_merit.ProximityMerit(instance)
        merit.screen(np.zeros(60))
        for level, falling_merit in ((5.0, 1.0), (5.1, 0.01)):
            merit(np.full(60, level))
            merit.rest(falling_merit)
        x = np.full(60, -1.0)
        assert merit(x).proximity == 0, "every row should be resting"
        merit.screen(x)
        assert merit(x).proximity == 6 * 2**2 / 2
