"""`parsolve convert`: write a problem as one HDF5 file, from which each rank reads only its own rows."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from parsolve.cli import exit_codes
from parsolve.cli.console import counted, say
from parsolve.cli.inputs import add_problem_argument
from parsolve.cli.notes import say_notes
from parsolve.errors import InputError
from parsolve.io.problems import problem_format, read_problem, write_problem
from parsolve.parallel.team import Team


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_argument(parser)
    parser.add_argument("out", type=Path, metavar="OUT.h5", help="a new file, or an earlier converted one to replace")


def run(arguments: Namespace, team: Team) -> int:
    team.on_root(lambda: _convert(arguments.problem, arguments.out, arguments.use_objective))
    return exit_codes.SUCCESS


def _check_destination(out: Path) -> None:
    """Swapped arguments, or the name of the matrix's own file, must not cost the user their data."""
    try:
        if not out.parent.is_dir():
            raise InputError(f"{out}: cannot be written, as there is no folder {out.parent}")
        if not out.exists() or (out.is_file() and out.stat().st_size == 0):
            return
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror})") from None
    try:
        replaceable = out.is_file() and problem_format(out) == "converted"
    except InputError:
        replaceable = False
    if not replaceable:
        raise InputError(
            f"{out}: it exists and is not a converted problem, so it is left as it is: choose another name"
        )


def _convert(source: Path, out: Path, use_objective: bool) -> None:
    _check_destination(out)
    problem = read_problem(source, use_objective=use_objective)
    write_problem(out, problem)
    say_notes(problem.notes)
    (rows, columns), sets = problem.A.shape, counted(len(problem.C) + len(problem.Q), "set")
    say(f"Wrote {out} ({out.stat().st_size / 1e6:,.1f} MB): A is {rows:,} x {columns:,}, with {sets}.")
