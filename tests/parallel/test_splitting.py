"""How the rows and sets are spread changes nothing but the time."""

import numpy as np
import pytest
import scipy.sparse as sp

import parsolve
from parsolve.data import chunked
from parsolve.parallel import dealing, engines, petsc_engines, sharing
from parsolve.parallel import team as team_module
from parsolve.parallel.loading import LayoutChoice, distribute
from parsolve.parallel.partition import balance_sets
from tests.sets.examples import EXAMPLES

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_set_gives_the_same_step_however_the_rows_are_split(name, team, engine):
    rng = np.random.default_rng(0)
    A, start, rows = np.linalg.qr(rng.normal(size=(9, 4)))[0], 9 * rng.normal(size=4), rng.permutation(9)[:6]
    shape = EXAMPLES[name](rng, 6).set
    if not shape.penalty(A[rows] @ start).value:
        start = -start
    gradient = 2 * A[rows].T @ shape.penalty(A[rows] @ start).gradient
    assert gradient.any()
    on_last_rank = parsolve.RowBlock(A if team.rank == team.size - 1 else A[:0])
    uneven = parsolve.RowBlock(np.split(A, np.arange(1, team.size) ** 2)[team.rank])
    for given in (A, on_last_rank, uneven):
        problem = parsolve.Problem(given, Q=[parsolve.Constraint(shape, rows, weight=2)])
        result = parsolve.solve(problem, "simultaneous", x0=start, step=0.01, tol=0, max_iter=1, engine=engine)
        np.testing.assert_allclose(result.x, start - 0.01 * gradient, rtol=0, atol=1e-9)


def test_ranks_get_equal_shares_of_the_nonzeros(team):
    lengths = np.random.default_rng(0).integers(0, 20, 3000) * np.repeat([1, 30, 1], 1000)
    wanted = np.arange(100, 3000)
    held = dealing.choose_rows(sp.csr_array(np.arange(600) < lengths[:, None]), [wanted], team).held
    assert np.array_equal(np.sort(team.concatenate(held)), wanted)
    assert lengths[held].sum() == pytest.approx(lengths[wanted].sum() / team.size, rel=0.03)


def test_sets_are_balanced_by_cost():
    costs = [1, 6, 2, 3]
    assert np.bincount(balance_sets(costs, 2), costs).tolist() == [6, 6]


class _LargestMessage:
    """A communicator that notes the size of each array that passes."""

    def __init__(self, comm):
        self._comm, self.nbytes = comm, 0

    def __getattr__(self, name):
        def call(*arguments):
            self.nbytes = max([self.nbytes, *(a.nbytes for a in arguments if isinstance(a, np.ndarray))])
            return getattr(self._comm, name)(*arguments)

        return call


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scatter_and_broadcast_keep_to_the_message_limit(team, engine, monkeypatch, dtype):
    monkeypatch.setattr(team_module, "MESSAGE_BYTES", 40)
    monkeypatch.setattr(chunked, "CHUNK_NONZEROS", 16)
    monkeypatch.setattr(petsc_engines, "ASSEMBLY_NONZEROS", 7)
    rng = np.random.default_rng(0)
    A, lower = (rng.normal(size=(30, 20)) * (rng.random((30, 20)) < 0.4)).astype(dtype), rng.normal(size=30)
    A[[0, 13, 29]] = 0
    watched = _LargestMessage(team.comm)
    spied = team_module.Team(watched) if engine == "scipy" and team.size > 1 else team
    problem = sharing.load_on_root(spied, lambda: parsolve.Problem(sp.csr_array(A), Q=[parsolve.Box(lower=lower)]))
    matrix = distribute(problem.A, [None], spied, engine)
    matrix.expect_many_products()
    product = matrix.layout.gather(matrix.multiply(np.arange(20.0)))
    matrix.engine.close()
    assert np.array_equal(problem.Q[0].set.lower, lower)
    assert np.array_equal(matrix.block.toarray(), A[matrix.layout.held])
    np.testing.assert_allclose(product, A.astype(float) @ np.arange(20.0), atol=1e-12)
    assert watched.nbytes == (0 if spied is team else 40)


@pytest.mark.parametrize("is_distributed", [False, True])
def test_float32_rows_are_multiplied_in_double_precision_piece_by_piece(is_distributed, team, engine, monkeypatch):
    monkeypatch.setattr(engines, "PIECE_NONZEROS", 12)
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(30, 20)) * (rng.random((30, 20)) < np.linspace(0, 1, 30)[:, None])).astype(np.float32)
    x, y = rng.normal(size=20), rng.normal(size=30)
    matrix = distribute(A, [None], team, engine, choice=LayoutChoice(is_distributed))
    for for_verdict in (True, False, False):
        found = matrix.multiply(matrix.vectors.part(x), for_verdict), matrix.transposed_product(y[matrix.layout.held])
        np.testing.assert_allclose(found[0], (A.astype(float) @ x)[matrix.layout.held], rtol=0, atol=1e-13)
        np.testing.assert_allclose(found[1], matrix.vectors.part(y @ A.astype(float)), rtol=0, atol=1e-13)
        if not for_verdict:
            matrix.expect_many_products()
    matrix.close()
