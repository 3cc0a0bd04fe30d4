"""What the user asked to see, and the sets, axes and panels that follow from it."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mapsweep.analysis.methods.branch import BranchOptions
from mapsweep.analysis.methods.orbit import OrbitOptions
from mapsweep.analysis.options import OptionsT
from mapsweep.analysis.registry import VARIABLES
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.pasted import normalise_name, plain
from mapsweep.reporting.figures.looks import AxisLook
from mapsweep.reporting.rules.finding import Rule
from mapsweep.reporting.statistics.bins import distinct_texts
from mapsweep.reporting.statistics.counting import acceptance
from mapsweep.reporting.statistics.weights import Weights
from mapsweep.results.query import Filter, Quantity, condition, filtered, quantity
from mapsweep.results.source import Results, Source
from mapsweep.results.stored_sets import Block, StoredSets

MAX_PANELS = 36
_USUAL_PANELS = 16  # So many are shown where there are too many to show all.
MANY_STATES = 7  # So many states or more are drawn against their index, and not by name.
FEW_VALUES = 4  # A grid axis with no more values than this has a panel for each, and is not drawn along.


@dataclass(frozen=True)
class Panel:
    """The sets that are drawn together, such as those of one case."""

    title: str
    sets: StoredSets
    columns: int = 0  # of the grid that it is in, where the panels vary in two ways. With 0, any number will do
    stored: Block = field(default_factory=dict)  # In a picture of single sets, the values that were read for this set.


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `plot`, which describes each."""

    source: Source
    x: str | None = None
    y: str | None = None
    variables: tuple[str, ...] = ()
    select: Mapping[str, object] = field(default_factory=dict)
    where: str | None = None
    bins: int | None = None
    by: tuple[str, ...] = ()
    rule: str | Rule | None = None
    steps: int | None = None
    log_weight: str | None = None
    limits: tuple[Results, ...] = ()
    max_period: int | None = None
    looks: tuple[AxisLook, AxisLook] = (AxisLook("x"), AxisLook("y"))  # the user's settings for the two axes
    omissions: list[str] = field(default_factory=list)  # what the picture leaves out, for its heading
    remarks: list[str] = field(default_factory=list)  # further lines of the heading

    # What is stored

    @property
    def sets(self) -> StoredSets:
        return self.source.sets

    @cached_property
    def state_names(self) -> list[str]:
        return self.sets.labels("state") or list(self.source.plan.states)

    def has(self, *arrays: str) -> bool:
        """Whether all these arrays are stored."""
        return all(self.sets.has_result(name) if name in VARIABLES else name in self.sets.arrays for name in arrays)

    def stored(self, *arrays: str) -> list[str]:
        """Those of the arrays that are stored."""
        return [name for name in arrays if self.has(name)]

    def need(self, kind: str, origin: str, *arrays: str) -> None:
        """Refuse the kind unless these arrays are stored. `origin` is the part of a sweep file that asks for them."""
        if missing := next((name for name in arrays if not self.has(name)), None):
            raise InputError(f"kind: {kind} needs the stored variable {missing!r}, which comes from {origin}")

    def options(self, analysis: str, options_type: type[OptionsT]) -> OptionsT:
        """The options of an analysis that the picture cannot do without."""
        if not (options := self.source.spec.analyses.find(options_type)):
            raise InputError(f"kind: this picture needs a sweep with [analysis.{analysis}]")
        return options

    @property
    def orbit(self) -> OrbitOptions:
        """Which points of an orbit a diagram shows."""
        return self.source.spec.analyses.find(OrbitOptions) or OrbitOptions(points=200)

    @property
    def moved(self) -> str:
        """The parameter that [analysis.branch] moves, if the sweep has that table."""
        return branch.parameter if (branch := self.source.spec.analyses.find(BranchOptions)) else ""

    @property
    def levels(self) -> list[str]:
        """The stored variables that are drawn beside the mean, such as the baseline without forcing."""
        return self.stored(*(name for name in VARIABLES if VARIABLES[name].gap_to_mean))

    @property
    def keeps_attractors(self) -> bool:
        return self.has("attractor_outcome", "attractor_period", "attractor_mean")

    @cached_property
    def accepted_share(self) -> float:
        """The fraction of the sets that passed the sweep's `accept`."""
        cases = acceptance(self.source)
        return sum(case.counts["true"] for case in cases) / sum(case.sets for case in cases) if cases else 1

    # Reading the sets

    def quantity(self, text: str, option: str = "variable") -> Quantity:
        """A stored column or any expression of results. An error names the `option` that had the text."""
        return quantity(self.sets, text, option)

    @cached_property
    def keep(self) -> Filter:
        """The condition of `where`."""
        return condition(self.sets, self.where, "where")

    @cached_property
    def weights(self) -> Weights:
        return Weights(self.sets, self.log_weight, self.keep)

    def blocks(self, sets: StoredSets, needs: Sequence[str]) -> Iterator[Block]:
        """The outcome and these arrays, a block of sets at a time, for the sets that meet `where`."""
        return filtered(sets, needs, self.keep)

    def refuse_unless(self, has_values: object) -> None:
        """Refuse to draw an empty picture."""
        if not has_values:
            sets = "accepted" if self.source.spec.accept else "computed"
            cause = f"no set where {self.where} has a value to show" if self.where else f"no {sets} set has a value"
            raise InputError(f"there is nothing to draw: {cause}")

    # Axes and panels

    @cached_property
    def picks(self) -> dict[str, list[int]]:
        """The positions that `select` names along each dimension."""
        dims, picks = [*self.sets.dims, "state"], {}
        for key, wanted in self.select.items():
            if (dim := self.sets.stored_name(normalise_name(str(key)))) not in dims:
                hint = suggestion(dim, dims) or f"; there are {', '.join(dims)}, and `where` filters by the rest"
                raise InputError(f"select: {key!r} is not a dimension of this result{hint}")
            if dim == "state":
                labels: Sequence[Any] = self.state_names
            else:
                labels = self.sets.labels(dim) if dim in self.sets.arrays else range(self.sets.sizes[dim])
            picks[dim] = list(dict.fromkeys(positions(dim, labels, wanted)))
        return picks

    @property
    def axes(self) -> list[str]:
        """The grid axes that `select` leaves free."""
        return [axis for axis in self.sets.axes if axis not in self.picks]

    @property
    def long_axes(self) -> list[str]:
        """The free grid axes that have enough values to draw along."""
        return [axis for axis in self.axes if self.sets.sizes[axis] > FEW_VALUES]

    def states(self, most: int) -> list[int]:
        """The positions of the selected states, or else of up to `most` states."""
        return self.picks.get("state") or self.some_of("states", len(self.state_names), most)

    def some_of(self, things: str, count: int, most: int) -> list[int]:
        """The positions of up to `most` of `count` things. The heading will say so if that is not all of them."""
        places = spread(count, most)
        if len(places) < count:
            self.omissions.append(f"{len(places):,} of {count:,} {things}")
        return places

    def coordinates(
        self, count: int, kind: str, candidates: Sequence[str] | None = None, taken: Sequence[Quantity] = ()
    ) -> list[Quantity]:
        """The picture's x axis, and if `count` is 2 its y axis.

        An axis that the user did not give is the first of the `candidates` that neither the other axis nor a `taken`
        quantity uses. By default, those are the longest grid axes and then the drawn parameters.
        """
        given = [self.quantity(text, key) if text else None for key, text in (("x", self.x), ("y", self.y))[:count]]
        in_use = [name for each in (*filter(None, given), *taken) for name in each.uses]
        if candidates is None:
            candidates = [*sorted(self.axes, key=lambda axis: -min(self.sets.sizes[axis], 50)), *self.sets.drawn]
        free = [name for name in candidates if name not in in_use][: given.count(None)]
        if len(free) < given.count(None):
            options = "x" if count == 1 else "x and y"
            raise InputError(f"kind: this sweep varies too few stored parameters for {kind}; name the {options} to use")
        free.sort(key=[*self.axes, *self.sets.drawn].index)
        return [axis or self.quantity(free.pop(0)) for axis in given]

    def case_panels(self) -> list[Panel]:
        """A panel for each case and each selected value, with all other sets pooled."""
        return self.panels(pooled=[*self.axes, "sample"])

    def panels(self, *axes: Quantity, pooled: Collection[str] = ("sample",), frames: int = 1) -> list[Panel]:
        """A panel for each combination of values of the dimensions that are neither on these axes nor `pooled`.

        Every case and every selected value is shown. `frames` is the number of frames that each panel takes. If there
        is no room for all values of the other dimensions, a few of each are taken evenly.
        """
        sizes, in_use = self.sets.sizes, {*(name for axis in axes for name in axis.uses), *pooled, *self.picks}
        free = [dim for dim in sizes if dim not in in_use and sizes[dim] > 1]
        shown = {dim: places for dim, places in self.picks.items() if dim != "state"}
        if "case" in free:
            free.remove("case")
            shown["case"] = list(range(sizes["case"]))
        every = math.prod(map(len, shown.values())) * math.prod(sizes[dim] for dim in free)
        has_room = "sample" not in free and every * frames <= MAX_PANELS
        for done, dim in enumerate(free):
            # The dimensions that remain share the room equally.
            room = min(_USUAL_PANELS, MAX_PANELS / frames) / math.prod(map(len, shown.values()))
            most = min(max(int(room ** (1 / (len(free) - done)) + 1e-9), 1), 9)
            most = sizes[dim] if has_room or sizes[dim] <= most else min(most, 6)
            things = "samples" if dim == "sample" else f"values of {self.label(dim)}"
            shown[dim] = self.some_of(things, sizes[dim], most)
        if (count := math.prod(map(len, shown.values()))) > MAX_PANELS:
            raise InputError(f"select: that is {count} panels, and the limit is {MAX_PANELS}; select fewer")
        return self.panels_at({dim: shown[dim] for dim in sizes if dim in shown})

    def panels_at(self, shown: Mapping[str, list[int]]) -> list[Panel]:
        """A panel for each combination of these positions. The last dimension that varies runs along the rows."""
        lengths = [len(places) for places in shown.values() if len(places) > 1]
        columns = lengths[-1] if len(lengths) > 1 and lengths[-1] <= 6 else 0
        titles = product(*(self._titles(dim, places) for dim, places in shown.items()))
        return [
            Panel(", ".join(title), self.sets.at(dict(zip(shown, places, strict=True))), columns)
            for title, places in zip(titles, product(*shown.values()), strict=True)
        ]

    # Words for titles and labels

    def _titles(self, dim: str, places: list[int]) -> list[str]:
        if dim == "sample" and dim not in self.sets.arrays:
            # The rows of a table go by its first column of text, if it has any.
            for name, array in self.sets.arrays.items():
                if array.is_text and array.dims == (dim,) and name != "source_case":
                    return [array.words[array.read((slice(place, place + 1),))[0]] for place in places]
            return [f"sample {place}" for place in places]
        labels = self.sets.labels(dim)
        if dim == "case":
            return [str(labels[place]) for place in places]
        return [f"{self.label(dim)} = {text}" for text in distinct_texts(labels[place] for place in places)]

    def meaning(self, text: str) -> str:
        """What a flag or a condition means, as the title of its legend."""
        if (definition := self.source.definitions.get(text)) and not self.sets.words(self.sets.stored_name(text)):
            return f"{text}: {definition}"
        return _in_words(text) if text in VARIABLES else self.label(text)

    def label(self, text: str) -> str:
        """A column's name as it reads on an axis. An expression reads as it was written."""
        column = self.sets.columns.get(text)
        array, labels = (column.array, column.labels) if column else (text, ())
        if array in VARIABLES and self.has(array):
            return " ".join((_in_words(array), *labels))
        # Of two names that differ only in capitals, one is stored with an underscore after it.
        if text.endswith("_") and text[:-1].casefold() in map(str.casefold, self.sets.arrays):
            text = text[:-1]
        return text.replace("initial_", "initial ", 1) if text.startswith("initial_") else text


