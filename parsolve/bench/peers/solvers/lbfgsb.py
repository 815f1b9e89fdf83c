"""SciPy's L-BFGS-B on p or on a smooth objective, with its own stopping tests turned off."""

from contextlib import suppress

import numpy as np
import scipy
from scipy.optimize import Bounds, minimize

from parsolve.bench.peers.model import Model
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Vector

LEAST_CURVATURE = 1e-2
"""Of the mean, for a column that the active penalties hardly see."""


class _Finished(Exception):
    pass


def _column_scales(model: Model) -> Vector:
    """Jacobi's, from the penalties that are active at a uniform x. Such a factor evens out the Hessian's diagonal."""
    Ax = model.A @ np.full(model.A.shape[1], model.uniform_level())
    curvatures = np.zeros(len(Ax))
    for term in model.terms:
        curvatures[term.rows] += term.weight / len(term.rows) * (term.gradient(Ax[term.rows]) != 0)
    squares = type(model.A)((model.A.data**2, model.A.indices, model.A.indptr), shape=model.A.shape)
    diagonal = curvatures @ squares
    return 1 / np.sqrt(np.maximum(diagonal / (diagonal.mean() or 1.0), LEAST_CURVATURE))


def solve(trial: Trial) -> None:
    model = trial.load_model()
    A, transposed, scales = model.A, model.A.T, np.ones(len(model.x_lower))
    trial.facts["version"] = scipy.__version__

    def value_and_gradient(scaled: Vector) -> tuple[float, Vector]:
        x = scales * scaled
        Ax = A @ x
        if trial.offer(x, model, Ax):
            raise _Finished
        if model.terms:
            return model.objective(Ax), scales * (transposed @ model.slopes(Ax))
        excess = model.excess(Ax)
        weighted = model.weights * excess
        return 0.5 * float(weighted @ excess), transposed @ weighted

    with trial.clock(), suppress(_Finished):
        if model.terms and trial.variant == "columns scaled":
            scales = _column_scales(model)
        options = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
        bounds, start = Bounds(model.x_lower / scales, model.x_upper / scales), model.start() / scales
        minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
