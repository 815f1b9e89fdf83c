"""What the driver needs of a method."""

from abc import ABC, abstractmethod
from math import inf, log
from typing import Any, ClassVar

from parsolve.arrays import Vector
from parsolve.parallel.power_iteration import spectral_radius
from parsolve.parallel.team import refuse
from parsolve.proximity.function import Proximity
from parsolve.proximity.instance import Instance
from parsolve.proximity.tally import Evaluation
from parsolve.settings import Settings

State = dict[str, Any]

DEFAULT_STEP = 1.9
"""Over L. The paper allows any step below 2/L."""
TO_DIVERGE = ". To take it all the same, set allow_divergence"
PROOF_SPACING = 1.15
"""A certificate is tried each time the iteration count has grown by this factor."""
FIRST_PROOF = 16


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{key}": value for key, value in state.items()}


def unnested(prefix: str, state: State) -> State:
    return {key.removeprefix(f"{prefix}."): value for key, value in state.items() if key.startswith(f"{prefix}.")}


class Method(ABC):
    """Building one, and each of its methods, is collective. No iterate is changed once it is in `current`.

    A method reports through its public fields, which it alone writes. The judge reads them and decides.
    """

    name: str
    keeps_omega = True
    """Whether every iterate after the start lies in Ω."""
    patience: ClassVar[int | None] = 2000
    """Steps without a better point that count as a stall. None if only the method's own `stalled` counts."""
    minimises_proximity: ClassVar[bool] = False
    """Whether a stall means that p is as small as rounding allows."""
    spectral_radius: float | None = None
    step_size: float | None = None

    current: Evaluation
    complete = True
    """Whether `current` speaks of all rows."""
    stalled = False
    """Whether the method knows that it can do no more."""
    may_stop = True
    """Whether a feasible iterate ends the run."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self.instance = instance
        self.vectors = instance.vectors
        self.settings = settings
        self.iteration = 0

    def start(self, x: Vector) -> None:
        self.move_to(x)

    @abstractmethod
    def move_to(self, x: Vector) -> None:
        """Make x the current iterate."""

    @abstractmethod
    def step(self) -> None:
        """Go to the next iterate. `iteration` already counts it."""

    def advance(self) -> None:
        self.iteration += 1
        self.step()

    def proof_is_due(self) -> bool:
        k = self.iteration
        return k >= FIRST_PROOF and int(_proofs_by(k)) > int(_proofs_by(k - 1))

    def multipliers(self) -> Vector:
        """For a certificate at the current iterate."""
        return self.instance.residual_multipliers(self.current.x)

    def smoothed(self) -> tuple[Vector, Vector] | None:
        """Another point and its multipliers, whose gradient may be less noisy. It is asked for before `multipliers`."""
        return None

    def learn(self, lower_bound: float) -> bool:
        """Hear that p is at least this. Say whether that ends the use of surrogates, whose p was too low."""
        return False

    def state(self) -> State:
        return {"x": self.vectors.saved(self.current.x), "iteration": self.iteration}

    def restore(self, state: State) -> None:
        self.iteration = int(state["iteration"])
        self.move_to(self.vectors.part(state["x"]))


def _proofs_by(iteration: int) -> float:
    return log(iteration) / log(PROOF_SPACING)


class GradientMethod(Method):
    """A method whose step starts from p and its gradient at the current iterate."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        super().__init__(instance, settings)
        self.proximity = Proximity(instance)

    def move_to(self, x: Vector) -> None:
        self.current = self.proximity(x)

    def paper_lipschitz(self) -> float:
        """L = Σα_i + λ Σβ_j."""
        problem = self.instance.problem
        alphas, betas = (sum(c.weight * c.set.count for c in sets) for sets in (problem.C, problem.Q))
        return alphas + self.radius() * betas

    def radius(self) -> float:
        if self.spectral_radius is None:
            self.spectral_radius = spectral_radius(self.instance.matrix)
        return self.spectral_radius

    def choose_step(self, lipschitz: float, symbol: str = "L") -> float:
        given = self.settings.step
        if given is not None and given * lipschitz >= 2 and not self.settings.allow_divergence:
            raise refuse(
                f"step {given:g} is outside (0, 2/{symbol}) = (0, {2 / lipschitz:.6g}), so it may diverge{TO_DIVERGE}"
            )
        self.step_size = given or DEFAULT_STEP / (lipschitz or 1.0)
        return self.step_size


def fixed_relaxation(settings: Settings, default: float) -> float:
    relaxation = default if settings.relaxation is None else settings.relaxation
    if callable(relaxation) or not 0 < relaxation < (inf if settings.allow_divergence else 2):
        raise refuse(f"relaxation must be a number in (0, 2) for the method {settings.method}, not {relaxation}")
    return relaxation
