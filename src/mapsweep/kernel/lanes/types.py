"""The Numba types of the loops, and the annotations that stand for them."""

from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from mapsweep.kernel.lanes.vector import DOUBLE, Vector
from mapsweep.kernel.program import Program

Lanes = Annotated[Any, "lanes"]
Tile = Annotated[Any, "tile"]
Constants = Annotated[Any, "constants"]
Words = Annotated[Any, "pointer to 64-bit integers"]


class LanesType(types.Type):
    """`rows` values for each of `width` sets, held in registers. One row broadcasts against many, as in NumPy."""

    def __init__(self, width: int, rows: int = 1, truth: bool = False) -> None:
        self.width, self.rows, self.truth = width, rows, truth
        super().__init__(f"{'Mask' if truth else 'Lanes'}{rows}x{width}")


class TileType(types.Type):
    """Rows of `width` doubles in memory, for a map with `size` states."""

    def __init__(self, width: int, size: int, label: str = "Tile") -> None:
        self.width, self.size = width, size
        super().__init__(f"{label}{size}x{width}")


class ConstantsType(TileType):
    """The tile of a program's constants. The program rides on the type, which is how a loop gets its model."""

    def __init__(self, width: int, program: Program) -> None:
        self.program = program
        super().__init__(width, program.size, f"Constants{program.digest[:24]}_")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        vector = ir.VectorType(ir.IntType(1) if kind.truth else DOUBLE, kind.width)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.rows))


@register_model(ConstantsType)
@register_model(TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: TileType) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.width).as_pointer())


def unpack(builder: ir.IRBuilder, value: ir.Value) -> list[Vector]:
    return [Vector(builder, builder.extract_value(value, row)) for row in range(value.type.count)]


def pack(rows: list[Vector]) -> ir.Value:
    value = ir.ArrayType(rows[0].value.type, len(rows))(ir.Undefined)
    for index, row in enumerate(rows):
        value = row.builder.insert_value(value, row.value, index)
    return value
