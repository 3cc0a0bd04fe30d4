"""Interval arithmetic with outward rounding (Moore, Kearfott and Cloud, Introduction to Interval Analysis, 2009).

An interval is a pair (low, high) of finite doubles. Each function returns one that holds the exact result for all
arguments in its intervals. It returns UNDEFINED if the operation may be undefined there, or may overflow.

Assumed: + - * / and sqrt round to nearest with gradual underflow, as IEEE 754 requires, so their relative error is at
most u = 2^-53. The C library's exp, expm1, log, log1p, sin and atan have a relative error of at most 8u, which is 4 to
8 units in the last place. A result that underflows may instead have an absolute error of up to TINY / 16.
"""

import math

from mapsweep.analysis.proving.jit import compiled, entry_point, inlined
from mapsweep.expression.evaluate import Floats

Interval = tuple[float, float]

# The primitive operations. Those from EXP on are the *curves*: smooth functions of one argument.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, LESS, SELECT, FLOOR, LOG_SUM = range(11)
EXP, LOG, SOFTPLUS, LOG_SATURATION, SQRT, RECIPROCAL, SQUARE, SIN, ATAN = range(11, 20)

U = 2.0**-53
TINY = 2.0**-1000
UNDEFINED = (math.nan, math.nan)
LIBRARY_ERROR = 32 * U  # Two library calls in a row and an addition err by 17u, and applying this margin by 2u more.


@inlined
def down(x: float) -> float:
    """At most the double before x, since 2u |x| is at least their gap. So it is below all that rounds to x."""
    return x - (2 * U * abs(x) + TINY)


@inlined
def up(x: float) -> float:
    return x + (2 * U * abs(x) + TINY)


@inlined
def above(x: float) -> float:
    """An upper bound of a sum of products of two non-negative numbers, computed as x with at most 14 roundings."""
    return x * (1 + 16 * U) + TINY


@inlined
def is_defined(a: Interval) -> bool:
    return -math.inf < a[0] <= a[1] < math.inf


@inlined
def magnitude(a: Interval) -> float:
    return max(abs(a[0]), abs(a[1]))


@compiled
def midpoint_and_radius(a: Interval) -> tuple[float, float]:
    middle = 0.5 * a[0] + 0.5 * a[1]
    return middle, up(max(a[1] - middle, middle - a[0]))


@inlined
def _checked(low: float, high: float) -> Interval:
    return (low, high) if is_defined((low, high)) else UNDEFINED


@inlined
def intersection(a: Interval, b: Interval) -> Interval:
    """Of two enclosures of one value."""
    return (max(a[0], b[0]), min(a[1], b[1])) if is_defined(a) and is_defined(b) else UNDEFINED


@inlined
def _is_whole(a: Interval) -> bool:
    """Whether it is one whole number, so small that the sum and the product of two such are exact."""
    return a[0] == a[1] and abs(a[0]) <= 2.0**26 and a[0] == int(a[0])


@inlined
def add(a: Interval, b: Interval) -> Interval:
    """A sum is exact if it is 0, or if one of its terms is."""
    low, high = a[0] + b[0], a[1] + b[1]
    if _is_whole(a) and _is_whole(b):
        return low, high
    if low != 0 and a[0] != 0 and b[0] != 0:
        low = down(low)
    if high != 0 and a[1] != 0 and b[1] != 0:
        high = up(high)
    return _checked(low, high)


@inlined
def subtract(a: Interval, b: Interval) -> Interval:
    return add(a, (-b[1], -b[0]))


@inlined
def _hull_with_sign(p: float, q: float, r: float, s: float, a: Interval, b: Interval) -> Interval:
    """Of the four rounded products or quotients of the ends of a and b. Rounding outwards does not cross zero."""
    low, high = down(min(min(p, q), min(r, s))), up(max(max(p, q), max(r, s)))
    if not (is_defined(a) and is_defined(b) and is_defined((low, high))):
        return UNDEFINED
    if (a[0] >= 0 and b[0] >= 0) or (a[1] <= 0 and b[1] <= 0):
        low = max(low, 0.0)
    if (a[0] >= 0 and b[1] <= 0) or (a[1] <= 0 and b[0] >= 0):
        high = min(high, 0.0)
    return (0.0, 0.0) if magnitude(a) == 0 or magnitude(b) == 0 else (low, high)


@inlined
def multiply(a: Interval, b: Interval) -> Interval:
    if _is_whole(a) and _is_whole(b):
        return a[0] * b[0], a[0] * b[0]
    return _hull_with_sign(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1], a, b)


@compiled
def divide(a: Interval, b: Interval) -> Interval:
    if not (b[0] > 0 or b[1] < 0):
        return UNDEFINED
    first = a[0] / b[0]
    if _is_whole(a) and _is_whole(b) and _is_whole((first, first)) and first * b[0] == a[0]:
        return first, first
    return _hull_with_sign(first, a[0] / b[1], a[1] / b[0], a[1] / b[1], a, b)


@inlined
def _log_sum_at(x: float, y: float) -> Interval:
    """log(e^x + e^y). The sum under the logarithm is between 1 and 2, and errs by 6u, so the logarithm errs by 12u."""
    value = max(x, y) + math.log(1 + math.exp(-abs(x - y)))
    return value - LIBRARY_ERROR * (1 + abs(value)), value + LIBRARY_ERROR * (1 + abs(value))


