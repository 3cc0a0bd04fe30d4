"""Time the returns of states that have become rare."""

from math import inf

from mapsweep.kernel.lanes.arithmetic import any_lane, at_least, at_most, filled, largest, total, where
from mapsweep.kernel.lanes.memory import states
from mapsweep.kernel.lanes.model import next_phase, step
from mapsweep.kernel.lanes.types import Constants, Tile

# Shares of the greatest size that a state has had.
RARE = 1e-6
COMMON = 1e-3


def returns(constants: Constants, period: int, start: Tile, watched: Tile, log: Tile, steps: int, kept: int) -> None:
    """`log` gets two rows for each of the last `kept` returns, as `kernel.batch.Dips` describes.

    States are counted, not named, so that a year class which passes through every state is followed too.
    """
    x = states(start, 0)
    peak, fewest = abs(x), filled(start[0], inf)
    for row in range(2 * kept):
        log[row] = filled(start[0], 0.0)
    phase = 0
    for t in range(1, steps + 1):
        x = step(constants, phase, x)
        phase = next_phase(phase, period)
        size = abs(x) * states(watched, 0)
        peak = at_least(peak, size)
        back = total(where(size > COMMON * peak, 1.0, 0.0)) > fewest
        if any_lane(back):
            for row in range(2 * kept - 1, 1, -1):
                log[row] = where(back, log[row - 2], log[row])
            rarest = -largest(where(size > 0.0, -size, -inf))
            log[0], log[1], fewest = where(back, t, log[0]), where(back, rarest, log[1]), where(back, inf, fewest)
        fewest = at_most(fewest, total(where(size > RARE * peak, 1.0, 0.0)))
