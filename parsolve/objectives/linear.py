"""Objectives that are linear in their entries."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from parsolve.arrays import Vector
from parsolve.objectives.base import Minorant, SmoothCriterion
from parsolve.sets.keys import Number, Numbers, as_number, check_lengths, data_shape, full
from parsolve.sets.slab import as_normal, as_volumes, mean_weights


class Affine(SmoothCriterion):
    """It needs no multipliers, and its gradient on x is found once."""

    sign = 1.0

    @abstractmethod
    def coefficients(self, size: int) -> tuple[Vector, float]:
        """The normal and the constant, before `sign`."""

    def tangent(self, size: int) -> Minorant:
        normal, constant = self.coefficients(size)
        return Minorant(self.sign * normal, -self.sign * constant, abs(constant), np.abs(normal))

    def value(self, v: Vector) -> float:
        tangent = self.tangent(len(v))
        return self._holders.dot(tangent.normal, v) - tangent.offset

    def subgradient(self, v: Vector) -> Vector:
        return self.tangent(len(v)).normal

    def minorant(self, y: Vector) -> Minorant:
        return self.tangent(len(y))


@dataclass(eq=False)
class Mean(Affine):
    """Σ volumes·v / Σ volumes."""

    volumes: Numbers = None
    _entry_keys = ("volumes",)

    def __post_init__(self) -> None:
        self.data_shape = data_shape(volumes=self.volumes)
        self.volumes = as_volumes(self.volumes)

    def validate(self, size: int) -> None:
        check_lengths(size, volumes=self.volumes)

    def coefficients(self, size: int) -> tuple[Vector, float]:
        return mean_weights(self.volumes, size, self._holders), 0.0


@dataclass(eq=False)
class Linear(Affine):
    """⟨normal, v⟩ + constant."""

    normal: Numbers = None
    constant: Number = None
    _entry_keys = ("normal",)

    def __post_init__(self) -> None:
        self.data_shape = data_shape(normal=self.normal)
        self.normal = as_normal(self.normal)
        self.constant = None if self.constant is None else as_number("constant", self.constant)

    def validate(self, size: int) -> None:
        check_lengths(size, normal=self.normal)

    def coefficients(self, size: int) -> tuple[Vector, float]:
        return full(self.normal, size), self.constant or 0.0


class NegatedMean(Mean):
    sign = -1.0


class NegatedLinear(Linear):
    sign = -1.0
