"""A user's program that calls all that the manual of 39e4592 shows of Python. It runs on any number of ranks.

It leaves out what the program of 642adb0 calls, all of which this release has too.
"""

import os
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from parsolve import (
    Ball,
    Box,
    Comparison,
    Constraint,
    InputError,
    LevelSet,
    Objective,
    OffOrAtLeast,
    Operator,
    Point,
    Problem,
    ProjectionSet,
    RowBlock,
    TotalVariation,
    compare,
    distribute,
    dose_limits,
    read_problem,
    solve,
)
from parsolve.gallery import build
from parsolve.io.problems import write_problem
from parsolve.parallel.team import Team

comm = MPI.COMM_WORLD
A = np.array([[2.0, 1.0], [1.0, 3.0], [1.0, -1.0]])
target = Constraint(Box(lower=3, upper=5), indices=[0, 1], name="target")
problem = Problem(A, C=[Ball(radius=2)], Q=[target], omega=Box(lower=0))
image = np.arange(6.0).reshape(2, 3)


def close(found, expected, tolerance=1e-4):
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, rtol=tolerance, atol=tolerance)


def is_refused(function, *arguments, **keys):
    try:
        function(*arguments, **keys)
    except InputError:
        return True
    return False


def meets_target(result):
    return result.status == "feasible" and close(A[:2] @ result.x, np.clip(A[:2] @ result.x, 3, 5))


def inertial(ops, x, momentum=0.3):
    previous = x
    while True:
        y = x + momentum * (x - previous)
        previous, x = x, ops.project_omega(y - ops.gradient(y) / ops.lipschitz)
        yield x


def the_layouts_of_x():
    whole = solve(problem, x_layout="replicated", gather=True)
    assert meets_target(whole) and whole.x_layout == "replicated"
    assert whole.ghost_share is whole.x_slice is whole.Ax_rows is None
    assert whole.optimal is whole.objective_status is whole.objective_terms is whole.limit_costs is None
    spread = solve(problem, x_layout="distributed")
    assert meets_target(spread) and spread.x_layout == "distributed" and 0 <= spread.ghost_share <= comm.size - 1
    part = solve(problem, x_layout="distributed", gather=False)
    assert close(part.x, spread.x[part.x_slice]) and close(part.Ax, (A @ spread.x)[part.Ax_rows])
    assert comm.allreduce(len(part.x)) == 2


def further_settings():
    assert is_refused(solve, problem, "simultaneous", step=50)
    assert solve(Problem(A, Q=[Point(1)]), "simultaneous", step=50, allow_divergence=True).status == "stalled"
    rough = Problem(Operator(lambda x: A @ x, lambda y: (A + 0.05).T @ y, 2), Q=[target])
    assert is_refused(solve, rough, adjoint="exact") and meets_target(solve(rough, adjoint="unmatched"))


def a_verdict_in_single_precision():
    rng = np.random.default_rng(0)
    rows = rng.random((120, 40)).astype(np.float32)
    single = LinearOperator(rows.shape, lambda x: rows @ np.float32(x), lambda y: np.float32(y) @ rows, dtype=float)
    noisy = rows @ rng.random(40) + 0.1 * rng.normal(size=120)
    assert solve(Problem(single, Q=[Ball(noisy, 0.1)])).status == "least_violation"


def further_sets():
    v = np.array([3.0, -1.0])
    assert close(OffOrAtLeast(minimum=4).project(v), [4, 0]) and close(Ball(0, 2, weights=[2, 0]).project(v), [1, -1])
    assert close(TotalVariation(shape=(2,), upper=1, spacing=2, anisotropic=True).project(v), [2, 0])
    whole_numbers = ProjectionSet(np.round, convex=False)
    outside = LevelSet(lambda v: 1 - v @ v, lambda v: -2 * v, convex=False)
    assert close(solve(Problem(A, C=[whole_numbers, outside], Q=[target]), x0=[1.2, 0.9]).x, [1, 1])
    limits = dose_limits(["D50 >= 100%", "Dmax <= 5", "D1cc <= 4"], [0, 1], name="PTV", volumes=1, prescription=3)
    assert [limit.name for limit in limits] == ["PTV D50 >= 100%", "PTV Dmax <= 5", "PTV D1cc <= 4"]
    dose = solve(Problem(A, Q=limits + dose_limits(limits="Dmean >= 3.5", indices=[0, 1], weight=2))).Ax[:2]
    assert dose.mean() > 3.499 and dose.max() < 5.001 and dose.min() < 4.001


