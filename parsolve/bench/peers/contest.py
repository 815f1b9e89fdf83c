"""Run solvers on one case, each trial in a process of its own, and judge the x that each returns."""

import json
import math
import os
import signal
import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import parsolve
from parsolve.bench.cases import Case
from parsolve.bench.output import tell
from parsolve.bench.peers.model import Model
from parsolve.bench.peers.roster import Peer
from parsolve.bench.peers.trial import AnyGoal
from parsolve.bench.peers.worker import ANSWER, REQUEST, SOLUTION
from parsolve.bench.processes import run_process

NEARLY = 0.95
"""A solver's own clock may reach the cap a little before ours."""


@dataclass(frozen=True)
class Outcome:
    status: Literal["reached", "capped", "inaccurate", "failed", "missing", "unsuited"]
    variant: str
    tolerance: float | None
    seconds: float | None = None
    """The cap, for a run that hit it."""
    error: float | None = None
    """The checked violation, or p's relative excess over the least value, or an `ObjectiveGoal`'s error."""
    peak_bytes: int | None = None
    reason: str = ""
    facts: dict[str, Any] = field(default_factory=dict)

    def standing(self) -> tuple[int, float]:
        """Less is better: the fastest that reached the goal, or else the one that came nearest."""
        if self.status == "reached":
            return 0, self.seconds or 0.0
        return 1 if self.status == "capped" else 2, math.inf if self.error is None else self.error


class Contest:
    def __init__(self, case: Case, model: Model, goal: AnyGoal, scratch: Path, tuning_seconds: float = 0.0) -> None:
        self.case, self.model, self.goal, self.scratch = case, model, goal, scratch
        self.tuning_seconds = tuning_seconds
        self.model_file = scratch / "model.npz"
        model.save(self.model_file)
        # Another Python must find this package, but not the NumPy that may be installed beside it.
        (scratch / "parsolve").symlink_to(Path(parsolve.__file__).resolve().parent)

    def _checked(self, ran: Outcome, path: Path) -> Outcome:
        """With the figures of the returned x, moved into its bounds."""
        if not path.exists():
            return ran
        Ax = self.model.A @ self.model.clip(np.load(path))
        if not math.isfinite(error := self.goal.error(self.model, Ax)):
            return ran
        if self.model.terms:
            ran.facts.update(objective=self.model.objective(Ax), violation=self.model.violation(Ax))
        return replace(ran, error=error)

    def _judge(self, folder: Path, asked: Outcome, cap: float) -> Outcome:
        answer = json.loads((folder / ANSWER).read_text())
        if "missing" in answer:
            return replace(asked, status="missing", reason=answer["missing"])
        ran = self._checked(replace(asked, **answer), folder / SOLUTION)
        if ran.error is not None and self.goal.accepts(ran.error) and ran.facts.get("status") != "cut_short":
            return replace(ran, status="reached")
        if answer["seconds"] >= NEARLY * cap:
            return replace(ran, status="capped", seconds=min(cap, answer["seconds"]))
        return replace(ran, status="inaccurate", reason="it stopped short of the goal")

    def trial(
        self, peer: Peer, python: str, variant: str, tolerance: float | None, cap: float, tuning_seconds: float = 0.0
    ) -> Outcome:
        request = {"module": peer.module, "case": str(self.case), "model_file": str(self.model_file)}
        settings = {"goal": asdict(self.goal), "cap": cap, "variant": variant, "tolerance": tolerance}
        settings["tuning_seconds"] = tuning_seconds
        outcome = Outcome("failed", variant, tolerance)
        with tempfile.TemporaryDirectory(dir=self.scratch) as name:
            Path(name, REQUEST).write_text(json.dumps({**request, **settings}))
            search_path = os.pathsep.join(filter(None, [str(self.scratch), os.environ.get("PYTHONPATH")]))
            command = [python, "-m", "parsolve.bench.peers.worker", name]
            code, complaints = run_process(command, {"PYTHONPATH": search_path})
            if Path(name, ANSWER).exists():
                outcome = self._judge(Path(name), outcome, cap)
            elif code == -signal.SIGALRM:
                outcome = replace(outcome, status="capped", seconds=cap)
            else:
                last_line = complaints.rpartition("\n")[2]
                outcome = replace(outcome, reason=f"exit code {code}: {last_line}")
        took = "" if outcome.seconds is None else f" after {outcome.seconds:.3g} s"
        tell(f"  {peer.title} {describe_setting(outcome)}".rstrip() + f": {outcome.status}{took}")
        return outcome

    def search(self, peer: Peer, python: str, cap: float) -> list[Outcome]:
        """Each variant at the loosest tolerance that passes, given no longer than the best so far took."""
        outcomes = []
        for variant in peer.variants:
            for tolerance in peer.tolerances:
                outcome = self.trial(peer, python, variant, tolerance, cap, self.tuning_seconds)
                if outcome.status != "inaccurate":
                    break
            outcomes.append(outcome)
            if outcome.status == "missing":
                break
            if outcome.status == "reached" and outcome.seconds:
                cap = min(cap, outcome.seconds)
        return outcomes

    def enter(self, peer: Peer, python: str, cap: float, repeat: int) -> tuple[Outcome, list[Outcome]]:
        """The median run of the peer's best setting, and all of its runs."""
        tried = self.search(peer, python, cap)
        best = min(tried, key=Outcome.standing)
        again = range(repeat - 1 if best.status == "reached" else 0)
        repeats = [self.trial(peer, python, best.variant, best.tolerance, cap) for _ in again]
        ordered = sorted([best, *repeats], key=Outcome.standing)
        return ordered[(len(ordered) - 1) // 2], tried + repeats


def describe_setting(outcome: Outcome) -> str:
    tolerance = "" if outcome.tolerance is None else f"tolerance {outcome.tolerance:g}"
    return ", ".join(filter(None, [outcome.variant, tolerance]))
