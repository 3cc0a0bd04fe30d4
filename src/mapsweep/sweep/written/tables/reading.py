"""Find the header and the cells of a table, in a text file, a workbook or a Python object."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from mapsweep.checks import listed, section, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.sweep.written.decoding import assumption, decoded, read_bytes

_HEADER_WITHIN = 100  # rows
_DELIMITERS = (";", "\t", ",", "|")

Rows = list[tuple[int, Sequence[Any]]]  # each with its number in the file
Score = Callable[[Sequence[Any]], tuple[int, int]]  # how many of a row's cells are, and how many resemble, wanted names


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    columns: Sequence[Sequence[Any]]
    rows: Sequence[Any]  # what messages call each row
    typed: bool = True  # False where every cell is text, and numbers have to be recognised
    decimal: str = "."  # the likelier mark, where the cells do not settle it
    warning: str | None = None


def location(source: Any) -> tuple[Path, str | None] | None:
    """The file and sheet that `source` names, or None if it holds the cells itself."""
    if isinstance(source, str | os.PathLike):
        return Path(source), None
    if isinstance(source, Mapping) and any(isinstance(source.get(key), str | os.PathLike) for key in ("file", "sheet")):
        keys = section(source, "table", ("file", "sheet"))
        if not isinstance(keys.get("file"), str | os.PathLike):
            raise InputError('table.file: expected a path in quotes, as in { file = "sets.xlsx", sheet = "Sheet1" }')
        return Path(keys["file"]), str(keys["sheet"]) if "sheet" in keys else None
    return None


def read_file(path: Path, sheet: str | None, score: Score) -> Cells:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet, score)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as .xlsx or .csv")
    if sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    text, code_page = decoded(data)
    try:
        fit = {
            each: _header(list(islice(_text_rows(text, each, strict=False), _HEADER_WITHIN)), score)[0]
            for each in _DELIMITERS
        }
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV: {error}") from None
    delimiter = max(fit, key=fit.__getitem__)
    headers, columns, rows = _below_header(list(_text_rows(text, delimiter, strict=True)), score)
    decimal = "," if delimiter == ";" and len(headers) > 1 else "."
    return Cells(headers, columns, rows, False, decimal, code_page and assumption(code_page, text))


def _text_rows(text: str, delimiter: str, strict: bool) -> Iterable[tuple[int, Sequence[Any]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            joined = "".join(cells)
            if strict and "\n" in joined and any(_hides_rows(cell, delimiter, len(cells)) for cell in cells):
                raise InputError(f"row {number}: a quotation mark is never closed")
            if joined.strip():
                yield number, cells
    except csv.Error as error:
        raise InputError(f"row {number + 1}: it cannot be read as CSV: {error}") from None


def _hides_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines looks like one whose unclosed quote has swallowed the rows below it."""
    lines = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(
        len(parts) >= width and any(re.fullmatch(r"[-+.,\s]*\d[-+.,\deE\s]*", each) for each in parts)
        for parts in lines
    )


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _header(rows: Rows, score: Score) -> tuple[tuple[int, ...], int]:
    """How well the best of the first rows names the columns, and its place. Whatever is above it is a title."""
    fits = [(*score(cells), sum(not is_empty(cell) for cell in cells)) for _, cells in rows[:_HEADER_WITHIN]]
    best = max(fits, default=(0, 0, 0))
    return best, fits.index(best) if fits else 0


def _below_header(rows: Rows, score: Score) -> tuple[list[str], list[Sequence[Any]], list[int]]:
    if not rows:
        raise InputError("it is empty")
    place = _header(rows, score)[1]
    headers = ["" if cell is None else str(cell) for cell in rows[place][1]]
    body = rows[place + 1 :]
    named = max(index + 1 for index, header in enumerate(headers) if header.strip())
    for number, cells in body:
        if len(cells) > named and not all(map(is_empty, cells[len(headers) :])):
            raise InputError(
                f"row {number}: it has {len(cells)} cells under a header of {len(headers)}; "
                "a decimal comma, or a comma in a label, needs quotes round its cell or semicolons between cells"
            )
    columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(headers) - len(columns))
    return headers, list(columns[: len(headers)]), [number for number, _ in body]


def _workbook(data: bytes, sheet: str | None, score: Score) -> Cells:
    sheets = _sheets(data)
    if sheet is not None and sheet not in sheets:
        raise InputError(
            f"it has no sheet {shown(sheet)}{suggestion(sheet, sheets) or f'; it has {listed(map(repr, sheets))}'}"
        )
    if sheet is None:
        fit = {name: _header(rows, score)[0] for name, rows in sheets.items()}
        sheet = max(fit, key=fit.__getitem__)
        if fit[sheet][0] and len(fitting := [name for name in fit if fit[name][0] == fit[sheet][0]]) > 1:
            raise InputError(
                f"the sheets {listed(map(repr, fitting))} all fit; "
                f'choose one, as in table = {{ file = "...", sheet = {shown(sheet)} }}'
            )
    return Cells(*_below_header(sheets[sheet], score))


def _sheets(data: bytes) -> dict[str, Rows]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading .xlsx needs openpyxl: pip install openpyxl, or save it as CSV") from None
    sheets: dict[str, Rows] = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[sheet.title] = [(number, cells) for number, cells in rows if not all(map(is_empty, cells))]
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"it cannot be read as an .xlsx workbook: {error}") from None
    return sheets or {"": []}
