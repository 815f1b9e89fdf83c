"""The sets that `auto` cannot treat as rows on x. Only the rows of A that they look at are multiplied."""

from dataclasses import replace

import numpy as np

from parsolve.arrays import Vector
from parsolve.kernels import passes
from parsolve.methods.auto.tuning import SLOPE_DRIFT
from parsolve.methods.auto.working_rows import MeritForm
from parsolve.problem import Constraint
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import Lowered
from parsolve.proximity.residuals import Residuals
from parsolve.proximity.table import SetTable
from parsolve.proximity.tally import Tally
from parsolve.sets.base import ConstraintSet, Penalty

Stiffness = dict[Constraint | None, float]
"""weight·‖row‖² of each curved set, and under None of the inequalities, with the mean over their rows."""


def _stiffness(table: SetTable, squares: Vector) -> Stiffness:
    """Where the entries' rows on x have these squared norms. Collective."""
    found: Stiffness = {c: c.weight * (table.mean_over(c, squares) or 1.0) for c, _, _ in table.curved}
    if table.box_sets or len(table.slabs):
        found[None] = table.mean_stiffness(squares) or 1.0
    return found


class CurvedTerms:
    def __init__(self, instance: Instance, lowered: Lowered) -> None:
        self._instance, self._lowered, self._store = instance, lowered, lowered.store
        self._layout, self._on_x = instance.matrix.layout, instance.dealt(lowered.C)
        self._has_image = not lowered.Q.is_empty()
        self.cost = 0.0
        """In nonzeros, on this rank."""
        if self._store is None:
            self.cost = float(instance.vectors.width + self._layout.size)
        elif self._has_image:
            self._layout = self._layout.restrict(lowered.Q.entries())
            self.rows = instance.matrix.layout.places(self._layout.held)
            self._stored, self._stored_rows = self._store.fetch(self.rows)
            self.cost = float(self._store.lengths[self.rows].sum())
        self._stiffness = {"C": self._stiffness_on_x(), "Q": self._stiffness_on_Ax()}
        self._form: MeritForm | None = None
        self._emphasis: dict[str, Stiffness] = {"C": {}, "Q": {}}
        # For the owned sets that have only a function: the squared slope that scales it, and the last factor.
        self._slopes: dict[Constraint, float] = {}
        self._factors: dict[Constraint, float] = {}

    def _stiffness_on_x(self) -> Stiffness:
        C = self._lowered.C
        linear = _stiffness(replace(C, curved=()), np.broadcast_to(1.0, C.layout.size))
        return linear | {member.constraint: member.constraint.weight for member in C.curved}

    def _stiffness_on_Ax(self) -> Stiffness:
        Q, matrix = self._lowered.Q, self._instance.matrix
        if self._store is not None and Q.curved:
            squares = np.zeros(matrix.layout.size)
            squares[self.rows] = self._store.row_sums(self.rows, 2)
            return _stiffness(Q.without(boxes=True, slabs=True), matrix.as_image(squares))
        if self._store is None and self._has_image and len(self._instance.slots) > 1:
            return _stiffness(Q, matrix.row_sizes**2)
        return {}

    def stiffness(self) -> Vector:
        return np.array([value for found in self._stiffness.values() for value in found.values()])

    def take_form(self, form: MeritForm) -> None:
        for constraint, factor in self._factors.items():
            if not 1 / SLOPE_DRIFT < factor < SLOPE_DRIFT:
                self._slopes[constraint] *= np.sqrt(factor)
        self._factors.clear()
        unchanged = self._form is not None and self._form.scaled == form.scaled
        self._form = form
        if unchanged:
            return
        instance, lowered = self._instance, self._lowered
        for space, found in self._stiffness.items():
            self._emphasis[space] = {key: 1 / value for key, value in found.items() if form.scaled}
        settings = instance.alarms, self._penalty
        self._domain = Residuals(self._on_x, instance.vectors.layout, *settings, self._emphasis["C"])
        self._image = Residuals(lowered.Q, self._layout, *settings, self._emphasis["Q"])

    def _penalty(self, constraint: Constraint, own_set: ConstraintSet, v: Vector) -> Penalty:
        if own_set.has_projection:
            return own_set.surrogate(v) if self._form is not None and self._form.surrogates else own_set.penalty(v)
        # The distance to a half-space that turns with v is no smooth function. The squared excess of the set's
        # own function is one, and is scaled to stay near that distance.
        value, gradient = own_set.penalty(v)
        if value == 0:
            return Penalty(value, gradient)
        squared_slope = own_set.violation(v) ** 2 / (2 * value)
        factor = self._factors[constraint] = squared_slope / self._slopes.setdefault(constraint, squared_slope)
        return Penalty(factor * value, factor * gradient)

    def add_to(self, tally: Tally, x: Vector, padded_x: Vector) -> None:
        """Collective."""
        matrix, clock = self._instance.matrix, self._instance.clock
        with clock.projections:
            self._domain.add_to(tally.gradient, x, tally)
        if not self._has_image:
            return
        with clock.products:
            packed = self._store is not None
            Ax = passes.multiply(*self._stored, self._stored_rows, padded_x) if packed else matrix.multiply(x)
            with clock.projections:
                residual = self._image(Ax, tally)
            if packed:
                passes.add_rows(*self._stored, self._stored_rows, residual, tally.padded_gradient)
            else:
                matrix.add_transposed(residual, tally.padded_gradient)

    def _weight(self, space: str, constraint: Constraint) -> float:
        return constraint.weight * self._emphasis[space].get(constraint, 1.0)

    def add_column_squares(self, total: Vector) -> None:
        """This rank's contribution to a rough diagonal of the merit's Hessian."""
        vectors, weights = self._instance.vectors, np.zeros(self._layout.size)
        own, boxes = total[vectors.inner], self._on_x.boxes_on(vectors.layout)
        if len(boxes):
            own += self._emphasis["C"].get(None, 1.0) * np.bincount(boxes.rows, boxes.weight, len(own))
        for space, table, layout, target in (
            ("C", self._on_x, vectors.layout, own),
            ("Q", self._lowered.Q, self._layout, weights),
        ):
            for constraint, _, _ in table.curved:
                target[table.views.places(constraint, layout)] += self._weight(space, constraint)
        if self._store is not None and self._has_image:
            self._store.add_column_sums(self.rows, weights, 2, total)

    def fill_multipliers(self, x: Vector, multipliers: Vector) -> None:
        """Those of the merit function, where `add_to` last ran. Collective."""
        C, Q = self._lowered.C, self._lowered.Q
        if len(C.slabs) or C.box_sets:
            C.fill_multipliers(x, multipliers)
        if self._has_image:
            Q.fill_multipliers(self._instance.matrix.image(x), multipliers)
        for space, table in (("C", C), ("Q", Q)):
            for part in (table.boxes, table.slabs):
                multipliers[part.slots] *= self._emphasis[space].get(None, 1.0)
        members = [("C", member) for member in C.curved] + [("Q", member) for member in Q.curved]
        factors = self._instance.vectors.sum_contributions([self._factors.get(m.constraint, 0.0) for _, m in members])
        surrogates = self._form is not None and self._form.surrogates
        for (space, (constraint, _, slot)), factor in zip(members, factors, strict=True):
            multipliers[slot : slot + 2] = 0.0
            used = slot + (surrogates and constraint.set.has_surrogate)
            multipliers[used] = self._weight(space, constraint) * (factor or 1.0)
