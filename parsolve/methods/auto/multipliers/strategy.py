"""How `auto` minimises: by multipliers, and on a linear problem that is slow to yield, by an interior-point run."""

from parsolve.arrays import Vector
from parsolve.certificates.lagrangian import Lagrangian
from parsolve.methods.auto.interior.linear_program import LinearProgram, least_cost
from parsolve.methods.auto.multipliers.method import MethodOfMultipliers
from parsolve.methods.auto.multipliers.rounds import Round
from parsolve.methods.auto.multipliers.tightening import Tightening
from parsolve.methods.auto.multipliers.tuning import HOLD_SHARE, SECOND_ORDER_SHARE, TILT_SHARE
from parsolve.proximity.tally import Evaluation


class Minimiser:
    """Every method is collective."""

    def __init__(self, lagrangian: Lagrangian, x: Vector, values: Vector) -> None:
        self._lagrangian = lagrangian
        self.first_order = MethodOfMultipliers(lagrangian, x, values)
        self._second_order: LinearProgram | None = None
        self._second_order_cost = least_cost(lagrangian, self.first_order.merit)
        self._second_order_work = 0.0
        self.names = [MethodOfMultipliers.name]

    @property
    def current(self) -> Evaluation:
        return (self._second_order or self.first_order).current

    @property
    def is_interior(self) -> bool:
        return self._second_order is not None

    @property
    def work(self) -> float:
        """So far, in nonzeros."""
        return self.first_order.work + self._second_order_work

    def allow(self, gap: float, shortfall: float, tilted: bool) -> None:
        """Hear how far the objective may be from its least, and how far the bound is below the estimate."""
        self.first_order.shortfall = shortfall
        self.first_order.tilt_budget, self.first_order.hold_budget = tilted * TILT_SHARE * gap, HOLD_SHARE * gap

    def tighten(self, inset: float) -> Tightening | None:
        """After a round. An interior point needs no tightening."""
        return None if self._second_order else self.first_order.tighten(inset)

    def step(self) -> Round | None:
        """A round's findings, if this step ends one."""
        if self._second_order is not None:
            self._second_order_work += self._second_order.step_cost
            if (found := self._second_order.step()) is None:
                self._second_order = None
            return found
        found = self.first_order.step()
        if found is not None and self.work >= SECOND_ORDER_SHARE * self._second_order_cost:
            planned = LinearProgram(self._lagrangian, self.first_order.merit, self.current)
            self._second_order_cost = planned.cost
            if self.work >= SECOND_ORDER_SHARE * planned.cost / 2:
                self._second_order, self._second_order_cost = planned, float("inf")
                self.names.append(planned.name)
        return found
