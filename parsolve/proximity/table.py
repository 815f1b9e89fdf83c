"""The sets of one space, stacked by kind so that any number of them costs no Python loop."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Array, Indices, Sparse, Vector, join_indices, join_vectors, narrowed
from parsolve.chunked import CHUNK_LENGTH, cached_runs
from parsolve.parallel.partition import Layout, Slices, balance_sets
from parsolve.parallel.team import Team
from parsolve.problem import Constraint
from parsolve.proximity.views import Views, size_of
from parsolve.sets.base import BallForm, BoxForm, ConstraintSet, SlabsForm, Unit


@dataclass(frozen=True)
class Inequalities:
    """lower <= value <= upper, where each value is a row of some linear map and adds ½ weight·excess² to p."""

    rows: Indices
    lower: Vector
    upper: Vector
    weight: Vector
    slots: Indices
    """Where each stands among a certificate's multipliers."""
    unit: Vector
    """A violation is the excess over max(unit, |bound|)."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Array | slice) -> "Inequalities":
        return Inequalities(*(part[chosen] for part in vars(self).values()))

    def runs(self) -> Iterator["Inequalities"]:
        """So that work on very many takes little memory."""
        return map(self.take, cached_runs(len(self)))

    def dealt(self, team: Team) -> "Inequalities":
        return self.take(slice(len(self) * team.rank // team.size, len(self) * (team.rank + 1) // team.size))

    def excess(self, values: Vector) -> tuple[Vector, float]:
        """How far each value is beyond its bounds, and the largest relative violation."""
        nearest = np.minimum(np.maximum(values, self.lower), self.upper)
        excess = values - nearest
        return excess, float(np.max(np.abs(excess) / np.maximum(np.abs(nearest), self.unit), initial=0.0))


class CurvedSet(NamedTuple):
    """A set that is not a list of inequalities."""

    constraint: Constraint
    ball: BallForm | None
    slot: int
    """Among a certificate's multipliers, that of its penalty. The next is that of its surrogate."""


