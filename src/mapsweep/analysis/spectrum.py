"""All Lyapunov exponents, by the QR method."""

from itertools import combinations

import numpy as np

from mapsweep.analysis.arrays import Results, by_length, pick, total
from mapsweep.analysis.fate.records import APERIODIC
from mapsweep.analysis.random import uniforms
from mapsweep.analysis.sets import Sets
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

_ALIGNING_STEPS = 256
_ALIGNING_TURNS = 16
_SEPARATE = 1e-11


def analyse(sets: Sets) -> Results:
    batch, fates = sets.batch, sets.fates
    spectrum = np.full_like(fates.final, np.nan)
    unit = np.where(fates.size > 0, fates.size, np.where(sets.initial != 0, np.abs(sets.initial), 1))

    span = fates.span(batch.period)
    which = by_length(np.flatnonzero(span), span)
    spectrum[:, which] = _on_cycles(batch[which], pick(fates.final, which), span[which], pick(unit, which))

    steps = 2 * fates.steps.astype(np.float64)
    which = by_length(np.flatnonzero(fates.among(APERIODIC)), steps)
    spectrum[:, which] = _by_averaging(batch[which], pick(fates.final, which), steps[which], pick(unit, which))
    return {"spectrum": -np.sort(-spectrum, axis=0)}


def _generic_frame(batch: Batch) -> Floats:
    """A frame in no special position, so that its directions come to be ordered by their exponents."""
    size = batch.size
    frame, _ = np.linalg.qr(uniforms(0, "frame", np.arange(size * size)).reshape(size, size) - 0.5)
    return np.repeat(frame.reshape(-1, 1), len(batch), axis=1)


def _by_averaging(batch: Batch, state: Floats, steps: Floats, unit: Floats) -> Floats:
    frame = _generic_frame(batch)
    aligning = np.full_like(steps, -(-_ALIGNING_STEPS // batch.period) * batch.period)
    first, _ = batch.stretch(state, frame, aligning, unit)
    logs, _ = batch.stretch(state, frame, steps, unit)
    return np.where(np.isneginf(first), -np.inf, logs / steps)


def _on_cycles(batch: Batch, point: Floats, span: Floats, unit: Floats) -> Floats:
    """The logs of the multipliers' moduli, per step.

    In the Jacobian product itself, rounding would bury the small multipliers of a long cycle. After some turns of the
    QR method it falls into blocks of multipliers of like size, and each block's eigenvalues are accurate.
    """
    size = batch.size
    frame = _generic_frame(batch)
    collapsed = np.zeros_like(point, dtype=bool)
    for turn in range(_ALIGNING_TURNS + size, -1, -1):
        before = frame.reshape(size, size, -1).copy()  # column, row, set
        logs, product = batch.stretch(point.copy(), frame, span, unit, with_product=not turn)
        collapsed |= np.isneginf(logs)
    collapsed = np.logical_or.accumulate(collapsed, axis=0)
    after, product = frame.reshape(size, size, -1), product.reshape(size, size, -1)
    turned = total(before[:, np.newaxis, row] * after[:, row] for row in range(size))

    edge = np.ones((size + 1, len(batch)), dtype=bool)
    for k in range(1, size):
        edge[k] = collapsed[k] | (np.abs(turned[k:, :k]) <= _SEPARATE).all(axis=(0, 1))
    result = logs.copy()
    for first, last in combinations(range(size + 1), 2):
        which = np.flatnonzero(edge[first] & edge[last] & ~edge[first + 1 : last].any(axis=0))
        if last - first > 1 and len(which):
            block = slice(first, last)
            own = pick(logs[block], which)
            triangle = pick(product[block, block], which) * np.exp(own - own.max(axis=0))[:, np.newaxis]
            rotation = pick(turned[block, block], which)
            matrix = np.moveaxis(total(rotation[:, k, np.newaxis] * triangle[k] for k in range(last - first)), -1, 0)
            finite = np.isfinite(matrix).all(axis=(1, 2))
            moduli = np.full(matrix.shape[:2], np.nan)
            moduli[finite] = np.abs(np.linalg.eigvals(matrix[finite]))
            result[block, which] = np.log(moduli).T + own.max(axis=0)
    return np.where(collapsed, -np.inf, result / span)
