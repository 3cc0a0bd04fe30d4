"""Feed sets to a loop's lanes, a tile at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mapsweep.kernel.lanes.types import Words
from mapsweep.kernel.lanes.vector import INDEX, INTEGER
from mapsweep.kernel.launch import MAX_ARGUMENTS

_WORDS = types.CPointer(types.int64)
_FIELDS = 7  # of one transfer, as `Loop.run` lays them out


@intrinsic
def _at(typing_context: Any, address: Any) -> Any:
    return _WORDS(types.int64), lambda context, builder, call, values: builder.inttoptr(values[0], INTEGER.as_pointer())


@intrinsic
def _call(typing_context: Any, loop: Any, arguments: Any) -> Any:
    """Pass every word: on the platforms that Numba supports, a function ignores those that it does not declare."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        unused = cgutils.alloca_once(builder, INTEGER)
        words = [builder.load(builder.gep(values[1], [INTEGER(index)])) for index in range(MAX_ARGUMENTS)]
        kind = ir.FunctionType(INDEX, [unused.type, unused.type, *[INTEGER] * MAX_ARGUMENTS])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [unused, unused, *words])

    return types.int32(types.int64, _WORDS), lower


@intrinsic
def _copy_four(typing_context: Any, to: Any, table: Any, columns: Any, first: Any) -> Any:
    """Four columns of a table from `first`, or those that `columns` has there, by one store. All are addresses."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        def place(address: Any, index: Any, kind: Any = INTEGER) -> Any:
            return builder.inttoptr(builder.add(address, builder.mul(index, INTEGER(8))), kind.as_pointer())

        (to, table, columns, first), four = values, ir.VectorType(INTEGER, 4)
        if isinstance(call.args[2], types.NoneType):
            words = builder.load(place(table, first, four), align=8)
        else:
            words = four(ir.Undefined)
            for lane in range(4):
                column = builder.load(place(columns, builder.add(first, INTEGER(lane))))
                words = builder.insert_element(words, builder.load(place(table, column)), INDEX(lane))
        builder.store(words, builder.inttoptr(to, four.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, columns, types.int64), lower


def drive(loop: int, arguments: Words, transfers: Words, fields: int, first: int, last: int, width: int) -> None:
    for start in range(first, last, width):
        used = min(width, last - start)
        fours = used - used % 4
        for at in range(0, fields, _FIELDS):
            rows, stride, columns, read = transfers[at + 2], transfers[at + 3], transfers[at + 4], transfers[at + 5]
            for row in range(rows * read):
                tile, table = transfers[at] + 8 * row * width, transfers[at + 1] + 8 * row * stride
                for lane in range(0, fours, 4):
                    if columns:
                        _copy_four(tile + 8 * lane, table, columns, start + lane)
                    else:
                        _copy_four(tile + 8 * lane, table, None, start + lane)
                for lane in range(fours, width):  # spare lanes repeat a set, so they never run longer than it
                    column = start + min(lane, used - 1)
                    _at(tile)[lane] = _at(table)[_at(columns)[column] if columns else column]
        _call(loop, arguments)
        for at in range(0, fields, _FIELDS):
            rows, stride, written = transfers[at + 2], transfers[at + 3], transfers[at + 6]
            for row in range(rows * written):
                tile, table = transfers[at] + 8 * row * width, transfers[at + 1] + 8 * (row * stride + start)
                for lane in range(0, fours, 4):
                    _copy_four(table + 8 * lane, tile, None, lane)
                for lane in range(fours, used):
                    _at(table)[lane] = _at(tile)[lane]
