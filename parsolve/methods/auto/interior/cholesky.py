"""Cholesky's factor of a sum of the ranks' dense matrices, one strip of rows and one Allreduce at a time."""

import numpy as np

from parsolve.data.arrays import Array, Vector
from parsolve.methods.auto.interior.tuning import STRIP
from parsolve.parallel.team import Team


def _finished(strip: Array) -> Array:
    """An updated strip as rows of the factor. A failure leaves NaN, which spreads to the last strip."""
    from scipy.linalg import blas, lapack

    corner, failure = lapack.dpotrf(strip[:, : len(strip)])
    if failure:
        return np.full_like(strip, np.nan)
    rows = blas.dtrsm(1.0, corner, strip.T, side=1, overwrite_b=True).T
    rows[:, : len(strip)] = corner
    return rows


def _factor_sum(part: Array, team: Team) -> bool:
    """Overwrite the upper triangle of `part`, and say whether the sum is definite.

    The finished strips are dealt out in turn. Each rank takes what its own contribute off its term of the next strip,
    so the Allreduce that sums the terms also sums the updates.
    """
    starts = range(0, len(part), STRIP)
    own, count = np.empty((STRIP * len(starts[team.rank :: team.size]), len(part))), 0
    for number, start in enumerate(starts):
        term = part[start : start + STRIP, start:]
        with team.clock.products:
            strip = own[:count, start : start + STRIP].T @ own[:count, start:]
        term[:] = strip = _finished(team.sum(np.subtract(term, strip, out=strip)))
        if number % team.size == team.rank:
            own[count : count + len(strip), start:] = strip
            count += len(strip)
    return not team.any(not np.isfinite(strip).all())


def cholesky(part: Array, diagonal: Vector, shift: float, team: Team) -> Array | None:
    """The lower factor of the sum of the ranks' `part` (its lower triangle, in Fortran order, overwritten), with
    its diagonal raised by the fraction `shift` and then by `diagonal`. None if that is not definite. Collective."""
    from scipy.linalg import lapack

    part[np.diag_indices_from(part)] += shift * part.diagonal() + team.is_root * diagonal
    if team.size > 1:
        return part if _factor_sum(part.T, team) else None
    triangle, failure = lapack.dpotrf(part, lower=True, overwrite_a=True, clean=False)
    return None if failure else triangle
