"""Emit a graph as vector instructions, in doubles or with the extended exponent."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from typing import Any

from mapsweep.expression.functions import UNARY_FUNCTIONS
from mapsweep.expression.graph import Node
from mapsweep.kernel.lanes import arcs, circular, exponential, extended, logarithm
from mapsweep.kernel.lanes.outlining import called, end_block
from mapsweep.kernel.lanes.philox import Stream
from mapsweep.kernel.lanes.samplers import SAMPLERS
from mapsweep.kernel.lanes.totals import Inputs, Totals
from mapsweep.kernel.lanes.vector import Vector

_LARGEST_MULTIPLIED_POWER = 6  # the error of repeated multiplication grows with the exponent
_COSTLY = {"%", "^", "atan2", *UNARY_FUNCTIONS} - {"sqrt", "abs", "floor", "ceil", "round", "sign"}
_COSTLY |= {"compound exp", "compound expm1"}
_MOST_INLINED = 100  # uses of them in one step
_MOST_INLINED_DRAWS = 1
_LONG_STEP, _OPERATIONS_IN_A_BLOCK = 4000, 400  # operations

# The model's own operations are never fused or reordered, so they round as they would in Python.
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": circular.remainder,
    "^": logarithm.power,
    "neg": operator.neg,
    "double": lambda a: a,
    "exp": exponential.exp,
    "expm1": exponential.expm1,
    "tanh": exponential.tanh,
    "log": logarithm.log,
    "log1p": logarithm.log1p,
    "compound exp": logarithm.compound,
    "compound expm1": partial(logarithm.compound, less_one=True),
    "sin": circular.sin,
    "cos": circular.cos,
    "tan": circular.tan,
    **{name: getattr(arcs, name) for name in ("asin", "acos", "atan", "atan2")},
    "sinh": exponential.sinh,
    "cosh": exponential.cosh,
    **{f"log{base}": partial(logarithm.log_to_base, base) for base in (2, 10)},
    **{name: operator.methodcaller("call", name) for name in ("sqrt", "floor", "ceil")},
    "round": operator.methodcaller("call", "rint"),
    "sign": Vector.sign,
    "abs": abs,
    "min": lambda a, b: b.differs(b).choose(b, a.at_most(b)),
    "max": lambda a, b: b.differs(b).choose(b, a.at_least(b)),
    "where": Vector.choose,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": Vector.equals,
    "!=": Vector.differs,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


def emit(roots: Sequence[Node], inputs: Inputs, like: Vector, *, is_extended: bool = False) -> list[Any]:
    operations: Mapping[str, Callable[..., Any]] = _OPERATIONS | extended.OPERATIONS if is_extended else _OPERATIONS
    known: dict[Node, Any] = {}
    order = (totals := Totals(roots)).order
    costly = extended.OPERATIONS.keys() - {"neg", "abs"} if is_extended else _COSTLY
    if sum(node.op in costly for node in order) > _MOST_INLINED * (4 if is_extended else 1):
        operations = dict(operations) | {op: partial(called, op, operations[op]) for op in costly}
    elif is_extended:
        known = _by_doubles(order, inputs, like)
    is_called = sum(node.op in SAMPLERS for node in order) > _MOST_INLINED_DRAWS
    for position, node in enumerate(order, start=1):
        if node in known:
            continue
        if len(order) > _LONG_STEP and not position % _OPERATIONS_IN_A_BLOCK:
            end_block(like.builder)
        if node.op == "total":
            zero = extended.normalised(like.like(-0.0)) if is_extended else like.like(-0.0)
            totals.emit(node, known, inputs, zero, partial(emit, like=like, is_extended=is_extended))
            continue
        args = [known[arg] for arg in node.args]
        if not args:
            leaf = like.like(node.value) if node.op == "number" else inputs[node.name]
            known[node] = extended.normalised(leaf) if is_extended and isinstance(leaf, Vector) else leaf
        elif node.op in SAMPLERS:
            known[node] = _drawn(node.op, args, is_called=is_called, is_extended=is_extended)
        elif node.op == "^" and node.args[1].value in range(1, _LARGEST_MULTIPLIED_POWER + 1):
            known[node] = _whole_power(args[0], int(node.args[1].value), operations["*"])
        elif not is_extended and (parts := _compound_parts(node)):
            known[node] = operations[f"compound {node.op}"](*map(known.get, parts))
        else:
            known[node] = operations[node.op](*args)
    return [known[root] for root in roots]


def _drawn(op: str, args: Sequence[Any], *, is_called: bool, is_extended: bool) -> Any:
    *given, stream = args
    vectors = [*(map(extended.as_double, given) if is_extended else given), *stream]

    def draw(*parts: Vector) -> Vector:
        return SAMPLERS[op](*parts[: len(given)], Stream(*parts[len(given) :]))

    value: Any = called(op, draw, *vectors) if is_called else draw(*vectors)
    return extended.normalised(value) if is_extended else value


def _by_doubles(order: Sequence[Node], inputs: Inputs, like: Vector) -> dict[Node, extended.Extended]:
    """The values of the nodes that `careful.affine` has marked, and of their exponentials."""
    if not (marked := [node for node in order if node.op == "double"]):
        return {}
    doubles = inputs.having(
        {name: extended.flushed(x) for name, x in inputs.items() if isinstance(x, extended.Extended)}
    )
    value = dict(zip(marked, emit(marked, doubles, like), strict=True))
    powers = {node: value[node.args[0]] for node in order if node.op == "exp" and node.args[0] in value}
    known = {node: extended.normalised(x) for node, x in value.items()}
    return known | {node: extended.exp_of_double(x, x > -inf) for node, x in powers.items()}


def _compound_parts(node: Node) -> tuple[Node, ...]:
    """x and y, if the node is exp or expm1 of y * log1p(x), as in the careful form of (1 + x)^y - 1."""
    inner = node.args[0]
    is_compound = node.op in ("exp", "expm1") and inner.op == "*" and inner.args[1].op == "log1p"
    return (inner.args[1].args[0], inner.args[0]) if is_compound else ()


def _whole_power(x: Any, exponent: int, multiply: Callable[[Any, Any], Any]) -> Any:
    if exponent == 1:
        return x
    root = _whole_power(x, exponent // 2, multiply)
    square = multiply(root, root)
    return multiply(square, x) if exponent % 2 else square
