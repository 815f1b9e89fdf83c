"""Convex sets that stand in for those that are not convex, so that a proof can still be had.

A dose-volume limit lets k entries pass its bound d. If something else keeps each entry below U_i, the shares
(v_i - d) / (U_i - d) of those that pass sum to at most k, which is convex. Any other such set is left out.
"""

from typing import NamedTuple

import numpy as np

from parsolve.arrays import Vector
from parsolve.certificates.implied_bounds import row_ceilings
from parsolve.problem import Constraint
from parsolve.proximity.instance import Instance
from parsolve.proximity.table import SetTable
from parsolve.sets.base import ConstraintSet
from parsolve.sets.dose_volume import DoseVolume


class Relaxation(NamedTuple):
    """A point is no further from `set` than its residual on the limit and those on the boxes that give U, added."""

    set: ConstraintSet
    softness: Vector
    """For each entry, 1 / weight of the box that gives U_i, or 0 where Ω does."""


def _relax(instance: Instance, table: SetTable, constraint: Constraint, limit: DoseVolume) -> Relaxation | None:
    entries, omega, boxes = constraint.entries(table.extent), instance.omega, table.boxes
    layout, rows = table.layout, table.layout.places(boxes.rows)
    if table is instance.C:
        hard = layout.gather_entries(omega.upper if limit.sign > 0 else -omega.lower, entries)
    else:
        hard = row_ceilings(instance, entries, limit.sign)
    stated = boxes.upper if limit.sign > 0 else -boxes.lower
    soft, weights = np.full(layout.size, np.inf), np.zeros(layout.size)
    np.minimum.at(soft, rows, stated)
    np.maximum.at(weights, rows, np.where(stated == soft[rows], boxes.weight, 0.0))
    soft, weights = layout.gather_entries(soft, entries), layout.gather_entries(weights, entries)
    by_box = (soft < hard) & (limit.exempt(len(entries)) > 0)
    hull = limit.hull(np.where(by_box, soft, hard))
    softness = np.divide(1.0, weights, out=np.zeros(len(entries)), where=by_box)
    return None if hull is None else Relaxation(hull, softness)


def relaxations(instance: Instance) -> dict[Constraint, Relaxation | None]:
    """For each set that is not convex. Collective."""
    return {
        constraint: _relax(instance, table, constraint, constraint.set)
        if isinstance(constraint.set, DoseVolume)
        else None
        for table in (instance.C, instance.Q)
        for constraint, _, _ in table.curved
        if not instance.is_convex(constraint)
    }
