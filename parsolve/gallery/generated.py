"""Rows that are computed on demand, straight into their CSR arrays."""

from abc import abstractmethod

import numpy as np
import scipy.sparse as sp

from parsolve.data.arrays import Array, Indices, Sparse
from parsolve.data.rows import FreshRows


class GeneratedRows(FreshRows):
    """A row depends on its number alone, so every split of the rows gives the same float32 matrix."""

    @abstractmethod
    def count(self, rows: Indices) -> Indices:
        """Exactly how many nonzeros each of these rows has."""

    @abstractmethod
    def fill(self, rows: Indices, starts: Indices, columns: Indices, values: Array) -> None:
        """Write the entries of `rows[k]` from position `starts[k]`, with ascending columns."""

    def row_lengths(self) -> Indices:
        return self.lengths_in(slice(0, self.shape[0]))

    def lengths_in(self, run: slice) -> Indices:
        return self.count(np.arange(run.start, run.stop))

    def read_rows(self, rows: Indices) -> Sparse:
        rows = np.array(rows, np.int64)
        starts = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(self.count(rows), out=starts[1:])
        index_type = np.int32 if starts[-1] < 2**31 else np.int64
        columns, values = np.empty(starts[-1], index_type), np.empty(starts[-1], np.float32)
        self.fill(rows, starts, columns, values)
        return sp.csr_array((values, columns, starts.astype(index_type)), shape=(len(rows), self.shape[1]))
