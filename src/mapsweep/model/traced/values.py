"""Stand-ins for numbers and arrays that record, as a graph, the arithmetic that Python and NumPy do with them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mapsweep.expression.functions import IN_NUMPY
from mapsweep.expression.graph import CONDITIONS, ONE, ZERO, Node, apply, names, number, symbol
from mapsweep.expression.parser import formula
from mapsweep.model.traced.branches import NoValue, Untraceable, decide, whole_number


class UsedAsArray(Untraceable):
    def __init__(self, node: Node) -> None:
        self.node = node
        _uses.get().arrays.update(names(node))
        super().__init__(
            f"{node.name or 'a number'} is used as an array; name its entries with parameters= or, if it holds the "
            "states, with states="
        )


@dataclass
class Uses:
    """What a function did with its arguments, by their names."""

    dicts: set[str] = field(default_factory=set)
    arrays: set[str] = field(default_factory=set)  # those that it was given as numbers, and used as arrays
    fills_buffer: bool = False  # whether it wrote into the array for its result
    returns_value: bool = False  # on any way through its `if`s
    returns_dict: bool = False
    leaves_unchanged: bool = False  # whether on some way it neither returned nor wrote anything


_uses: ContextVar[Uses] = ContextVar("uses")


@contextmanager
def noting() -> Iterator[Uses]:
    token = _uses.set(uses := Uses())
    try:
        yield uses
    finally:
        _uses.reset(token)


_OPERATORS = {theirs: ours for ours, theirs in IN_NUMPY.items()} | {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "power": "^", "float_power": "^",
    "negative": "neg", "fabs": "abs", "fmin": "min", "fmax": "max", "less": "<", "less_equal": "<=", "greater": ">",
    "greater_equal": ">=", "equal": "==", "not_equal": "!=",
}  # fmt: skip
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "invert": "not"}
_FORMULAS = {
    "positive": "a",
    "conjugate": "a",
    "square": "a^2",
    "reciprocal": "1 / a",
    "exp2": "2^a",
    "cbrt": "where(a < 0, -abs(a)^(1 / 3), abs(a)^(1 / 3))",
    "expit": "1 / (1 + exp(-a))",
    "hypot": "sqrt(a^2 + b^2)",
    "logaddexp": "max(a, b) + log1p(exp(-abs(a - b)))",
    "heaviside": "where(a > 0, 1, where(a < 0, 0, b))",
    "trunc": "where(a < 0, ceil(a), floor(a))",
    "fmod": "sign(a) * (abs(a) % abs(b))",
    "copysign": "where(b < 0, -abs(a), abs(a))",
    "arcsinh": "sign(a) * log1p(abs(a) + a^2 / (1 + sqrt(1 + a^2)))",
    "arctanh": "(log1p(a) - log1p(-a)) / 2",
    "logit": "log(a / (1 - a))",
    "degrees": "a * (180 / pi)",
    "radians": "a * (pi / 180)",
    "isnan": "a != a",
    "isinf": "abs(a) == 1 / 0",
    "isfinite": "abs(a) < 1 / 0",
    "floor_divide": "(a - a % b) / b",
}
_KNOWN = {*_OPERATORS, *_LOGIC, *_BITWISE, *_FORMULAS}


def node_of(value: Any) -> Node:
    """The graph of a traced or plain number. A comparison counts as 1 or 0, as it does in NumPy."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Traced):
        return apply("where", value.node, ONE, ZERO) if value.node.op in CONDITIONS else value.node
    if value is None:
        raise NoValue("expected a real number, not None")
    if not isinstance(value, Real | np.bool_):
        raise Untraceable(f"expected a real number, not {value!r}")
    if math.isfinite(value):
        return number(float(value))
    return apply("/", ZERO if math.isnan(value) else number(math.copysign(1, value)), ZERO)


def _is_condition(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, Traced) and value.node.op in CONDITIONS)


def _condition(value: Any) -> Node:
    return value.node if isinstance(value, Traced) and _is_condition(value) else apply("!=", node_of(value), ZERO)


def recorded(name: str, *values: Any) -> "Traced":
    if name in _LOGIC or (name in _BITWISE and all(map(_is_condition, values))):
        return Traced(apply((_LOGIC | _BITWISE)[name], *map(_condition, values)))
    args = [node_of(value) for value in values]
    if name in _FORMULAS:
        return Traced(formula(_FORMULAS[name], **dict(zip("ab", args, strict=False))))
    if name not in _OPERATORS:
        raise Untraceable(f"{name} has no form as an equation")
    op = _OPERATORS[name]
    # A projection matrix is mostly zeros and ones, which should cost nothing.
    if op == "*" and ZERO in args:
        return Traced(ZERO)
    if (identity := {"+": ZERO, "*": ONE}.get(op)) in args:
        return Traced(args[args[0] is identity])
    return Traced(apply(op, *args))


