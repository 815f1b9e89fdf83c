import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from parsolve import InputError, Objective
from parsolve.objectives.base import SupportFunction
from parsolve.objectives.tails import nearest_capped_simplex
from tests.objectives.examples import SIZE, TERMS, W
from tests.sets.examples import CONVEX, EXAMPLES
from tests.verdicts.known_status import minimum


def points(example, rng):
    drawn = rng.normal(size=(5, SIZE))
    return [np.ones(SIZE), *(np.exp(drawn) if example.type == "eud" and example.sense == "max" else drawn)]


def formula_at(example, v):
    return example.sign * float(example.formula(cp.Constant(v)).value)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_its_formula(name):
    example, samples = TERMS[name], points(TERMS[name], np.random.default_rng(0))
    criterion, values = example.term().criterion, [formula_at(example, v) for v in samples]
    criterion.validate(SIZE)
    for v, value in zip(samples, values, strict=True):
        assert criterion.value(v) == pytest.approx(value) and criterion.floor() <= value
        box = criterion.sublevel_box(SIZE, value + 1e-9)
        assert box is None or np.all((box.lower <= v) & (v <= box.upper))
        for w, other in zip(samples, values, strict=True):
            assert value + criterion.subgradient(v) @ (w - v) <= other + 1e-9


@pytest.mark.parametrize("name", TERMS)
def test_any_multipliers_give_a_minorant_and_the_envelopes_own_a_tight_one(name):
    example, rng = TERMS[name], np.random.default_rng(1)
    criterion, samples = example.term().criterion, points(example, rng)
    count, values = criterion.multiplier_count(SIZE), [formula_at(example, v) for v in samples]
    for size in (0, 0.1, 1, 30):
        minorant = criterion.minorant(size * rng.normal(size=count))
        assert np.all(np.array(samples) @ minorant.normal - minorant.support <= np.array(values) + 1e-9)
    tight = criterion.minorant(criterion.envelope(samples[1], np.zeros(count), 1e4).multipliers)
    assert tight.normal @ samples[1] - tight.support == pytest.approx(values[1], abs=1e-3)


@pytest.mark.parametrize("name", [n for n in TERMS if isinstance(TERMS[n].term().criterion, SupportFunction)])
def test_an_envelope_has_its_gradient(name):
    rng, criterion = np.random.default_rng(2), TERMS[name].term().criterion
    v, y, step = rng.uniform(0.5, 1, SIZE), rng.normal(size=SIZE) / SIZE, 1e-6 * rng.normal(size=SIZE)
    ahead, behind = (criterion.envelope(v + sign * step, y, 0.7).value for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(criterion.envelope(v, y, 0.7).gradient @ step, rel=1e-5)


@pytest.mark.parametrize("name", CONVEX)
def test_any_multipliers_of_a_set_give_a_half_space_around_it(name):
    rng = np.random.default_rng(3)
    example, v = EXAMPLES[name](rng, SIZE), cp.Variable(SIZE)
    term = example.set
    minorant = term.minorant(rng.normal(size=term.multiplier_count(SIZE)))
    most = -minimum(-minorant.normal @ v, [*example.constraints(v), cp.norm(v) <= 100])
    assert most <= minorant.support + 1e-5 * (1 + abs(most))


@pytest.mark.parametrize("count", [1, 2.4, 6])
@pytest.mark.parametrize("size", [1e-3, 1, 1e12])
def test_the_capped_simplex(count, size):
    z, y = size * np.array([0.3, -1, 0.3, 2, 0.1, 0]), cp.Variable(SIZE)
    nearest = nearest_capped_simplex(z, count)
    assert nearest.sum() == pytest.approx(1) and nearest.min() >= 0 and nearest.max() <= 1 / count
    normal = (z - nearest) / np.linalg.norm(z - nearest)
    assert normal @ nearest == pytest.approx(-minimum(-normal @ y, [y >= 0, y <= 1 / count, cp.sum(y) == 1]), abs=1e-7)


def test_a_callable_is_differentiated_where_it_has_no_gradient():
    assert_allclose(Objective(lambda v: np.exp(v).sum()).criterion.subgradient(W), np.exp(W), rtol=1e-7)
    assert_allclose(Objective(np.sum, gradient=np.cos, sense="max").criterion.subgradient(W), -np.cos(W))


@pytest.mark.parametrize(
    ("function", "gradient", "keys", "message"),
    [
        ("maen", None, {}, "did you mean 'mean'"),
        ("tail_mean", None, {"fracton": 0.1}, "did you mean 'fraction'"),
        ("eud", None, {}, "a is missing"),
        ("eud", None, {"a": -10}, "at least 1"),
        ("mean", np.sign, {}, "has its own"),
        ("mean", None, {"volumes": [1, 2]}, "volumes has 2 entries"),
        (np.sum, None, {"gradeint": np.sign}, "did you mean 'gradient'"),
        (np.sum, 3, {}, "gradient must be a function"),
        ("min", None, {}, 'sense must be "max"'),
        ("max", None, {"sense": "max"}, "can be maximised"),
        ("eud", None, {"a": 2, "sense": "max"}, "below 1"),
        ("mean", None, {"sense": "up"}, '"min" or "max"'),
        ("mean", None, {"weight": -1}, "above 0"),
        ("mean", None, {"slack": 0.1}, "needs a priority"),
        ("mean", None, {"priority": 1, "slack": 5}, "0.01 for 1%"),
        ("penalty", None, {}, "a bound is missing"),
        ("ltcp", None, {"alpha": 0, "dose": 1}, "above 0"),
        (3, None, {}, "not int"),
    ],
)
def test_a_bad_objective_is_named(function, gradient, keys, message):
    with pytest.raises(InputError, match=message):
        Objective(function, gradient=gradient, **keys).criterion.validate(6)
