"""Find the title, header and labels among a file's rows: by the names that are wanted, or else by the cells' shape."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import Any

from mapsweep.checks import listed, shown
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells, Keys, Row, Score, header_of, is_empty, is_numeric, refuse_two_readings
from mapsweep.tables.delimited import GAP, SPACE
from mapsweep.tables.draws import without_warm_up
from mapsweep.tables.labels import (
    TIMES,
    are_ascending,
    are_same_set,
    are_words,
    identity,
    is_heading,
    text_of,
    whole,
    words_of,
)
from mapsweep.tables.margins import is_sum
from mapsweep.tables.numbers import is_gap, is_number, is_value

LONG_HEADERS = ({"from", "to"}, {"row", "col"}, {"row", "column"}, {"i", "j"})


def laid_out(rows: Sequence[Row], delimiter: str, keys: Keys, score: Score | None, *, square: bool = False) -> Cells:
    """`delimiter` is "" for a workbook. Without a `score` no name is wanted, and there may be no header.

    With `square`, the cells are known to be a square matrix, and may be expressions.
    """
    if not any(score or not row.is_comment for row in rows):
        raise InputError("it is empty")
    first = header_of(rows, score)[1] if score else _below_title(rows, square)
    titles = tuple(text_of(cell) for row in rows[:first] for cell in row.cells)
    top, *below = rows[first:] if score else _trimmed(rows[first:])
    body = [row for row in below if not row.is_comment]
    hidden = [row for row in below if row.is_comment and len(row.cells) >= len(top.cells) and _has_numbers(row)]
    if score and not body and len(top.cells) > 1 and not score(top.cells[:1])[0]:
        body, hidden = hidden, []  # labels such as #1, #2
    body, warm_up = without_warm_up(rows, body)

    headers = list(map(text_of, top.cells))
    if keys.header is not False and _lacks_corner(headers, body, delimiter, keys, score):
        headers, has_header, has_labels = ["", *headers], True, True
    else:
        has_header, has_labels = (True, False) if score else _edges([top, *body], keys, square)
    if not has_header:
        headers, body = [str(place + 1) for place in range(len(headers))], [top, *body]
    _check_widths(len(headers), top if not has_header else None, body, delimiter, is_exact=not score)
    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(headers) - len(columns))

    decimal = keys.decimal or ("," if delimiter == ";" and len(headers) > 1 else ".")
    which = f"rows {listed((row.number for row in hidden), 5)} are" if len(hidden) > 1 else None
    skipped = f"{which or f'row {hidden[0].number} is'} commented out, and so not run" if hidden else None
    found = (headers, columns[: len(headers)], [row.number for row in body], not delimiter, decimal, (skipped, warm_up))
    return Cells(*found, has_header, has_labels, titles, _empty_rows([top, *below], has_header))


def _has_numbers(row: Row) -> bool:
    return any(map(is_numeric, row.cells))


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if not is_empty(cell)]


def _below_title(rows: Sequence[Row], square: bool) -> int:
    places = [place for place, row in enumerate(rows) if not row.is_comment]
    for place, following in pairwise(places):
        if not _is_title(rows[place], rows[following], rows[places[-1]], square and following < places[-1]):
            return place
    return places[-1]


def _is_title(row: Row, following: Row, last: Row, needs_columns: bool) -> bool:
    """A header has at most one cell fewer than the rows. A title has one, unless spaces or commas have cut it up."""
    top, below, bottom = map(_filled, (row, following, last))
    if not top or not below or is_value(top[0]):
        return False
    if len(top) == 1:
        is_padded = len(bottom) > 1 and len(row.cells) == len(last.cells) and is_empty(row.cells[-1])
        tops_values = any(is_value(cell) or is_numeric(cell) for cell in below)
        return len(bottom) > 2 or is_padded or needs_columns or not tops_values
    is_uneven = len(bottom) - len(top) not in (0, 1) and len(row.cells) != len(last.cells)
    return is_uneven and not any(map(is_number, top[1:-1]))


def _trimmed(rows: Sequence[Row]) -> list[Row]:
    """Without the empty columns that a spreadsheet leaves on either side. A workbook's short rows are filled up."""
    live = [row for row in rows if not row.is_comment]
    filled = [place for row in live for place, cell in enumerate(row.cells) if not is_empty(cell)] or [0]
    start, end = min(filled), max(filled) + 1
    padding = [[None] * end * isinstance(row.cells, tuple) for row in rows]
    return [row._replace(cells=[*row.cells, *more][start:end]) for row, more in zip(rows, padding, strict=True)]


