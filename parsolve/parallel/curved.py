"""The one evaluator of curved functions, which cannot be stacked and so are taken one by one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from parsolve.data.arrays import Vector, add_at
from parsolve.functions.placed import Placed
from parsolve.parallel.alarms import Alarms
from parsolve.parallel.ownership import Ownership
from parsolve.parallel.partition import Layout, compact
from parsolve.parallel.views import Views


class CurvedFunctions:
    """Every rank works on those that `is_split` names. The entries of any other go to its owner, in one exchange.

    Vectors are laid out as `layout` says. Every method is collective.
    """

    def __init__(
        self,
        members: Sequence[Placed],
        views: Views,
        layout: Layout,
        alarms: Alarms,
        is_split: Callable[[Placed], bool],
    ) -> None:
        self._alarms = alarms
        sent = [placed for placed in members if not (layout.team.size == 1 or is_split(placed))]
        self._ownership = Ownership([placed.entries() for placed in sent], layout) if sent else None
        owned = [sent[number] for number in self._ownership.owned] if self._ownership else []
        at_hand = [placed for placed in members if layout.team.size == 1 or is_split(placed)]
        self.own = owned + at_hand
        """Those that this rank works on, in the order of every list below."""
        self.functions = [views.function(placed) if is_split(placed) else placed.function for placed in self.own]
        places = (views.places(placed, layout) for placed in at_hand)
        self._places = [own if isinstance(own, slice) else compact(own) for own in places]

    def entries(self, part: Vector) -> Iterator[Vector]:
        """Each one's, out of this rank's part of a vector."""
        return chain(self._ownership.collect(part) if self._ownership else (), (part[at] for at in self._places))

    def add_to(self, total: Vector, parts: Iterable[Vector]) -> None:
        """The way back. Those of long functions are taken one at a time, so that they need not all exist at once."""
        parts = iter(parts)
        if self._ownership is not None:
            total += self._ownership.deliver(list(islice(parts, len(self._ownership.owned))))
        for places in self._places:
            add_at(total, places, next(parts))

    def each(self, work: Callable[..., Any], *arguments: Iterable[Any], otherwise: Callable[..., Any]) -> Iterator[Any]:
        """`map`, where an exception surfaces on all ranks at the next reduction."""
        for placed, *own in zip(self.own, *arguments, strict=True):
            try:
                yield work(*own)
            except Exception as error:
                self._alarms.report_fault(placed.blamed(error))
                yield otherwise(*own)