def needs_of(quantities: Iterable[Quantity]) -> list[str]:
    """The columns that a block must hold for these quantities."""
    return [name for each in quantities for name in each.needs]


def _in_words(variable: str) -> str:
    return VARIABLES[variable].label or variable.replace("_", " ")


def spread(size: int, most: int) -> list[int]:
    """Up to `most` of `size` positions, evenly from the first to the last. A single position is the middle one."""
    if most == 1:
        return [size // 2]
    return [round(place) for place in np.linspace(0, size - 1, min(size, most))]


def positions(dim: str, labels: Sequence[Any], wanted: object) -> list[int]:
    """Where the wanted labels lie along a dimension. A number stands for the grid value that is nearest to it."""
    if not len(labels):
        raise InputError(f"select: this result has no {dim} at all")
    if isinstance(wanted, list | tuple | np.ndarray) and len(wanted):
        return [place for each in wanted for place in positions(dim, labels, each)]
    if isinstance(labels[0], str):
        if wanted not in labels:
            hint = suggestion(str(wanted), labels) or f"; there are {', '.join(map(repr, labels))}"
            raise InputError(f"select: there is no {dim} {wanted!r}{hint}")
        return [labels.index(wanted)]
    try:
        parts: Sequence[Any] = plain(wanted).split(",") if isinstance(wanted, str) else [wanted]
        values = [float(part) for part in parts]
    except (TypeError, ValueError):
        raise InputError(f"select: {dim} takes numbers, not {wanted!r}") from None
    # The samples' labels are a range, which may be too long to search.
    is_range = isinstance(labels, range)
    low, high = (0, len(labels) - 1) if is_range else (min(labels), max(labels))
    slack = 0 if is_range else 1e-3 * (high - low or abs(high))
    if outside := [value for value in values if not low - slack <= value <= high + slack]:
        raise InputError(f"select: {dim} runs from {low:g} to {high:g}, which leaves out {outside[0]:g}")
    return [round(value) if is_range else int(abs(np.array(labels) - value).argmin()) for value in values]
