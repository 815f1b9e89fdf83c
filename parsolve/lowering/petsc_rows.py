"""A user's PETSc Mat as a RowBlock, so that it can be stacked with others."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from parsolve.data.arrays import Vector
from parsolve.data.rows import RowBlock
from parsolve.errors import InputError
from parsolve.lowering.blocks import Block, naming
from parsolve.parallel import petsc
from parsolve.parallel.team import Team


class _ShellRows:
    """This rank's rows of a Mat that stores none. Both products are collective."""

    def __init__(self, matrix: Any, team: Team) -> None:
        rows, width = matrix.getLocalSize()
        first = sum(team.allgather(width)[: team.rank])
        self._matrix, self._columns, self.shape = matrix, slice(first, first + width), (rows, matrix.getSize()[1])

    @contextmanager
    def _vectors(self) -> Iterator[tuple[Any, Any]]:
        domain, image = self._matrix.createVecs()
        try:
            yield domain, image
        finally:
            domain.destroy()
            image.destroy()

    def matvec(self, x: Vector) -> Vector:
        with self._vectors() as (domain, image):
            domain.array[:] = x[self._columns]
            self._matrix.mult(domain, image)
            return image.array.copy()

    def rmatvec(self, y: Vector) -> Vector:
        contribution = np.zeros(self.shape[1])
        with self._vectors() as (domain, image):
            image.array[:] = y
            self._matrix.multTranspose(image, domain)
            contribution[self._columns] = domain.array
        return contribution


def without_petsc(block: Block, team: Team) -> Block:
    """Collective."""
    if not petsc.is_petsc_matrix(block.form):
        return block
    with naming(block.name), team.together():
        if (ranks := block.form.getComm().getSize()) != team.size:
            raise InputError(f"is spread over {ranks} ranks, and comm has {team.size}", key="A")
        rows = petsc.local_rows(block.form)
    return replace(block, form=RowBlock(_ShellRows(block.form, team) if rows is None else rows))
