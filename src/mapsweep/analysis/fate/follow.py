"""Follow orbits in rounds, and after each give the lanes to those that are still undecided."""

import numpy as np

from mapsweep.analysis.arrays import pick, pick_all
from mapsweep.analysis.fate import aperiodic, breakdown, periodic, vanishing
from mapsweep.analysis.fate.records import Fates, Orbits
from mapsweep.analysis.fate.schedule import schedule
from mapsweep.analysis.problem import Settings
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

_STILL = 1e-12


def find_fates(batch: Batch, initial: Floats, settings: Settings) -> Fates:
    count = len(batch)
    fates = Fates.undecided(batch.size, count)
    state = np.array(initial, order="C")
    orbits = Orbits(np.arange(count), state, state, np.abs(state), np.ones(count, dtype=bool))
    watch: aperiodic.Watch | None = None
    running, age = batch, 0
    with np.errstate(all="ignore"):
        for this in schedule(batch.period, settings):
            earlier, window = orbits.state, None
            if this.block:
                state, window, watch = aperiodic.observe(running, orbits, watch, this)
                # The scan looks ahead on a copy, so that the orbit stays where its tangent is.
                returns = running.scan(earlier, window.size, state.copy(), orbits.history, this.lags)
            else:
                state = running.advance(earlier, this.steps) if this.steps else earlier.copy()
                returns = running.scan(earlier, orbits.history, state, orbits.history, this.lags)
            orbits = orbits._replace(state=state, earlier=earlier)
            if not age:
                orbits = orbits._replace(moved=returns.closest > _STILL)

            broken = ~np.isfinite(state).all(axis=0) | ~np.isfinite(orbits.history).all(axis=0)
            if broken.any():
                which = np.flatnonzero(broken)
                breakdown.judge(running[which], pick_all(orbits, which), age, this.age, fates)
            if age or this.last:
                growth = None if window is None else window.smooth[-1]
                periodic.judge(running, orbits, returns, ~broken, growth, this, fates)
                vanishing.judge(running, orbits, this.age, fates)
            if window is not None and watch is not None:
                watch = aperiodic.judge(orbits, returns, window, watch, this, settings, fates)

            age = this.age
            left = np.flatnonzero(pick(fates.outcome, orbits.sets) == Outcome.UNDECIDED)
            if len(left) < len(orbits.sets):
                orbits = pick_all(orbits, left)
                watch = watch and pick_all(watch, left)
                running = batch[orbits.sets]
            if not len(left):
                break
    fates.fill(orbits.sets, steps=age, final=orbits.state)
    return fates
