"""A problem with an objective as plain arrays, and the one rule by which every solver's answer to it is judged.

The formulas are written out here, so that the check shares no code with parsolve's own terms and sets.
"""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from parsolve.bench.peers.boxes import Boxes
from parsolve.data.arrays import Indices, Sparse, Vector

ROUNDING = 1e-12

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
class Model(Boxes):
    """Minimise the `terms` within the boxes and the `limits`. A has each row once, and a mean as one row."""

    terms: list[Part] = field(default_factory=list)
    limits: list[Part] = field(default_factory=list)

    def save(self, path: Path) -> None:
        super().save(path)
        parts = [[vars(part) for part in group] for group in (self.terms, self.limits)]
        path.with_suffix(".json").write_text(json.dumps(parts, default=lambda array: array.tolist()))

    @classmethod
    def load(cls, path: Path) -> "Model":
        def part(saved: dict[str, Any]) -> Part:
            keys = {key: np.array(v) if key in ("lower", "upper", "center") else v for key, v in saved["keys"].items()}
            return Part(saved["kind"], np.array(saved["rows"]), keys, saved["weight"], saved["bound"])

        terms, limits = (list(map(part, group)) for group in json.loads(path.with_suffix(".json").read_text()))
        return cls(**vars(Boxes.load(path)), terms=terms, limits=limits)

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
        return float(np.max([super().violation(Ax), *excesses]))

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
class ObjectiveGoal:
    """A relative violation of at most `tol`, and an objective at most the fraction `within` above `least`."""

    tol: float
    least: float
    within: float

    def error(self, model: Boxes, Ax: Vector) -> float:
        """The larger of the two misses, each as a multiple of what is allowed."""
        assert isinstance(model, Model)
        excess = (model.objective(Ax) - self.least) / (max(self.within, ROUNDING) * abs(self.least) or self.tol)
        error = float(np.max([excess, model.violation(Ax) / self.tol]))
        return math.inf if math.isnan(error) else error

    def accepts(self, error: float) -> bool:
        return error <= 1

    def __str__(self) -> str:
        return f"relative violation <= {self.tol:g}, and an objective within {100 * self.within:g}% of {self.least:.7g}"
