"""Directions in which to change one conserved total and leave the others."""

from functools import reduce

import numpy as np

from mapsweep.expression.evaluate import Floats

_LEAST_SHARE = 1e-30  # of a state's greatest size: what one that is now zero can still take of a change


def paired(totals: Floats, state: Floats, history: Floats) -> Floats:
    """As (total, 2, state, set): weights that describe the same totals, and for each the direction that adds 1 to it.

    A direction is in proportion to the states, so that a rare one keeps its digits.
    """
    size = np.abs(state) + _LEAST_SHARE * history
    pairs: list[tuple[Floats, Floats]] = []
    for weights in totals:
        for earlier, direction in pairs:
            weights = weights - dot(weights, direction) * earlier
        length = dot(weights * size, weights * size)
        pairs.append((weights, np.where(length > 0, weights * size * size / length, 0)))
    return np.array(pairs)


def dot(first: Floats, second: Floats) -> Floats:
    return reduce(np.add, first * second)
