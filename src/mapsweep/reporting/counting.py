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
from mapsweep.reporting.weights import Weights


@dataclass(frozen=True)
class Counts:
    """How many sets of one case, and perhaps one bin, have each value of one flag, perhaps for one state."""

    variable: str
    case: str
    state: str
    counts: dict[str, int]
    bin: str = ""
    repeats: int = 1  # the most of these sets that share one draw
    weights: dict[str, list[float]] | None = None  # for each value, the sum of the weights and of their squares

    @property
    def sets(self) -> int:
        return sum(self.counts.values())

    def share(self, value: str, sampling: Sampling) -> tuple[float, float | None, float | None]:
        """The share of one value, and the ends of its interval.

        With weights, the trials are the effective sample size or, if fewer, as the delta method has them.
        """
        share, trials = self.counts[value] / self.sets, float(self.sets)
        if self.weights:
            (total, squares), (own, own_squares) = (
                np.sum(list(self.weights.values()), axis=0).tolist(),
                self.weights[value],
            )
            share, trials = own / total, total**2 / squares
            variance = (own_squares * (1 - share) ** 2 + max(squares - own_squares, 0) * share**2) / total**2
            trials = min(trials, share * (1 - share) / variance) if 0 < share < 1 and variance else trials
        # Sets that share a draw may all agree, so at worst they are one trial.
        trials /= self.repeats
        if sampling.kind == "none" or self.sets / self.repeats < (FEWEST_DRAWS if self.repeats > 1 else 2):
            return share, None, None
        return share, *wilson(share, trials)


def sampling(source: Source) -> Sampling:
    """The more cautious kind of interval that any case needs; none only if no case draws anything."""
    kinds = [sampling_of(case, source.repeats > 1) for case in source.cases.values()]
    return min(kinds, key=lambda each: ("conservative", "wilson", "none").index(each.kind))


def _named(words: tuple[str, ...], counts: NDArray[Any]) -> dict[str, Any]:
    """Shares are of the sets that were computed and accepted."""
    pairs = zip(words, counts.tolist(), strict=True)
    left_out = ("not_computed", *["rejected"] * (words[-1] == "rejected"))  # A user's own flag ends in "no value".
    return {word: count for word, count in pairs if word not in left_out}


def _in_order(found: list[Counts]) -> list[Counts]:
    order = {name: place for place, name in enumerate(VARIABLES)}
    return sorted((each for each in found if each.sets), key=lambda each: order.get(each.variable, len(order)))


def from_tallies(source: Source) -> list[Counts]:
    source.warn_of_losses()
    assert source.totals
    found, repeats = [], source.repeats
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
    if (
        array
        and "long_name" in array.attrs
        and array.words
        and not VARIABLES.get(sets.columns[column].array, VARIABLES["outcome"]).is_counted
    ):
        return False
    return array is not None and (array.is_condition or (bool(array.words) and not array.is_text))


def from_arrays(
    source: Source, keep: Node | None, by: tuple[Quantity, Bins] | None = None, weights: Weights | None = None
) -> list[Counts]:
    sets = source.sets
    flags = {name: quantity(sets, name, name) for name in sets.columns if is_flag(sets, name)}
    labels = [*by[1].labels(), "other"] if by else [""]
    repeats = [each * source.earlier_repeats for each in _repeats(sets, by, len(labels))]
    needs, found = [*flags, *(names(by[0].node) if by else ()), *(weights.needs if weights else ())], []
    for case, part in cases_of(sets).items():
        # The sums of the weights' powers 0, 1 and 2.
        totals = {name: np.zeros((3, len(labels), len(flag.words))) for name, flag in flags.items()}
        for block in filtered(part, needs, keep):
            place = by[1].index(by[0].of(block)) if by else 0
            powers = [None, own := weights.of(block), own**2] if weights else [None]
            for name, total in totals.items():
                cells = place * total.shape[2] + flags[name].of(block).astype(np.intp)
                for sums, power in zip(total, powers, strict=False):
                    sums += np.bincount(cells, power, sums.size).reshape(sums.shape)
        for name, flag in flags.items():
            column = sets.columns[name]
            for label, sums, repeat in zip(labels, np.moveaxis(totals[name], 0, 2), repeats, strict=True):
                named, weighted = _named(flag.words, sums[:, 0].astype(np.int64)), _named(flag.words, sums[:, 1:])
                place_names = (column.array, case, ", ".join(column.labels))
                # A weight so small that its square is 0 is no weight.
                is_lost = bool(weights) and not sums[:, 2].any()
                found += [Counts(*place_names, named, label, repeat, weighted if weights else None)] * (not is_lost)
    return _in_order(found)


def _repeats(sets: StoredSets, by: tuple[Quantity, Bins] | None, bins: int) -> list[int]:
    points = math.prod(sets.sizes[axis] for axis in sets.axes)
    if not by or by[0].node.name not in sets.axes:
        return [points] * bins
    values = np.array(sets.labels(by[0].node.name))
    return (np.bincount(by[1].index(values), minlength=bins) * (points // len(values))).tolist()
