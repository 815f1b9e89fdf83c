"""Measure a point against the original sets, by a path that shares nothing with the methods' kernels."""

from contextlib import suppress

import numpy as np

from parsolve.arrays import Vector
from parsolve.errors import RunError
from parsolve.interruption import Interrupted, watching
from parsolve.parallel.team import mark_raised_on_all_ranks
from parsolve.problem import Constraint, Objective, Space, objective_terms, priorities
from parsolve.proximity.instance import Instance
from parsolve.proximity.omega import blame
from parsolve.proximity.table import SetTable
from parsolve.proximity.views import size_of
from parsolve.result import Assessment, SetReport, TermReport
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.sets.catalogue import type_name


def _hurried_penalty(own_set: ConstraintSet, v: Vector) -> Penalty:
    """One that takes a long loop gives way to that of a half-space around the set."""
    with suppress(Interrupted), watching(lambda: True, grace=0.0):
        return own_set.penalty(v)
    with watching(lambda: False):
        return own_set.halfspace_penalty(v)


def _report(constraint: Constraint, space: Space, table: SetTable, vector: Vector, hurried: bool) -> SetReport:
    own_set, v = table.views(constraint, vector)
    with table.holders.together(communicates=True):
        try:
            violation, limits = table.violation(constraint, v, own_set), own_set.limits(v)
            proximity = constraint.weight * (_hurried_penalty(own_set, v) if hurried else own_set.penalty(v)).value
        except Exception as error:
            raise blame(error, constraint) from None
    kind, size = type_name(constraint.set), size_of(constraint, table.extent)
    return SetReport(constraint.name, space, kind, size, constraint.weight, float(violation), float(proximity), limits)


def _term_report(term: Objective, table: SetTable, vector: Vector) -> TermReport:
    criterion, v = table.views.function(term), table.views.entries(term, vector)
    with table.holders.together(communicates=True):
        try:
            value = term.sign * criterion.value(v)
        except Exception as error:
            raise blame(error, term) from None
    return TermReport(term.name, term.type, term.sense, term.priority, term.weight, float(value) + 0.0)


def assess(instance: Instance, x: Vector) -> Assessment:
    """Collective."""
    problem, terms = instance.problem, objective_terms(instance.problem)
    own_rows = instance.matrix.multiply(x, for_verdict=True)
    if instance.team.any(not (np.isfinite(x).all() and np.isfinite(own_rows).all())):
        instance.alarms.synchronize()  # a fault in a set would be the cause
        raise mark_raised_on_all_ranks(RunError("x or Ax has become NaN or infinite"))
    Ax, outside = instance.matrix.as_image(own_rows), instance.omega_violation(x)

    def measure() -> tuple[list[SetReport], float, list[TermReport]]:
        on = {"C": (instance.C, x), "Q": (instance.Q, Ax)}
        members: list[tuple[Space, Constraint]] = [("C", c) for c in problem.C]
        members += [("Q", q) for q in problem.Q]
        sets = [_report(member, space, *on[space], instance.is_hurried) for space, member in members]
        reports = [_term_report(term, *on[term.space]) for term in terms]
        return sets, float(np.max([outside, *(s.violation for s in sets)])), reports

    with instance.clock.projections:
        sets, max_violation, reports = instance.settle(measure)
    sums = [sum(terms[n].sign * terms[n].weight * reports[n].value for n in group) for group in priorities(problem)]
    return Assessment(float(sum(s.proximity for s in sets)), max_violation, sets, reports, sums, Ax)
