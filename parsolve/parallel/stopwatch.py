"""The seconds that count against a time limit."""

from time import perf_counter

from parsolve.parallel.team import Team
from parsolve.runtime.compilation import compile_seconds, compile_spans, running_seconds


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union of these intervals."""
    length = reached = 0.0
    for start, end in sorted(spans):
        length += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return length


class Stopwatch:
    """It stands still while this rank compiles. `agree` also takes out the time spent waiting for others to compile."""

    def __init__(self) -> None:
        self._began, self._start = perf_counter(), running_seconds()
        self._compiled_when_agreed = compile_seconds()
        self.compiling = 0.0
        """For how long some rank was compiling, up to the last `agree`."""

    def __call__(self) -> float:
        return running_seconds() - self._start

    def has_news(self) -> bool:
        """Whether this rank has compiled since the last `agree`."""
        return compile_seconds() != self._compiled_when_agreed

    def agree(self, team: Team) -> float:
        """Set all ranks' stopwatches to the time in which none was compiling, and return it. Collective."""
        by_rank = team.allgather((perf_counter() - self._began, compile_spans(self._began)))
        self.compiling = _covered([span for _, spans in by_rank for span in spans])
        seconds = max(elapsed for elapsed, _ in by_rank) - self.compiling
        self._start, self._compiled_when_agreed = running_seconds() - seconds, compile_seconds()
        team.clock.long_waits = 0.0
        return seconds
