"""Verdicts on periodic orbits: find the cycle by Newton's method, and accept it only if this orbit is bound for it."""

from typing import NamedTuple

import numpy as np

from mapsweep.analysis.arrays import Mask, by_length, pick, pick_all, sets_where, total
from mapsweep.analysis.fate.records import FADED, HYPERBOLIC, NEAR, Fates, Orbits
from mapsweep.analysis.fate.rules.cycles import Cycles, record_cycles
from mapsweep.analysis.fate.schedule import Round
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch, Returns, Root, Window
from mapsweep.kernel.depth import DEEP
from mapsweep.kernel.launch import Indices
from mapsweep.kernel.matrices import log_radius

# Return distances.
_WORTH_TRYING = 3e-3  # when nothing is known of the exponent
_CLOSED = 1e-9
_AT_REST = 2e-15
_CONTRACTING = -0.5  # log growth of the tangent over a window

# Offsets from the root.
_CLOSE = 1e-3
_UNDERFLOWED = 1e-320
_FROZEN = 1e-9 * DEEP

_NONLINEAR_SHARE = 0.05  # of the margin of stability
_EXPONENT_AGREEMENT = 0.25
_FALLING = 0.7  # over a window, for a state that the root leaves out
_NEWTON_CLASSES = (1e-14, 1e-8, 1e-5)  # return distances that part the orbits by the steps that they will need


class _Evidence(NamedTuple):
    batch: Batch
    initial: Floats  # of all the sets, decided or not
    orbits: Orbits
    closest: Floats
    growth: Floats | None  # the exponent over the last window; NaN unless that clearly contracted
    nudged: bool


def judge(
    batch: Batch,
    initial: Floats,
    orbits: Orbits,
    returns: Returns,
    window: Window | None,
    this: Round,
    fates: Fates,
    *,
    nudged: bool,
) -> None:
    if window is None:
        growth, candidates = None, returns.best <= _WORTH_TRYING
    else:
        loose = window.smooth[-1] * this.steps > _CONTRACTING
        growth, candidates = np.where(loose, np.nan, window.smooth[-1]), returns.best <= np.where(loose, _CLOSED, NEAR)
        if batch.program.wide:  # a deep state's part of the tangent hides the others' contraction
            candidates |= (returns.best <= _WORTH_TRYING) & (np.abs(orbits.state) < DEEP).any(axis=0)
    evidence = _Evidence(batch, initial, orbits, returns.closest, growth, nudged)
    # Lanes finish together when they have like spans and need a like number of Newton steps.
    distance_class = total((returns.best > edge).view(np.uint8) for edge in _NEWTON_CLASSES)

    def still_open(which: Indices) -> Indices:
        return which[fates.is_open(pick(orbits.sets, which))]

    def attempt(which: Indices, lag: Floats, fade: float) -> None:
        if len(which := still_open(which)):
            which = by_length(which, (len(_NEWTON_CLASSES) + 1) * lag + distance_class)
            record_cycles(*_accepted(evidence, which, pick(lag, which) * batch.period, fade), this.age, fates)

    attempt(tried := sets_where(candidates), returns.best_lag, FADED)
    if not len(left := still_open(tried)):
        return
    # A slow spiral returns best after many turns, where Newton's method is ill conditioned.
    attempt(left[returns.near_lag[left] < returns.best_lag[left]], returns.near_lag, FADED)
    # A state may have shrunk enormously and yet be settling above zero.
    size = np.abs(pick(orbits.state, left))
    faded = (size <= FADED * pick(orbits.history, left)) & (size > 0)  # saves time
    attempt(left[faded.any(axis=0)], returns.best_lag, 0)


