"""The functions of the orbit, for an expression e of the state. They run in the kernels, and keep no orbit.

mean(e) and sd(e) are time averages on the attractor, and lowest(e) and highest(e) its extremes there. first(e) is the
first step, from the initial state, at which the condition e holds. Each result is (set,).
For a flow, all but `first` are over continuous time.
"""

from collections.abc import Collection

import numpy as np

from mapsweep.analysis.dynamics.solution import over_a_step, pooled
from mapsweep.analysis.fate.records import SETTLED
from mapsweep.analysis.fate.scale import ends
from mapsweep.analysis.numerics.arrays import Floats, by_length, pick, sets_where
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.analysis.problem_sets import ProblemSets, program_for
from mapsweep.analysis.sources import Measure
from mapsweep.expression.graph import ELAPSED, names
from mapsweep.kernel.batch import Batch

_STATISTICS = ("mean", "sd", "lowest", "highest")
_OBSERVED_AT_ONCE = 8  # expressions in one kernel
_LEAST_PASSAGE_STEPS = 64  # in one round of `_first_times`


def measured(sets: ProblemSets, measures: Collection[Measure]) -> dict[Measure, Floats]:
    values: dict[Measure, Floats] = {}
    with_extremes = {each.node for each in measures if each.kind in ("lowest", "highest")}
    for kinds, compute in ((_STATISTICS, _statistics), (("first",), _first_times)):
        nodes = list(dict.fromkeys(each.node for each in measures if each.kind in kinds))
        for some in (nodes[first : first + _OBSERVED_AT_ONCE] for first in range(0, len(nodes), _OBSERVED_AT_ONCE)):
            observed = over_a_step(sets.problem, some, with_extremes) if kinds == _STATISTICS else tuple(some)
            batch = sets.batch_of(program_for(sets.problem, observed), sets.with_starts)
            for kind, rows in zip(kinds, compute(sets, batch), strict=True):
                values |= {Measure(kind, node): row for node, row in zip(some, rows, strict=True)}
    for each in (each for each in measures if each.kind == "first"):
        for name in sets.values.keys() & names(each.node):  # a gap in a table is no reason to say never
            has_gap = np.isnan(np.atleast_2d(sets.values[name])).any(axis=0)
            values[each] = np.where(has_gap & np.isinf(values[each]), np.nan, values[each])
    return {each: values[each] for each in measures}


def _statistics(sets: ProblemSets, batch: Batch) -> Floats:
    """As (statistic, expression, set)."""
    fates = sets.fates
    values = np.full((len(_STATISTICS), len(batch.program.observed), sets.count), np.nan)
    # One turn of a cycle, or else half the orbit's steps: about the window from which state_mean is taken.
    span = np.where(fates.period > 0, fates.span(batch.period), -(-fates.steps // (2 * batch.period)) * batch.period)
    # An orbit whose troughs were skipped spends longer in one trough than any run of steps, so it gets NaN.
    known = fates.among(SETTLED) & ~fates.troughs_skipped
    for which, part, final in ends(batch, fates, by_length(sets_where(known), span)):
        # On a quasiperiodic orbit, a weighted Birkhoff average converges as a high power of 1 / span.
        weighted = (fates.period[which] == 0) & (fates.outcome[which] != np.uint8(Outcome.CHAOTIC))
        values[..., which] = part.statistics(final, span[which], weighted)
    values = pooled(sets.problem, values)
    values[1] = np.sqrt(values[1])  # The kernel gives the variance.
    return values


def _first_times(sets: ProblemSets, batch: Batch) -> Floats:
    """Infinite where the condition never holds, and NaN where the orbit is `invalid` or stiff before it has held.

    The orbits run in rounds. One leaves once it repeats exactly or has no value, since nothing new can then happen.
    """
    earliest = np.full((len(batch.program.observed), sets.count), np.nan)
    last, is_timed = sets.problem.settings.max_steps, ELAPSED.name in names(*batch.program.observed)
    for which, part, state in ends(batch, sets.fates, np.arange(sets.count), sets.initial):
        age = 0
        while len(which) and age <= last:
            steps = min(batch.whole_periods(max(age // 2, _LEAST_PASSAGE_STEPS)), last + 1 - age)
            times, repeats = part.first_times(state, age, steps)
            earliest[:, which] = times = np.fmin(pick(earliest, which), times)
            is_over = (repeats | ~np.isfinite(state).any(axis=0)) & (not is_timed)
            left = sets_where(np.isnan(times).any(axis=0) & ~is_over)
            which, part, state, age = which[left], part[left], pick(state, left), age + steps
    was_followed = (sets.fates.outcome != Outcome.INVALID) & (sets.fates.decided_by != DecidedBy.STIFF)
    return np.where(np.isnan(earliest) & was_followed, np.inf, earliest)[np.newaxis]
