"""The solvers that are compared, and the ways in which each is tried."""

from typing import NamedTuple

from parsolve.bench.peers.model import LEAST_MARGIN, Goal, Model
from parsolve.bench.peers.steps import Steps
from parsolve.settings import Settings

LINEAR = frozenset({"linear", "tail_mean", "box limit", "tail_mean limit"})
SMOOTH = frozenset({"linear", "penalty", "eud"})
EVERYTHING = LINEAR | {"penalty", "eud", "total_variation", "ball limit"}


class Peer(NamedTuple):
    title: str
    module: str
    variants: tuple[str, ...] = ("",)
    """The fastest is reported. The likeliest comes first, since its time caps the others."""
    tolerances: tuple[float | None, ...] = (None,)
    """Loosest first, for a solver that stops by its own test. The first that passes is reported."""
    states: frozenset[str] = EVERYTHING
    """The terms and limits that it takes, as `Model.needs` names them."""


PROOF = "parsolve-proof"
TO_GOAL, TO_PROOF = "to the goal", "to its own end"
OWN = ("parsolve-petsc", "parsolve-scipy")
HALF_DECADES = tuple(float(f"{10 ** (-k / 2):.0e}") for k in range(2, 17))


def roster(goal: Goal) -> dict[str, Peer]:
    gaps: tuple[float | None, ...] = (None,)
    suppy: tuple[str, ...] = ("adaptive Landweber", "CQ")  # the others do not minimise p
    highs = Peer("HiGHS", "highs", ("active set",), HALF_DECADES[2::4])
    pdlp = HALF_DECADES
    if goal.least is None:
        extrapolated = ("extrapolated Landweber, relaxation 1.9", "extrapolated Landweber")
        suppy = (*extrapolated, "sequential AMS, relaxation 1.9", "sequential AMS", *suppy)
        # HiGHS's tolerances are absolute, so that with large bounds a looser one can pass.
        absolute = tuple(goal.tol * factor for factor in (100, 10, 1, 0.01))
        highs = Peer("HiGHS", "highs", ("interior point", "simplex"), absolute)
        # PDLP allows eps (1 + |bound|): the first setting passes all that the goal does, the last nothing else.
        pdlp = tuple(goal.tol * factor for factor in (1, 0.8, 0.5))
    else:
        gaps = (LEAST_MARGIN, LEAST_MARGIN / 2)
    return {
        OWN[0]: Peer("parsolve", "own", ("auto on petsc",), gaps),
        OWN[1]: Peer("parsolve", "own", ("auto on scipy",), gaps),
        "algorithm7": Peer("parsolve", "own", ("Algorithm 7",)),
        "lbfgsb": Peer("SciPy L-BFGS-B", "lbfgsb"),
        "tao": Peer("PETSc TAO", "tao", ("bqnls", "blmvm")),
        "suppy": Peer("SupPy", "suppy", suppy),
        "pdlp": Peer("OR-Tools PDLP", "pdlp", tolerances=pdlp),
        "highs": highs,
    }


def objective_roster(within: float, steps: Steps, model: Model | None = None) -> dict[str, Peer]:
    """With a model, it leaves out the variants that would be the same run, or that cannot take it."""
    needs = model.needs() if model else set()
    gap, gaps = min(within, Settings.objective_gap), tuple(within * share for share in (1, 0.1, 0.01, 1e-3, 1e-4))
    ipopt = Peer("IPOPT", "ipopt", states=EVERYTHING - {"total_variation"})
    smooth_ipopt = ipopt._replace(variants=("smooth maxima",), tolerances=(within / 25, within / 250))
    highs = ("active set",) if "penalty" in needs else ("interior point", "simplex")
    primal_dual = EVERYTHING - {"eud", "tail_mean limit"}
    peers = {
        "parsolve": Peer("parsolve", "own_objective", (TO_GOAL,), (gap, gap / 4)),
        PROOF: Peer("parsolve", "own_objective", (TO_PROOF,), (Settings.objective_gap,)),
        "lbfgsb": Peer("SciPy L-BFGS-B", "lbfgsb", ("columns scaled", "unscaled"), states=SMOOTH),
        "ipopt": smooth_ipopt if "box limit" in needs else ipopt,
        "ipopt-rows": ipopt._replace(variants=("every row",)),
        "clarabel": Peer("Clarabel", "clarabel", ("faer",), gaps),
        "highs": Peer("HiGHS", "highs", highs, gaps, LINEAR | {"penalty"}),
        "pdlp": Peer("OR-Tools PDLP", "pdlp", tolerances=gaps, states=LINEAR | {"penalty"}),
        "chambolle-pock": Peer("Chambolle-Pock", "chambolle_pock", (str(steps),), states=primal_dual),
    }
    if model and "box limit" not in needs:
        del peers["ipopt-rows"]
    return peers
