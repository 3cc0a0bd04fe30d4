"""The variables that follow from an orbit's fate alone."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.arrays import Results, by_length, pick
from mapsweep.analysis.fate import Fates
from mapsweep.analysis.fate.records import SETTLED
from mapsweep.analysis.variables import Leading, Persistence
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.matrices import stacked

_TIE = 1e-9  # between moduli
_REAL = 1e-7  # rounding splits a double real multiplier by about this share of its modulus


def describe(batch: Batch, fates: Fates, wanted: Collection[str]) -> Results:
    results: Results = {
        "outcome": fates.outcome,
        "period": fates.period,
        "steps": fates.steps,
        "lyapunov": fates.lyapunov,
        "lyapunov_error": fates.lyapunov_error,
        "state_mean": fates.mean,
        "state_min": fates.low,
        "state_max": fates.high,
        "state_final": fates.final,
    }
    if "multiplier" in wanted:
        results["multiplier"] = np.where(fates.period > 0, np.exp(fates.lyapunov * fates.span(batch.period)), np.nan)
    if "leading_multiplier" in wanted:
        results["leading_multiplier"] = _leading(batch, fates)
    if "persistence" in wanted:
        verdict = np.where(fates.size > 0, Persistence.PERSISTS, Persistence.LOST)
        results["persistence"] = np.where(fates.among(SETTLED), verdict, Persistence.UNDEFINED)
    return results


def _leading(batch: Batch, fates: Fates) -> NDArray[np.uint8]:
    """Where several multipliers share the largest modulus, a positive one comes first, then a negative one."""
    kinds = np.full(len(batch), Leading.UNDEFINED, dtype=np.uint8)
    span = fates.span(batch.period)
    which = by_length(np.flatnonzero(np.isfinite(fates.lyapunov) & (span > 0)), span)
    _, matrix, _ = batch[which].monodromy(pick(fates.final, which), span[which])
    finite = np.flatnonzero(np.isfinite(matrix).all(axis=0))
    if len(finite):
        multipliers = np.linalg.eigvals(stacked(pick(matrix, finite)))
        radius = np.abs(multipliers).max(axis=1, keepdims=True)
        real = (np.abs(multipliers) >= (1 - _TIE) * radius) & (np.abs(multipliers.imag) <= _REAL * radius)
        signs = [(real & (multipliers.real > 0)).any(axis=1), real.any(axis=1)]
        kinds[which[finite]] = np.select(signs, [Leading.POSITIVE, Leading.NEGATIVE], Leading.COMPLEX)
    return kinds
