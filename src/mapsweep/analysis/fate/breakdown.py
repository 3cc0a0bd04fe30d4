"""Orbits that stopped being finite: did they overflow, or leave the map's domain?"""

import numpy as np

from mapsweep.analysis.arrays import Mask, pick_all
from mapsweep.analysis.fate import vanishing
from mapsweep.analysis.fate.records import Fates, Orbits
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.variables import Outcome
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import Node, walk
from mapsweep.kernel.batch import Batch

_ENORMOUS = 1e150  # its square overflows


def judge(batch: Batch, orbits: Orbits, this: Round, fates: Fates) -> None:
    length = this.steps + this.lags * batch.period
    last, taken = batch.last_finite(orbits.earlier, length)
    outcome = np.where(
        _left_domain(batch, last, batch.at_phase(taken % batch.period)), Outcome.INVALID, Outcome.DIVERGED
    )
    fates.fill(orbits.sets, outcome=outcome, steps=this.age - np.maximum(length - taken - 1, 0))

    which = np.flatnonzero(outcome == Outcome.INVALID)
    vanishing.judge_underflow(batch[which], pick_all(orbits, which), last[:, which], taken[which], fates)


def _left_domain(batch: Batch, state: Floats, constants: Floats) -> Mask:
    """Repeat the failed step one operation at a time, tracing each infinity or NaN to its first cause."""
    order = walk(batch.program.step)
    given = {f"x{index}": row for index, row in enumerate(state)}
    given |= {f"c{index}": row for index, row in enumerate(constants)}
    value = dict(zip(order, evaluate(order, given), strict=True))
    overflow: dict[Node, Mask] = {}
    for node in order:
        result, args = value[node], [value[arg] for arg in node.args]
        cause = np.zeros(len(batch), dtype=bool)
        if node.op == "where":
            cause |= np.where(args[0], overflow[node.args[1]], overflow[node.args[2]])
        elif args:
            from_finite = np.logical_and.reduce(np.broadcast_arrays(*map(np.isfinite, args)))
            cause |= from_finite & np.isinf(result) & ~_at_pole(node.op, args)
            for arg in node.args:
                cause |= overflow[arg]
        overflow[node] = cause & ~np.isfinite(result)
    overflowed = np.logical_or.reduce([overflow[node] for node in batch.program.step])
    return ~(overflowed | (np.abs(state) > _ENORMOUS).any(axis=0)) | ~np.isfinite(state).all(axis=0)


def _at_pole(op: str, args: list[Floats]) -> Mask:
    """Where an infinite result is exact, as 1/0 is, and so no overflow."""
    if op in ("log", "log1p"):
        return np.array(True)
    return args[1] == 0 if op == "/" else args[0] == 0 if op == "^" else np.array(False)
