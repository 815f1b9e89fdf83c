"""The best mixture of the multipliers so far. The rounds' errors cancel in it, so its bound beats each of theirs."""

from typing import Any, NamedTuple

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.data.holders import Holders

SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02, 0.0)


def _between(start: Any, end: Any, share: float) -> Any:
    mixed = end - start
    mixed *= share
    mixed += start
    return mixed


class DualPoint(NamedTuple):
    """With these multipliers, the Lagrangian is at least gradient·x - offset."""

    multipliers: Vector
    gradient: Vector
    offset: float

    def towards(self, other: "DualPoint", share: float) -> "DualPoint":
        if share in (0, 1):
            return other if share else self
        return DualPoint(*(_between(own, theirs, share) for own, theirs in zip(self, other, strict=True)))


def best_share(kept: DualPoint, new: DualPoint, lower: Vector, upper: Vector, holders: Holders) -> tuple[float, float]:
    """How far to go towards the new point, and the bound over a box to expect then, with no allowance for rounding."""
    change, best = new.gradient - kept.gradient, (1.0, -np.inf)
    for share in SHARES:
        gradient = kept.gradient + share * change
        least = holders.total(gradient @ np.where(gradient > 0, lower, np.where(gradient < 0, upper, 0.0)))
        value = least - ((1 - share) * kept.offset + share * new.offset)
        if value < best[1]:  # the bound is concave in the share
            break
        best = (share, value) if value > best[1] else best
    return best
