"""A table's header and cells, and how they are found among the rows of a file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

from mapsweep.checks import listed
from mapsweep.errors import InputError

HEADER_WITHIN = 200  # rows
# A spreadsheet's errors begin with # too.
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|%|//)")
_NUMERIC = re.compile(r"\W*\d")

Score = Callable[[Sequence[Any]], tuple[int, int]]  # how many of a row's cells are, and how many resemble, wanted names


class Row(NamedTuple):
    number: int  # in the file
    cells: Sequence[Any]
    is_comment: bool = False
    is_quoted: bool = False  # of its first cell


class Fit(NamedTuple):
    """How well a row would do as the header."""

    tops_numbers: bool = False
    named: int = 0
    is_last: bool = False  # not a comment with more comments below it
    near: int = 0
    width: int = 0


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    columns: Sequence[Sequence[Any]]
    rows: Sequence[Any]  # what messages call each row
    typed: bool = True  # False where every cell is text, and numbers have to be recognised
    decimal: str = "."  # the likelier mark, where the cells do not settle it
    warnings: tuple[str | None, ...] = ()


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_numeric(cell: Any) -> bool:
    """Whether it at least begins as a number does."""
    return cell is not None and _NUMERIC.match(str(cell)) is not None


def header_of(rows: Sequence[Row], score: Score) -> tuple[Fit, int]:
    """The fit and the place of the best of the first rows. Whatever is above it is a title."""
    fits, below, comment_below = [], False, False
    for row in reversed(rows[:HEADER_WITHIN]):
        named, near = score(row.cells)
        width = sum(not is_empty(cell) for cell in row.cells)
        fits.append(Fit(bool(named and below), named, not (row.is_comment and comment_below), near, width))
        comment_below = row.is_comment
        below = below if row.is_comment else any(map(is_numeric, row.cells))
    best = max(fits, default=Fit())
    return best, fits[::-1].index(best) if fits else 0


def split(rows: Sequence[Row], score: Score) -> tuple[list[str], list[Row], str | None]:
    """The headers, the rows below them that are not comments, and a warning if a comment looks like a set."""
    if not rows:
        raise InputError("it is empty")
    place = header_of(rows, score)[1]
    headers, below = ["" if cell is None else str(cell) for cell in rows[place].cells], rows[place + 1 :]
    body = [row for row in below if not row.is_comment]
    sets = [row for row in below if row.is_comment and len(row.cells) >= len(headers) and _has_numbers(row)]
    if not body and len(headers) > 1 and not score(headers[:1])[0]:
        return headers, sets, None  # labels such as #1, #2
    numbers = listed((row.number for row in sets), 5)
    skipped = f"rows {numbers} are" if len(sets) > 1 else f"row {numbers} is"
    return headers, body, f"{skipped} commented out, and so not run" if sets else None


def _has_numbers(row: Row) -> bool:
    return any(map(is_numeric, row.cells))


def columns_of(headers: list[str], body: Sequence[Row]) -> list[Sequence[Any]]:
    for number, cells, *_ in body:
        if len(cells) > len(headers) and not all(map(is_empty, cells[len(headers) :])):
            raise InputError(
                f"row {number}: it has {len(cells)} cells under a header of {len(headers)}; "
                "a decimal comma, or a comma in a label, needs quotes round its cell or semicolons between cells"
            )
    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(headers) - len(columns))
    return list(columns[: len(headers)])
