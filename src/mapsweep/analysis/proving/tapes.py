"""From the user's graph to a *tape*: a list of the primitive operations of `intervals`, which `affine` interprets.

Every step here is an identity of real numbers, and none widens the domain: where the user's expression is undefined,
some operation of the tape is undefined too. Nothing is computed in floating point, except as an interval.

A state that is positive in the box, and that the map keeps positive, has its logarithm as its coordinate. Products are
then sums, which affine arithmetic follows exactly, and a state of e^-5000 is an ordinary number.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.proving import intervals
from mapsweep.expression.arrays import unrolled
from mapsweep.expression.calculus import simplified
from mapsweep.expression.evaluate import Floats, numpy_function
from mapsweep.expression.graph import ONE, ZERO, Node, apply, dependents, find, interpret, symbol, walk
from mapsweep.expression.operations import OPERATIONS
from mapsweep.expression.parser import formula

_PRIMITIVES = {
    "+": intervals.ADD,
    "-": intervals.SUBTRACT,
    "*": intervals.MULTIPLY,
    "/": intervals.DIVIDE,
    "^": intervals.POWER,
    "min": intervals.MINIMUM,
    "max": intervals.MAXIMUM,
    "<": intervals.LESS,
    "where": intervals.SELECT,
    "floor": intervals.FLOOR,
    "exp": intervals.EXP,
    "log": intervals.LOG,
    "log sum": intervals.LOG_SUM,
    "log saturation": intervals.LOG_SATURATION,
    "sqrt": intervals.SQRT,
    "reciprocal": intervals.RECIPROCAL,
    "square": intervals.SQUARE,
    "sin": intervals.SIN,
    "atan": intervals.ATAN,
}
# The other operations, in terms of primitives. One that is in neither table has no enclosure.
_IDENTITIES = {
    "neg": "0 - a",
    "abs": "max(max(a, 0 - a), 0)",
    "expm1": "0 - (1 - exp(a))",
    "log1p": "log(1 + a)",
    "log2": "log(a) / log(2)",
    "log10": "log(a) / log(10)",
    "cos": "sin(a + pi / 2)",
    "tan": "sin(a) / sin(a + pi / 2)",
    "asin": "2 * atan(a / (1 + sqrt((1 - a) * (1 + a))))",
    "acos": "pi / 2 - 2 * atan(a / (1 + sqrt((1 - a) * (1 + a))))",
    "sinh": "(exp(a) - exp(0 - a)) / 2",
    "cosh": "(exp(a) + exp(0 - a)) / 2",
    "tanh": "(1 - exp(-2 * a)) / (1 + exp(-2 * a))",
    "ceil": "0 - floor(0 - a)",
    "round": "where(floor(a + 0.5) < a + 0.5, floor(a + 0.5), 2 * floor(a / 2 + 0.5))",  # A tie goes to the even side.
    "sign": "where(0 < a, 1, where(a < 0, -1, 0))",
    "%": "a - b * floor(a / b)",
    ">": "b < a",
    "<=": "where(b < a, 0, 1)",
    ">=": "where(a < b, 0, 1)",
    "==": "where(a < b, 0, where(b < a, 0, 1))",
    "!=": "where(a < b, 1, where(b < a, 1, 0))",
    "and": "min(a, b)",
    "or": "max(a, b)",
    "not": "1 - a",
}
_NO_ENCLOSURE = ZERO / ZERO
UNKNOWN = 2  # as a sign, beside -1, 0 and 1


class Tape(NamedTuple):
    """The registers are the states, then the constants, and then the result of each instruction."""

    code: NDArray[np.int64]  # (instruction, 5): the primitive, its three arguments' registers, and its new generator
    outputs: NDArray[np.int64]  # registers: each state's next value, and then any others
    constants: tuple[Node, ...]


def written_out(roots: Sequence[Node]) -> list[Node]:
    """With a node for each term of a long sum. An array of numbers has lost its decimals, and so has no enclosure."""
    return [_NO_ENCLOSURE] * len(roots) if find(roots, "numbers") else unrolled(roots)


def jacobian(update: Sequence[Node], states: Sequence[str]) -> list[Node]:
    """The true derivatives, row after row. Where a slope is infinite, its formula is undefined."""

    def column(state: str) -> list[Node]:
        def rate(node: Node, rates: list[Node]) -> Node:
            if node.is_condition or all(each is ZERO for each in rates):
                return ONE if node is symbol(state) else ZERO
            if node.op == "where":
                return node.with_args([node.args[0], *rates[1:]])
            if node.op not in OPERATIONS or not (text := OPERATIONS[node.op].derivative):
                return _NO_ENCLOSURE
            return formula(text, simplified, a=node.args[0], b=node.args[-1], f=node, da=rates[0], db=rates[-1])

        return interpret(update, rate)

    return [entry for row in zip(*map(column, states), strict=True) for entry in row]


def in_primitives(roots: Sequence[Node]) -> list[Node]:
    def lowered(node: Node, args: list[Node]) -> Node:
        if node.op in _IDENTITIES:
            return formula(_IDENTITIES[node.op], a=args[0], b=args[-1])
        if node.op == "^" and args[1].literal == "2.0":
            return apply("square", args[0])
        return node.with_args(args) if node.op in (*_PRIMITIVES, "number", "symbol", "phases") else _NO_ENCLOSURE

    return interpret(roots, lowered)


def constants_in(roots: Sequence[Node], states: Sequence[str]) -> tuple[Node, ...]:
    """The largest sub-expressions that have no state."""
    moving = dependents(roots, states)
    used = dict.fromkeys([*(arg for node in moving for arg in node.args), *roots])
    return tuple(node for node in used if node not in moving)


def enclosures(roots: Sequence[Node], inputs: Mapping[str, Floats], period: int, count: int) -> Floats:
    """Of graphs of primitives with no state, as (set, phase, root, 2). The inputs, which are doubles, are exact."""
    points = {**inputs, "t": np.arange(period, dtype=float)[:, np.newaxis]}

    def algebra(node: Node, args: list[Floats]) -> Floats:
        """Each value has its two ends last, and before them any axes of the phases and the sets."""
        if node.is_number:
            if Decimal(node.literal) == Decimal(node.value):
                return np.array([node.value, node.value])
            return np.nextafter(node.value, [-np.inf, np.inf])  # These hold the decimal, or pi, and the double too.
        if node.op == "symbol":
            return np.stack([points[node.name]] * 2, axis=-1)
        if node.op == "phases":  # The time is a whole number, whose interval is a point.
            return numpy_function("phases")(args[0][..., :1], *args[1:])
        arguments = np.stack(np.broadcast_arrays(*args, *[args[-1]] * (3 - len(args))), axis=-2, dtype=float)
        results = np.empty((*arguments.shape[:-2], 2))
        intervals.enclose_rows(_PRIMITIVES[node.op], arguments.reshape(-1, 3, 2).copy(), results.reshape(-1, 2))
        return results

    table = np.empty((count, period, len(roots), 2))
    for index, value in enumerate(interpret(roots, algebra)):
        table[:, :, index] = np.broadcast_to(value, (period, count, 2)).swapaxes(0, 1)
    return table


def signs_of(table: Floats) -> NDArray[np.int64]:
    """The sign that each constant has at every phase, as (set, constant), from its `enclosures`."""
    low, high = table[..., 0].min(axis=1), table[..., 1].max(axis=1)
    return np.select([low > 0, high < 0, (low == 0) & (high == 0)], [1, -1, 0], UNKNOWN)


def _signs(roots: Sequence[Node], given: Mapping[Node, int]) -> dict[Node, int]:
    """The sign that each node has wherever it is defined, from those of the constants and the positive states."""
    signs = dict(given)
    for node in walk(roots, lambda node: () if node in given else node.args):
        if node not in given:
            signs[node] = _sign(node, signs) if node.args else UNKNOWN
    return signs


def _sign(node: Node, signs: Mapping[Node, int]) -> int:
    a, b = signs[node.args[0]], signs[node.args[-1]]
    if _is_saturation(node, signs) or node.op == "exp":
        return 1
    if node.op in ("+", "-") and UNKNOWN not in (a, b):
        b = b if node.op == "+" else -b
        return UNKNOWN if a * b < 0 else a or b
    if node.op in ("*", "/"):
        return 0 if a == 0 or (b == 0 and node.op == "*") else UNKNOWN if UNKNOWN in (a, b) or b == 0 else a * b
    if node.op in ("^", "sqrt", "square", "atan") and a == 1:
        return 1
    if node.op in ("min", "max", "where") and signs[node.args[-2]] == b == 1:
        return 1
    return 1 if node.op == "max" and 1 in (a, b) else UNKNOWN


def _is_saturation(node: Node, signs: Mapping[Node, int]) -> bool:
    """Whether it is 1 - exp(-y) for a positive y, as the share of hosts that a parasitoid finds is."""
    if node.op != "-" or node.args[0] is not ONE or node.args[1].op != "exp":
        return False
    return signs.get(node.args[1].args[0]) == -1


class _Forms(NamedTuple):
    """Two graphs of one node, over the coordinates."""

    value: Node
    log: Node  # of its absolute value. It is used only if the node's sign is 1 or -1


def in_logarithms(
    update: Sequence[Node], states: Sequence[str], positive: Sequence[bool], constants: Mapping[Node, int]
) -> tuple[list[Node], list[bool]]:
    """The map in its coordinates, and whether each is a logarithm.

    `positive` says which states are so in the box, and `constants` has the sign of each constant.
    """
    is_log = list(positive)
    while True:  # Drop the states whose next value may not be positive, until none is left to drop.
        given = {symbol(state): 1 if flag else UNKNOWN for state, flag in zip(states, is_log, strict=True)}
        signs = _signs(update, {**constants, **given})
        kept = [flag and signs[node] == 1 for flag, node in zip(is_log, update, strict=True)]
        if kept == is_log:
            break
        is_log = kept

    forms: dict[Node, _Forms] = {}
    for node in walk(update, lambda node: () if node in constants else node.args):
        if node in constants:
            forms[node] = _Forms(node, _log_of(node, signs[node]))
        elif node.op == "symbol":
            forms[node] = _Forms(apply("exp", node), node) if signs[node] == 1 else _Forms(node, _NO_ENCLOSURE)
        else:
            log = _log_form(node, forms, signs)
            forms[node] = _Forms(_value_form(node, log, forms, signs, constants), log)
    return [forms[node].log if flag else forms[node].value for node, flag in zip(update, is_log, strict=True)], is_log


def _log_of(value: Node, sign: int) -> Node:
    return apply("log", value if sign == 1 else ZERO - value)


def _log_form(node: Node, forms: Mapping[Node, _Forms], signs: Mapping[Node, int]) -> Node:
    """log |node|, given that the node's sign is 1 or -1."""
    first, last = node.args[0], node.args[-1]
    a, b = forms[first], forms[last]
    if _is_saturation(node, signs):
        return apply("log saturation", forms[last.args[0]].log)
    if node.op in ("+", "-"):
        if 0 in (signs[first], signs[last]):  # The term that is zero is kept, since it may be undefined.
            return b.log + a.value if signs[first] == 0 else a.log + b.value
        return apply("log sum", a.log, b.log)
    if node.op in ("*", "/"):
        return a.log + b.log if node.op == "*" else a.log - b.log
    if node.op in ("^", "sqrt", "square"):
        return a.log * {"^": b.value, "sqrt": ONE / 2, "square": ONE + ONE}[node.op]
    if node.op == "exp":
        return a.value
    if node.op == "where":
        return apply("where", a.value, forms[node.args[1]].log, b.log)
    if node.op in ("min", "max") and signs[first] == signs[last] == 1:
        return apply(node.op, a.log, b.log)
    return _log_of(node.with_args([forms[arg].value for arg in node.args]), signs[node])


