import numpy as np
import pytest
import scipy.sparse as sp

from parsolve.methods.auto.interior.saddle_point import GramSystem, SparseSystem
from parsolve.parallel.spread_matrix import SpreadMatrix

pytestmark = pytest.mark.mpi


def spread(B, team, even=True):
    holders = np.arange(B.shape[0]) * team.size // B.shape[0] if even else np.full(B.shape[0], team.size - 1)
    return SpreadMatrix.stack(B[np.flatnonzero(holders == team.rank)], team)


def test_rows_that_one_rank_holds_are_shared_out(team):
    B = sp.csr_array(np.arange(1.0, 121).reshape(30, 4))
    share = spread(B, team, even=False)
    assert share.entries.shape[0] == 30 // team.size
    np.testing.assert_array_equal(share.whole().toarray(), B.toarray())


@pytest.mark.parametrize("shape", [(130, 190), (190, 130)])
@pytest.mark.parametrize(("kind", "density"), [("gram", 0.5), ("gram", 0.03), ("sparse", 0.03)])
def test_newton_equations_are_solved(team, shape, kind, density):
    rng = np.random.default_rng(0)
    B = sp.csr_array(rng.normal(size=shape) * (rng.random(shape) < density))
    first = spread(B[:-5], team)
    system = GramSystem(first, shape[1], dense=density > 0.1) if kind == "gram" else SparseSystem(first)
    system.extend(spread(B[-5:-4], team))
    system.extend(spread(B[-4:], team, even=False))
    (E, b), (D, a) = (rng.uniform(0.1, 2, (2, size)) for size in shape)
    live = rng.random(shape[1]) < 0.8

    dx, dy = system.factor(np.where(live, D, np.inf), E, 0.0)(a, b)

    assert not dx[~live].any()
    np.testing.assert_allclose((D * dx + B.T @ dy)[live], a[live], atol=1e-9)
    np.testing.assert_allclose(B @ dx - E * dy, b, atol=1e-9)
    np.testing.assert_allclose(system.multiply(a), B @ a, atol=1e-12)
    np.testing.assert_allclose(system.multiply_transposed(b), B.T @ b, atol=1e-12)


def test_indefinite_equations_are_refused_on_all_ranks(team):
    B = sp.csr_array(np.random.default_rng(0).normal(size=(300, 250)))
    D = np.ones(250)
    D[120] = -1e6
    with np.errstate(invalid="ignore"):
        assert GramSystem(spread(B, team), 250, dense=True).factor(D, np.ones(300), 0.0) is None
