"""Follow orbits in rounds, and after each give the lanes to those that are still undecided."""

from dataclasses import dataclass, replace

import numpy as np

from mapsweep.analysis.arrays import join_all, pick, pick_all, sets_where
from mapsweep.analysis.fate import windows
from mapsweep.analysis.fate.conserved import totals_of
from mapsweep.analysis.fate.records import LASTING_GROWTH, Fates, Orbits
from mapsweep.analysis.fate.rules import algebraic, aperiodic, breakdown, heteroclinic, periodic, troughs, vanishing
from mapsweep.analysis.fate.schedule import Round, schedule
from mapsweep.analysis.fate.windows import Watch
from mapsweep.analysis.problem import Settings
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

# A round's arrays stay in cache, and still dwarf Python's own work.
_SETS_AT_ONCE = 2**15  # saves time
_ENTRIES_AT_ONCE = 2**20  # saves time: of their Jacobians


def follow(batch: Batch, initial: Floats, settings: Settings, population: list[int], *, nudged: bool = False) -> Fates:
    """The fates of the orbits that this batch computes. `nudged` ones start beside where they were stuck."""
    fates = Fates.undecided(batch.size, len(batch))
    game = _Game(batch, initial, settings, population, nudged, fates)
    orbits = Orbits(np.arange(len(batch)), initial, initial, _first_sizes(batch, initial))
    watch: Watch | None = None
    rounds = schedule(batch.period, settings)
    at_once = min(max(_ENTRIES_AT_ONCE // batch.size**2 // 64, 1) * 64, _SETS_AT_ONCE)  # saves time
    for this in rounds:
        if not len(orbits.sets):
            break
        if this.block and watch is None:
            game, watch = replace(game, whole=_with_totals(batch, initial, orbits)), Watch.first(orbits.state)
        parts = [slice(first, first + at_once) for first in range(0, len(orbits.sets), at_once)]
        survivors = [game.play(pick_all(orbits, part), watch and pick_all(watch, part), this) for part in parts]
        orbits = join_all([each for each, _ in survivors])
        watch = join_all([each for _, each in survivors if each]) if this.block else None
    fates.fill(orbits.sets, steps=rounds[-1].age, final=orbits.state)
    return fates


def _first_sizes(batch: Batch, initial: Floats) -> Floats:
    """A state that begins at zero takes its scale from the first few steps, and an angle from its circle."""
    sizes = np.abs(initial)
    if len(which := sets_where((initial == 0).any(axis=0))):
        state, peak = pick(initial, which), pick(sizes, which)
        batch[which].scan(state, state, state.copy(), peak, batch.passage // batch.period)
        sizes[:, which] = np.where(np.isfinite(peak), peak, 0)
    return _at_least_the_circle(batch, sizes)


def _at_least_the_circle(batch: Batch, sizes: Floats) -> Floats:
    return np.maximum(np.abs(sizes), np.abs(batch.moduli())) if batch.program.moduli else sizes


def _with_totals(batch: Batch, initial: Floats, orbits: Orbits) -> Batch:
    found = totals_of(batch[orbits.sets], pick(initial, orbits.sets), orbits.state, orbits.history)
    if not len(found):
        return batch
    totals = np.zeros((*found.shape[:2], len(batch)))
    totals[..., orbits.sets] = found
    return replace(batch, totals=totals)


@dataclass(frozen=True)
class _Game:
    whole: Batch
    initial: Floats
    settings: Settings
    population: list[int]
    nudged: bool
    fates: Fates

    def play(self, orbits: Orbits, watch: Watch | None, this: Round) -> tuple[Orbits, Watch | None]:
        """One round for these orbits. Those that it leaves undecided are returned."""
        batch, earlier, fates, view = self.whole[orbits.sets], orbits.state, self.fates, None
        if this.block and watch:
            state, view = windows.observe(batch, orbits, watch, this)
            scales = np.where(view.window.dwindled, earlier, 0), view.window.size
        else:
            state, scales = batch.advance(earlier, this.steps), (earlier, earlier)
        # After a window the scan looks ahead on a copy, so that the orbit stays where its tangent is.
        floor, size = (_at_least_the_circle(batch, each) for each in scales)
        returns = batch.scan(floor, size, state.copy() if view else state, orbits.history, this.lags)
        orbits = orbits._replace(state=state, earlier=earlier)

        broken = sets_where(~(np.isfinite(state) & np.isfinite(orbits.history)).all(axis=0))
        if len(broken):
            breakdown.judge(batch[broken], pick_all(orbits, broken), self.population, this, fates)
        periodic.judge(batch, self.initial, orbits, returns, view and view.window, this, fates, nudged=self.nudged)
        vanishing.judge(batch, orbits, this.age, fates)
        if view:
            fates.sensitive[orbits.sets[view.now.log_length >= LASTING_GROWTH]] = True
            if this.patient:
                algebraic.judge(batch, orbits, returns, view.now.log_length - view.before.log_length, this, fates)
            heteroclinic.judge(batch, self.initial, orbits, view, this, fates)
            aperiodic.judge(orbits, returns, view, this, self.settings.lyapunov_tolerance, fates, nudged=self.nudged)
            if this.last:
                troughs.mark(batch, orbits, view.now.depth, fates)
        left = sets_where(fates.is_open(orbits.sets))
        return pick_all(orbits, left), view and pick_all(view.now, left)
