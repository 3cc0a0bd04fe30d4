"""Pseudo-arclength continuation in phi of one three-stage Ricker equilibrium at a time, with SciPy.

MINPACK corrects with the exact Jacobian, LAPACK gives the multipliers, and the secant method finds the limit. The
equations are compiled. As in mapsweep, a step is at most a quarter of the point's size and a fortieth of the range.
"""

import numba
import numpy as np
from scipy.linalg.lapack import dgeev, dgesv
from scipy.optimize import fsolve

_IDENTITY, _LAST = np.eye(3), np.eye(4)[3]


@numba.njit
def _gap(point, guess, normal, gamma, sigma, c1, c2):
    x, y, z, phi = point
    births = phi * z * np.exp(-(c1 * x + c2 * y + z))
    return np.array([births - x, gamma * x - y, gamma * y + sigma * z - z, ((point - guess) * normal).sum()])


@numba.njit
def _jacobian(point, guess, normal, gamma, sigma, c1, c2):
    x, y, z, phi = point
    g = np.exp(-(c1 * x + c2 * y + z))
    births = (-phi * z * g * c1 - 1, -phi * z * g * c2, phi * g * (1 - z), z * g)
    plane = (normal[0], normal[1], normal[2], normal[3])
    return np.array((births, (gamma, -1.0, 0.0, 0.0), (0.0, gamma, sigma - 1, 0.0), plane))


def _excess(matrix):
    real, imaginary, *_ = dgeev(matrix[:3, :3] + _IDENTITY, compute_vl=False, compute_vr=False)
    return np.hypot(real, imaginary).max() - 1


def _limit(point, rates, side, bound, width):
    matrix, peak = _jacobian(point, point, _LAST, *rates), np.abs(point)
    tangent, before, step = side * dgesv(matrix, _LAST)[2], _excess(matrix), 0.05
    while step > 1e-12:
        unit = np.maximum(np.abs(point), 0.3 * peak)
        unit[3] = max(point[3], width / 100)
        tangent = tangent / np.linalg.norm(tangent / unit)
        normal, step = tangent / unit**2, min(step, 0.25, width / 40 / abs(tangent[3]))
        guess = point + step * tangent
        found = fsolve(_gap, guess, (guess, normal, *rates), _jacobian, xtol=1e-10, full_output=True)[0]
        if not np.abs((found - guess) / unit).max() <= 0.15 * step:
            step /= 2
            continue
        matrix = _jacobian(found, guess, normal, *rates)
        excess = _excess(matrix)
        share = before / (before - excess) if excess > before else np.inf  # of the step, to the limit
        if share * step < 1e-4:
            limit = point[3] + share * (found[3] - point[3])
            return limit if side * (bound - limit) > 0 else bound
        # It aims short, since from afar Newton's method may fall onto a branch that crosses at the limit.
        if excess >= 0:
            step *= 0.95 * share
        elif side * (bound - found[3]) <= 0:
            return bound
        else:
            point, tangent, before = found, dgesv(matrix, _LAST)[2], excess
            step, peak = step * min(2, 0.95 * (share - 1)), np.maximum(peak, np.abs(point))
    return np.nan


def stable_limits(sets, equilibria, low, high):
    """As (set, side). `sets` is (parameter, set), with phi first, and `equilibria` is (set, state)."""
    return np.array(
        [
            [_limit(np.array([*state, phi]), rates, side, bound, high - low) for side, bound in ((-1, low), (1, high))]
            for (phi, *rates), state in zip(sets.T.tolist(), equilibria.tolist(), strict=True)
        ]
    )
