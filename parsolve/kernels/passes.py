"""Compiled loops over rows.

A matrix comes as (starts, columns, values). With flat values that is CSR. With values of shape (blocks, 8), each
entry of `columns` numbers an aligned run of 8 columns, which is handled as one vector, and zero blocks pad
each row to a multiple of 4. Sums are float64.

They share a file because Numba renews a kernel's cache only when the kernel's own file changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.kernels.alignment import BLOCK, CACHE_LINE, RUN
from parsolve.kernels.intrinsics import FAST, PAGE, emit_lane_sum, emit_prefetches, intrinsic, prefetch_row
from parsolve.runtime.compilation import kernel, lean_kernel

LOWER, UPPER, WEIGHT, UNIT, MERIT_LOWER, MERIT_UPPER, MERIT_WEIGHT = range(7)
"""The columns of `terms`: an inequality as the problem has it, and as the merit function has it."""

_DOUBLES = ir.VectorType(ir.DoubleType(), BLOCK)
_ROWS_AHEAD = 3
_RUN_LINES = (0, CACHE_LINE)


class _Blocks:
    """Emits vector loads. Numba's own vectoriser leaves loops as short as a block scalar."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder = builder
        self._columns, self._values, self._vector = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments[:3], strict=True)
        )
        self._stored = ir.VectorType(context.get_data_type(signature.args[1].dtype), BLOCK)

    def values(self, block: Any) -> Any:
        build = self._builder
        loaded = build.load(build.gep(build.bitcast(self._values, self._stored.as_pointer()), [block]), align=4)
        return loaded if self._stored == _DOUBLES else build.fpext(loaded, _DOUBLES)

    def prefetch(self, block: Any, ahead: int, cache_level: int) -> None:
        """The run that starts this many bytes after a block."""
        build = self._builder
        start = build.gep(self._values, [build.mul(block, block.type(BLOCK))])
        emit_prefetches(build, start, [ahead + line for line in _RUN_LINES], cache_level)

    def vector_address(self, block: Any) -> Any:
        build = self._builder
        column = build.zext(build.load(build.gep(self._columns, [block])), block.type)
        return build.gep(build.bitcast(self._vector, _DOUBLES.as_pointer()), [column])


def _in_runs(build: Any, first: Any, end: Any, body: Callable[[list[Any]], None]) -> None:
    """Emit a loop over a row's blocks, which come in whole runs of `RUN`."""
    with cgutils.for_range_slice(build, first, end, first.type(RUN)) as (block, _):
        body([build.add(block, first.type(offset)) for offset in range(RUN)])


