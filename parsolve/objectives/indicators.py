"""Sets as terms of the Lagrangian. The envelope of a set is ½ρ·dist(v + y/ρ)², less a constant."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsolve.arrays import Sparse, Vector
from parsolve.holders import ALONE, Holders
from parsolve.objectives.base import FAR_ALONG_RAY, RAY_TOLERANCE, Envelope, Indicator, Minorant
from parsolve.objectives.exemptions import DoseVolumeIndicator
from parsolve.objectives.rbe_weighted import RBEWeightedTerm
from parsolve.sets.base import ConstraintSet
from parsolve.sets.box import Box
from parsolve.sets.cone import SecondOrderCone
from parsolve.sets.dose_volume import DoseVolume
from parsolve.sets.eud import EUD
from parsolve.sets.quadratic import Quadratic
from parsolve.sets.rbe_weighted import RBEWeightedSet
from parsolve.sets.simplex import Simplex
from parsolve.sets.slab import Mean
from parsolve.sets.splitting import holders_of
from parsolve.sets.tail_mean import TailMean
from parsolve.sets.total_variation import TotalVariation

FAR = 100.0
"""How far out a set is probed for its normal, beside the size of its nearest point."""
AUDIT_STEP = 1e-4
MOST_OVERREACH = 1e-4
"""A user's set that passes its cut by this fraction of its size is not convex, and then adds nothing to a bound."""


@dataclass
class InequalityIndicator(Indicator):
    """lower <= normals·v <= upper, or without normals the same of v itself.

    With weights it is the penalty ½ Σ weight·excess² instead, which is smooth and needs no shift.
    Where v is split among `holders`, so are the columns of the normals, or else the inequalities themselves.
    """

    lower: Vector
    upper: Vector
    weight: Vector | None = None
    normals: Sparse | None = None
    squared_norms: Vector | float = 1.0
    holders: Holders = ALONE

    def __post_init__(self) -> None:
        self._holders = self.holders

    def _totals(self, *sums: Any) -> list[float]:
        """Of sums over the inequalities."""
        return (self.holders if self.normals is None else ALONE).totals(*sums)

    def multiplier_count(self, size: int) -> int:
        return len(self.lower)

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        stiffness = rho / self.squared_norms if self.weight is None else self.weight
        shift = y / stiffness if self.weight is None else np.zeros(len(y))
        values = (v if self.normals is None else self.holders.sum(self.normals @ v)) + shift
        excess = values - np.clip(values, self.lower, self.upper)
        following = stiffness * excess
        gradient = following if self.normals is None else self.normals.T @ following
        return Envelope(self._totals(following @ excess - y @ shift)[0] / 2, gradient, following)

    def minorant(self, y: Vector) -> Minorant:
        bound = np.where(y > 0, self.upper, self.lower)
        y = np.where(np.isfinite(bound), y, 0.0)
        terms = y * np.where(y != 0, bound, 0.0) + (0.0 if self.weight is None else y**2 / (2 * self.weight))
        offset, size = self._totals(terms.sum(), np.abs(terms).sum())
        if self.normals is None:
            return Minorant(y, offset, size, np.abs(y))
        return Minorant(self.normals.T @ y, offset, size, abs(self.normals).T @ np.abs(y))

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        if self.weight is not None:
            return 0.0
        return self._totals(np.abs(following * self.squared_norms) @ np.abs(following - y))[0] / rho

    def recession(self, v: Vector, direction: Vector) -> float:
        if self.normals is not None:
            products = np.array([self.normals @ direction, abs(self.normals) @ np.abs(direction)])
            changes, magnitudes = self.holders.sum(products)
            direction = np.where(np.abs(changes) > RAY_TOLERANCE * magnitudes, changes, 0.0)
        blocked = (direction != 0) & np.isfinite(np.where(direction > 0, self.upper, self.lower))
        return np.inf if self.holders.any(blocked.any()) else 0.0


@dataclass
class _SetIndicator(Indicator):
    """It is split if its set is."""

    set: ConstraintSet

    def __post_init__(self) -> None:
        self._holders = holders_of(self.set)


class ProjectionIndicator(_SetIndicator):
    """Its multipliers are a normal, followed by the point of the set where it stands."""

    def multiplier_count(self, size: int) -> int:
        return 2 * size

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        normal = y[: len(v)]
        shifted = v + normal / rho
        nearest = self.set.project(shifted)
        following = rho * (shifted - nearest)
        value = self._holders.total(following @ following - normal @ normal) / (2 * rho)
        return Envelope(value, following, np.concatenate([following, nearest]))

    def minorant(self, y: Vector) -> Minorant:
        """An average of normals need not be one, but the residual of a point far out along it is, and is close."""
        (normal, nearest), holders = np.split(y, 2), self._holders
        if not (length := holders.norm(normal)):
            return Minorant(np.zeros(len(normal)))
        distance = (FAR * (reach := holders.norm(nearest)) or 1.0) / length
        outside = nearest + distance * normal
        cut = self.set.cut(outside)
        depth = holders.norm(cut.normal)
        if not depth or (overreach := self.set.overreach(outside, cut)) > MOST_OVERREACH * depth * reach:
            return Minorant(np.zeros(len(normal)))
        size = holders.dot(np.abs(cut.normal), np.abs(nearest))
        return Minorant(cut.normal / distance, (cut.support + overreach + cut.error_bound) / distance, size / distance)

    def recession(self, v: Vector, direction: Vector) -> float:
        far, holders = v + FAR_ALONG_RAY * direction, self._holders
        if not holders.any(direction.any()):
            return 0.0
        allowed = RAY_TOLERANCE * holders.largest(np.abs(far if self.set.convex else v))
        return 0.0 if holders.largest(np.abs(far - self.set.project(far))) <= allowed else np.inf

    def price(self, y: Vector, relation: str) -> float:
        (normal, nearest), set = np.split(y, 2), self.set
        match set:
            case TailMean():
                return super().price(normal, relation)
            case Box() | Mean():  # only on RBE-weighted dose: otherwise they are rows
                return float(np.abs(normal[{"<=": normal > 0, ">=": normal < 0}.get(relation, normal != 0)]).sum())
            case EUD():
                return abs(float(normal @ nearest)) / (set.bound or np.inf)
            case Quadratic():
                return float(np.linalg.norm(normal) / (np.linalg.norm(set.linearize(nearest)[1]) or np.inf))
            case SecondOrderCone():
                return abs(float(normal[0]))
            case Simplex():  # its normals are a constant, less the multipliers of the entries at 0
                constant = self._holders.largest(normal)
                return abs(constant) if relation == "==" else self._holders.total((constant - normal).sum())
        return set.price(normal)

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        return super().error(v, y[: len(v)], following[: len(v)], rho)

    def tail(self, size: int) -> tuple[float, float] | None:
        return (self.set.sign, self.set.fraction * size) if isinstance(self.set, TailMean) else None


