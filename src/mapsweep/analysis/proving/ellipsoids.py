"""Choose the ellipsoids that are tried as a trap. Nothing here is trusted: `traps` checks every choice.

Let A be the Jacobian at the attractor, divided by a rate between its multiplier and 1, with each state in units of its
size. For any positive definite Q, the matrix P = sum of (A^k)' Q A^k solves Lyapunov's equation P - A'PA = Q, so A
contracts the norm with T'T = P. With Q = I the ball would be thin along a slow direction, from which orbits arrive.
So Q is the inverse of the sum of A^k (A^k)', which is small in just those directions.
"""

import math

from mapsweep.analysis.proving import traps
from mapsweep.analysis.proving.affine import STEPS, Machine
from mapsweep.analysis.proving.jit import compiled, entry_point
from mapsweep.analysis.proving.traps import Trap
from mapsweep.expression.evaluate import Floats

_HALVINGS = 40  # of an ellipsoid's radius
_DOUBLINGS = 32  # of the number of terms in a series


@compiled
def _product(left: Floats, right: Floats, result: Floats) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0.0
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            result[i, j] = total


@compiled
def _sum_series(power: Floats, total: Floats, spare: Floats, term: Floats) -> None:
    """Replace Q, in `total`, by the sum of (A^k)' Q A^k. A, in `power`, is overwritten."""
    for _ in range(_DOUBLINGS):
        _product(total, power, spare)
        _product(power.T, spare, term)
        _product(power, power, spare)
        largest = 0.0
        for i in range(len(total)):
            for j in range(len(total)):
                total[i, j], power[i, j] = total[i, j] + term[i, j], spare[i, j]
                largest = max(largest, abs(power[i, j]))
        if largest < 1e-30:
            break


@compiled
def _invert(matrix: Floats) -> None:
    """In place, by Gauss-Jordan elimination. A positive definite matrix needs no pivoting."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@compiled
def _fit_ellipsoid(trap: Trap, sizes: Floats, rate: float) -> None:
    """Set T from the Jacobian, which is the first of the trap's matrices."""
    n, work, shape = len(sizes), trap.matrices, trap.shape
    power, transposed = work[0, :, :, 0], work[1, :, :, 0]
    total, spare, term = work[2, :, :, 0], work[3, :, :, 0], work[4, :, :, 0]
    for i in range(n):
        for j in range(n):
            power[i, j] = transposed[j, i] = power[i, j] * sizes[j] / sizes[i] / rate
            total[i, j] = 1.0 if i == j else 0.0
    _sum_series(transposed, total, spare, term)
    _invert(total)
    _sum_series(power, total, spare, term)
    for i in range(n):  # Cholesky's factorisation
        for j in range(i, n):
            entry = total[i, j] / (sizes[i] * sizes[j])
            for k in range(i):
                entry -= shape[k, i] * shape[k, j]
            shape[i, j] = math.sqrt(entry) if i == j else entry / shape[i, i]


@entry_point
def find_trap(trap: Trap, machine: Machine, constants: Floats, steps: int, sizes: Floats, rho: float, end: int) -> None:
    """Try ever smaller ellipsoids round `trap.centre`, whose multiplier is `rho`, until the step count is `end`."""
    for i in range(machine.states):
        trap.box[i, 0] = trap.box[i, 1] = trap.centre[i]
    if machine.counts[STEPS] + steps > end or not traps.follow(machine, constants, steps, trap.box, trap.matrices):
        return
    _fit_ellipsoid(trap, sizes, (1 + rho) / 2)
    for halvings in range(_HALVINGS):
        if machine.counts[STEPS] + 3 * steps > end:
            break
        if traps.is_trap(trap, machine, constants, steps, 2 * 0.5**halvings, 1 - (1 - rho) / 16):
            break
