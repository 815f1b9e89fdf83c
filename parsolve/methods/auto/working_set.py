"""The merit function of `auto`: p, or a rescaled p, over the few rows that matter."""

from collections.abc import Callable, Sequence

import numpy as np

from parsolve.arrays import Indices, Vector, join_vectors
from parsolve.kernels import passes
from parsolve.methods.auto.curved_terms import CurvedTerms
from parsolve.methods.auto.tuning import LEAST_RESTING_COST, SCREENING_COST, STEP_COST, WELL_SCALED
from parsolve.methods.auto.working_rows import MeritForm, WorkingRows
from parsolve.proximity.instance import Instance
from parsolve.proximity.linear_rows import lower_linear_sets
from parsolve.proximity.tally import Evaluation, Tally


def local_x(instance: Instance, parts: Sequence[WorkingRows], x: Vector) -> Vector:
    """x as these rows and those of A take it. It is copied only for ghosts, or for packed rows. Collective."""
    stores = [store for store in (instance.matrix.store, *(part.store for part in parts)) if store is not None]
    if any(store.packs for store in stores):
        return instance.vectors.padded(x)
    return instance.vectors.with_ghosts(x) if stores else x


def screen_rows(
    instance: Instance, parts: Sequence[WorkingRows], x: Vector, moved: float, other_cost: float, margin: float = 1.5
) -> tuple[bool, float, float]:
    """Activate the rows that matter at x. Says if that is all, and what a step and a screening cost. Collective.

    All rows are taken if they cost less than `margin` times those that matter.
    """
    padded_x = local_x(instance, parts, x) if parts else x
    with instance.clock.products:
        for part in parts:
            part.catch_up(instance, x, padded_x)
        screened = [part.screen(padded_x, moved) for part in parts]
    wanted_cost = sum(part.costs[wanted].sum() for part, (wanted, _) in zip(parts, screened, strict=True))
    costs = [wanted_cost, sum(cost for _, cost in screened), other_cost, sum(part.costs.sum() for part in parts)]
    wanted_cost, stale_cost, other_cost, full_cost = instance.vectors.sum_contributions(costs)
    complete = bool(full_cost < margin * wanted_cost + other_cost + STEP_COST)
    with instance.clock.products:
        for part, (wanted, _) in zip(parts, screened, strict=True):
            part.activate(np.flatnonzero(wanted | complete))
    step_cost = (full_cost if complete else wanted_cost) + other_cost + STEP_COST
    return complete, step_cost, SCREENING_COST * (stale_cost or full_cost) + 4 * step_cost


