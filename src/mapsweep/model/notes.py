"""What is known about a model beyond its equations."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapsweep.tables.record import Reading


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take: from `low`, which `open_low` leaves out, up to and including `high`.

    >>> str(Domain("K", 0, open_low=True)), str(Domain("sigma", 0, 1))
    ('K > 0', '0 <= sigma <= 1')
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False

    def contains(self, values: ArrayLike) -> NDArray[np.bool_]:
        values = np.asarray(values)
        return (values > self.low if self.open_low else values >= self.low) & (values <= self.high)

    def __str__(self) -> str:
        equal = "" if self.open_low else "="
        if self.high == math.inf:
            return f"{self.name} >{equal} {self.low:g}"
        return f"{self.low:g} <{equal} {self.name} <= {self.high:g}"


@dataclass(frozen=True)
class Notes:
    """`catalogue(name, **options)` builds the model again. With no name, `options` are a projection matrix's."""

    name: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    source: str = ""
    initial: dict[str, float | str] = field(default_factory=dict)
    defaults: dict[str, float | str] = field(default_factory=dict)
    guess: dict[str, str] = field(default_factory=dict)  # of the non-zero equilibrium
    hint: str = ""  # for a message about a name, where the states were only inferred
    files: tuple[Path, ...] = ()  # from which a projection matrix was read
    readings: tuple[Reading, ...] = ()  # what those gave
    # A function's parameters that it would sum or reorder if they were arrays of this length, or for None of any.
    possible_vectors: dict[str, int | None] = field(default_factory=dict)
    domains: dict[str, Domain] = field(default_factory=dict)
