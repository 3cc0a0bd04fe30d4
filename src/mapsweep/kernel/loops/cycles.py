"""The monodromy matrix of an orbit, and the least period of a cycle.

Each lane has its own `span`: the steps after which its orbit should close.
"""

from mapsweep.kernel.lanes.arithmetic import (
    all_states,
    any_lane,
    at_least,
    at_most,
    exponent_of,
    filled,
    floor,
    largest,
    power_of_two,
    where,
)
from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.memory import state_count, states
from mapsweep.kernel.lanes.model import (
    columns,
    columns_at_once,
    next_phase,
    shortest,
    step_along_one_sided,
    step_with_rounding,
)
from mapsweep.kernel.lanes.types import Constants, Tile

SAME_AT_PHASE = 1e-7  # the relative distance within which two points of a cycle at the same phase count as one
SAME_ACROSS_PHASES = 1e-11  # the same for two points at different phases of the forcing
STATE_NOISE = 1e-13  # of the size at which a state rounds: a smaller difference is no part of the cycle


@jit
def monodromy(constants: Constants, period: int, start: Tile, span: Tile, end: Tile, matrix: Tile) -> None:
    """M = DF(x(span - 1)) ... DF(x(0)), found as the images of the unit vectors.

    M is rescaled at each step, so that it cannot overflow. `end` gets x(span), and then the exponent k for which M is
    2^k times `matrix`.
    """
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
        sizes = filled(columns(constants, matrix, 0), 0.0)
        for j in range(0, n, columns_at_once(constants)):
            some = columns(constants, matrix, j * n)
            following, moved = step_along_one_sided(constants, phase, x, some * shrink)
            matrix[j * n] = where(going, moved, some)
            sizes = at_least(sizes, abs(moved))
        shift = exponent_of(largest(sizes))
        x = where(going, following, x)
        t, phase = t + 1, next_phase(phase, period)
    end[0], end[n] = x, exponent


def describe(constants: Constants, period: int, root: Tile, span: Tile, blur: Tile, result: Tile, trace: Tile) -> None:
    """`result` gets each state's mean, least and greatest value round the cycle, and then the least period.

    That is the least divisor of `span` by which a shift leaves the cycle unchanged. Points within `blur` count as one.
    `trace` is room for the cycle's points.
    """
    n = state_count(trace)
    x = low = high = states(root, 0)
    sums = noise = filled(x, 0.0)
    longest, phase = 0, 0
    while any_lane(span[0] > longest):
        going = span[0] > longest
        trace[longest * n] = x
        sums += where(going, x, 0.0)
        low, high = where(going, at_most(low, x), low), where(going, at_least(high, x), high)
        x, rounds_at = step_with_rounding(constants, phase, x)
        noise = where(going, at_least(noise, STATE_NOISE * rounds_at), noise)
        longest, phase = longest + 1, next_phase(phase, period)

    size = at_least(abs(low), abs(high))
    least = span[0]
    for lag in range(1, longest // 2 + 1):
        # Shooting again will confirm a shorter span, but nothing can confirm a repeat between different phases.
        share = SAME_ACROSS_PHASES if lag % period else SAME_AT_PHASE
        tolerance = at_least(at_least(size * share, noise), states(blur, 0))
        repeats = (least > lag) & (floor(span[0] / lag) * lag == span[0])
        for t in range(longest - lag):
            if not any_lane(repeats):
                break
            apart = shortest(constants, states(trace, (t + lag) * n) - states(trace, t * n))
            repeats = repeats & (all_states(abs(apart) <= tolerance) | (span[0] <= t + lag))
        least = where(repeats, lag, least)
    is_real = where(size <= noise, 0.0, 1.0)  # a state that is only rounding error is zero
    result[0], result[n], result[2 * n], result[3 * n] = is_real * sums / span[0], is_real * low, is_real * high, least
