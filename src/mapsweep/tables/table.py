"""A table's cells, and what the user says of its layout."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.checks import listed, quoted_key
from mapsweep.errors import InputError


def text_of(cell: Any) -> str:
    if cell is None or (isinstance(cell, float | np.floating) and math.isnan(cell)):
        return ""
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).removesuffix(" 00:00:00").strip()


class Keys(NamedTuple):
    """Those that may stand beside `file`, as docs/files.md has them. Whatever is None is found from the structure."""

    encoding: str = "utf-8"
    sheet: str | None = None
    decimal: str | None = None
    missing: list[str] | None = None
    comments: bool | None = None
    totals: bool | None = None
    column: str | None = None
    where: str | None = None
    header: bool | None = None
    labels: bool | None = None
    rows: str | None = None
    order: list[str] | None = None
    gaps: bool | None = None
    repeats: bool | None = None


@dataclass(frozen=True)
class Table:
    columns: list[NDArray[Any]]  # of numbers, or of any objects
    rows: NDArray[Any]  # what messages call each row: in a file, its number
    header: list[str] | None = None
    has_labels: bool = False  # whether the first column names the rows
    keys: Keys = field(default_factory=Keys)
    is_file: bool = False
    delimiter: str = ""  # of a text file, in which numbers have to be recognised
    lines: Sequence[str] = ()  # the first of a text file
    comments: Mapping[int, str] = field(default_factory=dict)  # by row
    left_out: tuple[str, ...] = ()

    @property
    def headers(self) -> list[str]:
        return self.header or [f"column {at + 1}" for at in range(len(self.columns))]

    @property
    def entries(self) -> range:
        """The columns other than the labels."""
        return range(int(self.has_labels), len(self.columns))

    @property
    def is_spaced(self) -> bool:
        """Whether spaces part the cells, so that none can be empty."""
        return self.delimiter.startswith(" ")

    def row(self, at: int) -> list[str]:
        return [text_of(column[at]) for column in self.columns]

    def texts(self, at: int) -> list[str]:
        return list(map(text_of, self.columns[at]))

    def line(self, row: int) -> str:
        return self.lines[row - 1].strip(" ") if row <= len(self.lines) else ""

    def take(self, which: Any) -> "Table":
        return replace(self, columns=[column[which] for column in self.columns], rows=self.rows[which])

    def without(self, which: Any, why: str) -> "Table":
        if not len(dropped := self.rows[which]):
            return self
        note = f"row {dropped[0]}" if len(dropped) == 1 else f"{len(dropped):,} rows: {listed(dropped[:5], 4)}"
        kept = np.delete(np.arange(len(self.rows)), which)
        return replace(self.take(kept), left_out=(*self.left_out, f"{note} ({why})"))

    def place(self, at: int, row: Any) -> str:
        return f"row {self.rows[row]}, column {quoted_key(self.header[at]) if self.header else at + 1}"

    def two_readings(self, sign: str, readings: Mapping[str, str]) -> InputError:
        """`readings` has the key that chooses each."""
        choices = [f"{reading} ({key})" if self.is_file else reading for key, reading in readings.items()]
        remedy = 'Say which, beside file = "..."' if self.is_file else "Change the table to leave no doubt"
        return InputError(f"{sign}, so it has two readings: {', or '.join(choices)}. {remedy}")
