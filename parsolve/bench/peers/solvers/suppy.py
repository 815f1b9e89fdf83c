"""SupPy's projection methods. They are stepped one by one, since `solve` would spend a product on its own check."""

from collections.abc import Callable
from importlib import metadata

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh
from suppy import feasibility
from suppy.projections import BoxProjection

from parsolve.bench.peers.model import Model
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Vector

Step = Callable[[Vector], Vector]


def _cq(model: Model, omega: BoxProjection) -> Step:
    A, lower, upper = model.A, model.lower, model.upper
    if np.ptp(model.weights) > 0:  # CQ has no weights, so they go into the rows
        root = np.sqrt(model.weights)
        A, lower, upper = A.multiply(root[:, None]).tocsr(), root * lower, root * upper
    n = A.shape[1]
    gram = LinearOperator((n, n), lambda x: A.T @ (A @ x), dtype=float)
    start = np.random.default_rng(0).random(n)
    radius = eigsh(gram, 1, tol=1e-2, v0=start, ncv=min(n, 8))[0][0] if n > 2 else A.power(2).sum()
    method = feasibility.CQAlgorithm(A, omega, BoxProjection(lower, upper), algorithmic_relaxation=1.9 / radius)
    return lambda x: method.step(x)[0]


def _step(variant: str, model: Model) -> Step:
    name, _, number = variant.partition(", relaxation ")
    relaxation, slabs = float(number or 1), (model.A, model.lower, model.upper)
    omega = BoxProjection(model.x_lower, model.x_upper)
    if name == "CQ":
        return _cq(model, omega)
    if name == "sequential AMS":
        method = feasibility.SequentialAMSHyperslab(*slabs, algorithmic_relaxation=relaxation)
    elif name == "adaptive Landweber":
        method = feasibility.AdaptiveStepLandweberHyperslab(*slabs, weights=model.weights / model.weights.sum())
    else:
        method = feasibility.ExtrapolatedLandweberHyperslab(*slabs, relaxation=relaxation)
    return lambda x: omega.project(method.project(x))


def solve(trial: Trial) -> None:
    model = trial.load_model()
    trial.facts["version"] = metadata.version("suppy")
    with trial.clock():
        step, x = _step(trial.variant, model), model.start()
        while not trial.offer(x, model):
            x = step(x)
