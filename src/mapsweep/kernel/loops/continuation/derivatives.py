"""The map F once round a seed's cycle, and its derivatives, at the point `work.u` and in the units `work.unit`.

One run of the model's loop gives F and a first or second derivative in each lane, so all its lanes take the same steps.

A first integral w . x gives M = dF/dx a multiplier of 1. With a direction d for which w . d = 1, F(u) is replaced by
F(u) - d (w . x - total). That holds the integral at its total, and has the multiplier 0 in place of 1 (Wielandt's
deflation). The total is the seed's, changed by as much as q changes that of the initial state.
"""

from math import inf, isfinite

from mapsweep.expression.operations import VERTICAL
from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Job
from mapsweep.kernel.loops.continuation.algebra import add, assign, dot, fill
from mapsweep.kernel.loops.driver import call_loop

_STEEP = VERTICAL**0.5  # a slope above this is an infinite one
_WEIGHT_CHANGE = 1e-8  # w is a first integral if w M - w is within this share of its terms
_SHARE_OF_ABSENT = 1e-30  # in d: an absent state takes no part, unless all the integral's states are absent


@subroutine
def _run(job: Job, seed: int, steps: float, first: int, pairs: int) -> None:
    """Run the model with a lane for each direction from `first` on.

    With no `pairs`, direction j has a = e_j. Otherwise direction k (n + 2) + j has a = `work.right[k]` and b = e_j.
    """
    model, work, count = job.model, job.work, job.size + 2
    for row in range(model.constant_count):
        fill(model.constants_tile[row], model.constants[seed][row], model.width)
    fill(model.steps, steps, model.width)
    fill(model.start[count], inf, model.width)  # the margin
    for i in range(count):
        modulus = job.invariants.moduli[seed][i] if i < job.size else 0.0
        fill(model.start[i], work.u[i] % modulus if modulus else work.u[i], model.width)
        a, b = model.start[model.rows + i], model.start[2 * model.rows + i]
        for lane in range(model.width):
            pair, j = divmod(first + lane, count)
            along = work.unit[i] if i == j else 0.0
            a[lane], b[lane] = (work.right[pair][i] * work.unit[i], along) if pair < pairs else (along, 0.0)
    call_loop(model.loop, model.arguments)


@subroutine
def first_derivatives(job: Job, seed: int, steps: float) -> None:
    """Fill `work.image` and `work.slopes`, for so many steps."""
    model, work, count = job.model, job.work, job.size + 2
    for first in range(0, count, model.width):
        _run(job, seed, steps, first, 0)
        for row in range(model.rows):
            work.image[row] = model.end[row][0]
            for lane in range(min(model.width, count - first)):
                work.slopes[row][first + lane] = model.end[model.rows + row][lane]


@subroutine
def second_derivatives(job: Job, seed: int, pairs: int) -> None:
    """Fill `work.gradients` with those of left[k] . DF right[k], for so many pairs of fixed vectors."""
    model, work, count, critical = job.model, job.work, job.size + 2, job.invariants.critical[seed]
    for k in range(pairs):
        for i in range(job.size):
            work.right[k][i] *= critical[i]
    for first in range(0, pairs * count, model.width):
        _run(job, seed, job.invariants.span[seed], first, pairs)
        for lane in range(min(model.width, pairs * count - first)):
            k, j = divmod(first + lane, count)
            work.gradients[k][j] = 0.0
            for i in range(job.size):
                if critical[i]:
                    work.gradients[k][j] += work.left[k][i] * model.end[3 * model.rows + i][lane] / work.unit[i]


@subroutine
def linearise(job: Job, seed: int) -> bool:
    """Fill `work.jacobian` and the first n of `work.residual`. False if they have no value, or describe no such cycle.

    An infinite slope by an absent state, as x^0.7 has, is left out.
    """
    work, n, absent = job.work, job.size, job.invariants.absent[seed]
    first_derivatives(job, seed, job.invariants.span[seed])
    for i in range(n):
        change, modulus = work.image[i] - work.u[i], job.invariants.moduli[seed][i]
        if modulus:
            change = (change + modulus / 2) % modulus - modulus / 2
        if absent[i] and change != 0:
            return False
        work.residual[i] = change / work.unit[i]
        for j in range(n + 2):
            is_left_out = j < n and absent[j] and not absent[i] and not abs(work.slopes[i][j]) < _STEEP * work.unit[j]
            work.jacobian[i][j] = 0.0 if is_left_out else work.slopes[i][j] / work.unit[i]
            if not isfinite(work.jacobian[i][j]):
                return False
    are_conserved = True
    for k in range(job.invariants.integral_count):
        are_conserved &= _deflate(job, seed, k)
    return are_conserved


@subroutine
def _deflate(job: Job, seed: int, k: int) -> bool:
    """For the integral k. False if its weights have changed with the parameters, since it is then no integral."""
    work, n, absent = job.work, job.size, job.invariants.absent[seed]
    weights, direction = work.weights[k], work.directions[k]
    for i in range(n):
        weights[i] = job.invariants.integrals[seed][k * n + i] * work.unit[i]
    for earlier in range(k):
        add(weights, -dot(weights, work.directions[earlier], n), work.weights[earlier], n)
    moved = terms = excess = slope = 0.0
    for j in range(n):
        direction[j] = weights[j] * (_SHARE_OF_ABSENT if absent[j] else 1.0)
        initial = job.model.rows - n + j
        excess += weights[j] * (work.u[j] - work.image[initial] - job.invariants.departure[seed][j]) / work.unit[j]
        slope += weights[j] * work.slopes[initial][n + 1] / work.unit[j]
        if not absent[j]:
            image = 0.0
            for i in range(n):
                image += weights[i] * work.jacobian[i][j]
                terms += abs(weights[i] * work.jacobian[i][j])
            moved += abs(image - weights[j])
    length = dot(weights, direction, n)
    if length > 0:  # A seed may have fewer integrals than the others.
        assign(direction, 1 / length, direction, n)
    for i in range(n):
        work.residual[i] -= direction[i] * excess
        add(work.jacobian[i], -direction[i], weights, n)
        work.jacobian[i][n + 1] += direction[i] * slope
    return moved <= _WEIGHT_CHANGE * terms
