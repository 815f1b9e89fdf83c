"""Refuse a problem that is not the same on all ranks, as after a forgotten seed.

Each rank would enforce its own sets on its own rows, and the answer would be that of no rank's problem.
"""

import hashlib
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Vector
from parsolve.chunked import ChunkedArray
from parsolve.parallel import petsc
from parsolve.parallel.sharing import HeldByRoot, as_csr
from parsolve.parallel.team import Team, refuse
from parsolve.problem import Constraint, Problem
from parsolve.rows import RowBlock, RowSource
from parsolve.sets.catalogue import type_name

PROBE_SIZES = (1.0, 1e3)
PROBE_TOLERANCE = 1e-6
REMEDY = (
    "every rank must be given the same problem, to the last bit. Seed any random numbers, or broadcast from one rank"
)
NOT_COMPARED = ("A", "C", "Q", "omega", "name", "notes", "view")


def _absorb(digest: Any, value: Any) -> None:
    """Numbers count by value, and parsolve's objects by their keys. Of anything else, nothing can be known."""
    if isinstance(value, Real | np.bool_):
        value = repr(float(value) + 0.0)
    if value is None or isinstance(value, str):
        digest.update(ascii(value).encode())
    elif sp.issparse(value):
        value = value if value.format in ("csr", "csc") else value.tocsr()
        _absorb(digest, [value.format, value.shape, value.indptr, value.indices[: value.nnz], value.data[: value.nnz]])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        checksum = zlib.crc32(
            np.asarray(value).ravel("A").data
        )  # several times faster than a hash, and enough for accidents
        digest.update(f"{value.dtype}{value.shape}{np.isfortran(value)}{checksum}".encode())
    elif isinstance(value, list | tuple | Mapping):
        for item in sorted(value.items()) if isinstance(value, Mapping) else value:
            _absorb(digest, item)
    elif type(value).__module__.startswith("parsolve.") and not isinstance(
        value, RowBlock | RowSource | HeldByRoot | ChunkedArray
    ):
        names = [field.name for field in fields(value) if field.init] if is_dataclass(value) else vars(value)
        _absorb(digest, type(value).__name__)
        for name in names:
            if name not in NOT_COMPARED and not name.startswith("_"):
                _absorb(digest, getattr(value, name, None))


def _digest(value: Any) -> bytes:
    digest = hashlib.sha256()
    _absorb(digest, value)
    return digest.digest()


def _differ(value: Any, team: Team) -> bool:
    return len(set(team.allgather(value))) > 1


def _form(A: Any) -> str:
    if isinstance(A, RowBlock | RowSource | HeldByRoot):
        return "a RowSource" if isinstance(A, RowSource) else f"a {type(A).__name__}"
    if petsc.is_petsc_matrix(A):
        return "a PETSc matrix"
    return "an operator" if hasattr(A, "matvec") else "a whole matrix"


def _refuse_different_matrices(A: Any, team: Team) -> None:
    """Only a whole matrix is held twice. In every other form, each row comes from one rank."""
    forms = set(team.allgather(_form(A)))
    if len(forms) > 1:
        raise refuse(f"A differs between ranks: it is {' and '.join(sorted(forms))}")
    if forms != {"a whole matrix"}:
        return
    with team.together():
        as_stored = _digest(A if sp.issparse(A) or isinstance(A, np.ndarray) else as_csr(A))
    if not _differ(as_stored, team):
        return
    with team.together():  # it may only be stored in different ways
        rows = as_csr(A)
        entries = _digest([rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)])
    if _differ(entries, team):
        raise refuse(f"A differs between ranks: {REMEDY}. Pass a rank's own rows as a RowBlock")


def _members(problem: Problem, shape: tuple[int, int]) -> Iterator[tuple[str, Constraint, int]]:
    yield from ((f"the C set {c.name!r}", c, shape[1]) for c in problem.C)
    yield from ((f"the Q set {q.name!r}", q, shape[0]) for q in problem.Q)
    yield from (("omega", omega, shape[1]) for omega in filter(None, [problem.omega]))


def _probe(member: Constraint, extent: int) -> Vector:
    """A user's set has no keys, so it is known by where it sends two points: for each, a length and a component."""
    random, figures = np.random.default_rng(0), []
    for size in PROBE_SIZES:
        v, direction = random.standard_normal((2, len(member.entries(extent))))
        try:
            with warnings.catch_warnings(action="ignore"):
                nearest = member.set.project(size * v)
                figures.append([np.linalg.norm(nearest), nearest @ direction])
        except Exception:  # the point may be outside the function's domain. A real fault will show in the solve
            figures.append([np.nan, np.nan])
    return np.array(figures)


def _refuse_different_functions(members: list[tuple[str, Constraint, int]], team: Team) -> None:
    own = [member for member in members if type_name(member[1].set) == "custom"]
    with team.together():
        figures = np.reshape([_probe(member, extent) for _, member, extent in own], (-1, len(PROBE_SIZES), 2))
    first = team.broadcast_array(figures.copy())
    allowed = PROBE_TOLERANCE * (first[..., :1] + np.reshape(PROBE_SIZES, (-1, 1)) * PROBE_TOLERANCE)
    with np.errstate(invalid="ignore"):
        strays = team.sum((np.abs(figures - first) > allowed).sum(axis=(1, 2), dtype=float))
    if strays.any():
        raise refuse(f"{own[np.argmax(strays > 0)][0]} projects differently on different ranks: {REMEDY}")


def refuse_differences(problem: Problem, shape: tuple[int, int], team: Team) -> None:
    """Collective."""
    if team.size == 1:
        return
    _refuse_different_matrices(problem.A, team)
    members = list(_members(problem, shape))
    with team.together():
        parts = [("the number of sets", _digest([len(problem.C), len(problem.Q), problem.omega is None]))]
        parts += [(place, _digest([member, type_name(member.set)])) for place, member, _ in members]
        parts.append(("the objective", _digest(problem)))
    if _differ(hashlib.sha256(b"".join(digest for _, digest in parts)).digest(), team):
        for same_part in zip(*team.allgather(parts), strict=False):
            if len({digest for _, digest in same_part}) > 1:
                raise refuse(f"{same_part[0][0]} differs between ranks: {REMEDY}")
    _refuse_different_functions(members, team)