@dataclass(frozen=True)
class SetTable:
    """Multipliers go to box entries, then slabs, then curved sets, each in the order of the problem.

    In the distributed layout a rank has only the box entries that it holds, and their multipliers. It has all slabs
    and curved sets, with its own columns of the normals. A vector that a method takes is laid out as `views` says.
    """

    views: Views
    boxes: Inequalities
    """Their rows are entries of the space."""
    slabs: Inequalities
    """Their rows are rows of `normals`."""
    normals: Sparse
    """Their columns are places in a vector."""
    curved: tuple[CurvedSet, ...]
    end_slot: int
    slots: Mapping[Constraint, slice]
    """Each set's own multipliers."""
    box_sets: frozenset[Constraint]
    """Even those of which this rank has no entry."""
    units: Mapping[Constraint, Unit] = field(default_factory=dict)
    """Empty where all are 1."""

    @property
    def extent(self) -> int:
        return self.views.layout.extent

    def violation(self, constraint: Constraint, v: Vector, stand_in: ConstraintSet | None = None) -> float:
        own_set = stand_in or constraint.set
        return own_set.violation(v, self.units[constraint]) if self.units else own_set.violation(v)

    def dealt(self, team: Team) -> "SetTable":
        """This rank's part of the work on x. Where x is distributed, each entry already has its rank."""
        if self.views.is_distributed:
            return self
        owners = balance_sets([size_of(member.constraint, self.extent) for member in self.curved], team.size)
        owned = tuple(member for member, owner in zip(self.curved, owners, strict=True) if owner == team.rank)
        return replace(self, boxes=self.boxes.dealt(team), slabs=self.slabs.dealt(team), curved=owned)

    def without(self, boxes: bool, slabs: bool) -> "SetTable":
        return replace(
            self,
            boxes=self.boxes.take(slice(0 if boxes else None)),
            box_sets=frozenset() if boxes else self.box_sets,
            slabs=self.slabs.take(slice(0 if slabs else None)),
        )

    def is_empty(self) -> bool:
        return not (self.box_sets or len(self.slabs) or self.curved)

    @property
    def layout(self) -> Layout:
        return self.views.layout

    @property
    def holders(self) -> Team:
        return self.views.holders

    def entries(self) -> Indices:
        """Of the entries that the sets look at, those that this rank has, with repeats."""
        in_slabs = self.normals[self.slabs.rows].indices if len(self.slabs) else np.empty(0, np.int64)
        curved = (self.views.own_entries(member.constraint) for member in self.curved)
        return join_indices([self.boxes.rows, self.layout.entries_at(in_slabs), *curved])

    def boxes_on(self, layout: Layout) -> Inequalities:
        """Those whose entries this rank has in a layout of the space, with their places in it as their rows."""
        if self.views.is_distributed:
            return replace(self.boxes, rows=layout.places(self.boxes.rows))
        here, places = layout.locate(self.boxes.rows)
        return replace(self.boxes if len(here) == len(self.boxes) else self.boxes.take(here), rows=places)

    def normals_on(self, layout: Layout) -> Sparse:
        """The columns of the normals at the entries that this rank has in another layout of the space."""
        return self.normals if layout.size == self.layout.size else self.normals[:, self.layout.places(layout.held)]

    def whole_normals(self) -> Sparse:
        """Of the space of x. Collective."""
        if self.holders.size == 1:
            return self.normals
        return sp.csr_array(sp.hstack(self.holders.allgather(self.normals), format="csr"))

    def at_boxes(self, vector: Vector) -> Vector:
        return vector[self.layout.places(self.boxes.rows)]

    def products(self, normals: Sparse, vector: Vector) -> Vector:
        """With rows like the slabs' normals. Collective."""
        return self.holders.sum(normals @ vector) if normals.shape[0] else np.empty(0)

    def deepest_overlap(self) -> float:
        """The most weight that any one entry carries. Collective."""
        weights = np.bincount(self.layout.places(self.boxes.rows), self.boxes.weight, self.layout.size).astype(float)
        if len(self.slabs):
            sizes = abs(self.normals)
            weights += sizes.T @ (self.slabs.weight * self.products(sizes, np.ones(self.layout.size)))
        for constraint, _, _ in self.curved:
            weights[self.views.places(constraint)] += constraint.weight
        return self.holders.largest(weights, 0.0)

    def mean_over(self, constraint: Constraint, vector: Vector) -> float:
        """Collective."""
        return self.holders.mean(vector[self.views.places(constraint)])

    def mean_stiffness(self, squares: Vector) -> float | None:
        """Of weight·‖row‖² over the inequalities, if there are any, where the entries' rows have these squares."""
        slabs = self.slabs.weight * self.products(self.normals.multiply(self.normals), squares)
        rows = np.append(self.boxes.weight * self.at_boxes(squares), slabs if self.holders.is_root else [])
        return self.holders.mean(rows) if self.holders.any(len(rows)) else None

    def whole_slots(self, first: int) -> tuple[Indices, int]:
        """Where this rank's multipliers stand among all ranks', if those start at `first`; and where those end."""
        places = []
        for constraint, slots in self.slots.items():
            count, is_box = slots.stop - slots.start, constraint in self.box_sets
            places.append(first + (self.views.own_positions(constraint) if is_box else np.arange(count)))
            count = size_of(constraint, self.extent) if is_box else count
            first += count
        return join_indices(places), first

    def fill_multipliers(self, vector: Vector, multipliers: Vector) -> None:
        """Enter the multipliers whose sum is the gradient of p at `vector`. Collective."""
        of_slabs = [(self.slabs, self.products(self.normals, vector)[self.slabs.rows])]
        for part, values in chain(of_slabs, ((run, vector[self.layout.places(run.rows)]) for run in self.boxes.runs())):
            multipliers[part.slots] = part.weight * part.excess(values)[0]
        for member in self.curved:
            multipliers[member.slot] = member.constraint.weight


