"""The files that `solve` and `check` are given: a problem and a point."""

from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np

from parsolve.cli.notes import say_notes
from parsolve.data.arrays import Vector
from parsolve.data.chunked import first_where
from parsolve.errors import InputError
from parsolve.io.results import SOLUTION
from parsolve.parallel.split_arrays import SlicedVector
from parsolve.parallel.team import Team, refuse
from parsolve.problem import Problem, with_chunked


def add_problem_argument(parser: ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="a TOML, MPS, TROTS or converted problem")
    parser.add_argument("--use-objective", action="store_true", help="minimise an MPS file's N row")


def load_problem(path: Path, team: Team, use_objective: bool = False, in_parts: bool = False) -> Problem:
    """Collective. With `in_parts`, no rank holds more than a slice of a long key or index list."""
    from parsolve.io.formats.scope import reading_scope
    from parsolve.io.problems import read_problem
    from parsolve.parallel.sharing import load_on_root

    with reading_scope(leaves_in_files=in_parts):
        problem = load_on_root(team, lambda: read_problem(path, use_objective=use_objective))
    return with_chunked(problem, partial(SlicedVector.from_root, team=team))


def point_file(path: Path) -> Path:
    """A result folder stands for its x."""
    return path / SOLUTION if path.is_dir() else path


def read_point(path: Path, in_parts: bool = False) -> Vector:
    from parsolve.io.formats.scope import reading_scope
    from parsolve.io.readers import open_vector

    with reading_scope(in_parts) as scope:
        x = open_vector(point_file(path))
    say_notes(scope.notes, quiet=True)
    if infinite := first_where(np.isinf, x):
        raise InputError(f"{path}: entry {infinite[0]} (counting from 0) is infinite")
    return x


def refuse_wrong_length(path: Path, x: Vector, problem: Problem) -> None:
    """Call it on every rank. The solver would refuse x too, but could not name the file."""
    columns = problem.A.shape[1]
    if len(x) != columns:
        has_heading = len(x) == columns + 1 and isinstance(x, np.ndarray) and x[0] == 0
        cause = ". If its first line, 0, is a heading, remove it" if has_heading else ""
        raise refuse(f"{path}: it has {len(x):,} entries, but A has {columns:,} columns{cause}")
