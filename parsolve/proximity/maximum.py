"""The largest of several sets' functions, as in equations (14) and (15)."""

from collections.abc import Sequence

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.curved import CurvedFunctions
from parsolve.parallel.partition import Layout
from parsolve.parallel.views import Views
from parsolve.sets.base import ConstraintSet

ON_THE_SET = 1e-12
"""A distance this small, beside the point's length, counts as none."""


def _linearize(own_set: ConstraintSet, v: Vector) -> tuple[float, float, Vector]:
    (value, subgradient), holders = own_set.linearize(v), own_set.holders
    if value > 0 and not holders.any(subgradient.any()):
        own_set.halfspace_penalty(v)  # says that the set is empty
    # Within rounding of a set, the direction to it is noise, and a half-space across it would cut solutions off.
    if not own_set.has_own_function and value <= ON_THE_SET * holders.norm(v):
        return 0.0, 0.0, np.zeros(len(v))
    return value * holders.is_root, holders.dot(subgradient, subgradient) * holders.is_root, subgradient


class Maximum:
    """On a vector that is laid out as `layout` says. It is collective."""

    def __init__(self, members: Sequence[Placed], views: Views, layout: Layout, alarms: Alarms) -> None:
        self._sets, self._team = CurvedFunctions(members, views, layout, alarms, views.stays_split), layout.team
        self._numbers = {placed: number for number, placed in enumerate(members)}

    def linearize(self, part: Vector) -> tuple[float, float, Vector]:
        """Its value, the squared norm of a subgradient, and this rank's part of that subgradient."""
        sets, figures, total = self._sets, np.zeros((max(len(self._numbers), 1), 2)), np.zeros(len(part))
        found = list(sets.each(_linearize, sets.functions, sets.entries(part), otherwise=lambda _, v: (0, 0, 0 * v)))
        numbers = [self._numbers[placed] for placed in sets.own]
        figures[numbers] = np.reshape([own[:2] for own in found], (-1, 2))
        largest = int(np.argmax(self._team.sum(figures)[:, 0]))
        sets.add_to(total, (own[2] * (number == largest) for number, own in zip(numbers, found, strict=True)))
        return figures[largest, 0], figures[largest, 1], total
