"""parsolve on a problem with an objective: to its first iterate that meets the goal, or to its own end with a proof."""

import numpy as np

import parsolve
from parsolve.bench.cases import parse_case
from parsolve.bench.peers.roster import TO_PROOF
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Vector, join_indices
from parsolve.parallel.team import Team
from parsolve.runtime.compilation import running_seconds
from parsolve.runtime.hooks import Hooks, Progress
from parsolve.settings import Settings
from parsolve.solving.run import run

WITNESSES = 300


class _Watch:
    """Judges each iterate as a peer's is judged, on a clock that stands still meanwhile, and while kernels compile.

    A whole product for each of thousands of short steps would take minutes. So the rows of the terms, and those that
    were last violated, come first: an iterate that misses the goal with all other rows taken as met does miss it.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, self._model, self._resumed = trial, trial.load_model(), 0.0
        self._part_rows = join_indices(part.rows for part in self._model.terms + self._model.limits)
        self._choose_rows(np.zeros(self._model.A.shape[0]))

    def _choose_rows(self, Ax: Vector) -> None:
        violated = np.argsort(-np.abs(self._model.excess(Ax)))[:WITNESSES]
        self._rows = np.union1d(self._part_rows, violated)
        self._block = self._model.A if len(self._rows) == len(Ax) else self._model.A[self._rows]

    def _meets_goal(self, x: Vector) -> bool:
        model, goal = self._model, self._trial.goal
        Ax = np.clip(0.0, model.lower, model.upper)
        Ax[self._rows] = self._block @ x
        if not goal.accepts(goal.error(model, Ax)):
            return False
        self._choose_rows(Ax := model.A @ x)
        return goal.accepts(goal.error(model, Ax))

    def resume(self) -> None:
        self._resumed = running_seconds()

    def pause(self) -> None:
        self._trial.seconds += running_seconds() - self._resumed

    def __call__(self, progress: Progress, x: Vector) -> bool:
        if not (trial := self._trial).finished:
            self.pause()
            trial.x, trial.facts["evaluations"] = self._model.clip(x), progress.iteration
            trial.finished = self._meets_goal(trial.x) or trial.seconds >= trial.cap
            self.resume()
        return trial.finished


def solve(trial: Trial) -> None:
    watch = None if trial.variant == TO_PROOF else _Watch(trial)
    hooks = Hooks(callback=watch, loaded=watch.resume) if watch else Hooks()
    gap, limit = trial.tolerance or Settings.objective_gap, None if watch else trial.cap
    settings = Settings(tol=trial.goal.tol, objective_gap=gap, max_iter=10**9, time_limit=limit, conflict_time=0)
    result = run(parse_case(trial.case).load(), settings, Team.world(), hooks)
    trial.facts.update(version=parsolve.__version__, engine=result.engine)
    if watch is None:
        trial.x, trial.seconds = result.x, result.seconds["solve"]
        trial.facts.update(status=result.objective_status or result.status, lower_bound=result.objective_lower_bound)
        trial.facts.update(evaluations=result.iterations)
    elif not trial.finished:
        watch.pause()
        trial.x = result.x
