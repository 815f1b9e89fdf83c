"""The verdict on feasibility, as a pure function of what is known."""

from typing import NamedTuple

from parsolve.result import Status

STATIONARY_ROUNDING = 1.001
"""A bound for a stationary point that passes its p by more than this factor is an artefact."""


class Evidence(NamedTuple):
    """Of the best point so far. Its figures come from a full pass, never from a method's own account."""

    proximity: float
    violation: float
    lower_bound: float | None = None
    """That of a certificate which the point does not contradict."""
    stationary_bound: float = 0.0
    """What p is at least, if the gradient that is lost in rounding counts as zero. It proves nothing."""
    is_stalled: bool = False
    """Whether the method can do no more."""
    is_settled: bool = False
    """Whether a proof is enough, however far p is from its bound."""


def closes_gap(proximity: float, lower_bound: float, gap: float) -> bool:
    return lower_bound > 0 and proximity <= lower_bound * (1 + gap)


def verdict(known: Evidence, tol: float, gap: float) -> Status | None:
    """None while the search goes on. Only a violation within `tol` is `feasible`, and only a proof `infeasible`."""
    if known.violation <= tol:
        return "feasible"
    if known.lower_bound is not None and (known.is_settled or closes_gap(known.proximity, known.lower_bound, gap)):
        return "infeasible"
    if not known.is_stalled:
        return None
    bound = known.stationary_bound
    if closes_gap(known.proximity, bound, gap) and bound <= STATIONARY_ROUNDING * known.proximity:
        return "least_violation" if known.lower_bound is None else "infeasible"
    return "stalled"
