"""sin, cos, tan and the remainder on vectors.

Write x = k pi/2 + r, with k whole and |r| <= pi/4, taking pi/2 in three parts so that r keeps its digits. For k = 0, 1,
2 or 3 modulo 4, sin x is then sin r, cos r, -sin r or -cos r, and each of those is a polynomial. cos x is the same with
k + 1. Beyond |x| = 2^30, the C library is called.

The forcing of a flow takes a sine at every stage, and has a quicker one: with x = k pi + r and |r| <= pi/2, sin x is
(-1)^k sin r, so one polynomial serves. For |x| below 2^40, it errs by up to three roundings, or by 1e-32 |x| at a zero.
"""

from fractions import Fraction
from math import factorial, inf

from mapsweep.kernel.lanes.series import HALF_PI, ROUNDER, economised, horner, pieces
from mapsweep.kernel.lanes.vector import Vector

_LARGEST_REDUCED = 2.0**30
# The polynomials in r^2 for (sin(r) - r) / r^3, and for (cos(r) - 1 + r^2 / 2) / r^4.
_SINE = economised(lambda k: Fraction((-1) ** (k + 1), factorial(2 * k + 3)), 0, 0.617, 6)
_COSINE = economised(lambda k: Fraction((-1) ** k, factorial(2 * k + 4)), 0, 0.617, 5)
_WIDE_SINE = economised(lambda k: Fraction((-1) ** (k + 1), factorial(2 * k + 3)), 0, 2.468, 7)  # for |r| <= pi / 2


def sine_and_cosine(r: Vector) -> tuple[Vector, Vector]:
    """For |r| up to pi / 4."""
    square = r * r
    return (r * square).times_plus(horner(square, _SINE), r), horner(square, [1, -0.5, *_COSINE])


def _wave(x: Vector, quarter_turns: int, library_name: str) -> Vector:
    """sin(x + quarter_turns pi/2)."""
    shifted = x.times_plus(float(1 / HALF_PI), ROUNDER)
    k, r = shifted - ROUNDER, x
    for piece in pieces(HALF_PI, 3):
        r = k.fma(-piece, r)
    sine, cosine = sine_and_cosine(r)
    quadrant = shifted.bits() + quarter_turns
    unsigned = (quadrant & 1).equals(0).choose(sine, cosine)
    result = (unsigned.bits() ^ ((quadrant & 2) << 62)).as_float()  # which flips the sign bit
    return (abs(x) > _LARGEST_REDUCED).rarely(lambda: x.call(library_name), result)


def sin(x: Vector) -> Vector:
    return x.equals(0).choose(x, _wave(x, 0, "sin"))


def cos(x: Vector) -> Vector:
    return _wave(x, 1, "cos")


def _quick_wave(x: Vector, half_turns: float) -> Vector:
    """sin(x + half_turns pi). The polynomial's even and odd terms are summed apart, so that neither waits as long."""
    shifted = x.times_plus(float(1 / (2 * HALF_PI)), half_turns) + ROUNDER
    k, r = shifted - ROUNDER - half_turns, x
    for piece in pieces(2 * HALF_PI, 2):
        r = k.fma(-piece, r)
    square = r * r
    even, odd = (horner(square * square, _WIDE_SINE[first::2]) for first in (0, 1))
    sine = (r * square).times_plus(odd.times_plus(square, even), r).at_most(1).at_least(-1)
    return (sine.bits() ^ (shifted.bits() << 63)).as_float()  # which flips the sign bit if k is odd


def quick_sin(x: Vector) -> Vector:
    return _quick_wave(x, 0)


def quick_cos(x: Vector) -> Vector:
    return _quick_wave(x, 0.5)


def tan(x: Vector) -> Vector:
    return sin(x) / cos(x)


def remainder(a: Vector, b: Vector) -> Vector:
    """Python's a % b, which has the sign of b. It is a - floor(a / b) b with one rounding, or else C's fmod."""
    quotient = (a / b).floor()
    beyond_fma = (abs(quotient) >= 2.0**52) | abs(b).equals(inf)
    rest = beyond_fma.rarely(lambda: a.wrap(a.builder.frem(a.value, b.value)), (-quotient).fma(b, a))
    wrong_side = rest.differs(0) & ((rest < 0) ^ (b < 0))
    return wrong_side.choose(rest + b, rest).call("copysign", b)