class LevelIndicator(_SetIndicator):
    """function(v) <= 0. Its multipliers are the function's own, its squared slope, and the point of its tangent."""

    def multiplier_count(self, size: int) -> int:
        return size + 2

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        multiplier, squared_slope = y[:2]
        excess = self.set.limits(v)[0].achieved
        if excess <= 0 and multiplier * squared_slope + rho * excess <= 0:  # a user's subgradient may fail in there
            value = -(multiplier**2) * squared_slope / (2 * rho)
            return Envelope(value, np.zeros(len(v)), np.concatenate([[0.0, squared_slope], v]))
        slope = self.set.linearize(v)[1]
        stiffness = rho / (squared_slope or slope @ slope or 1.0)
        following = max(0.0, multiplier + stiffness * excess)
        value = (following**2 - multiplier**2) / (2 * stiffness)
        return Envelope(value, following * slope, np.concatenate([[following, slope @ slope], v]))

    def minorant(self, y: Vector) -> Minorant:
        multiplier, point = y[0], y[2:]
        if not multiplier > 0:
            return Minorant(np.zeros(len(point)))
        value, slope = self.set.linearize(point)
        outside = point + slope * (max(-value, 0.0) + AUDIT_STEP * (np.abs(slope) @ np.abs(point))) / (
            slope @ slope or 1
        )
        cut = self.set.cut(outside)
        if cut.normal.any() and self.set.overreach(outside, cut) > cut.normal @ cut.normal:
            return Minorant(np.zeros(len(point)))
        size = float(np.abs(slope) @ np.abs(point)) + abs(value)
        return Minorant(multiplier * slope, multiplier * float(slope @ point - value), multiplier * size)

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        return float(following[1]) * super().error(v, y[:1], following[:1], rho)

    def recession(self, v: Vector, direction: Vector) -> float:
        with suppress(Exception):  # a user's function may overflow out there
            if not direction.any() or self.set.violation(v + np.sqrt(FAR_ALONG_RAY) * direction) <= self.set.violation(
                v
            ):
                return 0.0
        return np.inf

    def price(self, y: Vector, relation: str) -> float:
        return float(y[0])


class VariationIndicator(_SetIndicator):
    """A bound on total variation, as a ball around the differences, where the projection is cheap."""

    set: TotalVariation

    def multiplier_count(self, size: int) -> int:
        return len(self.set.shape) * size

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        rho /= self.set.grid.scale**2  # so that the curvature does not depend on the unit of length
        field = self.set.grid.differences(v)
        field += y.reshape(field.shape) / rho
        field = self.set.grid.beyond_ball(field, self.set.upper)
        field *= rho
        value = self._holders.total(np.vdot(field, field) - y @ y) / (2 * rho)
        return Envelope(value, self.set.grid.adjoint(field), field.ravel())

    def minorant(self, y: Vector) -> Minorant:
        field = self.set.grid.as_field(y)
        support = self.set.upper * self.set.grid.longest(field)
        return Minorant(self.set.grid.adjoint(field), support, support)

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        return super().error(v, y, following, rho / self.set.grid.scale**2)

    def recession(self, v: Vector, direction: Vector) -> float:
        rounding = RAY_TOLERANCE * self.set.grid.scale * self._holders.total(np.abs(direction).sum())
        return 0.0 if self.set.grid.variation(direction) <= rounding else np.inf

    def price(self, y: Vector, relation: str) -> float:
        return self.set.grid.longest(self.set.grid.as_field(y))


@dataclass(eq=False)
class RBEWeightedIndicator(RBEWeightedTerm, Indicator):
    inner: Indicator

    def price(self, y: Vector, relation: str) -> float:
        return self.inner.price(y, relation)


def indicator(set: ConstraintSet) -> Indicator:
    """For a set that is not a list of inequalities."""
    if isinstance(set, RBEWeightedSet):
        return RBEWeightedIndicator(indicator(set.inner), set.dose)
    if isinstance(set, DoseVolume):
        return DoseVolumeIndicator(set)
    if isinstance(set, TotalVariation):
        return VariationIndicator(set)
    return ProjectionIndicator(set) if set.has_projection else LevelIndicator(set)
