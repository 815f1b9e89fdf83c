"""A random matrix in which any entry can be drawn without drawing those before it."""

from dataclasses import dataclass

import numpy as np

from parsolve.data.arrays import Array, Indices
from parsolve.gallery.generated import GeneratedRows
from parsolve.runtime.compilation import kernel


@kernel
def _splitmix64(state: np.uint64, position: int) -> np.uint64:
    """That output of the SplitMix64 generator."""
    bits = state + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _draw(rows: Indices, seed: int, edges: Indices, columns: Indices, values: Array) -> None:
    length = len(edges) - 1
    state = _splitmix64(np.uint64(seed), 0)
    for k, row in enumerate(rows):
        for band in range(length):
            bits = _splitmix64(state, row * length + band)
            place, level = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0x7FFFFF))
            columns[k * length + band] = edges[band] + ((place * (edges[band + 1] - edges[band])) >> 32)
            values[k * length + band] = (level + 0.5) / 0x400000 - 1


@dataclass(frozen=True)
class RandomRows(GeneratedRows):
    """The columns are cut into `row_length` equal bands. A row has one entry in each, uniform in (-1, 1)."""

    shape: tuple[int, int]
    row_length: int
    seed: int

    def count(self, rows: Indices) -> Indices:
        return np.full(len(rows), self.row_length)

    def fill(self, rows: Indices, starts: Indices, columns: Indices, values: Array) -> None:
        edges = np.arange(self.row_length + 1) * self.shape[1] // self.row_length
        _draw(rows, self.seed, edges, columns, values)
