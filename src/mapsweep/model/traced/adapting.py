"""A copy of a function in which `math`, the built-ins, NumPy's buffers and its helpers take traced numbers.

Only the copy's own globals differ, so nothing changes for other code or other threads.
"""

import builtins
import functools
import math
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mapsweep.expression.functions import IN_NUMPY
from mapsweep.model.traced.values import Traced, TracedArray, is_traced, recorded

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "xarray", "mapsweep", *sys.stdlib_module_names} - {"__main__"}
_ARRAY_MAKERS: tuple[str, ...] = (
    "zeros",
    "ones",
    "empty",
    "full",
    "eye",
    "identity",
    "array",
    "asarray",
    "asanyarray",
    "stack",
)
_ARRAY_MAKERS += ("zeros_like", "ones_like", "empty_like", "full_like", "diag", "hstack", "concatenate", "atleast_1d")
_ARRAY_MAKERS += ("copy",)


def plain_function(function: Any) -> Any:
    """Numba and np.vectorize keep it."""
    return getattr(function, "py_func", getattr(function, "pyfunc", function))


def _when_traced(usual: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: (traced if is_traced(args) else usual)(*args, **options)


def _extreme(usual: Callable[..., Any], name: str) -> Callable[..., Any]:
    def extreme(*args: Any, **options: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if options or not any(isinstance(value, Traced) for value in values):
            return usual(values, **options)
        return functools.reduce(functools.partial(recorded, name), values)

    return extreme


def _conversion(kind: type, traced: Callable[[Traced], Any]) -> type:
    """It stays fit to be a dtype, and the second argument of isinstance."""

    class Kind(type):
        dtype = np.dtype(kind)

        def __call__(cls, *args: Any) -> Any:
            value = args[0].item() if len(args) == 1 and isinstance(args[0], TracedArray) else args[0] if args else 0
            return traced(value) if isinstance(value, Traced) else kind(*args)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, kind) or (isinstance(value, Traced) and issubclass(kind, float))

    return Kind(kind.__name__, (), {})


def _array_maker(make: Callable[..., Any]) -> Callable[..., Any]:
    """Where it would make an array of floats, it makes one that can hold traced numbers."""

    def is_float(kind: Any) -> bool:
        return (isinstance(kind, type | np.dtype) or kind in ("float", "float64")) and np.dtype(kind) == float

    def made(*args: Any, **options: Any) -> Any:
        if is_traced(args):
            args = tuple(object if isinstance(each, type | np.dtype) and is_float(each) else each for each in args)
            options |= {"dtype": object} if is_float(options.get("dtype")) else {}
        array = make(*args, **options)
        return array.astype(object, copy=False).view(TracedArray) if array.dtype in (float, object) else array

    return made


def _replacements() -> dict[int, Any]:
    by_name = {name: theirs for name, theirs in IN_NUMPY.items() if hasattr(math, name)}
    by_name |= {name: name for name in ("fabs", "hypot", "trunc", "fmod", "copysign", "exp2", "cbrt")}
    by_name |= {"pow": "power"} | {name: name for name in ("isnan", "isinf", "isfinite", "degrees", "radians")}
    of_math: dict[str, Callable[..., Any]] = {name: functools.partial(recorded, each) for name, each in by_name.items()}
    of_math["log"] = lambda x, *base: np.log(x) / np.log(*base) if base else np.log(x)
    found = {id(getattr(math, name)): _when_traced(getattr(math, name), each) for name, each in of_math.items()}
    found[id(math.fsum)] = lambda values: _when_traced(math.fsum, sum)(list(values))
    found |= {id(getattr(np, name)): _array_maker(getattr(np, name)) for name in _ARRAY_MAKERS}
    found |= {id(kind): _conversion(kind, lambda value: 1 * value) for kind in (float, np.float64)}
    return found | {
        id(int): _conversion(int, math.trunc),
        id(min): _extreme(min, "minimum"),
        id(max): _extreme(max, "maximum"),
    }


class Adapter:
    """With `arrays`, the function's constant arrays can hold traced numbers too, as a copy that it edits must."""

    def __init__(self, *, arrays: bool = False) -> None:
        self._known, self._arrays = _replacements(), arrays
        self._kept: list[Any] = []  # so that no id is used again

    def __call__(self, value: Any) -> Any:
        if id(value) in self._known:
            return self._known[id(value)]
        if self._arrays and isinstance(value, np.ndarray) and value.dtype == float:
            return value.astype(object).view(TracedArray)
        if self._arrays and type(value) in (list, tuple):
            return type(value)(map(self, value))
        if self._arrays and type(value) is dict:
            return {key: self(each) for key, each in value.items()}
        if isinstance(value, ModuleType):
            return _Module(value, self)
        if isinstance(value, functools.partial):
            args, keywords = (self(value.args), self(value.keywords)) if self._arrays else (value.args, value.keywords)
            return functools.partial(self(value.func), *args, **keywords)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), value.__self__)
        if isinstance(value, np.vectorize) or type(value).__name__ == "DUFunc":
            function = self(plain_function(getattr(value, "_dispatcher", value)))
            return lambda *args: _each(function, args)
        function = getattr(value, "py_func", value) if type(value).__module__.startswith("numba") else value
        if (
            isinstance(function, FunctionType)
            and function.__globals__.get("__name__", "").partition(".")[0] not in _LIBRARIES
        ):
            self._kept.append(value)
            return self._copy(function, id(value))
        return value

    def _copy(self, function: FunctionType, key: int) -> FunctionType:
        own = {name: self._known.get(id(value), value) for name, value in vars(builtins).items()}
        own["__import__"] = lambda *args: self(__import__(*args))
        space = function.__globals__ | {"__builtins__": own}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = self._known[key] = FunctionType(function.__code__, space, function.__name__, None, cells)
        space |= {name: self(space[name]) for name in _names(function.__code__) if name in function.__globals__}
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            if old != CellType():
                cell.cell_contents = self(old.cell_contents)
        copy.__defaults__ = tuple(map(self, function.__defaults__ or ()))
        copy.__kwdefaults__ = {name: self(value) for name, value in (function.__kwdefaults__ or {}).items()}
        return copy


def _each(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    result = np.frompyfunc(function, len(args), 1)(*(np.asarray(arg, dtype=object) for arg in args))
    return result.view(TracedArray) if isinstance(result, np.ndarray) else result


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


class _Module:
    def __init__(self, module: ModuleType, adapt: Adapter) -> None:
        self.__module, self.__adapt = module, adapt

    def __getattr__(self, name: str) -> Any:
        return self.__adapt(getattr(self.__module, name))
