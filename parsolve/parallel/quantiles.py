"""Quantiles of numbers that are spread over the ranks."""

from collections.abc import Sequence

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.parallel.team import Team


def quantiles(positive: Vector, fractions: Sequence[float], team: Team) -> Vector:
    """As `np.quantile` of all ranks' numbers, of which there must be some. Collective.

    Positive floats are in the order of their bits, so each order statistic is found bit by bit, from counts alone.
    """
    if team.size == 1:
        return np.quantile(positive, fractions)
    bits = np.sort(positive).view(np.int64)
    places = np.array(fractions) * (team.total(len(bits)) - 1)
    wanted = np.array([np.floor(places), np.ceil(places)])
    found = np.zeros(wanted.shape, np.int64)
    for bit in range(62, -1, -1):
        trial = found | (1 << bit)
        found = np.where(team.sum(np.searchsorted(bits, trial)) <= wanted, trial, found)
    below, above = found.view(float)
    return below + (places - wanted[0]) * (above - below)
