"""Verdicts on periodic orbits: find the cycle by Newton's method, and accept it only if this orbit is bound for it."""

from typing import NamedTuple

import numpy as np

from mapsweep.analysis.arrays import Mask, by_length, pick, pick_all
from mapsweep.analysis.fate.records import FADED, Fates, Orbits
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch, Returns, Root
from mapsweep.kernel.launch import Indices
from mapsweep.kernel.matrices import log_radius

HYPERBOLIC = 1e-7  # the least |log multiplier| that rounding could not have made

_WORTH_TRYING = 3e-3  # return distance, when nothing is known of the exponent
_CLOSED = 1e-9
_AT_REST = 2e-15
_CONTRACTING = -0.5  # log growth of the tangent over a window

_CLOSE = 1e-3  # offset from the root
_NONLINEAR_SHARE = 0.05  # of the margin of stability
_NEAR = 0.03
_EXPONENT_AGREEMENT = 0.25


class _Clues(NamedTuple):
    span: Floats
    closest: Floats  # of any return
    growth: Floats  # the exponent over the last window; NaN unless the window clearly contracted


def judge(
    batch: Batch, orbits: Orbits, returns: Returns, finite: Mask, growth: Floats | None, this: Round, fates: Fates
) -> None:
    if growth is None:
        reach, growth = np.float64(_WORTH_TRYING), np.full(len(batch), np.nan)
    else:
        reach = np.where(growth * this.steps > _CONTRACTING, _CLOSED, _NEAR)
        growth = np.where(growth * this.steps > _CONTRACTING, np.nan, growth)

    def attempt(tried: Mask, lag: Floats, fade: float) -> None:
        which = np.flatnonzero(tried & (pick(fates.outcome, orbits.sets) == Outcome.UNDECIDED))
        if len(which):
            which = by_length(which, lag)
            clues = _Clues(lag[which] * batch.period, returns.closest[which], growth[which])
            _try_cycle(batch[which], pick_all(orbits, which), clues, fade, this.age, fates)

    by_best = finite & (returns.best <= reach)
    attempt(by_best, returns.best_lag, FADED)
    # A slow spiral returns best after many turns, where Newton's method is ill conditioned.
    attempt(by_best & (returns.near_lag < returns.best_lag), returns.near_lag, FADED)
    # A state may have shrunk enormously and yet be settling above zero.
    faded = (np.abs(orbits.state) <= FADED * orbits.history) & (orbits.state != 0)
    attempt(by_best & faded.any(axis=0), returns.best_lag, 0)


def _try_cycle(batch: Batch, orbits: Orbits, clues: _Clues, fade: float, age: int, fates: Fates) -> None:
    root = batch.polish(orbits.state, clues.span, orbits.history, fade)
    log_multiplier = np.where(np.isfinite(root.error), log_radius(root.matrix, root.exponent), np.nan)
    bound = _is_bound_for(root, _own_log_multiplier(root, log_multiplier, orbits), orbits, clues)
    exactly_on = (clues.closest == 0) & (root.offset <= FADED) & (root.nonlinearity <= _NONLINEAR_SHARE)
    # A conserved quantity makes a line of fixed points, each with a multiplier of 1.
    came_to_rest = (clues.closest <= _AT_REST) & (clues.span == batch.period) & orbits.moved
    came_to_rest &= (root.offset <= FADED) & (root.nonlinearity <= _NONLINEAR_SHARE)
    neutral = np.abs(log_multiplier) <= HYPERBOLIC
    which = np.flatnonzero(np.where(neutral, came_to_rest, bound | (exactly_on & (log_multiplier > 0))))
    if len(which):
        found = (pick(array, which) for array in (orbits.sets, root.point, root.error, clues.span, log_multiplier))
        _describe(batch[which], *found, age, fates)


