"""Following a hint must give the model that was meant."""

import math
import re

import numpy as np
import pytest
from scipy import special

from mapsweep import InputError, Model
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.parser import parse


def message(text):
    with pytest.raises(InputError) as caught:
        Model({"x": text})
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "function", "count"),
    [
        ("pow", np.power, 2),
        ("mod", np.mod, 2),
        ("fmod", math.fmod, 2),
        ("cbrt", np.cbrt, 1),
        ("exp2", np.exp2, 1),
        ("expit", special.expit, 1),
        ("logit", special.logit, 1),
    ],
)
def test_the_formula_for_a_function_can_be_pasted_in_its_place(name, function, count):
    call = f"{name}({', '.join(['b - x', '2 * a'][:count])})"
    formula = re.search(r"which here is (.*) \(column", message(f"3 / {call}^2"))[1]
    for x in np.random.default_rng(0).uniform(0, 1.7, 20):
        with np.errstate(invalid="ignore"):
            expected = 3 / function(*[0.9 - x, 0.5][:count]) ** 2
        found = evaluate([parse(f"3 / {formula}^2", "here")], {"x": x, "a": 0.25, "b": 0.9})[0]
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("text", ["x % 2π", "x^-2y", "a / (1 + x)(1 - x)", "a / exp(x)y", "e^r(1 - x)", "a / b(1 + x)"])
def test_a_product_under_a_tighter_operator_is_told_to_have_brackets(text):
    assert "put brackets round" in message(text)


@pytest.mark.parametrize("text", ["2x", "a / b + 2x", "a * (1 / x)(1 - x)", "a^2 - r(1 - x)"])
def test_other_products_are_not(text):
    assert "brackets" not in message(text)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("c - x(n)^2", "write x or x(t)"),
        ("r * x[k] * (1 - x[k])", "write x or x(t)"),
        ("r * x(n-1)", "An equation gives x(t+1)"),
        ("r * y[k - 1]", "call it t"),
        ("a * Cos[x]", "round brackets: write cos("),
        ("If[x > 0, x, 0]", "write where("),
        ("r[1 - x / K]", "write r*(...)"),
        ("growth(x)", "write growth alone"),
        ("x(1)", "write x[1]"),
        ("LOG(x)", "log10"),
        ("cosec(x)", "the functions are"),
        ("x + w mod 1", "(x + w) % ("),
        ("a * x %% 1", "R takes %% before *"),
        ("np.random.negative_binomial(x, p)", "size * (1 - p) / p"),
    ],
)
def test_other_notations(text, advice):
    assert advice in message(text)
