"""A table in a text file: parted by a delimiter or aligned with spaces, as people, R, NumPy and Stan write it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from mapsweep.errors import InputError
from mapsweep.tables.cells import (
    COMMENT,
    HEADER_WITHIN,
    Cells,
    Row,
    Score,
    columns_of,
    header_of,
    is_empty,
    is_numeric,
    split,
)

DELIMITERS = (";", "\t", ",", "|")
SPACE, GAP = " ", "  "
# A unit in brackets stays with its header. Between gaps of two spaces, a cell may have several words.
_CELL = {
    SPACE: re.compile(r'"((?:[^"\\]|\\.|"")*)"|(\S+(?: [(\[][^()\[\]]*[)\]])?)'),
    GAP: re.compile(r'"((?:[^"\\]|\\.|"")*)"|(\S+(?: \S+)*)'),
}
_SAVETXT = re.compile(r"((?:#.*\n)*#)([^\n]*)\n(?=[-+]?\d\.\d+e[-+]\d+([,; \t]))")


def read_text(text: str, score: Score) -> Cells:
    delimiter = _delimiter(text, score)
    text = _with_one_delimiter(text) if delimiter is None else text
    delimiter = delimiter or _delimiter(text, score) or ","
    headers, body, skipped = split(list(text_rows(text, delimiter)), score)
    if _has_row_names(headers, body, delimiter, score):
        headers = ["", *headers]
    for row in body if delimiter in _CELL else ():
        if len(row.cells) != len(headers):
            raise InputError(
                f"row {row.number}: it has {len(row.cells)} cells under a header of {len(headers)}; where spaces part "
                "the columns, write NA in an empty cell, and put quotes round a label that has spaces"
            )
    decimal = "," if delimiter == ";" and len(headers) > 1 else "."
    return Cells(headers, columns_of(headers, body), [row.number for row in body], False, decimal, (skipped,))


def _delimiter(text: str, score: Score) -> str | None:
    """The one under which a row names most columns. None where numpy.savetxt gave the header another than the rows."""
    if _with_one_delimiter(text) != text:
        return None
    starts = {each: list(islice(text_rows(text, each, strict=False), HEADER_WITHIN)) for each in (*DELIMITERS, *_CELL)}
    fits = {each: header_of(rows, score)[0] for each, rows in starts.items()}
    best = max(DELIMITERS, key=fits.__getitem__)
    if fits[best].width == 1 and fits[SPACE].width > 1 and not fits[best].named:
        return _spacing(starts, score)
    # Any title has spaces, so they must do strictly better.
    return _spacing(starts, score) if fits[SPACE].tops_numbers and fits[SPACE][:2] > fits[best][:2] else best


def _spacing(starts: dict[str, list[Row]], score: Score) -> str:
    headers, body, _ = split(starts[GAP], score)
    even = {len(row.cells) for row in body} in ({len(headers)}, {len(headers) + 1})
    joined = any(re.fullmatch(r"(?:[-+.\deE]+ )+[-+.\deE]+", cell) for row in body for cell in row.cells)
    return (
        GAP
        if even and not joined and len(headers) > 1 and score(headers) >= score(split(starts[SPACE], score)[0])
        else SPACE
    )


def _with_one_delimiter(text: str) -> str:
    found = _SAVETXT.match(text)
    if not found or (found[3] in found[2].strip() and not re.search("[,;]", found[2].replace(found[3], ""))):
        return text
    names = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", found[2]) else r"\s+", found[2].strip())
    return f"{found[1]} {found[3].join(names)}\n{text[found.end() :]}"


def text_rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    lines = io.StringIO(text)
    for number, line in enumerate(lines, 1):
        is_comment, line = COMMENT.match(line) is not None, line.lstrip(" ")
        if delimiter in _CELL:
            found = _CELL[delimiter].findall(line.lstrip("#%/") if is_comment else line)
            cells = [bare or quoted.replace('\\"', '"').replace('""', '"') for quoted, bare in found]
        elif '"' in line:
            # A quoted cell may go on into the next lines, but a comment ends with its own.
            cells = _quoted_cells(iter([line.rstrip("\n")]) if is_comment else chain([line], lines), delimiter, number)
            if strict and any(_hides_rows(cell, delimiter, len(cells)) for cell in cells if "\n" in cell):
                raise InputError(f"row {number}: a quotation mark is never closed")
        else:
            cells = line.rstrip("\n").split(delimiter)
        if "".join(cells).strip():
            yield Row(number, cells, is_comment, line.startswith('"'))


def _quoted_cells(lines: Iterator[str], delimiter: str, number: int) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"row {number}: it cannot be read as CSV: {error}") from None


def _hides_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines looks like one whose unclosed quote has swallowed the rows below it."""
    lines = (line.split(delimiter) for line in cell.split("\n")[1:])
    return any(
        len(parts) >= width and any(re.fullmatch(r"[-+.,\s]*\d[-+.,\deE\s]*", each) for each in parts)
        for parts in lines
    )


def _has_row_names(headers: list[str], body: Sequence[Row], delimiter: str, score: Score) -> bool:
    """R and pandas leave the rows' names without a header. A stray decimal comma gives one cell too many as well."""
    if any(len(row.cells) != len(headers) + 1 for row in body) or all(is_empty(row.cells[-1]) for row in body):
        return False
    firsts = [row.cells[0].strip() for row in body]
    if len(set(firsts)) < len(firsts):
        return False
    if not any(map(is_numeric, firsts)) and score(headers[:1])[0]:
        return True  # They cannot be the first column's numbers.
    commas_are_plain = delimiter != "," or any("." in cell for row in body for cell in row.cells[1:])
    if all(row.is_quoted for row in body):
        return commas_are_plain or all(map(str.isdigit, firsts))
    counted = any(firsts == [str(start + index) for index in range(len(firsts))] for start in (0, 1))
    thousands = delimiter in ", " and all(re.fullmatch(r"\d{3}(\.\d*)?", row.cells[1]) for row in body)
    return counted and commas_are_plain and not thousands
