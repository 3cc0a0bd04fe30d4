"""Consecutive states, on the attractor or after a given number of steps."""

import numpy as np

from mapsweep.analysis.arrays import Results
from mapsweep.analysis.fate.second import ends
from mapsweep.analysis.sets import Sets


def analyse(sets: Sets) -> Results:
    options, fates = sets.problem.analyses.orbit, sets.fates
    assert options is not None
    size, discard = sets.batch.size, options.discard or 0
    orbit = np.empty((options.points, size, sets.count))
    start = None if options.discard is None else sets.initial
    for which, batch, state in ends(sets.batch, fates, np.arange(sets.count), start):
        state = batch.advance(state, discard)
        orbit[..., which] = batch.record(state, options.points, discard % batch.period)[:, :size]
    if options.discard is None:
        orbit[..., (fates.size == 0).all(axis=0)] = 0  # even where the map has no value at the origin
    return {"orbit": fates.plain(orbit)}
