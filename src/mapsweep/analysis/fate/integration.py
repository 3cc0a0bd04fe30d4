"""The integrator's part in the verdict on a flow. It may leave a set undecided, and must not decide one.

The kernels control the error of each substep. The error of a whole step is measured here, on the attractor, against the
same step with a hundredth of that tolerance. A set that misses `integration_tolerance` is classified again with a
tighter tolerance for its substeps, and is `stiff` if it misses it then. A set is also `stiff` if its substeps pass
over a steep switch, since its Jacobian is then wrong.

Chaos on the way to an attractor can magnify errors that are within the tolerance, until they choose among several
attractors. They are far above rounding, so a few dozen steps suffice. Such orbits are found here, and `robustness`
follows them again from starts that differ by the tolerance of a substep.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.fate import scale
from mapsweep.analysis.fate.evidence import Run
from mapsweep.analysis.fate.records import SETTLED, WITHDRAWN, Fates, generic_direction
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Floats, Indices, Mask, by_length, pick, sets_where, total
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.analysis.problem import Settings
from mapsweep.expression.flow import TOLERANCE, Status, system_of
from mapsweep.kernel.batch import SEGMENTS, Batch
from mapsweep.kernel.building import with_flow_results

STIFF = WITHDRAWN | {"decided_by": DecidedBy.STIFF}

# A substep's true error is far below its estimate, so the errors of all the substeps add up to less than the tolerance.
_SHARE_OF_A_SUBSTEP = 0.1  # of a step's tolerance
_LOOSEST = 1e-8  # for a substep. A greater error could move a multiplier by more than `Tolerances.hyperbolic`
_TIGHTEST = 1e-15
_REFERENCE, _SECOND_TRY = 1e-2, 1e-3  # times the tolerance of the substeps
# An orbit that meets no chaos has its verdict within so many time constants of its attractor: 7 bring it to the
# `linear_zone`, and the rest allow for its start and for the rounds. That number of steps is kept within these bounds.
_APPROACH, _STEPS_WITHOUT_CHAOS = 16, (20, 120)
_BLOCK = 3  # steps. A repeated orbit is looked at after every SEGMENTS of these blocks
_SETTLED_GROWTH = 1  # and is left once its tangent's log length has risen by less than this in them
_LIKE_COST = 1.15  # the ratio within which two numbers of substeps count as equal
_APERIODIC_STEPS = 32  # at which the error is measured, where there is no cycle to go round
# Of a finite difference: its relative step, which is far above the integrator's error, and how well it must agree.
_DIFFERENCE, _SAME_SLOPE = 1e-5, 1e-3
_DIFFERENCE_ERROR = 10  # times the gap between the forward and the backward difference, which a kink or noise widens


def substep_tolerance(settings: Settings) -> float:
    return min(_SHARE_OF_A_SUBSTEP * settings.integration_tolerance, _LOOSEST)


def second_tolerance(settings: Settings) -> float:
    """Of the substeps, for the sets that took the second try."""
    return max(_SECOND_TRY * substep_tolerance(settings), _TIGHTEST)


def within_tolerance(run: Run, classify: Callable[[Run], Fates]) -> Fates:
    """The fates that `classify` gives, each with its `integration_error`, and withdrawn where that is too great."""
    tolerance, run = run.settings.integration_tolerance, replace(run, off_start=substep_tolerance(run.settings))
    fates = classify(run)
    fates.integration_error[:] = _error_on_attractor(run.batch, fates, tolerance)
    if len(which := sets_where(fates.integration_error > tolerance)):
        tighter = _tightened(run.batch[which], _SECOND_TRY)
        again = classify(replace(run, batch=tighter, initial=pick(run.initial, which)))
        again.integration_error[:] = _error_on_attractor(tighter, again, tolerance)
        again.fill(sets_where(again.integration_error > tolerance), **STIFF)
        fates.fill(which, **again._asdict() | {"took_second_try": True})
    if (flow := run.batch.program.step.flow) and not system_of(flow).is_polynomial:  # A polynomial has no switch.
        fates.fill(_with_wrong_jacobian(run.batch, fates), **STIFF)
    return fates


def _with_wrong_jacobian(batch: Batch, fates: Fates) -> Indices:
    """The sets for which DF v differs from both one-sided finite differences, though those agree with each other.

    A switch such as tanh((x - c) / w) can be so narrow that no stage falls within it. The states are then still
    accurate, but the tangent misses the switch's slope. F is one turn of the cycle, or else one forcing period.
    """
    span = np.maximum(fates.span(batch.period), batch.period)
    which = by_length(sets_where(fates.among(SETTLED) & ~fates.is_encoded & (fates.size != 0).any(axis=0)), span)
    if not len(which):
        return which
    part, state, steps = batch[which], pick(fates.final, which), span[which].astype(float)
    swing = FlowEnd.of(part, state).swing
    vector = np.maximum(np.abs(state), swing) * generic_direction(batch.size)
    end, matrix, exponent = part.monodromy(state, steps)
    columns = matrix.reshape(batch.size, batch.size, -1) * np.exp2(exponent)
    tangent = total(columns * vector[:, np.newaxis])
    forward, backward = ((part.advance_each(state + h * vector, steps) - end) / h for h in (_DIFFERENCE, -_DIFFERENCE))
    size = np.maximum(np.maximum(np.abs(end), swing), np.abs(forward))
    allowed = _SAME_SLOPE * size + _DIFFERENCE_ERROR * np.abs(forward - backward)
    # A difference of zero says only that the perturbation was lost in rounding.
    is_wrong: Mask = ((np.abs(tangent - forward) > allowed) & (forward != 0)).any(axis=0)
    return which[sets_where(is_wrong)]


def _tightened(batch: Batch, factor: float) -> Batch:
    """The same sets, with the tolerance of their substeps times this factor."""
    constants = batch.constants.copy() if batch.columns is None else batch.constants.take(batch.columns, axis=1)
    row = batch.program.fixed.index(TOLERANCE)
    constants[row] = np.maximum(factor * constants[row], _TIGHTEST)
    return replace(batch, constants=constants, columns=None)


def _error_on_attractor(batch: Batch, fates: Fates, tolerance: float) -> Floats:
    """The greatest relative error of any state in any one step. It is NaN where there is no attractor."""
    errors, span = np.full(len(batch), np.nan), fates.span(batch.period)
    steps = np.where(span > 0, span, batch.whole_periods(_APERIODIC_STEPS))
    errors[fates.among(SETTLED)] = 0
    has_states = fates.among(SETTLED) & (fates.size != 0).any(axis=0)
    for which, part, state in scale.ends(batch, fates, by_length(sets_where(has_states), steps)):
        for step in range(int(steps[which[-1]])):
            going = sets_where(steps[which] > step)
            which, part, state = which[going], part[going], pick(state, going)
            now = Batch(part.program, np.ascontiguousarray(part.at_phase(step % part.period)), period=1)
            state, error = _step_and_error(now, state, pick(fates.size, which) != 0, tolerance)
            errors[which] = np.maximum(errors[which], error)
    return errors


def _step_and_error(batch: Batch, state: Floats, is_present: Mask, tolerance: float) -> tuple[Floats, Floats]:
    """The next state, and the error of the states that are present. It is infinite if the reference step fails."""
    reference, unit = _tightened(batch, _REFERENCE), batch.arithmetic.relative_unit

    def greatest(ours: Floats, theirs: Floats, sizes: Floats) -> Floats:
        return np.asarray(np.where(ours == theirs, 0, np.abs(ours - theirs) / sizes).max(axis=0))

    ours, theirs = (np.where(is_present, each.advance(state, 1), 0) for each in (batch, reference))
    errors = greatest(ours, theirs, unit(theirs))
    # A state may be near zero only because it changes sign, or because the pulse takes nearly all of it away. So the
    # flow's own end is compared, and a state that changes sign is measured against its greatest size during the step.
    if len(which := sets_where(errors > tolerance)):
        rough, fine = (FlowEnd.of(each[which], pick(state, which)) for each in (batch, reference))
        swing = np.minimum(rough.swing, fine.swing)  # which is 0 unless the state changes sign at both tolerances
        errors[which] = greatest(rough.reached, fine.reached, np.maximum(unit(fine.reached), swing))
    return ours, np.where(np.isnan(errors), np.inf, errors)


class FlowEnd(NamedTuple):
    """One step in its parts, as `with_flow_results` gives them. The first three are (state, set)."""

    following: Floats  # after the pulse
    reached: Floats  # before it
    swing: Floats
    status: Floats
    attempts: Floats

    @classmethod
    def of(cls, batch: Batch, state: Floats, phase: int | Indices = 0) -> "FlowEnd":
        program = with_flow_results(batch.program)
        start = np.pad(state, ((0, program.size - batch.size), (0, 0)))
        end = Batch(program, np.ascontiguousarray(batch.at_phase(phase)), period=1).advance(start, 1)
        reached, swing = np.split(end[batch.size : -2], 2)
        return cls(end[: batch.size], reached, swing, *end[-2:])


def with_magnified_errors(run: Run, fates: Fates) -> Indices:
    """The sets whose orbits magnified the integrator's error to `linear_zone` before they settled.

    An orbit that settled later than its attractor's exponent explains is repeated with a tangent, while that grows.
    """
    batch, (soonest, latest) = run.batch, _STEPS_WITHOUT_CHAOS
    explained = np.nan_to_num(_APPROACH / np.abs(fates.lyapunov), nan=soonest).clip(soonest, latest)
    is_checked = ~fates.among((Outcome.CHAOTIC, Outcome.UNDECIDED, Outcome.HETEROCLINIC)) & ~fates.is_sensitive
    which = sets_where(is_checked & (fates.steps > explained))
    state = batch[which].advance(pick(run.initial, which), batch.period)  # which leads away from a start at zero
    tangent = batch.arithmetic.relative_unit(state) * generic_direction(batch.size)
    block, age, growth = batch.whole_periods(_BLOCK), 0, np.zeros(len(which))
    is_magnified = np.zeros(len(batch), dtype=bool)
    while len(which):
        window = batch[which].benettin(state, tangent, np.full_like(state, -1), block, blocks_per_segment=1)
        before = growth
        for rate in window.segments[:, -1]:  # Errors are made at every step, so it counts from the tangent's least.
            growth = np.maximum(growth + block * rate, 0)
            is_magnified[which] |= growth > np.log(TOL.linear_zone / run.off_start)
        age += SEGMENTS * block
        left = sets_where((growth > before + _SETTLED_GROWTH) & ~is_magnified[which] & (fates.steps[which] > age))
        which, state, tangent, growth = which[left], pick(state, left), pick(tangent, left), growth[left]
    return sets_where(is_magnified)


def by_cost(batch: Batch, state: Floats) -> Indices:
    """The sets in order of the substeps that their next step takes, so that lanes seldom wait for one another."""
    # Sets of about the same cost keep their order, since neighbours in a grid tend to stay alike.
    classes: Floats = np.floor(np.log(FlowEnd.of(batch, state).attempts) / np.log(_LIKE_COST))
    return classes.argsort(kind="stable")


class Failure(NamedTuple):
    """Why a step from a finite state has no finite end."""

    following: Floats  # that end
    has_overflowed: Mask
    is_unsolved: Mask  # whether the step failed within its flow, and not in the pulse
    is_stiff: Mask  # whether the integrator gave up, which says nothing of the orbit
    needs_range: Mask  # whether it gave up for an underflow, which the extended exponent avoids

    @classmethod
    def of(cls, batch: Batch, state: Floats, phase: Indices) -> "Failure":
        step, constants = batch.program.step, batch.at_phase(phase)
        if not step.flow:
            never = np.zeros(len(batch), dtype=bool)
            return cls(step.evaluate(state, constants), step.overflows(state, constants), never, never, never)
        end = FlowEnd.of(batch, state, phase)
        is_unsolved, has_underflowed = end.status != Status.DONE, end.status == Status.UNDERFLOW
        in_pulse = step.pulse.overflows(np.vstack([state, end.reached]), constants) & ~is_unsolved
        has_overflowed, is_stiff = in_pulse | (end.status == Status.OVERFLOW), end.status == Status.STIFF
        return cls(end.following, has_overflowed, is_unsolved, is_stiff | has_underflowed, has_underflowed)
