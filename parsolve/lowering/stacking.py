"""Several real blocks, one above the other, as one A."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Array, Indices, Sparse, Vector, join_indices
from parsolve.data.rows import RowBlock, RowSource
from parsolve.errors import InputError
from parsolve.lowering.blocks import Block, is_matrix_free, local_part, naming
from parsolve.parallel.dealing import choose_rows, fetch_rows
from parsolve.parallel.engines import GuardedEngine, OperatorEngine, check_adjoint
from parsolve.parallel.sharing import HeldByRoot, as_csr
from parsolve.parallel.team import Team
from parsolve.parallel.vectors import VectorSpace


def _checked(name: str, matrix: Any, rows: Indices) -> Sparse:
    """These rows of a block as CSR. Later on, a fault could only be placed by its row of the stack."""
    with naming(name):
        matrix = as_csr(matrix)
    if not (finite := np.isfinite(matrix.data[: matrix.nnz])).all():
        entry = np.argmin(finite)
        row, column = rows[np.searchsorted(matrix.indptr, entry, side="right") - 1], matrix.indices[entry]
        raise InputError(f"has {matrix.data[entry]} in row {row}, column {column} (counting from 0)", key=name)
    return matrix


class _StoredRows(RowSource):
    """A block that every rank can read."""

    def __init__(self, name: str, form: Any) -> None:
        with naming(name):
            self._name, self._matrix = name, form if isinstance(form, RowSource) else as_csr(form)
        self.shape = self._matrix.shape

    def row_lengths(self) -> Indices:
        matrix = self._matrix
        return np.asarray(matrix.row_lengths()) if isinstance(matrix, RowSource) else np.diff(matrix.indptr)

    def read_rows(self, rows: Indices) -> Sparse:
        matrix = self._matrix
        return _checked(self._name, matrix.read_rows(rows) if isinstance(matrix, RowSource) else matrix[rows], rows)


def _joined(parts: Sequence[Sparse]) -> Sparse:
    """Single precision is kept where it is exact for the other parts, as it is for differences beside a dose matrix."""
    with np.errstate(over="ignore"):
        single = any(part.dtype == np.float32 for part in parts) and all(
            part.dtype == np.float32 or np.array_equal(part.data, part.data.astype(np.float32)) for part in parts
        )
    return sp.vstack([part.astype(np.float32 if single else float, copy=False) for part in parts], format="csr")


class StackedRows(RowSource):
    def __init__(self, sources: Sequence[RowSource]) -> None:
        self._sources = sources
        self._starts = np.cumsum([0, *(source.shape[0] for source in sources)])
        self.shape = int(self._starts[-1]), sources[0].shape[1]

    def row_lengths(self) -> Indices:
        return join_indices(source.row_lengths() for source in self._sources)

    def read_rows(self, rows: Indices) -> Sparse:
        owned = zip(self._sources, np.split(rows, np.searchsorted(rows, self._starts[1:-1])), strict=True)
        return _joined([source.read_rows(own - self._starts[k]) for k, (source, own) in enumerate(owned)])


class StackedOperator:
    """This rank's rows of each block, stored or matrix-free."""

    def __init__(self, parts: Sequence[tuple[str, Any]]) -> None:
        self._parts = parts
        self._ends = np.cumsum([part.shape[0] for _, part in parts])
        self.shape = int(self._ends[-1]), parts[0][1].shape[1]

    def matvec(self, x: Vector) -> Vector:
        return np.concatenate(
            [part @ x if sp.issparse(part) else np.ravel(part.matvec(x.copy())) for _, part in self._parts]
        )

    def rmatvec(self, y: Vector) -> Vector:
        total = np.zeros(self.shape[1])
        for (name, part), own in zip(self._parts, np.split(y, self._ends[:-1]), strict=True):
            try:
                total = total + (part.T @ own if sp.issparse(part) else np.ravel(part.rmatvec(own)))
            except NotImplementedError:
                raise InputError("a LinearOperator needs rmatvec, the product with its transpose", name) from None
        return total


