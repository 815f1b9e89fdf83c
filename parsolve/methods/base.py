"""What the driver needs of a method."""

from abc import ABC, abstractmethod
from importlib import import_module
from math import inf, log
from typing import Any, ClassVar

from parsolve.data.arrays import Vector
from parsolve.parallel.power_iteration import spectral_radius
from parsolve.parallel.tally import Evaluation
from parsolve.parallel.team import refuse
from parsolve.proximity.function import Proximity
from parsolve.proximity.instance import Instance
from parsolve.settings import DECLARED, METHODS, Settings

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

    takes: ClassVar[tuple[str, ...]] = ()
    """The settings that it uses, of those that not all methods share."""
    loads_all_rows: ClassVar[bool] = False
    """Whether its λ is that of the whole of A, with the rows that no set constrains."""
    needs_rows: ClassVar[bool] = False
    """Whether every slab has to be a row on x."""
    matrix_free: ClassVar["type[Method] | None"] = None
    """What runs in its place where A has no entries, if it cannot itself."""
    follows_formula: ClassVar[bool] = True
    """If not, it adapts its steps to minimise p, and a stall means that p is as small as rounding allows."""
    keeps_omega = True
    """Whether every iterate after the start lies in Ω."""
    patience: ClassVar[int | None] = 2000
    """Steps without a better point that count as a stall. None if only the method's own `stalled` counts."""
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

    @property
    def name(self) -> str:
        return self.settings.method_name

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
        instance, x, multipliers = self.instance, self.current.x, self.instance.slots.zeros()
        instance.C.fill_multipliers(x, multipliers)
        instance.Q.fill_multipliers(instance.matrix.image(x), multipliers)
        return multipliers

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


def method_class(settings: Settings) -> type[Method]:
    module, _, name = ("user.UserMethod" if settings.user_method else METHODS[settings.method]).rpartition(".")
    return getattr(import_module(f"parsolve.methods.{module}"), name)


def make_method(instance: Instance, settings: Settings) -> Method:
    """Collective."""
    kind = method_class(settings)
    return (kind.matrix_free or kind if instance.matrix.block is None else kind)(instance, settings)


def ignored_settings(settings: Settings) -> list[str]:
    """A note for each setting that was given to a method that has no use for it."""
    unused = (name for name, own in DECLARED.items() if not (own.is_shared or name in method_class(settings).takes))
    given = (name for name in unused if getattr(settings, name) != getattr(Settings, name))
    return [f"The method {settings.method_name} ignores the setting {name}." for name in given]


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
        alphas, betas = (sum(c.weight * c.function.count for c in sets) for sets in (problem.C, problem.Q))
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
