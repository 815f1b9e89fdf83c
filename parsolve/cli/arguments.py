"""Parse the command line. Only the chosen command's module is imported."""

import argparse
import importlib
import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from parsolve import __version__
from parsolve.errors import InputError, did_you_mean


class Command(NamedTuple):
    summary: str
    solves: bool = False
    """It stops on a signal, with a checkpoint."""
    uses_petsc: bool = False
    uses_mpi: bool = True


COMMANDS = {
    "demo": Command("solve a synthetic radiotherapy case and write its report", solves=True, uses_petsc=True),
    "solve": Command("solve a problem and write a result folder", solves=True, uses_petsc=True),
    "sweep": Command("solve a problem at each value of a limit or a weight", solves=True, uses_petsc=True),
    "compare": Command("run several methods on one problem", uses_petsc=True),
    "check": Command("measure a point against a problem, and verify a certificate"),
    "inspect": Command("describe a matrix, data or problem file"),
    "convert": Command("write a problem as one HDF5 file that ranks read in parallel"),
    "report": Command("write a result folder's report.html"),
    "gallery": Command("list and solve generated example problems", solves=True, uses_petsc=True),
    "bench": Command("measure speed and scaling", uses_mpi=False),
    "submit": Command("run a command as a cluster job", uses_mpi=False),
    "doctor": Command("check MPI, PETSc and the launcher", uses_petsc=True),
}
NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf(inity)?|-nan", re.IGNORECASE)
PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
PETSC_HELP = "Single-dash words, such as -log_view or -mat_type aij, go to PETSc."


class Parser(argparse.ArgumentParser):
    """Raises InputError where argparse would print and exit on every rank."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")

    def long_options(self) -> list[str]:
        return [name for name in self._option_string_actions if name.startswith("--")]


def withdraw_options(parser: argparse.ArgumentParser, *options: str) -> None:
    """For a command that takes only some of a shared group of options. Their defaults stay."""
    for option in options:
        parser._option_string_actions.pop(option).help = argparse.SUPPRESS


def chosen_command(words: list[str]) -> Command | None:
    return COMMANDS.get(words[0]) if words else None


def parse(words: list[str]) -> argparse.Namespace:
    """The command's arguments, with `run` and `petsc_options`. Help and the version are printed, then SystemExit."""
    command = chosen_command(words)
    if command is None:
        _answer_without_command(words)
    module = importlib.import_module(f"parsolve.cli.{words[0]}")
    epilog = PETSC_HELP if command.uses_petsc else None
    parser = Parser(prog=f"parsolve {words[0]}", description=command.summary, epilog=epilog)
    module.add_arguments(parser)
    own, petsc_options = split_petsc_options(words[1:]) if command.uses_petsc else (words[1:], [])
    arguments, unknown = parser.parse_known_args(own)
    misspelt = [word for word in petsc_options if f"-{word.replace('_', '-')}" in parser.long_options()]
    if unknown or misspelt:
        parser.error(_describe_unknown([*misspelt, *unknown], parser))
    arguments.run, arguments.petsc_options = module.run, petsc_options
    return arguments


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """The words for parsolve, and the words for PETSc."""
    own: list[str] = []
    petsc: list[str] = []
    for position, word in enumerate(words):
        before = words[position - 1] if position else ""
        if word == "--":
            return own + words[position:], petsc
        if _is_petsc_option(word) or (_is_petsc_option(before) and _is_value_of(before, word)):
            petsc.append(word)
        elif NEGATIVE_NUMBER.fullmatch(word) and re.fullmatch(r"--[\w-]+", before):
            own[-1] += f"={word}"  # argparse would take -1e-3 for an option
        else:
            own.append(word)
    return own, petsc


def _is_petsc_option(word: str) -> bool:
    return bool(PETSC_OPTION.fullmatch(word)) and not NEGATIVE_NUMBER.fullmatch(word)


def _is_value_of(option: str, word: str) -> bool:
    """PETSc's options may or may not take a value. In `-log_view plan.toml` the file is ours."""
    if word.startswith("-"):
        return bool(NEGATIVE_NUMBER.fullmatch(word))
    return "file" in option or len(word) > 255 or not Path(word).is_file()


def _describe_unknown(words: list[str], parser: Parser) -> str:
    option = next((word.partition("=")[0] for word in words if word.startswith("-")), None)
    if option is None:
        return f"unexpected argument {words[0]!r}"
    if option in ("-n", "-np"):
        return f"{option} belongs to the launcher: use `mpiexec -n N python -m parsolve ...`"
    if _is_petsc_option(option) and "_" in option and PETSC_HELP not in (parser.epilog or ""):
        return f"{option} is read as a PETSc option, but this command does not use PETSc"
    return f"unknown option {option}{did_you_mean(option, parser.long_options())}"


def _answer_without_command(words: list[str]) -> NoReturn:
    listing = "\n".join(f"  {name:<9}{command.summary}" for name, command in COMMANDS.items())
    parser = Parser(
        prog="parsolve",
        usage="parsolve [--help] [--version] COMMAND ...",
        description="Find x in sets C_i with Ax in sets Q_j, or the point that violates them least.\n\n"
        f"commands:\n{listing}",
        epilog="`parsolve COMMAND --help` describes a command. For N ranks: mpiexec -n N python -m parsolve ...",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"parsolve {__version__}")
    parser.parse_known_args(words[:1])
    if not words or words[0].startswith("-"):
        parser.error(f"start with a command: {', '.join(COMMANDS)}")
    parser.error(f"unknown command {words[0]!r}{did_you_mean(words[0], COMMANDS)}")
