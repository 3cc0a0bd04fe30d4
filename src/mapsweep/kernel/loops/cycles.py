"""Loops on periodic orbits. Each lane has its own `span`: the steps after which its orbit should close."""

from math import inf

from mapsweep.kernel.depth import DEEP
from mapsweep.kernel.lanes.arithmetic import (
    all_states,
    any_lane,
    any_state,
    at_least,
    at_most,
    exponent_of,
    filled,
    floor,
    largest,
    power_of_two,
    times_plus,
    total,
    where,
)
from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.memory import state_count, states
from mapsweep.kernel.lanes.model import next_phase, on_circle, rounding_scale, shortest, step, step_along
from mapsweep.kernel.lanes.types import Constants, Lanes, Tile
from mapsweep.kernel.loops.algebra import solve

TINY = 1e-300
ROUNDING = 4e-16
CONVERGED = 1e-14
STALLED = 1e-8  # two corrections this small in a row: the first was real and the second is noise
CANCELLED = 1e-6  # a correction that leaves this little of a state is heading for zero exactly
NEGLIGIBLE = 1e-12  # unless that is above this share of its greatest size: another root may lie just beside zero
VALUE_NOISE = 1e-11
SLOPE_NOISE = 1e-14
SAME_AT_PHASE = 1e-7
SAME_ACROSS_PHASES = 1e-11
JITTER = 1e-13  # of the size at which a state rounds: a difference below this is no part of the cycle


@jit
def monodromy(constants: Constants, period: int, start: Tile, span: Tile, end: Tile, matrix: Tile) -> None:
    """`end` gets the last state, then the power of two that `matrix` is to be scaled by."""
    n = state_count(matrix)
    x = following = states(start, 0)
    for j in range(n):
        matrix[j * n] = filled(x, 0.0)
        matrix[j * n + j] = filled(span[0], 1.0)
    exponent = shift = filled(span[0], 0.0)
    t, phase = 0, 0
    while any_lane(span[0] > t):
        going = span[0] > t
        shrink = power_of_two(-shift)
        exponent += where(going, shift, 0.0)
        sizes = filled(x, 0.0)
        for j in range(n):
            column = states(matrix, j * n)
            following, moved = step_along(constants, phase, x, column * shrink)
            matrix[j * n] = where(going, moved, column)
            sizes = at_least(sizes, abs(moved))
        shift = exponent_of(largest(sizes))
        x = where(going, following, x)
        t, phase = t + 1, next_phase(phase, period)
    end[0], end[n] = x, exponent


@jit
def _hold_totals(totals: Tile, count: int, change: Lanes, matrix: Tile, scale: Tile, vector: Tile) -> None:
    """Make each conserved total's multiplier 0 in place of 1, and have the next correction undo any change in it.

    `totals` has the weights of each, and then a direction that changes it alone, by 1.
    """
    n = state_count(matrix)
    for k in range(count):
        weights, direction = states(totals, 2 * k * n), states(totals, (2 * k + 1) * n)
        for j in range(n):
            column = states(matrix, j * n)
            held = column - direction * (totals[2 * k * n + j] / scale[0])
            matrix[j * n] = where(direction == 0.0, column, held)
        vector[0] = where(direction == 0.0, states(vector, 0), states(vector, 0) - direction * total(weights * change))


