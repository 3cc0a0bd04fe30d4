"""Scalar Numba loops that only draw a set and sum its lognormal log-likelihood. They count the sets above a limit."""

import numpy as np
from numba import njit

jit = njit(fastmath=True, error_model="numpy")


@jit
def _constant(logs):
    """The part of the log-likelihood that no parameter enters."""
    return -len(logs) * (0.5 * np.log(2 * np.pi)) - logs.sum()


@jit
def hassell(random, sets, logs, ranges, limit):
    accepted, log_sum = 0, _constant(logs)
    for _ in range(sets):
        r, a = random.uniform(ranges[0, 0], ranges[0, 1]), random.uniform(ranges[1, 0], ranges[1, 1])
        b, sigma = random.uniform(ranges[2, 0], ranges[2, 1]), random.uniform(ranges[3, 0], ranges[3, 1])
        x, squares = random.uniform(ranges[4, 0], ranges[4, 1]), 0.0
        for step in range(len(logs)):
            squares += (logs[step] - np.log(x)) ** 2
            x = r * x * (1 + a * x) ** -b
        accepted += log_sum - len(logs) * np.log(sigma) - 0.5 * squares / sigma**2 > limit
    return accepted


@jit
def ricker(random, sets, logs, ranges, limit):
    accepted, log_sum = 0, _constant(logs)
    for _ in range(sets):
        r, capacity = random.uniform(ranges[0, 0], ranges[0, 1]), random.uniform(ranges[1, 0], ranges[1, 1])
        sigma, x = random.uniform(ranges[2, 0], ranges[2, 1]), random.uniform(ranges[3, 0], ranges[3, 1])
        crowding, squares = r / capacity, 0.0
        for step in range(len(logs)):
            squares += (logs[step] - np.log(x)) ** 2
            x *= np.exp(r - crowding * x)
        accepted += log_sum - len(logs) * np.log(sigma) - 0.5 * squares / sigma**2 > limit
    return accepted
