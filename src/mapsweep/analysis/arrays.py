"""Small operations on arrays that have the sets last."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.launch import Indices

Mask = NDArray[np.bool_]
Record = TypeVar("Record", bound=tuple[Any, ...])


def total(rows: Iterable[Floats]) -> Floats:
    """The sum in order. NumPy's own changes its order, and so its last bit, when there is only one set."""
    return reduce(np.add, rows)


def pick(array: NDArray[Any], sets: Indices) -> NDArray[Any]:
    return array.take(sets, axis=-1)


def pick_all(record: Record, sets: Indices) -> Record:
    """The same named tuple, with each of its arrays cut down to these sets."""
    return type(record)(*(pick(array, sets) for array in record))
