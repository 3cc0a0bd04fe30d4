"""One step of a model, x -> F(x; c), and all that the rest of mapsweep may ask about it.

Only `kernel` reads a step's `equations`. Everything else uses the methods. The flow of a differential equation over one
interval is an operation within the equations (`expression.flow`), so such a step has the same methods as a map's.

`advance` and `tangent` say what to compute, and their argument `compute` says how. It gives the values of some graphs
from those of the states, and itself knows the constants. NumPy is one such, and the emitter of vector code is another.
In the other methods `state` is (state, *sets) and `constants` is (constant, *sets), as `Batch.at_phase` gives them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from mapsweep.expression.arrays import lengths
from mapsweep.expression.calculus import differentiate
from mapsweep.expression.evaluate import Floats, Mask, evaluate
from mapsweep.expression.flow import FLOW, index_of, with_euler_step, with_feeding
from mapsweep.expression.graph import Node, find, names, replaced, symbol, walk
from mapsweep.expression.operations import DEFINED_EVERYWHERE
from mapsweep.expression.range_errors import overflowed
from mapsweep.expression.structure import is_linear

T = TypeVar("T")
Compute = Callable[[Sequence[Node], Mapping[str, T]], list[T]]


def numbered(letter: str, rows: Sequence[T]) -> dict[str, T]:
    """The rows as the values of the symbols x0, x1, ..., for the letter x."""
    return {f"{letter}{index}": row for index, row in enumerate(rows)}


@dataclass(frozen=True, eq=False)
class Step:
    equations: tuple[Node, ...]  # each state's next value, over the symbols x0, x1, ... and c0, c1, ...

    @property
    def states(self) -> list[Node]:
        return [symbol(f"x{index}") for index in range(len(self.equations))]

    def advance(self, compute: Compute[T], state: Sequence[T]) -> list[T]:
        """F(x)."""
        return compute(self.equations, numbered("x", state))

    def tangent(
        self, compute: Compute[T], state: Sequence[T], *vectors: Sequence[T], one_sided: bool = False
    ) -> tuple[list[T], list[T]]:
        """F(x), and the rows of DF(x) v for one v after another. A shorter v is for the first states.

        `differentiate` explains `one_sided`.
        """
        roots, values = list(self.equations), numbered("x", state)
        for index, vector in enumerate(vectors):
            given = numbered(f"v{index} ", vector)
            direction = numbered("x", [symbol(name) for name in given])
            roots += differentiate(self.equations[: len(vector)], direction, one_sided=one_sided)
            values |= given
        rows = compute(roots, values)
        return rows[: len(state)], rows[len(state) :]

    def evaluate(self, state: Floats, constants: Floats) -> Floats:
        """F(x) by NumPy, in doubles, as (state, *sets). The sets' axes of the two arguments broadcast."""
        return np.array(_values(self.equations, state, constants))

    @cached_property
    def is_linear(self) -> bool:
        return is_linear(self.equations, set(names(*self.states)))

    @cached_property
    def flow(self) -> Node | None:
        """None for a map."""
        return next(iter(find(self.equations, FLOW)), None)

    @cached_property
    def pulse(self) -> "Step":
        """What follows the flow. Its states are those of this step, and then the rows that the flow reached."""
        reached = {node: symbol(f"x{len(self.equations) + index_of(node)}") for node in find(self.equations, "row")}
        return Step(tuple(replaced(self.equations, reached)))

    @cached_property
    def by_euler(self) -> "Step":
        """With a single Euler step in place of the flow. It conserves any weighted sum that the derivatives do."""
        return Step(tuple(with_euler_step(self.equations)))

    @cached_property
    def feeding(self) -> "Step":
        """A step with no flow to solve, in which the same states act on each other, and the same states stay zero."""
        return Step(tuple(with_feeding(self.equations))) if self.flow else self

    @property
    def acts_on(self) -> Mask:
        """True at [i, j] if state i appears in the next value of state j."""
        uses = [set(names(equation)) for equation in self.feeding.equations]
        return np.array([[state.name in used for used in uses] for state in self.states])

    @cached_property
    def sums(self) -> list[Node]:
        """Every addition and subtraction, other than those within the terms of a dense matrix's row."""
        arrays = lengths(order := walk(self.equations))
        return [node for node in order if node.op in ("+", "-") and node not in arrays]

    def absorbs_a_term(self, state: Floats, constants: Floats) -> Mask:
        """For each set, whether a term that is not zero is wholly lost in the rounding of a sum."""
        terms = _values([term for node in self.sums for term in node.args], state, constants)
        sizes = np.abs(terms).reshape(-1, 2, state.shape[1])
        smaller, larger = sizes.min(axis=1), sizes.max(axis=1)
        return np.asarray(((smaller > 0) & (smaller < np.finfo(float).eps * larger)).any(axis=0))

    def overflows(self, state: Floats, constants: Floats) -> Mask:
        """For sets whose next state is not finite: whether the cause is an overflow, and not a domain error."""
        order = walk(self.equations)
        if all(node.op in DEFINED_EVERYWHERE for node in order if node.args):  # This only saves time.
            return np.broadcast_to(np.isfinite(constants).all(axis=0), state.shape[1:])
        values = dict(zip(order, _values(order, state, constants), strict=True))
        return np.asarray(np.any(overflowed(self.equations, values), axis=0))


def _values(roots: Sequence[Node], state: Floats, constants: Floats) -> list[Floats]:
    """Each has all the axes of the sets, and before them an array has its members' axis."""
    sets = np.broadcast_shapes(state.shape[1:], constants.shape[1:])
    values = evaluate(roots, numbered("x", list(state)) | numbered("c", list(constants)))
    return [np.broadcast_to(value, value.shape[: -len(sets)] + sets) for value in values]
