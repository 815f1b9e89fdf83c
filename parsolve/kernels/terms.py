"""Compiled bookkeeping on the working rows' bounds."""

import numpy as np

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.kernels.passes import LOWER, MERIT_LOWER, MERIT_UPPER, MERIT_WEIGHT, UNIT, UPPER, WEIGHT
from parsolve.runtime.compilation import kernel


@kernel
def merit_terms(
    active: Indices,
    lower: Vector,
    upper: Vector,
    weight: Vector,
    unit: Vector,
    norms: Vector,
    inset: float,
    scaled: bool,
) -> Array:
    terms = np.empty((len(active), 7))
    for number, source in enumerate(active):
        term, low, high, norm = terms[number], lower[source], upper[source], norms[source]
        term[LOWER], term[UPPER], term[WEIGHT], term[UNIT] = low, high, weight[source], unit[source]
        most = 0.25 * (high - low)
        term[MERIT_LOWER] = low + min(inset * abs(low), most) if low > -np.inf else low
        term[MERIT_UPPER] = high - min(inset * abs(high), most) if high < np.inf else high
        term[MERIT_WEIGHT] = (1 / norm**2 if norm > 0 else 1.0) if scaled else weight[source]
    return terms


@kernel
def measure_pace(awake: Indices, activity: Vector, earlier: Vector, norms: Vector) -> float:
    """The root mean square of the rows' changes over their norms. `earlier` catches up with `activity`."""
    squares = 0.0
    for number in awake:
        if norms[number] > 0:
            squares += ((activity[number] - earlier[number]) / norms[number]) ** 2
        earlier[number] = activity[number]
    return np.sqrt(squares / max(1, len(awake)))


@kernel
def within_reach(awake: Indices, terms: Array, activity: Vector, norms: Vector, reach: float) -> Indices:
    kept, count = np.empty_like(awake), 0
    for number in awake:
        slack = min(activity[number] - terms[number, MERIT_LOWER], terms[number, MERIT_UPPER] - activity[number])
        kept[count] = number
        count += slack <= reach * norms[number]
    return kept[:count]


@kernel
def deal_stripes(awake: Indices, stripe: int, count: int) -> tuple[Indices, Indices]:
    """Every `count`th stripe from the first, then from the second, and so on; and where each such hand ends."""
    dealt, ends, filled = np.empty_like(awake), np.empty(count, np.int64), 0
    for hand in range(count):
        for start in range(hand * stripe, len(awake), count * stripe):
            for place in range(start, min(start + stripe, len(awake))):
                dealt[filled] = awake[place]
                filled += 1
        ends[hand] = filled
    return dealt, ends
