"""The classifier: follow orbits in rounds, and put each round's evidence to one ordered list of tests.

    1. A linear map is decided from its monodromy matrix, with no orbit (`linear`).
    2. Every other orbit takes a round of steps (`schedule`, `observing`), and TESTS look at it. The first verdict on an
       orbit stands. The orbits with none go on to the next round, until `max_steps`.
    3. A verdict that rounding may have decided is checked (`robustness`, `conditioning`).
    4. An orbit that lost digits in doubles goes through 2 and 3 again, with the extended exponent (`scale`).
    5. The verdict on a flow stands only if the error of its integration is within the tolerance (`integration`).

Tests only yield verdicts, and this module writes them. docs/verdicts.md describes the tests in the same order.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mapsweep.analysis.fate import (
    algebraic,
    angles,
    boundary,
    breakdown,
    chaos,
    conditioning,
    heteroclinic,
    integration,
    linear,
    nonsmooth,
    periodic,
    quasiperiodic,
    robustness,
    scale,
    troughs,
    undecided,
)
from mapsweep.analysis.fate.conserved import first_integrals, may_have_integrals, without_lapsed_integrals
from mapsweep.analysis.fate.evidence import Evidence, Run, Test
from mapsweep.analysis.fate.observing import History, first_orbits, take_round, with_long_scan
from mapsweep.analysis.fate.population import name_extinctions, population_of
from mapsweep.analysis.fate.records import APERIODIC, Fates, Orbits, Verdicts
from mapsweep.analysis.fate.schedule import FIRST_WINDOW, Round, scan_after_chaos, schedule
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Statistics
from mapsweep.analysis.numerics.arrays import Mask, join_all, pick, pick_all, sets_where
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.problem import Problem
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

TESTS: tuple[Test, ...] = (
    breakdown.overflow_or_domain_error,
    periodic.floquet_multipliers,
    nonsmooth.growth_when_rare,
    algebraic.algebraic_convergence,
    breakdown.lost_digits,
    heteroclinic.boundary_cycle,
    troughs.outward_spiral,
    troughs.chaos_between_long_troughs,
    quasiperiodic.zero_exponent,
    chaos.positive_exponent,
)
LAST_TESTS: tuple[Test, ...] = (troughs.chaos_between_troughs, undecided.reason)  # when an orbit's steps are spent

# A round takes the orbits in parts, small enough to stay in cache and large enough to dwarf the cost of Python.
_SETS_AT_ONCE = 2**15
_JACOBIAN_ENTRIES_AT_ONCE = 2**20
_FEW_ORBITS = 64  # Putting no more than these in order would not repay its compile time.


def find_fates(batch: Batch, initial: Floats, problem: Problem) -> Fates:
    """The fate of the orbit of each set. `initial` is (state, set), at phase 0 of the forcing."""
    run = Run(batch, initial, problem.settings, population_of(problem.model, batch.program))
    with np.errstate(all="ignore"):
        is_linear = problem.settings.arithmetic != "plain" and batch.program.step.is_linear
        if batch.program.step.flow:
            fates = integration.within_tolerance(run, _classify_with_fallback)
        else:
            fates = _classify_linear_map(run) if is_linear else _classify_with_fallback(run)
        for which, part, final in scale.ends(batch, fates, angles.with_means(batch, fates)):
            angles.take_means(part, final, which, fates)
    name_extinctions(fates, run.population)
    return fates


def _classify_linear_map(run: Run) -> Fates:
    """Step 1, and then the other steps for the sets that it leaves undecided."""
    fates = Fates.undecided(run.batch.size, len(run.batch))
    _write(fates, linear.growth_rate(run.batch, run.initial, run.population))
    if len(which := sets_where(fates.outcome == Outcome.UNDECIDED)):
        followed = _classify_with_fallback(replace(run, batch=run.batch[which], initial=pick(run.initial, which)))
        fates = fates._replace(margins=np.zeros((len(followed.margins), len(run.batch))))
        fates.fill(which, **followed._asdict())
    return fates


def _write(fates: Fates, verdicts: Iterable[Verdicts]) -> None:
    for which, fields in verdicts:
        fates.fill(which, **fields)


def _classify_with_fallback(run: Run) -> Fates:
    """Steps 2 to 4, which lead from verdicts on the orbits that doubles compute to verdicts on the equations."""
    fates = _run_rounds(run)
    if run.settings.arithmetic == "plain":
        return fates
    has_lost_digits = _needs_extended_exponent(run, fates)
    if run.batch.program.step.flow:
        fates.is_sensitive[integration.with_magnified_errors(run, fates)] = True
    _write(fates, robustness.perturbed_orbits(run, fates, ~has_lost_digits, _run_rounds))
    _write(fates, conditioning.fewer_bits(run.batch, run.initial, fates, ~has_lost_digits))
    if not len(which := sets_where(has_lost_digits)):
        return fates
    size = run.batch.size
    fates = fates._replace(margins=np.zeros((run.batch.program.with_extended_exponent.size - size, len(run.batch))))
    for group, batch, start in scale.extended_groups(run.batch[which], pick(run.initial, which)):
        again = _classify_with_fallback(replace(run, batch=batch, initial=start))
        # The rows after the model's own states are the margins, which are kept apart.
        fields = {name: values[:size] if values.ndim > 1 else values for name, values in again._asdict().items()}
        fields |= {"is_encoded": True, "margins": scale.final_margins(run.batch, again.final)}
        fates.fill(which[group], **fields)
    return fates


def _needs_extended_exponent(run: Run, fates: Fates) -> Mask:
    """Which sets lost digits in doubles. `program.fallback` is None if there is no extended exponent to turn to."""
    batch, is_needed = run.batch, np.zeros(len(run.batch), dtype=bool)
    if not batch.program.fallback:
        return is_needed
    is_suspect = scale.may_have_lost_digits(batch, fates)
    # A state that is zero beside an aperiodic attractor may only have underflowed, unless it would shrink when rare.
    if len(which := sets_where(fates.among(APERIODIC))) and (is_zero := pick(fates.size, which) == 0).any():
        which, is_zero = which[is_zero.any(axis=0)], is_zero[:, is_zero.any(axis=0)]
        for steps in (FIRST_WINDOW, TOL.transient_steps // 2):  # The short run mostly suffices.
            final, no_cycle = pick(fates.final, which), np.zeros(len(which))
            rate, error, _ = boundary.growth_when_rare(batch[which], final, is_zero, no_cycle, steps)
            unclear = sets_where(~boundary.is_negative(rate, error))
            which, is_zero = which[unclear], pick(is_zero, unclear)
        is_suspect[which] = True
    if len(suspects := sets_where(is_suspect & ~fates.needs_range)):
        is_needed[scale.has_lost_digits(batch, run.initial, fates.steps, suspects)] = True
    return is_needed | fates.needs_range


def _run_rounds(run: Run) -> Fates:
    """Step 2. After each round, the orbits that are still undecided are packed into full lanes."""
    batch = run.batch
    fates, orbits = Fates.undecided(batch.size, len(batch)), first_orbits(batch, run.initial)
    history: History | None = None
    # The sets in one part of a round: a multiple of 64, which is the most lanes that a loop has.
    at_once = min(max(_JACOBIAN_ENTRIES_AT_ONCE // batch.size**2 // 64, 1) * 64, _SETS_AT_ONCE)
    for index, this in enumerate(schedule(batch.period, run.settings, batch.size, is_costly=batch.program.is_costly)):
        if not len(orbits.sets):
            break
        if batch.program.step.flow and len(orbits.sets) > _FEW_ORBITS and (index == 1 or this.is_window):  # saves time
            order = integration.by_cost(batch[orbits.sets], orbits.state)
            orbits, history = pick_all(orbits, order), history and pick_all(history, order)
        if this.finds_integrals:
            run = replace(run, batch=_with_integrals(run, this, orbits))
        if this.measures_dips and history is None:
            history = History(np.zeros_like(orbits.state), Statistics.unseen(orbits.state))
        if len(orbits.sets) <= at_once:  # saves time
            orbits, history = _round(run, this, orbits, history, fates)
            continue
        parts = [slice(first, first + at_once) for first in range(0, len(orbits.sets), at_once)]
        left = [_round(run, this, pick_all(orbits, part), history and pick_all(history, part), fates) for part in parts]
        orbits, history = join_all([each for each, _ in left]), history and join_all([each for _, each in left if each])
    return fates


def _round(
    run: Run, this: Round, orbits: Orbits, history: History | None, fates: Fates
) -> tuple[Orbits, History | None]:
    """Take one round and write its verdicts. Gives the orbits that are still undecided, and their history."""
    evidence = take_round(run, this, orbits, history)
    orbits, age = evidence.orbits, evidence.orbits.age.copy()
    if run.batch.program.is_costly and not this.is_window:  # Its first integrals were found early in the transient.
        batch = without_lapsed_integrals(evidence.batch, pick(run.initial, orbits.sets), orbits.state)
        evidence = replace(evidence, batch=batch)
    if evidence.windows:  # Most cycles show in the short scan, and their orbits are spared the long scan.
        _apply_tests((periodic.floquet_multipliers,), evidence, fates)
        evidence = with_long_scan(evidence)
    _apply_tests(TESTS, evidence, fates)
    # The test for chaos has moved on the orbits whose chaos ended. Most of those have already reached a cycle.
    if len(ended := sets_where(evidence.undecided & (orbits.age > age))):
        settling, lags = pick_all(orbits, ended), scan_after_chaos(run.batch.period, run.settings)
        after = take_round(run, Round(steps=0, lags=lags, measures_dips=False), settling, history=None)
        after.orbits.age[:] = settling.age  # This scan does not count towards the age.
        _apply_tests((periodic.floquet_multipliers,), after, fates)
        evidence.undecided[ended] = after.undecided
    _apply_tests(LAST_TESTS, evidence, fates)

    if evidence.windows:  # `robustness` will check the verdicts on orbits whose tangent has magnified rounding.
        fates.is_sensitive[orbits.sets[evidence.windows.now.log_length >= TOL.sensitive_growth]] = True
    if evidence.dips:  # Along an outward spiral, as along a heteroclinic cycle, rounding chooses only the timing.
        deep = orbits.sets[evidence.dips.deepest_before.max(axis=0) > TOL.minute]
        fates.is_sensitive[deep[fates.outcome[deep] == Outcome.DIVERGED]] = False
    left = sets_where(evidence.undecided)
    if history and evidence.dips:
        history = History(evidence.dips.deepest, evidence.windows.now if evidence.windows else history.window)
    return pick_all(orbits, left), history and pick_all(history, left)


def _apply_tests(tests: Iterable[Test], evidence: Evidence, fates: Fates) -> None:
    for test in tests:
        for which, fields in test(evidence):
            if len(which):
                fates.fill(pick(evidence.orbits.sets, which), **{"steps": pick(evidence.orbits.age, which)} | fields)
                evidence.undecided[which] = False


def _with_integrals(run: Run, this: Round, orbits: Orbits) -> Batch:
    """The run's batch, with the linear first integrals of these orbits."""
    if not this.is_window:  # This early search is of nearly all of a flow's sets, and most are ruled out at no cost.
        orbits = pick_all(orbits, sets_where(may_have_integrals(run.batch[orbits.sets], orbits.state, orbits.peak)))
    weights = first_integrals(run.batch[orbits.sets], pick(run.initial, orbits.sets), orbits.state, orbits.peak)
    if not len(weights):
        return replace(run.batch, integrals=None)
    integrals = np.zeros((*weights.shape[:2], len(run.batch)))
    integrals[..., orbits.sets] = weights
    return replace(run.batch, integrals=integrals)
