"""Compiled steps of the dual iteration that projects on a total variation ball. A field has a row for each axis."""

import numpy as np

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.runtime.compilation import kernel


@kernel
def _descend(
    v: Vector, ahead: Array, inner: Array, strides: Indices, rates: Vector, step: float, u: Vector, moved: Array
) -> None:
    """moved = ahead + step·D(v - Dᵀahead), where D scales each axis by its rate. `inner` is 0 at the far borders."""
    size = len(v)
    for i in range(size):
        u[i] = v[i]
    for axis, stride in enumerate(strides):
        row, later, rate = ahead[axis], u[stride:], rates[axis]
        for i in range(size):
            u[i] += rate * row[i]
        for i in range(len(later)):
            later[i] -= rate * row[i]
    for axis, stride in enumerate(strides):
        row, mask, target, later = ahead[axis], inner[axis], moved[axis], u[stride:]
        factor = step * rates[axis]
        for i in range(len(later)):
            target[i] = row[i] + factor * mask[i] * (later[i] - u[i])


@kernel
def _cap(lengths: Vector, total: float, guess: float) -> float:
    """The t with Σ max(lengths - t, 0) = total, or 0, by Newton's method from a guess."""
    previous = -1  # after the first step it rises to the root, and ever fewer lengths are above it
    while True:
        count, above = 0, 0.0
        for i in range(len(lengths)):
            count += lengths[i] > guess
            above += lengths[i] if lengths[i] > guess else 0.0
        if previous >= 0 and not 0 < count < previous:
            return guess
        guess = max((above - total) / count, 0.0) if count else 0.0
        previous = count if previous >= 0 else len(lengths) + 1


@kernel
def dual_steps(
    v: Vector,
    inner: Array,
    strides: Indices,
    rates: Vector,
    group: int,
    step: float,
    upper: float,
    dual: Array,
    ahead: Array,
    age: int,
    count: int,
) -> tuple[int, float]:
    """As `Grid.dual_steps`. Each q_i has `group` entries: one for each axis, or one if the variation is anisotropic."""
    size = dual.size // group
    u, factors, moved = np.empty(len(v)), np.empty(size), np.zeros(dual.shape)
    rows, lasts, leads = moved.reshape(group, size), dual.reshape(group, size), ahead.reshape(group, size)
    cap = correction = 0.0
    for _ in range(count):
        _descend(v, ahead, inner, strides, rates, step, u, moved)
        factors[:] = 0.0
        for axis in range(group):
            row = rows[axis]
            for i in range(size):
                factors[i] += row[i] * row[i]
        for i in range(size):
            factors[i] = np.sqrt(factors[i])
        cap = _cap(factors, upper * step, cap)
        for i in range(size):
            factors[i] = cap / max(factors[i], cap) if cap > 0 else 0.0
        correction = agreement = 0.0
        for axis in range(group):
            row, last, lead = rows[axis], lasts[axis], leads[axis]
            for i in range(size):
                row[i] *= factors[i]
                correction += (row[i] - lead[i]) ** 2
                agreement += (row[i] - lead[i]) * (row[i] - last[i])
        age = age + 1 if agreement > 0 else 0
        momentum = age / (age + 3)
        for axis in range(group):
            row, last, lead = rows[axis], lasts[axis], leads[axis]
            for i in range(size):
                lead[i] = row[i] + momentum * (row[i] - last[i])
                last[i] = row[i]
    return age, correction
