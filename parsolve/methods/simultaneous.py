"""Algorithm 7: x ← P_Ω(x - γ∇p(x))."""

from parsolve.methods.base import GradientMethod
from parsolve.proximity.instance import Instance
from parsolve.settings import Settings


class Simultaneous(GradientMethod):
    takes, loads_all_rows = ("step",), True

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        self._gamma = self.choose_step(self.paper_lipschitz())

    def step(self) -> None:
        self.move_to(self.instance.omega.move(self.current.x, -self._gamma, self.current.gradient))
