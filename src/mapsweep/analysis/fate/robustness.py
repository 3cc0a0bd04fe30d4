"""Did rounding decide? Perturb the orbit, follow it again, and compare the verdicts.

Rounding can decide in two ways. It can put an orbit exactly on a repelling cycle, which is then perturbed. And chaos
can magnify it until it chooses among several attractors, in which case the start is perturbed (final state
sensitivity: Grebogi, McDonald, Ott and Yorke 1983, Physics Letters A 99: 415).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mapsweep.analysis.fate import scale
from mapsweep.analysis.fate.angles import shortest
from mapsweep.analysis.fate.evidence import Run
from mapsweep.analysis.fate.records import WITHDRAWN, Fates, Verdicts, generic_direction
from mapsweep.analysis.fate.schedule import BLOCK_STEPS, FIRST_WINDOW
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, pick, pick_all, sets_where
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.launch import Indices

_SIDES = np.array([1, -1, 2, -2])  # the perturbations, in units of the least
_FEWEST_BLOCKS, _MOST_BLOCKS = 32, 160  # in a stretch of plain steps
_BRIEF_STEPS, _BRIEF_PERIODS = 8000, 128  # for classifying a twin that has not closed: whichever is more
_UNSETTLED = (Outcome.CHAOTIC, Outcome.UNDECIDED)


def perturbed_orbits(run: Run, fates: Fates, among: Mask, follow: Callable[[Run], Fates]) -> Iterator[Verdicts]:
    """Check the verdicts `among` these. `follow` classifies the perturbed orbits, which are called twins."""
    # An orbit is stuck if rounding, and not the equations, has put it on a repelling cycle.
    is_stuck = among & (fates.decided_by == np.uint8(DecidedBy.ROUNDING))
    if len(unstable := sets_where(among & (fates.outcome == np.uint8(Outcome.UNSTABLE)))):
        is_stuck[unstable] = ~_is_exact(run.batch[unstable], pick(run.initial, unstable), pick_all(fates, unstable))
    is_sensitive = among & fates.is_sensitive & ~fates.among((*_UNSETTLED, Outcome.HETEROCLINIC)) & ~is_stuck

    if len(which := sets_where(is_stuck)):  # The first twin gives the verdict, and the others must agree with it.
        beside_cycle = replace(_twins(run, which, fates.final, TOL.off_cycle), is_perturbed=True)
        first, *others = _by_side(follow(beside_cycle))
        test = np.where(first.outcome == Outcome.UNDECIDED, DecidedBy.ROUNDING, DecidedBy.PERTURBED_ORBITS)
        yield Verdicts(which, first._asdict() | {"is_sensitive": False, "decided_by": test})
        yield Verdicts(which[~_is_confirmed(first, others, _has_same_means)], WITHDRAWN)
    if len(which := sets_where(is_sensitive)):
        verdict, beside_start = pick_all(fates, which), _twins(run, which, run.initial, run.off_start)
        # Costly steps have short rounds, which let an orbit leave sooner than a wait for its chaos to end would.
        twins = (
            follow(beside_start) if run.batch.program.is_costly else _after_their_chaos(beside_start, verdict, follow)
        )
        yield Verdicts(which[~_is_confirmed(verdict, _by_side(twins), _has_same_period)], WITHDRAWN)


def _twins(run: Run, which: Indices, point: Floats, size: float) -> Run:
    """A run of four twins of each of these sets, which start at point * (1 + side * size * v) for a fixed vector v.

    The twins are in the order of `_SIDES`, and for each side in the order of `which`.
    """
    starts = np.hstack([pick(point, which) * (1 + side * size * generic_direction(len(point))) for side in _SIDES])
    return replace(run, batch=run.batch[np.tile(which, len(_SIDES))], initial=starts)


def _by_side(twins: Fates) -> list[Fates]:
    return [pick_all(twins, sets) for sets in np.split(np.arange(len(twins.outcome)), len(_SIDES))]


def _is_confirmed(verdict: Fates, twins: list[Fates], agree: Callable[[Fates, Fates], Mask]) -> Mask:
    """True if some twin agrees, and none disagrees. A twin that is still chaotic or undecided may yet agree."""
    agrees = np.array([agree(verdict, twin) for twin in twins])
    is_open = np.array([twin.among(_UNSETTLED) for twin in twins]) & ~verdict.among(_UNSETTLED)
    return agrees.any(axis=0) & (agrees | is_open).all(axis=0)


def _after_their_chaos(run: Run, verdict: Fates, follow: Callable[[Run], Fates]) -> Fates:
    """The fates of twins that begin in chaos. `verdict` has the fates of the sets' own orbits.

    If the set's own orbit ended on a cycle or broke down, each twin takes plain steps until it does either. A twin that
    has done neither after the transient, or after as long as that orbit took, gets only the few more steps that would
    show an invariant circle. The twins of any other set go through the whole classifier.
    """
    batch, state = run.batch, run.initial.copy()
    block = batch.whole_periods(BLOCK_STEPS)
    has_ended = (verdict.period > 0) | verdict.among((Outcome.DIVERGED, Outcome.INVALID))
    is_waiting, age = np.tile(has_ended, len(_SIDES)), 0
    wait = np.tile(np.maximum(run.transient, verdict.steps), len(_SIDES))
    while len(which := sets_where(is_waiting & (age < wait))):
        # Stretches of a quarter of the age waste few steps after the chaos has ended.
        blocks = int(np.clip(age // (4 * block), _FEWEST_BLOCKS, _MOST_BLOCKS))
        seen = scale.watch(batch[which], pick(state, which), block, blocks, segments=1)
        is_finite = np.isfinite(seen.end + seen.low + seen.high).all(axis=0)
        state[:, which[is_finite]] = seen.end[:, is_finite]
        is_waiting[which] = is_finite & (seen.closest > TOL.closed)
        age += blocks * block
    few_steps = min(run.settings.max_steps, max(_BRIEF_STEPS, _BRIEF_PERIODS * batch.period))
    brief = replace(run.settings, max_steps=few_steps)
    fates = Fates.undecided(batch.size, len(batch))
    for settings, chosen in ((run.settings, ~is_waiting), (brief, is_waiting)):
        if len(which := sets_where(chosen)):
            part = replace(run, batch=batch[which], initial=pick(state, which), settings=settings)
            fates.fill(which, **follow(part)._asdict())
    return fates


def _has_same_period(one: Fates, other: Fates) -> Mask:
    return (one.outcome == other.outcome) & (one.period == other.period)


def _has_same_means(one: Fates, other: Fates) -> Mask:
    """True if outcome, period and means agree, and the twins have left the repelling cycle.

    The two sides of that cycle may lead to mirror images, which only their means tell apart.
    """
    error = TOL.off_cycle + TOL.standard_errors_of_runs * (one.mean_error + other.mean_error)
    differ = (np.abs(one.mean - other.mean) > error * one.size).any(axis=0)
    return _has_same_period(one, other) & (one.outcome != Outcome.UNSTABLE) & ~differ


def _is_exact(batch: Batch, initial: Floats, fates: Fates) -> Mask:
    """True if the exact orbit ends on the repelling cycle too."""
    span = fates.span(batch.period)

    def lands(start: Floats) -> Mask:
        """True if the orbit is periodic after n + 1 steps, in which a change passes through all n states."""
        early, again = batch.advance(start, batch.size + 1), batch.advance_each(start, span + (batch.size + 1))
        return (np.abs(shortest(again - early, batch.moduli())) <= TOL.orbit_rounding * np.abs(early)).all(axis=0)

    # A start may be on the cycle, or lead straight to it. If its neighbours do too, the cause is a switch or rounding.
    is_exact: Mask = lands(initial) & ~lands(initial * (1 + TOL.linear_zone * generic_direction(batch.size)))
    for step, point in enumerate(batch.record(initial, batch.size + 1)):
        is_exact &= ~batch.program.step.absorbs_a_term(point, batch.at_phase(step % batch.period))
    rest = sets_where(~is_exact)
    for steps in np.unique(fates.steps[rest]):
        which = rest[fates.steps[rest] == steps]
        is_exact[which] = _neighbours_follow(batch[which], pick(initial, which), int(steps), fates.lyapunov[which])
    return is_exact


def _neighbours_follow(batch: Batch, initial: Floats, steps: int, exponent: Floats) -> Mask:
    """True if the neighbouring orbits end on the cycle too, provided that they have the same zeros and equal states.

    Either a switch sends them all to one point, which makes their tangent exactly zero, as no contraction does. Or they
    lie in an invariant subspace, within which the tangent grows at less than half the cycle's exponent.
    """
    size = np.abs(initial)
    # States of equal size get the same factor, so the tangent keeps the start's zeros and symmetries.
    is_equal = size[:, np.newaxis] == size
    tangent = initial * generic_direction(batch.size)[is_equal.argmax(axis=0), 0]
    state, weight = initial.copy(), np.ones_like(initial)
    for length in (steps, FIRST_WINDOW):
        window = batch.benettin(state, tangent, weight, batch.whole_periods(length / SEGMENTS), blocks_per_segment=1)
    in_subspace = (tangent == 0).any(axis=0) | (is_equal.sum(axis=0) > 1).any(axis=0)
    # With neither a switch nor an absent state, it is rounding that has made a tangent zero.
    is_merged = ~tangent.any(axis=0) & (batch.program.has_switches | (initial == 0).any(axis=0))
    return is_merged | (in_subspace & (window.segments[SEGMENTS // 2 :, -1].max(axis=0) < exponent / 2))
