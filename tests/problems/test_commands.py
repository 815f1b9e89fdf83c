import json

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from parsolve.cli.main import main
from parsolve.io.problems import read_problem
from tests.problems.reading import MATRIX, content, dense
from tests.problems.workspaces import DOSE, write_cort, write_workspace

SETS = '[[Q]]\nname = "core"\ntype = "box"\nindices = [0, 1]\nupper = 1\n'
VARIABLES = {"A": sparse.csc_array(MATRIX), "b": MATRIX.sum(axis=1), "other": np.ones((5, 5))}
DATA_FILES = {
    'a "b" ü.csv': (lambda path: np.savetxt(path, MATRIX, delimiter=","), MATRIX, "4 x 3"),
    "several.mat": (lambda path: scipy.io.savemat(path, VARIABLES), MATRIX, "A is 4 x 3, with 6 stored values"),
    "case.mat": (write_workspace, 30 * DOSE, "The plan has 30 fractions"),
    "all-target.mat": (
        lambda path: write_workspace(path, structures=[("PTV", "TARGET", range(1, 16), 1)]),
        30 * DOSE,
        "PTV",
    ),
    "dij.mat": (lambda path: write_workspace(path, only=["dij"]), DOSE, "It holds no structures"),
    "cort": (lambda path: write_cort(path, {(0, 0): 1}), DOSE, "listed in Rectum_VOILIST.mat"),
}


@pytest.mark.parametrize("name", DATA_FILES)
def test_the_starting_problem_solves(tmp_path, capsys, name):
    write, matrix, shown = DATA_FILES[name]
    write(tmp_path / name)
    (tmp_path / "work").mkdir()
    start, out = tmp_path / "work" / "start.toml", tmp_path / "out"
    assert main(["inspect", tmp_path / name, "--write", start]) == 0
    assert shown in capsys.readouterr().out
    np.testing.assert_array_equal(dense(read_problem(start)), matrix)
    assert main(["solve", start, "--out", out]) == 0
    status = json.loads((out / "result.json").read_text())["status"]
    assert status == ("infeasible" if name == "all-target.mat" else "feasible")


def test_inspect_lists_sets_and_memory(problem_file, capsys):
    assert main(["inspect", problem_file(SETS)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["core", "Q", "box", "2", "1"] in lines
    assert ["ranks", "1", "2", "4", "16", "64"] in lines


@pytest.mark.parametrize(
    ("columns", "allowed"),
    [
        (1_000_000, "540.0 MB 540.0 MB 540.0 MB 540.0 MB 540.0 MB"),
        (10_000_000, "2.7 GB 1.9 GB 1.1 GB 495.0 MB 348.8 MB"),
    ],
)
def test_inspect_divides_the_memory_of_a_long_x_among_the_ranks(tmp_path, capsys, columns, allowed):
    sparse.save_npz(tmp_path / "A.npz", sparse.csr_array(([1.0], ([0], [0])), shape=(2, columns)))
    assert main(["inspect", tmp_path / "A.npz"]) == 0
    assert f"to allow in all {allowed}" in " ".join(capsys.readouterr().out.split())


def test_inspect_shortens_long_lists_unless_asked(tmp_path, capsys):
    np.savez(tmp_path / "many.npz", **{f"vector{k}": np.ones(k + 1) for k in range(40)})
    main(["inspect", tmp_path / "many.npz"])
    assert "25 more" in capsys.readouterr().out
    main(["inspect", tmp_path / "many.npz", "--all"])
    assert capsys.readouterr().out.count("vector") == 40


def test_convert_makes_a_file_that_stands_alone(problem_file, tmp_path):
    source, out = problem_file(SETS), tmp_path / "out.h5"
    meant = content(read_problem(source))
    assert main(["convert", source, out]) == 0
    (tmp_path / "A.npy").unlink()
    assert main(["convert", out, out]) == 0
    assert content(read_problem(out)) == meant


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("inspect A.npy --write problem.toml", "problem.toml: it exists already"),
        ("inspect A.npy --write missing/new.toml", "cannot be written"),
        ("inspect problem.toml --write new.toml", "a whole problem already"),
        ("inspect absent.npy", "absent.npy: no such file"),
        ("convert problem.toml A.npy", "A.npy: it exists and is not a converted problem"),
        ("convert problem.toml problem.toml", "is not a converted problem"),
        ("convert problem.toml missing/out.h5", "there is no folder missing"),
        ("convert A.npy out.h5", "parsolve inspect"),
    ],
)
def test_a_refusal_changes_no_file(problem_file, tmp_path, monkeypatch, capsys, words, cause):
    problem_file(SETS)
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.mpi
@pytest.mark.timeout(60)
def test_only_rank_0_works_and_speaks(problem_file, tmp_path, capsys, team):
    source, out = team.broadcast((problem_file(SETS), tmp_path / "out.h5"))
    assert main(["convert", source, out]) == 0
    assert main(["inspect", out]) == 0
    assert bool(capsys.readouterr().out) == team.is_root
    np.testing.assert_array_equal(dense(read_problem(out)), MATRIX)
