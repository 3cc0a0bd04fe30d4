"""From a projection matrix in any layout to a square whose columns are the stages that individuals come from."""

import re
from dataclasses import replace
from typing import Any

from mapsweep.checks import listed, shown
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells, Keys, refuse_two_readings
from mapsweep.tables.labels import (
    FROM,
    TO,
    are_words,
    identity,
    is_heading,
    text_of,
    whole,
    without_direction,
    words_of,
)
from mapsweep.tables.layout import is_long

_YEARS = range(1800, 2200)
_SOURCES = (["from"], ["source"], ["origin"])


def is_long_format(cells: Cells) -> bool:
    return cells.has_header and is_long(cells.headers[cells.has_labels :])


def widened(cells: Cells) -> Cells:
    """From long format. An entry that has no row is 0, and "from" is the column, as in any projection matrix."""
    first, second, values = cells.columns[cells.has_labels :]
    if cells.headers[cells.has_labels].strip().lower() in ("from", "col", "column", "j"):
        first, second = second, first
    numbered = all(whole(cell) is not None for cell in (*first, *second))
    pairs = [
        tuple(str(whole(cell)) if numbered else text_of(cell) for cell in pair)
        for pair in zip(first, second, strict=True)
    ]
    given: dict[tuple[str, ...], Any] = {}
    for pair, value, row in zip(pairs, values, cells.rows, strict=True):
        if pair in given or not all(pair):
            cause = f"{pair[0]}, {pair[1]} is given twice; a file holds one matrix" if all(pair) else "a label is empty"
            raise InputError(f"row {row}: {cause}")
        given[pair] = value
    names = list(dict.fromkeys([*(column for _, column in pairs), *(row for row, _ in pairs)]))
    names = sorted(names, key=int) if numbered else names
    columns = [[given.get((row, column), 0 if cells.typed else "0") for row in names] for column in names]
    return replace(cells, headers=["", *names], columns=[names, *columns], rows=names, has_labels=True, titles=())


def as_projection(cells: Cells, keys: Keys | None, most: int) -> Cells:
    """`keys` is None for a Python object. The result has only the warnings that arise here."""
    count, width = len(cells.rows), len(cells.headers) - cells.has_labels
    if count != width:
        raise InputError(f"it has {count} rows and {width} columns, but it must be square{_hint(cells, keys)}")
    if width > most:
        raise InputError(f"it has {width:,} rows, and the limit is {most}")
    cells = replace(cells, warnings=())
    if keys and keys.labels is None:
        _refuse_columns_of_labels(cells)
        cells = replace(cells, warnings=(_note_on_unlike_edges(cells),))
    if not _has_sources_in_rows(cells, keys):
        return cells
    columns = list(zip(*cells.columns[cells.has_labels :], strict=True))
    labels = [without_direction(text_of(cell)) for cell in cells.headers[cells.has_labels :]]
    headers = [without_direction(text_of(cell)) for cell in cells.columns[0]] if cells.has_labels else None
    return replace(
        cells,
        headers=[""] * cells.has_header + (headers or [str(at + 1) for at in range(width)]),
        columns=[labels] * cells.has_header + columns,
        rows=range(1, width + 1),
        has_header=cells.has_labels,
        has_labels=cells.has_header,
    )


def _hint(cells: Cells, keys: Keys | None) -> str:
    count, width = len(cells.rows), len(cells.headers) - cells.has_labels
    if keys and abs(count - width) == 1:
        edge, key = ("row", "header") if count > width else ("column", "labels")
        if not (cells.has_header if count > width else cells.has_labels):
            return f'; if its first {edge} has names, write {{ file = "...", {key} = true }}'
    return "; for several matrices, give a list of files as `matrices`" * (bool(keys) and count > width + 1)


