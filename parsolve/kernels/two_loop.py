"""The two-loop recursion of limited-memory BFGS, on the entries of x that are free to move.

Its plain form takes two dot products for each pair. Every vector in it is a combination of the gradient and the pairs,
so the compact form runs on their dot products (Chen, Wang and Zhou, 2014), which take one reduction and more work.
"""

from collections.abc import Callable

import numpy as np

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.runtime.compilation import kernel

LEAST_CURVATURE = 1e-6
"""Of a pair, beside what it would be if nothing cancelled. A pair with less is left out.

It stands here since it is compiled in, and Numba would not notice a change in another file."""
BATCH = 256
"""Entries whose pairs stay in the fastest cache while all their products are taken."""


@kernel
def plain_direction(
    x: Vector,
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    scaling: Vector,
    moves: Array,
    changes: Array,
    stored: int,
    gain: float,
) -> tuple[Vector, float]:
    """The two-loop recursion over a ring of pairs, and the factor of `scaling` that it starts from."""
    size, memory = len(x), len(moves)
    free, direction = np.empty(size), np.empty(size)
    for j in range(size):
        held = (x[j] <= lower[j] and gradient[j] >= 0) or (x[j] >= upper[j] and gradient[j] <= 0)
        free[j] = 0.0 if held else 1.0
        direction[j] = -free[j] * gradient[j]
    count = min(stored, memory)
    curvatures, alphas = np.zeros(count), np.zeros(count)
    gain_is_fresh = False
    for age in range(count):
        move, change = moves[(stored - 1 - age) % memory], changes[(stored - 1 - age) % memory]
        curvature = along = move_squares = change_squares = 0.0
        for j in range(size):
            curvature += free[j] * move[j] * change[j]
            along += move[j] * direction[j]
            move_squares += abs(move[j] * change[j])
        if not curvature > LEAST_CURVATURE * move_squares:
            continue
        curvatures[age], alphas[age] = curvature, along / curvature
        factor = alphas[age]
        for j in range(size):
            direction[j] -= factor * free[j] * change[j]
        if not gain_is_fresh:
            for j in range(size):
                change_squares += free[j] * scaling[j] * change[j] * change[j]
            gain, gain_is_fresh = curvature / change_squares, True
    for j in range(size):
        direction[j] *= gain * scaling[j]
    for age in range(count - 1, -1, -1):
        if curvatures[age] > 0:
            move, change = moves[(stored - 1 - age) % memory], changes[(stored - 1 - age) % memory]
            along = 0.0
            for j in range(size):
                along += change[j] * direction[j]
            factor = alphas[age] - along / curvatures[age]
            for j in range(size):
                direction[j] += factor * free[j] * move[j]
    return direction, gain


@kernel
def _free_entries(x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> Array:
    free = np.empty(len(x), np.bool_)
    for j in range(len(x)):
        free[j] = not (((x[j] <= lower[j]) & (gradient[j] >= 0)) | ((x[j] >= upper[j]) & (gradient[j] <= 0)))
    return free


@kernel
def _products(gradient: Vector, free: Array, scaling: Vector, moves: Array, changes: Array, order: Indices) -> Array:
    """With the pairs (s, y) newest first, and the gradient as y_0: s_a·y_b, y_a·Dy_b for b <= a, and |s_a|·|y_a|."""
    count = len(order)
    sums, y = np.zeros((3, count + 1, count + 1)), np.zeros((count + 1, BATCH))
    s, scaled = np.zeros(BATCH), np.zeros(BATCH)
    for start in range(0, len(gradient), BATCH):
        size = min(BATCH, len(gradient) - start)
        mask, factors, first = free[start:], scaling[start:], gradient[start:]
        for j in range(size):
            y[0, j] = first[j] * mask[j]
        for a in range(1, count + 1):
            move, change, sizes = moves[order[a - 1], start:], changes[order[a - 1], start:], 0.0
            for j in range(size):
                s[j], y[a, j] = move[j], change[j] * mask[j]
                scaled[j] = factors[j] * y[a, j]
                sizes += abs(s[j] * change[j])
            sums[2, a, a] += sizes
            for b in range(a + 1):
                with_move = with_change = 0.0
                for j in range(size):
                    with_move += s[j] * y[b, j]
                    with_change += scaled[j] * y[b, j]
                sums[0, a, b] += with_move
                sums[1, a, b] += with_change
    return sums


@kernel
def _combine(
    gradient: Vector, free: Array, scaling: Vector, moves: Array, changes: Array, order: Indices, factors: Array
) -> Vector:
    """D·Σ factors[0, a]·y_a + Σ factors[1, a]·s_a on the free entries, numbered as in `_products`."""
    direction, of_y, of_s = np.empty(len(gradient)), np.empty(BATCH), np.empty(BATCH)
    for start in range(0, len(gradient), BATCH):
        size, first = min(BATCH, len(gradient) - start), gradient[start:]
        for j in range(size):
            of_y[j], of_s[j] = factors[0, 0] * first[j], 0.0
        for a in range(len(order)):
            move, change = moves[order[a], start:], changes[order[a], start:]
            on_change, on_move = factors[0, a + 1], factors[1, a + 1]
            for j in range(size):
                of_y[j] += on_change * change[j]
                of_s[j] += on_move * move[j]
        out, mask, scale = direction[start:], free[start:], scaling[start:]
        for j in range(size):
            out[j] = (scale[j] * of_y[j] + of_s[j]) * mask[j]
    return direction


@kernel
def _recursion(sums: Array, gain: float) -> tuple[Array, float]:
    count = sums.shape[1]
    factors, usable = np.zeros((2, count)), np.zeros(count, np.bool_)
    factors[0, 0] = -1.0
    for a in range(1, count):
        if sums[0, a, a] > LEAST_CURVATURE * sums[2, a, a]:
            if not usable.any():
                gain = sums[0, a, a] / sums[1, a, a]
            usable[a], factors[0, a] = True, -(sums[0, a, :a] * factors[0, :a]).sum() / sums[0, a, a]
    for a in range(count - 1, 0, -1):
        if usable[a]:
            along = 0.0
            for b in range(count):
                along += gain * factors[0, b] * sums[1, max(a, b), min(a, b)] + factors[1, b] * sums[0, b, a]
            factors[1, a] = -factors[0, a] - along / sums[0, a, a]
    factors[0] *= gain
    return factors, gain


@kernel
def store_difference(later: Vector, earlier: Vector, factor: float, row: Vector) -> None:
    for j in range(len(row)):
        row[j] = factor * (later[j] - earlier[j])


def compact_direction(
    sum_over_entries: Callable[[Array], Array],
    x: Vector,
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    scaling: Vector,
    moves: Array,
    changes: Array,
    stored: int,
    gain: float,
) -> tuple[Vector, float]:
    """As `plain_direction`. The products are taken afresh, since the set of free entries changes."""
    order = (stored - 1 - np.arange(min(stored, len(moves)))) % len(moves)
    history = gradient, _free_entries(x, gradient, lower, upper), scaling, moves, changes, order
    factors, gain = _recursion(sum_over_entries(_products(*history)), gain)
    return _combine(*history, factors), gain
