"""A problem as plain arrays, and the rules by which every solver's answer is judged.

The formulas are written out here, so that the check shares no code with parsolve's own terms and sets.
"""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse, Vector

ROUNDING = 1e-12
LEAST_MARGIN = 1e-3
VECTORS = ("lower", "upper", "weights", "x_lower", "x_upper")

Kind = Literal["linear", "penalty", "eud", "tail_mean", "total_variation", "ball"]


def differences(shape: list[int]) -> Sparse:
    """Forward differences along each axis in turn, with a zero row where one would cross the border."""
    blocks = []
    for axis, extent in enumerate(shape):
        path = sp.diags([np.r_[-np.ones(extent - 1), 0], np.ones(extent - 1)], [0, 1], shape=(extent, extent))
        before, after = sp.identity(math.prod(shape[:axis])), sp.identity(math.prod(shape[axis + 1 :]))
        blocks.append(sp.kron(sp.kron(before, path, format="csr"), after, format="csr"))
    return sp.csr_array(sp.vstack(blocks))


@dataclass
class Part:
    """A convex function of v, some entries of Ax. An objective adds `weight` times it; a limit holds it to `bound`."""

    kind: Kind
    rows: Indices
    keys: dict[str, Any] = field(default_factory=dict)
    """linear: constant. penalty: lower, upper. eud: a. tail_mean: sign, count. total_variation: shape. ball: center."""
    weight: float = 1.0
    bound: float = math.inf

    def value(self, v: Vector) -> float:
        keys = self.keys
        if self.kind == "linear":
            return float(v[0] + keys["constant"])
        if self.kind == "penalty":
            return float(np.mean((v - np.clip(v, keys["lower"], keys["upper"])) ** 2))
        if self.kind == "eud":
            largest = float(np.abs(v).max())
            return largest and largest * float(np.mean((np.abs(v) / largest) ** keys["a"])) ** (1 / keys["a"])
        if self.kind == "tail_mean":
            return float(self.gradient(v) @ v)
        if self.kind == "ball":
            return float(np.linalg.norm(v - keys["center"]))
        image = v.reshape(keys["shape"])
        steps = (np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(image.ndim))
        return float(np.sqrt(sum(step**2 for step in steps)).sum())

    def gradient(self, v: Vector) -> Vector:
        """Of any kind but total variation. At a kink it is a subgradient."""
        keys = self.keys
        if self.kind == "linear":
            return np.ones(1)
        if self.kind == "penalty":
            return (v - np.clip(v, keys["lower"], keys["upper"])) * (2 / len(v))
        if self.kind == "eud":
            return np.sign(v) * (np.abs(v) / (self.value(v) or 1.0)) ** (keys["a"] - 1) / len(v)
        if self.kind == "ball":
            return (v - keys["center"]) / (self.value(v) or 1.0)
        shares = np.empty(len(v))
        shares[np.argsort(-keys["sign"] * v)] = np.clip(keys["count"] - np.arange(len(v)), 0, 1)
        return shares * (keys["sign"] / keys["count"])


