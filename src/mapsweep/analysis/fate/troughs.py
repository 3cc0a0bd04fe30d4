"""Troughs so deep that they outlast the run. These tests need the extended exponent.

While the common states rest, a rare state changes at a constant rate: log x(t) = log x(0) + r t. So the wait for its
return can be skipped, and its time counted. That decides two kinds of orbit: the outward spiral of Nicholson and Bailey
1935 (Proceedings of the Zoological Society of London 105: 551), and chaos with long troughs, as in the Ricker map at r
= 16.
"""

from collections.abc import Iterator
from math import lcm
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import boundary
from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.records import Verdicts, generic_direction
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, mean_and_error, pick, pick_all, sets_where, total
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.arithmetic import EXTENDED
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.launch import Indices

_QUARTERS = 4  # The tangent must grow in each quarter of a run with skips.
_LAG_OF_ONE_STATE = 2  # steps. A lone state has no others that must come to rest, and soon reaches its next trough.
_LAST_LAG = 5 * boundary.LAG  # steps, for the last attempt, so that slow states have the time to come to rest
_SKIP_LAGS = 2  # over which `_skip` measures the rates. Here a lag is the steps between two recorded points
_LOG_ROUNDING = 1e-13  # the relative error of a deep state's logarithm, after a lag of steps
_PARTS = 8  # of the first stretch, when an orbit is followed to its overflow
# The stretches into which `_while_growing` cuts `max_steps`. An orbit that is to overflow within them grows by e^17
# in each, on average.
_STRETCHES = 50


def near_boundary(evidence: Evidence, among: Mask) -> Indices:
    """Those of these orbits that dip towards an invariant boundary."""
    assert evidence.windows
    if not among.any():
        return sets_where(among)
    batch, state = evidence.batch, evidence.orbits.state
    rare = (evidence.windows.now.depth > TOL.dip) | batch.arithmetic.is_at_floor(state).all(axis=0)
    which = sets_where(among & rare.any(axis=0))
    return which[boundary.lies_on_a_boundary(batch[which], pick(state, which), pick(rare, which))]


def outward_spiral(evidence: Evidence) -> Iterator[Verdicts]:
    """An outward spiral ends in a crash of every state.

    The least rare state, the *leader*, recovers first. Its wait is skipped. If it then overflows while the other states
    are still deep, the orbit has diverged.
    """
    if evidence.batch.arithmetic != EXTENDED:
        return
    which = _has_crashed(evidence)
    if evidence.windows:
        which = np.union1d(which, near_boundary(evidence, evidence.undecided & evidence.is_last))
    if not len(which):
        return
    batch, state = evidence.batch[which], pick(evidence.orbits.state, which)
    deep = batch.arithmetic.is_deep(state) & (state != 0)
    # Each candidate is a mask of the states that may recover first.
    candidates = [deep & _is_leader(batch.arithmetic.log_size(state))]
    if (all_at_floor := batch.arithmetic.is_at_floor(state).all(axis=0)).any():  # Then any state may be the first.
        candidates += [all_at_floor & deep & row[:, np.newaxis] for row in np.eye(batch.size, dtype=bool)]
    overflows = np.zeros(len(which), dtype=bool)
    for candidate in candidates:
        if len(tried := sets_where(candidate.any(axis=0) & ~overflows)):
            part, start, leader = batch[tried], pick(state, tried), pick(candidate, tried)
            # The leader is raised to where it is still rare, but about to matter.
            log_size = np.log(pick(evidence.orbits.peak, which[tried]).clip(max=1)) - TOL.deep_dip
            start = np.where(leader, part.arithmetic.with_log_size(start, log_size), start)
            last = _while_growing(part, start, evidence.run.settings.max_steps)
            others_stayed = (part.arithmetic.is_deep(last) | leader | ~pick(deep, tried)).all(axis=0)
            overflows[tried] = others_stayed & (np.abs(last) > TOL.enormous).any(axis=0)
    yield Verdicts(which[overflows], {"outcome": Outcome.DIVERGED, "decided_by": DecidedBy.OUTWARD_SPIRAL})


def _is_leader(logs: Floats) -> Mask:
    """True for the least rare state, and for the other stages of its species.

    All the logs are far below zero, so this takes those within 0.1% of the greatest.
    """
    return logs >= (1 + TOL.negligible_share) * logs.max(axis=0)


def _has_crashed(evidence: Evidence) -> Indices:
    """The undecided orbits in which every state is deep, the leader is recovering, and the others are still falling.

    If all the states are as small as the extended exponent can hold, their order is lost. Such an orbit counts too.
    """
    batch, state = evidence.batch, evidence.orbits.state
    if batch.size == 1 or not len(
        which := sets_where(evidence.undecided & batch.arithmetic.is_deep(state).all(axis=0))
    ):
        return np.empty(0, dtype=np.intp)
    batch, state = batch[which], pick(state, which)
    before, after = batch.arithmetic.log_size(np.array([state, batch.advance(state, lcm(boundary.LAG, batch.period))]))
    leads = _is_leader(before)
    recovers = np.where(leads, after >= before, after <= before).all(axis=0) & ~leads.all(axis=0)
    return which[sets_where(recovers | (batch.arithmetic.is_at_floor(state) & (state != 0)).all(axis=0))]


