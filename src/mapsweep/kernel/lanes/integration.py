"""Emit a flow as loops, so that its derivatives are compiled once however many substeps it takes.

    while any lane is running:
        for i in the stages: k[i] = f(y + h sum_j a[i, j] k[j], s + c[i] h)
        accept or reject the substep, and choose the next h

`expression.runge_kutta` has the method. Each lane has its own s and h, and one that has finished keeps its values.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from mapsweep.expression.evaluate import Floats
from mapsweep.expression.flow import FRACTION, Status, System, slot
from mapsweep.expression.graph import Node, apply, rebuild
from mapsweep.expression.runge_kutta import LENGTH, STAGES, STATUS, SUMS, last_name, substep_of, sum_name, tableau
from mapsweep.kernel.lanes.types import Rows
from mapsweep.kernel.lanes.vector import DOUBLE, INTEGER, Vector, repeated
from mapsweep.kernel.step import Compute

Values = dict[str, Vector]

_ROWS_AT_ONCE = 6  # of a sum over the stages. Each takes two of the sixteen registers that AVX2 has


def solved(system: System, inputs: Sequence[Vector], compute: Compute[Vector]) -> Values:
    """The flow's results, by the names of their slots."""
    substep, given = substep_of(system), {slot("input", index).name: value for index, value in enumerate(inputs)}

    def computed(graphs: dict[str, Node], values: Values) -> Values:
        return dict(zip(graphs, compute(list(graphs.values()), given | values), strict=True))

    quick_forcing = dict(zip(substep.forcing, rebuild(substep.forcing.values(), _with_quick_sine), strict=True))

    def attempt(_turn: Vector, _going: Vector, *rows: Vector) -> Rows:
        carried = dict(zip(first, rows, strict=True))
        length, builder = carried[LENGTH.name], rows[0].builder
        forcing, slopes = _Stages(length, substep.forcing), _Stages(length, substep.slopes)
        slopes.store(INTEGER(0), computed(substep.slopes, carried))
        with cgutils.for_range(builder, INTEGER(STAGES), start=INTEGER(1)) as i:
            # The forcing comes first. It needs no earlier stage, so the CPU overlaps it with the sum of those.
            time = _look_up(length, tableau().times, i.index).times_plus(length, carried[FRACTION.name])
            forcing.store(i.index, computed(quick_forcing, {FRACTION.name: time}))
            point = {name: mean.times_plus(length, carried[name]) for name, mean in _leading_to(i.index, slopes)}
            slopes.store(i.index, computed(substep.slopes, carried | point | forcing.load(i.index)))
        last = {last_name(name): value for name, value in forcing.load(INTEGER(STAGES - 1)).items()}
        following = computed(substep.following, carried | _sums(slopes) | last)
        return [following[STATUS.name].equals(Status.RUNNING), *(following[name] for name in first)]

    first = computed(substep.first, {})
    last = repeated(attempt, first[STATUS.name].equals(Status.RUNNING), *first.values())
    return computed(substep.results, dict(zip(first, last, strict=True)))


def _with_quick_sine(_: Node, node: Node) -> Node:
    return apply(f"quick {node.op}", *node.args) if node.op in ("sin", "cos") else node


class _Stages:
    """A value of each name at each stage, on the stack as (stage, name)."""

    def __init__(self, like: Vector, names: Iterable[str]) -> None:
        self.like, self.names = like, list(names)
        self._start = cgutils.alloca_once(like.builder, like.value.type, size=STAGES * len(self.names))

    def _place(self, stage: ir.Value, name: str) -> ir.Value:
        builder = self.like.builder
        first = builder.mul(stage, INTEGER(len(self.names)))
        return builder.gep(self._start, [builder.add(first, INTEGER(self.names.index(name)))])

    def store(self, stage: ir.Value, values: Values) -> None:
        for name, value in values.items():
            self.like.builder.store(value.value, self._place(stage, name))

    def at(self, stage: ir.Value, name: str) -> Vector:
        return self.like.wrap(self.like.builder.load(self._place(stage, name)))

    def load(self, stage: ir.Value) -> Values:
        return {name: self.at(stage, name) for name in self.names}


def _leading_to(stage: ir.Value, slopes: _Stages) -> Iterator[tuple[str, Vector]]:
    """sum_j a[stage, j] k[j], for each name. In each row of a, a run of zeros follows the first weight."""
    like, weights = slopes.like, tableau().weights
    builder = like.builder
    after_zeros = _entry(builder, 1 + (weights[:, 1:] != 0).argmax(axis=1), stage)

    def weight(earlier: ir.Value) -> Vector:
        return _look_up(like, weights, builder.add(builder.mul(stage, INTEGER(STAGES)), earlier))

    for first in range(0, len(slopes.names), _ROWS_AT_ONCE):
        totals = {name: cgutils.alloca_once(builder, like.value.type) for name in slopes.names[first:][:_ROWS_AT_ONCE]}
        factor = weight(INTEGER(0))
        for name, total in totals.items():
            builder.store((slopes.at(INTEGER(0), name) * factor).value, total)
        with cgutils.for_range(builder, stage, start=after_zeros) as j:
            factor = weight(j.index)
            for name, total in totals.items():
                builder.store(slopes.at(j.index, name).times_plus(factor, like.wrap(builder.load(total))).value, total)
        yield from ((name, like.wrap(builder.load(total))) for name, total in totals.items())


def _sums(slopes: _Stages) -> Values:
    """Each of SUMS for each integrated symbol."""
    totals: Values = {}
    for name in slopes.names:
        for stage, kind in np.argwhere(tableau().sums.T).tolist():
            slope, factor = slopes.at(INTEGER(stage), name), tableau().sums[kind, stage]
            key = sum_name(SUMS[kind], name)
            totals[key] = slope.times_plus(factor, totals[key]) if key in totals else slope * factor
    return totals


def _entry(builder: ir.IRBuilder, table: NDArray[np.number], index: ir.Value) -> ir.Value:
    """table.flat[index]. The table becomes part of the code."""
    kind = DOUBLE if table.dtype == np.float64 else INTEGER
    data = ir.ArrayType(kind, table.size)(table.ravel().tolist())
    start = cgutils.global_constant(builder, builder.module.get_unique_name("tableau"), data)
    return builder.load(builder.gep(start, [INTEGER(0), index]))


def _look_up(like: Vector, table: Floats, index: ir.Value) -> Vector:
    """The same in every lane."""
    return Vector.splat(like.builder, _entry(like.builder, table, index), like.width)
