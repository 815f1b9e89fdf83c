"""A set, or a term of an objective, that needs only sums can work on each rank's own entries."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from parsolve.arrays import Indices, Vector
from parsolve.chunked import ChunkedArray
from parsolve.holders import ALONE, Holders


def _uncut(grid: Any) -> Any:
    return grid


class Part(NamedTuple):
    """A rank's entries, among all those that a set or a term applies to."""

    here: slice | Indices
    """Their positions, ascending."""
    whole_size: int
    holders: Holders = ALONE
    cut_grid: Callable[[Any], Any] = _uncut
    """Gives the part of a `Grid` that has these points."""

    def positions(self) -> Indices:
        return np.arange(*self.here.indices(self.whole_size)) if isinstance(self.here, slice) else self.here


class Splittable:
    """Once split, it takes and gives this rank's entries, its numbers are those of the whole, and it is collective."""

    _entry_keys: ClassVar[tuple[str, ...] | None] = None
    """The attributes that may have a number for each entry. None if it needs all of its entries in one place."""
    _holders: Holders = ALONE
    _part: Part | None = None

    def _with_keys(self, change: Callable[[Any], Any]) -> Self:
        """A copy in which each key that has a number for each entry is replaced by `change` of it."""
        own, keys = copy.copy(self), {key: getattr(self, key) for key in self._entry_keys or ()}
        distinct = {id(values): values for values in keys.values() if np.ndim(values)}  # a point's bounds are one
        changed = {identity: change(values) for identity, values in distinct.items()}
        vars(own).update({key: changed.get(id(values), values) for key, values in keys.items()})
        return own

    def _split(self, part: Part) -> Self:
        own = self._with_keys(lambda values: values[part.here])
        own._holders, own._part = part.holders, part
        return own

    def _each_entry(self, values: Any, size: int) -> Vector:
        """From one number, or one for each. Only the solver sees a split one, so it takes no copy of a long vector."""
        if self._part is None:
            return np.full(size, values, dtype=float)
        return values if np.ndim(values) else np.broadcast_to(values, size)

    def _whole_size(self, own_size: int) -> int:
        return own_size if self._part is None else self._part.whole_size


def entry_keys(kind: type) -> tuple[str, ...] | None:
    """None if the kind cannot be split, as a user's cannot: a subclass may do anything with its entries."""
    return getattr(kind, "_entry_keys", None) if kind.__module__.startswith("parsolve.") else None


def chunked_keys(function: Any) -> list[ChunkedArray]:
    values = (getattr(function, key) for key in entry_keys(type(function)) or ())
    return [value for value in values if isinstance(value, ChunkedArray)]


def with_keys(function: Any, change: Callable[[Any], Any]) -> Any:
    return function._with_keys(change)


def split(function: Any, part: Part) -> Any:
    return function._split(part)


def holders_of(function: Splittable) -> Holders:
    return function._holders
