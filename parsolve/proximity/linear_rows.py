"""Every linear inequality of a problem as a row on x, held by one rank."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse, narrowed
from parsolve.kernels.storage import RowStore
from parsolve.proximity.instance import Instance
from parsolve.proximity.table import Inequalities, SetTable

MOST_COMBINED_ENTRIES = 4_000_000
"""A slab on Ax becomes the single row nᵀA while all such rows, taken as dense, have no more entries than this."""


class LinearRows(NamedTuple):
    store: RowStore
    inequalities: Inequalities
    """Their rows are rows of the store."""


class RowsAndRest(NamedTuple):
    """The same on every rank but for the rows themselves."""

    parts: list[LinearRows]
    C: SetTable
    Q: SetTable
    """The sets that are left."""

    def is_linear(self) -> bool:
        return self.C.is_empty() and self.Q.is_empty()


def _extra_rows(pieces: list[tuple[Sparse, Inequalities]]) -> LinearRows:
    """Each piece has a row for each of its inequalities."""
    block = sp.csr_array(sp.vstack([matrix for matrix, _ in pieces], format="csr"))
    block.sum_duplicates()
    fields = ("lower", "upper", "weight", "slots", "unit")
    joined = (np.concatenate([getattr(part, name) for _, part in pieces]) for name in fields)
    return LinearRows(RowStore(block), Inequalities(np.arange(block.shape[0]), *joined))


def _unit_rows(columns: Indices, width: int) -> Sparse:
    starts = np.arange(len(columns) + 1)
    return sp.csr_array((np.ones(len(columns)), narrowed(columns), narrowed(starts)), shape=(len(columns), width))


def linear_rows(instance: Instance, needs_rows: bool = False) -> RowsAndRest:
    """Sets on a long x with as many entries stay as they are, in far less memory, unless a method `needs_rows`.

    Collective.
    """
    team, matrix, vectors, C, Q = instance.team, instance.matrix, instance.vectors, instance.C, instance.Q
    of_boxes, on_x, on_Ax = needs_rows or not vectors.exceeds_memory(len(C.boxes)), None, None
    if len(C.slabs) and (needs_rows or not vectors.exceeds_memory(C.normals.nnz)):
        on_x = vectors.whole_rows(C.normals)
    if 0 < len(Q.slabs) * vectors.extent <= MOST_COMBINED_ENTRIES:
        on_Ax = matrix.combined_rows(Q.normals_on(matrix.layout))
    parts, pieces = [], []
    if matrix.store is not None and Q.box_sets:
        parts.append(LinearRows(matrix.store, Q.boxes_on(matrix.layout)))
    if C.box_sets and of_boxes:
        boxes = C.boxes.dealt(vectors.sharers)
        pieces.append((_unit_rows(vectors.local_numbers(boxes.rows), vectors.width), boxes))
    for rows, slabs in ((on_x, C.slabs.dealt(team)), (on_Ax, Q.slabs.dealt(team))):
        if rows is not None:
            pieces.append((rows[slabs.rows], slabs))
    if pieces:
        parts.append(_extra_rows(pieces))
    return RowsAndRest(
        parts, C.without(of_boxes, on_x is not None), Q.without(matrix.store is not None, on_Ax is not None)
    )
