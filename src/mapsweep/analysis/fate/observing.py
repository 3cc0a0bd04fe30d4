"""Take a round's steps, and gather its evidence: the returns, the dips and, in a window, the statistics."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import windows
from mapsweep.analysis.fate.evidence import Evidence, Run
from mapsweep.analysis.fate.records import Dips, Orbits
from mapsweep.analysis.fate.schedule import SHORT_SCAN, Round, scan_after_chaos
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Statistics, Windows
from mapsweep.analysis.numerics.arrays import pick, put_all, sets_where
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch, Returns
from mapsweep.kernel.launch import Indices


class History(NamedTuple):
    """What later rounds need of the earlier ones."""

    deepest: Floats  # the greatest depth that each state has had
    window: Statistics  # of the last window


def first_orbits(batch: Batch, initial: Floats) -> Orbits:
    """The orbits before the first round.

    The first peak of a state is its initial size. For a state that begins at zero it is the greatest size in the first
    few steps, and for an angle the length of its circle.
    """
    sizes = np.abs(initial)
    if len(which := sets_where((initial == 0).any(axis=0))):
        state, peak = pick(initial, which), pick(sizes, which)
        # Only the peaks are wanted, from enough steps for each state to have acted on every other.
        batch[which].scan(earlier=state, size=state, state=state.copy(), peak=peak, lags=batch.passage // batch.period)
        sizes[:, which] = np.where(np.isfinite(peak), peak, 0)
    return Orbits(np.arange(len(batch)), initial, _scale_of(batch, sizes), np.zeros(len(batch), np.int32))


def take_round(run: Run, this: Round, orbits: Orbits, history: History | None) -> Evidence:
    """Take the round's steps and its scan for close returns.

    After a window, only the first SHORT_SCAN lags are scanned. `with_long_scan` does the rest.
    """
    batch, earlier, measured, dips = run.batch[orbits.sets], orbits.state, None, None
    if this.is_window and history:
        orbits, measured = windows.observe(batch, orbits, history.window, this)
        depth = windows.depths(batch, orbits.peak, measured.raw.low, measured.raw.high)
        dips = Dips(np.fmax(history.deepest, depth), history.deepest)
        returns = _scan_of_copy(batch, measured, earlier, orbits, np.arange(len(batch)), min(SHORT_SCAN, this.lags))
    else:
        peak, size = orbits.peak.copy(), _scale_of(batch, earlier)
        if this.measures_dips:
            state, dips = _with_dips(batch, earlier, peak, this.steps)
        else:
            state = batch.advance(earlier, this.steps)
        returns = batch.scan(earlier=size, size=size, state=state, peak=peak, lags=this.lags)  # moves state and peak
        orbits = Orbits(orbits.sets, state, peak, orbits.age + (this.steps + this.lags * batch.period))
    undecided = np.ones(len(batch), dtype=bool)
    return Evidence(run, this, batch, orbits, earlier, returns, dips, windows=measured, undecided=undecided)


def with_long_scan(evidence: Evidence) -> Evidence:
    """Scan all the window's lags, for the orbits that may be near a long stable cycle.

    An orbit whose tangent still grows is near no stable cycle. It gets fewer lags, and none during the transient.
    """
    assert evidence.windows
    this, measured = evidence.round, evidence.windows
    fewer_lags = min(scan_after_chaos(evidence.batch.period, evidence.run.settings), this.lags)
    grows = (measured.now.growth > TOL.shear_growth) & (windows.late_growth(measured.raw, this.steps) > 0)
    # A quasiperiodic verdict needs this scan too, but is never given in the first window. So in that window, unless it
    # is also the last, only an orbit whose tangent has shrunk is scanned.
    needs_all_lags = (
        ~grows & (measured.now.growth < -TOL.zero_growth) if measured.is_first and this.next_steps else ~grows
    )
    for lags, chosen in ((this.lags, needs_all_lags), (fewer_lags, grows & evidence.is_past_transient)):
        if lags > SHORT_SCAN and len(which := sets_where(evidence.undecided & chosen)):
            returns = _scan_of_copy(evidence.batch, measured, evidence.earlier, evidence.orbits, which, lags)
            put_all(evidence.returns, which, returns)
    return replace(evidence, lags_tried=SHORT_SCAN)  # The short scan's returns need not be tried again.


def _with_dips(batch: Batch, state: Floats, peak: Floats, steps: int) -> tuple[Floats, Dips]:
    """The state after plain steps, and the dips of the whole and of its first half. The peaks are raised in place."""
    half, deepest = batch.whole_periods(steps // 2), []
    for length in (half, steps - half):
        state, low, high, _, _ = batch.watch(state, block=length, blocks_per_segment=1, segments=1)
        np.fmax(peak, np.fmax(-low, high), out=peak)
        deepest.append(windows.depths(batch, peak, low, high))
    return state, Dips(np.fmax(*deepest), deepest[0])


def _scan_of_copy(
    batch: Batch, measured: Windows, earlier: Floats, orbits: Orbits, which: Indices, lags: int
) -> Returns:
    """Scan copies of these orbits, so that each stays with its tangent. Their peaks are raised in place."""
    batch, peak = batch[which], pick(orbits.peak, which)
    # A return is measured against a state's present size. But if the state's mean has fallen a thousandfold within the
    # window, it is measured against its size at the window's start.
    first = np.abs(pick(measured.raw.segments[0, :-1], which))
    last = np.abs(pick(measured.raw.segments[-SEGMENTS // 4 :, :-1], which)).max(axis=0)
    floor = np.where(last < TOL.negligible_share * first, pick(earlier, which), 0)
    size = np.where(pick(measured.now.tends_to_zero, which), np.inf, pick(measured.raw.size, which))
    floor, size = _scale_of(batch, floor), _scale_of(batch, size)
    returns = batch.scan(earlier=floor, size=size, state=pick(orbits.state, which), peak=peak, lags=lags)
    orbits.peak[:, which] = peak
    return returns


def _scale_of(batch: Batch, sizes: Floats) -> Floats:
    """The size against which each state's changes are measured: |x|, or for an angle the length of its range."""
    return np.maximum(np.abs(sizes), np.abs(batch.moduli())) if batch.program.moduli else sizes
