import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import parsolve

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

RANDOM = np.random.default_rng(0).normal(size=(12, 5))
SEPARATED = {
    "random": RANDOM,
    "rows sum to zero": np.diff(np.eye(4), axis=0),
    "rank one": np.outer([1.0, 2, 3], [1, -1]),
    "repeated": np.diag([3.0, 3, -3, 1]),
    "tiny": 1e-90 * RANDOM,
    "huge": 1e90 * RANDOM,
}
CLUSTERED = {"close pair": np.diag([1.0, 0.9999, 0.5]), "one above many": np.diag([1.0] + [0.97] * 199)}


def start_of(A, method="simultaneous", **settings):
    problem = parsolve.Problem(A, Q=[parsolve.Box(lower=1)])
    return parsolve.solve(problem, method, max_iter=0, **settings)


def radius(A):
    return np.linalg.eigvalsh(A.T @ A)[-1]


@pytest.mark.parametrize("A", SEPARATED.values(), ids=SEPARATED)
def test_finds_the_largest_eigenvalue(A, engine):
    assert start_of(A, engine=engine).spectral_radius / radius(A) == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("A", CLUSTERED.values(), ids=CLUSTERED)
def test_the_default_step_is_under_the_limit_on_a_clustered_spectrum(A):
    assert 1.9 - 1e-12 <= start_of(A, engine="scipy").step * radius(A) < 1.901


@pytest.mark.parametrize("scale", [1e-90, 1, 1e90])
@pytest.mark.parametrize("spectrum", [np.linspace(0, 1, 5000), np.append(np.linspace(0, 0.94, 4999), 1)])
def test_a_spectrum_with_no_wide_gap_takes_about_100_products(spectrum, scale):
    products = []

    def multiply(x):
        products.append(1)
        return scale * np.sqrt(spectrum) * x

    found = start_of(LinearOperator((5000, 5000), multiply, multiply, dtype=float)).spectral_radius
    assert 0.999 < found / scale**2 <= 1 + 1e-12 and len(products) < 2 * 110


def test_rounding_does_not_steer_an_estimate_that_has_not_settled():
    rng = np.random.default_rng(0)
    singular_values = np.concatenate([1 - 0.1 * rng.random(200), 0.5 * rng.random(200)])
    A = singular_values[:, None] * np.linalg.qr(rng.normal(size=(400, 400)))[0]
    found = [start_of(rng.permutation(A), engine="scipy").spectral_radius for _ in range(3)]
    assert np.ptp(found) < 1e-12 and 0.999 < found[0] / radius(A) <= 1 + 1e-12


def test_a_zero_matrix(engine):
    result = start_of(np.zeros((4, 3)), engine=engine)
    assert result.spectral_radius == 0 and 0 < result.step < np.inf


@pytest.mark.parametrize("method", ["simultaneous", "subgradient", "perturbed", "cq", "relaxed-cq", "fista"])
def test_a_step_beyond_the_limit_is_refused(method):
    limit = (1 if method == "fista" else 2) / radius(RANDOM)
    assert start_of(RANDOM, method, step=0.999 * limit, engine="scipy").step == 0.999 * limit
    with pytest.raises(parsolve.InputError, match="step .* is outside"):
        start_of(RANDOM, method, step=1.001 * limit, engine="scipy")


def test_the_small_tg119_case(shared_data, engine):
    A = sp.load_npz(shared_data / "tg119" / "A.npz")
    assert start_of(A, engine=engine).spectral_radius == pytest.approx(114.81133, abs=1e-5)
