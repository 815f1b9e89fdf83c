"""A self-adaptive step that needs no λ: x ← P_Ω(x - ρ·2p/‖∇p‖²·∇p), with ρ in (0, 2)."""

from parsolve.methods.base import GradientMethod, fixed_relaxation
from parsolve.proximity.instance import Instance
from parsolve.settings import Settings


class Extrapolated(GradientMethod):
    takes = ("relaxation",)

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        self._relaxation = fixed_relaxation(settings, 1.0)

    def step(self) -> None:
        x, gradient = self.current.x, self.current.gradient
        squared_norm = self.vectors.dot(gradient, gradient)
        length = self._relaxation * 2 * self.current.proximity / squared_norm if squared_norm > 0 else 0.0
        self.move_to(self.instance.omega.move(x, -length, gradient))
