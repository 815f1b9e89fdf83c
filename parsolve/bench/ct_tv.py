"""The gallery's CT scan as an optimisation: the least total variation of an image x >= 0 within a noise ball."""

import numpy as np

from parsolve.gallery.ct import Rays, head_phantom
from parsolve.parallel.dealing import multiply_rows
from parsolve.parallel.team import Team
from parsolve.problem import Constraint, Objective, Problem
from parsolve.sets.ball import Ball
from parsolve.sets.box import Box


def build(size: int, views: int, noise: float, seed: int) -> Problem:
    A = Rays(size, views)
    exact = multiply_rows(A, head_phantom(size), Team())
    radius = noise * float(np.linalg.norm(exact))
    error = np.random.default_rng(seed).standard_normal(len(exact))
    sinogram = Constraint(Ball(exact + error * (radius / np.linalg.norm(error)), radius), name="sinogram")
    return Problem(A, Q=[sinogram], omega=Box(lower=0), objective=Objective("total_variation", shape=(size, size)))
