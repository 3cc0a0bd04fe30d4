"""Emit the totals of a graph (`expression.arrays`) as loops, whose code does not grow with the number of terms.

Totals of one form, such as the rows of a matrix times a vector, share one loop over the totals and one over their
terms. A table of integers tells where each operand is: in a row of the constants or, if negative, in a slot on the
stack. The terms are added in their order, so the result has the bits of the sum written out.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from mapsweep.expression.arrays import REDUCTIONS, SOURCES, lengths, run_of
from mapsweep.expression.graph import CONDITIONS, ONE, ZERO, Node, apply, symbol, walk
from mapsweep.kernel.lanes.memory import load
from mapsweep.kernel.lanes.vector import INDEX, INTEGER, Vector

Emit = Callable[[Sequence[Node], "Inputs"], list[Any]]

_SO_FAR = symbol("sum so far")
_FOLDS = {"total": ("+", -0.0), "greatest": ("at least", -inf)}  # the operation, and the value that it starts from


class Inputs(dict[str, Any]):
    """The values of a program's symbols. A constant that is not among them is read from the tile when it is used."""

    def __init__(self, builder: ir.IRBuilder, tile: ir.Value, fixed: int, season: ir.Value) -> None:
        self.builder, self.tile, self.fixed, self.season = builder, tile, fixed, season

    def __missing__(self, name: str) -> Vector:
        return self.constant(INTEGER(row := int(name[1:])), [row])

    def having(self, *others: Mapping[str, Any]) -> "Inputs":
        """A copy with these values too."""
        new = Inputs(self.builder, self.tile, self.fixed, self.season)
        for each in (self, *others):
            new.update(each)
        return new

    def constant(self, row: ir.Value, possible: Sequence[int]) -> Vector:
        if max(possible) >= self.fixed:
            is_fixed = self.builder.icmp_signed("<", row, INTEGER(self.fixed))
            row = self.builder.select(is_fixed, row, self.builder.add(row, self.season))
        return load(self.builder, self.tile, row, 0)


