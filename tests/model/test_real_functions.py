"""Functions as people have them in their scripts, against calling them."""

import math
import types
from math import exp

import numba
import numpy as np
import pytest
import scipy.linalg

import mapsweep
from mapsweep import InputError, Model
from mapsweep.expression.evaluate import evaluate
from mapsweep.model.model import update_of

POINTS = np.random.default_rng(5).uniform(-0.5, 2.5, (40, 5))
SEASONS = [1.0, 2.5, 0.5]


@numba.njit
def survival(x, r):
    return math.exp(-r * x) if x > 0 else 1.0


@numba.vectorize
def floored(x):
    return max(x, 0.2)


def power(x, times):
    return x * power(x, times - 1) if times else 1


def harvest(x, r):
    import math as m

    if x < 0.2:
        return 0
    if 0.2 <= x < 1 and not r > 2:
        x = x * m.exp(r)
    else:
        x -= min(0.3, x, r)
    return max(0.0, float(x))


def closure(scale, function=math.tanh):
    return lambda x, r, f=exp: scale * function(x) + f(r)


class Ricker:
    K = 2.0

    def __call__(self, x, r):
        return x * exp(r * (1 - x / self.K))


library = types.ModuleType("library")
library.harvest = harvest


@pytest.mark.parametrize(
    "function",
    [
        harvest,
        closure(3),
        Ricker(),
        Ricker().__call__,
        np.vectorize(harvest),
        numba.njit(lambda x, r: x * survival(x, r)),
        lambda x, r: library.harvest(x, r) + floored(x) + power(x, 3),
        lambda x, r: math.log(abs(x) + 1, 3) + math.pow(2, r) + math.atan2(x, r) + math.fmod(x, r) + math.hypot(x, r),
        lambda x, r: (
            round(x) + round(r, 1) + int(3 * x) + math.floor(x) + math.ceil(r) + np.round(x, 2) + math.fsum([x, r])
        ),
        lambda x, r: (
            np.arcsin(x / 3) + np.arccos(x / 3) + np.arctan(r) + np.arcsinh(x) + np.trunc(r) + math.copysign(x, r)
        ),
        lambda x, r: max([x, r, 1]) + min(each * each for each in (x, r)) + sorted([x, r, 1])[1] + (x or r),
        lambda x, r: x * r if isinstance(x, float) and math.isfinite(x) and not np.isnan(r) else 0,
        lambda x, r: x * scipy.linalg.expm(np.eye(2))[0, 0] + r * np.linalg.inv(np.array([[2.0, 1], [0, 4]]))[0, 1],
    ],
)
def test_one_state(function):
    model = Model.from_function(function)
    found = evaluate(update_of(model), {"x": POINTS[:, 0], "r": POINTS[:, 1]})[0]
    np.testing.assert_allclose(found, [function(x, r) for x, r, *_ in POINTS.tolist()], rtol=1e-13, atol=1e-15)


def into_zeros(u, p):
    a, b = p
    out = np.zeros(len(u), dtype=float)
    out[0] = 1 - a * u[0] ** 2 + u[1]
    out[1] += b * u[0]
    return out


def into_argument(du, u, p, t):
    du[0], du[1] = 1 - p[0] * u[0] ** 2 + u[1], p[1] * u[0]


def into_last(u, a, b, following):
    following[:] = 1 - a * u[0] ** 2 + u[1], b * u[0]
    return following


def in_place(u, a, b):
    u[:] = 1 - a * u[0] ** 2 + u[1], b * u[0]


def with_a_matrix(u, p):
    A = np.array([[0.0, 1.0], [0.0, 0.0]])
    A[0, 0], A[1, 0] = -p[0] * u[0], p[1]
    return A @ np.asarray(u, float) + np.array([1, 0])


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (into_zeros, True),
        (numba.njit(into_zeros), True),
        (into_argument, True),
        (into_last, False),
        (in_place, False),
        (with_a_matrix, True),
        (lambda params, u: into_zeros(u, params), True),
        (lambda u, rates, unused: into_zeros(u, rates), True),
        (lambda t, u, *args: into_zeros(u, args), True),
        (lambda x, y, rates: into_zeros([x, y], rates), True),
        (lambda x, y, *args: into_zeros([x, y], args), True),
        (lambda *args: into_zeros(args[:2], args[2:]), True),
    ],
)
def test_vectors_and_buffers(function, named):
    model = Model.from_function(function, states=["x", "y"], parameters=["a", "b"] if named else None)
    values = evaluate(update_of(model), {"x": 0.5, "y": 0.25, "a": 2, "b": 3})
    assert (model.states, sorted(model.parameters), values) == (("x", "y"), ["a", "b"], [0.75, 1.5])


def patches(n, r, d):
    new = np.zeros_like(n)
    for i in range(len(n)):
        new[i] = n[i] * math.exp(r * (1 - n[i])) + d * n[i - 1]
        if new[i] > 1.5:
            new[i] = 1.5
    new[new < 0.3] = 0
    new[n > 2] *= 0.5
    return np.maximum(np.array([new[0], new[1], new[2]]), d / 10)


def test_loops_branches_and_masks_over_patches():
    model = Model.from_function(patches, states=["a", "b", "c"])
    found = evaluate(update_of(model), dict(zip("abcrd", POINTS.T, strict=True)))
    np.testing.assert_allclose(np.transpose(found), [patches(row[:3].copy(), *row[3:]) for row in POINTS], rtol=1e-14)


def test_several_vectors():
    vectors = {"r": ["r1", "r2"], "A": [["a", "b"], ["c", "d"]]}
    model = Model.from_function(lambda n, r, A: n * (r - A @ n), states=["x", "y"], parameters=vectors)
    assert model.equations == {"x": "x * (r1 - (a * x + b * y))", "y": "y * (r2 - (c * x + d * y))"}


def test_time_as_an_index_and_a_raise_as_no_value():
    def seasonal(x, t):
        if x < 0:
            raise ValueError("a population cannot be negative")
        return x * SEASONS[t % 3] if t % 2 == 0 else x

    update = update_of(Model.from_function(seasonal, period=6))
    assert evaluate(update, {"x": 2, "t": np.arange(6)})[0].tolist() == [seasonal(2, t) for t in range(6)]
    assert np.isnan(evaluate(update, {"x": -1, "t": 0})[0])


def caught(x):
    try:
        return x.real * 2
    except AttributeError:
        return x


def until_small(x):
    while x > 1:
        x = x / 2
    return x


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (caught, {}, "disagree with it: at x = "),
        (lambda x: x if type(x).__name__ == "float64" else 2 * x, {}, "disagree"),
        (until_small, {}, "length of a loop"),
        (lambda x, k: SEASONS[int(k)] * x, {}, "as a whole number"),
        (lambda n: [1 if each > 1 else each for each in n], {"states": [f"n{i}" for i in range(13)]}, "np.where"),
    ],
)
def test_what_is_refused(function, options, message):
    with pytest.raises(InputError, match=message):
        Model.from_function(function, **options)


def test_parameters_that_come_first_lead_to_states():
    model = Model.from_function(lambda r, x: r * x * (1 - x))
    for use in (mapsweep.Sweep, mapsweep.iterate):
        with pytest.raises(InputError, match="states="):
            use(model, {"r": 2}, {"x": 0.5})


def test_tracing_changes_nothing_outside_the_function():
    before = dict(harvest.__globals__)
    Model.from_function(harvest)
    assert harvest.__globals__ == before and math.exp is exp
