"""A set that the package does not have."""

from dataclasses import dataclass

import numpy as np

from parsolve.functions.keys import as_nonnegative
from parsolve.sets.base import ConstraintSet


@dataclass(eq=False)
class Spread(ConstraintSet):
    """‖v - mean(v)‖ <= upper."""

    upper: float = None
    type_name = "spread"

    def __post_init__(self):
        self.upper = as_nonnegative("upper", self.upper)

    def project(self, v):
        offset = v - v.mean()
        length = np.linalg.norm(offset)
        return v if length <= self.upper else v - offset * (1 - self.upper / length)
