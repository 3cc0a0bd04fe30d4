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

_RANGE_CHANGE = 0.2  # of a state's range, from one window to the next
_DRIFT = 2e-3  # of a state's range, across a window
_NO_DRIFT = 1e-8

_NEUTRAL_GROWTH = 0.25  # of the tangent's log over a window; convergence at a bifurcation gives 0.35 or more
_NEGLIGIBLE_EXPONENT = 2e-8
_SHEAR_GROWTH = 1.5  # a tangent that grows in proportion to time gives about 0.7

_CHAOTIC_GROWTH = 8
_SIGNIFICANT = 4  # standard errors
_CHAOS_AGE = 16_000  # chaos may be a transient, so it is watched for at least this long


class Watch(NamedTuple):
    """What is carried from one window to the next."""

    tangent: Floats
    low: Floats
    high: Floats
    mean: Floats
    growth: Floats  # the tangent's log growth over the window
    growth_before: Floats


def observe(batch: Batch, orbits: Orbits, watch: Watch | None, this: Round) -> tuple[Floats, Window, Watch]:
    state = orbits.state.copy()
    # In proportion to the state, so that units do not matter and an absent species stays out of the exponent.
    fresh = state * np.cos(1 + 2.4 * np.arange(len(state)))[:, np.newaxis]
    if watch is None:
        watch = Watch(fresh, *np.full((3, *state.shape), np.nan), *np.full((2, len(batch)), np.nan))
    else:
        usable = np.isfinite(watch.tangent).all(axis=0) & watch.tangent.any(axis=0)
        watch = watch._replace(tangent=np.where(usable, watch.tangent, fresh))
    unit = np.where(orbits.history > _SMALLEST_NORMAL, orbits.history, 1)
    length = (np.abs(watch.tangent) / unit).max(axis=0)
    watch = watch._replace(tangent=watch.tangent / length)
    window = batch.observe(state, watch.tangent, unit, this.block, this.steps // (SEGMENTS * this.block))
    np.maximum(orbits.history, np.maximum(-window.low, window.high), out=orbits.history)
    return state, window, watch


def judge(
    orbits: Orbits, returns: Returns, window: Window, before: Watch, this: Round, settings: Settings, fates: Fates
) -> Watch:
    now = Watch(
        before.tangent, window.low, window.high, window.smooth[:-1], window.smooth[-1] * this.steps, before.growth
    )
    size, extent = np.maximum(-now.low, now.high), now.high - now.low
    noise = _ROUNDING * size
    shrinking = size <= np.maximum(-before.low, before.high)
    vanishing = shrinking & (size <= FADED * orbits.history)
    vanishing &= (np.abs(orbits.state) <= 0.5 * np.abs(orbits.earlier)) | (size < _SMALLEST_NORMAL)
    slack = _RANGE_CHANGE * np.minimum(extent, before.high - before.low) + noise
    same_range = (np.abs(now.low - before.low) <= slack) & (np.abs(now.high - before.high) <= slack)
    recurrent = (same_range | vanishing).all(axis=0) & (pick(fates.outcome, orbits.sets) == Outcome.UNDECIDED)
    candidate = recurrent & (returns.closest > _OPEN)

    drift, change = np.abs(window.trend[:-1]), np.abs(now.mean - before.mean)
    continued = np.abs((now.mean - before.mean) / window.trend[:-1] - 0.9) <= 0.45
    steady = (np.maximum(drift / 5, change) <= _DRIFT * extent + noise) & (
        ~continued | (change <= _NO_DRIFT * extent + noise)
    )
    exponent, wobble = window.smooth[-1], np.abs(window.trend[-1])
    growth = exponent * this.steps
    neutral = (np.abs(growth) <= _NEUTRAL_GROWTH) & (np.abs(exponent) <= wobble + _NEGLIGIBLE_EXPONENT)
    shearing = (growth > 0) & (growth <= _SHEAR_GROWTH) & (change <= _NO_DRIFT * extent + noise).all(axis=0)
    average = total(window.segments) / SEGMENTS
    error = np.sqrt(total((window.segments - average) ** 2) / (SEGMENTS * (SEGMENTS - 1)))
    growths = np.array([growth, before.growth, before.growth_before])
    erratic = (growths.max(axis=0) > 0) & (growths.min(axis=0) < 0) & (np.abs(average[-1]) <= 2 * error[-1])
    erratic &= (np.abs(growth) <= _CHAOTIC_GROWTH) & (this.last | (this.age >= _CHAOS_AGE))
    quasiperiodic_error = np.maximum(wobble, np.abs(exponent))
    quasiperiodic = candidate & (neutral | shearing | erratic) & (steady | vanishing).all(axis=0)
    quasiperiodic &= (quasiperiodic_error <= settings.lyapunov_tolerance) | this.last

    chaotic = candidate & (average[-1] > _SIGNIFICANT * error[-1]) & (average[-1] * this.steps >= _CHAOTIC_GROWTH)
    chaotic &= total(window.segments[-SEGMENTS // 4 :, -1]) > 0
    chaotic &= this.last | ((error[-1] <= settings.lyapunov_tolerance) & (this.age >= _CHAOS_AGE))
    chaotic &= ~quasiperiodic

    def record(chosen: Mask, outcome: Outcome, averages: Floats, errors: Floats) -> None:
        which = np.flatnonzero(chosen)
        lost = pick(vanishing, which)
        mean, low, high = (np.where(lost, 0, pick(array, which)) for array in (averages[:-1], now.low, now.high))
        relative = np.where(lost | (pick(size, which) == 0), 0, pick(errors[:-1], which) / pick(size, which))
        fates.fill(
            orbits.sets[which],
            outcome=outcome,
            steps=this.age,
            lyapunov=averages[-1, which],
            lyapunov_error=errors[-1, which],
            mean=mean,
            mean_error=relative.max(axis=0) + _ROUNDING,
            low=low,
            high=high,
            final=pick(orbits.state, which),
        )

    record(quasiperiodic, Outcome.QUASIPERIODIC, window.smooth, np.vstack([change + drift, quasiperiodic_error]))
    record(chaotic, Outcome.CHAOTIC, average, error)
    if this.last:
        record(recurrent & ~quasiperiodic & ~chaotic, Outcome.UNDECIDED, average, error)
    return now
