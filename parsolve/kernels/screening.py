"""Products and norms of CSR rows that are read once, and so are not worth packing.

Columns must ascend strictly within a row.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from parsolve.data.arrays import Indices, Vector
from parsolve.kernels.intrinsics import FAST, PAGE, emit_lane_sum, emit_prefetches, intrinsic, prefetch_row
from parsolve.runtime.compilation import kernel

GROUP = 8

_LANE, _INDEX = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), GROUP)


def _load_group(build: Any, array: Any, first: Any, element: Any) -> Any:
    return build.load(build.bitcast(build.gep(array, [first]), ir.VectorType(element, GROUP).as_pointer()), align=4)


def _emit_gather(build: Any, x: Any, columns: Any, entries: Any) -> None:
    """Store x at a group of columns in `entries`. If they form at most two runs, two vector loads replace eight."""
    numbers = [build.zext(build.extract_element(columns, _LANE(lane)), _INDEX) for lane in (0, GROUP - 1)]
    origins = build.sub(columns, ir.Constant(columns.type, list(range(GROUP))))
    in_first, in_last = (
        build.icmp_unsigned(
            "==", origins, build.shuffle_vector(origins, origins, ir.VectorType(_LANE, GROUP)([lane] * GROUP))
        )
        for lane in (0, GROUP - 1)
    )
    covered = build.bitcast(build.or_(in_first, in_last), ir.IntType(GROUP))
    with build.if_else(build.icmp_signed("==", covered, covered.type(-1))) as (in_runs, scattered):
        with in_runs:
            first = _load_group(build, x, numbers[0], ir.DoubleType())
            last = _load_group(build, x, build.sub(numbers[1], _INDEX(GROUP - 1)), ir.DoubleType())
            build.store(build.select(in_first, first, last), entries)
        with scattered:
            gathered = ir.Constant(_DOUBLES, None)
            for lane in map(_LANE, range(GROUP)):
                column = build.zext(build.extract_element(columns, lane), _INDEX)
                gathered = build.insert_element(gathered, build.load(build.gep(x, [column])), lane)
            build.store(gathered, entries)


@intrinsic
def _measure_groups(_: Any, columns: Any, values: Any, x: Any, start: Any, stop: Any) -> Any:
    """The dot product and the sum of squares of whole groups of entries."""

    def emit(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        kinds, (first, end) = signature.args[:3], arguments[3:]
        *matrix, vector = (
            context.make_array(kind)(context, build, array).data
            for kind, array in zip(kinds, arguments[:3], strict=True)
        )
        product, squares, entries = (cgutils.alloca_once_value(build, ir.Constant(_DOUBLES, None)) for _ in range(3))
        with cgutils.for_range_slice(build, first, end, _INDEX(GROUP)) as (entry, _):
            for array in matrix:
                emit_prefetches(build, build.gep(array, [entry]), [PAGE], cache_level=2)
            numbers, stored = (
                _load_group(build, array, entry, context.get_data_type(kind.dtype))
                for array, kind in zip(matrix, kinds[:2], strict=True)
            )
            _emit_gather(build, vector, numbers, entries)
            wide = stored if stored.type == _DOUBLES else build.fpext(stored, _DOUBLES)
            for total, factor in ((product, build.load(entries)), (squares, wide)):
                build.store(build.fadd(build.load(total), build.fmul(wide, factor, flags=FAST), flags=FAST), total)
        sums = [emit_lane_sum(build, build.load(total)) for total in (product, squares)]
        return context.make_tuple(build, signature.return_type, sums)

    return types.UniTuple(types.float64, 2)(columns, values, x, types.int64, types.int64), emit


@kernel
def multiply_and_measure(
    starts: Indices, columns: Indices, values: Vector, rows: Indices, x: Vector
) -> tuple[Vector, Vector]:
    products, norms = np.empty(len(rows)), np.empty(len(rows))
    for number, row in enumerate(rows):
        coming = starts[rows[min(number + 1, len(rows) - 1)]]
        prefetch_row(columns, coming)
        prefetch_row(values, coming)
        rest = starts[row + 1] - (starts[row + 1] - starts[row]) % GROUP
        product, squares = _measure_groups(columns, values, x, starts[row], rest)
        for entry in range(np.uint64(rest), np.uint64(starts[row + 1])):
            value = np.float64(values[entry])
            product += value * x[columns[entry]]
            squares += value * value
        products[number], norms[number] = product, np.sqrt(squares)
    return products, norms
