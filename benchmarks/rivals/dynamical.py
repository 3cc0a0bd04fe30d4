"""pynamicalsys, called set by set for the period and the largest exponent of the Ricker three-stage model."""

from collections.abc import Callable

import numba
import numpy as np

from benchmarks.timing import Skipped

STEPS = 2000
START = np.array([10.0, 20.0, 30.0])


@numba.njit
def _mapping(u, parameters):
    x, y, z = u
    phi, gamma, sigma, c1, c2 = parameters
    return np.array([phi * z * np.exp(-(c1 * x + c2 * y + z)), gamma * x, gamma * y + sigma * z])


@numba.njit
def _jacobian(u, parameters, *args):
    x, y, z = u
    phi, gamma, sigma, c1, c2 = parameters
    g = phi * np.exp(-(c1 * x + c2 * y + z))
    return np.array([[-c1 * z * g, -c2 * z * g, (1 - z) * g], [gamma, 0.0, 0.0], [0.0, gamma, sigma]])


def period_and_exponent(exponents: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function of the sets, which asks pynamicalsys for so many exponents and keeps the largest."""
    try:
        from pynamicalsys import DiscreteDynamicalSystem
    except ImportError:
        raise Skipped("pynamicalsys is not installed") from None
    system = DiscreteDynamicalSystem(mapping=_mapping, jacobian=_jacobian, system_dimension=3, number_of_parameters=5)

    def one(parameters: np.ndarray) -> tuple[float, float]:
        common = {"parameters": parameters, "transient_time": STEPS // 2}
        period = system.period(START, STEPS, max_period=256, **common)
        return period, np.max(system.lyapunov(START, STEPS, num_exponents=exponents, **common))

    return lambda sets: np.transpose([one(parameters) for parameters in np.ascontiguousarray(sets.T)])
