"""The names on a table's edges: what they look like, and when two of them are the same."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from mapsweep.checks import listed
from mapsweep.errors import InputError
from mapsweep.expression.pasted import normalise_name
from mapsweep.tables.cells import is_empty, is_numeric
from mapsweep.tables.numbers import is_number, is_value

TIMES = {"t", "time", "step", "phase", "season", "year", "yr", "quarter", "month", "week", "day", "date"}
_HEADINGS = TIMES | {"stage", "life", "age", "size", "class", "state", "group", "species", "patch", "site", "plot"}
_HEADINGS |= {"population", "treatment", "matrix", "from", "to", "row", "col", "column", "name", "label", "id", "index"}
_HEADINGS |= {"unnamed", "at", "of", "no", "number", "source", "origin", "destination"}
_SUMS = r"(grand |sub-?|row |col(umn)? ?)?(totals?|sums?)|total[ei]|totaal|total g.n.ral|summ[ae]|somm[ae]|suma|σ|∑"
_SUMS += r"|(ins)?gesamt(ergebnis)?"
SUM = re.compile(rf"(?i)({_SUMS}):?")
SUMMARY = re.compile(rf"(?i)({_SUMS}|all|\(all\)|means?|average|avg|(annual|yearly) (total|sum|mean|average)):?")
# What marks a label as the stage that individuals leave, or reach: a word before it, or a word or a time after it.
FROM, TO = (
    re.compile(rf"^(?:(?i:{word})[\W_]+(?=\w)|{word}(?=[A-Z0-9]))|(?<=[\w+])[\s_.,(\[]+(?i:{word}|{time})[)\]]?$")
    for word, time in (
        ("from", r"(at |in )?(time |year )?t|this year"),
        ("to", r"(at |in )?(time |year )?t ?\+ ?1|next year"),
    )
)


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def words_of(cell: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", text_of(cell).casefold())


def is_heading(cell: Any) -> bool:
    """Whether it says what some labels are, as "age class" or "to / from" does. "age 1" is itself a label."""
    words = words_of(cell)
    is_known = bool(words) and all(word in _HEADINGS or word.removesuffix("s") in _HEADINGS for word in words)
    return is_known and not re.search(r"[\d*^]", re.sub(r"\bt ?[-+] ?1|Unnamed: \d+", "", text_of(cell)))


def without_direction(label: str) -> str:
    return (TO if TO.search(label) else FROM).sub("", label, count=1)


def identity(label: Any) -> str:
    """The same for all spellings of a label.

    >>> identity("From Old"), identity("to_old"), identity("X3."), identity("3+")
    ('old', 'old', '3', '3')
    """
    bare = re.sub(r"^X(?=\d)", "", without_direction(normalise_name(text_of(label))))
    return re.sub(r"[\W_]+", "_", bare.casefold()).strip("_")


def are_same_set(first: Sequence[Any], second: Sequence[Any]) -> bool:
    own = set(map(identity, first))
    return len(own) == len(first) == len(second) and own == set(map(identity, second))


def are_words(cells: Sequence[Any]) -> bool:
    return bool(len(cells)) and not any(map(is_value, cells))


def whole(cell: Any) -> int | None:
    found = re.fullmatch(r"(\d{1,15})(?:[.,]0{1,2})?", text_of(cell))
    return int(found[1]) if found else None


def are_ascending(cells: Sequence[Any]) -> bool:
    """Whether they are whole numbers that rise, as ages do. The last may be open, as 3+ is, or be a total."""
    cells = [cell for cell in cells if not SUMMARY.fullmatch(text_of(cell))]
    cells = cells[: -1 if len(cells) > 2 and is_empty(cells[-1]) else None]
    numbers = [whole(cell) for cell in cells if is_number(cell) or not is_numeric(cell)]
    known = [each for each in numbers if each is not None]
    return bool(known) and known == numbers and all(before < after for before, after in pairwise(known))


class Orders:
    """The labels of all the indexed values of a sweep. An index has no names, so they must agree on its order."""

    def __init__(self) -> None:
        self._seen: dict[frozenset[str], tuple[Sequence[Any], str]] = {}

    def check(self, labels: Sequence[Any] | None, where: str) -> None:
        if not labels or len(own := frozenset(map(identity, labels))) < len(labels):
            return
        first, place = self._seen.setdefault(own, (labels, where))
        if list(map(identity, first)) != list(map(identity, labels)):
            either, other = (listed(map(text_of, each)) for each in (first, labels))
            example = ", ".join(f'"{text_of(label)}"' for label in first[:3]) + ", ..." * (len(first) > 3)
            raise InputError(
                f"{where}: the index could count {other}, as here, or {either}, as in {place}. Put them in one order,"
                f' or give the order for each file, as in {{ file = "...", order = [{example}] }}'
            )
