"""Operators and functions on lanes. They work row by row, and broadcast numbers and single rows."""

import operator
from collections.abc import Callable
from functools import reduce
from inspect import signature
from itertools import product
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from mapsweep.kernel.lanes import exponential, logarithm
from mapsweep.kernel.lanes.types import Lanes, LanesType, pack, unpack
from mapsweep.kernel.lanes.vector import Vector


def _elementwise(function: Any, arity: int, emit: Callable[..., Vector], truth: bool = False) -> None:
    def result_type(*kinds: Any) -> LanesType | None:
        lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
        if lanes and all(isinstance(kind, LanesType | types.Number) for kind in kinds):
            return LanesType(lanes[0].width, max(kind.rows for kind in lanes), truth)
        return None

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        result = call.return_type
        operands = []
        for kind, value in zip(call.args, values, strict=True):
            if isinstance(kind, LanesType):
                rows = unpack(builder, value)
            else:
                rows = [Vector.splat(builder, context.cast(builder, value, kind, types.float64), result.width)]
            operands.append(rows * (result.rows // len(rows)))
        return pack([emit(*row) for row in zip(*operands, strict=True)])

    # Numba reads the number of arguments from the typer's own signature.
    typers = (lambda a: result_type(a), lambda a, b: result_type(a, b), lambda a, b, c: result_type(a, b, c))
    type_callable(function)(lambda context: typers[arity - 1])
    for kinds in product((LanesType, types.Number), repeat=arity):
        if LanesType in kinds:
            lower_builtin(function, *kinds)(lower)


def _for_lanes(emit: Callable[..., Vector]) -> Callable[..., Lanes]:
    _elementwise(emit, len(signature(emit).parameters), emit)
    return emit


for _name in ("add", "sub", "mul", "truediv"):
    _elementwise(getattr(operator, _name), 2, getattr(operator, _name))
    _elementwise(getattr(operator, f"i{_name}"), 2, getattr(operator, _name))
for _operator in (operator.lt, operator.le, operator.gt, operator.ge, operator.and_, operator.or_):
    _elementwise(_operator, 2, _operator, truth=True)
_elementwise(operator.eq, 2, Vector.equals, truth=True)
_elementwise(operator.ne, 2, Vector.differs, truth=True)
_elementwise(operator.invert, 1, operator.invert, truth=True)
_elementwise(operator.neg, 1, operator.neg)
_elementwise(abs, 1, abs)

where = _for_lanes(lambda condition, if_true, if_false: condition.choose(if_true, if_false))
at_least = _for_lanes(lambda x, bound: x.at_least(bound))
at_most = _for_lanes(lambda x, bound: x.at_most(bound))
times_plus = _for_lanes(lambda x, factor, term: x.times_plus(factor, term))
filled = _for_lanes(lambda like, value: value)
floor = _for_lanes(lambda x: x.call("floor"))
sqrt = _for_lanes(lambda x: x.call("sqrt"))
log = _for_lanes(lambda x: logarithm.log(x))
power_of_two = _for_lanes(lambda exponent: exponential.power_of_two(exponent))
# Bounded so that its negative is still the exponent of a normal number, whatever x is.
exponent_of = _for_lanes(lambda x: logarithm.binary_exponent(abs(x)).at_least(-1000).at_most(1000))


def _over_states(combine: Callable[[Vector, Vector], Vector]) -> Callable[[Lanes], Lanes]:
    def fold(typing_context: Any, kind: LanesType) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return pack([reduce(combine, unpack(builder, values[0]))])

        return LanesType(kind.width, 1, kind.truth)(kind), lower

    return intrinsic(fold)


total = _over_states(operator.add)
largest = _over_states(Vector.at_least)
all_states = _over_states(operator.and_)


@intrinsic
def row_count(typing_context: Any, kind: LanesType) -> Any:
    return types.int64(kind), lambda context, builder, call, values: context.get_constant(types.int64, kind.rows)


@intrinsic
def any_lane(typing_context: Any, kind: LanesType) -> Any:
    """Only for skipping work that would change nothing: a set's result must not depend on its neighbours."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return reduce(operator.or_, unpack(builder, values[0])).any()

    return types.boolean(kind), lower
