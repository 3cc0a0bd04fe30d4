"""From many seeds to the curves that they lie on, each followed once.

A curve *covers* a seed if it passes through the seed's (p, q) and bounds stability there. Each round follows one
uncovered seed of each kind and span, until none is left. Later rounds take one from each cell of a finer and finer
grid, so that they stay few. Of curves that repeat one another, the one that covers the most is kept.

So the phases of a cycle give one curve, and so do two orbits that exchange their stability. A flip is also the curve on
which the doubled cycle ends.

Most seeds are located by Newton's method alone. Following an orbit in p to its limit takes far longer, and is done only
for seeds that are left uncovered when all the located ones are covered.
"""

from dataclasses import replace

import numpy as np

from mapsweep.analysis.branches.plane.cycles import Cycles
from mapsweep.analysis.branches.plane.points import PARAMETERS, STATES, Points, norm
from mapsweep.analysis.branches.plane.seeds import Follower
from mapsweep.analysis.branches.plane.segments import passages
from mapsweep.analysis.branches.plane.special import Rows, bounds_stability, described
from mapsweep.analysis.branches.plane.tracing import traced, with_q_fixed
from mapsweep.analysis.numerics.arrays import Indices, Mask
from mapsweep.kernel.continuation import SAME_PLACE, Condition, End

_ROUNDS_TO_DOUBLE, _MOST_CELLS = 4, 2**12  # for the cells along each side of the box. At first it is a single cell
_AT_LIMIT = 1e-8  # in units: how well the p that Newton's method finds must agree with the stored limit
_NEAR_ORBIT = 0.15  # in units: the farthest that it may move from the set's own orbit
_SHRUNK = 0.08  # of its size: a cycle that is this near to a shorter one at the end of its curve has reached it


def chart(cycles: Cycles, planes: Indices, followed: Follower) -> Rows | None:
    """The curves, or None if no seed can be located.

    `planes` has a number for each seed, which is the same for seeds that differ in no parameter but p and q.
    """
    cycles = _located_by_newton(cycles)
    every, is_done = _at_distinct_places(cycles, planes), np.zeros(len(planes), bool)
    curves: list[Points] = []
    covers = np.empty((0, 2), np.intp)  # pairs of a curve's seed and a seed that the curve covers
    while len(left := every[~is_done[every]]):
        if not cycles.seeds.is_located[left].any():
            cycles = cycles.with_seeds(left, followed(cycles.given[left]))
            is_done[left] = ~cycles.seeds.is_located[left]
            continue
        cells = min(2 ** (len(curves) // _ROUNDS_TO_DOUBLE), _MOST_CELLS)
        chosen = _one_in_each_cell(cycles, planes, left[cycles.seeds.is_located[left]], cells)
        curves.append(points := traced(cycles, chosen))
        covers = np.vstack([covers, _covers(cycles, points, planes, every)])
        is_done[covers] = True
    if not curves:
        return None
    points = Points.joined(curves).in_order()
    points = points[_is_distinct(cycles, points, covers)]
    # The equations become singular as a cycle shrinks onto a shorter one, as it does at the tip of a tongue.
    stalled = points[rows := np.flatnonzero((points.end == End.FAILED) & (points.position != 0))]
    has_shrunk = cycles.least_span(stalled.seed, stalled.u, stalled.typical, _SHRUNK) < cycles.seeds.span[stalled.seed]
    points.end[rows[has_shrunk]] = End.BRANCH_POINT
    return described(cycles, points)


def _located_by_newton(cycles: Cycles) -> Cycles:
    """Solve the curve's equations at each seed's q, from the set's own orbit.

    The solution is the seed's cycle if it has the stored value of p, bounds stability, and is near that orbit with
    every switch on the same side. Of the branch points, only invasions are tried: the others are singular.
    """
    which = np.flatnonzero((cycles.condition != Condition.BRANCHING) & ~cycles.seeds.is_located)
    found = with_q_fixed(cycles, which)
    moved = (found.u - cycles.first[which]) / found.unit
    found = found[(norm(moved[PARAMETERS]) <= _AT_LIMIT) & (norm(moved) <= _NEAR_ORBIT) & (np.abs(found.cosine) < 1)]
    found = found[bounds_stability(cycles, found) & (found.margin > 0)]
    seeds = replace(
        cycles.given[found.seed], is_located=np.ones(len(found), bool), state=found.u[STATES], value=found.u[:, -2]
    )
    return cycles.with_seeds(found.seed, seeds)


def _at_distinct_places(cycles: Cycles, planes: Indices) -> Indices:
    """Of the seeds at each (p, q) of each plane, the one with the shortest period, and if possible a located one."""
    order = np.lexsort((~cycles.seeds.is_located, cycles.seeds.period))
    places = np.column_stack([planes, np.round(cycles.box.shares(cycles.first[PARAMETERS]) / SAME_PLACE)])
    return np.sort(order[np.unique(places[order], axis=0, return_index=True)[1]])


def _one_in_each_cell(cycles: Cycles, planes: Indices, seeds: Indices, cells: int) -> Indices:
    """Of the seeds of each plane, kind and span in each cell of the box, the nearest to the cell's centre."""
    place = cells * np.clip(cycles.box.shares(cycles.first[seeds][PARAMETERS]), 0, 1 - 1e-9)
    order = np.argsort(np.abs(place % 1 - 0.5).sum(axis=1), kind="stable")
    alike = cycles.seeds[seeds]
    groups = np.column_stack([planes[seeds], alike.kind, alike.span, np.floor(place)])
    return np.sort(seeds[order[np.unique(groups[order], axis=0, return_index=True)[1]]])


def _covers(cycles: Cycles, points: Points, planes: Indices, seeds: Indices) -> Indices:
    """The pairs of a curve's seed and one of these seeds that it covers. Each curve covers its own."""
    passed, there = passages(cycles, points, planes, seeds)
    is_valid = bounds_stability(cycles, there) & (np.abs(there.cosine) <= 1)
    own = np.unique(points.seed)
    pairs = np.vstack([np.column_stack([there.seed, passed])[is_valid], np.column_stack([own, own])])
    return np.unique(pairs, axis=0)


def _is_distinct(cycles: Cycles, points: Points, covers: Indices) -> Mask:
    """Whether each point is on a curve that repeats no better one. In a tie the shorter period is the better.

    A curve is a repeat if better ones cover all that it covers, or if it and a better one cover each other's seeds. One
    way is not enough, since the two edges of a tongue are as one where it is narrow.
    """
    curves, counts = np.unique(covers[:, 0], return_counts=True)
    is_kept, is_covered = np.zeros((2, len(cycles.seeds)), bool)
    for curve in curves[np.lexsort((cycles.seeds.period[curves], -counts))]:
        covered, covering = covers[covers[:, 0] == curve, 1], covers[covers[:, 1] == curve, 0]
        if not (is_covered[covered].all() or is_kept[np.intersect1d(covered, covering)].any()):
            is_kept[curve] = is_covered[covered] = True
    return is_kept[points.seed]
