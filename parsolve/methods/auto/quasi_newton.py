"""Limited-memory BFGS on the entries of x that are free to move, with a projected line search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parsolve.arrays import Array, Vector
from parsolve.compilation import kernel
from parsolve.methods.auto.compact_bfgs import LEAST_CURVATURE, compact_direction, store_difference
from parsolve.methods.auto.tuning import (
    LENGTHENING,
    LONG_MEMORY,
    MEMORY_ENTRIES,
    MEMORY_RANGE,
    MERIT_NOISE,
    MOST_TRIALS,
    STILL_STEEP,
    SUFFICIENT_DECREASE,
)
from parsolve.methods.base import State
from parsolve.proximity.omega import Omega
from parsolve.proximity.tally import Evaluation


@kernel
def _direction(
    x: Vector,
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    scaling: Vector,
    moves: Array,
    changes: Array,
    stored: int,
    gain: float,
) -> tuple[Vector, float]:
    """The two-loop recursion over a ring of pairs, and the factor of `scaling` that it starts from."""
    size, memory = len(x), len(moves)
    free, direction = np.empty(size), np.empty(size)
    for j in range(size):
        held = (x[j] <= lower[j] and gradient[j] >= 0) or (x[j] >= upper[j] and gradient[j] <= 0)
        free[j] = 0.0 if held else 1.0
        direction[j] = -free[j] * gradient[j]
    count = min(stored, memory)
    curvatures, alphas = np.zeros(count), np.zeros(count)
    gain_is_fresh = False
    for age in range(count):
        move, change = moves[(stored - 1 - age) % memory], changes[(stored - 1 - age) % memory]
        curvature = along = move_squares = change_squares = 0.0
        for j in range(size):
            curvature += free[j] * move[j] * change[j]
            along += move[j] * direction[j]
            move_squares += abs(move[j] * change[j])
        if not curvature > LEAST_CURVATURE * move_squares:
            continue
        curvatures[age], alphas[age] = curvature, along / curvature
        factor = alphas[age]
        for j in range(size):
            direction[j] -= factor * free[j] * change[j]
        if not gain_is_fresh:
            for j in range(size):
                change_squares += free[j] * scaling[j] * change[j] * change[j]
            gain, gain_is_fresh = curvature / change_squares, True
    for j in range(size):
        direction[j] *= gain * scaling[j]
    for age in range(count - 1, -1, -1):
        if curvatures[age] > 0:
            move, change = moves[(stored - 1 - age) % memory], changes[(stored - 1 - age) % memory]
            along = 0.0
            for j in range(size):
                along += change[j] * direction[j]
            factor = alphas[age] - along / curvatures[age]
            for j in range(size):
                direction[j] += factor * free[j] * move[j]
    return direction, gain


def _is_acceptable(origin: Evaluation, trial: Evaluation, noise: float) -> bool:
    if not trial.start_slope < 0:
        return False
    if trial.merit <= origin.merit + SUFFICIENT_DECREASE * trial.start_slope:
        return True
    # Close to a minimum the decrease drowns in rounding, but the slopes still tell (Hager and Zhang, 2005).
    return trial.merit <= origin.merit + noise * abs(origin.merit) and trial.slope <= -0.8 * trial.start_slope


def _shortening(origin: Evaluation, trial: Evaluation) -> float:
    rise = trial.merit - origin.merit - trial.start_slope
    if not (trial.start_slope < 0 and 0 < rise < np.inf):
        return 0.1
    return float(np.clip(-trial.start_slope / (2 * rise), 0.02, 0.5))


class QuasiNewton:
    name = "quasi-newton"

    def __init__(
        self, merit: Callable[[Vector, Evaluation], Evaluation], omega: Omega, precision: float = 0.0, memory: int = 0
    ) -> None:
        """`precision` is the relative rounding error of the products with A."""
        self._merit, self._omega, self._vectors = merit, omega, omega.vectors
        self._noise = max(MERIT_NOISE, 1e3 * precision)
        self.reach = 0.0
        """The longest step, for a merit that may be flat or have no least value. 0 for one whose least is about 0."""
        vectors = self._vectors
        self._is_long = is_long = vectors.is_long
        memory = LONG_MEMORY if is_long else memory or int(np.clip(MEMORY_ENTRIES // vectors.extent, *MEMORY_RANGE))
        self._direction = partial(compact_direction, vectors) if vectors.has_costly_dots else _direction
        self._pair_type = np.float32 if is_long else np.float64  # they only steer the search
        self._moves, self._changes = np.zeros((2, memory, vectors.size), self._pair_type)
        self.restart(np.ones(vectors.size))

    def restart(self, scaling: Vector) -> None:
        """Forget the curvature, and start from a diagonal inverse Hessian proportional to `scaling`."""
        self._scaling, self._stored, self._gain = scaling, 0, 0.0

    def rescale(self, scaling: Vector) -> None:
        """As `restart`, but keep the curvature that the steps have shown."""
        self._scaling = scaling

    def step(self, origin: Evaluation) -> Evaluation | None:
        """The next iterate, or None if not even the steepest descent finds one."""
        trial = self._search(origin)
        if trial is None:
            self._stored = 0
            trial = self._search(origin)
        if trial is not None and trial.slope > trial.start_slope:
            row = self._stored % len(self._moves)
            # A factor common to both changes nothing, and this one keeps them in single precision's range.
            factor = 1.0 if self._pair_type is np.float64 else (trial.slope - trial.start_slope) ** -0.5
            store_difference(trial.x, origin.x, factor, self._moves[row])
            store_difference(trial.gradient, origin.gradient, factor, self._changes[row])
            self._stored += 1
        return trial

    def _search(self, origin: Evaluation) -> Evaluation | None:
        omega, pairs = self._omega, (self._moves, self._changes, self._stored)
        inputs = origin.x, origin.gradient, omega.lower, omega.upper, self._scaling, *pairs, self._gain or 1.0
        direction, gain = self._direction(*inputs)
        length, longest = 1.0, self.reach and self.reach / (self._vectors.norm(direction) or np.inf)
        if self._stored:
            self._gain = gain
        elif not self.reach and (descent := -self._vectors.dot(origin.gradient, direction)) > 0:
            length = min(2 * origin.merit / descent, 1e3 if self._gain else np.inf)  # exact for one violated row
        length, accepted = min(length, longest or np.inf), None
        for _ in range(MOST_TRIALS):
            x = omega.move(origin.x, length, self._direction(*inputs)[0] if direction is None else direction)
            if self._is_long:  # a second trial is rare, so the direction is found again instead of kept
                direction = None
            trial = self._merit(x, origin)
            if not _is_acceptable(origin, trial, self._noise):
                if accepted or trial.start_slope == 0:
                    break
                length, longest = length * _shortening(origin, trial), 0.0
                del trial, x  # two vectors that the next one need not stand beside
            elif self.reach and trial.slope < STILL_STEEP * trial.start_slope and LENGTHENING * length <= longest:
                accepted, length = trial, LENGTHENING * length
            else:
                return trial
        return accepted

    def state(self) -> State:
        arrays = {"moves": self._moves, "changes": self._changes, "scaling": self._scaling}
        saved = {key: self._vectors.saved(array) for key, array in arrays.items()}
        return saved | {"stored": self._stored, "gain": self._gain}

    def restore(self, state: State) -> None:
        pairs = (self._vectors.part(state[key]).astype(self._pair_type, copy=False) for key in ("moves", "changes"))
        self._moves, self._changes, self._scaling = *pairs, self._vectors.part(state["scaling"])
        self._stored, self._gain = int(state["stored"]), float(state["gain"])
