"""With a distributed x, each rank holds only its own entries of what a problem file states, and gathers nothing."""

import numpy as np
import pytest
import scipy.sparse as sp

from parsolve import Ball, Box, Constraint, InputError, Mean, Objective, Problem, Slab
from parsolve.cli.inputs import load_problem, read_point
from parsolve.data.chunked import CHUNK_LENGTH, ChunkedArray
from parsolve.gallery import build, cone
from parsolve.gallery.catalogue import build_in_parts
from parsolve.io.problems import write_problem
from parsolve.parallel.ownership import Ownership
from parsolve.parallel.partition import Layout, Slices
from parsolve.parallel.split_arrays import SlicedVector
from parsolve.parallel.team import Team
from parsolve.runtime.hooks import Hooks
from parsolve.settings import Settings
from parsolve.solving.run import check, run
from tests.parallel.test_layouts import blur

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

SIZE = 40_000
RNG = np.random.default_rng(0)
TRUTH = RNG.random(SIZE)
DATA, SHUFFLED = blur(SIZE) @ TRUTH, RNG.permutation(SIZE)[:30_000]
SETS = {
    "C": [Slab(RNG.normal(size=SIZE), -1, 1), Constraint(Ball(TRUTH[SHUFFLED], 50, norm=1), SHUFFLED)],
    "Q": [
        Constraint(Box(DATA[SHUFFLED] - 0.1, DATA[SHUFFLED] + 0.1), SHUFFLED),
        Constraint(Ball(DATA[5:], 3.0), np.arange(5, SIZE)),
        Ball(DATA, 3.0, weights=RNG.uniform(1, 2, SIZE)),
        Mean(upper=0.4, volumes=RNG.uniform(1, 2, SIZE)),
    ],
    "omega": Box(0, TRUTH + 0.5),
}
TERMS = [Objective("penalty", space="Q", indices=SHUFFLED, upper=DATA[SHUFFLED]), Objective("norm", center=TRUTH)]


@pytest.fixture
def folder(tmp_path, team):
    return team.broadcast(tmp_path)


def converted(problem, folder, team):
    team.on_root(lambda: write_problem(folder / "problem.h5", problem))
    return load_problem(folder / "problem.h5", team, in_parts=True)


def solve(problem, team, method, steps, layout="distributed", **more):
    settings = Settings(method, "scipy", tol=1e-6 * (method == "auto"), max_iter=steps, x_layout=layout, gather=False)
    return run(problem, settings, team, **more)


def forbid_whole_arrays(monkeypatch):
    def fail(*_):
        pytest.fail("a long array was made whole")

    def owning_few(ownership, entries, layout, make=Ownership.__init__):
        assert not entries
        make(ownership, entries, layout)

    for kind, name in ((ChunkedArray, "__array__"), (Layout, "gather"), (Layout, "gather_entries")):
        monkeypatch.setattr(kind, name, fail)
    monkeypatch.setattr(Ownership, "__init__", owning_few)


@pytest.mark.parametrize("method", ["simultaneous", "perturbed", "relaxed-cq", "fista"])
def test_the_iterates_are_those_of_the_whole_arrays(method, folder, team, monkeypatch):
    problem = Problem(blur(SIZE), **SETS)
    expected, in_file = solve(problem, team, method, 2, "replicated"), converted(problem, folder, team)
    assert isinstance(in_file.Q[0].indices, SlicedVector) and len(in_file.Q[0].set.lower.part) == 30_000 // team.size
    forbid_whole_arrays(monkeypatch)
    found = solve(in_file, team, method, 2)
    np.testing.assert_allclose(found.x, expected.x[found.x_slice], rtol=0, atol=1e-10)
    assert found.notes == [] and found.proximity == pytest.approx(expected.proximity)


def test_an_objective_and_its_checkpoint(folder, team, monkeypatch):
    problem, saved = Problem(blur(SIZE), SETS["C"][1], SETS["Q"][:3], SETS["omega"], objective=TERMS), []
    in_file, hooks = converted(problem, folder, team), Hooks(save=saved.append, takes_chunks=True)
    replicated = solve(in_file, team, "auto", 1, "replicated", hooks=hooks)
    forbid_whole_arrays(monkeypatch)
    found = solve(in_file, team, "auto", 25, hooks=hooks, x0=np.clip(TRUTH + 1e-3, 0, None))
    x = team.concatenate(found.x)
    value = np.mean(np.maximum((blur(SIZE) @ x - DATA)[SHUFFLED], 0) ** 2) + np.linalg.norm(x - TRUTH)
    assert found.status == "feasible" and found.objective == pytest.approx(value) and value < 0.1
    solve(load_problem(folder / "problem.h5", team), team, "auto", 1, hooks=hooks)
    assert replicated.x_layout == "replicated" and len({snapshot.fingerprint for snapshot in saved}) == 1


