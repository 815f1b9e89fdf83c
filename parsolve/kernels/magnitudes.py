"""Compiled sums of |a_ij| and a_ij² over CSR rows, for scaling and for rounding bounds."""

import numpy as np

from parsolve.data.arrays import Indices, Vector
from parsolve.runtime.compilation import kernel


@kernel
def row_magnitudes(starts: Indices, values: Vector, rows: Indices, squared: bool) -> Vector:
    """Σ_j |a_ij| or Σ_j a_ij², for each of the rows."""
    sums = np.empty(len(rows))
    for number, row in enumerate(rows):
        total = 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            size = abs(np.float64(values[entry]))
            total += size * size if squared else size
        sums[number] = total
    return sums


@kernel
def add_column_magnitudes(
    starts: Indices, columns: Indices, values: Vector, rows: Indices, factors: Vector, power: int, total: Vector
) -> None:
    """Add Σ_i factor_i |a_ij|^power over the nonzeros, for a power of 0, 1 or 2."""
    for number, row in enumerate(rows):
        factor = factors[number]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            size = abs(np.float64(values[entry]))
            total[columns[entry]] += factor * (size * size if power == 2 else size if power == 1 else np.sign(size))
