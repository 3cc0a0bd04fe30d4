"""Many starts for each set: how many attractors do they reach, and how many go where the main orbit went?"""

from collections.abc import Iterator

import numpy as np

from mapsweep.analysis.arrays import Mask, Results, in_groups, pick_all
from mapsweep.analysis.fate import find_fates
from mapsweep.analysis.fate.records import ATTRACTORS
from mapsweep.analysis.likeness import Outline, outline, same_end
from mapsweep.analysis.problem import StartsOptions
from mapsweep.analysis.random import uniforms
from mapsweep.analysis.sets import Sets
from mapsweep.analysis.variables import Agreement, Outcome
from mapsweep.kernel.launch import Indices


def analyse(sets: Sets) -> Results:
    options, fates = sets.problem.analyses.starts, sets.fates
    assert options is not None
    main = outline(sets.batch, fates)
    others = _Others(sets.count)
    with_main, undecided = np.zeros((2, sets.count), dtype=np.int32)
    for end in _ends(sets, options):
        alike = same_end(main, end)
        with_main += alike
        undecided += end.outcome == Outcome.UNDECIDED
        others.add(end, np.isin(end.outcome, ATTRACTORS) & ~alike)

    decided, main_undecided = options.count - undecided, fates.outcome == Outcome.UNDECIDED
    main_attracts = fates.among(ATTRACTORS)
    differ = np.where(main_undecided, others.count > 1, (with_main < decided) | ~main_attracts)
    open_question = main_undecided | (undecided > 0)
    return {
        "attractors": others.count + (main_attracts & (with_main > 0)),
        "basin_share": np.where(main_undecided, np.nan, with_main / decided),
        "starts_undecided": undecided,
        "starts_agreement": np.select(
            [differ, open_question], [Agreement.DIFFER, Agreement.UNDECIDED], Agreement.AGREE
        ),
    }


def _ends(sets: Sets, options: StartsOptions) -> Iterator[Outline]:
    """Where each start ends, in order.

    The starts are a Latin hypercube, turned by a random amount for each sample. So each is uniform in the box, and
    along every side they are evenly spaced.
    """
    sides = []
    for name, bounds in options.box.items():
        order = np.argsort(uniforms(options.seed, f"order of starts:{name}", np.arange(options.count)))
        turn = uniforms(options.seed, f"starts:{name}", sets.samples)
        low, high = np.log(sets.at_start(bounds)) if options.logarithmic else sets.at_start(bounds)
        sides.append((sets.problem.model.states.index(name), order / options.count, turn, low, high))

    for group in in_groups(options.count, sets.count, sets.batch.size):
        initial = np.tile(sets.initial, len(group))
        for row, offsets, turn, low, high in sides:
            share = offsets[group, np.newaxis] + turn
            position = (low + (share - np.floor(share)) * (high - low)).ravel()
            initial[row] = np.exp(position) if options.logarithmic else position
        batch = sets.batch[np.tile(np.arange(sets.count), len(group))] if len(group) > 1 else sets.batch
        ends = outline(batch, find_fates(batch, initial, sets.problem))
        for parts in zip(*(np.split(array, len(group), axis=-1) for array in ends), strict=True):
            yield Outline(*parts)


class _Others:
    """The attractors found so far besides the main orbit's. Layer k has the k-th of each set that has so many."""

    def __init__(self, sets: int) -> None:
        self.count = np.zeros(sets, dtype=np.int32)
        self.layers: list[Outline] = []

    def add(self, end: Outline, candidates: Mask) -> None:
        new = np.flatnonzero(candidates)
        depth = 0
        while len(new):
            if depth == len(self.layers):
                self.layers.append(Outline(*map(np.empty_like, end)))
            free = self.count[new] == depth
            self._keep(self.layers[depth], end, new[free])
            new = new[~free]
            new = new[~same_end(pick_all(self.layers[depth], new), pick_all(end, new))]
            depth += 1

    def _keep(self, layer: Outline, end: Outline, sets: Indices) -> None:
        for name in Outline._fields:
            getattr(layer, name)[..., sets] = getattr(end, name)[..., sets]
        self.count[sets] += 1
