"""A fixed set of problems, and the verdicts, bounds, steps and work that a release gave on them.

It uses only the public API. With a release on PYTHONPATH, `python tests/releases/baseline.py FILE` records it.
"""

import json
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import parsolve as ps
from parsolve import Constraint, Objective, Problem

ROWS, COLUMNS = 60, 24
ORGAN = np.arange(12)
LAYOUTS = ("replicated", "distributed")


def limits_on(v, room):
    """Each kind of set on v. It holds v if `room` is 1, and asks for less if it is below."""
    size, top = room * np.linalg.norm(v), np.sort(v)[-3:].mean()
    image = v.reshape(3, 4)
    variation = np.abs(np.diff(image, axis=0)).sum() + np.abs(np.diff(image, axis=1)).sum()
    return {
        "box": ps.Box(upper=room * v),
        "mean": ps.Mean(upper=room * v.mean()),
        "polyhedron": ps.Polyhedron(np.tri(12)[::3], upper=room * np.tri(12)[::3] @ v),
        "ball": ps.Ball(radius=size),
        "1-ball": ps.Ball(radius=room * v.sum(), norm=1),
        "eud": ps.EUD(4, upper=room * np.mean(v**4) ** 0.25),
        "tail mean": ps.TailMean(0.25, upper=room * top),
        "quadratic": ps.Quadratic(np.eye(12), upper=size**2 / 2),
        "variation": ps.TotalVariation((3, 4), upper=room**5 * variation, anisotropic=True),
        "projection": ps.ProjectionSet(lambda u: u * min(1, size / (np.linalg.norm(u) or 1))),
        "function": ps.LevelSet(lambda u: u @ u - size**2, lambda u: 2 * u),
        "dose-volume": ps.DoseVolume(0.25, upper=room * np.sort(v)[-4]),
    }


def omegas(x):
    return {
        "positive": ps.Box(lower=0),
        "free": None,
        "ball": ps.Ball(center=x + 0.2, radius=1.4 * np.linalg.norm(np.full(COLUMNS, 0.2))),
        "simplex": ps.Simplex(x.sum()),
    }


def plan(seed, limit=None, room=0.93, omega="positive", objective=None, matrix_free=False):
    """A band around the image of a planted point, and one more limit on a few of its rows."""
    rng = np.random.default_rng(seed)
    A = sp.csr_array(rng.uniform(0, 1, (ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.4))
    x = rng.uniform(0.5, 1.5, COLUMNS)
    Q = [Constraint(ps.Box(0.85 * (A @ x), 1.15 * (A @ x)), name="band")]
    if limit is not None:
        Q.append(Constraint(limits_on((A @ x)[ORGAN], room)[limit], ORGAN, name=limit))
    return Problem(aslinearoperator(A) if matrix_free else A, Q=Q, omega=omegas(x)[omega], objective=objective)


def term(kind, first=12, **keys):
    return Objective(kind, space="Q", indices=np.arange(first, first + 12), **keys)


TERMS = {
    "mean": {},
    "max": {},
    "min": {"sense": "max"},
    "eud": {"a": 6},
    "tail_mean": {"fraction": 0.3},
    "penalty": {"upper": 1.0},
    "ltcp": {"alpha": 0.5, "dose": 5.0},
    "norm": {"norm": 1, "center": 3.0},
    "quadratic": {"matrix": np.eye(12)},
    "total_variation": {"shape": (3, 4)},
}
METHODS = ("simultaneous", "subgradient", "perturbed", "relaxed-cq", "fista", "extrapolated")
ROW_METHODS = ("sequential", "cimmino", "sart", "drop")


def cases():
    """By name: the problem and the keywords of its solve."""
    found = {}
    for seed, limit in enumerate(limits_on(np.ones(12), 1.0)):
        found[f"meet {limit}"] = plan(seed, limit), {}
        found[f"miss {limit}"] = plan(seed, limit, 0.6), {}
        found[f"least mean beside {limit}"] = plan(seed, limit, objective=term("mean")), {}
    for seed, omega in enumerate(["free", "ball", "simplex"], start=20):
        found[f"meet in {omega}"] = plan(seed, "box", 0.95, omega), {}
        found[f"miss in {omega}"] = plan(seed, "box", 0.6, omega), {}
        found[f"least max in {omega}"] = plan(seed, "box", 0.95, omega, term("max")), {}
    for seed, (kind, keys) in enumerate(TERMS.items(), start=30):
        found[f"best {kind}"] = plan(seed, "box", objective=term(kind, **keys)), {}
    for seed, method in enumerate(METHODS + ROW_METHODS, start=50):
        limit, settings = "box" if method in ROW_METHODS else "ball", {"method": method, "max_iter": 300, "tol": 1e-3}
        found[f"meet by {method}"] = plan(seed, limit, 1.1), settings
        found[f"miss by {method}"] = plan(seed, limit, 0.3), settings
    ranked = [term("mean", priority=1), term("eud", 24, a=4, priority=2), term("penalty", 36, upper=1.0, priority=3)]
    return found | {
        "priorities": (plan(70, "tail mean", objective=ranked), {}),
        "superiorized": (plan(71, objective=term("mean")), {"method": "fista", "max_iter": 900}),
        "meet matrix-free": (plan(72, "ball", matrix_free=True), {}),
        "miss matrix-free": (plan(72, "ball", 0.6, matrix_free=True), {}),
        "least mean matrix-free": (plan(72, "ball", objective=term("mean"), matrix_free=True), {}),
        "unbounded": (Problem([[1.0, -1.0]], Q=[ps.Box(-1, 1)], objective=Objective("mean")), {}),
    }


def measure(problem, settings, x_layout):
    work = [0.0]

    def count(progress, x):
        work[0] = progress.products

    result = ps.solve(problem, x_layout=x_layout, callback=count, conflict_time=60, **settings)
    figures = ("status", "objective_status", "lower_bound", "objective", "objective_lower_bound", "iterations")
    conflict = result.conflict and sorted(result.conflict)
    return {name: getattr(result, name) for name in figures} | {"conflict": conflict, "products": work[0]}


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{name}, {layout}')}: {json.dumps(measure(*case, layout))}"
        for name, case in cases().items()
        for layout in LAYOUTS
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
