"""Find the header and the labels among a file's rows, and set aside the titles above them and the footnotes below."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import mode

import numpy as np

from mapsweep.checks import shown
from mapsweep.errors import InputError
from mapsweep.tables.labels import TIMES, are_words, is_heading, places_in
from mapsweep.tables.numbers import is_filled, is_number, is_value, value_of
from mapsweep.tables.table import Table
from mapsweep.tables.text import SPACE, Score, first_rows, trimmed
from mapsweep.tables.times import YEARS

_BOUND = re.compile(r"[<>]|\d+\W?$")  # as in <5 or 100+
_PROSE = re.compile(r"[*†‡(]|.*:( |$)|(?i:notes?|sources?)\b.|(\S+ +){3}\S")


def best_row(cells: Table, score: Score) -> tuple[tuple[bool, int], int]:
    """How well the best row does as the header, by the numbers below it and its wanted names; and its place."""
    rows = first_rows(cells)
    has_numbers = [any(map(is_number, row)) for row in rows]
    fits = [(names > 0 and any(has_numbers[at + 1 : at + 3]), names) for at, names in enumerate(map(score, rows))]
    best = max(range(len(rows)), key=lambda at: (fits[at], len(rows[at])), default=0)
    return fits[best] if fits else (False, 0), best


def by_names(cells: Table, score: Score) -> tuple[list[str], Table]:
    """The header, and the rows below it. A comment above the numbers may be the header, as NumPy writes it."""
    (_, names), at = best_row(cells, score)
    table = cells.without(slice(at if names else _count_titles(cells)), "a title")
    header = trimmed(table.row(0))
    for comment in reversed([text for row, text in cells.comments.items() if row < table.rows[0] and not names]):
        commented = _cells_of(comment, next((each for each in "\t;," if each in comment), SPACE))
        if score(commented) and len(commented) >= len(header):
            return commented, table
    if all(map(is_value, header)):
        raise InputError(f"it has no header, since row {table.rows[0]} is numbers; add a first row of columns' names")
    if _lacks_corner(table, may_be_words=not names or score(header[:1]) > 0):
        header = ["", *header]
    elif not table.is_spaced:  # Delimiters at the end of its line make room for unnamed columns.
        header += [""] * (table.line(table.rows[0]).count(table.delimiter) + 1 - len(header))
    return header, table.take(slice(1, None))


def under_header(header: list[str], body: Table, score: Score) -> Table:
    table = _without_footnotes(body, [at for at, name in enumerate(header[: len(body.columns)]) if score([name])])
    if len(table.rows) > 1 and _are_units(table.row(0), table.row(1)):
        table = table.without([0], "units")
    table = _with_header(table, header)
    # Stan's comments have rows of numbers. Where the first column is a wanted time, #2003 can only be a comment.
    if "lp__" not in header and not (score(header[:1]) and is_heading(header[0], TIMES)):
        _refuse_commented_rows(table)
    return table


def _are_units(row: list[str], below: list[str]) -> bool:
    """Words above numbers. One word in the first column could as well be a remark in place of the first value."""
    pairs = [(cell, under) for cell, under in zip(row, below, strict=True) if cell]
    is_marked = len(set(row) - {""}) > 1 or not row[0] or row[0][0] in "(["
    return is_marked and all(
        is_number(under) and not is_value(cell) and not _BOUND.match(cell) for cell, under in pairs
    )


def _cells_of(comment: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in re.sub(r"^\s*[#%/]+", "", comment).split(delimiter.strip(" ") or None)]


def _refuse_commented_rows(table: Table) -> None:
    """Those below the header that have a cell for each column, and a number wherever the first row has one."""
    first = table.row(0) if len(table.rows) else []
    top = max((row for row in range(1, table.rows[0] if first else 0) if row not in table.comments), default=0)
    for row, comment in table.comments.items():
        cells = _cells_of(comment, table.delimiter)
        is_as_wide = len(trimmed(cells)) <= len(table.columns) <= len(cells)
        is_alike = all(is_value(cell) for cell, under in zip(cells, first, strict=False) if is_number(under))
        if table.keys.comments is None and row > top and is_as_wide and is_alike and any(map(is_number, cells)):
            readings = {"comments = true": "it is a comment", "comments = false": "it is data"}
            raise table.two_readings(f"row {row}: {shown(comment)} has the cells of a row", readings)


def _with_header(table: Table, header: list[str] | None) -> Table:
    """Refuses a row that has more cells than the header or, where spaces part the cells, fewer."""
    width = len(header or table.columns)
    columns = [*table.columns, *[np.full(len(table.rows), "", object)] * (width - len(table.columns))]
    is_wrong = np.any([~is_filled(columns[width - 1]) & table.is_spaced, *map(is_filled, columns[width:])], axis=0)
    if is_wrong.any():
        hint = "a decimal comma, or a comma in a label, needs quotes round its cell or semicolons between cells"
        if table.is_spaced:
            hint = "where spaces part the columns, write NA in an empty cell, and put quotes round a label with spaces"
        count = len(trimmed(table.row(at := int(is_wrong.argmax()))))
        raise InputError(f"row {table.rows[at]}: it has {count} cells, but the table has {width} columns; {hint}")
    return replace(table, header=header, columns=columns[:width])


def _lacks_corner(table: Table, *, may_be_words: bool = True) -> bool:
    """Whether the first row is a header with nothing above the rows' names, as R writes it."""
    top, *below = first_rows(table)
    body = below[:1] + [row for row in below[1:] if len(row) > 1]  # A footnote may be one cell.
    if table.line(table.rows[0]).endswith(table.delimiter) or set(map(len, body)) != {len(top) + 1}:
        return False
    names = [row[0] for row in body]
    if table.keys.labels is not None or len(set(names)) < len(names):
        return bool(table.keys.labels)
    if are_words(names):
        return may_be_words
    # A stray decimal comma or thousands mark gives the rows one cell too many as well.
    is_counted = any(names == [str(first + at) for at in range(len(names))] for first in (0, 1))
    marks = "." if any("." in cell for row in body for cell in row) else ".,"
    is_split = np.isfinite([value_of(table.delimiter[0].join(row[:2]), marks) for row in body]).all()
    return bool(places_in(names, top)) or table.line(table.rows[1]).startswith('"') or (is_counted and not is_split)