def the_moves_of_single_entries():
    result = solve(Problem([[1.0], [1.0]], Q=[Point([1, 3])]))
    (member,) = result.conflict_members
    assert sorted((move.entry, move.bound, round(move.achieved, 1)) for move in member.moves) == [(0, 1, 2), (1, 3, 2)]
    assert member.number == 0 and len(result.certificate.point) == 1 and len(result.certificate.multipliers) == 2


def priorities():
    """The least Ax[0] is 3. With a tenth more, the least x[1] is 0.54."""
    seen = []
    terms = [
        Objective("mean", space="Q", indices=[0], name="first", priority=1, slack=0.1),
        Objective("linear", indices=[1], normal=-1, constant=-1, sense="max", weight=2, name="second"),
    ]
    ranked = Problem(A, Q=[target], omega=Box(lower=0), objective=terms)
    result = solve(ranked, callback=lambda progress, x: seen.append(progress))
    assert meets_target(result) and result.optimal and result.objective_status == "optimal"
    assert close(result.x, [1.38, 0.54], 0.01) and close(result.objective, 3.08, 0.01)
    first, second = result.objective_terms
    assert (first.name, first.type, first.sense, first.priority, first.weight) == ("first", "mean", "min", 1, 1)
    assert (second.sense, second.priority, second.weight) == ("max", None, 2) and close(second.value, -1.54, 0.01)
    earlier, later = result.objective_certificate
    assert earlier.kind in ("bounded", "farkas") and close(earlier.lower_bound, 3, 0.01) and len(earlier.levels) == 0
    assert close(later.levels, [3.3], 0.01) and later.lower_bound == result.objective_lower_bound <= result.objective
    (cost,) = result.limit_costs
    assert (cost.name, cost.quantity, cost.relation, cost.bound) == ("target", "min", ">=", 3)
    assert close(cost.gain, 0.8, 0.05)
    assert seen[-1].products > seen[0].products and close(seen[-1].objective, result.objective, 0.01)
    assert any(progress.objective_lower_bound is not None for progress in seen)
    short = solve(ranked, x0=[1.5, 1], max_iter=2)
    assert (short.status, short.objective_status, short.optimal) == ("feasible", "cut_short", False)
    falling = Problem(A, Q=[Box(lower=0)], objective=Objective("mean", sense="max"))
    assert solve(falling).objective_status == "unbounded"
    own = solve(Problem(A, Q=[target], objective=Objective(np.sum, gradient=np.ones_like)))
    assert own.objective_status == "unproven" and close(own.objective, 1.8, 0.01)


def further_terms():
    """At x = (1, 3)."""
    values = [
        (Objective("penalty", lower=2, upper=2.5), 0.625),
        (Objective("max"), 3),
        (Objective("min", sense="max"), 1),
        (Objective("tail_mean", fraction=0.5, sense="max"), 1),
        (Objective("eud", a=-1, sense="max"), 1.5),
        (Objective("ltcp", alpha=1, dose=2), np.cosh(1)),
        (Objective("deviation", dose=5, a=1, power=2), 9),
        (Objective("dvh_penalty", percent=100, lower=2), 0.5),
        (Objective("norm", weights=[4, 1]), 5),
        (Objective("norm", norm=1, operator=[[1, -1]]), 2),
        (Objective("total_variation", shape=(2,), spacing=0.5, anisotropic=True), 4),
    ]
    measured = solve(Problem(A, omega=Box(0, 9), objective=[term for term, _ in values]), x0=[1, 3], max_iter=0)
    assert close([term.value for term in measured.objective_terms], [value for _, value in values])


def several_operators():
    sums = aslinearoperator(np.tri(4))
    gentle = Constraint(Box(-0.5, 0.5), operator=np.diff(np.eye(4), axis=0), name="gentle")
    ramp = solve(Problem(sums, Q=[Constraint(Point([1, 7]), [0, 3]), gentle]))
    assert close(ramp.x, [1, 1.5, 2, 2.5], 1e-3) and close(ramp.Ax, np.cumsum(ramp.x)) and ramp.sets[1].space == "Q"
    columns = np.array_split(np.arange(2), comm.size)[comm.rank]
    assert close(solve(Problem(RowBlock(np.eye(len(columns)), columns=columns), Q=[Point([1, 2])])).x, [1, 2])
    if find_spec("pylops"):
        import pylops

        assert meets_target(solve(Problem(pylops.MatrixMult(A), Q=[target])))


