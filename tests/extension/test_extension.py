"""A set, a term, a method and a setting are each added by the recipe of docs/architecture.md, and then used."""

import json
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import parsolve
from tests.commands import run_python

PACKAGE, HERE = Path(parsolve.__file__).parent, Path(__file__).parent
NEW_LINES = [
    ("sets/catalogue.py", "from parsolve.sets.ball", "from parsolve.sets.spread import Spread"),
    ("objectives/catalogue.py", "from parsolve.objectives.eud", "from parsolve.objectives.soft import SoftMaximum"),
    ("settings.py", '    "cq":', '    "damped": "damped.Damped",'),
    (
        "settings.py",
        "    tol:",
        '    damping: float = _setting(0.5, _fraction, "slow", "method", is_shared=False)',
    ),
]
"""A file, the start of one of its lines, and the line to put before that."""
OVERLAY = """
import importlib, os
for room in ("", ".sets", ".objectives", ".methods"):
    importlib.import_module("parsolve" + room).__path__.insert(0, os.path.abspath("added" + room.replace(".", "/")))
"""
"""Lays the new files over the package. A copy of it would have to compile all kernels again."""

A = np.array([[1.0, 2, 0, 1], [0, 1, 3, 1], [2, 0, 1, 0], [1, 1, 1, 4], [3, 1, 0, 2]])
LOWER = [4.0, 1, 1, 1, 6]
PROBLEM = """
matrix = {{ file = "A.npy" }}
omega = {{ type = "box", lower = 0, upper = 3 }}
[[Q]]
type = "box"
lower = {lower}
upper = {upper}
[[Q]]
name = "even"
type = "spread"
upper = {spread}
"""
TERM = '[[objective]]\ntype = "soft_maximum"\nspace = "Q"\nsharpness = 2'


@pytest.fixture
def python(tmp_path):
    shutil.copytree(HERE / "added", tmp_path / "added")
    for name, before, line in NEW_LINES:
        changed = tmp_path / "added" / name
        text = (changed if changed.exists() else PACKAGE / name).read_text(encoding="utf-8")
        assert text.count(f"\n{before}") == 1
        changed.write_text(text.replace(f"\n{before}", f"\n{line}\n{before}"), encoding="utf-8")
    np.save(tmp_path / "A.npy", A)
    return lambda code, *arguments, ranks=1: run_python("-c", OVERLAY + code, *arguments, ranks=ranks, cwd=tmp_path)


@pytest.fixture
def command(python):
    code = "import runpy; runpy.run_module('parsolve', run_name='__main__')"
    return lambda line, ranks=1: python(code, *line.split(), ranks=ranks)


def result_in(folder):
    return json.loads((folder / "result.json").read_text()), np.load(folder / "x.npy")


@pytest.mark.parametrize("ranks, layout", [(1, "replicated"), (2, "distributed")])
def test_a_new_set_limits_a_new_term(command, tmp_path, ranks, layout):
    x = cp.Variable(4)
    limits = [x >= 0, x <= 3, A @ x >= LOWER, A @ x <= 20]
    spread = cp.norm(A @ x - cp.sum(A @ x) / 5) <= 1.5
    free, least = (
        cp.Problem(cp.Minimize(cp.log_sum_exp(2 * A @ x) / 2), own).solve() for own in (limits, [*limits, spread])
    )
    assert least > 1.01 * free

    (tmp_path / "p.toml").write_text(PROBLEM.format(lower=LOWER, upper=20, spread=1.5) + TERM)
    solved = command(f"solve p.toml --out out --x-layout {layout}", ranks)
    assert solved.returncode == 0, solved.stdout + solved.stderr
    record, found = result_in(tmp_path / "out")
    assert record["objective_status"] == "optimal" and np.std(A @ found) * 5**0.5 <= 1.5 * (1 + 1e-4)
    assert record["objective_lower_bound"] <= least + 1e-6 and record["objective"] == pytest.approx(least, rel=5e-3)
    assert command("check p.toml out").returncode == 0


def test_a_new_set_takes_part_in_a_proof(command, tmp_path):
    upper = [20, 2, 20, 20, 20]
    x, image, even = cp.Variable(4), cp.Variable(5), cp.Variable(5)
    members = [x >= 0, x <= 3, image >= LOWER, image <= upper, cp.norm(even - cp.sum(even) / 5) <= 0.5]
    least = cp.Problem(cp.Minimize((cp.sum_squares(A @ x - image) + cp.sum_squares(A @ x - even)) / 2), members).solve()

    (tmp_path / "p.toml").write_text(PROBLEM.format(lower=LOWER, upper=upper, spread=0.5))
    solved, checked = command("solve p.toml --out out"), command("check p.toml out")
    record, _ = result_in(tmp_path / "out")
    assert record["status"] == "infeasible", solved.stdout + solved.stderr
    assert 0.99 * least <= record["lower_bound"] <= least + 1e-6
    assert checked.returncode == solved.returncode and "even" in solved.stdout


def test_both_are_offered_in_python_and_written_to_a_file(python):
    ran = python(f"""
import parsolve
from parsolve.io.problems import write_problem
term = parsolve.Objective("soft_maximum", space="Q", sharpness=2)
sets = [parsolve.Box(lower={LOWER}), parsolve.Spread(1.5)]
problem = parsolve.Problem({A.tolist()}, Q=sets, omega=parsolve.Box(0, 3), objective=term)
write_problem("written.toml", problem)
first, again = (parsolve.solve(own) for own in (problem, parsolve.read_problem("written.toml")))
print("Spread" in parsolve.__all__, first.objective_status, abs(first.objective - again.objective) < 1e-9)
""")
    assert ran.stdout.split() == ["True", "optimal", "True"], ran.stderr


def test_a_new_method_takes_a_new_setting(command, tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM.format(lower=LOWER, upper=20, spread=100))
    for damping in (0.25, 0.75):
        command(f"solve p.toml --out {damping} --method damped --damping {damping} --max-iter 1")
        record, found = result_in(tmp_path / str(damping))
        step = (1 - damping) / (2 * np.linalg.norm(A, 2) ** 2)
        np.testing.assert_allclose(found, step * A.T @ LOWER, rtol=0.02)
        assert record["settings"]["damping"] == damping
    assert "slow (default: 0.5)" in command("solve --help").stdout
    assert "must be below 1" in command("solve p.toml --method damped --damping 2").stderr
    assert "ignores the setting damping" in command("solve p.toml --out other --damping 0.1").stdout
