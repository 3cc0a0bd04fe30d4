import math
from random import Random
from xml.etree import ElementTree

import pytest

from mapsweep import Model
from mapsweep.expression.graph import COMPARISONS, apply, number, symbol
from mapsweep.expression.parser import parse
from mapsweep.expression.printing import mathml, text
from mapsweep.expression.remainders import remainder_refusals

LEAVES = [
    *map(number, (2, -1, -0.0, 1e-300, -2.5e22, 0.1 + 0.2, math.pi, -math.pi)),
    *map(symbol, ("x", "e", "μ1", "t")),
]
ARITY = dict.fromkeys(["neg", "exp", "sqrt", "abs"], 1) | dict.fromkeys([*"+-*/%^", "min"], 2)


def random_number(random, depth):
    op = random.choice([*ARITY, "where", None]) if depth > 0 else None
    if op is None:
        return random.choice(LEAVES)
    test = [random_condition(random, depth)] if op == "where" else []
    return apply(op, *test, *(random_number(random, depth - 1) for _ in range(ARITY.get(op, 2))))


def random_condition(random, depth):
    op = random.choice(["and", "or", "not", None]) if depth > 0 else None
    if op is None:
        return apply(random.choice(COMPARISONS), random_number(random, depth - 1), random_number(random, depth - 1))
    return apply(op, *(random_condition(random, depth - 1) for _ in range(1 if op == "not" else 2)))


def test_text_parses_back_and_mathml_is_well_formed():
    for seed in range(1000):
        node = random_number(Random(seed), 4)
        assert parse(text(node), "test") is node
        assert not list(remainder_refusals(text(node), "test"))
        assert ElementTree.fromstring(mathml(node)).tag.endswith("math")


@pytest.mark.parametrize("source", ["a - (b - c) - d", "a^b^c", "(a^b)^c", "-a^2", "(-a)^2", "a / (b * c)", "-(a * b)"])
def test_text_has_only_the_brackets_that_it_needs(source):
    assert text(parse(source, "test")) == source


def test_a_long_sum_prints():
    source = " + ".join(f"x{index}" for index in range(2000))
    assert text(parse(source, "test")) == source


def test_a_model_displays_as_mathematics():
    page = Model({"x1": "where(x1 < 2 * 3, mu / (1 + w), 0)"}, {"w": "(x1 / K)^2"})._repr_html_()
    first, second = ("".join(line.itertext()) for line in ElementTree.fromstring(page))
    assert (first, second) == ("x1′=where(x1<2·3,μ1+w,0)", "w=(x1K)2")
    assert page.count("<mfrac>") == 2
