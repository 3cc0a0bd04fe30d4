"""Join points along a parameter into branches, so that no line crosses a jump."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from mapsweep.expression.evaluate import Floats

_SMALL = 0.03  # of the range: a change that is never a jump
_STEEPER = 4  # times the changes beside it. Just past a square-root onset the ratio is 3.1
_LONGEST_GAP = 3  # values of the parameter at which a branch may have been missed
_FEWEST_FOR_JUMPS = 8  # points
# Of the range. Greater distances cost little more than this, or a distant new point would take over a nearby line.
_FAR = 0.1
_APART = 2 * _FAR**2  # the cost of two points that may not be joined


class Points(NamedTuple):
    """The points of a diagram, of which one value of the parameter may have several."""

    columns: NDArray[np.intp]  # the index of each point's value on the parameter's grid
    marks: Floats  # coordinates that vary continuously along a branch, such as the means, as (point, coordinate)
    kinds: Sequence[Hashable]  # a branch has one kind


def jumps(values: Floats, extent: Floats | float) -> NDArray[np.bool_]:
    """Whether each change between rows is far larger than the three on either side that have the same sign."""
    changes = np.diff(values.reshape(len(values), -1), axis=0)
    padded = np.pad(changes, ((3, 3), (0, 0)), constant_values=np.nan)
    usual = np.zeros_like(changes)
    for first in (0, 4):
        beside = np.sort([padded[first + at :][: len(changes)] * np.sign(changes) for at in range(3)], axis=0)
        middle = np.maximum(np.isfinite(beside).sum(axis=0) - 1, 0) // 2
        usual = np.fmax(usual, np.take_along_axis(beside, middle[np.newaxis], axis=0)[0])
    return np.any(np.abs(changes) > np.maximum(_STEEPER * usual, _SMALL * extent), axis=1)


def extent_of(values: Floats) -> Floats:
    """The range of each column, or a share of its size if it hardly varies."""
    finite = np.where(np.isfinite(values), values, np.nan)
    low, high = np.fmin.reduce(finite, initial=np.inf), np.fmax.reduce(finite, initial=-np.inf)
    return np.fmax(np.fmax(high - low, 1e-6 * np.abs(high)), 1e-300)


def broken(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
    """With NaN between the two sides of each jump."""
    if len(ys) < _FEWEST_FOR_JUMPS:
        return xs, ys
    cuts = np.flatnonzero(jumps(ys, extent_of(ys))) + 1
    return np.insert(xs.astype(float), cuts, np.nan), np.insert(ys, cuts, np.nan)


def branches(points: Points) -> Iterator[NDArray[np.intp]]:
    """The indices of each branch's points, which are cut at jumps.

    Points go on from ends of their own kind, with the least sum of squared distances. So lines that run close
    together, as two folds do near a cusp, keep their order.
    """
    marks, chains = points.marks / extent_of(points.marks), []
    order, ends = np.argsort(points.columns, kind="stable"), list[list[int]]()
    for own in np.split(order, np.flatnonzero(np.diff(points.columns[order])) + 1) if len(order) else ():
        column, free = points.columns[own[0]], set(own.tolist())
        ends = [chain for chain in ends if column - points.columns[chain[-1]] <= _LONGEST_GAP + 1]
        costs = np.full((len(ends), len(own)), _APART)
        for row, chain in zip(costs, ends, strict=True):
            distances = np.nan_to_num(np.abs(marks[own] - marks[chain[-1]])).max(axis=1)
            may_join = np.array([points.kinds[point] == points.kinds[chain[-1]] for point in own.tolist()])
            may_join &= (column == points.columns[chain[-1]] + 1) | (distances < _SMALL)
            row[may_join] = np.minimum(distances[may_join], _FAR) ** 2 + (_FAR**2 * distances[may_join]) ** 2
        for number, place in zip(*linear_sum_assignment(costs), strict=True):
            if costs[number, place] < _APART:
                ends[number].append(int(own[place]))
                free.remove(own[place])
        chains += (begun := [[point] for point in sorted(free)])
        ends += begun
    for chain in chains:
        cuts = np.flatnonzero(jumps(marks[chain], 1.0)) + 1 if len(chain) > 1 else ()
        yield from (np.array(chain[first:last]) for first, last in pairwise([0, *cuts, len(chain)]))


def draw_line(frame: Axes, xs: Floats, ys: Floats, *, is_marked: bool = False, **style: Any) -> Line2D:
    """A point that has no neighbour gets a dot, and with `is_marked` so do all."""
    known = np.pad(np.isfinite(xs) & np.isfinite(ys), 1)
    marked = known[1:-1] if is_marked else known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {
        "marker": "o",
        "markersize": 2 * style.get("linewidth", 1.3),
        "markeredgewidth": 0,
        "markevery": marked.tolist(),
    }
    return frame.plot(xs, ys, **dots | style)[0]
