"""A problem of boxes as plain arrays, and the one rule by which every solver's answer is judged."""

import math
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Sparse, Vector

LEAST_MARGIN = 1e-3


@dataclass
class Boxes:
    """lower <= Ax <= upper with x_lower <= x <= x_upper. A is float64 CSR, and has the constrained rows only."""

    A: Sparse
    lower: Vector
    upper: Vector
    weights: Vector
    x_lower: Vector
    x_upper: Vector

    def save(self, path: Path) -> None:
        vectors = {field.name: getattr(self, field.name) for field in fields(Boxes)[1:]}
        np.savez(path, data=self.A.data, indices=self.A.indices, indptr=self.A.indptr, **vectors)

    @classmethod
    def load(cls, path: Path) -> "Boxes":
        with np.load(path) as stored:
            vectors = {field.name: stored[field.name] for field in fields(cls)[1:]}
            shape = len(vectors["lower"]), len(vectors["x_lower"])
            return cls(sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=shape), **vectors)

    def clip(self, x: Vector) -> Vector:
        return np.clip(x, self.x_lower, self.x_upper)

    def start(self) -> Vector:
        return self.clip(np.zeros(len(self.x_lower)))

    def excess(self, Ax: Vector) -> Vector:
        return Ax - np.clip(Ax, self.lower, self.upper)

    def violation(self, Ax: Vector) -> float:
        nearest = np.clip(Ax, self.lower, self.upper)
        return float(np.max(np.abs(Ax - nearest) / np.maximum(1.0, np.abs(nearest))))

    def proximity(self, Ax: Vector) -> float:
        return 0.5 * float(self.weights @ self.excess(Ax) ** 2)


@dataclass(frozen=True)
class Goal:
    """A relative violation of at most `tol`; or, where the `least` p is given, a p within 0.1% of it."""

    tol: float
    least: float | None = None

    def error(self, boxes: Boxes, Ax: Vector) -> float:
        error = boxes.violation(Ax) if self.least is None else boxes.proximity(Ax) / self.least - 1
        return math.inf if math.isnan(error) else error

    def accepts(self, error: float) -> bool:
        return error <= (self.tol if self.least is None else LEAST_MARGIN)

    def __str__(self) -> str:
        if self.least is None:
            return f"relative violation <= {self.tol:g}"
        return f"p within {LEAST_MARGIN:.1%} of {self.least:.10g}"
