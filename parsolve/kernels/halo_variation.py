"""Forward differences on a rank's slice of a grid, which are recomputed wherever that saves storing a field.

A vector has some points and then a halo as long as the largest stride. Bit `axis` of `inner[i]` says whether point i
has a next point along that axis, and `rates[axis]` multiplies that difference. Tuples let loops over axes unroll.
"""

import numpy as np

from parsolve.data.arrays import Array, Vector
from parsolve.runtime.compilation import kernel

Strides = tuple[int, ...]
Rates = tuple[float, ...]

BATCH = 1024
"""Points that stay in the fastest cache while all axes are taken, so that memory is read once."""


@kernel
def differences(u: Vector, inner: Array, strides: Strides, rates: Rates, first: int, field: Array) -> None:
    for axis in range(len(strides)):
        row, later = field[axis, first:], u[strides[axis] :]
        for i in range(len(inner)):
            row[i] = rates[axis] * (later[i] - u[i]) * (inner[i] >> axis & 1)


@kernel
def _lengths(u: Vector, inner: Array, strides: Strides, rates: Rates, lengths: Vector) -> Vector:
    for i in range(np.uint64(len(inner))):
        squares = 0.0
        for axis in range(len(strides)):
            squares += (rates[axis] * (u[i + np.uint64(strides[axis])] - u[i])) ** 2 * (inner[i] >> axis & 1)
        lengths[i] = np.sqrt(squares)
    return lengths[: len(inner)]


@kernel
def sums_above(lengths: Vector, level: float) -> tuple[float, float, float]:
    """Of the lengths above a level: their count, their sum, and that of their squares."""
    count = total = squares = 0.0
    for i in range(len(lengths)):
        above = np.float64(lengths[i] > level)
        count += above
        total += above * lengths[i]
        squares += above * lengths[i] ** 2
    return count, total, squares


@kernel
def difference_sums_above(u: Vector, inner: Array, strides: Strides, rates: Rates, level: float) -> Vector:
    """The same of the lengths of Du."""
    sums, room = np.zeros(3), np.empty(BATCH)
    for start in range(0, len(inner), BATCH):
        sizes = _lengths(u[start:], inner[start : start + BATCH], strides, rates, room)
        for number, part in enumerate(sums_above(sizes, level)):
            sums[number] += part
    return sums


@kernel
def add_capped_adjoint(
    u: Vector, inner: Array, strides: Strides, rates: Rates, cap: float, scale: float, magnitudes: bool, total: Vector
) -> float:
    """Add scale·Dᵀq or scale·|D|ᵀ|q|, where q is Du with its lengths cut to `cap`, and return ‖q‖²."""
    squares, factors, pulls = 0.0, np.empty(BATCH), np.empty(BATCH)
    for start in range(0, len(inner), BATCH):
        marks, own, here = inner[start : start + BATCH], u[start:], total[start:]
        _lengths(own, marks, strides, rates, factors)
        for i in range(len(marks)):
            squares += min(factors[i], cap) ** 2
            factors[i] = scale * cap / max(factors[i], cap)
        for axis in range(len(strides)):
            later, following, rate = u[start + strides[axis] :], total[start + strides[axis] :], rates[axis] ** 2
            for i in range(len(marks)):
                pull = factors[i] * rate * (later[i] - own[i]) * (marks[i] >> axis & 1)
                pulls[i] = abs(pull) if magnitudes else pull
                here[i] += abs(pull) if magnitudes else -pull
            for i in range(len(marks)):
                following[i] += pulls[i]
    return squares


@kernel
def add_adjoint(field: Array, strides: Strides, rates: Rates, magnitudes: bool, total: Vector) -> None:
    """Add Dᵀ·field, or |D|ᵀ|field|."""
    for axis in range(len(strides)):
        row, later = field[axis], total[strides[axis] :]
        for i in range(len(row)):
            total[i] += rates[axis] * (abs(row[i]) if magnitudes else -row[i])
        for i in range(len(row)):
            later[i] += rates[axis] * (abs(row[i]) if magnitudes else row[i])


@kernel
def primal_point(v: Vector, field: Array, strides: Strides, rates: Rates, u: Vector) -> None:
    """u = v - Dᵀ·field, but for what lower ranks add to it. Its halo gets what this rank adds to higher ones."""
    for start in range(0, len(u), BATCH):
        out, own = u[start : start + BATCH], v[start : start + BATCH]
        for i in range(len(out)):
            out[i] = own[i] if i < len(own) else 0.0
        for axis in range(len(strides)):
            row, rate, first = field[axis, start : start + BATCH], rates[axis], start - strides[axis]
            for i in range(len(row)):
                out[i] += rate * row[i]
            earlier, later = field[axis, max(first, 0) : max(first + BATCH, 0)], out[max(-first, 0) :]
            for i in range(min(len(earlier), len(later))):
                later[i] -= rate * earlier[i]


@kernel
def ascend(u: Vector, inner: Array, strides: Strides, rates: Rates, step: float, field: Array, lengths: Vector) -> None:
    """The lengths of field + step·Du."""
    for i in range(np.uint64(len(inner))):
        squares = 0.0
        for axis in range(len(strides)):
            change = rates[axis] * (u[i + np.uint64(strides[axis])] - u[i]) * (inner[i] >> axis & 1)
            squares += (field[axis, i] + step * change) ** 2
        lengths[i] = np.sqrt(squares)


@kernel
def dual_step(
    u: Vector,
    inner: Array,
    strides: Strides,
    rates: Rates,
    step: float,
    lengths: Vector,
    cap: float,
    ahead: Array,
    dual: Array,
) -> tuple[float, float]:
    """Move `ahead` by step·Du, cut to `cap`. Returns that move's square, and its product with the move from `dual`."""
    correction = agreement = 0.0
    factors = np.empty(BATCH)
    for start in range(0, len(inner), BATCH):
        marks, sizes, own = inner[start : start + BATCH], lengths[start:], u[start:]
        for i in range(len(marks)):
            factors[i] = cap / max(sizes[i], cap) if cap > 0 else 0.0
        for axis in range(len(strides)):
            lead, last, later = ahead[axis, start:], dual[axis, start:], u[start + strides[axis] :]
            rate = step * rates[axis]
            for i in range(len(marks)):
                moved = factors[i] * (lead[i] + rate * (later[i] - own[i]) * (marks[i] >> axis & 1))
                correction += (moved - lead[i]) ** 2
                agreement += (moved - lead[i]) * (moved - last[i])
                lead[i] = moved
    return correction, agreement


@kernel
def extrapolate(ahead: Array, dual: Array, momentum: float) -> None:
    """`dual` becomes `ahead`, which goes on past it."""
    for axis in range(len(dual)):
        lead, last = ahead[axis], dual[axis]
        for i in range(len(lead)):
            lead[i], last[i] = lead[i] + momentum * (lead[i] - last[i]), lead[i]
