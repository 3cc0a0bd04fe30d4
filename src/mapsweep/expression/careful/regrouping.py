"""Bring together the terms of a longer sum that cancel at a margin: w * p + 1 - p becomes (1 - p) + w * p.

As written, a minute w * p is lost in the 1 before p is taken away.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from mapsweep.expression.careful.cancellation import trial_values, vanishes
from mapsweep.expression.careful.margins import Margin, on_boundary
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import ONE, Node, apply, rebuild, walk

Term = tuple[int, Node]  # with its sign

_MOST_TERMS = 12


def regrouped(update: Sequence[Node], margins: Sequence[Margin]) -> tuple[Node, ...]:
    for margin in margins:
        sums = {node: terms for node, terms in _terms(update).items() if len(terms) > 2}
        parts = [*margin.members, *(part for terms in sums.values() for _, part in terms)]
        there = evaluate(on_boundary(parts, margin), trial_values([*update, *margin.members]))
        value = dict(zip(parts, np.broadcast_arrays(*there), strict=True))
        groups = {node: group for node, terms in sums.items() if (group := _cancelling(terms, margin, value))}
        update = _with_groups_first(update, sums, groups)
    return tuple(update)


def _terms(roots: Sequence[Node]) -> dict[Node, list[Term]]:
    terms: dict[Node, list[Term]] = {}
    for node in walk(roots):
        if node.op in ("+", "-"):
            left, right = (terms.get(arg, [(1, arg)]) for arg in node.args)
            if len(left) + len(right) <= _MOST_TERMS:
                terms[node] = left + [(sign if node.op == "+" else -sign, part) for sign, part in right]
    return terms


def _cancelling(terms: list[Term], margin: Margin, value: dict[Node, np.ndarray]) -> list[Term]:
    """Some of the terms, but not all, whose sum is zero on the boundary."""
    spelling = tuple(term for term in terms if term[1] in (ONE, *margin.members))
    for group in (spelling, *combinations(terms, 2)):
        if 1 < len(group) < len(terms):
            signed = [sign * value[part] for sign, part in group]
            if vanishes(np.sum(signed, axis=0), signed[0]):
                return sorted(group, key=lambda term: -term[0])
    return []


def _with_groups_first(
    roots: Sequence[Node], sums: dict[Node, list[Term]], groups: dict[Node, list[Term]]
) -> list[Node]:
    current: dict[Node, Node] = {}

    def add(total: Node, term: Term) -> Node:
        return apply("+" if term[0] > 0 else "-", total, current[term[1]])

    def change(old: Node, new: Node) -> Node:
        if old in groups:
            (sign, first), *others = groups[old] + list((Counter(sums[old]) - Counter(groups[old])).elements())
            new = reduce(add, others, current[first] if sign > 0 else apply("neg", current[first]))
        current[old] = new
        return new

    return rebuild(roots, change)
