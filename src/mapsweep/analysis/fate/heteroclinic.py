"""Attracting heteroclinic cycles in the boundary, from the transverse exponents of their saddles.

Near the boundary, the logarithms of the rare states change at constant rates while the orbit dwells at a saddle. So a
circuit maps a dip of depth D to one of depth r D + b, where r is the product of the contracting rates over the product
of the expanding ones. The dips deepen for ever if they deepen both at the orbit's own depth and at a far greater one.
That second circuit is followed from a deepened copy of the orbit, skipping each dwell by the saddle's rates.

The condition r > 1 is that of May and Leonard 1975 (SIAM Journal on Applied Mathematics 29: 243). For the general case,
see Hofbauer and Sigmund 1998, Evolutionary Games and Population Dynamics, chapter 17.
"""

from collections.abc import Iterator
from itertools import count
from math import lcm
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import scale
from mapsweep.analysis.fate.boundary import LAG, transverse_exponent
from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.records import Verdicts
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, pick, pick_all, sets_where
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.launch import Indices

_MOST_VISITS = 24  # to saddles: three circuits of eight
_LOOKS_AT_A_LAG = 8  # measurements of the rates before the lag doubles. The first lag has twice as many
# In this module a lag is the steps between two recorded points, and a measurement of the rates takes SEGMENTS lags.


def boundary_cycle(evidence: Evidence) -> Iterator[Verdicts]:
    """The orbit's own dips must be deep and deepening, and its states must take turns. Then a deeper copy is tried."""
    if not (dips := evidence.dips):
        return
    orbits, deepest = evidence.orbits, dips.deepest.max(axis=0)
    deepens = deepest >= (TOL.deep_dip if evidence.windows else TOL.early_dip)
    deepens &= deepest >= TOL.depth_growth * dips.deepest_before.max(axis=0)
    if not len(which := sets_where(evidence.undecided & deepens)):
        return
    state, peak = pick(orbits.state, which), pick(orbits.peak, which)
    is_in_dip = (np.abs(state) < np.exp(-TOL.dip) * peak) & (state != 0)
    # The states take turns: one is in a dip from which it may return, and another has returned from a dip.
    tends_to_zero = pick(evidence.windows.now.tends_to_zero, which) if evidence.windows else np.array(False)
    is_waiting = (is_in_dip & ~tends_to_zero).any(axis=0)
    has_returned = (~is_in_dip & (pick(dips.deepest, which) >= TOL.dip)).any(axis=0)
    if len(which := which[is_waiting & has_returned]):
        state, peak = pick(orbits.state, which), pick(orbits.peak, which)
        which = which[_deepens_when_deep(evidence.batch[which], state, peak, evidence.round.steps)]
        fields = {"outcome": Outcome.HETEROCLINIC, "decided_by": DecidedBy.BOUNDARY_CYCLE}
        yield Verdicts(which, fields | {"final": pick(orbits.state, which)})


