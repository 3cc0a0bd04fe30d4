"""Chaos: a recurrent orbit whose largest Lyapunov exponent is positive, and which outlasts the transient.

Chaos may be a transient, whose length is about exponentially distributed (Lai and Tel 2011, Transient Chaos, chapter
1). So an orbit whose exponent is positive in one window is not yet accepted. It leaves the rounds, and goes on in
*stretches*. A stretch carries a tangent only while the exponent's error is above the tolerance, and at the end of the
transient. Any other stretch takes plain steps, and only watches for the orbit to close on a cycle.

The stretches are pooled (`pooling`) into a late part of the orbit, which must show the chaos, and an early part, with
whose range the late part is compared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import scale, windows
from mapsweep.analysis.fate.evidence import Evidence, Run
from mapsweep.analysis.fate.pooling import Pool
from mapsweep.analysis.fate.records import Orbits, Verdicts
from mapsweep.analysis.fate.schedule import Round, scan_after_chaos, stretches_of_chaos
from mapsweep.analysis.fate.stationarity import is_recurrent, overlaps
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Statistics
from mapsweep.analysis.numerics.arrays import Mask, join_all, pick, pick_all, put_all, sets_where, total, where_all
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.launch import Indices

_ORBITS_AT_ONCE = 2**13  # so that their arrays stay in cache


class _Followed(NamedTuple):
    """The orbits that have left the rounds for the stretches. Every array has a column for each."""

    which: Indices  # the orbits' places in the round
    orbits: Orbits
    window: Statistics  # the last stretch that had a tangent
    early: Pool  # the averages and the range over the earlier stretches
    late: Pool  # and over the latest ones
    still_grows: Mask  # whether the very last stretch had a tangent, which grew up to its end
    has_closed: Mask  # whether the orbit came back to an earlier point in that stretch, or stopped being finite


def positive_exponent(evidence: Evidence) -> Iterator[Verdicts]:
    """Follow each orbit whose exponent was positive in this window, and accept it if its chaos lasts.

    An orbit whose chaos ends is written back into the evidence, at its new state and age, and stays undecided.
    """
    if not evidence.windows:
        return
    raw, now, before = evidence.windows
    late = Pool.of_window(now)
    grows = evidence.undecided & _is_positive(late, late, now, evidence.is_last)
    if not grows.any():
        return
    grows &= windows.late_growth(raw, evidence.round.steps) > -TOL.late_shrinkage
    grows &= windows.holds_for_every_state(overlaps(now, before) & ~evidence.batch.arithmetic.is_deep(raw.size), now)

    # Rounding can close a chaotic orbit. If it does so again after a perturbation, and the orbit still covers all the
    # region that it has been in, then the chaos is the equations' own.
    is_stuck = evidence.returns.closest <= TOL.orbit_rounding
    if evidence.run.is_perturbed:
        covers = (evidence.orbits.peak <= (1 + TOL.negligible_share) * raw.size).all(axis=0)
        is_stuck &= ~(covers & (raw.high > raw.low).any(axis=0))
    # These get no outcome here. `robustness` finds them by their `decided_by`, and perturbs them.
    stuck = sets_where(grows & is_stuck & evidence.is_past_transient)
    yield Verdicts(stuck, {"decided_by": DecidedBy.ROUNDING, "final": pick(evidence.orbits.state, stuck)})

    places, early = np.arange(len(grows)), Pool.of_window(before)
    every = _Followed(places, evidence.orbits, now, early, late, still_grows=grows, has_closed=~grows)
    which = sets_where(grows & ~is_stuck)
    for part in np.array_split(which, len(which) // _ORBITS_AT_ONCE + 1):
        yield from _follow(evidence, pick_all(every, part))


def _follow(evidence: Evidence, followed: _Followed) -> Iterator[Verdicts]:
    """Take stretches until each orbit is accepted as chaotic, or goes back to the rounds."""
    assert evidence.windows
    run, max_steps = evidence.run, evidence.run.settings.max_steps
    for stretch in stretches_of_chaos(evidence.round, evidence.batch.period, run.settings):
        which, orbits, window, early, late, still_grows, has_closed = followed
        is_last = orbits.age + stretch.steps > max_steps
        pool = late.with_earlier(early, window.tends_to_zero)
        is_precise = _is_precise(run, orbits, pool, window)
        is_chaotic = still_grows & _is_positive(pool, late, window, is_last)
        is_chaotic &= is_last | (is_precise & (orbits.age >= run.transient))
        if is_chaotic.any():
            recurs = np.where(is_last, overlaps(late, early), is_recurrent(late, early))
            is_chaotic &= windows.holds_for_every_state(recurs, window)
            yield _verdicts(followed, pool, sets_where(is_chaotic))

        # An orbit whose tangent has stopped growing goes back to the rounds, if it has the steps left for a window.
        has_stopped = ~(window.plain[-1] * window.steps > TOL.late_shrinkage)
        has_stopped &= orbits.age + evidence.round.next_steps <= max_steps
        leaves = is_chaotic | is_last | has_closed | has_stopped
        if len(ended := sets_where(leaves & ~is_chaotic)):
            put_all(evidence.orbits, which[ended], pick_all(orbits, ended))
            put_all(evidence.windows.now, which[ended], pick_all(window, ended))
        if leaves.all():
            return
        needs_tangent = ~is_precise | (orbits.age + stretch.steps >= run.transient)
        followed, moved = _with_new_late_part(followed, pool, stretch, run), []
        for take, chosen in ((_with_tangent, needs_tangent & ~leaves), (_with_plain_steps, ~needs_tangent & ~leaves)):
            if chosen.any():
                part = followed if chosen.all() else pick_all(followed, sets_where(chosen))
                moved.append(_if_finite(take(evidence.batch[part.which], part, stretch, run), part))
        followed = join_all(moved) if len(moved) > 1 else moved[0]


def _is_positive(pool: Pool, late: Pool, window: Statistics, is_last: Mask) -> Mask:
    """The exponent is significant over `pool`, and over `late` the tangent grew by more than a dip explains."""
    is_significant = pool.mean[-1] > TOL.standard_errors * pool.error[-1]
    # Intermittent chaos has a large error, but what its tangent has gained stays.
    earlier_log_length = window.log_length - window.plain[-1] * window.steps
    is_significant |= is_last & (window.log_length >= TOL.sensitive_growth) & (earlier_log_length >= TOL.chaotic_growth)
    return is_significant & (late.sums[-1] >= np.maximum(TOL.chaotic_growth, TOL.dip_growth * window.dip_growth))


def _is_precise(run: Run, orbits: Orbits, pool: Pool, window: Statistics) -> Mask:
    """The exponent meets the tolerance, and the means are over many times the steps of the longest trough."""
    depth = np.where(window.tends_to_zero, 0, windows.depths(run.batch, orbits.peak, pool.low, pool.high))
    has_many_troughs = pool.steps[0] >= TOL.steps_per_depth * depth.max(axis=0)
    return (pool.error[-1] <= run.settings.lyapunov_tolerance) & has_many_troughs


def _verdicts(followed: _Followed, pool: Pool, done: Indices) -> Verdicts:
    parts = (pool.mean, pool.error, pool.low, pool.high, followed.window.tends_to_zero)
    fields = windows.averages(*(pick(each, done) for each in parts))
    fields |= {"outcome": Outcome.CHAOTIC, "decided_by": DecidedBy.POSITIVE_EXPONENT}
    fields |= {"final": pick(followed.orbits.state, done), "steps": followed.orbits.age[done]}
    return Verdicts(followed.which[done], fields)


def _with_tangent(batch: Batch, followed: _Followed, stretch: Round, run: Run) -> _Followed:
    """Take one stretch with a tangent, and add it to the late pool."""
    orbits, measured = windows.observe(batch, followed.orbits, followed.window, stretch, is_known_chaotic=True)
    # The tangent's log growth in each quarter of the stretch.
    quarters = [total(each) * (stretch.steps / SEGMENTS) for each in np.split(measured.raw.segments[:, -1], 4)]
    still_grows = (quarters[2] + quarters[3] > TOL.late_shrinkage) & (quarters[3] > -TOL.late_shrinkage)
    closest = np.full(len(batch), np.inf)
    if len(which := sets_where(orbits.age >= run.transient)):
        state, lags = pick(orbits.state, which), scan_after_chaos(batch.period, run.settings)
        returns = batch[which].scan(earlier=state, size=state, state=state.copy(), peak=state.copy(), lags=lags)
        closest[which] = returns.closest
    # On a cycle the tangent may grow for part of the way. Chaos in narrow bands comes as close, but grows all the way.
    still_grows &= (closest > TOL.closed) | (np.min(quarters, axis=0) > TOL.late_shrinkage)
    has_closed = closest <= TOL.orbit_rounding
    late = followed.late.joined(Pool.of_window(measured.now))
    return _Followed(followed.which, orbits, measured.now, followed.early, late, still_grows, has_closed)


def _with_plain_steps(batch: Batch, followed: _Followed, stretch: Round, run: Run) -> _Followed:
    """Take one stretch without a tangent, and add its means and range to the late pool."""
    orbits, window = followed.orbits, followed.window
    seen = scale.watch(batch, orbits.state, stretch.block, stretch.steps // (SEGMENTS * stretch.block))
    peak = np.maximum(orbits.peak, np.maximum(-seen.low, seen.high))
    # The tangent is left behind, and is taken to have grown as it did before.
    log_length = window.log_length + window.plain[-1] * stretch.steps
    return followed._replace(
        late=followed.late.joined(Pool.of_plain_steps(seen, stretch.steps)),
        orbits=orbits._replace(state=seen.end, peak=peak, age=orbits.age + stretch.steps),
        window=window._replace(tangent=np.full_like(window.tangent, np.nan), log_length=log_length),
        still_grows=np.zeros(len(batch), dtype=bool),
        has_closed=seen.closest <= TOL.closed,
    )


def _with_new_late_part(followed: _Followed, pool: Pool, stretch: Round, run: Run) -> _Followed:
    """Where it is time for a new late part, all that is pooled so far becomes the early part.

    With T the length of the transient, that happens before every stretch up to the age T / 2, and then before each
    stretch that passes 1.5 T, 3 T, 6 T and so on.
    """
    ages = followed.orbits.age, followed.orbits.age + stretch.steps
    before, after = (np.floor(np.log2(age / (0.75 * run.transient)).clip(min=0)) for age in ages)
    is_new = (ages[0] <= run.transient // 2) | (after > before)
    if not is_new.any():
        return followed
    return followed._replace(
        early=where_all(is_new, pool, followed.early), late=where_all(is_new, pool.emptied(), followed.late)
    )


def _if_finite(after: _Followed, before: _Followed) -> _Followed:
    """`after` a stretch, except that an orbit which stopped being finite in it is put back to `before`.

    Such an orbit is marked as closed, so that it returns to the rounds, which find the cause.
    """
    if len(failed := sets_where(~np.isfinite(after.orbits.state + after.orbits.peak).all(axis=0))):
        put_all(after, failed, pick_all(before, failed)._replace(has_closed=np.ones(len(failed), dtype=bool)))
        after.still_grows[failed] = False
    return after
