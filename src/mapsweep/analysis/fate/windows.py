"""What a window of steps shows of each orbit, beside what the one before it showed."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.arrays import Mask, total
from mapsweep.analysis.fate import rare
from mapsweep.analysis.fate.records import Orbits, pattern
from mapsweep.analysis.fate.schedule import Round
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch, Window
from mapsweep.kernel.depth import log_size
from mapsweep.kernel.totals import dot, paired

_SMALLEST_NORMAL = np.finfo(float).tiny


class Watch(NamedTuple):
    """What is carried from one window to the next. Whatever has not yet been seen is NaN."""

    tangent: Floats
    low: Floats
    high: Floats
    mean: Floats
    vanishing: Mask
    depth: Floats  # in logs, of each state's least size below its greatest ever; 0 if it is dying out or reaches 0
    growth: Floats  # of the tangent, in logs, over the window
    log_length: Floats  # of the tangent, since the first window began
    level: Floats  # the mean of that over the window

    @classmethod
    def first(cls, state: Floats) -> "Watch":
        unseen, nothing = np.full_like(state, np.nan), np.zeros(state.shape[1])
        return cls(unseen, unseen, unseen, unseen, state != state, unseen, unseen[0], nothing, unseen[0])


class View(NamedTuple):
    window: Window
    now: Watch
    before: Watch
    wide: bool


def observe(batch: Batch, orbits: Orbits, before: Watch, this: Round) -> tuple[Floats, View]:
    state, wide = orbits.state.copy(), batch.program.wide
    weight = 1 / np.where(orbits.history > _SMALLEST_NORMAL, orbits.history, 1)
    if wide:
        # Against its own size, a state that crashes and recovers keeps its part of the tangent.
        weight = np.where(before.vanishing, 0, np.where(_keeps_its_sign(orbits, before), -weight, weight))
    tangent = _tangent(batch, orbits, before.tangent, weight)
    window = batch.observe(state, tangent, weight, this.block, this.steps // (SEGMENTS * this.block))
    np.maximum(orbits.history, window.size, out=orbits.history)

    vanishing = rare.is_vanishing(window, orbits.history, wide)
    least = np.maximum(window.low, -window.high)
    depth = np.where((least > 0) & ~vanishing, np.log(orbits.history) - log_size(least, wide), 0)
    depth[list(batch.program.moduli)] = 0
    growth = np.array(list(accumulate(window.segments[:, -1])))  # several times faster than np.cumsum
    lengths = before.log_length + np.nan_to_num(growth, nan=0, copy=False) * (this.steps / SEGMENTS)
    averages = (window.smooth[:-1], vanishing, depth, window.smooth[-1] * this.steps)
    now = Watch(tangent, window.low, window.high, *averages, lengths[-1], total(lengths) / SEGMENTS)
    return state, View(window, now, before, wide)


def _keeps_its_sign(orbits: Orbits, before: Watch) -> Mask:
    return (before.low > 0) | (before.high < 0)


def _tangent(batch: Batch, orbits: Orbits, old: Floats, weight: Floats) -> Floats:
    old = np.where(weight == 0, 0, old)
    # A new one is in proportion to the state, so that units do not matter and an absent species stays out of it.
    tangent = np.where(np.isfinite(old).all(axis=0) & old.any(axis=0), old, orbits.state * pattern(batch.size))
    if batch.totals is not None:
        for weights, direction in paired(batch.totals, orbits.state, orbits.history):
            tangent = np.where(direction == 0, tangent, tangent - direction * dot(weights, tangent))
    return tangent / np.abs(tangent * weight).max(axis=0)
