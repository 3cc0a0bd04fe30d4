"""The parts of curves between two computed points. A *segment* is given by the row of its first point.

Lengths are in the units of the segment's first point.
"""

import numpy as np

from mapsweep.analysis.branches.plane.cycles import Cycles
from mapsweep.analysis.branches.plane.points import PARAMETERS, Points, norm
from mapsweep.analysis.numerics.arrays import Array, Floats, Indices, Mask
from mapsweep.kernel.continuation import SAME_PLACE, End

_NEAR = 4e-4  # a curve strays less than this from a segment's chord in the plane of p and q
_OVERHANG = 0.01  # the share by which a point on a segment may seem to lie beyond its end


def between(cycles: Cycles, points: Points, rows: Indices, shares: Floats, places: Floats | None = None) -> Points:
    """The curves' points at these shares of the way along segments, or NaN. `solve_between` explains `places`."""
    found = Points.unsolved(points.seed[rows], cycles.size)
    places = np.full((len(rows), 2), np.nan) if places is None else places
    cycles.continuation.solve_between(points, rows, shares, places, found)
    return found


def uncut(points: Points, faults: Array) -> tuple[Mask, Array]:
    """Cut each curve at the first fault on each side of its seed. Give the points that are left, and each point's End.

    A fault is an End, which the point before it gets.
    """
    is_kept, ends = np.ones(len(points), bool), points.end.copy()
    for seed in np.unique(points.seed[faults != End.NONE]):
        rows = np.flatnonzero(points.seed == seed)
        middle = np.abs(points.position[rows]).argmin()
        for outwards in (rows[middle:], rows[middle::-1]):
            if len(bad := np.flatnonzero(faults[outwards[1:]])):
                ends[outwards[bad[0]]], is_kept[outwards[bad[0] + 1 :]] = faults[outwards[bad[0] + 1]], False
                ends[rows[ends[rows] == End.CLOSED]] = End.FAILED  # A loop that is cut is open at its other end too.
    return is_kept, ends


def passages(cycles: Cycles, points: Points, planes: Indices, seeds: Indices) -> tuple[Indices, Points]:
    """Where the curves pass through the (p, q) of any of these seeds: the seeds, and the curves' points there.

    `planes` numbers the plane of every seed, and a curve can pass only through a seed in its own.
    """
    rows, places = points.segments, cycles.first[seeds][PARAMETERS]
    first, last, unit = points.u[rows][PARAMETERS], points.u[rows + 1][PARAMETERS], points.unit[rows][PARAMETERS]
    # The seeds are sorted by plane and q, and a segment is tried on those whose q is near its own.
    lowest, highest = np.minimum(first, last) - _NEAR * unit, np.maximum(first, last) + _NEAR * unit

    def key(which: Indices, parameters: Floats) -> Floats:
        return np.clip(cycles.box.shares(parameters)[:, 1], 0, 1) + 2.0 * planes[which]

    order = np.argsort(keys := key(seeds, places))
    begins = keys[order].searchsorted(key(points.seed[rows], lowest))
    segment, tried = _ranges(begins, keys[order].searchsorted(key(points.seed[rows], highest), "right"))
    tried, chord = order[tried], ((last - first) / unit)[segment]
    offset = (places[tried] - first[segment]) / unit[segment]
    share = np.vecdot(offset, chord) / np.vecdot(chord, chord)
    is_near = (norm(offset - share[:, np.newaxis] * chord) <= _NEAR) & (np.abs(share - 0.5) <= 0.5 + _OVERHANG)
    segment, tried, share = segment[is_near], tried[is_near], share[is_near]

    # Each curve is solved for on the line through the seed across its chord.
    found = between(cycles, points, rows[segment], share, places[tried])
    passes = norm((found.u[PARAMETERS] - places[tried]) / unit[segment]) <= SAME_PLACE
    return seeds[tried[passes]], found[passes]


def _ranges(begins: Indices, ends: Indices) -> tuple[Indices, Indices]:
    """Every i, with each j for which begins[i] <= j < ends[i]."""
    lengths = ends - begins
    which = np.arange(len(begins)).repeat(lengths)
    return which, np.arange(len(which)) - (lengths.cumsum() - ends)[which]
