"""What every set offers. Each method takes v, the entries that the set constrains, and leaves it unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from parsolve.arrays import Shape, Sparse, Vector
from parsolve.errors import EmptySetError
from parsolve.holders import ALONE, Holders
from parsolve.sets.splitting import Splittable

PROJECTION_ROUNDING = 1e-14

Unit = float | Vector
"""The least that an excess is divided by: one number, or one for each of a set's linear inequalities."""


class Penalty(NamedTuple):
    """Half a squared distance and its gradient at v.

    Certificates rely on this: for a convex set, `value + gradient·(u - v)` is at most half the true squared
    distance of u, for every u, even where the projection is approximate.
    """

    value: float
    gradient: Vector


class Cut(NamedTuple):
    """A half-space normal·u <= support that holds a convex set, however accurate its projection is.

    The normal is the residual v - P(v), or an approximation of it, and is zero if v is a member.
    """

    normal: Vector
    support: float
    magnitude: Vector
    """What each entry of the normal would be if nothing cancelled in it."""
    error_bound: float = 0.0
    """What unseen errors in the normal may be worth, at points as large as v."""


def tangent_cut(penalty: Penalty, v: Vector, holders: Holders = ALONE) -> Cut:
    """The penalty's tangent lies below ½dist², whose conjugate is the support function plus ½‖·‖²."""
    value, gradient = penalty
    along, squares, size = holders.totals(gradient @ v, gradient @ gradient, v @ v)
    return Cut(gradient, along - value - 0.5 * squares + PROJECTION_ROUNDING * size, np.abs(gradient))


class Limit(NamedTuple):
    """One bound of a set beside what a point achieves, such as ("mean", "<=", 20.0, 18.3)."""

    quantity: str
    relation: str
    bound: float
    achieved: float

    @property
    def is_missed(self) -> bool:
        if self.relation == "==":
            return self.achieved != self.bound
        return self.achieved > self.bound if self.relation == "<=" else self.achieved < self.bound


@dataclass(frozen=True)
class BoxForm:
    """lower <= v <= upper. A violation is the excess over max(unit, |bound|), entry by entry."""

    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class SlabsForm:
    """lower <= normals @ v <= upper, each nonzero CSR row a set of its own. Violations are as for a box."""

    normals: Sparse
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class BallForm:
    """‖v - center‖₂ <= radius. A violation is the distance over max(unit, radius)."""

    center: Vector
    radius: float


Form = BoxForm | SlabsForm | BallForm


class ConstraintSet(Splittable):
    """A closed set. A subclass needs only `project`; the rest has defaults built on it."""

    convex: bool = True
    data_shape: Shape | None = None
    """The shape in which its keys were given, if they had several axes. It keeps them flat, in C order."""
    has_projection: ClassVar[bool] = True
    """False where `project` only reaches a half-space around the set, so distances are lower bounds."""
    has_surrogate: ClassVar[bool] = False
    """True where `penalty` is so costly that `surrogate` should guide the search."""

    @property
    def count(self) -> int:
        """How many of the paper's sets this object stands for."""
        return 1

    def validate(self, size: int) -> None:
        """Raise InputError unless the set can constrain `size` entries."""

    def form(self, size: int) -> Form | None:
        """The same set as data that the solver can stack with other sets', with full-length vectors, or None."""
        return None

    def project(self, v: Vector) -> Vector:
        raise NotImplementedError

    def penalty(self, v: Vector) -> Penalty:
        """This set's unweighted term of the proximity function."""
        residual = v - self.project(v)
        return Penalty(0.5 * self._holders.dot(residual, residual), residual)

    def surrogate(self, v: Vector) -> Penalty:
        """A cheap convex, smooth function below `penalty` that is zero on the same points."""
        return self.penalty(v)

    def cut(self, v: Vector) -> Cut:
        """For certificates. This default is right for a projection that is exact to rounding."""
        value, residual = self.penalty(v)
        noise = np.abs(residual) <= 16 * np.finfo(float).eps * np.abs(v)
        return tangent_cut(Penalty(value, np.where(noise, 0.0, residual)), v, self._holders)

    def surrogate_cut(self, v: Vector) -> Cut:
        """The cut whose normal is the gradient of `surrogate`."""
        return self.cut(v)

    def overreach(self, v: Vector, cut: Cut) -> float:
        """By how much the support of its cut at v is found to be too low, for a set that may not be convex."""
        return 0.0

    def warm_started(self) -> "ConstraintSet":
        """The same set for one sequence of nearby points. It may keep a state, and trade accuracy for time."""
        return self

    def linearize(self, v: Vector) -> tuple[float, Vector]:
        """The value at v, and a subgradient, of a convex function that is <= 0 on just this set."""
        residual = v - self.project(v)
        distance = self._holders.norm(residual)
        return distance, residual / distance if distance > 0 else residual

    def halfspace_penalty(self, v: Vector) -> Penalty:
        """`penalty` of the half-space that `linearize` gives, equations (12) and (13)."""
        value, subgradient = self.linearize(v)
        if value <= 0:
            return Penalty(0.0, np.zeros_like(v))
        squared_norm = self._holders.dot(subgradient, subgradient)
        if squared_norm == 0:
            raise EmptySetError(f"the set is empty: its function has a zero subgradient where it is {value:g} > 0")
        return Penalty(0.5 * value**2 / squared_norm, subgradient * (value / squared_norm))

    def violation(self, v: Vector, unit: Unit = 1.0) -> float:
        """How far v is outside, in the user's units, relative to max(unit, |bound|). Zero inside."""
        nearest = self.project(v)
        return float(np.max(np.abs(v - nearest) / np.maximum(unit, np.abs(nearest))))

    @property
    def least_bound(self) -> float:
        """The least |bound| that `violation` may divide by, for a set that is not a list of inequalities."""
        return 0.0

    def magnitude(self, sizes: Vector) -> float:
        """How large the quantity that `violation` measures is, where the entries have about these sizes."""
        return self._holders.largest(sizes)

    def price(self, normal: Vector) -> float:
        """How far the support along an outward normal moves for each unit by which the set's limit is relaxed."""
        return self._holders.norm(normal)

    def limits(self, v: Vector) -> list[Limit]:
        """The set's bounds beside what v achieves. Where bounds differ by entry, the tightest entry speaks."""
        return [Limit("distance", "<=", 0.0, float(np.sqrt(2 * self.penalty(v).value)))]

    def moves(self, v: Vector) -> Sequence[Limit]:
        """Every limit that has to move for v to be in the set, with `achieved` where to."""
        return [limit for limit in self.limits(v) if limit.is_missed]

    def enclosing_box(self, size: int) -> BoxForm:
        """Bounds that every point of the set obeys."""
        return BoxForm(self._each_entry(-np.inf, size), self._each_entry(np.inf, size))
