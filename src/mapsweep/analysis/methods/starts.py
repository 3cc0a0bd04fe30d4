"""Basin stability, by a Latin hypercube of starts: the attractors that they reach, and the main one's share."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.arrays import Mask, Results, in_groups, pick_all
from mapsweep.analysis.base import Analysis, Context, Labels, Options, Trial, Variable
from mapsweep.analysis.fate.pipeline import find_fates
from mapsweep.analysis.fate.records import ATTRACTORS, Fates
from mapsweep.analysis.matching import Features, features_of, same_end
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.analysis.random import uniforms
from mapsweep.checks import (
    check_state,
    checked_expression,
    choice,
    is_list,
    named,
    shown,
    whole,
)
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.launch import Indices
from mapsweep.model.model import Model, by_state, scalars_of, states_named

_USUAL_STARTS, _MAX_STARTS, _MOST_KEPT = 16, 10_000, 1000
_BOX = "analysis.starts.box"


class Agreement(IntEnum):
    """Whether the main orbit and all the other starts reach one attractor."""

    NOT_COMPUTED = 0
    AGREE = 1
    DIFFER = 2
    UNDECIDED = 3


_EACH, _EACH_BY_STATE = ("attractor",), ("attractor", "state")
_OF_KEPT = tuple(
    replace(each, needs="keep", gives_way=True)
    for each in (
        Variable("attractor_outcome", Outcome, "kind of each attractor, by falling share", _EACH, is_counted=False),
        Variable(
            "attractor_period",
            int,
            "its least period; 0 where there is none",
            _EACH,
            label="period of attractor",
            is_count=True,
        ),
        Variable(
            "attractor_multiplier", float, "its multiplier", _EACH, label="multiplier of attractor", turning_point=1
        ),
        Variable(
            "attractor_lyapunov",
            float,
            "its largest Lyapunov exponent",
            _EACH,
            label="Lyapunov exponent of attractor",
            turning_point=0,
        ),
        Variable(
            "attractor_share",
            float,
            "share of the decided starts that reach it",
            _EACH,
            label="share of starts of attractor",
        ),
        Variable("attractor_mean", float, "its time average", _EACH_BY_STATE, label="mean of attractor"),
        Variable("attractor_state", float, "a point of it, at phase 0", _EACH_BY_STATE),
        Variable("attractor_start", float, "a start that reaches it", _EACH_BY_STATE),
    )
)


class Starts(Analysis):
    name = "starts"
    method = "To look for other attractors, each set was run again from a Latin hypercube of initial states."
    keys = ("count", "box", "scale", "keep")
    variables = (
        Variable("attractors", int, "distinct attractors that the starts reach", headline=True, is_count=True),
        Variable("basin_share", float, "share of decided starts that end as the main orbit does"),
        Variable("starts_undecided", int, "starts whose fate is undecided"),
        Variable(
            "starts_agreement",
            Agreement,
            "whether all starts reach one attractor",
            label="starts",
            title="Whether all starts reach one attractor",
            note="Starts that all agree are evidence of global stability, not proof: another attractor may "
            "have a basin that no start fell in.",
            findings=("agree", "differ"),
        ),
        *_OF_KEPT,
    )

    @classmethod
    def checked(cls, given: Options, where: str) -> Options:
        box = {}
        for state, value in named(given.get("box"), _BOX).items():
            if len(bounds := list(value) if is_list(value) else []) != 2:
                raise InputError(f"{_BOX}.{state}: expected [low, high], not {shown(value)}")
            box[state] = [checked_expression(bound, f"{_BOX}.{state}") for bound in bounds]
        if not box:
            raise InputError(f"{_BOX}: say where the starts are drawn, as in box = {{ x = [0, 50] }}")
        return {
            "count": whole(given.get("count", _USUAL_STARTS), f"{where}.count", 1, _MAX_STARTS),
            "box": box,
            "scale": choice(given.get("scale", "linear"), f"{where}.scale", ("linear", "log")),
        } | ({"keep": keep} if (keep := whole(given.get("keep", 0), f"{where}.keep", 0, _MOST_KEPT)) else {})

    @classmethod
    def expressions(cls, options: Options, model: Model) -> Iterable[tuple[str, str]]:
        return [(f"{_BOX}.{state}", text) for state, bounds in options["box"].items() for text in bounds]

    def __init__(self, options: Options, case: Context) -> None:
        model = case.problem.model
        for name in options["box"]:
            check_state(states_named(model, name)[0], model.states, _BOX)
        super().__init__(options, case)
        self.keep = options.get("keep", 0)
        self.count, self.is_logarithmic = options["count"], options["scale"] == "log"
        ends = zip(options["box"], self.graphs[::2], self.graphs[1::2], strict=True)
        self.box = by_state(model, {name: (low, high) for name, low, high in ends})

    def check(self, trial: Callable[..., Trial]) -> None:
        for state, bounds in self.box.items():
            (low, high), varies, require = trial(*bounds)
            # Bounds that vary may meet in some sets, as [0, "phi"] does at the edge of a grid.
            ordered = high >= low if varies else high > low
            for values, sound, needs in (
                (low, np.isfinite(low), "the low end must be finite"),
                (high, np.isfinite(high), "the high end must be finite"),
                (low, (low > 0) | (not self.is_logarithmic), "the low end must be, on a log scale, above 0"),
                (high, ordered, "the range is reversed or empty: its high end must be above its low end"),
            ):
                require(values, sound, f"{_BOX}.{state}: {needs}")

    def orbits(self) -> int:
        return self.count

    def states_held(self) -> int:
        return (12 if self.keep else 6) * self.count + 6 * self.keep

    def labels(self) -> Labels:
        return {"attractor": range(self.keep)} if self.keep else {}

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        fates = sets.fates
        main = features_of(sets.batch, fates)
        main_attracts, keeps = fates.among(ATTRACTORS), any(each.name in wanted for each in _OF_KEPT)
        found = _Attractors(sets.count)
        found.add(main, _description(sets.batch, fates, sets.initial) if keeps else {}, main_attracts, weight=0)
        with_main, undecided = np.zeros((2, sets.count), dtype=np.int32)
        for end, description in _ends(sets, self, keeps):
            with_main += same_end(main, end)
            undecided += end.outcome == Outcome.UNDECIDED
            found.add(end, description, np.isin(end.outcome, ATTRACTORS))

        decided, main_undecided = self.count - undecided, fates.outcome == Outcome.UNDECIDED
        count = np.count_nonzero(found.starts, axis=0)
        differ = np.where(main_undecided, count > 1, (with_main < decided) | ~main_attracts)
        open_question = main_undecided | (undecided > 0)
        return (found.kept(self.keep, decided) if keeps else {}) | {
            "attractors": count,
            "basin_share": np.where(main_undecided, np.nan, with_main / decided),
            "starts_undecided": undecided,
            "starts_agreement": np.select(
                [differ, open_question], [Agreement.DIFFER, Agreement.UNDECIDED], Agreement.AGREE
            ),
        }


def _description(batch: Batch, fates: Fates, start: Floats) -> Results:
    """What is kept of each orbit's attractor."""
    return {
        "attractor_outcome": fates.outcome,
        "attractor_period": fates.period,
        "attractor_multiplier": fates.multiplier(batch.period),
        "attractor_lyapunov": fates.lyapunov,
        "attractor_mean": fates.plain(fates.mean),
        "attractor_state": fates.point,
        "attractor_start": start,
    }


