"""The variables that follow from an orbit's fate alone."""

import numpy as np

from mapsweep.analysis.arrays import Results, by_length, pick
from mapsweep.analysis.fate.records import SETTLED
from mapsweep.analysis.fate.second import ends
from mapsweep.analysis.sets import Sets
from mapsweep.analysis.variables import Leading, Persistence
from mapsweep.kernel.matrices import stacked

_TIE = 1e-9  # between moduli
_REAL = 1e-7  # rounding splits a double real multiplier by about this share of its modulus


def analyse(sets: Sets) -> Results:
    fates = sets.fates
    return {
        "outcome": fates.outcome,
        "period": fates.period,
        "multiplier": np.where(fates.period > 0, np.exp(fates.lyapunov * fates.span(sets.batch.period)), np.nan),
        "steps": fates.steps,
        "lyapunov": fates.lyapunov,
        "lyapunov_error": fates.lyapunov_error,
        "state_mean": fates.plain(fates.mean),
        "state_min": fates.plain(fates.low),
        "state_max": fates.plain(fates.high),
        "state_final": fates.plain(fates.final),
    }


def analyse_persistence(sets: Sets) -> Results:
    verdict = np.where((sets.fates.size > 0) | (sets.batch.moduli() != 0), Persistence.PERSISTS, Persistence.LOST)
    return {"persistence": np.where(sets.fates.among(SETTLED), verdict, Persistence.UNDEFINED)}


def analyse_leading_multiplier(sets: Sets) -> Results:
    """Where several multipliers share the largest modulus, a positive one comes first, then a negative one."""
    batch, fates = sets.batch, sets.fates
    kinds = np.full(len(batch), Leading.UNDEFINED, dtype=np.uint8)
    span = fates.span(batch.period)
    periodic = by_length(np.flatnonzero(np.isfinite(fates.lyapunov) & (span > 0)), span)
    for which, part, point in ends(batch, fates, periodic):
        _, matrix, _ = part.monodromy(point, span[which])
        finite = np.flatnonzero(np.isfinite(matrix).all(axis=0))
        multipliers = np.linalg.eigvals(stacked(pick(matrix, finite)))
        radius = np.abs(multipliers).max(axis=1, keepdims=True)
        real = (np.abs(multipliers) >= (1 - _TIE) * radius) & (np.abs(multipliers.imag) <= _REAL * radius)
        signs = [(real & (multipliers.real > 0)).any(axis=1), real.any(axis=1)]
        kinds[which[finite]] = np.select(signs, [Leading.POSITIVE, Leading.NEGATIVE], Leading.COMPLEX)
    return {"leading_multiplier": kinds}
