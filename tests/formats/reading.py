"""What the tests of every format share."""

import numpy as np
import pytest
from hypothesis import strategies
from hypothesis.extra import numpy as array_strategies

from parsolve.data.rows import RowSource
from parsolve.errors import InputError
from parsolve.io.formats.scope import reading_scope
from parsolve.io.readers import Layout, read_matrix

SAMPLE = np.array([[1.5, 0, 0, -2.25], [0, 0, 0, 0], [0.1, 7, 0, 3], [0, 0, 1e-3, 0], [4, 0, 0, 0], [0, 5, 0, 6]])

matrices = array_strategies.arrays(
    float,
    array_strategies.array_shapes(min_dims=2, max_dims=2, max_side=5),
    elements=strategies.just(0.0) | strategies.floats(allow_nan=False, allow_infinity=False),
)


def read_whole(path, variable=None):
    matrix = read_matrix(path, variable)
    return matrix.read_rows(np.arange(matrix.shape[0])) if isinstance(matrix, RowSource) else matrix


def read_dense(path, variable=None):
    return read_whole(path, variable).toarray()


def read_with_notes(reader, path, variable=None, **keys):
    """The values as lists, and the notes as one text."""
    with reading_scope() as scope:
        found = reader(path, variable, Layout(**keys))
    if isinstance(found, RowSource):
        found = found.read_rows(np.arange(found.shape[0]))
    return (found.toarray() if reader is read_matrix else found).tolist(), "\n".join(scope.notes)


def assert_reads_as(path, expected, variable=None):
    found = read_dense(path, variable)
    assert found.shape == np.shape(expected)
    np.testing.assert_array_equal(found, expected)


def assert_refused(path, *phrases, reader=read_whole, variable=None):
    with pytest.raises(InputError) as caught:
        reader(path, variable)
    for phrase in (path.name, *phrases):
        assert phrase in str(caught.value)


def petsc_bytes(matrix, vectors=(), integer=">i4", scalar=">f8"):
    """A CSR matrix and vectors, laid out as PETSc's MatLoad and VecLoad document."""
    header = [1211216, *matrix.shape, matrix.nnz]
    parts = [np.r_[header, np.diff(matrix.indptr), matrix.indices].astype(integer), matrix.data.astype(scalar)]
    for vector in vectors:
        parts += [np.array([1211214, len(vector)], integer), np.array(vector, scalar)]
    return b"".join(part.tobytes() for part in parts)


def write_group(file, name, attributes, **arrays):
    group = file.require_group(name)
    group.attrs.update(attributes)
    for key, array in arrays.items():
        group[key] = array
    return group
