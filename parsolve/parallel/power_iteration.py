"""The spectral radius λ of AᵀA."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.parallel.matrix import DistributedMatrix
from parsolve.runtime.interruption import poll

RESIDUAL_TOLERANCE = 1e-7
SHORTFALL = 0.05
"""The default step 1.9 / L stays under 2 / L as long as the estimate is less than this fraction short."""
RISK = 1e-9
POWER_ITERATIONS = 30
REFRESHMENT = RESIDUAL_TOLERANCE
"""Of the start, that is added back for Lanczos's method. It would otherwise magnify components that have fallen to
the level of rounding, and an estimate that has not converged would then depend on the ranks and the layout.
More would take further steps to remove."""


def _most_lanczos_steps(columns: int) -> int:
    """From a random start, k steps fall short by ε with probability at most 1.648 √n exp(-√ε (2k - 1)), whatever the
    spectrum (Kuczyński and Woźniakowski, 1992). Power iterations only raise the start's share of λ's eigenvector."""
    return int(np.log(1.648 * np.sqrt(columns) / RISK) / (2 * np.sqrt(SHORTFALL))) + 2


def _normal_product(matrix: DistributedMatrix, vector: Vector) -> Vector:
    with matrix.team.together():
        poll()
    return matrix.transposed_product(matrix.multiply(vector))


def _lanczos(matrix: DistributedMatrix, vector: Vector, scale: float) -> float:
    """The largest Ritz value, which lost orthogonality does not harm. `scale`, near λ, keeps squares finite."""
    vectors = matrix.vectors
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(_most_lanczos_steps(vectors.extent)):
        following = _normal_product(matrix, vector) / scale - beside[-1] * previous
        diagonal.append(vectors.dot(following, vector))
        following -= diagonal[-1] * vector
        beside.append(vectors.norm(following))
        values, ritz = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        estimate, residual = matrix.team.broadcast_array(np.array([values[-1], beside[-1] * abs(ritz[-1, -1])]))
        if not residual > RESIDUAL_TOLERANCE * estimate:
            break
        previous, vector = vector, following / beside[-1]
    return float(scale * estimate)


def spectral_radius(matrix: DistributedMatrix) -> float:
    """By the power iteration, and by Lanczos's method from there if that is slow to settle. Collective.

    The start is random, as A·1 may be 0, and seeded, so the number of ranks does not matter.
    """
    vectors = matrix.vectors
    vector = vectors.random(2006)
    vector /= vectors.norm(vector)
    for _ in range(POWER_ITERATIONS):
        image = _normal_product(matrix, vector)
        # Squares of the entries would leave the range of floats long before λ does.
        scale = vectors.largest(np.abs(image)) or 1.0
        image /= scale
        # ‖AᵀAv‖ lies between the Rayleigh quotient and λ.
        length = vectors.norm(image)
        figures = scale * np.array([length, vectors.norm(image - vectors.dot(vector, image) * vector)])
        estimate, residual = matrix.team.broadcast_array(figures)
        if not residual > RESIDUAL_TOLERANCE * estimate:
            return float(estimate)
        vector = image / length
    vector += REFRESHMENT / np.sqrt(vectors.extent) * vectors.random(2006)
    return _lanczos(matrix, vector / vectors.norm(vector), estimate)
