"""Linear algebra with one small matrix in each lane."""

from math import log as scalar_log

from mapsweep.kernel.lanes.arithmetic import (
    at_least,
    exponent_of,
    filled,
    largest,
    log,
    power_of_two,
    times_plus,
    where,
)
from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.memory import state_count, states
from mapsweep.kernel.lanes.types import Tile

LOG_2 = scalar_log(2)
SQUARINGS = 44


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
            swap = abs(b) > abs(a)
            factor = where(b == 0.0, 0.0, where(swap, a, b) / where(swap, b, a))
            upper, lower = states(rows, k * n), states(rows, i * n)
            pivot, pivot_side = where(swap, lower, upper), where(swap, vector[i], vector[k])
            rows[i * n] = times_plus(-factor, pivot, where(swap, upper, lower))
            vector[i] = times_plus(-factor, pivot_side, where(swap, vector[k], vector[i]))
            rows[k * n], vector[k] = pivot, pivot_side
    for i in range(n - 1, -1, -1):
        side = vector[i]
        for j in range(i + 1, n):
            side -= rows[i * n + j] * vector[j]
        vector[i] = where(side == 0.0, 0.0, side / rows[i * n + i])


def log_radius(matrix: Tile, result: Tile, square: Tile) -> None:
    """Gelfand's formula, radius = lim |M^k|^(1/k), by repeated squaring, which takes the same path in every lane."""
    n = state_count(matrix)
    size = filled(matrix[0], 0.0)
    for j in range(n):
        size = at_least(largest(abs(states(matrix, j * n))), size)
    exponent, share = filled(size, 0.0), 1.0
    for _ in range(SQUARINGS):
        shift = exponent_of(size)
        exponent = times_plus(shift, share, exponent)
        shrink = power_of_two(-shift)
        for j in range(n):
            square[j * n] = states(matrix, j * n) * shrink
        sizes = filled(states(matrix, 0), 0.0)
        for j in range(n):
            column = states(square, 0) * square[j * n]
            for k in range(1, n):
                column = times_plus(states(square, k * n), square[j * n + k], column)
            matrix[j * n] = column
            sizes = at_least(abs(column), sizes)
        size = largest(sizes)
        share *= 0.5
    result[0] = exponent * LOG_2 + log(size) * share
