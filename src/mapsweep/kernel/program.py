"""A map split into what must be computed at every step and the constants that need not be."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from hashlib import sha256

import numpy as np
from numpy.typing import ArrayLike

from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import CONDITIONS, ZERO, Node, apply, symbol, walk


class Program:
    """The step of a map, over the symbols `x0, x1, ...` for its states and `c0, c1, ...` for its constants.

    A constant is a largest sub-expression without a state. The fixed ones come first, then the seasonal ones, which
    differ by phase. No name or value of the user's parameters is left, so changing them needs no new kernel.
    """

    def __init__(self, update: Sequence[Node], states: Sequence[str], forced: Collection[str]) -> None:
        order = walk(update)
        moving, seasonal = _dependents(order, states), _dependents(order, {*forced, "t"})
        needed = dict.fromkeys([*(arg for node in order if node in moving for arg in node.args), *update])
        hoisted = [node for node in needed if node not in moving and node.op != "number"]
        self.size = len(states)
        self.fixed = [node for node in hoisted if node not in seasonal]
        self.seasonal = [node for node in hoisted if node in seasonal]

        renamed = {symbol(name): symbol(f"x{index}") for index, name in enumerate(states)}
        for index, node in enumerate(self.fixed + self.seasonal):
            constant = symbol(f"c{index}")
            renamed[node] = apply("!=", constant, ZERO) if node.op in CONDITIONS else constant
        for node in order:
            if node in moving and node.args:
                renamed[node] = apply(node.op, *(renamed.get(arg, arg) for arg in node.args))
        self.step = tuple(renamed.get(node, node) for node in update)

    @cached_property
    def operations(self) -> int:
        return len(walk(self.step))

    @cached_property
    def digest(self) -> str:
        """Equal for two programs when they compile to the same code."""
        position = {node: index for index, node in enumerate(walk(self.step))}
        listing = [(node.op, node.name, node.value.hex(), [position[arg] for arg in node.args]) for node in position]
        shape = ([position[node] for node in self.step], len(self.fixed), len(self.seasonal))
        return sha256(repr((listing, shape)).encode()).hexdigest()

    def rows(self, period: int) -> int:
        return len(self.fixed) + period * len(self.seasonal)

    def constants(self, values: Mapping[str, ArrayLike], period: int, count: int) -> Floats:
        """The table that kernels read: a column a set, and a row for each fixed constant, then for each phase's.

        A value broadcasts to (sets,), or to (period, sets) when it is forced.
        """
        table = np.empty((self.rows(period), count))
        results = evaluate(self.fixed + self.seasonal, values)
        for row, result in enumerate(results):
            table[row if row < len(self.fixed) else slice(row, None, len(self.seasonal))] = result
        return table


@lru_cache(maxsize=256)
def program_of(update: tuple[Node, ...], states: tuple[str, ...], forced: frozenset[str]) -> Program:
    return Program(update, states, forced)


def _dependents(order: Sequence[Node], symbols: Collection[str]) -> set[Node]:
    found: set[Node] = set()
    for node in order:
        if node.name in symbols or not found.isdisjoint(node.args):
            found.add(node)
    return found