def polish(
    constants: Constants,
    period: int,
    start: Tile,
    span: Tile,
    history: Tile,
    fade: Tile,
    totals: Tile,
    total_count: int,
    iterations: int,
    root: Tile,
    matrix: Tile,
    report: Tile,
    end: Tile,
    first_matrix: Tile,
    scale: Tile,
    vector: Tile,
    rows: Tile,
) -> None:
    n = state_count(matrix)
    x = first_end = reach = states(start, 0)
    root[0] = x
    faded = abs(x) <= fade[0] * states(history, 0)
    clearing = any_state(faded & (x != 0.0))
    error = previous = filled(span[0], inf)
    going = span[0] > 0.0
    for iteration in range(iterations):
        monodromy(constants, period, root, span, end, matrix)
        point = states(root, 0)
        scale[0] = power_of_two(at_most(at_least(end[n], -1000.0), 500.0))
        # The size at which each state rounds: its own, or that of the terms which cancelled to make it.
        reach = filled(x, 0.0)
        for j in range(n):
            reach = times_plus(abs(states(matrix, j * n)), abs(root[j]), reach)
        reach = at_least(abs(point) + at_most(reach * scale[0], states(history, 0)), TINY)
        residual = shortest(constants, states(end, 0) - point)
        vector[0] = residual
        _hold_totals(totals, total_count, point - x, matrix, scale, vector)
        if iteration == 0:
            first_end = states(end, 0)
            for j in range(n):
                first_matrix[j * n] = states(matrix, j * n) * scale[0]
        solve(matrix, scale, vector, rows)
        correction = where((point == 0.0) & (residual == 0.0), 0.0, states(vector, 0))
        closed = all_states(abs(residual) <= ROUNDING * abs(point))
        size = where(all_states(abs(correction) < inf), largest(abs(correction) / reach), inf)
        moved = point + correction
        at_zero = (abs(moved) < CANCELLED * abs(point)) & (abs(moved) < NEGLIGIBLE * states(history, 0))
        moved = where(at_zero, 0.0, on_circle(constants, moved))
        done = going & ~clearing & (closed | (size <= CONVERGED) | (at_least(size, previous) <= STALLED))
        error = where(done, where(size <= STALLED, size, 0.0), error)
        going = going & ~done & (clearing | (size < inf))
        if not any_lane(going):
            break
        root[0] = where(going, where(clearing, where(faded, 0.0, point), moved), point)
        previous = where(clearing, inf, size)
        clearing = clearing & ~going

    # How far the orbit is from the root, and how much of its motion the linearisation there leaves unexplained.
    point = states(root, 0)
    gone = (point == 0.0) & faded & (abs(x) < DEEP)  # in a wide program such a state is not where it seems
    offset = where(gone, 0.0, shortest(constants, x - point))
    vector[0] = offset
    predicted = spread = by_own_slope = filled(x, 0.0)
    for j in range(n):
        term = states(matrix, j * n) * (scale[0] * vector[j])
        predicted, spread = predicted + term, spread + abs(term)
        by_own_slope = times_plus(states(first_matrix, j * n), vector[j], by_own_slope)
    unit = at_least(where(point != 0.0, reach, states(history, 0)), TINY)
    value_gap = abs(shortest(constants, first_end - point) - predicted) - VALUE_NOISE * unit
    slope_gap = abs(by_own_slope - predicted) - (SLOPE_NOISE * reach + TINY)
    gap = at_least(at_least(value_gap, slope_gap), 0.0) / at_least(at_least(abs(offset), spread), TINY)
    gap = where(gone, 0.0, gap)
    report[0], report[1], report[2] = error, end[n], largest(abs(offset) / unit)
    report[3] = where(all_states(gap < inf), largest(gap), inf)


def survey(constants: Constants, period: int, root: Tile, span: Tile, blur: Tile, result: Tile, trace: Tile) -> None:
    """`result` gets the mean, least and greatest states, then the least period. Points within `blur` count as one."""
    n = state_count(trace)
    x = low = high = states(root, 0)
    sums = jitter = filled(x, 0.0)
    longest, phase = 0, 0
    while any_lane(span[0] > longest):
        going = span[0] > longest
        trace[longest * n] = x
        sums += where(going, x, 0.0)
        low, high = where(going, at_most(low, x), low), where(going, at_least(high, x), high)
        jitter = where(going, at_least(jitter, JITTER * rounding_scale(constants, phase, x)), jitter)
        x = step(constants, phase, x)
        longest, phase = longest + 1, next_phase(phase, period)

    size = at_least(abs(low), abs(high))
    least = span[0]
    for lag in range(1, longest // 2 + 1):
        # Polishing again will confirm a shorter span, but nothing can confirm a repeat between different phases.
        share = SAME_ACROSS_PHASES if lag % period else SAME_AT_PHASE
        tolerance = at_least(at_least(size * share, jitter), states(blur, 0))
        repeats = (least > lag) & (floor(span[0] / lag) * lag == span[0])
        for t in range(longest - lag):
            if not any_lane(repeats):
                break
            apart = shortest(constants, states(trace, (t + lag) * n) - states(trace, t * n))
            repeats = repeats & (all_states(abs(apart) <= tolerance) | (span[0] <= t + lag))
        least = where(repeats, lag, least)
    real = where(size <= jitter, 0.0, 1.0)  # a state that is only rounding error is zero
    result[0], result[n], result[2 * n], result[3 * n] = real * sums / span[0], real * low, real * high, least
