"""From a problem to its instance: check it, choose the layout of x, and spread A over the ranks."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from parsolve.lowering.lowered import Lowered
from parsolve.methods.catalogue import PAPER_METHODS
from parsolve.parallel.agreement import refuse_differences
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.engines import check_adjoint
from parsolve.parallel.loaded import LoadedMatrix
from parsolve.parallel.loading import distribute, global_shape
from parsolve.parallel.matrix import DistributedMatrix
from parsolve.parallel.partition import Entries
from parsolve.parallel.team import Team
from parsolve.problem import Problem, in_memory, placements, validate_problem
from parsolve.proximity.instance import Instance, views_of
from parsolve.search.layout_choice import choose_layout
from parsolve.settings import USER_METHOD, Settings

Keeper = Callable[[Any, Sequence[Entries], Callable[[Sequence[Entries]], DistributedMatrix]], DistributedMatrix]


def _with_checked_adjoint(matrix: DistributedMatrix, adjoint: str) -> DistributedMatrix:
    if matrix.block is None and adjoint == "unmatched":
        matrix.is_matched = False
        matrix.notes.append("A's second product was not taken for its transpose, so nothing could be proven.")
    elif matrix.block is None:
        try:
            check_adjoint(matrix.engine, matrix.vectors)
        except Exception:
            matrix.close()
            raise
    return matrix


@contextmanager
def distributed(
    problem: Problem,
    team: Team,
    engine: str,
    method: object = None,
    x_layout: str = "auto",
    adjoint: str = "exact",
    keep: Keeper | None = None,
) -> Iterator[Instance]:
    """The checked problem on its distributed matrix, which is destroyed on leaving unless it is kept. Collective."""
    shape = global_shape(problem.A, team)
    with team.together(communicates=True):
        validate_problem(problem, shape)
    refuse_differences(problem, shape, team)
    constrained = [placed.indices for *_, space, placed in placements(problem) if space == "Q"]
    with team.together(communicates=True):
        choice, notes = choose_layout(problem, shape, x_layout, method)
    all_rows = method in (*PAPER_METHODS, USER_METHOD)

    def load(rows: Sequence[Entries]) -> DistributedMatrix:
        return _with_checked_adjoint(distribute(problem.A, rows, team, engine, all_rows, choice), adjoint)

    matrix = load(constrained) if keep is None else keep((engine, adjoint, all_rows, choice), constrained, load)
    try:
        matrix.products = 0.0
        if method not in (None, "auto"):
            matrix.expect_many_products()
        views = dict(zip("CQ", views_of(matrix), strict=True))
        with team.together(communicates=True):
            problem = in_memory(problem, unless=lambda placed, space: views[space].stays_split(placed))
        instance = Instance(problem, matrix, Alarms(team))
        instance.notes += notes
        instance.note_gathered(m for m in instance.members if not instance.views_for(m).is_split(m))
        yield instance
    finally:
        if keep is None:
            matrix.close()


def instance_for(
    lowered: Lowered, team: Team, settings: Settings, loaded: LoadedMatrix | None
) -> AbstractContextManager[Instance]:
    keep = None if loaded is None else partial(loaded.spread, lowered.matrix_key)
    return distributed(
        lowered.problem, team, settings.engine, settings.method, settings.x_layout, settings.adjoint, keep
    )


def unwrapped(problem: Problem, settings: Settings, team: Team) -> tuple[Problem, Settings, LoadedMatrix | None]:
    """If A is a loaded matrix: the problem with A as it was first given, and the settings with its engine."""
    if not isinstance(loaded := problem.A, LoadedMatrix):
        return problem, settings, None
    with team.together():
        loaded.refuse_misuse(team)
    problem = copy.copy(problem)
    problem.A = loaded.original
    return problem, replace(settings, engine=loaded.engine) if settings.engine == "auto" else settings, loaded
