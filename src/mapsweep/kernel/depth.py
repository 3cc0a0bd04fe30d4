"""How a wide program holds a state, so that one double has room for any small number.

Down to DEEP a state is itself. Below that, one that is DEEP * exp(-d) is held as DEEP / (1 + d), with its sign. This is
a smooth change of coordinates, so the loops and the rules work on it unchanged, and averages are still right.
"""

import numpy as np

from mapsweep.expression.evaluate import Floats

DEEP_EXPONENT = -256
DEEP = 2.0**DEEP_EXPONENT
DEEPEST = 1e60  # d is kept below this, so that a state which is not zero never becomes zero


def log_size(held: Floats, wide: bool) -> Floats:
    size = np.abs(held)
    return np.where(size < DEEP, np.log(DEEP) + 1 - DEEP / size, np.log(size)) if wide else np.log(size)


def as_double(held: Floats) -> Floats:
    return np.where(np.abs(held) < DEEP, np.sign(held) * np.exp(log_size(held, wide=True)), held)


def held_at(log: Floats) -> Floats:
    """The positive state with this logarithm."""
    return np.where(log < np.log(DEEP), DEEP / (1 + np.log(DEEP) - log), np.exp(log))


def as_held(value: Floats) -> Floats:
    return np.where(np.abs(value) < DEEP, np.sign(value) * held_at(np.log(np.abs(value))), value)
