"""End a run promptly, even if measuring its last point would take a long projection."""

from contextlib import suppress
from dataclasses import replace

from parsolve.data.arrays import Vector
from parsolve.proximity.assessment import assess
from parsolve.proximity.instance import Instance
from parsolve.result import Status
from parsolve.runtime.interruption import Interrupted
from parsolve.search.driver import Driver, Search
from parsolve.search.outcome import Outcome

ESTIMATED = (
    "The run was stopped during a long projection, so the proximity figures may be too low. Violations are exact."
)


def finish(search: Search, stop: Status, instance: Instance, driver: Driver) -> Outcome:
    """The last iterate is the answer if there is no time to find the best point. Collective."""
    if search.status is not None:
        return search.finish(stop)
    last = search.current.x
    with driver.watching():
        with suppress(Interrupted):
            return search.finish(stop)
        instance.run.note(ESTIMATED)
        with suppress(Interrupted):
            outcome = search.finish(stop, hurried=True)
            # Only `feasible` rests on violations alone. The other verdicts also speak of p.
            return outcome if outcome.status == "feasible" else replace(outcome, status=stop)
    return Outcome(stop, last, assess(instance, last, hurried=True))


def unstarted(x: Vector, stop: Status, instance: Instance, driver: Driver) -> Outcome:
    """Of a run that was stopped before its first iterate. Collective."""
    try:
        with driver.watching():
            assessment = assess(instance, x)
    except Interrupted:
        instance.run.note(ESTIMATED)
        assessment = assess(instance, x, hurried=True)
    driver.record(0, assessment.proximity, assessment.max_violation)
    return Outcome(stop, x, assessment)
