"""The classifier: follow orbits in rounds, and put each round's evidence to one ordered list of tests.

A test yields verdicts, and the first verdict on an orbit stands. Only this module writes them.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mapsweep.analysis.arrays import Mask, join_all, pick, pick_all, sets_where
from mapsweep.analysis.fate import (
    algebraic,
    angles,
    aperiodic,
    boundary,
    breakdown,
    heteroclinic,
    linear,
    nonsmooth,
    periodic,
    robustness,
    scale,
    troughs,
    windows,
)
from mapsweep.analysis.fate.conserved import first_integrals
from mapsweep.analysis.fate.evidence import Evidence, Run, Test
from mapsweep.analysis.fate.population import name_extinctions, population_of
from mapsweep.analysis.fate.records import APERIODIC, Fates, Orbits, Verdicts
from mapsweep.analysis.fate.schedule import Round, schedule
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Statistics, Windows
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.problem import Problem
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import SEGMENTS, Batch, Returns

TESTS: tuple[Test, ...] = (
    breakdown.overflow_or_domain_error,
    periodic.floquet_multipliers,
    nonsmooth.growth_when_rare,
    algebraic.algebraic_convergence,
    breakdown.lost_digits,
    heteroclinic.boundary_cycle,
    troughs.outward_spiral,
    troughs.chaos_between_long_troughs,
    aperiodic.lyapunov_exponent,
    troughs.chaos_between_troughs,
    aperiodic.reason_for_no_verdict,
)

# A round's arrays stay in cache, and still dwarf Python's own work.
_SETS_AT_ONCE = 2**15
_JACOBIAN_ENTRIES_AT_ONCE = 2**20
_SHORT_SCAN = 12  # lags: enough for the short repelling cycles on which rounding puts an orbit


def find_fates(batch: Batch, initial: Floats, problem: Problem) -> Fates:
    run = Run(batch, initial, problem.settings, population_of(problem.model, batch.program))
    with np.errstate(all="ignore"):
        is_linear = problem.settings.arithmetic != "plain" and linear.is_linear(batch.program)
        fates = _of_linear_map(run) if is_linear else _checked(run)
        for which, part, final in scale.ends(batch, fates, angles.with_means(batch, fates)):
            angles.take_means(part, final, which, fates)
    name_extinctions(fates, run.population)
    return fates


def _of_linear_map(run: Run) -> Fates:
    fates = Fates.undecided(run.batch.size, len(run.batch))
    _write(fates, linear.growth_rate(run.batch, run.initial, run.population))
    if len(which := sets_where(fates.outcome == Outcome.UNDECIDED)):
        followed = _checked(replace(run, batch=run.batch[which], initial=pick(run.initial, which)))
        fates = fates._replace(margins=np.zeros((len(followed.margins), len(run.batch))))
        fates.fill(which, **followed._asdict())
    return fates


def _write(fates: Fates, found: Iterable[Verdicts]) -> None:
    for which, fields in found:
        fates.fill(which, **fields)


def _checked(run: Run) -> Fates:
    """From verdicts on the orbits that doubles compute to verdicts on the equations."""
    fates = _followed(run)
    if run.settings.arithmetic == "plain":
        return fates
    again = _needs_extended_exponent(run, fates)
    _write(fates, robustness.perturbed_orbits(run, fates, ~again, _followed))
    if not len(which := sets_where(again)):
        return fates
    size = run.batch.size
    fates = fates._replace(margins=np.zeros((run.batch.program.with_extended_exponent.size - size, len(run.batch))))
    for group, batch, start in scale.extended_groups(run.batch[which], pick(run.initial, which)):
        found = _checked(replace(run, batch=batch, initial=start))
        own = {name: values[:size] if values.ndim > 1 else values for name, values in found._asdict().items()}
        fates.fill(which[group], **own | {"is_extended": True, "margins": scale.final_margins(run.batch, found.final)})
    return fates


def _needs_extended_exponent(run: Run, fates: Fates) -> Mask:
    batch, needed = run.batch, np.zeros(len(run.batch), dtype=bool)
    if not batch.program.fallback:
        return needed
    is_suspect = scale.may_have_lost_digits(batch, fates)
    # A state that is zero beside an aperiodic attractor may only have underflowed, unless it would shrink when rare.
    if len(which := sets_where(fates.among(APERIODIC))) and (is_lost := pick(fates.size, which) == 0).any():
        which, is_lost = which[is_lost.any(axis=0)], is_lost[:, is_lost.any(axis=0)]
        span, steps = np.zeros(len(which)), TOL.transient_steps // 2
        rate, error, _ = boundary.growth_when_rare(batch[which], pick(fates.final, which), is_lost, span, steps)
        is_suspect[which] |= ~boundary.is_negative(rate, error)
    if len(suspects := sets_where(is_suspect & ~fates.needs_range)):
        needed[scale.has_lost_digits(batch, run.initial, fates.steps, suspects)] = True
    return needed | fates.needs_range


def _followed(run: Run) -> Fates:
    """After each round, the orbits that are still undecided are packed into full lanes."""
    batch, initial = run.batch, run.initial
    fates = Fates.undecided(batch.size, len(batch))
    orbits = Orbits(np.arange(len(batch)), initial, initial, _first_peaks(batch, initial))
    seen: Statistics | None = None
    rounds = schedule(batch.period, run.settings, batch.size)
    at_once = min(max(_JACOBIAN_ENTRIES_AT_ONCE // batch.size**2 // 64, 1) * 64, _SETS_AT_ONCE)
    for this in rounds:
        if not len(orbits.sets):
            break
        if this.block and seen is None:
            run, seen = replace(run, batch=_with_integrals(run, orbits)), Statistics.unseen(orbits.state)
        parts = [slice(first, first + at_once) for first in range(0, len(orbits.sets), at_once)]
        left = [_round(run, this, pick_all(orbits, part), seen and pick_all(seen, part), fates) for part in parts]
        orbits = join_all([each for each, _ in left])
        seen = join_all([each for _, each in left if each]) if this.block else None
    fates.fill(orbits.sets, steps=rounds[-1].age, final=orbits.state)
    return fates


def _round(
    run: Run, this: Round, orbits: Orbits, seen: Statistics | None, fates: Fates
) -> tuple[Orbits, Statistics | None]:
    """The orbits that the round leaves undecided, and their last window's statistics."""
    evidence = _observed(run, this, orbits, seen)
    orbits, undecided = evidence.orbits, evidence.undecided
    for test in TESTS:
        for which, fields in test(evidence):
            if len(which):
                fates.fill(pick(orbits.sets, which), **{"steps": this.age} | fields)
                undecided[which] = False
    left = sets_where(undecided)
    if not evidence.windows:
        return pick_all(orbits, left), None
    fates.is_sensitive[orbits.sets[evidence.windows.now.log_length >= TOL.sensitive_growth]] = True
    return pick_all(orbits, left), pick_all(evidence.windows.now, left)


