"""Where a rank's time goes."""

from parsolve.runtime.compilation import running_seconds

PHASES = ("products", "projections", "communication", "waiting", "replicated")
LONG_WAIT_SECONDS = 0.1


class _Span:
    """Charges the time inside it to one phase, and pauses the phase around it."""

    __slots__ = ("_clock", "_phase")

    def __init__(self, clock: "PhaseClock", phase: str) -> None:
        self._clock = clock
        self._phase = phase

    def __enter__(self) -> None:
        self._clock.charge()
        self._clock.stack.append(self._phase)

    def __exit__(self, *_: object) -> None:
        self._clock.charge()
        self._clock.stack.pop()


class PhaseClock:
    """Time outside any span counts as replicated work."""

    def __init__(self) -> None:
        self.stack = ["replicated"]
        self.products = _Span(self, "products")
        self.projections = _Span(self, "projections")
        self._collective = _Span(self, "collective")
        self.reset()

    def reset(self) -> None:
        self.seconds = dict.fromkeys(("products", "projections", "collective", "replicated"), 0.0)
        self._mark = running_seconds()
        self.long_waits = 0.0
        """Seconds in collectives that took so long that another rank may have been compiling."""

    def collective(self) -> _Span:
        return self._collective

    def charge(self) -> None:
        now = running_seconds()
        self.seconds[self.stack[-1]] += now - self._mark
        if now - self._mark > LONG_WAIT_SECONDS and self.stack[-1] == "collective":
            self.long_waits += now - self._mark
        self._mark = now


def split_waiting(by_rank: list[dict[str, float]]) -> list[dict[str, float]]:
    """The rank that spends least in collectives sets their cost; what the others spend beyond it is waiting."""
    communication = min(seconds["collective"] for seconds in by_rank)
    split = [s | {"communication": communication, "waiting": s["collective"] - communication} for s in by_rank]
    return [{phase: seconds[phase] for phase in PHASES} for seconds in split]
