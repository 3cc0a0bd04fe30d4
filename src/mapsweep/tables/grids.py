"""Matrices, forcing and the values of an indexed name, typed in or in a file."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mapsweep.checks import listed, real
from mapsweep.errors import InputError
from mapsweep.expression.families import MAX_MEMBERS
from mapsweep.expression.graph import Node
from mapsweep.expression.parser import parse
from mapsweep.expression.pasted import plain_expression
from mapsweep.tables.choosing import column_named, score_for, selected
from mapsweep.tables.labels import Orders, are_words
from mapsweep.tables.numbers import decimal_mark, is_number, is_value, number_at, numbers, refuse_nines
from mapsweep.tables.objects import read_rows
from mapsweep.tables.projection import Grid, as_square, long_format, widened
from mapsweep.tables.reading import located, placed, read_file
from mapsweep.tables.record import record
from mapsweep.tables.table import Table, text_of
from mapsweep.tables.times import empty_rows, irregularity, times_in, times_of
from mapsweep.tables.totals import TOTAL, without_totals

_FILE = re.compile(r".*\.(?:csv|tsv|txt|dat|xlsx|parquet|nc)", re.IGNORECASE)
_TYPED = re.compile(r"\s*\[(.*)\]\s*", re.DOTALL)


def is_file(value: Any) -> bool:
    if isinstance(value, str):
        return _FILE.fullmatch(value.strip()) is not None
    return isinstance(value, os.PathLike) or (isinstance(value, Mapping) and "file" in value)


def is_typed_matrix(value: Any) -> bool:
    """Whether it is a text such as "[0 0.4; 0.9 0]", as MATLAB and COMPADRE write a matrix."""
    return isinstance(value, str) and _TYPED.fullmatch(value) is not None


def read_matrix(source: Any, where: str, most: int, rows: str = "to") -> Grid:
    """A square of at most so many states. Its `rows` are where individuals go "to", or where a chain comes "from"."""
    if is_typed_matrix(source) or not (is_file(source) or isinstance(source, str)):
        with placed(where):
            return as_square(_grid(table := read_rows(source), where, expressions=True), table, most, rows)
    path, keys = located(source, where, "header", "labels", "rows", "order")
    with placed(where := f"{where}, {path.name}"):
        table = selected(read_file(path, keys, None, square=True))
        grid = _grid(table, where, expressions=True).in_order(keys.order)
        if rows == "from":  # A chain's values have no names, so they follow its states' order.
            grid.check_order(Orders(), "the chain")
        return as_square(grid, table, most, rows)


def read_grid(source: Any, where: str) -> Grid:
    """The values of an indexed name: all of a file's numbers, or its `column`."""
    if is_typed_matrix(source):
        with placed(where):
            return _grid(read_rows(source), where, expressions=True)
    path, keys = located(source, where, "header", "labels", "column", "where", "order")
    with placed(where := f"{where}, {path.name}"):
        table = selected(read_file(path, keys, score_for(keys.column) if keys.column else None))
        # The first column of words has the labels, wherever it stands. Any others are remarks.
        words = [at for at, column in enumerate(table.columns) if are_words(list(filter(text_of, column)))]
        if keys.column or (words and table.header and not long_format(table)):
            labels = [0] if table.has_labels else words[:1]
            entries = [column_named(table, keys.column)] if keys.column else sorted(set(table.entries) - set(words))
            table = _with_columns(replace(table, has_labels=bool(labels)), [*labels, *entries]) if entries else table
        return _grid(table, where).in_order(keys.order)


def read_series(source: Any, where: str) -> list[float]:
    """A value for each phase: the column of a file that `column` names, or else its only column or row of numbers."""
    path, keys = located(source, where, "header", "labels", "column", "where", "gaps", "repeats")
    with placed(where := f"{where}, {path.name}"):
        table = selected(read_file(path, keys, score_for(keys.column) if keys.column else None))
        if len(table.rows) == 1 and not keys.column:
            table, where = _transposed(table), f"{where}, with its one row as a column"
            months = [at for at, label in enumerate(table.columns[0]) if times_in("", [text_of(label)])]
            table = table.without(slice(months[0] if len(months) > 2 else 0), "before the first season")
        at = column_named(table, keys.column) if keys.column else _only_column(table)
        if len(table.rows) > MAX_MEMBERS:
            raise InputError(f"it has {len(table.rows):,} rows, which is far beyond the limit on a period")
        table = without_totals(table, [at], is_series=True)
        refuse_nines(table, at, values := numbers(table, at, decimal_mark(table, [at])))
        times, sign = times_of(table, [at]), None
        if keys.gaps is not False:
            sign = irregularity(table, [at], times, may_be_uneven=True)
            if (empty := empty_rows(table)) and not (times or table.has_labels or any(map(are_words, table.columns))):
                sign = f"row {empty[0]}: it is empty"
        if sign:
            fault = {"mend the file, or take one series with where": "a season is missing, repeated or out of place"}
            raise table.two_readings(sign, fault | {"gaps = false": "the rows are the phases as they stand"})
    record(table, where, {at: values}, str(times[0]) if times else "", times)
    return values.tolist()


