"""A problem laid over its distributed matrix."""

import copy
import gc
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from parsolve.arrays import Indices, Vector
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.matrix import DistributedMatrix
from parsolve.parallel.ownership import AtHand, Ownership
from parsolve.parallel.partition import Layout, balance_sets
from parsolve.parallel.split_arrays import SplitArray, take_part
from parsolve.problem import Constraint, Objective, Problem, Space
from parsolve.proximity.omega import Omega
from parsolve.proximity.table import SetTable, stack_sets
from parsolve.proximity.units import Units
from parsolve.proximity.views import Views, size_of

T = TypeVar("T")

MOST_NAMED = 5


def views_of(matrix: DistributedMatrix) -> tuple[Views, Views]:
    """Of the sets on x, and of those on Ax."""
    vectors = matrix.vectors
    return Views(vectors.layout, vectors.is_distributed), Views(matrix.image_layout, vectors.is_distributed)


class Instance:
    def __init__(
        self, problem: Problem, matrix: DistributedMatrix, alarms: Alarms, whole: "Instance | None" = None
    ) -> None:
        """Collective. `whole` is the instance whose sets these replace."""
        self.problem = problem
        self.matrix = matrix
        self.team = matrix.team
        self.alarms = alarms
        self.rows, self.columns = matrix.shape
        self.vectors = vectors = matrix.vectors
        self.image_size = matrix.image_layout.size
        self.ranks, self.clock = self.team.size, self.team.clock
        on_x, on_Ax = (whole.C.views, whole.Q.views) if whole else views_of(matrix)
        with self.team.together(communicates=True):
            self.omega: Omega = whole.omega if whole else Omega(problem.omega, vectors, alarms, on_x)
            C = stack_sets(problem.C, on_x)
            Q = stack_sets(problem.Q, on_Ax, C.end_slot)
        self.is_hurried = False
        """Whether the run must end so soon that p may be measured from below."""
        self.notes: list[str] = whole.notes if whole else []
        """What the layout has made a method gather or skip."""
        self.units: Units = whole.units if whole else Units(matrix, problem.omega, C, Q)
        self.C: SetTable = self.units.apply(C, "C")
        self.Q: SetTable = self.units.apply(Q, "Q")
        self.refuted: set[Constraint] = whole.refuted if whole else set()
        """Users' sets that were given as convex, and have been found not to be."""

    def with_sets(self, C: Sequence[Constraint], Q: Sequence[Constraint]) -> "Instance":
        """Other sets on the same loaded rows, with the same Ω and the same scale. Collective."""
        problem = copy.copy(self.problem)
        problem.C, problem.Q = tuple(C), tuple(Q)
        return Instance(problem, self.matrix, self.alarms, self)

    @property
    def members(self) -> tuple[Constraint, ...]:
        """C, Q and Ω."""
        return self.problem.C + self.problem.Q + ((self.problem.omega,) if self.problem.omega else ())

    @property
    def slot_count(self) -> int:
        """Of the multipliers that this rank has."""
        return self.Q.end_slot

    def zeros(self) -> dict[Space, Vector]:
        """A vector like x, and an image."""
        return {"C": self.vectors.zeros(), "Q": np.zeros(self.image_size)}

    def reclaim_memory(self) -> None:
        """After a search is dropped. It has cycles, and its long vectors should be gone before the next work."""
        if self.vectors.is_long:
            gc.collect()

    def extent(self, space: Space) -> int:
        return self.columns if space == "C" else self.rows

    def views(self, space: Space) -> Views:
        return (self.C if space == "C" else self.Q).views

    def views_for(self, member: Constraint) -> Views:
        return self.views("Q" if member in self.Q.slots else "C")

    def pulled_back(self, on_x: Vector, image: Vector) -> Vector:
        """on_x + Aᵀ·image. Collective."""
        if not self.team.any(bool(image.any())):
            return on_x
        return on_x + self.matrix.transposed_product(self.matrix.own_rows(image))

    @cached_property
    def slots(self) -> dict[Constraint, slice]:
        return {**self.C.slots, **self.Q.slots}

    def is_convex(self, constraint: Constraint) -> bool:
        return constraint.set.convex and constraint not in self.refuted

    @cached_property
    def _given_as_convex(self) -> bool:
        return all(member.constraint.set.convex for member in self.C.curved + self.Q.curved)

    @property
    def convex(self) -> bool:
        return self._given_as_convex and not (self.refuted and self.refuted.intersection(self.members))

    @cached_property
    def has_exact_proximity(self) -> bool:
        """Whether p can be computed, and not just bounded from below."""
        return all(c.set.has_projection and not c.set.has_surrogate for c, _, _ in self.C.curved + self.Q.curved)

    def omega_violation(self, x: Vector) -> float:
        """Collective. Ω is usually met exactly, and then its unit need not be found."""
        omega = self.problem.omega
        if omega is None or not self.team.any(self.omega.violation(x) > 0):
            return 0.0
        table = self.units.omega
        self.alarms.synchronize()
        view = table.views(omega, x)
        return self.settle(lambda: table.violation(omega, view.entries, view.set))

    def work_out(self, work: Callable[[], T]) -> T:
        """Vectors from views of the sets. With whole vectors, one rank does the work for all."""
        if not self.vectors.is_distributed:
            return self.team.on_root(work)
        with self.team.together(communicates=True):
            return work()

    def settle(self, work: Callable[[], T]) -> T:
        """As `work_out`, for figures that must be the same on all ranks."""
        figures = self.work_out(work)
        return self.team.broadcast(figures) if self.vectors.is_distributed else figures

    def dealt(self, table: SetTable) -> SetTable:
        """Of some sets on x, this rank's part of the work."""
        return table.dealt(self.team)

    def dealt_sets(self, sets: Sequence[Constraint]) -> list[Constraint]:
        """The sets on x that this rank works on: its part of them, or all if it has only a slice of x."""
        owners = balance_sets([size_of(c, self.columns) for c in sets], self.team.size)
        return [
            c for c, rank in zip(sets, owners, strict=True) if rank == self.team.rank or self.vectors.is_distributed
        ]

    def ownership(self, entries: Sequence[Indices], layout: Layout, are_split: bool) -> Ownership | AtHand:
        """Split terms are every rank's, with its own entries. Others are dealt out. Collective."""
        if are_split:
            return AtHand(entries, list(range(len(entries))), layout)
        if layout.team is self.team:
            return Ownership(entries, layout)
        owners = balance_sets([len(indices) for indices in entries], self.team.size)
        return AtHand(entries, np.flatnonzero(owners == self.team.rank).tolist(), layout)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def note_gathered(self, sources: Iterable[Constraint | Objective]) -> None:
        """Say that these are held whole, if x is split among several ranks."""
        if (names := [repr(source.name) for source in sources]) and self.vectors.holders.size > 1:
            more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
            self.note(f"x was distributed, but the entries of {', '.join(names[:MOST_NAMED])}{more} were gathered.")

    def residual_multipliers(self, x: Vector) -> Vector:
        """The weighted residuals at x, as a certificate's multipliers. Collective."""
        multipliers = np.zeros(self.slot_count)
        self.C.fill_multipliers(x, multipliers)
        self.Q.fill_multipliers(self.matrix.image(x), multipliers)
        return multipliers

    def sum_multipliers(self, multipliers: Vector) -> Vector:
        """From those that each rank has entered for its own rows, in place. Collective."""
        if not self.vectors.is_distributed:
            return self.team.sum(multipliers)
        shared = np.append(self.C.slabs.slots, self.Q.slabs.slots)
        multipliers[shared] = self.team.sum(multipliers[shared])
        return multipliers

    def whole_slots(self) -> tuple[Indices, int]:
        """Where this rank's multipliers stand among all ranks', and how many those are."""
        on_x, end = self.C.whole_slots(0)
        on_Ax, end = self.Q.whole_slots(end)
        return np.append(on_x, on_Ax), end

    def saved_multipliers(self, multipliers: Vector) -> Any:
        """As `VectorSpace.saved`. Files have the same multipliers in either layout."""
        return SplitArray(multipliers, *self.whole_slots(), self.team) if self.vectors.is_distributed else multipliers

    def own_multipliers(self, whole: Any) -> Vector | None:
        """This rank's part of saved multipliers, or None if they are not of these sets. Collective."""
        positions, count = self.whole_slots()
        return take_part(whole, positions, self.team) if whole.shape == (count,) else None
