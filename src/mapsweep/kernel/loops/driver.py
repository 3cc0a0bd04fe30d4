"""Feed sets to a loop's lanes, a tile at a time. `kernel.launch` describes tables and tiles, and calls `drive`."""

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mapsweep.kernel.lanes.types import Words, primitive
from mapsweep.kernel.lanes.vector import INDEX, INTEGER
from mapsweep.kernel.launch import MAX_ARGUMENTS

_WORDS = types.CPointer(types.int64)
_FIELDS = 6  # of one transfer: the tile, the table, its row length, the columns or 0, the rows read, the rows written


@primitive(lambda address: _WORDS)
def _at(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.inttoptr(address, INTEGER.as_pointer())


@primitive(lambda loop, arguments: types.int32)
def call_loop(builder: ir.IRBuilder, loop: ir.Value, arguments: ir.Value) -> ir.Value:
    """Pass every word: on the platforms that Numba supports, a function ignores those that it does not declare."""
    unused = cgutils.alloca_once(builder, INTEGER)
    words = [builder.load(builder.gep(arguments, [INTEGER(index)])) for index in range(MAX_ARGUMENTS)]
    kind = ir.FunctionType(INDEX, [unused.type, unused.type, *[INTEGER] * MAX_ARGUMENTS])
    return builder.call(builder.inttoptr(loop, kind.as_pointer()), [unused, unused, *words])


@primitive(lambda to, table, columns, first: types.none)
def _copy_four(builder: ir.IRBuilder, to: ir.Value, table: ir.Value, columns: ir.Value, first: ir.Value) -> None:
    """Copy four words by one store: table[first:], or table[columns[first:]] unless `columns` is None."""

    def place(address: ir.Value, index: ir.Value, kind: ir.Type = INTEGER) -> ir.Value:
        return builder.inttoptr(builder.add(address, builder.mul(index, INTEGER(8))), kind.as_pointer())

    four = ir.VectorType(INTEGER, 4)
    if columns.type == INTEGER:
        words = four(ir.Undefined)
        for lane in range(4):
            column = builder.load(place(columns, builder.add(first, INTEGER(lane))))
            words = builder.insert_element(words, builder.load(place(table, column)), INDEX(lane))
    else:
        words = builder.load(place(table, first, four), align=8)
    builder.store(words, builder.inttoptr(to, four.as_pointer()), align=8)


def drive(loop: int, arguments: Words, transfers: Words, fields: int, first: int, last: int, width: int) -> None:
    """For sets `first` to `last`, `width` at a time: copy their columns to the tiles, call the loop, and copy back.

    `transfers` has `fields` words in all. Tiles, tables and the loop are given by their addresses.
    """
    for start in range(first, last, width):
        used = min(width, last - start)
        fours = used - used % 4
        for at in range(0, fields, _FIELDS):
            stride, columns, rows_read = transfers[at + 2], transfers[at + 3], transfers[at + 4]
            for row in range(rows_read):
                tile, table = transfers[at] + 8 * row * width, transfers[at + 1] + 8 * row * stride
                for lane in range(0, fours, 4):
                    if columns:
                        _copy_four(tile + 8 * lane, table, columns, start + lane)
                    else:
                        _copy_four(tile + 8 * lane, table, None, start + lane)
                for lane in range(fours, width):  # spare lanes repeat a set, so they never run longer than it
                    column = start + min(lane, used - 1)
                    _at(tile)[lane] = _at(table)[_at(columns)[column] if columns else column]
        call_loop(loop, arguments)
        for at in range(0, fields, _FIELDS):
            stride, rows_written = transfers[at + 2], transfers[at + 5]
            for row in range(rows_written):
                tile, table = transfers[at] + 8 * row * width, transfers[at + 1] + 8 * (row * stride + start)
                for lane in range(0, fours, 4):
                    _copy_four(table + 8 * lane, tile, None, lane)
                for lane in range(fours, used):
                    _at(table)[lane] = _at(tile)[lane]
