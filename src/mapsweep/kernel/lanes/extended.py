"""Numbers with an extended exponent. They round as doubles do, and neither underflow nor overflow."""

import operator
from collections.abc import Callable
from math import inf, log, nan
from typing import NamedTuple

from mapsweep.kernel.encoding import DEEP, DEEP_EXPONENT, DEEPEST
from mapsweep.kernel.lanes import arcs, circular, exponential, logarithm
from mapsweep.kernel.lanes.exponential import power_of_two
from mapsweep.kernel.lanes.series import LOG_2, pieces
from mapsweep.kernel.lanes.vector import Vector

_OF_ZERO = -1e200  # below every other exponent, so that zero swamps nothing in a sum
_NORMAL = 1000  # a double has room for a mantissa times 2^this
_GREATEST = 1023  # of the exponent of a double
_EXPONENT_BITS = 0x7FF << 52
_LINEAR = 2.0**-100  # below this, sin x and the like are x
_OVERFLOWING = 1e14  # beyond e^this, an exponent has no room for another factor's
_MOST_SLACK = 300
_SWAMPED = -700  # a term this many powers of two below another is lost, whatever their slack
_DIGITS = 54  # binary: the most that a difference can cancel
_STEEPEST = 600  # of a derivative's exponent: more can only be that with respect to a state that is exactly zero


class Extended(NamedTuple):
    """mantissa * 2^exponent, where the mantissa is from 1 to 2 in size unless it is zero, infinite or NaN.

    Bringing it there costs far more than a sum or a product, so it may be left up to `slack` powers of two away.
    """

    mantissa: Vector
    exponent: Vector
    slack: int = 0


def normalised(x: Vector, exponent: Vector | float = 0) -> Extended:
    """x * 2^exponent, with no slack."""
    scale = (x.bits() & _EXPONENT_BITS).as_float().at_most(2.0**_NORMAL)
    inverse = ((2 * _GREATEST << 52) - scale.bits()).as_float()
    return Extended(x * inverse, x.equals(0).choose(_OF_ZERO, logarithm.binary_exponent(scale) + exponent))


def renormalised(a: Extended, allowed: int = 0) -> Extended:
    return a if a.slack <= allowed else normalised(a.mantissa, a.exponent)


def _unnormalised(mantissa: Vector, exponent: Vector, slack: int) -> Extended:
    return renormalised(Extended(mantissa, mantissa.equals(0).choose(_OF_ZERO, exponent), slack), _MOST_SLACK)


def as_double(a: Extended) -> Vector:
    first = a.exponent.at_least(-_NORMAL).at_most(_NORMAL)
    second = power_of_two((a.exponent - first).at_least(-_NORMAL).at_most(_NORMAL))
    # Many CPUs are slow over a product that underflows, so one that is certain to be zero gets a factor of zero.
    is_zero = (a.exponent < -_NORMAL - 2 * _DIGITS - a.slack) & (abs(a.mantissa) < inf)
    return is_zero.choose(0.0 * a.mantissa, a.mantissa) * power_of_two(first) * second


def flushed(state: Extended) -> Vector:
    """A state as a double, or zero if it is far below DEEP. This is quicker than `as_double`."""
    return state.mantissa * (state.exponent < _SWAMPED).choose(0, power_of_two(state.exponent.at_most(_GREATEST)))


def decoded(code: Vector) -> Extended:
    deep = (abs(code) < DEEP) & code.differs(0)
    below = _exp(1 - DEEP / abs(code))
    below = below._replace(mantissa=below.mantissa.call("copysign", code), exponent=below.exponent + DEEP_EXPONENT)
    return choose(deep, below, normalised(code))


def encoded(a: Extended) -> Vector:
    """Of what `as_state` gives."""
    return _code(a, logarithm.log(abs(a.mantissa)))


def roughly_encoded(a: Extended) -> Vector:
    """A code with m - 1 in place of log2 m, for a mantissa m. It keeps the order of states, and costs a third."""
    return _code(a, abs(a.mantissa).times_plus(float(LOG_2), -float(LOG_2)))


def refined(rough: Vector) -> Vector:
    """The code of the state that has this rough code."""
    power = (1 - DEEP / abs(rough)) * float(1 / LOG_2) + DEEP_EXPONENT
    whole = power.call("floor")
    state = Extended((1 + (power - whole)).call("copysign", rough), whole)
    return ((abs(rough) < DEEP) & rough.differs(0)).choose(encoded(state), rough)