def _empty_rows(rows: Sequence[Row], has_header: bool) -> tuple[int, ...]:
    """None count if the whole file is double-spaced."""
    if rows[-1].number - rows[0].number < len(rows):
        return ()
    after = [row.number + 1 + sum(text_of(cell).count("\n") for cell in row.cells) for row in rows]
    empty = tuple(number for number, row in zip(after, rows[1:], strict=False) if row.number > number)
    return () if len(empty) == len(rows) - 1 > 1 + has_header else empty


def _check_widths(width: int, first: Row | None, body: Sequence[Row], delimiter: str, *, is_exact: bool) -> None:
    """`first` is the first row, where that is no header."""
    for number, cells, *_ in (row for row in body if len(row.cells) != width):
        if first:
            hint = '; if its commas are decimal marks, write { file = "...", decimal = "," }'
            hint *= delimiter == "," and max(width, len(cells)) == 2
            raise InputError(f"row {number}: it has {len(cells)} entries, but row {first.number} has {width}{hint}")
        cause = f"row {number}: it has {len(cells)} cells under a header of {width}"
        if delimiter in (SPACE, GAP):
            raise InputError(
                f"{cause}; where spaces part the columns, write NA in an empty cell, and put quotes round a label that"
                " has spaces"
            )
        if not all(map(is_empty, cells[width:])):
            raise InputError(
                f"{cause}; a decimal comma, or a comma in a label, needs quotes round its cell or semicolons between"
                f" cells{'. If the first column names the rows, write labels = true' * is_exact}"
            )


def _lacks_corner(headers: list[str], body: Sequence[Row], delimiter: str, keys: Keys, score: Score | None) -> bool:
    """R and pandas leave the rows' names without a header. A stray decimal comma gives one cell too many as well."""
    if any(len(row.cells) != len(headers) + 1 for row in body) or all(is_empty(row.cells[-1]) for row in body):
        return False
    firsts = [text_of(row.cells[0]) for row in body]
    if keys.labels is not None or not delimiter or len(set(firsts)) < len(firsts):
        return bool(keys.labels)
    if not any(map(is_numeric, firsts)) and (not score or score(headers[:1])[0]):
        return True  # They cannot be the first column's numbers.
    commas_are_plain = delimiter != "," or any("." in cell for row in body for cell in row.cells[1:])
    if all(row.is_quoted for row in body):
        return commas_are_plain or not score or all(map(str.isdigit, firsts))
    counted = any(firsts == [str(start + index) for index in range(len(firsts))] for start in (0, 1))
    thousands = delimiter in ", " and all(re.fullmatch(r"\d{3}(\.\d*)?", row.cells[1]) for row in body)
    return are_same_set(firsts, headers) or (counted and commas_are_plain and not (thousands and score))


def is_long(headers: Sequence[Any]) -> bool:
    """Whether they head a matrix in long format, with a row for each entry."""
    names = [text_of(each) for each in headers[:2]]
    return len(headers) == 3 and {name.lower() if len(name) > 1 else name for name in names} in LONG_HEADERS


