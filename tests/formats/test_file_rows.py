import pickle
import socket
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import sparse

from parsolve.data.rows import RowSource
from parsolve.errors import InputError
from parsolve.io.formats import file_rows
from parsolve.io.readers import read_matrix
from tests.formats.reading import petsc_bytes, write_group

MATRIX = sparse.csr_array(sparse.random(40, 9, density=0.25, random_state=1, dtype=np.float32))


def write_npz(path, matrix):
    with path.open("wb") as file:
        sparse.save_npz(file, matrix, compressed=False)


def write_hdf5(path, matrix):
    with h5py.File(path, "w") as file:
        arrays = {"data": matrix.data, "indices": matrix.indices.astype(np.uint64), "indptr": matrix.indptr}
        write_group(file, "A", {"shape": matrix.shape}, **arrays)


def write_dense_hdf5(path, matrix):
    with h5py.File(path, "w") as file:
        file["A"] = matrix.toarray()


def write_petsc(path, matrix):
    path.write_bytes(petsc_bytes(matrix, integer=">i8", scalar=">f4"))


every_writer = pytest.mark.parametrize("write", [write_npz, write_hdf5, write_dense_hdf5, write_petsc])


@every_writer
@given(
    rows=strategies.sets(strategies.integers(0, 39)), chunk=strategies.integers(1, 40), gap=strategies.integers(0, 20)
)
def test_any_rows_in_any_chunks(saved, write, rows, chunk, gap):
    path, rows = saved(""), np.array(sorted(rows), int)
    write(path, MATRIX)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(file_rows, "CHUNK_ENTRIES", chunk)
        patch.setattr(file_rows, "GAP_ENTRIES", gap)
        block = read_matrix(path).read_rows(rows)
    assert (block.dtype, block.indices.dtype, block.shape) == (np.float32, np.int32, (len(rows), 9))
    np.testing.assert_array_equal(block.toarray(), MATRIX.toarray()[rows])


def test_reads_are_bounded_and_skip_long_gaps():
    plan = file_rows.plan_reads(np.array([0, 4, 50, 90]), np.array([2, 6, 75, 90]), chunk=10, gap=3)
    assert [(span.start, span.stop) for span, _ in plan] == [(0, 6), (50, 60), (60, 70), (70, 75)]


@every_writer
def test_source_travels_to_another_folder_and_names_a_host_that_cannot_see_the_file(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write(Path("A"), MATRIX)
    source = pickle.loads(pickle.dumps(read_matrix("A")))
    monkeypatch.chdir(tmp_path.parent)
    assert isinstance(source, RowSource)
    assert np.all(source.row_lengths() >= np.diff(MATRIX.indptr))
    (tmp_path / "A").write_bytes(b"another file")
    with pytest.raises(InputError, match="same file"):
        source.read_rows(np.arange(2))
    (tmp_path / "A").unlink()
    with pytest.raises(InputError, match="every rank must see") as caught:
        source.read_rows(np.arange(2))
    assert str(tmp_path / "A") in str(caught.value) and socket.gethostname() in str(caught.value)


@every_writer
def test_nan_is_reported_in_the_files_own_numbering(tmp_path, write):
    write(tmp_path / "A", sparse.csr_array(np.float32([[1, 0], [0, 2], [3, np.nan], [4, 5], [6, 7], [8, 9]])))
    source = read_matrix(tmp_path / "A")
    assert source.read_rows(np.array([1])).nnz == 1
    with pytest.raises(InputError, match="row 3, column 2"):
        source.read_rows(np.array([2]))


@every_writer
def test_peak_memory_is_little_more_than_the_rows(tmp_path, monkeypatch, write):
    monkeypatch.setattr(file_rows, "CHUNK_ENTRIES", 2**12)
    write(tmp_path / "A", sparse.csr_array(np.ones((2000, 500), np.float32)))
    source = read_matrix(tmp_path / "A")
    tracemalloc.start()
    block = source.read_rows(np.arange(0, 2000, 4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert block.nnz == 250_000 and peak < 1.25 * 8 * block.nnz
