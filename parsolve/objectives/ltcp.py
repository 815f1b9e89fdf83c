"""The logarithmic tumour control probability, as TROTS states it."""

from dataclasses import dataclass

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.errors import InputError
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import Number, Numbers, as_number, as_numbers, check_lengths, full
from parsolve.objectives.base import SmoothCriterion

LARGEST_EXPONENT = 150.0
"""Beyond it the exponential goes on along its tangent, so that a squared gradient cannot overflow."""


@dataclass(eq=False)
class LTCP(SmoothCriterion):
    """The mean of exp(-alpha·(v - dose))."""

    alpha: Number = None
    dose: Numbers = None
    type_name = "ltcp"

    def __post_init__(self) -> None:
        self.alpha, self.dose = as_number("alpha", self.alpha), as_numbers("dose", self.dose)
        if self.alpha <= 0:
            raise InputError(f"must be above 0, not {self.alpha:g}", key="alpha")

    def validate(self, size: int) -> None:
        check_lengths(size, dose=self.dose)

    def value(self, v: Vector) -> float:
        exponents = self.alpha * (self.dose - v)
        kept = np.minimum(exponents, LARGEST_EXPONENT)
        return float(np.mean(np.exp(kept) * (1 + (exponents - kept))))

    def subgradient(self, v: Vector) -> Vector:
        return np.exp(np.minimum(self.alpha * (self.dose - v), LARGEST_EXPONENT)) * (-self.alpha / len(v))

    def floor(self) -> float:
        return 0.0

    def sublevel_box(self, size: int, level: float) -> BoxForm | None:
        if not 0 < level * size < np.exp(LARGEST_EXPONENT):
            return None
        return BoxForm(full(self.dose - np.log(level * size) / self.alpha, size), full(np.inf, size))
