"""A term that the package does not have."""

from dataclasses import dataclass

from scipy.special import logsumexp, softmax

from parsolve.objectives.base import SmoothCriterion


@dataclass(eq=False)
class SoftMaximum(SmoothCriterion):
    """log Σ exp(sharpness·v) / sharpness."""

    sharpness: float = 1.0
    type_name = "soft_maximum"

    def value(self, v):
        return float(logsumexp(self.sharpness * v)) / self.sharpness

    def subgradient(self, v):
        return softmax(self.sharpness * v)