def _value_form(
    node: Node, log: Node, forms: Mapping[Node, _Forms], signs: Mapping[Node, int], constants: Mapping[Node, int]
) -> Node:
    first, last = node.args[0], node.args[-1]
    is_scaling = node.op in ("*", "/") and (last in constants or (node.op == "*" and first in constants))
    if node.op in ("*", "/", "^", "sqrt", "square") and signs[node] in (1, -1) and not is_scaling:
        return apply("exp", log) if signs[node] == 1 else ZERO - apply("exp", log)
    if node.op == "log" and signs[first] == 1:
        return forms[first].log
    return node.with_args([forms[arg].value for arg in node.args])


def tape_of(roots: Sequence[Node], states: Sequence[str]) -> Tape:
    """Of graphs of primitives. Each instruction that is not affine in the states gets a generator for its error."""
    moving = dependents(roots, states)

    def without_division(node: Node, args: list[Node]) -> Node:
        return args[0] * apply("reciprocal", args[1]) if node.op == "/" and node in moving else node.with_args(args)

    roots = interpret(roots, without_division)
    constants = constants_in(roots, states)
    instructions = [node for node in dependents(roots, states) if node.args]
    register = {node: index for index, node in enumerate([*map(symbol, states), *constants, *instructions])}
    code, generators = np.empty((len(instructions), 5), np.int64), 0
    for row, node in zip(code, instructions, strict=True):
        is_affine = node.op in ("+", "-") or (node.op == "*" and any(arg in constants for arg in node.args))
        arguments = [register[arg] for arg in (*node.args, node.args[-1], node.args[-1])[:3]]
        row[:] = _PRIMITIVES[node.op], *arguments, -1 if is_affine else generators
        generators += not is_affine
    return Tape(code, np.array([register[root] for root in roots], np.int64), constants)
