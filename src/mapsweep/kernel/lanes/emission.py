"""Emit a graph as vector instructions."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from mapsweep.expression.arrays import REDUCTIONS
from mapsweep.expression.careful.exponents import LARGEST_MULTIPLIED_POWER
from mapsweep.expression.functions import UNARY_FUNCTIONS
from mapsweep.expression.graph import Node, apply
from mapsweep.kernel.lanes import arcs, circular, exponential, logarithm
from mapsweep.kernel.lanes.outlining import called, end_block
from mapsweep.kernel.lanes.philox import Stream
from mapsweep.kernel.lanes.samplers import SAMPLERS
from mapsweep.kernel.lanes.totals import Inputs, Totals
from mapsweep.kernel.lanes.vector import Vector

_COSTLY = {"%", "^", "atan2", *UNARY_FUNCTIONS} - {"sqrt", "abs", "floor", "ceil", "round", "sign"}
_COSTLY |= {"compound exp", "compound expm1", "exp beside expm1", "exp mantissa"}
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
    "exp": exponential.exp,
    "expm1": exponential.expm1,
    "exp beside expm1": lambda a: exponential.exp_and_expm1(a)[0],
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
    # For the extended exponent.
    "power of two": exponential.power_of_two,
    "binary exponent": lambda a: logarithm.binary_exponent(abs(a)),
    "exp mantissa": exponential.exp_mantissa,
    "at least": Vector.at_least,
    "at most": Vector.at_most,
}


def emit(roots: Sequence[Node], inputs: Inputs, like: Vector) -> list[Vector]:
    operations: Mapping[str, Callable[..., Vector]] = _OPERATIONS
    known: dict[Node, Any] = {}  # vectors, and the streams of draws
    order = (totals := Totals(roots)).order
    if is_long := sum(node.op in _COSTLY for node in order) > _MOST_INLINED:
        operations = _OPERATIONS | {op: partial(called, op, _OPERATIONS[op]) for op in _COSTLY}
    with_expm1 = {node.args[0] for node in order if node.op == "expm1"}
    is_called = sum(node.op in SAMPLERS for node in order) > _MOST_INLINED_DRAWS
    for position, node in enumerate(order, start=1):
        if node in known:
            continue
        if len(order) > _LONG_STEP and not position % _OPERATIONS_IN_A_BLOCK:
            end_block(like.builder)
        if node.op in REDUCTIONS:
            totals.emit(node, known, inputs, like, partial(emit, like=like))
            continue
        args = [known[arg] for arg in node.args]
        if not args:
            known[node] = like.like(node.value) if node.op == "number" else inputs[node.name]
        elif node.op in SAMPLERS:
            known[node] = _drawn(node.op, args, is_called=is_called)
        elif node.op == "^" and node.args[1].value in range(1, LARGEST_MULTIPLIED_POWER + 1):
            known[node] = _whole_power(args[0], int(node.args[1].value))
        elif parts := _compound_parts(node):
            known[node] = operations[f"compound {node.op}"](*map(known.get, parts))
        elif node.op in ("exp", "expm1") and node.args[0] in with_expm1 and not is_long:
            known[apply("exp", *node.args)], known[apply("expm1", *node.args)] = exponential.exp_and_expm1(*args)
        elif node.op == "exp" and node.args[0] in with_expm1:
            known[node] = operations["exp beside expm1"](*args)
        else:
            known[node] = operations[node.op](*args)
    return [known[root] for root in roots]


def _drawn(op: str, args: Sequence[Any], *, is_called: bool) -> Vector:
    *given, stream = args

    def draw(*parts: Vector) -> Vector:
        return SAMPLERS[op](*parts[: len(given)], Stream(*parts[len(given) :]))

    return called(op, draw, *given, *stream) if is_called else draw(*given, *stream)


def _compound_parts(node: Node) -> tuple[Node, ...]:
    """x and y, if the node is exp or expm1 of y * log1p(x), as in the careful form of (1 + x)^y - 1."""
    inner = node.args[0]
    is_compound = node.op in ("exp", "expm1") and inner.op == "*" and inner.args[1].op == "log1p"
    return (inner.args[1].args[0], inner.args[0]) if is_compound else ()


def _whole_power(x: Vector, exponent: int) -> Vector:
    if exponent == 1:
        return x
    root = _whole_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root
