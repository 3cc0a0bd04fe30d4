"""Consecutive states, on the attractor or after a given number of steps."""

from mapsweep.analysis.arrays import Results
from mapsweep.analysis.sets import Sets
from mapsweep.analysis.variables import Outcome


def analyse(sets: Sets) -> Results:
    options, batch = sets.problem.analyses.orbit, sets.batch
    assert options is not None
    if options.discard is not None:
        start = batch.advance(sets.initial, options.discard)
        return {"orbit": batch.record(start, options.points, options.discard % batch.period)}
    orbit = batch.record(sets.fates.final, options.points)
    orbit[..., sets.fates.outcome == Outcome.EXTINCT] = 0  # even where the map has no value at the origin
    return {"orbit": orbit}