def _ends(sets: ProblemSets, starts: Starts, describes: bool) -> Iterator[tuple[Features, Results]]:
    """Where each start ends, in order.

    The starts are a Latin hypercube, turned by a random amount for each sample. So each is uniform in the box, and
    along every side they are evenly spaced.
    """
    sides = []
    for name, bounds in starts.box.items():
        order = np.argsort(uniforms(starts.case.seed, f"order of starts:{name}", np.arange(starts.count)))
        turn = uniforms(starts.case.seed, f"starts:{name}", sets.samples)
        low, high = np.log(sets.at_start(bounds)) if starts.is_logarithmic else sets.at_start(bounds)
        sides.append((sets.problem.model.states.index(name), order / starts.count, turn, low, high))

    model, given = sets.problem.model, sets.problem.initial
    followers = [
        (model.states.index(lag), model.states.index(state))
        for lag, state in scalars_of(model).lags.items()
        if given[lag] is given[state] and lag not in starts.box
    ]

    for group in in_groups(starts.count, sets.count, sets.batch.size):
        initial = np.tile(sets.initial, len(group))
        for row, offsets, turn, low, high in sides:
            share = offsets[group, np.newaxis] + turn
            position = (low + (share - np.floor(share)) * (high - low)).ravel()
            initial[row] = np.exp(position) if starts.is_logarithmic else position
        for lag, state in followers:
            initial[lag] = initial[state]
        batch = sets.batch[np.tile(np.arange(sets.count), len(group))] if len(group) > 1 else sets.batch
        fates = find_fates(batch, initial, sets.problem)
        ends, description = features_of(batch, fates), _description(batch, fates, initial) if describes else {}
        for own in (slice(at * sets.count, (at + 1) * sets.count) for at in range(len(group))):
            yield (
                Features._make(array[..., own] for array in ends),
                {name: each[..., own] for name, each in description.items()},
            )


