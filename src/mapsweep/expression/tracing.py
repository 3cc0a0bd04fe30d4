"""Stand-ins for numbers and arrays that record, as a graph, the arithmetic that Python and NumPy do with them."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mapsweep.expression.functions import UNARY_FUNCTIONS
from mapsweep.expression.graph import CONDITIONS, ONE, ZERO, Node, apply, number, symbol
from mapsweep.expression.parser import formula


class Untraceable(Exception):
    """The function did something that has no form as an equation. The message says what to write instead."""


class UsedAsArray(Untraceable):
    def __init__(self, node: Node) -> None:
        self.node = node
        super().__init__(
            f"{node.name or 'a number'} is used as an array, which only the first argument may be, holding all the "
            "states; give each parameter an argument of its own"
        )


_OPERATORS = {name: name for name in UNARY_FUNCTIONS} | {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "power": "^", "float_power": "^",
    "negative": "neg", "absolute": "abs", "fabs": "abs", "minimum": "min", "fmin": "min", "maximum": "max",
    "fmax": "max", "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==",
    "not_equal": "!=",
}  # fmt: skip
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "invert": "not"}
_FORMULAS = {
    "positive": "a",
    "conjugate": "a",
    "square": "a^2",
    "reciprocal": "1 / a",
    "exp2": "2^a",
    "log2": "log(a) / log(2)",
    "log10": "log(a) / log(10)",
    "cbrt": "where(a < 0, -abs(a)^(1 / 3), abs(a)^(1 / 3))",
    "tan": "sin(a) / cos(a)",
    "sinh": "(expm1(a) - expm1(-a)) / 2",
    "cosh": "(exp(a) + exp(-a)) / 2",
    "expit": "1 / (1 + exp(-a))",
    "hypot": "sqrt(a^2 + b^2)",
    "logaddexp": "max(a, b) + log1p(exp(-abs(a - b)))",
    "sign": "where(a > 0, 1, where(a < 0, -1, 0))",
    "heaviside": "where(a > 0, 1, where(a < 0, 0, b))",
    "floor": "a - a % 1",
    "ceil": "a + (-a) % 1",
    "floor_divide": "(a - a % b) / b",
}
_KNOWN = {*_OPERATORS, *_LOGIC, *_BITWISE, *_FORMULAS}


def node_of(value: Any) -> Node:
    """The graph of a traced or plain number. A comparison counts as 1 or 0, as it does in NumPy."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Traced):
        return apply("where", value.node, ONE, ZERO) if value.node.op in CONDITIONS else value.node
    if not isinstance(value, Real | np.bool_):
        raise Untraceable(f"expected a real number, not {value!r}")
    if math.isfinite(value):
        return number(float(value))
    return apply("/", ZERO if math.isnan(value) else number(math.copysign(1, value)), ZERO)


def _is_condition(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, Traced) and value.node.op in CONDITIONS)


def _condition(value: Any) -> Node:
    return value.node if isinstance(value, Traced) and _is_condition(value) else apply("!=", node_of(value), ZERO)


def _recorded(name: str, *values: Any) -> "Traced":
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


def _objects(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _traced(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(TracedArray) if result.ndim else result.item()
    return result


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    arrays = [_objects(value) for value in inputs]
    if ufunc.signature:
        result = ufunc(*arrays)
    elif ufunc.__name__ == "clip":
        result = _clip(*inputs)
    else:
        if options.pop("where", True) is not True:
            raise Untraceable(f"{ufunc.__name__}(..., where=...) has no form as an equation; use np.where")
        options.pop("dtype", None)
        each = np.frompyfunc(lambda *values: _recorded(ufunc.__name__, *values), ufunc.nin, 1, identity=None)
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


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.where: _where, np.clip: _clip, np.select: _select}


def _array_function(self: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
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


class Traced(NDArrayOperatorsMixin):
    """A number whose value is not known, only how it was computed."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]
    __array_function__ = _array_function

    def __init__(self, node: Node) -> None:
        self.node = node
        self.used_as_dict = False

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "it branches on a value that changes from step to step or from set to set; write np.where(a < b, x, y) "
            "for `if`, np.minimum(a, b) and np.maximum(a, b) for min and max, and & and | for `and` and `or`"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it turns a value into a plain float; use NumPy's functions (np.exp, not math.exp), and collect values "
            "in a list, not in an array of floats"
        )

    def __index__(self) -> NoReturn:
        raise Untraceable(
            "it uses t, a state or a parameter as a whole number; choose between values with np.where, or force a "
            "parameter with Phases, and keep sizes out of the arguments"
        )

    def __iter__(self) -> NoReturn:
        raise UsedAsArray(self.node)

    def __len__(self) -> NoReturn:
        raise UsedAsArray(self.node)

    def __getitem__(self, key: Any) -> "Traced":
        if self.node.op == "symbol" and isinstance(key, str):
            self.used_as_dict = True
            return Traced(symbol(key))
        raise UsedAsArray(self.node)

    def __matmul__(self, other: Any) -> NoReturn:
        raise UsedAsArray(self.node)

    __rmatmul__ = __matmul__

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.exp calls each one's `exp`.
        if name in _KNOWN:
            return lambda *others: _recorded(name, self, *others)
        raise AttributeError(f"a single number has no attribute {name!r}")
