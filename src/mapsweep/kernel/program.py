"""A map split into what must be computed at every step and the constants that need not be."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mapsweep.expression.arrays import lengths, symbols
from mapsweep.expression.draws import STREAMS, VARIATES
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.flow import FLOW, SYSTEM, system_of
from mapsweep.expression.graph import ELAPSED, Node, dependents, find, symbol, walk
from mapsweep.expression.runge_kutta import STAGES
from mapsweep.kernel.arithmetic import DOUBLES, EXTENDED, Arithmetic
from mapsweep.kernel.step import Step

DATUM = "datum"  # a leaf for a column of observed data, which is the same for all sets. Its name is the column's index
STEPS_A_DRAW = 4  # each variate is drawn for this many steps at once
_USUAL_SUBSTEPS = 64
_MOST_TANGENT_ROWS = 25  # of one flow
_OPERATIONS_OF_A_STREAM = 200  # the rough cost of the draw that reads a stream


@dataclass(frozen=True, eq=False)
class Program:
    """The step of a map, over the symbols `x0, x1, ...` for its states and `c0, c1, ...` for its constants.

    A constant is a largest sub-expression without a state or a draw. The fixed ones come first, then the seasonal
    ones, which differ by phase. No name or value of the user's parameters is left, so changing them needs no new
    kernel. A constant array has a row for each member, and is listed once for each.
    """

    step: Step
    fixed: tuple[Node, ...]
    seasonal: tuple[Node, ...]
    arithmetic: Arithmetic = DOUBLES
    fallback: "Fallback | None" = None
    # For a program with the extended exponent: the same equations in doubles, if only underflow sets the two apart.
    in_doubles: "Program | None" = None
    is_smooth: bool = True  # whether the derivative at zero tells how a minute population grows
    has_switches: bool = False  # whether the equations have a kink or a jump anywhere
    observed: tuple[Node, ...] = ()  # further expressions of the state, which may also use ELAPSED or data

    @property
    def size(self) -> int:
        return len(self.step.equations)

    @cached_property
    def moduli(self) -> dict[int, Node]:
        """The length of the circle of each angle: a state whose equation ends in % m, for a fixed m."""
        fixed = {f"c{index}" for index in range(len(self.fixed))}
        return {
            index: node.args[1]
            for index, node in enumerate(self.step.equations)
            if node.op == "%" and (node.args[1].is_number or node.args[1].name in fixed)
        }

    @cached_property
    def operations(self) -> int:
        """A rough measure of the time that one step takes."""
        length = lengths(order := walk(self.step.equations))
        count = sum(length.get(node, 1) for node in order)
        for flow in find(order, FLOW):
            count += _USUAL_SUBSTEPS * STAGES * 2 * len(walk(system_of(flow).derivatives))  # with its probe
        return count * self.arithmetic.cost + _OPERATIONS_OF_A_STREAM * len(self.streams)

    @property
    def is_costly(self) -> bool:
        """Whether one step of a set takes longer than its share of the Python between two loops, as a flow's does."""
        return self.step.flow is not None

    @property
    def columns_at_once(self) -> int:
        """How many columns of a Jacobian a loop takes through one step together. It divides their number.

        Columns that go together through a flow share the work of solving it, but each adds to the code.
        """
        most = max(_MOST_TANGENT_ROWS // self.size, 1) if self.step.flow else 1
        return max(count for count in range(1, most + 1) if not self.size % count)

    @cached_property
    def variates(self) -> list[Node]:
        return find(self.step.equations, *VARIATES)

    @cached_property
    def streams(self) -> list[Node]:
        """The streams of random numbers that its draws read, other than the plain `variates`."""
        return find(self.step.equations, "stream")

    @cached_property
    def has_totals(self) -> bool:
        return bool(find(self.step.equations, "total"))

    @cached_property
    def digest(self) -> str:
        """Equal for two programs when they compile to the same code."""
        roots = [*self.step.equations, *self.observed]
        position = {node: index for index, node in enumerate(walk(roots))}
        listing = [(node.op, node.name, node.value.hex(), [position[arg] for arg in node.args]) for node in position]
        shape = [position[root] for root in roots], self.size, len(self.fixed), len(self.seasonal), self.arithmetic
        return sha256(repr((listing, shape)).encode()).hexdigest()

    @cached_property
    def with_extended_exponent(self) -> "Program":
        return self.fallback.program if self.fallback else replace(self, arithmetic=EXTENDED)

    def with_states(self, more: Sequence[Node]) -> "Program":
        """With further states that take note of the orbit, and have these next values."""
        return replace(self, step=Step((*self.step.equations, *more)), fallback=None, in_doubles=None)

    def rows(self, period: int) -> int:
        return len(self.fixed) + period * len(self.seasonal)

    def constants(self, values: Mapping[str, ArrayLike], period: int, count: int) -> Floats:
        """The table that kernels read: a column a set, and a row for each fixed constant, then for each phase's.

        A value broadcasts to (sets,), or to (period, sets) when it is forced.
        """
        table = np.empty((self.rows(period), count))
        fixed = table[: len(self.fixed)]
        seasonal = table[len(fixed) :].reshape(period, len(self.seasonal), count).swapaxes(0, 1)
        row, length_of = 0, self._lengths
        for length, result in zip(length_of.values(), evaluate(length_of, values), strict=True):
            # These rows are (member, set) or (member, phase, set). An array's value gains any axes that it lacks.
            rows = fixed[row : row + length] if row < len(fixed) else seasonal[row - len(fixed) :][:length]
            rows[:] = result if length == 1 else result.reshape(length, *(1, 1, *result.shape[1:])[1 - rows.ndim :])
            row += length
        return table

    @cached_property
    def _lengths(self) -> Counter[Node]:
        return Counter(self.fixed + self.seasonal)


class Fallback(NamedTuple):
    """For the sets whose orbits doubles cannot follow."""

    program: Program  # with the extended exponent, and a state for each margin after the map's own
    without_margins: Program  # the same but quicker, for an orbit that does not near any margin
    margins: tuple[tuple[int, ...], ...]  # each is 1 less the sum of these states
    alarms: tuple[Node, ...]  # conditions under which the first program's differences lose their digits
    always_possible: bool  # whether an orbit may need it though its end shows no sign of that


def programs_of(forms: Sequence[Sequence[Node]], states: Sequence[str], forced: Collection[str]) -> list[Program]:
    """A program for each form of a map's next values. They all read one table of constants."""
    roots = [root for form in forms for root in form]
    order = walk(roots)
    # The moving nodes must be computed at every step. The constants are the other nodes that those use directly.
    moving = dependents(
        roots, {*states, ELAPSED.name, *(node.name for node in order if node.op in (*STREAMS, DATUM, SYSTEM))}
    )
    by_phase = dependents(roots, {*forced, "t"})
    needed = dict.fromkeys([*(arg for node in moving for arg in node.args), *roots])
    # Numbers are part of the code, unless they are members of an array.
    in_arrays = {arg for node in moving if node.op == "array" for arg in node.args}
    constants = [node for node in needed if node not in moving and (not node.is_number or node in in_arrays)]

    renamed = {symbol(name): symbol(f"x{index}") for index, name in enumerate(states)}
    length, rows = lengths(order), list[Node]()
    for node in sorted(constants, key=by_phase.__contains__):  # The fixed ones come first.
        constant = symbols("c", len(rows), length[node]) if node in length else symbol(f"c{len(rows)}")
        renamed[node] = constant.differs(0) if node.is_condition else constant
        rows += [node] * length.get(node, 1)

    def in_step(node: Node) -> Node:
        return node if node.is_number else renamed.get(node, node)

    for node in moving:
        if node.args:
            renamed[node] = node.with_args([renamed.get(a, a) if node.op == "array" else in_step(a) for a in node.args])
    fixed, seasonal = tuple(n for n in rows if n not in by_phase), tuple(n for n in rows if n in by_phase)
    return [Program(Step(tuple(map(in_step, form))), fixed, seasonal) for form in forms]
