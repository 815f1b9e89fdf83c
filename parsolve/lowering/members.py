"""The sets and the terms of a problem as one list, each with the space that it acts in."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from parsolve.errors import InputError
from parsolve.problem import Constraint, Objective, Problem, operators, placements

X = -1
"""The space of x. Each other space has the number of the block that maps into it, and that of Ax is 0."""


@dataclass(frozen=True)
class Member:
    place: str
    """How a message names it."""
    role: str
    """One of "C", "Q", "omega" and "objective"."""
    placed: Any
    """Its Constraint or Objective."""
    space: int

    @property
    def function(self) -> Any:
        """Its set or its criterion."""
        return self.placed.function_of_entries

    def with_function(self, function: Any) -> "Member":
        placed = copy.copy(self.placed)
        setattr(placed, "set" if isinstance(placed, Constraint) else "criterion", function)
        return Member(self.place, self.role, placed, self.space)

    def at(self, indices: Any) -> "Member":
        return Member(self.place, self.role, self.placed.moved_to(indices), self.space)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place}: {error}") from None


def members_of(problem: Problem) -> list[Member]:
    spaces = {id(operator): number for number, operator in enumerate([problem.A, *operators(problem)])}
    return [
        Member(
            place,
            role,
            placed,
            spaces[id(placed.operator)] if placed.operator is not None else X if space == "C" else 0,
        )
        for place, role, space, placed in placements(problem)
    ]


def reassembled(problem: Problem, A: Any, members: Sequence[Member], notes: Sequence[str]) -> Problem:
    """The problem with another matrix and these members. A C set that has an operator is now a Q set."""
    sets = [member for member in members if member.role in ("C", "Q")]
    terms = tuple(member.placed for member in members if member.role == "objective")
    lowered = copy.copy(problem)
    lowered.A, lowered.notes = A, (*problem.notes, *notes)
    lowered.C = tuple(member.placed for member in sets if member.space == X)
    lowered.Q = tuple(member.placed for member in sets if member.space != X)
    lowered.omega = next((member.placed for member in members if member.role == "omega"), None)
    lowered.objective = terms[0] if isinstance(problem.objective, Objective) else terms or None
    lowered.x_shape = lowered.Ax_shape = lowered.x_dtype = None
    return lowered
