"""Between the codes of `kernel.encoding` and the mantissas and exponents of `expression.careful.exponents`.

A loop decodes its states once and takes many steps, which saves an exp and a log in each. A *decoded* state has a
row for each mantissa, and then one for each exponent. A decoded tangent is that of the mantissas.
"""

from math import inf
from typing import NamedTuple

from mapsweep.kernel.encoding import DEEP, DEEP_EXPONENT
from mapsweep.kernel.lanes import logarithm
from mapsweep.kernel.lanes.exponential import exp_mantissa, power_of_two
from mapsweep.kernel.lanes.series import LOG_2
from mapsweep.kernel.lanes.vector import Vector


class _Number(NamedTuple):
    mantissa: Vector
    exponent: Vector


def _numbers(state: list[Vector]) -> list[_Number]:
    return list(map(_Number, state[: len(state) // 2], state[len(state) // 2 :]))


def _is_deep(code: Vector) -> Vector:
    return (abs(code) < DEEP) & code.differs(0)


def _decoded(code: Vector) -> _Number:
    log_size = 1 - DEEP / abs(code)  # of a deep state, over DEEP
    whole = (log_size * float(1 / LOG_2)).call("rint")
    mantissa = _is_deep(code).choose(exp_mantissa(log_size, whole).call("copysign", code), code)
    own = mantissa.equals(0).choose(0, logarithm.binary_exponent(abs(mantissa)).at_most(0))
    return _Number(mantissa * power_of_two(-own), _is_deep(code).choose(whole + DEEP_EXPONENT, 0) + own)


def _code(a: _Number, log_mantissa: Vector) -> Vector:
    depth = (DEEP_EXPONENT - a.exponent).times_plus(float(LOG_2), -log_mantissa)
    is_deep = (a.exponent < DEEP_EXPONENT) & (abs(a.mantissa) < inf)
    plain = a.mantissa * power_of_two(a.exponent.at_least(DEEP_EXPONENT))
    return is_deep.choose((DEEP / (1 + depth)).call("copysign", a.mantissa), plain)


def _encoded(a: _Number) -> Vector:
    return _code(a, logarithm.log_of_normal(abs(a.mantissa)))


def decode(codes: list[Vector]) -> list[Vector]:
    mantissas, exponents = zip(*map(_decoded, codes), strict=True)
    return [*mantissas, *exponents]


def encode(state: list[Vector]) -> list[Vector]:
    return list(map(_encoded, _numbers(state)))


def encode_roughly(state: list[Vector]) -> list[Vector]:
    """Codes with m - 1 in place of log2 m, for a mantissa m. They keep the order of states, and cost a third."""
    return [_code(a, abs(a.mantissa).times_plus(float(LOG_2), -float(LOG_2))) for a in _numbers(state)]


def refine(rough_codes: list[Vector]) -> list[Vector]:
    """The codes of the states that have these rough codes."""

    def refined(rough: Vector) -> Vector:
        power = (1 - DEEP / abs(rough)) * float(1 / LOG_2) + DEEP_EXPONENT
        whole = power.call("floor")
        return _is_deep(rough).choose(_encoded(_Number((1 + (power - whole)).call("copysign", rough), whole)), rough)

    return list(map(refined, rough_codes))


def encoded_scale(code: Vector) -> Vector:
    """How far a state's code moves when the state changes by a small share of itself, over that share."""
    return (abs(code) < DEEP).choose(code * code * (1 / DEEP), abs(code))


def _slope(code: Vector, a: _Number) -> Vector:
    """The derivative of a state's code with respect to its mantissa."""
    plain = power_of_two(a.exponent.at_least(DEEP_EXPONENT))
    return _is_deep(code).choose(encoded_scale(code) / abs(a.mantissa), plain)


def decode_tangent(codes: list[Vector], tangent: list[Vector]) -> list[Vector]:
    return [change / _slope(code, _decoded(code)) for code, change in zip(codes, tangent, strict=True)]


def encode_tangent(codes: list[Vector], state: list[Vector], tangent: list[Vector]) -> list[Vector]:
    """Given rough codes, it gives the tangent to within a factor near 1."""
    return [change * _slope(code, a) for code, a, change in zip(codes, _numbers(state), tangent, strict=True)]
