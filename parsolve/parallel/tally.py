"""The buffer that the ranks add their residuals into, and the one Allreduce of a step."""

from typing import NamedTuple

from parsolve.data.arrays import Vector
from parsolve.data.chunked import cached_runs
from parsolve.kernels.alignment import aligned_zeros, padded_length
from parsolve.parallel.alarms import Alarm, Alarms
from parsolve.parallel.vectors import VectorSpace


class Evaluation(NamedTuple):
    """Its numbers are the same on every rank."""

    x: Vector
    gradient: Vector
    """Of `merit`."""
    merit: float
    """What the method minimises: p, unless it has rescaled or relaxed the sets."""
    proximity: float
    violation: float
    slope: float = 0.0
    """gradient · move, for the move that led here."""
    start_slope: float = 0.0
    """The same, with the gradient from before the move."""


class Tally:
    def __init__(self, vectors: VectorSpace, alarms: Alarms, x: Vector) -> None:
        self._vectors, self._alarms, self.x = vectors, alarms, x
        self._length = padded_length(vectors.width)
        # A maximum rides in a sum if each rank has a place of its own.
        self._buffer = aligned_zeros(self._length + 4 + len(Alarm) + vectors.team.size)
        self.padded_gradient = self._buffer[: self._length]
        """This rank's contribution, as a local vector: rows add to this."""
        self.gradient = self._buffer[vectors.inner]
        """The same without the ghosts: terms on x add to this."""
        self.merit = self.proximity = self.violation = 0.0

    def add(self, merit: float, proximity: float, violation: float) -> None:
        self.merit += merit
        self.proximity += proximity
        self.violation = max(self.violation, violation)

    def add_on_x(self, gradient: Vector, merit: float = 0.0) -> None:
        """What every rank has worked out from its own entries of x. It counts once for each entry."""
        if self._vectors.sharers.is_root:
            self.gradient += gradient
            self.merit += merit

    def reduce(self, origin: Evaluation | None = None) -> Evaluation:
        """Collective. With the point that the move started from, the slopes ride along too."""
        vectors, team, alarms, slope, start_slope = self._vectors, self._vectors.team, self._alarms, 0.0, 0.0
        if vectors.is_distributed:
            vectors.assemble(self.padded_gradient)
        if origin is not None:
            for run in cached_runs(len(self.x)):
                move = self.x[run] - origin.x[run]
                slope += self.gradient[run] @ move
                start_slope += origin.gradient[run] @ move if vectors.sharers.is_root else 0.0
        riders = self._buffer[self._length :]
        riders[:4] = self.merit, self.proximity, slope, start_slope
        riders[4 : 4 + len(Alarm)] = alarms.raised
        riders[4 + len(Alarm) + team.rank] = self.violation
        team.sum(riders if vectors.is_distributed else self._buffer)
        merit, proximity, slope, start_slope, *rest = riders.tolist()
        alarms.hear(rest[: len(Alarm)])
        return Evaluation(self.x, self.gradient, merit, proximity, max(rest[len(Alarm) :]), slope, start_slope)
