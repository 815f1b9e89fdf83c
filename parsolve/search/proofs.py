"""The best certificate of infeasibility that a search has found, and the sets that it has found not to be convex."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from parsolve.certificates.crossing import crossing_multipliers
from parsolve.data.arrays import Vector
from parsolve.functions.placed import Placed
from parsolve.methods.base import State
from parsolve.proximity.instance import Instance
from parsolve.result import Assessment, Certificate

if TYPE_CHECKING:  # it loads the compiler, which a short run may never need
    from parsolve.certificates.infeasibility import Bounds, Prover


def saved_certificate(certificate: Certificate, instance: Instance) -> Certificate:
    """As a file or a result has it."""
    point, multipliers = instance.vectors.saved(certificate.point), instance.slots.saved(certificate.multipliers)
    return replace(certificate, point=point, multipliers=multipliers)


class Proofs:
    """Every method is collective."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        """With all that has been refuted."""
        self.certificate: Certificate | None = None
        self.stationary_bound = 0.0
        self._prover: Prover | None = None

    def _current_prover(self) -> "Prover":
        from parsolve.certificates.infeasibility import Prover

        self._prover = self._prover or Prover(self.instance)
        return self._prover

    def refute(self, sets: Iterable[Placed]) -> None:
        """Whatever was proven may have rested on them."""
        if (known := self.instance.doubting(sets)) is not self.instance:
            self.instance, self._prover, self.certificate, self.stationary_bound = known, None, None, 0.0

    def attempt(self, x: Vector, multipliers: Vector, level: float) -> "Bounds":
        """Keep the certificate that these multipliers give, if it is the best so far. It aims at a bound of `level`."""
        found, bounds = self._current_prover().prove(x, multipliers, level)
        self.refute(bounds.refuted)
        self.stationary_bound = max(self.stationary_bound, bounds.stationary)
        if found is not None and (self.certificate is None or found.lower_bound > self.certificate.lower_bound):
            self.certificate = found
        return bounds

    def try_crossing_bounds(self, x: Vector) -> None:
        if (found := crossing_multipliers(self.instance)) is not None:
            self.attempt(x, *found)

    def upheld_bound(self, x: Vector, assessment: Assessment) -> float | None:
        """That of the certificate, unless p at x contradicts it. Then it is dropped."""
        if self.certificate is None:
            return None
        bound = self.certificate.lower_bound
        if assessment.proximity == 0 or self._current_prover().is_contradicted(x, assessment, bound):
            self.certificate = None
        elif assessment.proximity < bound:  # by rounding, or because p is known only from below
            self.certificate = replace(self.certificate, lower_bound=assessment.proximity)
        return None if self.certificate is None else self.certificate.lower_bound

    def state(self) -> State:
        """A checkpoint holds no text, so a tolerance tells the kind."""
        saved = vars(saved_certificate(self.certificate, self.instance)) if self.certificate else {}
        return {key: value for key, value in saved.items() if key != "kind"}

    def restore(self, state: State) -> None:
        """It is verified again, as the release that wrote it may have had a weaker test."""
        if state:
            figures = float(state["tolerance"]), float(state["lower_bound"]), state["point"], state["multipliers"]
            own = self._current_prover().own_part(Certificate("farkas" if figures[0] else "bounded", *figures))
            if (proven := self._current_prover().verify(own)) is not None:
                self.certificate = replace(own, lower_bound=proven)
            self._prover = None  # its bounds on x are those of the old level
