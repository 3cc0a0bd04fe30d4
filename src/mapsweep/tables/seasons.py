"""The times that a series' labels stand for, and whether a season is missing or out of place among them."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import Any

from mapsweep.checks import listed
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells, Keys
from mapsweep.tables.labels import TIMES, are_ascending, are_words, text_of, whole, words_of
from mapsweep.tables.numbers import is_number

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SEASONS = {"spring": 0, "summer": 1, "autumn": 2, "fall": 2, "winter": 3}
_DIGITS = re.compile(r"\d{1,15}")
_DAYS_OF_A_MONTH = range(28, 32)


def times_of(labels: Sequence[Any]) -> list[int] | None:
    """A whole number for each label, which rises with time; or None unless all the labels are times of one kind.

    >>> times_of(["Q1", "Q2", "Q4"]), times_of(["2020-12-15", "2021-01-15"]), times_of(["Jan", "Feb", "Overall"])
    ([1, 2, 4], [24252, 24253], None)
    """
    texts = list(map(text_of, labels))
    if all(map(is_number, labels)):
        counts = [count for count in map(whole, labels) if count is not None]
        return counts if len(counts) == len(labels) else None
    if all(text[:3].casefold() in _MONTHS for text in texts) and len({text[:3] for text in texts}) > 1:
        return [_MONTHS.index(text[:3].casefold()) for text in texts]
    if all(text.casefold() in _SEASONS for text in texts):  # A model's year need not have all four.
        found = [_SEASONS[text.casefold()] for text in texts]
        return list(map(sorted(set(found)).index, found))
    if len({_DIGITS.sub("", text).casefold() for text in texts}) > 1:
        return None
    with suppress(ValueError):
        dates = [date.fromisoformat(text[:10]) for text in texts]
        is_monthly = min(abs((after - before).days) for before, after in pairwise(dates)) in _DAYS_OF_A_MONTH
        is_monthly &= len({each.day for each in dates}) == 1 or all(each.day in _DAYS_OF_A_MONTH for each in dates)
        return [12 * each.year + each.month if is_monthly else each.toordinal() for each in dates]
    # One text with numbers in it, of which one changes: "week 7", or "01/03/2020".
    fields = zip(*(map(int, _DIGITS.findall(text)) for text in texts), strict=False)
    changing = [list(field) for field in fields if len(set(field)) > 1]
    return changing[0] if len(changing) == 1 else None


def refuse_gaps(cells: Cells, keys: Keys, entries: Sequence[int]) -> None:
    """A missing season would shorten the year, and move all the later ones."""
    if keys.gaps is False:
        return
    others = [(cells.headers[at], each) for at, each in enumerate(cells.columns) if at not in entries]
    is_labelled = any(are_words(column) or are_ascending(column) for _, column in others)
    if len(cells.rows) > 1 and cells.empty_rows and not is_labelled:
        _refuse_gap(f"row {cells.empty_rows[0]}: it is empty")
    across = [("", [cells.headers[at] for at in entries])] * cells.has_header
    for header, labels in others if len(cells.rows) > 1 else across:
        is_time = not words_of(header) or TIMES.intersection(words_of(header)) or _need_no_header(labels)
        if is_time and (times := times_of(labels)) and skips(times):
            _refuse_gap(f"its seasons are labelled {listed(map(text_of, labels), 12)}")


def _need_no_header(labels: Sequence[Any]) -> bool:
    """Whether the labels can be taken for times under any header: "Jan" and "week 7" can, and "P4" cannot."""
    return all(TIMES.intersection(words_of(label)) or not _DIGITS.search(text_of(label)) for label in labels)


def _refuse_gap(sign: str) -> None:
    raise InputError(
        f"{sign}, so it has two readings: a season is missing or out of place, which needs mending in the file, or the"
        ' values are the whole year in order, which { file = "...", gaps = false } says'
    )


def skips(times: Sequence[int]) -> bool:
    """Whether times go back other than a new year does, or mostly take one step but also repeat or skip some."""
    steps = [after - before for before, after in pairwise(times)]
    if len(steps) < 2 or 4 * steps.count(0) > len(steps):  # Then several seasons share a label, such as their year.
        return False
    if any(step < 0 and step != min(times) - max(times) for step in steps):
        return True
    forward = Counter(step for step in steps if step >= 0)
    unit = min(filter(None, forward), default=0)
    is_regular = unit > 0 and 2 * forward[unit] >= forward.total() and not any(step % unit for step in forward)
    return is_regular and len(forward) > 1
