"""Newton's method for F(u) = x and g(u) = 0, within the plane through the guess that has the normal `work.normal`.

A branch point has too many equations, and for it this is the Gauss-Newton method. Three things are recorded of a
solution, to tell whether the next one is on the same curve:

- The *orientation* is the sign of the determinant of the Jacobian, bordered by the tangent. It stays the same along a
  regular curve, and is opposite on the next curve (Allgower and Georg 1990, Numerical Continuation Methods).
- The *alignment* is the sign of w . v, for the null vectors of a fold or a flip. Where that changes, so may the sign of
  g and the orientation. It does so at random if a symmetry makes the critical multiplier a double one.
- The *unfolding* of a fold is w (w . dF/d(p, q)), which reverses where the cycle shrinks onto a shorter one. A branch
  point has no orientation, and its unfolding is the gradient of w . J v for the v nearest to w.

The row for the solution says beforehand whether its cycle `is_held`, and if so it has no orientation either.
"""

from math import copysign, cos, inf

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Condition, Job, Solutions
from mapsweep.kernel.loops.continuation.algebra import (
    assign,
    back_substitute,
    dot,
    fill,
    norm,
    triangulate,
)
from mapsweep.kernel.loops.continuation.conditions import equation_count, evaluate, hold
from mapsweep.kernel.loops.continuation.derivatives import linearise
from mapsweep.kernel.structures import Vector

_ITERATIONS = 9
_TOLERANCE = 2e-10  # of the last correction. The error that is left is near its square
_ROUNDING = 2.0**-52  # of F(u), relative
_MOST_BY_ROUNDING = 5e-11  # that it may move p and q. It moves them further near a singular point
_STATE_NOISE = 1e-6  # the correction that may be left in the states alone, as along a cycle in a narrow tongue
_LONGEST_CORRECTION = 0.3
_RESIDUAL = 1e-9  # the most that a solution may leave of an equation that is one too many


@subroutine
def correct(job: Job, seed: int, found: Solutions, row: int) -> bool:
    """From the guess `work.u`. A solution is written to this row, with its tangent on the side of the normal."""
    work, n, last_length = job.work, job.size, inf
    for _ in range(_ITERATIONS):
        if not linearise(job, seed):
            break
        evaluate(job, seed)
        is_on_curve = hold(job) if found.is_held[row] else True
        orientation = _newton_step(job, seed)
        length = norm(work.change, n + 2)
        for i in range(n + 2):
            work.u[i] += work.change[i] * work.unit[i]
        is_noise = last_length / 10 < length <= _STATE_NOISE and _in_parameters(work.change, n) <= _TOLERANCE
        if length <= _TOLERANCE or is_noise:
            if not (is_on_curve and _is_sound(job, seed)):
                break
            _record(job, seed, found, row, orientation)
            return True
        if not length < min(last_length, _LONGEST_CORRECTION):
            break
        last_length = length
    return False


@subroutine
def _in_parameters(change: Vector, n: int) -> float:
    return float(abs(change[n]) + abs(change[n + 1]))


@subroutine
def _is_sound(job: Job, seed: int) -> bool:
    """Whether the last step has solved any equations that are too many, and rounding leaves p and q their digits."""
    work, n = job.work, job.size
    for extra in range(n + 2, n + 1 + equation_count(job, seed)):
        if abs(work.system[extra][n + 2]) > _RESIDUAL:
            return False
    back_substitute(work.system, n + 2, n + 4, work.change)
    return _in_parameters(work.change, n) <= _MOST_BY_ROUNDING


@subroutine
def _newton_step(job: Job, seed: int) -> float:
    """Fill `work.change` and `work.tangent`, and give the orientation. An absent state's equation is that it stays.

    The three right-hand sides are for the correction, for the tangent, and for a typical rounding error.
    """
    work, n, absent, equations = job.work, job.size, job.invariants.absent[seed], equation_count(job, seed)
    system, count = work.system, n + 2
    assign(system[0], 1.0, work.normal, count)
    system[0][count], system[0][count + 1], system[0][count + 2] = 0.0, 1.0, 0.0
    for i in range(n + equations):
        equation = system[1 + i]
        assign(equation, 1.0, work.jacobian[i] if i < n else work.gradients[i - n], count)
        equation[count], equation[count + 1], equation[count + 2] = -work.residual[i], 0.0, 0.0
        if i < n and absent[i]:
            fill(equation, 0.0, count + 2)
        for j in range(n):
            if absent[j]:
                equation[j] = 0.0
        if i < n:
            equation[i] -= 1.0
            equation[count + 2] = _ROUNDING * cos(2.4 * i) * work.u[i] / work.unit[i]  # The cosines have no pattern.
    orientation = triangulate(system, 1 + n + equations, count, count + 3)
    back_substitute(system, count, count, work.change)
    back_substitute(system, count, count + 1, work.tangent)
    for i in range(n):
        if absent[i]:
            work.change[i] = work.tangent[i] = 0.0
    return orientation if equations == 1 else 0.0


@subroutine
def _record(job: Job, seed: int, found: Solutions, row: int, orientation: float) -> None:
    work, n, condition = job.work, job.size, job.invariants.condition[seed]
    found.seed[row], found.cosine[row], found.margin[row] = seed, work.cosine[0], work.image[n + 2]
    length, left, unfolding = norm(work.tangent, n + 2), work.left[0], found.unfolding[row]
    for i in range(n + 2):
        found.u[row][i], found.tangent[row][i] = work.u[i], work.tangent[i] * work.unit[i] / length
    for i in range(n):
        for j in range(n):
            found.matrix[row][i * n + j] = work.jacobian[i][j] * work.unit[i] / work.unit[j]

    found.orientation[row], found.alignment[row] = 0.0 if found.is_held[row] else orientation, 1.0
    if condition in (Condition.FOLD, Condition.INVASION, Condition.FLIP):
        found.alignment[row] = copysign(1.0, dot(left, work.right[0], n))
    fill(unfolding, 0.0, 2 * (n + 2))
    if condition == Condition.FOLD:
        for parameter in range(2):
            for k in range(n):
                for i in range(n):
                    unfolding[2 * i + parameter] += left[i] * left[k] * work.block[k][n + parameter]
    elif condition == Condition.BRANCHING:
        for k in range(3):
            for j in range(n + 2):
                unfolding[j] += dot(left, work.right[k], n) * work.gradients[k][j]


@subroutine
def is_oriented_alike(job: Job, known: Solutions, base: int, found: Solutions, row: int) -> bool:
    """False if the curve between the two points has met another one, or if they are on neighbouring curves."""
    if known.orientation[base] != found.orientation[row] and known.alignment[base] == found.alignment[row]:
        return False
    return dot(known.unfolding[base], found.unfolding[row], 2 * (job.size + 2)) >= 0
