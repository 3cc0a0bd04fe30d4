"""Quasiperiodic orbits: stationary ones whose largest Lyapunov exponent is zero.

The exponent is a weighted Birkhoff average (`windows`). On a smooth invariant circle that converges far faster than a
plain average (Das, Saiki, Sander and Yorke 2017, Nonlinearity 30: 4111), so an exponent of zero can be told from a
small one.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.records import Verdicts
from mapsweep.analysis.fate.schedule import FIRST_WINDOW
from mapsweep.analysis.fate.stationarity import is_recurrent, is_stationary
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Windows, averages, holds_for_every_state
from mapsweep.analysis.numerics.arrays import Mask, pick, sets_where
from mapsweep.analysis.outcomes import DecidedBy, Outcome


def zero_exponent(evidence: Evidence) -> Iterator[Verdicts]:
    windows = evidence.windows
    if not windows or windows.is_first or evidence.round.steps < FIRST_WINDOW:
        return
    raw, now, before = windows
    chosen = evidence.undecided & (evidence.returns.gap > TOL.aperiodic_return) & _is_zero(evidence, windows)
    if not (evidence.batch.program.moduli or evidence.batch.program.has_switches):
        chosen &= (~now.tends_to_zero).sum(axis=0) > 1  # A continuous map of a line has no invariant circle.
    if not chosen.any():
        return
    is_steady = is_stationary(windows) & is_recurrent(now, before) & ~evidence.batch.arithmetic.is_deep(raw.size)
    # The error has a row for each state's mean, and then one for the exponent.
    error = np.vstack([np.abs(now.mean - before.mean), np.abs(raw.birkhoff[-1])]) + np.abs(raw.trend)
    is_precise = evidence.is_last | (error[-1] <= evidence.run.settings.lyapunov_tolerance)
    which = sets_where(chosen & holds_for_every_state(is_steady, now) & is_precise)
    fields = averages(*(pick(each, which) for each in (raw.birkhoff, error, raw.low, raw.high, now.tends_to_zero)))
    fields["final"] = pick(evidence.orbits.state, which)
    yield Verdicts(which, fields | {"outcome": Outcome.QUASIPERIODIC, "decided_by": DecidedBy.ZERO_EXPONENT})


def _is_zero(evidence: Evidence, windows: Windows) -> Mask:
    """True if the exponent is zero, in one of the three ways that docs/verdicts.md lists.

    1. Its weighted average has converged, to a value that is small beside its own trend.
    2. The tangent grows in proportion to time, and not exponentially (shear).
    3. At `max_steps`, the tangent has stayed bounded, and its mean log length is about that of the window before.

    `trend` is the change in the exponent from one end of the window to the other, and `growth` the exponent times the
    window's steps.
    """
    (raw, now, before), steps, period = windows, evidence.round.steps, evidence.batch.period
    exponent, trend, is_last = np.abs(raw.birkhoff[-1]), np.abs(raw.trend[-1]), evidence.is_last
    # A small exponent that holds from one end of the window to the other is real.
    is_small = (exponent <= trend + TOL.exponent_noise) & (np.abs(now.growth) <= TOL.zero_growth)
    # Near a resonance the average has not converged, and the orbit may be locked on a long cycle.
    has_converged = is_small & (exponent * period <= TOL.zero_exponent)
    drift = np.abs(now.mean_log_length - before.mean_log_length)
    is_long = steps >= FIRST_WINDOW * period  # In fewer forcing periods, slow convergence to a cycle has little drift.
    if evidence.batch.program.has_switches:  # A circle that crosses a kink is nearly always locked.
        is_bounded = is_last & (is_small | is_long) & (drift <= TOL.drift_with_switches)
        return is_bounded | (has_converged & (trend * steps <= TOL.trend_with_switches))
    ends_bounded = is_last & (np.abs(now.mean_log_length) <= TOL.bounded_log_length)
    is_zero = (has_converged & (trend * steps <= TOL.converged_trend)) | (ends_bounded & is_small)
    if not is_long:
        return is_zero
    is_zero |= evidence.is_past_transient & _is_shear(windows, evidence.orbits.age)
    # Near a resonance the tangent pulses so slowly that only its mean length is steady. But a tangent that shrinks in
    # two windows running, or grows in both, may show a long cycle or weak chaos.
    grew_twice = np.minimum(now.growth, before.growth) > TOL.zero_growth
    shrank_twice = np.maximum(now.growth, before.growth) < -TOL.zero_growth
    return is_zero | (ends_bounded & (drift <= TOL.shear_growth) & ~grew_twice & ~shrank_twice)


def _is_shear(windows: Windows, age: NDArray[np.int32]) -> Mask:
    """True if the tangent grows in proportion to time, as it does where neighbouring circles turn at different rates.

    The power p of |v| ~ t^p is measured three times: within each of the last two windows, and between their middles.
    """
    _, now, before = windows
    middle, middle_before = age - now.steps / 2, age - now.steps - before.steps / 2
    powers = np.array(
        [
            now.growth * middle / now.steps,
            before.growth * middle_before / before.steps,
            (now.mean_log_length - before.mean_log_length) / np.log(middle / middle_before),
        ]
    )
    return np.all(np.abs(powers - 1) <= TOL.shear_power, axis=0)