def is_traced(value: Any) -> bool:
    """Whether it is, or holds, a traced number."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_traced, value.flat))
    return any(map(is_traced, value)) if isinstance(value, list | tuple) else isinstance(value, Traced)


def _plain(value: Any) -> Any:
    """A buffer that holds only constants, as NumPy would have made it."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.array(value.tolist()) if isinstance(value, TracedArray) else value


def _objects(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _traced(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(TracedArray) if result.ndim else result.item()
    return result


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    arrays = [_objects(value) for value in inputs]
    if out and isinstance(out[0], Traced) and out[0] is not inputs[0]:
        raise UsedAsArray(out[0].node)
    if not is_traced(inputs):
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        result = result.astype(object) if isinstance(result, np.ndarray) and result.dtype == float else result
    elif ufunc.signature:
        result = ufunc(*arrays)
    elif ufunc.__name__ == "clip":
        result = _clip(*inputs)
    else:
        if options.pop("where", True) is not True:
            raise Untraceable(f"{ufunc.__name__}(..., where=...) has no form as an equation; use np.where")
        options.pop("dtype", None)
        options.pop("casting", None)
        each = np.frompyfunc(lambda *values: recorded(ufunc.__name__, *values), ufunc.nin, 1, identity=None)
        result = getattr(each, method)(*arrays, **options)
    # `total += x` on a number, or on an array of floats, binds the name to a new value.
    if out and isinstance(out[0], np.ndarray) and out[0].dtype == object:
        out[0][...] = result
        return out[0]
    return _traced(result)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    def one(test: Any, a: Any, b: Any) -> Any:
        if not isinstance(test, Traced):
            return a if test else b
        return Traced(apply("where", _condition(test), node_of(a), node_of(b)))

    return _traced(np.frompyfunc(one, 3, 1)(*map(_objects, (condition, if_true, if_false))))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, bounds in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for bound in bounds:
            a = a if bound is None else limit(_traced(_objects(a)), bound)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10**decimals) / 10**decimals if decimals else np.rint(a)


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.where: _where, np.clip: _clip, np.select: _select}
_ARRAY_FUNCTIONS |= {np.round: _round, np.around: _round}


def _array_function(self: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    if not is_traced([args, *options.values()]) and not function.__name__.endswith(
        ("_like", "copyto", "fill_diagonal", "put")
    ):
        result = function(*map(_plain, args), **options)
        return _traced(result.astype(object)) if isinstance(result, np.ndarray) and result.dtype == float else result
    if function in _ARRAY_FUNCTIONS:
        return _ARRAY_FUNCTIONS[function](*args, **options)
    if isinstance(self, Traced) and any(self is arg for arg in args):
        return function(*(_objects(arg).view(TracedArray) if arg is self else arg for arg in args), **options)
    result = np.empty(0).__array_function__(function, (np.ndarray,), args, options)
    return _traced(result) if getattr(result, "ndim", 0) else result


class TracedArray(np.ndarray):
    """An array of traced numbers. A plain array of objects would branch on them in `np.minimum` or `<`."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]
    __array_function__ = _array_function  # type: ignore[assignment]

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return 1 * self if np.dtype(dtype) == float else super().astype(dtype, *args, **options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, TracedArray) and is_traced(key):  # a mask: each of its entries is an `if`
            key = np.array([bool(each) for each in key.flat]).reshape(key.shape)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, TracedArray) and is_traced(key):
            if np.ndim(value) == 0:
                key, value = ..., _where(key, value, self)
            else:
                key = np.array([bool(each) for each in key.flat]).reshape(key.shape)
        super().__setitem__(key, value)


class Traced(NDArrayOperatorsMixin):
    """A number whose value is not known, only how it was computed."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]
    __array_function__ = _array_function

    def __init__(self, node: Node) -> None:
        self.node = node

    def __bool__(self) -> bool:
        return decide(_condition(self))

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it hands a value to code that needs a plain float; use the functions of NumPy or math, and make any "
            "array of floats within the function"
        )

    def __index__(self) -> int:
        return whole_number(node_of(self))

    def __trunc__(self) -> "Traced":
        return recorded("trunc", self)

    def __round__(self, digits: int | None = None) -> Any:
        return _round(self, digits or 0)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise UsedAsArray(self.node)

    def __iter__(self) -> NoReturn:
        raise UsedAsArray(self.node)

    def __len__(self) -> NoReturn:
        raise UsedAsArray(self.node)

    def __getitem__(self, key: Any) -> "Traced":
        if self.node.op == "symbol" and isinstance(key, str):
            _uses.get().dicts.add(self.node.name)
            return Traced(symbol(key))
        raise UsedAsArray(self.node)

    def __matmul__(self, other: Any) -> NoReturn:
        raise UsedAsArray(self.node)

    __rmatmul__ = __matmul__

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.exp calls each one's `exp`.
        if name in _KNOWN:
            return lambda *others: recorded(name, self, *others)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            _uses.get().arrays.update(names(self.node))
        raise AttributeError(f"a single number has no attribute {name!r}")
