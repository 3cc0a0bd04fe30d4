"""When orbits are examined. It depends on the map's size and the settings alone, and not on a set's neighbours."""

from itertools import count
from math import ceil
from typing import NamedTuple

from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.problem import Settings
from mapsweep.kernel.batch import SEGMENTS

# (steps, lags). Most orbits settle in these, without tangents.
_PLAIN_ROUNDS = ((61, 4), (383, 16), (431, 64))
# A Newton iteration costs as much as a step for each state, so a large map takes more steps before it tries one.
_PLAIN_ROUNDS_OF_LARGE_MAPS, _LARGE_MAP = ((181, 4), (263, 16), (431, 64)), 12  # states
FIRST_WINDOW = 1040
BLOCK_STEPS = 13  # prime, so that few rotations keep step with it
_FULL_BUDGET = 8000  # with fewer steps than this in all, every round shrinks in proportion


class Round(NamedTuple):
    """Some steps, observed in blocks unless `block` is 0, and then a scan of `lags` forcing periods."""

    steps: int
    lags: int
    block: int
    age: int  # at its end
    is_past_transient: bool  # only then is chaos accepted, and slow convergence
    last: bool = False


def schedule(period: int, settings: Settings, states: int = 1) -> list[Round]:
    shrink = min(settings.max_steps / _FULL_BUDGET, 1)
    rounds: list[Round] = []
    age = 0

    def add(steps: int, lags: int, block: int) -> None:
        nonlocal age
        age += steps + lags * period
        is_past_transient = age >= max(TOL.transient_steps, TOL.transient_periods * period)
        rounds.append(Round(steps, lags, block, age, is_past_transient))

    def periods_left() -> int:
        return (settings.max_steps - age) // period

    for index, (steps, lags) in enumerate(_PLAIN_ROUNDS if states < _LARGE_MAP else _PLAIN_ROUNDS_OF_LARGE_MAPS):
        lags = min(max(ceil(lags * shrink / period), 2 ** (index + 1)), settings.max_period)
        lead = max(ceil(steps * shrink / period), 2 * index + 2)
        if lead + lags > periods_left():
            break
        add(lead * period, lags, 0)

    block = ceil(max(BLOCK_STEPS * shrink, 1) / period)  # in periods, as are the other lengths here
    stride = SEGMENTS * block
    first = ceil(FIRST_WINDOW * shrink / period / stride) * stride
    for doubling in count():
        window = first * 2**doubling
        lags = min(window, settings.max_period)
        if periods_left() < 2 * (window + lags):  # a shorter window would add nothing, so this one takes the rest
            lags = min(periods_left() // 2, settings.max_period)
            window = (periods_left() - lags) // stride * stride
        if not window:
            break
        add(window * period, lags, block * period)
        if periods_left() < window:
            break
    if not (rounds and rounds[-1].block) and periods_left():
        lags = min(ceil(periods_left() / 2), settings.max_period)
        add((periods_left() - lags) * period, lags, 0)
    return [*rounds[:-1], *(each._replace(last=True, is_past_transient=True) for each in rounds[-1:])]
