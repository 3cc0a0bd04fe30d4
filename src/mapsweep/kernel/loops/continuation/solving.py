"""Single points of curves. The first entry of a `request` is the row that is to be filled."""

from math import isnan, nan

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Job, Solutions
from mapsweep.kernel.loops.continuation.algebra import assign, fill, normalise
from mapsweep.kernel.loops.continuation.conditions import evaluate
from mapsweep.kernel.loops.continuation.coordinates import (
    begin_at_guess,
    drift,
    fit_cubic,
    offset,
    on_cubic,
    set_units,
    update_sizes,
)
from mapsweep.kernel.loops.continuation.corrector import correct, is_oriented_alike
from mapsweep.kernel.loops.continuation.derivatives import linearise
from mapsweep.kernel.structures import Column

_MOST_DRIFT = 0.05  # of the corrector from the cubic, as a share of the chord
_NOISE = 1e-6  # a drift that is allowed however short the chord is


@subroutine
def with_q_fixed(job: Job, points: Solutions, request: Column) -> None:
    """The typical sizes are not known yet. So they are first found at the guess, with each state as its own unit."""
    work, n, row = job.work, job.size, int(request[0])
    seed, typical = points.seed[row], points.typical[row]
    for i in range(n):
        typical[i] = abs(points.u[row][i]) or points.greatest[row][i]
    set_units(job, seed, points, row)
    assign(typical, 1.0, points.greatest[row], n)
    fill(work.guess, 0.0, n + 2)
    begin_at_guess(job, points, row)
    work.cosine[0] = points.cosine[row]
    if linearise(job, seed):
        evaluate(job, seed)
        update_sizes(job, seed, points, row, points, row)
        begin_at_guess(job, points, row)
        fill(work.normal, 0.0, n + 2)
        work.normal[n + 1] = 1.0
        if correct(job, seed, points, row):
            update_sizes(job, seed, points, row, points, row)
            return
    fill(points.u[row], nan, n + 2)


@subroutine
def between(job: Job, curves: Solutions, found: Solutions, request: Column) -> None:
    """The rest of the request is a row of `curves`, the share of the way to the next row, and any (p, q) to pass.

    The guess is on the cubic. The point is NaN if the corrector fails, or if with no (p, q) it finds another curve.
    """
    work, n, row, base, share = job.work, job.size, int(request[0]), int(request[1]), request[2]
    seed, has_place = curves.seed[base], not isnan(request[3])
    length = fit_cubic(job, curves, base, base + 1)
    for i in range(n + 2):
        work.guess[i], work.normal[i] = on_cubic(work, i, share), work.chord[i]
    if has_place:
        fill(work.normal, 0.0, n)
        for k in range(2):
            work.guess[n + k] = offset(curves, base, n + k, request[3 + k])
    normalise(work.normal, n + 2)
    begin_at_guess(job, curves, base)
    work.cosine[0] = curves.cosine[base] + share * (curves.cosine[base + 1] - curves.cosine[base])
    found.is_held[row] = curves.is_held[base]
    found.position[row] = curves.position[base] + share * (curves.position[base + 1] - curves.position[base])
    if correct(job, seed, found, row):
        update_sizes(job, seed, curves, base, found, row)
        is_near = drift(job, curves, base) <= _MOST_DRIFT * length + _NOISE
        if has_place or (is_near and is_oriented_alike(job, curves, base, found, row)):
            return
    fill(found.u[row], nan, n + 2)
