"""The flow of a differential equation over one step, as an operation of a graph.

    dy/ds = f(y, s; p),    y(0) = y0(p),    for the fraction s of the step from 0 to 1

A `System` holds f and y0 over symbols of its own: the *rows* y, the fraction s and the *inputs* p. In a graph, the node
flow(system, p0, p1, ...) stands for its solution, and a node such as row(flow, 2) for one of the results at s = 1.
So a flow is a function of its inputs like any other operation, and whatever substitutes in a graph, differentiates it
or compiles it serves flows and maps alike. `runge_kutta` has the method by which a flow is solved.

The results are named by these operations. Each takes the flow and an index.

    row        y(1)
    exponent   with the extended exponent, the power of two by which a row is scaled
    status     a `Status`. Every row is NaN unless it is DONE
    attempts   the number of substeps, with those that were rejected
    swing      the greatest size of a state that has changed sign during the step, and otherwise 0
    low, high  the extremes of an observed expression during the step
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from hashlib import sha256
from itertools import combinations, count, permutations
from math import nan
from typing import NamedTuple
from weakref import WeakKeyDictionary

from mapsweep.expression.arrays import unrolled
from mapsweep.expression.graph import (
    COMPARISONS,
    ZERO,
    Node,
    apply,
    as_number,
    dependents,
    find,
    leaf,
    names,
    number,
    rebuild,
    replaced,
    substitute,
    symbol,
    walk,
)
from mapsweep.expression.operations import KINKED, STEPPED

SYSTEM, FLOW = "system", "flow"
RESULTS = ("row", "exponent", "status", "attempts", "swing", "low", "high")
# The spaces in these names keep them apart from the user's.
FRACTION = symbol("fraction of the step")
TOLERANCE = symbol("tolerance of a substep")  # relative. It is the first input of every flow

_SKETCHED_TIMES = 12  # the least number of times at which `with_feeding` looks at the derivatives


class Status(IntEnum):
    RUNNING = 0
    DONE = 1
    STIFF = 2  # the substeps were spent
    UNDERFLOW = 3  # a minute state fell below the range of doubles, and then began to grow
    OVERFLOW = 4
    UNDEFINED = 5  # the derivatives have no value at the start


def slot(kind: str, index: int = 0) -> Node:
    """One of a system's own symbols, such as its row 2 or its input 0."""
    return symbol(f"{kind} {index}")


@dataclass(frozen=True)
class System:
    """The rows are the n states; then for k observed expressions, k integrals and k more of squares; then tangents."""

    size: int  # n
    derivatives: tuple[Node, ...]  # of each row, by the fraction s
    starts: tuple[Node, ...]  # of each row, over the inputs
    inputs: int  # their number
    has_switches: bool  # whether the derivatives have a kink or a jump
    jumps: tuple[Node, ...]  # the expressions, of s or of a changing state, at certain values of which they jump
    observed: tuple[Node, ...] = ()
    observed_slopes: tuple[Node, ...] = ()  # by s. Their signs show the turns, so ZERO where those are not sought
    # With the extended exponent, row r is a mantissa, and its exponent is number r modulo the number of these.
    exponents: tuple[Node, ...] = ()  # at the start, over the inputs
    slope_exponents: tuple[Node, ...] = ()  # of the derivatives; -infinity for a derivative of zero
    parent: "System | None" = None  # the system to which this one adds the rows of a tangent

    @property
    def rows(self) -> list[Node]:
        return [slot("row", index) for index in range(len(self.derivatives))]

    @property
    def is_polynomial(self) -> bool:
        """In the rows. The forcing may be any function of the time."""
        changing = dependents(self.derivatives, [row.name for row in self.rows])
        return all(node.op in ("+", "-", "*", "neg") for node in changing if node.args)

    @cached_property
    def digest(self) -> str:
        groups = (self.derivatives, self.starts, self.jumps, self.observed, self.observed_slopes, self.exponents)
        place = {node: index for index, node in enumerate(walk(node for group in groups for node in group))}
        listing = [(node.op, node.name, node.value.hex(), [place[arg] for arg in node.args]) for node in place]
        roots = [[place[node] for node in group] for group in groups]
        counts = self.size, self.inputs, self.has_switches, self.parent and self.parent.digest
        return sha256(repr((listing, roots, counts)).encode()).hexdigest()

    @property
    def node(self) -> Node:
        """The leaf that stands for this system in a graph."""
        node = leaf(SYSTEM, self.digest)
        _SYSTEMS[node] = self
        return node

    def flow(self, inputs: Sequence[Node]) -> Node:
        return apply(FLOW, self.node, *inputs)


