"""Clarabel's interior-point method on the conic program."""

from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from parsolve.bench.peers.solvers.programs import Program, as_program
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Sparse, Vector


def _standard_form(program: Program) -> tuple[Sparse, Vector, list[Any]]:
    """A, b and the cones in which b - Az must lie."""
    rows = sp.vstack([program.matrix.tocsr(), sp.identity(len(program.cost), format="csr")], format="csr")
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    equal = lower == upper
    capped, floored = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    blocks, sides = [rows[equal], rows[capped], -rows[floored]], [upper[equal], upper[capped], -lower[floored]]
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))]
    for group in program.cones:
        blocks.append(-group.matrix)
        sides.append(group.offset)
        cone = clarabel.PowerConeT(group.exponent) if group.kind == "power" else clarabel.SecondOrderConeT(group.size)
        cones += [cone] * (len(group.offset) // group.size)
    return sp.csc_matrix(sp.vstack(blocks, format="csr")), np.concatenate(sides), cones


def solve(trial: Trial) -> None:
    model = trial.load_model()
    trial.facts["version"] = clarabel.__version__
    program, settings = as_program(model, trial), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, trial.cap
    settings.direct_solve_method = trial.variant
    settings.tol_gap_rel = settings.tol_feas = trial.tolerance
    data = sp.diags(program.curvature, format="csc"), program.cost, *_standard_form(program)
    del program
    with trial.clock():  # the constructor scales the rows and orders the factorisation
        solution = clarabel.DefaultSolver(*data, settings).solve()
    trial.x, trial.facts["evaluations"] = np.array(solution.x[: len(model.x_lower)]), solution.iterations
