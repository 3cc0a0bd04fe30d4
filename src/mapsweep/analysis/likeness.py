"""Whether two orbits of one set ended on the same attractor."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.arrays import Mask, by_length, pick, pick_all
from mapsweep.analysis.fate import Fates
from mapsweep.analysis.fate.records import APERIODIC
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

_SAME_POINT = 1e-6  # of a state's size
_SIGNIFICANT = 6  # times the estimated error
_SAME_MEAN, _SAME_MEAN_AT_PHASE, _SAME_RANGE = 0.03, 0.15, 0.2  # of a state's range
_SAME_EXPONENT = 0.01
_SAME_CORRELATION = 0.6
_PERIODS_ON_A_CIRCLE = 512  # plenty for those margins, whereas chaos may linger in one part of its attractor


class Outline(NamedTuple):
    """Features of an attractor that do not depend on where an orbit entered it."""

    outcome: NDArray[np.uint8]
    period: NDArray[np.int32]
    lyapunov: Floats
    lyapunov_error: Floats
    mean: Floats
    mean_error: Floats
    low: Floats
    high: Floats
    mean_at_phase: Floats  # tells apart two cycles that are the same but for their timing in the year
    correlation: Floats  # of each state with the next: tells patches in step from patches out of step


def outline(batch: Batch, fates: Fates) -> Outline:
    periods = fates.steps // (2 * batch.period)
    periods = np.where(fates.outcome == Outcome.QUASIPERIODIC, np.minimum(periods, _PERIODS_ON_A_CIRCLE), periods)
    span = np.where(fates.among(APERIODIC), periods * batch.period, fates.span(batch.period))
    which = by_length(np.flatnonzero(span > batch.period), span)
    mean_at_phase, correlation = fates.final.copy(), np.zeros_like(fates.final)
    if len(which):
        size = np.maximum(-pick(fates.low, which), pick(fates.high, which))
        unit = np.where(size > 0, size, np.inf)
        mean, variance, covariance = batch[which].moments(pick(fates.final, which), span[which], unit)
        spread = np.sqrt(np.maximum(variance, 0)) + _SAME_POINT
        mean_at_phase[:, which] = np.where(size > 0, mean, 0) if batch.period > 1 else pick(fates.mean, which)
        correlation[:, which] = np.where(size > 0, covariance / (spread * np.roll(spread, -1, axis=0)), 0)
    shared = {name: getattr(fates, name) for name in Outline._fields if name in Fates._fields}
    return Outline(**shared, mean_at_phase=mean_at_phase, correlation=correlation)


def same_end(a: Outline, b: Outline) -> Mask:
    """Whether they are one attractor, or both diverged, or both left the domain."""
    tolerance = _SAME_POINT * np.maximum(-a.low, a.high)
    same = (a.outcome == b.outcome) & (a.period == b.period) & (a.outcome != Outcome.UNDECIDED)
    apart = (np.abs(a.mean - b.mean) > tolerance) | (np.abs(a.mean_at_phase - b.mean_at_phase) > tolerance)
    apart |= (np.abs(a.high - b.high) > tolerance) | (np.abs(a.correlation - b.correlation) > 1e3 * _SAME_POINT)
    same &= ~apart.any(axis=0)

    which = np.flatnonzero(_is_aperiodic(a) & _is_aperiodic(b))
    same[which] = _same_statistics(pick_all(a, which), pick_all(b, which))
    return same


def _is_aperiodic(attractor: Outline) -> Mask:
    return (attractor.outcome == Outcome.QUASIPERIODIC) | (attractor.outcome == Outcome.CHAOTIC)


def _same_statistics(a: Outline, b: Outline) -> Mask:
    low, high = np.minimum(a.low, b.low), np.maximum(a.high, b.high)
    size, extent = np.maximum(-low, high), high - low
    noise = (_SAME_POINT + _SIGNIFICANT * np.hypot(a.mean_error, b.mean_error)) * size
    shared = np.minimum(a.high, b.high) - np.maximum(a.low, b.low) + _SAME_POINT * size
    # One view of a chaotic attractor may have missed its rare excursions, so it need only lie within the other.
    chaotic = (a.outcome == Outcome.CHAOTIC) | (b.outcome == Outcome.CHAOTIC)
    compared = np.where(chaotic, np.minimum(a.high - a.low, b.high - b.low), extent)
    alike = shared >= (1 - _SAME_RANGE) * compared
    alike &= np.abs(a.mean - b.mean) <= _SAME_MEAN * extent + noise
    alike &= np.abs(a.mean_at_phase - b.mean_at_phase) <= _SAME_MEAN_AT_PHASE * extent + noise
    alike &= np.abs(a.correlation - b.correlation) <= _SAME_CORRELATION
    exponent_noise = _SIGNIFICANT * np.hypot(a.lyapunov_error, b.lyapunov_error)
    return alike.all(axis=0) & (np.abs(a.lyapunov - b.lyapunov) <= _SAME_EXPONENT + exponent_noise)