def _observed(run: Run, this: Round, orbits: Orbits, seen: Statistics | None) -> Evidence:
    batch, earlier, found = run.batch[orbits.sets], orbits.state, None
    if this.block and seen:
        state, found = windows.observe(batch, orbits, seen, this)
        # A return is measured against a state's present size, or against its earlier one if it has fallen for good.
        first, last = (
            np.abs(found.last.segments[0, :-1]),
            np.abs(found.last.segments[-SEGMENTS // 4 :, :-1]).max(axis=0),
        )
        scales = (
            np.where(last < TOL.linear_zone * first, earlier, 0),
            np.where(found.now.tends_to_zero, np.inf, found.last.size),
        )
    else:
        state, scales = batch.advance(earlier, this.steps), (earlier, earlier)
    floor, size = (_at_least_the_circle(batch, each) for each in scales)
    if found:
        returns = _looking_ahead(batch, this, found, floor, size, state, orbits.peak)
    else:
        returns = batch.scan(floor, size, state, orbits.peak, this.lags)
    orbits = orbits._replace(state=state, earlier=earlier)
    return Evidence(run, this, batch, orbits, returns, found, np.ones(len(batch), dtype=bool))


def _looking_ahead(
    batch: Batch, this: Round, found: Windows, floor: Floats, size: Floats, state: Floats, peak: Floats
) -> Returns:
    """A scan of a copy, so that the orbit stays where its tangent is. The peaks are raised in place.

    An orbit whose tangent still grows is near no stable cycle, so a short scan will do during the transient.
    """
    returns = batch.scan(floor, size, state.copy(), peak, min(this.lags, _SHORT_SCAN))
    grows = (found.now.growth > TOL.shear_growth) & (windows.late_growth(found.last, this.steps) > 0)
    if this.lags > _SHORT_SCAN and len(which := sets_where(~grows | this.is_past_transient)):
        raised = pick(peak, which)
        longer = batch[which].scan(pick(floor, which), pick(size, which), pick(state, which), raised, this.lags)
        for whole, part in zip((*returns, peak), (*longer, raised), strict=True):
            whole[..., which] = part
    return returns


def _first_peaks(batch: Batch, initial: Floats) -> Floats:
    """A state that begins at zero takes its scale from the first few steps, and an angle from its circle."""
    sizes = np.abs(initial)
    if len(which := sets_where((initial == 0).any(axis=0))):
        state, peak = pick(initial, which), pick(sizes, which)
        batch[which].scan(state, state, state.copy(), peak, batch.passage // batch.period)
        sizes[:, which] = np.where(np.isfinite(peak), peak, 0)
    return _at_least_the_circle(batch, sizes)


def _at_least_the_circle(batch: Batch, sizes: Floats) -> Floats:
    return np.maximum(np.abs(sizes), np.abs(batch.moduli())) if batch.program.moduli else sizes


def _with_integrals(run: Run, orbits: Orbits) -> Batch:
    found = first_integrals(run.batch[orbits.sets], pick(run.initial, orbits.sets), orbits.state, orbits.peak)
    if not len(found):
        return run.batch
    integrals = np.zeros((*found.shape[:2], len(run.batch)))
    integrals[..., orbits.sets] = found
    return replace(run.batch, integrals=integrals)
