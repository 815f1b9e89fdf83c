"""A model of one step on a distributed x, from a measured cone-beam volume and the counted ghosts of a larger one."""

import math
import timeit
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from parsolve.bench import options, output
from parsolve.bench.runs import fixed_steps, measure
from parsolve.data.arrays import Vector
from parsolve.gallery.cone import ConeRays

SURVEY_RAYS = 97
"""Of each line of the detector, from which its nonzeros are estimated."""
HEIGHTS = (0.03, 0.07, 0.15, 0.3)
"""Of the ranks whose ghosts are counted, as fractions of all. The scan is symmetric, and has few ghosts midway."""
REDUCTIONS = 10
"""Of a few numbers each, that a step is taken to make."""


class Halo(NamedTuple):
    ghosts: int
    neighbours: int


def add_arguments(parser: ArgumentParser) -> None:
    add, default = parser.add_argument, "(default: %(default)s)"
    add("--measured", type=options.count, default=160, metavar="SIDE", help=f"of the volume that is timed {default}")
    add("--size", type=options.count, default=1024, metavar="SIDE", help=f"of the volume that is modelled {default}")
    add("--views", type=options.count, default=12, metavar="V", help=f"of both {default}")
    add(
        "--ranks", type=options.counts, default=[64, 128, 256, 512, 1024], metavar="N,N,...", help="default: 64 to 1024"
    )
    add("--iterations", type=options.count, default=15, metavar="K", help=f"steps of auto to time {default}")
    add("--latency", type=options.positive, default=2.0, metavar="US", help=f"in microseconds {default}")
    add("--bandwidth", type=options.positive, default=10.0, metavar="GB/S", help=f"of each rank {default}")


def line_nonzeros(rays: ConeRays) -> Vector:
    width = rays.views * rays.detector
    sample = np.unique(np.random.default_rng(0).integers(width, size=SURVEY_RAYS))
    return np.array([rays.count(line * width + sample).mean() * width for line in range(rays.detector)])


def count_halo(rays: ConeRays, nonzeros: Vector, rank: int, ranks: int) -> Halo:
    """By tracing the rank's rays: a run of the detector's lines with an equal share of the nonzeros."""
    count, columns = rays.shape
    sums = np.append(0, np.cumsum(nonzeros))
    first, end = np.interp(sums[-1] * np.array([rank, rank + 1]) / ranks, sums, np.linspace(0, count, len(sums)))
    met = rays.voxels_met(np.arange(int(first), int(end)))
    edges = [columns * owner // ranks for owner in range(ranks + 1)]
    counts = [np.count_nonzero(met[edges[owner] : edges[owner + 1]]) for owner in range(ranks) if owner != rank]
    return Halo(int(sum(counts)), int(np.count_nonzero(counts)))


def copying_seconds(count: int = 1 << 21) -> float:
    """For one ghost: its owner packs it and adds to it, and its user unpacks, clears and packs it."""
    owned, ghosts, sent = np.ones(2 * count), np.ones(count), np.arange(0, 2 * count, 2)

    def copy() -> None:
        ghosts[:] = owned[sent]
        owned[sent] += np.concatenate([ghosts, np.zeros(count)])[:count]

    return min(timeit.repeat(copy, number=1, repeat=3)) / count


def run(arguments: Namespace) -> int:
    output.claim_folder(arguments.out)
    timed, rays = (ConeRays(size, arguments.views, size) for size in (arguments.measured, arguments.size))
    command = ["gallery", "cone", f"--size={timed.size}", f"--views={timed.views}", "--x-layout", "distributed"]
    found = measure([*command, *fixed_steps("auto", arguments.iterations)], 1, arguments.out)
    products = found.step_seconds * found.phases["products"] / sum(found.phases.values())
    rates = {
        "nonzero": products / line_nonzeros(timed).sum(),
        "unknown": (found.step_seconds - products) / found.columns,
        "ghost": copying_seconds(),
    }
    nonzeros, latency, bandwidth = line_nonzeros(rays), 1e-6 * arguments.latency, 1e9 * arguments.bandwidth
    work = rates["nonzero"] * nonzeros.sum() + rates["unknown"] * rays.shape[1]
    predictions, rows = [], []
    for ranks in arguments.ranks:
        output.tell(f"counting ghosts on {ranks} ranks")
        halo = max(count_halo(rays, nonzeros, rank, ranks) for rank in {int(height * ranks) for height in HEIGHTS})
        entries, messages = halo.ghosts + rays.size**2, 2 * halo.neighbours + 2 * REDUCTIONS * math.log2(ranks)
        exchange = entries * (rates["ghost"] + 16 / bandwidth) + messages * latency
        step, share = work / ranks + exchange, halo.ghosts * ranks / rays.shape[1]
        predictions.append({"ranks": ranks, **halo._asdict(), "step_seconds": step, "efficiency": work / ranks / step})
        rows.append(
            [ranks, f"{halo.ghosts:,}", f"{share:.2g}", halo.neighbours, f"{step:.3g}", f"{1 - exchange / step:.0%}"]
        )
    headings = ["ranks", "ghosts of the worst rank", "beside its slice", "neighbours", "seconds a step", "efficiency"]
    title = f"A model, not a measurement: auto on {rays.size}³ voxels from {rays.views} views"
    parts = ", ".join(f"{1e9 * seconds:.3g} ns for each {name}" for name, seconds in rates.items())
    text = f"## {title}\n\n{output.markdown_table(headings, rows)}\n\nMeasured at {timed.size}³ on one rank: {parts}."
    figures = {"measured": asdict(found), "seconds": rates, "nonzeros": nonzeros.sum(), "predictions": predictions}
    output.publish(arguments.out, "volume", figures, text)
    return 0
