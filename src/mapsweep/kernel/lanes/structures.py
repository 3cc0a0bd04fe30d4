"""The Numba types of scalar code: numbers, and the arrays and dataclasses that `kernel.structures` packs."""

from dataclasses import fields
from enum import IntEnum
from typing import get_args, get_origin

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from mapsweep.kernel.lanes.vector import INTEGER
from mapsweep.kernel.structures import Column, Integers, Matrix, Truths, Vector

_TYPES: dict[object, types.Type] = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    Vector: types.CPointer(types.float64),
    Column: types.CPointer(types.float64),
    Integers: types.CPointer(types.int64),
    Matrix: types.CPointer(types.CPointer(types.float64)),
    Truths: types.CPointer(types.CPointer(types.uint8)),
}


class StructureType(types.Type):  # type: ignore[misc]
    """The address of a dataclass's words."""

    def __init__(self, kind: type) -> None:
        self.fields = {each.name: scalar_type(each.type) for each in fields(kind)}
        super().__init__(kind.__name__)


register_model(StructureType)(models.OpaqueModel)


def scalar_type(annotation: object) -> types.Type:
    if get_origin(annotation) is tuple:
        return types.Tuple([scalar_type(each) for each in get_args(annotation)])
    if annotation in _TYPES:
        return _TYPES[annotation]
    assert isinstance(annotation, type)
    return (
        types.IntEnumMember(annotation, types.int64) if issubclass(annotation, IntEnum) else StructureType(annotation)
    )


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = StructureType

    def generic_resolve(self, kind: StructureType, name: str) -> types.Type | None:
        return kind.fields.get(name)


def _field(context: BaseContext, builder: ir.IRBuilder, kind: StructureType, address: ir.Value, name: str) -> ir.Value:
    words = builder.bitcast(address, context.get_value_type(kind.fields[name]).as_pointer())
    return builder.load(builder.gep(words, [INTEGER(list(kind.fields).index(name))]))


lower_getattr_generic(StructureType)(_field)
