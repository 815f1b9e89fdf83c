"""The convex function ½ vᵀPv + qᵀv, and the nearest point where it is at most a given level."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parsolve.data.arrays import Sparse, Vector
from parsolve.errors import InputError, RunError
from parsolve.functions.forms import BoxForm
from parsolve.functions.keys import as_matrix, as_numbers, full
from parsolve.runtime.interruption import poll

_EPSILON = np.finfo(float).eps
_DENSE_SIZE = 1500
_NEGATIVE_EIGENVALUE = 1e-10
"""Relative to the largest: anything smaller is taken for the rounding of a zero."""


def _check_semidefinite(least: float, largest: float) -> None:
    if least < -_NEGATIVE_EIGENVALUE * largest:
        raise InputError(f"must be positive semidefinite, but has an eigenvalue of {least:.6g} or less", key="matrix")


def _descend(
    v: Vector, linear: Vector, level: float, multiply: Callable[[Vector], Vector], solve: Callable[..., Vector]
) -> Vector:
    """The point u = (I + λP)⁻¹(v - λq) at which the function equals `level`; `solve(λ, b)` applies that inverse.

    The function is convex and decreasing in λ, so Newton's method rises to the root from 0 and never passes it.
    """
    multiplier, u = 0.0, v
    for _ in range(200):
        product = multiply(u)
        excess, gradient = float(u @ (product / 2 + linear)) - level, product + linear
        if excess <= 0 or not gradient.any():
            break
        direction = solve(multiplier, gradient)
        step = excess / float(gradient @ direction)
        if step <= 1e-8 * multiplier or step * np.linalg.norm(direction) <= _EPSILON * np.linalg.norm(u):
            return u - step * direction
        multiplier += step
        u = solve(multiplier, v - multiplier * linear)
    return u


def _conjugate_gradients(
    multiply: Callable[[Vector], Vector], right: Vector, tolerance: float, steps: int
) -> Vector | None:
    """The solution of a semidefinite system, or None if none is reached."""
    solution, residual, direction = np.zeros(len(right)), right, right
    squared = float(right @ right)
    target = tolerance**2 * squared
    for _ in range(steps):
        if squared <= target:
            return solution
        poll()
        product = multiply(direction)
        curvature = float(direction @ product)
        if curvature <= 0 or target < 1e-60 * squared:
            break
        step, previous = squared / curvature, squared
        solution, residual = solution + step * direction, residual - step * product
        squared = float(residual @ residual)
        direction = residual + (squared / previous) * direction
    return None


def _extreme_eigenvalues(matrix: Sparse, steps: int = 300) -> tuple[float, float]:
    """Lanczos estimates, from inside the spectrum, of the least and the largest eigenvalue."""
    current = np.random.default_rng(0).standard_normal(matrix.shape[0])
    current, previous = current / np.linalg.norm(current), np.zeros_like(current)
    diagonal, beside = [], [0.0]
    for _ in range(steps):
        following = matrix @ current - beside[-1] * previous
        diagonal.append(float(following @ current))
        following -= diagonal[-1] * current
        beside.append(float(np.linalg.norm(following)))
        if beside[-1] <= 1e-10 * max(map(abs, diagonal)):
            break
        previous, current = current, following / beside[-1]
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return float(values[0]), float(values[-1])


class QuadraticFunction:
    """Works by products with P alone, so that P may be large and sparse."""

    def __init__(self, matrix: Sparse, linear: Vector) -> None:
        self.matrix, self.linear = matrix, linear
        self.least = self._analyse()

    def _analyse(self) -> float:
        """Refuse a function that is not convex, and return its least value, or -inf if none is found."""
        least, largest = _extreme_eigenvalues(self.matrix)
        _check_semidefinite(min(least, self.matrix.diagonal().min()), largest)
        center = _conjugate_gradients(self.matrix.dot, -self.linear, 1e-13, steps=1000)
        if center is None or np.linalg.norm(self.gradient(center)) > 1e-10 * np.linalg.norm(self.linear):
            return -np.inf
        return self.value(center)

    def validate(self, size: int) -> None:
        if len(self.linear) != size:
            raise InputError(
                f"is {len(self.linear)} x {len(self.linear)}, but it applies to {size} entries", key="matrix"
            )

    def value(self, v: Vector) -> float:
        return float(v @ (self.matrix @ v / 2 + self.linear))

    def gradient(self, v: Vector) -> Vector:
        return self.matrix @ v + self.linear

    def _solve(self, multiplier: float, right: Vector) -> Vector:
        solution = _conjugate_gradients(lambda u: u + multiplier * (self.matrix @ u), right, 1e-15, steps=20_000)
        if solution is None:
            raise RunError("a quadratic set's matrix is too ill-conditioned to project on, or is not semidefinite")
        return solution

    def nearest_below(self, v: Vector, level: float) -> Vector:
        return _descend(v, self.linear, level, self.matrix.dot, self._solve)

    def box_below(self, level: float) -> BoxForm:
        return BoxForm(full(-np.inf, len(self.linear)), full(np.inf, len(self.linear)))


class DiagonalisedFunction(QuadraticFunction):
    """Works in the eigenvectors of P, found once, where every solve is a division."""

    def _analyse(self) -> float:
        values, self.basis = self.matrix.diagonal(), None
        if self.matrix.nnz > np.count_nonzero(values):
            values, self.basis = np.linalg.eigh(self.matrix.toarray())
        _check_semidefinite(values.min(), values.max())
        noise = 0.0 if self.basis is None else 8 * len(values) * _EPSILON
        self.curved = values > noise * values.max()
        self.values = np.where(self.curved, values, 0.0)
        self.slopes = self._rotate(self.linear).copy()
        self.center = np.divide(-self.slopes, values, out=np.zeros(len(values)), where=self.curved)
        if np.linalg.norm(self.slopes[~self.curved]) > noise * np.linalg.norm(self.linear):
            return -np.inf
        self.slopes[~self.curved] = 0.0
        return float(self.slopes @ self.center) / 2

    def _rotate(self, v: Vector) -> Vector:
        return v if self.basis is None else v @ self.basis

    def _rotate_back(self, v: Vector) -> Vector:
        return v if self.basis is None else self.basis @ v

    def _solve(self, multiplier: float, right: Vector) -> Vector:
        return right / (1 + multiplier * self.values)

    def nearest_below(self, v: Vector, level: float) -> Vector:
        rotated = self._rotate(v)
        if level <= self.least:
            nearest = np.where(self.curved, self.center, rotated)
        else:
            nearest = _descend(rotated, self.slopes, level, self.values.__mul__, self._solve)
        return v - self._rotate_back(rotated - nearest)

    def box_below(self, level: float) -> BoxForm:
        if self.least == -np.inf or not self.curved.any():
            return super().box_below(level)
        inverses = np.divide(1.0, self.values, out=np.zeros(len(self.values)), where=self.curved)
        if self.basis is None:
            bounded, spread, error = self.curved, inverses, 8 * _EPSILON
        else:
            bounded, spread = ~self.basis[:, ~self.curved].any(axis=1), self.basis**2 @ inverses
            error = 8 * len(inverses) * _EPSILON * self.values.max() * inverses.max()
        center = self._rotate_back(self.center)
        # Certificates rest on this box, so it is widened by what the eigenvalues may be off.
        reach = np.sqrt(2 * (max(level - self.least, 0.0) + error * abs(self.least)) * spread) * (1 + error)
        reach = np.where(bounded & (error < 0.1), reach + error * np.linalg.norm(center), np.inf)
        return BoxForm(center - reach, center + reach)


def quadratic_function(matrix: Any, linear: Any) -> QuadraticFunction:
    """The function of a user's keys. Only the symmetric part of a matrix affects it."""
    matrix, linear = as_matrix("matrix", matrix), as_numbers("linear", linear)
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError(f"must be square, not {rows} x {columns}", key="matrix")
    if np.ndim(linear) and len(linear) != rows:
        raise InputError(f"has {len(linear)} entries, but matrix is {rows} x {rows}", key="linear")
    matrix = ((matrix + matrix.T) / 2).tocsr()
    diagonalise = rows <= _DENSE_SIZE or matrix.nnz == np.count_nonzero(matrix.diagonal())
    return (DiagonalisedFunction if diagonalise else QuadraticFunction)(matrix, full(linear, rows))
