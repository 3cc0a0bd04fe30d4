"""Move lanes to and from tiles.

`tile[i]` is row i, and `states(tile, i)` is one row for each state from there. `tile[i] = lanes` writes all their rows.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from mapsweep.kernel.lanes.types import LanesType, TileType, pack, unpack
from mapsweep.kernel.lanes.vector import INTEGER, Vector

_ANCHOR = "stack_anchor"
_MOST_UNROLLED = 6  # states


def _row(builder: ir.IRBuilder, tile: ir.Value, first: ir.Value, offset: int) -> ir.Value:
    return builder.gep(tile, [builder.add(first, INTEGER(offset))], inbounds=True)


def _align_stack(builder: ir.IRBuilder) -> None:
    """Left to itself LLVM spills registers across cache lines, which can halve a loop's speed.

    It aligns the stack only for a variable that needs it, so this adds one, which an empty instruction keeps alive.
    """
    if not builder.function.scope.is_used(_ANCHOR):
        with builder.goto_entry_block():
            anchor = builder.alloca(INTEGER, name=_ANCHOR)
            anchor.align = 64
            builder.asm(ir.FunctionType(ir.VoidType(), [anchor.type]), "", "r", [anchor], side_effect=True)


def load(builder: ir.IRBuilder, tile: ir.Value, first: ir.Value, offset: int) -> Vector:
    _align_stack(builder)
    return Vector(builder, builder.load(_row(builder, tile, first, offset), align=16))


def store(builder: ir.IRBuilder, tile: ir.Value, first: ir.Value, offset: int, row: Vector) -> None:
    builder.store(row.value, _row(builder, tile, first, offset), align=16)


def _load_rows(context: Any, builder: Any, call: Any, values: Any) -> Any:
    tile, first = values
    return pack([load(builder, tile, first, offset) for offset in range(call.return_type.rows)])


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda tile, row: LanesType(tile.width) if isinstance(tile, TileType) else None


lower_builtin(operator.getitem, TileType, types.Integer)(_load_rows)


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda tile, row, lanes: types.none if isinstance(tile, TileType) else None


@lower_builtin(operator.setitem, TileType, types.Integer, LanesType)
def _store_rows(context: Any, builder: Any, call: Any, values: Any) -> Any:
    tile, first, lanes = values
    for offset, row in enumerate(unpack(builder, lanes)):
        store(builder, tile, first, offset, row)
    return context.get_dummy_value()


@intrinsic
def states(typing_context: Any, tile: TileType, first: Any) -> Any:
    return LanesType(tile.width, tile.size)(tile, types.int64), _load_rows


@intrinsic
def state_count(typing_context: Any, tile: TileType) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if tile.size <= _MOST_UNROLLED:
            return INTEGER(tile.size)
        # Passed through an empty instruction, the count is hidden from LLVM, which would unroll loops over it.
        return builder.asm(ir.FunctionType(INTEGER, [INTEGER]), "", "=r,0", [INTEGER(tile.size)], side_effect=False)

    return types.int64(tile), lower
