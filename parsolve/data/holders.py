"""The ranks among which a vector's entries are split, as far as sets, terms and methods need to know them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from parsolve.data.arrays import Array, Vector


class Holders:
    """Each method finishes over all of them what a rank has worked out from its own entries, so it is collective.

    This base is a single holder, which has nothing to add.
    """

    rank, size = 0, 1

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, array: Array) -> Array:
        """Add a contiguous array over the ranks, in place."""
        return array

    def max(self, array: Array) -> Array:
        return array

    def concatenate(self, part: Array) -> Array:
        """All ranks' flat arrays, which share a dtype, joined in rank order."""
        return part

    def together(self, communicates: bool = False) -> AbstractContextManager[None]:
        """Run a block. If it raises on one rank, it raises on all.

        A block that `communicates` must fail alike on all ranks, or after its last message. A lack of memory does
        neither, and the others would wait for ever, so that is raised on its own rank, and ends the job.
        """
        return nullcontext()

    def total(self, number: Any) -> float:
        return float(number if self.size == 1 else self.sum(np.array([number], dtype=float))[0])

    def totals(self, *numbers: Any) -> list[float]:
        return self.sum(np.array(numbers, dtype=float)).tolist()

    def greatest(self, number: Any) -> float:
        return float(number if self.size == 1 else self.max(np.array([number], dtype=float))[0])

    def any(self, flag: Any) -> bool:
        return self.total(bool(flag)) > 0

    def dot(self, a: Vector, b: Vector) -> float:
        return self.total(a @ b)

    def norm(self, v: Array) -> float:
        return float(np.sqrt(self.total(np.vdot(v, v).real)))

    def largest(self, values: Array, least: float = -np.inf) -> float:
        return self.greatest(values.max(initial=least))

    def mean(self, values: Vector) -> float:
        total, count = self.totals(values.sum(), len(values))
        return total / count


ALONE = Holders()
