"""Every linear inequality of a problem as a row on x, held by one rank."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Indices, Sparse, narrowed
from parsolve.kernels.storage import RowStore
from parsolve.proximity.instance import Instance
from parsolve.proximity.table import Inequalities, SetTable

MOST_COMBINED_ENTRIES = 4_000_000
"""A slab on Ax becomes the single row nᵀA while all such rows, taken as dense, have no more entries than this."""


class LinearRows(NamedTuple):
    store: RowStore
    inequalities: Inequalities
    """Their rows are rows of the store."""


class Lowered(NamedTuple):
    """The same on every rank but for the rows themselves."""

    parts: list[LinearRows]
    C: SetTable
    Q: SetTable
    """The sets that are left."""
    store: RowStore | None
    """Of this rank's rows of A."""

    def is_linear(self) -> bool:
        return self.C.is_empty() and self.Q.is_empty()


def _combined_rows(instance: Instance, block: Sparse) -> Sparse:
    normals = instance.Q.normals_on(instance.matrix.layout)
    looked_at = np.unique(normals.indices)
    partial = (normals[:, looked_at] @ block[looked_at]).toarray().astype(float, order="C")
    return sp.csr_array(instance.team.sum(partial))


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


def lower_linear_sets(instance: Instance, needs_rows: bool = False) -> Lowered:
    """Sets on a long x with as many entries stay as they are, in far less memory, unless a method `needs_rows`.

    Collective.
    """
    team, block, C, Q = instance.team, instance.matrix.block, instance.C, instance.Q
    store, vectors = instance.matrix.store, instance.vectors
    of_boxes = needs_rows or not vectors.exceeds_memory(len(C.boxes))
    of_slabs = vectors.sees_all and (needs_rows or not vectors.exceeds_memory(C.normals.nnz))
    combine = block is not None and vectors.sees_all and 0 < len(Q.slabs) * instance.columns <= MOST_COMBINED_ENTRIES
    parts, pieces = [], []
    if store is not None and Q.box_sets:
        parts.append(LinearRows(store, Q.boxes_on(instance.matrix.layout)))
    if C.box_sets and of_boxes:
        boxes = C.dealt(team).boxes
        pieces.append((_unit_rows(vectors.local_numbers(boxes.rows), vectors.width), boxes))
    if len(C.slabs) and of_slabs:
        slabs = C.slabs.dealt(team)
        pieces.append((C.whole_normals()[slabs.rows], slabs))
    if combine:
        slabs = Q.slabs.dealt(team)
        pieces.append((_combined_rows(instance, block)[slabs.rows], slabs))
    if pieces:
        parts.append(_extra_rows(pieces))
    left = C.without(of_boxes, of_slabs), Q.without(boxes=store is not None, slabs=combine)
    return Lowered(parts, *left, store)