def shapes_and_masks():
    sums = Operator(
        forward=lambda x: np.stack([x, x + x[::-1]]), adjoint=lambda y: y[0] + y[1] + y[1, ::-1], x_shape=(2, 3)
    )
    measured = np.ma.array(np.stack([image, image + image[::-1]]))
    measured[0, 1, 2] = np.ma.masked
    corner = Constraint(Box(upper=1), indices=np.s_[:1, :2])
    restored = solve(Problem(sums, C=[corner], Q=[Point(measured)]), x0=np.ones((2, 3)))
    assert close(restored.x, image) and restored.Ax.shape == (2, 2, 3)
    turned = solve(Problem(np.eye(6), Q=[Point(image.reshape(3, 2))], x_shape=(2, 3), Ax_shape=(3, 2), anatomy=None))
    assert close(turned.x, image) and turned.Ax.shape == (3, 2)


def complex_numbers():
    fourier = Operator(partial(np.fft.fft2, norm="ortho"), partial(np.fft.ifft2, norm="ortho"), (2, 3))
    k_space = np.ma.array(np.fft.fft2(image, norm="ortho"))
    k_space[:, 2] = np.ma.masked
    scan = solve(Problem(fourier, Q=[Point(k_space)], x_dtype=float))
    assert close(scan.x, image) and scan.x.dtype == float
    assert close(solve(Problem([[1j]], Q=[Point(2 + 1j)], x_dtype=complex)).x, [1 - 2j])


def many_solves():
    for source in (problem, A):
        with distribute(source=source, comm=comm, engine="scipy") as loaded:
            x = None
            for lower in (3, 4):
                x = solve(Problem(loaded, Q=[Constraint(Box(lower, 5), indices=[0, 1])]), x0=x).x
                assert min(A[:2] @ x) > lower - 1e-4


def a_method_of_ones_own():
    def look_around(ops, x):
        dose = ops.matvec(x)
        excess = dose - ops.project("target", dose)
        assert close(ops.proximity(x), 9) and close(ops.norm(excess) ** 2, 18) and close(ops.dot(excess, excess), 18)
        assert close(ops.rmatvec(excess), ops.gradient(x)) and close(ops.project("C1", x + 9), [2**0.5] * 2)
        assert close(ops.spectral_radius, np.linalg.norm(A, 2) ** 2) and close(ops.lipschitz, 1 + ops.spectral_radius)
        yield from inertial(ops, x)

    result = solve(problem, look_around)
    assert meets_target(result) and result.settings["user_method"] == "look_around"


def comparisons():
    race = compare(problem, ["auto", "sart", inertial], comm=comm, x0=[0, 0], max_iter=500)
    assert isinstance(race, Comparison) and list(race.results) == ["auto", "inertial"] and "inertial" in str(race)
    assert list(race.refusals) == ["sart"] and all(map(meets_target, race.results.values()))
    assert race.curves["inertial"].shape == (race.results["inertial"].iterations + 1, 5)
    statuses = {row["method"]: row["status"] for row in race.rows()}
    assert statuses == {"auto": "feasible", "sart": "refused", "inertial": "feasible"}
    runs = {"short": {"method": "fista", "max_iter": 1}, "calm": {"method": partial(inertial, momentum=0)}}
    labelled = compare(problem=problem, methods=runs)
    assert labelled.results["short"].iterations == 1 and meets_target(labelled.results["calm"])
    if comm.rank == 0:
        assert race.plot().axes
        race.write("race")
        assert all(Path("race", name).exists() for name in ("compare-history.csv", "compare.csv", "compare.png"))


def files():
    path = Path(f"small-{os.getpid()}.mps")
    path.write_text("NAME\nROWS\n N cost\n G need\nCOLUMNS\n x cost 3 need 2\nRHS\n rhs need 4\nENDATA\n")
    assert solve(read_problem(path)).objective is None
    write_problem(path.with_suffix(".h5"), read_problem(path, use_objective=True))
    assert close(solve(read_problem(path.with_suffix(".h5"))).objective, 6, 0.01)


def the_gallery():
    volume = build("cone", Team(comm), size=8, views=3, detector=4, noise=0.02, tv=1.1, seed=2)
    assert volume.A.shape == (48, 512) and tuple(volume.view.shape) == (8, 8, 8) and len(volume.C) == 1
    assert build("cshape", size=24, sparing=1).objective and not build("cshape", size=24).objective


for part in (
    the_layouts_of_x,
    further_settings,
    a_verdict_in_single_precision,
    further_sets,
    the_moves_of_single_entries,
    priorities,
    further_terms,
    several_operators,
    shapes_and_masks,
    complex_numbers,
    many_solves,
    a_method_of_ones_own,
    comparisons,
    files,
    the_gallery,
):
    part()
