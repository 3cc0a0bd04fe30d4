"""Find the weighted sums of the states that a set's map never changes, such as S + I + R in a closed epidemic."""

import numpy as np

from mapsweep.analysis.arrays import total
from mapsweep.analysis.random import uniforms
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.totals import dot

_NUDGE = 0.01  # of a state's greatest size
_MINUTE = 1e-30  # at this scale a steady inflow shows, however slow it is
_ROUNDING = 1e-15  # of a total, at each step
_KEPT = 1e-9  # of a total: how far it may have moved since the start


def totals_of(batch: Batch, initial: Floats, state: Floats, history: Floats) -> Floats:
    """Their weights as (total, state, set), zero where a set has fewer. They are tried on points near the orbit."""
    size = len(state)
    unit = np.where(history > 0, history, history.max(axis=0))
    nudges = _NUDGE * uniforms(0, "totals", np.arange((size + 2) * size)).reshape(size + 2, size, 1)
    changes = []
    for index, nudge in enumerate(nudges):
        start = (state + nudge * unit) * (1 if index else _MINUTE)
        end = batch.advance(start, batch.period)
        changes.append((end - start) / unit / (np.maximum(np.abs(start), np.abs(end)) / unit).max(axis=0))
    changes[0][:, ~np.isfinite(changes[0]).all(axis=0)] = 0  # the map need not have a value down there

    weights, found = _null_vectors(np.stack(changes, axis=1), _ROUNDING * (1 + np.sqrt(batch.period)))
    weights /= unit
    for row, own in enumerate(weights):
        found[row] &= np.abs(dot(own, state - initial)) <= _KEPT * dot(np.abs(own), np.abs(state) + np.abs(initial))
    order = np.argsort(~found, axis=0, kind="stable")[: found.sum(axis=0).max(initial=0), np.newaxis]
    return np.take_along_axis(np.where(found[:, np.newaxis], weights, 0), order, axis=0)


def _null_vectors(changes: Floats, tolerance: float) -> tuple[Floats, np.ndarray]:
    """Gaussian elimination on (state, trial, set). Row i of the weights combines state i with those before it."""
    size, _, count = changes.shape
    weights = np.repeat(np.eye(size)[..., np.newaxis], count, axis=2)
    found, sets = np.zeros((size, count), dtype=bool), np.arange(count)
    for row in range(size):
        trial = np.abs(changes[row]).argmax(axis=0)
        pivot = changes[row, trial, sets]
        found[row] = np.abs(pivot) <= tolerance * total(np.abs(weights[row, : row + 1]))
        factors = np.where(found[row], 0, changes[row + 1 :, trial, sets] / pivot)[:, np.newaxis]
        changes[row + 1 :] -= factors * changes[row]
        weights[row + 1 :, : row + 1] -= factors * weights[row, : row + 1]
    return weights, found
