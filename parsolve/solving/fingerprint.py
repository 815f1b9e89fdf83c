"""A digest of a problem that does not depend on the number of ranks or the layout of x."""

import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Vector
from parsolve.data.chunked import chunks
from parsolve.kernels.storage import unpacked
from parsolve.proximity.instance import Instance
from parsolve.runtime.compilation import kernel


@kernel
def _sum_of_hashes(
    starts: Indices, columns: Indices, values: Vector, row_numbers: Indices, column_numbers: Indices
) -> int:
    """A sum modulo 2⁶⁴, so the rows may come in any order."""
    total = np.uint64(0)
    for row, number in enumerate(row_numbers):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            place = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(column_numbers[columns[entry]])
            mixed = (place * np.uint64(0xBF58476D1CE4E5B9)) ^ np.float64(values[entry]).view(np.uint64)
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
            total += (mixed ^ (mixed >> np.uint64(29))) * np.uint64(values[entry] != 0)
    return total  # type: ignore[return-value]


def _absorb(digest: Any, value: Any) -> None:
    if isinstance(value, dict):
        value = sorted(value.items())
    if sp.issparse(value):
        value = sp.csr_array(value)
        value = [value.data, value.indices, value.indptr]
    if isinstance(value, list | tuple):
        for item in value:
            _absorb(digest, item)
    elif value is None or isinstance(value, str):
        digest.update(f"{value}\0".encode())
    else:
        for chunk in chunks(value):
            digest.update(np.asarray(chunk, "<f8").tobytes())
        digest.update(b"\0")


def fingerprint(instance: Instance) -> str:
    """Collective. A matrix-free A counts by its shape alone, and a user's own function by its place."""
    problem, matrix, digest = instance.problem, instance.matrix, hashlib.sha256()
    entries = 0
    if matrix.block is not None:
        entries = int(_sum_of_hashes(*unpacked(matrix.block), matrix.layout.held, instance.vectors.local_entries()))
    _absorb(digest, [matrix.shape, str(sum(instance.team.allgather(entries)) % 2**64)])
    for own in problem.members:
        kind, role = own.function.type_name, "omega" if own is problem.omega else own.space
        _absorb(digest, [role, kind, None if kind == "custom" else own.function.key_values(), own.indices, own.weight])
    for own in problem.terms:
        assert own.term is not None
        kind, keys, sense, priority, slack = own.term
        _absorb(digest, [None if kind == "custom" else kind, keys, own.space, own.indices])
        if (own.weight, sense, priority) != (1.0, "min", None):
            _absorb(digest, [own.weight, sense, priority, slack])
    return digest.hexdigest()
