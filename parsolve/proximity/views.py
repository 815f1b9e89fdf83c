"""How a rank gets at the entries of one set or term, when a vector may be split."""

from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from parsolve.arrays import Indices, Vector
from parsolve.chunked import FEW_ENTRIES, count_of
from parsolve.holders import Holders
from parsolve.parallel.partition import Layout, Slices
from parsolve.problem import Constraint, Objective
from parsolve.sets.base import ConstraintSet, Form
from parsolve.sets.differences import Grid
from parsolve.sets.splitting import Part, entry_keys, holders_of, split

Source = Constraint | Objective


class SetView(NamedTuple):
    """A set and the entries that it takes: a split set takes this rank's, and any other takes all, on every rank."""

    set: ConstraintSet
    entries: Vector

    @property
    def holders(self) -> Holders:
        return holders_of(self.set)


def size_of(source: Source, extent: int) -> int:
    return extent if source.indices is None else len(source.indices)


def kind_of_form(constraint: Constraint, extent: int) -> Form | None:
    """A form of the set's own type and number of slabs. Where the set can be split, it has no entries. Collective."""
    if entry_keys(type(constraint.set)) is None:
        return constraint.set.form(size_of(constraint, extent))
    return split(constraint.set, Part(slice(0, 0), size_of(constraint, extent))).form(0)


def _halo_grid(slices: Slices, whole: Grid) -> Grid:
    from parsolve.parallel.halo_grid import HaloGrid  # it loads Numba

    return HaloGrid(whole, slices)


class Views:
    """Of the sets on one space. `layout` is that of the vectors given, which are whole in the replicated layout.

    Every method may be collective. A source's part is worked out once, as it may come from other ranks.
    """

    def __init__(self, layout: Layout, is_distributed: bool = False) -> None:
        self.layout, self.is_distributed = layout, is_distributed
        self.holders = layout.team
        self._parts: WeakKeyDictionary[Source, tuple[Any, Any, Any]] = WeakKeyDictionary()

    def is_split(self, source: Source) -> bool:
        if not self.is_distributed or entry_keys(type(source.function_of_entries)) is None:
            return False
        needs_halo = hasattr(source.function_of_entries, "grid")
        return not needs_halo or (source.indices is None and isinstance(self.layout, Slices))

    def stays_split(self, source: Source) -> bool:
        """In a step too. The entries of a small set go to its owner, along with all other such sets'."""
        return self.is_split(source) and (source.indices is None or len(source.indices) > FEW_ENTRIES)

    def _part(self, source: Source) -> tuple[Any, Any, Any]:
        """The split function, and where its entries stand in this rank's part and among all of the source's."""
        if source not in self._parts:
            layout = self.layout
            here, places = layout.select(source.indices)
            part = Part(here, size_of(source, layout.extent), self.holders, partial(_halo_grid, layout))  # type: ignore[arg-type]
            self._parts[source] = split(source.function_of_entries, part), places, here
        return self._parts[source]

    def function(self, source: Source) -> Any:
        """Its set or its criterion, split if it can be."""
        return self._part(source)[0] if self.is_split(source) else source.function_of_entries

    def size(self, source: Source) -> int:
        """How many entries `function` takes."""
        if not self.is_split(source):
            return size_of(source, self.layout.extent)
        return self.layout.size if source.indices is None else count_of(self._part(source)[1])

    def form(self, constraint: Constraint) -> Form | None:
        return self.function(constraint).form(self.size(constraint))

    def entries(self, source: Source, part: Vector) -> Vector:
        """Those that `function` takes."""
        if self.is_split(source):
            return part[self._part(source)[1]]
        return self.layout.gather_entries(part, source.indices)

    def __call__(self, constraint: Constraint, part: Vector) -> SetView:
        return SetView(self.function(constraint), self.entries(constraint, part))

    def placement(self, source: Source, layout: Layout | None = None) -> tuple[Any, Any]:
        """Which of the entries that `function` takes this rank holds, and their places in its part of a layout."""
        layout = layout or self.layout
        if not self.is_split(source):
            return layout.select(source.indices)
        places = self._part(source)[1]
        return slice(None), places if layout is self.layout else layout.places(self.layout.entries_at(places))

    def places(self, source: Source, layout: Layout | None = None) -> Any:
        return self.placement(source, layout)[1]

    def own_entries(self, source: Source) -> Indices:
        """The numbers in the whole space of those that this rank holds."""
        return self.layout.entries_at(self.places(source))

    def own_positions(self, source: Source) -> Indices:
        """Their positions among the source's entries."""
        here = self._part(source)[2] if self.is_split(source) else self.layout.select(source.indices)[0]
        return np.arange(here.start, here.stop) if isinstance(here, slice) else here