def _while_growing(batch: Batch, state: Floats, steps: int) -> Floats:
    """Follow each orbit until it overflows, is enormous, or fails to double in a stretch. Gives its last state."""
    which, earlier = np.arange(len(batch)), np.abs(state).max(axis=0)
    stretch = batch.whole_periods(max(steps // _STRETCHES, 1))
    # Most orbits overflow soon, so the first stretch is taken in parts, after each of which the others are packed.
    parts = [batch.whole_periods(stretch / _PARTS)] * _PARTS
    for index, length in enumerate([*parts, *[stretch] * (_STRETCHES - 1)], start=1):
        start = pick(state, which)
        end, taken = batch[which].advance(start, length), np.full(len(which), length)
        if len(failed := sets_where(~np.isfinite(end).all(axis=0))):  # Only these need the slower loop.
            end[:, failed], taken[failed] = batch[which[failed]].last_finite(pick(start, failed), length)
        state[:, which] = end
        size = np.abs(pick(state, which)).max(axis=0)
        goes_on = (taken == length) & (size <= TOL.enormous)
        if index >= _PARTS:
            goes_on, earlier[which] = goes_on & (size > 2 * earlier[which]), size
        if not len(which := which[goes_on]):
            break
    return state


def chaos_between_long_troughs(evidence: Evidence) -> Iterator[Verdicts]:
    """For troughs so deep that the climb out, even by a factor of e a step, would take a large share of the run."""
    steps = evidence.run.settings.max_steps
    if evidence.windows and evidence.dips and evidence.batch.arithmetic == EXTENDED:
        is_long = evidence.dips.deepest.max(axis=0) >= TOL.long_trough * steps
        # An orbit is tried once as soon as such a trough is seen, and then again past the transient.
        is_new = evidence.windows.is_first | (evidence.dips.deepest_before.max(axis=0) < TOL.long_trough * steps)
        start = np.abs(evidence.initial(np.arange(len(evidence.batch)))).max(axis=0)
        is_new &= evidence.orbits.peak.max(axis=0) < np.exp(TOL.deep_dip) * start  # saves time on an outward spiral
        is_new |= evidence.is_past_transient
        which = near_boundary(evidence, evidence.undecided & is_long & is_new)
        lag = boundary.LAG if evidence.batch.size > 1 else _LAG_OF_ONE_STATE
        # This early attempt gets a quarter of max_steps. With a shorter lag, fewer steps pass as many troughs.
        yield from _skipping_waits(evidence, which, steps // 4 * lag // boundary.LAG, lag)


def chaos_between_troughs(evidence: Evidence) -> Iterator[Verdicts]:
    """At `max_steps`, a last attempt for an orbit with troughs of any depth."""
    if evidence.windows and evidence.batch.arithmetic == EXTENDED:
        which = near_boundary(evidence, evidence.undecided & evidence.is_last)
        yield from _skipping_waits(evidence, which, evidence.run.settings.max_steps, _LAST_LAG)


def _skipping_waits(evidence: Evidence, which: Indices, steps: int, lag: int) -> Iterator[Verdicts]:
    """Benettin's method for so many more steps, not counting those that are skipped.

    An orbit is chaotic if its tangent grows by `sensitive_growth` in each quarter of them, and its troughs do not
    lengthen.
    """
    period = evidence.batch.period
    lag = lcm(lag, period) if period < lag else period
    # A stage is one call of `_take_stage`. The run has four quarters, each of so many stages.
    if not ((stages := steps // ((SEGMENTS + _SKIP_LAGS) * lag) // _QUARTERS) and len(which)):
        return
    batch, state = evidence.batch[which], pick(evidence.orbits.state, which)
    level = np.log(pick(evidence.orbits.peak, which).max(axis=0)) - 2 * TOL.deep_dip
    tangent = batch.arithmetic.relative_unit(state) * generic_direction(batch.size)
    sums, times = np.zeros((_QUARTERS, batch.size + 1, len(which))), np.zeros((_QUARTERS, 1, len(which)))
    no_totals = np.full((batch.size + 2, len(which)), np.nan)
    run = _Skipping(which, state, tangent, state.copy(), state.copy(), level, sums, times, no_totals, no_totals.copy())
    for quarter in range(_QUARTERS):
        for _ in range(stages):
            _take_stage(evidence.batch[run.which], run, quarter, lag)
        run = pick_all(run, sets_where(run.sums[quarter, -1] >= TOL.sensitive_growth))
        if not len(run.which):
            return

    size = np.maximum(-run.low, run.high)
    has_returned = (~batch.arithmetic.is_deep(size) | (run.state == 0)).all(axis=0)
    # On the way to a heteroclinic cycle the tangent grows too, but the troughs lengthen as much.
    is_recurrent = run.times[-1, 0] <= np.exp(TOL.chaotic_growth) * run.times[:-1, 0].max(axis=0)
    chaotic = sets_where(has_returned & is_recurrent)
    mean, (_, error) = total(run.sums) / total(run.times), mean_and_error(run.sums / run.times)
    # A trough that is cut off at either end would bias the averages, so they run from the first skip to the last.
    # The last row of the totals is the time. They are used only if they cover more than half of the run.
    whole = run.last_totals - run.first_totals
    mean = np.where(whole[-1] > total(run.times)[0] / 2, whole[:-1] / whole[-1], mean)
    averages = {"lyapunov": mean[-1], "lyapunov_error": error[-1], "mean": mean[:-1], "low": run.low, "high": run.high}
    averages |= {"final": run.state, "mean_error": np.nan_to_num(error[:-1] / size).max(axis=0)}
    fields = {"outcome": Outcome.CHAOTIC, "decided_by": DecidedBy.POSITIVE_EXPONENT, "troughs_skipped": True}
    yield Verdicts(run.which[chaotic], fields | {name: pick(each, chaotic) for name, each in averages.items()})


class _Skipping(NamedTuple):
    """Orbits that are being followed with skips. `sums` is (quarter, state + 1, set) and `times` (quarter, 1, set)."""

    which: Indices
    state: Floats
    tangent: Floats
    low: Floats
    high: Floats
    level: Floats  # the log size below which a state is rare
    sums: Floats  # for each quarter of the run: of each state, and then of the tangent's log growth
    times: Floats  # the steps in each quarter, with those that were skipped
    # The running totals when the first skip ended, and when the latest did: the rows of `sums`, and then the time.
    first_totals: Floats
    last_totals: Floats


def _take_stage(batch: Batch, run: _Skipping, quarter: int, lag: int) -> None:
    """Move `run` on by SEGMENTS lags with a tangent and then, where the common states are at rest, skip a wait."""
    relative = -np.ones_like(run.state)  # A negative weight measures each state's part of the tangent against itself.
    window = batch.benettin(run.state, run.tangent, relative, block=lag, blocks_per_segment=1)
    run.low[:], run.high[:] = np.minimum(run.low, window.low), np.maximum(run.high, window.high)
    earlier, latest = window.segments[-2:, :-1]
    # The common states are at rest if their means over the last two lags are equal.
    rests = (np.abs(latest - earlier) <= TOL.exact_return * np.abs(latest) + np.exp(run.level)).all(axis=0)
    run.sums[quarter] += total(window.segments) * lag
    run.times[quarter] += SEGMENTS * lag
    if len(resting := sets_where(rests)):
        state = pick(run.state, resting)
        lags, run.state[:, resting] = _skip(batch[resting], state, run.level[resting], lag)
        # A relative change keeps its size through the wait, and the common states keep their averages.
        change = batch.arithmetic.relative_unit(pick(run.state, resting)) / batch.arithmetic.relative_unit(state)
        run.tangent[:, resting] *= np.where(state != 0, change, 1)
        run.sums[quarter][:-1, resting] += pick(latest, resting) * lags * lag
        run.times[quarter][:, resting] += lags * lag
        skipped = resting[lags > 0]
        first = pick(run.first_totals, skipped)
        totals = np.vstack([total(pick(each, skipped)) for each in (run.sums, run.times)])
        run.first_totals[:, skipped], run.last_totals[:, skipped] = np.where(np.isnan(first), totals, first), totals


def _skip(batch: Batch, state: Floats, level: Floats, lag: int) -> tuple[Floats, Floats]:
    """How many lags can be skipped before the log of a rare state reaches `level`, and the state after them.

    The wait is the least (level - log x_i) / r_i over the rare states that grow, where r_i is the change in log x_i
    over one lag. Each rare state then moves on by the wait times its r_i.
    """
    logs = np.where(state != 0, batch.arithmetic.log_size(batch.record(state, _SKIP_LAGS + 1, lag=lag)), 0)
    rate, error = boundary.transverse_exponent(logs)
    noise = TOL.exact_return + _LOG_ROUNDING * np.abs(logs[0])
    rare: Mask = (logs[0] < level) & (state != 0)
    # Each rare state must have a constant rate that is clearly not zero, and each common state must have none.
    is_steady = np.where(rare, (error <= noise) & (TOL.negligible_share * np.abs(rate) > noise), np.abs(rate) <= noise)
    wait = np.where(rare & (rate > 0), np.floor((level - logs[0]) / rate), np.inf).min(axis=0)
    lags = np.where(is_steady.all(axis=0) & np.isfinite(wait), wait, 0)
    return lags, np.where(rare, batch.arithmetic.with_log_size(state, logs[0] + lags * rate), state)
