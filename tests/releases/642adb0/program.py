"""A user's program that calls all that the manual of 642adb0 shows of Python. It runs on any number of ranks."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import parsolve
from parsolve import (
    EUD,
    Ball,
    Box,
    Constraint,
    DoseVolume,
    EmptySetError,
    Halfspace,
    Hyperplane,
    InputError,
    LevelSet,
    Mean,
    Objective,
    Point,
    Polyhedron,
    Problem,
    Progress,
    ProjectionSet,
    Quadratic,
    Result,
    RowBlock,
    RunError,
    SecondOrderCone,
    Simplex,
    Slab,
    TailMean,
    TotalVariation,
    View,
    solve,
)
from parsolve.gallery import build
from parsolve.gallery.ct import head_phantom
from parsolve.io.problems import read_problem, write_problem
from parsolve.parallel.team import Team
from parsolve.sets.sequences import outer_polyhedra, shrinking

comm = MPI.COMM_WORLD
HAS_PETSC = find_spec("petsc4py") is not None
A = np.array([[2.0, 1.0], [1.0, 3.0], [1.0, -1.0]])
target = Constraint(Box(lower=3, upper=5), indices=[0, 1], weight=1, name="target")
problem = Problem(A, C=[Ball(radius=2)], Q=[target], omega=Box(lower=0))


def close(found, expected, tolerance=1e-6):
    return np.allclose(found, expected, rtol=tolerance, atol=tolerance)


def raises(kind, function, *arguments, **keys):
    try:
        function(*arguments, **keys)
    except kind:
        return True
    return False


def meets_target(result):
    return result.status == "feasible" and close(A[:2] @ result.x, np.clip(A[:2] @ result.x, 3, 5), 1e-5)


def a_feasible_result():
    view = View(kind="image", shape=(1, 2), order="F", spacing=(1, 2))
    noted = Problem(A=A, C=problem.C, Q=problem.Q, omega=problem.omega, objective=None, view=view, notes=["A remark."])
    settings = {"tol": 1e-7, "gap": 0.01, "objective_gap": 0.01, "max_iter": 500, "time_limit": 900, "engine": "scipy"}
    result = solve(problem=noted, method="auto", comm=comm, callback=None, x0=[0, 0], conflict_time=9, **settings)
    assert isinstance(result, Result) and meets_target(result) and "1e-07" in result.message
    assert close(result.Ax[:2], A[:2] @ result.x) and result.proximity < 1e-12 and result.max_violation <= 1e-7
    assert (result.engine, result.ranks) == ("scipy", comm.size) and "quasi-newton" in result.method
    assert result.history.shape == (result.iterations + 1, 4) and result.history[0, 2] == 9
    assert [(report.name, report.space, report.type, report.size, report.weight) for report in result.sets] == [
        ("C1", "C", "ball", 2, 1),
        ("target", "Q", "box", 2, 1),
    ]
    assert result.sets[1].violation <= 1e-7 and result.sets[1].proximity < 1e-12
    least = result.sets[1].limits[0]
    assert (least.quantity, least.relation, least.bound) == ("min", ">=", 3)
    assert close(least.achieved, min(A[:2] @ result.x))
    assert {"load", "compile", "solve"} <= set(result.seconds) and len(result.phases) == comm.size
    assert settings.items() <= result.settings.items() and result.versions["parsolve"] == parsolve.__version__
    assert "A remark." in result.notes and (result.view.kind, tuple(result.view.shape)) == ("image", (1, 2))
    assert result.lower_bound is result.certificate is result.resumed_from is result.step is None
    assert result.conflict is result.conflict_members is result.objective is result.objective_lower_bound is None


def an_infeasible_result():
    low, high = Constraint(Box(lower=3), name="low"), Constraint(set=Box(upper=1), name="high")
    result = solve(Problem([[1, 2]], Q=[low, high], omega=Box(lower=0)))
    assert result.status == "infeasible" and 0.999 <= result.lower_bound <= 1 <= result.proximity + 1e-12
    assert (result.certificate.kind, result.certificate.tolerance) == ("bounded", 0)
    assert sorted(result.conflict) == ["high", "low"] and result.conflict_irreducible and "conflict" in result.seconds
    for member in result.conflict_members:
        (move,) = member.moves
        expected = {"low": ("min", ">=", 3), "high": ("max", "<=", 1)}[member.name]
        assert (move.quantity, move.relation, move.bound) == expected
        assert close(move.achieved, 2, 0.05) and close(member.share, 0.5, 0.05)
    assert solve(Problem([[1, 2], [1, 2]], Q=[Point([3, 1])])).certificate.kind == "farkas"


def the_other_statuses():
    seen = []

    def stop_after_three(progress, x):
        iteration, seconds, proximity, max_violation = progress
        assert isinstance(progress, Progress) and not x.flags.writeable
        assert (progress.seconds, progress.proximity, progress.max_violation) == (seconds, proximity, max_violation)
        seen.append(iteration)
        return progress.iteration == 3

    stopped = solve(problem, "simultaneous", step=0.01, callback=stop_after_three)
    assert (stopped.status, stopped.iterations, stopped.step, seen) == ("interrupted", 3, 0.01, [0, 1, 2, 3])
    assert meets_target(solve(problem, x0=stopped.x))
    assert solve(problem, "simultaneous", step=0.01, max_iter=2).status == "limit"
    apart = [Constraint(DoseVolume(fraction=0.5, lower=3)), Constraint(DoseVolume(fraction=0.5, upper=1))]
    assert solve(Problem([[1.0], [1.0]], Q=apart)).status == "stalled"
    rng = np.random.default_rng(0)
    rows = rng.random((12, 4)).astype(np.float32)
    single = LinearOperator(rows.shape, lambda x: rows @ np.float32(x), lambda y: np.float32(y) @ rows, dtype=float)
    noisy = rows @ rng.random(4) + 0.1 * rng.normal(size=12)
    assert solve(Problem(single, Q=[Point(noisy)]), "fista").status in ("least_violation", "infeasible")


def every_method():
    boxed = Problem(A, Q=[target], omega=Box(lower=0))
    for method in ("simultaneous", "subgradient", "cq", "relaxed-cq", "fista"):
        assert meets_target(result := solve(boxed, method)) and result.method == method
    for method in ("extrapolated", "sequential", "cimmino", "sart", "drop"):
        assert meets_target(solve(boxed, method, relaxation=1.2))
    result, x = solve(boxed, "simultaneous", tol=0, max_iter=5), np.zeros(2)
    for _ in range(5):
        x = np.maximum(x + result.step * A[:2].T @ (np.clip(A[:2] @ x, 3, 5) - A[:2] @ x), 0)
    assert close(result.x, x) and close(result.spectral_radius, np.linalg.norm(A, 2) ** 2, 1e-4)


def sequences_of_sets():
    ball, v = Ball(center=[1, 0], radius=2), np.array([5.0, 0.0])
    assert parsolve.shrinking is shrinking and parsolve.outer_polyhedra is outer_polyhedra
    assert close(shrinking(ball, delta=4.0)(1).project(v), [4, 0])
    assert close(outer_polyhedra(ball, cuts_per_step=4, seed=0)(20).project(v), [3, 0], 0.1)
    sequences = {"C1": lambda k: Ball(radius=2 + 2.0**-k), "omega": shrinking(Box(lower=0), 1.0)}
    result = solve(problem, "perturbed", sequences=sequences, relaxation=lambda k: 0.5 + 0.4 / (k + 1), inflate=0)
    assert meets_target(result)


def every_set():
    v = np.array([3.0, -1.0])
    nearest = [
        (Box(lower=0, upper=[2, 2]), [2, 0]),
        (Point(value=[1, 2]), [1, 2]),
        (Ball(center=[1, -1], radius=1, norm=2), [2, -1]),
        (Ball(radius=1, norm=1), [1, 0]),
        (Ball(radius=1, norm="inf"), [1, -1]),
        (Halfspace(normal=[1, 1], upper=0), [2, -2]),
        (Hyperplane(normal=[1, 1], value=4), [4, 0]),
        (Slab(normal=[1, -1], lower=0, upper=2), [2, 0]),
        (Polyhedron(matrix=sp.eye(2), lower=0, upper=1), [1, 0]),
        (Simplex(total=2), [2, 0]),
        (Mean(lower=2, upper=3, volumes=[1, 1]), [4, 0]),
        (EUD(a=2, upper=5**0.5 / 2), [1.5, -0.5]),
        (TailMean(fraction=0.5, upper=1), [1, -1]),
        (TailMean(fraction=0.5, lower=1), [3, 1]),
        (Quadratic(matrix=[[2, 0], [0, 2]], linear=0, upper=2.5), [1.5, -0.5]),
        (TotalVariation(shape=(2,), upper=2), [2, 0]),
        (DoseVolume(fraction=0.5, lower=4), [4, -1]),
        (DoseVolume(fraction=0.5, upper=-2), [3, -2]),
    ]
    for shape, point in nearest:
        assert close(shape.project(v), point) and shape.violation(v) > 0.1, shape
    assert close(SecondOrderCone().project(v[::-1]), [1, 1]) and Ball(radius=2).violation(np.array([4.0, 0.0])) == 1
    symmetric = ProjectionSet(project=lambda v: (v + v[::-1]) / 2)
    small = LevelSet(function=lambda v: v @ v - 2.5, subgradient=lambda v: 2 * v)
    result = solve(Problem(A, C=[symmetric, small], Q=[Constraint(target.set, np.array([True, True, False]))]))
    assert meets_target(result) and close(result.x, result.x[::-1], 1e-5) and result.x @ result.x < 2.5001


def every_objective():
    """Both entries of Ax[:2] are least at x = (1.2, 0.6)."""
    on_target = {"space": "Q", "indices": [0, 1]}
    least = [
        (Objective("mean", volumes=[1, 2], **on_target), 3),
        (Objective("eud", a=2, **on_target), 3),
        (Objective("tail_mean", fraction=0.5, **on_target), 3),
        (Objective("norm", center=1, norm=1, **on_target), 4),
        (Objective("ball", space="Q", indices=[1]), 3),
        (Objective("linear", normal=[1, 1]), 1.8),
        (Objective("halfspace", space="C", normal=[1, 1]), 1.8),
        (Objective("quadratic", matrix=np.eye(2), linear=[1, 1]), 2.7),
    ]
    for objective, value in least:
        result = solve(Problem(A, Q=[target], omega=Box(0, 9), objective=objective))
        assert meets_target(result) and abs(result.objective - value) < 0.01 * value, objective
        assert 0.99 * value < result.objective_lower_bound < value + 1e-6, objective
    rough = Problem(np.eye(2), Q=[Box([0, 3], [1, 4])], objective=Objective("total_variation", shape=(2,)))
    assert abs(solve(rough).objective - 2) < 0.02
    for own in (Objective(np.sum), Objective(function=np.sum, gradient=np.ones_like)):
        steered = Problem(A, Q=[target], omega=Box(0, 9), objective=own)
        assert solve(steered, "simultaneous", x0=[1.5, 1], max_iter=60).objective < 2.4


def every_form_of_matrix():
    mine = np.array_split(A, comm.size)[comm.rank]
    forms = [A.tolist(), sp.coo_matrix(A), aslinearoperator(A), RowBlock(mine), RowBlock(aslinearoperator(mine))]
    for form in [*forms, RowBlock(block=sp.csr_array(mine))]:
        assert meets_target(solve(Problem(form, Q=[target]), comm=comm))
    assert close(solve(Problem(np.eye(2, dtype=bool), Q=[Point([1, 2])])).x, [1, 2], 1e-5)
    assert solve(problem, comm=MPI.COMM_SELF).ranks == 1
    if HAS_PETSC:
        from petsc4py import PETSc

        rows = sp.csr_matrix(mine)
        sizes = ((len(mine), 3), (PETSc.DECIDE, 2))
        mat = PETSc.Mat().createAIJ(sizes, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_WORLD)
        assert meets_target(solve(Problem(mat, Q=[target]), comm=PETSc.COMM_WORLD)) and mat.getSize() == (3, 2)
        assert solve(problem, engine="petsc").engine == "petsc"


def files():
    path = f"small-{os.getpid()}.h5"
    write_problem(path, problem)
    assert parsolve.read_problem is read_problem and meets_target(solve(read_problem(path)))
    plan = read_problem(Path(__file__).with_name("feasible.toml"))
    assert [limit.name for limit in plan.Q] == ["target", "core max"] and plan.view.kind == "dose"


def the_gallery():
    scan = build("ct", size=8, views=4, tv=0, noise=0.01, seed=1)
    rays, truth = scan.A.read_rows(np.arange(scan.A.shape[0])), head_phantom(8)
    assert tuple(scan.view.shape) == (8, 8) and scan.Q[0].set.violation(rays @ truth.ravel()) < 1e-6
    assert solve(scan).status == "feasible"
    phantom = build("cshape", Team(comm), size=24, core_limit=25)
    voxels = {limit.name: limit.indices for limit in phantom.Q}
    assert sorted(voxels) == ["body", "core", "target"]
    plan = solve(Problem(phantom.A, Q=[Constraint(Box(50, 55), voxels["target"])], omega=Box(lower=0)))
    assert plan.status == "feasible" and plan.Ax[voxels["target"]].min() > 49.999
    assert build("sensing", size=80, noise=0.1).A.shape == (20, 80)
    assert build("random", size=30, columns=10, row_length=3).A.shape == (30, 10)


def errors():
    def fail(progress, x):
        raise KeyError

    assert issubclass(EmptySetError, InputError) and issubclass(InputError, ValueError)
    assert issubclass(RunError, RuntimeError)
    assert raises(EmptySetError, Box, lower=2, upper=1) and raises(InputError, Ball, radius=np.nan)
    assert raises(InputError, solve, problem, tol=-1) and raises(InputError, solve, problem, "no such method")
    assert raises(InputError, read_problem, "absent.toml")
    assert raises(KeyError, solve, problem, callback=fail if comm.rank == 0 else None)
    with np.errstate(over="ignore"):
        assert raises(RunError, solve, Problem([[1e200]], Q=[Point(1e200)]), "extrapolated")


for part in (
    a_feasible_result,
    an_infeasible_result,
    the_other_statuses,
    every_method,
    sequences_of_sets,
    every_set,
    every_objective,
    every_form_of_matrix,
    files,
    the_gallery,
    errors,
):
    part()
