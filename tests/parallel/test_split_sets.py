"""A set or a term that works on each rank's own entries gives what the whole one does."""

import numpy as np
import pytest

from parsolve import TotalVariation
from parsolve.functions.placed import Placed
from parsolve.parallel.partition import Slices
from parsolve.parallel.views import SplitViews
from tests.objectives.examples import SIZE, TERMS
from tests.sets.examples import EXAMPLES

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(120)]

SETS = [name for name, make in EXAMPLES.items() if make(np.random.default_rng(0), 4).set.entry_keys is not None]
CRITERIA = [name for name, example in TERMS.items() if example.term().criterion.entry_keys is not None]
OF_A_SET = "project penalty surrogate cut surrogate_cut linearize halfspace_penalty violation limits magnitude"


def uneven(size, team):
    """On three ranks, the middle one has no entry."""
    return SplitViews("C", Slices([0, *[size // 3] * (team.size - 1), size], team))


def assert_alike(found, expected, own, size):
    if isinstance(expected, np.ndarray):
        np.testing.assert_allclose(found, expected.reshape(-1, size)[:, own].ravel(), atol=1e-9)
    elif isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_alike(*pair, own, size)
    else:
        assert found == pytest.approx(expected, abs=1e-9)


def assert_same_set(whole, v, team):
    views, size = uneven(len(v), team), len(v)
    split, own = views.function(Placed(whole, "C", None, size)), views.layout.own
    assert split is not whole
    for name in OF_A_SET.split():
        assert_alike(getattr(split, name)(v[own]), getattr(whole, name)(v), own, size)
    assert_alike(list(split.moves(v[own])), list(whole.moves(v)), own, size)
    boxes = split.enclosing_box(views.layout.size), whole.enclosing_box(size)
    assert_alike(*([box.lower, box.upper] for box in boxes), own, size)


def assert_same_term(split, whole, own, size):
    rng = np.random.default_rng(2)
    v, y = rng.normal(size=size), rng.normal(size=whole.multiplier_count(size))
    y = whole.envelope(v, np.zeros(len(y)), 3.0).multipliers
    own_y = y.reshape(-1, size)[:, own].ravel()
    found, expected = split.envelope(v[own], own_y, 2.0), whole.envelope(v, y, 2.0)
    assert_alike(found, expected, own, size)
    cuts = split.minorant(own_y), whole.minorant(y)
    assert_alike(*((cut.normal, cut.support, cut.support_magnitude) for cut in cuts), own, size)
    error = whole.error(v, y, expected.multipliers, 2.0)
    assert split.error(v[own], own_y, found.multipliers, 2.0) == pytest.approx(error, abs=1e-9)
    assert split.recession(v[own], v[own]) == pytest.approx(whole.recession(v, v))
    return own_y, y


@pytest.mark.parametrize("size", [1, 12])
@pytest.mark.parametrize("name", SETS)
def test_a_split_set_is_the_whole_one(name, size, team):
    rng = np.random.default_rng(0)
    whole, member = EXAMPLES[name](rng, size)[::2]
    assert_same_set(whole, member + 2 * rng.normal(size=size), team)
    views = uneven(size, team)
    split = views.function(Placed(whole, "C", None, size))
    own_y, y = assert_same_term(split, whole, views.layout.own, size)
    for relation in ("<=", ">=", "=="):
        assert split.price(own_y, relation) == pytest.approx(whole.price(y, relation), abs=1e-9)


@pytest.mark.parametrize("anisotropic", [False, True])
@pytest.mark.parametrize("shape", [(1, 3, 4), (3, 40, 20)])
def test_a_halo_may_span_ranks_and_batches(shape, anisotropic, team):
    v = np.random.default_rng(1).normal(size=np.prod(shape))
    upper = 0.9 * TotalVariation(shape, 1.0, None, anisotropic).statistic(v)
    assert_same_set(TotalVariation(shape, upper, None, anisotropic), v, team)


@pytest.mark.parametrize("name", CRITERIA)
def test_a_split_criterion_is_the_whole_one(name, team):
    term, views, v = TERMS[name].term(), uneven(SIZE, team), np.random.default_rng(0).normal(size=SIZE)
    split, whole, own = views.function(Placed(term.criterion, "C", None, SIZE)), term.criterion, views.layout.own
    for method in ("value", "subgradient", "secant_curvature"):
        assert_alike(getattr(split, method)(v[own]), getattr(whole, method)(v), own, SIZE)
    boxes = split.sublevel_box(views.layout.size, 2.0), whole.sublevel_box(SIZE, 2.0)
    assert_alike(*([box.lower, box.upper] if box else [] for box in boxes), own, SIZE)
    assert_same_term(split, whole, own, SIZE)


def test_a_subclass_is_not_split(team):
    class Rounded(TotalVariation):
        def project(self, v):
            return np.round(v)

    assert not uneven(4, team).is_split(Placed(Rounded((4,), 1.0), "C", None, 4))
    assert uneven(4, team).is_split(Placed(TotalVariation((4,), 1.0), "C", None, 4))
