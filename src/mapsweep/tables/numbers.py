"""Read a table's cells as numbers, with a point or a comma for decimals, and never by a guess."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.checks import quoted_key, shown
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.pasted import plain_number
from mapsweep.tables.cells import Cells, is_empty

_TIMES_TEN = re.compile(r" *[*x] *10\^\(?([-+]?[0-9]+)\)?$")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<gap>[{other} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^-+0-9.eE \n]")
_GAPS = {"", "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "null", "none", "missing", "nd", ".", "-", "--", "?"}
_NO_NUMBER = re.compile(r"[-+]?inf(inity)?|#[\w/]+[!?]?", re.IGNORECASE)
_IDENTIFIER = re.compile(r"^\s*(?:0[0-9]|\+|[0-9]{16})|^\s*[0-9]+[eE][0-9]+\s*$", re.MULTILINE)


def _tidy(cell: str) -> str:
    text = cell.strip()
    return text if text.isascii() and "^" not in text else _TIMES_TEN.sub(r"e\1", plain_number(text).strip())


def _number(text: str, mark: str) -> float | None:
    match = _NUMBER[mark].fullmatch(text)
    return match and float(text.replace(match["gap"] or " ", "").replace(mark, "."))


def is_number(cell: Any) -> bool:
    """With either decimal mark."""
    return (
        any(form.fullmatch(_tidy(cell)) for form in _NUMBER.values())
        if isinstance(cell, str)
        else isinstance(cell, Real)
    )


def is_gap(cell: Any) -> bool:
    return _tidy(_text(cell)).casefold() in _GAPS


def is_value(cell: Any) -> bool:
    """Whether it stands for a number, though that may be missing or infinite, or a spreadsheet's error."""
    return is_number(cell) or is_gap(cell) or _NO_NUMBER.fullmatch(_text(cell)) is not None


def decimal_mark(cells: Cells, columns: Iterable[int]) -> str:
    """The mark that these columns use. A cell such as 1,234 could be read both ways, so it says nothing."""
    texts = {
        column: [each for each in cells.columns[column] if isinstance(each, str)]
        for column in columns
        if not _is_numeric(cells.columns[column])
    }
    if cells.decimal == "." and not any("," in "".join(each) for each in texts.values()):
        return "."
    evidence: dict[str, str] = {}
    for column in texts:
        for row, cell in enumerate(cells.columns[column]):
            if isinstance(cell, str) and any(mark in cell for mark in ".," if mark not in evidence):
                readable = [mark for mark in ".," if _NUMBER[mark].fullmatch(_tidy(cell))]
                if len(readable) == 1:
                    evidence.setdefault(readable[0], f"{place(cells, column, row)} has {shown(cell)}")
    if len(evidence) > 1:
        raise InputError(f"{evidence[',']}, but {evidence['.']}; use one decimal mark throughout")
    return next(iter(evidence), cells.decimal)


def _is_numeric(column: Sequence[Any]) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "iuf"


def place(cells: Cells, column: int, row: int) -> str:
    header = cells.headers[column].strip()
    return f"row {cells.rows[row]}, column {quoted_key(header) if cells.has_header else header}"


def numbers(cells: Cells, column: int, mark: str, *, gaps: bool = False) -> Floats:
    """A column in which every cell must be a finite number or, with `gaps`, may be empty or say NA."""
    given = cells.columns[column]
    values = np.array(given, np.float64) if _is_numeric(given) else None
    if not cells.typed:
        # Most columns are plain, and need no look at each cell.
        joined = "\n".join(given) if mark == "." else "\n".join(given).replace(".", "?").replace(",", ".")
        if not _NOT_PLAIN.search(joined):
            with suppress(ValueError):
                values = np.array(list(map(float, joined.split("\n"))))
    if values is not None and len(values) == len(given) and np.isfinite(values).all():
        return values
    values = np.empty(len(given))
    for row, cell in enumerate(given):
        try:
            values[row] = math.nan if gaps and is_gap(cell) else number_in(cell, mark)
        except InputError as error:
            raise InputError(f"{place(cells, column, row)}: {error}") from None
    return values


def number_in(cell: Any, mark: str) -> float:
    cell = cell.item() if isinstance(cell, np.number | np.bool_ | np.str_) else cell
    if is_empty(cell) or (isinstance(cell, float) and math.isnan(cell)):
        raise InputError("the cell is empty")
    value = None
    if isinstance(cell, str):
        text = _tidy(cell)
        if mark not in text and _EITHER_WAY.fullmatch(text):
            whole, rest = re.split("[.,]", text)
            raise InputError(f"{text!r} is ambiguous; write {whole}{rest} or {whole}{mark}{rest}0")
        value = _number(text, mark)
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        value = (
            float(cell)
            if abs(float(str(cell)) if isinstance(cell, int | Decimal) else float(cell)) < math.inf
            else None
        )
    if value is None or not math.isfinite(value):
        raise InputError(f"{shown(cell if isinstance(cell, str | float) else str(cell))} is not a finite number")
    return value


def kept_column(cells: Cells, column: int, mark: str) -> NDArray[Any]:
    """A column that is only kept: as numbers if that loses nothing, as 007 would its zeros, and otherwise as text."""
    given = cells.columns[column]
    if isinstance(given, np.ndarray) and _is_numeric(given):
        return given.astype(np.float64 if given.dtype.kind == "f" else np.int64)
    filled = [cell for cell in given if not is_empty(cell)]
    if cells.typed:
        numeric = all(
            isinstance(cell, Real) and not isinstance(cell, bool) and -(2**53) < float(cell) < 2**53 for cell in filled
        )
        integral = all(isinstance(cell, int | np.integer) for cell in given)
    else:
        numeric = not _IDENTIFIER.search("\n".join(filled))
        integral = all(cell.strip().lstrip("-").isdigit() for cell in given)
    if filled and numeric:
        with suppress(InputError):
            values = np.array([math.nan if is_empty(cell) else number_in(cell, mark) for cell in given])
            return values.astype(np.int64) if integral else values
    return np.array([_text(cell) for cell in given], dtype="T")


def _text(cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return (text.removesuffix(" 00:00:00") if hasattr(cell, "date") else text).strip().encode(errors="replace").decode()
