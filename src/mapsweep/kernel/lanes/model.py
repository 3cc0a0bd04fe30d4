"""The only generated code: a model's step and its derivative along a vector, emitted straight from the graph."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.extending import intrinsic

from mapsweep.expression.calculus import differentiate
from mapsweep.expression.graph import Node, symbol, walk
from mapsweep.kernel.lanes import circular, exponential, logarithm
from mapsweep.kernel.lanes.memory import load
from mapsweep.kernel.lanes.types import ConstantsType, LanesType, pack, unpack
from mapsweep.kernel.lanes.vector import INTEGER, Vector

_LARGEST_MULTIPLIED_POWER = 6  # the error of repeated multiplication grows with the exponent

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
    "tanh": exponential.tanh,
    "log": logarithm.log,
    "log1p": logarithm.log1p,
    "sin": circular.sin,
    "cos": circular.cos,
    "sqrt": lambda x: x.call("sqrt"),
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


def _emit(roots: Sequence[Node], inputs: dict[str, Vector]) -> list[Vector]:
    known: dict[Node, Vector] = {}
    for node in walk(roots):
        args = [known[arg] for arg in node.args]
        if node.op == "number":
            known[node] = inputs["x0"].like(node.value)
        elif node.op == "symbol":
            known[node] = inputs[node.name]
        elif node.op == "^" and node.args[1].value in range(1, _LARGEST_MULTIPLIED_POWER + 1):
            known[node] = logarithm.whole_power(args[0], int(node.args[1].value))
        else:
            known[node] = _OPERATIONS[node.op](*args)
    return [known[root] for root in roots]


def _inputs(builder: Any, kind: ConstantsType, tile: Any, phase: Any, **named: Any) -> dict[str, Vector]:
    fixed, seasonal = len(kind.program.fixed), len(kind.program.seasonal)
    season = builder.mul(phase, INTEGER(seasonal))
    inputs = {}
    for row in range(fixed + seasonal):
        inputs[f"c{row}"] = constant = load(builder, tile, INTEGER(0) if row < fixed else season, row)
        constant.value.set_metadata("invariant.load", builder.module.add_metadata([]))
    for letter, lanes in named.items():
        inputs |= {f"{letter}{index}": row for index, row in enumerate(unpack(builder, lanes))}
    return inputs


@intrinsic
def step(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType) -> Any:
    """The next state."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return pack(_emit(constants.program.step, _inputs(builder, constants, *values[:2], x=values[2])))

    return state(constants, types.int64, state), lower


@intrinsic
def step_along(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType, vector: LanesType) -> Any:
    """The next state, and the Jacobian times a vector."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        size, update = constants.size, constants.program.step
        rates = differentiate(update, {f"x{index}": symbol(f"v{index}") for index in range(size)})
        rows = _emit([*update, *rates], _inputs(builder, constants, *values[:2], x=values[2], v=values[3]))
        return context.make_tuple(builder, call.return_type, [pack(rows[:size]), pack(rows[size:])])

    return types.UniTuple(state, 2)(constants, types.int64, state, vector), lower


@intrinsic
def next_phase(typing_context: Any, phase: Any, period: Any) -> Any:
    """(phase + 1) % period, without a division."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        following = builder.add(values[0], INTEGER(1))
        return builder.select(builder.icmp_signed("==", following, values[1]), INTEGER(0), following)

    return types.int64(types.int64, types.int64), lower
