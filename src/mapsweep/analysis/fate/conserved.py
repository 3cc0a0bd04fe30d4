"""Linear first integrals, such as S + I + R in a closed epidemic: weights w with w . F(x) = w . x for all x.

F is the map over one forcing period. The weights are the null vectors of the changes F(x) - x at n + 2 points
near the orbit, for n states. Each must also have kept its value since the start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.numerics.arrays import Mask, total
from mapsweep.analysis.numerics.random import uniforms
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.integrals import dot

_TRIAL_OFFSET = 0.01  # the most by which a trial point is off the orbit, as a share of each state's peak
_TRIAL_SCALE = 1e-30  # The first trial point is scaled by this, so that a steady inflow shows, however slow it is.
_NEARLY_CONSERVED = 1e-9  # in an Euler step, whose terms may be far above the states


def first_integrals(batch: Batch, initial: Floats, state: Floats, peak: Floats) -> Floats:
    """The weights, as (integral, state, set). They are zero where a set has fewer integrals than others."""
    changes, unit = _trial_changes(lambda start: batch.advance(start, batch.period), state, peak)
    weights, is_integral = _null_vectors(changes, TOL.integral_rounding * (1 + np.sqrt(batch.period)))
    weights /= unit
    is_integral &= _have_kept_their_values(weights, initial, state)
    # Each set's integrals move to the first rows, and the rows that no set uses are dropped.
    order = np.argsort(~is_integral, axis=0, kind="stable")[: is_integral.sum(axis=0).max(initial=0), np.newaxis]
    return np.take_along_axis(np.where(is_integral[:, np.newaxis], weights, 0), order, axis=0)


def may_have_integrals(batch: Batch, state: Floats, peak: Floats) -> Mask:
    """For a flow, without solving it: false where an Euler step x + f(x), with the pulse, conserves no weighted sum."""
    step, constants = batch.program.step.by_euler, batch.at_phase(0)
    changes, _ = _trial_changes(lambda start: step.evaluate(start, constants), state, peak)
    is_unknown = ~np.isfinite(changes).all(axis=(0, 1))
    return np.asarray(is_unknown | _null_vectors(changes, _NEARLY_CONSERVED)[1].any(axis=0))


def _trial_changes(advanced: Callable[[Floats], Floats], state: Floats, peak: Floats) -> tuple[Floats, Floats]:
    """The changes at the trial points, as (state, trial, set), and the unit in which each state is measured."""
    size = len(state)
    unit = np.where(peak > 0, peak, peak.max(axis=0))
    offsets = _TRIAL_OFFSET * uniforms(0, "totals", np.arange((size + 2) * size)).reshape(size + 2, size, 1)
    changes = []
    for index, offset in enumerate(offsets):
        start = (state + offset * unit) * (1 if index else _TRIAL_SCALE)
        end = advanced(start)
        changes.append((end - start) / unit / (np.maximum(np.abs(start), np.abs(end)) / unit).max(axis=0))
    changes[0][:, ~np.isfinite(changes[0]).all(axis=0)] = 0  # the map need not have a value down there
    return np.stack(changes, axis=1), unit


def without_lapsed_integrals(batch: Batch, initial: Floats, state: Floats) -> Batch:
    """A sum that is conserved early in a transient, as beside a switch or while a species is rare, may change later."""
    if batch.integrals is None:
        return batch
    are_kept = _have_kept_their_values(batch.integrals, initial, state)
    return replace(batch, integrals=np.where(are_kept[:, np.newaxis], batch.integrals, 0))


def _have_kept_their_values(weights: Floats, initial: Floats, state: Floats) -> Mask:
    """As (integral, set)."""
    change, size = state - initial, np.abs(state) + np.abs(initial)
    return np.array([np.abs(dot(each, change)) <= TOL.integral_drift * dot(np.abs(each), size) for each in weights])


def _null_vectors(changes: Floats, tolerance: float) -> tuple[Floats, Mask]:
    """Gaussian elimination on `changes`, which is (state, trial, set) and is overwritten.

    Gives weights as (row, state, set), where row i combines state i with those before it, and a mask (row, set) of the
    rows whose combination is zero in every trial.
    """
    size, _, count = changes.shape
    weights = np.repeat(np.eye(size)[..., np.newaxis], count, axis=2)
    is_integral, sets = np.zeros((size, count), dtype=bool), np.arange(count)
    for row in range(size):
        trial = np.abs(changes[row]).argmax(axis=0)
        pivot = changes[row, trial, sets]
        is_integral[row] = np.abs(pivot) <= tolerance * total(np.abs(weights[row, : row + 1]))
        factors = np.where(is_integral[row], 0, changes[row + 1 :, trial, sets] / pivot)[:, np.newaxis]
        changes[row + 1 :] -= factors * changes[row]
        weights[row + 1 :, : row + 1] -= factors * weights[row, : row + 1]
    return weights, is_integral
