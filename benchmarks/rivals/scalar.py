"""Scalar Numba loops that find fates, as a modeller would write them. Sets are (parameter, set)."""

import numba
import numpy as np

jit = numba.njit(error_model="numpy")
parallel = numba.njit(parallel=True, error_model="numpy")

UNSETTLED, EXTINCT, EQUILIBRIUM = 0, 1, 2


@jit
def _density(ricker, w):
    return np.exp(-w) if ricker else 1 / (1 + w)


@parallel
def table_column(ricker, sets):
    """Extinct or equilibrium, to 1e-9, within 10,000 steps."""
    verdicts = np.full(sets.shape[1], UNSETTLED, dtype=np.uint8)
    for index in numba.prange(sets.shape[1]):
        phi, gamma, sigma, c1, c2 = sets[:, index]
        x, y, z = 10.0, 20.0, 30.0
        for _ in range(10_000):
            w = c1 * x + c2 * y + z
            u, v, w = phi * z * np.exp(-w) if ricker else phi * z / (1 + w), gamma * x, gamma * y + sigma * z
            change, size = abs(u - x) + abs(v - y) + abs(w - z), u + v + w
            x, y, z = u, v, w
            if size < 1e-9 or change < 1e-9 * size:
                verdicts[index] = EXTINCT if size < 1e-9 else EQUILIBRIUM
                break
    return verdicts


@parallel
def long_run(ricker, sets, steps, longest):
    """The least period after so many plain steps (0 if none up to `longest`), and the exponent of their last quarter.

    An orbit that has closed to the last bit is not followed further, and has no exponent.
    """
    periods, exponents = np.zeros(sets.shape[1], dtype=np.int64), np.full(sets.shape[1], np.nan)
    for index in numba.prange(sets.shape[1]):
        phi, gamma, sigma, c1, c2 = sets[:, index]
        x, y, z = x0, y0, z0 = 10.0, 20.0, 30.0
        dx, dy, dz, growth = 1.0, 0.7, 0.3, 0.0
        for t in range(steps):
            g = _density(ricker, c1 * x + c2 * y + z)
            if 2 * t >= steps:
                slope = -g if ricker else -g * g
                dx, dy, dz = phi * (g * dz + z * slope * (c1 * dx + c2 * dy + dz)), gamma * dx, gamma * dy + sigma * dz
                if t % 10 == 9:
                    length = abs(dx) + abs(dy) + abs(dz)
                    dx, dy, dz = dx / length, dy / length, dz / length
                    growth += np.log(length) if 4 * t >= 3 * steps else 0.0
            x, y, z = phi * z * g, gamma * x, gamma * y + sigma * z
            if x == x0 and y == y0 and z == z0:
                break
            if t % 1024 == 0:
                x0, y0, z0 = x, y, z
        else:
            exponents[index] = growth / (steps / 4)
        x0, y0, z0 = x, y, z
        for lag in range(1, longest + 1):
            x, y, z = phi * z * _density(ricker, c1 * x + c2 * y + z), gamma * x, gamma * y + sigma * z
            if abs(x - x0) <= 1e-8 * x and abs(y - y0) <= 1e-8 * y and abs(z - z0) <= 1e-8 * z:
                periods[index] = lag
                break
    return periods, exponents


@parallel
def ricker_exponents(rates, starts, steps):
    """The Ricker map's exponent, with one logarithm in 16 steps, leaving early where the orbit has closed."""
    exponents = np.empty(len(rates))
    for index in numba.prange(len(rates)):
        r, x = rates[index], starts[index]
        for _ in range(1000):
            x *= np.exp(r * (1 - x))
        anchor, growth, product, taken = x, 0.0, 1.0, 0
        while taken < steps:
            factor = np.exp(r * (1 - x))
            product, x, taken = product * factor * (1 - r * x), x * factor, taken + 1
            if taken % 16 == 0:
                growth, product = growth + np.log(abs(product)), 1.0
            if abs(x - anchor) < 1e-12 * x:
                break
        exponents[index] = (growth + np.log(abs(product))) / taken
    return exponents


@jit
def _ricker_mean(r, even, odd):
    x = 0.5
    for _ in range(5000):
        y = x * np.exp(r * (1 - x / even))
        x, before = y * np.exp(r * (1 - y / odd)), x
        if abs(x - before) < 1e-14 * x:
            break
    return (x + y) / 2


@parallel
def ricker_excess(rates, strengths):
    """The mean with K = 1 + s, 1 - s, less the frozen baseline."""
    excess = np.empty(len(rates))
    for index in numba.prange(len(rates)):
        r, high, low = rates[index], 1 + strengths[index], 1 - strengths[index]
        excess[index] = _ricker_mean(r, high, low) - (_ricker_mean(r, high, high) + _ricker_mean(r, low, low)) / 2
    return excess


@parallel
def ricker_curvature(rates):
    """The coefficient of s^2 in that mean, by a difference, since it is even in s."""
    curvature = np.empty(len(rates))
    for index in numba.prange(len(rates)):
        curvature[index] = (_ricker_mean(rates[index], 1.001, 0.999) - _ricker_mean(rates[index], 1.0, 1.0)) / 1e-6
    return curvature


@jit
def leslie_at_rest(ages, sets):
    """The Beverton-Holt Leslie model with every age fertile, to 1e-9, and each one's Jacobian there."""
    totals, jacobians = np.empty(sets.shape[1]), np.zeros((sets.shape[1], ages, ages))
    x = np.empty(ages)
    for index in range(sets.shape[1]):
        mu, capacity, s = sets[:, index]
        x[:], calm = 0.5, 0
        for _ in range(100_000):
            born = 0.0
            for age in range(ages):
                born += mu * capacity * x[age] / (capacity + (mu - 1) * x[age])
            calm = calm + 1 if abs(born - x[0]) < 1e-9 * born else 0
            for age in range(ages - 1, 0, -1):
                x[age] = s * x[age - 1]
            x[0] = born
            if calm == ages:
                break
        totals[index] = x.sum()
        for age in range(ages):
            jacobians[index, 0, age] = mu * (capacity / (capacity + (mu - 1) * x[age])) ** 2
            if age:
                jacobians[index, age, age - 1] = s
    return totals, jacobians