def test_a_proof_holds_for_the_whole_arrays(folder, team):
    bounds = [Box(lower=DATA + 1), Constraint(Ball(DATA[SHUFFLED], 1.0), SHUFFLED), *SETS["Q"][2:]]
    problem = Problem(sp.identity(SIZE), SETS["C"][0], bounds, Box(0, TRUTH + 2))
    result = run(converted(problem, folder, team), Settings(x_layout="distributed", conflict_time=0), team)
    assert result.status == "infeasible"
    assert check(problem, result.x, team, result.certificate)[1] == pytest.approx(result.lower_bound, rel=1e-6)


def long_toml(folder, team, **changed):
    size = CHUNK_LENGTH + 9
    arrays = {"rows": np.arange(size, dtype=np.int32)[::-1], "b": np.linspace(1, 2, size, dtype=">f4")} | changed

    def write():
        sp.save_npz(folder / "A.npz", sp.identity(size, format="csr"), compressed=False)
        for name, array in arrays.items():
            np.save(folder / name, array)
        text = '[matrix]\nfile = "A.npz"\n[[Q]]\ntype = "point"\nindices = "rows.npy"\nvalue = "b.npy"\n'
        (folder / "long.toml").write_text(text)

    team.on_root(write)
    return load_problem(folder / "long.toml", team, in_parts=True), arrays["b"][::-1]


def test_npy_files_stay_on_disk_too(folder, team, monkeypatch):
    problem, answer = long_toml(folder, team)
    start = team.on_root(lambda: read_point(folder / "b.npy", in_parts=True))
    forbid_whole_arrays(monkeypatch)
    begun, ended = (solve(problem, team, "auto", steps, x0=start) for steps in (0, 9))
    assert np.array_equal(begun.x, answer[::-1][begun.x_slice])
    np.testing.assert_allclose(ended.x, answer[ended.x_slice], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "last", "cause"),
    [("rows", 7, "index 7 appears more than once"), ("rows", -1, "out of range"), ("b", np.nan, "262153 .* is NaN")],
)
def test_a_fault_at_the_end_of_a_long_file_is_found(name, last, cause, folder, team):
    with pytest.raises(InputError, match=f"{name}.npy.*{cause}"):
        long_toml(folder, team, **{name: np.append(np.arange(CHUNK_LENGTH + 8), last)})


def test_the_files_may_change_once_they_are_loaded(folder, team):
    problem, answer = long_toml(folder, team)
    team.on_root(lambda: ((folder / "rows.npy").unlink(), np.save(folder / "b.npy", 2 * answer)))
    found = solve(problem, team, "auto", 9)
    np.testing.assert_allclose(found.x, answer[found.x_slice], rtol=1e-6)


def test_a_sliced_vector_keeps_every_bit(team):
    whole, slices = np.array([-np.inf, -0.0, np.inf, 5e-324, 1.0]), Slices.even(5, team)
    sliced, wanted = SlicedVector(whole[slices.own], slices), np.arange(team.rank, 5, 2)
    assert np.asarray(sliced).tobytes() == whole.tobytes() and sliced[wanted].tobytes() == whole[wanted].tobytes()


def test_each_rank_keeps_only_its_own_rays_of_the_cone(team):
    alone, ball = build("cone", size=8).Q[0].set, build_in_parts("cone", team, {"size": 8}).Q[0].set
    exact = cone.ConeRays(8, 12, 8).read_rows(np.arange(768)) @ cone.head_volume(8)
    assert len(ball.center.part) == 768 // team.size and isinstance(
        build("cone", Team(), 8).Q[0].set.center, np.ndarray
    )
    assert np.array_equal(np.asarray(ball.center), alone.center) and ball.radius == alone.radius
    assert np.linalg.norm(alone.center - exact) == pytest.approx(0.0099 * np.linalg.norm(exact))
