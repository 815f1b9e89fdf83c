"""IPOPT with matRad's limited-memory Hessian and barrier updates, and with its own stopping tests turned off."""

from collections.abc import Callable
from importlib import metadata
from typing import NamedTuple

import ipyopt
import numpy as np
from scipy.special import logsumexp, softmax

from parsolve.bench.peers.model import Model
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Indices, Vector

OPTIONS: dict[str, int | float | str] = {
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 6,
    "limited_memory_initialization": "scalar2",
    "mu_strategy": "adaptive",
    "tol": 1e-14,
    "acceptable_iter": 0,
    "max_iter": 10**9,
    "print_level": 0,
    "sb": "yes",
}
MOST_MAXIMA = 16
"""On one side. Rows share a maximum if they share a bound, unless that makes more than these."""


class _Limit(NamedTuple):
    """value(Ax[rows]) <= bound."""

    rows: Indices
    value: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector]
    bound: float


def _smooth_maximum(rows: Indices, sign: float, bounds: Vector, smoothing: float) -> _Limit:
    """A log-sum-exp lies above the maximum, so a point that meets it meets every row's bound."""
    widths = smoothing * np.maximum(1.0, np.abs(bounds))
    mean_width = float(widths.mean())
    return _Limit(
        rows,
        lambda v: mean_width * logsumexp(sign * (v - bounds) / widths),
        lambda v: softmax(sign * (v - bounds) / widths) * (sign * mean_width / widths),
        0.0,
    )


def _smooth_maxima(model: Model, smoothing: float) -> list[_Limit]:
    limits = []
    for sign, bounds in ((1.0, model.upper), (-1.0, model.lower)):
        finite = np.isfinite(bounds)
        levels = np.unique(bounds[finite])
        for chosen in [bounds == level for level in levels] if len(levels) <= MOST_MAXIMA else [finite]:
            limits.append(_smooth_maximum(np.flatnonzero(chosen), sign, bounds[chosen], smoothing))
    return limits


def solve(trial: Trial) -> None:
    model = trial.load_model()
    trial.facts["version"] = f"(ipyopt {metadata.version('ipyopt')})"
    A, n, linear = model.A, model.A.shape[1], model.bounded_rows
    limits = [_Limit(part.rows, part.value, part.gradient, part.bound) for part in model.limits]
    if trial.variant == "smooth maxima":
        limits, linear = limits + _smooth_maxima(model, trial.tolerance or 0.0), linear[:0]
    constant = A[linear].tocoo()
    latest = {"x": np.full(n, np.nan), "Ax": np.empty(0)}

    def product(x: Vector) -> Vector:
        if not np.array_equal(x, latest["x"]):
            latest.update(x=x.copy(), Ax=A @ x)
            trial.offer(x, model, latest["Ax"])
        return latest["Ax"]

    def pulled_back(rows: Indices, slopes: Vector) -> Vector:
        """Few rows have a slope in a maximum or a tail, and it is quicker to pick those out."""
        counted = np.abs(slopes) > 1e-16 * np.abs(slopes).max()
        if 4 * np.count_nonzero(counted) < A.shape[0]:
            return slopes[counted] @ A[rows[counted]]
        return A.T @ np.bincount(rows, slopes, A.shape[0])

    def gradient(x: Vector, out: Vector) -> None:
        out[:] = pulled_back(np.arange(A.shape[0]), model.slopes(product(x)))

    def constraints(x: Vector, out: Vector) -> None:
        Ax = product(x)
        out[:] = np.r_[Ax[linear], [limit.value(Ax[limit.rows]) for limit in limits]]

    def jacobian(x: Vector, out: Vector) -> None:
        out[: constant.nnz] = constant.data
        for row, limit in zip(out[constant.nnz :].reshape(-1, n), limits, strict=True):
            row[:] = pulled_back(limit.rows, limit.gradient(product(x)[limit.rows]))

    lower = np.r_[model.lower[linear], np.full(len(limits), -np.inf)]
    upper = np.r_[model.upper[linear], [limit.bound for limit in limits]]
    dense_rows, dense_columns = np.divmod(np.arange(len(limits) * n), n)
    pattern = np.r_[constant.row, len(linear) + dense_rows], np.r_[constant.col, dense_columns]
    problem = ipyopt.Problem(
        *(n, model.x_lower, model.x_upper, len(lower), lower, upper, pattern, ((), ())),
        *(lambda x: model.objective(product(x)), gradient, constraints, jacobian),
        intermediate_callback=lambda *_: not trial.finished,
        ipopt_options=OPTIONS | {"jac_c_constant": "yes"},
    )
    del pattern
    with trial.clock():
        problem.solve(model.clip(np.full(n, model.uniform_level())))
