import re

import numpy as np
import pytest
import scipy.sparse

from parsolve.errors import EmptySetError, InputError, did_you_mean
from parsolve.sets.catalogue import SET_TYPES

NAN, INF = np.nan, np.inf


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("box", {}, "give lower, upper or both"),
        ("box", {"lower": [0, NAN, 0]}, "lower[1] is NaN"),
        ("box", {"lower": True}, "lower must be a number, not True"),
        ("box", {"lower": [0, True, 1]}, "lower[1] must be a number, not True"),
        ("box", {"upper": "5"}, "upper must be a number, not '5'"),
        ("box", {"upper": np.array([1j, 2, 3])}, "upper[0] must be a number"),
        ("box", {"upper": 10**400}, "too large"),
        ("box", {"upper": np.ones((3, 3))}, "upper has 9 entries, but it applies to 3"),
        ("box", {"lower": np.zeros((2, 3)), "upper": np.ones((3, 2))}, "lower has the shape (2, 3) but upper has"),
        ("point", {"value": np.ma.masked_all(3)}, "every entry of value is masked"),
        ("ball", {"center": np.ma.masked_all(3), "radius": 1}, "every entry is masked"),
        ("ball", {"radius": 1, "weights": [1, -1, 1]}, "weights[1] is negative"),
        ("ball", {"radius": 1, "weights": [1, 1]}, "weights has 2 entries"),
        ("halfspace", {"normal": np.ma.masked_equal([1, 2, 3], 2), "upper": 1}, "normal has masked entries"),
        ("box", {"upper": []}, "upper is empty"),
        ("box", {"lower": [0, 0], "upper": [1, 1, 1]}, "lower has 2 entries but upper has 3"),
        ("box", {"upper": [1]}, "upper has 1 entries, but it applies to 3"),
        ("point", {"value": [0, 0, INF]}, "value[2] is infinite"),
        ("point", {"value": [0, 0]}, "value has 2 entries"),
        ("point", {"value": [np.ma.masked_equal([1, 2, 3], 2)]}, "value is a list with masked parts"),
        ("ball", {}, "radius is missing"),
        ("ball", {"radius": [1, 2]}, "radius must be one number"),
        ("ball", {"radius": 1, "norm": 3}, "norm must be 1, 2 or"),
        ("ball", {"radius": 1, "norm": True}, "norm must be 1, 2 or"),
        ("ball", {"radius": 1, "center": [1, 2]}, "center has 2 entries"),
        ("halfspace", {"normal": [0, 0, 0], "upper": 1}, "normal is zero"),
        ("halfspace", {"normal": 1e-200, "upper": 1}, "rescale"),
        ("halfspace", {"normal": 1}, "upper is missing"),
        ("hyperplane", {"normal": [1, 2], "value": 0}, "normal has 2 entries"),
        ("slab", {"normal": 1, "lower": [0, 0, 0]}, "lower must be one number"),
        ("mean", {"upper": 1, "volumes": [1, -1, 1]}, "volumes[1] is negative"),
        ("mean", {"upper": 1, "volumes": 0}, "volumes are all zero"),
        ("polyhedron", {"matrix": [[1, 2, 3], [1]], "upper": 0}, "rows of different lengths"),
        ("polyhedron", {"matrix": [1, 2, 3], "upper": 0}, "a list of rows"),
        ("polyhedron", {"matrix": scipy.sparse.coo_array([[0, 0, 0], [1, 0, NAN]]), "upper": 0}, "matrix[1, 2] is NaN"),
        ("polyhedron", {"matrix": np.eye(3), "upper": [0, 1]}, "matrix has 3 rows"),
        ("polyhedron", {"matrix": np.eye(2), "upper": 0}, "matrix has 2 columns"),
        ("eud", {"a": 8, "lower": 1}, "a = 8 takes upper"),
        ("eud", {"a": -8, "upper": 1}, "a = -8 takes lower"),
        ("eud", {"a": -8, "lower": -1}, "lower must be at least 0"),
        ("tail_mean", {"fraction": 5, "upper": 1}, "write 0.05"),
        ("tail_mean", {"fraction": 0, "upper": 1}, "above 0"),
        ("tail_mean", {"fraction": 0.5, "lower": 0, "upper": 1}, "not both"),
        ("dose_volume", {"fraction": 1, "upper": 1}, "below 1"),
        ("dose_volume", {"fraction": 0.5}, "give lower or upper"),
        ("quadratic", {"matrix": np.ones((3, 2)), "upper": 1}, "square"),
        ("quadratic", {"matrix": np.ones((3, 3)) - np.eye(3), "upper": 1}, "semidefinite"),
        ("quadratic", {"matrix": np.eye(3), "linear": [1, 2], "upper": 1}, "linear has 2 entries"),
        ("quadratic", {"matrix": np.eye(2), "upper": 1}, "matrix is 2 x 2"),
        ("total_variation", {"shape": [2, 2], "upper": 1}, "shape [2, 2] has 4 entries"),
        ("total_variation", {"shape": [1.5, 2], "upper": 1}, "whole numbers"),
    ],
)
def test_a_bad_key_is_named(kind, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        SET_TYPES[kind](**keys).validate(3)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("box", {"lower": [0, 5], "upper": 4}, "lower[1] is above upper (5 > 4)"),
        ("box", {"lower": INF}, "lower is inf"),
        ("ball", {"radius": -1}, "radius is -1"),
        ("halfspace", {"normal": 1, "upper": -INF}, "upper is -inf"),
        ("mean", {"lower": 2, "upper": 1}, "lower is above upper"),
        ("polyhedron", {"matrix": [[1, 0], [0, 0]], "lower": 1}, "row 1 of matrix"),
        ("simplex", {"total": -1}, "total is -1"),
        ("eud", {"a": 2, "upper": -1}, "upper is -1"),
        ("quadratic", {"matrix": np.ones((2, 2)), "linear": 2, "upper": -3}, "never below -2"),
        ("total_variation", {"shape": 4, "upper": -1}, "upper is -1"),
    ],
)
def test_an_empty_set_is_refused(kind, keys, message):
    with pytest.raises(EmptySetError, match=re.escape(message)):
        SET_TYPES[kind](**keys)


def test_only_a_close_name_is_suggested():
    assert did_you_mean("Tail-Mean", SET_TYPES) == " (did you mean 'tail_mean'?)"
    assert did_you_mean("zzz", SET_TYPES) == ""
