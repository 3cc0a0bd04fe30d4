"""Pseudo-arclength continuation one way along a curve, in steps so short that straight lines are right to a pixel.

The predictor extends the cubic through the last two points, since in a narrow tongue Newton's method needs a very good
guess. It stops at a *line*: an edge of the ranges, or the line across the curve through the seed, to see if the curve
has closed. A step is accepted if the corrector moves little, the tangent turns little, and the orientation stays the
same. Otherwise it is shortened, and a curve on which not even the shortest step can be taken ends. A fold is
first tried with its cycle held, as `conditions` explains.

Lengths are in the units of the last point, `here`.
"""

from math import inf, sqrt

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import KNOWN_ROWS, SAME_PLACE, STRETCH, Condition, End, Job, Solutions
from mapsweep.kernel.loops.continuation.algebra import add, assign, dot, fill, norm, normalise
from mapsweep.kernel.loops.continuation.coordinates import (
    begin_at_guess,
    drift,
    fit_cubic,
    offset,
    on_cubic,
    update_sizes,
)
from mapsweep.kernel.loops.continuation.corrector import correct, is_oriented_alike
from mapsweep.kernel.structures import Column, Vector

_PIXEL = 2e-4  # the most that the curve may stray from a straight line in the plane of p and q
_FIRST_STEP, _SHORTEST_STEP = 0.01, 1e-6
_LONGEST_STEP = 0.03  # so that test functions are sampled along straight curves too
_MOST_LENGTHENING, _SHORTENING = 2.5, 3
_MOST_TURN = 0.3  # of the tangent in one step, in radians
_MOST_DRIFT = 0.1  # of the corrector, as a share of the step
_AIM = 0.85  # the next step's share of the length at which it would just stray or turn too much
_STRETCH_TO_LINE = 1.1  # a step may be lengthened so to land on a line. At 1 / _AIM, a rejected one could be repeated
_ON_LINE = 1e-10  # the distance within which a point is on a line
_NO_LINE, _SEED_LINE = -1, 4  # The edges are 0 to 3.
_NEAR_EDGE = 10 * _SHORTEST_STEP  # a curve that stalls this near has reached it: the equations are often singular there
_NEAR_BRANCH_POINT = 1e-3  # a step this short that changes the orientation has crossed one
_HUGE = 1e3  # times its size at the seed: a state that grows so, while p and q as good as stand still, has no bound


@subroutine
def trace(job: Job, points: Solutions, progress: Column) -> None:
    """`Continuation.trace` describes the rows, and `progress` has the fields of `Progress`."""
    work, count, start, way = job.work, job.size + 2, int(progress[0]), progress[1]
    seed, here, end = points.seed[start], start + KNOWN_ROWS - 1, End.NONE
    longest, has_met_branch, may_lengthen = progress[2] or _FIRST_STEP, progress[3] > 0, True
    while end == End.NONE and here + 1 < start + STRETCH:
        for i in range(count):
            work.heading[i] = way * points.tangent[here][i] / points.unit[here][i]
        normalise(work.heading, count)
        step, line = _next_stop(job, points, start, here, way, longest)
        is_to_edge = line != _NO_LINE and line != _SEED_LINE
        if is_to_edge and step <= _ON_LINE:
            end = End.RANGE
            break
        _predict(job, points, here, step)
        assign(work.normal, way, work.normal, count)
        work.cosine[0], points.position[here + 1] = points.cosine[here], points.position[here] + way * step
        points.is_held[here + 1] = points.is_held[here]

        excess = inf
        if correct(job, seed, points, here + 1) and not _has_passed_a_line(job, points, start, here, way, longest):
            excess = _excess(job, points, here, step)
        if excess <= 1 and is_oriented_alike(job, points, here, points, here + 1):
            update_sizes(job, seed, points, here, points, here + 1)
            here += 1
            end = _ending(job, points, start, here, line)
            longest = min(longest * min(_AIM / excess, _MOST_LENGTHENING if may_lengthen else 1.0), _LONGEST_STEP)
            has_met_branch, may_lengthen = has_met_branch and step < _NEAR_BRANCH_POINT, True
        else:
            has_met_branch = has_met_branch or (excess <= 1 and step < _NEAR_BRANCH_POINT)
            longest, may_lengthen = step * _AIM / excess if 1 < excess < 2 else step / _SHORTENING, False
            if is_to_edge and step <= _NEAR_EDGE:
                end = End.RANGE
        if end == End.NONE and not longest >= _SHORTEST_STEP:
            if has_met_branch:
                end = End.BRANCH_POINT
            elif here + 1 == start + STRETCH:
                longest = _SHORTEST_STEP  # There is no row for more until the next call.
            elif _begin_holding(job, points, here, way):
                here, longest = here + 1, _FIRST_STEP
            else:
                end = End.FAILED
    progress[2], progress[3], progress[4], progress[5] = longest, has_met_branch, here, end.value


