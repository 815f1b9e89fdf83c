"""The verdicts and bounds of release 39e4592 still hold, and take about as many steps and products."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.releases.baseline import LAYOUTS, cases, measure

RECORDED = json.loads(Path(__file__).with_name("baseline.json").read_text())
BOUNDS = {"lower_bound": 2e-3, "objective": 5e-3, "objective_lower_bound": 5e-3}
"""Each may differ by the gap at which a run stops."""


@pytest.mark.parametrize("layout", LAYOUTS)
def test_verdicts_bounds_and_effort(layout):
    pairs = {name: (measure(*case, layout), RECORDED[f"{name}, {layout}"]) for name, case in cases().items()}
    for name, (now, then) in pairs.items():
        for key in ("status", "objective_status", "conflict"):
            assert now[key] == then[key], (name, key)
        for key, gap in BOUNDS.items():
            assert now[key] == (None if then[key] is None else pytest.approx(then[key], rel=gap)), (name, key)
    for key in ("iterations", "products"):
        # Rounding steers single runs, so each gets more room than their geometric mean.
        ratios = {name: (now[key] + 10) / (then[key] + 10) for name, (now, then) in pairs.items()}
        assert {name: ratio for name, ratio in ratios.items() if ratio > 2} == {}
        assert np.exp(np.log(list(ratios.values())).mean()) < 1.05
