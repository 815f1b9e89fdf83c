import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import parsolve
from parsolve.errors import InputError
from parsolve.gallery import build
from parsolve.gallery.cone import ConeRays, head_volume
from parsolve.gallery.ct import Rays, head_phantom
from parsolve.gallery.random_rows import RandomRows
from parsolve.gallery.sensing import sparse_signal

SMALL = {
    "cshape": {"size": 24},
    "ct": {"size": 16, "views": 12},
    "sensing": {"size": 200},
    "random": {"size": 500},
    "cone": {"size": 10},
}


def whole(source):
    return source.read_rows(np.arange(source.shape[0]))


def set_numbers(problem):
    keys = [value for member in (*problem.C, *problem.Q) for value in member.set.key_values().values()]
    return np.concatenate([np.ravel(value) for value in keys])


@pytest.fixture(scope="module", params=SMALL)
def small(request):
    problem = build(request.param, **SMALL[request.param])
    return request.param, problem, whole(problem.A)


@given(data=st.data())
def test_any_rows_are_those_of_the_whole_matrix(small, data):
    _, problem, A = small
    rows = np.array(sorted(data.draw(st.sets(st.integers(0, A.shape[0] - 1), max_size=30))), int)
    block = problem.A.read_rows(rows)
    assert block.dtype == np.float32 and block.has_canonical_format
    np.testing.assert_array_equal(block.toarray(), A[rows].toarray())


def test_row_lengths_are_near_the_truth(small):
    _, problem, A = small
    assert problem.A.row_lengths().sum() == pytest.approx(A.nnz, rel=0.1)


def test_the_seed_decides_the_problem(small):
    name, problem, A = small
    again, other = (build(name, seed=seed, **SMALL[name]) for seed in (0, 1))
    assert (whole(again.A) != A).nnz == 0 and np.array_equal(set_numbers(again), set_numbers(problem))
    assert (whole(other.A) != A).nnz > 0 or not np.array_equal(set_numbers(other), set_numbers(problem))


@pytest.mark.mpi
@pytest.mark.timeout(120)
def test_ranks_build_what_one_process_builds(small, team):
    name, alone, _ = small
    np.testing.assert_array_equal(set_numbers(build(name, team, **SMALL[name])), set_numbers(alone))


def chords(angle, offset, size):
    """The ray's length in every pixel, by clipping it against each pixel's two slabs."""
    foot, direction = offset * np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    edges = np.arange(size + 1) - size / 2
    with np.errstate(divide="ignore"):
        at_x, at_y = (edges - foot[0]) / direction[0], (-edges - foot[1]) / direction[1]
    enters = np.maximum.outer(np.minimum(at_y[1:], at_y[:-1]), np.minimum(at_x[1:], at_x[:-1]))
    leaves = np.minimum.outer(np.maximum(at_y[1:], at_y[:-1]), np.maximum(at_x[1:], at_x[:-1]))
    return np.where(leaves > enters, leaves - np.where(leaves > enters, enters, 0), 0).ravel()


@pytest.mark.parametrize(("size", "views"), [(8, 12), (9, 8), (11, 7)])
def test_ct_entries_are_exact_lengths(size, views):
    rays = Rays(size, views)
    offsets = np.arange(rays.detectors) - (rays.detectors - 1) / 2
    expected = [chords(np.pi * view / views, offset, size) for view in range(views) for offset in offsets]
    np.testing.assert_allclose(whole(rays).toarray(), expected, atol=1e-6)


def test_the_true_image_meets_every_ct_set():
    problem, image = build("ct", size=32, views=10), head_phantom(32)
    sinogram, band = whole(problem.A) @ image, problem.Q[0].set
    assert np.all((band.lower < sinogram) & (sinogram < band.upper))
    grid = image.reshape(32, 32)
    variation = np.hypot(np.diff(grid, axis=0, append=grid[-1:]), np.diff(grid, axis=1, append=grid[:, -1:])).sum()
    assert problem.C[0].set.upper == pytest.approx(1.05 * variation)
    assert not build("ct", size=32, views=10, tv=0).C


def test_sensing_recovers_the_signal():
    result, signal = parsolve.solve(build("sensing", size=400)), sparse_signal(400, 0)
    assert result.status == "feasible"
    assert np.linalg.norm(result.x - signal) < 0.05 * np.linalg.norm(signal)


def test_highs_finds_the_random_problem_feasible():
    problem = build("random", size=300, row_length=8)
    box = problem.Q[0].set
    assert milp(
        np.zeros(30), bounds=Bounds(0, 1), constraints=LinearConstraint(whole(problem.A), box.lower, box.upper)
    ).success


def test_random_entries_are_uniform_and_grow_linearly():
    A = whole(RandomRows((2000, 100), 10, seed=3))
    assert A.data.mean() == pytest.approx(0, abs=0.02) and A.data.var() == pytest.approx(1 / 3, rel=0.03)
    assert np.bincount(A.indices).min() > 140 and np.bincount(A.indices).max() < 260
    assert whole(build("random", size=5000).A).nnz == 10 * whole(build("random", size=500).A).nnz


@pytest.mark.parametrize("size", [24, 25, 37])
def test_the_phantom_has_disjoint_structures_that_the_beams_reach(size):
    problem = build("cshape", size=size)
    voxels = np.concatenate([member.indices for member in problem.Q])
    assert len(np.unique(voxels)) == len(voxels) and np.prod(problem.view.shape) == problem.A.shape[0]
    target = problem.A.read_rows(problem.Q[0].indices)
    assert target.data.min() > 0 and np.diff(target.indptr).min() > 0


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("mri", {}, "no problem 'mri'"),
        ("random", {"views": 3}, "no option views"),
        ("ct", {"size": 4}, "size must be a whole number, from 8"),
        ("ct", {"size": 16.5}, "size must be a whole number"),
        ("ct", {"noise": float("nan")}, "noise must be a finite number"),
        ("sensing", {"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(name, options, cause):
    with pytest.raises(InputError, match=cause):
        build(name, **options)


def test_cone_rays_have_the_lengths_of_points_sampled_along_them():
    size, views, detector, step = 8, 5, 4, 1e-3
    A = whole(ConeRays(size, views, detector)).toarray()
    for ray, (line, view, pixel) in enumerate(np.ndindex(detector, views, detector)):
        cos, sin = np.cos(2 * np.pi * view / views), np.sin(2 * np.pi * view / views)
        up, across = 1.05 * size * ((np.array([line, pixel]) + 0.5) / detector - 0.5)
        source, aim = -4 * size * np.array([0, sin, cos]), np.array([up, across * cos, -across * sin])
        along = np.arange(3 * size, 5 * size, step)[:, None] * (aim - source) / np.linalg.norm(aim - source)
        voxels = np.floor(source + along + size / 2).astype(int)
        met = np.ravel_multi_index(voxels[((voxels >= 0) & (voxels < size)).all(axis=1)].T, (size,) * 3)
        np.testing.assert_allclose(A[ray], step * np.bincount(met, minlength=size**3), atol=2 * step)


def test_the_true_volume_solves_the_cone_beam_problem():
    problem, volume = build("cone", size=12, tv=1), head_volume(12).reshape(12, 12, 12)
    ball, differences = problem.Q[0].set, [np.diff(volume, axis=k, append=volume.take([-1], k)) for k in range(3)]
    assert np.linalg.norm(whole(problem.A) @ volume.ravel() - ball.center) == pytest.approx(0.99 * ball.radius)
    assert problem.C[0].set.upper == pytest.approx(np.linalg.norm(differences, axis=0).sum())
