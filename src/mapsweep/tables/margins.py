"""Totals and other statistics at a table's margins, which would add a stage or a season."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mapsweep.checks import shown
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells, Keys, is_empty, refuse_two_readings
from mapsweep.tables.labels import SUM, SUMMARY, text_of
from mapsweep.tables.numbers import number_in, place
from mapsweep.tables.seasons import times_of

_OF_A_YEAR = re.compile(rf"{SUMMARY.pattern}|year(ly)?|ann(ual)?")  # which no season is called
_FEWEST_TERMS = 4  # different ones, for a sum to be no coincidence, as 1, 2, 3 is
_STATISTICS = (sum, min, max, statistics.mean, statistics.median, statistics.stdev, statistics.pstdev)
_MOST_STATISTICS = 6  # rows of them below a series


def _numbers(cells: Sequence[Any]) -> list[float]:
    """Empty unless all the cells are numbers."""
    try:
        return [number_in(cell, "," if "," in text_of(cell) else ".") for cell in cells]
    except InputError:
        return []


def is_sum(cells: Sequence[Any], tolerance: float) -> bool:
    """Whether the last cell is the sum of the others."""
    values = _numbers(cells)
    return bool(values) and math.isclose(sum(values[:-1]), values[-1], rel_tol=tolerance)


def _statistics_after_times(labels: Sequence[Any], cells: Sequence[Any]) -> range:
    """The last places of a series, if their labels alone are no times and one holds a statistic of the others."""
    ends = range(len(labels), max(len(labels) - _MOST_STATISTICS - 1, 2), -1)
    end = next((end for end in ends if times_of(labels[:end])), len(labels))
    if end == len(labels) or not (values := _numbers(cells)):
        return range(0)
    rounded = [round(statistic(values[:end]), digits) for statistic in _STATISTICS for digits in range(10)]
    is_statistic = any(math.isclose(value, each) for value in values[end:] for each in rounded)
    return range(end, len(labels) * is_statistic)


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
    if len(entries) == 1:
        for at, each in labels.items():
            for row in _statistics_after_times(each, cells.columns[entries[0]]):
                rows.setdefault(row, f"{place(cells, at, row)}: {shown(text_of(each[row]))} looks like a row of totals")
    elif is_series and entries and cells.has_header:
        headers, values = [cells.headers[at] for at in entries], [cells.columns[at][0] for at in entries]
        columns |= {entries[at]: headers[at].strip() for at in _statistics_after_times(headers, values)}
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
