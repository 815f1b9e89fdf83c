"""The layout of x changes nothing but the time and the memory."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import parsolve
from parsolve.data import chunked
from parsolve.kernels.two_loop import compact_direction, plain_direction
from parsolve.lowering.lowered import lower
from parsolve.parallel import layout_choice, vectors
from parsolve.parallel.loading import LayoutChoice, distribute
from parsolve.parallel.partition import Slices
from parsolve.parallel.quantiles import quantiles
from parsolve.parallel.split_arrays import SplitArray, read_on_root, take_part
from parsolve.parallel.team import Team
from parsolve.runtime.hooks import Hooks
from parsolve.settings import Settings
from parsolve.solving.run import check, run
from parsolve.solving.setting_up import instance_for

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

LAYOUTS = ("replicated", "distributed")


def blur(size):
    return sp.csr_array(sp.diags([0.2, 0.5, 0.3], [-2, 0, 1], shape=(size, size)))


def deblurring(shape=(5, 4, 3), slack=1.05, A=None):
    """A blocky volume, seen through a blur with noise."""
    rng, size = np.random.default_rng(0), int(np.prod(shape))
    truth, noise = np.repeat(rng.random(size), 7)[:size], 0.01 * rng.normal(size=size)
    variation = parsolve.TotalVariation(shape, 1.0).statistic(truth)
    ball = parsolve.Ball(blur(size) @ truth + noise, 1.05 * np.linalg.norm(noise))
    C = [parsolve.TotalVariation(shape, slack * variation)]
    return parsolve.Problem(blur(size) if A is None else A, C, [ball], parsolve.Box(0, 1))


def solve(problem, team, layout, method="auto", hooks=Hooks(), **settings):  # noqa: B008
    return run(problem, Settings(method, x_layout=layout, **{"engine": "scipy"} | settings), team, hooks)


@pytest.mark.parametrize("method", ["simultaneous", "subgradient", "perturbed", "relaxed-cq"])
def test_iterates_agree_between_layouts(method, engine, team):
    whole, split = (solve(deblurring(), team, layout, method, engine=engine, tol=0, max_iter=3) for layout in LAYOUTS)
    assert (whole.x_layout, split.x_layout, split.engine) == (*LAYOUTS, engine)
    np.testing.assert_allclose(split.x, whole.x, rtol=0, atol=1e-10)
    np.testing.assert_allclose(split.Ax, whole.Ax, rtol=0, atol=1e-10)
    assert split.notes == []
    np.testing.assert_allclose(split.history[:, 2:], whole.history[:, 2:], rtol=1e-9)


@pytest.mark.parametrize("is_long", [False, True])
def test_auto_finds_a_feasible_volume(is_long, team, monkeypatch):
    for module in (layout_choice, vectors) * is_long:
        monkeypatch.setattr(module, "LONG_X", 10)
    problem = deblurring()
    result = solve(problem, team, "auto" if is_long else "distributed")
    ball, volume = problem.Q[0].set, result.x.reshape(5, 4, 3)
    steps = [np.diff(volume, axis=axis, append=volume.take([-1], axis)) for axis in range(3)]
    assert (result.status, result.x_layout, result.notes) == ("feasible", "distributed", [])
    assert np.linalg.norm(steps, axis=0).sum() <= problem.C[0].set.upper * (1 + 1e-6)
    assert np.linalg.norm(problem.A @ result.x - ball.center) <= ball.radius + 1e-6


def test_a_certificate_from_one_layout_is_verified_in_the_other(team):
    rng = np.random.default_rng(2)
    rows = rng.permutation(30)
    Q = [parsolve.Constraint(parsolve.Box(lower=rng.uniform(2, 3, 20)), rows[:20]), parsolve.Mean(upper=1)]
    problem = parsolve.Problem(blur(30), [parsolve.Box(upper=2), parsolve.Ball(radius=9)], Q, parsolve.Box(lower=0))
    result = solve(problem, team, "distributed", conflict_time=0)
    assessment, proven = check(problem, result.x, team, result.certificate)
    assert result.status == "infeasible" and proven == pytest.approx(result.lower_bound, rel=1e-9)
    for found, expected in zip(result.sets, assessment.sets, strict=True):
        assert found.proximity == pytest.approx(expected.proximity)
        assert [limit[:3] for limit in found.limits] == [limit[:3] for limit in expected.limits]


@pytest.mark.parametrize("scale", [1e-7, 1.0, 1e7])
def test_units_do_not_depend_on_the_layout(scale, team):
    Q = [parsolve.Constraint(parsolve.Box(-1e-5, 2e-5), [7, 1, 4]), parsolve.Ball(radius=1e-4), parsolve.Mean(upper=0)]
    problem, units = parsolve.Problem(scale * blur(9), [parsolve.Ball(radius=1e-3)], Q, parsolve.Box(upper=0.01)), []
    for layout in LAYOUTS:
        with instance_for(lower(problem, team), team, Settings(engine="scipy", x_layout=layout)) as instance:
            boxes = instance.Q.views.holders.total(instance.Q.boxes.unit.sum())
            units.append(
                [boxes, *instance.Q.slabs.unit, instance.Q.units[instance.problem.Q[1]], *instance.C.units.values()]
            )
    np.testing.assert_allclose(*units, rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "fista"])
@pytest.mark.parametrize("first, second", [LAYOUTS, LAYOUTS[::-1]])
def test_a_run_resumes_in_the_other_layout(method, first, second, team):
    problem, saved = parsolve.Problem(blur(40), Q=[parsolve.Point(np.sin(np.arange(40)))]), []
    solve(problem, team, first, method, Hooks(save=saved.append), tol=0, max_iter=4)
    resumed = solve(problem, team, second, method, Hooks(resume=saved[-1]), tol=0, max_iter=8)
    np.testing.assert_allclose(resumed.x, solve(problem, team, first, method, tol=0, max_iter=8).x, atol=1e-9)


def test_the_compact_recursion_is_the_two_loop_recursion(team):
    rng, own = np.random.default_rng(3), Slices.even(700, team).own
    moves, x = rng.normal(size=(5, 700)), rng.normal(size=700).clip(-1, 1)
    changes = moves * rng.uniform(0.5, 2, 700) * np.array([[1], [1], [-1], [1], [1]])
    arrays = x, rng.normal(size=700), np.full(700, -1.0), np.ones(700), rng.uniform(1, 2, 700), moves, changes
    space = distribute(blur(700), [None], team, "scipy", choice=LayoutChoice(is_distributed=True)).vectors
    for stored in (0, 3, 7):
        expected, gain = plain_direction(*arrays, stored, 0.7)
        found = compact_direction(
            space.sum_over_entries, *(np.ascontiguousarray(array[..., own]) for array in arrays), stored, 0.7
        )
        np.testing.assert_allclose(found[0], expected[own], atol=1e-11)
        assert found[1] == pytest.approx(gain)


def test_shuffled_rows_are_dealt_to_the_ranks_that_own_their_columns(team):
    A = blur(3000)[np.random.default_rng(0).permutation(3000)]
    matrix = distribute(A, [None], team, "scipy", choice=LayoutChoice(is_distributed=True))
    assert matrix.vectors.ghost_share <= 5 * (team.size - 1) / 3000
    assert matrix.layout.size == pytest.approx(3000 / team.size, abs=2)
    x = np.arange(3000.0)
    np.testing.assert_allclose(matrix.layout.gather(matrix.multiply(matrix.vectors.part(x))), A @ x)


def test_dense_rows_are_still_dealt_evenly(team):
    matrix = distribute(np.ones((60, 5)), [None], team, "scipy", choice=LayoutChoice(is_distributed=True))
    assert matrix.layout.size == 60 // team.size


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_a_row_block_may_name_its_columns(form, layout, team):
    rows = blur(60)[Slices.even(60, team).own]
    columns = np.unique(rows.indices)
    block = parsolve.RowBlock(form(rows[:, columns]), columns)
    found = solve(deblurring(A=block), team, layout, "subgradient", tol=0, max_iter=3)
    expected = solve(deblurring(), team, "replicated", "subgradient", tol=0, max_iter=3)
    np.testing.assert_allclose(found.x, expected.x, rtol=0, atol=1e-10)
    assert (found.ghost_share or 0) <= 3 * (team.size - 1) / 60 and not found.notes


def test_each_rank_may_keep_its_slice(team):
    seen = []
    hooks = Hooks(callback=lambda _, x: seen.append(len(x)))
    whole, own = (solve(deblurring(), team, "distributed", hooks=hooks, max_iter=0, gather=g) for g in (True, False))
    assert seen == [60, 60 // team.size] and len(own.x) == 60 // team.size
    assert np.array_equal(own.x, whole.x[own.x_slice]) and np.array_equal(own.Ax, whole.Ax[own.Ax_rows])


def test_a_set_that_is_gathered_is_named(team):
    problem = parsolve.Problem(
        blur(6), [parsolve.Constraint(parsolve.TailMean(0.5, upper=1), name="mix")], [parsolve.Box(upper=1)]
    )
    notes = solve(problem, team, "distributed").notes
    assert notes == ["x was distributed, but the entries of 'mix' were gathered."] * (team.size > 1)


def test_quantiles_of_spread_numbers(team):
    numbers, fractions = np.random.default_rng(0).lognormal(0, 30, 11).repeat(2), [0, 0.33, 0.5, 1]
    own = np.split(numbers, np.arange(team.size - 1) * 5)[team.rank]
    np.testing.assert_allclose(quantiles(own, fractions, team), np.quantile(numbers, fractions), rtol=1e-14)


def test_rank_0_alone_reads_and_deals_a_split_array(team, monkeypatch):
    monkeypatch.setattr(chunked, "CHUNK_LENGTH", 4)
    whole, own = np.arange(22.0).reshape(2, 11), np.arange(team.rank, 10, team.size)
    array = SplitArray(whole[:, own], own, 11, team)
    with read_on_root([array], team):
        read = np.asarray(array) if team.is_root else None
    np.testing.assert_array_equal(team.broadcast(read), np.where(np.arange(11) < 10, whole, np.nan))
    np.testing.assert_array_equal(take_part(whole, own, team), whole[:, own])


@pytest.mark.parametrize("method", ["auto", "simultaneous"])
def test_a_rank_may_own_no_entry_and_no_row(method, engine, team):
    problem = parsolve.Problem([[2.0]], [parsolve.Ball(radius=5)], [parsolve.Point(6)], parsolve.Box(0, 1))
    result = solve(problem, team, "distributed", method, engine=engine, conflict_time=0)
    assert (result.status, result.x.tolist(), result.proximity) == ("infeasible", [1.0], 8.0)
    assert result.lower_bound == pytest.approx(8.0)


@pytest.mark.parametrize("A", [blur(300), sp.diags(np.append(np.linspace(0.99, 1, 500), np.linspace(0, 0.9, 50)))])
def test_an_estimate_of_lambda_that_has_not_converged_is_the_same_in_both(A, team):
    problem = parsolve.Problem(A, Q=[parsolve.Point(1)])
    alone = solve(problem, Team(), "replicated", "simultaneous", max_iter=0).spectral_radius
    found = solve(problem, team, "distributed", "simultaneous", max_iter=0).spectral_radius
    assert found == pytest.approx(alone, rel=1e-11) and 1e-6 < 1 - found / np.linalg.norm(A.toarray(), 2) ** 2 < 1e-3
