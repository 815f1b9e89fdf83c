"""Every real file is read right, or refused for its stated reason: in one process, and spread over ranks."""

import struct

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import parsolve
from parsolve.errors import InputError
from parsolve.io.readers import detect_format, read_indices, read_matrix, read_vector
from parsolve.parallel.sharing import load_on_root
from parsolve.solving.run import check
from tests.formats.reading import assert_refused, read_whole

SPARSE_SAMPLES = ["mat/sparse_v6.mat", "mat/sparse_v7.mat", "mat/sparse_v7.3.mat"]
PETSC_TYPES = {
    "petsc/ns-real-int32-float32": "if",
    "petsc/ns-real-int32-float64": "id",
    "petsc/ns-real-int64-float64": "qd",
    "petsc/tiny_system": "id",
}
DIAGONALS = {
    "messy/fortran-exponent.mtx": [0.0015, 20],
    "messy/decimal-comma.mtx": [1.5, 2.25],
    "messy/integer-header-real-values.mtx": [1.5, 2],
}
MATRIX_MARKET = """2col_array.mtx LFAT5.mtx ash219.mtx full_symmetric.mtx illc1033.mtx.gz illc1033_rhs1.mtx.gz
    lp_e226.mtx matrix_coordinate_real_general.mtx.bz2 nist_ex1.mtx nist_ex1_more_freeformat.mtx well1850.mtx.gz
    well1850_rhs1.mtx.gz windows_lineendings_nist_ex1_more_freeformat.mtx"""
MATRICES = [
    *((f"mtx/{name}", None) for name in MATRIX_MARKET.split()),
    *((name, None) for name in [*PETSC_TYPES, *DIAGONALS, "tg119/A.npz"]),
    *((name, f"sparse_{kind}") for name in SPARSE_SAMPLES for kind in ("eye", "logical", "random", "zeros")),
    ("mat/Gantry17_Couch0_D.mat", "D"),
    ("mat/Gantry353_Couch0_D.mat", "D"),
    ("mat/testsparse_4.2c_SOL2.mat", "testsparse"),
    ("mat/tomo_100.mat", "Problem.A"),
    ("mat/photons_testData.mat", "dij.physicalDose{1}"),
    ("mat/protons_testData.mat", "dij.physicalDose{1}"),
    ("tg119/case.mat", "dij.physicalDose{1}"),
]
REFUSED = [
    ("mtx/young1c.mtx", None, "complex"),
    ("mtx/skew_fp64.mtx", None, "row 1, column 5 (counting from 1) is -inf"),
    ("petsc/nh-complex-int32-float64", None, "complex"),
    ("messy/truncated.mtx", None, "3 entries declared, 2 found"),
    *((name, "sparse_complex", "complex (complex128)") for name in SPARSE_SAMPLES),
    *((name, None, "sparse_eye (sparse, 20 x 20)") for name in SPARSE_SAMPLES),
]
VECTORS = {
    "messy/spreadsheet-vector.csv": [50.5, 55.25],
    "mat/rectumEx_VOILIST.mat": [1674687, 1675607],
    "mat/tumorEx_VOILIST.mat": [1675228],
}
INDEX_LISTS = ["tg119/BODY.npy", "tg119/Core.npy", "tg119/OuterTarget.npy"]


def unpack_petsc(path, integer, scalar):
    """The matrix and the first vector, given the types that the file's name states."""
    with path.open("rb") as file:

        def take(count, code):
            return struct.unpack(f">{count}{code}", file.read(count * struct.calcsize(code)))

        _, rows, columns, nonzeros = take(4, integer)
        lengths, indices, values = take(rows, integer), take(nonzeros, integer), take(nonzeros, scalar)
        matrix = sparse.csr_array((values, indices, np.cumsum([0, *lengths])), shape=(rows, columns))
        return matrix, take(take(2, integer)[1], scalar)


