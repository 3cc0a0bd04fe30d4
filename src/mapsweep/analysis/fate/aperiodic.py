"""Quasiperiodic and chaotic orbits: recurrent ones whose largest Lyapunov exponent is zero, or positive.

The exponent is from Benettin's method. A weighted Birkhoff average shows that it is zero, since on an invariant circle
that converges far faster than a plain average. A positive one is a plain average, with an error from batch means.
"""

from collections.abc import Iterator

import numpy as np

from mapsweep.analysis.arrays import Mask, pick, sets_where
from mapsweep.analysis.fate import boundary, pooling, scale, troughs
from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.records import Verdicts
from mapsweep.analysis.fate.schedule import FIRST_WINDOW
from mapsweep.analysis.fate.stationarity import is_recurrent, is_stationary
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Windows, averages, late_growth
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats


def lyapunov_exponent(evidence: Evidence) -> Iterator[Verdicts]:
    if not (windows := evidence.windows):
        return
    (last, now, before), this, tolerance = windows, evidence.round, evidence.run.settings.lyapunov_tolerance
    # Each has a row for each state's mean, and then one for the exponent.
    plain, plain_error = now.plain, now.plain_error
    birkhoff_error = np.vstack([np.abs(now.mean - before.mean), np.abs(last.birkhoff[-1])]) + np.abs(last.trend)
    recurrent = _is_recurrent(evidence, windows)

    quasiperiodic = recurrent & _has_zero_exponent(evidence, windows) & (this.last | (birkhoff_error[-1] <= tolerance))
    chaotic = recurrent & ~quasiperiodic & _has_positive_exponent(evidence, windows, plain[-1], plain_error[-1])
    is_precise = this.last | (plain_error[-1] <= tolerance)
    # Rounding can close a chaotic orbit. If it does so again after a perturbation, and the orbit still covers all the
    # region that it has been in, then the chaos is the equations' own.
    is_stuck = chaotic & (evidence.returns.closest <= TOL.orbit_rounding)
    if evidence.run.is_perturbed:
        covers = (evidence.orbits.peak <= (1 + TOL.linear_zone) * last.size).all(axis=0)
        is_stuck &= ~(covers & (last.high > last.low).any(axis=0))

    yield _verdicts(
        evidence, quasiperiodic, Outcome.QUASIPERIODIC, DecidedBy.ZERO_EXPONENT, last.birkhoff, birkhoff_error
    )
    chaotic &= ~is_stuck
    yield _verdicts(evidence, chaotic & is_precise, Outcome.CHAOTIC, DecidedBy.POSITIVE_EXPONENT, plain, plain_error)
    if len(which := sets_where(chaotic & ~is_precise)):
        for found, pooled in pooling.to_tolerance(evidence, which):
            yield Verdicts(found, {"outcome": Outcome.CHAOTIC, "decided_by": DecidedBy.POSITIVE_EXPONENT} | pooled)
    which = sets_where(is_stuck & is_precise)
    stuck = {"outcome": Outcome.UNDECIDED, "decided_by": DecidedBy.ROUNDING}
    yield Verdicts(which, stuck | {"final": pick(evidence.orbits.state, which)})


def reason_for_no_verdict(evidence: Evidence) -> Iterator[Verdicts]:
    """At `max_steps`. A recurrent orbit keeps the averages of its last window."""
    if not ((windows := evidence.windows) and evidence.round.last):
        return
    plain, error = windows.now.plain, windows.now.plain_error
    recurrent, contracts = _is_recurrent(evidence, windows), boundary.is_negative(plain[-1], error[-1])
    is_long = recurrent & contracts & is_recurrent(windows, is_last=False).all(axis=0)
    near = troughs.near_boundary(evidence)
    yield _verdicts(evidence, recurrent, Outcome.UNDECIDED, DecidedBy.UNCLEAR_EXPONENT, plain, error)
    yield Verdicts(
        near, {"decided_by": DecidedBy.NEAR_BOUNDARY, "needs_range": True, "final": pick(evidence.orbits.state, near)}
    )
    yield Verdicts(sets_where(is_long), {"decided_by": DecidedBy.LONG_PERIOD})


def _is_recurrent(evidence: Evidence, windows: Windows) -> Mask:
    """Every state is recurrent or tends to zero, and not all tend to zero."""
    recurrent = is_recurrent(windows, evidence.round.last) & ~scale.is_deep(evidence.batch, windows.last.size)
    is_lost = windows.now.tends_to_zero
    return evidence.undecided & (recurrent | is_lost).all(axis=0) & ~is_lost.all(axis=0)


def _verdicts(
    evidence: Evidence, chosen: Mask, outcome: Outcome, test: DecidedBy, value: Floats, error: Floats
) -> Verdicts:
    assert evidence.windows
    (last, now, _), which = evidence.windows, sets_where(chosen)
    fields = averages(*(pick(each, which) for each in (value, error, last.low, last.high, now.tends_to_zero)))
    return Verdicts(
        which, {"outcome": outcome, "decided_by": test, "final": pick(evidence.orbits.state, which)} | fields
    )


def _has_zero_exponent(evidence: Evidence, windows: Windows) -> Mask:
    (last, now, before), this, period = windows, evidence.round, evidence.batch.period
    exponent, trend = np.abs(last.birkhoff[-1]), np.abs(last.trend[-1])
    # A small exponent that holds from one end of the window to the other is real.
    is_zero = (exponent <= trend + TOL.exponent_noise) & (np.abs(now.growth) <= TOL.zero_growth)
    if not this.last:  # Near a resonance the average has not converged, and the orbit may be locked on a long cycle.
        most = TOL.trend_with_switches if evidence.batch.program.has_switches else TOL.converged_trend
        is_zero &= (exponent * period <= TOL.zero_exponent) & (trend * this.steps <= most)
    # In a window of few forcing periods, slow convergence to a cycle would pass the two looser tests below.
    is_long = this.steps >= FIRST_WINDOW * period
    # Where neighbouring circles turn at different rates, the tangent grows linearly. Across a kink it may do so for
    # thousands of steps before the orbit locks.
    if is_long and (this.last or (this.is_past_transient and not evidence.batch.program.has_switches)):
        is_shear = (np.minimum(now.growth, before.growth) > TOL.zero_growth) & (now.growth <= TOL.shear_growth)
        is_zero |= is_shear & (now.growth <= TOL.shear_increase * before.growth)
    if is_long and this.last:  # Near a resonance the tangent pulses so slowly that only its mean length is steady.
        is_zero |= np.abs(now.mean_log_length - before.mean_log_length) <= TOL.shear_growth
    is_steady = (is_stationary(windows) | now.tends_to_zero).all(axis=0)
    return is_zero & is_steady & (this.steps >= FIRST_WINDOW) & (evidence.returns.gap > TOL.aperiodic_return)


def _has_positive_exponent(evidence: Evidence, windows: Windows, exponent: Floats, error: Floats) -> Mask:
    (last, now, before), this = windows, evidence.round
    is_positive = exponent > TOL.standard_errors * error
    if this.last:  # Intermittent chaos has a large error, but what its tangent has gained stays.
        is_positive |= (now.log_length >= TOL.sensitive_growth) & (before.log_length >= TOL.chaotic_growth)
    is_positive &= late_growth(last, this.steps) > -TOL.late_shrinkage
    least = np.maximum(TOL.chaotic_growth, TOL.dip_growth * now.rebound)
    return is_positive & (exponent * this.steps >= least) & this.is_past_transient