class _Attractors:
    """The distinct attractors found so far. Layer k has the k-th of each set that has so many."""

    def __init__(self, sets: int) -> None:
        self._count = np.zeros(sets, dtype=np.int32)
        self._features: list[Features] = []
        self._descriptions: list[Results] = []
        self.starts: list[Indices] = []  # how many have reached each

    def add(self, end: Features, description: Results, attracts: Mask, weight: int = 1) -> None:
        new = np.flatnonzero(attracts)
        for depth in itertools.count():
            if depth == len(self.starts):
                self._features.append(Features(*map(np.zeros_like, end)))
                self._descriptions.append({name: np.zeros_like(each) for name, each in description.items()})
                self.starts.append(np.zeros(len(self._count), np.intp))
            is_first = self._count[new] == depth
            first, others = new[is_first], new[~is_first]
            layers: list[NDArray[Any]] = [*self._features[depth], *self._descriptions[depth].values()]
            arrays: list[NDArray[Any]] = [*end, *description.values()]
            for layer, values in zip(layers, arrays, strict=True) if len(first) else ():
                layer[..., first] = values[..., first]
            self._count[first] += 1
            is_same = same_end(pick_all(self._features[depth], others), pick_all(end, others))
            self.starts[depth][np.append(first, others[is_same])] += weight
            if not len(new := others[~is_same]):
                return

    def kept(self, most: int, decided: Indices) -> Results:
        """Those that the most starts reach. Of two with equal shares, the one that was found first comes first."""
        order = np.argsort(-np.array(self.starts), axis=0, kind="stable")[:most]
        layers = [
            each | {"attractor_share": starts / decided}
            for each, starts in zip(self._descriptions, self.starts, strict=True)
        ]
        is_reached, results = np.take_along_axis(np.array(self.starts), order, axis=0) > 0, {}
        for name, first in layers[0].items():
            index, fill = (slice(None), *[np.newaxis] * (first.ndim - 1)), np.nan if first.dtype.kind == "f" else 0
            chosen = np.take_along_axis(np.array([layer[name] for layer in layers]), order[index], axis=0)
            results[name] = np.full((most, *first.shape), fill, first.dtype)
            results[name][: len(order)] = np.where(is_reached[index], chosen, fill)
        return results
