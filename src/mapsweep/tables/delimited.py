"""A table in a text file: parted by a delimiter or aligned with spaces, as people, R, NumPy and Stan write it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from mapsweep.errors import InputError
from mapsweep.tables.cells import COMMENT, HEADER_WITHIN, Row, Score, header_of
from mapsweep.tables.numbers import is_number

DELIMITERS = (";", "\t", ",", "|")
SPACE, GAP = " ", "  "
# A unit in brackets stays with its header. Between gaps of two spaces, a cell may have several words.
_CELL = {
    SPACE: re.compile(r'"((?:[^"\\]|\\.|"")*)"|(\S+(?: [(\[][^()\[\]]*[)\]])?)'),
    GAP: re.compile(r'"((?:[^"\\]|\\.|"")*)"|(\S+(?: \S+)*)'),
}
_SAVETXT = re.compile(r"((?:#.*\n)*#)([^\n]*)\n(?=[-+]?\d\.\d+e[-+]\d+([,; \t]))")


def rows_of(text: str, score: Score, decimal: str | None) -> tuple[list[Row], str]:
    """And their delimiter. `decimal` is the mark, if the user has named it."""
    text = re.sub(r"\[(\d+),\]|\[,(\d+)\]", r'"\1\2"', text) if "[,1]" in text or "[1,]" in text else text  # R's
    text = _with_one_delimiter(text)
    starts = {each: list(islice(text_rows(text, each, strict=False), HEADER_WITHIN)) for each in (*DELIMITERS, *_CELL)}
    delimiter = _by_names(starts, score) or _by_cells(starts, decimal)
    return list(text_rows(text, delimiter)), delimiter


def _by_names(starts: dict[str, list[Row]], score: Score) -> str | None:
    """The delimiter under which a row has most of the wanted names, if any row has one."""
    fits = {each: header_of(rows, score)[0] for each, rows in starts.items()}
    best = max(DELIMITERS, key=fits.__getitem__)
    if not fits[best].named and not fits[SPACE].named:
        return None
    if fits[best].width == 1 and fits[SPACE].width > 1 and not fits[best].named:
        return _spacing(starts, score)
    # Any title has spaces, so they must do strictly better.
    return _spacing(starts, score) if fits[SPACE].tops_numbers and fits[SPACE][:2] > fits[best][:2] else best


def _by_cells(starts: dict[str, list[Row]], decimal: str | None) -> str:
    """The first delimiter that parts most rows. A comma may be a decimal mark, and spaces may follow any delimiter."""
    rows = {each: [row.cells for row in own if not row.is_comment] for each, own in starts.items()}
    for each in (*DELIMITERS, SPACE):
        parts = 2 * sum(len(cells) > 1 for cells in rows[each]) >= len(rows[each])
        if parts and not (each == "," and _are_decimal_commas(rows[";"], rows[SPACE], decimal)):
            break
    else:
        return ";"  # There is one column.
    if each == SPACE and not any(len(cells) > 1 for cells in rows[SPACE][-1:]):
        return ";"  # Only the header has spaces.
    return each


def _are_decimal_commas(lines: list[Sequence[str]], words: list[Sequence[str]], decimal: str | None) -> bool:
    """True if every comma is within a number, and either spaces part the cells or the header has one cell."""
    with_commas = [cell for cells in words for cell in cells if "," in cell]
    if decimal == "." or not all(is_number(cell) and ("." not in cell or decimal) for cell in with_commas):
        return False
    has_one_header = "," not in lines[0][0] and not is_number(lines[0][0])
    return decimal == "," or has_one_header or len(words[-1]) > 1


def _spacing(starts: dict[str, list[Row]], score: Score) -> str:
    (headers, *below), (spaced, *_) = (rows[header_of(rows, score)[1] :] for rows in (starts[GAP], starts[SPACE]))
    width, body = len(headers.cells), [row.cells for row in below if not row.is_comment]
    even = set(map(len, body)) in ({width}, {width + 1})
    joined = any(re.fullmatch(r"(?:[-+.\deE]+ )+[-+.\deE]+", cell) for cells in body for cell in cells)
    return GAP if even and not joined and width > 1 and score(headers.cells) >= score(spaced.cells) else SPACE


def _with_one_delimiter(text: str) -> str:
    """numpy.savetxt may have given the header another delimiter than the rows."""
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
        if "".join(cells).strip() or line.strip() == '""':  # as pandas writes a gap in its only column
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
