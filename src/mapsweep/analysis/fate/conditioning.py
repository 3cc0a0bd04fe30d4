"""Is an attractor the equations' own, or one that lost digits have made?

Careful arithmetic keeps the digits of the forms that it knows. In any other, such as N - S as S nears N, a small
quantity stops at the size of a rounding error, and the orbit leaves its trough too early. Such a loss leaves a sign:
a sum cancels almost wholly, or a state stands still. An orbit with that sign is followed again with ten bits fewer,
and its verdict is withdrawn if the two runs differ.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.arrays import Mask, by_length, mean_and_error, pick, sets_where
from mapsweep.analysis.fate import scale
from mapsweep.analysis.fate.records import APERIODIC, WITHDRAWN, Fates, Verdicts
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.building import FEW_DIGITS, with_cancellation_flag, with_fewer_bits
from mapsweep.kernel.launch import Indices

_SCREENED_STEPS, _SCREENED_PERIODS = 256, 16  # of an aperiodic attractor: whichever is more
_COMPARED_STEPS, _COMPARED_PERIODS = 16_000, 500
_SHORT_CYCLE, _SHORT_LIFE = 64, 2000  # steps


def fewer_bits(batch: Batch, initial: Floats, fates: Fates, among: Mask) -> Iterator[Verdicts]:
    yield from _of_attractors(batch, fates, among)
    yield from _of_breakdowns(batch, initial, fates, among)


def _of_breakdowns(batch: Batch, initial: Floats, fates: Fates, among: Mask) -> Iterator[Verdicts]:
    # A long way to overflow is too costly to go again, and lost digits show at the first deep trough.
    has_overflowed = (fates.outcome == np.uint8(Outcome.DIVERGED)) & (fates.steps <= _SHORT_LIFE)
    has_overflowed &= fates.decided_by == np.uint8(DecidedBy.OVERFLOW)
    which = sets_where(among & (has_overflowed | (fates.outcome == np.uint8(Outcome.INVALID))))
    if len(which := _with_sign_of_loss(batch, initial, which, fates.steps, np.full(len(batch), TOL.cancelled))):
        start = np.vstack([pick(initial, which), np.full(len(which), 2.0**-TOL.dropped_bits)])
        steps, longest = fates.steps[which], np.maximum(2 * fates.steps[which], TOL.transient_steps)
        _, taken = batch[which].running(with_fewer_bits(batch.program)).last_finite(start, int(longest.max()))
        # The way may be chaotic, so a later breakdown bears it out. A prompt domain error must come when it did.
        is_prompt = ~has_overflowed[which] & (steps <= SEGMENTS)
        yield Verdicts(which[np.where(is_prompt, taken + 1 != steps, taken >= longest)], WITHDRAWN)


def _with_sign_of_loss(batch: Batch, state: Floats, which: Indices, steps: NDArray[Any], share: Floats) -> Indices:
    if not len(which := by_length(which, steps)):
        return which
    start = np.vstack([pick(state, which), share[which]])
    return which[batch[which].running(with_cancellation_flag(batch.program)).advance_each(start, steps[which])[-1] == 0]


def _of_attractors(batch: Batch, fates: Fates, among: Mask) -> Iterator[Verdicts]:
    is_aperiodic = fates.among(APERIODIC) & ~fates.has_leapt
    if not len(which := sets_where(among & ((fates.period > 1) | is_aperiodic))):
        return
    span = fates.span(batch.period)
    steps = np.where(is_aperiodic, batch.whole_periods(max(_SCREENED_STEPS, _SCREENED_PERIODS * batch.period)), span)
    which = _with_sign_of_loss(batch, fates.final, which, steps, np.where(is_aperiodic, TOL.cancelled, FEW_DIGITS))
    for length in np.unique(span[which]):
        sets = which[span[which] == length]
        yield Verdicts(sets[_differs(batch[sets], pick(fates.final, sets), int(length))], WITHDRAWN)


def _differs(batch: Batch, state: Floats, span: int) -> Mask:
    """`span` has the steps of the cycle, or 0 if the orbits have none. A short cycle is compared point by point."""
    if not span:
        block, segments = (
            batch.whole_periods(max(_COMPARED_STEPS, _COMPARED_PERIODS * batch.period) / SEGMENTS),
            SEGMENTS,
        )
    else:
        block, segments = (1, 2 * span) if span <= _SHORT_CYCLE else (span, 2)
    rounded = batch.running(with_fewer_bits(batch.program))
    full, fewer = (
        rounded.watch(np.vstack([state, np.full(len(batch), 2.0**-bits)]), block, 1, segments).segments[:, :-1]
        for bits in (0, TOL.dropped_bits)
    )
    size = np.abs(full).max(axis=0)
    if span:
        is_alike = np.abs(fewer - full) <= TOL.mean_shift * (np.abs(full) + TOL.rare * size / TOL.linear_zone)
        return ~is_alike.all(axis=(0, 1))
    (mean, error), (other_mean, other_error) = mean_and_error(full), mean_and_error(fewer)
    is_alike = np.abs(mean - other_mean) <= TOL.mean_shift * size + 1.5 * TOL.standard_errors * np.hypot(
        error, other_error
    )
    is_dying = scale.is_near_underflow(size) | (np.abs(full[-1]) <= TOL.rare * size)
    return ~(is_alike | is_dying).all(axis=0)
