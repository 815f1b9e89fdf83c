"""One run of one solver: what it is asked, and the clock that times it."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

from parsolve.bench.peers.model import Goal, Model, ObjectiveGoal
from parsolve.data.arrays import Vector

OVERRUN, GRACE_SECONDS = 1.05, 1.0

AnyGoal = Goal | ObjectiveGoal


class Unavailable(Exception):
    """The solver cannot run in this Python."""


@dataclass
class Trial:
    case: str
    model_file: Path
    goal: AnyGoal
    cap: float
    variant: str
    tolerance: float | None
    """For a solver that cannot be stopped from outside."""
    tuning_seconds: float = 0.0
    """For a solver that searches for its own parameters. It then puts them in `variant`."""
    seconds: float = 0.0
    x: Vector | None = None
    facts: dict[str, object] = field(default_factory=dict)
    finished: bool = False
    _resumed: float = 0.0
    _offers: int = 0

    def load_model(self) -> Model:
        return Model.load(self.model_file)

    def _resume(self) -> None:
        # Some solvers overrun their own time limits. An unhandled alarm ends the process even in compiled code.
        signal.setitimer(signal.ITIMER_REAL, max(OVERRUN * self.cap - self.seconds, 0) + GRACE_SECONDS)
        self._resumed = perf_counter()

    def _pause(self) -> None:
        if not self.finished:
            self.seconds += perf_counter() - self._resumed
        signal.setitimer(signal.ITIMER_REAL, 0)

    @contextmanager
    def clock(self) -> Iterator[None]:
        """Enter once the solver holds the rows in its own storage."""
        self._resume()
        try:
            yield
        finally:
            self._pause()

    def offer(self, x: Vector, model: Model, Ax: Vector | None = None) -> bool:
        """Judge an iterate with the clock stopped. True once one has met the goal, or the time is up."""
        self._pause()
        if not self.finished:
            self.x = x.copy()
            self.facts["evaluations"] = self._offers = self._offers + 1
            error = self.goal.error(model, model.A @ x if Ax is None else Ax)
            self.finished = self.goal.accepts(error) or self.seconds >= self.cap
        self._resume()
        return self.finished
