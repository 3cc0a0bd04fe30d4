"""One small matrix for each set, stored column after column as (entry, set)."""

from math import isqrt, log

import numpy as np

from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.launch import Loop, scratch, source, target
from mapsweep.kernel.target import lane_count


def scale_of(exponent: Floats) -> Floats:
    """2^exponent, bounded so that a product with it stays finite."""
    return np.ldexp(1.0, np.clip(exponent, -1000, 500).astype(np.intp))


def stacked(matrix: Floats) -> Floats:
    """A view as (set, row, column), for NumPy's linear algebra."""
    size = isqrt(len(matrix))
    return matrix.reshape(size, size, -1).T


def log_radius(matrix: Floats, exponent: Floats) -> Floats:
    """The log of the spectral radius of matrix * 2^exponent."""
    size, count = isqrt(len(matrix)), matrix.shape[1]
    with np.errstate(all="ignore"):
        if size == 1:
            result = np.log(np.abs(matrix[0]))
        elif size == 2:
            result = _log_radius_of_two(matrix)
        elif size == 3:
            result = np.empty(count)
            Loop("algebra.log_radius_of_three", lane_count(size * size), size).run(
                count, 200, source(matrix), target(result)
            )
            delicate = np.flatnonzero(np.isnan(result))
            result[delicate] = _log_radius_by_squaring(matrix.take(delicate, axis=1))
        else:
            result = _log_radius_by_squaring(matrix)
        return np.where(result < np.inf, result + exponent * log(2), np.nan)


def _log_radius_by_squaring(matrix: Floats) -> Floats:
    size, result = isqrt(len(matrix)), np.full(matrix.shape[1], np.nan)
    finite = np.flatnonzero(np.isfinite(matrix).all(axis=0))
    found = np.empty(len(finite))
    loop = Loop("algebra.log_radius", lane_count(size * size), size)
    loop.run(len(finite), 50 * size**3, source(matrix, finite), target(found), scratch(size * size))
    result[finite] = found
    return result


def _log_radius_of_two(matrix: Floats) -> Floats:
    _, exponent = np.frexp(np.abs(matrix).max(axis=0))
    a, c, b, d = np.ldexp(matrix, -exponent)
    middle, discriminant = np.abs(a + d) / 2, (a - d) * (a - d) / 4 + b * c
    radius = np.where(discriminant < 0, np.sqrt(middle * middle - discriminant), middle + np.sqrt(discriminant))
    return np.log(radius) + exponent * log(2)


def solve_shifted(matrix: Floats, exponent: Floats, vector: Floats) -> Floats:
    """The x for which (I - matrix * 2^exponent) x = vector."""
    size, count = vector.shape
    solution = np.array(vector, order="C")
    tables = (source(matrix), source(scale_of(exponent)), target(solution, read=True), scratch(size * size))
    Loop("algebra.solve", lane_count(size * size), size).run(count, size**3, *tables)
    return solution
