"""From a problem to its result: check it, distribute it, search, and recompute every figure."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from parsolve.arrays import Vector, as_array
from parsolve.chunked import ChunkedArray
from parsolve.errors import InputError
from parsolve.hooks import Hooks
from parsolve.interruption import Interrupted
from parsolve.lowering.lowered import lower
from parsolve.methods.catalogue import ignored_settings, make_method, method_class
from parsolve.methods.superiorized import Superiorized
from parsolve.parallel.clock import split_waiting
from parsolve.parallel.loading import global_shape
from parsolve.parallel.split_arrays import OnRoot
from parsolve.parallel.stopwatch import Stopwatch
from parsolve.parallel.team import Team
from parsolve.problem import Problem, objective_terms
from parsolve.proximity.assessment import assess
from parsolve.proximity.instance import Instance
from parsolve.result import Assessment, Certificate, ObjectiveBound, Progress, Result, Status
from parsolve.search.answer import long_vectors, objective_figures, versions
from parsolve.search.conflict import find_conflict
from parsolve.search.driver import Driver
from parsolve.search.ending import Unstarted, finish
from parsolve.search.feasibility import FeasibilitySearch
from parsolve.search.snapshots import Snapshots
from parsolve.search.verdicts import describe
from parsolve.setting_up import distributed, instance_for, unwrapped
from parsolve.settings import Settings

if TYPE_CHECKING:
    from parsolve.search.objective import ObjectiveSearch


def _checked_point(x: ArrayLike | ChunkedArray, columns: int, name: str) -> Vector | ChunkedArray:
    if isinstance(x, ChunkedArray):  # its reader has checked it
        return x
    given = as_array(x, name)
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {given.dtype}")
    if given.size != columns or np.squeeze(given).ndim > 1:
        raise InputError(f"{name} has shape {given.shape}, but A has {columns} columns")
    if not np.isfinite(given).all():
        raise InputError(f"{name} is not finite at entry {np.argmin(np.isfinite(given))} (counting from 0)")
    return given.astype(float, copy=False).ravel()


def _make_search(instance: Instance, settings: Settings) -> "FeasibilitySearch | ObjectiveSearch":
    if _minimises(instance.problem, settings):
        from parsolve.search.objective import ObjectiveSearch

        return ObjectiveSearch(instance, settings)
    method = make_method(instance, settings)
    if objective_terms(instance.problem) and settings.user_method is not None:
        instance.note(f"The method {method.name} is not steered by the objective, which is only measured.")
    elif objective_terms(instance.problem):
        method = Superiorized(method)
    return FeasibilitySearch(method)


def _minimises(problem: Problem, settings: Settings) -> bool:
    return bool(objective_terms(problem)) and settings.method == "auto"


def _search(
    instance: Instance, settings: Settings, hooks: Hooks, start: Callable[[], Vector], driver: Driver
) -> tuple["FeasibilitySearch | ObjectiveSearch | Unstarted", Status, Vector]:
    """The search once it has stopped, why it did, and its last iterate."""
    try:
        with driver.watching():
            search = _make_search(instance, settings)
            snapshots = Snapshots(instance, settings.method, hooks, driver, search)
            if hooks.resume is None:
                search.start(start())
            else:
                snapshots.restore(hooks.resume)
    except Interrupted as interruption:
        if hooks.resume is not None:  # the earlier result is better than any that this run could give
            raise
        x = start()
        return Unstarted(instance, settings.method, x), driver.cause_of(interruption), x
    stop = driver.run(search, snapshots.save)
    if search.status in (None, "stalled"):
        snapshots.save()
    return search, stop, search.current.x


def _with_whole_iterates(hooks: Hooks, instance: Instance) -> Hooks:
    if (callback := hooks.callback) is None or not instance.vectors.is_distributed:
        return hooks

    def gathering(progress: Progress, x: Vector) -> bool | None:
        whole = instance.vectors.whole(x)
        whole.flags.writeable = False
        return callback(progress, whole)

    return replace(hooks, callback=gathering)


def _solve(
    instance: Instance, settings: Settings, hooks: Hooks, start: Callable[[], Vector], seconds: dict[str, float]
) -> Result:
    team, problem, resumed = instance.team, instance.problem, hooks.resume
    with team.together():  # which also starts all ranks' clocks at the same moment
        hooks.loaded()
    stopwatch = Stopwatch()
    team.clock.reset()
    driver = Driver(
        settings, _with_whole_iterates(hooks, instance) if settings.gather else hooks, instance.alarms, stopwatch
    )
    search, stop, last = _search(instance, settings, hooks, start, driver)
    outcome, notes = finish(search, stop, last, instance, driver)
    if isinstance(search, Unstarted):
        driver.record(0, outcome.assessment.proximity, outcome.assessment.max_violation)
    team.clock.charge()
    phases = split_waiting(team.allgather(dict(team.clock.seconds)))
    solved = stopwatch.agree(team)
    seconds, solved_at = seconds | {"solve": solved, "compile": stopwatch.compiling}, stopwatch()

    method = search.method
    figures: dict[str, Any] = {"method": method.name, "iterations": search.iteration, "step": method.step_size}
    figures["spectral_radius"] = method.spectral_radius
    del search, method, last
    instance.reclaim_memory()

    conflict = None
    if outcome.status == "infeasible":
        try:
            with driver.watching():
                conflict = find_conflict(instance, settings, hooks, outcome, solved)
        except Interrupted:
            conflict = find_conflict(instance, replace(settings, conflict_time=0.0), hooks, outcome, solved)
        seconds["conflict"] = stopwatch() - solved_at

    assessment, certificate = outcome.assessment, outcome.certificate
    return Result(
        status=outcome.status,
        message=describe(outcome, settings, instance.convex),
        engine=instance.matrix.engine.name,
        ranks=team.size,
        proximity=assessment.proximity,
        max_violation=assessment.max_violation,
        seconds=team.broadcast(seconds),
        sets=assessment.sets,
        history=team.broadcast_array(driver.history()),
        phases=phases,
        settings=settings.to_record(),
        versions=versions(),
        notes=[
            *problem.notes,
            *instance.matrix.notes,
            *instance.notes,
            *notes,
        ],
        view=problem.view,
        **figures,
        lower_bound=None if certificate is None else certificate.lower_bound,
        **long_vectors(instance, outcome, settings, hooks),
        conflict=None if conflict is None else [member.name for member in conflict.members],
        conflict_members=None if conflict is None else conflict.members,
        conflict_irreducible=None if conflict is None else conflict.irreducible,
        **objective_figures(outcome),
        resumed_from=None if resumed is None else resumed.iteration,
    )


def run(
    problem: Problem,
    settings: Settings,
    team: Team,
    hooks: Hooks = Hooks(),  # noqa: B008
    x0: ArrayLike | None = None,
    load_seconds: float = 0.0,
) -> Result:
    """Collective. `load_seconds` is what reading the problem took; spreading A over the ranks is added to it."""
    began = perf_counter()
    problem, settings, loaded = unwrapped(problem, settings, team)
    lowered = lower(problem, team, x0, settings)
    problem, hooks, x0 = lowered.problem, lowered.hooks(hooks), lowered.point(x0)
    columns = global_shape(problem.A, team)[1]
    with team.together():
        given = None if x0 is None else _checked_point(x0, columns, "x0")
        method_class(settings.method)  # imported now, so that the solve's clock does not time an import
        if _minimises(problem, settings):
            import_module("parsolve.search.objective")
    with instance_for(lowered, team, settings, loaded) as instance:
        instance.notes += ignored_settings(settings)
        if settings.method == "auto" and not instance.matrix.is_matched:
            instance.note("simultaneous ran in place of auto, whose line search needs the true gradient.")
            settings = replace(settings, method="simultaneous")
        start = instance.vectors.zeros  # called when needed, so that no vector is kept for the whole solve
        if team.any(given is not None):  # rank 0's counts
            start = instance.vectors.part(OnRoot(np.broadcast_to(0.0, columns) if given is None else given)).copy
        seconds = {"load": load_seconds + perf_counter() - began}
        return lowered.lift(_solve(instance, settings, hooks, start, seconds))


@contextmanager
def _measuring(problem: Problem, x: ArrayLike, team: Team) -> Iterator[tuple[Instance, Assessment]]:
    lowered = lower(problem, team, x)
    columns = global_shape(lowered.problem.A, team)[1]
    with team.together():
        point = _checked_point(lowered.point(x), columns, "x")
    with distributed(lowered.problem, team, "scipy") as instance:
        assessment = assess(instance, instance.vectors.part(point))
        if instance.vectors.is_distributed and lowered.problem is not problem:  # `lift` needs it whole
            assessment = replace(assessment, Ax=instance.matrix.layout.gather(assessment.Ax))
        yield instance, lowered.lift(assessment)


def check(
    problem: Problem, x: ArrayLike, team: Team, certificate: Certificate | None = None
) -> tuple[Assessment, float | None]:
    """Measure x, and find how much of its lower bound on p a certificate proves. Collective."""
    with _measuring(problem, x, team) as (instance, assessment):
        if certificate is None:
            return assessment, None
        from parsolve.certificates.infeasibility import Prover, own_part

        return assessment, Prover(instance).verify(own_part(certificate, instance))


def check_objective(
    problem: Problem, x: ArrayLike, team: Team, certificate: list[ObjectiveBound]
) -> tuple[Assessment, list[float | None]]:
    """Measure x, and find how much of each lower bound on the objective a certificate proves. Collective."""
    from parsolve.certificates.optimality import verify_bound

    with _measuring(problem, x, team) as (instance, assessment):
        return assessment, [verify_bound(instance, bound) for bound in certificate]