@inlined
def log_sum(a: Interval, b: Interval) -> Interval:
    """log(e^x + e^y), which rises with both arguments."""
    if not (is_defined(a) and is_defined(b)):
        return UNDEFINED
    return _checked(_log_sum_at(a[0], b[0])[0], _log_sum_at(a[1], b[1])[1])


@compiled
def curve_at(op: int, x: float) -> Interval:
    """A curve's value at one point. SOFTPLUS is log(1 + e^x), and LOG_SATURATION is log(1 - exp(-e^x))."""
    if op == EXP:
        if x == 0:
            return 1.0, 1.0
        value = math.exp(x)
    elif op == SOFTPLUS:
        low, high = _log_sum_at(x, 0.0)
        return _checked(low, high)
    elif op == LOG:
        if x == 1:
            return 0.0, 0.0
        value = math.log(x) if x > 0 else math.nan
    elif op == LOG_SATURATION:
        # Below -40 it is within e^x < u of x. Above, the relative error of log's argument becomes an absolute one.
        value = x if x < -40 else math.log(-math.expm1(-math.exp(x)))
        return _checked(value - LIBRARY_ERROR * (1 + abs(value)), value + LIBRARY_ERROR * (1 + abs(value)))
    elif op == RECIPROCAL:
        return divide((1.0, 1.0), (x, x))
    elif op == SQUARE:
        return multiply((x, x), (x, x))
    elif x == 0:
        return 0.0, 0.0
    elif op == SQRT:
        value = math.sqrt(x) if x > 0 else math.nan
    else:
        value = math.sin(x) if op == SIN else math.atan(x)
    margin = LIBRARY_ERROR * abs(value) + TINY
    if op == EXP:
        return _checked(max(value - margin, 0.0), value + margin)
    return _checked(value - margin, value + margin)


@inlined
def chord_error(a: Interval, curvature: float) -> float:
    """If |f''| <= curvature on an interval of width w, then f is within curvature * w^2 / 8 of its chord."""
    width = up(a[1] - a[0])
    return above(curvature * above(width * width / 8))


@inlined
def curve_between(op: int, a: Interval, first: Interval, last: Interval) -> Interval:
    """A curve's range on a, from its values at the two ends. All but SQUARE and SIN are monotone where defined."""
    has_zero = a[0] <= 0 <= a[1]
    if not (is_defined(a) and is_defined(first) and is_defined(last)) or (op == RECIPROCAL and has_zero):
        return UNDEFINED
    low, high = min(first[0], last[0]), max(first[1], last[1])
    if op == SQUARE and has_zero:
        return 0.0, high
    if op == SIN and a[0] < a[1]:
        error = chord_error(a, 1.0)
        return max(down(low - min(error, 2.0)), -1.0), min(up(high + min(error, 2.0)), 1.0)
    return low, high


@compiled
def curve(op: int, a: Interval) -> Interval:
    return curve_between(op, a, curve_at(op, a[0]), curve_at(op, a[1]))


@compiled
def _power(a: Interval, b: Interval) -> Interval:
    if _is_whole(b):  # by repeated squaring
        result, remaining = (1.0, 1.0), int(abs(b[0]))
        while remaining:
            if remaining % 2:
                result = multiply(result, a)
            a, remaining = curve(SQUARE, a), remaining // 2
        return result if b[0] >= 0 else divide((1.0, 1.0), result)
    if a[0] == 0 and b[0] > 0:  # It rises from 0 with the base.
        return (0.0, 0.0) if a[1] == 0 else _checked(0.0, curve(EXP, multiply(b, curve_at(LOG, a[1])))[1])
    return curve(EXP, multiply(b, curve(LOG, a)))


@compiled
def enclose(op: int, a: Interval, b: Interval, c: Interval) -> Interval:
    """Any primitive. One with fewer than three arguments is given its last one again. A condition is 1 or 0."""
    if op == SELECT and is_defined(a) and (a[0] > 0 or a[1] <= 0):
        return b if a[0] > 0 else c  # The other branch need not be defined.
    if not (is_defined(a) and is_defined(b) and is_defined(c)):
        return UNDEFINED
    if op == ADD:
        return add(a, b)
    if op == SUBTRACT:
        return subtract(a, b)
    if op == MULTIPLY:
        return multiply(a, b)
    if op == DIVIDE:
        return divide(a, b)
    if op == POWER:
        return _power(a, b)
    if op == MINIMUM:
        return min(a[0], b[0]), min(a[1], b[1])
    if op == MAXIMUM:
        return max(a[0], b[0]), max(a[1], b[1])
    if op == LESS:
        return (1.0 if a[1] < b[0] else 0.0), (1.0 if a[0] < b[1] else 0.0)
    if op == SELECT:
        return min(b[0], c[0]), max(b[1], c[1])
    if op == FLOOR:
        return a[0] // 1, a[1] // 1
    if op == LOG_SUM:
        return log_sum(a, b)
    return curve(op, a)


@entry_point
def enclose_rows(op: int, arguments: Floats, results: Floats) -> None:
    """`enclose` for each row of `arguments`, which is (row, 3, 2). `results` is (row, 2)."""
    for row in range(len(results)):
        a, b, c = arguments[row, 0], arguments[row, 1], arguments[row, 2]
        results[row, 0], results[row, 1] = enclose(op, (a[0], a[1]), (b[0], b[1]), (c[0], c[1]))
