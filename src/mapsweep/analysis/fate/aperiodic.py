"""Verdicts on orbits with no period, from the exponent and the averages over successive windows."""

from typing import NamedTuple

import numpy as np

from mapsweep.analysis.arrays import Mask, mean_and_error, pick, total
from mapsweep.analysis.fate.records import LASTING_GROWTH, Doubt, Fates, Orbits
from mapsweep.analysis.fate.schedule import FIRST_WINDOW, Round
from mapsweep.analysis.fate.windows import View
from mapsweep.analysis.problem import Settings
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Returns
from mapsweep.kernel.depth import DEEP

_ROUNDING = 1e-12  # of a state's size
_OPEN = 1e-7  # an orbit that returns closer than this may be periodic

# Changes from one window to the next, as shares of a state's range.
_RANGE_CHANGE = 0.2
_CIRCLE_SHRINKAGE, _CIRCLE_GROWTH = 0.005, 0.03
_MEAN_CHANGE = 2e-3
_NO_CHANGE = 1e-8

# The tangent's log growth over a window.
_NEUTRAL_GROWTH = 0.25  # convergence at a bifurcation gives -0.35 or less
_SHEAR_GROWTH = 1.5  # growth in proportion to time gives about 0.7
_CHAOTIC_GROWTH = 8

_NEGLIGIBLE_EXPONENT = 2e-8
_SIGNIFICANT = 4  # standard errors


class _Estimate(NamedTuple):
    """A row for each state's mean, then one for the exponent."""

    value: Floats
    error: Floats


def judge(
    orbits: Orbits, returns: Returns, view: View, this: Round, settings: Settings, fates: Fates, *, nudged: bool
) -> None:
    window, now, before = view.window, view.now, view.before
    vanishing = now.vanishing
    slack = _RANGE_CHANGE * np.minimum(now.high - now.low, before.high - before.low) + _ROUNDING * window.size
    same_range = (np.abs(now.low - before.low) <= slack) & (np.abs(now.high - before.high) <= slack)
    if this.last:
        same_range |= (
            (now.mean > before.low) & (now.mean < before.high) & (before.mean > now.low) & (before.mean < now.high)
        )
    if view.wide:
        same_range &= window.size >= DEEP
    recurrent = (same_range | vanishing).all(axis=0) & fates.is_open(orbits.sets)

    plain = _Estimate(*mean_and_error(window.segments))
    average = plain.value
    change = np.vstack([np.abs(now.mean - before.mean), np.abs(window.smooth[-1])])
    smooth = _Estimate(window.smooth, change + np.abs(window.trend))

    quasiperiodic = recurrent & (returns.gap > _OPEN) & (_is_steady(view) | vanishing).all(axis=0)
    quasiperiodic &= _has_zero_exponent(view, plain, this) & (this.steps >= FIRST_WINDOW)
    quasiperiodic &= this.last | (smooth.error[-1] <= settings.lyapunov_tolerance)

    growth = average[-1] * this.steps
    stretching = recurrent & ~quasiperiodic & this.patient
    stretching &= growth >= np.maximum(_CHAOTIC_GROWTH, 0 if view.wide else 1.5 * now.depth.max(axis=0))
    steadily = (average[-1] > _SIGNIFICANT * plain.error[-1]) & (total(window.segments[-SEGMENTS // 4 :, -1]) > 0)
    if this.last:
        late = total(window.segments[-SEGMENTS // 4 :, -1]) * (this.steps / SEGMENTS)
        steadily |= (now.log_length >= LASTING_GROWTH) & (before.log_length >= _CHAOTIC_GROWTH) & (late > -1)
    stretching &= steadily & (this.last | (plain.error[-1] <= settings.lyapunov_tolerance))
    closed = returns.closest <= _ROUNDING
    chaotic = stretching & (
        ~closed
        | (nudged & (orbits.history <= 1.001 * window.size).all(axis=0) & (window.high > window.low).any(axis=0))
    )
    fates.doubt[orbits.sets[stretching & ~chaotic]] = Doubt.STUCK

    def record(chosen: Mask, outcome: Outcome, estimate: _Estimate) -> None:
        which = np.flatnonzero(chosen)
        if not len(which):
            return
        arrays = (estimate.value[:-1], estimate.error[:-1], window.low, window.high, window.size)
        mean, error, low, high, size = (np.where(pick(vanishing, which), 0, pick(array, which)) for array in arrays)
        fates.fill(
            orbits.sets[which],
            outcome=outcome,
            steps=this.age,
            lyapunov=estimate.value[-1, which],
            lyapunov_error=estimate.error[-1, which],
            mean=mean,
            mean_error=np.where(size > 0, error / size, 0).max(axis=0) + _ROUNDING,
            low=low,
            high=high,
            final=pick(orbits.state, which),
        )

    record(quasiperiodic, Outcome.QUASIPERIODIC, smooth)
    record(chaotic, Outcome.CHAOTIC, plain)
    record(recurrent & ~quasiperiodic & ~chaotic & this.last, Outcome.UNDECIDED, plain)


def judge_leftovers(orbits: Orbits, view: View, population: list[int], fates: Fates) -> None:
    open_sets = fates.is_open(orbits.sets)
    fates.doubt[orbits.sets[open_sets & (view.now.depth.max(axis=0) > 20)]] = Doubt.RANGE


def _is_steady(view: View) -> Mask:
    """The states whose range and mean are what they were, as closely as a quasiperiodic orbit keeps them."""
    window, before = view.window, view.before
    extent, noise = window.high - window.low, _ROUNDING * window.size
    widening = extent - (before.high - before.low)
    same_extent = (widening >= -_CIRCLE_SHRINKAGE * extent - noise) & (widening <= _CIRCLE_GROWTH * extent + noise)
    change, trend = window.smooth[:-1] - before.mean, window.trend[:-1]
    # However small, a change is a drift if it goes on at the same rate within this window and takes the range along.
    shift = np.maximum(np.abs(window.low - before.low), np.abs(window.high - before.high))
    drifting = (np.abs(change / trend - 0.9) <= 0.45) & (shift >= 0.3 * np.abs(change))
    allowed = np.where(drifting, _NO_CHANGE, _MEAN_CHANGE) * extent + noise
    deepening = np.nan_to_num(np.abs(view.now.depth - before.depth))
    same_extent &= (deepening <= 0.1 + 0.02 * before.depth) | (np.minimum(view.now.depth, before.depth) < 3)
    return same_extent & (np.abs(change) <= allowed) & (np.abs(trend) <= 5 * _MEAN_CHANGE * extent + noise)


def _has_zero_exponent(view: View, plain: _Estimate, this: Round) -> Mask:
    window, now, before = view.window, view.now, view.before
    # A small exponent that holds from one end of the window to the other is real.
    unsteady = np.abs(window.smooth[-1]) <= np.abs(window.trend[-1]) + _NEGLIGIBLE_EXPONENT
    neutral = (np.abs(now.growth) <= _NEUTRAL_GROWTH) & unsteady
    # Where neighbouring circles turn at different rates, the tangent grows in proportion to time.
    shearing = (np.minimum(now.growth, before.growth) > _NEUTRAL_GROWTH) & (now.growth <= _SHEAR_GROWTH)
    shearing &= (now.growth <= 1.25 * before.growth) & this.patient
    # Near a resonance the tangent swells and shrinks so slowly that only its level over whole windows is steady.
    level = (np.abs(now.level - before.level) <= 1.5) & this.last
    return neutral | shearing | level