def _accepted(evidence: _Evidence, which: Indices, span: Floats, fade: float) -> tuple[Batch, Cycles]:
    batch, orbits = evidence.batch, evidence.orbits
    tried = batch[which]
    root = tried.polish(orbits.state, span, orbits.history, fade, columns=which)
    log_multiplier = np.where(np.isfinite(root.error), log_radius(root.matrix, root.exponent), np.nan)
    accepted = _is_bound_for(evidence, which, span, root, _own_log_multiplier(orbits, which, root, log_multiplier))

    arrived = sets_where(
        (log_multiplier >= -HYPERBOLIC) & (root.offset <= FADED) & (root.nonlinearity <= _NONLINEAR_SHARE)
    )
    if len(arrived):
        point = pick(root.point, arrived)
        accepted[arrived] |= np.where(
            log_multiplier[arrived] > HYPERBOLIC,
            _lies_exactly_on(evidence, which[arrived], point),
            _came_to_rest(evidence, which[arrived], point) & (span[arrived] == batch.period),
        )
    if batch.program.wide:
        accepted &= _is_true_of_deep_states(pick(orbits.state, which), pick(orbits.earlier, which), root.point)

    cycles = Cycles(pick(orbits.sets, which), root.point, root.error, span, log_multiplier)
    if accepted.all():  # saves time
        return tried, cycles
    kept = sets_where(accepted)
    return tried[kept], pick_all(cycles, kept)


def _came_to_rest(evidence: _Evidence, which: Indices, point: Floats) -> Mask:
    """On a line of fixed points each has a multiplier of 1. An orbit that began there may only be very slow."""
    moved = np.abs(point - pick(evidence.initial, evidence.orbits.sets[which])) > _CLOSE * np.abs(point)
    return moved.any(axis=0) & (evidence.closest[which] <= _AT_REST)


def _lies_exactly_on(evidence: _Evidence, which: Indices, point: Floats) -> Mask:
    """Against each state's own size, or a cycle that crashes very near the origin would pass for the origin."""
    state = pick(evidence.orbits.state, which)
    there = (np.abs(point - state) <= FADED * np.abs(state) + _UNDERFLOWED).all(axis=0)
    return there & (evidence.closest[which] == 0) & (not evidence.nudged)


def _is_true_of_deep_states(state: Floats, earlier: Floats, point: Floats) -> Mask:
    """One that the root leaves out must be falling, and one that it keeps must not be too deep to move."""
    size = np.abs(state)
    rising = (point == 0) & (size < DEEP) & (size > np.abs(earlier))
    return ~(rising.all(axis=0) | ((point != 0) & (np.abs(point) < _FROZEN)).any(axis=0))


def _own_log_multiplier(orbits: Orbits, which: Indices, root: Root, log_multiplier: Floats) -> Floats:
    """The multiplier that this orbit feels: a state that is exactly absent, and stays so, cannot invade."""
    repelling = sets_where(log_multiplier > HYPERBOLIC)
    if not len(repelling):
        return log_multiplier
    absent = (pick(orbits.state, which[repelling]) == 0) & (pick(root.point, repelling) == 0)
    invaded, absent = repelling[absent.any(axis=0)], absent[:, absent.any(axis=0)]
    if not len(invaded):
        return log_multiplier
    size = len(absent)
    matrix = pick(root.matrix, invaded).reshape(size, size, -1)  # column, row, set
    sealed = ~(~absent[:, np.newaxis] & absent & (matrix != 0)).any(axis=(0, 1))
    within = np.where(absent, 0, matrix).reshape(size * size, -1)
    own = log_multiplier.copy()
    own[invaded] = np.where(sealed, log_radius(within, root.exponent[invaded]), own[invaded])
    return own


def _is_bound_for(evidence: _Evidence, which: Indices, span: Floats, root: Root, log_multiplier: Floats) -> Mask:
    """Whether the root attracts, and the orbit already follows the linearisation around it."""
    follows = (root.offset <= _CLOSE) & (root.nonlinearity <= -_NONLINEAR_SHARE * np.expm1(log_multiplier))
    if evidence.growth is not None:
        # Near a bifurcation that test takes very long to pass. Contracting at the root's own rate shows the same.
        rate = log_multiplier / span
        at_its_rate = np.isfinite(rate) & (np.abs(evidence.growth[which] - rate) <= _EXPONENT_AGREEMENT * np.abs(rate))
        state, earlier = pick(evidence.orbits.state, which), pick(evidence.orbits.earlier, which)
        falling = ((root.point != 0) | (np.abs(state) <= _FALLING * np.abs(earlier))).all(axis=0)
        follows |= (root.offset <= NEAR) & at_its_rate & falling
    return follows & (log_multiplier < -HYPERBOLIC)
