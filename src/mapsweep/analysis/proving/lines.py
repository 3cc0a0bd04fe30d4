"""A curve f on an interval a, as a line: |f(x) - (s x + k)| <= error for all x in a.

Any slope s is valid. The chord's gives the least error. On a narrow interval the tangent's is nearly as good, and
takes a third of the calls to `exp` and `log`.
"""

import math

from mapsweep.analysis.proving import intervals as iv
from mapsweep.analysis.proving.intervals import Interval, U, above, down, up
from mapsweep.analysis.proving.jit import inlined

# The range of f, s, k and the error. The last two are NaN where a line says no more than the range.
Line = tuple[Interval, float, float, float]
NARROW = 0.25  # the greatest radius for a tangent


@inlined
def line(op: int, a: Interval) -> Line:
    middle, radius = iv.midpoint_and_radius(a)
    return tangent(op, middle, radius) if op == iv.EXP and a[0] < a[1] and radius <= NARROW else chord(op, a)


@inlined
def tangent(op: int, middle: float, radius: float) -> Line:
    """For EXP or SOFTPLUS, within the radius r <= NARROW of the point m.

    Both have |f'''| <= f'', so f''(m + t) <= f''(m) e^|t|. Integrating twice, f exceeds its tangent at m by between
    0 and f''(m) (e^r - 1 - r), which is at most f''(m) (1 + r / 2) r^2 / 2.

    As shares of `scale`, the value errs by 12u, the slope times r by 4u, the excess by 1u, and the last sums by 6u.
    """
    if op == iv.EXP:
        value = slope = curvature = scale = math.exp(middle)
    else:
        small = math.exp(-abs(middle))
        value, share = max(middle, 0.0) + math.log(1 + small), 1 / (1 + small)
        slope, curvature, scale = (share if middle > 0 else small * share), small * share * share, 1 + value
    half_excess = curvature * ((1 + radius / 2) * (radius * radius / 4))
    margin = iv.LIBRARY_ERROR * (scale + slope * abs(middle)) + iv.TINY
    reach = slope * radius + margin
    values = max(value - reach, 0.0), value + reach + 2 * half_excess
    if not iv.is_defined(values):
        return iv.UNDEFINED, slope, math.nan, math.nan
    return values, slope, value + (half_excess - slope * middle), half_excess + margin


@inlined
def chord(op: int, a: Interval) -> Line:
    """If f is convex, f(x) - s x is greatest at an end of a, and is at least its minimum over the whole domain, which
    has a closed form (the Legendre transform). If f is concave, the reverse.
    """
    first, last = iv.curve_at(op, a[0]), iv.curve_at(op, a[1])
    values = iv.curve_between(op, a, first, last)
    s = (last[0] - first[0]) / (a[1] - a[0])
    if op == iv.SOFTPLUS:
        s = min(max(s, iv.TINY), 1 - 2 * U)
    slope = (s, s)
    left = down(first[0] - up(s * a[0])), up(first[1] - down(s * a[0]))
    right = down(last[0] - up(s * a[1])), up(last[1] - down(s * a[1]))
    if not (iv.is_defined(left) and iv.is_defined(right)):
        return values, s, math.nan, math.nan
    low, high = min(left[0], right[0]), max(left[1], right[1])
    if op == iv.EXP:  # s (1 - log s)
        low = iv.multiply(slope, iv.subtract((1.0, 1.0), iv.curve_at(iv.LOG, s)))[0]
    elif op == iv.SOFTPLUS:  # -s log s - (1 - s) log(1 - s). Each positive term errs by 10u, and their sum by 11u.
        low = (-s * math.log(s) - (1 - s) * math.log1p(-s)) * (1 - 16 * U) - iv.TINY
    elif op == iv.LOG:  # -1 - log s
        high = iv.subtract((-1.0, -1.0), iv.curve_at(iv.LOG, s))[1]
    elif op == iv.SQUARE:  # -s^2 / 4
        low = -above(s * s / 4)
    elif op == iv.SQRT:  # 1 / (4 s)
        high = up(0.25 / s) if s > 0 else math.nan
    elif op == iv.RECIPROCAL:  # 2 sqrt(-s) where x > 0, and its negative where x < 0
        extreme = 2 * iv.curve_at(iv.SQRT, -s)[0]
        low, high = (extreme, high) if a[0] > 0 else (low, -extreme)
    else:  # |f''| <= 1 for sin and atan. For LOG_SATURATION it is at most min(1, e^x) / 2.
        curvature = iv.curve_at(iv.EXP, min(a[1], 0.0))[1] / 2 if op == iv.LOG_SATURATION else 1.0
        error = iv.chord_error(a, curvature)
        low, high = down(low - error), up(high + error)
    if not 0 <= high - low < values[1] - values[0]:
        return values, s, math.nan, math.nan
    k, error = iv.midpoint_and_radius((low, high))
    return values, s, k, error
