"""The Lagrangian of one priority: its terms, and where each keeps its multipliers in one long vector."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parsolve.arrays import Indices, Vector, join_indices
from parsolve.objectives.base import Term
from parsolve.objectives.indicators import InequalityIndicator, indicator
from parsolve.objectives.penalty import SquaredExcess
from parsolve.parallel.split_arrays import SplitArray, take_part
from parsolve.parallel.team import refuse
from parsolve.problem import Constraint, Objective, Space, objective_terms, priorities
from parsolve.proximity.instance import Instance
from parsolve.proximity.table import SetTable, squared_row_norms
from parsolve.proximity.views import kind_of_form, size_of
from parsolve.result import ObjectiveBound
from parsolve.sets.base import BoxForm, SlabsForm

MISMATCH = "the certificate belongs to a problem with other sets, terms or sizes"


class Placed(NamedTuple):
    """`weight` times a term, on some entries of x or of Ax."""

    term: Term
    space: Space
    entries: Indices
    slots: slice
    weight: float = 1.0
    source: Constraint | Objective | None = None
    """None for stacked inequalities."""
    is_split: bool = False
    """Whether the term takes only this rank's entries."""
    is_of_slabs: bool = False

    @property
    def has_own_multipliers(self) -> bool:
        """Whether no other rank has the same."""
        return self.is_split and not self.is_of_slabs


def _is_linear(constraint: Constraint, extent: int) -> bool:
    return isinstance(kind_of_form(constraint, extent), BoxForm | SlabsForm)


class Block:
    """The limits, or the terms of one priority. Their multipliers are those of `linear`, then those of `curved`."""

    def __init__(self, linear: Instance, is_penalty: bool, first_slot: int) -> None:
        self.linear = linear
        """The linear limits, or the `penalty` terms as weighted boxes."""
        self.is_penalty = is_penalty
        self.curved: list[Placed] = []
        self.first_slot, self.end_slot = first_slot, first_slot + linear.Q.end_slot

    @classmethod
    def of_limits(cls, instance: Instance) -> "Block":
        """An Ω that is not a box counts as one more set on x."""
        problem = instance.problem
        C = problem.C if problem.omega is None or instance.omega.is_box else (*problem.C, problem.omega)
        sets: list[tuple[Space, Sequence[Constraint], int]] = [
            ("C", C, instance.columns),
            ("Q", problem.Q, instance.rows),
        ]
        curved = [(space, c) for space, members, extent in sets for c in members if not _is_linear(c, extent)]
        linear = ([c for c in members if (space, c) not in curved] for space, members, _ in sets)
        block = cls(instance.with_sets(*linear), False, 0)
        for space, constraint in curved:
            block._add(indicator(instance.views(space).function(constraint)), space, constraint, 1.0)
        return block

    @classmethod
    def of_terms(cls, instance: Instance, terms: Sequence[Objective], first_slot: int) -> "Block":
        boxes: dict[Space, list[Constraint]] = {"C": [], "Q": []}
        for term in terms:
            if isinstance(term.criterion, SquaredExcess):
                size = size_of(term, instance.extent(term.space))
                boxes[term.space].append(
                    Constraint(term.criterion.box, weight=2 * term.weight / size).moved_to(term.indices)
                )
        block = cls(instance.with_sets(boxes["C"], boxes["Q"]), True, first_slot)
        for term in terms:
            if not isinstance(term.criterion, SquaredExcess):
                block._add(instance.views(term.space).function(term), term.space, term, term.weight)
        return block

    def _add(self, term: Term, space: Space, source: Constraint | Objective, weight: float) -> None:
        views = self.linear.views(space)
        is_split = views.is_split(source)
        entries = views.own_entries(source) if is_split else source.entries(views.layout.extent)
        self.linear.note_gathered([] if is_split else [source])
        slots = slice(self.end_slot, self.end_slot + term.multiplier_count(len(entries)))
        self.curved.append(Placed(term, space, entries, slots, weight, source, is_split))
        self.end_slot = slots.stop

    def stacked(self, table: SetTable, space: Space) -> Iterator[Placed]:
        """A table of `linear`, or what is left of one, as a term for its boxes and one for its slabs. Collective."""
        for part in [table.boxes] * bool(table.box_sets) + [table.slabs] * bool(len(table.slabs)):
            term, entries = InequalityIndicator(part.lower, part.upper, holders=table.holders), part.rows
            term.weight = part.weight if self.is_penalty else None
            if part is table.slabs:
                places, squares = np.unique(table.normals.indices), table.holders.sum(squared_row_norms(table.normals))
                entries, term.normals = table.layout.entries_at(places.astype(np.int64)), table.normals[:, places]
                term.squared_norms = np.where(squares > 0, squares, 1.0)
            first = self.first_slot + int(part.slots[:1].sum())
            slots, is_split = slice(first, first + len(part)), table.views.is_distributed
            yield Placed(term, space, entries, slots, is_split=is_split, is_of_slabs=part is table.slabs)

    def whole_slots(self, first: int) -> tuple[Indices, int]:
        """Where this rank's multipliers stand among all ranks', if those start at `first`; and where those end."""
        own, count = self.linear.whole_slots()
        places, first = [first + own], first + count
        for placed in self.curved:
            own = np.arange(count := placed.slots.stop - placed.slots.start)
            if placed.is_split and placed.source is not None:
                views, rows = self.linear.views(placed.space), placed.term.multiplier_count(1)
                size, here = size_of(placed.source, views.layout.extent), views.own_positions(placed.source)
                own, count = (size * np.arange(rows)[:, None] + here).ravel(), rows * size
            places.append(first + own)
            first += count
        return join_indices(places), first

    @cached_property
    def all_terms(self) -> list[Placed]:
        return [*self.stacked(self.linear.C, "C"), *self.stacked(self.linear.Q, "Q"), *self.curved]


