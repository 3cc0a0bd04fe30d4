"""How distances from a known point, the *base*, are measured, and Hermite's cubic from there to another point.

Each coordinate has a *unit* at the base. A parameter's unit is the change that would cross its range at the present
pace, on a linear or a logarithmic axis: whichever is less. An angle's unit is its circle. Any other state x is measured
by asinh(x / knee) / e_folds, which is linear near zero, and logarithmic beyond the *knee*:

    knee = 0.3 typical sqrt(typical / greatest),        e_folds = 3 + 2 log(greatest / typical).

The *typical* size is the state's greatest so far, but at most the change in it that would move the critical multiplier
by 1, and at least its present size. So it falls with the state in a trough, as between two epidemics. There the cycle
depends on log x, and one step may change x by a large factor.
"""

from math import asinh, cosh, inf, log, sinh, sqrt

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Condition, Job, Solutions, Work
from mapsweep.kernel.loops.continuation.algebra import norm
from mapsweep.kernel.loops.continuation.conditions import equation_count

_KNEE, _E_FOLDS, _E_FOLDS_BY_DEPTH = 0.3, 3, 2
_TINY = 1e-300


@subroutine
def _stretch(x: float, knee: float) -> float:
    """dx / d asinh(x / knee)."""
    return knee * sqrt(1 + (x / knee) * (x / knee))


@subroutine
def update_sizes(job: Job, seed: int, known: Solutions, base: int, found: Solutions, row: int) -> None:
    """Give the new point its states' sizes, from those of the base and from `work.gradients`, and then its units."""
    is_of_multiplier = job.invariants.condition[seed] != Condition.BORDER and not found.is_held[row]
    for i in range(job.size):
        size, typical = abs(found.u[row][i]), known.typical[base][i]
        if is_of_multiplier and not job.invariants.absent[seed][i]:
            for k in range(equation_count(job, seed)):
                if abs(job.work.gradients[k][i]) * typical > job.work.unit[i]:
                    typical = job.work.unit[i] / abs(job.work.gradients[k][i])
        found.greatest[row][i], found.typical[row][i] = max(size, known.greatest[base][i]), max(size, typical)
    set_units(job, seed, found, row)


@subroutine
def set_units(job: Job, seed: int, points: Solutions, row: int) -> None:
    """From the point's sizes. A coordinate that is measured linearly has an infinite knee."""
    u, unit, knee, n, ranges = points.u[row], points.unit[row], points.knee[row], job.size, job.ranges
    for i in range(n):
        modulus, greatest, typical = job.invariants.moduli[seed][i], points.greatest[row][i], points.typical[row][i]
        if modulus or not typical:
            unit[i], knee[i] = abs(modulus) if modulus else 1.0, inf
        else:
            knee[i] = max(_KNEE * typical * sqrt(typical / greatest), _TINY)
            unit[i] = (_E_FOLDS + _E_FOLDS_BY_DEPTH * log(greatest / typical)) * _stretch(u[i], knee[i])
    for k in range(2):
        on_log_axis = ranges.e_folds[k] * max(abs(u[n + k]), ranges.least[k])
        unit[n + k], knee[n + k] = min(ranges.high[k] - ranges.low[k], on_log_axis), inf


@subroutine
def unit_at(points: Solutions, base: int, i: int, value: float) -> float:
    """The change in coordinate i, from this value, that is at the pace of one unit."""
    origin, unit, knee = points.u[base][i], points.unit[base][i], points.knee[base][i]
    return float(unit if knee == inf else unit * (_stretch(value, knee) / _stretch(origin, knee)))


@subroutine
def offset(points: Solutions, base: int, i: int, value: float) -> float:
    """How many units this value of coordinate i is from the base."""
    origin, unit, knee = points.u[base][i], points.unit[base][i], points.knee[base][i]
    if knee == inf:
        return float((value - origin) / unit)
    return (asinh(value / knee) - asinh(origin / knee)) * float(_stretch(origin, knee) / unit)


@subroutine
def begin_at_guess(job: Job, points: Solutions, base: int) -> None:
    """Set `work.u` and `work.unit` for the point whose offsets are `work.guess`."""
    work = job.work
    for i in range(job.size + 2):
        origin, knee, change = points.u[base][i], points.knee[base][i], work.guess[i] * points.unit[base][i]
        if knee == inf:
            work.u[i] = origin + change
        else:
            stretch = _stretch(origin, knee)
            work.u[i] = origin * cosh(change / stretch) + stretch * sinh(change / stretch)
        work.unit[i] = unit_at(points, base, i, work.u[i])


@subroutine
def drift(job: Job, points: Solutions, base: int) -> float:
    """How far Newton's method has moved from the guess."""
    for i in range(job.size + 2):
        job.work.change[i] = offset(points, base, i, job.work.u[i]) - job.work.guess[i]
    return norm(job.work.change, job.size + 2)


@subroutine
def fit_cubic(job: Job, points: Solutions, base: int, other: int) -> float:
    """Fill `work.chord`, and give its length. The *bend* at each end is the tangent of that length, less the chord."""
    work, count = job.work, job.size + 2
    for i in range(count):
        work.chord[i] = offset(points, base, i, points.u[other][i])
        work.start_bend[i] = points.tangent[base][i] / points.unit[base][i]
        work.end_bend[i] = points.tangent[other][i] / unit_at(points, base, i, points.u[other][i])
    length = norm(work.chord, count)
    signed = length if points.position[other] > points.position[base] else -length
    for bend in (work.start_bend, work.end_bend):
        factor = signed / norm(bend, count)
        for i in range(count):
            bend[i] = factor * bend[i] - work.chord[i]
    return length


@subroutine
def on_cubic(work: Work, i: int, share: float) -> float:
    """The offset of coordinate i, at this share of the way from the base to the other point."""
    return float(share * (work.chord[i] + (1 - share) * ((1 - share) * work.start_bend[i] - share * work.end_bend[i])))
