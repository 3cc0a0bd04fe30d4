"""Verdicts on orbits with no period, from the exponent and the averages over successive windows."""

from typing import NamedTuple

import numpy as np

from mapsweep.analysis.arrays import Mask, pick, total
from mapsweep.analysis.fate.records import FADED, Fates, Orbits
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.problem import Settings
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch, Returns, Window

_SMALLEST_NORMAL = np.finfo(float).tiny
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


class Watch(NamedTuple):
    """What is carried from one window to the next."""

    tangent: Floats
    low: Floats
    high: Floats
    mean: Floats
    growth: Floats
    growth_before: Floats


class _Estimate(NamedTuple):
    """A row for each state's mean, then one for the exponent."""

    value: Floats
    error: Floats


def observe(batch: Batch, orbits: Orbits, watch: Watch | None, this: Round) -> tuple[Floats, Window, Watch]:
    state = orbits.state.copy()
    # In proportion to the state, so that units do not matter and an absent species stays out of the exponent.
    fresh = state * np.cos(1 + 2.4 * np.arange(len(state)))[:, np.newaxis]
    if watch is None:
        watch = Watch(fresh, *np.full((3, *state.shape), np.nan), *np.full((2, len(batch)), np.nan))
    usable = np.isfinite(watch.tangent).all(axis=0) & watch.tangent.any(axis=0)
    tangent = np.where(usable, watch.tangent, fresh)
    unit = np.where(orbits.history > _SMALLEST_NORMAL, orbits.history, 1)
    tangent /= (np.abs(tangent) / unit).max(axis=0)
    window = batch.observe(state, tangent, unit, this.block, this.steps // (SEGMENTS * this.block))
    np.maximum(orbits.history, window.size, out=orbits.history)
    return state, window, watch._replace(tangent=tangent)


def judge(
    orbits: Orbits, returns: Returns, window: Window, before: Watch, this: Round, settings: Settings, fates: Fates
) -> Watch:
    now = Watch(
        before.tangent, window.low, window.high, window.smooth[:-1], window.smooth[-1] * this.steps, before.growth
    )
    vanishing = _is_vanishing(orbits, window, before)
    slack = _RANGE_CHANGE * np.minimum(now.high - now.low, before.high - before.low) + _ROUNDING * window.size
    same_range = (np.abs(now.low - before.low) <= slack) & (np.abs(now.high - before.high) <= slack)
    recurrent = (same_range | vanishing).all(axis=0) & fates.is_open(orbits.sets)

    average = total(window.segments) / SEGMENTS
    plain = _Estimate(average, np.sqrt(total((window.segments - average) ** 2) / (SEGMENTS * (SEGMENTS - 1))))
    change = np.vstack([np.abs(now.mean - before.mean), np.abs(window.smooth[-1])])
    smooth = _Estimate(window.smooth, change + np.abs(window.trend))

    quasiperiodic = recurrent & (returns.gap > _OPEN) & (_is_steady(window, before) | vanishing).all(axis=0)
    quasiperiodic &= _has_zero_exponent(window, now, before, plain, this.patient)
    quasiperiodic &= this.last | (smooth.error[-1] <= settings.lyapunov_tolerance)

    chaotic = recurrent & ~quasiperiodic & (returns.closest > _ROUNDING) & this.patient
    chaotic &= (average[-1] > _SIGNIFICANT * plain.error[-1]) & (average[-1] * this.steps >= _CHAOTIC_GROWTH)
    chaotic &= total(window.segments[-SEGMENTS // 4 :, -1]) > 0  # or the chaos has just ended
    chaotic &= this.last | (plain.error[-1] <= settings.lyapunov_tolerance)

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
    return now


def _is_vanishing(orbits: Orbits, window: Window, before: Watch) -> Mask:
    """The states that are dying out while the others go on."""
    faded = (window.size <= np.maximum(-before.low, before.high)) & (window.size <= FADED * orbits.history)
    return faded & ((np.abs(orbits.state) <= 0.5 * np.abs(orbits.earlier)) | (window.size < _SMALLEST_NORMAL))


def _is_steady(window: Window, before: Watch) -> Mask:
    """The states whose range and mean are what they were, as closely as a quasiperiodic orbit keeps them."""
    extent, noise = window.high - window.low, _ROUNDING * window.size
    widening = extent - (before.high - before.low)
    same_extent = (widening >= -_CIRCLE_SHRINKAGE * extent - noise) & (widening <= _CIRCLE_GROWTH * extent + noise)
    change, trend = window.smooth[:-1] - before.mean, window.trend[:-1]
    # However small, a change is a drift if it goes on at the same rate within this window and takes the range along.
    shift = np.maximum(np.abs(window.low - before.low), np.abs(window.high - before.high))
    drifting = (np.abs(change / trend - 0.9) <= 0.45) & (shift >= 0.3 * np.abs(change))
    allowed = np.where(drifting, _NO_CHANGE, _MEAN_CHANGE) * extent + noise
    return same_extent & (np.abs(change) <= allowed) & (np.abs(trend) <= 5 * _MEAN_CHANGE * extent + noise)


def _has_zero_exponent(window: Window, now: Watch, before: Watch, plain: _Estimate, patient: bool) -> Mask:
    # A small exponent that holds from one end of the window to the other is real.
    unsteady = np.abs(window.smooth[-1]) <= np.abs(window.trend[-1]) + _NEGLIGIBLE_EXPONENT
    neutral = (np.abs(now.growth) <= _NEUTRAL_GROWTH) & unsteady
    # Where neighbouring circles turn at different rates, the tangent grows in proportion to time.
    shearing = (np.minimum(now.growth, before.growth) > _NEUTRAL_GROWTH) & (now.growth <= _SHEAR_GROWTH)
    shearing &= (now.growth <= 1.25 * before.growth) & patient
    # Near a resonance the tangent swells and shrinks so slowly that windows disagree on its sign.
    growths = np.array([now.growth, before.growth, before.growth_before])
    erratic = (growths.max(axis=0) > 0) & (growths.min(axis=0) < 0) & (np.abs(now.growth) <= _CHAOTIC_GROWTH)
    erratic &= (np.abs(plain.value[-1]) <= 2 * plain.error[-1]) & patient
    return neutral | shearing | erratic
