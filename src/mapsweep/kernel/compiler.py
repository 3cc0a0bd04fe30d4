"""Compile a loop with Numba into object code that stands alone."""

from importlib import import_module
from inspect import signature

from numba import types

from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.types import Constants, ConstantsType, Tile, TileType, Words
from mapsweep.kernel.program import Program


def compile_loop(name: str, width: int, size: int, program: Program | None) -> tuple[str, bytes]:
    """The symbol and the object code of a loop, whose annotations give its argument types."""
    module, _, function_name = name.partition(".")
    function = getattr(import_module(f"mapsweep.kernel.loops.{module}"), function_name)
    numba_types: dict[object, object] = {int: types.int64, Words: types.CPointer(types.int64)}
    numba_types[Tile] = TileType(width, size)
    if program is not None:
        numba_types[Constants] = ConstantsType(width, program)
    arguments = tuple(numba_types[parameter.annotation] for parameter in signature(function).parameters.values())
    dispatcher = jit(getattr(function, "py_func", function))
    dispatcher.compile(arguments)
    result = dispatcher.overloads[arguments]
    _, _, (code, _) = result.library.serialize_using_object_code()
    return result.fndesc.mangled_name, code
