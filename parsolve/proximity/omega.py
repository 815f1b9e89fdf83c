"""Ω as a set in the whole space of x."""

from functools import cached_property
from typing import Any

import numpy as np

from parsolve.arrays import Array, Vector
from parsolve.chunked import cached_runs
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.vectors import VectorSpace
from parsolve.problem import Constraint, Objective
from parsolve.proximity.views import Views
from parsolve.sets.base import BoxForm, ConstraintSet
from parsolve.sets.splitting import holders_of


def blame(error: Exception, source: Constraint | Objective) -> Exception:
    """The same error, saying in which set or term it arose."""
    place = f"{'set' if isinstance(source, Constraint) else 'objective'} {source.name!r}"
    if type(error).__module__.startswith("parsolve"):
        return type(error)(f"{place}: {error}")
    error.add_note(f"in {place}")
    return error


class Omega:
    """Only where x is distributed and Ω is not a box does projecting communicate."""

    def __init__(
        self, constraint: Constraint | None, vectors: VectorSpace, alarms: Alarms, views: Views | None = None
    ) -> None:
        self.constraint, self.vectors, self._alarms = constraint, vectors, alarms
        self.views = views = views or Views(vectors.layout, vectors.is_distributed)
        box, places, self.is_box = (-np.inf, np.inf), slice(None), True
        if constraint is not None:
            self.is_box = isinstance(form := views.form(constraint), BoxForm)
            around: Any = form if self.is_box else views.function(constraint).enclosing_box(views.size(constraint))
            here, places = views.placement(constraint)
            box = around.lower[here], around.upper[here]
        self.lower, self.upper = (self._bounds(*side, places) for side in zip(box, (-np.inf, np.inf), strict=True))
        """A box around Ω, which is Ω itself if `is_box`."""

    def _bounds(self, values: Any, default: float, places: Any) -> Vector:
        if self.views.is_distributed and isinstance(places, slice) and places == slice(None):
            return np.broadcast_to(values, self.views.layout.size)  # a number takes no memory
        bounds = np.full(self.views.layout.size, default)
        bounds[places] = values
        return bounds

    @cached_property
    def _set(self) -> ConstraintSet:
        assert self.constraint is not None
        return self.views.function(self.constraint).warm_started()

    def project(self, x: Vector, stand_in: ConstraintSet | None = None) -> Vector:
        """Onto Ω, or onto a set that stands in for it on the same entries. A fault surfaces at the next reduction."""
        if self.constraint is None or (self.is_box and stand_in is None):
            return self._clip(x, np.empty(len(x)))
        views, indices, projected = self.views, self.constraint.indices, x.copy()
        if stand_in is None or holders_of(stand_in) is views.holders:
            v, (here, places) = views.entries(self.constraint, x), views.placement(self.constraint)
        else:
            v, (here, places) = views.layout.gather_entries(x, indices), views.layout.select(indices)
        try:
            projected[places] = (stand_in or self._set).project(v)[here]
        except Exception as error:
            self._alarms.report_fault(blame(error, self.constraint))
        return projected

    def _clip(self, x: Vector, out: Vector, run: slice = slice(None)) -> Vector:
        return np.minimum(np.maximum(x, self.lower[run], out=out), self.upper[run], out=out)

    def move(self, x: Vector, length: float, direction: Vector) -> Vector:
        """The projection of x + length·direction. For a box, that is one pass over memory."""
        if not self.is_box:
            return self.project(x + length * direction)
        moved = np.empty(len(x))
        for run in cached_runs(len(x)):
            out = np.multiply(direction[run], length, out=moved[run])
            self._clip(np.add(out, x[run], out=out), out, run)
        return moved

    def holds(self, x: Vector, gradient: Vector) -> Array:
        """Which entries lie on a bound that the descent pushes against."""
        return np.where(gradient > 0, x <= self.lower, x >= self.upper)

    def violation(self, x: Vector) -> float:
        if self.constraint is None:
            return 0.0
        view = self.views(self.constraint, x)
        try:
            return view.set.violation(view.entries)
        except Exception as error:
            self._alarms.report_fault(blame(error, self.constraint))
            return np.inf