def _joined(parts: list[Vector]) -> Vector:
    """A single long set needs no copy of its bounds, and none at all of one that is a number."""
    return parts[0] if len(parts) == 1 and len(parts[0]) > CHUNK_LENGTH else join_vectors(parts)


def _stack(members: list[tuple[Constraint, BoxForm | SlabsForm]], rows: Indices, first_slot: int) -> Inequalities:
    weights, counts = np.array([c.weight for c, _ in members], float), [len(form.lower) for _, form in members]
    slots, is_long = np.arange(first_slot, first_slot + len(rows)), len(rows) > CHUNK_LENGTH
    return Inequalities(
        narrowed(rows) if is_long else rows,
        _joined([form.lower for _, form in members]),
        _joined([form.upper for _, form in members]),
        np.broadcast_to(weights[0], len(rows)) if is_long and np.ptp(weights) == 0 else np.repeat(weights, counts or 0),
        narrowed(slots) if is_long else slots,
        _joined([np.broadcast_to(1.0, len(rows))]),
    )


def _stack_normals(members: list[tuple[Constraint, SlabsForm]], views: Views) -> Sparse:
    own, columns = [], []
    for constraint, form in members:
        here, places = views.placement(constraint)
        is_whole = views.is_split(constraint) or views.layout.size == views.layout.extent
        own.append(form.normals if is_whole else form.normals[:, here])
        columns.append(own[-1].indices + (places.start or 0) if isinstance(places, slice) else places[own[-1].indices])
    lengths, values = join_indices(np.diff(rows.indptr) for rows in own), join_vectors(rows.data for rows in own)
    shape = len(lengths), views.layout.size
    starts = np.append(0, np.cumsum(lengths))
    normals = sp.csr_array((values, narrowed(join_indices(columns)), narrowed(starts)), shape=shape)
    normals.sum_duplicates()
    return normals


def squared_row_norms(matrix: Sparse) -> Vector:
    return np.asarray(matrix.multiply(matrix).sum(axis=1), float).ravel()


def stack_sets(constraints: Sequence[Constraint], space: Views | int, first_slot: int = 0) -> SetTable:
    """A number stands for whole vectors of that length. Collective."""
    views = space if isinstance(space, Views) else Views(Slices.whole(space))
    formed = [(c, views.form(c)) for c in constraints]
    in_slabs: list = [(c, form) for c, form in formed if isinstance(form, SlabsForm)]
    others = [(c, form) for c, form in formed if form is None or isinstance(form, BallForm)]
    in_boxes: list = []
    rows = []
    for c, form in formed:
        if isinstance(form, BoxForm):
            here = views.placement(c)[0]
            in_boxes.append((c, BoxForm(form.lower[here], form.upper[here])))
            rows.append(views.own_entries(c))

    boxes = _stack(in_boxes, join_indices(rows), first_slot)
    normals = _stack_normals(in_slabs, views)
    squares = views.holders.sum(squared_row_norms(normals)) if in_slabs else np.empty(0)
    inverse_norms = 1 / np.where(squares > 0, squares, np.inf)  # a zero row is always met
    slabs = _stack(in_slabs, np.arange(normals.shape[0]), first_slot + len(boxes))
    slabs = replace(slabs, weight=slabs.weight * inverse_norms)
    first_curved = first_slot + len(boxes) + len(slabs)
    curved = tuple(CurvedSet(c, ball, first_curved + 2 * number) for number, (c, ball) in enumerate(others))
    slots, end = {}, first_slot
    for c, count in [(c, len(form.lower)) for c, form in in_boxes + in_slabs] + [(c, 2) for c, _ in others]:
        slots[c], end = slice(end, end + count), end + count
    return SetTable(views, boxes, slabs, normals, curved, end, slots, frozenset(c for c, _ in in_boxes))
