"""Pseudo-arclength continuation in phi of one three-stage Ricker equilibrium at a time, with SciPy.

MINPACK corrects with the exact Jacobian, LAPACK gives the multipliers, and Brent's method finds the limit. The equations are
compiled. Steps adapt within the same bounds as mapsweep's: a quarter of the point's size, and a fortieth of the range.
"""

import numba
import numpy as np
from scipy.linalg.lapack import dgeev, dgesv
from scipy.optimize import brentq, fsolve

_LAST = np.array([0.0, 0.0, 0.0, 1.0])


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


def _limit(point, rates, side, bound, width):
    identity, peak = np.eye(3), np.abs(point)
    tangent = side * dgesv(_jacobian(point, point, _LAST, *rates), _LAST)[2]

    def trial(length):
        guess = point + length * tangent
        found = fsolve(_gap, guess, (guess, normal, *rates), _jacobian, xtol=1e-10, full_output=True)[0]
        matrix = _jacobian(found, guess, normal, *rates)
        real, imaginary, *_ = dgeev(matrix[:3, :3] + identity, compute_vl=False, compute_vr=False)
        return np.hypot(real, imaginary).max() - 1, found, matrix, np.abs((found - guess) / unit).max()

    step = 0.05
    while step > 1e-9:
        unit = np.maximum(np.abs(point), 0.3 * peak)
        unit[3] = max(point[3], width / 100)
        tangent = tangent / np.linalg.norm(tangent / unit)
        normal, step = tangent / unit**2, min(step, 0.25, width / 40 / abs(tangent[3]))
        excess, found, matrix, drift = trial(step)
        if not drift <= 0.15 * step:
            step /= 2
        elif excess >= 0:
            limit = trial(brentq(lambda length: trial(length)[0], 0, step, xtol=1e-11))[1][3]
            return limit if side * (bound - limit) > 0 else bound
        elif side * (bound - found[3]) <= 0:
            return bound
        else:
            point, tangent, step = found, dgesv(matrix, _LAST)[2], 2 * step
            peak = np.maximum(peak, np.abs(point))
    return np.nan


def stable_limits(sets, equilibria, low, high):
    """As (set, side). `sets` is (parameter, set), with phi first, and `equilibria` is (set, state)."""
    return np.array(
        [
            [_limit(np.array([*state, phi]), rates, side, bound, high - low) for side, bound in ((-1, low), (1, high))]
            for (phi, *rates), state in zip(sets.T.tolist(), equilibria.tolist(), strict=True)
        ]
    )
