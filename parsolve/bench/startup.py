"""The wall time of a whole `parsolve solve` of a tiny problem."""

import statistics
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from parsolve.bench import options, output
from parsolve.bench.processes import launcher, run_process
from parsolve.bench.runs import require_result

TINY_MATRIX = [[1.0, 2.0, 0.0], [0.0, 1.0, 1.0], [1.0, 0.0, 3.0], [1.0, 1.0, 1.0]]
TINY_PROBLEM = """
[matrix]
file = "A.npy"

[omega]
type = "box"
lower = 0

[[Q]]
type = "box"
lower = 2
upper = 3
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--ranks", type=options.count, default=1, metavar="N", help="default: %(default)s")
    options.add_repeat(parser, 5)


def _wall_seconds(command: list[str]) -> float:
    start = time.perf_counter()
    require_result(*run_process(command))
    return time.perf_counter() - start


def run(arguments: Namespace) -> int:
    output.claim_folder(arguments.out)
    with tempfile.TemporaryDirectory(prefix=".run-", dir=arguments.out.absolute()) as scratch:
        np.save(Path(scratch, "A.npy"), TINY_MATRIX)
        Path(scratch, "tiny.toml").write_text(TINY_PROBLEM)
        command = [*launcher(arguments.ranks), sys.executable, "-m", "parsolve", "solve", f"{scratch}/tiny.toml"]
        first, *warm = (_wall_seconds([*command, "--out", f"{scratch}/out"]) for _ in range(arguments.repeat + 1))
    seconds = {"first": first, "median": statistics.median(warm), "fastest": min(warm), "slowest": max(warm)}
    table = output.markdown_table([f"{name} s" for name in seconds], [[f"{value:.2f}" for value in seconds.values()]])
    text = f"## A tiny problem, whole command, ranks: {arguments.ranks}\n\n{table}\n\n"
    text += "The first run warms the caches, and is left out of the other figures."
    output.publish(arguments.out, "startup", {"ranks": arguments.ranks, "seconds": seconds}, text)
    return 0