@subroutine
def _begin_holding(job: Job, points: Solutions, here: int, way: float) -> bool:
    """On a fold that cannot be continued, solve for the last point again with its cycle held, for a new tangent."""
    work, n, seed = job.work, job.size, points.seed[here]
    if job.invariants.condition[seed] != Condition.FOLD or points.is_held[here]:
        return False
    fill(work.guess, 0.0, n + 2)
    begin_at_guess(job, points, here)
    assign(work.normal, way, work.heading, n + 2)
    fill(work.normal, 0.0, n)
    points.is_held[here + 1], points.position[here + 1] = 1.0, points.position[here] + way * _ON_LINE
    if not correct(job, seed, points, here + 1):
        return False
    update_sizes(job, seed, points, here, points, here + 1)
    return True


@subroutine
def _line(job: Job, points: Solutions, start: int, here: int, way: float, line: int) -> tuple[float, float, float]:
    """The two parts of the line's unit normal, and how far the line lies from `here` along that normal."""
    n, unit = job.size, points.unit[here]
    if line != _SEED_LINE:
        k, outwards = line % 2, 1.0 if line < 2 else -1.0
        room = outwards * offset(points, here, n + k, job.ranges.high[k] if line < 2 else job.ranges.low[k])
        return (outwards, 0.0, room) if k == 0 else (0.0, outwards, room)
    # The line is at right angles to the seed's tangent in the seed's units.
    tangent, seed_unit, place = points.tangent[start], points.unit[start], points.u[start]
    a = way * (tangent[n] / seed_unit[n]) * (unit[n] / seed_unit[n])
    b = way * (tangent[n + 1] / seed_unit[n + 1]) * (unit[n + 1] / seed_unit[n + 1])
    length = sqrt(a * a + b * b)
    room = a * offset(points, here, n, place[n]) + b * offset(points, here, n + 1, place[n + 1])
    return a / length, b / length, room / length


@subroutine
def _lines_in_reach(job: Job, points: Solutions, start: int, here: int, way: float, longest: float) -> int:
    """The edges, and the seed's line too if the curve is coming back to its seed."""
    is_near = _distance_in_plane(job, points, here, start) < 3 * longest
    return _SEED_LINE + 1 if is_near and _line(job, points, start, here, way, _SEED_LINE)[2] > _ON_LINE else _SEED_LINE


@subroutine
def _next_stop(job: Job, points: Solutions, start: int, here: int, way: float, longest: float) -> tuple[float, int]:
    """The step's length and the line that it lands on. This sets `work.normal` to that line's, or to the heading."""
    work, n, step, nearest = job.work, job.size, _STRETCH_TO_LINE * longest, _NO_LINE
    assign(work.normal, 1.0, work.heading, n + 2)
    for line in range(_lines_in_reach(job, points, start, here, way, longest)):
        a, b, room = _line(job, points, start, here, way, line)
        pace = a * work.heading[n] + b * work.heading[n + 1]
        if step * pace > room + _ON_LINE:
            step, nearest = max(room, 0.0) / pace, line
            fill(work.normal, 0.0, n)
            work.normal[n], work.normal[n + 1] = a, b
    return longest if nearest == _NO_LINE else step, nearest


