"""Did rounding decide? Perturb the orbit, follow it again, and compare the verdicts.

Rounding can decide in two ways. It can put an orbit exactly on a repelling cycle, which is then perturbed. And chaos
can magnify it until it chooses among several attractors, in which case the start is perturbed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mapsweep.analysis.arrays import Mask, pick, pick_all, sets_where
from mapsweep.analysis.fate.angles import shortest
from mapsweep.analysis.fate.evidence import Run
from mapsweep.analysis.fate.records import Fates, Verdicts, generic_direction
from mapsweep.analysis.fate.schedule import FIRST_WINDOW
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch

_SIDES = np.array([1, -1, 2, -2])  # the perturbations, in units of the least
_UNSETTLED = (Outcome.CHAOTIC, Outcome.UNDECIDED)
_WITHDRAWN = {"outcome": Outcome.UNDECIDED, "decided_by": DecidedBy.ROUNDING, "period": 0} | dict.fromkeys(
    ("lyapunov", "lyapunov_error", "mean", "mean_error", "low", "high"), np.nan
)


def perturbed_orbits(run: Run, fates: Fates, among: Mask, follow: Callable[[Run], Fates]) -> Iterator[Verdicts]:
    is_stuck = among & (fates.decided_by == np.uint8(DecidedBy.ROUNDING))
    if len(unstable := sets_where(among & (fates.outcome == np.uint8(Outcome.UNSTABLE)))):
        is_stuck[unstable] = ~_is_exact(run.batch[unstable], pick(run.initial, unstable), pick_all(fates, unstable))
    is_sensitive = among & fates.is_sensitive & ~fates.among((*_UNSETTLED, Outcome.HETEROCLINIC))

    for is_off_cycle, which in ((True, sets_where(is_stuck)), (False, sets_where(is_sensitive & ~is_stuck))):
        if not len(which):
            continue
        point, size = (fates.final, TOL.off_cycle) if is_off_cycle else (run.initial, TOL.off_start)
        starts = [pick(point, which) * (1 + side * size * generic_direction(len(point))) for side in _SIDES]
        batch = run.batch[np.tile(which, len(_SIDES))]
        found = follow(replace(run, batch=batch, initial=np.hstack(starts), is_perturbed=is_off_cycle))
        twins = [pick_all(found, slice(first, first + len(which))) for first in range(0, len(batch), len(which))]
        if is_off_cycle:
            verdict = twins.pop(0)
            fields = verdict._asdict() | {"is_sensitive": False}
            fields["decided_by"] = np.where(
                verdict.outcome == Outcome.UNDECIDED, DecidedBy.ROUNDING, DecidedBy.PERTURBED_ORBITS
            )
            yield Verdicts(which, fields)
        else:
            verdict = pick_all(fates, which)
        # A twin that is still chaotic or undecided may yet end as the others did.
        agree = np.array([_agree(verdict, twin, is_off_cycle=is_off_cycle) for twin in twins])
        is_open = np.array([twin.among(_UNSETTLED) for twin in twins]) & ~verdict.among(_UNSETTLED)
        yield Verdicts(which[~(agree.any(axis=0) & (agree | is_open).all(axis=0))], _WITHDRAWN)


def _agree(one: Fates, other: Fates, *, is_off_cycle: bool) -> Mask:
    """Both must have left a repelling cycle. Its two sides may lead to mirror images, which only means tell apart."""
    agree = (one.outcome == other.outcome) & (one.period == other.period)
    if is_off_cycle:
        agree &= one.outcome != Outcome.UNSTABLE
        error = TOL.off_cycle + 1.5 * TOL.standard_errors * (one.mean_error + other.mean_error)
        agree &= ~(np.abs(one.mean - other.mean) > error * one.size).any(axis=0)
    return agree


def _is_exact(batch: Batch, initial: Floats, fates: Fates) -> Mask:
    """True if the exact orbit ends on the repelling cycle too."""
    # It does if it is periodic, to rounding, after n + 1 steps, in which a change passes through all n states.
    early = batch.advance(initial, batch.passage)
    again = batch.advance_each(early, fates.span(batch.period))
    is_exact: Mask = (np.abs(shortest(again - early, batch.moduli())) <= TOL.orbit_rounding * np.abs(early)).all(axis=0)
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
    is_equal = size[:, np.newaxis] == size
    tangent = initial * generic_direction(batch.size)[is_equal.argmax(axis=0), 0]
    state, weight = initial.copy(), np.ones_like(initial)
    for length in (steps, FIRST_WINDOW):
        window = batch.benettin(state, tangent, weight, batch.whole_periods(length / SEGMENTS), 1)
    in_subspace = (tangent == 0).any(axis=0) | (is_equal.sum(axis=0) > 1).any(axis=0)
    return ~tangent.any(axis=0) | (in_subspace & (window.segments[SEGMENTS // 2 :, -1].max(axis=0) < exponent / 2))
