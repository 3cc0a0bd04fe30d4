"""A run's tallies, added up over its finished chunks."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.store.arrays import Position
from mapsweep.store.contents import Tally
from mapsweep.store.manifest import Manifest
from mapsweep.store.records import Record


@dataclass(frozen=True)
class Totals:
    description: dict[str, Any]
    cases: tuple[str, ...]
    sets: int
    sets_done: int
    tallies: dict[str, NDArray[Any]]  # the first axis is the case, of length 1 without cases
    layouts: dict[str, Tally]
    environments: list[dict[str, Any]]  # each kind of CPU and set of versions that was used, with its number of sets


def add_up(manifest: Manifest, records: Iterable[tuple[Position, Record | None]]) -> Totals:
    layouts = {
        name: Tally(dims=tuple(each["dims"]), shape=tuple(each["shape"]), dtype=each["dtype"], labels=each["labels"])
        for name, each in manifest.tallies.items()
    }
    sums = {name: np.zeros((len(manifest.cases) or 1, *each.shape), each.dtype) for name, each in layouts.items()}
    sets: Counter[tuple[tuple[str, str], ...]] = Counter()
    for position, record in records:
        if record is not None:
            sets[tuple(record.environment.items())] += record.sets
            for name, tally in record.tallies.items():
                sums[name][position[0] if manifest.cases else 0] += tally
    environments = [{**dict(environment), "sets": count} for environment, count in sets.items()]
    return Totals(
        manifest.description, manifest.cases, manifest.chunking.sets, sets.total(), sums, layouts, environments
    )