def _lags(batch: Batch, steps: int) -> Iterator[int]:
    """The lag of each measurement. They lengthen for the few orbits that need many, up to 8 `steps` steps in all."""
    # With a lag that the number of states divides, a year class is in the same state at every look.
    lag = lcm(LAG, batch.size if batch.size <= LAG else 1, batch.period)
    # An older orbit gets a longer lag, so that _MOST_VISITS measurements take twice its round's steps. That gives
    # better averages at chaotic saddles.
    lag *= max(2 * steps // (_MOST_VISITS * SEGMENTS * lag), 1)
    taken = 0
    for index in count():
        if taken >= 8 * steps and index >= _MOST_VISITS:
            return
        yield (longer := lag * 2 ** max(index // _LOOKS_AT_A_LAG - 1, 0))
        taken += SEGMENTS * longer


def _deepens_when_deep(batch: Batch, state: Floats, peak: Floats, steps: int) -> Mask:
    """True if the dips of a copy, deepened to `test_depth`, are deeper still after one circuit.

    Each pass measures the rates of the states. Where the copy dwells at a saddle and the rates are known, the dwell is
    skipped, and the depths on leaving the saddle are compared with those of the last visit there.
    """
    lags = _lags(batch, steps)
    batch, state = scale.extended(batch, state)
    # The extended exponent may add margins, 1 - p, as further states. Their peak is taken to be 1.
    log_peak = np.log(np.vstack([peak, np.ones((batch.size - len(peak), len(batch)))]))
    depth = log_peak - batch.arithmetic.log_size(state)
    is_in_dip = (depth > TOL.dip) & (state != 0)
    # The shallowest dip goes to `test_depth`. The others keep their ratios to it, up to 100.
    deepened = TOL.test_depth * np.minimum(depth / np.where(is_in_dip, depth, np.inf).min(axis=0), 1 / TOL.small_share)
    state = np.where(is_in_dip, batch.arithmetic.with_log_size(state, log_peak - deepened), state)

    visits, earlier_error = _Visits(*state.shape), np.full(len(batch), np.inf)
    which = np.arange(len(batch))
    for lag in lags:
        state[:, which], rates = _measured(batch[which], pick(state, which), pick(log_peak, which), lag)
        visits.note_common(which, rates.common)
        # The rates are as good as they will get if they are exact, or if their error has stopped falling, as it does
        # where the saddle is itself chaotic.
        relative_error = np.where(rates.rare, rates.error / np.abs(rates.rate), 0).max(axis=0)
        is_known = rates.dwells & ((relative_error <= TOL.saddle_rate) | (2 * relative_error >= earlier_error[which]))
        earlier_error[which] = np.where(rates.dwells & ~is_known, relative_error, np.inf)

        # A copy is given up if none of its states is deep (here, beyond a hundredth of `test_depth`) or all are, if a
        # state is NaN, or if no rare state can invade its saddle.
        is_deep = rates.depth > TOL.small_share * TOL.test_depth
        goes_on = (rates.rare & is_deep).any(axis=0) & (rates.common | ~is_deep).any(axis=0)
        goes_on &= ~np.isnan(rates.depth).any(axis=0)
        goes_on &= ~is_known | (rates.rare & (rates.rate > 0)).any(axis=0)
        if len(left := sets_where(is_known & goes_on)):
            rates, sets = pick_all(rates, left), which[left]
            depth, uncertainty = _on_leaving(rates)
            goes_on[left] = visits.add(sets, rates.rare, depth, uncertainty)
            skipped = batch.arithmetic.with_log_size(pick(state, sets), pick(log_peak, sets) - depth)
            state[:, sets] = np.where(rates.rare, skipped, pick(state, sets))
        if not len(which := which[goes_on]):
            break
    return visits.deepens


class _Rates(NamedTuple):
    """What SEGMENTS lags have shown of each state."""

    depth: Floats  # at the end
    rate: Floats  # the mean change in its log size over one lag, so positive while it climbs out of a dip
    error: Floats  # the standard error of that rate
    rare: Mask  # whether its depth was beyond `TOL.deep_dip` throughout
    common: Mask  # whether its depth was within that at some time. A state that is zero is neither

    @property
    def dwells(self) -> Mask:
        """True if the orbit is at a saddle: some states are common, and none of those has a trend."""
        has_trend = np.abs(self.rate) > 2 * self.error + TOL.saddle_rate
        return self.common.any(axis=0) & ~(self.common & has_trend).any(axis=0)


def _measured(batch: Batch, state: Floats, log_peak: Floats, lag: int) -> tuple[Floats, _Rates]:
    """Take SEGMENTS lags. Gives the last state, and the rates on the way."""
    points = batch.record(state, SEGMENTS + 1, lag=lag)
    depths = log_peak - batch.arithmetic.log_size(points)
    rare, common = (depths > TOL.deep_dip).all(axis=0) & (points[-1] != 0), (depths <= TOL.deep_dip).any(axis=0)
    return points[-1], _Rates(depths[-1], *transverse_exponent(-depths), rare, common)


def _on_leaving(rates: _Rates) -> tuple[Floats, Floats]:
    """The depths of the rare states when the first of them becomes common, and the errors of those depths.

    State i, at depth D_i and with rate r_i > 0, is common after (D_i - `deep_dip`) / r_i lags. The least of those is
    the wait.
    """
    depth, rate, error, rare, _ = rates
    # The stages of one species are at like depths, and must share one rate, or the skip would part them. `is_alike` is
    # (state, other state, set), and each state takes the rate of the first that is like it.
    is_alike = rare & (np.abs(depth - depth[:, np.newaxis]) < TOL.deep_dip)
    is_alike &= np.abs(rate - rate[:, np.newaxis]) <= TOL.standard_errors * (error + error[:, np.newaxis])
    rate = np.take_along_axis(rate, is_alike.argmax(axis=1), axis=0)
    waits = np.where(rare & (rate > 0), (depth - TOL.deep_dip) / rate, np.inf)
    wait, invader = waits.min(axis=0), waits.argmin(axis=0)[np.newaxis]
    return depth - wait * rate, wait * (error + np.abs(rate) * np.take_along_axis(error / rate, invader, axis=0))


class _Visits:
    """The depths of the rare states as each orbit leaves each saddle. A saddle is known by which states are rare."""

    def __init__(self, size: int, count: int) -> None:
        self.deepens = np.zeros(count, dtype=bool)
        self._count = np.zeros(count, dtype=np.intp)
        # For each state, the number of visits that had been made when the state was last common.
        self._last_common = np.zeros((size, count), dtype=np.intp)
        self._rare = np.zeros((_MOST_VISITS, size, count), dtype=bool)
        self._depth = np.zeros((_MOST_VISITS, size, count))
        self._error = np.zeros((_MOST_VISITS + 1, count))  # relative, summed over all the visits before each

    def note_common(self, which: Indices, common: Mask) -> None:
        self._last_common[:, which] = np.where(common, self._count[which], self._last_common[:, which])

    def add(self, which: Indices, rare: Mask, depth: Floats, uncertainty: Floats) -> Mask:
        """Record a visit, and compare it with the last visit to the same saddle. True where the answer is still open.

        The arguments are (state, orbit), for the orbits `which`. Once a circuit is complete, `deepens` is set if every
        waiting state is significantly deeper than it was. The cycle repels if every state that takes part is shallower.
        """
        this_visit = self._count[which]
        is_same = (self._rare[..., which] == rare).all(axis=1)
        last_visit = _MOST_VISITS - 1 - is_same[::-1].argmax(axis=0)
        # A waiting state is one that stays far down while another invades.
        is_waiting = rare & (depth > 2 * TOL.deep_dip)
        self._error[this_visit + 1, which] = self._error[this_visit, which] + np.where(
            is_waiting, uncertainty / depth, 0
        ).max(axis=0)
        error = self._error[this_visit + 1, which] - self._error[last_visit + 1, which] + TOL.saddle_rate
        # The change in depth since that visit, scaled so that it is significant beyond +-1.
        gain = (depth - self._depth[last_visit, :, which].T) / (TOL.standard_errors * error * depth)
        # A state that is lost for good deepens too. It takes part in the cycle only if it was common on the way.
        takes_part = (
            is_waiting & (self._last_common[:, which] > last_visit) & (depth > TOL.small_share * TOL.test_depth)
        )
        is_circuit = is_same.any(axis=0) & takes_part.any(axis=0)
        self.deepens[which] = is_circuit & (~is_waiting | (gain > 1)).all(axis=0)
        is_repelled = is_circuit & (~takes_part | (gain < -1)).all(axis=0)
        self._rare[this_visit, :, which], self._depth[this_visit, :, which], self._count[which] = (
            rare.T,
            depth.T,
            this_visit + 1,
        )
        return ~self.deepens[which] & ~is_repelled & (this_visit + 1 < _MOST_VISITS)
