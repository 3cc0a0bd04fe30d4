"""Compile a loop with Numba into object code that stands alone."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from inspect import signature
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mapsweep.kernel.lanes.types import Constants, ConstantsType, Tile, TileType, Words
from mapsweep.kernel.program import Program


class _OptimisedOnce(JITCodeLibrary):
    """Numba optimises three times, for the sake of reference counts and loops to vectorise. Kernels have neither."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        passes.run(self._final_module, builder)


class _Remembering:
    """Numba's typing context, which would otherwise try every overload of an operator at each use of it."""

    def __init__(self) -> None:
        self._resolve = cache(
            lambda function, kinds: cpu_target.typing_context.resolve_function_type(function, kinds, {})
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, kinds: Any, keywords: Any) -> Any:
        assert not keywords
        return self._resolve(function, tuple(kinds))


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Searching the many objects that a compile makes would take an eighth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compile_loop(name: str, width: int, size: int, program: Program | None) -> tuple[str, bytes]:
    """The symbol and the object code of a loop, whose annotations give its argument types."""
    module, _, function_name = name.partition(".")
    function = getattr(import_module(f"mapsweep.kernel.loops.{module}"), function_name)
    numba_types: dict[object, object] = {int: types.int64, Words: types.CPointer(types.int64)}
    numba_types[Tile] = TileType(width, size)
    if program is not None:
        numba_types[Constants] = ConstantsType(width, program)
    arguments = tuple(numba_types[parameter.annotation] for parameter in signature(function).parameters.values())

    # No fastmath: verdicts rest on NaN and infinity, and the same bits on every loop's step. No Python wrappers, memory
    # management or exceptions either, so the object code needs nothing from Numba at run time.
    flags = compiler.Flags()
    flags.error_model, flags.nrt = "numpy", False
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = flags.no_compile = True
    flags.noalias = True  # each operand has a tile of its own
    flags.enable_ssa = False  # no variable changes its type
    with global_compiler_lock, _no_garbage_collection():
        contexts = _Remembering(), cpu_target.target_context
        library = _OptimisedOnce(cpu_target.target_context.codegen(), name)
        library.enable_object_caching()
        result = compiler.compile_extra(
            *contexts, getattr(function, "py_func", function), arguments, None, flags, {}, library
        )
        _, _, (code, _) = library.serialize_using_object_code()
    return result.fndesc.mangled_name, code
