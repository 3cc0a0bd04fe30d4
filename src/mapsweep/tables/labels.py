"""The names on a table's edges: what they say, and when two of them are the same."""

import re
from collections.abc import Sequence
from typing import Any

from mapsweep.checks import listed
from mapsweep.errors import InputError
from mapsweep.expression.pasted import normalise_name
from mapsweep.tables.numbers import is_number, is_value
from mapsweep.tables.table import text_of

TIMES = re.compile(
    "t|time|step|phase|season|year|yr|quarter|month|(epi)?week|day|doy|date|generation|hour|half|part|period"
    "|jahr|monat|woche|datum|année|mois|año|mes|fecha"
)
_HEADINGS = re.compile(
    f"{TIMES.pattern}|stage|age|size|class|state|group|species|patch|site|station|plot|population|treatment|matrix"
    "|from|to|row|name|label|id|index|unnamed"
)
_QUALIFIERS = {"life", "census", "survey", "sampling", "calendar", "julian", "epi", "iso", "at", "of", "no", "number"}
# What marks a label as the stage that individuals leave, or reach: a word before it, or a word or a time after it.
FROM, TO = (
    re.compile(rf"^(?:(?i:{word})[\W_]+(?=\w)|{word}(?=[A-Z0-9]))|(?<=[\w+])[\s_.,(\[]+(?i:{word}|{time})[)\]]?$")
    for word, time in (
        ("from", r"(at |in )?(time |year )?t|this year|today"),
        ("to", r"(at |in )?(time |year )?t ?\+ ?1|next year|tomorrow"),
    )
)


def words_of(cell: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", text_of(cell).casefold())


def are_words(cells: Any) -> bool:
    """Whether they could be names. "NA" and "none" may be, among others."""
    return all(text_of(cell) and not is_number(cell) for cell in cells) and not all(map(is_value, cells))


def is_heading(cell: Any, known: re.Pattern[str] = _HEADINGS) -> bool:
    """Whether it says what some labels are, as "age class" or "to / from" does. "age 1" and "day length" do not."""
    text = re.sub(r"\bt ?[-+] ?1|(?<=Unnamed): \d+|(?<=\w) \(.*\)", "", text_of(cell))
    words = set(words_of(text)) - _QUALIFIERS
    is_known = all(known.fullmatch(word) or known.fullmatch(word.removesuffix("s")) for word in words)
    return bool(words) and is_known and not re.search(r"[\d*^]", text)


def identity(label: Any) -> str:
    """The same for all spellings of a label.

    >>> identity("From Old"), identity("to_old"), identity("X3."), identity("3+")
    ('old', 'old', '3', '3')
    """
    bare = re.sub(r"^X(?=\d)", "", without_direction(normalise_name(text_of(label))))
    return re.sub(r"[\W_]+", "_", bare.casefold()).strip("_")


def without_direction(label: str) -> str:
    return (TO if TO.search(label) else FROM).sub("", label, count=1)


def places_in(labels: Sequence[Any], wanted: Sequence[Any]) -> list[int] | None:
    """Where each wanted label stands, if the two are one set of distinct labels."""
    places = {identity(label): at for at, label in enumerate(labels)}
    if len(places) == len(labels) == len(wanted) and places.keys() == set(map(identity, wanted)):
        return [places[identity(label)] for label in wanted]
    return None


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
            example = listed((f'"{text_of(label)}"' for label in first), 3)
            raise InputError(
                f"{where}: the index could count {other}, as here, or {either}, as in {place}. Put them in one order,"
                f' or give the order for each file, as in {{ file = "...", order = [{example}] }}'
            )