_SYSTEMS: WeakKeyDictionary[Node, System] = WeakKeyDictionary()


def system_of(flow: Node) -> System:
    return _SYSTEMS[flow.args[0]]


def result(kind: str, flow: Node, index: int = 0) -> Node:
    return apply(kind, flow, number(index))


def index_of(node: Node) -> int:
    """Of one of a flow's results."""
    return int(node.args[1].value)


def jumps_in(roots: Sequence[Node], changing: Sequence[str]) -> list[Node]:
    """For each operation that jumps as these symbols change, the expression whose value decides that."""
    jumps = []
    for node in dependents(roots, changing):
        if node.op in COMPARISONS:
            jumps.append(node.args[0] - node.args[1])
        elif node.op == "%":
            jumps.append(node.args[0] / node.args[1])
        elif node.op in STEPPED:
            jumps.append(node.args[0])
        elif node.op == "/":  # u / abs(u) and abs(u) / u are the sign of u.
            for one, other in permutations(map(_factors, node.args)):
                jumps += [each.args[0] for each in one if each.op == "abs" and each.args[0] in other]
    return [jump for jump in jumps if not set(changing).isdisjoint(names(jump))]


def _factors(node: Node) -> list[Node]:
    factors = [node]
    for each in factors:  # The list grows as it is read.
        if each.op in ("*", "neg"):
            factors += [arg for arg in dict.fromkeys(each.args) if arg not in factors]
    return factors


class Observed(NamedTuple):
    """An expression of the states and of FRACTION, and its derivative by FRACTION along the solution."""

    value: Node
    slope: Node


def flow_of(derivatives: Mapping[str, Node], tolerance: Node, observed: Sequence[Observed] = ()) -> Node:
    """The flow that begins at the states' present values. `derivatives` has each state's derivative by FRACTION.

    For an observed e, further rows integrate e and (e - e(0))^2. The inputs are the states, and the largest parts of
    the derivatives that are constant during the step.
    """
    states, values = list(derivatives), [each.value for each in observed]
    roots = unrolled([*derivatives.values(), *values, *(each.slope for each in observed)])
    changing = dependents(roots, {*states, FRACTION.name})
    inputs = [tolerance, *map(symbol, states)]
    inner = {symbol(state): slot("row", index) for index, state in enumerate(states)}

    def as_input(node: Node) -> Node:
        inputs.append(as_number(node))
        given = slot("input", len(inputs) - 1)
        return given.differs(0) if node.is_condition else given

    def inside(node: Node) -> Node:
        if node not in inner and node not in changing and not node.is_number:
            inner[node] = as_input(node)
        return inner.get(node, node)

    for node in changing:
        if node.args:
            inner[node] = node.with_args([inside(arg) for arg in node.args])
    roots = [inside(root) for root in roots]
    size, integrals = len(states), len(observed)
    firsts = [as_input(each) for each in substitute(values, {FRACTION.name: ZERO})]
    slopes, values = roots[: size + integrals], roots[size : size + integrals]
    slopes += [(value - first) * (value - first) for value, first in zip(values, firsts, strict=True)]
    moving = [FRACTION.name, *(slot("row", index).name for index in range(size) if slopes[index] is not ZERO)]
    jumps = jumps_in(slopes, moving)
    system = System(
        size=size,
        derivatives=tuple(slopes),
        starts=(*(slot("input", 1 + index) for index in range(size)), *[ZERO] * (2 * integrals)),
        inputs=len(inputs),
        has_switches=bool(jumps) or any(node.op in KINKED for node in dependents(slopes, moving)),
        jumps=tuple(jumps),
        observed=tuple(values),
        observed_slopes=tuple(roots[size + integrals :]),
    )
    return system.flow(inputs)


def with_tolerance(roots: Sequence[Node], tolerance: Node) -> list[Node]:
    """The roots with this as the first input of each flow."""
    return rebuild(roots, lambda _, new: apply(FLOW, new.args[0], tolerance, *new.args[2:]) if new.op == FLOW else new)


def with_systems(roots: Sequence[Node], change: Callable[[System], System]) -> list[Node]:
    return rebuild(roots, lambda old, new: change(_SYSTEMS[old]).node if old.op == SYSTEM else new)