class Lagrangian:
    """The objective, plus λ_j·(held priority j - its level), plus the limits. Building one is collective.

    The multipliers are those of the limits, of each priority in turn, and then the λ_j.
    """

    def __init__(self, instance: Instance, levels: Vector) -> None:
        self.instance, self.levels = instance, levels
        terms = objective_terms(instance.problem)
        self.groups = [[terms[n] for n in numbers] for numbers in priorities(instance.problem)[: len(levels) + 1]]
        blocks = [Block.of_limits(instance)]
        for group in self.groups:
            blocks.append(Block.of_terms(instance, group, blocks[-1].end_slot))
        self._blocks = blocks
        self.limits, *self.held, self.objective = blocks
        self.size = self.objective.end_slot + len(levels)
        self.held_slots = slice(self.objective.end_slot, self.size)
        omega = instance.problem.omega
        convex_terms = all(term.criterion.convex for group in self.groups for term in group)
        self.convex = instance.convex and convex_terms and (omega is None or omega.set.convex)

    def sum_multipliers(self, multipliers: Vector) -> Vector:
        """From those that each rank has entered for what it owns, in place. Collective."""
        team = self.instance.team
        if not self.instance.vectors.is_distributed:
            return team.sum(multipliers)
        spans = [placed.slots for block in self._blocks for placed in block.all_terms if not placed.has_own_multipliers]
        shared = join_indices(np.arange(span.start, span.stop) for span in [*spans, self.held_slots])
        multipliers[shared] = team.sum(multipliers[shared])
        return multipliers

    def _whole_slots(self) -> tuple[Indices, int]:
        places, end = [], 0
        for block in self._blocks:
            own, end = block.whole_slots(end)
            places.append(own)
        return join_indices([*places, end + np.arange(len(self.levels))]), end + len(self.levels)

    def saved_multipliers(self, multipliers: Vector) -> Any:
        """As `VectorSpace.saved`. Files have the same multipliers in either layout."""
        is_distributed = self.instance.vectors.is_distributed
        return SplitArray(multipliers, *self._whole_slots(), self.instance.team) if is_distributed else multipliers

    def own_multipliers(self, whole: Any) -> Vector:
        """This rank's part of saved multipliers. Collective."""
        positions, count = self._whole_slots()
        if whole.shape != (count,):
            raise refuse(MISMATCH)
        return take_part(whole, positions, self.instance.team)

    def saved_bound(self, bound: ObjectiveBound) -> ObjectiveBound:
        """As a file or a result has it. Collective."""
        multipliers = bound.multipliers
        if self.instance.team.any(len(multipliers) > 0):
            multipliers = self.saved_multipliers(multipliers)
        return replace(bound, point=self.instance.vectors.saved(bound.point), multipliers=multipliers)

    def own_bound(self, bound: ObjectiveBound) -> ObjectiveBound:
        """This rank's part of a saved one. Collective."""
        if bound.point.shape != (self.instance.columns,):
            raise refuse(MISMATCH)
        multipliers = np.empty(0) if bound.multipliers.shape == (0,) else self.own_multipliers(bound.multipliers)
        return replace(bound, point=self.instance.vectors.part(bound.point), multipliers=multipliers)
