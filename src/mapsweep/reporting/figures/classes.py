"""Sort sets into coloured classes: by a flag, a label, a whole number, the period or the states that persist."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.methods.attractor import Persistence
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.registry import VARIABLES
from mapsweep.errors import InputError
from mapsweep.expression.graph import names
from mapsweep.reporting.figures.request import Request
from mapsweep.reporting.figures.style import CLASS_COLOURS, LINE_COLOURS, OTHER_COLOUR, OUTCOME_COLOURS, colours_of
from mapsweep.reporting.quantities import filtered, quantity
from mapsweep.reporting.stored_sets import Block

_MOST_WORDS = 20


@dataclass(frozen=True)
class Classes:
    """`code` gives each set of a block that holds `needs` its place among the words."""

    title: str
    words: Sequence[str]
    colours: Sequence[str]
    needs: Sequence[str]
    code: Callable[[Block], NDArray[Any]]

    def key(self, present: NDArray[Any]) -> dict[str, str]:
        return {self.words[code]: self.colours[code] for code in np.flatnonzero(present).tolist()}


def outcome_classes(request: Request) -> Classes:
    words = request.sets.words("outcome") if request.source.sought else VARIABLES["outcome"].flag_meanings
    return Classes("outcome", words, colours_of(words, True), ["outcome"], lambda block: block["outcome"])


def classes_of(request: Request, text: str) -> Classes | None:
    """The classes of a variable, or None where it is a number on a continuous scale."""
    if text == "persistence" and len(request.sets.columns_of(text)) > 1:
        return _survivors(request)
    parsed = quantity(request.sets, text, "variable")
    name = parsed.node.name
    if name == "outcome":
        return outcome_classes(request)
    if name in VARIABLES and VARIABLES[name].is_count:
        return _whole_numbers(request, name)
    if len(parsed.words) > _MOST_WORDS:
        raise InputError(f"variable: {text} has {len(parsed.words):,} values, and {_MOST_WORDS} is the most to colour")
    if not parsed.words:
        return None
    words = parsed.words
    return Classes(request.title(text), words, colours_of(words, False), names(parsed.node), parsed.of)


def _whole_numbers(request: Request, name: str) -> Classes:
    """The commonest values get a colour each. A set with no period, or an extinct one, shows its outcome."""
    is_period = name == "period"

    def numbered(block: Block) -> NDArray[np.bool_]:
        if not is_period:
            return np.ones(len(block[name]), dtype=bool)
        return np.isin(block["outcome"], (Outcome.EQUILIBRIUM, Outcome.CYCLE))

    seen: Counter[int] = Counter()
    for block in filtered(request.sets, [name], request.keep):
        values, counts = np.unique(block[name][numbered(block)], return_counts=True)
        seen.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    common = sorted(value for value, _ in seen.most_common(len(CLASS_COLOURS)))
    spare = iter(CLASS_COLOURS if is_period else LINE_COLOURS[1:] + CLASS_COLOURS)
    fixed = {0: OUTCOME_COLOURS["undecided"], 1: OUTCOME_COLOURS["equilibrium"]}
    colours = [fixed.get(value) or next(spare) for value in common]
    outcomes = outcome_classes(request)

    def code(block: Block) -> NDArray[Any]:
        place = np.where(np.isin(block[name], common), np.searchsorted(common, block[name]), len(common))
        return np.where(numbered(block), place, len(common) + 1 + block["outcome"])

    words = [*map(str, common), "other", *outcomes.words]
    return Classes(name, words, [*colours, OTHER_COLOUR, *outcomes.colours], [name], code)


def _survivors(request: Request) -> Classes:
    """Which states persist; beyond three of them, only whether none, some or all do."""
    chosen = request.picks.get("state") or list(range(len(request.sets.labels("state"))))
    states = [request.sets.labels("state")[place] for place in chosen]
    if named := len(states) <= 3:
        groups = [[state for bit, state in enumerate(states) if mask >> bit & 1] for mask in range(2 ** len(states))]
        words = [" and ".join(group) + " alone" * (len(group) == 1 < len(states)) or "none" for group in groups]
    else:
        words = ["none", "some", "all"]

    def code(block: Block) -> NDArray[Any]:
        flags = block["persistence"][:, chosen]
        persists = flags == Persistence.PERSISTS
        codes = persists @ 2 ** np.arange(len(states)) if named else persists.any(1).astype(int) + persists.all(1)
        return np.where((flags == Persistence.UNDEFINED).any(1), len(words), codes)

    between = ("#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#ddeeaa")[: len(words) - 2]
    colours = [OUTCOME_COLOURS["extinct"], *between, LINE_COLOURS[0], "#eeeeee"]
    return Classes("states that persist", [*words, "undefined"], colours, ["persistence"], code)