def with_tangent(system: System, derivatives: Sequence[Node], starts: Sequence[Node], inputs: int) -> System:
    """The system with these further rows, and so many further inputs."""
    return replace(
        system,
        derivatives=(*system.derivatives, *derivatives),
        starts=(*system.starts, *starts),
        inputs=system.inputs + inputs,
        parent=system,
    )


def merged(roots: Sequence[Node]) -> Sequence[Node]:
    """The roots with one flow in place of a flow and its tangents, so that the states are integrated only once."""
    flows, larger = set(in_order := find(roots, FLOW)), dict[Node, Node]()
    for flow in sorted(in_order, key=lambda each: len(system_of(each).derivatives)):
        for system in _ancestors(system_of(flow)):
            if (smaller := system.flow(flow.args[1 : 1 + system.inputs])) in flows:
                larger[smaller] = flow
    if larger:
        return merged(replaced(roots, larger))
    for first, second in combinations(in_order, 2):
        if joined := _joined(first, second):
            return merged(replaced(roots, joined))
    return roots


def _joined(first: Node, second: Node) -> dict[Node, Node]:
    """If two flows add tangents to the same flow: what replaces them, once the second's rows follow the first's."""
    one, other, parent = system_of(first), system_of(second), system_of(second).parent
    if not parent or parent not in _ancestors(one) or first in walk([second]):
        return {}
    if first.args[1 : 1 + parent.inputs] != second.args[1 : 1 + parent.inputs]:
        return {}
    shared = len(parent.derivatives)
    new_rows = dict(zip(range(shared, len(other.derivatives)), count(len(one.derivatives))))
    new_inputs = dict(zip(range(parent.inputs, other.inputs), count(one.inputs)))
    renamed = {slot("row", old).name: slot("row", new) for old, new in new_rows.items()}
    renamed |= {slot("input", old).name: slot("input", new) for old, new in new_inputs.items()}
    derivatives, starts = (substitute(each[shared:], renamed) for each in (other.derivatives, other.starts))
    both = with_tangent(one, derivatives, starts, len(new_inputs)).flow(
        [*first.args[1:], *second.args[1 + parent.inputs :]]
    )
    moved = {result("row", second, old): result("row", both, new) for old, new in new_rows.items()}
    return moved | {first: both, second: both}


def _ancestors(system: System) -> list[System]:
    """The systems whose rows are the first of this one's."""
    return [system.parent, *_ancestors(system.parent)] if system.parent else []


def _with_stand_in(roots: Sequence[Node], rows_of: Callable[[System, dict[str, Node]], list[Node]]) -> list[Node]:
    """The roots with no flow in them. `rows_of` gives graphs for a system's last rows, from those of its inputs."""
    rows: dict[Node, list[Node]] = {}

    def change(old: Node, new: Node) -> Node:
        if old.op == FLOW:
            inputs = {slot("input", index).name: node for index, node in enumerate(new.args[1:])}
            rows[old] = rows_of(system_of(old), inputs)
        elif old.op in RESULTS:
            return rows[old.args[0]][index_of(old)] if old.op == "row" else number(nan)
        return new

    return rebuild(roots, change)


def _slopes_at(system: System, inputs: dict[str, Node], rows: Sequence[Node], fraction: float) -> list[Node]:
    values = {row.name: value for row, value in zip(system.rows, rows, strict=True)}
    return substitute(system.derivatives, inputs | values | {FRACTION.name: number(fraction)})


def with_euler_step(roots: Sequence[Node]) -> list[Node]:
    """With y + f(y) in place of each flow. That has a kink, or no value, where the derivatives have."""

    def rows_of(system: System, inputs: dict[str, Node]) -> list[Node]:
        rows = substitute(system.starts, inputs)
        return [row + slope for row, slope in zip(rows, _slopes_at(system, inputs, rows, 0.382), strict=True)]

    return _with_stand_in(roots, rows_of)


def with_feeding(roots: Sequence[Node]) -> list[Node]:
    """With a formula in place of each flow, whose rows are zero where the flow's are, and depend on the same states.

    It is y -> y + tanh |f(y)|, repeated until every state has had the time to act on every other.
    """

    def rows_of(system: System, inputs: dict[str, Node]) -> list[Node]:
        rows, rounds = substitute(system.starts, inputs), max(system.size, _SKETCHED_TIMES)
        for index in range(rounds):
            slopes = _slopes_at(system, inputs, rows, (index + 0.5) / rounds)
            rows = [row + apply("tanh", abs(slope)) for row, slope in zip(rows, slopes, strict=True)]
        return rows

    return _with_stand_in(roots, rows_of)