@subroutine
def _has_passed_a_line(job: Job, points: Solutions, start: int, here: int, way: float, longest: float) -> bool:
    n, new = job.size, points.u[here + 1]
    for line in range(_lines_in_reach(job, points, start, here, way, longest)):
        a, b, room = _line(job, points, start, here, way, line)
        if a * offset(points, here, n, new[n]) + b * offset(points, here, n + 1, new[n + 1]) > room + _ON_LINE:
            return True
    return False


@subroutine
def _predict(job: Job, points: Solutions, here: int, step: float) -> None:
    """The guess is in the plane with the normal `work.normal`, through the point that is a step along the heading."""
    work, count = job.work, job.size + 2
    ratio, bend = step / fit_cubic(job, points, here, here - 1), work.change
    assign(work.guess, step, work.heading, count)
    for i in range(count):
        bend[i] = on_cubic(work, i, -ratio) - work.guess[i]
    add(bend, -dot(bend, work.normal, count) / dot(work.heading, work.normal, count), work.heading, count)
    if ratio < 2 * _MOST_LENGTHENING and norm(bend, count) < _MOST_TURN * step:
        add(work.guess, 1.0, bend, count)
    begin_at_guess(job, points, here)


@subroutine
def _excess(job: Job, points: Solutions, here: int, step: float) -> float:
    """The factor by which the step to the next row is too long. It is infinite if the corrector has moved too far.

    The turn grows in proportion to the step, and the stray as its square. The cubic strays from its chord by at most a
    quarter of the greater bend.
    """
    work, count = job.work, job.size + 2
    if not drift(job, points, here) <= _MOST_DRIFT * step + _ON_LINE:
        return inf
    length = fit_cubic(job, points, here, here + 1)
    stray = max(_in_plane(job, work.start_bend), _in_plane(job, work.end_bend)) / 4
    add(work.end_bend, -1.0, work.start_bend, count)
    return max(norm(work.end_bend, count) / length / _MOST_TURN, sqrt(stray / _PIXEL))


@subroutine
def _ending(job: Job, points: Solutions, start: int, new: int, line: int) -> End:
    """At a point that was just accepted. One that is beyond a border or a resonance is cut off later."""
    n, u = job.size, points.u[new]
    for k in range(2):
        for edge in (job.ranges.low[k], job.ranges.high[k]):
            if abs(offset(points, new, n + k, edge)) <= _ON_LINE:
                u[n + k] = edge
    if points.margin[new] < 0:
        return End.BORDER
    if abs(points.cosine[new]) > 1:
        return End.RESONANCE
    if line == _SEED_LINE:
        return End.CLOSED if _distance_in_plane(job, points, new, start) <= SAME_PLACE else End.NONE
    if line != _NO_LINE:
        return End.RANGE
    if _in_plane(job, job.work.heading) < 1 / _HUGE:
        for i in range(n):
            if abs(u[i]) > _HUGE * max(points.greatest[start][i], points.unit[start][i]):
                return End.UNBOUNDED
    return End.NONE


@subroutine
def _in_plane(job: Job, vector: Vector) -> float:
    """The length of the part for p and q."""
    return sqrt(vector[job.size] * vector[job.size] + vector[job.size + 1] * vector[job.size + 1])


@subroutine
def _distance_in_plane(job: Job, points: Solutions, base: int, other: int) -> float:
    for i in range(job.size, job.size + 2):
        job.work.change[i] = offset(points, base, i, points.u[other][i])
    return _in_plane(job, job.work.change)
