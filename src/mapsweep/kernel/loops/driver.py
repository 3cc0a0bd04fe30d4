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


def drive(loop: int, arguments: Words, transfers: Words, fields: int, first: int, last: int, width: int) -> None:
    for start in range(first, last, width):
        used = min(width, last - start)
        for at in range(0, fields, _FIELDS):
            rows, stride, columns, read = transfers[at + 2], transfers[at + 3], transfers[at + 4], transfers[at + 5]
            for row in range(rows * read):
                tile, table = _at(transfers[at] + 8 * row * width), _at(transfers[at + 1] + 8 * row * stride)
                if columns:
                    for lane in range(used):
                        tile[lane] = table[_at(columns)[start + lane]]
                else:
                    for lane in range(used):
                        tile[lane] = table[start + lane]
                for lane in range(used, width):  # spare lanes repeat a set, so they never run longer than it
                    tile[lane] = tile[0]
        _call(loop, arguments)
        for at in range(0, fields, _FIELDS):
            rows, stride, written = transfers[at + 2], transfers[at + 3], transfers[at + 6]
            for row in range(rows * written):
                tile, table = _at(transfers[at] + 8 * row * width), _at(transfers[at + 1] + 8 * row * stride)
                for lane in range(used):
                    table[start + lane] = tile[lane]
