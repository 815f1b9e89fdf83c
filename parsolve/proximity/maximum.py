"""The largest of several sets' functions, as in equations (14) and (15)."""

from collections.abc import Sequence

import numpy as np

from parsolve.arrays import Vector
from parsolve.parallel.ownership import Ownership
from parsolve.parallel.partition import Layout
from parsolve.problem import Constraint
from parsolve.proximity.omega import blame
from parsolve.proximity.views import SetView, Views
from parsolve.sets.base import ConstraintSet

ON_THE_SET = 1e-12
"""A distance this small, beside the point's length, counts as none."""


def _linearize(constraint: Constraint, view: SetView) -> tuple[float, float, Vector]:
    (own_set, v), holders = view, view.holders
    try:
        value, subgradient = own_set.linearize(v)
        if value > 0 and not holders.any(subgradient.any()):
            own_set.halfspace_penalty(v)  # says that the set is empty
    except Exception as error:
        raise blame(error, constraint) from None
    # Within rounding of a set, the direction to it is noise, and a half-space across it would cut solutions off.
    if type(own_set).linearize is ConstraintSet.linearize and value <= ON_THE_SET * holders.norm(v):
        return 0.0, 0.0, np.zeros(len(v))
    return value, holders.dot(subgradient, subgradient), subgradient


class Maximum:
    """On a vector that is laid out as `layout` says. It is collective."""

    def __init__(self, constraints: Sequence[Constraint], views: Views, layout: Layout) -> None:
        self._constraints, self._views, self._team = constraints, views, layout.team
        self._split = [number for number, c in enumerate(constraints) if views.stays_split(c)]
        gathered = [number for number, c in enumerate(constraints) if not views.stays_split(c)]
        self._ownership = Ownership([constraints[number].entries(layout.extent) for number in gathered], layout)
        self._owned = [gathered[place] for place in self._ownership.owned]

    def linearize(self, part: Vector) -> tuple[float, float, Vector]:
        """Its value, the squared norm of a subgradient, and this rank's part of that subgradient."""
        constraints, entries = self._constraints, self._ownership.collect(part)
        if not constraints:
            return 0.0, 0.0, np.zeros(len(part))
        figures, subgradients = np.zeros((len(constraints), 2)), {}
        with self._team.together(communicates=True):
            for number in self._split:
                *found, subgradients[number] = _linearize(constraints[number], self._views(constraints[number], part))
                figures[number] = found if self._team.is_root else 0.0
            for number, v in zip(self._owned, entries, strict=True):
                *found, subgradients[number] = _linearize(constraints[number], SetView(constraints[number].set, v))
                figures[number] = found
        largest = int(np.argmax(self._team.sum(figures)[:, 0]))
        subgradient = self._ownership.deliver([subgradients[number] * (number == largest) for number in self._owned])
        if largest in self._split:
            subgradient[self._views.places(constraints[largest])] = subgradients[largest]
        return figures[largest, 0], figures[largest, 1], subgradient
