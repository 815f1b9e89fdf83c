"""A grid that is cut into the ranks' slices. Each rank borrows the next plane, its halo, from those above."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Vector
from parsolve.data.chunked import cached_runs
from parsolve.kernels import halo_variation as kernels
from parsolve.parallel import vectors
from parsolve.parallel.ghosts import Ghosts
from parsolve.parallel.partition import Slices
from parsolve.sets.differences import Grid

ROUGH_STEP = 1e-5
"""After so small a relative step, Newton's method has about twice the digits, and is not checked by another pass."""

Stencil = tuple[Array, kernels.Strides, kernels.Rates]
Piece = tuple[int, tuple[Any, ...]]
"""The first of a run of points, and their values and stencil."""


class HaloGrid(Grid):
    """Its vectors and fields have this rank's points, and its numbers are those of the whole. It is collective.

    It stores no field that it can do without. The kernels take one group of axes at a time, which share a length.
    """

    def __init__(self, whole: Grid, slices: Slices) -> None:
        super().__init__(whole.shape, whole.spacing, whole.anisotropic)
        own, self.holders = slices.own, slices.team
        # Any field gives a valid cut, so a rough one only costs accuracy that a long x never reaches.
        self.field_type, self._accuracy = (np.float32, ROUGH_STEP) if self.size > vectors.LONG_X else (np.float64, 0.0)
        self._strides = tuple(int(stride) * (side > 1) for stride, side in zip(self.strides, self.shape, strict=True))
        self._rates = tuple(self.rates.tolist())
        self._has_next = np.zeros(slices.size, np.uint8)
        for run in cached_runs(slices.size):
            for axis, (stride, side) in enumerate(zip(self.strides, self.shape, strict=True)):
                self._has_next[run] |= (slices.entries_at(run) // stride % side < side - 1).view(np.uint8) << axis
        self._groups = [slice(first, first + self.group) for first in range(0, len(self.shape), self.group)]
        self._stencils = [self._stencil(axes) for axes in self._groups]
        self._length = slices.size + max(self._strides)
        self._halo = Ghosts(slices, np.arange(own.stop, min(own.start + self._length, self.size) * (slices.size > 0)))
        self._last_cap = 0.0

    def _stencil(self, axes: slice) -> Stencil:
        return self._has_next >> axes.start if axes.start else self._has_next, self._strides[axes], self._rates[axes]

    def _pieces(self, v: Vector, stencils: list[Stencil]) -> list[Piece]:
        """Only the last plane needs the halo, so only that is copied."""
        v = np.require(v, float, ["C_CONTIGUOUS", "WRITEABLE"])
        depth, ghosts = self._length - len(v), self._halo.fetch(v)
        last = max(len(v) - depth, 0)
        edge = np.concatenate([v[last:], ghosts, np.zeros(depth - len(ghosts))])
        runs = (v, slice(0, last)), (edge, slice(last, None))
        return [(run.start, (u, marks[run], *steps)) for marks, *steps in stencils for u, run in runs]

    def differences(self, v: Vector) -> Array:
        field = np.empty((len(self.shape), len(v)))
        for first, piece in self._pieces(v, [self._stencil(slice(0, None))]):
            kernels.differences(*piece, first, field)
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

    def _sums_above(self, pieces: list[Piece], level: float) -> Vector:
        return self.holders.sum(np.sum([kernels.difference_sums_above(*piece, level) for _, piece in pieces], axis=0))

    def variation(self, v: Vector) -> float:
        return float(self._sums_above(self._pieces(v, self._stencils), 0.0)[1])

    def squared_differences(self, v: Vector) -> float:
        return float(self._sums_above(self._pieces(v, self._stencils), 0.0)[2])

    def cap(self, lengths: Array, total: float) -> float:
        return self._cap(lambda level: self.holders.totals(*kernels.sums_above(lengths.ravel(), level)), total)

    def _cap(self, sums_above: Callable[[float], Any], total: float) -> float:
        """By Newton's method from the last one, which needs only counts and sums."""
        cap, previous = self._last_cap, None
        while True:
            count, above, _ = sums_above(cap)
            if previous is not None and not 0 < count < previous:
                break
            before, cap = cap, float(max((above - total) / count, 0.0)) if count else 0.0
            if abs(cap - before) < self._accuracy * cap:
                break
            previous = np.inf if previous is None else count
        self._last_cap = cap
        return cap

    def _capped_adjoint(self, pieces: list[Piece], cap: float, magnitudes: bool = False) -> tuple[float, Vector]:
        """This rank's part of ‖q‖², and Dᵀq or |D|ᵀ|q|, all over ‖D‖²."""
        total, squares, scale = np.zeros(self._length), 0.0, 1 / self.squared_norm
        for first, piece in pieces if cap > 0 else []:
            squares += kernels.add_capped_adjoint(*piece, cap, scale, magnitudes, total[first:])
        return scale * squares, self._halo.add_to_owners(total)

    def surplus(self, v: Vector, radius: float) -> tuple[float, Vector]:
        pieces = self._pieces(v, self._stencils)
        squares, adjoint = self._capped_adjoint(pieces, self._cap(partial(self._sums_above, pieces), radius))
        return self.holders.total(squares), adjoint

    def surplus_cut(self, v: Vector, radius: float) -> tuple[Vector, float, Vector]:
        pieces = self._pieces(v, self._stencils)
        cap = self._cap(partial(self._sums_above, pieces), radius)
        normal, magnitude = (self._capped_adjoint(pieces, cap, magnitudes)[1] for magnitudes in (False, True))
        return normal, cap / self.squared_norm, magnitude

    def dual_steps(
        self, v: Vector, radius: float, dual: Array, ahead: Array, age: int, count: int
    ) -> tuple[int, float]:
        u, lengths = np.empty(self._length), np.empty((len(self._groups), len(v)))
        step, correction = 1 / self.squared_norm, 0.0
        for _ in range(count):
            kernels.primal_point(v, ahead, self._strides, self._rates, u)
            self._halo.add_to_owners(u)
            self._halo.update(u)
            for row, axes, stencil in zip(lengths, self._groups, self._stencils, strict=True):
                kernels.ascend(u, *stencil, step, ahead[axes], row)
            cap, figures = self.cap(lengths, radius * step), np.zeros(2)
            for row, axes, stencil in zip(lengths, self._groups, self._stencils, strict=True):
                figures += kernels.dual_step(u, *stencil, step, row, cap, ahead[axes], dual[axes])
            correction, agreement = self.holders.totals(*figures)
            age = age + 1 if agreement > 0 else 0
            kernels.extrapolate(ahead, dual, age / (age + 3))
        return age, correction