def _count_titles(cells: Table) -> int:
    """A title begins with a word, and either has another width than the numbers or stands apart above a header."""
    if not (rows := first_rows(cells)):
        raise InputError("it is empty")
    width = mode(map(len, reversed([row for row in rows if any(map(is_number, row))] or rows)))
    is_above_break = np.diff(cells.rows[: len(rows)]) > 1
    is_wordy = [are_words(list(filter(None, row))) for row in rows]
    for at, row in enumerate(rows[:-1]):
        words = list(filter(None, row))
        stands_apart = is_above_break[at] and not is_above_break[at:].all()
        has_prose_commas = ", " in cells.line(cells.rows[at]) and ", " not in cells.line(cells.rows[at + 1])
        if has_prose_commas and (is_wordy[at + 1] or (not is_wordy[at] and len(row) != width)):
            is_title = True
        elif len(row) < width:  # It may be a header with no corner, or a row with a gap, as "Jan," is above "Feb,2".
            has_gap = width == 2 and " " not in words[0] and are_words(rows[at + 1][:1])
            is_in_table = not is_wordy[at + 1] and (has_gap or _lacks_corner(cells.take(slice(at, None))))
            is_title = stands_apart or not (is_in_table or places_in([below[0] for below in rows[at + 1 :]], row))
        elif len(row) > width and cells.is_spaced:
            is_title = True
        elif is_wordy[at] or len(words) > 2:
            is_title = is_wordy[at + 1] and (stands_apart or len(words) == 1)
        else:  # such as "Station,3772", if the first empty line below it is followed by a header
            is_title = bool(is_above_break[at:-1].any()) and is_wordy[at + is_above_break[at:].argmax() + 1]
        if not is_title or is_value(words[0]):
            return at
    return len(rows) - 1


def _without_footnotes(table: Table, used: Sequence[int]) -> Table:
    """A footnote has words and none of a row's numbers. It reads as prose, or follows the only empty line."""
    count, breaks = len(table.rows), np.flatnonzero(np.diff(table.rows) > 1) + 1
    while count > 1:
        row = table.row(count - 1)
        words = list(filter(None, row))
        is_prose = _PROSE.match(" ".join(words) if table.is_spaced else words[0])
        is_set_off = len(breaks) == 1 and 1 < breaks[0] < count and len(row) > 1
        if is_value(words[0]) or any(is_number(row[at]) for at in used) or not (is_prose or is_set_off):
            break
        count -= 1
    return table.without(slice(count, None), "a footnote")


