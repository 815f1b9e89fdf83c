"""Balls of the 1-, 2- and infinity-norms."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from parsolve.arrays import Vector
from parsolve.chunked import CHUNK_LENGTH, aligned_chunks, first_where
from parsolve.errors import InputError
from parsolve.holders import ALONE, Holders
from parsolve.sets.base import BallForm, BoxForm, ConstraintSet, Cut, Form, Limit, Penalty, Unit
from parsolve.sets.bounds import entrywise_excess, relative_excess
from parsolve.sets.keys import (
    Number,
    Numbers,
    as_entries,
    as_nonnegative,
    check_lengths,
    data_shape,
    is_zero,
    refuse_negative,
)
from parsolve.sets.simplex import threshold

_NORMS: dict[Any, int | str] = {1: 1, "1": 1, 2: 2, "2": 2, np.inf: "inf", "inf": "inf"}
DUAL_NORMS: dict[int | str, int | str] = {1: "inf", 2: 2, "inf": 1}
_MOST_NEWTON_STEPS = 100


def as_norm(given: Any) -> int | str:
    if isinstance(given, bool) or not isinstance(given, str | Real) or given not in _NORMS:
        raise InputError(f'norm must be 1, 2 or "inf", not {given!r}')
    return _NORMS[given]


def as_center_and_weights(center: Any, weights: Any) -> tuple[Numbers, Numbers]:
    """An entry that is masked in either has a weight of 0. The weights are None if there are none."""
    checked = as_entries("center", center, masked=0.0, allow_complex=True)
    if weights is None and not np.ma.is_masked(center):
        return checked, None
    weights = as_entries("weights", 1.0 if weights is None else weights, masked=0.0)
    if np.ndim(checked):
        check_lengths(len(checked), weights=weights)
        weights = np.where(np.ma.getmaskarray(center).ravel(), 0.0, weights) if np.ma.is_masked(center) else weights
    refuse_negative("weights", weights)
    if is_zero(weights):
        raise InputError("every entry is masked or has a weight of 0")
    has_free_entries = np.ndim(weights) and first_where(np.equal, weights, 0)  # which are taken out, in memory
    return checked, np.asarray(weights) if has_free_entries else weights


def length(offset: Vector, norm: int | str, holders: Holders = ALONE) -> float:
    if norm == 2:
        return holders.norm(offset)
    return holders.total(np.abs(offset).sum()) if norm == 1 else holders.largest(np.abs(offset), 0.0)


def _offset(v: Vector, center: Numbers, weights: Numbers) -> Vector:
    return v - center if weights is None else weights * (v - center)


def phases(offset: Vector) -> Vector:
    """The sign of each entry, real or complex."""
    return offset / np.where(offset == 0, 1.0, np.abs(offset)) if np.iscomplexobj(offset) else np.sign(offset)


def shrink_to_sum(offset: Vector, radius: float, holders: Holders = ALONE) -> Vector:
    """The projection on the 1-norm ball about 0, of a point outside it."""
    magnitudes = np.abs(offset)
    return phases(offset) * np.maximum(magnitudes - threshold(magnitudes, radius, holders), 0.0)


def _weighted_threshold(sizes: Vector, weights: Vector, total: float, holders: Holders) -> float:
    """The t with Σ weights·max(sizes - t·weights, 0) = total, as `threshold` finds it."""
    while True:
        level = (holders.dot(weights, sizes) - total) / holders.dot(weights, weights)
        above = sizes > level * weights
        if 0 in holders.totals(above.sum(), (~above).sum()):
            return level
        sizes, weights = sizes[above], weights[above]


def _ellipsoid_multiplier(scaled: Vector, squares: Vector, radius: float, holders: Holders) -> float:
    """The t with ‖scaled / (1 + t·squares)‖ = radius. Newton's method on the norm's reciprocal rises to it."""
    t = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        factors = 1 / (1 + t * squares)
        reach = holders.norm(shrunk := scaled * factors)
        step = (reach / radius - 1) / holders.dot((shrunk / reach) ** 2, squares * factors)
        if t + step <= t:
            break
        t += step
    return t


def _nearest_sizes(sizes: Vector, weights: Vector, radius: float, norm: int | str, holders: Holders) -> Vector:
    """The projection on ‖weights·s‖ <= radius, of sizes >= 0 outside it, for weights above 0."""
    if norm == "inf" or radius == 0:
        return np.minimum(sizes, radius / weights)
    if norm == 1:
        return np.maximum(sizes - _weighted_threshold(sizes, weights, radius, holders) * weights, 0.0)
    return sizes / (1 + _ellipsoid_multiplier(weights * sizes, weights**2, radius, holders) * weights**2)


@dataclass(eq=False)
class Ball(ConstraintSet):
    """‖weights·(v - center)‖ <= radius.

    Args:
        center: one number, or one for each entry in any shape, real or complex. Masked entries are left free.
        radius: at least 0.
        norm: 2, 1 or "inf". A complex entry counts by its modulus.
        weights: a factor for each entry, such as 1 / σ of its noise. A weight of 0 leaves the entry free.

    >>> Ball(center=[1, 0], radius=2).project(np.array([5.0, 0.0])).tolist()
    [3.0, 0.0]
    """

    center: Numbers = 0.0
    radius: Number = None
    norm: int | str = 2
    weights: Numbers = None
    _entry_keys = "center", "weights"

    def __post_init__(self) -> None:
        self.data_shape = data_shape(center=self.center, weights=self.weights)
        self.center, self.weights = as_center_and_weights(self.center, self.weights)
        self.radius = as_nonnegative("radius", self.radius)
        self.norm = as_norm(self.norm)

    def validate(self, size: int) -> None:
        check_lengths(size, center=self.center, weights=self.weights)

    def form(self, size: int) -> Form | None:
        if self.norm == 2 and self.weights is None:
            return BallForm(self._each_entry(self.center, size), self.radius)
        return self.enclosing_box(size) if self.norm == "inf" else None

    def reach(self, v: Vector) -> float:
        """The norm that the radius bounds."""
        if len(v) <= CHUNK_LENGTH:
            return length(_offset(v, self.center, self.weights), self.norm, self._holders)
        runs = aligned_chunks(v, self.center, self.weights)
        return length(np.array([length(_offset(*run), self.norm) for run in runs]), self.norm, self._holders)

    def _is_box(self, v: Vector) -> bool:
        return self.norm == "inf" and not (np.iscomplexobj(v) or np.iscomplexobj(self.center))

    def _half_widths(self) -> Numbers:
        if self.weights is None:
            return self.radius
        return np.where(self.weights > 0, self.radius / np.where(self.weights > 0, self.weights, 1.0), np.inf)

    def project(self, v: Vector) -> Vector:
        if self._is_box(v):
            return np.clip(v, self.center - self._half_widths(), self.center + self._half_widths())
        reach, offset, holders = self.reach(v), v - self.center, self._holders
        if reach <= self.radius:
            return v.copy()
        if self.weights is None and self.norm != "inf":
            moved = offset * (self.radius / reach) if self.norm == 2 else shrink_to_sum(offset, self.radius, holders)
            return self.center + moved
        weights = self._each_entry(1.0 if self.weights is None else self.weights, len(v))
        held, sizes = weights > 0, np.abs(offset)
        sizes[held] = _nearest_sizes(sizes[held], weights[held], self.radius, self.norm, holders)
        return np.where(held, self.center + phases(offset) * sizes, v)

    def penalty(self, v: Vector) -> Penalty:
        if self.norm != 2 or self.weights is not None:
            return super().penalty(v)
        offset = v - self.center
        distance = max((reach := self._holders.norm(offset)) - self.radius, 0.0)
        offset *= distance / (reach or 1.0)
        return Penalty(0.5 * distance**2, offset)

    def cut(self, v: Vector) -> Cut:
        """With weights the projection is iterated, so the support comes from the dual norm instead."""
        cut = super().cut(v)
        if self.weights is None:
            return cut
        support = self._holders.total(np.sum(cut.normal * self.center)) + self.radius * self.price(cut.normal)
        return cut._replace(support=max(cut.support, support))

    def price(self, normal: Vector) -> float:
        """The dual norm."""
        scaled = normal if self.weights is None else normal / np.where(self.weights > 0, self.weights, 1.0)
        return length(scaled, DUAL_NORMS[self.norm], self._holders)

    def violation(self, v: Vector, unit: Unit = 1.0) -> float:
        if self._is_box(v):
            box = self.enclosing_box(len(v))
            return entrywise_excess(v, box.lower, box.upper, unit, self._holders)
        return relative_excess(self.reach(v), upper=self.radius, unit=unit)

    @property
    def least_bound(self) -> float:
        return self.radius

    def magnitude(self, sizes: Vector) -> float:
        return super().magnitude(sizes if self.weights is None else self.weights * sizes)

    def limits(self, v: Vector) -> list[Limit]:
        quantity = "weighted " * (self.weights is not None) + ("norm" if self.norm == 2 else f"{self.norm}-norm")
        return [Limit(quantity, "<=", self.radius, self.reach(v))]

    def enclosing_box(self, size: int) -> BoxForm:
        widths = self._half_widths()
        return BoxForm(self._each_entry(self.center - widths, size), self._each_entry(self.center + widths, size))
