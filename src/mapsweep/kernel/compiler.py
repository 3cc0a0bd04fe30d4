"""Compile a loop with Numba into object code that stands alone."""

import gc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from inspect import signature
from pkgutil import resolve_name
from typing import TypeVar
from weakref import WeakKeyDictionary

import numba
from llvmlite import ir
from numba.core import compiler
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin

from mapsweep.errors import MapsweepWarning, RunError
from mapsweep.kernel.lanes.structures import scalar_type
from mapsweep.kernel.lanes.types import Constants, Tile, TileType, Words
from mapsweep.kernel.program import Program
from mapsweep.kernel.structures import Column

Function = TypeVar("Function", bound=Callable[..., object])


def compile_loop(name: str, width: int, size: int, program: Program | None) -> tuple[str, str, bytes]:
    """The symbol of a loop, a letter for the kind of each argument, and the object code.

    The loop's annotations give the kinds: `i` for an integer or an address, and `t` for a tile.
    """
    function = resolve_name(f"mapsweep.kernel.loops.{name}")
    function = getattr(function, "py_func", function)  # A loop that other loops call is already decorated.
    numba_types: dict[object, object] = {Words: numba.types.CPointer(numba.int64)}
    numba_types |= {Tile: TileType(width, size), Constants: TileType(width, size, program)}
    kinds = [parameter.annotation for parameter in signature(function).parameters.values()]
    arguments = tuple(numba_types.get(kind) or scalar_type(kind) for kind in kinds)
    with global_compiler_lock, _no_garbage_collection():
        try:
            symbol, code = _compile_quickly(function, arguments)
        except MemoryError:
            raise
        except Exception as error:
            symbol, code = _compile_as_numba_does(function, arguments)
            warnings.warn(
                f"mapsweep's quick way to compile fails with Numba {numba.__version__} ({type(error).__name__}), so"
                " Numba's own is used. The results are the same, and a new model takes longer to start",
                MapsweepWarning,
                stacklevel=1,
            )
    return symbol, "".join("t" if kind in (Tile, Constants, Column) else "i" for kind in kinds), code


def _compile_as_numba_does(function: Callable[..., None], arguments: Sequence[object]) -> tuple[str, bytes]:
    # No fastmath: verdicts rest on NaN and infinity, and the same bits on every loop's step. No Python wrappers, memory
    # management or exceptions either, so the object code needs nothing from Numba at run time.
    options = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    try:
        return _object_code(numba.njit(arguments, **options)(function).overloads[arguments])
    except (numba.core.errors.NumbaError, AttributeError, KeyError, TypeError) as error:
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise RunError(
            f"Numba {numba.__version__} cannot compile the kernels ({reason}); install mapsweep again, so that it"
            " gets a version that it supports"
        ) from error


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """Numba optimises three times, for the sake of reference counts and loops to vectorise. Kernels have neither."""

    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        passes.run(self._final_module, builder)


class _CachedTyping:
    """Numba's typing context, which would otherwise try every overload of an operator at each use of it."""

    def __init__(self) -> None:
        self._resolve = cache(partial(cpu_target.typing_context.resolve_function_type, kws={}))

    def __getattr__(self, name: str) -> object:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: object, kinds: Sequence[object], keywords: object) -> object:
        assert not keywords
        return self._resolve(function, tuple(kinds))


def _compile_quickly(function: Callable[..., None], arguments: Sequence[object]) -> tuple[str, bytes]:
    """With the same options, but through private parts of Numba, which may change in any of its releases."""
    library = _OptimisedOnce(cpu_target.target_context.codegen(), function.__name__)
    library.enable_object_caching()
    return _object_code(_add_to(library, function, arguments, None, is_loop=True))


def _add_to(
    library: JITCodeLibrary,
    function: Callable[..., object],
    arguments: Sequence[object],
    result: object,
    *,
    is_loop: bool,
) -> compiler.CompileResult:
    """Put the function's instructions in the library, which makes machine code only once it is complete."""
    flags = compiler.Flags()
    flags.error_model, flags.nrt = "numpy", False
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = flags.no_compile = True
    flags.noalias = is_loop  # each operand has a tile of its own
    flags.enable_ssa = False  # no variable changes its type
    contexts = _CachedTyping(), cpu_target.target_context
    return compiler.compile_extra(*contexts, function, arguments, result, flags, {}, library)


def subroutine(function: Function) -> Function:
    """The mark of a scalar function that loops may call. Its annotations give its types.

    It becomes part of its caller's library. Numba's own way would make machine code for each such function, and for all
    that it calls once more, which takes several times as long.
    """
    declared = signature(function)
    arguments = tuple(scalar_type(parameter.annotation) for parameter in declared.parameters.values())
    call = scalar_type(declared.return_annotation)(*arguments)
    descriptions: WeakKeyDictionary[JITCodeLibrary, object] = WeakKeyDictionary()

    def lower(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        if (library := context.active_code_library) not in descriptions:
            descriptions[library] = _add_to(library, function, arguments, call.return_type, is_loop=False).fndesc
        return context.call_internal(builder, descriptions[library], call, values)

    templates.infer_global(function, numba.types.Function(templates.make_concrete_template("", function, [call])))
    lower_builtin(function, *arguments)(lower)
    return function


def _object_code(compiled: compiler.CompileResult) -> tuple[str, bytes]:
    _, _, (code, _) = compiled.library.serialize_using_object_code()
    return compiled.fndesc.mangled_name, code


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
