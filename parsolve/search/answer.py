"""The parts of a result that come from a search's outcome."""

import platform
import sys
from dataclasses import replace
from typing import Any

from parsolve import __version__
from parsolve.hooks import Hooks
from parsolve.parallel.split_arrays import SplitArray, gathered
from parsolve.proximity.instance import Instance
from parsolve.search.feasibility import Optimum, Outcome
from parsolve.search.proofs import saved_certificate
from parsolve.settings import Settings

LIBRARIES = ("numpy", "scipy", "numba", "mpi4py", "petsc4py")


def versions() -> dict[str, str]:
    loaded = {name: sys.modules[name].__version__ for name in LIBRARIES if sys.modules.get(name)}
    return {"parsolve": __version__, "python": platform.python_version(), **loaded}


def objective_figures(outcome: Outcome) -> dict[str, Any]:
    if outcome.assessment.objective is None:
        return {}
    optimum = outcome.optimum or Optimum("unproven")
    return {
        "objective": outcome.assessment.objective,
        "objective_terms": outcome.assessment.objective_terms,
        "optimal": optimum.status == "optimal",
        "objective_status": optimum.status if outcome.optimum or outcome.status == "feasible" else None,
        "objective_lower_bound": optimum.lower_bound,
        "limit_costs": optimum.limit_costs,
    }


def _whole(proof: Any) -> Any:
    return replace(proof, point=gathered(proof.point), multipliers=gathered(proof.multipliers))


def long_vectors(instance: Instance, outcome: Outcome, settings: Settings, hooks: Hooks) -> dict[str, Any]:
    """The result's long vectors, in the form that the caller has asked for. Collective."""
    vectors, rows, proof = instance.vectors, instance.matrix.layout, outcome.certificate
    x, Ax = outcome.x if vectors.is_distributed else outcome.x.copy(), outcome.assessment.Ax
    proof = None if proof is None else saved_certificate(proof, instance)
    bounds = None if outcome.optimum is None else outcome.optimum.certificate
    if not hooks.takes_chunks:
        proof, bounds = proof and _whole(proof), bounds and list(map(_whole, bounds))
    answer: dict[str, Any] = {"x": x, "Ax": Ax, "x_layout": vectors.name}
    answer |= {"certificate": proof, "objective_certificate": bounds}
    if not settings.gather:
        answer |= {"x_slice": vectors.layout.own, "Ax_rows": instance.matrix.image_layout.held}
    if vectors.is_distributed:
        answer["ghost_share"] = vectors.ghost_share
    if vectors.is_distributed and settings.gather:
        split = {"x": vectors.saved(x), "Ax": SplitArray(Ax, rows.own, rows.extent, instance.team)}
        answer |= split if hooks.takes_chunks else {key: gathered(value) for key, value in split.items()}
    return answer
