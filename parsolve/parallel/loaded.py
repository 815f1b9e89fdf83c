"""A matrix that is read and spread once, and then serves many solves."""

from collections.abc import Callable, Sequence
from typing import Any, Self

from parsolve.errors import InputError
from parsolve.parallel.matrix import DistributedMatrix
from parsolve.parallel.partition import Entries, Slices
from parsolve.parallel.team import Team


class LoadedMatrix:
    """What `parsolve.distribute` returns: a form of A. Close it on all ranks, or use it in a `with` statement."""

    def __init__(self, original: Any, shape: tuple[int, ...], team: Team, engine: str) -> None:
        self.original, self.shape, self.team, self.engine = original, shape, team, engine
        self._matrix: DistributedMatrix | None = None
        self._key: Any = None
        self._rows: list[Entries] = []
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def refuse_misuse(self, team: Team) -> None:
        if self._is_closed:
            raise InputError("was distributed and then closed: solve inside its `with` statement", key="A")
        if team.size != self.team.size or (team.size > 1 and team.comm != self.team.comm):
            raise InputError("was distributed over other ranks: give solve the same comm", key="A")

    def spread(
        self, key: Any, rows: Sequence[Entries], load: Callable[[Sequence[Entries]], DistributedMatrix]
    ) -> DistributedMatrix:
        """It is loaded again only for another key, or for rows that no solve has needed so far. Collective."""
        is_alike = not self.team.any(key != self._key)
        if is_alike and self._matrix is not None:
            run = Slices.even(self._matrix.shape[0], self.team)
            if not self.team.any((run.marks(rows) > run.marks(self._rows)).any()):
                return self._matrix
        self._release()
        wanted = [*self._rows, *rows] if is_alike else list(rows)
        self._matrix = load(wanted)
        self._key, self._rows = key, wanted
        return self._matrix

    def _release(self) -> None:
        if self._matrix is not None:
            self._matrix.close()
        self._matrix = None

    def close(self) -> None:
        """Free the matrix. Collective."""
        self._release()
        self._is_closed = True
