"""The terms of p of one space that are not rows on x, as a part of the merit function."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.methods.auto.sources import source_for
from parsolve.methods.auto.tuning import SLOPE_DRIFT
from parsolve.methods.auto.working_rows import MeritForm
from parsolve.parallel.tally import Tally
from parsolve.proximity.instance import Instance
from parsolve.proximity.residuals import Residuals
from parsolve.proximity.table import SetTable
from parsolve.sets.base import ConstraintSet, Penalty


class Penalties:
    """Every method is collective."""

    def __init__(self, instance: Instance, table: SetTable) -> None:
        self._instance, self._table, self._is_on_x = instance, table, table.views.space == "C"
        self._own = table.dealt(instance.vectors.sharers) if self._is_on_x else table
        self._source = source_for(instance, table.views.space, table.entries)
        self._knows_rows = self._is_on_x or instance.matrix.block is not None
        self.cost, self._stiffness = self._source.cost, self._measure_stiffness()
        self._form: MeritForm | None = None
        self._emphasis: dict[Placed | None, float] = {}
        # For the owned sets that have only a function: the squared slope that scales it, and the last factor.
        self._slopes: dict[Placed, float] = {}
        self._factors: dict[Placed, float] = {}

    def _measure_stiffness(self) -> dict[Placed | None, float]:
        """weight·‖row‖² of each curved set, and under None of the inequalities, with the mean over their rows."""
        table, matrix, layout = self._table, self._instance.matrix, self._source.layout
        if not (self._knows_rows or len(self._instance.problem.sets) > 1):
            return {}
        squares = self._source.squared_norms()
        if not self._is_on_x:
            on_rows = np.zeros(matrix.layout.size)
            on_rows[matrix.layout.places(layout.held)] = squares
            squares = matrix.as_image(on_rows)
        means = ((own, table.holders.mean(squares[table.views.places(own)])) for own in table.curved)
        found: dict[Placed | None, float] = {placed: placed.weight * (mean or 1.0) for placed, mean in means}
        if table.box_sets or len(table.slabs):
            found[None] = table.mean_stiffness(squares) or 1.0
        return found

    def stiffness(self) -> Vector:
        return np.array(list(self._stiffness.values()))

    def take_form(self, form: MeritForm) -> None:
        for placed, factor in self._factors.items():
            if not 1 / SLOPE_DRIFT < factor < SLOPE_DRIFT:
                self._slopes[placed] *= np.sqrt(factor)
        self._factors.clear()
        earlier, self._form = self._form, form
        if earlier is None or earlier.scaled != form.scaled:
            self._emphasis = {key: 1 / value for key, value in self._stiffness.items() if form.scaled}
            alarms = self._instance.run.alarms
            self._residuals = Residuals(self._own, self._source.layout, alarms, self._penalty, self._emphasis)

    def _penalty(self, placed: Placed, own_set: ConstraintSet, v: Vector) -> Penalty:
        if own_set.has_projection:
            return own_set.surrogate(v) if self._form is not None and self._form.surrogates else own_set.penalty(v)
        # The distance to a half-space that turns with v is no smooth function. The squared excess of the set's
        # own function is one, and is scaled to stay near that distance.
        value, gradient = own_set.penalty(v)
        if value == 0:
            return Penalty(value, gradient)
        squared_slope = own_set.violation(v) ** 2 / (2 * value)
        factor = self._factors[placed] = squared_slope / self._slopes.setdefault(placed, squared_slope)
        return Penalty(factor * value, factor * gradient)

    def add_to(self, tally: Tally, padded_x: Vector) -> None:
        values = self._source.values(tally.x, padded_x)
        self._source.add_transposed(lambda total: self._residuals.add_to(total, values, tally), tally.padded_gradient)

    def _weight(self, placed: Placed) -> float:
        return placed.weight * self._emphasis.get(placed, 1.0)

    def add_curvature(self, total: Vector) -> None:
        def fill(weights: Vector) -> None:
            if len(boxes := self._own.boxes_on(self._source.layout)):
                weights += self._emphasis.get(None, 1.0) * np.bincount(boxes.rows, boxes.weight, len(weights))
            for placed in self._own.curved:
                weights[self._own.views.places(placed, self._source.layout)] += self._weight(placed)

        if self._knows_rows:
            self._source.add_curvature(fill, total)

    def fill_multipliers(self, x: Vector, multipliers: Vector) -> None:
        """Those of the merit function, where `add_to` last ran."""
        table, surrogates = self._table, self._form is not None and self._form.surrogates
        if table.box_sets or len(table.slabs):
            table.fill_multipliers(x if self._is_on_x else self._instance.matrix.image(x), multipliers)
            for part in (table.boxes, table.slabs):
                multipliers[part.slots] *= self._emphasis.get(None, 1.0)
        factors = self._instance.vectors.sum_contributions([self._factors.get(own, 0.0) for own in table.curved])
        for placed, factor in zip(table.curved, factors, strict=True):
            used = [0.0, 1.0] if surrogates and placed.function.has_surrogate else [1.0, 0.0]
            multipliers[table.slots[placed]] = np.multiply(used, self._weight(placed) * (factor or 1.0))
