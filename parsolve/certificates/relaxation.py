"""Convex sets that stand in for those that are not convex, so that a proof can still be had.

A dose-volume limit lets k entries pass its bound d. If something else keeps each entry below U_i, the shares
(v_i - d) / (U_i - d) of those that pass sum to at most k, which is convex. Any other such set is left out.
"""

from typing import NamedTuple

import numpy as np

from parsolve.certificates.implied_bounds import row_ceilings
from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.proximity.instance import Instance
from parsolve.sets.base import ConstraintSet


class Relaxation(NamedTuple):
    """A point is no further from `set` than its residual on the limit and those on the boxes that give U, added."""

    set: ConstraintSet
    softness: Vector
    """For each entry, 1 / weight of the box that gives U_i, or 0 where Ω does."""


def _relax(instance: Instance, placed: Placed) -> Relaxation | None:
    if not (limit := placed.function).sign:
        return None
    table = instance.table(placed.space)
    entries, omega, boxes = placed.entries(), instance.omega, table.boxes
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
    if (found := limit.hull(np.minimum(soft, hard))) is None:
        return None
    hull, needs_ceilings = found
    return Relaxation(hull, np.divide(1.0, weights, out=np.zeros(len(entries)), where=(soft < hard) & needs_ceilings))


def relaxations(instance: Instance) -> dict[Placed, Relaxation | None]:
    """For each set that is not convex. Collective."""
    return {placed: _relax(instance, placed) for placed in instance.problem.sets if not instance.is_convex(placed)}
