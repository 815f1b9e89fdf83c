import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from parsolve.errors import EmptySetError, InputError, RunError
from parsolve.sets.custom import LevelSet, ProjectionSet


def test_a_projection_that_overwrites_its_argument_gets_a_copy():
    orthant, v = ProjectionSet(lambda v: np.maximum(v, 0, out=v)), np.array([-3.0, 1.0])
    value, gradient = orthant.penalty(v)
    assert value == 4.5
    assert_array_equal(gradient, [-3, 0])
    assert_array_equal(v, [-3, 1])
    assert orthant.type_name == "custom"


def test_a_level_set_projects_on_its_subgradient_halfspace():
    disc, v = LevelSet(lambda v: v @ v - 1, lambda v: 2 * v), np.array([2.0, 0.0])
    assert_allclose(disc.project(v), [2 - 3 / 4, 0])
    assert disc.violation(v) == 3
    assert disc.violation(v / 4) == 0
    assert not disc.has_projection


def test_no_subgradient_is_asked_for_inside_a_level_set():
    disc = LevelSet(lambda v: np.linalg.norm(v) - 1, lambda v: v / np.linalg.norm(v))
    assert disc.penalty(np.zeros(2)).value == 0


def test_a_zero_subgradient_outside_means_an_empty_set():
    with pytest.raises(EmptySetError):
        LevelSet(lambda v: v @ v + 1, lambda v: 2 * v).project(np.zeros(2))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ProjectionSet(lambda v: v[:1]), InputError, "vector of 2 entries"),
        (lambda: ProjectionSet(lambda v: None), InputError, "not NoneType"),
        (lambda: ProjectionSet(lambda v: [0, np.nan]), RunError, "NaN at entry 1"),
        (lambda: ProjectionSet([1, 2]), InputError, "project must be a function"),
        (lambda: LevelSet(np.abs, np.sign), InputError, "one number"),
        (lambda: LevelSet(lambda v: np.inf, np.sign), RunError, "infinite"),
        (lambda: LevelSet(np.sum, np.sum), InputError, "subgradient must return a vector"),
    ],
)
def test_what_a_function_returns_is_checked(make, error, message):
    with pytest.raises(error, match=message):
        make().project(np.ones(2))
