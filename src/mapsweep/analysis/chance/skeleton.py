"""The deterministic skeleton of a random map: every noise and draw at its mean.

The mean of a discrete variable may be none of its values, so a *switch* that tests it, such as where(bad == 0, a, b)
or floor(z), would take one branch for ever. Each such switch is replaced by its own mean, P(bad = 0) a + P(bad != 0) b.
A continuous noise that is compared, as in where(u < p, a, b), counts as discrete, with a value on each side of p.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

from mapsweep.analysis.chance.crossings import crossings
from mapsweep.analysis.problem import Problem
from mapsweep.expression.arrays import unrolled
from mapsweep.expression.draws import at_means, streams_in
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.functions import DRAWS
from mapsweep.expression.graph import (
    COMPARISONS,
    ONE,
    Node,
    apply,
    dependents,
    expand,
    names,
    number,
    reached,
    replaced,
    substitute,
    sum_of,
    symbol,
    walk,
)
from mapsweep.expression.parser import formula
from mapsweep.model.model import scalars_of, skeleton_of, update_of, with_update
from mapsweep.model.noise import Continuous, Discrete

Law = list[tuple[Node, Node]]  # each value, with its probability

_STEPPED = ("floor", "ceil", "round", "sign", "%")
_MOST_COMBINATIONS = 1024  # of the values of the variables that one switch tests
_MOST_COUNTS = 32  # the greatest number that a draw may be compared with, for its values to be listed


class _Variables(NamedTuple):
    """What a switch may test."""

    laws: dict[Node, Law]  # of the discrete noises and the draws
    continuous: Mapping[Node, Continuous]
    definitions: Mapping[str, Node]  # of the parameters that are expressions of noises


def skeleton(written: Problem) -> Problem:
    """From a problem that has the model and the parameters as the user wrote them, and each noise at its mean."""
    if not written.is_random:
        return replace(written, model=skeleton_of(written.model))
    model, parameters = written.model, written.parameters
    laws = {
        symbol(name): list(zip(noise.values, noise.shares, strict=True))
        for name, noise in written.noises.items()
        if isinstance(noise, Discrete)
    }
    random = {name: parameters[name] for name in random_parameters(written)}
    # A continuous noise whose own arguments are random has no law in closed form, and stays at its mean.
    continuous = {
        symbol(name): noise
        for name, noise in written.noises.items()
        if isinstance(noise, Continuous) and random.keys().isdisjoint(names(noise.step.value))
    }
    following = {name: node for name, node in random.items() if symbol(name) not in laws | continuous}
    variables = _Variables(laws, continuous, expand(following, "parameters"))
    update: Sequence[Node] = update_of(skeleton_of(with_update(model, scalars_of(model).drawn)))
    variables.laws.update(_laws_of_draws(update, model.states))
    update = _with_mean_switches(update, variables, model.states)
    means = dict(zip(random, _with_mean_switches(list(random.values()), variables, ()), strict=True))
    return replace(
        written, model=with_update(model, at_means(update)), parameters={**parameters, **means}, written=written
    )


def random_parameters(problem: Problem) -> list[str]:
    """The noises, and the parameters that are expressions of them."""
    parameters, found = (problem.written or problem).parameters, dict.fromkeys(problem.noises)
    for name in reached(parameters, *map(symbol, parameters)) if found else ():
        if name in parameters and not found.keys().isdisjoint(names(parameters[name])):
            found[name] = None
    return list(found)


def _with_mean_switches(roots: Sequence[Node], variables: _Variables, states: Sequence[str]) -> Sequence[Node]:
    moving, order = dependents(roots, states), walk(roots)
    # A step function of the state, such as the modulus of an angle, is part of the map and no test of a noise.
    tests = {node: node.args for node in order if node.op in _STEPPED and node not in moving}
    tests |= {node: node.args[:1] for node in order if node.op == "where"}
    means = {}
    for switch, test in tests.items():
        under = walk(substitute(test, variables.definitions))
        own = {node: variables.laws[node] for node in under if node in variables.laws}
        if not (own := own or _laws_of_continuous(switch, under, variables, states)):
            continue
        if any(node.op == "array" for node in under):  # Written out, each term of a dense sum tests its own noise.
            return _with_mean_switches(unrolled(roots), variables, states)
        if math.prod(map(len, own.values())) <= _MOST_COMBINATIONS:
            following = {name: node for name, node in variables.definitions.items() if own.keys() & walk([node])}
            means[switch] = _mean(substitute([switch], following)[0], own)
    # The branches of a switch may hold switches on other variables.
    return _with_mean_switches(replaced(roots, means), variables, states) if means else roots


def _laws_of_continuous(
    switch: Node, tested: Sequence[Node], variables: _Variables, states: Sequence[str]
) -> dict[Node, Law]:
    """Of the continuous noises among the tested nodes. Each has its mean within each interval between its crossings.

    A comparison with the state, such as a random ceiling, is part of the map. But a uniform noise that the branches do
    not use only decides whether an event happens, as in where(u < N / K, a, b).
    """
    laws = {}
    for node in (node for node in tested if node in variables.continuous):
        noise, (whole,) = variables.continuous[node], substitute([switch], variables.definitions)
        barred = [each.name for each in (*variables.laws, *variables.continuous) if each is not node]
        if noise.kind != "uniform" or node in walk(whole.args[1:]):
            barred += states
        if crossings(whole.args[0], node, barred):
            laws[node] = noise.parts(crossings(whole, node, barred))
    return laws


def _mean(switch: Node, laws: Mapping[Node, Law]) -> Node:
    """Over all combinations of the values of these independent variables. Equal outcomes share one term."""
    chances: dict[Node, list[Node]] = defaultdict(list)
    for combination in product(*laws.values()):
        values, probabilities = zip(*combination, strict=True)
        (outcome,) = replaced([switch], dict(zip(laws, values, strict=True)))
        while outcome.op == "where" and not names(outcome.args[0]) and not streams_in(outcome.args[:1]):
            (holds,) = evaluate(outcome.args[:1], {})
            outcome = outcome.args[1] if holds else outcome.args[2]
        chances[outcome].append(reduce(partial(apply, "*"), probabilities))
    return sum_of(apply("*", sum_of(each), outcome) for outcome, each in chances.items())


def _laws_of_draws(update: Sequence[Node], states: Sequence[str]) -> dict[Node, Law]:
    """Of the draws that do not depend on the state and are compared, as in binomial(1, p) == 1.

    A draw that depends on the state counts individuals, for which the skeleton is the limit of a large population.
    """
    moving = dependents(update, states)
    greatest: dict[Node, float] = {}
    for comparison in (node for node in walk(update) if node.op in COMPARISONS):
        for draw, other in (comparison.args, comparison.args[::-1]):
            if draw.op in DRAWS and draw not in moving:
                bound = other.value if other.op == "number" else _MOST_COUNTS
                greatest[draw] = max(greatest.get(draw, 0), bound)
    return {draw: _law_of(draw, int(last)) for draw, last in greatest.items() if last <= _MOST_COUNTS}


def _law_of(draw: Node, last: int) -> Law:
    """The counts from 0 to `last`, and one more value for all the rest, which is their mean."""
    first, second = at_means(draw.args[:2])
    law = [(number(k), _probability(draw.op, first, second, k)) for k in range(last + 1)]
    rest = apply("-", ONE, sum_of(chance for _, chance in law))
    remainder = apply("-", at_means([draw])[0], sum_of(apply("*", *pair) for pair in law))
    text = "max(where(rest > 1e-12, remainder / rest, 0), least)"
    return [*law, (formula(text, rest=rest, remainder=remainder, least=number(last + 1)), rest)]


def _probability(kind: str, first: Node, second: Node, count: int) -> Node:
    """That a draw with these arguments gives this count. A Poisson draw has only the first."""
    k, below = number(count), [number(j) for j in range(count)]

    def over_factorial(head: Node, factors: Iterable[Node]) -> Node:
        return apply("/", reduce(partial(apply, "*"), factors, head), number(math.factorial(count)))

    def binomial(n: Node) -> Node:
        head = formula("p^k * (1 - p)^max(n - k, 0)", n=n, p=second, k=k)
        return over_factorial(head, (apply("-", n, j) for j in below))

    if kind == "poisson":
        return over_factorial(formula("exp(-m) * m^k", m=first, k=k), ())
    if kind == "negative_binomial":
        head = formula("(size / (m + size))^size * (m / (m + size))^k", m=first, size=second, k=k)
        return over_factorial(head, (apply("+", second, j) for j in below))
    down, up = binomial(apply("floor", first)), binomial(apply("ceil", first))
    return formula("down + (n - floor(n)) * (up - down)", n=first, down=down, up=up)