def _refuse_columns_of_labels(cells: Cells) -> None:
    """Stacked matrices, or long format, may happen to be square."""
    columns, headers = cells.columns[cells.has_labels :], cells.headers[cells.has_labels :]
    labels = list(map(identity, cells.columns[0])) if cells.has_labels else []
    numbers = [list(map(whole, column)) for column in columns]
    names = {*map(identity, headers)} if cells.has_header else set()
    signs = [f"two of its rows are labelled {shown(label)}" for label in labels if labels.count(label) > 1]
    for header, column, own in zip(headers, columns, numbers, strict=True) if len(columns) > 1 else ():
        name = shown(header) if cells.has_header else header
        is_headed = cells.has_header and is_heading(header) and (None not in own or are_words(column))
        is_headed |= (
            not cells.has_header and is_heading(column[0]) and are_words([*column, *next(zip(*columns, strict=True))])
        )
        has_names = are_words(column) and len(names & {*map(identity, column)}) > 1
        if is_headed or has_names or all(each in _YEARS for each in own):
            signs.append(f"column {name} seems to hold labels")
    if len(columns) > 2 and all(numbers[0] + numbers[1]) and any(None in own for own in numbers[2:]):
        signs += ["its first two columns seem to hold labels"] * (
            len({*zip(*numbers[:2], strict=True)}) == len(columns)
        )
    counts = [list(range(first, first + len(columns))) for first in (0, 1)]
    if len(columns) > 2 and numbers[0] in counts and cells.has_header and not cells.has_labels:
        signs.append(f"column {shown(headers[0])} seems to hold labels")
    if signs:
        raise InputError(
            f"{signs[0]}, so it has two readings: one matrix as it stands, which"
            f' {{ file = "...", labels = {str(cells.has_labels).lower()} }} says; or stacked matrices or long format.'
            " Give each matrix a file, with any labels in its first column, or head long format from, to, value"
        )


def _note_on_unlike_edges(cells: Cells) -> str | None:
    """Rows and columns are the same stages. So words on both edges should be one set, or pair off in their order."""
    if not (cells.has_header and cells.has_labels):
        return None
    side, top = (list(map(identity, edge)) for edge in (cells.columns[0], cells.headers[1:]))
    # Labels that differ only in their digits, as V1 and V2 do, count the stages and do not name them.
    if {*side} == {*top} or any(len({tuple(words_of(label)) for label in edge}) == 1 for edge in (side, top)):
        return None
    unlike = [pair for pair in zip(side, top, strict=True) if all(map(words_of, pair)) and not _abbreviates(*pair)]
    sign = f"its rows are {listed(map(text_of, cells.columns[0]))} but its columns {listed(cells.headers[1:])}"
    key = '{ file = "...", labels = true }'
    if any(_abbreviates(row, column) for row, _ in unlike for _, column in unlike):
        raise InputError(
            f"{sign}, so it has two readings: they are in two orders, which needs one spelling on both edges; or they"
            f" are the same stages in the same order, which {key} says"
        )
    return f"{sign}. They are taken for the same stages in the same order; if they are, write {key}" if unlike else None


def _abbreviates(first: str, second: str) -> bool:
    """Whether the shorter label begins as the longer does, and has only letters of that one, in their order."""
    short, long = sorted((first, second), key=len)
    letters = iter(long)
    return short[:1] == long[:1] and all(letter in letters for letter in short)


def _has_sources_in_rows(cells: Cells, keys: Keys | None) -> bool:
    if keys and keys.rows:
        return keys.rows == "from"
    labels = list(map(text_of, cells.columns[0])) if cells.has_labels else [""]
    headers = [header.strip() for header in cells.headers[cells.has_labels :]]
    (rows_from, rows_to), (columns_from, columns_to) = (
        [all(map(mark.search, edge)) for mark in (FROM, TO)] for edge in (labels, headers)
    )
    rows_from &= cells.has_header or "from" in words_of(labels[0]) or labels[0].startswith("from")  # N_t may be a name
    if (rows_from and not columns_from) or (columns_to and not rows_to):
        return True
    corner = cells.headers[0].strip() if cells.has_header and cells.has_labels else ""
    first_word = words_of(corner)[:1]
    is_source = first_word in _SOURCES or (FROM.search(corner) and first_word != ["to"])
    signs = [corner] * bool(is_source or re.fullmatch(r"t\W+t ?\+ ?1", corner))
    signs += [title for title in cells.titles if words_of(title)[:1] == ["to"] and is_heading(title)]
    if signs and keys:  # A corner may head either edge. A DataFrame's is the name of its rows.
        readings = {
            'rows = "from"': "each row is a stage that individuals leave",
            'rows = "to"': "each column is, as is usual",
        }
        refuse_two_readings(f"it is headed {shown(signs[0])}", readings)
    return bool(signs)
