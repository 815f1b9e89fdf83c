"""Parallel-beam CT of a head phantom, with exact lengths of rays in pixels."""

import math
from dataclasses import dataclass

import numpy as np

from parsolve.data.arrays import Array, Indices, Vector
from parsolve.gallery.generated import GeneratedRows
from parsolve.parallel.dealing import multiply_rows
from parsolve.parallel.team import Team
from parsolve.problem import Constraint, Problem, View
from parsolve.runtime.compilation import kernel
from parsolve.sets.box import Box
from parsolve.sets.differences import Grid
from parsolve.sets.total_variation import TotalVariation

ELLIPSES = (
    # added density, half-axes, centre, degrees of tilt: Shepp and Logan's layout with Toft's contrast
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
DEVIATIONS_IN_BAND = 3
NEGLIGIBLE = 1e-9


def head_phantom(size: int) -> Vector:
    """Densities between 0 and 1, row by row from the top."""
    x = (np.arange(size) + 0.5) * 2 / size - 1
    y = -x[:, None]
    image = np.zeros((size, size))
    for density, width, height, x0, y0, degrees in ELLIPSES:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        along, across = (x - x0) * cos + (y - y0) * sin, (y - y0) * cos - (x - x0) * sin
        image += density * ((along / width) ** 2 + (across / height) ** 2 <= 1)
    return image.clip(0, 1).ravel()


@kernel
def _trace(size: int, angle: float, offset: float, columns: Indices, values: Array) -> int:
    """Count the pixels on the ray x cos + y sin = offset, and write as many as the arrays hold."""
    cos, sin = math.cos(angle), math.sin(angle)
    cos = math.copysign(max(abs(cos), 1e-15), cos)  # a level ray crosses its pixel row from far left to far right
    count = 0
    for line in range(size):
        top = size / 2 - line
        enters, leaves = (offset - top * sin) / cos + size / 2, (offset - (top - 1) * sin) / cos + size / 2
        left, right = min(enters, leaves), max(enters, leaves)
        if right < 0 or left >= size:
            continue
        for pixel in range(int(max(left, 0.0)), int(min(right, size - 1.0)) + 1):
            upright = right - left < NEGLIGIBLE
            length = 1.0 if upright else (min(right, pixel + 1.0) - max(left, float(pixel))) / abs(sin)
            if length > NEGLIGIBLE:
                if count < len(values):
                    columns[count], values[count] = line * size + pixel, length
                count += 1
    return count


@kernel
def _trace_all(size: int, angles: Vector, offsets: Vector, starts: Indices, columns: Indices, values: Array) -> Indices:
    counts = np.empty(len(angles), np.int64)
    for ray in range(len(angles)):
        first, last = starts[ray], starts[ray + 1]
        counts[ray] = _trace(size, angles[ray], offsets[ray], columns[first:last], values[first:last])
    return counts


@dataclass
class Rays(GeneratedRows):
    """One row a ray, view by view. Rays are a pixel apart, and lengths are in pixels."""

    size: int
    views: int

    def __post_init__(self) -> None:
        # Enough to span the diagonal, and as odd as the size, so that no ray runs along a pixel's edge.
        self.detectors = self.size + 2 * math.ceil(self.size * (math.sqrt(2) - 1) / 2)
        self.shape = (self.views * self.detectors, self.size**2)

    def lines(self, rows: Indices) -> tuple[Vector, Vector]:
        """Each ray's angle, and its offset from the centre."""
        view, detector = np.divmod(rows, self.detectors)
        return view * (np.pi / self.views), detector - (self.detectors - 1) / 2

    def row_lengths(self) -> Indices:
        """From the chord of each ray through the square, since counting would trace them all on every rank."""
        angles, offsets = self.lines(np.arange(self.shape[0]))
        cos, sin = np.abs(np.cos(angles)), np.abs(np.sin(angles))
        past_corner = (self.size / 2 * (cos + sin) - np.abs(offsets)) / np.maximum(cos * sin, NEGLIGIBLE)
        return np.ceil(past_corner.clip(0, self.size / np.maximum(cos, sin)) * (cos + sin)).astype(np.int64)

    def count(self, rows: Indices) -> Indices:
        no_room = np.zeros(len(rows) + 1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)
        return _trace_all(self.size, *self.lines(rows), *no_room)

    def fill(self, rows: Indices, starts: Indices, columns: Indices, values: Array) -> None:
        _trace_all(self.size, *self.lines(rows), starts, columns, values)


def build(team: Team, size: int, seed: int, views: int, noise: float, tv: float) -> Problem:
    A, image = Rays(size, views), head_phantom(size)
    exact = multiply_rows(A, image, team)
    band = noise * exact.max()
    error = np.random.default_rng(seed).standard_normal(len(exact)) / DEVIATIONS_IN_BAND
    measured = exact + band * error.clip(-0.99, 0.99)
    smooth = TotalVariation((size, size), tv * Grid((size, size)).variation(image)) if tv else None
    return Problem(
        A,
        C=[Constraint(smooth, name="total variation")] if smooth else [],
        Q=[Constraint(Box(measured - band, measured + band), name="sinogram")],
        omega=Constraint(Box(0.0, 1.0), name="density"),
        view=View("image", (size, size)),
        notes=[f"Synthetic CT scan: {size} x {size} pixels from {views} views, seed {seed}."],
    )