def _own_log_multiplier(root: Root, log_multiplier: Floats, orbits: Orbits) -> Floats:
    """The multiplier that this orbit feels: a state that is exactly absent, and stays so, cannot invade."""
    repelling = np.flatnonzero(log_multiplier > -HYPERBOLIC)
    absent = (pick(orbits.state, repelling) == 0) & (pick(root.point, repelling) == 0)
    which, absent = repelling[absent.any(axis=0)], absent[:, absent.any(axis=0)]
    if not len(which):
        return log_multiplier
    size = len(absent)
    matrix = pick(root.matrix, which).reshape(size, size, -1)  # column, row, set
    sealed = ~(~absent[:, np.newaxis] & absent & (matrix != 0)).any(axis=(0, 1))
    within = np.where(absent[:, np.newaxis] | absent, 0, matrix).reshape(size * size, -1)
    own = log_multiplier.copy()
    own[which] = np.where(sealed, log_radius(within, root.exponent[which]), own[which])
    return own


def _is_bound_for(root: Root, log_multiplier: Floats, orbits: Orbits, clues: _Clues) -> Mask:
    """Whether the root attracts, and the orbit already follows the linearisation around it."""
    margin = -np.expm1(log_multiplier)
    follows = (root.offset <= _CLOSE) & (root.nonlinearity <= _NONLINEAR_SHARE * margin)
    if not np.isnan(clues.growth).all():
        # Near a bifurcation that test takes very long to pass. Contracting at the root's own rate shows the same.
        rate = log_multiplier / clues.span
        at_its_rate = np.abs(clues.growth - rate) <= _EXPONENT_AGREEMENT * np.abs(rate)
        falling = ((root.point != 0) | (np.abs(orbits.state) <= 0.7 * np.abs(orbits.earlier))).all(axis=0)
        follows |= (root.offset <= _NEAR) & at_its_rate & falling
    return follows & (log_multiplier < -HYPERBOLIC)


def _describe(
    batch: Batch,
    sets: Indices,
    point: Floats,
    error: Floats,
    span: Floats,
    log_multiplier: Floats,
    age: int,
    fates: Fates,
) -> None:
    """Record an accepted orbit under its least period."""
    if span.max() == 1:
        mean, low, high, period = point, point, point, span
    else:
        mean, low, high, period = batch.survey(point, span)
    least_span = period if batch.period == 1 else np.lcm(period.astype(np.int64), batch.period).astype(float)
    shorter = least_span < span
    if shorter.any():
        # Polish again, both for precision and because a cycle only just born lies very near the one that it left.
        again = by_length(np.flatnonzero(shorter), least_span)
        start = pick(point, again)
        root = batch[again].polish(start, least_span[again], np.abs(start))
        new = log_radius(root.matrix, root.exponent)
        same = np.flatnonzero(np.isfinite(root.error) & ((new > HYPERBOLIC) == (log_multiplier[again] > HYPERBOLIC)))
        if len(same):
            kept = again[same]
            found = (pick(root.point, same), root.error[same], least_span[kept], new[same])
            _describe(batch[kept], sets[kept], *found, age, fates)
        which = np.flatnonzero(~shorter)
        sets, point, error, span, log_multiplier, mean, low, high, period = (
            pick(array, which) for array in (sets, point, error, span, log_multiplier, mean, low, high, period)
        )

    at_origin = ~(low.any(axis=0) | high.any(axis=0))
    outcome = np.select(
        [log_multiplier > HYPERBOLIC, period > 1, at_origin],
        [Outcome.UNSTABLE, Outcome.CYCLE, Outcome.EXTINCT],
        Outcome.EQUILIBRIUM,
    )
    # Rounding in the map is magnified in the root by about 1 / (1 - multiplier).
    rounding = np.finfo(float).eps * np.sqrt(span) / np.clip(np.abs(log_multiplier), 1e-3 * HYPERBOLIC, 1)
    fates.fill(
        sets,
        outcome=outcome,
        period=period,
        steps=age,
        lyapunov=log_multiplier / span,
        lyapunov_error=0,
        mean=mean,
        mean_error=error + 4 * rounding,
        low=low,
        high=high,
        final=point,
    )
