"""What would add a stage or a season to a table, or take one away: totals and gaps."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from mapsweep.checks import listed, shown
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells, Keys, is_empty, refuse_two_readings
from mapsweep.tables.labels import SUM, SUMMARY, TIMES, are_ascending, are_words, text_of, whole, words_of
from mapsweep.tables.numbers import is_number, number_in, place

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OF_A_YEAR = re.compile(rf"{SUMMARY.pattern}|year(ly)?|ann(ual)?")  # which no season is called
_FEWEST_TERMS = 4  # different ones, for a sum to be no coincidence, as 1, 2, 3 is


def is_sum(cells: Sequence[Any], tolerance: float) -> bool:
    """Whether the last cell is the sum of the others."""
    try:
        *terms, last = (number_in(cell, "," if "," in text_of(cell) else ".") for cell in cells)
    except InputError:
        return False
    return math.isclose(sum(terms), last, rel_tol=tolerance)


def without_totals(cells: Cells, keys: Keys | None, entries: Sequence[int] = ()) -> Cells:
    """`entries` are the columns of a matrix or a series. A table of sets has none, and there a mean may be a set.

    `keys` is None for a Python object, where the user has no way to give them.
    """
    if (keys and keys.totals is False) or not len(cells.rows):
        return cells
    count, is_series = len(cells.rows), 1 in (len(cells.rows), len(entries))
    words = SUM if not entries else _OF_A_YEAR if is_series else SUMMARY
    labels = {at: column for at, column in enumerate(cells.columns) if at not in entries}
    looked_at = range(count) if entries else [count - 1]
    rows = {
        row: f"{place(cells, at, row)}: {shown(text)} looks like a row of totals"
        for row in looked_at
        for at, each in labels.items()
        if words.fullmatch(text := text_of(each[row]))
    }
    columns = {at: text for at in entries if words.fullmatch(text := cells.headers[at].strip())}
    columns = columns if len(entries) > 1 else {}
    is_unlabelled = [is_empty(cell) for cell in next(iter(labels.values()), ())]
    if entries and count > 2 and is_unlabelled == [False] * (count - 1) + [True]:
        rows[count - 1] = f"row {cells.rows[-1]}: it has no label, as a row of totals may not"
    signs = [*rows.values(), *(f"column {shown(text)} looks like a column of totals" for text in columns.values())]
    if not signs and ((keys and keys.totals) or _adds_up([cells.columns[at] for at in entries])):
        rows, columns = {count - 1: ""} if count > 1 else {}, {entries[-1]: ""} if len(entries) > 1 else {}
        signs = [f"its last {'value is the sum' if is_series else 'row and column are the sums'} of the others"]
    if not signs:
        return cells
    if keys is None:
        raise InputError(f"{signs[0]}; remove the totals, or rename them if they are data")
    if not keys.totals:
        refuse_two_readings(signs[0], {"totals = true": "totals are left out", "totals = false": "all of it is data"})
    kept = [row for row in range(count) if row not in rows]
    places = [at for at in range(len(cells.headers)) if at not in columns]
    return replace(
        cells,
        headers=[cells.headers[at] for at in places],
        columns=[[cells.columns[at][row] for row in kept] for at in places],
        rows=[cells.rows[row] for row in kept],
        empty_rows=tuple(row for row in cells.empty_rows if kept and row < cells.rows[kept[-1]]),
    )


def _adds_up(columns: Sequence[Sequence[Any]]) -> bool:
    rows = list(zip(*columns, strict=True))
    if 1 in (len(rows), len(columns)):
        series = [cell for row in rows for cell in row]
        return len(set(series[:-1])) >= _FEWEST_TERMS and is_sum(series, 1e-6) and not is_sum(series[-1:], 0)
    # A spreadsheet saves rounded numbers.
    is_large = min(len(rows), len(columns)) > 2 and not is_sum(rows[-1][-1:], 0)
    return is_large and all(is_sum(line, 1e-2) for line in (*rows, *columns))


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
        if (not words_of(header) or TIMES.intersection(words_of(header)) or are_words(labels)) and _skips(labels):
            _refuse_gap(f"its seasons are labelled {listed(map(text_of, labels), 12)}")


def _refuse_gap(sign: str) -> None:
    raise InputError(
        f"{sign}, so it has two readings: a season is missing or out of place, which needs mending in the file, or the"
        ' values are the whole year in order, which { file = "...", gaps = false } says'
    )


def _skips(labels: Sequence[Any]) -> bool:
    """Whether times that mostly count by one leave some out, or go back other than a new year does."""
    months = [text_of(label)[:3].casefold() for label in labels]
    if all(month in _MONTHS for month in months):
        times = [_MONTHS.index(month) for month in months]
    else:
        times = [time for label in labels if is_number(label) and (time := whole(label)) is not None]
    if len(set(times)) < len(labels):
        return False
    forward = [after - before for before, after in pairwise(times) if after > before]
    first = times.index(min(times))
    return times[first:] + times[:first] != sorted(times) or len(forward) / 2 <= forward.count(1) < len(forward)
