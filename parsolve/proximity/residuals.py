"""Weighted residuals v - P(v) of a table of sets, on a vector that is spread over the ranks.

Boxes go entry by entry. Slabs and balls need only sums, batched in one small reduction. Other sets go one by one.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Vector, join_indices, join_vectors
from parsolve.data.chunked import cached_runs
from parsolve.functions.placed import Placed
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.curved import CurvedFunctions
from parsolve.parallel.partition import Layout, compact
from parsolve.parallel.tally import Tally
from parsolve.proximity.table import Inequalities, SetTable
from parsolve.sets.base import ConstraintSet, Penalty

Emphasis = Mapping[Placed | None, float]
"""Factors of the curved sets' weights, and under None of all boxes' and slabs'. They count in the merit, not in p."""

PenaltyOf = Callable[[Placed, ConstraintSet, Vector], Penalty]
"""It is given the set itself, or the split one that stands for it."""


class WarmPenalties:
    """The sets' own penalties along one sequence of iterates."""

    def __init__(self) -> None:
        self._sets: dict[Placed, ConstraintSet] = {}

    def __call__(self, placed: Placed, own_set: ConstraintSet, v: Vector) -> Penalty:
        if placed not in self._sets:
            self._sets[placed] = own_set.warm_started()
        return self._sets[placed].penalty(v)


class EntrywiseResiduals:
    def __init__(self, table: SetTable, layout: Layout, emphasis: float) -> None:
        (here, places), self._emphasis = table.views.locate(table.boxes.rows, layout), emphasis
        self._boxes, self._places = table.boxes.take(here), compact(places)

    def _pulls(self, boxes: Inequalities, values: Vector, tally: Tally) -> Vector:
        excess, violation = boxes.excess(values)
        pulls = boxes.weight * excess
        value = 0.5 * float(pulls @ excess)
        tally.add(self._emphasis * value, value, violation)
        return self._emphasis * pulls

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        places, values = self._places, part[self._places]
        if isinstance(places, slice):
            for run in cached_runs(len(values)):
                total[places][run] += self._pulls(self._boxes.take(run), values[run], tally)
        else:
            total += np.bincount(places, self._pulls(self._boxes, values, tally), len(part))


class SummedResiduals:
    def __init__(self, table: SetTable, balls: Sequence[Placed], layout: Layout, emphasis: Emphasis):
        self._team = layout.team
        self._slabs, self._slab_emphasis = table.slabs, emphasis.get(None, 1.0)
        rows = table.slabs.rows
        self._normals = table.normals_on(layout) if len(rows) else sp.csr_array((0, 0))
        if len(rows) < self._normals.shape[0]:
            self._normals = self._normals[rows]
        self._transposed_normals = self._normals.T
        forms = [table.balls[member] for member in balls]
        chosen = [table.views.placement(member, layout) for member in balls]
        centers = [form.center[here] for form, (here, _) in zip(forms, chosen, strict=True)]
        self._positions = join_indices(
            np.arange(*at.indices(layout.size)) if isinstance(at, slice) else at for _, at in chosen
        )
        self._ball_of = np.repeat(np.arange(len(balls)), np.array([len(center) for center in centers], int))
        self._centers = join_vectors(centers)
        self._radii = np.array([form.radius for form in forms])
        self._divisors = np.maximum(self._radii, np.array([table.units.get(m, 1.0) for m in balls]))
        self._weights = np.array([member.weight for member in balls])
        self._emphasis = np.array([emphasis.get(member, 1.0) for member in balls])

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        offsets = part[self._positions] - self._centers
        slab_sums = self._normals @ part if len(self._slabs) else []
        sums = self._team.sum(np.concatenate([np.bincount(self._ball_of, offsets**2, len(self._radii)), slab_sums]))
        once = 1.0 if self._team.is_root else 0.0  # every rank now knows these sets' values; one enters them
        if len(self._radii):
            norms = np.sqrt(sums[: len(self._radii)])
            distances = np.maximum(norms - self._radii, 0.0)
            values = 0.5 * once * self._weights * distances**2
            tally.add(values @ self._emphasis, values.sum(), np.max(distances / self._divisors))
            pulls = self._weights * self._emphasis * distances / np.where(norms > 0, norms, 1.0)
            total += np.bincount(self._positions, pulls[self._ball_of] * offsets, len(part))
        if len(self._slabs):
            excess, violation = self._slabs.excess(sums[len(self._radii) :])
            pulls = self._slabs.weight * excess
            value = 0.5 * once * float(pulls @ excess)
            tally.add(self._slab_emphasis * value, value, violation)
            if pulls.any():
                total += self._transposed_normals @ (self._slab_emphasis * pulls)


class SetwiseResiduals:
    """Each set by its own `penalty_of`."""

    def __init__(
        self, table: SetTable, sets: CurvedFunctions, penalty_of: PenaltyOf, emphasis: Emphasis | None = None
    ) -> None:
        """Without an `emphasis`, no violation is measured."""
        self._table, self._sets, self._penalty_of, self._emphasis = table, sets, penalty_of, emphasis

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        def pull(placed: Placed, own_set: ConstraintSet, v: Vector) -> Vector:
            emphasis = 1.0 if self._emphasis is None else self._emphasis.get(placed, 1.0)
            value, gradient = self._penalty_of(placed, own_set, v)
            violation = self._table.violation(placed, own_set, v) if value and self._emphasis is not None else 0.0
            value *= placed.weight * own_set.holders.is_root
            tally.add(emphasis * value, value, violation)
            if (factor := emphasis * placed.weight) == 1:
                return gradient
            return np.multiply(gradient, factor, out=None if own_set is placed.function else gradient)

        sets = self._sets
        sets.add_to(total, sets.each(pull, sets.own, sets.functions, sets.entries(part), otherwise=lambda *a: 0 * a[2]))


class Residuals:
    def __init__(
        self,
        table: SetTable,
        layout: Layout,
        alarms: Alarms,
        penalty_of: PenaltyOf | None = None,
        emphasis: Emphasis | None = None,
    ) -> None:
        emphasis, penalty_of = emphasis or {}, penalty_of or WarmPenalties()
        views = table.views
        balls = {c: None for c in table.curved if c in table.balls and not (c.indices is None and views.is_split(c))}
        self._kinds: list[EntrywiseResiduals | SummedResiduals | SetwiseResiduals] = []
        if table.box_sets:
            self._kinds.append(EntrywiseResiduals(table, layout, emphasis.get(None, 1.0)))
        if balls or len(table.slabs):
            self._kinds.append(SummedResiduals(table, list(balls), layout, emphasis))
        if others := [placed for placed in table.curved if placed not in balls]:
            sets = CurvedFunctions(others, views, layout, alarms, views.stays_split)
            self._kinds.append(SetwiseResiduals(table, sets, penalty_of, emphasis))

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        """Add this rank's part of the residual to `total`, and its part of the values to `tally`. Collective."""
        for kind in self._kinds:
            kind.add_to(total, part, tally)

    def __call__(self, part: Vector, tally: Tally) -> Vector:
        self.add_to(residual := np.zeros(len(part)), part, tally)
        return residual