def _code(a: Extended, log_mantissa: Vector) -> Vector:
    depth = (DEEP_EXPONENT - a.exponent).times_plus(float(LOG_2), -log_mantissa)
    deep = (a.exponent < DEEP_EXPONENT) & a.mantissa.differs(0)
    return deep.choose((DEEP / (1 + depth)).call("copysign", a.mantissa), flushed(a))


def as_state(a: Extended) -> Extended:
    """Within the range that has a code: infinite above it, and at its floor below it."""
    a = normalised(a.mantissa, a.exponent.at_least(-DEEPEST / float(LOG_2)))
    mantissa = a.mantissa * (a.exponent > _GREATEST).choose(inf, 1)
    return Extended(mantissa, (abs(mantissa) < inf).choose(a.exponent, 0))


def encoded_scale(code: Vector) -> Vector:
    """How far a state's code moves when the state changes by a small share of itself, over that share."""
    return (abs(code) < DEEP).choose(code * code * (1 / DEEP), abs(code))


def encoding_slope(a: Extended, code: Vector) -> Extended:
    """The derivative of a state's code with respect to the state."""
    deep = (abs(code) < DEEP) & code.differs(0)
    return choose(deep, divide(normalised(encoded_scale(code)), _abs(a)), normalised(code.like(1)))


def as_derivative(a: Extended) -> Vector:
    a = renormalised(a)
    return as_double(a._replace(exponent=a.exponent.at_most(_STEEPEST)))


def choose(condition: Vector, a: Extended, b: Extended) -> Extended:
    return Extended(
        condition.choose(a.mantissa, b.mantissa), condition.choose(a.exponent, b.exponent), max(a.slack, b.slack)
    )


def _rarely(condition: Vector, slow: Callable[[], Extended], usual: Extended) -> Extended:
    mantissa, exponent = condition.rarely_each(lambda: renormalised(slow())[:2], usual[:2])
    return Extended(mantissa, exponent, usual.slack)


def multiply(a: Extended, b: Extended) -> Extended:
    return renormalised(Extended(a.mantissa * b.mantissa, a.exponent + b.exponent, a.slack + b.slack + 1), _MOST_SLACK)


def divide(a: Extended, b: Extended) -> Extended:
    return _unnormalised(a.mantissa / b.mantissa, a.exponent - b.exponent, a.slack + b.slack + 1)


def _aligned(a: Extended, b: Extended) -> tuple[Vector, Vector, Vector]:
    """Both mantissas, for the greater of the exponents, and that."""
    exponent = a.exponent.at_least(b.exponent)
    first, second = (each.mantissa * power_of_two((each.exponent - exponent).at_least(_SWAMPED)) for each in (a, b))
    return first, second, exponent


def _sum(combine: Callable[[Vector, Vector], Vector]) -> Callable[[Extended, Extended], Extended]:
    def emit(a: Extended, b: Extended) -> Extended:
        first, second, exponent = _aligned(a, b)
        return _unnormalised(combine(first, second), exponent, max(a.slack, b.slack) + _DIGITS)

    return emit


def _comparison(relation: Callable[[Vector, Vector], Vector]) -> Callable[[Extended, Extended], Vector]:
    return lambda a, b: relation(*_aligned(a, b)[:2])


def _extreme(beaten: Callable[[Vector, Vector], Vector]) -> Callable[[Extended, Extended], Extended]:
    return lambda a, b: choose(_comparison(beaten)(a, b) | b.mantissa.differs(b.mantissa), b, a)


def _abs(a: Extended) -> Extended:
    return a._replace(mantissa=abs(a.mantissa))


def _exp(x: Vector) -> Extended:
    x = x.at_least(-DEEPEST).at_most(DEEPEST)
    exponent = (x * float(1 / LOG_2)).call("floor")
    for piece in pieces(LOG_2, 2):
        x = exponent.fma(-piece, x)
    # Beyond 2^53 the exponent is too coarse to leave a small remainder, and the remainder no longer matters.
    return Extended(exponential.unsaturated_exp(x.at_least(-1).at_most(1), normal=True), exponent, slack=2)


def exp_of_double(x: Vector, is_finite: Vector) -> Extended:
    beyond = _unnormalised((x < 0).choose(0, x * inf), x.like(0), 0)
    return choose(is_finite & (x < _OVERFLOWING), _exp(x), beyond)


def _extended_exp(a: Extended) -> Extended:
    return exp_of_double(as_double(a), a.mantissa > -inf)


def _log(a: Extended) -> Vector:
    near, beyond = _within_range(a)
    return logarithm.log(near) + beyond * float(LOG_2)


