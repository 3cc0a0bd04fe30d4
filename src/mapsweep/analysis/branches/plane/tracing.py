"""Curves from their seeds, both ways to their ends. `kernel.loops.continuation.tracing` takes the steps."""

import numpy as np

from mapsweep.analysis.branches.plane.cycles import Cycles
from mapsweep.analysis.branches.plane.points import PARAMETERS, Points, norm
from mapsweep.analysis.numerics.arrays import Indices, pick_all
from mapsweep.kernel.continuation import KNOWN_ROWS, SAME_PLACE, STRETCH, End, Progress

_MOST_STRETCHES = 150  # each way, of about 30 points each


def with_q_fixed(cycles: Cycles, which: Indices) -> Points:
    """The solutions that Newton's method reaches from these seeds."""
    points = Points.unsolved(which, cycles.size)
    points.u[:], points.greatest[:], points.cosine[:] = cycles.first[which], cycles.peak[which], cycles.cosine[which]
    cycles.continuation.solve_with_q_fixed(points)
    return points


def traced(cycles: Cycles, which: Indices) -> Points:
    """The curves through these seeds, which are in rising order.

    A seed at which Newton's method fails, or moves p, is a curve of one point. A curve that passes a border or a
    resonance ends with the point beyond it.
    """
    seeds, first = with_q_fixed(cycles, which), cycles.first[which]
    has_failed = ~(norm(((seeds.u - first) / seeds.unit)[PARAMETERS]) <= SAME_PLACE)
    seeds.u[has_failed], seeds.matrix[has_failed], seeds.margin[has_failed] = first[has_failed], np.nan, np.nan

    # Each way along each curve has a block of rows in `stretch`. `known` has the rows that its next block begins with.
    owners, ways = np.tile(np.arange(len(which)), 2), np.repeat([1.0, -1.0], len(which))
    ends, going = np.full(len(ways), End.FAILED), np.flatnonzero(~has_failed[owners])
    stretch, known = seeds, owners[going].repeat(KNOWN_ROWS).reshape(-1, KNOWN_ROWS)
    progress = Progress(*np.zeros((len(Progress._fields), len(going))))._replace(way=ways[going])
    visited, places = [seeds], np.arange(STRETCH)
    for _ in range(_MOST_STRETCHES):
        if not len(going):
            break
        stretch, firsts = stretch[known[:, np.minimum(places, KNOWN_ROWS - 1)].ravel()], STRETCH * np.arange(len(going))
        progress = cycles.continuation.trace(stretch, progress._replace(first_row=firsts.astype(float)))
        lasts, goes_on = progress.last_row.astype(np.intp), progress.end == End.NONE
        visited.append(stretch[((places >= KNOWN_ROWS) & (places <= (lasts - firsts)[:, np.newaxis])).ravel()])
        ends[going[~goes_on]] = progress.end[~goes_on]
        going, known = going[goes_on], np.column_stack([firsts, lasts - 1, lasts])[goes_on]
        progress = pick_all(progress, np.flatnonzero(goes_on))

    # Both ways have gone round a closed curve, and one of them is dropped.
    forward, backward = ends.reshape(2, -1)
    is_spare = np.concatenate([(backward == End.CLOSED) & (forward != End.CLOSED), forward == End.CLOSED])
    ends[is_spare] = End.CLOSED
    points = Points.joined(visited)
    for spare in np.flatnonzero(is_spare):
        points = points[(points.seed != which[owners[spare]]) | (points.position * ways[spare] <= 0)]
    points = points.in_order()
    points.end[points.seed.searchsorted(which, "right") - 1] = forward
    points.end[points.seed.searchsorted(which)] = backward
    return points
