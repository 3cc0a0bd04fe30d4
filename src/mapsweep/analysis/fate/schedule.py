"""When orbits are examined. It depends on the map's size and the settings alone, and not on a set's neighbours."""

from collections.abc import Iterator
from itertools import accumulate
from math import ceil
from typing import NamedTuple

from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.problem import Settings
from mapsweep.kernel.batch import SEGMENTS

# (steps, lags). Most orbits settle in these, without tangents.
_PLAIN_ROUNDS = ((61, 4), (383, 16), (431, 64))
# A Newton iteration costs as much as a step for each state, so a large map takes more steps before it tries one.
_PLAIN_ROUNDS_OF_LARGE_MAPS, _LARGE_MAP = ((181, 4), (263, 16), (431, 64)), 12  # states
_SHORTEST_ROUND = 8  # steps, where they are costly
FIRST_WINDOW = 1040  # steps: 16 segments of 5 blocks
BLOCK_STEPS = 13  # of `Round.block`. It is prime, so that few rotations keep step with it
_FULL_BUDGET = 8000  # with fewer steps than this in all, every round shrinks in proportion
_STRETCH_STEPS, _STRETCH_PERIODS = 4160, 128  # the usual stretch of a chaotic orbit: whichever is more
SHORT_SCAN = 12  # lags: enough for most cycles, and for the repelling ones on which rounding puts an orbit
_SCAN_STEPS, _SCAN_LAGS = 256, 32  # of a scan for the cycle on which chaos has ended: whichever is more


class Round(NamedTuple):
    """Some steps, and then a *scan*: a search for close returns at each of the next `lags` forcing periods.

    In a window the steps carry a tangent. A window scans a copy of the orbit, so its scan adds nothing to the age.
    """

    steps: int
    lags: int
    block: int = 0  # the steps over which a window's Birkhoff weight is constant or linear; 0 in any other round
    age: int = 0  # the steps that an orbit has taken at the round's end, unless the orbit has been chaotic
    next_steps: int = 0  # the steps of the next round; 0 if there is none
    measures_dips: bool = True
    finds_integrals: bool = False  # whether the linear first integrals are sought before it

    @property
    def is_window(self) -> bool:
        return self.block > 0


def transient_steps(period: int, settings: Settings) -> int:
    """The age from which chaos is accepted, and slow convergence."""
    return min(max(TOL.transient_steps, TOL.transient_periods * period), settings.max_steps)


def scan_after_chaos(period: int, settings: Settings) -> int:
    """The lags that are scanned for a cycle on which chaos may have ended."""
    return min(max(_SCAN_STEPS // period, _SCAN_LAGS), settings.max_period)


def stretches_of_chaos(window: Round, period: int, settings: Settings) -> Iterator[Round]:
    """The stretches in which an orbit goes on, once this window has shown it to be chaotic.

    Long stretches cost less in Python, and short ones let an orbit leave sooner, so each is a third of the age. The
    stretch that ends the transient carries a tangent, and so is short.
    """
    age, stride, transient = window.age, SEGMENTS * window.block, transient_steps(period, settings)
    usual = ceil(max(_STRETCH_STEPS, _STRETCH_PERIODS * period) / stride) * stride
    short = ceil(max(_STRETCH_STEPS // 2, _STRETCH_PERIODS * period) / stride) * stride
    while True:
        wait = transient - short - age  # the steps before the stretch that ends the transient
        if age >= transient:
            steps = max((age - transient) // 3, usual)
        elif wait < short:
            steps = transient - age
        else:
            steps = max(age // 3, usual)
            steps = wait if wait < steps + short else steps
        steps = max(min(ceil(steps / stride), (settings.max_steps - age) // stride) * stride, short)
        yield window._replace(steps=steps)
        age += steps


def schedule(period: int, settings: Settings, states: int = 1, *, is_costly: bool = False) -> list[Round]:
    """Three rounds of plain steps, and then windows that double in length until `max_steps` are spent.

    If a step `is_costly`, the first two rounds are cut into several. Lengths are in forcing periods until the last
    statement turns them into steps.
    """
    shrink, periods_left = min(settings.max_steps / _FULL_BUDGET, 1), settings.max_steps // period
    rounds: list[Round] = []
    for index, (steps, lags) in enumerate(_PLAIN_ROUNDS if states < _LARGE_MAP else _PLAIN_ROUNDS_OF_LARGE_MAPS):
        lags = min(max(ceil(lags * shrink / period), 2 ** (index + 1)), settings.max_period)
        before_scan = max(ceil(steps * shrink / period), 2 * index + 2)
        if before_scan + lags > periods_left:
            break
        rounds.append(Round(before_scan, lags, measures_dips=index == len(_PLAIN_ROUNDS) - 1))
        periods_left -= before_scan + lags

    block = ceil(max(BLOCK_STEPS * shrink, 1) / period)
    stride = SEGMENTS * block  # Every window is a multiple of this, so that its segments hold whole blocks.
    window = ceil(FIRST_WINDOW * shrink / period / stride) * stride
    if periods_left < stride:  # There is no room for a window.
        lags = min(ceil(periods_left / 2), settings.max_period)
        rounds += [Round(periods_left - lags, lags, measures_dips=False)] if periods_left else []
    elif rounds and periods_left < 8 * stride:  # What would not fill a window's blocks goes to the last plain round.
        rounds[-1] = rounds[-1]._replace(steps=rounds[-1].steps + periods_left % stride)
    while periods_left >= stride:
        if periods_left < window * 7 // 4:  # a much shorter window would add nothing, so this one takes the rest
            window = periods_left // stride * stride
        is_first = not any(each.is_window for each in rounds)
        rounds.append(Round(window, min(window, settings.max_period), block, finds_integrals=is_first))
        periods_left -= window
        window = min(2 * window, periods_left // stride * stride)

    if is_costly:
        rounds = list(_in_shorter_rounds(rounds, period, settings))
        # Newton's method fails on a closed population, at great cost, until its first integrals are known.
        if len(rounds) > 1:
            rounds[1] = rounds[1]._replace(finds_integrals=True)
    lengths = [(each.steps if each.block else each.steps + each.lags) * period for each in rounds]
    return [
        each._replace(steps=each.steps * period, block=each.block * period, age=age, next_steps=following)
        for each, age, following in zip(rounds, accumulate(lengths), [*lengths[1:], 0], strict=True)
    ]


def _in_shorter_rounds(rounds: list[Round], period: int, settings: Settings) -> Iterator[Round]:
    """The same rounds, with those before the dips cut up, so that no orbit goes on for long after it has settled.

    Each short round is a third of the age, and a quarter of it is its scan. Lengths are in forcing periods.
    """
    age, shortest = 0, max(ceil(_SHORTEST_ROUND / period), 4)
    for this in rounds:
        end = age + this.steps + this.lags
        while not this.measures_dips and end - this.lags - age >= 1.5 * (length := max(age // 3, shortest)):
            lags = min(max(length // 4, 2), settings.max_period)
            yield Round(length - lags, lags, measures_dips=False)
            age += length
        yield this._replace(steps=end - this.lags - age)
        age = end
