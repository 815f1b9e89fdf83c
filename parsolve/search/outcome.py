"""What a search leaves behind."""

from dataclasses import dataclass
from typing import NamedTuple

from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.result import Assessment, Certificate, LimitCost, ObjectiveBound, ObjectiveStatus, Status


class Optimum(NamedTuple):
    """How the search for the least objective has ended."""

    status: ObjectiveStatus
    lower_bound: float | None = None
    certificate: list[ObjectiveBound] | None = None
    limit_costs: list[LimitCost] | None = None


class Effort(NamedTuple):
    """What a result says of the method, under these names."""

    method: str
    iterations: int = 0
    step: float | None = None
    spectral_radius: float | None = None


@dataclass(frozen=True)
class Outcome:
    status: Status
    x: Vector
    assessment: Assessment
    certificate: Certificate | None = None
    optimum: Optimum | None = None
    is_convex: bool = True
    refuted: frozenset[Placed] = frozenset()
    """Users' sets that were found not to be convex."""
