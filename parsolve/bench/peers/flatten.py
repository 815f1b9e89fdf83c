"""From a parsolve problem to the arrays that other solvers take."""

import numpy as np
import scipy.sparse as sp

from parsolve.arrays import Indices, Sparse, Vector, join_indices, join_vectors
from parsolve.bench.peers.model import Model
from parsolve.errors import InputError
from parsolve.parallel.sharing import as_csr
from parsolve.problem import Constraint, Problem, validate_problem
from parsolve.rows import RowSource
from parsolve.sets.base import BoxForm


def _box(member: Constraint, extent: int) -> BoxForm:
    form = member.set.form(len(member.entries(extent)))
    if not isinstance(form, BoxForm):
        raise InputError(f"set {member.name!r} is not a box, and the peers have only boxes in common")
    return form


def read_rows(A: Sparse | RowSource, rows: Indices) -> Sparse:
    if not isinstance(A, RowSource):
        return as_csr(A)[rows]
    distinct, positions = np.unique(rows, return_inverse=True)
    return A.read_rows(distinct)[positions]


def compact(blocks: list[Sparse]) -> Sparse:
    """Stacked as float64 CSR, with 32-bit indices where they will do."""
    A = sp.csr_array(sp.vstack(blocks, format="csr", dtype=float))
    if A.nnz < 2**31:
        A.indices, A.indptr = A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
    return A


def bounds_on_x(problem: Problem) -> tuple[Vector, Vector]:
    n = problem.A.shape[1]
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if problem.omega is not None:
        entries, form = problem.omega.entries(n), _box(problem.omega, n)
        lower[entries], upper[entries] = form.lower, form.upper
    return lower, upper


def flatten(problem: Problem) -> Model:
    """A row appears once for each set on it, and a C set's rows are those of the identity, so p stays the same."""
    m, n = problem.A.shape
    validate_problem(problem, (m, n))
    members = [*((member, m) for member in problem.Q), *((member, n) for member in problem.C)]
    forms = [_box(member, extent) for member, extent in members]
    blocks = [read_rows(problem.A, join_indices(member.entries(m) for member in problem.Q))]
    blocks += [sp.identity(n, format="csr")[member.entries(n)] for member in problem.C]
    weights = np.repeat([member.weight for member, _ in members], [len(form.lower) for form in forms])
    lower, upper = join_vectors(form.lower for form in forms), join_vectors(form.upper for form in forms)
    return Model(compact(blocks), lower, upper, weights, *bounds_on_x(problem))
