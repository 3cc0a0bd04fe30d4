"""Two loops along the rows of a C-ordered matrix of doubles, which only compiled code may call:

    combine(matrix, out, p, x, q, y, width)     matrix[out, :width] = p * matrix[x, :width] + q * matrix[y, :width]
    absolute_sum(matrix, row, width)            the sum of abs(matrix[row, :width])

Numba does not vectorise loops as short as these, so they are written in LLVM's vector instructions. They take BLOCK
columns at a time, and `width` must be a multiple of BLOCK. Each product and each sum is rounded, in the same order on
every CPU.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from mapsweep.expression.evaluate import Floats

BLOCK = 8
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
_MATRIX, _INDEX, _NUMBER = types.float64[:, ::1], types.int64, types.float64


def _block(context: BaseContext, builder: ir.IRBuilder, matrix: ir.Value, row: ir.Value, j: ir.Value) -> ir.Value:
    """The address of matrix[row, j : j + BLOCK]."""
    array = context.make_array(_MATRIX)(context, builder, matrix)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, _MATRIX, array, [row, j]), _VECTOR.as_pointer())


def _times(builder: ir.IRBuilder, number: ir.Value, vector: ir.Value) -> ir.Value:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.fmul(builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BLOCK)(None)), vector)


def _emit_combine(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]) -> None:
    matrix, out, p, x, q, y, width = arguments
    with cgutils.for_range_slice(builder, width.type(0), width, width.type(BLOCK)) as (j, _):
        first, second = (builder.load(_block(context, builder, matrix, row, j), align=8) for row in (x, y))
        total = builder.fadd(_times(builder, p, first), _times(builder, q, second))
        builder.store(total, _block(context, builder, matrix, out, j), align=8)


def _emit_sum(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]) -> ir.Value:
    matrix, row, width = arguments
    fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{BLOCK}f64")
    sums = cgutils.alloca_once_value(builder, _VECTOR(None))
    with cgutils.for_range_slice(builder, width.type(0), width, width.type(BLOCK)) as (j, _):
        block = builder.load(_block(context, builder, matrix, row, j), align=8)
        builder.store(builder.fadd(builder.load(sums), builder.call(fabs, [block])), sums)
    terms = [builder.extract_element(builder.load(sums), width.type(k)) for k in range(BLOCK)]
    while len(terms) > 1:
        terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


_COMBINE = types.none(_MATRIX, _INDEX, _NUMBER, _INDEX, _NUMBER, _INDEX, _INDEX), _emit_combine
_SUM = _NUMBER(_MATRIX, _INDEX, _INDEX), _emit_sum
combine: Callable[[Floats, int, float, int, float, int, int], None] = intrinsic(
    lambda _, matrix, out, p, x, q, y, width: _COMBINE
)
absolute_sum: Callable[[Floats, int, int], float] = intrinsic(lambda _, matrix, row, width: _SUM)
