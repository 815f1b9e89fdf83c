"""Every linear inequality of a problem as a row on x, held by one rank."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Sparse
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
    block = sp.csr_array(sp.vstack([matrix[part.rows] for matrix, part in pieces], format="csr"))
    block.sum_duplicates()
    fields = ("lower", "upper", "weight", "slots", "unit")
    joined = (np.concatenate([getattr(part, name) for _, part in pieces]) for name in fields)
    return LinearRows(RowStore(block), Inequalities(np.arange(block.shape[0]), *joined))


def lower_linear_sets(instance: Instance) -> Lowered:
    """Collective."""
    team, layout, block, C, Q = instance.team, instance.matrix.layout, instance.matrix.block, instance.C, instance.Q
    store, vectors = instance.matrix.store, instance.vectors
    combine = block is not None and vectors.sees_all and 0 < len(Q.slabs) * instance.columns <= MOST_COMBINED_ENTRIES
    parts, pieces = [], []
    if store is not None and Q.box_sets:
        here, places = layout.locate(Q.boxes.rows)
        parts.append(
            LinearRows(store, replace(Q.boxes if len(here) == len(Q.boxes) else Q.boxes.take(here), rows=places))
        )
    if C.box_sets:
        boxes = C.dealt(team).boxes
        identity = sp.csr_array(sp.identity(vectors.width, format="csr"))
        pieces.append((identity, replace(boxes, rows=vectors.local_numbers(boxes.rows))))
    if len(C.slabs) and vectors.sees_all:
        pieces.append((C.whole_normals(), C.slabs.dealt(team)))
    if combine:
        pieces.append((_combined_rows(instance, block), Q.slabs.dealt(team)))
    if pieces:
        parts.append(_extra_rows(pieces))
    left = C.without(boxes=True, slabs=vectors.sees_all), Q.without(boxes=store is not None, slabs=combine)
    return Lowered(parts, *left, store)