class Totals:
    """`order` has the scalar nodes to emit, each after all that it needs. The totals of one loop are neighbours."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.order = order = walk(roots)
        if not any(node.op in REDUCTIONS for node in order):
            return
        arrays = lengths(order)
        forms = {node: _form(node.args[0], arrays) for node in order if node.op in REDUCTIONS}
        self._operands = {node: operands for node, (_, operands) in forms.items()}
        needs = {node: list(_scalars(operands)) for node, operands in self._operands.items()}
        level: dict[Node, int] = {}  # how many totals must be done one after another for a node
        pending = list(roots)
        while pending:
            node = pending.pop()
            if node not in level:
                args = needs.get(node, node.args)
                if missing := [arg for arg in args if arg not in level]:
                    pending += [node, *reversed(missing)]
                else:
                    level[node] = max(map(level.__getitem__, args), default=0) + (node in forms)
        self.order = sorted(level, key=lambda node: (level[node], node not in forms))
        groups: dict[tuple[str, Node, int], list[Node]] = {}
        self._loops = {}
        for node in filter(forms.__contains__, self.order):
            self._loops[node] = forms[node][0], groups.setdefault((node.op, forms[node][0], level[node]), [])
            self._loops[node][1].append(node)

    def emit(self, total: Node, known: dict[Node, Any], inputs: Inputs, like: Vector, emit: Emit) -> None:
        """Add this total to `known`, with the others of its loop."""
        if total in known:
            return
        form, totals = self._loops[total]
        builder, (operation, start) = inputs.builder, _FOLDS[total.op]
        columns = {name: [self._operands[each][name] for each in totals] for name in self._operands[total]}
        readers = {name: _reader(column, known, inputs, like) for name, column in columns.items()}
        counts = _table(builder, [int(each.args[1].value) for each in totals])
        so_far, results = _Slots(like, 1), _Slots(like, len(totals))
        with cgutils.for_range(builder, INTEGER(len(totals))) as row:
            by_term = {name: reader(row.index) for name, reader in readers.items()}
            so_far.write(INTEGER(0), like.like(start))
            with cgutils.for_range(builder, counts(row.index)) as term:
                given = {name: read(term.index) for name, read in by_term.items()}
                given[_SO_FAR.name] = so_far.read(INTEGER(0))
                (value,) = emit([apply(operation, _SO_FAR, form)], inputs.having(given))
                so_far.write(INTEGER(0), value)
            results.write(row.index, so_far.read(INTEGER(0)))
        known |= {each: results.read(INTEGER(index)) for index, each in enumerate(totals)}


def _form(body: Node, arrays: Mapping[Node, int]) -> tuple[Node, dict[str, Node]]:
    """One term, over symbols for its operands; and the array or the scalar that each of those stands for."""
    operands: dict[str, Node] = {}
    done: dict[Node, Node] = {}

    def operand(node: Node) -> Node:
        if node.op in CONDITIONS:
            return apply("!=", operand(apply("where", node, ONE, ZERO)), ZERO)
        operands[name := f"{node.op if node in arrays else 'scalar'} {len(operands)}"] = node
        return symbol(name)

    pending = [body] * (body in arrays)
    while pending:
        node = pending.pop()
        if node in done:
            continue
        if node.op in SOURCES:
            done[node] = operand(node)
        elif missing := [arg for arg in node.args if arg in arrays and arg not in done]:
            pending += [node, *missing]
        else:
            power = node.args[1] if node.op == "^" and node.args[1].op == "number" else None  # it may be multiplied out
            done[node] = apply(node.op, *(arg if arg is power else done.get(arg) or operand(arg) for arg in node.args))
    return done.get(body) or operand(body), operands


def _row_of(node: Node) -> int | None:
    """Of the constants."""
    return int(node.name[1:]) if node.op == "symbol" and node.name[0] == "c" else None


def _scalars(operands: Mapping[str, Node]) -> Iterator[Node]:
    """Those that are computed before the loop."""
    for node in operands.values():
        members = node.args if node.op in SOURCES else [node]
        yield from (member for member in members if not member.name or _row_of(member) is None)


def _reader(
    column: list[Node], known: Mapping[Node, Any], inputs: Inputs, like: Vector
) -> Callable[[ir.Value], Callable[[ir.Value], Any]]:
    """From an operand of each total, to its value in a given total and then at a given term."""
    builder, first = inputs.builder, column[0]
    if first.op == "symbols":
        starts = [run_of(node)[1].start for node in column]
        start_of = _table(builder, starts)
        return lambda row: _from(builder, start_of(row), lambda place: inputs.constant(place, starts))
    if first.op != "array" and len(set(column)) == 1:
        value = known[first] if first in known else inputs[first.name]
        return lambda row: lambda term: value

    members: list[Node] = []
    begins: dict[Node, int] = {}
    for node in dict.fromkeys(column):
        begins[node] = len(members)
        members += node.args if first.op == "array" else [node]
    distinct = {member: _row_of(member) for member in dict.fromkeys(members)}
    rows = [row for row in distinct.values() if row is not None]
    stacked = [member for member, row in distinct.items() if row is None]
    slots = _Slots(like, len(stacked))
    for slot, member in enumerate(stacked):
        slots.write(INTEGER(slot), known[member])
        distinct[member] = ~slot
    place_of = _table(builder, [distinct[member] for member in members])
    begin_of = _table(builder, [begins[node] for node in column])

    def read(position: ir.Value) -> Any:
        place = place_of(position)
        if not (rows and stacked):
            return inputs.constant(place, rows) if rows else slots.read(builder.not_(place))
        is_slot = builder.icmp_signed("<", place, INTEGER(0))
        held = slots.read(builder.select(is_slot, builder.not_(place), INTEGER(0)))
        constant = inputs.constant(builder.select(is_slot, INTEGER(0), place), rows)
        return held.wrap(builder.select(is_slot, held.value, constant.value))

    if first.op == "array":
        return lambda row: _from(builder, begin_of(row), read)
    return lambda row: lambda term: read(begin_of(row))


def _from(builder: ir.IRBuilder, start: ir.Value, read: Callable[[ir.Value], Any]) -> Callable[[ir.Value], Any]:
    return lambda term: read(builder.add(start, term))


def _table(builder: ir.IRBuilder, values: Sequence[Any]) -> Callable[[ir.Value], ir.Value]:
    """A look-up in these integers, which become part of the code."""
    if list(values) == list(range(values[0], values[0] + len(values))):
        return lambda index: builder.add(index, INTEGER(values[0]))
    data = cgutils.make_bytearray(np.array(values, np.int32).tobytes())
    stored = cgutils.global_constant(builder, builder.module.get_unique_name("places"), data)
    stored.align = 4
    start = stored.bitcast(INDEX.as_pointer())
    return lambda index: builder.sext(builder.load(builder.gep(start, [index])), INTEGER)


class _Slots:
    """Room on the stack for so many vectors."""

    def __init__(self, like: Vector, count: int) -> None:
        self.builder = like.builder
        self._start = cgutils.alloca_once(like.builder, like.value.type, size=max(count, 1))

    def write(self, slot: ir.Value, vector: Vector) -> None:
        self.builder.store(vector.value, self.builder.gep(self._start, [slot]))

    def read(self, slot: ir.Value) -> Vector:
        return Vector(self.builder, self.builder.load(self.builder.gep(self._start, [slot])))
