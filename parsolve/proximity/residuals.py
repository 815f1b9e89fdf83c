"""Weighted residuals v - P(v) of a table of sets, on a vector that is spread over the ranks.

Boxes go entry by entry. Slabs and balls need only sums, batched in one small reduction. A large split set has
sums of its own. Any other set's entries go to its owner, in one exchange each way.
"""

from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Vector, join_indices, join_vectors
from parsolve.chunked import cached_runs
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.ownership import Ownership
from parsolve.parallel.partition import Layout, compact
from parsolve.problem import Constraint
from parsolve.proximity.omega import blame
from parsolve.proximity.table import CurvedSet, Inequalities, SetTable
from parsolve.proximity.tally import Tally
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.sets.splitting import holders_of

Emphasis = Mapping[Constraint | None, float]
"""Factors of the curved sets' weights, and under None of all boxes' and slabs'. They count in the merit, not in p."""

PenaltyOf = Callable[[Constraint, ConstraintSet, Vector], Penalty]
"""It is given the constraint's set, or the split set that stands for it."""


class WarmPenalties:
    """The sets' own penalties along one sequence of iterates."""

    def __init__(self) -> None:
        self._sets: dict[Constraint, ConstraintSet] = {}

    def __call__(self, constraint: Constraint, own_set: ConstraintSet, v: Vector) -> Penalty:
        if constraint not in self._sets:
            self._sets[constraint] = own_set.warm_started()
        return self._sets[constraint].penalty(v)


class EntrywiseResiduals:
    def __init__(self, table: SetTable, layout: Layout, emphasis: float) -> None:
        boxes, self._emphasis = table.boxes_on(layout), emphasis
        self._boxes, self._places = table.boxes if len(boxes) == len(table.boxes) else boxes, compact(boxes.rows)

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
    def __init__(self, table: SetTable, balls: Sequence[CurvedSet], layout: Layout, emphasis: Emphasis):
        self._team = layout.team
        self._slabs, self._slab_emphasis = table.slabs, emphasis.get(None, 1.0)
        rows = table.slabs.rows
        self._normals = table.normals_on(layout) if len(rows) else sp.csr_array((0, 0))
        if len(rows) < self._normals.shape[0]:
            self._normals = self._normals[rows]
        self._transposed_normals = self._normals.T
        forms = [member.ball for member in balls if member.ball is not None]
        chosen = [table.views.placement(member.constraint, layout) for member in balls]
        centers = [form.center[here] for form, (here, _) in zip(forms, chosen, strict=True)]
        self._positions = join_indices(
            np.arange(*at.indices(layout.size)) if isinstance(at, slice) else at for _, at in chosen
        )
        self._ball_of = np.repeat(np.arange(len(balls)), np.array([len(center) for center in centers], int))
        self._centers = join_vectors(centers)
        self._radii = np.array([form.radius for form in forms])
        self._divisors = np.maximum(self._radii, np.array([table.units.get(m.constraint, 1.0) for m in balls]))
        self._weights = np.array([member.constraint.weight for member in balls])
        self._emphasis = np.array([emphasis.get(member.constraint, 1.0) for member in balls])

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
    """Each set by its own `penalty_of`: a large split one on every rank, and any other on its owner."""

    def __init__(
        self,
        table: SetTable,
        constraints: Sequence[Constraint],
        layout: Layout,
        alarms: Alarms,
        penalty_of: PenaltyOf,
        emphasis: Emphasis | None = None,
        gathered: Container[Constraint] = (),
    ) -> None:
        """Without an `emphasis`, no violation is measured. The `gathered` sets go to an owner in any case."""
        views, self._table, self._alarms = table.views, table, alarms
        self._penalty_of, self._emphasis = penalty_of, emphasis
        split = {c: None for c in constraints if views.stays_split(c) and c not in gathered}
        self._split = [(c, views.function(c), views.places(c, layout)) for c in split]
        others = [c for c in constraints if c not in split]
        self._ownership = Ownership([c.entries(layout.extent) for c in others], layout) if others else None
        self._owned = [others[number] for number in self._ownership.owned] if self._ownership else []

    def _pull(self, constraint: Constraint, own_set: ConstraintSet, v: Vector, tally: Tally) -> Vector:
        emphasis = 1.0 if self._emphasis is None else self._emphasis.get(constraint, 1.0)
        try:
            value, gradient = self._penalty_of(constraint, own_set, v)
            is_measured = value and self._emphasis is not None
            violation = self._table.violation(constraint, v, own_set) if is_measured else 0.0
        except Exception as error:
            self._alarms.report_fault(blame(error, constraint))
            return np.zeros(len(v))
        value *= constraint.weight * holders_of(own_set).is_root
        tally.add(emphasis * value, value, violation)
        if emphasis * constraint.weight == 1 and own_set is not constraint.set:
            return gradient
        return np.multiply(gradient, emphasis * constraint.weight, out=None if own_set is constraint.set else gradient)

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        if self._ownership is not None:
            owned = zip(self._owned, self._ownership.collect(part), strict=True)
            total += self._ownership.deliver([self._pull(c, c.set, v, tally) for c, v in owned])
        for constraint, own_set, places in self._split:
            total[places] += self._pull(constraint, own_set, part[places], tally)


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
        balls, others = list[CurvedSet](), list[Constraint]()
        for member in table.curved:
            if member.ball is None or (member.constraint.indices is None and table.views.is_split(member.constraint)):
                others.append(member.constraint)
            else:
                balls.append(member)
        self._kinds: list[EntrywiseResiduals | SummedResiduals | SetwiseResiduals] = []
        if len(table.boxes) or (table.box_sets and table.views.is_distributed):
            self._kinds.append(EntrywiseResiduals(table, layout, emphasis.get(None, 1.0)))
        if balls or len(table.slabs):
            self._kinds.append(SummedResiduals(table, balls, layout, emphasis))
        if others:
            self._kinds.append(SetwiseResiduals(table, others, layout, alarms, penalty_of, emphasis))

    def add_to(self, total: Vector, part: Vector, tally: Tally) -> None:
        """Add this rank's part of the residual to `total`, and its part of the values to `tally`. Collective."""
        for kind in self._kinds:
            kind.add_to(total, part, tally)

    def __call__(self, part: Vector, tally: Tally) -> Vector:
        self.add_to(residual := np.zeros(len(part)), part, tally)
        return residual
