"""Pseudo-arclength continuation of one bifurcation curve at a time, with SciPy, for the seasonal host-parasitoid map.

The unknowns are (H, P, c, r). MINPACK solves F(x) = x, a determinant's equation and the plane's, with differences for
the Jacobian. The predictor is the secant, and a step is as long as keeps the chords within a pixel of the curve. It is
given a point of each curve and the curve's ends, and finds neither special points nor stability nor criticality.

The equations come in three forms: with NumPy's matrices, written out in Python's floats, and those compiled by Numba.
"""

import math

import numba
import numpy as np
from scipy.optimize import approx_fprime, fsolve

FOLD, FLIP, NEIMARK_SACKER = 0, 1, 2
KINDS = {"fold": FOLD, "branch_point": FOLD, "flip": FLIP, "neimark_sacker": NEIMARK_SACKER}
PIXEL, LONGEST_STEP = 2e-4, 0.03  # as shares of the ranges, as in mapsweep


def turn(point, period):
    """The state after `period` steps, and the trace and determinant of the product of the Jacobians."""
    host, parasitoid, c, r = float(point[0]), float(point[1]), float(point[2]), float(point[3])
    m11, m12, m21, m22 = 1.0, 0.0, 0.0, 1.0
    for t in range(period):
        capacity = 0.7 if t % 2 else 1.3
        growth, escape = math.exp(r * (1 - host / capacity) - parasitoid), math.exp(-parasitoid)
        j11, j12, j21, j22 = growth * (1 - r * host / capacity), -host * growth, c * (1 - escape), c * host * escape
        m11, m12, m21, m22 = j11 * m11 + j12 * m21, j11 * m12 + j12 * m22, j21 * m11 + j22 * m21, j21 * m12 + j22 * m22
        host, parasitoid = host * growth, c * host * (1 - escape)
    return host, parasitoid, m11 + m22, m11 * m22 - m12 * m21


def turn_with_arrays(point, period):
    """The same as it would be written for any number of states."""
    (host, parasitoid, c, r), product = point, np.eye(2)
    for t in range(period):
        capacity = 0.7 if t % 2 else 1.3
        growth, escape = np.exp(r * (1 - host / capacity) - parasitoid), np.exp(-parasitoid)
        jacobian = [[growth * (1 - r * host / capacity), -host * growth], [c * (1 - escape), c * host * escape]]
        host, parasitoid, product = host * growth, c * host * (1 - escape), np.array(jacobian) @ product
    return host, parasitoid, np.trace(product), np.linalg.det(product)


def equations_with(turn):
    def equations(point, guess, normal, kind, period, is_host_alone):
        host, parasitoid, trace, determinant = turn(point, period)
        condition = (1 - trace + determinant, 1 + trace + determinant, determinant - 1)[kind]
        second = point[1] if is_host_alone else parasitoid - point[1]
        return np.array([host - point[0], second, condition, ((point - guess) * normal).sum()])

    return equations


_compiled_turn = numba.njit(turn)
WITH_ARRAYS, WITH_FLOATS = equations_with(turn_with_arrays), equations_with(turn)
COMPILED = numba.njit(equations_with(_compiled_turn))


def _corrected(equations, guess, normal, *curve):
    try:
        point, report, *_ = fsolve(equations, guess, (guess, normal, *curve), xtol=1e-11, full_output=True)
    except OverflowError:
        return np.nan * guess
    return point if np.abs(report["fvec"]).max() < 1e-10 else np.nan * guess


def start(kind, period, c, r, is_host_alone):
    """The point of a curve at this r. Its cycle is the one that attracts just beside (c, r), on either side."""
    for host, parasitoid in np.random.default_rng(0).uniform(0.02, 2, (300, 2)):
        for shift in (1e-4, -1e-4, 1e-6, -1e-6):
            *state, _, _ = _compiled_turn(
                np.array([host, 0 if is_host_alone else parasitoid, c + shift, r]), 500 * period
            )
            point = _corrected(COMPILED, np.array([*state, c, r]), np.eye(4)[3], KINDS[kind], period, is_host_alone)
            if abs(point[2] - c) < 1e-7:
                return point
    raise ValueError(f"no {kind} of period {period} was found at c = {c}, r = {r}")


def curve(equations, first, kind, period, is_host_alone, ends, widths):
    """The points from `first` both ways, until (c, r) comes to one of the two `ends`."""
    unit, given, halves = np.array([3, 3, *widths]), (KINDS[kind], period, is_host_alone), []
    tangent = np.linalg.svd(approx_fprime(first, equations, 1e-8, first, np.zeros(4), *given))[2][-1]
    for way in (-1, 1):
        points, step, heading = [first], 0.01, way * tangent / unit
        while step > 1e-7 and (room := np.linalg.norm((ends - points[-1][2:]) / widths, axis=1).min()) > 2 * PIXEL:
            heading /= np.linalg.norm(heading)
            length = min(step, 0.98 * room / np.linalg.norm(heading[2:]))
            guess = points[-1] + length * heading * unit
            point = _corrected(equations, guess, heading / unit, *given)
            drift = np.abs(point - guess) / unit  # which is eight times the distance from the chord to the curve
            if drift[2:].max() <= 8 * PIXEL and drift.max() <= 0.2 * length:
                heading, step = (point - points[-1]) / unit, min(1.3 * step, LONGEST_STEP)
                points.append(point)
            else:
                step = length / 2
        halves.append(points)
    return np.array([*halves[0][:0:-1], *halves[1]])
