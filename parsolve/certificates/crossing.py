"""The plainest conflict: two boxes whose bounds on the same entry cross. Its multipliers need no search."""

import numpy as np

from parsolve.data.arrays import Indices, Vector
from parsolve.proximity.instance import Instance
from parsolve.proximity.table import Inequalities


def _tightest(boxes: Inequalities, bounds: Vector) -> Indices:
    """For each entry, in order, the inequality with the least bound."""
    order = np.lexsort((bounds, boxes.rows))
    return order[np.append(True, np.diff(boxes.rows[order]) > 0)]


def crossing_multipliers(instance: Instance) -> tuple[Vector, float] | None:
    """The multipliers and the bound on p that they give, or None if no bounds cross. Collective."""
    multipliers, bound = instance.slots.zeros(), 0.0
    for table in (instance.C, instance.Q):
        boxes = table.boxes
        if not (len(boxes) and boxes.lower.max() > boxes.upper.min()):
            continue
        places = table.layout.places(boxes.rows)
        shared = boxes.take(np.flatnonzero(np.bincount(places)[places] > 1))
        if len(shared):
            low, high = shared.take(_tightest(shared, -shared.lower)), shared.take(_tightest(shared, shared.upper))
            gaps = np.maximum(low.lower - high.upper, 0.0)
            pulls = gaps / (1 / low.weight + 1 / high.weight)
            multipliers[high.slots] += pulls
            multipliers[low.slots] -= pulls
            bound += 0.5 * float(pulls @ gaps)
    bound = instance.vectors.holders.total(bound)
    return (multipliers, bound) if bound > 0 else None
