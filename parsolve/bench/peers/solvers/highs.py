"""HiGHS: dual simplex or interior point without crossover, and its active-set method for a quadratic program."""

from typing import Any

import highspy
import numpy as np

from parsolve.bench.peers.solvers.programs import Program, as_program
from parsolve.bench.peers.trial import Trial

TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
TIGHTEST = 1e-10


def _pass_model(solver: highspy.Highs, program: Program) -> None:
    m, n = program.matrix.shape
    solver.addRows(
        m, program.row_lower, program.row_upper, 0, np.zeros(m, np.int32), np.empty(0, np.int32), np.empty(0)
    )
    entries = program.matrix.nnz, program.matrix.indptr[:-1], program.matrix.indices, program.matrix.data
    solver.addCols(n, program.cost, program.lower, program.upper, *entries)
    if program.curvature.any():
        curved = np.flatnonzero(program.curvature).astype(np.int32)
        starts = np.searchsorted(curved, np.arange(n + 1)).astype(np.int32)
        solver.passHessian(n, m, int(highspy.HessianFormat.kTriangular), starts, curved, program.curvature[curved])


def solve(trial: Trial) -> None:
    model, solver = trial.load_model(), highspy.Highs()
    trial.facts["version"] = solver.version()
    options: dict[str, Any] = {"output_flag": False, "threads": 1, "time_limit": trial.cap, "run_crossover": "off"}
    options["solver"] = {"simplex": "simplex", "interior point": "ipm"}.get(trial.variant, "choose")
    options.update(dict.fromkeys(TOLERANCES, max(trial.tolerance or 0, TIGHTEST)))
    if model.terms:
        options["primal_feasibility_tolerance"] = min(trial.goal.tol, options["primal_feasibility_tolerance"])
        options["dual_feasibility_tolerance"] = max(options["dual_feasibility_tolerance"] / 100, TIGHTEST)
    for name, value in options.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS refuses {name} = {value}")
    _pass_model(solver, as_program(model, trial))
    with trial.clock():
        solver.run()
    if solver.getSolution().value_valid:
        trial.x = np.array(solver.getSolution().col_value[: len(model.x_lower)])
