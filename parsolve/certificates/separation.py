"""How far a box around x lies outside a half-space, allowing for rounding and for directions in which it has no end."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from parsolve.certificates.halfspace import HalfSpace
from parsolve.data.arrays import Array, Vector
from parsolve.data.chunked import CHUNK_LENGTH, cached_runs
from parsolve.data.holders import ALONE, Holders

FARKAS_TOLERANCE = 1e-9
"""Where x_j is unbounded, g_j must vanish: it may be at most this fraction of the terms that cancel in it."""
FARKAS_REACH = 1e4
"""What is left of such g_j must not matter even at points this many times larger than the present one."""
SUM_ROUNDING = 4
"""Of a sum, in multiples of its terms' precision."""
TILTS = np.append(0.0, np.geomspace(1e-7, 0.3, 50))


class Separation(NamedTuple):
    value: float
    """The least of normal·x - support. It may be negative, or -∞."""
    error_bound: float
    """What the waived entries of the normal are worth, at most, at points as large as the present one."""


def farkas_tolerance(precision: float) -> float:
    """For products with A that have this relative rounding error."""
    return max(FARKAS_TOLERANCE, 2 * SUM_ROUNDING * precision)


class Entries(NamedTuple):
    """Figures of a run of the entries of x."""

    gradient: Vector
    least: Vector
    """Of g_j x_j over the box, whichever way g_j was rounded."""
    present: Vector
    cancellation: Vector
    """|g_j| beside the terms that it is the sum of."""


Rule = Callable[[Entries], Array]


class Separator:
    """`precision` is the relative rounding error of the products that gave the normal g. Sums end over `holders`."""

    def __init__(
        self, total: HalfSpace, x: Vector, lower: Vector, upper: Vector, precision: float, holders: Holders = ALONE
    ) -> None:
        self._total, self._rounding, self._holders = total, SUM_ROUNDING * precision, holders
        self._vectors = total.normal, total.magnitude, x, lower, upper
        self._runs = cached_runs(len(x))
        self._kept = None if len(x) > CHUNK_LENGTH else [self._measure(run) for run in self._runs]
        with np.errstate(over="ignore", invalid="ignore"):
            self.size = holders.total(total.magnitude @ np.abs(x)) + float(total.support_magnitude)

    def _measure(self, run: slice) -> Entries:
        gradient, magnitude, x, lower, upper = (vector[run] for vector in self._vectors)
        least, error = np.full(len(x), np.inf), self._rounding * magnitude
        with np.errstate(over="ignore", invalid="ignore"):
            for slope, end in product((gradient - error, gradient + error), (lower, upper)):
                corner = slope * end
                corner[np.isnan(corner)] = 0.0  # 0·∞
                np.minimum(least, corner, out=least)
            cancellation = np.abs(gradient) / np.where(magnitude > 0, magnitude, np.finfo(float).tiny)
            return Entries(gradient, least, gradient * x, cancellation)

    def _entries(self) -> Iterable[Entries]:
        """Those of a long x are worked out again each time, which takes less memory than a step of a method."""
        return map(self._measure, self._runs) if self._kept is None else self._kept

    def _value(self, least: float) -> float:
        return float(least - self._total.support - 8 * SUM_ROUNDING * np.finfo(float).eps * self.size)

    def bounded(self) -> Separation:
        """Every g_j counts, over the whole range of x_j."""
        with np.errstate(over="ignore", invalid="ignore"):
            return Separation(self._value(self._holders.total(sum(run.least.sum() for run in self._entries()))), 0.0)

    def farkas(self, tolerance: float) -> Separation:
        """A g_j counts as zero if it is lost in rounding, or if x_j has no bound and g_j is within the tolerance."""
        rounding = min(tolerance, 2 * self._rounding)
        return self.waiving(
            lambda run: run.cancellation, lambda run: np.where(run.least == -np.inf, tolerance, rounding)
        )

    def waiving(self, ratios_of: Rule, most: Callable[[Entries], Array | float]) -> Separation:
        """An entry of x whose ratio is at most so much stays where it is, if that gains more than it risks."""
        least, largest = 0.0, -1.0
        with np.errstate(over="ignore", invalid="ignore"):
            for run in self._entries():
                ratios = ratios_of(run)
                loose = (ratios <= most(run)) & (run.least < run.present - 10 * ratios * self.size)
                least += np.where(loose, run.present, run.least).sum()
                largest = max(largest, ratios.max(where=loose, initial=-1.0))
            largest = self._holders.greatest(largest)
            error_bound = 0.0 if largest < 0 else (largest + self._rounding) * self.size
            return Separation(self._value(self._holders.total(least)), float(error_bound))

    def holding(self, cancellation: float) -> Separation:
        """Every entry whose g_j has cancelled this far stays where it is, and its worth goes into the error bound."""
        sums = np.zeros(2)
        for run in self._entries():
            held = run.cancellation <= cancellation
            sums += np.where(held, run.present, run.least).sum(), np.abs(run.present[held]).sum()
        least, leftover = self._holders.sum(sums)
        return Separation(self._value(least), float(leftover))


def best_tilt(total: HalfSpace, part: HalfSpace, lower: Vector, upper: Vector, holders: Holders) -> float:
    """The multiple of `part` to add to `total` for the widest separation, or 0 if none gives one."""
    start = holders.total(total.normal @ lower) - total.support
    slope = holders.total(part.normal @ lower) - part.support
    losses = np.zeros(len(TILTS))
    for run in cached_runs(len(lower)):
        chosen = np.flatnonzero((total.normal[run] < 0) | (part.normal[run] < 0))
        gradient, rise, width = (v[chosen] for v in (total.normal[run], part.normal[run], upper[run] - lower[run]))
        losses += [tilted[tilted < 0] @ width[tilted < 0] for tilted in (gradient + tilt * rise for tilt in TILTS)]
    separations = start + TILTS * slope + holders.sum(losses)
    best = max(range(len(TILTS)), key=lambda number: separations[number])
    return float(TILTS[best]) if separations[best] > 0 else 0.0
