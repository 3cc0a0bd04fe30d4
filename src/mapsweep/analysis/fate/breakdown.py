"""Orbits that doubles can follow no further.

An orbit that stopped being finite is `diverged` if the first infinity came from an overflow, and `invalid` if it came
from 0 / 0, a pole, or the log or root of a negative number.
"""

from collections.abc import Iterator

import numpy as np

from mapsweep.analysis.fate import boundary, scale
from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.integration import STIFF, Failure
from mapsweep.analysis.fate.records import AT_ORIGIN, Fields, Verdicts
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import pick, sets_where
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.kernel.arithmetic import EXTENDED


def overflow_or_domain_error(evidence: Evidence) -> Iterator[Verdicts]:
    """The round is repeated up to the last finite state, and the failed step is then traced operation by operation."""
    which = sets_where(~(np.isfinite(evidence.orbits.state) & np.isfinite(evidence.orbits.peak)).all(axis=0))
    if not len(which):
        return
    (batch, orbits), this = evidence.of(which), evidence.round
    length, earlier = this.steps + this.lags * batch.period, pick(evidence.earlier, which)
    last, taken = batch.last_finite(earlier, length)
    # A deep state's code stands in for the state here: the code is minute too, and is not zero.
    failure = Failure.of(batch, last, taken % batch.period)
    following, overflowed = failure.following, failure.has_overflowed
    enormous = (np.abs(last) > TOL.enormous).any(axis=0)
    # A step that fails only with the true size of a deep state has passed even the extended range.
    if batch.arithmetic == EXTENDED:
        overflowed = overflowed | np.isfinite(following).all(axis=0)
    invalid = ~(overflowed | enormous) | ~np.isfinite(last).all(axis=0)
    # Only a part of the step overflowed, as in exp(x) / (1 + exp(x)), if that left NaN and no infinity.
    is_partial_overflow = overflowed & ~enormous & ~np.isinf(following).any(axis=0) & ~failure.is_unsolved
    outcome = np.where(invalid, Outcome.INVALID, Outcome.DIVERGED)
    if population := evidence.run.population:  # The population may be dying out while another state overflows.
        is_falling = boundary.is_rare(last, orbits.peak) & (np.abs(following) < np.abs(last))
        outcome[~invalid & is_falling[population].all(axis=0)] = Outcome.EXTINCT
    fields: Fields = {"outcome": outcome, "decided_by": np.where(invalid, DecidedBy.DOMAIN_ERROR, DecidedBy.OVERFLOW)}
    # The age at the failed step. A window's scan is of a copy, and added nothing to the age.
    steps = np.minimum(orbits.age, orbits.age - (this.steps if this.is_window else length) + taken + 1)
    # `needs_range` has the pipeline follow the orbit again with the extended exponent.
    fields |= {"steps": steps, "needs_range": is_partial_overflow | scale.is_near_underflow(last).any(axis=0)}
    yield Verdicts(which, fields)
    stiff = sets_where(failure.is_stiff)  # An orbit that the integrator could not follow has no verdict.
    yield Verdicts(which[stiff], STIFF | {"steps": steps[stiff], "needs_range": failure.needs_range[stiff]})
    invalid[stiff] = False

    # Under a map with no value at the origin, an orbit that dies out underflows to 0 / 0.
    small = sets_where(invalid & boundary.is_rare(last, orbits.peak).all(axis=0) & earlier.any(axis=0))
    if len(small) and not batch.program.is_smooth:
        span = np.full(len(small), float(batch.period))
        growth = boundary.growth_when_rare(batch[small], earlier[:, small], np.array(True), span, TOL.transient_steps)
        dying = sets_where(boundary.is_negative(growth.rate + TOL.hyperbolic, growth.error))
        fields = {
            "decided_by": DecidedBy.GROWTH_WHEN_RARE,
            "lyapunov": growth.rate[dying],
            "steps": steps[small[dying]],
        }
        yield Verdicts(which[small[dying]], AT_ORIGIN | fields | {"needs_range": False})


def lost_digits(evidence: Evidence) -> Iterator[Verdicts]:
    """Hand an orbit that has lost digits to the extended exponent at once, since its verdict would be discarded."""
    batch = evidence.batch
    if not ((windows := evidence.windows) and (fallback := batch.program.fallback)):
        return
    is_lost = scale.has_regained_digits(batch, windows.raw.high, evidence.orbits.state)
    yield Verdicts(sets_where(evidence.undecided & is_lost), {"needs_range": True})  # saves time
    # Where a difference or a sum can lose its digits with no sign of it, the orbit may then wander to `max_steps`.
    if fallback.always_possible and windows.is_first and evidence.undecided.any():  # saves time
        initial, steps = evidence.initial(np.arange(len(batch))), evidence.orbits.age
        which = scale.has_lost_digits(batch, initial, steps, sets_where(evidence.undecided))
        yield Verdicts(which, {"needs_range": True})
