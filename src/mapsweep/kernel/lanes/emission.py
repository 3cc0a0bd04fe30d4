"""Emit a graph as vector instructions, with the function that `expression.operations` names for each operation.

The model's own operations are never fused or reordered, so they round as they would in Python.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from types import SimpleNamespace

from llvmlite import ir

from mapsweep.expression.careful.exponents import LARGEST_MULTIPLIED_POWER
from mapsweep.expression.flow import FLOW, RESULTS, SYSTEM, index_of, merged, slot, system_of
from mapsweep.expression.graph import Node, apply
from mapsweep.expression.operations import FUNCTIONS, OPERATIONS
from mapsweep.kernel.lanes import arcs, circular, exponential, logarithm, samplers
from mapsweep.kernel.lanes.integration import solved
from mapsweep.kernel.lanes.outlining import called, end_block
from mapsweep.kernel.lanes.philox import Stream
from mapsweep.kernel.lanes.totals import Totals
from mapsweep.kernel.lanes.types import Memory, Rows
from mapsweep.kernel.lanes.vector import DOUBLE, INTEGER, Vector

_SCOPE = SimpleNamespace(
    Vector=Vector, arcs=arcs, circular=circular, exponential=exponential, logarithm=logarithm, samplers=samplers
)
# Variants of exp and expm1 that share their work with a neighbouring operation.
_SHARING: dict[str, Callable[..., Vector]] = {
    "exp beside expm1": lambda a: exponential.exp_and_expm1(a)[0],
    "compound exp": logarithm.compound,
    "compound expm1": partial(logarithm.compound, less_one=True),
}
_QUICK: dict[str, Callable[..., Vector]] = {"quick sin": circular.quick_sin, "quick cos": circular.quick_cos}
_KERNELS = _SHARING | _QUICK | {op: attrgetter(row.kernel)(_SCOPE) for op, row in OPERATIONS.items() if row.kernel}
# Those that take many instructions. A function that is a method of `Vector` takes a few.
_COSTLY = {op for op, row in FUNCTIONS.items() if not row.kernel.startswith("Vector")}
_COSTLY |= {"%", "^", "exp mantissa", *_SHARING}

_MOST_INLINED = 100  # uses of costly operations in one step
_MOST_INLINED_DRAWS = 1
_LONG_STEP, _OPERATIONS_IN_A_BLOCK = 4000, 400  # operations


class Emitter:
    """Called with graphs over a program's symbols and the values of the states, it emits them at one phase.

    The tile of constants has a row for each fixed constant, and then the seasonal ones of phase 0, 1, ...
    """

    def __init__(self, constants: Memory, phase: ir.Value) -> None:
        self.builder, self.program, self._constants = constants.builder, constants.kind.program, constants
        self._zero = Vector(self.builder, ir.VectorType(DOUBLE, constants.kind.width)(None))
        fixed, seasonal = len(self.program.fixed), len(self.program.seasonal)
        self._season = self.builder.mul(phase, INTEGER(seasonal))
        self.streams: dict[Node, Stream] = {}
        self.loaded: dict[str, Vector] = {}
        if not self.program.has_totals:  # A dense matrix has too many constants, and loads each where it is used.
            for row in range(fixed + seasonal):
                self.loaded[f"c{row}"] = constant = constants.load(INTEGER(0) if row < fixed else self._season, row)
                constant.value.set_metadata("invariant.load", self.builder.module.add_metadata([]))

    def constant(self, row: ir.Value, possible: Sequence[int]) -> Vector:
        """The constant with this number, which at run time is one of the `possible` ones."""
        if max(possible) >= len(self.program.fixed):
            is_fixed = self.builder.icmp_signed("<", row, INTEGER(len(self.program.fixed)))
            row = self.builder.select(is_fixed, row, self.builder.add(row, self._season))
        return self._constants.load(row)

    def __call__(self, roots: Sequence[Node], values: Mapping[str, Vector]) -> Rows:
        roots, flows = merged(roots), dict[Node, dict[str, Vector]]()
        totals, given, known = Totals(roots), self.loaded | dict(values), dict[Node, Vector]()
        is_outlined = sum(node.op in _COSTLY for node in totals.order) > _MOST_INLINED
        draws = {node for node in totals.order if node.args and node.args[-1] in self.streams}
        with_expm1 = {node.args[0] for node in totals.order if node.op == "expm1"}

        def kernel(op: str, *args: Vector) -> Vector:
            return called(op, _KERNELS[op], *args) if is_outlined and op in _COSTLY else _KERNELS[op](*args)

        for position, node in enumerate(totals.order, start=1):
            if node in known or node in self.streams or node.op == SYSTEM:
                continue
            if len(totals.order) > _LONG_STEP and not position % _OPERATIONS_IN_A_BLOCK:
                end_block(self.builder)
            args = [known[arg] for arg in node.args if arg in known]
            if node.is_number:
                known[node] = self._zero.like(node.value)
            elif not node.args:
                known[node] = given.get(node.name) or self.constant(INTEGER(row := int(node.name[1:])), [row])
            elif node.op == FLOW:
                flows[node] = solved(system_of(node), args, self)
            elif node.op in RESULTS:
                known[node] = flows[node.args[0]][slot(node.op, index_of(node)).name]
            elif node in totals.loops:
                known |= totals.emit(node, known, self._zero, self, self.constant)
            elif node in draws:
                known[node] = _drawn(node.op, args, self.streams[node.args[-1]], len(draws) > _MOST_INLINED_DRAWS)
            elif node.op == "^" and node.args[1].value in range(1, LARGEST_MULTIPLIED_POWER + 1):
                known[node] = _whole_power(args[0], int(node.args[1].value))
            elif parts := _compound_parts(node):
                known[node] = kernel(f"compound {node.op}", *(known[part] for part in parts))
            elif node.op in ("exp", "expm1") and node.args[0] in with_expm1 and not is_outlined:
                known[apply("exp", *node.args)], known[apply("expm1", *node.args)] = exponential.exp_and_expm1(*args)
            else:
                is_beside_expm1 = node.op == "exp" and node.args[0] in with_expm1
                known[node] = kernel("exp beside expm1" if is_beside_expm1 else node.op, *args)
        return [known[root] for root in roots]


def _drawn(op: str, args: Rows, stream: Stream, is_outlined: bool) -> Vector:
    def draw(*parts: Vector) -> Vector:
        return _KERNELS[op](*parts[: len(args)], Stream(*parts[len(args) :]))

    return called(op, draw, *args, *stream) if is_outlined else draw(*args, *stream)


def _compound_parts(node: Node) -> tuple[Node, ...]:
    """x and y, if the node is exp or expm1 of y * log1p(x), as in the careful form of (1 + x)^y - 1."""
    inner = node.args[0]
    is_compound = node.op in ("exp", "expm1") and inner.op == "*" and inner.args[1].op == "log1p"
    return (inner.args[1].args[0], inner.args[0]) if is_compound else ()


def _whole_power(x: Vector, exponent: int) -> Vector:
    """By repeated squaring."""
    if exponent == 1:
        return x
    root = _whole_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root
