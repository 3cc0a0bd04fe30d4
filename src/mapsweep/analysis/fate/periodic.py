"""Periodic orbits, by Newton shooting from a close return, and the Floquet multipliers of the root.

Let F be the map over the lag of the return. Newton's method solves F(x) = x, and gives the monodromy matrix M = DF(x).
The root x is stable if the spectral radius rho of M is below 1 (Kuznetsov 2004, Elements of Applied Bifurcation Theory,
sections 1.2 and 10.1). Another attractor may lie just beside the orbit, so a stable root is accepted only if this orbit
is bound for it: see `is_bound_for`.

`root.offset` is the orbit's relative distance from the root, and `root.nonlinearity` the share of the orbit's motion
that M does not explain. `returns.best` is the relative distance of the return from which Newton's method starts.
"""

from collections.abc import Iterator

import numpy as np

from mapsweep.analysis.fate import boundary, scale
from mapsweep.analysis.fate.cycles import Cycles, cycle_verdicts
from mapsweep.analysis.fate.evidence import Evidence
from mapsweep.analysis.fate.integration import substep_tolerance
from mapsweep.analysis.fate.records import Orbits, Verdicts
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, by_length, pick, pick_all, sets_where, total
from mapsweep.analysis.outcomes import DecidedBy
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.arithmetic import EXTENDED
from mapsweep.kernel.batch import Batch, Root
from mapsweep.kernel.launch import Indices

_SUBNORMAL_ROUNDING = 1e-320  # an absolute tolerance, for a state that has stopped among the last subnormal numbers
_NEWTON_CLASSES = (1e-14, 1e-8, 1e-5)  # return distances that sort the orbits by the iterations that they will need


def floquet_multipliers(evidence: Evidence) -> Iterator[Verdicts]:
    """Try Newton's method from each close return, and accept the cycles for which the orbits are bound."""
    returns, orbits = evidence.returns, evidence.orbits
    # Lanes finish together when they have like spans and need a like number of iterations.
    distance_class = total((returns.best > edge).view(np.uint8) for edge in _NEWTON_CLASSES)

    def attempt(which: Indices, zero_below: float) -> Iterator[Verdicts]:
        if len(which):
            which = by_length(which, (len(_NEWTON_CLASSES) + 1) * returns.best_lag + distance_class)
            yield from _shoot(evidence, which, pick(returns.best_lag, which) * evidence.batch.period, zero_below)

    tried = sets_where(evidence.undecided & has_close_return(evidence) & (returns.best_lag > evidence.lags_tried))
    yield from attempt(tried, zero_below=TOL.rare)
    # That attempt set the rare states to zero. But a state may have become rare and yet be settling above zero.
    left = tried[pick(evidence.undecided, tried)]
    state, peak = pick(orbits.state, left), pick(orbits.peak, left)
    yield from attempt(left[(boundary.is_rare(state, peak) & (state != 0)).any(axis=0)], zero_below=0)


def has_close_return(evidence: Evidence) -> Mask:
    """True where Newton's method is worth trying. A window whose tangent has contracted allows a looser return."""
    distance = evidence.returns.best
    if not evidence.windows:  # Costly steps have short rounds, so a try that would probably fail is left to the next.
        return distance <= (TOL.linear_zone if evidence.batch.program.is_costly else TOL.close_return)
    has_not_contracted = evidence.windows.now.growth > -TOL.contraction
    # With a deep state, the tangent's length can hide the contraction of the other states.
    is_hidden = evidence.batch.arithmetic.is_deep(evidence.orbits.state).any(axis=0)
    strict = np.where(is_hidden, TOL.close_return, TOL.closed)
    return distance <= np.where(has_not_contracted, strict, TOL.neighbourhood)


def _shoot(evidence: Evidence, which: Indices, span: Floats, zero_below: float) -> Iterator[Verdicts]:
    """The verdicts from one attempt of Newton's method. States below `zero_below` times their peak start at zero."""
    batch, orbits = evidence.batch[which], evidence.orbits
    # A flow's Jacobian is no more accurate than its substeps, so it is not found again after a smaller correction.
    last = substep_tolerance(evidence.run.settings) if batch.program.step.flow else 0
    root = batch.shoot(orbits.state, span, orbits.peak, fade=zero_below, columns=which, last_correction=last)
    log_multiplier = root.log_multiplier()
    accepted = is_bound_for(evidence, which, span, root, _within_face(orbits, which, root, log_multiplier))
    at_rest = np.zeros_like(accepted)

    # A root that does not attract is still the end of an orbit that has arrived there. If it repels, the orbit must lie
    # exactly on it. If its multiplier is 1, the orbit must have come to rest there from elsewhere.
    has_arrived = (root.offset <= TOL.rare) & (root.nonlinearity <= TOL.nonlinearity)
    if len(arrived := sets_where(has_arrived & (log_multiplier >= -TOL.hyperbolic))):
        point, repels = pick(root.point, arrived), log_multiplier[arrived] > TOL.hyperbolic
        accepted[arrived] |= repels & _lies_exactly_on(evidence, which[arrived], point)
        at_rest[arrived] = ~repels & (span[arrived] == batch.period) & _has_moved(evidence, which[arrived], point)
    is_credible = _is_credible(batch, orbits, which, root)

    # A state that shrinks slowly stops at the least subnormal number, to which its product rounds back.
    point = np.where(np.abs(root.point) < np.finfo(float).tiny, 0, root.point)
    cycles = Cycles(which, point, root.error, span, log_multiplier)
    for chosen, test in ((accepted, DecidedBy.FLOQUET_MULTIPLIERS), (at_rest, DecidedBy.LINE_OF_FIXED_POINTS)):
        if len(kept := sets_where(chosen & is_credible)) == len(which):
            yield from cycle_verdicts(batch, cycles, test)
        elif len(kept):
            yield from cycle_verdicts(batch[kept], pick_all(cycles, kept), test)


