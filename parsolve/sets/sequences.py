"""Sequences k -> set that close in on a set from outside, for Algorithm 14."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
import scipy.sparse

from parsolve.data.arrays import Vector
from parsolve.data.holders import ALONE, Holders
from parsolve.errors import InputError
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import as_number
from parsolve.sets.base import ConstraintSet, Penalty
from parsolve.sets.bounds import cut_penalty
from parsolve.sets.polyhedron import Polyhedron

SetSequence = Callable[[int], ConstraintSet]


def _check_set(given: ConstraintSet) -> None:
    if not isinstance(given, ConstraintSet):
        raise InputError(f"expected a set such as parsolve.Box, not {type(given).__name__}")


def _separation(penalty: Penalty, holders: Holders = ALONE) -> tuple[float, Vector]:
    """The distance to, and the unit normal of, a half-space that a penalty proves to contain its set.

    For an exact projection these are the set's own distance and normal.
    """
    length = holders.norm(penalty.gradient)
    if length == 0:
        return 0.0, penalty.gradient
    return penalty.value / length + length / 2, penalty.gradient / length


class Neighbourhood(ConstraintSet):
    """The points within the distance `delta` of a set. Each slab of a polyhedron gets its own neighbourhood."""

    def __init__(self, set: ConstraintSet, delta: float) -> None:
        _check_set(set)
        self.set, self.delta = set, as_number("delta", delta)
        if self.delta < 0:
            raise InputError(f"must be at least 0, not {self.delta:g}", key="delta")
        # These traits belong to the class in other sets, but here they vary with the set inside.
        vars(self).update(convex=set.convex, has_projection=set.has_projection)
        widened, self.holders = set.widened(self.delta), set.holders
        self._core, self._margin = (set, self.delta) if widened is None else (widened, 0.0)

    @property
    def count(self) -> int:
        return self.set.count

    def validate(self, size: int) -> None:
        self.set.validate(size)

    def project(self, v: Vector) -> Vector:
        nearest = self._core.project(v)
        distance = self.holders.norm(v - nearest)
        return v.copy() if distance <= self._margin else nearest + (v - nearest) * (self._margin / distance)

    def penalty(self, v: Vector) -> Penalty:
        penalty = self._core.penalty(v)
        if self._margin == 0:
            return penalty
        distance, normal = _separation(penalty, self.holders)
        return cut_penalty(distance - self._margin, normal, self.holders)

    def halfspace_penalty(self, v: Vector) -> Penalty:
        return self.penalty(v)

    def enclosing_box(self, size: int) -> BoxForm:
        box = self._core.enclosing_box(size)
        return BoxForm(box.lower - self._margin, box.upper + self._margin)


def _shrunk(set: ConstraintSet, delta: float, k: int) -> Neighbourhood:
    return Neighbourhood(set, delta / (k + 1) ** 2)


def shrinking(set: ConstraintSet, delta: float) -> SetSequence:
    """k -> the neighbourhood of radius delta / (k + 1)², for k = 0, 1, ...

    Args:
        set: the set that the sequence closes in on.
        delta: the radius at k = 0.

    Returns:
        A function k -> set, for the setting `sequences`.

    >>> from parsolve import Ball
    >>> shrinking(Ball(radius=2), 4.0)(1).project(np.array([5.0, 0.0])).round(6).tolist()
    [3.0, 0.0]
    """
    return partial(_shrunk, set, Neighbourhood(set, delta).delta)


class _Cuts:
    """Half-spaces that support a set, one for each point of an endless seeded sample that lies outside it."""

    def __init__(self, set: ConstraintSet, seed: int) -> None:
        self.set, self.seed = set, seed
        self._found: dict[tuple[int, int], tuple[Vector, float]] = {}

    def _cut(self, size: int, number: int) -> tuple[Vector, float]:
        # Distances from the set spread over orders of magnitude, since its own scale is unknown.
        rng = np.random.default_rng([self.seed, number])
        anchor = self.set.project(np.zeros(size))
        scale = max(1.0, float(np.linalg.norm(anchor)))
        point = anchor + 10 * scale * rng.lognormal(sigma=2.0) * rng.standard_normal(size)
        if self.set.count > 1:
            distance, normal = self.set.linearize(point)
        else:
            distance, normal = _separation(self.set.penalty(point))
        if distance <= 1e-6 * np.linalg.norm(point):
            # So near the set, rounding would tilt the normal.
            return np.zeros(size), np.inf
        return normal, float(normal @ point) - distance

    def polyhedron(self, size: int, count: int) -> Polyhedron:
        """The set's enclosing box, cut by the first `count` sample points."""
        for number in range(count):
            if (size, number) not in self._found:
                self._found[size, number] = self._cut(size, number)
        normals, bounds = zip(*(self._found[size, number] for number in range(count)), strict=True)
        box = self.set.enclosing_box(size)
        return Polyhedron(
            scipy.sparse.vstack([scipy.sparse.identity(size), scipy.sparse.csr_matrix(np.array(normals))]),
            np.concatenate((box.lower, np.full(count, -np.inf))),
            np.concatenate((box.upper, bounds)),
        )


class OuterPolyhedron(ConstraintSet):
    """An intersection of half-spaces around a set. Unlike a `Polyhedron`, it counts as one set."""

    def __init__(self, cuts: _Cuts, samples: int) -> None:
        self._cuts, self._samples = cuts, samples
        self._by_size: dict[int, Polyhedron] = {}

    def validate(self, size: int) -> None:
        self._cuts.set.validate(size)

    def project(self, v: Vector) -> Vector:
        if len(v) not in self._by_size:
            self._by_size[len(v)] = self._cuts.polyhedron(len(v), self._samples)
        return self._by_size[len(v)].project(v)

    def enclosing_box(self, size: int) -> BoxForm:
        return self._cuts.set.enclosing_box(size)


def _refined(cuts: _Cuts, cuts_per_step: int, k: int) -> OuterPolyhedron:
    return OuterPolyhedron(cuts, cuts_per_step * (k + 1))


def outer_polyhedra(set: ConstraintSet, *, cuts_per_step: int = 4, seed: int = 0) -> SetSequence:
    """k -> a polyhedron around a convex set, with up to `cuts_per_step` more faces than the one before.

    The faces touch the set at the projections of seeded random points. Those fill the space, so the polyhedra
    converge to the set in Mosco's sense. The k-th depends on the arguments and on k alone.

    Args:
        set: the convex set that the sequence closes in on.
        cuts_per_step: how many random points each step projects.
        seed: of those points.

    Returns:
        A function k -> set, for the setting `sequences`.

    >>> from parsolve import Ball
    >>> round(float(np.linalg.norm(outer_polyhedra(Ball(radius=2))(100).project(np.array([5.0, 0.0])))), 1)
    2.0
    """
    _check_set(set)
    if not set.convex:
        raise InputError("only a convex set can be approximated by the half-spaces around it")
    for key, given, least in (("cuts_per_step", cuts_per_step, 1), ("seed", seed, 0)):
        if isinstance(given, bool) or not isinstance(given, Integral) or given < least:
            raise InputError(f"must be a whole number of at least {least}, not {given!r}", key=key)
    return partial(_refined, _Cuts(set, seed), cuts_per_step)
