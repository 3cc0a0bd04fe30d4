"""The values of a continuous noise at which the comparisons in a switch change from true to false."""

from collections.abc import Collection, Sequence

from mapsweep.expression.graph import COMPARISONS, Node, apply, dependents, names, walk
from mapsweep.expression.parser import formula

# The solutions of op(x, a) = y, and of op(a, x) = y. One too many does no harm.
_FOR_FIRST = {
    "+": ["y - a"],
    "-": ["y + a"],
    "*": ["y / a"],
    "/": ["y * a"],
    "^": ["y^(1 / a)", "-abs(y)^(1 / a)"],
    "min": ["y"],
    "max": ["y"],
    "neg": ["-y"],
    "abs": ["y", "-y"],
    "exp": ["log(y)"],
    "log": ["exp(y)"],
    "sqrt": ["y * y"],
}
_FOR_SECOND = _FOR_FIRST | {"-": ["a - y"], "/": ["a / y"], "^": ["log(y) / log(a)"]}


def crossings(switch: Node, noise: Node, barred: Collection[str]) -> list[Node]:
    """In ascending order. A comparison counts if it has the noise once, and none of the `barred` names."""
    noisy, found = dependents([switch], [noise.name]), []
    for node in walk([switch]):
        if node.op in COMPARISONS and node in noisy and set(names(node)).isdisjoint(barred):
            side, level = node.args if node.args[0] in noisy else node.args[::-1]
            if level not in noisy:
                found += _solutions(side, [level], noise, noisy)
    return _ascending([formula("where(x == x, x, 0)", x=each) for each in dict.fromkeys(found)])


def _solutions(side: Node, levels: list[Node], noise: Node, noisy: Collection[Node]) -> list[Node]:
    """The values of the noise that make `side` equal to any of the levels, by undoing one operation at a time."""
    while side is not noise:
        places = [place for place, arg in enumerate(side.args) if arg in noisy]
        if len(places) != 1 or side.op not in _FOR_FIRST:
            return []
        inverses, other = (_FOR_FIRST, side.args[-1]) if places == [0] else (_FOR_SECOND, side.args[0])
        levels = [formula(text, y=level, a=other) for level in levels for text in inverses[side.op]]
        side = side.args[places[0]]
    return levels


def _ascending(nodes: Sequence[Node]) -> list[Node]:
    """An insertion sort by min and max, since the order may differ from set to set."""
    done: list[Node] = []
    for node in nodes:
        for place, held in enumerate(done):
            done[place], node = apply("min", held, node), apply("max", held, node)
        done.append(node)
    return done
