"""What the method of multipliers and its certificates need of a function. v is the entries that it applies to."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from parsolve.arrays import Shape, Vector
from parsolve.holders import ALONE, Holders
from parsolve.sets.base import BoxForm
from parsolve.sets.splitting import Splittable

RAY_TOLERANCE = 1e-9
"""Along a ray, a change counts as none if it is this fraction of the terms that cancel in it."""
FAR_ALONG_RAY = 1e60


class Envelope(NamedTuple):
    """A smooth stand-in for a function at v, and the multipliers that its gradient comes from."""

    value: float
    gradient: Vector
    multipliers: Vector


class Minorant(NamedTuple):
    """An affine function below another: f(u) >= normal·u - offset for every u."""

    normal: Vector
    offset: float = 0.0
    offset_magnitude: float = 0.0
    """What `offset` would be if nothing cancelled in it, which sizes its rounding."""
    normal_magnitudes: Vector | None = None

    def magnitudes(self, holders: Holders = ALONE) -> Vector:
        """The same for `normal`. By default its small entries count as what is left of its largest."""
        given = self.normal_magnitudes
        return np.broadcast_to(holders.largest(np.abs(self.normal), 0.0), len(self.normal)) if given is None else given


class Term(Splittable, ABC):
    """A summand of the Lagrangian: a term of the objective, or the indicator function of a set.

    One that is split has each row of the whole term's multipliers, cut to this rank's entries.
    """

    def multiplier_count(self, size: int) -> int:
        return size

    @abstractmethod
    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        """The Moreau envelope about the multipliers y, whose curvature is at most ρ. A smooth function is its own."""

    @abstractmethod
    def minorant(self, y: Vector) -> Minorant:
        """For a convex function it is valid whatever y is, and tight where y comes from `envelope`."""

    @abstractmethod
    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        """By how much the envelope misjudges the objective at v, where its multipliers are `following`."""

    @abstractmethod
    def recession(self, v: Vector, direction: Vector) -> float:
        """The function's slope far out along a ray from v, where it is finite. It may be ∞."""

    def cooled(self, y: Vector) -> Vector:
        """These multipliers, for a term that is not convex, changed so that it stops trying other branches."""
        return y

    def tail(self, size: int) -> tuple[float, float] | None:
        """If only the highest (+1) or lowest (-1) entries count: that sign, and about how many they are."""
        return None


class Indicator(Term):
    """The function that is 0 on a set, and ∞ outside it."""

    def price(self, y: Vector, relation: str) -> float:
        """How much the least objective falls for each unit by which the set's limit of this relation is relaxed."""
        return self._holders.total(np.abs(y).sum())

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        return self._holders.dot(np.abs(following), np.abs(following - y)) / rho


class Criterion(Term):
    """A function to minimise. The init fields of a built-in one are its keys in a problem file."""

    convex: ClassVar[bool] = True
    data_shape: Shape | None = None
    """As for a set."""

    @abstractmethod
    def value(self, v: Vector) -> float: ...

    @abstractmethod
    def subgradient(self, v: Vector) -> Vector: ...

    def validate(self, size: int) -> None:  # noqa: B027
        """Raise InputError unless the function takes `size` entries."""

    def floor(self) -> float:
        """A lower bound on the value over all v."""
        return -np.inf

    def enclosing_box(self, size: int, level: float) -> BoxForm:
        """Bounds on every v whose value is at most `level`."""
        return BoxForm(self._each_entry(-np.inf, size), self._each_entry(np.inf, size))

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        normal, offset, size, _ = self.minorant(following)
        value = self.value(v)
        error = value - self._holders.dot(normal, v) + offset
        return error if error > 1e-12 * (abs(value) + size) else 0.0

    def recession(self, v: Vector, direction: Vector) -> float:
        far = v + FAR_ALONG_RAY * direction
        slope = (self.value(far) - self.value(v)) / FAR_ALONG_RAY
        lost = (
            abs(slope) <= RAY_TOLERANCE * self._holders.dot(np.abs(self.subgradient(far)), np.abs(direction)) < np.inf
        )
        return 0.0 if lost or not self._holders.any(direction.any()) else slope

    def secant_curvature(self, v: Vector) -> float:
        """The size of the multipliers over that of v, which sets the first ρ. It is 0 if there is none to go by."""
        return 0.0


class SmoothCriterion(Criterion):
    """Its multipliers are the point at which its tangent is taken."""

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        return Envelope(self.value(v), self.subgradient(v), v)

    def minorant(self, y: Vector) -> Minorant:
        normal, value = self.subgradient(y), self.value(y)
        along, size = self._holders.totals(normal @ y, np.abs(normal) @ np.abs(y))
        return Minorant(normal, along - value, size + abs(value))

    def error(self, v: Vector, y: Vector, following: Vector, rho: float) -> float:
        return 0.0


class SupportFunction(Criterion):
    """The largest of y·(v - origin) over a convex set of multipliers y."""

    @property
    def origin(self) -> Vector | float:
        return 0.0

    @abstractmethod
    def nearest_multipliers(self, y: Vector) -> Vector:
        """The projection on that set."""

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        offset = v - self.origin
        following = self.nearest_multipliers(y + rho * offset)
        change = following - y
        return Envelope(self._holders.total(following @ offset - change @ change / (2 * rho)), following, following)

    def minorant(self, y: Vector) -> Minorant:
        normal = self.nearest_multipliers(y)
        terms = normal * self.origin
        offset, size = self._holders.totals(terms.sum(), np.abs(terms).sum())
        return Minorant(normal, offset, size)

    def secant_curvature(self, v: Vector) -> float:
        return self._holders.norm(self.subgradient(v)) / (self._holders.norm(v - self.origin) or np.inf)
