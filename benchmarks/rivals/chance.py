"""Scalar Numba loops with NumPy's generator, which give the share of the paths that fall to a threshold."""

import numpy as np
from numba import njit

jit = njit(fastmath=True, error_model="numpy")


@jit
def noisy_ricker(random, paths, steps, start, threshold, r, sigma):
    extinct = 0
    for _ in range(paths):
        x = lowest = start
        for _ in range(steps):
            x *= np.exp(r * (1 - x) + sigma * random.standard_normal())
            lowest = min(lowest, x)
        extinct += lowest <= threshold
    return extinct / paths


@jit
def poisson_ricker(random, paths, steps, start, threshold, r, capacity):
    extinct, crowding = 0, r / capacity
    for _ in range(paths):
        x = lowest = start
        for _ in range(steps):
            x = float(random.poisson(x * np.exp(r - crowding * x)))
            lowest = min(lowest, x)
        extinct += lowest <= threshold
    return extinct / paths


@jit
def markov_matrices(random, paths, steps, start, threshold, matrices, to_first, share_of_first):
    """Two 3 by 3 matrices, with zeros at [0, 0], [1, 2] and [2, 0]. A look-up picks one, since a branch would be
    mispredicted."""
    extinct = 0
    for _ in range(paths):
        x, y, z, lowest, chance = start, start, start, 3 * start, share_of_first
        for _ in range(steps):
            year = np.uint64(random.random() >= chance)
            a, chance = matrices[year], to_first[year]
            x, y, z = a[0, 1] * y + a[0, 2] * z, a[1, 0] * x + a[1, 1] * y, a[2, 1] * y + a[2, 2] * z
            lowest = min(lowest, x + y + z)
        extinct += lowest <= threshold
    return extinct / paths
