"""How a program with the extended exponent encodes a state, so that one double has room for any small number.

Down to DEEP a state's code is the state itself. Below that, DEEP * exp(-d) has the code DEEP / (1 + d), with its sign.
This is a smooth change of coordinates, so the loops work on codes unchanged, and averages are still right.
"""

import numpy as np

from mapsweep.expression.evaluate import Floats

DEEP_EXPONENT = -256
DEEP = 2.0**DEEP_EXPONENT


def log_size(code: Floats, is_extended: bool) -> Floats:
    size = np.abs(code)
    return np.where(size < DEEP, np.log(DEEP) + 1 - DEEP / size, np.log(size)) if is_extended else np.log(size)


def decode(code: Floats) -> Floats:
    return np.where(np.abs(code) < DEEP, np.sign(code) * np.exp(log_size(code, is_extended=True)), code)


def encode_log(log: Floats) -> Floats:
    """The positive state with this logarithm."""
    return np.where(log < np.log(DEEP), DEEP / (1 + np.log(DEEP) - log), np.exp(log))


def encode(value: Floats) -> Floats:
    return np.where(np.abs(value) < DEEP, np.sign(value) * encode_log(np.log(np.abs(value))), value)
