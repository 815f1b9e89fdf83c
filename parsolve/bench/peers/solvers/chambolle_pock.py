"""Chambolle and Pock's primal-dual method, over-relaxed, with steps that are searched for off the clock."""

import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq

from parsolve.bench.peers.model import Model, Part, differences
from parsolve.bench.peers.steps import Score, Steps, search_steps
from parsolve.bench.peers.trial import Trial
from parsolve.data.arrays import Array, Indices, Sparse, Vector

POWER_STEPS, NORM_MARGIN = 30, 1.03


class _Block(NamedTuple):
    """A function of `operator @ Ax[rows]`, by the proximal map of σ times its conjugate."""

    rows: Indices
    dual_prox: Callable[[Vector, float], Vector]
    is_limit: bool
    operator: Sparse | None = None

    def forward(self, Ax: Vector) -> Vector:
        return Ax[self.rows] if self.operator is None else self.operator @ Ax[self.rows]

    def backward(self, y: Vector) -> Vector:
        return y if self.operator is None else self.operator.T @ y


def _box(model: Model, inset: float) -> _Block:
    rows = model.bounded_rows
    lower, upper = model.lower[rows], model.upper[rows]
    up, down = (np.minimum(inset * np.nan_to_num(abs(b), posinf=0), (upper - lower) / 2) for b in (lower, upper))
    lower, upper = lower + up, upper - down
    return _Block(rows, lambda y, sigma: y - np.clip(y, sigma * lower, sigma * upper), True)


def _ball(limit: Part, inset: float) -> _Block:
    def shrink(y: Vector, sigma: float) -> Vector:
        y = y - sigma * limit.keys["center"]
        return y * max(0.0, 1 - sigma * (1 - inset) * limit.bound / (float(np.linalg.norm(y)) or 1.0))

    return _Block(limit.rows, shrink, True)


def _term(term: Part) -> _Block:
    keys, weight, size = term.keys, term.weight, len(term.rows)

    def penalty(y: Vector, sigma: float) -> Vector:
        return (y - np.clip(y, sigma * keys["lower"], sigma * keys["upper"])) / (1 + sigma * size / (2 * weight))

    def tail(y: Vector, _: float) -> Vector:
        y, cap = keys["sign"] * y, weight / keys["count"]
        total = weight * (1 - 1e-12)
        level = brentq(lambda t: np.clip(y - t, 0, cap).sum() - total, y.min() - 2 * cap, y.max())
        return keys["sign"] * np.clip(y - level, 0, cap)

    def variation(y: Vector, _: float) -> Vector:
        field = y.reshape(-1, size)
        return (field * (weight / np.maximum(np.sqrt(np.einsum("ij,ij->j", field, field)), weight))).ravel()

    if term.kind == "total_variation":
        return _Block(term.rows, variation, False, differences(keys["shape"]))
    return _Block(term.rows, penalty if term.kind == "penalty" else tail, False)


class _Method:
    def __init__(self, model: Model) -> None:
        self._model, self._transposed = model, sp.csr_array(model.A.T)
        self._terms = [_term(term) for term in model.terms if term.kind != "linear"]
        self._cost = np.zeros(model.A.shape[0])
        for term in model.terms:
            self._cost[term.rows] += term.weight * (term.kind == "linear")
        blocks = self._blocks(0.0)
        self._squared_norms = np.array([self._squared_norm([block], np.ones(1)) for block in blocks])
        self._joint_norms: dict[float, float] = {}
        self._unit_step = self._natural_step()

    def _blocks(self, inset: float) -> list[_Block]:
        boxes = [_box(self._model, inset)] if len(self._model.bounded_rows) else []
        return [*boxes, *(_ball(limit, inset) for limit in self._model.limits), *self._terms]

    def _pull_back(self, blocks: list[_Block], ys: list[Vector], slopes: Vector) -> Vector:
        for block, y in zip(blocks, ys, strict=True):
            slopes[block.rows] += block.backward(y)
        return self._transposed @ slopes

    def _squared_norm(self, blocks: list[_Block], weights: Array) -> float:
        x, size = np.random.default_rng(0).random(len(self._model.x_lower)) - 0.4, 1.0
        for _ in range(POWER_STEPS):
            Ax = self._model.A @ (x / (np.linalg.norm(x) or 1.0))
            ys = [weight * block.forward(Ax) for block, weight in zip(blocks, weights, strict=True)]
            x = self._pull_back(blocks, ys, np.zeros(len(Ax)))
            size = float(np.linalg.norm(x))
        return NORM_MARGIN * size or 1.0

    def _natural_step(self) -> float:
        """The size of x over that of the objective's slope, which makes `Steps.primal` free of units."""
        model, level = self._model, self._model.uniform_level()
        if weights := [term.weight for term in model.terms if term.kind == "total_variation"]:
            return level / sum(weights)
        gradient = self._transposed @ model.slopes(model.A @ np.full(model.A.shape[1], level))
        return level / (math.sqrt(np.mean(gradient**2)) or 1.0)

    def dual_steps(self, steps: Steps) -> Array:
        """Each block's σ times τ. They are as large as convergence allows, by the norm of all the blocks together."""
        blocks = self._blocks(0.0)
        shares = np.array([1.0 if block.is_limit else steps.balance for block in blocks]) / self._squared_norms
        if steps.balance not in self._joint_norms:
            self._joint_norms[steps.balance] = self._squared_norm(blocks, shares)
        return shares / self._joint_norms[steps.balance]

    def iterates(self, steps: Steps) -> Iterator[tuple[Vector, Vector]]:
        """x and Ax, for one product with A and one with its transpose each."""
        model, blocks, relaxation = self._model, self._blocks(steps.inset), steps.relaxation
        tau = steps.primal * self._unit_step
        sigmas, x = self.dual_steps(steps) / tau, model.start()
        Ax = model.A @ x
        ys = [np.zeros_like(block.forward(Ax)) for block in blocks]
        while True:
            point = model.clip(x - tau * self._pull_back(blocks, ys, self._cost.copy()))
            image = model.A @ point
            yield point, image
            ahead = 2 * image - Ax
            for block, y, sigma in zip(blocks, ys, sigmas, strict=True):
                y += relaxation * (block.dual_prox(y + sigma * block.forward(ahead), sigma) - y)
            x, Ax = x + relaxation * (point - x), Ax + relaxation * (image - Ax)


def _tuned(method: _Method, model: Model, trial: Trial, first: Steps) -> Steps:
    """The first try takes at most a quarter of the time. No later one takes more iterations than the best so far."""
    deadline = perf_counter() + trial.tuning_seconds

    def score(steps: Steps, best: Score | None) -> Score | None:
        first_deadline = perf_counter() + trial.tuning_seconds / 4
        for count, (_, Ax) in enumerate(method.iterates(steps), start=1):
            error = trial.goal.error(model, Ax)
            if trial.goal.accepts(error):
                return Score(0.0, count)
            if count >= best.iterations if best else perf_counter() > first_deadline:
                return Score(error, count)
            if perf_counter() > deadline:
                break
        return None

    steps, trial.facts["tuning_runs"] = search_steps(first, score)
    return steps


def solve(trial: Trial) -> None:
    model, steps = trial.load_model(), Steps.parse(trial.variant)
    method = _Method(model)
    if trial.tuning_seconds:
        steps = _tuned(method, model, trial, steps)
    trial.variant = str(steps)
    method.dual_steps(steps)
    with trial.clock():
        for x, Ax in method.iterates(steps):
            if trial.offer(x, model, Ax):
                break
