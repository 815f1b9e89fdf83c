"""Deal out the rows of a stored matrix. Each rank looks over one run of them, and tells the others which are theirs."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Indices, Sparse, Vector, join_indices, join_vectors
from parsolve.data.chunked import row_runs
from parsolve.data.rows import RowSource
from parsolve.parallel.partition import Entries, Layout, Slices
from parsolve.parallel.sharing import HeldByRoot, as_csr
from parsolve.parallel.team import Team

STRIPE_NONZEROS = 8_000
MOST_STRIPES = 4096
BINS_A_RANK = 1024

Source = Any
"""A `RowSource`, a `HeldByRoot`, or CSR that every rank has."""


def _read(source: Source, rows: Indices) -> Sparse:
    if isinstance(source, RowSource):
        return as_csr(source.read_rows(rows))
    matrix = source.matrix if isinstance(source, HeldByRoot) else source
    return matrix if len(rows) == matrix.shape[0] else matrix[rows]  # type: ignore[union-attr, index]


def _lengths(source: Source, run: slice) -> Indices:
    if isinstance(source, RowSource):
        return source.lengths_in(run)
    matrix = source.matrix if isinstance(source, HeldByRoot) else source
    return np.empty(0, np.int64) if matrix is None else np.diff(matrix.indptr[run.start : run.stop + 1])


def _ranks_in_stripes(lengths: Indices, team: Team) -> Indices:
    """Equal nonzeros, in stripes if they are many. The rows that matter, such as a target's, sit together, and one
    unbroken block a rank would leave them all on one of them."""
    cost = lengths + 1.0
    total = max(team.total(cost.sum()), 1.0)
    stripes = team.size * int(np.clip(total // (team.size * STRIPE_NONZEROS), 1, MOST_STRIPES))
    midpoints = team.sum_before(np.array([cost.sum()])) + np.cumsum(cost) - cost / 2
    return (midpoints * (stripes / total)).astype(np.int64) % team.size


def _ranks_by_columns(survey: Iterable[tuple[Indices, Sparse]], shape: tuple[int, int], team: Team) -> Indices:
    """Order the rows by their middle columns, and cut that order into runs of equal nonzeros."""
    count, costs, bins = BINS_A_RANK * team.size, [], []
    with team.together():
        for numbers, block in survey:
            lengths, place = np.diff(block.indptr), numbers / shape[0]
            place[lengths > 0] = block.indices[(block.indptr[:-1] + lengths // 2)[lengths > 0]] / shape[1]
            costs.append(lengths + 1.0)
            bins.append((place * count).astype(np.int64))
    order = np.argsort(join_indices(bins), kind="stable")
    cost, own_bin = join_vectors(costs)[order], join_indices(bins)[order]
    here = np.bincount(own_bin, cost, count).astype(float)
    everywhere = team.sum(here.copy())
    # Before a row come the lower bins, its own bin on lower ranks, and its bin's earlier rows on this one.
    others = np.cumsum(everywhere - here) - (everywhere - here) + team.sum_before(here)
    ranks = np.empty(len(order), np.int64)
    ranks[order] = (others[own_bin] + np.cumsum(cost) - cost / 2) * (team.size / max(everywhere.sum(), 1.0))
    return ranks


def choose_rows(source: Source, wanted: Sequence[Entries], team: Team, for_locality: bool = False) -> Layout:
    """Give each rank an equal part of the nonzeros of the rows that any selection has. Collective.

    With `for_locality`, they are those that touch few of other ranks' slices of x, which takes a look at all of them.
    """
    count = source.shape[0]
    run = Slices([0, *[count] * team.size], team) if isinstance(source, HeldByRoot) else Slices.even(count, team)
    with team.together(communicates=True):
        places = np.flatnonzero(run.marks(wanted))
        rows, lengths = run.entries_at(places), _lengths(source, run.own)[places] if team.size > 1 else places
    if team.size == 1:
        return Layout(rows, count, team)
    if for_locality:
        ranks = _ranks_by_columns(((rows[c], _read(source, rows[c])) for c in row_runs(lengths)), source.shape, team)
    else:
        ranks = _ranks_in_stripes(lengths, team)
    held, _ = team.deliver(rows[np.argsort(ranks, kind="stable")], np.bincount(ranks, minlength=team.size))
    return Layout(held, count, team)


def _scatter(source: HeldByRoot, layout: Layout) -> Sparse:
    """Each rank asks rank 0 for its rows, and gets them a chunk at a time."""
    team, whole = layout.team, source.matrix
    value_type, index_type = team.broadcast((whole.dtype, whole.indices.dtype) if whole is not None else (None, None))
    counts = team.allgather(layout.size)
    if whole is not None:
        for rank in range(1, team.size):
            team.receive(rows := np.empty(counts[rank], np.int64), rank)
            team.send(lengths := (whole.indptr[rows + 1] - whole.indptr[rows]).astype(np.int64), rank)
            for chunk in (whole[rows[run]] for run in row_runs(lengths)):
                team.send(chunk.data, rank)
                team.send(chunk.indices.astype(index_type, copy=False), rank)
        return whole[layout.held]
    team.send(layout.held, 0)
    team.receive(lengths := np.empty(layout.size, np.int64), 0)
    indptr = np.append(0, np.cumsum(lengths)).astype(index_type)
    values, columns = np.empty(indptr[-1], value_type), np.empty(indptr[-1], index_type)
    for run in row_runs(lengths):
        team.receive(values[indptr[run.start] : indptr[run.stop]], 0)
        team.receive(columns[indptr[run.start] : indptr[run.stop]], 0)
    return sp.csr_array((values, columns, indptr), shape=(layout.size, source.shape[1]))


def fetch_rows(source: Source, layout: Layout) -> Sparse:
    """This rank's rows. Collective."""
    if isinstance(source, HeldByRoot):
        return _scatter(source, layout)
    with layout.team.together():
        return _read(source, layout.held)


def multiply_rows(source: RowSource, x: Vector, team: Team) -> Vector:
    """Ax on every rank, each of which reads only some of the rows. Collective."""
    layout = choose_rows(source, [None], team)
    with team.together():
        rows = layout.held
        part = join_vectors(source.read_rows(rows[run]) @ x for run in row_runs(source.row_lengths()[rows]))
    return layout.gather(part)