@dataclass
class Model:
    """lower <= Ax <= upper with x_lower <= x <= x_upper. A is float64 CSR, and has only the rows that are used.

    Any `terms` are minimised within those and the `limits`. A then has each row once, and a mean as one row.
    """

    A: Sparse
    lower: Vector
    upper: Vector
    weights: Vector
    x_lower: Vector
    x_upper: Vector
    terms: list[Part] = field(default_factory=list)
    limits: list[Part] = field(default_factory=list)

    def save(self, path: Path) -> None:
        vectors = {name: getattr(self, name) for name in VECTORS}
        np.savez(path, data=self.A.data, indices=self.A.indices, indptr=self.A.indptr, **vectors)
        parts = [[vars(part) for part in group] for group in (self.terms, self.limits)]
        path.with_suffix(".json").write_text(json.dumps(parts, default=lambda array: array.tolist()))

    @classmethod
    def load(cls, path: Path) -> "Model":
        def part(saved: dict[str, Any]) -> Part:
            keys = {key: np.array(v) if key in ("lower", "upper", "center") else v for key, v in saved["keys"].items()}
            return Part(saved["kind"], np.array(saved["rows"]), keys, saved["weight"], saved["bound"])

        terms, limits = (list(map(part, group)) for group in json.loads(path.with_suffix(".json").read_text()))
        with np.load(path) as stored:
            vectors = {name: stored[name] for name in VECTORS}
            shape = len(vectors["lower"]), len(vectors["x_lower"])
            A = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=shape)
        return cls(A, **vectors, terms=terms, limits=limits)

    def clip(self, x: Vector) -> Vector:
        return np.clip(x, self.x_lower, self.x_upper)

    def start(self) -> Vector:
        return self.clip(np.zeros(len(self.x_lower)))

    def excess(self, Ax: Vector) -> Vector:
        return Ax - np.clip(Ax, self.lower, self.upper)

    def proximity(self, Ax: Vector) -> float:
        return 0.5 * float(self.weights @ self.excess(Ax) ** 2)

    @property
    def bounded_rows(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    def needs(self) -> set[str]:
        """What a solver must be able to state."""
        boxes = ["box limit"] if len(self.bounded_rows) else []
        return {*boxes, *(term.kind for term in self.terms), *(f"{limit.kind} limit" for limit in self.limits)}

    def objective(self, Ax: Vector) -> float:
        return sum(term.weight * term.value(Ax[term.rows]) for term in self.terms)

    def slopes(self, Ax: Vector) -> Vector:
        """The objective's gradient in Ax."""
        slopes = np.zeros(len(Ax))
        for term in self.terms:
            slopes[term.rows] += term.weight * term.gradient(Ax[term.rows])
        return slopes

    def violation(self, Ax: Vector) -> float:
        excesses = [(limit.value(Ax[limit.rows]) - limit.bound) / max(1.0, abs(limit.bound)) for limit in self.limits]
        nearest = np.clip(Ax, self.lower, self.upper)
        return float(np.max([np.max(np.abs(Ax - nearest) / np.maximum(1.0, np.abs(nearest))), *excesses]))

    def uniform_level(self) -> float:
        """The value of a uniform x that gives the rows which must be positive their wanted mean."""
        wanted = self.lower.clip(0)
        for part in self.terms + self.limits:
            cold_bound = -part.bound if part.keys.get("sign") == -1 else 0.0
            wanted[part.rows] = np.maximum(
                wanted[part.rows], part.keys.get("lower", part.keys.get("center", cold_bound))
            )
        given = float((self.A @ np.ones(self.A.shape[1]))[wanted > 0].sum())
        return float(wanted.sum()) / given if given > 0 else 1.0


@dataclass(frozen=True)
class Goal:
    """A relative violation of at most `tol`; or, where the `least` p is given, a p within 0.1% of it."""

    tol: float
    least: float | None = None

    def error(self, model: Model, Ax: Vector) -> float:
        error = model.violation(Ax) if self.least is None else model.proximity(Ax) / self.least - 1
        return math.inf if math.isnan(error) else error

    def accepts(self, error: float) -> bool:
        return error <= (self.tol if self.least is None else LEAST_MARGIN)

    def __str__(self) -> str:
        if self.least is None:
            return f"relative violation <= {self.tol:g}"
        return f"p within {LEAST_MARGIN:.1%} of {self.least:.10g}"


@dataclass(frozen=True)
class ObjectiveGoal:
    """A relative violation of at most `tol`, and an objective at most the fraction `within` above `least`."""

    tol: float
    least: float
    within: float

    def error(self, model: Model, Ax: Vector) -> float:
        """The larger of the two misses, each as a multiple of what is allowed."""
        excess = (model.objective(Ax) - self.least) / (max(self.within, ROUNDING) * abs(self.least) or self.tol)
        error = float(np.max([excess, model.violation(Ax) / self.tol]))
        return math.inf if math.isnan(error) else error

    def accepts(self, error: float) -> bool:
        return error <= 1

    def __str__(self) -> str:
        return f"relative violation <= {self.tol:g}, and an objective within {100 * self.within:g}% of {self.least:.7g}"
