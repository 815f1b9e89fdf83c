"""The steps and changes of gradient that a quasi-Newton method keeps, in the form that suits the layout of x."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.kernels import two_loop
from parsolve.parallel.tally import Evaluation
from parsolve.parallel.vectors import VectorSpace

LONG_MEMORY = 5
"""Pairs for a long x, where memory is the limit. They only steer the search, so they are in single precision."""


class Pairs:
    """Every method is collective."""

    def __init__(self, vectors: VectorSpace, memory: int) -> None:
        self._vectors, self._type = vectors, np.float32 if vectors.is_long else np.float64
        compact = partial(two_loop.compact_direction, vectors.sum_over_entries)
        self._recursion = compact if vectors.is_distributed else two_loop.plain_direction
        self._moves, self._changes = np.zeros((2, LONG_MEMORY if vectors.is_long else memory, vectors.size), self._type)
        self.stored = 0

    def add(self, origin: Evaluation, trial: Evaluation) -> None:
        row = self.stored % len(self._moves)
        # A factor common to both changes nothing, and this one keeps them in single precision's range.
        factor = 1.0 if self._type is np.float64 else (trial.slope - trial.start_slope) ** -0.5
        two_loop.store_difference(trial.x, origin.x, factor, self._moves[row])
        two_loop.store_difference(trial.gradient, origin.gradient, factor, self._changes[row])
        self.stored += 1

    def direction(
        self, at: Evaluation, lower: Vector, upper: Vector, scaling: Vector, gain: float
    ) -> tuple[Vector, float, Callable[[], Vector]]:
        """The direction, the factor of `scaling` that it starts from, and a way to get it again once it is let go.

        A line search seldom needs it twice, so that of a long x is then found again instead of kept.
        """
        find = partial(self._recursion, at.x, at.gradient, lower, upper, scaling, self._moves, self._changes)
        direction, gain_found = find(self.stored, gain)
        kept = None if self._vectors.is_long else direction
        return direction, gain_found, lambda: find(self.stored, gain)[0] if kept is None else kept

    def state(self) -> dict[str, Any]:
        saved = self._vectors.saved
        return {"moves": saved(self._moves), "changes": saved(self._changes), "stored": self.stored}

    def restore(self, state: dict[str, Any]) -> None:
        parts = (self._vectors.part(state[key]).astype(self._type, copy=False) for key in ("moves", "changes"))
        (self._moves, self._changes), self.stored = parts, int(state["stored"])
