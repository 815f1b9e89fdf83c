"""Which rank holds which rows, and which rank owns which sets."""

import heapq
from collections.abc import Sequence

import numpy as np

from parsolve.arrays import Indices, Vector
from parsolve.parallel.team import Team

NOBODY = -1
STRIPE_NONZEROS = 8_000
MOST_STRIPES = 4096


class Layout:
    """How the entries of a vector are spread over a team. Each rank keeps its own in ascending order."""

    def __init__(self, holder: Indices, team: Team) -> None:
        self.holder = holder
        self.team = team
        self.present = np.flatnonzero(holder != NOBODY)
        self._slots = np.flatnonzero(holder[self.present] == team.rank)
        self.held = self.present[self._slots]
        self.position = np.full(len(holder), NOBODY, np.int32)
        self.position[self.held] = np.arange(len(self.held))

    @classmethod
    def whole(cls, extent: int) -> "Layout":
        """A vector that this rank holds alone."""
        return cls(np.zeros(extent, np.int32), Team())

    def restrict(self, entries: Indices) -> "Layout":
        holder = np.full_like(self.holder, NOBODY)
        holder[entries] = self.holder[entries]
        return Layout(holder, self.team)

    def locate(self, entries: Indices) -> tuple[Indices, Indices]:
        """Which of these entries this rank holds, and their places in its part."""
        here = np.flatnonzero(self.position[entries] != NOBODY)
        return here, self.position[entries[here]].astype(np.int64)

    def gather(self, part: Vector) -> Vector:
        """The whole vector on every rank, with NaN where nobody holds it. Collective."""
        compact = np.zeros(len(self.present))
        compact[self._slots] = part
        whole = np.full(len(self.holder), np.nan)
        whole[self.present] = self.team.sum(compact)
        return whole


def balance_rows(lengths: Indices, wanted: Indices, team: Team) -> Layout:
    """Give each rank an equal share of the wanted rows' nonzeros.

    A large matrix is dealt out in stripes. The rows that matter, such as a target's, sit together, and one
    unbroken block a rank would leave them all on one of them.
    """
    cost = lengths[wanted] + 1.0
    total = max(cost.sum(), 1.0)
    stripes = team.size * int(np.clip(total // (team.size * STRIPE_NONZEROS), 1, MOST_STRIPES))
    midpoints = np.cumsum(cost) - cost / 2
    holder = np.full(len(lengths), NOBODY, np.int32)
    holder[wanted] = (midpoints * (stripes / total)).astype(np.int64) % team.size
    return Layout(holder, team)


def balance_sets(costs: Sequence[float], ranks: int) -> Indices:
    """The owner of each set: the costliest goes first, to the rank that has least so far."""
    loads = [(0.0, rank) for rank in range(ranks)]
    owners = np.zeros(len(costs), np.int64)
    for number in np.argsort(-np.asarray(costs), kind="stable"):
        load, owners[number] = loads[0]
        heapq.heapreplace(loads, (load + costs[number], loads[0][1]))
    return owners
