"""Sweeps of extrapolated projections on one subset of the rows after another.

Far from the answer a few thousand rows point the way as well as all of them, so one pass makes many steps.
"""

from parsolve.data.arrays import Vector
from parsolve.methods.auto.proximity_merit import ProximityMerit
from parsolve.methods.auto.tuning import ENTRY_COST, FEWEST_SUBSETS, LEAST_FALL, MOST_SUBSETS, RELAXATION, STEP_COST
from parsolve.parallel.tally import Evaluation
from parsolve.proximity.instance import Instance
from parsolve.runtime.compilation import lean_kernel


@lean_kernel
def _descent(x: Vector, gradient: Vector, lower: Vector, upper: Vector, scaling: Vector) -> float:
    descent = 0.0
    for j in range(len(lower)):
        held = ((x[j] <= lower[j]) & (gradient[j] > 0)) | ((x[j] >= upper[j]) & (gradient[j] < 0))
        descent += 0.0 if held else scaling[j] * gradient[j] * gradient[j]
    return descent


@lean_kernel
def _move(x: Vector, gradient: Vector, lower: Vector, upper: Vector, scaling: Vector, length: float) -> None:
    for j in range(len(lower)):
        x[j] = min(max(x[j] - length * scaling[j] * gradient[j], lower[j]), upper[j])


def _affordable_subsets(instance: Instance, merit: ProximityMerit) -> int:
    """As many as leave most of the time to the rows."""
    entries = instance.vectors.sharers.size * instance.vectors.extent
    return int(merit.step_cost / (instance.team.size * STEP_COST + ENTRY_COST * entries))


def sweeps_pay(instance: Instance, merit: ProximityMerit) -> bool:
    """Where the working set is a small part of the rows, a sweep's long moves only bring in more of them."""
    applies = merit.complete and not merit.parts and instance.omega.is_box
    return applies and _affordable_subsets(instance, merit) >= FEWEST_SUBSETS


class OrderedSubsets:
    name = "ordered-subsets"

    def __init__(self, instance: Instance, merit: ProximityMerit, start: Evaluation, scaling: Vector) -> None:
        self._instance, self._merit, self._scaling = instance, merit, scaling
        self.start = start

    def step(self, origin: Evaluation) -> Evaluation:
        """Collective. The figures are sums of what each subset met on the way, and there is no gradient."""
        instance, omega, vectors = self._instance, self._instance.omega, self._instance.vectors
        count = min(max(_affordable_subsets(instance, self._merit), FEWEST_SUBSETS), MOST_SUBSETS)
        x, total = vectors.padded(origin.x), instance.tally(origin.x)
        for subset in self._merit.subsets(count):
            met = self._merit.evaluate_subset(x, subset, count)
            total.add(met.merit, met.proximity, met.violation)
            step = x[vectors.inner], met.gradient, omega.lower, omega.upper, self._scaling
            if (descent := vectors.sum_over_entries(_descent(*step))) > 0:
                # Past the cut that the gradient makes, which every point that meets the subset lies beyond.
                _move(*step, RELAXATION * 2 * met.merit / descent)
                vectors.refresh(x)
        return Evaluation(x[vectors.inner], total.gradient, total.merit, total.proximity, total.violation)

    def is_worth_repeating(self, before: Evaluation, after: Evaluation) -> bool:
        return LEAST_FALL * after.merit < before.merit and sweeps_pay(self._instance, self._merit)
