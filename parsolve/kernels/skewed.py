"""A scatter that does not mind columns a power of two apart, as those of a ray down an image are.

Such addresses share a few sets of the cache. Leaving a line empty after every 256 entries spreads them over all.
"""

import numpy as np

from parsolve.data.arrays import Indices, Vector
from parsolve.runtime.compilation import kernel

LEAST_WIDTH, LEAST_DEPTH = 16_384, 20
"""It pays where x outgrows the first cache, and the rows have this many entries a column."""


@kernel
def add_rows(starts: Indices, columns: Indices, values: Vector, rows: Indices, factors: Vector, total: Vector) -> None:
    shift, line = np.uint64(8), np.uint64(8)
    spread = np.zeros(len(total) + len(total) // 32)
    for number, row in enumerate(rows):
        factor = factors[number]
        if factor != 0:
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = np.uint64(columns[entry])
                spread[column + (column >> shift) * line] += factor * values[entry]
    for place in range(np.uint64(len(total))):
        total[place] += spread[place + (place >> shift) * line]
