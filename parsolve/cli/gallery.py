"""`parsolve gallery`: list, solve or save the generated example problems."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from parsolve.cli import exit_codes
from parsolve.cli.console import say, table
from parsolve.cli.solve_options import add_solve_options
from parsolve.cli.solving import solve_and_write
from parsolve.errors import InputError
from parsolve.gallery.catalogue import GALLERY, SEED, build, build_in_parts, complete_options, flag
from parsolve.parallel.team import Team
from parsolve.problem import Problem


def number(text: str) -> float:
    """Digits alone stay an int, so that a long seed is not rounded."""
    return int(text) if text.isdecimal() else float(text)


def _option_help(names: Iterable[str]) -> dict[str, str]:
    meanings: dict[str, list[str]] = {}
    for name in names:
        for key, option in GALLERY[name].options.items():
            meanings.setdefault(key, []).append(f"{name}: {option.meaning} (default: {option.default:g})")
    return {**{key: "; ".join(parts) for key, parts in meanings.items()}, "seed": f"{SEED.meaning} (default: 0)"}


def add_gallery_options(parser: ArgumentParser, names: Iterable[str] = GALLERY) -> None:
    group = parser.add_argument_group("gallery problem")
    for key, text in _option_help(names).items():
        group.add_argument(flag(key), type=number, metavar="N", help=text)


def gallery_options(arguments: Namespace) -> dict[str, Any]:
    """The options that the command line gave."""
    given = {key: getattr(arguments, key, None) for key in _option_help(GALLERY)}
    return {key: value for key, value in given.items() if value is not None}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help=f"{', '.join(GALLERY)}; leave it out to list them")
    parser.add_argument("--write", type=Path, metavar="FILE.h5", help="save the problem instead of solving it")
    add_gallery_options(parser)
    add_solve_options(parser)


def run(arguments: Namespace, team: Team) -> int:
    given = gallery_options(arguments)
    if arguments.name is None:
        if given or arguments.write:
            raise InputError(f"name a problem: {', '.join(GALLERY)}")
        team.on_root(lambda: say(_listing()))
        return exit_codes.SUCCESS
    options = complete_options(arguments.name, given)
    if arguments.write is None:
        return solve_and_write(lambda: build_in_parts(arguments.name, team, options), arguments, team)
    problem = build(arguments.name, team, **options)
    team.on_root(lambda: _save(problem, arguments.write))
    return exit_codes.SUCCESS


def _listing() -> str:
    blocks = []
    for name, entry in GALLERY.items():
        rows = [[f"{flag(key)} {option.default:g}", option.meaning] for key, option in entry.options.items()]
        blocks.append(f"{name}: {entry.summary}\n{table(rows)}")
    return "\n\n".join([*blocks, "Solve one with `parsolve gallery NAME`. Each also takes --seed."])


def _save(problem: Problem, path: Path) -> None:
    from parsolve.io.problems import write_problem

    write_problem(path, problem)
    say(f"Wrote {path}: {problem.A.shape[0]:,} x {problem.A.shape[1]:,}. Solve it with `parsolve solve`.")
