"""Arrays that the kernels can read and write a whole block at a time."""

import mmap

import numpy as np
from numpy.typing import DTypeLike

from parsolve.data.arrays import Array, Vector

BLOCK = 8
RUN = 4
"""Blocks that a kernel takes at once, in independent sums that hide the latency of an addition."""
CACHE_LINE = 64


def padded_length(length: int) -> int:
    return -(-length // BLOCK) * BLOCK


def aligned_zeros(length: int) -> Vector:
    """A block that straddles two cache lines costs two accesses."""
    roomy = np.zeros(length + BLOCK)
    skipped = -roomy.__array_interface__["data"][0] % CACHE_LINE // roomy.itemsize
    return roomy[skipped : skipped + length]


def zero_blocks(count: int, dtype: DTypeLike) -> Array:
    """Fresh pages, which are aligned and take memory only once written. NumPy would ask for huge pages, and on a
    virtual machine their first touch can cost more than packing does."""
    pages = mmap.mmap(-1, max(1, count) * BLOCK * np.dtype(dtype).itemsize, flags=mmap.MAP_PRIVATE)
    return np.frombuffer(pages, dtype).reshape(-1, BLOCK)


def padded(x: Vector) -> Vector:
    longer = aligned_zeros(padded_length(len(x)))
    longer[: len(x)] = x
    return longer
