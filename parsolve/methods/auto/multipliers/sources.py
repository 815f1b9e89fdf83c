"""How the terms of one space get their entries, and give their gradients back. Every method is collective."""

from collections.abc import Sequence

import numpy as np

from parsolve.arrays import Vector, join_indices
from parsolve.certificates.lagrangian import Placed
from parsolve.kernels import passes, skewed
from parsolve.kernels.storage import RowStore
from parsolve.parallel.ownership import AtHand, Ownership
from parsolve.parallel.partition import Layout
from parsolve.proximity.instance import Instance


def _ownership(instance: Instance, terms: Sequence[Placed], layout: Layout) -> Ownership | AtHand:
    return instance.ownership([placed.entries for placed in terms], layout, terms[0].is_split)


class OfX:
    cost = 0.0

    def __init__(self, instance: Instance, terms: Sequence[Placed]) -> None:
        self._vectors, self._ownership = instance.vectors, _ownership(instance, terms, instance.vectors.layout)
        self.owned = self._ownership.owned

    def collect(self, x: Vector, padded_x: Vector) -> list[Vector]:
        return self._ownership.collect(x)

    def add_transposed(self, parts: Sequence[Vector], padded_total: Vector) -> None:
        padded_total[self._vectors.inner] += self._ownership.deliver(parts)

    def add_curvature(self, parts: Sequence[Vector], total: Vector) -> None:
        self.add_transposed(parts, total)

    def squared_norms(self) -> list[Vector]:
        return self._ownership.collect(np.ones(self._vectors.size))

    def keep_fresh(self, wanted: Sequence[Vector] | None) -> None:
        pass


class OfAx:
    """Entries of Ax go to each term's owner. Those that are not kept fresh keep their last values."""

    def __init__(self, instance: Instance, terms: Sequence[Placed], store: RowStore | None) -> None:
        self._matrix, self._store, layout = instance.matrix, store, instance.matrix.layout
        if store is not None:
            layout = layout.restrict(join_indices(placed.entries for placed in terms))
        self._rows = instance.matrix.layout.places(layout.held)
        self._ownership, self._values = _ownership(instance, terms, layout), np.zeros(len(self._rows))
        self._clock, self.owned = instance.clock, self._ownership.owned
        self.keep_fresh(None)

    def keep_fresh(self, wanted: Sequence[Vector] | None) -> None:
        """From each owner's mask, or else all."""
        self._fresh = np.arange(len(self._rows)) if wanted is None else np.flatnonzero(self._ownership.deliver(wanted))
        if self._store is None:
            self.cost = float(self._matrix.vectors.width + len(self._rows))
        else:
            self._stored, self._stored_rows = self._store.fetch(self._rows[self._fresh])
            self.cost = float(self._store.lengths[self._rows[self._fresh]].sum())

    def collect(self, x: Vector, padded_x: Vector) -> list[Vector]:
        if self._store is None:
            return self._ownership.collect(self._matrix.multiply(x))
        with self._clock.products:
            self._values[self._fresh] = passes.multiply(*self._stored, self._stored_rows, padded_x)
        return self._ownership.collect(self._values)

    def add_transposed(self, parts: Sequence[Vector], padded_total: Vector) -> None:
        residual = self._ownership.deliver(parts)
        if self._store is None:
            self._matrix.add_transposed(residual, padded_total)
            return
        width = len(padded_total)
        skews = self._stored.values.ndim == 1 and skewed.LEAST_WIDTH <= width <= self.cost / skewed.LEAST_DEPTH
        with self._clock.products:
            (skewed if skews else passes).add_rows(
                *self._stored, self._stored_rows, residual[self._fresh], padded_total
            )

    def add_curvature(self, parts: Sequence[Vector], total: Vector) -> None:
        weights = self._ownership.deliver(parts)
        if self._store is None:
            vectors = self._matrix.vectors
            total[vectors.inner] += vectors.dot(weights, self._squared_norms()) / vectors.extent
        else:
            self._store.add_column_sums(self._rows[self._fresh], weights[self._fresh], 2, total)

    def _squared_norms(self) -> Vector:
        if self._store is None:
            return self._matrix.own_rows(self._matrix.row_sizes) ** 2
        return self._store.row_sums(self._rows, 2)

    def squared_norms(self) -> list[Vector]:
        return self._ownership.collect(self._squared_norms())