def expected_matrix(folder, name, variable):
    if name in DIAGONALS:
        return np.diag(DIAGONALS[name])
    if name in PETSC_TYPES:
        return unpack_petsc(folder / name, *PETSC_TYPES[name])[0]
    if name.endswith(".npz"):
        return sparse.load_npz(folder / name)
    if name.startswith("mtx"):  # The free-format files hold NIST's example, which mmread reads in its plain form.
        return scipy.io.mmread(str(folder / ("mtx/nist_ex1.mtx" if "nist_ex1" in name else name)))
    outer, _, field = variable.removesuffix("{1}").partition(".")
    value = scipy.io.loadmat(folder / name.replace("v7.3", "v7"), variable_names=[outer], simplify_cells=True)[outer]
    value = value[field] if field else value
    return value if sparse.issparse(value) else value.flat[0]


def test_no_real_file_is_left_out(shared_data):
    folders = ("mat", "mtx", "petsc", "messy", "tg119")
    present = {f"{folder}/{path.name}" for folder in folders for path in (shared_data / folder).iterdir()}
    problems = {name for name in present if detect_format(shared_data / name) == "toml"}
    assert problems == {"tg119/feasible.toml", "tg119/infeasible.toml"}
    assert present - problems == {case[0] for case in MATRICES + REFUSED} | {*VECTORS, *INDEX_LISTS}
    assert {detect_format(path) for path in shared_data.glob("mps/*/*.mps")} == {"mps"}


@pytest.mark.parametrize(("name", "variable"), MATRICES)
def test_matrix(shared_data, name, variable):
    found = read_whole(shared_data / name, variable)
    expected = sparse.csr_array(expected_matrix(shared_data, name, variable))
    assert found.shape == expected.shape and (found != expected).nnz == 0
    assert found.dtype == (np.float32 if "float32" in name or expected.dtype == np.float32 else np.float64)


@pytest.mark.parametrize(("name", "variable", "cause"), REFUSED)
def test_refusal(shared_data, name, variable, cause):
    assert_refused(shared_data / name, cause, variable=variable)


def test_vectors_and_index_lists(shared_data):
    for name, expected in VECTORS.items():
        assert read_vector(shared_data / name).tolist() == expected
    for name in INDEX_LISTS:
        np.testing.assert_array_equal(read_indices(shared_data / name), np.load(shared_data / name))
    for name, types in PETSC_TYPES.items():
        assert tuple(read_vector(shared_data / name, "Vec1")) == unpack_petsc(shared_data / name, *types)[1]


@pytest.mark.parametrize("name", SPARSE_SAMPLES)
def test_empty_matrix(shared_data, name):
    assert read_matrix(shared_data / name, "sparse_empty").shape == (0, 0)


def load_with_every_row(team, path, variable):
    return load_on_root(team, lambda: parsolve.Problem(read_matrix(path, variable), Q=[parsolve.Box(upper=0)]))


@pytest.mark.mpi
@pytest.mark.timeout(120)
@pytest.mark.parametrize(("name", "variable"), MATRICES)
def test_ranks_hold_the_matrix(shared_data, team, name, variable):
    expected = sparse.csr_array(expected_matrix(shared_data, name, variable)).astype(float)
    x = np.random.default_rng(0).uniform(1, 2, expected.shape[1])
    assessment, _ = check(load_with_every_row(team, shared_data / name, variable), x, team)
    assert np.all(np.abs(assessment.Ax - expected @ x) <= 1e-12 * (abs(expected) @ x))


@pytest.mark.mpi
@pytest.mark.timeout(120)
@pytest.mark.parametrize(("name", "variable", "cause"), REFUSED)
def test_every_rank_learns_of_a_refusal(shared_data, team, name, variable, cause):
    with pytest.raises(InputError) as caught:
        load_with_every_row(team, shared_data / name, variable)
    assert cause in str(caught.value)


@pytest.mark.mpi
@pytest.mark.timeout(120)
def test_every_rank_gets_the_vectors_and_index_lists(shared_data, team):
    def load():
        points = [parsolve.Point(read_vector(shared_data / name)) for name in VECTORS]
        boxes = [parsolve.Constraint(parsolve.Box(upper=0), read_indices(shared_data / name)) for name in INDEX_LISTS]
        return parsolve.Problem(np.eye(2), C=points, Q=boxes)

    problem = load_on_root(team, load)
    assert [np.ravel(member.set.value).tolist() for member in problem.C] == list(VECTORS.values())
    for member, name in zip(problem.Q, INDEX_LISTS, strict=True):
        np.testing.assert_array_equal(member.indices, np.load(shared_data / name))
