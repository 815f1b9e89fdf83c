"""The sets that `auto` cannot treat as rows on x. Only the rows of A that they look at are multiplied."""

import numpy as np

from parsolve.arrays import Vector
from parsolve.kernels import passes
from parsolve.methods.auto.tuning import SLOPE_DRIFT
from parsolve.methods.auto.working_rows import MeritForm
from parsolve.problem import Constraint
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import Lowered
from parsolve.proximity.residuals import INEQUALITIES, Residuals
from parsolve.proximity.tally import Tally
from parsolve.sets.base import ConstraintSet, Penalty


class CurvedTerms:
    def __init__(self, instance: Instance, lowered: Lowered) -> None:
        self._instance, self._lowered, self._store = instance, lowered, lowered.store
        self._layout = instance.matrix.layout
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
        self.stiffness = self._measure_stiffness()
        """By slot: weight·‖row‖², with the mean over the set's rows."""
        self._form: MeritForm | None = None
        self._emphasis: dict[int, float] = {}
        # For the owned sets that have only a function: the squared slope that scales it, and the last factor.
        self._slopes: dict[Constraint, float] = {}
        self._factors: dict[Constraint, float] = {}

    def _measure_stiffness(self) -> dict[int, float]:
        stiffness = {member.slot: member.constraint.weight for member in self._lowered.C.curved}
        Q, matrix = self._lowered.Q, self._instance.matrix
        if self._store is not None and Q.curved:
            squares = np.zeros(matrix.layout.size)
            squares[self.rows] = self._store.row_sums(self.rows, 2)
            squares = matrix.as_image(squares)
        elif self._store is None and self._has_image and len(self._instance.slots) > 1:
            squares = matrix.row_sizes**2
            if (mean := Q.mean_stiffness(squares)) is not None:
                stiffness[INEQUALITIES] = mean or 1.0
        else:
            return stiffness
        for constraint, _, slot in Q.curved:
            stiffness[slot] = constraint.weight * (Q.mean_over(constraint, squares) or 1.0)
        return stiffness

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
        self._emphasis = {slot: 1 / value for slot, value in self.stiffness.items()} if form.scaled else {}
        settings = instance.alarms, self._penalty, self._emphasis
        self._domain = Residuals(instance.dealt(lowered.C), instance.vectors.layout, *settings)
        self._image = Residuals(lowered.Q, self._layout, *settings)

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

    def add_to(self, tally: Tally, x: Vector, padded_x: Vector | None) -> None:
        """Collective. x is padded here, if no rows have needed that yet."""
        matrix, clock = self._instance.matrix, self._instance.clock
        if self._domain.kinds:
            with clock.projections:
                tally.gradient += self._domain(x, tally)
        if not self._has_image:
            return
        with clock.products:
            packed = self._store is not None
            if packed and padded_x is None:
                padded_x = matrix.vectors.with_ghosts(x) if self._stored.values.ndim == 1 else matrix.vectors.padded(x)
            Ax = passes.multiply(*self._stored, self._stored_rows, padded_x) if packed else matrix.multiply(x)
            with clock.projections:
                residual = self._image(Ax, tally)
            if packed:
                passes.add_rows(*self._stored, self._stored_rows, residual, tally.padded_gradient)
            else:
                matrix.add_transposed(residual, tally.padded_gradient)

    def add_column_squares(self, total: Vector) -> None:
        """This rank's contribution to a rough diagonal of the merit's Hessian."""
        vectors, weights = self._instance.vectors, np.zeros(self._layout.size)
        on_x = self._instance.dealt(self._lowered.C), vectors.layout, total[vectors.inner]
        for table, layout, target in (on_x, (self._lowered.Q, self._layout, weights)):
            for constraint, _, slot in table.curved:
                target[table.views.places(constraint, layout)] += constraint.weight * self._emphasis.get(slot, 1.0)
        if self._store is not None and self._has_image:
            self._store.add_column_sums(self.rows, weights, 2, total)

    def fill_multipliers(self, x: Vector, multipliers: Vector) -> None:
        """Those of the merit function, where `add_to` last ran. Collective."""
        C, Q = self._lowered.C, self._lowered.Q
        if len(C.slabs):
            C.fill_multipliers(x, multipliers)
        if self._has_image:
            Q.fill_multipliers(self._instance.matrix.image(x), multipliers)
        for part in (C.slabs, Q.boxes, Q.slabs):
            multipliers[part.slots] *= self._emphasis.get(INEQUALITIES, 1.0)
        members = C.curved + Q.curved
        factors = self._instance.vectors.sum_contributions([self._factors.get(m.constraint, 0.0) for m in members])
        surrogates = self._form is not None and self._form.surrogates
        for (constraint, _, slot), factor in zip(members, factors, strict=True):
            multipliers[slot : slot + 2] = 0.0
            used = slot + (surrogates and constraint.set.has_surrogate)
            multipliers[used] = constraint.weight * self._emphasis.get(slot, 1.0) * (factor or 1.0)
