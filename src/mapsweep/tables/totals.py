"""Totals and other statistics at a table's margins, which would add a stage, a season or a set."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mapsweep.checks import shown
from mapsweep.tables.numbers import is_number, value_of
from mapsweep.tables.table import Table, text_of
from mapsweep.tables.times import times_in

TOTAL = re.compile(
    r"(?i)((grand |sub-?|row |col(umn)? ?|annual |yearly )?(totals?|sums?)|total[ei]|totaal|total g.n.ral|summ[ae]"
    r"|somm[ae]|suma|σ|∑|(ins)?gesamt(ergebnis)?|\(?all\)?):?"
)
_STATISTIC = re.compile(r"(?i)((annual |yearly )?(mean|average)|avg|median|min|max|peak|sd|n|overall|year|ann(ual)?):?")
_STATISTICS = (np.sum, np.mean, np.median, np.min, np.max, np.std, partial(np.std, ddof=1), len)
_LAST_ROWS = 1000  # in which totals are looked for


def without_totals(table: Table, used: Sequence[int], *, is_series: bool = False) -> Table:
    """Without the rows that are both labelled and computed as totals. Among times, that goes for any statistic."""
    if table.keys.totals is False or len(table.rows) < 2:
        return table
    for at in (at for at, each in enumerate(table.columns) if at not in used and each.dtype.kind not in "iuf"):
        labels = {row: text_of(table.columns[at][row]) for row in range(len(table.rows))[-_LAST_ROWS:]}
        untimed = _untimed(table.headers[at], labels) if is_series else []
        named = [
            row for row, label in labels.items() if TOTAL.fullmatch(label) or (is_series and label.lower() == "mean")
        ]
        rows = untimed or named
        if 0 < len(rows) < len(table.rows) and table.keys.totals:
            return table.without(rows, "totals")
        statistics = _STATISTICS if untimed else (np.sum, np.mean) if is_series else (np.sum,)
        is_computed = _computed(table, used, rows, statistics) if 0 < len(rows) <= len(table.rows) / 2 else []
        is_named = all(TOTAL.fullmatch(labels[row]) or _STATISTIC.fullmatch(labels[row]) for row in rows)
        if is_computed and all(is_computed) and is_named:
            return table.without(rows, "totals")
        if any(is_computed) or (untimed and is_computed):
            readings = {"totals = true": "it is left out as a total", "totals = false": "it is data"}
            raise table.two_readings(
                f"{table.place(at, rows[0])}: {shown(labels[rows[0]])} may label a total", readings
            )
    return table.without([-1], "totals") if table.keys.totals else table


def _untimed(header: str, labels: dict[int, str]) -> list[int]:
    """The rows that name a statistic, and a last row with no number below numbers, if all the others are times."""
    rows = [row for row, label in labels.items() if TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label)]
    *above, last = labels.values()
    if not rows and (not last or (all(map(is_number, above)) and not re.search(r"\d", last))):
        rows = [max(labels)]
    others = [label for row, label in labels.items() if row not in rows]
    return rows if rows and others and times_in(header, others) else []


def _computed(table: Table, used: Sequence[int], rows: list[int], statistics: Sequence[Any]) -> list[bool]:
    """For each number in those rows, whether it is a statistic of the rest of its column, as a file rounds it."""
    found = []
    for values in (np.array([value_of(cell) for cell in table.columns[at]]) for at in used):
        others = np.delete(values, rows)
        if len(others := others[np.isfinite(others)]) > 1 and others.any():
            exact = np.array([statistic(others) for statistic in statistics])
            for value in values[rows][np.isfinite(values[rows])]:
                found.append(np.abs(exact - value).min() <= max(0.01 * abs(value), 0.5 if abs(value) >= 10 else 0))
    return found