def _only_column(table: Table) -> int:
    numeric = [at for at in table.entries if any(map(is_number, table.columns[at]))] or table.entries
    untimed = [at for at in numeric if not times_in(table.headers[at], table.texts(at))]
    at, *others = untimed or numeric or [0]
    if others and table.header:
        among = listed(table.headers[each] for each in (at, *others))
        raise InputError(f'it has several columns; choose one with column = "...", from {among}')
    if others:
        raise InputError(
            "it has several columns, and no header to choose one by; if its first row is a header (header = true), its"
            ' first column has labels (labels = true) or its commas are decimal marks (decimal = ","), say so'
        )
    is_bare = table.keys.header is None and not table.header and len(table.columns) == 1
    if is_bare and table.columns[0][0] == "0" and any(cell.endswith(".0") for cell in table.columns[0]):
        choices = {"header = true": "that is a header, as pandas writes it", "header = false": "it is the first value"}
        raise table.two_readings(f"row {table.rows[0]}: it holds a bare 0 above decimals", choices)
    return at


def _with_columns(table: Table, kept: Sequence[int]) -> Table:
    header = table.header and [table.header[at] for at in kept]
    return replace(table, columns=[table.columns[at] for at in kept], header=header)


def _transposed(table: Table) -> Table:
    """The entries, with the headers as their labels. Each row is called by the number of its column."""
    cells = np.column_stack([np.array(table.headers, object), np.array(table.columns, object)])[table.entries]
    rows = np.array(table.entries, int) + 1
    return replace(table, columns=list(cells.T), rows=rows, header=None, has_labels=True, comments={})


def _grid(table: Table, where: str, *, expressions: bool = False) -> Grid:
    if len(table.rows) * len(table.entries) > 4 * MAX_MEMBERS:
        raise InputError(f"it has {len(table.rows):,} rows, which is far beyond the limit of {MAX_MEMBERS:,} entries")
    if not (long := long_format(table)) and (table.is_file or table.header):
        table = _without_margins(table)
    used = long[2:] if long else table.entries
    mark = decimal_mark(table, used) if table.is_file else "."
    if expressions:
        columns = [[_entry(table, at, row, mark) for row in range(len(table.rows))] for at in used]
    else:
        columns = [numbers(table, at, mark).tolist() for at in used]
    if table.is_file:
        numeric = [[cell if isinstance(cell, float) else math.nan for cell in column] for column in columns]
        for at, column in (values := dict(zip(used, np.array(numeric), strict=True))).items():
            refuse_nines(table, at, np.minimum(column, 1) if expressions else column)  # 99 may well be a fertility.
        record(table, where, values)
    if long:
        return widened(table, long, columns[0])
    names = table.texts(0) if table.has_labels else None
    headers = table.header and table.header[table.entries.start :]
    return Grid(list(map(list, zip(*columns, strict=True))), names, headers)


def _without_margins(table: Table) -> Table:
    """With totals = true, those that are labelled are left out or, if none is, the last row and the last column."""
    across = _transposed(table)
    is_labelled = [any(TOTAL.fullmatch(text_of(label)) for label in each.columns[0]) for each in (table, across)]
    if is_labelled[0] or not is_labelled[1]:
        table = without_totals(table, table.entries)
    if is_labelled[1] or not is_labelled[0]:
        kept = without_totals(across, across.entries).rows - 1
        notes = [f"{table.headers[at]} (totals)" for at in table.entries if at not in kept]
        table = replace(_with_columns(table, [*range(table.entries.start), *kept]), left_out=(*table.left_out, *notes))
    return table


def _entry(table: Table, at: int, row: int, mark: str) -> float | str:
    cell, place = table.columns[at][row], table.place(at, row)
    if table.is_file and is_value(cell):
        return number_at(table, at, row, mark)
    if not isinstance(cell, str):
        return real(cell, place)
    try:
        node = cell_graph(cell)
    except InputError:
        node = parse(cell, place, subscripts=True)  # for the message
    return node.value if node.op == "number" else plain_expression(cell.strip(), place)


@lru_cache(maxsize=2**16)
def cell_graph(cell: str) -> Node:
    """The cells of the largest matrix are remembered, since they are checked twice and then used."""
    return parse(cell, "model.matrix", subscripts=True)