def _like_identity(function: Callable[[Vector], Vector]) -> Callable[[Extended], Extended]:
    return lambda a: choose(abs(as_double(a)) < _LINEAR, a, normalised(function(as_double(a))))


def _unless_huge(
    usual: Callable[[Extended], Extended], least: float, huge: Callable[[Extended], Extended]
) -> Callable[[Extended], Extended]:
    return lambda a: _rarely(as_double(a) > least, lambda: huge(a), usual(a))


def _hyperbolic(usual: Callable[[Extended], Extended], *, is_odd: bool) -> Callable[[Extended], Extended]:
    def emit(a: Extended) -> Extended:
        half = normalised(a.mantissa.like(0.5).call("copysign", a.mantissa if is_odd else 1))
        return _rarely(abs(as_double(a)) > 700, lambda: multiply(half, _extended_exp(_abs(a))), usual(a))

    return emit


def _within_range(a: Extended) -> tuple[Vector, Vector]:
    """The nearest double that is far from zero and infinity, and the powers of two that it lacks."""
    a = renormalised(a)
    within = a.exponent.at_least(-_NORMAL).at_most(_NORMAL)
    return a.mantissa * power_of_two(within), a.exponent - within


def _log_to_base(base: int) -> Callable[[Extended], Extended]:
    def emit(a: Extended) -> Extended:
        near, beyond = _within_range(a)
        return normalised(logarithm.log_to_base(base, near) + beyond * (log(2) / log(base)))

    return emit


def _to_whole(intrinsic: str) -> Callable[[Extended], Extended]:
    def emit(a: Extended) -> Extended:
        near, beyond = _within_range(a)
        return normalised(near.call(intrinsic), beyond.at_least(0))

    return emit


def _atan2(y: Extended, x: Extended) -> Extended:
    ratio = divide(y, x)
    return choose(
        (x.mantissa > 0) & (abs(as_double(ratio)) < _LINEAR), ratio, normalised(arcs.atan2(*_aligned(y, x)[:2]))
    )


def _sqrt(a: Extended) -> Extended:
    a = renormalised(a)
    half = (0.5 * a.exponent).call("floor")
    return normalised((a.mantissa * (1 + (a.exponent - 2 * half))).call("sqrt"), half)


def _power(a: Extended, b: Extended) -> Extended:
    power = as_double(b)
    size = _extended_exp(normalised(power.equals(0).choose(0, power * _log(_abs(a)))))
    half = 0.5 * power
    sign = half.call("floor").equals(half).choose(1, power.call("floor").equals(power).choose(-1, nan))
    return size._replace(mantissa=(a.mantissa < 0).choose(sign * size.mantissa, size.mantissa))


def _remainder(a: Extended, b: Extended) -> Extended:
    inside = _comparison(operator.lt)(_abs(a), _abs(b)) & (a.mantissa * b.mantissa > 0)
    return choose(inside, a, normalised(circular.remainder(as_double(a), as_double(b))))


OPERATIONS: dict[str, Callable[..., Extended | Vector]] = {
    "+": _sum(operator.add),
    "-": _sum(operator.sub),
    "*": multiply,
    "/": divide,
    "%": _remainder,
    "^": _power,
    "neg": lambda a: a._replace(mantissa=-a.mantissa),
    "exp": _extended_exp,
    "expm1": _unless_huge(_like_identity(exponential.expm1), 700, _extended_exp),
    "tanh": _like_identity(exponential.tanh),
    "log": lambda a: normalised(_log(a)),
    "log1p": _unless_huge(_like_identity(logarithm.log1p), 1e300, lambda a: normalised(_log(a))),
    "sin": _like_identity(circular.sin),
    "cos": lambda a: normalised(circular.cos(as_double(a))),
    "tan": _like_identity(circular.tan),
    "asin": _like_identity(arcs.asin),
    "acos": lambda a: normalised(arcs.acos(as_double(a))),
    "atan": _like_identity(arcs.atan),
    "atan2": _atan2,
    "sinh": _hyperbolic(_like_identity(exponential.sinh), is_odd=True),
    "cosh": _hyperbolic(lambda a: normalised(exponential.cosh(as_double(a))), is_odd=False),
    "log2": _log_to_base(2),
    "log10": _log_to_base(10),
    "floor": _to_whole("floor"),
    "ceil": _to_whole("ceil"),
    "round": _to_whole("rint"),
    "sign": lambda a: normalised(a.mantissa.sign()),
    "sqrt": _sqrt,
    "abs": _abs,
    "min": _extreme(operator.gt),
    "max": _extreme(operator.lt),
    "where": choose,
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(Vector.equals),
    "!=": _comparison(Vector.differs),
}
