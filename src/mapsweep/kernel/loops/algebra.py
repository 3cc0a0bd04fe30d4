"""Linear algebra with one small matrix in each lane."""

from math import log as scalar_log
from math import nan

from mapsweep.kernel.lanes.arithmetic import (
    any_lane,
    at_least,
    exponent_of,
    filled,
    floor,
    largest,
    log,
    power_of_two,
    sqrt,
    times_plus,
    where,
)
from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.memory import state_count, states
from mapsweep.kernel.lanes.types import Lanes, Tile

LOG_2 = scalar_log(2)
SQUARINGS = 44
FEWEST_SQUARINGS = 5
OF_RANK_TWO = 1e-12
NEWTON_STEPS = 9


@jit
def solve(matrix: Tile, scale: Tile, vector: Tile, rows: Tile) -> None:
    """Replace `vector` by the solution of (I - scale * matrix) x = vector, by elimination with pairwise pivoting."""
    n = state_count(matrix)
    for i in range(n):
        for j in range(n):
            rows[i * n + j] = (1.0 if i == j else 0.0) - scale[0] * matrix[j * n + i]
    for k in range(n):
        for i in range(k + 1, n):
            a, b = rows[k * n + k], rows[i * n + k]
            if not any_lane(b != 0.0):  # as for nearly every entry, with age classes or patches
                continue
            swap = abs(b) > abs(a)
            factor = where(swap, a, b) / where(swap, b, a)
            upper, lower = states(rows, k * n), states(rows, i * n)
            pivot, pivot_side = where(swap, lower, upper), where(swap, vector[i], vector[k])
            rows[i * n] = where(b == 0.0, lower, times_plus(-factor, pivot, where(swap, upper, lower)))
            vector[i] = where(b == 0.0, vector[i], times_plus(-factor, pivot_side, where(swap, vector[k], vector[i])))
            rows[k * n], vector[k] = pivot, pivot_side
    for i in range(n - 1, -1, -1):
        side = vector[i]
        for j in range(i + 1, n):
            side -= rows[i * n + j] * vector[j]
        vector[i] = where(side == 0.0, 0.0, side / rows[i * n + i])


@jit
def _times(matrix: Tile, vector: Tile, first: int) -> Lanes:
    """The matrix times the vector that begins at row `first`."""
    n = state_count(matrix)
    product = states(matrix, 0) * vector[first]
    for k in range(1, n):
        product = times_plus(states(matrix, k * n), vector[first + k], product)
    return product


@jit
def _radius_at_rank_two(matrix: Tile, square: Tile, work: Tile) -> Lanes:
    """From the traces, if two eigenvalues account for what the matrix does to a vector; or else NaN."""
    n = state_count(matrix)
    trace = second = filled(work[0], 0.0)
    for i in range(n):
        trace, second = trace + matrix[i * n + i], second + square[i * n + i]
        work[i] = filled(trace, 1 + i * 0.6180339887498949 % 1)
    product = 0.5 * (trace * trace - second)
    for k in range(3):
        work[(k + 1) * n] = _times(matrix, work, k * n)
    fits = trace == trace
    for i in range(n):
        once, twice, thrice = product * work[n + i], trace * work[2 * n + i], work[3 * n + i]
        fits = fits & (abs(thrice - twice + once) <= OF_RANK_TWO * (abs(thrice) + abs(twice) + abs(once)))
    discriminant = 2.0 * second - trace * trace
    radius = where(discriminant < 0.0, sqrt(product), 0.5 * (abs(trace) + sqrt(discriminant)))
    # A double root is only known to the square root of the rounding.
    return where(fits & (abs(discriminant) > 1e-6 * trace * trace) & (radius > 1e-60), radius, nan)


def log_radius(matrix: Tile, result: Tile, power: Tile, work: Tile) -> None:
    """Gelfand's formula, radius = lim |M^k|^(1/k), by repeated squaring.

    A lane is done sooner if its power has lost all but one eigenvalue or one pair, as most have by the twelfth.
    """
    n = state_count(matrix)
    size = filled(matrix[0], 0.0)
    for j in range(n):
        size = at_least(largest(abs(states(matrix, j * n))), size)
    exponent, found, share = filled(size, 0.0), filled(size, nan), 1.0
    for squaring in range(SQUARINGS):
        shift = exponent_of(size)
        exponent = times_plus(shift, share, exponent)
        shrink = power_of_two(-shift)
        for j in range(n):
            power[j * n] = states(matrix, j * n) * shrink
        size = filled(size, 0.0)
        for j in range(n):
            matrix[j * n] = column = _times(power, power, j * n)
            size = at_least(largest(abs(column)), size)
        if squaring >= FEWEST_SQUARINGS:
            found = where(
                found == found, found, exponent * LOG_2 + log(_radius_at_rank_two(power, matrix, work)) * share
            )
            if not any_lane(found != found):
                break
        share *= 0.5
    result[0] = where(found == found, found, exponent * LOG_2 + log(size) * share)


def log_radius_of_three(matrix: Tile, result: Tile) -> None:
    """From the characteristic cubic, which is far cheaper, or NaN where a nearly double root makes that inexact."""
    centre = (matrix[0] + matrix[4] + matrix[8]) * (1 / 3)
    a, e, i = matrix[0] - centre, matrix[4] - centre, matrix[8] - centre
    d, g, b, h, c, f = matrix[1], matrix[2], matrix[3], matrix[5], matrix[6], matrix[7]
    # The eigenvalues less their mean solve y^3 + p y = q.
    p = (a * e + e * i + i * a) - (b * d + c * g + f * h)
    q = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    # One real root has the sign of q and is simple. Newton's method falls to it from any upper bound.
    y = bound = sqrt(at_least(-p, 0.0)) + power_of_two(floor(exponent_of(q) * (1 / 3) + 1.1))
    for _ in range(NEWTON_STEPS):
        y = (2.0 * y * y * y + abs(q)) / (3.0 * y * y + p)
    y = where(q < 0.0, -y, y)
    middle, discriminant = abs(centre - 0.5 * y), -0.75 * y * y - p
    pair = where(discriminant < 0.0, sqrt(middle * middle - discriminant), middle + sqrt(abs(discriminant)))
    radius = at_least(pair, abs(centre + y))
    terms = a * a + e * e + i * i + abs(b * d) + abs(c * g) + abs(f * h) + bound * bound
    distinct = (abs(discriminant) > 1e-6 * terms) | (pair + 0.01 * sqrt(terms) < radius)
    result[0] = where(distinct & (terms > 1e-100) & (terms < 1e3 * radius * radius), log(radius), nan)
