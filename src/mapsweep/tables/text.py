"""A table in text: find its delimiter, and have pandas parse it."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import fmean, mode
from typing import Any, NamedTuple, TextIO

import numpy as np

from mapsweep.errors import InputError
from mapsweep.tables.numbers import ERROR, IDENTIFIER, decimal_mark, is_filled, is_number
from mapsweep.tables.table import Keys, Table, text_of

SPACE, ALIGNED, ONE_COLUMN = " ", "  ", "\x1f"  # Between aligned columns, a cell may have single spaces.
FIRST_CHARACTERS, FIRST_ROWS = 2**17, 200  # in which the delimiter and the header are looked for
_COMMENT = re.compile(rf"\s*(?:(?!{ERROR})#|%|//|sep=.$)")
_MAX_CELLS = 2_000_000  # that are held as text

Score = Callable[[Sequence[str]], int]  # how many of a row's cells are wanted names


class _WithoutComments(io.TextIOBase):
    """The text as pandas is to see it. A comment becomes an empty line, so that the rows keep their numbers."""

    def __init__(self, file: TextIO, delimiter: str, keys: Keys) -> None:
        self.file, self.delimiter, self.keys, self.line = file, delimiter, keys, 1
        self.comments: dict[int, str] = {}

    def read(self, size: int | None = -1) -> str:
        block = self.file.read(size or -1) + self.file.readline()
        first, self.line = self.line, self.line + block.count("\n")
        if self.keys.comments is not False and any(mark in block for mark in "#%/="):
            lines = dict(enumerate(block.split("\n"), first))
            self.comments |= {number: line for number, line in lines.items() if _COMMENT.match(line)}
            block = "\n".join("" if number in self.comments else line for number, line in lines.items())
        if self.delimiter == ALIGNED:
            return re.sub(r"[ \t]{2,}", "\t", re.sub(r"(?m)^ +", "", block))
        return block.replace('""\n', "NA\n") if self.delimiter == ONE_COLUMN else block  # as pandas writes a gap


def _parsed(file: TextIO, delimiter: str, keys: Keys, width: int, skipped: int, **options: Any) -> Table:
    """Without its empty rows."""
    import pandas as pd

    options |= {"sep": {SPACE: r"\s+", ALIGNED: "\t"}.get(delimiter, delimiter), "skipinitialspace": True}
    options |= {"names": range(width), "skiprows": skipped, "skip_blank_lines": False, "keep_default_na": False}
    if pd.__version__ < "3.1":  # Their default parser loses the last digits.
        options["float_precision"] = "round_trip"
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(text := _WithoutComments(file, delimiter, keys), **options)
    except pd.errors.ParserError as error:
        raise InputError(f"a quotation mark is never closed, or a row is too long ({str(error).strip()})") from None
    columns = [frame[at].to_numpy() for at in range(width)]
    columns = [each if each.dtype.kind in "iuf" else np.array(list(map(text_of, each)), object) for each in columns]
    rows = np.arange(len(frame)) + skipped + 1
    table = Table(columns, rows, keys=keys, is_file=True, delimiter=delimiter, comments=text.comments)
    has_cells = np.any(list(map(is_filled, columns)), axis=0)
    return table if has_cells.all() else table.take(has_cells)


def as_text(text: str, delimiter: str, keys: Keys) -> Table:
    """With every cell as text."""
    lines = text.split("\n")
    width = max(len(line.split(delimiter.strip(" ") or None)) for line in [".", *lines])
    if width * len(lines) > _MAX_CELLS:
        raise InputError(f"it has {len(lines):,} rows of up to {width:,} cells, and the limit is {_MAX_CELLS:,} cells")
    return replace(_parsed(io.StringIO(text), delimiter, keys, width, 0, dtype=object), lines=lines)


def refuse_stray_quotes(table: Table) -> None:
    """A stray quotation mark makes one cell of all the rows up to the next."""
    hidden_row = re.compile(r"\n(.*{0})?[-+]?[\d.]+({0}|\n)".format(re.escape(table.delimiter)))
    for column in table.columns:
        if len(rows := table.rows[[hidden_row.search(cell) is not None for cell in column]]):
            raise InputError(f"row {rows[0]}: a quotation mark is never closed")


class _Fit(NamedTuple):
    """How well a delimiter parts the first lines, in order of weight."""

    names: int  # wanted ones, in the best row
    is_certain: bool  # whether it is no part of any number or name, as a comma and a space may be
    has_header: bool  # as wide as the numbers below it
    share: float  # of numbers, among the cells below that
    rows: int  # that have numbers or, if none has, that are parted


def delimiter_of(text: str, keys: Keys, score: Score | None) -> str:
    lines = [line for line in text[:FIRST_CHARACTERS].split("\n") if keys.comments is False or not _COMMENT.match(line)]
    start = "\n".join(lines[:FIRST_ROWS])
    start += '"' if start.count('"') % 2 else ""  # The cut may have fallen within quotes.
    fits = {}
    # The first wins a tie. A comma that is known to be the decimal mark comes last.
    for each in sorted([";", "\t", "|", ",", ALIGNED, SPACE, ONE_COLUMN], key=lambda each: each == keys.decimal):
        if each in start or each == ONE_COLUMN:
            with suppress(InputError):
                fits[each] = _fit(as_text(start, each, keys), score)
    if most := max((fit.rows for fit in fits.values() if fit.share), default=0):
        # A delimiter that gives numbers in only a few rows is punctuation in a title or a remark.
        least = {each: most * (0.6 if fit.is_certain else 0.5) for each, fit in fits.items()}
        fits = {each: fit._replace(rows=0) for each, fit in fits.items() if fit.share and fit.rows >= least[each]}
    best = max(fits, key=fits.__getitem__, default=",")
    if best == "," and fits.get(SPACE, ()) == fits.get(",") and not keys.decimal and not re.search(r"\D,|,\D", start):
        raise InputError('its commas may part the cells (decimal = ".") or be decimal marks (decimal = ","). Say which')
    return best


def _fit(table: Table, score: Score | None) -> _Fit:
    rows = first_rows(table)
    names = max(map(score, rows), default=0) if score else 0
    parted = [row for row in rows if len(row) > 1]
    numeric = [row for row in (rows if table.delimiter == ONE_COLUMN else parted) if any(map(is_number, row))]
    if not numeric:
        return _Fit(names, False, False, 0, len(parted))
    first = rows.index(numeric[0])
    header = rows[first - 1] if first else []
    width = mode(map(len, reversed(numeric)))
    has_header = len(header) >= width and not re.match(r"\d|.*\S,\S", header[0])
    body = [row for at, row in enumerate(rows) if at >= first or row[0][:1].isdigit()]
    share = fmean(is_number(cell) and not cell.endswith(",") for row in body for cell in row if cell)
    return _Fit(names, table.delimiter in ";\t|", has_header, share, sum(len(row) >= width for row in numeric))


def first_rows(table: Table) -> list[list[str]]:
    """Each up to its last cell that is not empty."""
    return [trimmed(table.row(at)) for at in range(min(len(table.rows), FIRST_ROWS))]


def trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def long_body(file: TextIO, start: Table) -> Table:
    """All the rows from the first of `start` on. Where `start` has plain numbers, pandas converts them itself."""
    sample = start.take(slice(1, FIRST_ROWS))
    texts = [set(column) - {""} for column in sample.columns]
    plain = [at for at, own in enumerate(texts) if all(map(is_number, own)) and not any(map(IDENTIFIER.match, own))]
    options = {
        "dtype": dict.fromkeys(set(range(len(texts))) - set(plain), object),
        "na_values": {at: [""] for at in plain},
        "decimal": "." if start.delimiter == "," else decimal_mark(sample, plain),
    }
    body = _parsed(file, start.delimiter, start.keys, len(texts), start.rows[0] - 1, **options)
    return replace(start, columns=body.columns, rows=body.rows, comments=body.comments)
