"""The projection on an intersection of slabs.

An augmented Lagrangian whose piecewise quadratic subproblems are solved by Newton's method with an exact line
search. Unlike an active-set method, it takes in many rows at a step, and does not mind rows that repeat.
"""

import numpy as np
import scipy.sparse

from parsolve.data.arrays import Array, Sparse, Vector
from parsolve.errors import EmptySetError, RunError
from parsolve.functions.forms import SlabsForm
from parsolve.runtime.interruption import call_polling, poll

_DOT_ROUNDING = 4 * np.finfo(float).eps
_DENSE_ENTRIES = 50_000
_STIFFNESSES = (1e1, 1e3, 1e5, 1e7, 1e9, *[1e11] * 5, *[1e13] * 20)
_NEWTON_STEPS = 200
_QUICK_SIDE = 2500
"""A system with no more rows or columns than this is solved within about a second, however it fills in."""


def _solve_shifted(gram: Array | Sparse, shift: float, right: Vector) -> Vector:
    if scipy.sparse.issparse(gram):
        from scipy.sparse.linalg import splu

        shifted = (gram + shift * scipy.sparse.identity(len(right))).tocsc()
        return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(right)
    gram.flat[:: len(right) + 1] += shift
    return np.linalg.solve(gram, right)


def _rows_are_cheaper(rows: Sparse) -> bool:
    """Whether rows @ rows.T is less work than rows.T @ rows, which one dense row would fill. They may be an array."""
    if not scipy.sparse.issparse(rows):
        return rows.shape[0] <= rows.shape[1]
    return bool(np.linalg.norm(rows.getnnz(axis=0)) <= np.linalg.norm(rows.getnnz(axis=1)))


def _newton_direction(rows: Array | Sparse, offset: Vector, excess: Vector, stiffness: float) -> Vector:
    """The d that minimises ‖offset + d‖² + stiffness·‖excess + rows @ d‖², by the smaller of its two systems."""
    if len(excess) == 0:
        return -offset
    if _rows_are_cheaper(rows):
        return -offset - rows.T @ _solve_shifted(rows @ rows.T, 1 / stiffness, excess - rows @ offset)
    return -_solve_shifted(rows.T @ rows, 1 / stiffness, offset / stiffness + rows.T @ excess)


class SlabIntersection:
    def __init__(self, slabs: SlabsForm, row_norms: Vector) -> None:
        kept = np.flatnonzero(row_norms)
        norms = row_norms[kept]
        normals = slabs.normals[kept].multiply(1 / norms[:, None]).tocsr()
        entries = normals.shape[0] * normals.shape[1]
        self.normals = normals.toarray() if entries <= max(_DENSE_ENTRIES, 5 * normals.nnz) else normals
        self.lower, self.upper = slabs.lower[kept] / norms, slabs.upper[kept] / norms

    def _excess(self, values: Vector) -> Vector:
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def project(self, v: Vector) -> Vector:
        if not self._excess(self.normals @ v).any():
            return v.copy()
        u, multipliers = v, np.zeros(len(self.lower))
        for stiffness in _STIFFNESSES:
            shift = multipliers / stiffness
            u = self._minimise(v, u, shift, stiffness)
            excess = self._excess(self.normals @ u + shift)
            error = np.abs(excess - shift).max() / max(np.linalg.norm(u), np.linalg.norm(v))
            if error <= _DOT_ROUNDING:
                return u
            multipliers = stiffness * excess
        if error > 1e-9:
            raise self._failure()
        return u

    def _minimise(self, v: Vector, u: Vector, shift: Vector, stiffness: float) -> Vector:
        """The least of ‖u - v‖² + stiffness·‖excess of (normals @ u + shift)‖², starting from u."""
        for _ in range(_NEWTON_STEPS):
            poll()
            values = self.normals @ u + shift
            excess = self._excess(values)
            active = np.flatnonzero((values >= self.upper) | (values <= self.lower))
            system = self.normals[active], u - v, excess[active], stiffness
            is_long = min(len(active), len(u)) > _QUICK_SIDE
            direction = call_polling(_newton_direction, *system) if is_long else _newton_direction(*system)
            rates = self.normals @ direction
            predicted = np.zeros_like(excess)
            predicted[active] = excess[active] + rates[active]
            noise = _DOT_ROUNDING * max(np.linalg.norm(u), np.linalg.norm(v))
            if np.abs(self._excess(values + rates) - predicted).max() <= noise:
                return u + direction
            slope, curvature = float((u - v) @ direction), float(direction @ direction)
            step = self._line_search(values, rates, slope / stiffness, curvature / stiffness)
            if step == 0:
                break
            u = u + step * direction
        return u

    def _line_search(self, values: Vector, rates: Vector, slope: float, curvature: float) -> float:
        """The t in [0, 1] where the piecewise linear derivative along a direction crosses zero."""

        def derivative(t: float) -> float:
            return slope + t * curvature + float(rates @ self._excess(values + t * rates))

        with np.errstate(divide="ignore", invalid="ignore"):
            kinks = np.concatenate(((self.lower - values) / rates, (self.upper - values) / rates))
        points = np.concatenate(([0.0], np.sort(kinks[(kinks > 0) & (kinks < 1)]), [1.0]))
        low, high = 0, len(points) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if derivative(points[middle]) < 0 else (low, middle)
        return float(np.interp(0.0, [derivative(points[low]), derivative(points[high])], points[[low, high]]))

    def _failure(self) -> Exception:
        from scipy.optimize import Bounds, LinearConstraint, milp

        rows = LinearConstraint(self.normals, self.lower, self.upper)
        outcome = milp(np.zeros(self.normals.shape[1]), constraints=rows, bounds=Bounds(-np.inf, np.inf))
        if outcome.status == 2:
            return EmptySetError("the polyhedron is empty: no point satisfies all of its rows")
        return RunError("the polyhedron's rows are too near parallel to project on: give it as a C set, not as omega")
