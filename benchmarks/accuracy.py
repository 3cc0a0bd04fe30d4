"""The stability table's verdicts at default settings, against the R0 rule and 400,000 plain scalar steps."""

from collections import Counter

import numpy as np

import mapsweep
from benchmarks.columns import columns_of, sets_of
from benchmarks.rivals import scalar

STEPS = 400_000
MAX_PERIOD = 256
ZERO = 1e-4  # the plain estimate of a zero exponent scatters by up to about this much


def measure(quick: bool) -> dict:
    table = mapsweep.run("stability-table", samples=5000 if quick else 100_000, progress=False)
    return {case: _compare(ricker, column) for case, ricker, column in columns_of(table)}


def _compare(ricker: bool, column) -> dict:
    sets = sets_of(column)
    phi, gamma, sigma, c1, c2 = sets
    r0 = phi * gamma**2 / (1 - sigma)
    period, exponent = np.ones(len(r0), dtype=int), np.full(len(r0), np.nan)
    period[r0 > 1], exponent[r0 > 1] = scalar.long_run(ricker, np.ascontiguousarray(sets[:, r0 > 1]), STEPS, MAX_PERIOD)
    plain = np.select(
        [r0 < 1, period == 1, period > 1, exponent > ZERO, exponent >= -ZERO],
        ["extinct", "equilibrium", "cycle", "chaotic", "quasiperiodic"],
        "long cycle",
    )
    ours = np.array(column.outcome.flag_meanings.split())[column.outcome.values]
    undecided = ours == "undecided"
    differ = ~undecided & ((ours != plain) | (column.period.values != period))

    reached = (ours == "equilibrium") & (r0 > 1)
    x = (np.log(r0) if ricker else r0 - 1) / (c1 + c2 * gamma + gamma**2 / (1 - sigma))
    slope, zero = (-x if ricker else -x / r0), np.zeros_like(x)
    jacobian = np.array([[c1 * slope, c2 * slope, phi / r0 + slope], [gamma, zero, zero], [zero, gamma, sigma]])
    multiplier = np.abs(np.linalg.eigvals(np.moveaxis(jacobian[..., reached], -1, 0))).max(axis=1)
    return {
        "sets": len(r0),
        "differ": float(differ.mean()),
        "undecided": float(undecided.mean()),
        "differences": Counter(f"{a} for {b}" for a, b in zip(ours[differ], plain[differ], strict=True)),
        "equilibrium_error": float(np.abs(column.state_mean.values[reached, 0] / x[reached] - 1).max()),
        "multiplier_error": float(np.abs(column.multiplier.values[reached] / multiplier - 1).max()),
    }
