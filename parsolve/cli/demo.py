"""`parsolve demo`: plan the synthetic C-shape phantom with an objective, and write its report."""

from argparse import ArgumentParser, Namespace

from parsolve.cli.gallery import add_gallery_options, gallery_options
from parsolve.cli.report import publish_report
from parsolve.cli.solve_options import add_solve_options
from parsolve.cli.solving import solve_and_write
from parsolve.gallery.catalogue import build_in_parts, complete_options
from parsolve.parallel.team import Team

PHANTOM = "cshape"
SPARING = 1.0


def add_arguments(parser: ArgumentParser) -> None:
    add_gallery_options(parser, [PHANTOM])
    add_solve_options(parser)


def run(arguments: Namespace, team: Team) -> int:
    options = complete_options(PHANTOM, {"sparing": SPARING, **gallery_options(arguments)})
    code = solve_and_write(lambda: build_in_parts(PHANTOM, team, options), arguments, team, with_report=True)
    publish_report(arguments.out, team)
    return code
