"""Which of a function's arguments are its states: told for certain and checked against calling it, or refused."""

import numpy as np
import pytest

from mapsweep import InputError, Model, iterate
from mapsweep.expression.evaluate import evaluate
from mapsweep.model.model import update_of

TWO, FIVE = np.array([1.0, 2.0]), np.linspace(0.1, 0.5, 5)


def step(model, **values):
    return [float(value) for value in evaluate(update_of(model), values)]


def in_halves(n, r):
    hosts, parasitoids = n.reshape(2, -1)
    return np.concatenate([r * hosts / (1 + parasitoids.sum()), hosts])


@pytest.mark.parametrize(
    ("function", "length"),
    [
        (lambda n, r=2.3: n * np.exp(r * (1 - n / TWO)), 2),
        (lambda n, r: r * np.dot(TWO, n) * TWO, 2),
        (lambda n, r: n * np.exp(r - np.sum(FIVE * n)), 5),
        (lambda n, r: r * n / (1 + np.sum(n)), 3),
        (lambda n, r: r * n / np.asarray(n).mean(), 3),
        (lambda n, r: r * n / np.atleast_1d(n).max(), 4),
        (lambda n, r: r * n / (1 + np.dot(n, n)), 2),
        (lambda n, r: r * np.roll(n, 1), 4),
        (lambda n, r: np.cumsum(r * n), 3),
        (lambda n, r: np.where(n > 2, np.mean(n), r * n), 3),
        (lambda n, r, dx=1.0: n + dx * r * np.roll(n, 1), 3),
        (in_halves, 6),
    ],
)
def test_an_argument_that_may_be_an_array_needs_its_states_named(function, length):
    with pytest.raises(InputError, match="states="):
        Model.from_function(function)
    states = list("abcdef"[:length])
    model = Model.from_function(function, states=states)
    n = np.random.default_rng(length).uniform(0.5, 3, length)
    assert step(model, **dict(zip(states, n, strict=True)), r=1.5, dx=1) == pytest.approx(function(n, 1.5))


def test_states_also_says_that_it_is_one_number():
    assert step(Model.from_function(lambda x, r: r * x / (1 + np.sum(x)), states=["x"]), x=1, r=3) == [1.5]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda S, I, b: (S * np.exp(-b * np.sum(I)), 0.5 * I + S), 'states=\\["S", "I"\\]'),  # noqa: E741
        (lambda x, r: {"x": r * x / np.sum(x)}, "states="),
        (lambda n, harvest=0.1: (2 * n / (1 + n), harvest * n), "harvest has a default.*states="),
        (lambda n=TWO, r=2.3: n * np.exp(r * (1 - n)), "n comes first"),
    ],
)
def test_other_doubts_are_refused(function, message):
    with pytest.raises(InputError, match=message):
        Model.from_function(function)


@pytest.mark.parametrize(
    ("function", "states"),
    [
        (lambda x, r: np.min([r * x, r * (1 - x)]), ("x",)),
        (lambda x, r: r * np.polyval(FIVE, x), ("x",)),
        (lambda x, y, r: np.array([x, y]) * np.exp(r - np.sum([x, y]) / TWO), ("x", "y")),
        (lambda x, y, r: np.append(r * y, x), ("x", "y")),
        (lambda x, y, r: (np.where(x > 1, y, r * x), np.maximum(x, 0.5)), ("x", "y")),
        (lambda x=0.1, y=0.1, r=1.4: (1 - r * x**2 + y, 0.3 * x), ("x", "y")),
        (lambda n, r: n * np.exp(r - n / FIVE), ("n0", "n1", "n2", "n3", "n4")),
        (lambda p, u: np.array([p["r"] * u[1], u[0]]), ("u0", "u1")),
    ],
)
def test_what_has_one_reading_needs_no_names(function, states):
    assert Model.from_function(function).states == states


def selection(p, w):
    return p * w / np.dot(p, w)


def test_a_name_does_not_decide_which_array_holds_the_states():
    with pytest.raises(InputError, match=r"either w or p.*parameters=\{'w'"):
        Model.from_function(selection, states=["A", "a"], parameters=["wA", "wa"])
    model = Model.from_function(selection, states=["A", "a"], parameters={"w": ["wA", "wa"]})
    assert step(model, A=0.5, a=0.5, wA=3, wa=1) == [0.75, 0.25]
    model = Model.from_function(lambda theta, k: theta + k * np.roll(theta, 1), states=["u", "v"])
    assert step(model, u=1, v=2, k=10) == [21, 12]


def into_first(y, n, r):
    y[:] = r * np.roll(n, 1)


def through_a_ufunc(n, r, y):
    y.fill(0)
    np.multiply(r, np.roll(n, 1), out=y)


@pytest.mark.parametrize("function", [into_first, through_a_ufunc])
def test_the_array_for_the_result_is_known_by_its_use(function):
    assert step(Model.from_function(function, states=["a", "b"]), a=1, b=2, r=10) == [20, 10]


def test_iterate_does_not_take_a_summed_vector_for_several_sets():
    def harvested(x, efforts):
        return x * (1 - np.sum(efforts))

    efforts = [0.125, 0.25, 0.5]
    with pytest.raises(InputError, match=r'parameters.efforts: .*parameters=\["efforts"\]'):
        iterate(Model.from_function(harvested), {"efforts": efforts}, {"x": 8}, steps=1)
    model = Model.from_function(harvested, parameters=["efforts"])
    assert iterate(model, {"efforts": efforts}, {"x": 8}, steps=1).values.ravel().tolist() == [7, 6, 4]
    assert step(Model.from_function(harvested, parameters={"efforts": ["a", "b"]}), x=8, a=0.25, b=0.5) == [2]


def test_a_rate_within_a_sum_over_the_states_may_have_a_value_for_each_set():
    model = Model.from_function(lambda n, c: n / np.sum(c * n), states=["a", "b"])
    found = iterate(model, {"c": [1, 2, 4]}, {"a": 1, "b": 3}, steps=1)
    assert found.sel(state="a").values.ravel().tolist() == [1 / 4, 1 / 8, 1 / 16]


def returning(x, r):  # noqa: RET503
    if 0 <= x < 1:
        return r * x
    if x >= 1:
        return r


def assigning(x, r):
    if 0 <= x < 1:
        following = r * x
    elif x >= 1:
        following = r
    return following


def in_an_array(u, r):
    (x,) = u
    return None if x < 0 else [r * min(x, 1)]


@pytest.mark.parametrize(
    "function",
    [returning, assigning, in_an_array, lambda x, r: 0.5 * returning(x, 2 * r), lambda x, r: r * returning(x, 1)],
)
def test_a_way_with_no_else_has_no_value(function):
    model = Model.from_function(function)
    found = evaluate(update_of(model), {model.states[0]: np.array([-1, 0.5, 2]), "r": 3})[0]
    np.testing.assert_array_equal(found, [np.nan, 1.5, 3])


def test_a_function_that_works_in_place_may_leave_its_array_alone():
    def culled(u, r):
        if u[0] > 1:
            u[0] *= r

    model = Model.from_function(culled, states=["x", "y"])
    assert [step(model, x=x, y=5, r=0.5) for x in (1, 4)] == [[1, 5], [2, 5]]
