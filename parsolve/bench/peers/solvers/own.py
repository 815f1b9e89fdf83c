"""parsolve on the original problem. It stops by its own test, and so pays for verifying its answer."""

import time

import parsolve
from parsolve.bench.cases import parse_case
from parsolve.bench.peers.trial import Trial, Unavailable
from parsolve.data.arrays import Vector
from parsolve.parallel.petsc import petsc_obstacle
from parsolve.parallel.team import Team
from parsolve.runtime.hooks import Hooks, Progress
from parsolve.settings import Settings
from parsolve.solving.run import run

VARIANTS = {
    "auto on petsc": ("auto", "petsc"),
    "auto on scipy": ("auto", "scipy"),
    "Algorithm 7": ("simultaneous", "auto"),
}


def solve(trial: Trial) -> None:
    method, engine = VARIANTS[trial.variant]
    team, goal = Team.world(), trial.goal
    if engine == "petsc" and (obstacle := petsc_obstacle(team)):
        raise Unavailable(obstacle)

    def near_least(progress: Progress, _: Vector) -> bool:
        return goal.least is not None and goal.accepts(progress.proximity / goal.least - 1)

    # Algorithm 7 is stopped at the goal like a peer. `auto` goes on until it has proved its own gap.
    hooks = Hooks(callback=near_least if method != "auto" and goal.least is not None else None)
    gap = trial.tolerance or Settings.gap
    settings = Settings(method, engine, goal.tol, gap, max_iter=10**9, time_limit=trial.cap, conflict_time=0)
    start = time.perf_counter()
    problem = parse_case(trial.case).load()
    result = run(problem, settings, team, hooks, load_seconds=time.perf_counter() - start)
    trial.x, trial.seconds = result.x, result.seconds["solve"]
    trial.facts.update(version=parsolve.__version__, engine=result.engine, status=result.status)
    trial.facts.update(evaluations=result.iterations, load_seconds=result.seconds["load"])