def by_shape(cells: Table, square: bool) -> Table:
    """For a matrix or a series. With `square`, the entries are known to be a square, and may be expressions."""
    table = _without_footnotes(cells.without(slice(_count_titles(cells)), "a title"), range(len(cells.columns)))
    filled = np.flatnonzero([is_filled(column).any() for column in table.columns])
    table = replace(table, columns=table.columns[filled[0] : filled[-1] + 1])
    top, header, labels = table.row(0), table.keys.header, table.keys.labels
    if header is not False and _lacks_corner(table):
        top, header, labels = ["", *top[:-1]], True, True
    excess = len(table.rows) - len(table.columns)
    if square and (header is None) != (labels is None):  # One key and the shape settle the other.
        found = bool(labels) + excess == 1, bool(header) - excess == 1
    else:
        found = _edges(table, square)
    header, labels = found[0] if header is None else header, found[1] if labels is None else labels
    if labels and len(table.columns) == 1:
        raise InputError("it has only one column, so labels = true leaves no values")
    table = replace(_with_header(table.take(slice(int(header), None)), top if header else None), has_labels=labels)
    if labels:
        _refuse_commented_rows(table)
    return table


def _edges(table: Table, square: bool) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether the first column has labels."""
    (corner, *top), side = table.row(0), table.columns[0][1:].tolist()
    if top and side and _has_both_edges(table, corner, top, side, square):
        return True, True
    if square:  # A row or a column that the square has no room for may be of names, or of evenly spaced ages.
        excess = len(side) - len(top)
        edge = [corner, *top] if excess > 0 else [corner, *side]
        are_ages = len(edge) > 2 and _are_counts(edge) and len(set(np.diff(list(map(value_of, edge))))) == 1
        are_names = are_words(edge) or (are_ages and abs(excess) == 1)
        return are_names and excess > 0, are_names and excess < 0
    # Every entry is a number, so words are names. pandas numbers columns from 0, and writes an entry of 1 as 1.0.
    is_word = are_words([corner]) and re.search(r"[^\W\d]", corner) is not None
    if not top:
        return is_word and bool(side), False
    has_labels = are_words(side[:1]) or are_words(side) if side else is_word and not are_words(top)
    is_numbered = [corner, *top] == list(map(str, range(len(top) + 1))) and any(cell.endswith(".0") for cell in side)
    return are_words(top) or is_numbered or (is_word and bool(side) and not has_labels), has_labels


def _has_both_edges(table: Table, corner: str, top: list[str], side: list[str], square: bool) -> bool:
    is_mirrored = len(top) > 1 and places_in(top, side) is not None
    if not corner or is_heading(corner):
        are_names = all(are_words(edge) or (_are_counts(edge) and len(top + side) > 2) for edge in (top, side))
        # Under a heading, whole numbers need not rise, as months from October do not.
        may_label = all(value_of(cell) % 1 == 0 for cell in side) if corner else not square
        return is_mirrored or are_names or (are_words(top) and may_label)
    core = np.array([column[1:] for column in table.columns[1:]])
    is_numeric = all(map(is_value, core.ravel()))
    if is_mirrored and (are_words(top) or not is_number(corner)):
        return is_numeric or not np.array_equal(core, core.T)  # A symmetric matrix of symbols has alike edges too.
    if is_mirrored and value_of(corner) in YEARS and table.keys.header is None and table.keys.labels is None:
        readings = {"header = true, labels = true": "its edges are labels", "labels = false": "they are entries"}
        raise table.two_readings(f"row {table.rows[0]}: it begins with a year, and is like the first column", readings)
    return is_numeric and are_words([corner, *top, *side]) and len(set(top)) == len(set(side)) == len(side) > 1


def _are_counts(cells: Sequence[str]) -> bool:
    """Whether they are whole numbers that rise, as ages do. The last may be open, as 3+ is, or be a total."""
    values = [value_of(cell) for cell in (cells[:-1] if len(cells) > 2 and are_words(cells[-1:]) else cells)]
    return all(value % 1 == 0 for value in values) and all(first < second for first, second in pairwise(values))