def is_bound_for(evidence: Evidence, which: Indices, span: Floats, root: Root, log_multiplier: Floats) -> Mask:
    """True if the root attracts, and the linearisation at the root already describes the orbit. Either

    - the orbit is within `linear_zone` of the root, and M explains its motion to within `nonlinearity` (1 - rho); or
    - it is within `neighbourhood`, and its exponent over the last window is log(rho) / span, to `rate_agreement`.
    """
    follows = (root.offset <= TOL.linear_zone) & (root.nonlinearity <= TOL.nonlinearity * (1 - np.exp(log_multiplier)))
    if windows := evidence.windows:
        # Near a bifurcation, the first condition takes very long to come true.
        rate, exponent = log_multiplier / span, windows.raw.birkhoff[-1, which]
        agrees = np.isfinite(rate) & (np.abs(exponent - rate) <= TOL.rate_agreement * np.abs(rate))
        state, earlier = pick(evidence.orbits.state, which), pick(evidence.earlier, which)
        # A state that the root lacks may be far below its peak and still settle above zero. So it must fall as fast.
        fall = np.exp((1 - TOL.rate_agreement) * np.maximum(rate * evidence.round.steps, -TOL.dip))
        is_falling = ((root.point != 0) | (np.abs(state) <= fall * np.abs(earlier))).all(axis=0)
        follows |= (root.offset <= TOL.neighbourhood) & agrees & is_falling
    return follows & (log_multiplier < -TOL.hyperbolic)


def _is_credible(batch: Batch, orbits: Orbits, which: Indices, root: Root) -> Mask:
    """False where some states of the root are zero or minute, and M may not describe how those states grow."""
    is_credible = np.array(True)
    if batch.program.is_smooth and batch.arithmetic != EXTENDED:
        return is_credible
    state, is_zero = pick(orbits.state, which), root.point == 0
    if batch.arithmetic == EXTENDED:
        # A state at depth d has a code of about DEEP / d. Beyond d = 1e9, the code changes too little to show growth.
        is_credible = ~(~is_zero & EXTENDED.is_deep(root.point * 1e9)).any(axis=0)
    if not batch.program.is_smooth:
        # For one state, the slope on the positive side is the growth when rare. For several, as under min(m, f), the
        # orbit must show that the map is differentiable: what the Jacobian leaves unexplained shrinks with the offset.
        is_shown = ~(is_zero & scale.is_near_underflow(state)).any(axis=0)
        is_shown &= root.nonlinearity <= root.offset / TOL.linear_zone + TOL.exact_return
        is_shown |= (is_zero.sum(axis=0) < 2) | ~boundary.is_invariant(root.matrix, is_zero)
        is_credible = is_credible & is_shown
    return is_credible


def _has_moved(evidence: Evidence, which: Indices, point: Floats) -> Mask:
    """True if the orbit began at some distance from `point`.

    Every point of a line of fixed points has a multiplier of 1. An orbit that has not moved may only be very slow.
    """
    return (np.abs(point - evidence.initial(which)) > TOL.linear_zone * np.abs(point)).any(axis=0)


def _lies_exactly_on(evidence: Evidence, which: Indices, point: Floats) -> Mask:
    """True if the orbit is on the cycle, to rounding.

    Each state is measured against its own size, or a cycle that crashes very near the origin would pass for the origin.
    """
    state = pick(evidence.orbits.state, which)
    is_there = (np.abs(point - state) <= TOL.rare * np.abs(state) + _SUBNORMAL_ROUNDING).all(axis=0)
    return is_there & (evidence.returns.closest[which] == 0) & (not evidence.run.is_perturbed)


def _within_face(orbits: Orbits, which: Indices, root: Root, log_multiplier: Floats) -> Floats:
    """The log multiplier without the states that are exactly zero and stay so, since those cannot invade.

    The *face* is the part of the boundary in which those states are zero.
    """
    repelling = sets_where(log_multiplier > TOL.hyperbolic)
    if not len(repelling):
        return log_multiplier
    absent = (pick(orbits.state, which[repelling]) == 0) & (pick(root.point, repelling) == 0)
    invaded, absent = repelling[absent.any(axis=0)], absent[:, absent.any(axis=0)]
    if not len(invaded):
        return log_multiplier
    matrix, restricted = pick(root.matrix, invaded), log_multiplier.copy()
    within = boundary.log_radius_among(matrix, root.exponent[invaded], ~absent)
    restricted[invaded] = np.where(boundary.is_invariant(matrix, absent), within, restricted[invaded])
    return restricted
