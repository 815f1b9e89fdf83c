"""What each active limit costs, read off its multipliers."""

import numpy as np

from parsolve.arrays import Vector
from parsolve.certificates.lagrangian import Lagrangian
from parsolve.objectives.base import Indicator
from parsolve.result import LimitCost, SetReport

ACTIVE = 0.02
"""A limit with more room than this fraction of its bound costs nothing, whatever is left of its multipliers."""
LEAST_BOUND = 1e-2
"""Beside the typical bound, for limits whose own is about 0."""


def limit_costs(lagrangian: Lagrangian, multipliers: Vector, reports: list[SetReport]) -> list[LimitCost]:
    """`reports` are of C and Q at the answer. The costliest limit comes first."""
    problem, block = lagrangian.instance.problem, lagrangian.limits
    curved = {placed.source: placed for placed in block.curved}
    boxes = block.linear.C.box_sets | block.linear.Q.box_sets
    bounds = [abs(limit.bound) for report in reports for limit in report.limits if limit.bound]
    least, costs = LEAST_BOUND * (float(np.median(bounds)) if bounds else 1.0), []
    for constraint, report in zip(problem.C + problem.Q, reports, strict=True):
        for quantity, relation, bound, achieved in report.limits:
            if constraint in curved:
                term = curved[constraint].term
                assert isinstance(term, Indicator)
                gain = term.price(multipliers[curved[constraint].slots], relation)
            else:
                y = multipliers[block.linear.slots[constraint]]
                gain = np.abs(y if len(report.limits) == 1 else y[(y > 0) == (relation == "<=")]).sum()
                gain = lagrangian.instance.vectors.holders.total(gain) if constraint in boxes else gain
            if gain > 0 and abs(achieved - bound) <= ACTIVE * max(abs(bound), least):
                costs.append(LimitCost(report.name, quantity, relation, bound, float(gain)))
    return sorted(costs, key=lambda cost: -cost.gain)
