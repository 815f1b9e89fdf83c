"""Random sparse two-sided inequalities that a planted point meets with a little room."""

import numpy as np

from parsolve.gallery.random_rows import RandomRows
from parsolve.parallel.dealing import multiply_rows
from parsolve.parallel.team import Team
from parsolve.problem import Constraint, Problem
from parsolve.sets.box import Box

ROWS_A_COLUMN = 10
LEAST_ROOM, MOST_ROOM = 0.01, 0.5


def build(team: Team, size: int, seed: int, columns: int, row_length: int) -> Problem:
    columns = columns or max(size // ROWS_A_COLUMN, row_length)
    A = RandomRows((size, columns), min(row_length, columns), seed)
    random = np.random.default_rng(seed)
    image = multiply_rows(A, random.random(columns), team)
    below, above = random.uniform(LEAST_ROOM, MOST_ROOM, (2, size))
    return Problem(
        A,
        Q=[Constraint(Box(image - below, image + above), name="inequalities")],
        omega=Constraint(Box(0.0, 1.0), name="unit box"),
        notes=[f"Synthetic problem: {size:,} random inequalities in {columns:,} unknowns, seed {seed}."],
    )
