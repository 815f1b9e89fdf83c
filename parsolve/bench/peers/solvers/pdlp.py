"""OR-Tools' PDLP. For a feasibility problem only its primal residual is tested, row by row."""

import numpy as np
import ortools
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp

from parsolve.bench.peers.model import ObjectiveGoal
from parsolve.bench.peers.solvers.programs import as_program
from parsolve.bench.peers.trial import Trial


def _parameters(trial: Trial) -> solvers_pb2.PrimalDualHybridGradientParams:
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=1)
    criteria = parameters.termination_criteria
    criteria.time_sec_limit = trial.cap
    primal = dual = trial.tolerance
    if trial.goal.least is None:
        dual = np.inf
    elif isinstance(trial.goal, ObjectiveGoal):
        primal = min(trial.goal.tol / 2, trial.tolerance or np.inf)
    if trial.goal.least is None or isinstance(trial.goal, ObjectiveGoal):
        criteria.optimality_norm = solvers_pb2.OPTIMALITY_NORM_L_INF_COMPONENTWISE
    for quantity, tolerance in (("primal_residual", primal), ("dual_residual", dual), ("objective_gap", dual)):
        for kind in ("absolute", "relative"):
            setattr(criteria.detailed_optimality_criteria, f"eps_optimal_{quantity}_{kind}", tolerance)
    return parameters


def solve(trial: Trial) -> None:
    model = trial.load_model()
    trial.facts["version"] = ortools.__version__
    program, quadratic = as_program(model, trial), pdlp.QuadraticProgram()
    quadratic.constraint_matrix = program.matrix
    quadratic.constraint_lower_bounds, quadratic.constraint_upper_bounds = program.row_lower, program.row_upper
    quadratic.variable_lower_bounds, quadratic.variable_upper_bounds = program.lower, program.upper
    quadratic.objective_vector = program.cost
    if program.curvature.any():
        quadratic.set_objective_matrix_diagonal(program.curvature)
    del program
    with trial.clock():
        result = pdlp.primal_dual_hybrid_gradient(quadratic, _parameters(trial))
    trial.facts["evaluations"] = result.solve_log.iteration_count
    if len(result.primal_solution):
        trial.x = np.array(result.primal_solution[: len(model.x_lower)])
