"""Total variation. Its multipliers are a field like the differences, so no step needs a projection on a level set."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parsolve.arrays import Vector
from parsolve.objectives.base import Criterion, Envelope, Minorant
from parsolve.sets.differences import Grid
from parsolve.sets.splitting import Part


@dataclass(eq=False)
class TotalVariation(Criterion):
    """The total variation, with the keys of the set. Its envelope is a Huber function of the differences."""

    shape: Any = None
    spacing: Any = None
    anisotropic: bool | None = None
    _entry_keys = ()

    def __post_init__(self) -> None:
        self.grid = Grid(self.shape, self.spacing, self.anisotropic)
        self.shape, self.spacing, self.anisotropic = self.grid.shape, self.grid.spacing, self.grid.anisotropic

    def _split(self, part: Part) -> Self:
        own = super()._split(part)
        own.grid = part.cut_grid(self.grid)
        return own

    def validate(self, size: int) -> None:
        self.grid.validate(size)

    def value(self, v: Vector) -> float:
        return self.grid.variation(v)

    def subgradient(self, v: Vector) -> Vector:
        return self.grid.variation_subgradient(v)

    def multiplier_count(self, size: int) -> int:
        return len(self.shape) * size

    def envelope(self, v: Vector, y: Vector, rho: float) -> Envelope:
        rho /= self.grid.scale**2  # so that the curvature does not depend on the unit of length
        field = self.grid.differences(v * rho)
        field += y.reshape(field.shape)
        lengths = self.grid.magnitudes(field)
        kept = np.minimum(lengths, 1.0)
        field /= np.maximum(lengths, 1.0)
        value = self._holders.total(np.vdot(kept, lengths) - (np.vdot(kept, kept) + y @ y) / 2) / rho
        return Envelope(value, self.grid.adjoint(field), field.ravel())

    def minorant(self, y: Vector) -> Minorant:
        field = self.grid.as_field(y)
        field /= np.maximum(self.grid.magnitudes(field), 1.0)
        return Minorant(self.grid.adjoint(field))

    def secant_curvature(self, v: Vector) -> float:
        return self.grid.scale / (self._holders.largest(v) + self._holders.largest(-v) or np.inf)

    def floor(self) -> float:
        return 0.0
