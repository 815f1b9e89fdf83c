"""How `auto` minimises: by multipliers, and on a linear problem that is slow to yield, by an interior-point run."""

from parsolve.certificates.lagrangian import Lagrangian
from parsolve.data.arrays import Vector
from parsolve.methods.auto.interior.linear_program import LinearProgram, least_cost
from parsolve.methods.auto.multipliers.method import MethodOfMultipliers
from parsolve.methods.auto.multipliers.rounds import Round
from parsolve.methods.auto.multipliers.tightening import Tightening
from parsolve.methods.auto.multipliers.tuning import HOLD_SHARE, TILT_SHARE
from parsolve.methods.auto.tuning import SECOND_ORDER_SHARE
from parsolve.methods.base import State
from parsolve.parallel.tally import Evaluation


class Minimiser:
    """Every method is collective."""

    def __init__(self, lagrangian: Lagrangian, x: Vector, values: Vector) -> None:
        self._first_order = MethodOfMultipliers(lagrangian, x, values)
        self._merit, self.length = self._first_order.merit, self._first_order.length
        """The size of x that the steps were planned for."""
        self._second_order: LinearProgram | None = None
        self._second_order_cost = least_cost(self._merit)
        self._second_order_work = 0.0
        self.names = [MethodOfMultipliers.name]

    @property
    def current(self) -> Evaluation:
        return (self._second_order or self._first_order).current

    @property
    def is_interior(self) -> bool:
        return self._second_order is not None

    @property
    def work(self) -> float:
        """So far, in nonzeros."""
        return self._first_order.work + self._second_order_work

    @property
    def step_cost(self) -> float:
        """Of a quasi-Newton step, in nonzeros."""
        return self._merit.step_cost

    @property
    def linear_cost(self) -> Vector:
        """The gradient of the objective's affine terms."""
        return self._merit.objective.slope

    def allow(self, gap: float, shortfall: float, tilted: bool) -> None:
        """Hear how far the objective may be from its least, and how far the bound is below the estimate."""
        self._first_order.allow(tilted * TILT_SHARE * gap, HOLD_SHARE * gap, shortfall)

    def go_back(self, found: Round) -> None:
        self._first_order.go_back(found)

    def state(self) -> State:
        return self._first_order.state()

    def restore(self, state: State) -> None:
        self._first_order.restore(state)

    def tighten(self, inset: float) -> Tightening | None:
        """After a round. An interior point needs no tightening."""
        return None if self._second_order else self._first_order.tighten(inset)

    def step(self) -> Round | None:
        """A round's findings, if this step ends one."""
        if self._second_order is not None:
            self._second_order_work += self._second_order.step_cost
            if (found := self._second_order.step()) is None:
                self._second_order = None
            return found
        found = self._first_order.step()
        if found is not None and self.work >= SECOND_ORDER_SHARE * self._second_order_cost:
            planned = LinearProgram(self._merit, self.current)
            self._second_order_cost = planned.cost
            if self.work >= SECOND_ORDER_SHARE * planned.cost / 2:
                self._second_order, self._second_order_cost = planned, float("inf")
                self.names.append(planned.name)
        return found
