"""A grid that is cut into the ranks' slices. Each rank borrows the next plane, its halo, from those above."""

from typing import Any

import numpy as np

from parsolve.arrays import Array, Vector
from parsolve.chunked import cached_runs
from parsolve.kernels import halo_variation as kernels
from parsolve.parallel import vectors
from parsolve.parallel.ghosts import Ghosts
from parsolve.parallel.partition import Slices
from parsolve.sets.differences import Grid


class HaloGrid(Grid):
    """Its vectors and fields have this rank's points, and its numbers are those of the whole. It is collective.

    It stores no field that it can do without. The kernels take one group of axes at a time, which share a length.
    """

    def __init__(self, whole: Grid, slices: Slices) -> None:
        super().__init__(whole.shape, whole.spacing, whole.anisotropic)
        own, self.holders = slices.own, slices.team
        # Any field gives a valid cut, so a rough one only costs accuracy that a long x never reaches.
        self.field_type = np.float32 if self.size > vectors.LONG_X else np.float64
        self._strides = tuple(int(stride) * (side > 1) for stride, side in zip(self.strides, self.shape, strict=True))
        self._rates = tuple(self.rates.tolist())
        self._has_next = np.zeros(slices.size, np.uint8)
        for run in cached_runs(slices.size):
            for axis, (stride, side) in enumerate(zip(self.strides, self.shape, strict=True)):
                self._has_next[run] |= (slices.entries_at(run) // stride % side < side - 1).view(np.uint8) << axis
        groups = [slice(first, first + self.group) for first in range(0, len(self.shape), self.group)]
        self._groups = [
            (
                axes,
                (
                    self._has_next >> axes.start if axes.start else self._has_next,
                    self._strides[axes],
                    self._rates[axes],
                ),
            )
            for axes in groups
        ]
        self._length = slices.size + max(self._strides)
        self._halo = Ghosts(slices, np.arange(own.stop, min(own.start + self._length, self.size) * (slices.size > 0)))
        self._last_cap = 0.0

    def _with_halo(self, v: Vector) -> Vector:
        u = np.empty(self._length)
        u[: len(v)], u[len(v) :] = v, 0.0
        return self._halo.update(u)

    def _lengths(self, u: Vector) -> Array:
        """Of the differences of a vector with its halo, with a row for each group."""
        lengths = np.empty((len(self._groups), len(self._has_next)))
        for row, (_, stencil) in zip(lengths, self._groups, strict=True):
            kernels.difference_lengths(u, *stencil, row)
        return lengths

    def differences(self, v: Vector) -> Array:
        field = np.empty((len(self.shape), len(v)))
        kernels.differences(self._with_halo(v), self._has_next, self._strides, self._rates, field)
        return field

    def _adjoint(self, field: Array, magnitudes: bool) -> Vector:
        total = np.zeros(self._length)
        kernels.add_adjoint(field, self._strides, self._rates, magnitudes, total)
        return self._halo.add_to_owners(total)

    def adjoint(self, field: Array) -> Vector:
        return self._adjoint(field, False)

    def adjoint_magnitude(self, field: Array) -> Vector:
        return self._adjoint(field, True)

    def as_field(self, y: Vector) -> Array:
        axes = np.arange(len(self.shape), dtype=np.uint8)[:, None]
        return y.reshape(len(axes), len(self._has_next)) * (self._has_next >> axes & 1)

    def variation(self, v: Vector) -> float:
        return self.holders.total(self._lengths(self._with_halo(v)).sum())

    def squared_differences(self, v: Vector) -> float:
        return self.holders.norm(self._lengths(self._with_halo(v))) ** 2

    def cap(self, lengths: Array, total: float) -> float:
        """By Newton's method from the last one, which needs only counts and sums."""
        if total == 0:
            return self.holders.largest(lengths, 0.0)
        cap, previous = self._last_cap, None
        while True:
            count, above = self.holders.totals(*kernels.sum_above(lengths.ravel(), cap))
            if previous is not None and not 0 < count < previous:
                self._last_cap = cap
                return cap
            cap = max((above - total) / count, 0.0) if count else 0.0
            previous = np.inf if previous is None else count

    def _add_surplus(self, v: Vector, radius: float, total: Vector, magnitude: Vector | None = None) -> Any:
        """Returns ‖q‖² on this rank, and the longest magnitude of q."""
        u, squares = self._with_halo(v), 0.0
        lengths = self._lengths(u)
        if (cap := self.cap(lengths, radius)) > 0:
            for row, (_, stencil) in zip(lengths, self._groups, strict=True):
                squares += kernels.add_capped_adjoint(u, *stencil, row, cap, 1 / self.squared_norm, total)
                if magnitude is not None:
                    kernels.add_scaled_magnitudes(u, *stencil, row, cap, 1 / self.squared_norm, magnitude)
        return squares, cap

    def surplus(self, v: Vector, radius: float) -> tuple[float, Vector]:
        squares, _ = self._add_surplus(v, radius, total := np.zeros(self._length))
        return self.holders.total(squares) / self.squared_norm, self._halo.add_to_owners(total)

    def surplus_cut(self, v: Vector, radius: float) -> tuple[Vector, float, Vector]:
        normal, magnitude = np.zeros((2, self._length))
        _, longest = self._add_surplus(v, radius, normal, magnitude)
        return self._halo.add_to_owners(normal), longest / self.squared_norm, self._halo.add_to_owners(magnitude)

    def dual_steps(
        self, v: Vector, radius: float, dual: Array, ahead: Array, age: int, count: int
    ) -> tuple[int, float]:
        u, lengths = np.empty(self._length), np.empty((len(self._groups), len(v)))
        step, correction = 1 / self.squared_norm, 0.0
        for _ in range(count):
            kernels.primal_point(v, ahead, self._strides, self._rates, u)
            self._halo.add_to_owners(u)
            self._halo.update(u)
            for row, (axes, stencil) in zip(lengths, self._groups, strict=True):
                kernels.ascend(u, *stencil, step, ahead[axes], row)
            cap, figures = self.cap(lengths, radius * step), np.zeros(2)
            for row, (axes, stencil) in zip(lengths, self._groups, strict=True):
                figures += kernels.dual_step(u, *stencil, step, row, cap, ahead[axes], dual[axes])
            correction, agreement = self.holders.totals(*figures)
            age = age + 1 if agreement > 0 else 0
            kernels.extrapolate(ahead, dual, age / (age + 3))
        return age, correction
