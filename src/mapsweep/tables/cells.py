"""A table's rows and cells, what the user says of their layout, and how well a row would do as the header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from mapsweep.errors import InputError

HEADER_WITHIN = 200  # rows
# A spreadsheet's errors begin with # too.
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|%|//|sep=.$)")
_NUMERIC = re.compile(r"\W*\d")

Score = Callable[[Sequence[Any]], tuple[int, int]]  # how many of a row's cells are, and how many resemble, wanted names


class Keys(NamedTuple):
    """Those that may stand beside `file`. Whatever is None is found from the cells."""

    sheet: str | None = None
    column: str | None = None
    header: bool | None = None  # whether the first row names the columns
    labels: bool | None = None  # whether the first column names the rows
    totals: bool | None = None  # whether it has totals, which are then left out
    gaps: bool | None = None  # False: no season is missing, and empty rows are only spacing
    decimal: str | None = None
    rows: str | None = None  # of a projection matrix: "to" or "from"
    order: list[str] | None = None  # the labels, in the order of the model's index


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
    has_header: bool = True  # if not, the headers count the columns from 1
    has_labels: bool = False  # whether the first column is known to name the rows
    titles: tuple[str, ...] = ()  # the cells above the header
    empty_rows: tuple[int, ...] = ()  # those between the header and the last row


def refuse_two_readings(sign: str, readings: dict[str, str]) -> NoReturn:
    """`readings` has the key that chooses each."""
    choices = ", or ".join(f"{reading} ({key})" for key, reading in readings.items())
    example = f'{{ file = "...", {next(iter(readings))} }}'
    raise InputError(f"{sign}, so it has two readings: {choices}. Say which, as in {example}")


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
