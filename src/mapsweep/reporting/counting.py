"""Counts of every flag and condition: from a store's own tallies, or from its arrays a block at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.registry import VARIABLES
from mapsweep.expression.graph import Node, names
from mapsweep.reporting.bins import Bins
from mapsweep.reporting.intervals import FEWEST_DRAWS, Sampling, sampling_of, wilson
from mapsweep.reporting.quantities import Quantity, filtered, quantity
from mapsweep.reporting.source import Source
from mapsweep.reporting.stored_sets import StoredSets


@dataclass(frozen=True)
class Counts:
    """How many sets of one case, and perhaps one bin, have each value of one flag, perhaps for one state."""

    variable: str
    case: str
    state: str
    counts: dict[str, int]
    bin: str = ""
    repeats: int = 1  # the most of these sets that share one draw

    @property
    def sets(self) -> int:
        return sum(self.counts.values())

    def share(self, value: str, sampling: Sampling) -> tuple[float, float | None, float | None]:
        """The share of one value, and the ends of its interval."""
        share = self.counts[value] / self.sets
        # Sets that share a draw may all agree, so at worst they are one trial.
        trials = self.sets / self.repeats
        if sampling.kind == "none" or trials < (FEWEST_DRAWS if self.repeats > 1 else 2):
            return share, None, None
        return share, *wilson(share, trials)


def sampling(source: Source) -> Sampling:
    """The more cautious kind of interval that any case needs; none only if no case draws anything."""
    kinds = [sampling_of(case, math.prod(source.grid.values()) > 1) for case in source.cases.values()]
    return min(kinds, key=lambda each: ("conservative", "wilson", "none").index(each.kind))


def _named(words: tuple[str, ...], counts: NDArray[Any]) -> dict[str, int]:
    return {word: int(count) for word, count in zip(words, counts, strict=True) if word != "not_computed"}


def _in_order(found: list[Counts]) -> list[Counts]:
    order = {name: place for place, name in enumerate(VARIABLES)}
    return sorted((each for each in found if each.sets), key=lambda each: order.get(each.variable, len(order)))


def from_tallies(source: Source) -> list[Counts]:
    source.warn_of_losses()
    assert source.totals
    found, repeats = [], math.prod(source.grid.values())
    for name, layout in source.totals.layouts.items():
        if not (words := tuple(layout.labels.get("flag", ()))):
            continue
        states = layout.labels[layout.dims[0]] if len(layout.dims) > 1 else [""]
        for case, tally in zip(source.totals.cases or [""], source.totals.tallies[name], strict=True):
            for state, counts in zip(states, np.atleast_2d(tally), strict=True):
                found.append(Counts(name, case, state, _named(words, counts), repeats=repeats))
    return _in_order(found)


def cases_of(sets: StoredSets) -> dict[str, StoredSets]:
    if "case" not in sets.dims:
        return {str(sets.labels("case")[0]) if "case" in sets.arrays else "": sets}
    return {str(case): sets.at({"case": place}) for place, case in enumerate(sets.labels("case"))}


def is_flag(sets: StoredSets, column: str) -> bool:
    array = sets.arrays.get(sets.columns[column].array)
    if array and array.words and not VARIABLES.get(sets.columns[column].array, VARIABLES["outcome"]).is_counted:
        return False
    return array is not None and (array.is_condition or (bool(array.words) and not array.is_text))


def from_arrays(sets: StoredSets, keep: Node | None, by: tuple[Quantity, Bins] | None = None) -> list[Counts]:
    flags = {name: quantity(sets, name, name) for name in sets.columns if is_flag(sets, name)}
    labels = [*by[1].labels(), "other"] if by else [""]
    repeats = _repeats(sets, by, len(labels))
    found = []
    for case, part in cases_of(sets).items():
        totals = {name: np.zeros((len(labels), len(flag.words)), dtype=np.int64) for name, flag in flags.items()}
        for block in filtered(part, [*flags, *(names(by[0].node) if by else ())], keep):
            place = by[1].index(by[0].of(block)) if by else 0
            for name, total in totals.items():
                codes = flags[name].of(block).astype(np.intp)
                total += np.bincount(place * total.shape[1] + codes, minlength=total.size).reshape(total.shape)
        for name, flag in flags.items():
            column = sets.columns[name]
            for label, counts, repeat in zip(labels, totals[name], repeats, strict=True):
                named = _named(flag.words, counts)
                found.append(Counts(column.array, case, ", ".join(column.labels), named, label, repeat))
    return _in_order(found)


def _repeats(sets: StoredSets, by: tuple[Quantity, Bins] | None, bins: int) -> list[int]:
    points = math.prod(sets.sizes[axis] for axis in sets.axes)
    if not by or by[0].node.name not in sets.axes:
        return [points] * bins
    values = np.array(sets.labels(by[0].node.name))
    return (np.bincount(by[1].index(values), minlength=bins) * (points // len(values))).tolist()
