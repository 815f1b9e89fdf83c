"""Where the bounds of single entries have to move, for sets that have a bound for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.data.holders import ALONE, Holders
from parsolve.functions.keys import Numbers
from parsolve.sets.base import Limit

RELATIONS = ("<=", ">=", "==")
PARTS = (" (real part)", " (imaginary part)")


class EntryLimit(Limit):
    """The limit on one entry of a set, or on one row of a polyhedron."""

    entry: int

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"entry": self.entry}


@dataclass(frozen=True, eq=False, repr=False)
class EntryMoves(Sequence[Limit]):
    """Limits that are kept as arrays, since there may be millions."""

    noun: str
    entries: Indices
    relations: Array
    """Places in RELATIONS."""
    bounds: Vector
    achieved: Vector
    parts: Array | None = None
    """For complex entries, places in PARTS."""

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[number] for number in range(len(self))[place]]
        entry, part = int(self.entries[place]), "" if self.parts is None else PARTS[self.parts[place]]
        figures = float(self.bounds[place]), float(self.achieved[place])
        limit = EntryLimit(f"{self.noun} {entry}{part}", RELATIONS[self.relations[place]], *figures)
        limit.entry = entry
        return limit

    def __iter__(self) -> Iterator[Limit]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} moves, from {self[:3]}>"

    def renumbered(self, kept: Indices | None, in_pairs: bool) -> "EntryMoves":
        """For the set of which this one has the `kept` entries, each as two real numbers if `in_pairs`."""
        entries, parts = np.divmod(self.entries, 2) if in_pairs else (self.entries, None)
        return replace(self, entries=entries if kept is None else kept[entries], parts=parts)


def moves_together(lower: Numbers, upper: Numbers, size: int, holders: Holders = ALONE) -> bool:
    """Whether one move for each side serves all entries."""
    extremes = [np.max(sign * bound, initial=-np.inf) for bound in (lower, upper) for sign in (1, -1)]
    most_lower, least_lower, most_upper, least_upper = holders.max(np.array(extremes)) * (1, -1, 1, -1)
    return size == 1 or bool(least_lower == most_lower != most_upper == least_upper)


def entry_moves(noun: str, entries: Indices, values: Vector, lower: Numbers, upper: Numbers) -> EntryMoves:
    """A move for each of these entries that is out of its bounds, the largest violation first."""
    nearest = np.clip(values, lower, upper)
    missed = np.flatnonzero(values != nearest)
    violations = np.abs(values - nearest)[missed] / np.maximum(1.0, np.abs(nearest[missed]))
    missed = missed[np.lexsort((entries[missed], -violations))]
    relations = np.where(np.equal(lower, upper), 2, values < nearest).astype(np.int8)
    return EntryMoves(noun, entries[missed], relations[missed], nearest[missed], values[missed])
