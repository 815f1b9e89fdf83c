"""A method that the package does not have, with a setting of its own."""

from parsolve.methods.base import GradientMethod


class Damped(GradientMethod):
    takes = ("damping",)

    def step(self):
        length = (1 - self.settings.damping) / self.paper_lipschitz()
        self.move_to(self.instance.omega.move(self.current.x, -length, self.current.gradient))
