"""Compressed sensing: find x in an l1 ball whose measurements lie within the noise of those taken."""

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.gallery.random_rows import RandomRows
from parsolve.parallel.dealing import multiply_rows
from parsolve.parallel.team import Team
from parsolve.problem import Constraint, Problem, View
from parsolve.sets.ball import Ball

ENTRIES_A_MEASUREMENT, ENTRIES_A_SPIKE = 4, 40
NOISE_ALLOWANCE = 1.1


def sparse_signal(size: int, seed: int) -> Vector:
    random = np.random.default_rng([seed, 0])
    spikes = max(1, size // ENTRIES_A_SPIKE)
    signal = np.zeros(size)
    signal[random.choice(size, spikes, replace=False)] = random.choice([-1, 1], spikes) * random.uniform(1, 2, spikes)
    return signal


def build(team: Team, size: int, seed: int, noise: float) -> Problem:
    A = RandomRows((size // ENTRIES_A_MEASUREMENT, size), size, seed)
    signal = sparse_signal(size, seed)
    exact = multiply_rows(A, signal, team)
    error_norm = noise * float(np.linalg.norm(exact))
    direction = np.random.default_rng([seed, 1]).standard_normal(len(exact))
    measured = exact + error_norm * direction / np.linalg.norm(direction)
    return Problem(
        A,
        C=[Constraint(Ball(center=0.0, radius=float(np.abs(signal).sum()), norm=1), name="sparsity")],
        Q=[Constraint(Ball(center=measured, radius=NOISE_ALLOWANCE * error_norm), name="measurements")],
        view=View("image", (size,)),
        notes=[
            f"Synthetic problem: {np.count_nonzero(signal):,} spikes from {len(exact):,} measurements, seed {seed}."
        ],
    )