@dataclass(frozen=True)
class Stack:
    A: Any
    rows: list[Indices]
    """For each block, the row of A that each of its rows has become; -1 for one that nothing needs."""
    notes: tuple[str, ...] = ()


def _in_order(blocks: Sequence[Block], team: Team) -> Stack:
    """The blocks keep their order, so checkpoints and certificates serve any number of ranks."""
    ends = np.cumsum([block.shape[0] for block in blocks])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    held = any(isinstance(block.form, HeldByRoot) for block in blocks)
    A: Any = HeldByRoot((int(ends[-1]), blocks[0].shape[1]), None)
    with team.together():
        if team.is_root or not held:
            forms = [block.form.matrix if isinstance(block.form, HeldByRoot) else block.form for block in blocks]
            source = StackedRows([_StoredRows(block.name, form) for block, form in zip(blocks, forms, strict=True)])
            A = HeldByRoot(source.shape, as_csr(source.read_rows(np.arange(ends[-1])))) if held else source
    return Stack(A, rows)


def _local_rows(block: Block, wanted: Array, turn: int, team: Team) -> tuple[Any, Indices]:
    """This rank's part of a block, and which rows that is. A whole operator goes to the rank whose turn it is."""
    form, part = block.form, local_part(block.form)
    if isinstance(form, RowBlock):
        rows = sum(team.allgather(part.shape[0])[: team.rank]) + np.arange(part.shape[0])
        with team.together():
            return part if is_matrix_free(form) else _checked(block.name, part, rows), rows
    if is_matrix_free(form):
        if team.rank == turn % team.size:
            return form, np.arange(block.shape[0])
        return sp.csr_array((0, block.shape[1])), np.arange(0)
    with team.together():
        source = form if isinstance(form, HeldByRoot) else _StoredRows(block.name, form)
    layout = choose_rows(source, [np.flatnonzero(wanted)], team)
    return fetch_rows(source, layout), layout.held


def _by_rank(blocks: Sequence[Block], wanted: Sequence[Array], team: Team, check_adjoints: bool) -> Stack:
    """Each rank stacks its own part of every block."""
    whole = [block for block in blocks if is_matrix_free(block.form) and not isinstance(block.form, RowBlock)]
    turns = {id(block): turn for turn, block in enumerate(whole)}
    owned = [_local_rows(b, own, turns.get(id(b), 0), team) for b, own in zip(blocks, wanted, strict=True)]
    counts = np.array(team.allgather([len(rows) for _, rows in owned]))
    starts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)[team.rank]
    places = [np.full(block.shape[0], -1) for block in blocks]
    for place, start, (_, rows) in zip(places, starts, owned, strict=True):
        place[rows] = start + np.arange(len(rows))
        team.max(place)
    parts = [(block.name, part) for block, (part, _) in zip(blocks, owned, strict=True)]
    free = [team.any(not sp.issparse(part)) for _, part in parts]
    if not any(free):
        return Stack(RowBlock(_joined([part for _, part in parts])), places)
    for part, is_free in zip(parts, free, strict=True):
        if is_free and check_adjoints:  # in the stack, a large block would hide the fault of a small one
            with naming(part[0]):
                check_adjoint(
                    GuardedEngine(OperatorEngine(StackedOperator([part])), team), VectorSpace(blocks[0].shape[1], team)
                )
    note = "Each whole operator was applied by one rank alone: give each rank its rows as a RowBlock."
    return Stack(RowBlock(StackedOperator(parts)), places, (note,) if whole and team.size > 1 else ())


def stack(blocks: Sequence[Block], wanted: Sequence[Array], team: Team, check_adjoints: bool) -> Stack:
    """`wanted` masks the rows of each block that have to be there. Collective."""
    if len(blocks) == 1:
        return Stack(blocks[0].form, [np.arange(blocks[0].shape[0])])
    if any(isinstance(block.form, RowBlock) or is_matrix_free(block.form) for block in blocks):
        return _by_rank(blocks, wanted, team, check_adjoints)
    return _in_order(blocks, team)