@intrinsic
def _block_dot(_: Any, columns: Any, values: Any, x: Any, start: Any, stop: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        blocks, (first, end) = _Blocks(context, build, signature, arguments), arguments[3:]
        sums = [cgutils.alloca_once_value(build, ir.Constant(_DOUBLES, None)) for _ in range(RUN)]

        def accumulate(run: list[Any]) -> None:
            blocks.prefetch(run[0], PAGE, cache_level=1)
            for block, total in zip(run, sums, strict=True):
                entries = build.load(blocks.vector_address(block), align=8)
                product = build.fmul(blocks.values(block), entries, flags=FAST)
                build.store(build.fadd(build.load(total), product, flags=FAST), total)

        _in_runs(build, first, end, accumulate)
        lanes = build.load(sums[0])
        for total in sums[1:]:
            lanes = build.fadd(lanes, build.load(total))
        return emit_lane_sum(build, lanes)

    return types.float64(columns, values, x, types.int64, types.int64), emit


@intrinsic
def _block_add(_: Any, columns: Any, values: Any, total: Any, start: Any, stop: Any, factor: Any) -> Any:
    def emit(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        blocks, (first, end, scalar) = _Blocks(context, build, signature, arguments), arguments[3:]
        factors = ir.Constant(_DOUBLES, None)
        for lane in range(BLOCK):
            factors = build.insert_element(factors, scalar, ir.IntType(32)(lane))

        def add(run: list[Any]) -> None:
            # The row is in the cache by now, so the next one can be on its way from memory meanwhile.
            blocks.prefetch(build.add(run[0], build.sub(end, first)), 3 * PAGE // 4, cache_level=2)
            addresses = [blocks.vector_address(block) for block in run]
            products = [build.fmul(blocks.values(block), factors, flags=FAST) for block in run]
            for address, product in zip(addresses, products, strict=True):
                build.store(build.fadd(build.load(address, align=8), product, flags=FAST), address, align=8)

        _in_runs(build, first, end, add)

    return types.none(columns, values, total, types.int64, types.int64, types.float64), emit


def _flat_dot(columns: Any, values: Any, x: Any, start: Any, stop: Any) -> Any:
    """Two scalar chains, which beat vector gathers on short rows and match them on long ones."""
    entry, end, one = np.uint64(start), np.uint64(stop), np.uint64(1)
    even = odd = 0.0
    while entry + one < end:
        even += values[entry] * x[columns[entry]]
        odd += values[entry + one] * x[columns[entry + one]]
        entry += one + one
    return even + odd + (values[entry] * x[columns[entry]] if entry < end else 0.0)


def _flat_add(columns: Any, values: Any, total: Any, start: Any, stop: Any, factor: Any) -> Any:
    for entry in range(np.uint64(start), np.uint64(stop)):
        total[columns[entry]] += factor * values[entry]


@extending.overload(_flat_dot, jit_options={"fastmath": False}, strict=False)
def _either_dot(columns: Any, values: Any, x: Any, start: Any, stop: Any) -> Any:
    if values.ndim == 1:
        return _flat_dot
    return lambda columns, values, x, start, stop: _block_dot(columns, values, x, start, stop)


@extending.overload(_flat_add, jit_options={"fastmath": set(FAST)}, strict=False)
def _either_add(columns: Any, values: Any, total: Any, start: Any, stop: Any, factor: Any) -> Any:
    if values.ndim == 1:
        return _flat_add
    return lambda columns, values, total, start, stop, factor: _block_add(columns, values, total, start, stop, factor)


row_dot, row_add = _flat_dot, _flat_add


@lean_kernel
def fused_pass(
    starts: Indices,
    columns: Indices,
    values: Array,
    rows: Indices,
    awake: Indices,
    terms: Array,
    x: Vector,
    gradient: Vector,
    activity: Vector,
    pulled: Array,
) -> tuple[float, float, float]:
    """Dot product, residual, and a scatter only if the row is violated, while the row is in the cache.

    Returns the merit, p and the largest violation of the rows numbered in `awake`, and marks
    in `pulled` those that were violated.
    """
    merit = proximity = violation = 0.0
    for place, number in enumerate(awake):
        row, coming = rows[number], awake[min(place + _ROWS_AHEAD, len(awake) - 1)]
        if rows[coming] != row + _ROWS_AHEAD:  # the processor foresees only consecutive rows
            prefetch_row(columns, starts[rows[coming]])
            prefetch_row(values, starts[rows[coming]])
            prefetch_row(terms, coming)
        value = activity[number] = row_dot(columns, values, x, starts[row], starts[row + 1])
        miss = value - min(max(value, terms[number, MERIT_LOWER]), terms[number, MERIT_UPPER])
        if miss != 0:
            pulled[number] = True
            merit += terms[number, MERIT_WEIGHT] * miss * miss
            row_add(columns, values, gradient, starts[row], starts[row + 1], terms[number, MERIT_WEIGHT] * miss)
            nearest = min(max(value, terms[number, LOWER]), terms[number, UPPER])
            proximity += terms[number, WEIGHT] * (value - nearest) ** 2
            violation = max(violation, abs(value - nearest) / max(terms[number, UNIT], abs(nearest)))
    return 0.5 * merit, 0.5 * proximity, violation


@kernel
def multiply(starts: Indices, columns: Indices, values: Array, rows: Indices, x: Vector) -> Vector:
    products = np.empty(len(rows))
    for number, row in enumerate(rows):
        products[number] = row_dot(columns, values, x, starts[row], starts[row + 1])
    return products


@lean_kernel
def add_rows(starts: Indices, columns: Indices, values: Array, rows: Indices, factors: Vector, total: Vector) -> None:
    for number, row in enumerate(rows):
        if factors[number] != 0:
            row_add(columns, values, total, starts[row], starts[row + 1], factors[number])


@lean_kernel
def sweep(
    starts: Indices,
    columns: Indices,
    values: Array,
    rows: Indices,
    lower: Vector,
    upper: Vector,
    gains: Vector,
    x: Vector,
) -> None:
    """Move x towards each row's slab in turn, by the excess times the row's gain."""
    for number, row in enumerate(rows):
        value = row_dot(columns, values, x, starts[row], starts[row + 1])
        excess = value - min(max(value, lower[number]), upper[number])
        if excess != 0:
            row_add(columns, values, x, starts[row], starts[row + 1], -gains[number] * excess)