class WorkingSet:
    """Every method is collective."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._vectors = instance, instance.vectors
        lowered = lower_linear_sets(instance)
        self.is_linear = lowered.is_linear()
        self.parts = [WorkingRows(part) for part in lowered.parts]
        self.curved = CurvedTerms(instance, lowered)
        self._screened_at = self._vectors.zeros()
        self.complete = False
        """Whether every row is active."""
        self.resting = False
        self.step_cost = self.screening_cost = self._all_awake_cost = float(STEP_COST)
        self._rested_merit = np.inf
        self.form = MeritForm()

    def __call__(
        self, x: Vector, origin: Evaluation | None = None, extra: Callable[[Tally], None] | None = None
    ) -> Evaluation:
        tally, padded_x = Tally(self._instance, x), local_x(self._instance, self.parts, x)
        with self._instance.clock.products:
            for part in self.parts:
                part.add_to(tally, padded_x)
        self.curved.add_to(tally, x, padded_x)
        if extra is not None:
            extra(tally)
        self._instance.matrix.count_passes(2, self.step_cost - STEP_COST)
        return tally.reduce(origin)

    def subsets(self, count: int) -> list[list[Indices]]:
        """Each has some of the rows of every part, on every rank."""
        return [list(hands) for hands in zip(*(part.subsets(count) for part in self.parts), strict=True)]

    def evaluate_subset(self, padded_x: Vector, subset: list[Indices], count: int) -> Evaluation:
        tally = Tally(self._instance, padded_x)
        with self._instance.clock.products:
            for part, hand in zip(self.parts, subset, strict=True):
                part.add_to(tally, padded_x, hand)
        self._instance.matrix.count_passes(2 / count, self.step_cost - STEP_COST)
        return tally.reduce()

    def screen(self, x: Vector) -> None:
        """Admit every row that x violates and some that it nears, and drop those that have fallen idle."""
        self._wake()
        if not self.complete:
            self._choose_rows(x)
        self.curved.take_form(self.form)

    def _choose_rows(self, x: Vector) -> None:
        moved, self._screened_at = self._vectors.norm(x - self._screened_at), x
        self.complete, self.step_cost, self.screening_cost = screen_rows(
            self._instance, self.parts, x, moved, self.curved.cost
        )
        self._all_awake_cost, self._rested_merit = self.step_cost, np.inf
        if self.complete:  # for good, so the point need not be kept
            self._screened_at = np.empty(0)

    def rest(self, merit: float) -> None:
        """Leave out, until the next screening, the active rows that are far from their bounds.

        `merit` is that of the last evaluation, which stays right, since only rows that add nothing to it go.
        """
        slow_down = merit < self._rested_merit / 10
        if not self.parts or self._all_awake_cost < LEAST_RESTING_COST or (self.resting and not slow_down):
            return
        if slow_down:
            self._rested_merit = merit
        with self._instance.clock.products:
            cost = sum(part.rest(slow_down) for part in self.parts) + self.curved.cost
        self.step_cost, self.resting = self._vectors.sum_contributions(cost) + STEP_COST, True

    def extend_reach(self) -> None:
        """Resting rows were violated, so let fewer rest."""
        for part in self.parts:
            part.extend_reach()

    def _wake(self) -> None:
        if self.resting:
            for part in self.parts:
                part.wake()
            self.step_cost, self.resting = self._all_awake_cost, False

    def widen(self, factor: float) -> None:
        """Have this many times the active rows until the next screening."""
        for part in self.parts:
            part.activate(part.nearest(int(factor * len(part.active))))

    def take_form(self, form: MeritForm) -> None:
        for part in self.parts:
            part.take_form(form)
        self.form = form
        self.curved.take_form(form)

    def stiffness_spread(self) -> float:
        """The ratio of the largest to the least weight·‖row‖²."""
        stiffness = join_vectors([*(part.stiffness() for part in self.parts), self.curved.stiffness()])
        extremes = self._vectors.greatest_contribution([stiffness.max(initial=0.0), (1 / stiffness).max(initial=0.0)])
        return float(extremes.prod())

    def column_scaling(self) -> Vector:
        """A diagonal preconditioner: the reciprocal of `column_squares`, damped."""
        squares = self.column_squares()
        if (found := self._vectors.quantiles(squares, [0.0, 0.5, 0.9])) is None:
            return np.ones(len(squares))
        least, median, large = found
        # A column that is small in the active rows may be large in the others, so it is trusted less.
        damping = least if self.complete or large > WELL_SCALED * median else median
        return 1 / (np.where(squares > 0, squares, median) + damping)

    def column_squares(self) -> Vector:
        """The diagonal of the merit's Hessian if every active row were violated."""
        total = np.zeros(self._vectors.width)
        with self._instance.clock.products:
            for part in self.parts:
                weights = np.ascontiguousarray(part.terms[:, passes.MERIT_WEIGHT])
                part.store.add_column_sums(part.inequalities.rows[part.active], weights, 2, total)
            self.curved.add_column_squares(total)
        return self._vectors.assemble(total)

    def multipliers(self, x: Vector) -> Vector:
        """The merit function's, for a certificate."""
        self(x)
        multipliers = np.zeros(self._instance.slot_count)
        for part in self.parts:
            part.fill_multipliers(multipliers)
        self.curved.fill_multipliers(x, self._instance.sum_multipliers(multipliers))
        return multipliers