def _edges(rows: Sequence[Row], keys: Keys, square: bool) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether the first column has labels."""
    excess, header, labels = len(rows) - len(rows[-1].cells), keys.header, keys.labels
    if is_long(rows[0].cells[(has_index := is_empty(rows[0].cells[0])) :]) and header is None and labels is None:
        return True, has_index
    if square and header is not None and labels is None:
        return header, header - excess == 1
    if square and labels is not None and header is None:
        return labels + excess == 1, labels
    if header is not None and labels is not None:
        return header, labels
    if header is None and not square:
        _refuse_numbered_header(rows)
    found = (True, True) if _has_both(rows, square) else _of_square(rows) if square else _of_any_shape(rows)
    return found[0] if header is None else header, found[1] if labels is None else labels


def _refuse_numbered_header(rows: Sequence[Row]) -> None:
    """pandas numbers a column that has no name, and writes a whole number among its values as 1.0."""
    top, below = list(map(text_of, rows[0].cells)), [cell for row in rows[1:] for cell in row.cells]
    if top == ["0"] and any(isinstance(cell, str) and cell.strip().endswith(".0") for cell in below):
        readings = {"header = true": "that is a header, as pandas writes it", "header = false": "it is the first value"}
        refuse_two_readings(f"row {rows[0].number}: it holds a bare 0 above decimals", readings)


def _has_both(rows: Sequence[Row], square: bool) -> bool:
    """True if the corner is empty or a heading, and labels follow it both ways; or if both edges have one set."""
    (corner, *top), side = rows[0].cells, [row.cells[0] for row in rows[1:]]
    if not (top and side):
        return False
    core = [list(map(text_of, row.cells[1:])) for row in rows[1:]]
    numbers = [is_value(cell) for row in core for cell in row]
    is_mirrored, is_quoted = are_same_set(top, side), all(row.is_quoted for row in rows)
    are_labels = [are_words(edge) or (are_ascending(edge) and (len(edge) > 1 or not square)) for edge in (top, side)]
    if not square and TIMES.intersection(words_of(corner)) and is_heading(corner) and are_words(top):
        return all(whole(cell) is not None or not is_number(cell) for cell in side)  # as for months from October
    if is_gap(corner):
        return is_mirrored or is_quoted or all(are_labels) or (are_words(top) and (are_words(side[:-1]) or not square))
    if is_heading(corner) and are_words(top) and len({*map(identity, top)} & {*map(identity, side)}) > 1:
        return True  # though there may be a column of remarks, or a row of units
    if is_heading(corner) and (is_mirrored or (all(are_labels) and all(numbers))):
        return not square or len(top) == len(side) or are_words(side)
    if len(top) < 2 or not is_mirrored:
        return len(top) == len(side) > 1 and are_words([corner, *top, *side]) and all(numbers)
    # A symmetric matrix has the same cells on both edges too.
    is_symmetric = core == [list(column) for column in zip(*core, strict=False)]
    if not is_number(corner) and any(numbers) and all(are_labels):
        return True
    if (not is_number(corner) and all(numbers)) or (all(are_labels) and not is_symmetric):
        readings = {"labels = true": "those name the rows and columns", "labels = false": "they are entries"}
        refuse_two_readings(f"after {shown(text_of(corner))}, its first row and first column are alike", readings)
    return False


def _of_any_shape(rows: Sequence[Row]) -> tuple[bool, bool]:
    """All the entries are numbers, so words are names."""
    (corner, *top), side = rows[0].cells, [row.cells[0] for row in rows[1:]]
    is_word = not is_value(corner) and re.search(r"[^\W\d]", text_of(corner)) is not None
    has_labels = bool(top) and (are_words(side[:1]) if side else is_word and not are_words(top))
    return (are_words(top) if top else is_word) or (is_word and bool(side) and not has_labels), has_labels


def _of_square(rows: Sequence[Row]) -> tuple[bool, bool]:
    """One row or one column too many must be names, if it looks like them."""
    excess = len(rows) - len(rows[-1].cells)
    lines = [list(row.cells) for row in rows]
    edge, *others = lines if excess == 1 else map(list, zip(*lines, strict=False))
    is_quoted = rows[0].is_quoted if excess == 1 else all(row.is_quoted for row in rows)
    is_quoted &= not rows[-1].is_quoted or excess != 1
    steps = {after - before for before, after in pairwise(each for each in map(whole, edge) if each is not None)}
    has_fractions = any(whole(cell) is None for line in others for cell in line)
    are_ages = len(edge) > 2 and are_ascending(edge) and len(steps) == 1 and (has_fractions or whole(edge[0]) == 0)
    are_names = are_words(edge) or is_quoted or (are_ages and not _ends_with_sums([edge, *others]))
    return are_names and excess == 1, are_names and excess == -1


def _ends_with_sums(lines: Sequence[Sequence[Any]]) -> bool:
    return all(is_sum(column, 1e-2) for column in zip(*lines, strict=False))
