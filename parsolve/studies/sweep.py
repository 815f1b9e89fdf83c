"""Solve one problem at each of a list of values, with A loaded once and each solve started from the last answer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.data.rows import RowSource
from parsolve.io.checkpoints import Checkpoints
from parsolve.io.results import SOLUTION, write_result
from parsolve.lowering.lowered import lower
from parsolve.parallel.loaded import LoadedMatrix
from parsolve.parallel.team import Team, raised_on_all_ranks
from parsolve.problem import Problem, objective_terms
from parsolve.result import Result
from parsolve.runtime.hooks import Hooks, Snapshot
from parsolve.runtime.interruption import Interrupted
from parsolve.settings import Settings
from parsolve.solving.fingerprint import fingerprint
from parsolve.solving.run import run
from parsolve.solving.setting_up import instance_for
from parsolve.studies.sweep_folder import SweepFolder
from parsolve.studies.variation import Variation

NONZEROS_A_RANK = 50_000_000
"""Each group holds all of A, so a group needs a rank for every so many nonzeros, which take 1 to 2 GB."""
MEANING_SETTINGS = ("method", "tol", "gap", "objective_gap")
"""Those that say what a verdict means. A resumed sweep may change the others, such as the time limit."""


def count_groups(problem: Problem, team: Team) -> int:
    """As many as memory allows: groups never wait for each other, and the ranks of one solve do. Collective."""

    def nonzeros() -> int:
        if isinstance(problem.A, RowSource):
            return int(np.sum(problem.A.row_lengths()))
        return int(problem.A.matrix.nnz)  # which rank 0 holds for all

    if team.size == 1:
        return 1
    ranks_a_group = 1 + team.on_root(nonzeros) // NONZEROS_A_RANK
    return max(1, team.size // ranks_a_group)


@dataclass(frozen=True)
class Sweep:
    """Its methods are collective over one group of ranks."""

    variation: Variation
    folder: SweepFolder
    settings: Settings
    hooks: Hooks
    start: Vector | None
    warm: bool

    def identity(self, problem: Problem, matrix: LoadedMatrix) -> dict[str, Any]:
        """What must stay the same for the sweep to be resumed. This is what loads the matrix."""
        team = matrix.team
        with instance_for(lower(problem, team, None, self.settings), team, self.settings, matrix) as instance:
            digest = fingerprint(instance)
        meaning = {name: getattr(self.settings, name) for name in MEANING_SETTINGS}
        return {"problem": digest, "varied key": self.variation.label, **meaning}

    def solve_each(
        self, problem: Problem, matrix: LoadedMatrix, values: list[float], finished: list[float]
    ) -> Iterator[tuple[float, Result]]:
        """Yields each value's result once it is in the folder. `finished` are the values of an earlier run."""
        team, start, loaded = matrix.team, self.start, replace(problem, A=matrix)
        if self.warm and values and finished:
            nearest = self.folder.of(min(finished, key=lambda other: abs(other - values[0])))
            start = team.on_root(lambda: np.load(nearest / SOLUTION, allow_pickle=False))
        for value in values:
            if team.any(bool(self.hooks.interrupted and self.hooks.interrupted())):
                return
            try:
                result = self._solve(self.variation.applied(loaded, value), self.folder.of(value), start, team)
            except Interrupted as interruption:  # before it had got back to its checkpoint's iterate
                if team.size > 1 and not raised_on_all_ranks(interruption):
                    raise
                continue
            team.on_root(partial(self._write, problem, value, result))
            start = result.x if self.warm else start
            yield value, result

    def _solve(self, problem: Problem, path: Path, start: Vector | None, team: Team) -> Result:
        checkpoints = Checkpoints(path)

        def save(snapshot: Snapshot) -> None:
            if team.is_root:
                path.mkdir(exist_ok=True)
                checkpoints.save(snapshot)

        recovery = team.on_root(checkpoints.recover)
        hooks = replace(self.hooks, save=save, resume=recovery.snapshot if recovery else None)
        return run(problem, self.settings, team, hooks, start)

    def _write(self, problem: Problem, value: float, result: Result) -> None:
        """The table is kept up to date, so that a sweep that is killed leaves one."""
        write_result(self.folder.of(value), self.variation.applied(problem, value), result)
        self.folder.write_table([term.name for term in objective_terms(problem)])
