"""Follow orbits in rounds, and after each give the lanes to those that are still undecided."""

import numpy as np

from mapsweep.analysis.arrays import join_all, pick, pick_all
from mapsweep.analysis.fate import aperiodic, breakdown, periodic, vanishing
from mapsweep.analysis.fate.aperiodic import Watch
from mapsweep.analysis.fate.records import Fates, Orbits
from mapsweep.analysis.fate.schedule import Round, schedule
from mapsweep.analysis.problem import Settings
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

_SETS_AT_ONCE = 2**15  # few enough for a round's arrays to stay in cache, and enough to dwarf Python's own time


def find_fates(batch: Batch, initial: Floats, settings: Settings) -> Fates:
    fates = Fates.undecided(batch.size, len(batch))
    orbits = Orbits(np.arange(len(batch)), initial, initial, _first_sizes(batch, initial))
    watch: Watch | None = None
    rounds = schedule(batch.period, settings)
    with np.errstate(all="ignore"):
        for this in rounds:
            if not len(orbits.sets):
                break
            parts = [slice(first, first + _SETS_AT_ONCE) for first in range(0, len(orbits.sets), _SETS_AT_ONCE)]
            survivors = [
                _play(batch, initial, pick_all(orbits, part), watch and pick_all(watch, part), this, settings, fates)
                for part in parts
            ]
            orbits = join_all([each for each, _ in survivors])
            watch = join_all([each for _, each in survivors if each]) if this.block else None
    fates.fill(orbits.sets, steps=rounds[-1].age, final=orbits.state)
    return fates


def _first_sizes(batch: Batch, initial: Floats) -> Floats:
    """A state that begins at zero takes its scale from the first few steps."""
    sizes = np.abs(initial)
    which = np.flatnonzero((initial == 0).any(axis=0))
    state, peak = pick(initial, which), pick(sizes, which)
    batch[which].scan(state, state, state.copy(), peak, -(-(batch.size + 1) // batch.period))
    sizes[:, which] = np.where(np.isfinite(peak), peak, 0)
    return sizes


def _play(
    whole: Batch, initial: Floats, orbits: Orbits, watch: Watch | None, this: Round, settings: Settings, fates: Fates
) -> tuple[Orbits, Watch | None]:
    """One round for these orbits. Those that it leaves undecided are returned."""
    batch, earlier, window = whole[orbits.sets], orbits.state, None
    if this.block:
        state, window, watch = aperiodic.observe(batch, orbits, watch, this)
        # The scan looks ahead on a copy, so that the orbit stays where its tangent is.
        returns = batch.scan(
            np.where(window.dwindled, earlier, 0), window.size, state.copy(), orbits.history, this.lags
        )
    else:
        state = batch.advance(earlier, this.steps)
        returns = batch.scan(earlier, earlier, state, orbits.history, this.lags)
    orbits = orbits._replace(state=state, earlier=earlier)

    broken = np.flatnonzero(~(np.isfinite(state) & np.isfinite(orbits.history)).all(axis=0))
    if len(broken):
        breakdown.judge(batch[broken], pick_all(orbits, broken), this, fates)
    periodic.judge(batch, initial, orbits, returns, window, this, fates)
    vanishing.judge(batch, orbits, this.age, fates)
    if window and watch:
        watch = aperiodic.judge(orbits, returns, window, watch, this, settings, fates)
    left = np.flatnonzero(fates.is_open(orbits.sets))
    return pick_all(orbits, left), watch and pick_all(watch, left)
