import json
import sys

import numpy as np
import pytest

from parsolve import Ball, Box, Constraint, Point, Problem
from parsolve.bench.cases import Case
from parsolve.bench.peers.command import Standings
from parsolve.bench.peers.contest import Contest, Outcome
from parsolve.bench.peers.flatten import flatten
from parsolve.bench.peers.model import Goal
from parsolve.bench.peers.roster import Peer, roster
from parsolve.bench.peers.trial import Trial
from parsolve.cli.main import main
from parsolve.errors import InputError

CLASH = Problem(np.ones((2, 1)), Q=[Constraint(Box(lower=5), [0], weight=3), Constraint(Box(upper=1), [1])])
"""p = 1.5 (5 - x)² + 0.5 (x - 1)², which is least at x = 4."""
LEAST = 6.0


def test_flattening_keeps_p_for_overlapping_weighted_sets():
    random = np.random.default_rng(0)
    A, x = random.normal(size=(6, 3)), random.normal(size=3)
    Q = [Constraint(Box(upper=[-1, -2]), [4, 1], weight=2), Constraint(Point(3), [1])]
    boxes = flatten(Problem(A, [Constraint(Box(lower=2), [2], weight=5)], Q, Constraint(Box(0, 1), [0])))
    y = A @ x
    expected = max(y[4] + 1, 0) ** 2 + max(y[1] + 2, 0) ** 2 + (y[1] - 3) ** 2 / 2 + 2.5 * max(2 - x[2], 0) ** 2
    assert boxes.proximity(boxes.A @ x) == pytest.approx(expected)
    assert list(boxes.x_upper) == [1, np.inf, np.inf]
    with pytest.raises(InputError, match="'C1' is not a box"):
        flatten(Problem(A, [Ball(0, 1)]))


def test_the_goal_is_relative_to_the_bound_or_to_the_least_p():
    boxes = flatten(CLASH)
    assert Goal(1e-5).error(boxes, np.array([4.0, 1.1])) == pytest.approx(0.2)
    near = Goal(1e-5, LEAST)
    assert [near.accepts(near.error(boxes, np.full(2, x))) for x in (4.05, 4.06, np.nan)] == [True, False, False]


def test_checking_is_off_the_clock(tmp_path, monkeypatch):
    now = [0.0]

    class SlowGoal(Goal):
        def error(self, boxes, Ax):
            now[0] += 100
            return super().error(boxes, Ax)

    monkeypatch.setattr("parsolve.bench.peers.trial.perf_counter", lambda: now[0])
    monkeypatch.setattr("signal.setitimer", lambda *_: None)
    trial, boxes = Trial("", tmp_path, SlowGoal(1e-5, LEAST), 60, "", None), flatten(CLASH)
    with trial.clock():
        for x in (0.0, 4.0, 9.0):
            now[0] += 1
            trial.offer(np.array([x]), boxes)
    assert trial.seconds == 2 and list(trial.x) == [4]


@pytest.mark.parametrize("name", ["lbfgsb", "highs", "tao", "suppy", "pdlp"])
def test_a_peer_finds_the_least_p(name, tmp_path):
    goal = Goal(1e-5, LEAST)
    outcome, _ = Contest(Case("clash"), flatten(CLASH), goal, tmp_path).enter(roster(goal)[name], sys.executable, 20, 1)
    if outcome.status == "missing":
        pytest.skip(outcome.reason)
    assert outcome.status == "reached" and -1e-9 <= outcome.error <= 1e-3 and outcome.peak_bytes > 1e7


def test_a_peer_that_does_not_get_there_is_never_shown_as_having_done_so(tmp_path):
    contest = Contest(Case("clash"), flatten(CLASH), Goal(1e-5), tmp_path)

    def status(module, cap, python=sys.executable):
        return contest.trial(Peer(module, module), python, "", None, cap).status

    assert [status("lbfgsb", 20), status("lbfgsb", 1e-9), status("absent", 20)] == ["inaccurate", "capped", "missing"]
    assert status("lbfgsb", 20, python="false") == "failed"


def test_a_capped_ratio_is_a_lower_bound():
    outcomes = {
        "parsolve-petsc": Outcome("missing", "auto on petsc", None),
        "parsolve-scipy": Outcome("reached", "auto on scipy", None, 2.0),
        "lbfgsb": Outcome("reached", "", None, 1.0),
        "highs": Outcome("capped", "simplex", 1e-3, 120.0),
    }
    *_, loss, capped = Standings(Case("random"), Goal(1e-5), (1, 1), 1, outcomes).markdown().splitlines()
    assert "| 0.50 " in loss and "| more than 120 | more than 60.0 " in capped


def test_a_whole_comparison(tmp_path):
    command = ["bench", "peers", "random:size=400", "--peers", "parsolve-scipy,lbfgsb", "--repeat", 1]
    assert main([*command, "--python", f"lbfgsb={sys.executable}", "--out", tmp_path]) == 0
    (case,) = json.loads((tmp_path / "peers.json").read_text())["cases"]
    own, scipy = case["peers"].values()
    assert case["nonzeros"] == 400 * 40 and max(own["error"], scipy["error"]) <= 1e-5
    assert scipy["ratio"] == pytest.approx(scipy["seconds"] / own["seconds"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["peers.json", "peers.md"]
